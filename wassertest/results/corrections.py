"""Corrections for many tests, whose p-values may not fit in memory. NaN is no test.

Holm's rule and the false discovery rate need each p-value's rank. So the range from 0 to 1 is cut
into intervals that each hold few enough to be sorted, and these are taken in turn.
"""

import itertools

import numpy as np
from scipy import special

from ..engine import rows
from ..engine.rows import Rows, allocate, compute_rows, in_parts

_SORTED_PARTS = 8  # so many parts' worth of p-values are sorted at once
_SAMPLES = 64  # for each interval, from which its ends are chosen


CORRECTIONS = ("bonferroni", "holm", "fdr_bh", "fdr_by", None)


def _adjust_sorted(
    ordered: np.ndarray, ranks: np.ndarray, n: np.ndarray | int, method: str
) -> np.ndarray:
    """Return the adjusted values of rising p-values, which have these `ranks` among `n`.

    Holm's are the running maximum of p (n - rank + 1). Benjamini and Hochberg's are the running
    minimum, from the top, of p n / rank; Benjamini and Yekutieli's have the factor sum(1 / k) too.
    """
    if method == "holm":
        return np.minimum(np.maximum.accumulate(ordered * (n - ranks + 1), axis=-1), 1.0)
    harmonic = special.digamma(n + 1) + np.euler_gamma if method == "fdr_by" else 1.0
    falling = (ordered * n * harmonic / ranks)[..., ::-1]
    return np.minimum(np.fmin.accumulate(falling, axis=-1)[..., ::-1], 1.0)


def _adjust_rows(pvalues: np.ndarray, method: str) -> np.ndarray:
    """Return them adjusted by their ranks; each row is one family."""
    n, order = np.count_nonzero(~np.isnan(pvalues), axis=1)[:, None], np.argsort(pvalues, axis=1)
    ordered, ranks = np.take_along_axis(pvalues, order, axis=1), np.arange(1, pvalues.shape[1] + 1)
    adjusted = np.empty_like(pvalues)
    np.put_along_axis(adjusted, order, _adjust_sorted(ordered, ranks, n, method), axis=1)
    return adjusted


def _intervals(pvalues: Rows, parts: list[np.ndarray]) -> list[tuple[float, float]]:
    """Return rising intervals (low, high], each with a bounded number of distinct p-values."""
    step = max(_SORTED_PARTS * rows.PART_VALUES // _SAMPLES // len(parts), 1)
    sample = np.concatenate([np.sort(pvalues[part], axis=None)[::step] for part in parts])
    sample = np.sort(sample[~np.isnan(sample)])
    ends = np.unique(sample[:: _SORTED_PARTS * rows.PART_VALUES // step][1:])
    return list(itertools.pairwise([-1.0, *ends[ends < 1].tolist(), 1.0]))


def _ranks(
    pvalues: Rows, parts: list[np.ndarray], low: float, high: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the distinct p-values in (low, high], and the first and last rank of each."""
    n_below, tallies = 0, []
    for part in parts:
        block = pvalues[part]
        n_below += int(np.count_nonzero(block <= low))
        tallies.append(np.unique(block[(block > low) & (block <= high)], return_counts=True))
    values, counts = (np.concatenate(column) for column in zip(*tallies, strict=True))
    values, which = np.unique(values, return_inverse=True)
    counts = np.bincount(which, counts, values.size)
    last = n_below + np.cumsum(counts)
    return values, last - counts + 1, last


def adjust(pvalues: Rows, method: str | None, together: bool) -> Rows:
    """Return the adjusted `pvalues` (cell, test): within each cell, or of all cells `together`."""
    if method is None:
        return pvalues
    n_cells, width = pvalues.shape
    n_tests = compute_rows(lambda cells: (~np.isnan(pvalues[cells])).sum(1), n_cells, width)
    if method == "bonferroni":
        n = np.full(n_cells, n_tests.sum()) if together else n_tests
        return compute_rows(lambda k: np.minimum(pvalues[k] * n[k, None], 1.0), n_cells, width)
    if not together:
        return compute_rows(lambda cells: _adjust_rows(pvalues[cells], method), n_cells, width)
    parts = in_parts(np.arange(n_cells), width)
    if len(parts) <= _SORTED_PARTS:
        return _adjust_rows(pvalues[:].reshape(1, -1), method).reshape(n_cells, width)

    adjusted, step_down = allocate(pvalues.shape, float), method == "holm"
    intervals, carried = _intervals(pvalues, parts), 0.0 if step_down else 1.0
    for place, (low, high) in enumerate(intervals if step_down else intervals[::-1]):
        values, first, last = _ranks(pvalues, parts, low, high)
        corrected = _adjust_sorted(values, first if step_down else last, n_tests.sum(), method)
        corrected = np.maximum(corrected, carried) if step_down else np.minimum(corrected, carried)
        carried = corrected.max(initial=carried) if step_down else corrected.min(initial=carried)
        for part in parts:
            block = pvalues[part]
            inside, result = (block > low) & (block <= high), adjusted[part] if place else block
            result[inside] = corrected[np.searchsorted(values, block[inside])]
            adjusted[part] = result
    return adjusted
