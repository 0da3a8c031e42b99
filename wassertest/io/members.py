"""Which files are pieces in time of one trajectory, and what to call each trajectory."""

import os
import re
from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

_WORDS = re.compile(r"(\d+|[^\W\d_]+)")
_PIECE_WORDS = re.compile(
    r"(part|seg|segment|chunk|piece|restart|cycle|year|y|t)[-_.]?$", re.IGNORECASE
)


class Span(NamedTuple):
    """The first, middle and last time in a file, as sortable values, and its first year."""

    first: Any
    middle: Any
    last: Any
    year: int | None


def natural(text: object) -> list[Any]:
    """Sort key under which run2 comes before run10."""
    return [int(part) if k % 2 else part for k, part in enumerate(re.split(r"(\d+)", str(text)))]


def short_names(paths: list[Path]) -> list[str]:
    """Return each path from where they part, without its suffix if they stay distinct."""
    root = os.path.commonpath([path.absolute().parent for path in paths])
    relative = [path.absolute().relative_to(root) for path in paths]
    bare = [path.with_suffix("").as_posix() for path in relative]
    return bare if len(set(bare)) == len(set(relative)) else [path.as_posix() for path in relative]


def _follow(spans: list[Span]) -> bool:
    """Return whether spans follow one another. A restart may overlap the previous piece."""
    try:
        ordered = sorted(spans, key=lambda span: span.first)
        return all(
            a.first < b.first and a.last < b.last and a.middle <= b.first
            for a, b in pairwise(ordered)
        )
    except TypeError:  # different calendars
        return False


def _without_dates(name: str, span: Span) -> str:
    if span.year is None:
        return name
    date = rf"(?<!\d){span.year:04d}(?:[-_]?\d\d)*(?:(?:-|_|to)\d{{4}}(?:[-_]?\d\d)*)?(?!\d)"
    return re.sub(date, "", name)


def _candidates(names: list[str], spans: list[Span]) -> Iterator[tuple[list[str], bool]]:
    """Yield names less what may mark the time, and whether that surely does."""
    yield [_without_dates(name, span) for name, span in zip(names, spans, strict=True)], True
    split = [_WORDS.split(name) for name in names]  # words at the odd places
    for length in (1, 3, 5):
        for end in range(1, min(map(len, split)) - length, 2):
            heads = ["".join(parts[: -end - length]) for parts in split]
            keys = [head + "".join(parts[-end:]) for head, parts in zip(heads, split, strict=True)]
            yield keys, all(_PIECE_WORDS.search(head) for head in heads)


def group_pieces(names: list[str], spans: list[Span | None]) -> dict[str, list[int]]:
    """Return, by trajectory, the files that make it up.

    Files join if their names differ only in one place and their times follow one another.
    Where that would leave one trajectory, as with run1 and run2, the place must hold the
    file's date or a word such as "part".
    """
    known = [span for span in spans if span is not None]
    for keys, sure in _candidates(names, known) if len(known) == len(names) else ():
        groups = defaultdict(list)
        for k, key in enumerate(keys):
            groups[key].append(k)
        joins = len(groups) < len(names) and (sure or len(groups) > 1)
        if joins and all(_follow([known[k] for k in files]) for files in groups.values()):
            tidy = [re.sub(r"([-_./])[-_./]+", r"\1", key).strip("-_./") or "run" for key in groups]
            labels = tidy if len(set(tidy)) == len(tidy) else list(groups)
            return dict(zip(labels, groups.values(), strict=True))
    return {name: [k] for k, name in enumerate(names)}
