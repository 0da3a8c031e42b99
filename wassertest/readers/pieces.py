"""Which files are pieces in time of one trajectory, and joining them."""

import re
import warnings
from collections import defaultdict
from collections.abc import Hashable, Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import xarray as xr

from ..inputs.dimensions import TRAJECTORY_NAMES
from ..inputs.layout import align_like
from ..inputs.prepare import observable_names
from ..inputs.time_axis import check_same_step, typical_step
from ..inputs.values import check_same_units

_WORDS = re.compile(r"(\d+|[^\W\d_]+)")
_ENDS_IN = r"(?i)(?<![a-z])({})[-_.]?$"
_PIECE = re.compile(
    _ENDS_IN.format("part|seg|segment|chunk|piece|restart|cycle|year|out|output|t|y")
)
_MEMBER = re.compile(_ENDS_IN.format("|".join([*TRAJECTORY_NAMES, "rep|mem|ens|seed|traj|r|m"])))


class Span(NamedTuple):
    """The times in a file, as sortable values, and the member that it says it is."""

    first: Any
    middle: Any
    last: Any
    step: Any
    member: tuple[str, ...]


def _span(data: xr.Dataset, time: Hashable) -> Span | None:
    if time not in data.indexes or data.sizes[time] == 0:
        return None
    index = data.indexes[time].sort_values()
    step = (index[-1] - index[0]) / max(index.size - 1, 1)
    member = tuple(str(data[k].values) for k in sorted(TRAJECTORY_NAMES & set(data.coords)))
    return Span(index[0], index[index.size // 2], index[-1], step, member)


def _follow(spans: list[Span], gaps: bool) -> bool:
    """Return whether spans follow one another. A restart may overlap the previous piece."""
    try:
        return all(
            a.member == b.member
            and (a.first < b.first and a.last < b.last and a.middle <= b.first)
            and (gaps or b.first <= a.last + 2 * a.step)
            for a, b in pairwise(sorted(spans, key=lambda span: span.first))
        )
    except TypeError:  # different calendars
        return False


def _without_dates(name: str, span: Span) -> str:
    if not hasattr(span.first, "year"):
        return name
    date = rf"(?<!\d){span.first.year:04d}(?:[-_]?\d\d)*(?:(?:-|_|to)\d{{4}}(?:[-_]?\d\d)*)?(?!\d)"
    return re.sub(date, "", name)


def _candidates(names: list[str], spans: list[Span]) -> Iterator[tuple[list[str], bool]]:
    """Yield names less what may mark the time, and whether that surely does."""
    yield [_without_dates(name, span) for name, span in zip(names, spans, strict=True)], True
    split = [_WORDS.split(name) for name in names]  # words at the odd places
    for length in (1, 3):
        for end in range(1, min(map(len, split)) - length, 2):
            heads = ["".join(parts[: -end - length]) for parts in split]
            places = ["".join(parts[-end - length : -end]) for parts in split]
            tails = ["".join(parts[-end:]) for parts in split]
            sure = all(map(_PIECE.search, heads))
            numbered = all(re.fullmatch(r"[-_.\d]+", place) for place in places)
            in_file_name = not any("/" in tail for tail in tails)
            if sure or (numbered and in_file_name and not any(map(_MEMBER.search, heads))):
                yield [head + tail for head, tail in zip(heads, tails, strict=True)], sure


def group_pieces(sources: dict[str, xr.Dataset], times: list[Hashable]) -> dict[str, list[int]]:
    """Return, by trajectory, the positions of the files that make it up.

    Files join if their times follow one another and their names differ only by their dates,
    or by a number after a word such as "part". Any other number in the file name will do,
    with a warning, if the times leave no gap and several trajectories remain.
    """
    names = list(sources)
    spans = [span for span in map(_span, sources.values(), times) if span is not None]
    for keys, sure in _candidates(names, spans) if len(spans) == len(names) else ():
        groups = defaultdict(list)
        for k, key in enumerate(keys):
            groups[key].append(k)
        joins = len(groups) < len(names) and (sure or len(groups) > 1)
        if not (joins and all(_follow([spans[k] for k in own], sure) for own in groups.values())):
            continue
        if not sure:
            example = " + ".join(names[k] for k in max(groups.values(), key=len)[:3])
            warnings.warn(
                f"Files such as {example} follow one another in time and were joined. If each is "
                "a trajectory of its own, pass join=False (--no-join).",
                stacklevel=4,
            )
        tidy = [re.sub(r"([-_./])[-_./]+", r"\1", key).strip("-_./") or "run" for key in groups]
        return dict(
            zip(tidy if len(set(tidy)) == len(tidy) else groups, groups.values(), strict=True)
        )
    return {name: [k] for k, name in enumerate(names)}


def _measurements(data: xr.Dataset, time: Hashable) -> xr.Dataset:
    return data[observable_names(data, [time])].drop_attrs(deep=False)


def join_in_time(pieces: dict[str, xr.Dataset], time: Hashable) -> xr.Dataset:
    """Return the decoded pieces as one, if they agree in units, grid and step."""
    if len(pieces) == 1:
        return next(iter(pieces.values()))
    pieces = {name: _measurements(piece, time) for name, piece in pieces.items()}
    first, model = next(iter(pieces.items()))
    for name in [*model.data_vars, *([time] if time in model.coords else [])]:
        units = {file: piece[name].attrs.get("units", "") for file, piece in pieces.items()}
        check_same_units(units, repr(name))
    check_same_step({name: typical_step(piece, time) for name, piece in pieces.items()})
    grid = model.isel({time: 0}, drop=True)
    aligned = [align_like(piece, grid, name, first) for name, piece in pieces.items()]
    if all(time in piece.indexes for piece in aligned):
        aligned.sort(key=lambda piece: piece.indexes[time].min())
    return xr.concat(
        aligned, time, data_vars="minimal", coords="minimal", compat="override", join="override"
    )
