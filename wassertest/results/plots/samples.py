"""The samples of one cell side by side: their distributions, quantiles and course in time."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

from ...inputs.layout import Layout
from ...numerics.batches import by_group
from ...numerics.distances import sketch
from ...provenance import SeasonsRecord, last
from ..differences import DifferenceResult
from ..hypothesis import HypothesisResult
from ..naming import legend_labels
from .style import DATA, MARK, NULL, in_units, legend, with_units

_MOST_OTHERS = 60
_FEWEST_FOR_A_LINE = 8  # points of a trace; fewer are marked
_LEVELS = np.cumsum(sketch.SHAPE_WIDTHS) - sketch.SHAPE_WIDTHS / 2


def _styles(
    test: HypothesisResult, cell: int, chosen: list[int]
) -> Iterator[tuple[int, dict[str, Any]]]:
    """Yield the samples to draw: the others in grey, and then the chosen ones."""
    names = legend_labels(test.fit)
    others = [k for k in np.flatnonzero(~np.isnan(test.counts[cell])).tolist() if k not in chosen]
    for place, k in enumerate(others[:: len(others) // _MOST_OTHERS + 1]):
        yield k, {"color": "0.75", "linewidth": 0.7, "label": "" if place else "the others"}
    for k, colour in zip(chosen, (MARK, DATA), strict=False):
        yield k, {"color": colour, "linewidth": 1.6, "label": str(names[k])}


def _quantiles(differences: DifferenceResult, cell: int, sample: int | None) -> np.ndarray:
    """Return those of a sample, or for None of the reference, at `_LEVELS`."""
    if sample is None:
        (mean, deviation), shape = (differences.sides(k, [cell], [0])[1][0, 0] for k in (0, 1))
    else:
        (mean, deviation) = differences.record.moments[cell, sample]
        shape = differences.record.shapes[cell, sample]
    return mean + deviation * shape


def _inner(test: HypothesisResult, cell: int, sample: int) -> np.ndarray:
    """Return the levels that a sample is large enough to resolve."""
    return np.minimum(_LEVELS, 1 - _LEVELS) * test.counts[cell, sample] >= 0.25


def distributions(test: HypothesisResult, ax: Axes, cell: int, chosen: list[int]) -> None:
    """Draw the distribution functions."""
    differences = DifferenceResult(test.fit).checked()
    for k, style in _styles(test, cell, chosen):
        ax.plot(_quantiles(differences, cell, k), _LEVELS, **style)
    if not test.two_sample:
        inner = _quantiles(differences, cell, None)[1:-1]
        ax.plot(inner, _LEVELS[1:-1], "--", color=NULL, label="reference")
    ax.set(xlabel=in_units("value", test, cell), ylabel="share of values below")
    legend(ax, loc="lower right")


def quantiles(test: HypothesisResult, ax: Axes, cell: int, chosen: list[int]) -> None:
    """Draw one sample's quantiles against the other's."""
    differences, (first, *rest) = DifferenceResult(test.fit).checked(), chosen
    other, names = rest[0] if rest else None, legend_labels(test.fit)
    x, y = (_quantiles(differences, cell, k)[_inner(test, cell, first)] for k in (other, first))
    ax.plot(x, x, color=NULL, linewidth=0.8, label="one distribution")
    ax.plot(x, y, "o", color=MARK, markersize=4, label="quantiles")
    of_x = "reference" if other is None else names[other]
    ax.set(xlabel=in_units(of_x, test, cell), ylabel=in_units(names[first], test, cell))
    legend(ax, loc="upper left")


def _segment_starts(test: HypothesisResult) -> np.ndarray | None:
    """Return each sample's first step in its run; None if a group's segments start apart."""
    starts, groups = test.fit.layout.of_segments("start"), test.fit.plan.groups
    if starts is None:
        return np.zeros(len(test.sample_names))
    if groups and by_group(starts[None], groups, np.ptp).any():
        return None
    return by_group(starts[None], groups, np.min)[0]


def _times(layout: Layout, steps: np.ndarray) -> tuple[np.ndarray, str]:
    """Return the data's own times at some steps of the uncut runs, and their label."""
    scale: Any = layout.time_scale
    if layout.cut:  # segments that were joined again may lack the years between them
        scale = None if layout.of_segments("start") is None else layout.cut.time_scale
    if scale is None:
        return steps, "step"
    start, step, units = scale
    times = start + step * steps
    if units == "date":
        return np.rint(1000 * times).astype(np.int64).astype("M8[ms]"), "date"
    return times, "year" if units == "year" else with_units("time", units)


def traces(test: HypothesisResult, ax: Axes, cell: int, chosen: list[int]) -> None:
    """Draw the means over blocks of time. Segments stand where they were in their runs."""
    statistics, layout = DifferenceResult(test.fit).checked().record, test.fit.layout
    start, stop, n_points = statistics.trace_span[cell]
    dropped = test.fit.burn_in[cell] - test.fit.trajectories.burn_in[cell]
    steps = start - 0.5 + (np.arange(n_points) + 0.5) * (stop - start) / n_points
    segment_starts = _segment_starts(test)
    by_share = isinstance(test.fit.params["burn_in"], float)
    for k, style in _styles(test, cell, chosen):
        if test.fit.plan.against_last:  # whose times are its own
            times, time_label = steps, "step"
        elif segment_starts is None:
            times, time_label = steps, "step within a segment"
        elif dropped and layout.time_scale is None and by_share:
            times, time_label = steps, "step after the burn-in"  # which is each run's own
        else:
            times, time_label = _times(layout, segment_starts[k] + dropped + steps)
        mean, deviation = statistics.moments[cell, k]
        values = mean + deviation * statistics.traces[cell, k, : steps.size]
        present = ~np.isnan(values)
        if last(layout.steps, SeasonsRecord):  # the other seasons are no gaps in the data
            times, values = times[present], values[present]
        style["linewidth"] *= 0.7
        style["marker"] = "o" if present.sum() < _FEWEST_FOR_A_LINE else ""
        ax.plot(times, values, **style)
    width = round((stop - start) / n_points)
    label = "value" if width == 1 else f"mean of {width:,} steps"
    if time_label == "date":
        ax.xaxis.set_major_locator(AutoDateLocator(minticks=3, maxticks=7))
        ax.xaxis.set_major_formatter(ConciseDateFormatter(ax.xaxis.get_major_locator()))
    ax.set(xlabel=time_label, ylabel=in_units(label, test, cell))
    legend(ax)
