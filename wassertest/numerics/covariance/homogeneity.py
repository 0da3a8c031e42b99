"""Whether several series have one variance, judged by how it varies along each of them.

The scatter between stretches of time gives the standard errors, so neither memory nor heavy
tails pass for a difference.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from ..batches import ratio

STRETCHES = 16
# Of each check that makes series count as unlike. A false alarm costs degrees of freedom, and a
# miss the level. Once some are known to differ, the others are given less benefit of the doubt.
FALSE_ALARM, FURTHER_ALARM = 0.004, 0.15


class Variances(NamedTuple):
    """Estimates along the last axis."""

    logs: np.ndarray
    precisions: np.ndarray  # inverse variances of `logs`; 0 where nothing is known


def variances(squares: np.ndarray, sizes: np.ndarray) -> Variances:
    """Return `squares` over `sizes`, both (..., series, stretch), with their errors.

    A series' own scatter is noisy, so it counts only where it exceeds that of the average one.
    """
    total, count = squares.sum(axis=-1), sizes.sum(axis=-1)
    stretches = np.count_nonzero(sizes > 0, axis=-1)
    known, count = stretches > 1, np.where(stretches > 0, count, 1.0)
    shares = squares / np.maximum(total, 1e-300)[..., None] - sizes / count[..., None]
    own = (shares**2).sum(axis=-1) * known * stretches / np.maximum(stretches - 1, 1)
    usual = ratio((own * count).sum(axis=-1), known.sum(axis=-1))
    # Rare large values show only in some series. Their scatter about the common variance counts
    # them in full; but true differences swell that, so it is bounded.
    levels = known * total / count
    common = ratio(
        (own * count * levels**2).sum(axis=-1) * known.sum(axis=-1), levels.sum(axis=-1) ** 2
    )
    usual = common.clip(usual, 2 * usual)[..., None]
    errors = np.where((total > 0) & (usual > 0), np.maximum(own, usual / count), np.inf)
    logs = np.log(np.maximum(total / count, 1e-30))
    return Variances(logs, (stretches > 0) / np.maximum(errors, 1e-12))


def log_scores(logs: np.ndarray, precisions: np.ndarray) -> np.ndarray:
    """Return normal scores of log ratios of variances, whose lower tail is the longer."""
    low = np.minimum(logs, 0.0)
    return (np.maximum(logs, 0.0) - np.sqrt(2 * (np.expm1(low) - low))) * np.sqrt(precisions)


def scatter_pvalue(scores: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Return the p-value of centred scores (last axis), from their sum of squares or greatest."""
    m = known.sum(axis=-1).clip(2)
    squares, dof = scores**2, m * (STRETCHES - 1)
    together = special.fdtrc(m - 1, dof, squares.sum(axis=-1) / (m - 1))
    alone = special.fdtrc(1, dof, squares.max(axis=-1) * m / (m - 1)) * m
    return np.minimum(together, alone)


def homogeneity_pvalue(estimates: Variances) -> np.ndarray:
    """Return the p-value for one variance in all series."""
    logs, precisions = estimates
    total = np.maximum(precisions.sum(axis=-1, keepdims=True), 1e-300)
    centre = (logs * precisions).sum(axis=-1, keepdims=True) / total
    return scatter_pvalue(log_scores(logs - centre, precisions), precisions > 0)


def split(estimates: Variances) -> np.ndarray:
    """Return labels 0, 1, ... of sets of series that agree in each row of `estimates`.

    A set that does not agree is cut in two, where the row that shows it best is best explained.
    """
    labels = np.zeros(estimates.logs.shape[-1], np.intp)
    waiting = [np.arange(labels.size)]
    while waiting:
        members = waiting.pop()
        some = Variances(*(field[:, members] for field in estimates))
        pvalues = homogeneity_pvalue(some)
        if members.size < 2 or pvalues.min() >= (FURTHER_ALARM if labels.any() else FALSE_ALARM):
            continue
        logs, precisions = (field[pvalues.argmin()] for field in some)
        logs = np.where(precisions > 0, logs, np.average(logs, weights=precisions))
        order = np.argsort(logs, kind="stable")
        logs, precisions = logs[order], precisions[order]
        weight = np.cumsum(precisions)[:-1] / precisions.sum()
        gap = np.cumsum(precisions * (logs - np.average(logs, weights=precisions)))[:-1]
        cut = 1 + np.argmax(gap**2 / np.maximum(weight * (1 - weight), 1e-12))
        labels[members[order[cut:]]] = labels.max() + 1
        waiting += np.split(members[order], [cut])
    return labels
