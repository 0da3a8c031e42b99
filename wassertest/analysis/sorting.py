"""The first passes over the data: the burn-in, the sort, and the distances."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np

from ..engine.cells import Cells, Corner, Measure, SortedCells, Sorter, Tiles
from ..inputs.values import as_float, is_default_fill
from ..numerics.batches import ratio, take
from ..numerics.diagnostics import burn_in, copies
from ..numerics.distances import circle, sketch
from ..numerics.distances.line import pair_distances
from ..numerics.distances.reference import Reference, reference_distances, table_atoms
from ..numerics.inference import woodruff
from .comparisons import pair_numbers
from .findings import Trajectories
from .plan import Plan


class View(NamedTuple):
    """How the stored values of some cells become the ones that are tested."""

    burn_in: np.ndarray  # by cell
    cut: np.ndarray  # by cell: where the circle is opened
    period: float = 0.0
    mask_fill: bool = False
    turns: np.ndarray | None = None  # (cell, trajectory): taken from the angles

    def take(self, index: np.ndarray) -> "View":
        """Return the view of the cells at `index`."""
        by_cell = {name: take(getattr(self, name), index) for name in ("burn_in", "cut", "turns")}
        return self._replace(**by_cell)

    def load(self, tile: np.ndarray, corner: Corner) -> np.ndarray:
        """Return contiguous floats. Steps within the burn-in become NaN."""
        values, (first, offset) = np.ascontiguousarray(as_float(tile)), corner
        if self.mask_fill:
            values = np.where(is_default_fill(values), np.nan, values)
        if self.turns is not None:
            values = values - self.turns[:, first : first + values.shape[1], None]
        if self.period:
            with np.errstate(invalid="ignore"):
                unrolled = circle.unroll(values, self.cut[:, None, None], self.period)
            values = np.where(np.isinf(values), values, unrolled)
        if (self.burn_in > offset).any():
            early = np.arange(values.shape[2]) < self.burn_in[:, None, None] - offset
            values = np.where(early, np.nan, values)
        return values

    def map(
        self, cells: Cells, function: Callable[..., Any], *arguments: Any, whole: bool = False
    ) -> Tiles:
        """Return `function(values, corner, *arguments)` of each tile."""
        return cells.map(partial(_on_view, self, function, arguments), whole)


def _on_view(
    view: View, function: Any, arguments: tuple[Any, ...], tile: np.ndarray, corner: Corner
) -> Any:
    return function(view.load(tile, corner), corner, *arguments)


class OrderStatistics(NamedTuple):
    """Of the sorted values, by cell, trajectory and stretch of time."""

    counts: np.ndarray
    starts: np.ndarray  # the first step that is present
    stops: np.ndarray  # one past the last
    neighbours: np.ndarray  # steps that are present, and follow one that is
    had_fill: np.ndarray
    means: np.ndarray  # (bin,): the sketch
    quantiles: np.ndarray  # (bin + 1,): at the edges of its bins
    fingerprints: np.ndarray

    def average(self, values: np.ndarray) -> np.ndarray:
        """Return each trajectory's mean of `values`, over its stretches; 0 with no data."""
        total = np.where(self.counts > 0, values * self.counts, 0.0).sum(axis=2)
        return ratio(total, self.counts.sum(axis=2))

    def medians(self) -> np.ndarray:
        """Return a value near each trajectory's median."""
        return self.average(sketch.near_quantile(self.means, self.counts, 0.5))

    def dispersions(self) -> np.ndarray:
        """Return each trajectory's `sketch.dispersion`."""
        return self.average(sketch.dispersion(self.means, self.counts))

    def extremes(self) -> np.ndarray:
        """Return (cell, trajectory, 2): the least and the greatest value."""
        ends = np.fmin.reduce(self.quantiles[..., 0], 2), np.fmax.reduce(self.quantiles[..., -1], 2)
        return np.stack(ends, axis=2)

    def sketches(self) -> np.ndarray:
        """Return each trajectory's sketch, over all its stretches."""
        n_cells, m, n_stretches = self.counts.shape
        if n_stretches == 1:
            return self.means[:, :, 0]
        means = self.means.reshape(n_cells * m, n_stretches, -1)
        bins = sketch.sort_bins(means, self.counts.reshape(-1, n_stretches))
        return bins.pool(means.shape[2]).reshape(n_cells, m, -1)

    def pieces(self) -> "OrderStatistics":
        """Return them with one axis for the trajectories and stretches."""
        return OrderStatistics(*(x.reshape(len(x), -1, *x.shape[3:]) for x in self))


@dataclass(frozen=True)
class MeasuredCells:
    """Some cells, and what sorting them showed."""

    plan: Plan
    cells: Cells
    numbers: np.ndarray  # of the cells, in the whole ensemble
    view: View
    order_statistics: OrderStatistics
    trajectories: Trajectories  # all, and the distances of all tests, usable or not
    distance: np.ndarray
    ladders: np.ndarray  # (cell, sample, quantile, rung): about the median, and the chosen ones

    def take(self, index: np.ndarray) -> Self:
        """Return the cells at the increasing positions `index`."""
        if index.size == self.numbers.size:
            return self
        by_cell = "numbers", "order_statistics", "trajectories", "distance", "ladders"
        taken = {name: take(getattr(self, name), index) for name in by_cell}
        return replace(self, cells=self.cells.take(index), view=self.view.take(index), **taken)


def choose_view(plan: Plan, cells: Cells, period: float) -> View:
    """Choose the burn-in, and where to cut the circle: opposite the mean direction."""
    n_cells, _, length = cells.shape
    view = View(np.zeros(n_cells, np.int64), np.zeros(n_cells))
    if not (plan.auto_burn_in or period):
        return view
    view, edges = view._replace(mask_fill=True), burn_in.survey_edges(length)
    tiles = view.map(cells, burn_in.block_moments, edges, period)
    for cell, moments in enumerate(np.concatenate([sum(row) for row in tiles], axis=2)):
        if plan.auto_burn_in:
            view.burn_in[cell] = burn_in.choose_burn_in(moments, edges)
        kept = edges[:-1] >= view.burn_in[cell]
        _, cosines, sines = moments[..., kept].sum(axis=(1, 2))
        view.cut[cell] = period * (np.arctan2(sines, cosines) / (2 * np.pi) - 0.5)
    return view._replace(period=period)


def _extent(rows: np.ndarray, gappy: np.ndarray) -> np.ndarray:
    """Return the counts, starts, stops and neighbours of `OrderStatistics`."""
    length = rows.shape[1]
    out = np.tile([[length], [0], [length], [length - 1]], len(rows))
    if gappy.any():
        present = ~np.isnan(rows[gappy])
        ends = present.argmax(axis=1), length - present[:, ::-1].argmax(axis=1)
        out[:, gappy] = present.sum(axis=1), *ends, (present[:, 1:] & present[:, :-1]).sum(axis=1)
    return out


def _sort_tile(
    view: View, longest: int, fingerprints: bool, tile: np.ndarray, corner: Corner
) -> tuple[np.ndarray, np.ndarray, OrderStatistics]:
    """Return the sorted rows, NaN last, their counts and their order_statistics.

    `longest` is the length of the whole trajectories.
    """
    rows = view.load(tile, corner).reshape(-1, tile.shape[2])
    ordered = np.sort(rows)
    counts, starts, stops, neighbours = _extent(rows, np.isnan(ordered[:, -1]))
    means, quantiles = sketch.sketch_sorted(ordered, counts, longest)
    if not view.mask_fill and is_default_fill(quantiles[:, -1]).any():  # sorting shows it for free
        return _sort_tile(view._replace(mask_fill=True), longest, fingerprints, tile, corner)
    hashes = copies.fingerprint(rows) if fingerprints else np.zeros((len(rows), 1), np.uint64)
    extent = counts, starts + corner[1], stops + corner[1], neighbours
    fields = *extent, np.full(len(rows), view.mask_fill), means, quantiles, hashes
    summary = OrderStatistics(*(x.reshape(*tile.shape[:2], 1, *x.shape[1:]) for x in fields))
    return ordered.reshape(tile.shape), summary.counts[..., 0], summary


def _summary_of(sorter: Sorter, tile: np.ndarray, corner: Corner) -> OrderStatistics:
    return sorter(tile, corner)[2]


def _join(tiles: Tiles) -> OrderStatistics:
    def along(parts: list[OrderStatistics], axis: int) -> OrderStatistics:
        fields = (np.concatenate(field, axis) for field in zip(*parts, strict=True))
        return parts[0] if len(parts) == 1 else OrderStatistics(*fields)

    return along([along(row, 2) for row in tiles], 1)


def sort(plan: Plan, cells: Cells, view: View) -> tuple[SortedCells | None, OrderStatistics]:
    """Sort each trajectory. The sorted values are kept only if distances are wanted."""
    _, m, length = cells.shape
    fingerprints = plan.covariance is not None and m > 1 and length > copies.CHANGES
    sorter = partial(_sort_tile, view, length, fingerprints)
    if plan.compare not in ("pairs", "reference"):
        return None, _join(cells.map(partial(_summary_of, sorter)))
    ordered = cells.sort(sorter, plan.groups, not view.period)
    return ordered, _join(ordered.summaries)


def _cell_by_cell(
    measures: list[Measure], ordered: np.ndarray, counts: np.ndarray, part: int, n_parts: int
) -> np.ndarray:
    cells = zip(measures, ordered, counts, strict=True)
    return np.array([measure(rows, sizes, part, n_parts) for measure, rows, sizes in cells])


def _to_reference(reference: Reference, period: float, cut: float) -> Measure:
    if period:
        return partial(circle.circle_to_atoms, *table_atoms(reference.table), cut, period)
    return partial(reference_distances, reference.table)


def _distance_measure(plan: Plan, numbers: np.ndarray, view: View) -> Measure:
    """Return the measure that gives the W1 of each test, in the cells with these `numbers`."""
    if plan.compare == "reference":
        cells = zip(plan.references_of(numbers), view.cut, strict=True)
        return partial(_cell_by_cell, [_to_reference(r, view.period, cut) for r, cut in cells])
    if view.period:
        return partial(_cell_by_cell, [partial(circle.circle_pairs, view.period)] * numbers.size)
    return pair_distances


def _with_quantiles(w1: Measure, levels: np.ndarray, *sorted_part: Any) -> np.ndarray:
    distances = w1(*sorted_part)
    if not levels.size:
        return distances
    return np.hstack([distances, woodruff.quantiles_in_range(levels, *sorted_part)])


def measure_sorted(
    plan: Plan, ordered: SortedCells, counts: np.ndarray, numbers: np.ndarray, view: View
) -> tuple[np.ndarray, np.ndarray]:
    """Return the distances and the ladders of `MeasuredCells`. The `counts` are the samples'."""
    levels = woodruff.ladders(plan.quantiles and (0.5, *plan.quantiles))
    measure = partial(_with_quantiles, _distance_measure(plan, numbers, view), levels.ravel())
    both = ordered.measure(measure, counts)
    distances, ladders = np.split(both, [both.shape[1] - counts.shape[1] * levels.size], axis=1)
    if plan.against_last:
        last = counts.shape[1] - 1
        distances = distances[:, pair_numbers(last, np.arange(last), last + 1)]
    return distances, ladders.reshape(*counts.shape, *levels.shape)
