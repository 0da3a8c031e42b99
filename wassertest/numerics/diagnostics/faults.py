"""Signs that runs drift, or are too short. Each function returns one answer for each cell."""

import numpy as np
from scipy import special

from ..batches import by_group, membership, ratio
from ..distances import sketch

STATUSES = ("ok", "missing", "constant", "short", "nonstationary", "dependent")
# How a run can break: it stays at one value; it differs in a field that the others have prescribed;
# or it lacks values that a baseline has.
BREAKS = ("", "frozen", "changed", "lost")
LEAST_STEPS = 8
TRUSTED_STEPS = 20  # in fewer, the signs of a long correlation time are mostly chance
LEAST_STRETCHES = 14.0  # independent ones in a trajectory, below which it is "short"
_STEPS_A_STRETCH = 20  # at the least, in a short one
FALSE_ALARM = 0.002
_FALSE_DRIFT = FALSE_ALARM / 4  # a cell is tested for drift four times
_NEXT_COSINES = slice(2, 13)  # against which the first is judged
_LEAST_DRIFT_RATIO = 3  # of their powers. In a large ensemble, less is significant but harmless
_LEAST_EXPOSURE = 0.1  # of the greatest: a trajectory with less says little of the first cosine
_LEAST_UNFORCED = 0.12  # of the standard deviation; two runs on a trend of 30 times their noise
_MATERIAL = 0.01  # of the variance: a drift by a third of a standard deviation
# That tell the noise of a trajectory's course. The first two are the drift itself.
_SLOW_COSINES, _DRIFT_COSINES = 8, 2
# The spectrum may not be flat over those, so each member counts for fewer degrees of freedom.
_DOF_FOR_SHARED_DRIFT, _DOF_FOR_GROUP_DRIFT = 6, 4
_EXTREME_VALUES = 2  # at each end of a sample
_MOST_FROM_EXTREMES = 2  # their part of the dispersion, over that of all other values


def drifts(squares: np.ndarray, exposure: np.ndarray, dof: np.ndarray) -> np.ndarray:
    """Return whether the slowest cosine towers over the next, in all or in any trajectory.

    Both are F tests; the second has Bonferroni's correction. `squares` and `exposure` are
    (cell, trajectory, frequency), and `dof` (cell, frequency), as in a `Spectrum`.
    """
    first_squares, first_exposure = squares[..., 1], exposure[..., 1]
    next_squares = squares[..., _NEXT_COSINES].sum(axis=2)
    next_exposure = exposure[..., _NEXT_COSINES].sum(axis=2)
    next_dof = dof[:, _NEXT_COSINES].sum(axis=1)

    pooled_power = ratio(next_squares.sum(axis=1), next_exposure.sum(axis=1))
    pooled_ratio = ratio(first_squares.sum(axis=1), first_exposure.sum(axis=1) * pooled_power)
    in_all = special.fdtrc(dof[:, 1], next_dof, pooled_ratio) < _FALSE_DRIFT
    in_all &= pooled_ratio > _LEAST_DRIFT_RATIO

    judged = first_exposure > _LEAST_EXPOSURE * first_exposure.max(axis=1, keepdims=True)
    powers = np.maximum(ratio(next_squares, next_exposure), pooled_power[:, None])
    greatest_ratio = (ratio(first_squares, first_exposure * powers) * judged).max(axis=1)
    in_any = special.fdtrc(1, next_dof, greatest_ratio) < _FALSE_DRIFT / judged.sum(axis=1).clip(1)
    return in_all | in_any


def is_swamped(slow_share: np.ndarray, unforced: np.ndarray, n_trajectories: int) -> np.ndarray:
    """Return whether a trend passes each node so fast that all runs show too little noise there.

    `slow_share` is the trend's share of the variance, and `unforced` the noise's share of the
    standard deviation.
    """
    return (slow_share > 0.5) & (unforced * np.sqrt(n_trajectories - 1) < _LEAST_UNFORCED)


def is_short(effective_sizes: np.ndarray, n_steps: np.ndarray) -> np.ndarray:
    """Return whether autocorrelation leaves a run too few independent stretches.

    Few steps alone are no fault: the effective sample size must also be far under their number.
    """
    return effective_sizes < np.minimum(LEAST_STRETCHES, n_steps / _STEPS_A_STRETCH)


def has_brief_member(counts: np.ndarray, effective_size: np.ndarray) -> np.ndarray:
    """Return whether a trajectory has too few steps, or is far shorter and holds too little.

    `counts` are (cell, trajectory), and `effective_size` is that of a trajectory of mean length.
    """
    shortest = counts.min(axis=1)
    is_far_shorter = shortest < counts.max(axis=1) / 2
    its_effective_size = shortest * effective_size / counts.mean(axis=1)
    return (is_far_shorter & (its_effective_size < LEAST_STRETCHES)) | (shortest < TRUSTED_STEPS)


def _slow_cosines(n_blocks: int) -> np.ndarray:
    """Return (block, cosine): the first cosines, with the mean square 1."""
    half_turns = np.outer(np.arange(n_blocks) + 0.5, np.arange(1, _SLOW_COSINES + 1))
    return np.sqrt(2) * np.cos(np.pi * half_turns / n_blocks)


def _common_course(sums: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the ensemble's block sums about each trajectory's own mean, and those means."""
    means = sums.sum(axis=2) / sizes.sum(axis=2)
    return sums.sum(axis=1) - np.einsum("cib,ci->cb", sizes, means), means


def _slow_departures(sums: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Return the slow cosines of each trajectory less the ensemble mean, on one value's scale."""
    common, means = _common_course(sums, sizes)
    expected = means[..., None] + (common / sizes.sum(axis=1).clip(1))[:, None]
    coefficients = (sums - sizes * expected) @ _slow_cosines(sizes.shape[2])
    return coefficients / np.sqrt(sizes.sum(axis=2, keepdims=True))


def share_a_drift(sums: np.ndarray, sizes: np.ndarray, squares: np.ndarray) -> np.ndarray:
    """Return whether the first two cosines of the ensemble's mean matter, and stand out.

    It is an F test against the trajectories' departures from that mean. The arguments are the
    fields of `Blocks`.
    """
    _, n_trajectories, n_blocks = sizes.shape
    common, _ = _common_course(sums, sizes)
    coefficients = np.einsum("cb,bk->ck", common, _slow_cosines(n_blocks)[:, :_DRIFT_COSINES])
    power = (coefficients**2).sum(axis=1) / sizes.sum(axis=(1, 2))
    cells = np.flatnonzero(power > _MATERIAL * squares.sum(axis=(1, 2)))

    n_others = max(n_trajectories - 1, 1)
    by_cosine = (_slow_departures(sums[cells], sizes[cells]) ** 2).sum(axis=1) / n_others
    noise = np.maximum(by_cosine[:, :_DRIFT_COSINES].mean(axis=1), by_cosine.mean(axis=1))
    statistic = ratio(power[cells] / _DRIFT_COSINES, noise)
    pvalues = np.ones(len(sizes))
    pvalues[cells] = special.fdtrc(_DRIFT_COSINES, _DOF_FOR_SHARED_DRIFT * n_others, statistic)
    return pvalues < FALSE_ALARM


def groups_drift(sums: np.ndarray, sizes: np.ndarray, groups: list[np.ndarray]) -> np.ndarray:
    """Return whether the groups' slowest cosines differ by more than their members' do.

    It is a one-way analysis of variance, whose error variance also draws on the next cosines.
    """
    departures = _slow_departures(sums, sizes)
    n_members = np.array([members.size for members in groups])
    between_dof, within_dof = len(groups) - 1, (n_members - 1).sum()
    means = by_group(departures, groups, np.mean)
    within = ((departures - means[:, membership(groups)]) ** 2).sum(axis=1) / within_dof
    between = (n_members * means[..., 0] ** 2).sum(axis=1) / between_dof
    statistic = ratio(between, np.maximum(within[:, 0], within.mean(axis=1)))
    return special.fdtrc(between_dof, _DOF_FOR_GROUP_DRIFT * within_dof, statistic) < FALSE_ALARM


def rests_on_extremes(means: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Return whether the most extreme values at each end set the scale of the null distribution.

    That scale is the integral of sqrt(F (1 - F)). `means` (cell, sample, bin) are sketches of
    `counts` values.
    """
    cdf = sketch.edges_of(counts, means.shape[-1])[..., 1:-1]
    spacings, deviations = np.diff(means), np.sqrt(cdf * (1 - cdf))
    longest = counts.max()
    sizes = longest if counts.min() == longest else counts[..., None]  # only to save time
    is_extreme = np.minimum(cdf, 1 - cdf) * sizes < _EXTREME_VALUES + 0.5

    def integral(integrand: np.ndarray) -> np.ndarray:
        return np.where(counts > 0, np.einsum("...b,...b->...", spacings, integrand), 0.0)

    outer = integral(deviations * is_extreme)
    inner = integral(deviations) - outer
    return np.hypot.reduce(outer, axis=1) > _MOST_FROM_EXTREMES * np.hypot.reduce(inner, axis=1)
