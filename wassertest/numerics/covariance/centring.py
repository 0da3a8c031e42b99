"""Block sums, less each trajectory's own mean and what the members of a cohort share in time.

This is the two-way centring of an analysis of variance, by trajectory and by block. A cohort is a
set of trajectories that may share a forcing: all of them, or the members of one group.
"""

from typing import NamedTuple

import numpy as np

from ..kernels import vector_kernel

ALTERNATIONS = 8  # with gaps the two centrings disturb each other; alternating them converges


class Centring(NamedTuple):
    """Which common variation in time is removed."""

    cohorts: list[np.ndarray]  # the sets of trajectories that may have one
    shared: np.ndarray  # by cell, whether they do
    weights: np.ndarray | None = None  # (cell, trajectory): in the cohort's mean; 1 or more

    @classmethod
    def alone(cls, n_cells: int) -> "Centring":
        """Return the centring of each trajectory on its own mean, and no more."""
        return cls([], np.zeros(n_cells, bool))

    def take(self, cells: np.ndarray | slice) -> "Centring":
        """Return that of some cells."""
        weights = None if self.weights is None else self.weights[cells]
        return Centring(self.cohorts, self.shared[cells], weights)

    def shares(self, members: np.ndarray) -> np.ndarray:
        """Return (cell or 1, member): what each has of the mean of its cohort, if none has gaps."""
        weights = np.ones((1, members.size)) if self.weights is None else self.weights[:, members]
        return weights / weights.sum(axis=1, keepdims=True)

    def has_gaps(self, sizes: np.ndarray) -> np.ndarray:
        """Return the cells where a mean is taken over trajectories that cover different steps."""
        return self.shared & (sizes != sizes[:, :1]).any(axis=(1, 2))


@vector_kernel
def _remove_cohort_mean(
    series: np.ndarray,
    sizes: np.ndarray,
    weights: np.ndarray,
    members: np.ndarray,
    cells: np.ndarray,
    free: np.ndarray,
    totals: np.ndarray,
) -> None:
    """Take from each block sum its size times the weighted mean over `members` in that block.

    `free` receives the part of each size whose variance is left. `totals` is room for two rows.
    """
    inverse, mean = totals[0], totals[1]
    for c in cells:
        inverse.fill(0.0)
        for i in members:
            for b in range(mean.size):
                inverse[b] += weights[c, i] * sizes[c, i, b]
        for b in range(mean.size):
            inverse[b] = 1 / max(inverse[b], 1.0)
        for i in members:
            for b in range(mean.size):
                free[c, i, b] = sizes[c, i, b] * (1 - weights[c, i] * sizes[c, i, b] * inverse[b])
        for k in range(series.shape[2]):
            mean.fill(0.0)
            for i in members:
                for b in range(mean.size):
                    mean[b] += weights[c, i] * series[c, i, k, b]
            for i in members:
                for b in range(mean.size):
                    series[c, i, k, b] -= sizes[c, i, b] * inverse[b] * mean[b]


@vector_kernel
def _remove_own_mean(series: np.ndarray, sizes: np.ndarray, cells: np.ndarray) -> None:
    """Take from each block sum its share of the total over the blocks."""
    for c in cells:
        for i in range(series.shape[1]):
            count = sizes[c, i].sum()
            for k in range(series.shape[2]):
                total = 0.0
                for b in range(sizes.shape[2]):
                    total += series[c, i, k, b]
                mean = total / count
                for b in range(sizes.shape[2]):
                    series[c, i, k, b] -= sizes[c, i, b] * mean


def centre(series: np.ndarray, sizes: np.ndarray, centring: Centring) -> np.ndarray:
    """Centre the block sums (cell, trajectory, series, block) of any number of series, in place.

    Return the `sizes` that are left: taking out a mean over m trajectories leaves the variance of
    (1 - 1 / m) of each block's values.
    """
    free, totals = sizes.copy(), np.empty((2, sizes.shape[2]))
    weights = np.ones(sizes.shape[:2]) if centring.weights is None else centring.weights
    cells, with_gaps = np.arange(len(sizes)), np.flatnonzero(centring.has_gaps(sizes))
    for _ in range(1 + ALTERNATIONS * bool(with_gaps.size)):
        _remove_own_mean(series, sizes, cells)
        for members in centring.cohorts:
            shared = cells[centring.shared[cells]]
            _remove_cohort_mean(series, sizes, weights, members, shared, free, totals)
        cells = with_gaps
    return free
