"""Woodruff's interval for a quantile, from the error of the share of the values below it."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from ..batches import pick

_FEWEST_PAST_AN_END = 0.3  # values that are expected there; with fewer the sample shows no end
_STEPS = 0.025 * 2.0 ** np.arange(0, 8.1, 0.5)
_RUNGS = np.concatenate([-_STEPS[::-1], [0], _STEPS])  # in the logit, about a quantile's own


def ladders(quantiles: Sequence[float]) -> np.ndarray:
    """Return (quantile, rung): levels about each, between which an interval's ends are read."""
    levels = special.expit(special.logit(quantiles)[:, None] + _RUNGS)
    levels[:, _STEPS.size] = quantiles
    return levels


def quantiles_in_range(
    levels: np.ndarray, ordered: np.ndarray, counts: np.ndarray, part: int, n_parts: int
) -> np.ndarray:
    """Return (cell, sample and level): NumPy's quantiles if in this range of ranks, and else 0."""
    n = counts[..., None].astype(np.int64)
    below, share = np.divmod(levels * (n - 1).clip(0), 1)
    first, following = part * n // n_parts, (part + 1) * n // n_parts
    inside = (first <= below) & (below < following)
    # On a circle every part sees all ranks, but there the quantiles are not used.
    lower = np.where(inside, below - first, 0).astype(np.int64)
    places = lower, lower + (share > 0) * inside
    low, high = (np.take_along_axis(ordered, k, axis=2).astype(float) for k in places)
    return np.where(inside, low + share * (high - low), 0.0).reshape(len(counts), -1)


def estimates(ladder: np.ndarray) -> np.ndarray:
    """Return the quantiles themselves, from the values (..., rung) at their `ladders`."""
    return ladder[..., _STEPS.size]


def intervals(
    ladder: np.ndarray, levels: np.ndarray, n: np.ndarray, inflation: np.ndarray, t: np.ndarray
) -> np.ndarray:
    """Return (..., quantile, 3): the estimates, and the ends at `t` standard errors.

    The share of `n` values below a quantile has `inflation` times the variance that independent
    ones give. Its arcsine has nearly one variance at all `levels`, so the ends are found for that.
    """
    found = [estimates(ladder)]
    for sign in (-1, 1):
        angle = np.arcsin(np.sqrt(levels)) + sign * t * np.sqrt(inflation / n) / 2
        level = np.sin(np.nan_to_num(angle).clip(0, np.pi / 2)) ** 2
        place = np.interp(special.logit(level) - special.logit(levels), _RUNGS, range(_RUNGS.size))
        rung = place.astype(int).clip(max=_RUNGS.size - 2)
        low, high = pick(ladder, rung), pick(ladder, rung + 1)
        unseen = n * np.where(sign > 0, 1 - level, level) < _FEWEST_PAST_AN_END
        found.append(np.where(unseen, sign * np.inf, low + (place - rung) * (high - low)))
    return np.stack(found, axis=-1)
