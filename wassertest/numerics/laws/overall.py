"""One p-value from those of many cells, whatever the dependence between them."""

import numpy as np
from scipy import special, stats

# In a few cells the band is badly chosen, and the variance comes out at about half the truth. That
# hardly shows at 5%, but the least of thousands of p-values finds them. Their share was measured on
# a million null cells: a constant, and a part that falls with the length. A larger share costs
# power for a change in one cell.
PAIRS, REFERENCE, GROUPS = (0.02, 4.0), (0.008, 2.0), (0.005, 0.0)
_VARIANCE = 0.55


def temper(pvalues: np.ndarray, length: np.ndarray, parts: tuple[float, float]) -> np.ndarray:
    """Return p-values whose far tail can be trusted.

    `length` is the geometric mean of a trajectory's steps and its effective size.
    """
    share = parts[0] + parts[1] / np.fmax(length, 20)
    return (1 - share) * pvalues + share * pvalues**_VARIANCE


def combine(pvalues: np.ndarray, weights: np.ndarray) -> float:
    """Return the p-value for "all nulls hold". The `weights` are positive.

    It is the harmonic mean of Simes' p-value, which is conservative where cells are strongly
    correlated, and Wilson's harmonic mean p-value, which is liberal where they are weakly so.
    """
    if pvalues.size == 1 or not pvalues.all():
        return float(pvalues.min())
    weights, order = weights / weights.sum(), np.argsort(pvalues)
    simes = (pvalues[order] / np.cumsum(weights[order])).min()
    centre = special.entr(weights).sum() + 1 - np.euler_gamma + np.log(np.pi / 2)
    total = (weights / pvalues.clip(1e-300)).sum()
    harmonic = 1 / total if total > 1e6 else stats.landau.sf(total, centre, np.pi / 2)
    return float(2 / (1 / simes + 1 / harmonic))
