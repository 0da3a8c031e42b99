"""The analysis of one cell: the same steps whether it is one tile or many."""

from functools import partial
from typing import Any

import numpy as np

from ..numerics import burn_in, circle, cosine, diagnostics, lag_window, null_law, sketch
from ..numerics.blocks import Blocks, block_edges, count_blocks
from ..numerics.calibration import Laws, Memory, exact_laws
from ..numerics.diagnostics import LEAST_STEPS, STATUSES
from ..numerics.distance import slab_distances
from ..numerics.grid import Grid, automatic_grid, explicit_grid
from ..numerics.reference import reference_distances, table_atoms
from .cells import Cell, Measure
from .plan import CovariancePlan, Plan, Reference
from .tiles import Runs, View, sort_tile
from .values import suspected_fill


class CellError(ValueError):
    """Bad data: (what was found, what to do, cell, trajectory or None), to be labelled."""


def _on_view(
    view: View, function: Any, arguments: tuple[Any, ...], tile: np.ndarray, offset: int
) -> Any:
    return function(view.load(tile, offset), offset, *arguments)


def _lag_windows(values: np.ndarray, _: int, *arguments: Any) -> tuple[Any, float]:
    """Return the sum of the rows' estimates, and of the inverses of their dof."""
    usable = (row for row in values if np.count_nonzero(row == row) >= LEAST_STEPS)
    total, inverse_dof = 0.0, 0.0
    for row in usable:
        estimate, dof = lag_window.lag_window_covariance(row, *arguments)
        total, inverse_dof = total + estimate, inverse_dof + 1 / dof
    return total, inverse_dof


class Analysis:
    """Computes the records of cell number `index` into `out`."""

    def __init__(self, cell: Cell, plan: Plan, index: int) -> None:
        self.cell, self.plan, self.index = cell, plan, index
        self.view = View(period=0.0 if plan.periods is None else float(plan.periods[index]))
        self.out: dict[str, Any] = {}

    @property
    def reference(self) -> Reference:
        """The distribution that this cell is tested against."""
        assert self.plan.reference_of is not None
        return self.plan.references[self.plan.reference_of[self.index]]

    def run(self) -> dict[str, Any]:
        """Return the records. What cannot be computed is left out."""
        plan = self.plan
        if plan.auto_burn_in or self.view.period:
            self._survey()
        measure = self._measure()
        sorter = partial(sort_tile, self.view, bool(plan.calibration))
        runs, distances = self.cell.sort(sorter, plan.groups, measure)
        counts = runs.counts.sum(axis=1)
        self._check(runs, counts)
        self.view = self.view._replace(mask_fill=bool(runs.had_fill.any()))
        least, greatest = (
            np.fmin.reduce(runs.marks[..., 0], 1),
            np.fmax.reduce(runs.marks[..., -1], 1),
        )
        self.out |= {"counts": counts, "constant": least == greatest, "burn_in": self.view.burn_in}
        if measure is not None and counts.any():
            self.out["distance"] = distances()
        if plan.compare == "sketches":
            self.out["sketches"] = (
                runs.means[:, 0]
                if runs.means.shape[1] == 1
                else [sketch.pool(*one) for one in zip(runs.means, runs.counts, strict=True)]
            )
        if plan.covariance:
            self._calibrate(plan.covariance, runs, counts >= LEAST_STEPS)
        return self.out

    def _map(
        self, view: View, function: Any, *arguments: Any, whole: bool = False
    ) -> list[list[Any]]:
        return self.cell.map(partial(_on_view, view, function, arguments), whole)

    def _survey(self) -> None:
        """Choose the burn-in, and where to cut the circle: opposite the mean direction."""
        edges, period = burn_in.survey_edges(self.cell.shape[1]), self.view.period
        tiles = self._map(View(mask_fill=True), burn_in.survey, edges, period)
        moments = np.concatenate([sum(row) for row in tiles], axis=1)
        steps = burn_in.choose_burn_in(moments, edges) if self.plan.auto_burn_in else 0
        _, cosines, sines = moments[..., edges[:-1] >= steps].sum(axis=(1, 2))
        cut = period * (np.arctan2(sines, cosines) / (2 * np.pi) - 0.5)
        self.view = View(steps, period, float(cut), mask_fill=True)

    def _measure(self) -> Measure | None:
        period, cut = self.view.period, self.view.cut
        if self.plan.compare == "pairs":
            return Measure(
                partial(circle.circle_pairs, period) if period else slab_distances, not period
            )
        if self.plan.compare != "reference":
            return None
        table = self.reference.table
        if period:
            return Measure(partial(circle.circle_to_atoms, *table_atoms(table), cut, period), False)
        return Measure(partial(reference_distances, table), True)

    def _check(self, runs: Runs, counts: np.ndarray) -> None:
        def refuse(where: np.ndarray, found: str, remedy: str) -> None:
            if where.any():
                raise CellError(found, remedy, self.index, int(where.argmax()))

        refuse(
            np.isinf(runs.marks).any(axis=(1, 2)),
            "There are infinite values",
            "Mask them with X.where(np.isfinite(X)), or find where the run blew up.",
        )
        if runs.counts.any() and (fill := suspected_fill(runs.marks[runs.counts > 0])) is not None:
            refuse(
                (runs.marks == fill).any(axis=(1, 2)),
                f"The value {fill:g} lies far outside the rest, like an undeclared fill value,",
                f"Declare it with the attribute missing_value={fill:g}, or mask it with where().",
            )
        if self.plan.lengths is not None:
            refuse(
                counts < self.plan.lengths - self.view.burn_in,
                "There are missing values (NaN, or a fill value)",
                "Fill them, or pass nan_policy='omit' to leave them out.",
            )
        neighbours = runs.neighbours.sum(axis=1)
        if self.plan.covariance and (2 * neighbours > counts).any():
            refuse(
                (neighbours == 0) & (counts >= 4 * LEAST_STEPS),
                "The sampling steps differ: every value stands alone between missing ones",
                "Thin or resample all trajectories to one step.",
            )

    def _grid(self, settings: CovariancePlan, runs: Runs, rows: np.ndarray) -> Grid:
        if settings.oracle:
            return Grid(settings.oracle.nodes, settings.oracle.weights)
        if settings.nodes is None:
            return automatic_grid(
                runs.means[rows], runs.marks[rows], runs.counts[rows], settings.n_nodes
            )
        nodes = settings.nodes[self.index % len(settings.nodes)]
        if np.isnan(nodes).all():
            raise CellError(
                "grid has no nodes", "Give nodes for every cell with data.", self.index, None
            )
        return explicit_grid(nodes[~np.isnan(nodes)], runs.marks[rows])

    def _calibrate(self, settings: CovariancePlan, runs: Runs, usable: np.ndarray) -> None:
        plan = self.plan
        groups = plan.groups or list(np.arange(usable.size)[:, None])
        tested = np.array([usable[members].any() for members in groups])
        if tested.sum() < (2 if plan.compare == "pairs" else 1):
            return
        rows = usable[:, None] & (runs.counts > 0)
        grid = self._grid(settings, runs, rows)
        start, stop = int(runs.starts[rows].min()), int(runs.stops[rows].max())
        edges = block_edges(start, stop, int(usable.sum()))
        centre = float(np.median(runs.means[rows, sketch.BINS // 2]))
        tiles = self._map(self.view, count_blocks, edges, grid.nodes, centre)
        summed = [
            row[0] if len(row) == 1 else [sum(part) for part in zip(*row, strict=True)]
            for row in tiles
        ]
        parts = (
            summed[0]
            if len(summed) == 1
            else [np.concatenate(part) for part in zip(*summed, strict=True)]
        )
        blocks = Blocks(*(part if usable.all() else part[usable] for part in parts))
        places = np.cumsum(usable) - 1
        samples = [
            places[members[usable[members]]] for members, t in zip(groups, tested, strict=True) if t
        ]
        dispersion = float(
            np.average(sketch.dispersion(runs.means[rows]), weights=runs.counts[rows])
        )
        memory = Memory(blocks, grid, dispersion or 1.0, samples, settings.shared_forcing)

        covariance, bandwidth, dof = self._covariance(settings, memory, grid, stop - start)
        repaired = covariance if settings.kernel == "cosine" else null_law.repair(covariance)
        cdf = settings.oracle.cdf if settings.oracle else memory.cdf
        variance = cdf * (1 - cdf) if settings.oracle else memory.variance
        independent, actual = (
            memory.weights @ np.sqrt(v.clip(0)) for v in (variance, np.diag(repaired))
        )
        spare = settings.n_nodes - grid.nodes.size

        def padded(array: np.ndarray) -> np.ndarray:
            return np.pad(array, (0, spare), constant_values=np.nan) if spare else array

        self.out |= {
            "grid": padded(grid.nodes),
            "cdf": padded(cdf),
            "weights": padded(memory.weights),
            "covariance": padded(covariance)[np.tri(settings.n_nodes, dtype=bool)],
            "bandwidth": bandwidth,
            "profile": memory.profile(stop - start),
            "effective_size": memory.counts.mean() * (independent / actual) ** 2
            if actual
            else np.nan,
        }
        constant = self.out["constant"][usable]
        if constant.any():
            status = "constant"
        elif diagnostics.has_copies(runs.prints[usable].min(axis=1)):
            status = "dependent"
        else:
            status = memory.fault() if actual else "short"
        self.out["status"] = STATUSES.index(
            "missing" if status == "ok" and not usable.all() else status
        )
        if not plan.calibration:
            return

        if settings.nodes is not None and memory.dispersion < dispersion / 3:
            found = "The grid misses most of the data, so the null law would be far too narrow"
            raise CellError(found, "Widen it, or use grid='auto'.", self.index, None)
        self.out["errors"] = np.full((tested.size, 3), np.nan)
        self.out["errors"][tested] = memory.errors(paired=plan.compare == "pairs")
        if actual or constant.all():
            self._laws(self._null_laws(settings, memory, repaired, dof), memory, dispersion)
        self._keep_distributions(runs, rows, memory, tested)

    def _covariance(
        self, settings: CovariancePlan, memory: Memory, grid: Grid, span: int
    ) -> tuple[np.ndarray, float, float]:
        """Return the covariance, its bandwidth in steps and its degrees of freedom."""
        if settings.oracle:
            return settings.oracle.covariance, settings.oracle.lags, np.inf
        bandwidth = settings.bandwidth
        if bandwidth is not None and bandwidth >= span:
            found = f"bandwidth={bandwidth} is not below the {span} steps of the data"
            raise CellError(found, "Lower it, or use bandwidth='auto'.", self.index, None)
        if settings.kernel == "cosine":
            dofs = memory.spectrum.dof
            n_cosines = memory.n_cosines if bandwidth is None else span // max(bandwidth, 1)
            n_cosines = min(n_cosines, dofs.size - 1)
            # Only cosines pay for the choice of the band: frequency 0 is always in it.
            cost = cosine.SELECTION_COST if bandwidth is None else 1.0
            dof = dofs[0] + cost * dofs[1 : n_cosines + 1].sum()
            return cosine.covariance(memory.spectrum, n_cosines), span // max(n_cosines, 1), dof
        if bandwidth is None:  # the window with as many degrees of freedom as the cosines
            dof = max(memory.n_cosines_for_one, 1) * lag_window.SQUARE_INTEGRALS[settings.kernel]
            bandwidth = int(min(span / dof, span / 4))
        arguments = grid.nodes, memory.cdf, settings.kernel, bandwidth
        totals, inverse_dofs = zip(
            *(row[0] for row in self._map(self.view, _lag_windows, *arguments, whole=True)),
            strict=True,
        )
        return (
            sum(totals) / memory.counts.size,
            bandwidth,
            memory.counts.size**2 / sum(inverse_dofs),
        )

    def _null_laws(
        self, settings: CovariancePlan, memory: Memory, covariance: np.ndarray, dof: float
    ) -> Laws:
        if settings.oracle:
            return exact_laws(settings.oracle.law)
        factor = null_law.factorise(covariance, memory.weights, self.view.period)
        if self.plan.calibration == "asymptotic":
            return exact_laws(null_law.gaussian_law(factor, self.plan.seed))
        return memory.laws(factor, dof, self.plan.seed, self.plan.compare == "pairs")

    def _laws(self, laws: Laws, memory: Memory, dispersion: float) -> None:
        if self.plan.compare == "pairs":
            law = null_law.mix(laws.pair, laws.dof)
            self.out |= {
                "law": law,
                "single_law": laws.single,
                "pair_law": laws.pair,
                "law_dof": laws.dof,
            }
            return
        expected = float(sketch.dispersion(self.reference.means, memory.counts.mean()))
        law = null_law.mix(laws.single, laws.dof)
        if law[0] == -np.inf:  # constant data show no memory: allow what independence would
            law = null_law.half_normal_law(expected)
        elif np.isfinite(laws.dof) and not self.view.period and expected > 0:
            # A sample that happens to be narrow is far from the reference and has a small
            # covariance at once. So the reference gives the scale, the data only the memory.
            law = law + np.log(max(expected / memory.dispersion, min(expected / dispersion, 1.0)))
        self.out["law"] = law

    def _keep_distributions(
        self, runs: Runs, rows: np.ndarray, memory: Memory, tested: np.ndarray
    ) -> None:
        """Keep what `predict`, the plots and the search for outliers need."""
        if self.plan.compare == "pairs":
            counts, pools = runs.counts * rows, self.plan.groups or [np.arange(len(rows))]
            self.out["pooled"] = [sketch.pool(runs.means[p], counts[p]) for p in pools]
        cdfs = np.full((tested.size, self.out["grid"].size), np.nan)
        cdfs[tested, : memory.cdf.size] = (
            [np.average(memory.cdfs[g], 0, memory.counts[g]) for g in memory.samples]
            if self.plan.groups
            else memory.cdfs
        )
        self.out["cdfs"] = cdfs
