"""Signs that runs hold too little. Each function returns one answer for each cell."""

import numpy as np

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
_LEAST_UNFORCED = 0.12  # of the standard deviation; two runs on a trend of 30 times their noise
_EXTREME_VALUES = 2  # at each end of a sample
_MOST_FROM_EXTREMES = 2  # their part of the dispersion, over that of all other values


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
