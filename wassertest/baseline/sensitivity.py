"""The shift that a check would find, predicted from the spread between the baseline's members.

For a score of each member, whose standard deviation among the m members is s, and which a unit
shift moves by b, Student's test at the level a finds

    shift = (t[1 - a / 2] + t[power]) * (s / b) * sqrt(1 / m + 1 / n_new).

With several cells the verdict takes the most extreme score of all. So a is what permutations of the
members leave to each, and any of the three scores may find it. With one cell the verdict is
W1's own. The score is then the mean, and the shift is scaled by what W1 gains in a simulation.
"""

import math

import numpy as np
from scipy import optimize, special, stats

from ..engine.rows import in_parts, width_of
from ..numerics.batches import ratio
from ..numerics.inference.field_permutation import ONE_CELL_SHARES, score_functions
from ..results.overall import ASPECTS_SHARE_IN_GROUPS
from .members import Members

_PERMUTATIONS, _DRAWS, _LEVELS = 2000, 4000, 100
_SMALL_SHIFT = 0.01  # standard deviations, over which a score's slope is taken


def _scores(members: Members, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the scores (cell, member, score), NaN without data; and their slopes (cell, score)."""
    values, counts = members.quantiles(cells)
    pooled = counts / counts.sum(axis=(1, 2), keepdims=True).clip(1)
    centred = values - (values * pooled).sum(axis=(1, 2), keepdims=True)
    deviations = np.sqrt((centred**2 * pooled).sum(axis=(1, 2), keepdims=True))
    z = ratio(centred, deviations)
    sums = np.stack([(x * counts).sum(axis=2) for x in score_functions(z)], axis=2)
    above, below = (np.array(score_functions(z + step)) for step in (_SMALL_SHIFT, -_SMALL_SHIFT))
    slopes = ((above - below) * pooled).sum(axis=(2, 3)).T / (2 * _SMALL_SHIFT)
    return deviations * ratio(sums, counts.sum(axis=2)[..., None], np.nan), np.abs(slopes)


def _gain_of_w1(members: Members, cell: int, power: float, alpha: float, seed: int) -> float:
    """Return the shift that W1 finds, over that which the mean finds.

    The noise in the difference of two quantile functions is taken for Gaussian, with the covariance
    of the members' own. W1 gains where many quantiles are free of it, as those of dry days are.
    """
    levels = (np.arange(_LEVELS) + 0.5) / _LEVELS
    quantiles = [
        values[np.searchsorted(np.cumsum(counts), levels * counts.sum())]
        for values, counts in zip(*(x[0] for x in members.quantiles([cell])), strict=True)
        if counts.any()
    ]
    weights = np.random.default_rng(seed).standard_normal((_DRAWS, len(quantiles)))
    noise = weights @ (quantiles - np.mean(quantiles, axis=0))

    def found_so_often(noise: np.ndarray) -> float:
        critical = np.quantile(np.abs(noise).mean(axis=1), 1 - alpha)

        def excess(shift: float) -> float:
            return float(np.quantile(np.abs(shift + noise).mean(axis=1), 1 - power) - critical)

        most = 10 * critical
        return optimize.brentq(excess, 0, most) if excess(0) < 0 < excess(most) else 0

    return float(ratio(found_so_often(noise), found_so_often(noise.mean(axis=1)[:, None]), 1.0))


def _level_of_a_cell(
    means: np.ndarray, weights: np.ndarray, n_new: int, alpha: float, seed: int
) -> float:
    """Return the p-value that a cell of the weight 1 needs to be the most extreme beyond chance.

    `means` (cell, member) are centred, and each row has the norm 1. Some members stand for the new.
    """
    m = means.shape[1]
    drawn, independent = min(n_new, m // 2), alpha * ONE_CELL_SHARES[0] / weights.sum()
    if m < 4 or math.comb(m, drawn) * alpha < 1:
        return independent
    labels = np.tile(np.arange(m) < drawn, (_PERMUTATIONS, 1))
    chosen = np.random.default_rng(seed).permuted(labels, axis=1)
    contrasts = np.unique(chosen, axis=0) / np.sqrt(drawn * (1 - drawn / m))
    # The share r of the variance between the groups has a tail of about (1 - r) ** ((m - 2) / 2).
    least = np.full(len(contrasts), np.inf)
    for cells in in_parts(np.arange(len(means)), len(contrasts)):
        rest = (1 - (contrasts @ means[cells].T) ** 2) * weights[cells] ** (-2 / (m - 2))
        least = np.minimum(least, rest.min(axis=1))
    threshold = np.quantile(least, alpha * ONE_CELL_SHARES[0], method="weibull").clip(1e-12, 1)
    return min(float(stats.beta.cdf(threshold, (m - 2) / 2, 0.5)), alpha)


def _shift_that_any_finds(
    errors: np.ndarray, critical: np.ndarray, dof: np.ndarray, power: float
) -> np.ndarray:
    """Return, by bisection, the shift that some score finds so often; they count as independent."""
    alone = ((critical + stats.t.ppf(power, dof)).clip(1e-9) * errors).min(axis=1)
    low, high = alone / 4, alone
    for _ in range(12):
        middle = (low + high) / 2
        missed = special.stdtr(dof, critical - middle[:, None] / errors).prod(axis=1)
        low, high = np.where(missed > 1 - power, (middle, high), (low, middle))
    return high


def detectable_shifts(
    members: Members, weights: np.ndarray, n_new: int, power: float, alpha: float, seed: int
) -> np.ndarray:
    """Return them by cell; NaN where there are too few members, or the cell has no weight."""
    alpha *= 1 - ASPECTS_SHARE_IN_GROUPS
    parts = in_parts(np.arange(len(members.values)), 8 * width_of(members.values))
    each = zip(*(_scores(members, cells) for cells in parts), strict=True)
    scores, slopes = (np.ma.masked_invalid(np.concatenate(pieces)) for pieces in each)
    m, deviations = scores.count(axis=1), scores.std(axis=1, ddof=1).filled(np.nan)
    varying = (deviations[:, 0] > 0) & (weights > 0)
    errors = ratio(deviations, slopes.filled(0), np.inf) * np.sqrt(1 / m.clip(1) + 1 / n_new)
    if varying.sum() > 1:
        means = scores[varying, :, 0]
        centred = (means - means.mean(axis=1)[:, None]).filled(0)
        centred /= np.linalg.norm(centred, axis=1, keepdims=True)
        weights = (weights / weights[varying].max()).clip(max=1)
        level = _level_of_a_cell(centred, weights[varying], n_new, alpha, seed)
        levels = level * weights.clip(1e-12)[:, None] * ONE_CELL_SHARES / ONE_CELL_SHARES[0]
    else:
        levels, m, errors = np.array(alpha), m[:, :1], errors[:, :1]
        if varying.any():
            errors *= _gain_of_w1(members, int(varying.argmax()), power, alpha, seed)
    # A score in which no member differs from another is left out of the test.
    errors, critical = np.where(errors > 0, errors, np.inf), stats.t.isf(levels / 2, m + n_new - 2)
    shifts = np.full(len(errors), np.nan)
    errors, critical, dof = errors[varying], critical[varying], m[varying] - 1
    shifts[varying] = _shift_that_any_finds(errors, critical, dof, power)
    return np.where(varying, shifts, np.where((weights > 0) & (m[:, 0] > 1), 0.0, np.nan))
