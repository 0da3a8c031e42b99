"""Figures of a fitted test. Imported only when one is asked for."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy import special

from ..checks import check_choice
from ..numerics.batches import ratio
from ..numerics.diagnostics.faults import STATUSES
from ..numerics.distances.reference import table_cdf
from ..numerics.laws import null_law
from .hypothesis import HypothesisResult

try:
    import matplotlib.pyplot as plt
    from matplotlib.axes import Axes
    from matplotlib.backend_bases import FigureCanvasBase
    from matplotlib.colors import LinearSegmentedColormap, ListedColormap
    from matplotlib.lines import Line2D
    from matplotlib.ticker import MaxNLocator
except ModuleNotFoundError as error:
    raise ImportError("Plots need matplotlib, the extra 'plot': pip install matplotlib") from error

_MARK, _DATA, _NULL = "#d55e00", "#0072b2", "0.35"


def _with_units(text: str, units: str) -> str:
    return f"{text} ({units})" if units not in ("", "1") else text


def _label_axis(axis: Any, test: HypothesisResult) -> None:
    names = test.sample_names
    ticks = (
        range(len(names))
        if len(names) <= 40
        else MaxNLocator(8, integer=True).tick_values(0, len(names))
    )
    shown = [int(tick) for tick in ticks if 0 <= tick < len(names)]
    labels = [str(names[k]) for k in shown]
    upright = axis.axis_name == "y" or sum(map(len, labels)) < 45
    axis.set_ticks(
        shown, labels, rotation=0 if upright else 90, fontsize=7 if len(shown) > 12 else None
    )
    axis.set_label_text(str(next(iter(test.axis.dims))))


def _pairs(test: HypothesisResult, ax: Axes, cell: int, _: Any) -> None:
    distances, rejected = test.distances[cell], test.rejected[cell]
    label, m = _with_units("W1", test.fit.layout.cell_units(cell)), len(test.sample_names)
    if not test.paired:
        for chosen, colour, name in (
            (~rejected, _DATA, "not rejected"),
            (rejected, _MARK, "rejected"),
        ):
            if chosen.any():
                ax.bar(np.flatnonzero(chosen), distances[chosen], color=colour, label=name)
        ax.set_ylabel(f"{label} to the reference")
        _label_axis(ax.xaxis, test)
        ax.legend()
        return
    first, second = test.sides
    square = np.zeros((m, m))
    square[first, second] = square[second, first] = distances
    image = ax.imshow(square, cmap=plt.get_cmap("Blues").with_extremes(bad="0.85"), vmin=0)
    ax.figure.colorbar(image, ax=ax, label=label)
    if m <= 50:
        x, y = (
            np.append(first[rejected], second[rejected]),
            np.append(second[rejected], first[rejected]),
        )
        ax.scatter(
            x, y, s=min(80, 8000 / m**2), color=_MARK, edgecolor="white", linewidth=min(0.6, 12 / m)
        )
    else:  # too fine for markers: the upper triangle shows the decisions
        marks = np.full((m, m), np.nan)
        marks[first, second] = rejected
        ax.imshow(marks, cmap=ListedColormap(["white", _MARK]), vmin=0, vmax=1)
    ax.set_title(
        f"\N{BLACK CIRCLE} rejected: {rejected.sum():,} of {rejected.size:,}",
        loc="right",
        color=_MARK,
        fontsize="medium",
    )
    _label_axis(ax.xaxis, test)
    _label_axis(ax.yaxis, test)


def _null(test: HypothesisResult, ax: Axes, cell: int, _: Any) -> None:
    law = test.laws.law[[cell]]
    statistics = test.comparable_statistics([cell])[0][~np.isnan(test.pvalues[cell])]
    critical = test.critical_values()[cell]
    reach = max(statistics.max(), critical, null_law.critical_values(law, 1e-3)[0]) * 1.05 or 1.0
    edges = np.linspace(0, reach, 801)
    density = -np.diff(null_law.survival(law, edges[None])[0]) / np.diff(edges)
    if statistics.size >= 20:
        bins = int(np.clip(2 * np.sqrt(statistics.size), 10, 80))
        ax.hist(
            statistics,
            bins,
            range=(0, reach),
            density=True,
            color=_DATA,
            alpha=0.6,
            label="observed",
        )
    else:
        ax.vlines(statistics, 0, density.max() / 4, color=_DATA, label="observed")
    smooth = np.convolve(density, np.hanning(25) / np.hanning(25).sum(), "same")
    ax.plot((edges[1:] + edges[:-1]) / 2, smooth, color=_NULL, label="null law")
    ax.axvline(critical, color=_MARK, linestyle="--", label="critical value")
    scaled = ", each on the typical scale" * bool(test.unlike[cell])
    ax.set_xlabel(_with_units(r"$\sqrt{n}\,W_1$" + scaled, test.fit.layout.cell_units(cell)))
    ax.set(ylabel="density", xlim=(0, reach), ylim=(0, None))
    ax.legend()


def _standard_errors(
    test: HypothesisResult, cell: int, chosen: list[int], cdf: np.ndarray
) -> np.ndarray:
    """Return those of the difference of the `chosen` samples, where their mean F is `cdf`."""
    estimate = test.covariance.estimate
    known = ~np.isnan(estimate.grid[cell])
    # The covariance is that of the aligned trajectories, so it is matched by probability.
    probabilities, deviations = estimate.cdf[cell, known], test.covariance.deviations[cell, known]
    memory = ratio(deviations, np.sqrt(probabilities * (1 - probabilities)))
    own = np.sqrt(cdf * (1 - cdf)) * np.interp(cdf, probabilities, memory)
    spreads = np.nansum(
        np.sqrt(test.samples.cdfs[cell, chosen] * (1 - test.samples.cdfs[cell, chosen]))
        * test.samples.data_weights[cell],
        axis=1,
    )
    typical = np.sqrt(probabilities * (1 - probabilities)) @ estimate.weights[cell, known]
    factors = (
        ratio(test.scales.scale[cell, chosen] * typical, spreads) if test.unlike[cell] else 1.0
    )
    return own * np.sqrt((factors**2 / test.counts[cell, chosen]).sum())


def _difference(test: HypothesisResult, ax: Axes, cell: int, samples: Any) -> None:
    fit, names, sides = test.fit, test.sample_names, test.sides
    grid = test.samples.data_grid[cell]
    if samples is None:
        most = np.where(
            np.isnan(test.pvalues[cell]), -1, test.comparable_statistics([cell])[0]
        ).argmax()
        chosen = [side[most] for side in sides]
    else:
        labels = [samples] if len(sides) == 1 else list(np.atleast_1d(np.array(samples, object)))
        if len(labels) != len(sides) or not all(label in names for label in labels):
            raise ValueError(f"samples must be {len(sides)} of {names[:12]}; got {samples!r}.")
        chosen = [names.index(label) for label in labels]
    nodes = grid[~np.isnan(grid)]
    cdfs = test.samples.cdfs[cell, chosen, : nodes.size]
    if len(sides) == 2:
        other, name = cdfs[1], names[chosen[1]]
    else:
        table, name = fit.plan.references_of(np.array([cell]))[0].table, "reference"
        period = fit.periods[cell]
        turns = period * np.arange(-20, 21) if period else [0.0]
        other = sum(
            table_cdf(table, nodes + turn) - table_cdf(table, nodes[:1] + turn) * bool(period)
            for turn in turns
        )
        other = other + cdfs[0, 0] * bool(period)
    level = 1 - fit.params["alpha"]
    band = special.ndtri((1 + level) / 2) * _standard_errors(test, cell, chosen, cdfs.mean(axis=0))
    step: Any = "post" if nodes.size < grid.size else None
    ax.fill_between(
        nodes, -band, band, step=step, color="0.85", label=f"{level:.0%} null band, pointwise"
    )
    ax.axhline(0, color=_NULL, linewidth=0.8)
    ax.margins(y=0.3)
    ax.plot(
        nodes,
        cdfs[0] - other,
        color=_DATA,
        drawstyle="steps-post" if step else "default",
        label=f"{names[chosen[0]]} minus {name}",
    )
    ax.set(
        xlabel=_with_units("value", fit.layout.cell_units(cell)),
        ylabel="difference of distribution functions",
    )
    ax.legend()


def _bandwidth(test: HypothesisResult, ax: Axes, cell: int, _: Any) -> None:
    estimate = test.covariance.estimate
    ax.semilogx(*estimate.profile[cell], "o-", color=_DATA, markersize=4, label="cosine estimate")
    used = max(estimate.bandwidth[cell], 1)
    ax.axvline(used, color=_MARK, linestyle="--", label=f"bandwidth used: {used:,.0f}")
    ax.set(xlabel="bandwidth (steps)", ylabel="long-run variance / variance")
    ax.set_ylim(0, 1.35 * ax.dataLim.ymax)
    ax.legend()


def _map(test: HypothesisResult, ax: Axes, numbers: Any) -> None:
    if numbers.ndim not in (1, 2):
        raise ValueError(
            f"A map needs one or two dimensions of cells, but there are {numbers.dims}. "
            "Choose along the others with cell={...}."
        )
    tests, status = test.n_tests[numbers.values], test.covariance.estimate.status[numbers.values]
    share = numbers.copy(
        data=test.rejected.sum(axis=1)[numbers.values] / np.where(tests, tests, np.nan)
    )
    single = tests.max() == 1
    label = "rejected" if single else "share of tests rejected"
    if numbers.ndim == 1:
        ax.plot(share[share.dims[0]].values, share.values, "o", color=_DATA, markersize=4)
        ax.set(xlabel=str(share.dims[0]), ylabel=label, ylim=(-0.05, 1.05))
        return
    rows, columns = sorted(share.dims, key=lambda dim: str(dim).lower().startswith(("lon", "x")))
    flagged = numbers.copy(data=(status != STATUSES.index("ok")) & (tests > 0)).transpose(
        rows, columns
    )
    x, y = share[columns].values, share[rows].values
    if str(columns).lower().startswith("lon") and x.dtype.kind in "iuf":
        x = np.unwrap(x, period=360)
    colours = LinearSegmentedColormap.from_list("", ["#fff7ec", "#ef8a3c"], 2 if single else 256)
    mesh = ax.pcolormesh(
        x,
        y,
        share.transpose(rows, columns).values,
        cmap=colours.with_extremes(bad="0.8"),
        vmin=0,
        vmax=1,
        shading="nearest",
    )
    bar = ax.figure.colorbar(mesh, ax=ax, label="" if single else label)
    if single:
        bar.set_ticks([0.25, 0.75], labels=["not rejected", "rejected"], rotation=90, va="center")
    if flagged.any():
        down, across = np.nonzero(flagged.values)
        ax.scatter(
            x[across],
            y[down],
            s=min(20, 8000 / share.size),
            marker="x",
            color="black",
            linewidth=0.5,
        )
        handle = Line2D([], [], marker="x", color="black", linestyle="", label="flagged")
        ax.legend(
            handles=[handle],
            loc="lower right",
            bbox_to_anchor=(1, 1),
            frameon=False,
            borderaxespad=0,
        )
    ax.set(
        xlabel=_with_units(str(columns), share[columns].attrs.get("units", "")),
        ylabel=_with_units(str(rows), share[rows].attrs.get("units", "")),
    )


_OF_ONE_CELL: dict[str, Callable[[HypothesisResult, Axes, int, Any], None]] = {
    "pairs": _pairs,
    "null": _null,
    "difference": _difference,
    "bandwidth": _bandwidth,
}
KINDS = ("auto", "map", *_OF_ONE_CELL)


def check_format(name: str) -> None:
    """Refuse a file format that matplotlib cannot write."""
    check_choice(
        "The figure's format", name.lower(), list(FigureCanvasBase.get_supported_filetypes())
    )


def plot(
    test: HypothesisResult, kind: str, ax: Axes | None, cell: Mapping[str, Any] | None, samples: Any
) -> Axes:
    """See `PairwiseW1Test.plot`."""
    check_choice("kind", kind, KINDS)
    layout = test.fit.layout
    numbers = layout.label(np.arange(layout.n_cells))
    for dim, label in (cell or {}).items():
        try:
            near = dim in numbers.coords and numbers[dim].dtype.kind == "f" and np.isscalar(label)
            numbers = numbers.sel({dim: label}, method="nearest" if near else None)
        except (KeyError, IndexError, ValueError) as error:
            raise ValueError(
                f"There is no cell {dim}={label!r}; the cells have {layout.sizes}."
            ) from error
    numbers = numbers.squeeze()
    least = np.fmin.reduce(test.pvalues, axis=1)[numbers.values.ravel()]
    if np.isnan(least).all():
        raise ValueError("No test was possible in these cells, so there is nothing to draw.")
    worst = int(numbers.values.flat[np.nanargmin(least)])
    gridded = [dim for dim in numbers.dims if dim != "observable"]
    if kind == "auto":
        kind = "map" if len(gridded) == 2 else "pairs"
    ax = ax or plt.subplots(layout="constrained")[1]
    if kind != "map":
        _OF_ONE_CELL[kind](test, ax, worst, samples)
        status = STATUSES[test.covariance.estimate.status[worst]]
        ax.set_title(layout.describe(worst) + f" [{status}]" * (status != "ok"), loc="left")
        return ax
    if gridded and "observable" in numbers.dims:
        numbers = numbers.isel(observable=int(np.argwhere(numbers.values == worst)[0, 0]))
    _map(test, ax, numbers)
    if "observable" in numbers.coords and numbers["observable"].ndim == 0:
        ax.set_title(str(numbers["observable"].item()), loc="left")
    return ax
