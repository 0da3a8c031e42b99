"""What the fields of a few lines look like, from which the options for pandas are decided."""

import contextlib
import csv
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from ...wording import argument

MISSING = frozenset({"", "na", "nan", "-nan", "n/a", "#n/a", "null", "none", "-", "--", "?", "."})
_NUMBER = re.compile(
    r"[-+]?(?:[.,]?\d[\d.,' ]*(?:[ed][-+]?\d+)?|\d*\.\d+[-+]\d{3}|inf(?:inity)?)", re.IGNORECASE
)
_DATE = re.compile(r"\d{4}-\d\d(?:-\d\d)?(?:[T ].*)?|\d{1,4}([-/.])\d\d?\1\d{1,4}(?: .*)?")


class Row(NamedTuple):
    """The fields of one line."""

    line: int
    fields: list[str]


def split(line: str, delimiter: str | None) -> list[str]:
    """Return the fields of a line; a `delimiter` of None is white space."""
    if '"' in line:
        plain = line if delimiter else line.replace("\t", " ").strip()
        with contextlib.suppress(csv.Error):  # a field too long to be quoted on purpose
            reader = csv.reader([plain], delimiter=delimiter or " ", skipinitialspace=True)
            return [field.strip() for field in next(reader)] or [""]
    return [field.strip() for field in line.split(delimiter)] or [""]


def kind(field: str) -> str:
    """Return "missing", "date", "number" or "text"."""
    if field.lower() in MISSING:
        return "missing"
    if len(field) > 400:
        return "text"
    return "date" if _DATE.fullmatch(field) else "number" if _NUMBER.fullmatch(field) else "text"


def column_kind(fields: Sequence[str]) -> str:
    """Return the kind of most fields that are not missing; "missing" if all are."""
    kinds = Counter(map(kind, fields[:: len(fields) // 200 + 1]))
    commonest = max(("number", "date", "text"), key=kinds.__getitem__)
    return commonest if kinds[commonest] else "missing"


def decimal_mark(rows: list[Row], delimiter: str | None, path: Path) -> str:
    """Return the decimal mark, or refuse to guess."""
    if not any("," in field and kind(field) == "number" for row in rows for field in row.fields):
        return "."
    fields = [field for row in rows for field in row.fields if kind(field) == "number"]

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
            f"with {argument('decimal', ',')} or {argument('decimal', '.')}."
        )
    return "." if point else ","


def cut_off(last: str, others: list[str]) -> bool:
    """Return whether the `last` field of a file with no line end is short of those above it."""
    others = [field for field in others if field]
    if len(others) < 7 or kind(others[-1]) != "number":
        return False
    if not (kind(last) == "number" or last.lower() == "nan"):
        return True
    *endings, ending = (len(re.sub(r"^[-+]?\d*", "", field)) for field in (*others, last))
    if len(set(endings)) == 1 and endings[0]:  # a fixed format
        return ending < endings[0]
    return len(last) < min(map(len, others)) - 1
