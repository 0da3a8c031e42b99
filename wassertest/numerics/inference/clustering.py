"""Which trajectories stand apart, and which belong together."""

import numpy as np
from scipy.cluster import hierarchy

from ..batches import ratio, take
from . import null_tables
from .scales import Scales, combine, pool, standardise


def _norms(differences: np.ndarray, weights: np.ndarray, periods: np.ndarray) -> np.ndarray:
    """Return W1, from `differences` (cell, trajectory, node) of distribution functions.

    On a circle it is the least over constants that are taken from the difference. The best constant
    is its value at a node, or 0, which it has on the arc without data.
    """
    norms = (np.abs(differences) * weights[:, None]).sum(axis=2)
    for cell in np.flatnonzero(periods):
        rows = differences[cell]
        empty_arc = max(periods[cell] - weights[cell].sum(), 0.0)
        shifted = (np.abs(rows[:, None] - rows[..., None]) * weights[cell]).sum(axis=2)
        norms[cell] = np.minimum(norms[cell], (shifted + empty_arc * np.abs(rows)).min(axis=1))
    return norms


def _central_majority(
    cdfs: np.ndarray, counts: np.ndarray, weights: np.ndarray, periods: np.ndarray
) -> np.ndarray:
    """Return which trajectories are the majority nearest the median distribution function."""
    n_present, cells = (~np.isnan(counts)).sum(axis=1), np.arange(len(cdfs))
    ordered = np.sort(cdfs, axis=1)
    median = (ordered[cells, (n_present - 1) // 2] + ordered[cells, n_present // 2]) / 2
    differences = np.nan_to_num(cdfs).astype(float) - np.nan_to_num(median)[:, None]
    statistics = _norms(differences, weights, periods) * np.sqrt(counts)
    ranks = np.argsort(np.argsort(statistics, kind="stable"))
    return ranks <= n_present[:, None] // 2


def find_outliers(
    cdfs: np.ndarray,
    counts: np.ndarray,
    scales: Scales,
    weights: np.ndarray,
    periods: np.ndarray,
    tables: np.ndarray,
    leading: np.ndarray,
    levels: np.ndarray,
) -> np.ndarray:
    """Return which trajectories of `cdfs` (cell, trajectory, node) differ from the others, pooled.

    The pool starts as the central majority, so that several outliers cannot mask one another. It
    then takes in all that agree with it at each cell's of `levels`, until it no longer changes.
    `tables` are those of one trajectory, before studentisation. NaN `counts` stand for no data.
    """
    weights = np.nan_to_num(weights)
    in_pool = _central_majority(cdfs, counts, weights, periods)
    cdfs = np.nan_to_num(cdfs).astype(float)
    outliers = np.zeros(counts.shape, bool)
    cells = np.flatnonzero(~np.isnan(tables[:, 0]))  # whose pool may still change
    for _ in range(counts.shape[1]):
        pooled_counts = np.where(in_pool[cells], counts[cells], 0.0)
        n_others = pooled_counts.sum(axis=1, keepdims=True) - pooled_counts
        n_below = cdfs[cells] * pooled_counts[..., None]
        others_cdfs = ratio(n_below.sum(axis=1, keepdims=True) - n_below, n_others[..., None])
        distances = _norms(cdfs[cells] - others_cdfs, weights[cells], periods[cells])

        each_scale = take(scales, cells)
        others_scale = pool(each_scale, pooled_counts, less=pooled_counts)
        scale, dof = combine([each_scale, others_scale], [counts[cells], n_others])
        statistics = standardise(distances / np.sqrt(1 / counts[cells] + 1 / n_others), scale)
        pvalues = null_tables.student_survival(tables[cells], leading[cells], statistics, dof)
        outliers[cells] = pvalues < levels[cells, None]

        agree = ~np.isnan(counts[cells]) & ~outliers[cells]
        has_changed = (agree.sum(axis=1) >= 2) & (agree != in_pool[cells]).any(axis=1)
        in_pool[cells] = agree
        cells = cells[has_changed]
        if not cells.size:
            break
    return outliers


def find_clusters(statistics: np.ndarray, threshold: float) -> np.ndarray:
    """Return labels 0, 1, ... by falling size, from complete linkage of condensed `statistics`.

    No pair in a cluster exceeds the `threshold`.
    """
    tree = hierarchy.linkage(statistics, "complete")
    labels = hierarchy.fcluster(tree, threshold, "distance")
    _, first, inverse, sizes = np.unique_all(labels)
    return np.argsort(np.lexsort((first, -sizes)))[inverse]
