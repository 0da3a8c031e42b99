"""The runs in the order of their distance from the reference, and which could be the nearest.

This is Hsu's comparison with the best: a run is ruled out only if some other is clearly nearer.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import special

from ..engine.rows import in_parts, width_of
from ..numerics.batches import ratio
from ..numerics.covariance import long_run
from .differences import DifferenceResult
from .fit import NotSavedError, derived
from .hypothesis import FromTests
from .naming import distance_units

_RIVALS = 32  # the nearest runs, against which each is compared
# Noise adds to a distance: 0.8 of its standard error where there is no true one. This factor on a
# normal curve gives that on average, and fades as the true distance grows.
_BIAS = 1.2
_FORCED = 4  # times the variance of the whole, that its parts must have for that to be no chance


class Ranking(NamedTuple):
    """By run. The `excess` is over the nearest other run, and the ends are those of that."""

    distance: np.ndarray
    excess: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    could_be_closest: np.ndarray


class ClosestResult(FromTests):
    """A test against a reference."""

    @derived
    def units(self) -> str | None:
        """Those of all cells; None if they count in the reference's standard deviations."""
        variables = self.fit.layout.by_variable().values()
        units = {distance_units(self.fit, int(cells[0])) for cells in variables}
        return None if len(units) > 1 or (len(variables) > 1 and units == {""}) else units.pop()

    @derived
    def _weights(self) -> tuple[np.ndarray, np.ndarray]:
        """The runs that are ranked; and each cell's factor, 0 where any of them lacks data."""
        fit, counts = self.fit, self.test.counts
        weights = np.ones(len(counts)) if fit.cell_weights is None else fit.cell_weights
        present = ~np.isnan(counts) & ((weights > 0) & (self.test.n_tests > 0))[:, None]
        ranked = present.any(axis=0)
        scales = np.ones(len(counts))
        if self.units is None:  # where the reference never varies, the furthest run gives the scale
            scales, test = DifferenceResult(fit).cell_deviations, self.test
            furthest = test.of_all_cells(lambda k: np.fmax.reduce(test.distances[k], axis=1))[:]
            scales = np.where(scales > 0, scales, furthest)
        weights = weights * present[:, ranked].all(axis=1) * (scales > 0)
        factors = ratio(weights, weights.sum() * np.nan_to_num(scales))
        return np.flatnonzero(ranked[: len(self.test.sample_names)]), factors

    @derived
    def _totals(self) -> list[np.ndarray]:
        """Sums over the cells: distances, their biases, and the runs' and the reference's noise."""
        test, (runs, factors) = self.test, self._weights
        record, totals = self.fit.findings.influences, [np.zeros(())] * 4
        for cells in in_parts(np.flatnonzero(factors), 4 * width_of(record.of_runs)):
            distances, own = test.distances[cells][:, runs], record.of_runs[cells][:, runs]
            variances = test.samples.errors[cells][..., 1] ** 2 / test.counts[cells]
            errors = np.sqrt(np.nan_to_num(sum(variances[:, side[runs]] for side in test.sides)))
            biases = _BIAS * errors * np.exp(-(ratio(distances, errors) ** 2) / 2)
            theirs = np.zeros_like(own)
            if record.of_reference is not None:
                theirs = record.of_reference[cells][:, runs]
            if record.of_its_spread is not None and self.units is None:
                theirs = theirs - distances[..., None] * record.of_its_spread[cells][:, None]
            parts = (np.tensordot(factors[cells], x, 1) for x in (distances, biases, own, theirs))
            totals = [total + part for total, part in zip(totals, parts, strict=True)]
        return totals

    @property
    def possible(self) -> bool:
        """Whether there are runs to rank, and the fit has what that needs."""
        runs, factors = self._weights
        return bool(runs.size and factors.any() and not np.isnan(self._totals[2]).any())

    def ranking(self, level: float) -> Ranking:
        """Return it; NaN for a run that has no data."""
        (runs, factors), m = self._weights, len(self.test.sample_names)
        if not (runs.size and factors.any()):
            raise ValueError("No cell has data in the reference and in every run: none is ranked.")
        if not self.possible:
            raise NotSavedError("This result was saved by an earlier release. Fit again to rank.")
        distances, biases, own, theirs = self._totals
        rivals = np.argsort(distances, kind="stable")[:_RIVALS]
        variances, dofs = long_run.of_totals(own)
        shared = (theirs[:, None] - theirs[rivals]).reshape(-1, own.shape[1])
        parts = [(variances[:, None], dofs[:, None]), (variances[rivals], dofs[rivals])]
        parts.append(tuple(x.reshape(runs.size, -1) for x in long_run.of_totals(shared)))
        variance = sum(part for part, _ in parts)
        inverse_dof: Any = sum(ratio(part, variance) ** 2 / own_dof for part, own_dof in parts)
        dof = 1 / inverse_dof.clip(1e-6)

        if ((own != 0) == (own[0] != 0)).all():  # a forcing that all share cancels in the sum
            together = shared + (own[:, None] - own[rivals]).reshape(shared.shape)
            unforced, its_dof = long_run.of_totals(together).reshape(2, *dof.shape)
            forced = unforced < variance / _FORCED
            variance, dof = np.where(forced, unforced, variance), np.where(forced, its_dof, dof)

        is_self = np.arange(runs.size)[:, None] == rivals
        gaps = np.where(is_self, -np.inf, distances[:, None] - distances[rivals])
        tail, bias = (1 - level) / 2, biases[:, None] - biases[rivals]
        tails = tail / max(runs.size - 1, 1), tail
        down, up = (-special.stdtrit(dof, x) * np.sqrt(variance) for x in tails)
        with np.errstate(invalid="ignore"):
            ends = gaps, gaps - down - bias.clip(0), gaps + up - bias.clip(max=0)
        found = np.full((4, m), np.nan)
        found[0, runs] = distances
        if runs.size > 1:
            found[1:, runs] = [np.nanmax(x, axis=1) for x in ends]
        return Ranking._make([*found, ~np.isnan(found[0]) & ~(found[2] > 0)])
