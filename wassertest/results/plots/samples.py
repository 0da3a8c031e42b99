"""The samples of one cell side by side: their distributions, quantiles and course in time."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

from ...inputs.layout import Layout
from ...numerics.batches import by_group
from ...numerics.distances import sketch
from ...provenance import SeasonsRecord, SegmentsRecord, last
from ..differences import DifferenceResult
from ..hypothesis import HypothesisResult
from ..naming import legend_labels
from .style import DATA, MARK, NULL, legend, with_units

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
        (mean, deviation) = differences.summary_statistics.moments[cell, sample]
        shape = differences.summary_statistics.shapes[cell, sample]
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
        ax.plot(
            _quantiles(differences, cell, None)[1:-1],
            _LEVELS[1:-1],
            "--",
            color=NULL,
            label="reference",
        )
    ax.set(
        xlabel=with_units("value", test.fit.layout.cell_units(cell)), ylabel="share of values below"
    )
    legend(ax, loc="lower right")


def quantiles(test: HypothesisResult, ax: Axes, cell: int, chosen: list[int]) -> None:
    """Draw one sample's quantiles against the other's."""
    differences, (first, *rest) = DifferenceResult(test.fit).checked(), chosen
    other, names = rest[0] if rest else None, legend_labels(test.fit)
    x, y = (_quantiles(differences, cell, k)[_inner(test, cell, first)] for k in (other, first))
    ax.plot(x, x, color=NULL, linewidth=0.8, label="one distribution")
    ax.plot(x, y, "o", color=MARK, markersize=4, label="quantiles")
    units = test.fit.layout.cell_units(cell)
    ax.set_xlabel(with_units("reference" if other is None else str(names[other]), units))
    ax.set_ylabel(with_units(str(names[first]), units))
    legend(ax, loc="upper left")


def _segment_starts(test: HypothesisResult) -> np.ndarray | None:
    """Return each sample's first step in its run; None if a group's segments start apart."""
    layout, groups = test.fit.layout, test.fit.plan.groups
    cut = last(layout.steps, SegmentsRecord)
    if cut is None or f"start{cut.suffix}" not in layout.trajectories.coords:
        return np.zeros(len(test.sample_names))
    starts = layout.trajectories[f"start{cut.suffix}"].values
    if groups and by_group(starts[None], groups, np.ptp).any():
        return None
    return by_group(starts[None], groups, np.min)[0]


def _times(layout: Layout, steps: np.ndarray) -> tuple[np.ndarray, str]:
    """Return the data's own times at some steps of the uncut runs, and their label."""
    cut = last(layout.steps, SegmentsRecord)
    scale: Any = layout.time_scale
    if cut is not None:  # segments that were joined again may lack the years between them
        scale = cut.time_scale if f"start{cut.suffix}" in layout.trajectories.coords else None
    if scale is None:
        return steps, "step"
    start, step, units = scale
    times = start + step * steps
    if units == "date":
        return np.rint(1000 * times).astype(np.int64).astype("M8[ms]"), "date"
    return times, "year" if units == "year" else with_units("time", units)


def traces(test: HypothesisResult, ax: Axes, cell: int, chosen: list[int]) -> None:
    """Draw the means over blocks of time. Segments stand where they were in their runs."""
    statistics, layout = DifferenceResult(test.fit).checked().summary_statistics, test.fit.layout
    start, stop, n_points = statistics.trace_span[cell]
    dropped = test.fit.burn_in[cell] - test.fit.trajectories.burn_in[cell]
    steps = start - 0.5 + (np.arange(n_points) + 0.5) * (stop - start) / n_points
    segment_starts = _segment_starts(test)
    for k, style in _styles(test, cell, chosen):
        if test.fit.plan.against_last:  # whose times are its own
            times, time_label = steps, "step"
        elif segment_starts is None:
            times, time_label = steps, "step within a segment"
        elif (
            dropped and layout.time_scale is None and isinstance(test.fit.params["burn_in"], float)
        ):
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
    ax.set(xlabel=time_label, ylabel=with_units(label, layout.cell_units(cell)))
    legend(ax)
