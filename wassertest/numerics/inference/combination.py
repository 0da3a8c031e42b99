"""One p-value from those of many cells, which may be positively dependent."""

import numpy as np
from scipy import special, stats

_FAR_TAIL = 1e6  # beyond which Landau's tail is one over its argument


def combine(pvalues: np.ndarray, weights: np.ndarray) -> float:
    """Return the p-value for "all nulls hold". The `weights` are positive. It is approximate.

    It is the harmonic mean of Simes' p-value, which is conservative where cells are strongly
    correlated, and Wilson's harmonic mean p-value, which is liberal where they are weakly so. The
    inverse of the latter, sum(weights / pvalues), has about a Landau distribution (Wilson 2020).
    """
    if pvalues.size <= 1 or not pvalues.all():
        return float(pvalues.min()) if pvalues.size else np.nan
    weights, order = weights / weights.sum(), np.argsort(pvalues)
    simes = (pvalues[order] / np.cumsum(weights[order])).min()
    centre = special.entr(weights).sum() + 1 - np.euler_gamma + np.log(np.pi / 2)
    total = (weights / pvalues.clip(1e-300)).sum()
    harmonic = 1 / total if total > _FAR_TAIL else stats.landau.sf(total, centre, np.pi / 2)
    return float(2 / (1 / simes + 1 / harmonic))
