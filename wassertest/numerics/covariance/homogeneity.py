"""Whether several series have one variance, judged by how it varies along each of them.

The scatter between stretches of time gives the standard errors, as in the method of batch means. So
neither autocorrelation nor heavy tails pass for a difference.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from ..batches import ratio

STRETCHES = 16  # more give the errors more degrees of freedom, but are less nearly independent
# The levels at which series count as heteroscedastic. A false alarm costs degrees of freedom, and a
# miss the level. Once some are known to differ, the others are given less benefit of the doubt.
FALSE_ALARM, FURTHER_ALARM = 0.004, 0.15
# Rare large values show only in some series, and raise the usual squared error by up to this
# factor. More would let a true difference hide itself.
_MOST_FOR_RARE_VALUES = 2
# The stretches of a short series are not independent, so its errors are too small, and among many
# series that alone would be significant. From this many on, their own scatter corrects the squared
# errors, by up to the second number. More would let two large classes pass for one.
MANY_SERIES, _MOST_OVERDISPERSION = 10, 3
_MEDIAN_SQUARE = special.chdtri(1, 0.5)  # of a standard normal variable


class Variances(NamedTuple):
    """Estimates, with the series along the last axis."""

    logs: np.ndarray
    precisions: np.ndarray  # inverse variances of `logs`; 0 where nothing is known


def variances(squares: np.ndarray, sizes: np.ndarray) -> Variances:
    """Return sum(squares) / sum(sizes), both (..., series, stretch), with their errors.

    For S stretches, the delta method gives the logarithm of that ratio the variance

        S / (S - 1) * sum((squares / sum(squares) - sizes / sum(sizes))^2).

    This squared error e is noisy itself, so it is at least u / n for a series of n values, where u
    is the usual one of a single value. That is mean(e n v^2) / mean(v)^2 over the series' estimates
    v, kept between mean(e n) and twice that.
    """
    total = squares.sum(axis=-1)
    n_stretches = np.count_nonzero(sizes > 0, axis=-1)
    count = np.where(n_stretches > 0, sizes.sum(axis=-1), 1.0)
    has_scatter = n_stretches > 1
    n_series = has_scatter.sum(axis=-1)
    scatter = squares / np.maximum(total, 1e-300)[..., None] - sizes / count[..., None]
    errors = (scatter**2).sum(axis=-1) * has_scatter * n_stretches / np.maximum(n_stretches - 1, 1)

    # The usual squared error of one value: about each series' own variance, and about the common.
    about_own = ratio((errors * count).sum(axis=-1), n_series)
    estimates = has_scatter * total / count
    weighted = (errors * count * estimates**2).sum(axis=-1)
    about_common = ratio(weighted * n_series, estimates.sum(axis=-1) ** 2)
    usual = about_common.clip(about_own, _MOST_FOR_RARE_VALUES * about_own)[..., None]
    errors = np.where((total > 0) & (usual > 0), np.maximum(errors, usual / count), np.inf)
    logs = np.log(np.maximum(total / count, 1e-30))
    return Variances(logs, (n_stretches > 0) / np.maximum(errors, 1e-12))


def log_scores(logs: np.ndarray, precisions: np.ndarray) -> np.ndarray:
    """Return normal scores of log ratios x of variances, whose lower tail is the longer.

    Above 0 the score is x over its standard error. Below, x is replaced by the signed root of the
    gamma deviance, -sqrt(2 (e^x - 1 - x)).
    """
    negative, positive = np.minimum(logs, 0.0), np.maximum(logs, 0.0)
    return (positive - np.sqrt(2 * (np.expm1(negative) - negative))) * np.sqrt(precisions)


def scatter_pvalue(scores: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Return the p-value of centred `scores` (..., series), of which the `known` ones count.

    It is the lesser of two: the F test of their sum of squares, and that of the greatest square
    with Bonferroni's correction. Many scores are first brought to the median size of normal ones.
    """
    m = known.sum(axis=-1).clip(2)
    squares = scores**2
    if scores.shape[-1] > MANY_SERIES:
        overdispersion = np.median(squares, axis=-1) / _MEDIAN_SQUARE
        most = (m / MANY_SERIES).clip(1, _MOST_OVERDISPERSION)
        squares /= overdispersion.clip(1, most)[..., None]
    dof = m * (STRETCHES - 1)
    together = special.fdtrc(m - 1, dof, squares.sum(axis=-1) / (m - 1))
    alone = special.fdtrc(1, dof, squares.max(axis=-1) * m / (m - 1)) * m
    return np.minimum(together, alone)


def homogeneity_pvalue(estimates: Variances) -> np.ndarray:
    """Return the p-value for one variance in all series, from the scores about their mean."""
    logs, precisions = estimates
    total = np.maximum(precisions.sum(axis=-1, keepdims=True), 1e-300)
    centre = (logs * precisions).sum(axis=-1, keepdims=True) / total
    return scatter_pvalue(log_scores(logs - centre, precisions), precisions > 0)


def _best_cut(logs: np.ndarray, precisions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the places of the lower and the higher `logs`, where they part most clearly."""
    logs = np.where(precisions > 0, logs, np.average(logs, weights=precisions))
    order = np.argsort(logs, kind="stable")
    logs, precisions = logs[order], precisions[order]
    lower_share = np.cumsum(precisions)[:-1] / precisions.sum()
    lower_sum = np.cumsum(precisions * (logs - np.average(logs, weights=precisions)))[:-1]
    cut = 1 + np.argmax(lower_sum**2 / np.maximum(lower_share * (1 - lower_share), 1e-12))
    return order[:cut], order[cut:]


def split(estimates: Variances, first_level: float = FALSE_ALARM) -> np.ndarray:
    """Return labels 0, 1, ... of sets of series that agree in all `estimates` (row, series).

    This is divisive clustering: a set that does not agree is cut in two, by the row with the least
    p-value.
    """
    labels = np.zeros(estimates.logs.shape[-1], np.intp)
    waiting = [np.arange(labels.size)]
    while waiting:
        members = waiting.pop()
        logs, precisions = estimates.logs[:, members], estimates.precisions[:, members]
        pvalues = homogeneity_pvalue(Variances(logs, precisions))
        level = FURTHER_ALARM if labels.any() else first_level
        if members.size < 2 or pvalues.min() >= level:
            continue
        row = pvalues.argmin()
        lower, higher = _best_cut(logs[row], precisions[row])
        labels[members[higher]] = labels.max() + 1
        waiting += [members[lower], members[higher]]
    return labels
