"""How a table is written, judged from its first lines."""

import re
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...inputs.bookkeeping import is_even
from ...inputs.words import COUNTER, is_named, names_a_clock
from ...wording import argument
from ..source import NoDataError
from .fields import Row, column_kind, decimal_mark, kind, split
from .lines import is_comment, without_quoted

_SAMPLED_FIELDS = 3000


class Dialect(NamedTuple):
    """What the parser needs to know."""

    delimiter: str | None  # None for white space
    decimal: str
    kinds: list[str]  # of the columns
    start: int  # the first line of data
    sample: list[Row]
    foreign: list[int]  # the lines of numbers above it, which belong to something else


def _numbers(lines: list[str], delimiter: str) -> int:
    return sum(kind(field) == "number" for x in lines for field in split(x, delimiter)[:50])


def _kinds(row: Row) -> set[str]:
    return set(map(kind, row.fields[:50]))


def _blanks_part_too(lines: list[str]) -> bool:
    """Return whether blanks alone part some numbers, other than groups of thousands."""
    fields = [field for line in lines for field in split(line, "\t") if " " in field]
    numbers = [x for x in fields if all(kind(word) == "number" for word in x.split())]
    parted = any(not re.fullmatch(r"[-+]?[1-9]\d{0,2}( \d{3})+([.,]\d+)?", x) for x in numbers)
    return parted and len({len(line.split()) for line in lines}) == 1


def _delimiter(lines: list[str], decimal: str | None, path: Path) -> str | None:
    """Return the delimiter, judged by lines from the middle."""
    sample = [line[:2000] for line in lines[len(lines) // 2 :][:50]]
    bare = list(map(without_quoted, sample))
    for delimiter in ";\t|":
        most = sum(delimiter in line.replace(",\t", ",") for line in bare) > len(bare) / 2
        if most and (delimiter == "\t" or _numbers(sample, delimiter) >= _numbers(sample, ",")):
            return None if delimiter == "\t" and _blanks_part_too(bare) else delimiter
    if sum("," in line for line in bare) <= len(bare) / 2 or (decimal == "," and bare == sample):
        return None
    words = [word for line in sample for word in line.split()]
    if decimal is None and all(re.fullmatch(r"[-+]?\d+(,\d+([eEdD][-+]?\d+)?)?", w) for w in words):
        if len(words) > len(sample):
            return None
        header = [x for x in lines[:20] if "text" in map(kind, re.split("[, ]+", x))]
        if header:
            return "," if "," in header[-1] else None
        if not is_even(np.array([float(word.partition(",")[0]) for word in words])):
            raise ValueError(
                f"{path}: {words[0]!r} could be one number or two. Say which with "
                f"{argument('decimal', ',')} or {argument('decimal', '.')}."
            )
    return ","


def _last_heading(rows: list[Row], size: int) -> int:
    """Return the place of the table's heading if a short table of other things lies above it."""
    top = enumerate(rows[: len(rows) // 3 + 4])
    worded = [k for k, row in top if _kinds(row) == {"text"}]
    for k in reversed(worded):
        if not k or k - 1 in worded or not len(rows[k].fields) == size > 1:
            continue
        above = next((j for j in reversed(worded) if j < k), None)
        narrow = len(rows[k - 1].fields) != size
        # A restart heads its rows with the same clock, and a message interrupts rows of one width.
        timed = above is not None and is_named(rows[above].fields[0], COUNTER)
        if not timed and (narrow or (above == k - 2 and rows[above].fields != rows[k].fields)):
            return k
    return 0


def _first_data_row(rows: list[Row], kinds: list[str], path: Path) -> int:
    size = len(kinds)

    def values(row: Row) -> list[str]:
        """Return the kinds that a row has in the columns of numbers and dates."""
        if len(row.fields) != size:
            return []
        numeric = [row.fields[k] for k, usual in enumerate(kinds) if usual in ("number", "date")]
        return [] if names_a_clock(numeric[:50]) else list(map(kind, numeric))

    def has_value(row: Row) -> bool:
        return bool({"number", "date"} & set(values(row)))

    clean = (k for k, row in enumerate(rows) if has_value(row) and "text" not in values(row))
    first = next(clean, None)
    if first is None or "number" not in kinds:
        raise NoDataError(f"{path} holds no table of numbers.")
    if rows[first].fields == ["", *map(str, range(size - 1))] and rows[first + 1 :]:
        return first + 1  # pandas' numbered heading
    while first and has_value(row := rows[first - 1]) and 2 * values(row).count("text") <= size:
        first -= 1  # a damaged row is to be reported, not taken for a heading
    while first and len(fields := rows[first - 1].fields) > size and any(fields):
        if "text" in map(kind, fields):
            break
        first -= 1
    numeric = [row for row in rows[:first] if _kinds(row) == {"number"}]
    headed = numeric and any(len(x.fields) == size for x in rows if x.line < numeric[-1].line)
    if len(numeric) > 2 or headed:
        raise ValueError(
            f"{path}, line {numeric[-1].line}: found {len(numeric[-1].fields)} fields where the "
            f"table has {size}. Complete or remove the line, or split the file if the columns "
            "change there."
        )
    return first


def without_remark(text: str) -> str:
    """Return a row without a comment at its end."""
    return re.sub(r' # [^"]*$', "", text) if " # " in text else text


def find_dialect(head: list[tuple[int, str]], decimal: str | None, path: Path) -> Dialect:
    """Return the dialect of the table whose first lines are `head`, each with its number."""
    body = [(n, without_remark(x)) for n, x in head if not is_comment(x) and x != "&"][:3000]
    delimiter = _delimiter([text for _, text in body], decimal, path)
    rows = [Row(n, split(text, delimiter)) for n, text in body]
    later = rows[len(rows) // 3 :]
    widths = Counter(len(row.fields) for row in later)
    size = max(widths, key=lambda width: (widths[width], width), default=0)
    sample = [row for row in later if len(row.fields) == size]
    sample = sample[:: max(len(sample) // max(_SAMPLED_FIELDS // max(size, 1), 4), 1)]
    kinds = [column_kind(column) for column in zip(*(row.fields for row in sample), strict=True)]
    top = _last_heading(rows, size)
    first = top + _first_data_row(rows[top:], kinds, path)
    whole = [row for row in rows[first:] if len(row.fields) == size]
    decimal = decimal or decimal_mark(whole, delimiter, path)
    foreign = [row.line for row in rows[:first] if _kinds(row) == {"number"}]
    return Dialect(delimiter, decimal, kinds, rows[first].line, sample, foreign)
