"""Corrections for many tests. NaN stands for no test, and is not counted."""

import numpy as np
from scipy import special

CORRECTIONS = ("bonferroni", "holm", "fdr_bh", "fdr_by", None)


def adjust(pvalues: np.ndarray, method: str | None) -> np.ndarray:
    """Return adjusted p-values; each row of `pvalues` is one family."""
    if method is None:
        return pvalues
    n = np.count_nonzero(~np.isnan(pvalues), axis=1)[:, None]
    if method == "bonferroni":
        return np.minimum(pvalues * n, 1.0)
    order = np.argsort(pvalues, axis=1)
    ordered = np.take_along_axis(pvalues, order, axis=1)
    rank = np.arange(1, pvalues.shape[1] + 1)
    if method == "holm":
        ordered = np.maximum.accumulate(ordered * (n - rank + 1), axis=1)
    else:
        harmonic = special.digamma(n + 1) + np.euler_gamma if method == "fdr_by" else 1.0
        ordered = np.fmin.accumulate((ordered * n * harmonic / rank)[:, ::-1], axis=1)[:, ::-1]
    adjusted = np.empty_like(pvalues)
    np.put_along_axis(adjusted, order, np.minimum(ordered, 1.0), axis=1)
    return adjusted
