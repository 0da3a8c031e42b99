"""Maps over the cells: on regular, curvilinear and unstructured grids, and on cartopy's axes."""

import sys
import textwrap
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, ListedColormap, LogNorm, Normalize
from matplotlib.lines import Line2D
from matplotlib.ticker import FormatStrFormatter

from ...inputs.areas import find_coordinate, in_degrees
from ...inputs.units import units_of
from .. import naming
from ..account.sentences import rule
from ..aspects import AspectResult
from ..differences import DifferenceResult
from ..hypothesis import HypothesisResult
from ..quantiles import QuantileResult
from . import coastlines
from .style import DATA, LITERAL, MARK, NULL, View, legend, with_units

QUANTITIES = "shift", "spread_ratio", "shape_distance", "distance", "quantile_shift"
_NO_DATA = "0.8"
# For values under the colour bar, and over it.
_ARROWS = "neither", "min", "max", "both"
_SPACING = 5.5  # points, at the least, from one mark to the next
_LEGEND_LINE = 12  # points
_DOT, _STROKE = {"marker": "o", "color": "black"}, {"marker": (2, 2, -45), "color": "0.45"}
_ABOVE: Any = {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderaxespad": 0, "frameon": False}


class Colours(NamedTuple):
    """What is drawn in each cell."""

    values: np.ndarray
    label: str
    cmap: Any
    norm: Normalize
    significant: np.ndarray | None


class Places(NamedTuple):
    """Where the cells lie; all of one shape."""

    numbers: np.ndarray
    x: np.ndarray
    y: np.ndarray | None  # None along a line
    labels: tuple[str, str]
    on_earth: bool = False
    downwards: bool = False  # whether y is a pressure or a depth


def _label(x: xr.DataArray) -> str:
    units = units_of(x)
    return with_units(str(x.name), "degrees" if units.startswith("rad") else units)


def _places(numbers: xr.DataArray) -> Places:
    if numbers.ndim == 0:
        raise ValueError("These data have no grid to map. Choose another kind, such as 'pairs'.")
    if numbers.ndim > 2:
        raise ValueError(
            f"A map needs one or two dimensions of cells, but there are {numbers.dims}. "
            "Choose along the others with cell={...}."
        )
    lat, lon = (find_coordinate(numbers.coords, axis) for axis in ("latitude", "longitude"))
    covered = set() if None in (lat, lon) else {*numbers[lat].dims, *numbers[lon].dims}
    on_earth = covered == set(numbers.dims)
    if on_earth:
        y, x = in_degrees(numbers[lat]), in_degrees(numbers[lon])
    elif numbers.ndim == 2:
        order = sorted(numbers.dims, key=lambda dim: str(dim).lower().startswith(("lon", "x")))
        y, x = numbers[order[0]], numbers[order[1]]
    elif all(name in numbers.coords and numbers[name].dims == numbers.dims for name in "xy"):
        y, x = numbers["y"], numbers["x"]
    else:
        along = numbers[numbers.dims[0]]
        return Places(numbers.values, along.values, None, (_label(along), ""))
    dims = list(dict.fromkeys([*y.dims, *x.dims]))
    xs, ys = (v.variable.set_dims(numbers.sizes).transpose(*dims).values for v in (x, y))
    if on_earth and x.ndim == 1 and numbers.ndim == 2:  # from the widest gap, if there is one
        if (np.diff(x.values) < 0).mean() > 0.5:  # listed westwards
            return _places(numbers.isel({x.dims[0]: slice(None, None, -1)}))
        gaps = np.diff(x.values, append=x.values[0] + 360)
        if gaps.min() > 0 and gaps[:-1].max(initial=0) == gaps.max() > 1.5 * np.median(gaps):
            return _places(numbers.roll({x.dims[0]: -1 - gaps.argmax()}, roll_coords=True))
        if xs[0, 0] > xs[0, -1] + 180:
            xs = xs - 360
    if on_earth and numbers.ndim == 2 and np.isfinite(xs).all():  # across the date line
        xs = np.unwrap(np.unwrap(xs, period=360, axis=1), period=360, axis=0)
    labels = ("longitude (°E)", "latitude (°N)") if on_earth else (_label(x), _label(y))
    downwards = y.attrs.get("positive") == "down" or y.attrs.get("units") in ("Pa", "hPa")
    return Places(numbers.transpose(*dims).values, xs, ys, labels, on_earth, downwards)


def _reach(values: np.ndarray) -> float:
    """Return the size at which the colours end."""
    sizes = np.abs(values[np.isfinite(values)])
    return float(np.quantile(sizes, 0.99) or sizes.max()) if sizes.any() else 1.0


def _differences(test: HypothesisResult, cells: np.ndarray, view: View) -> Colours:
    fit, chosen, quantity, alpha = test.fit, view.samples, view.quantity, test.fit.params["alpha"]
    which, turned = test.number_of(chosen), chosen != sorted(chosen)
    (first, second), units = naming.sides(fit, chosen), fit.layout.cell_units(cells[0])
    if "units" in fit.layout.cells.coords:
        mixed = (fit.layout.spread(fit.layout.cells["units"])[cells] != units).any()
        units = "each in its own unit" if mixed else units
    values, significant, what = test.distances[cells, which], test.rejected[cells, which], "mean"
    if quantity == "quantile_shift":
        levels = fit.plan.quantiles
        if (quantile := view.quantile or max(levels, default=None)) not in levels:
            raise ValueError(f"The fit has the quantiles {levels}; choose one, or give quantiles=.")
        shifts = QuantileResult(fit).shifts(cells, [which])
        values, *_, pvalues = (x[:, 0, levels.index(quantile)] for x in shifts)
        what, significant = f"quantile {quantile:g}", pvalues <= alpha
    elif quantity != "distance":
        values = getattr(DifferenceResult(fit).checked(), str(quantity))(cells, [which])[:, 0]
    if quantity == "spread_ratio":
        values = values.clip(1e-9, 1e9) ** (-1 if turned else 1)
        significant = test.corrected(AspectResult(fit).pvalues("spread"))[cells, which] <= alpha
        norm = LogNorm(*np.exp(_reach(np.log(values)) * np.array([-1, 1])))
        return Colours(values, f"spread of {first} over {second}", "PuOr_r", norm, significant)
    if str(quantity).endswith("shift"):
        label, reach = with_units(f"{what} of {first} minus {second}", units), _reach(values)
        values = -values if turned else values
        return Colours(values, label, "RdBu_r", Normalize(-reach, reach), significant)
    what = "W1" if quantity == "distance" else "W1 of the shapes"
    label = with_units(f"{what}, {first} to {second}", units)
    return Colours(values, label, "Oranges", Normalize(0, _reach(values)), significant)


def _rejections(test: HypothesisResult, cells: np.ndarray) -> Colours:
    tests = test.n_tests[cells]
    shares = test.n_rejected[cells] / np.where(tests, tests, np.nan)
    cmap = LinearSegmentedColormap.from_list("", ["#fff7ec", "#ef8a3c"])
    return Colours(shares, "share of tests rejected", cmap, Normalize(0, 1), None)


def _along_a_line(ax: Axes, places: Places, colours: Colours, meaning: str) -> None:
    x = places.x if places.x.dtype.kind in "iufM" else np.arange(places.x.size)
    if x is not places.x and x.size <= 40:
        ax.set_xticks(x, list(map(str, places.x)), rotation=90 if x.size > 6 else 0)
    ax.plot(x, colours.values, "o", color=DATA, markersize=4, markerfacecolor="none")
    if colours.significant is not None:
        chosen = colours.significant
        ax.axhline(1 if isinstance(colours.norm, LogNorm) else 0, color=NULL, linewidth=0.8)
        ax.plot(x[chosen], colours.values[chosen], "o", color=MARK, markersize=5, label=meaning)
        legend(ax, fontsize="small")
    ax.set(xlabel=places.labels[0], ylabel=textwrap.fill(colours.label, 44))


def _numeric(ax: Axes, axis: str, values: np.ndarray) -> np.ndarray:
    """Return positions for labels that are no numbers."""
    if values.dtype.kind in "iuf":
        return values
    labels = values[0] if axis == "x" else values[:, 0]
    places = np.indices(values.shape)[int(axis == "x")]
    step = labels.size // 30 + 1
    getattr(ax, f"set_{axis}ticks")(range(0, labels.size, step), list(map(str, labels[::step])))
    return places


def meaning_of_a_dot(test: HypothesisResult, quantity: str | None = None) -> str:
    """Return the level and the correction at which a marked test rejects."""
    params, noun = test.fit.params, naming.cell_noun(test.fit.layout)
    if quantity == "quantile_shift":
        return f"the quantile differs at level {params['alpha']:g}; not corrected"
    sizes = int(np.count_nonzero(test.n_tests)), int(test.n_tests.sum())
    how = rule(params["correction"], params["family"] == "all", *sizes, noun)
    differs = f"{'the spread ' * (quantity == 'spread_ratio')}differs at level {params['alpha']:g}"
    return textwrap.fill(differs + (f"; {how}" if how else ""), 56)


def _size_in_points(ax: Axes, x: np.ndarray, y: np.ndarray, aspect: float | None) -> np.ndarray:
    """Return about the width and the height that the map will have."""
    room = np.array(ax.bbox.size) * 72 / ax.figure.dpi
    if aspect is None:
        return room
    extent = np.array([np.nanmax(x) - np.nanmin(x), aspect * (np.nanmax(y) - np.nanmin(y))])
    return extent.clip(1e-9) * (room / extent.clip(1e-9)).min()


def _marked(x: np.ndarray, y: np.ndarray, chosen: np.ndarray, size: np.ndarray) -> np.ndarray:
    """Return (2, mark): the `chosen` cells; or if cells are too small, points of an even lattice.

    A point is marked if most cells near it are chosen; if there is no such point, if any is.
    """
    counts = np.maximum(size // _SPACING, 1).astype(int)
    fits = (np.array(x.shape[::-1]) <= counts).all() if x.ndim == 2 else x.size <= counts.prod() / 4
    known = np.isfinite(x + y).ravel()
    points, chosen = np.stack([x.ravel(), y.ravel()])[:, known], chosen[known]
    if fits:
        return points[:, chosen]
    counts = np.minimum(counts, x.shape[::-1]) if x.ndim == 2 else counts
    total, *edges = np.histogram2d(points[0], points[1], counts.tolist())
    hits = np.histogram2d(points[0, chosen], points[1, chosen], edges)[0]
    most = (hits > 0) & (hits >= total / 2)
    centres = np.meshgrid(*((ends[1:] + ends[:-1]) / 2 for ends in edges), indexing="ij")
    return np.array(centres)[:, most if most.any() else hits > 0]


def _mark(ax: Axes, points: np.ndarray, meaning: str | None, area: float, **options: Any) -> Line2D:
    """Draw dots with this `meaning`, or else strokes, for cells of this `area`; return a key."""
    if meaning:
        options |= {"edgecolors": "white", "linewidths": 0.3, "s": np.clip(0.06 * area, 5, 18)}
    else:
        options |= {"linewidths": 0.4, "s": np.clip(0.9 * area, 25, 270)}
    style: Any = _DOT if meaning else _STROKE
    ax.scatter(points[0], points[1], zorder=2, **style, **options)
    label = meaning or "left out of the verdict: p-value not trusted"
    return Line2D([], [], markersize=3 if meaning else 8, linestyle="", label=label, **style)


def _colour_bar(ax: Axes, drawn: Any, colours: Colours, wide: bool) -> None:
    """Add it, below a `wide` map, with an arrow at each end that clips."""
    low, high = colours.values < colours.norm.vmin, colours.values > colours.norm.vmax
    extend = _ARROWS[int(low.any() + 2 * high.any())]
    place: Any = {"location": "bottom", "shrink": 0.8, "aspect": 30, "pad": 0.04} if wide else {}
    if wide and ax.figure.get_layout_engine() is None:
        place["pad"] = 0.18  # for the axis and its label
    bar = ax.figure.colorbar(drawn, ax=ax, extend=extend, **place)
    label = textwrap.fill(colours.label, 52 if wide else 36, break_on_hyphens=False)
    bar.set_label(label, **LITERAL)
    if isinstance(colours.norm, LogNorm):
        bar.set_ticks(np.geomspace(colours.norm.vmin, colours.norm.vmax, 5).tolist())  # type: ignore[arg-type]
        bar.formatter = FormatStrFormatter("%.3g")
        bar.minorticks_off()


def _fill(
    ax: Axes, x: np.ndarray, y: np.ndarray, values: np.ndarray, area: float, **options: Any
) -> Any:
    """Colour the cells: as a mesh if they form one, else as dots."""
    if x.ndim == 2 and np.isfinite(x + y).all():
        return ax.pcolormesh(x, y, values.reshape(x.shape), shading="nearest", **options)
    return ax.scatter(x.ravel(), y.ravel(), min(1.6 * area, 150), values, linewidths=0, **options)


def draw_map(test: HypothesisResult, ax: Axes, view: View) -> float | None:
    """Draw the `view`, or the rejections if it has no quantity.

    Return the room that the legend takes above the map, in points.
    """
    places, meaning = _places(view.numbers), meaning_of_a_dot(test, view.quantity)
    cells = places.numbers.ravel()
    colours = _differences(test, cells, view) if view.quantity else _rejections(test, cells)
    colours = colours if view.dots else colours._replace(significant=None)
    if places.y is None:
        _along_a_line(ax, places, colours, meaning)
        return None
    x, y = _numeric(ax, "x", places.x), _numeric(ax, "y", places.y)
    options: dict[str, Any] = {"rasterized": cells.size > 5000}
    crs, aspect = None, None
    if places.on_earth:  # true in the middle; a global map has square degrees
        aspect = 1 / np.cos(np.radians(np.clip((np.nanmin(y) + np.nanmax(y)) / 2, -70, 70)))
    if hasattr(ax, "coastlines") and "cartopy" in sys.modules:
        crs = options["transform"] = sys.modules["cartopy.crs"].PlateCarree()
    elif aspect:
        ax.set_aspect(aspect)
    size = _size_in_points(ax, x, y, aspect)
    area = size.prod() / cells.size
    drawn = _fill(ax, x, y, colours.values, area, cmap=colours.cmap, norm=colours.norm, **options)
    if (blank := np.isnan(colours.values)).any():  # cartopy keeps the colour of NaN for its seams
        grey = ListedColormap([_NO_DATA])
        _fill(ax, x, y, np.where(blank, 0.0, np.nan), area, cmap=grey, **options)
    _colour_bar(ax, drawn, colours, bool(aspect) and size[0] > 1.5 * size[1])
    flagged = test.estimate.distrusted[cells] & (test.n_tests[cells] > 0)
    keys = [
        _mark(ax, _marked(x, y, where, size), its_meaning, area, **options)
        for where, its_meaning in ((flagged, None), (colours.significant, meaning))
        if where is not None and where.any()
    ]
    if keys:
        legend(ax, keys, fontsize=8, handletextpad=0, labelspacing=0.2, **_ABOVE)
    if places.on_earth:
        coastlines.draw(ax, crs)
    ax.set(xlabel=places.labels[0], ylabel=places.labels[1])
    if places.downwards:
        ax.yaxis.set_inverted(True)
    return 6 + _LEGEND_LINE * sum(len(str(key.get_label()).splitlines()) for key in keys)
