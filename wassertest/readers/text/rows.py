"""The rows of a table: set apart from its other lines, and parsed by pandas."""

import contextlib
import io
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from . import fields
from .dialect import Dialect, without_remark
from .fields import kind, split
from .lines import BLANK, is_comment, is_open

_MISSING = sorted({spell(x) for x in fields.MISSING for spell in (str, str.upper)} | {"NaN"})
_COMPARED = 300  # lines before the last, that show whether it is cut off


def _is_cut_off(lines: list[str], last: int, dialect: Dialect) -> bool:
    """Return whether the `last` row lacks fields, or has no end and lacks digits."""
    row, width = split(lines[last], dialect.delimiter), len(dialect.kinds)
    before = [split(x[-99:], dialect.delimiter)[-1] for x in lines[:last][-_COMPARED:] if x]
    return len(row) < width or (last == len(lines) - 1 and fields.cut_off(row[width - 1], before))


def keep_rows(
    lines: list[str], dialect: Dialect, headers: set[str], path: Path, warn: Callable[[str], None]
) -> dict[int, str]:
    """Empty all `lines` but the rows. Return the comments and repeated `headers`, by position."""
    delimiter, width, marks, odd = dialect.delimiter, len(dialect.kinds), {}, []
    lines[: dialect.start - 1] = [""] * (dialect.start - 1)
    for k, line in enumerate(lines):
        bare = line.strip(BLANK)
        if not bare:
            lines[k] = line if line == '""' else ""  # which is how pandas writes a lone NaN
        elif bare in headers or bare == "&" or (bare[0] in "#@%" and is_comment(line)):
            marks[k], lines[k] = line.strip(), ""
        elif (
            "#" in line
            or ('"' in line and line.count('"') % 2)
            or (line.count(delimiter) + 1 if delimiter else len(line.split())) != width
        ):
            lines[k] = without_remark(line)
            odd.append(k)
    last = next((k for k in reversed(range(len(lines))) if lines[k]), 0)
    if _is_cut_off(lines, last, dialect):
        warn(f"line {last + 1} is cut off and was left out")
        lines[last] = ""
    for k in filter(lines.__getitem__, odd):
        if is_open(lines[k]):
            raise ValueError(f"{path}, line {k + 1}: a quotation mark is never closed. Remove it.")
        if len(row := split(lines[k], delimiter)) < width or any(row[width:]):
            raise ValueError(
                f"{path}, line {k + 1}: found {len(row)} fields where the table has {width}. "
                "Complete or remove the line."
            )
    return marks


def _refuse(texts: pd.Series, bad: Any, expected: str, path: Path) -> None:
    for line, field in texts[bad].head(1).items():
        raise ValueError(
            f"{path}, line {line}: {field[:60]!r} is not a {expected}. Correct or remove it, or "
            "write NaN for a missing value."
        )


def _numbers(texts: pd.Series, decimal: str, path: Path) -> np.ndarray:
    """Read grouped thousands and Fortran's exponents, or name the first field that is no number."""
    grouping = "." if decimal == "," else ","
    plain = texts.str.replace(rf"(?<=\d)[{grouping}' ](?=\d{{3}}(?!\d))", "", regex=True)
    plain = plain.str.replace(grouping, "_").str.replace(",", ".")
    plain = plain.str.replace(r"[dD](?=[-+\d])|(\.\d*)(?=[-+]\d{3}$)", r"\1e", regex=True)
    numbers = pd.to_numeric(plain, errors="coerce")
    _refuse(texts, numbers.isna() & ~texts.str.lower().isin(fields.MISSING), "number", path)
    return numbers.to_numpy(float)


def _column(series: pd.Series, expected: str, decimal: str, path: Path) -> np.ndarray:
    """Return a column as what it turns out to be, where pandas left it as text."""
    if series.dtype.kind in "iuf":
        return series.to_numpy(float)
    codes, distinct = pd.factorize(series.to_numpy(object), use_na_sentinel=False)
    stripped = [str(field).strip() if pd.notna(field) else "" for field in distinct]
    texts = pd.Series(stripped, series.index[np.unique(codes, return_index=True)[1]], object)
    missing = texts.str.lower().isin(fields.MISSING)
    if expected not in ("number", "label"):
        expected = fields.column_kind(texts[~missing].tolist())
    if expected in ("number", "missing"):
        return _numbers(texts, decimal, path)[codes]
    if expected == "date":
        with contextlib.suppress(ValueError):
            dates = pd.to_datetime(texts.mask(missing, "").tolist(), format="ISO8601", utc=True)
            return dates.tz_localize(None).to_numpy()[codes]
        # Day and month could be either way round: they stay text, and the rows keep their order.
        _refuse(texts, ~missing & (texts.map(kind) != "date"), "date", path)
    return np.array([field or None for field in stripped], object)[codes]


def read_columns(lines: list[str], dialect: Dialect, path: Path) -> tuple[list[Any], np.ndarray]:
    """Use up `lines` that are rows or empty. Return the columns, and the position of each row."""
    places = np.flatnonzero(np.fromiter(map(bool, lines), bool))
    if not places.size:
        raise ValueError(f"{path} has no complete row.")
    content, kinds = io.BytesIO("\n".join(filter(None, lines)).encode()), dialect.kinds
    lines.clear()
    missing = {k: _MISSING for k, x in enumerate(kinds) if x == "number"}  # "NA" may be a label
    try:
        frame = pd.read_csv(
            content,
            sep=dialect.delimiter or r"\s+",
            header=None,
            usecols=range(len(kinds)),  # any further fields are empty
            dtype={k: object for k, x in enumerate(kinds) if x != "number"},
            decimal=dialect.decimal,
            na_values=missing if len(missing) < len(kinds) else _MISSING,  # one list is far faster
            keep_default_na=False,
            skipinitialspace=True,
            skip_blank_lines=False,
            low_memory=False,
        ).set_axis(places + 1)
    except ValueError as error:
        raise ValueError(f"{path}: check its delimiters and quotation marks ({error}).") from error
    each = zip((series for _, series in frame.items()), kinds, strict=True)
    return [_column(series, expected, dialect.decimal, path) for series, expected in each], places
