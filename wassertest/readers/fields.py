"""The fields of a text table: numbers in their many spellings, dates and missing values."""

import contextlib
import re
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

_MISSING = frozenset({"", "na", "nan", "-nan", "n/a", "#n/a", "null", "none", "-", "--", "?", "."})
_NUMBER = re.compile(
    r"[-+]?(?:[.,]?\d[\d.,' ]*(?:[ed][-+]?\d+)?|\d*\.\d+[-+]\d{3}|inf(?:inity)?)", re.IGNORECASE
)
_DATE = re.compile(r"\d{4}-\d\d(?:-\d\d)?(?:[T ].*)?|\d{1,4}([-/.])\d\d?\1\d{1,4}(?: .*)?")


class Row(NamedTuple):
    """The fields of one line."""

    line: int
    fields: list[str]


def kind(field: str) -> str:
    """Return "missing", "date", "number" or "text"."""
    if field.lower() in _MISSING:
        return "missing"
    return "date" if _DATE.fullmatch(field) else "number" if _NUMBER.fullmatch(field) else "text"


def column_kind(fields: list[str]) -> str:
    """Return the kind of most fields that are not missing."""
    kinds = Counter(map(kind, fields[:: len(fields) // 200 + 1]))
    return max(("number", "date", "text"), key=kinds.__getitem__)


def decimal_mark(rows: list[Row], delimiter: str | None, path: Path) -> str:
    """Return the decimal mark, or refuse to guess."""
    fields = [f for row in rows[:2000] for f in row.fields if kind(f) == "number"]
    if not any("," in field for field in fields):
        return "."

    def could_group(mark: str, decimal: str) -> bool:
        pattern = rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+(\{decimal}\d*)?"
        return all(re.fullmatch(pattern, field) for field in fields if mark in field)

    point, comma = could_group(",", "."), could_group(".", ",")
    if point and comma and delimiter == ";" and not any("." in field for field in fields):
        return ","
    if point == comma:
        example = next(field for field in fields if "," in field)
        raise ValueError(
            f"{path}: it is unclear whether the comma in {example!r} is the decimal mark. Say so "
            "with decimal=',' or decimal='.' (--decimal)."
        )
    return "." if point else ","


def _number(field: str, decimal: str) -> float:
    if field.lower() in _MISSING:
        return np.nan
    if not _NUMBER.fullmatch(field):
        raise ValueError(field)
    grouping = "." if decimal == "," else ","
    plain = re.sub(rf"(?<=\d)[{grouping}' ](?=\d{{3}}(?!\d))", "", field)
    if grouping in plain:
        raise ValueError(field)
    plain = re.sub(r"[dD]|(?<=\d)(?=[-+])", "e", plain.replace(",", "."))  # Fortran exponents
    return float(plain)


def read_column(rows: list[Row], k: int, decimal: str, path: Path) -> np.ndarray | None:
    """Return a column as numbers or dates; None if it is text."""
    fields = [row.fields[k] for row in rows]
    if decimal == "." and "_" not in "".join(fields):
        with contextlib.suppress(ValueError):
            return np.array(fields, float)
    expected = column_kind(fields)
    if expected == "text":
        return None
    values = np.empty(len(rows))
    for i, row in enumerate(rows):
        try:
            if kind(fields[i]) not in (expected, "missing"):
                raise ValueError(fields[i])
            values[i] = _number(fields[i], decimal) if expected == "number" else np.nan
        except ValueError:
            raise ValueError(
                f"{path}, line {row.line}: {fields[i]!r} is not a {expected}. Correct or remove "
                "it, or write NaN for a missing value."
            ) from None
    if expected == "number":
        return values
    try:
        return pd.to_datetime(fields, format="ISO8601", utc=True).tz_localize(None).to_numpy()
    except ValueError:  # day and month could be either way round: the rows keep their order
        return None


def is_counter(values: np.ndarray) -> bool:
    """Return whether values mostly rise by one fixed step, as times do between restarts."""
    steps = np.diff(values)
    step = np.median(steps) if steps.size > 1 else np.nan
    return bool(abs(step) > 0 and np.mean(np.abs(steps - step) <= 0.05 * abs(step)) >= 0.8)


def cut_off(rows: list[Row], width: int) -> bool:
    """Return whether a last line with no line end is incomplete."""
    if len(rows[-1].fields) < width:
        return True
    last, others = (
        rows[-1].fields[width - 1],
        [r.fields[-1] for r in rows[-1001:-1] if r.fields[-1]],
    )
    if len(others) < 7 or not _NUMBER.fullmatch(others[-1]):
        return False
    if not (_NUMBER.fullmatch(last) or last.lower() == "nan"):
        return True
    *endings, ending = (len(re.sub(r"^[-+]?\d*", "", field)) for field in (*others, last))
    if len(set(endings)) == 1 and endings[0]:  # a fixed format
        return ending < endings[0]
    return len(last) < min(map(len, others)) - 1
