"""The analysis of one cell: the same steps whether it is one tile or many."""

import contextlib
import threading
from functools import partial, reduce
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

# Calibration is mostly short NumPy calls, and threads that pass the GIL back and forth
# between those are slower than one thread. So they take turns at it, and run the passes
# over the data side by side.
TURN = threading.RLock()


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
        sorter = partial(
            sort_tile, self.view, plan.covariance is not None and self.cell.shape[0] > 1
        )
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
                f"Declare it with missing_value={fill:g}, as an attribute or in open_ensemble.",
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

    def _count(self, grid: Grid, runs: Runs, rows: np.ndarray) -> tuple[Blocks, int]:
        """Return the block counts of the usable trajectories, and the steps that they span."""
        usable = rows.any(axis=1)
        start, stop = int(runs.starts[rows].min()), int(runs.stops[rows].max())
        edges = block_edges(start, stop, int(usable.sum()))
        centre = float(runs.means[rows, sketch.BINS // 2].mean())
        tiles = self._map(self.view, count_blocks, edges, grid.nodes, centre)
        summed = [[reduce(np.add, part) for part in zip(*row, strict=True)] for row in tiles]
        parts = [np.concatenate(part) for part in zip(*summed, strict=True)]
        return Blocks(*(part if usable.all() else part[usable] for part in parts)), stop - start

    def _calibrate(self, settings: CovariancePlan, runs: Runs, usable: np.ndarray) -> None:
        groups = self.plan.groups or list(np.arange(usable.size)[:, None])
        places = np.cumsum(usable) - 1
        samples = [places[members[usable[members]]] for members in groups]
        tested = np.array([members.size > 0 for members in samples])
        if tested.sum() < (2 if self.plan.compare == "pairs" else 1):
            return
        rows = usable[:, None] & (runs.counts > 0)
        grid = self._grid(settings, runs, rows)
        blocks, span = self._count(grid, runs, rows)
        counts = runs.counts[rows]
        dispersion = float(sketch.dispersion(runs.means[rows]) @ counts / counts.sum())
        samples = [members for members in samples if members.size]

        windowed = settings.kernel in lag_window.SQUARE_INTEGRALS  # takes another pass
        with contextlib.nullcontext() if windowed else TURN:
            memory = Memory(blocks, grid, dispersion or 1.0, samples, settings.shared_forcing)
            covariance, bandwidth, dof = self._covariance(settings, memory, grid, span)
            self.out |= {"bandwidth": bandwidth, "profile": memory.profile(span)}
            varies = self._keep_covariance(settings, memory, grid, covariance)
            self.out["status"] = STATUSES.index(self._status(runs, usable, memory, varies))
            if not self.plan.calibration:
                return
            if settings.nodes is not None and memory.dispersion < dispersion / 3:
                found = "The grid misses most of the data, so the null law would be far too narrow"
                raise CellError(found, "Widen it, or use grid='auto'.", self.index, None)
            if varies or self.out["constant"][usable].all():
                covariance = null_law.repair(covariance) if windowed else covariance
                self._keep_laws(
                    self._null_laws(settings, memory, covariance, dof), memory, dispersion
                )
            self._keep_samples(runs, rows, memory, tested)

    def _keep_covariance(
        self, settings: CovariancePlan, memory: Memory, grid: Grid, covariance: np.ndarray
    ) -> bool:
        """Keep the covariance on its grid; return whether it shows any variation."""
        cdf = settings.oracle.cdf if settings.oracle else memory.cdf
        variance = cdf * (1 - cdf) if settings.oracle else memory.variance
        independent = memory.weights @ np.sqrt(variance)
        actual = memory.weights @ np.sqrt(np.maximum(np.diag(covariance), 0))
        found = {
            "grid": grid.nodes,
            "cdf": cdf,
            "weights": memory.weights,
            "covariance": covariance,
        }
        if spare := settings.n_nodes - grid.nodes.size:
            found = {k: np.pad(v, (0, spare), constant_values=np.nan) for k, v in found.items()}
        found["covariance"] = found["covariance"][np.tri(settings.n_nodes, dtype=bool)]
        self.out |= found
        if actual:
            self.out["effective_size"] = memory.counts.mean() * (independent / actual) ** 2
        return bool(actual)

    def _status(self, runs: Runs, usable: np.ndarray, memory: Memory, varies: bool) -> str:
        if self.out["constant"][usable].any():
            return "constant"
        if diagnostics.has_copies(runs.prints[usable].min(axis=1)):
            return "dependent"
        status = memory.fault() if varies else "short"
        return "missing" if status == "ok" and not usable.all() else status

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
            # Cosines pay for the choice of their band, unless a reference gives the scale.
            scaled = self.plan.compare == "reference" and not self.view.period
            cost = cosine.SELECTION_COST if bandwidth is None and not scaled else 1.0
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
        return memory.laws(factor, dof, self.plan.seed)

    def _keep_laws(self, laws: Laws, memory: Memory, dispersion: float) -> None:
        if self.plan.compare == "pairs":
            self.out |= {"law": null_law.mix(laws.pair_law, laws.mixing_dof), **laws._asdict()}
            return
        expected = float(sketch.dispersion(self.reference.means, memory.counts.mean()))
        law = null_law.mix(laws.single_law, laws.mixing_dof)
        if law[0] == -np.inf:  # constant data show no memory: allow what independence would
            law = null_law.half_normal_law(expected)
        elif np.isfinite(laws.dof) and not self.view.period and expected > 0:
            # A sample that happens to be narrow is far from the reference and has a small
            # covariance at once. So the reference gives the scale, the data only the memory.
            law = law + np.log(max(expected / memory.dispersion, min(expected / dispersion, 1.0)))
        self.out["law"] = law

    def _keep_samples(
        self, runs: Runs, rows: np.ndarray, memory: Memory, tested: np.ndarray
    ) -> None:
        """Keep what `predict`, the intervals, the plots and the search for outliers need."""
        self.out["errors"] = np.full((tested.size, 3), np.nan)
        self.out["errors"][tested] = memory.errors(paired=self.plan.compare == "pairs")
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
