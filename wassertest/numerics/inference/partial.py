"""Each variable of an ensemble, given all the others.

Strongly correlated variables hide a change in one of them, which is plain once they are regressed
out. The regression does not look at the groups, so a permutation test of its residuals is exact.
"""

import numpy as np
from scipy import stats

from ..batches import ratio

MOST_VARIABLES = 500
_RIDGE = 1e-6  # on the correlations: a variable that the others fix has only rounding left


def enough_members(n_members: int, n_variables: int) -> bool:
    """Return whether the regression leaves enough degrees of freedom to be worth its share."""
    return 1 < n_variables <= min(MOST_VARIABLES, (n_members - 5) / 1.5)


def residuals(means: np.ndarray) -> np.ndarray:
    """Return the standardised residuals of `means` (variable, member)."""
    centred = means - means.mean(axis=1, keepdims=True)
    z = ratio(centred, centred.std(axis=1, keepdims=True))
    left = np.linalg.solve(z @ z.T / z.shape[1] + _RIDGE * np.eye(len(z)), z)
    return ratio(left, left.std(axis=1, keepdims=True))


def pvalues(residuals: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Return, by variable, that of the analysis of covariance of groups with these `labels`."""
    (n_variables, n_members), sizes = residuals.shape, np.bincount(labels)
    sums = residuals @ (labels[:, None] == np.arange(sizes.size))
    between = (sums**2 / sizes).sum(axis=1) / n_members
    dof = n_members - sizes.size - n_variables + 1
    return stats.beta.sf(between, (sizes.size - 1) / 2, max(dof, 1) / 2)
