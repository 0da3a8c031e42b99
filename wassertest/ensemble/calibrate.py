"""The second stage of a cell: its covariance, its status and its null law."""

import contextlib
import threading
from typing import Any

import numpy as np

from ..numerics import alignment, cosine, diagnostics, lag_window, newcomers, null_law, sketch
from ..numerics.alignment import Alignment
from ..numerics.blocks import Blocks, Frame, block_edges
from ..numerics.calibration import Laws, Memory, distribution_functions, exact_laws, find_cohorts
from ..numerics.diagnostics import LEAST_STEPS, STATUSES
from ..numerics.grid import Grid, automatic_grid, continuous_grid, explicit_grid
from .plan import CovariancePlan
from .stage import CellError, Stage
from .tiles import Runs

# Calibration is mostly short NumPy calls, and threads that pass the GIL back and forth
# between those are slower than one thread. So they take turns at it, and run the passes
# over the data side by side.
TURN = threading.RLock()
_NEARLY_ALL = int(np.searchsorted(sketch.EDGES, 0.02))


def _lag_windows(values: np.ndarray, _: Any, *arguments: Any) -> tuple[Any, float]:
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
        samples = [members for members in samples if members.size]
        counts = runs.counts[usable].sum(axis=1)
        dispersions = runs.average(sketch.dispersion(runs.means))[usable]
        dispersion = float(dispersions @ counts / counts.sum())
        edges = block_edges(int(runs.starts[rows].min()), int(runs.stops[rows].max()), counts)
        span, unit = int(edges[-1] - edges[0]), dispersion or 1.0

        data_grid = grid = self._grid(settings, runs, rows)
        origins = runs.average(runs.means[..., sketch.BINS // 2])[usable]
        for members in samples if len(samples) < counts.size else ():
            origins[members] = origins[members].mean()
        centres, ones = np.repeat(origins[:, None], edges.size - 1, axis=1), np.ones(counts.size)
        frame = Frame(centres, centres, ones, runs.extremes()[usable], unit * ones)
        raw = blocks = self._count(edges, grid.nodes, frame, usable)
        cohorts = find_cohorts(raw.sizes, samples, settings.shared_forcing)

        cosines = settings.kernel == "cosine"
        by_members = self.plan.calibration == "auto"
        aligned, forced = None, False
        if cosines:
            levels = (origins - origins[0]) / unit
            aligned, forced = self._alignment(raw, levels, samples, bool(cohorts), grid, runs, rows)
        spreads = ones
        if aligned:
            typical = origins[0] + unit * aligned.typical
            frame = frame._replace(
                centres=centres + unit * aligned.centres,
                typical=np.tile(typical, (counts.size, 1)),
                spreads=aligned.spreads,
            )
            nodes = grid.nodes + grid.lengths / 2 if grid.on_atoms else grid.nodes
            if grid.lengths is None:
                owner = places[np.nonzero(rows)[0], None]
                middle = (origins + unit * aligned.means)[owner]
                means = typical.mean() + (runs.means[rows] - middle) / aligned.widths[owner]
                grid = continuous_grid(means, runs.counts[rows], settings.n_nodes)
                nodes = grid.nodes
            blocks = self._count(edges, nodes, frame, usable)
            dispersion = float(dispersions / aligned.widths @ counts / counts.sum())
            # Under forcing the norm's mean grows as sqrt(spread * width), its tail as the spread.
            spreads = aligned.spreads**0.75 * aligned.widths**0.25
        spreads = spreads[[members[0] for members in samples]]

        windowed = settings.kernel in lag_window.SQUARE_INTEGRALS  # takes another pass
        with contextlib.nullcontext() if windowed else TURN:
            memory = Memory(blocks, grid, unit, samples, cohorts, by_members)
            fixed = None if settings.bandwidth is None else self._cosines(settings, memory, span)
            if cosines and not memory.groups:
                memory.examine(fixed, forced or self.plan.compare != "reference")
            covariance, bandwidth, dof = self._covariance(settings, memory, grid, span)
            self.out |= {"bandwidth": bandwidth, "profile": memory.profile(span)}
            varies = self._keep_covariance(settings, memory, grid, covariance)
            if varies and cosines and memory.cohorts:
                self.out["effective_size"] *= alignment.unforced_share(raw.snapshots, cohorts)
            self.out["drifting"] = bool(aligned and aligned.drifting) or memory.drifts()
            stuck = constant[usable].any()
            status = "constant" if stuck else self._status(runs, usable, memory, varies)
            self.out["status"] = STATUSES.index(status)
            if not self.plan.calibration:
                return self.out
            stretch = self._allow_for_grid(memory, dispersion) if settings.nodes is not None else 1
            mixing_dof = np.inf
            if varies or constant[usable].all():
                covariance = null_law.repair(covariance) if windowed else covariance
                laws = self._null_laws(settings, memory, covariance, dof)
                self._keep_laws(laws, memory, dispersion)
                mixing_dof = laws.mixing_dof

            n_cosines = memory.n_cosines if fixed is None else fixed
            found = memory.scales(n_cosines, mixing_dof, by_members and cosines)
            if (
                self.plan.compare == "reference"
                and np.isfinite(mixing_dof)
                and not self.view.period
            ):
                found.scale[:] /= memory.relative_dispersions()  # the reference gives the spread
            else:
                found.scale[:] *= spreads
            if not np.isfinite(mixing_dof):
                found.kind_dof[:] = np.inf
            self.out["scales"] = np.full((len(found), tested.size), np.nan)
            self.out["scales"][:, tested] = found
            if cosines and self.plan.calibration != "asymptotic":
                self.out |= newcomers.baseline(
                    memory.features,
                    memory.long_run_variance(n_cosines),
                    (dispersion / unit) ** 2 or 1.0,
                    not found.kind.any(),
                    raw if forced else None,
                    edges,
                )._asdict()
            self._keep_samples(runs, rows, memory, tested, spreads)
            self._keep_distributions(raw, data_grid, stretch, samples, tested)
        return self.out

    def _alignment(
        self,
        raw: Blocks,
        levels: np.ndarray,
        samples: list[np.ndarray],
        shared: bool,
        grid: Grid,
        runs: Runs,
        rows: np.ndarray,
    ) -> tuple[Alignment | None, bool]:
        """Return how to align the trajectories, if at all, and whether forcing shows."""
        if len(samples) < levels.size:
            aligned, forced = alignment.align_groups(raw, levels, samples), shared
        else:
            aligned, forced = alignment.align(raw, levels, shared, not grid.on_atoms)
        if period := self.view.period:  # angles that pass the cut cannot be moved along a line
            inner = runs.marks[rows][:, [_NEARLY_ALL, -1 - _NEARLY_ALL]]
            if (np.abs(inner - self.view.cut - period / 2) > 0.45 * period).any():
                return None, forced
        return aligned, forced

    def _cosines(self, settings: CovariancePlan, memory: Memory, span: int) -> int:
        if settings.bandwidth is None:
            return memory.n_cosines
        return min(span // max(settings.bandwidth, 1), memory.spectrum.dof.size - 1)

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

    def _allow_for_grid(self, memory: Memory, dispersion: float) -> float:
        """W1 runs over the whole line: make up for what a grid of the user's leaves out."""
        if memory.dispersion < dispersion / 2:
            found = "The grid misses most of the data, so the null law would be far too narrow"
            raise CellError(found, "Widen it, or use grid='auto'.", self.index, None)
        if self.plan.calibration == "asymptotic" or memory.dispersion >= dispersion:
            return 1.0
        stretch = dispersion / memory.dispersion
        memory.weights, self.out["weights"] = (
            stretch * memory.weights,
            stretch * self.out["weights"],
        )
        memory.dispersion = dispersion
        return stretch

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
        status = memory.fault(self.out["drifting"]) if varies else "short"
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
            n_cosines = self._cosines(settings, memory, span)
            # Cosines pay for the choice of their band, unless a reference gives the scale.
            scaled = self.plan.compare == "reference" and not self.view.period
            cost = cosine.SELECTION_COST if bandwidth is None and not scaled else 1.0
            dof = dofs[0] + cost * dofs[1 : n_cosines + 1].sum()
            covariance = memory.long_memory * cosine.covariance(memory.spectrum, n_cosines)
            return covariance, span // max(n_cosines, 1), dof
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
        law, dof = laws.single_law, laws.mixing_dof
        if law[0] == -np.inf:  # constant data show no memory: allow what independence would
            law = null_law.half_normal_law(expected)
        elif np.isfinite(laws.dof) and not self.view.period and expected > 0:
            # A sample that happens to be narrow is far from the reference and has a small
            # covariance at once. So the reference gives the scale, the data only the memory.
            law = law + np.log(max(expected / memory.dispersion, min(expected / dispersion, 1.0)))
        self.out |= {"law": null_law.mix(law, dof), "single_law": law, "mixing_dof": dof}

    def _keep_samples(
        self, runs: Runs, rows: np.ndarray, memory: Memory, tested: np.ndarray, spreads: np.ndarray
    ) -> None:
        """Keep what `predict` and the intervals need."""
        errors = memory.errors(paired=self.plan.compare == "pairs")
        errors[:, :2] *= spreads[:, None]
        self.out["errors"] = np.full((tested.size, 3), np.nan)
        self.out["errors"][tested] = errors
        if self.plan.compare == "pairs":
            counts, pools = runs.counts * rows, self.plan.groups or [np.arange(len(rows))]
            self.out["pooled"] = [sketch.pool(runs.means[p], counts[p]) for p in pools]

    def _keep_distributions(
        self, raw: Blocks, grid: Grid, stretch: float, samples: list[np.ndarray], tested: np.ndarray
    ) -> None:
        """Keep the samples as they are, for the plots and the search for outliers."""
        cdfs, _, variance = distribution_functions(raw)
        if len(samples) < len(cdfs):
            cdfs = np.array([np.average(cdfs[g], 0, raw.sizes[g].sum(axis=1)) for g in samples])
        size, n_nodes = self.out["grid"].size, grid.nodes.size
        kept = np.full((tested.size + 2, size), np.nan)
        kept[:2, :n_nodes] = grid.nodes, stretch * grid.weights(variance)
        kept[2:][tested, :n_nodes] = cdfs
        self.out |= {"data_grid": kept[0], "data_weights": kept[1], "cdfs": kept[2:]}
