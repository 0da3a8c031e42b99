"""From a kind of plot and a choice of cells to the function that draws it."""

import textwrap
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.backend_bases import FigureCanvasBase

from ...checks import check_choice
from ...inputs.areas import find_coordinate
from ...inputs.layout import Layout
from ...numerics.diagnostics.faults import STATUSES
from ...wording import count
from .. import naming, ranking
from ..closest import ClosestResult
from ..differences import DifferenceResult
from ..hypothesis import HypothesisResult
from ..overall import OverallResult
from . import cells, maps, samples
from .style import (
    DATA,
    LITERAL,
    MARK,
    NULL,
    View,
    choose_samples,
    keep_literal,
    later_first,
    legend,
    with_units,
)

_OF_ONE_CELL: dict[str, Callable[[HypothesisResult, Axes, int, Any], None]] = {
    "pairs": cells.pairs,
    "null": cells.null,
    "difference": cells.difference,
    "bandwidth": cells.bandwidth,
    "distributions": samples.distributions,
    "quantiles": samples.quantiles,
    "traces": samples.traces,
}
KINDS = ("auto", "map", "rejections", "ranking", "closest", *_OF_ONE_CELL)
_RANKED, _MOST_EVIDENCE = 25, 16


def cell_numbers(layout: Layout, cell: int) -> xr.DataArray:
    """Return the number of each cell; only of its field, if `cell` is in `Layout.fields`."""
    layout, first = layout.field_of(cell)
    return layout.label(first + np.arange(layout.n_cells))


def check_format(name: str) -> None:
    """Refuse a file format that matplotlib cannot write."""
    formats = list(FigureCanvasBase.get_supported_filetypes())
    check_choice("The figure's format", name.lower(), formats)


def _ranking(test: HypothesisResult, ax: Axes) -> None:
    parts = [x for x in ranking.variables(test.fit, _RANKED)[::-1] if not np.isnan(x.pvalue)]
    total, alpha = len(test.fit.layout.by_name()), test.fit.params["alpha"]
    evidence = -np.log10(np.clip([part.pvalue for part in parts], 10.0**-_MOST_EVIDENCE, 1))
    threshold = -np.log10(alpha / total)
    ax.barh(range(len(parts)), evidence, color=np.where(evidence >= threshold, MARK, DATA))
    names = naming.shortened([part.name or "the data" for part in parts])
    ax.set_yticks(range(len(parts)), names, fontsize="small")
    label = f"level {alpha:g}, over {count(total, 'variable')}"
    ax.axvline(threshold, color=NULL, linestyle="--", label=label)
    capped = f", up to {_MOST_EVIDENCE}" if evidence.max(initial=0) >= _MOST_EVIDENCE else ""
    ax.set(xlabel=f"evidence: -log10 of the p-value{capped}", ylim=(-0.6, len(parts) - 0.4))
    legend(ax, loc="lower right")


def _closest(test: HypothesisResult, ax: Axes) -> None:
    if test.all_pairs:
        raise ValueError("Only a test against a reference has a closest run.")
    result, level = ClosestResult(test.fit), 1 - test.fit.params["alpha"]
    found, names = result.ranking(level), naming.sample_labels(test.fit)
    runs = np.argsort(found.distance)[: min(np.count_nonzero(found.distance >= 0), 2 * _RANKED)]
    # The excess is drawn from the nearest other run, so that each point stands at its distance.
    distance, excess, lower, upper, kept = (x[runs] for x in found)
    for chosen, colour, label in ((kept, MARK, "could be the nearest"), (~kept, DATA, "further")):
        if chosen.any():
            reach = np.array([excess - lower, upper - excess]).clip(0)[:, chosen]
            rows = np.flatnonzero(chosen)
            ax.errorbar(distance[chosen], rows, xerr=reach, fmt="o", color=colour, label=label)
    ax.axvline(distance[0], color=NULL, linewidth=0.8)
    size = "small" if runs.size < 20 else 6
    ax.set_yticks(range(runs.size), [names[k] for k in runs], fontsize=size)
    units = "its standard deviations" if result.units is None else result.units
    bars = f"bars: {100 * level:g}% interval of the excess over the nearest other run"
    ax.set_xlabel(f"{with_units('W1 to the reference', units)}\n{bars}")
    ax.set_ylim(runs.size - 0.4, -0.6)
    legend(ax, loc="upper right")


def _selected(test: HypothesisResult, cell: Mapping[str, Any]) -> xr.DataArray:
    """Return the numbers of the chosen cells."""
    layout, cell = test.fit.layout, dict(cell)
    numbers = layout.label(np.arange(layout.n_cells))
    name = cell.get("observable")
    if isinstance(name, str) and name in layout.shapes and layout.shapes[name][1]:
        first, _ = layout.shapes[cell.pop("observable")]
        alone = layout.of_variable(name)
        numbers = alone.label(first + np.arange(alone.n_cells))
    for dim, label in cell.items():
        try:
            if isinstance(label, str) and numbers[dim].dtype.kind == "S":
                label = label.encode()
            near = dim in numbers.coords and numbers[dim].dtype.kind == "f" and np.isscalar(label)
            numbers = numbers.sel({dim: label}, method="nearest" if near else None)
        except (KeyError, IndexError, ValueError) as error:
            message = f"There is no cell {dim}={label!r}; the cells have {dict(numbers.sizes)}."
            if layout.fields and "observable" in numbers.dims:
                message += f" Name one of {list(layout.fields)[:8]} as the observable, too."
            raise ValueError(message) from error
    return numbers.squeeze()


def _on_one_level(numbers: xr.DataArray, cell: int) -> xr.DataArray:
    """Return the cells of one map: the variable of `cell`, and its level if they lie on a globe."""
    axes = (find_coordinate(numbers.coords, x) for x in ("latitude", "longitude"))
    kept = {dim for name in axes for dim in (numbers.dims if name is None else numbers[name].dims)}
    places = zip(numbers.dims, np.argwhere(numbers.values == cell)[0], strict=True)
    others = {dim: k for dim, k in places if dim not in kept - {"observable"}}
    return numbers.isel(others) if len(others) < numbers.ndim else numbers


def has_map(numbers: xr.DataArray) -> bool:
    """Return whether some cells lie on a grid of two dimensions, or on the globe."""
    dims = [dim for dim, size in numbers.sizes.items() if dim != "observable" and size > 1]
    on_earth = all(find_coordinate(numbers.squeeze().coords, x) for x in ("latitude", "longitude"))
    return len(dims) == 2 or (bool(dims) and on_earth)


def plot(
    test: HypothesisResult,
    kind: str,
    ax: Axes | None,
    cell: Mapping[str, Any] | None,
    chosen: Any,
    quantity: str | None = None,
) -> Axes:
    """See `PairwiseW1Test.plot`."""
    check_choice("kind", kind, KINDS)
    check_choice("quantity", quantity, (None, *maps.QUANTITIES))
    cell = dict(cell or {})
    quantile = cell.pop("quantile", None) if quantity == "quantile_shift" else None
    numbers = _selected(test, cell)
    candidates = numbers.values.ravel()
    if kind in ("map", "rejections") and not cell and (fields := test.fit.layout.fields):
        candidates = np.concatenate([np.arange(x.start, x.stop) for x in fields.values()])
    least = OverallResult(test.fit).least_pvalues[candidates]
    if np.isnan(least).all():
        raise ValueError("No test was possible in these cells, so there is nothing to draw.")
    worst = int(candidates[np.nanargmin(least)])
    # The samples, and then the cell, are those that the summary names for that variable.
    selected = np.intersect1d(test.fit.layout.variable_around(worst), numbers.values)
    pair = choose_samples(test, selected, chosen)
    worst = ranking.leading_cell(test, selected, test.number_of(pair))
    if numbers.dims == ("observable",) and numbers.size == test.fit.layout.n_cells:
        numbers = cell_numbers(test.fit.layout, worst).squeeze()
    if kind == "auto":
        kind = "map" if has_map(numbers) else "pairs"
    if kind == "map" and chosen is None:
        pair = later_first(test, pair)
    elif kind == "map" and not test.all_pairs and np.ravel(chosen).tolist()[:-1] == ["reference"]:
        pair = [len(test.sample_names), pair[0]]
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(layout="compressed" if kind == "map" else "constrained")[1]
    draw(test, kind, ax, View(numbers, worst, pair, True, quantity, quantile))
    return ax


def draw(test: HypothesisResult, kind: str, ax: Axes, view: View) -> None:
    """Draw one kind of figure, and give it its title."""
    layout, title, pad = test.fit.layout, "", None
    if kind == "ranking":
        _ranking(test, ax)
    elif kind == "closest":
        _closest(test, ax)
    elif kind in _OF_ONE_CELL:
        _OF_ONE_CELL[kind](test, ax, view.cell, view.samples)
        title = naming.place(layout, view.cell)
        if (status := STATUSES[test.estimate.status[view.cell]]) != "ok":
            title += f" [{status}]"
    else:
        numbers = _on_one_level(view.numbers, view.cell)
        default = "shift" if DifferenceResult(test.fit).known else "distance"
        quantity = (view.quantity or default) if kind == "map" else None
        pad = maps.draw_map(test, ax, view._replace(numbers=numbers, quantity=quantity))
        title = naming.level_of(layout, view.cell, numbers.dims)
    ax.set_title(textwrap.fill(title, 52), loc="left", fontsize="medium", pad=pad, **LITERAL)
    keep_literal(ax)
