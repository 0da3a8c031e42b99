"""How often a permutation of the members would give two groups a greater W1, at the least.

A few skewed members are far from the Gaussian limit, which then makes small p-values far too small.
Permutations need no such limit. W1 is the difference between the groups in the mean of one function
of slope at most 1, its Kantorovich potential. Each member is scored by its mean of that function.
A permutation that parts the scores further has a greater W1 too, so the chance of one is a lower
bound on the exact p-value.
"""

import numpy as np
from scipy import special

from ..batches import ratio
from ..distances import sketch

_NEWTON_STEPS, _LONGEST_STEP = 25, 2.0  # of the logistic regression, in standardised scores
_TIED = 1e-9  # standard deviations
# That the tail's scale is estimated from. With fewer, Gaussian data would lose much power, and the
# groups are so alike in size that their skews mostly cancel.
_FEWEST_SPACINGS = 8
# Of the transformation that would make the scores symmetric. The exponential tail is itself heavier
# than the normal; this much holds the level for lognormal scores, and more costs power on others.
_SKEW_SHARE = 0.25
_LEAST_REACH = 0.01  # below the median, over that above it; there is none if most scores tie


def potential_scores(members: np.ndarray, counts: np.ndarray, n_first: int) -> np.ndarray:
    """Return (cell, member): means of the function that best parts the first group from the rest.

    `members` are sketches (cell, member, bin) of `counts` values. The function has the slope 1
    where the first group's distribution function is the lower, and -1 where it is the higher.
    """
    is_first = np.arange(counts.shape[1]) < n_first
    first_total = counts[:, :n_first].sum(axis=1, keepdims=True)
    second_total = counts[:, n_first:].sum(axis=1, keepdims=True)
    signed_shares = np.where(is_first, -counts / first_total, counts / second_total)
    bins = sketch.sort_bins(members, counts)
    cdf_gaps = np.cumsum(bins.in_order(signed_shares[..., None] * bins.widths), axis=1)[:, :-1]
    slopes = np.sign(cdf_gaps) * (np.abs(cdf_gaps) > 1e-12)
    potential = np.pad(np.cumsum(slopes * np.diff(bins.values), axis=1), ((0, 0), (1, 0)))
    by_bin = np.empty(members.shape)
    by_bin.reshape(-1)[bins.order] = potential
    return (by_bin * bins.widths).sum(axis=2)


def _saddlepoint_tail(scores: np.ndarray, size: int) -> np.ndarray:
    """Return the chance that `size` of the `scores` add up to more than the first so many do.

    Skovgaard's (1987) double saddlepoint approximation is here Barndorff-Nielsen's
    r* = r + log(u / r) / r, for the logistic regression of the group on the score: r is the root of
    the deviance that the score explains, and u the Wald statistic with a correction.
    """
    n = scores.shape[1]
    is_first, share = np.arange(n) < size, size / n
    intercept, slope = np.full((len(scores), 1), special.logit(share)), np.zeros((len(scores), 1))

    def total(values: np.ndarray) -> np.ndarray:
        return values.sum(axis=1, keepdims=True)

    for _ in range(_NEWTON_STEPS):
        fitted = special.expit(intercept + slope * scores)
        residuals, weights = is_first - fitted, fitted * (1 - fitted)
        centre = ratio(total(weights * scores), total(weights))
        information = total(weights * (scores - centre) ** 2)
        slope_step = ratio(total(residuals * (scores - centre)), information)
        centre_step = ratio(total(residuals), total(weights))
        damping = 1 / (np.hypot(slope_step, centre_step) / _LONGEST_STEP).clip(1)
        intercept = intercept + damping * (centre_step - centre * slope_step)
        slope = slope + damping * slope_step

    signs = np.where(is_first, 1, -1)
    log_likelihood = total(special.log_expit(signs * (intercept + slope * scores)))
    gain = (log_likelihood + n * (special.entr(share) + special.entr(1 - share))).clip(1e-12)
    null_information = n * share * (1 - share)
    r = np.sqrt(2 * gain)
    u = np.abs(slope) * np.sqrt(information * total(weights) / null_information)
    # The approximation fails where the groups barely overlap; Chernoff's bound does not.
    chernoff = np.exp(-gain) * np.sqrt(2 * np.pi * null_information)
    r_star = r + np.log(u.clip(1e-300) / r) / r
    return np.minimum(special.ndtr(-r_star), chernoff.clip(max=0.5))[:, 0]


def gap_chances(falling: np.ndarray, size: int) -> np.ndarray:
    """Return the chance of so wide a gap under the `size` greatest of the `falling` scores.

    In an exponential tail, the j-th spacing times j is exponential, with one scale for all j (Renyi
    1953). That scale is estimated from the spacings down to the median; ties say nothing of it.

    A skewed tail is heavier. If the other scores reach u above their median and d below it, then
    log(1 + c x) makes them symmetric for c = 1 / d - 1 / u. A part of that c is applied first.
    """
    half = falling.shape[1] // 2
    excesses = falling - falling[:, half, None]
    above, below = excesses[:, size, None], -excesses[:, -1, None]
    skews = ratio(above - below, above * np.maximum(below, _LEAST_REACH * above))
    logs = np.log1p(np.maximum(_SKEW_SHARE * skews, _TIED) * excesses[:, : half + 1])
    spacings = -np.diff(logs) * np.arange(1, half + 1)
    gap, others = spacings[:, size - 1], spacings[:, size:].sum(axis=1)
    n_spacings = (-np.diff(excesses[:, size : half + 1]) > 0).sum(axis=1)
    return ratio(others, others + gap) ** n_spacings.clip(1)


def least_pvalues(scores: np.ndarray, n_first: int) -> np.ndarray:
    """Return, by cell, the bound from `scores` (cell, member), in which the first group is higher.

    Permutations alone cannot go under one in their number. Where the groups do not overlap, that
    share is multiplied by the chance of the gap between them.
    """
    n = scores.shape[1]
    scores = ratio(scores - scores.mean(axis=1, keepdims=True), scores.std(axis=1, keepdims=True))
    size = min(n_first, n - n_first)
    if size < n_first:  # the smaller group goes first, and on top
        scores = -scores[:, ::-1]
    falling = np.sort(scores)[:, ::-1]
    threshold = falling[:, size - 1, None]
    n_above = (scores > threshold + _TIED).sum(axis=1)
    n_tied = (np.abs(scores - threshold) <= _TIED).sum(axis=1)
    as_extreme = np.exp(_log_binomial(n_tied, size - n_above) - _log_binomial(n, size))

    gaps = scores[:, :size].min(axis=1) - scores[:, size:].max(axis=1)
    beyond = gap_chances(falling, size) if n // 2 - size >= _FEWEST_SPACINGS else 0.0
    bounds = as_extreme * np.where(gaps > _TIED, beyond, 1.0)
    if (overlap := gaps < -_TIED).any():
        bounds[overlap] = np.maximum(bounds[overlap], _saddlepoint_tail(scores[overlap], size))
    return bounds


def _log_binomial(n: np.ndarray | int, k: np.ndarray | int) -> np.ndarray:
    return -special.betaln(n - k + 1, k + 1) - np.log(n + 1)
