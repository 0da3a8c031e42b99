"""The members of groups, set against one another in all cells at once."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ..numerics.batches import by_group, membership
from ..numerics.inference import partial
from ..numerics.inference.field_permutation import (
    EXCHANGEABLE_LENGTHS,
    members_pvalue,
    score_functions,
)
from .differences import DifferenceResult
from .fit import Fit, required
from .hypothesis import ALL, FromTests

_MOST_HETEROSCEDASTIC = 0.2  # of the cells, beyond which members are not exchangeable
_PARTIAL_SHARE = 0.4  # of a variable's weight, for what is left of it given the other variables


@dataclass(frozen=True)
class Exchangeable(FromTests):
    """Some cells in which one set of members is exchangeable."""

    cells: np.ndarray
    members: np.ndarray

    @classmethod
    def among(cls, fit: Fit, cells: np.ndarray, dry: np.ndarray) -> Self | None:
        """Return those of `cells`, if there are several. The `dry` ones may vary in any way."""
        groups, differences = fit.plan.groups, DifferenceResult(fit)
        if not groups or cells.size < 2 or not differences.known:
            return None
        counts = fit.trajectories.counts[cells]
        present = (counts >= fit.plan.least_steps) & (differences.test.n_tests[cells, None] > 0)
        members = present.mean(axis=0) > 0.5
        groups = [kept for group in groups if (kept := group[members[group]]).size]
        unlike = (fit.findings.scales.variance_class[cells] > 0).any(axis=1) & ~dry[cells]
        if unlike.mean() > _MOST_HETEROSCEDASTIC or not 1 < len(groups) < members.sum():
            return None
        lengths = by_group(counts, groups, np.mean)
        equally_long = lengths.min(axis=1) >= EXCHANGEABLE_LENGTHS * lengths.max(axis=1)
        cells = cells[equally_long & (present == members).all(axis=1)]
        return cls(fit, cells, np.flatnonzero(members)) if cells.size > 1 else None

    @property
    def _groups(self) -> np.ndarray:
        return membership(required(self.fit.plan.groups))[self.members]

    def _scores(self, part: slice) -> np.ndarray:
        return self.fit.findings.summary_statistics.member_scores[self.cells[part]][:, self.members]

    def _residuals(self) -> np.ndarray | None:
        """Return the members' means in each cell, given those in the others; None with too few."""
        enough = partial.enough_members(self.members.size, self.cells.size)
        return partial.residuals(self._scores(ALL)[..., 0].astype(float)) if enough else None

    def pvalue(self, weights: np.ndarray) -> tuple[float, bool]:
        """Return `members_pvalue`. The `weights` are those of all cells."""
        counts, weights = self.fit.trajectories.counts, weights[self.cells]

        def scores_of(part: slice) -> np.ndarray:
            return self._scores(part) * np.sqrt(counts[self.cells[part]][:, self.members, None])

        every: Any = scores_of
        if (residuals := self._residuals()) is not None:
            given_others = np.stack(score_functions(residuals), axis=2)
            every = np.concatenate([scores_of(ALL), given_others]).__getitem__
            weights = np.outer([1 - _PARTIAL_SHARE, _PARTIAL_SHARE], weights).ravel()
        labels = np.unique(self._groups, return_inverse=True)[1]
        return members_pvalue(every, labels, weights, self.fit.plan.seed)

    def out_of_step(self) -> tuple[int, float, np.ndarray] | None:
        """Return a cell that differs given the others, where none does alone.

        With it come its p-value, and each group's mean residual.
        """
        if (residuals := self._residuals()) is None:
            return None
        pvalues = partial.pvalues(residuals, np.unique(self._groups, return_inverse=True)[1])
        k, alone = pvalues.argmin(), np.nanmin(self.test.global_pvalues[self.cells])
        if not (pvalues[k] < alone and alone * self.cells.size > self.fit.params["alpha"]):
            return None
        n_groups = len(self.test.sample_names)
        sums, sizes = (np.bincount(self._groups, x, n_groups) for x in (residuals[k], None))
        return int(self.cells[k]), float(pvalues[k]), sums / sizes.clip(1)
