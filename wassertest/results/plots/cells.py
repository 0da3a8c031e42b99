"""The tests of one cell: distances, null distribution, distribution functions and bandwidth."""

import textwrap
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.ticker import MaxNLocator
from scipy import special

from ...numerics.batches import ratio
from ...numerics.distances.reference import table_cdf
from ...numerics.inference import null_tables
from ..hypothesis import HypothesisResult
from ..naming import legend_labels, sample_labels
from .maps import meaning_of_a_dot
from .style import DATA, LITERAL, MARK, NULL, in_units, legend

_TURNS = 20  # each way, over which a reference is wrapped round the circle


def _label_axis(axis: Any, test: HypothesisResult) -> None:
    names = sample_labels(test.fit)[: len(test.sample_names)]
    spaced = MaxNLocator(8, integer=True).tick_values(0, len(names))
    shown = [k for k in range(len(names)) if len(names) <= 40 or k in spaced]
    labels, size = [names[k] for k in shown], 7 if len(shown) > 12 else None
    upright = axis.axis_name == "y" or sum(map(len, labels)) < 45
    axis.set_ticks(shown, labels, rotation=0 if upright else 90, fontsize=size)
    axis.set_label_text(str(next(iter(test.axis.dims))))


def pairs(test: HypothesisResult, ax: Axes, cell: int, _: Any) -> None:
    """Draw the distances, and mark the rejections."""
    distances, rejected = test.distances[cell], test.rejected[cell]
    label, m = in_units("W1", test, cell), len(test.sample_names)
    if not test.all_pairs:
        for chosen, colour, name in (~rejected, DATA, "not rejected"), (rejected, MARK, "rejected"):
            if chosen.any():
                ax.bar(np.flatnonzero(chosen), distances[chosen], color=colour, label=name)
        ax.set_ylabel(f"{label} to the reference")
        _label_axis(ax.xaxis, test)
        legend(ax)
        return
    first, second = test.sides
    square = np.zeros((m, m))
    square[first, second] = square[second, first] = distances
    image = ax.imshow(square, cmap=matplotlib.colormaps["Blues"].with_extremes(bad="0.85"), vmin=0)
    ax.figure.colorbar(image, ax=ax).set_label(label, **LITERAL)
    if m <= 50:
        x, y = np.append([first, second], [second, first], axis=1)[:, np.tile(rejected, 2)]
        ax.scatter(x, y, min(80, 8000 / m**2), MARK, edgecolor="white", linewidth=min(0.6, 12 / m))
    else:  # too fine for markers: the upper triangle shows the decisions
        marks = np.full((m, m), np.nan)
        marks[first, second] = rejected
        ax.imshow(marks, cmap=ListedColormap(["white", MARK]), vmin=0, vmax=1)
    _label_axis(ax.xaxis, test)
    mark = "dot" if m <= 50 else "orange"
    counted = f"{rejected.sum():,} of {rejected.size:,} pairs differ"
    ax.set_xlabel(f"{ax.get_xlabel()} ({counted})\n{mark}: {meaning_of_a_dot(test)}")
    _label_axis(ax.yaxis, test)


def null(test: HypothesisResult, ax: Axes, cell: int, _: Any) -> None:
    """Draw the statistics against their null distribution."""
    table = test.null_table([cell])
    statistics = test.comparable_statistics([cell])[0][~np.isnan(test.pvalues[cell])]
    critical = test.critical_values(np.array([cell]))[0]
    reach = 1.05 * max(*statistics, critical, *null_tables.critical_values(table, 1e-3)) or 1.0
    edges = np.linspace(0, reach, 801)
    density = -np.diff(null_tables.survival(table, edges[None])[0]) / np.diff(edges)
    if statistics.size >= 20:
        bins = int(np.clip(2 * np.sqrt(statistics.size), 10, 80))
        bars: Any = {"density": True, "color": DATA, "alpha": 0.6, "label": "observed"}
        ax.hist(statistics, bins, range=(0, reach), **bars)
    else:
        ax.vlines(statistics, 0, density.max() / 4, color=DATA, label="observed")
    smooth = np.convolve(density, np.hanning(25) / np.hanning(25).sum(), "same")
    ax.plot((edges[1:] + edges[:-1]) / 2, smooth, color=NULL, label="null distribution")
    ax.axvline(critical, color=MARK, linestyle="--", label="critical value")
    scaled = ", each on the typical scale" if test.heteroscedastic[cell] else ""
    ax.set_xlabel(in_units("\N{SQUARE ROOT}n W1" + scaled, test, cell))
    ax.set(ylabel="density", xlim=(0, reach), ylim=(0, None))
    legend(ax)


def _standard_errors(
    test: HypothesisResult, cell: int, chosen: list[int], cdf: np.ndarray
) -> np.ndarray:
    """Return those of the difference of the `chosen` samples, where their mean F is `cdf`."""
    estimate = test.estimate
    known = ~np.isnan(estimate.grid[cell])
    # The covariance is that of the aligned trajectories, so it is matched by probability.
    probabilities, deviations = estimate.cdf[cell, known], test.covariance.deviations(cell)[known]
    inflation = ratio(deviations, np.sqrt(probabilities * (1 - probabilities)))
    of_one_value = np.sqrt(cdf * (1 - cdf)) * np.interp(cdf, probabilities, inflation)
    cdfs, factors = test.samples.cdfs[cell, chosen], np.ones(())
    if test.heteroscedastic[cell]:
        spreads = np.nansum(np.sqrt(cdfs * (1 - cdfs)) * test.samples.data_weights[cell], axis=1)
        typical = np.sqrt(probabilities * (1 - probabilities)) @ estimate.weights[cell, known]
        factors = ratio(test.scales(cell).scale[chosen] * typical, spreads)
    return of_one_value * np.sqrt((factors**2 / test.counts[cell, chosen]).sum())


def difference(test: HypothesisResult, ax: Axes, cell: int, chosen: list[int]) -> None:
    """Draw where two distribution functions differ."""
    fit, names, sides = test.fit, legend_labels(test.fit), test.sides
    grid = test.samples.data_grid[cell]
    nodes = grid[~np.isnan(grid)]
    cdfs = test.samples.cdfs[cell, chosen, : nodes.size]
    if len(sides) == 2:
        other, name = cdfs[1], names[chosen[1]]
    else:
        table, name = fit.plan.references_of(np.array([cell]))[0].table, "reference"
        if period := fit.periods[cell]:  # the reference is wrapped, and counted from the first node
            turns = period * np.arange(-_TURNS, _TURNS + 1)
            wrapped = np.sum([table_cdf(table, nodes + turn) for turn in turns], axis=0)
            other = wrapped - wrapped[0] + cdfs[0, 0]
        else:
            other = table_cdf(table, nodes)
    level = 1 - fit.params["alpha"]
    band = special.ndtri((1 + level) / 2) * _standard_errors(test, cell, chosen, cdfs.mean(axis=0))
    step: Any = "post" if nodes.size < grid.size else None
    meaning = f"{level:.0%} null band, pointwise"
    ax.fill_between(nodes, -band, band, step=step, color="0.85", label=meaning)
    ax.axhline(0, color=NULL, linewidth=0.8)
    ax.margins(y=0.3)
    label, style = textwrap.fill(f"{names[chosen[0]]} minus {name}", 32), step and "steps-post"
    ax.plot(nodes, cdfs[0] - other, color=DATA, drawstyle=style, label=label)
    ax.set(xlabel=in_units("value", test, cell), ylabel="difference of distribution functions")
    legend(ax)


def bandwidth(test: HypothesisResult, ax: Axes, cell: int, _: Any) -> None:
    """Draw the long-run variance against the bandwidth."""
    estimate = test.estimate
    ax.semilogx(*estimate.profile[cell], "o-", color=DATA, markersize=4, label="cosine estimate")
    used = max(estimate.bandwidth[cell], 1)
    ax.axvline(used, color=MARK, linestyle="--", label=f"bandwidth used: {used:,.0f}")
    ax.set(xlabel="bandwidth (steps)", ylabel="long-run variance / variance")
    ax.set_ylim(0, 1.35 * ax.dataLim.ymax or 1)
    legend(ax)
