"""Which files are pieces in time of one run."""

import re
from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple, NoReturn

import xarray as xr

from ..inputs import words
from ..inputs.reading import Reading
from ..wording import Phrase
from .formats.netcdf import SUFFIXES
from .source import Run

_WORDS = re.compile(r"(\d+|[^\W\d_]+)")
_PART = re.compile(r"(?i)[-_.]?(?<![a-z])part[-_.]?\d+")
_WITHIN_DATE = re.compile(r"[-_:.]|T|to|")
_DATE = re.compile(r"(?<!\d)\d{4}-\d\d(-\d\d)?([-_T]\d[\d:_]*)?(?!\d)")
# Global attributes by which CMIP and CESM say whose output a file is.
_MEMBER_ATTRS = ("variant_label", "realization", "realization_index")
_SETUP_ATTRS = ("source_id", "model_id", "sub_experiment_id", "initialization_method")
_SETUP_ATTRS += ("physics_version", "experiment_id", "case")  # type: ignore[assignment]
_FEW_STEPS = 8

_APART = Phrase("join=False", "--no-join")
_IN_ORDER = Phrase("give a dict of each run's files in order", "join them with ncrcat")
_EXACTLY = Phrase("give a dict of each run's files", "name only the files that are meant")


class Span(NamedTuple):
    """The times in a file, as sortable values, and the run that it says it is of."""

    first: Any
    middle: Any
    last: Any
    size: int
    member: tuple[str, ...]
    experiment: str


def _span(run: Run) -> Span | None:
    data, time, _ = run
    if time not in data.indexes or data.sizes[time] == 0:
        return None
    times = data.indexes[time]
    if times.dtype.kind not in "iufMm" and not isinstance(times, xr.CFTimeIndex):
        return None
    times = times if times.is_monotonic_increasing else times.sort_values()
    labels = sorted(str(k) for k in data.coords if words.is_named(k, words.USUAL_RUN))
    member = [str(data.variables[k].values) for k in labels]
    member += [str(data.attrs[key]) for key in _MEMBER_ATTRS if key in data.attrs]
    setup = " ".join(str(data.attrs.get(key, "")) for key in _SETUP_ATTRS).strip()
    return Span(times[0], times[times.size // 2], times[-1], times.size, tuple(member), setup)


def _ordered(spans: list[Span]) -> list[Span] | None:
    try:
        return sorted(spans, key=lambda span: span.first)
    except TypeError:  # different calendars
        return None


def _follows(a: Span, b: Span) -> bool:
    """A restart may overlap the previous piece."""
    return a.member == b.member and bool(
        a.first < b.first and a.last < b.last and a.middle <= b.first
    )


def _follow(spans: list[Span], gaps: bool) -> bool:
    """Return whether spans are of one member and follow one another."""
    pairs = list(pairwise(_ordered(spans) or []))
    if len(pairs) < len(spans) - 1 or not all(_follows(a, b) for a, b in pairs):
        return False
    if gaps or not pairs:
        return True
    steps = [(x.last - x.first) / (x.size - 1) for x in spans if x.size > 1]
    step = max(steps) if steps else min(b.first - a.first for a, b in pairs)
    return all(b.first <= a.last + 2 * step for a, b in pairs)


def _is_year_of(field: str, span: Span) -> bool:
    """A mean that is stamped at its end may be named for the year before."""
    if not hasattr(span.first, "year") or len(field) < 4:
        return False
    new_year = (span.first.month, span.first.day) == (1, 1)
    return int(field[:4]) in (span.first.year, span.first.year - new_year)


def _date_places(fields: list[list[str]], spans: list[Span]) -> set[int]:
    """Return which numbers in names of one pattern tell the time; they are at the odd places.

    It must be so in every name: an instance 0001 is not taken for the year 1.
    """
    named = list(zip(fields, spans, strict=True))

    def tells_time(place: int) -> bool:
        with_times = {(str(span.first), str(span.last), its[place]) for its, span in named}
        return len(with_times) == len({key[:2] for key in with_times})

    places = range(1, len(fields[0]), 2)
    years = [k for k in places if all(_is_year_of(its[k], x) for its, x in named) and tells_time(k)]
    date_places = {k for k in years if len({its[k] for its in fields}) > 1} or set(years[-1:])
    for place in places:
        joined = _WITHIN_DATE.fullmatch(fields[0][place - 1]) and len(fields[0][place]) > 1
        before_a_date = place + 2 in years and place + 2 in date_places and place in years
        after_a_date = place - 2 in date_places and joined and tells_time(place)
        if after_a_date or (before_a_date and fields[0][place + 1] == "-"):
            date_places.add(place)
    return date_places


def _without_dates(names: list[str], spans: list[Span]) -> list[str]:
    fields, patterns = [re.split(r"([0-9]+)", name) for name in names], defaultdict(list)
    for k, of_file in enumerate(fields):
        patterns[tuple(of_file[::2])].append(k)
    for alike in patterns.values():
        places = _date_places([fields[k] for k in alike], [spans[k] for k in alike])
        its = fields[alike[0]]
        between = {j - 1 for j in places if j - 2 in places and _WITHIN_DATE.fullmatch(its[j - 1])}
        for k in alike:
            fields[k] = [field for j, field in enumerate(fields[k]) if j not in places | between]
    return ["".join(of_file) for of_file in fields]


def _numbered(names: list[str]) -> Iterator[tuple[list[str], bool]]:
    """Yield names less a number that may count the pieces, and whether it surely does."""
    split = [_WORDS.split(name) for name in names]  # words at the odd places
    for length in (1, 3):
        for end in range(1, min(map(len, split)) - length, 2):
            heads = ["".join(parts[: -end - length]) for parts in split]
            places = ["".join(parts[-end - length : -end]) for parts in split]
            tails = ["".join(parts[-end:]) for parts in split]
            sure = all(words.BEFORE_PIECE_NUMBER.search(head.lower()) for head in heads)
            numbered = all(re.fullmatch(r"[-_.\d]+", place) for place in places)
            in_file_name = not any("/" in tail for tail in tails)
            of_runs = any(words.BEFORE_RUN_NUMBER.search(head.lower()) for head in heads)
            if sure or (numbered and in_file_name and not of_runs):
                yield [head + tail for head, tail in zip(heads, tails, strict=True)], sure


def _by_key(keys: list[str]) -> dict[str, list[int]]:
    groups = defaultdict(list)
    for k, key in enumerate(keys):
        groups[key].append(k)
    tidy = [re.sub(r"([-_./])[-_./]+", r"\1", key).strip("-_./") or "run" for key in groups]
    return dict(zip(tidy if len(set(tidy)) == len(tidy) else groups, groups.values(), strict=True))


def _refuse_pieces(names: list[str], spans: list[Span], a: int, b: int) -> NoReturn:
    same = spans[a].member == spans[b].member
    why = "they cover the same times" if same else "they say that they are of different members"
    raise ValueError(
        f"By their names, {names[a]} and {names[b]} are pieces of one run, but {why}. "
        f"Leave one out, or {_EXACTLY}; if every file is a run, pass {_APART}."
    )


def _by_parts(names: list[str], spans: list[Span]) -> dict[str, list[int]] | None:
    """Join the files whose names differ only by a "part", which GROMACS leaves off the first."""
    groups = _by_key([_PART.sub("", name) for name in names])
    if not 1 < len(groups) < len(names):
        return None
    for members in groups.values():
        if not _follow([spans[k] for k in members], gaps=True):
            _refuse_pieces(names, spans, members[0], members[1])
    return groups


def _by_dates(names: list[str], spans: list[Span], dateless: bool) -> dict[str, list[int]]:
    """Join the files whose names differ only by their dates, unless each starts a run."""
    runs: dict[str, list[int]] = {}
    keys, experiments = _without_dates(names, spans), defaultdict(set)
    for key, span in zip(keys, spans, strict=True):
        experiments[key].add(span.experiment)
    keys = [  # the date may be part of the experiment's name, as a hindcast's start is
        f"{key}_{span.experiment}" if len(experiments[key] - {""}) > 1 else key
        for key, span in zip(keys, spans, strict=True)
    ]
    for key, members in _by_key(keys).items():
        if _follow([spans[k] for k in members], gaps=True):
            runs[key if members[1:] or dateless else names[members[0]]] = members
            continue
        if _ordered([spans[k] for k in members]) is None:
            raise ValueError(
                f"{names[members[0]]} and the files named like it differ in their calendars. "
                f"Convert them to one, or pass {_APART}."
            )
        pairs = list(pairwise(sorted(members, key=lambda k: spans[k].first)))
        odd = [(a, b) for a, b in pairs if not _follow([spans[a], spans[b]], gaps=True)]
        if len(odd) < len(pairs) or any(spans[a].first == spans[b].first for a, b in odd):
            _refuse_pieces(names, spans, *odd[0])
        runs |= {names[k]: [k] for k in members}
    return runs


def _by_attributes(spans: list[Span]) -> Iterator[tuple[list[str], bool]]:
    if all(span.experiment for span in spans):
        yield ["_".join([*span.experiment.split(), *span.member]) for span in spans], True


def _refuse_undated(names: list[str], runs: dict[str, Run]) -> None:
    """Refuse files that are named by date, several for each of several runs, but hold no times."""
    groups = _by_key([_DATE.sub("", name) for name in names])
    of_a_model = all(Path(x).suffix in SUFFIXES for run in runs.values() for x in run.files)
    if of_a_model and len(groups) > 1 and min(map(len, groups.values())) > 1:
        first, second = (names[k] for k in next(iter(groups.values()))[:2])
        raise ValueError(
            f"By their names, {first} and {second} are pieces of one run, but they hold no times "
            f"to show it. Add a time coordinate, or {_IN_ORDER}; if every file is a run, pass "
            f"{_APART}."
        )


def group_pieces(runs: dict[str, Run], reading: Reading, dateless: bool) -> dict[str, list[int]]:
    """Return, by run, the positions of the files that make it up.

    Files join if their times follow one another, and their names differ only by their dates or by a
    number after a word such as "part", or their attributes name one run. Any other number in the
    file name will do, with a warning, if the times leave no gap and several runs remain. With
    `dateless`, a run of one file is labelled as if it had more, to meet its other variables.
    """
    names = list(runs)
    spans = [span for span in map(_span, runs.values()) if span is not None]
    if len(spans) < len(names):
        if not spans and len(names) > 3:
            _refuse_undated(names, runs)
        return {name: [k] for k, name in enumerate(names)}
    if len(dated := _by_dates(names, spans, dateless)) < len(names):
        return dated
    if parts := _by_parts(names, spans):
        return parts
    brief = max(span.size for span in spans) < _FEW_STEPS  # too short to be runs of their own
    each = *_numbered(names), ([_PART.sub("", x) for x in names], True), *_by_attributes(spans)
    for keys, sure in each:
        groups = _by_key(keys)
        alike = all(len({spans[k].experiment for k in members}) == 1 for members in groups.values())
        joins = len(groups) < len(names) and (sure or (alike and (brief or len(groups) > 1)))
        if joins and all(_follow([spans[k] for k in members], sure) for members in groups.values()):
            if not sure:
                example = " + ".join(names[k] for k in max(groups.values(), key=len)[:3])
                reading.warn(
                    f"files such as {example} follow one another in time and were joined. If each "
                    f"is a trajectory of its own, pass {_APART}"
                )
            return groups
    if len(names) > 1 and _follow(spans, gaps=False):
        reading.note("the runs follow one another in time, and were not joined")
    return dated
