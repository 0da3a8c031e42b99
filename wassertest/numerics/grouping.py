"""Which trajectories stand apart, and which belong together."""

import numpy as np
from scipy.cluster import hierarchy

from . import null_law
from .scales import Scales, combine, pool, standardise


def find_outliers(
    cdfs: np.ndarray,
    counts: np.ndarray,
    scales: Scales,
    weights: np.ndarray,
    period: float,
    law: np.ndarray,
    level: float,
) -> np.ndarray:
    """Return which rows of `cdfs` (trajectory, node) differ from the others, pooled.

    The pool starts as the majority nearest the median distribution function, so that
    several outliers cannot shield one another. It then takes in all that agree with it.
    `law` is that of one trajectory, before Student's mixing.
    """
    if period:
        cdfs = np.pad(cdfs, ((0, 0), (0, 1)))
        weights = np.append(weights, max(period - weights.sum(), 0.0))

    def norm(gaps: np.ndarray) -> np.ndarray:
        if period:
            return (np.abs(gaps[:, None] - gaps[..., None]) * weights).sum(axis=2).min(axis=1)
        return (np.abs(gaps) * weights).sum(axis=1)

    remoteness = norm(cdfs - np.median(cdfs, axis=0)) * np.sqrt(counts)
    pooled = np.zeros(counts.size, bool)
    pooled[np.argsort(remoteness, kind="stable")[: counts.size // 2 + 1]] = True
    totals = cdfs * counts[:, None]
    for _ in range(counts.size):
        rest = counts[pooled].sum() - counts * pooled
        others = (totals[pooled].sum(axis=0) - totals * pooled[:, None]) / rest[:, None]
        pools = pool(scales, counts * (pooled & ~np.eye(counts.size, dtype=bool)))
        scale, dof = combine([scales, pools], [counts, rest])
        statistics = standardise(norm(cdfs - others) / np.sqrt(1 / counts + 1 / rest), scale)
        agree = null_law.student_survival(law[None], statistics[None], dof[None])[0] >= level
        if agree.sum() < 2 or (agree == pooled).all():
            break
        pooled = agree
    return ~agree


def find_groups(statistics: np.ndarray, threshold: float) -> np.ndarray:
    """Return labels 0, 1, ... by falling size; no pair in a group exceeds `threshold`."""
    tree = hierarchy.linkage(statistics, "complete")
    labels = hierarchy.fcluster(tree, threshold, "distance")
    _, first, inverse, sizes = np.unique(
        labels, return_index=True, return_inverse=True, return_counts=True
    )
    return np.argsort(np.lexsort((first, -sizes)))[inverse]
