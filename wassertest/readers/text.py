"""One trajectory from a text table, as simulation codes and spreadsheets write them."""

import bz2
import codecs
import gzip
import re
import warnings
from collections import Counter
from collections.abc import Hashable
from pathlib import Path

import numpy as np
import xarray as xr

from ..inputs.dimensions import TRAJECTORY_NAMES
from .fields import Row, column_kind, cut_off, decimal_mark, is_counter, kind, read_column
from .headings import column_names, is_comment, names_a_clock, split, split_units

_BOMS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CALENDAR = frozenset({"year", "month", "day", "hour", "minute", "doy"})
_CLOCK_NAMES = frozenset({"time", "step", "frame", "draw"})
_MEMBER_NAMES = TRAJECTORY_NAMES - {"number"}  # in a table, a number is a measurement


def _decode(path: Path, encoding: str | None) -> str:
    raw = path.read_bytes()
    try:
        raw = {".gz": gzip.decompress, ".bz2": bz2.decompress}.get(path.suffix, bytes)(raw)
    except (OSError, EOFError, ValueError) as error:
        raise ValueError(f"{path} is truncated or damaged ({error}).") from error
    encoding = encoding or next((name for bom, name in _BOMS.items() if raw.startswith(bom)), None)
    if encoding is None and raw[:400].count(0) > len(raw[:400]) / 3:
        encoding = "utf-16-le" if raw[1:400:2].count(0) > raw[:400:2].count(0) else "utf-16-be"
    try:
        text = raw.decode(encoding or "utf-8")
    except UnicodeDecodeError:  # digits are the same in all code pages: only names can be off
        text = raw.decode(encoding or "cp1252", errors="replace")
    text = text.rstrip("\0\x1a")
    if "\0" in text:
        raise ValueError(f"{path} is neither netCDF nor a text table.")
    plain = {0x2212: "-", 0xA0: " ", 0x202F: " ", 0x2019: "'", 0xFEFF: None, 0x200B: None}
    return text.translate(plain).replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _delimiter(lines: list[str], decimal: str | None, path: Path) -> str | None:
    """Return the delimiter, None for white space, judged by lines from the middle."""
    sample = lines[len(lines) // 2 :][:50]
    for delimiter in ";\t|":
        if sum(delimiter in line for line in sample) > len(sample) / 2:
            spaced = delimiter == "\t" and all(re.search(r"\.\d+ +[-+.\d]", x) for x in sample)
            return None if spaced else delimiter
    if not any("," in line for line in sample) or (decimal == "," and '"' not in "".join(sample)):
        return None
    words = [word for line in sample for word in line.split()]
    if decimal is None and all(re.fullmatch(r"[-+]?\d+(,\d+([eEdD][-+]?\d+)?)?", w) for w in words):
        if len(words) > len(sample):
            return None
        header = [
            line for line in lines[:20] if any(kind(f) == "text" for f in re.split("[, ]+", line))
        ]
        if header:
            return "," if "," in header[-1] else None
        if not is_counter(np.array([float(word.partition(",")[0]) for word in words])):
            raise ValueError(
                f"{path}: {words[0]!r} could be one number or two. Say which with decimal=',' or "
                "decimal='.' (--decimal)."
            )
    return ","


def _first_data_row(rows: list[Row], path: Path) -> tuple[int, int]:
    """Return where the data start, and the number of their fields."""
    later = rows[len(rows) // 3 :]
    widths = Counter(len(row.fields) for row in later)
    size = max(widths, key=lambda width: (widths[width], width), default=0)
    columns = zip(*(row.fields for row in later[:500] if len(row.fields) == size), strict=True)
    expected = [column_kind(list(column)) for column in columns]

    def values(row: Row) -> list[str]:
        """Return the kinds that a row has in the columns of numbers and dates."""
        if len(row.fields) != size or names_a_clock(row.fields):
            return []
        return [kind(f) for f, usual in zip(row.fields, expected, strict=True) if usual != "text"]

    def has_value(row: Row) -> bool:
        return bool({"number", "date"} & set(values(row)))

    clean = (k for k, row in enumerate(rows) if has_value(row) and "text" not in values(row))
    first = next(clean, None)
    if first is None or "number" not in expected:
        raise ValueError(f"{path} holds no table of numbers.")
    if rows[first].fields == ["", *map(str, range(size - 1))]:  # pandas' numbered heading
        return first + 1, size
    while (
        first and has_value(rows[first - 1]) and 2 * values(rows[first - 1]).count("text") <= size
    ):
        first -= 1  # a damaged row is to be reported, not taken for a heading
    return first, size


def _rows(path: Path, text: str, decimal: str | None) -> tuple[list[Row], list[str], str | None]:
    """Return the data rows, all of one width, the columns' names and the delimiter."""
    numbered = [
        (n, x.strip(" "))
        for n, x in enumerate(text.split("\n"), 1)
        if x.strip(' \t,;|"') or x == '""'
    ]
    declared = {x: n for n, x in reversed(numbered) if x.startswith("#! FIELDS")}
    if len(declared) > 1:
        raise ValueError(
            f"{path}, line {max(declared.values())}: the columns change. Split the file there."
        )
    body = {n: re.sub(r' # [^"]*$', "", x) for n, x in numbered if not is_comment(x)}
    delimiter = _delimiter(list(body.values()), decimal, path)
    rows = [Row(n, split(x, delimiter)) for n, x in body.items()]
    first, size = _first_data_row(rows, path)
    header = {tuple(row.fields) for row in rows[:first]}
    above = [x for n, x in numbered if n < rows[first].line]
    rows = [row for row in rows[first:] if tuple(row.fields) not in header and row.fields != ["&"]]
    last_line = rows[-1].line == text.count("\n") + 1
    if len(rows[-1].fields) < size or (last_line and cut_off(rows, size)):
        warnings.warn(f"{path}: line {rows.pop().line} is cut off and was left out.", stacklevel=4)
    for row in rows:
        if len(row.fields) < size or any(row.fields[size:]):
            raise ValueError(
                f"{path}, line {row.line}: found {len(row.fields)} fields where the table has "
                f"{size}. Complete or remove the line."
            )
    return rows, column_names(above, size, delimiter), delimiter


def _rises(values: np.ndarray) -> bool:
    return values.size > 8 and bool(np.mean(np.diff(values) > 0) > 0.9)


def _dataset(
    path: Path, columns: list[tuple[str, str, np.ndarray]], width: int, time_dim: Hashable | None
) -> xr.Dataset:
    dim = time_dim or "time"
    variables: dict[str, xr.Variable] = {}
    clocks = []
    for k, (name, units, values) in enumerate(columns):
        variable = xr.Variable([dim], values, {"units": units} if units else {})
        word = name.lower().lstrip(".")
        named = values.dtype.kind == "M" or word in _CLOCK_NAMES
        likely = names_a_clock([word]) or (width > 1 and (k == 0 or word == "t"))
        if name == time_dim or named or (likely and (is_counter(values) or _rises(values))):
            clocks.append(((name != time_dim, not named), variable))
        elif word not in _CALENDAR and (name == "lp__" or not name.endswith("__")):  # Stan's own
            if name in variables:
                raise ValueError(f"{path} has two columns named {name!r}; rename one.")
            variables[name] = variable
    if not variables:
        raise ValueError(f"{path} has no column of numbers besides the time.")
    return xr.Dataset(variables, {dim: min(clocks, key=lambda c: c[0])[1]} if clocks else {})


def read_table(
    path: Path,
    encoding: str | None,
    decimal: str | None,
    trajectory_dim: Hashable | None,
    time_dim: Hashable | None,
) -> dict[str, xr.Dataset]:
    """Return each numeric column as a variable along the time, which is no observable.

    The result is under "" unless a column such as "chain" tells several trajectories apart.
    """
    rows, headings, delimiter = _rows(path, _decode(path, encoding), decimal)
    decimal = decimal or decimal_mark(rows, delimiter, path)
    columns, members = [], np.full(len(rows), "")
    for k, (name, units) in enumerate(split_units(headings)):
        if name == trajectory_dim or (
            trajectory_dim is None and name.lower().lstrip(".") in _MEMBER_NAMES
        ):
            members = np.array([row.fields[k] for row in rows])
            continue
        values = read_column(rows, k, decimal, path)
        if values is not None and (name or values.dtype.kind == "M" or not np.isnan(values).all()):
            columns.append((name or f"column{k + 1}", units, values))
    labels = list(dict.fromkeys(members.tolist()))
    return {
        label if len(labels) > 1 else "": _dataset(
            path,
            [(name, units, x[members == label]) for name, units, x in columns],
            len(headings),
            time_dim,
        )
        for label in labels
    }
