"""What runs, places and amounts are called, in sentences and on figures."""

import math
import re
from collections.abc import Collection, Hashable
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from ..inputs.areas import find_coordinate, in_degrees
from ..inputs.layout import Layout
from ..provenance import SeasonsRecord, SegmentsRecord, SlicesRecord, last
from ..wording import as_text
from .fit import Fit

_LONG_NAME = 28  # characters
_MOSTLY = 0.5  # of its bounding box: a region that fills less is not called by that alone
_HALVES = "first", "second"


def shortened(names: list[str]) -> list[str]:
    """Return long names without the words that they all have, and cut to a readable length."""
    if len(names) < 2 or max(map(len, names)) <= _LONG_NAME:
        return names
    words = [re.split(r"[_/\s]+", name) for name in names]
    common = set.intersection(*map(set, words))
    telling = [" ".join(x for x in own if x not in common) or own[-1] for own in words]
    half = _LONG_NAME // 2 + 3
    brief = [x if len(x) <= 2 * half + 3 else f"{x[:half]}...{x[-half:]}" for x in telling]
    return next(x for x in (brief, telling, names) if len(set(x)) == len(set(names)))


def _as_names(labels: Any) -> list[str]:
    """Return labels as text; without the noise of bytes and floats, if that keeps them apart."""
    plain = [_label(label) for label in labels]
    exact = list(map(str, labels))
    return plain if len(set(plain)) == len(set(exact)) else exact


def _segment(cut: SegmentsRecord, number: int) -> str:
    if cut.n is None:
        return f"year {number}"
    return f"{_HALVES[number]} half" if cut.n == 2 else f"part {number + 1} of {cut.n}"


def _runs_and_segments(fit: Fit) -> tuple[list[str], list[str]]:
    """Return each sample's own label, and which segment of that it is; "" for all of it."""
    layout, cut = fit.layout, fit.layout.cut
    labels = (layout.trajectories if fit.groups is None else fit.groups).indexes
    names = _as_names(next(iter(labels.values())))
    sources, numbers = map(layout.of_segments, ("source", "segment" if cut and cut.n else "year"))
    if cut is None or sources is None or numbers is None or layout.of_segments("segment") is None:
        return shortened(names), [""] * len(names)
    parts = [_segment(cut, number) for number in numbers]
    if fit.plan.groups:  # which may be the early halves and the late ones
        in_groups = [{parts[k] for k in members} for members in fit.plan.groups]
        if all(len(x) == 1 for x in in_groups) and len(set.union(*in_groups)) == len(in_groups):
            return [""] * len(names), [x.pop() for x in in_groups]
        return shortened(names), [""] * len(names)
    runs = shortened(_as_names(sources)) if len(set(sources)) > 1 else [""] * len(names)
    return runs, [""] * len(names) if cut.n == 1 and runs[0] else parts


def sample_labels(fit: Fit) -> list[str]:
    """Return the name of each trajectory or group, for the ticks of an axis."""
    names = [", ".join(filter(None, pair)) for pair in zip(*_runs_and_segments(fit), strict=True)]
    return names + ["reference"] * fit.plan.against_last


def legend_labels(fit: Fit) -> list[str]:
    """Return them for a legend, where a bare number would say nothing."""
    noun = "group" if fit.plan.groups else "run"
    return [f"{noun} {label}" if label.isdecimal() else label for label in sample_labels(fit)]


def sample_phrases(fit: Fit) -> list[str]:
    """Return them for a sentence: "run 3", "group 'new'", "the first half of run 3"."""
    noun, phrases = "group" if fit.plan.groups else "run", []
    for run, part in zip(*_runs_and_segments(fit), strict=True):
        whole = f"{noun} {run if run.isdecimal() else repr(run)}" if run or not part else ""
        article = "the " if part.endswith("half") else ""
        phrases.append(" of ".join(filter(None, [article + part, whole])))
    return phrases + ["the reference"] * fit.plan.against_last


def sides(fit: Fit, samples: list[int]) -> list[str]:
    """Return the `sample_phrases` of both sides of a test."""
    phrases = [*sample_phrases(fit), "the reference"]
    return [phrases[k] for k in (*samples, -1)[:2]]


def run_phrases(fit: Fit) -> list[str]:
    """Return `sample_phrases` for the trajectories, even if they are members of groups."""
    return sample_phrases(replace(fit, plan=replace(fit.plan, groups=None), groups=None))


def sample_noun(fit: Fit) -> str:
    """Return what is compared, in the plural."""
    cut = fit.layout.cut
    if fit.plan.groups or cut is None or cut.n == 1:
        return "groups" if fit.plan.groups else "runs"
    return {None: "years", 2: "halves"}.get(cut.n, "segments")


def cell_noun(layout: Layout) -> str:
    """Return what a cell is to the user, in the singular."""
    if len(layout.by_name()) == layout.n_cells:
        return "variable"
    on_the_globe = layout.fields or find_coordinate(layout.cells.coords, "latitude")
    return "grid point" if on_the_globe and not last(layout.steps, SeasonsRecord) else "cell"


def distance_units(fit: Fit, cell: int) -> str:
    """Return the units of a cell's distances; "" if it has none."""
    if last(fit.layout.steps, SlicesRecord):
        return "standard deviations"
    units = fit.layout.cell_units(cell)
    return "" if units == "1" else units


def amount(value: float, units: str) -> str:
    """Return a number to three digits, with its units."""
    number = f"{float(f'{value:.3g}'):,.0f}" if 1e3 <= abs(value) < 1e7 else f"{value:.3g}"
    return f"{number} {units}".rstrip()


def _degrees(value: float, decimals: int, signs: str) -> str:
    rounded = round(float(value), decimals)
    return f"{abs(rounded):.{decimals}f}°{signs[rounded < 0]}"


def _span_of_degrees(axis: str, everywhere: np.ndarray, chosen: np.ndarray) -> str:
    """Return a range of latitudes or of longitudes, rounded as finely as the grid needs."""
    distinct = np.unique(everywhere[np.isfinite(everywhere)])
    spacing = np.median(np.diff(distinct)) if distinct.size > 1 else 1.0
    decimals = int(np.clip(np.ceil(-np.log10(spacing) - 1e-6), 0, 2))
    if axis == "latitude":
        ends = [_degrees(x, decimals, "NS") for x in (chosen.min(), chosen.max())]
        return " to ".join(dict.fromkeys(ends))
    around = np.unique(chosen % 360)
    gaps = np.diff(around, append=around[0] + 360)
    if around.size > 2 and gaps.max() < 1.5 * max(spacing, np.median(gaps)):
        return "all longitudes"
    west, east = around[(gaps.argmax() + 1) % around.size], around[gaps.argmax()]
    ends = [_degrees(180 - (180 - x) % 360, decimals, "EW") for x in (west, east)]
    return " to ".join(dict.fromkeys(ends))


def _label(value: Any, units: Any = "") -> str:
    text = f"{value:.6g}" if isinstance(value, float | np.floating) else as_text(value)
    is_number = isinstance(value, Real) and not isinstance(value, np.timedelta64)
    return f"{text} {units}".rstrip() if is_number else text


def _label_along(layout: Layout, dim: Hashable, place: int) -> str:
    if dim not in layout.cells.indexes:
        return str(place)
    return _label(layout.cells.indexes[dim][place], layout.cells[dim].attrs.get("units", ""))


def _position(layout: Layout, cells: Any) -> dict[Hashable, Any]:
    """Return the cells' places along each dimension."""
    return dict(zip(layout.sizes, np.unravel_index(cells, [*layout.sizes.values()]), strict=True))


def extent(layout: Layout, cells: np.ndarray) -> str:
    """Return where some cells of one variable lie: "35°N to 50°N, 10°W to 20°E, level 500 hPa"."""
    layout, first = layout.field_of(int(cells[0]))
    places = _position(layout, cells - first)
    dims: list[Hashable] = [d for d, size in layout.sizes.items() if d != "observable" and size > 1]
    words = []
    for axis in ("latitude", "longitude"):
        if (name := find_coordinate(layout.cells.coords, axis)) is None:
            continue
        degrees = in_degrees(layout.cells[name])
        chosen = degrees.values[tuple(places[dim] for dim in degrees.dims)]
        if np.isfinite(chosen).all() and degrees.size > 1:
            words.append(_span_of_degrees(axis, degrees.values, chosen))
            dims = [dim for dim in dims if dim not in degrees.dims or layout.has_names(dim)]
    for dim in dims:
        ends = (_label_along(layout, dim, k) for k in (places[dim].min(), places[dim].max()))
        words.append(f"{dim} {' to '.join(dict.fromkeys(ends))}")
    in_box = math.prod(np.unique(along).size for along in places.values())
    return ("parts of " if cells.size < _MOSTLY * in_box else "") + ", ".join(words)


def level_of(layout: Layout, cell: int, shown: Collection[Hashable]) -> str:
    """Return a cell's variable, and its place along the dimensions that a map has not `shown`."""
    words = [] if "observable" in shown else [variable_of(layout, cell)]
    layout, first = (layout, 0) if "observable" in shown else layout.field_of(cell)
    for dim, k in _position(layout, cell - first).items():
        if layout.sizes[dim] > 1 and dim != "observable" and dim not in shown:
            words.append(f"{dim}={_label_along(layout, dim, k)}")
    return ", ".join(filter(None, words))


def variable_of(layout: Layout, cell: int) -> str:
    """Return the name of a cell's observable; "" if the data have none."""
    layout, _ = layout.field_of(cell)
    if "observable" not in layout.sizes:
        return layout.name
    place = _position(layout, cell)["observable"]
    name = layout.cells.indexes.get("observable", range(layout.n_cells))[place]
    return f"observable {name}" if isinstance(name, int | np.integer) else str(name)


def place(layout: Layout, cell: int) -> str:
    """Return one cell's variable and position."""
    where = extent(layout, np.array([cell])) if layout.sizes else ""
    return " at ".join(filter(None, [variable_of(layout, cell), where]))


def place_among_others(layout: Layout, cell: int) -> str:
    """Return the `place`; "" if there is no other cell."""
    return place(layout, cell) if layout.n_cells > 1 else ""
