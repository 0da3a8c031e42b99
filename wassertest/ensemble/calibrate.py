"""The second stage of a cell: its covariance, its status and its null law."""

import contextlib
import threading
from functools import reduce
from typing import Any

import numpy as np

from ..numerics import cosine, diagnostics, lag_window, null_law, sketch
from ..numerics.blocks import Blocks, block_edges, count_blocks
from ..numerics.calibration import Laws, Memory, exact_laws
from ..numerics.diagnostics import LEAST_STEPS, STATUSES
from ..numerics.grid import Grid, automatic_grid, explicit_grid
from .plan import CovariancePlan
from .stage import CellError, Stage
from .tiles import Runs

# Calibration is mostly short NumPy calls, and threads that pass the GIL back and forth
# between those are slower than one thread. So they take turns at it, and run the passes
# over the data side by side.
TURN = threading.RLock()


def _lag_windows(values: np.ndarray, _: int, *arguments: Any) -> tuple[Any, float]:
    """Return the sum of the rows' estimates, and of the inverses of their dof."""
    usable = (row for row in values if np.count_nonzero(row == row) >= LEAST_STEPS)
    total, inverse_dof = 0.0, 0.0
    for row in usable:
        estimate, dof = lag_window.lag_window_covariance(row, *arguments)
        total, inverse_dof = total + estimate, inverse_dof + 1 / dof
    return total, inverse_dof


class Calibration(Stage):
    """Takes the passes over the data that need a grid."""

    def run(self, settings: CovariancePlan, runs: Runs, constant: np.ndarray) -> dict[str, Any]:
        """Return the records, given the sorted runs and which trajectories are constant."""
        usable = runs.counts.sum(axis=1) >= LEAST_STEPS
        groups = self.plan.groups or list(np.arange(usable.size)[:, None])
        places = np.cumsum(usable) - 1
        samples = [places[members[usable[members]]] for members in groups]
        tested = np.array([members.size > 0 for members in samples])
        if tested.sum() < (2 if self.plan.compare == "pairs" else 1):
            return self.out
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
            stuck = constant[usable].any()
            status = "constant" if stuck else self._status(runs, usable, memory, varies)
            self.out["status"] = STATUSES.index(status)
            if not self.plan.calibration:
                return self.out
            if settings.nodes is not None:
                self._allow_for_grid(memory, dispersion)
            if varies or constant[usable].all():
                covariance = null_law.repair(covariance) if windowed else covariance
                self._keep_laws(
                    self._null_laws(settings, memory, covariance, dof), memory, dispersion
                )
            self._keep_samples(runs, rows, memory, tested)
        return self.out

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
        edges = block_edges(start, stop, runs.counts[usable].sum(axis=1))
        centre = float(runs.means[rows, sketch.BINS // 2].mean())
        tiles = self._map(self.view, count_blocks, edges, grid.nodes, centre)
        summed = [[reduce(np.add, part) for part in zip(*row, strict=True)] for row in tiles]
        parts = [np.concatenate(part) for part in zip(*summed, strict=True)]
        return Blocks(*(part if usable.all() else part[usable] for part in parts)), stop - start

    def _allow_for_grid(self, memory: Memory, dispersion: float) -> None:
        """W1 runs over the whole line: make up for what a grid of the user's leaves out."""
        if memory.dispersion < dispersion / 2:
            found = "The grid misses most of the data, so the null law would be far too narrow"
            raise CellError(found, "Widen it, or use grid='auto'.", self.index, None)
        if self.plan.calibration == "auto" and memory.dispersion < dispersion:
            stretch = dispersion / memory.dispersion
            memory.weights, self.out["weights"] = (
                stretch * memory.weights,
                stretch * self.out["weights"],
            )
            memory.dispersion = dispersion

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
        if diagnostics.has_copies(runs.prints[usable].min(axis=1)):
            return "dependent"
        status = memory.fault() if varies else "short"
        if status == "ok" and memory.n_cosines:
            shortest, rows = memory.counts.min(), usable[:, None] & (runs.counts > 0)
            worth = shortest * self.out["effective_size"] / memory.counts.mean()
            brief = shortest < memory.counts.max() / 2 and worth < diagnostics.LEAST_SPELLS
            extreme = diagnostics.rests_on_extremes(runs.means[rows], runs.counts[rows])
            status = "short" if brief or extreme or shortest < diagnostics.TRUSTED_STEPS else status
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
