"""Spectra that keep rising towards zero, so that the slowest cosines understate a mean's variance.

The slow end of the spectrum is compared with the family

    k^(-2d) * (floor + (1 - floor) / (1 + (k / corner)^2))

by Whittle's likelihood. With d = 0 it levels off, as short memory does.
"""

import numpy as np
from scipy import special

PRIOR = 0.2  # of d > 0. More would allow for weaker long memory, and cost short memory power
_DOF = 600.0  # the band that is fitted holds this many, so large ensembles look only near zero
_LEAST_COSINES = 12
_EXPONENTS = np.array([0.0, 0.1, 0.17, 0.24, 0.31, 0.38, 0.45])
_CORNERS = 2.0 ** np.arange(0.5, 9, 0.75)
_FLOORS = np.array([0.0, 0.02, 0.08, 0.25])
_EDGES = np.unique(np.rint(2 ** np.arange(0, 8.1, 0.5)).astype(int))


def _family() -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Return the spectra by shape and cosine, their d, their worth at zero, and log priors."""
    d, corner, floor = (x.ravel() for x in np.meshgrid(_EXPONENTS, [*_CORNERS, np.inf], _FLOORS))
    k = np.arange(1, _EDGES[-1])
    short = floor[:, None] + (1 - floor[:, None]) / (1 + (k / corner[:, None]) ** 2)
    # n times the variance of the mean of fractional noise, over its spectrum at the first cosine.
    at_zero = special.gamma(1 - 2 * d) * np.sinc(d) / (1 + 2 * d) * np.pi ** (2 * d)
    prior = np.where(d > 0, PRIOR / (_EXPONENTS.size - 1), 1 - PRIOR)
    prior *= np.where(np.isinf(corner), _CORNERS.size, 1)  # half of all have no corner
    return short * k ** (-2 * d[:, None]), d, at_zero, np.log(prior)


_SPECTRA, _D, _AT_ZERO, _LOG_PRIORS = _family()
_BINNED = np.add.reduceat(_SPECTRA, _EDGES[:-1] - 1, axis=1) / np.diff(_EDGES)
_INVERSES, _LOGS = 1 / _BINNED, np.log(_BINNED)


def extrapolate(power: np.ndarray, dof: np.ndarray, n_cosines: int) -> tuple[float, float]:
    """Return the variance at frequency 0 over that of the first cosines, and that of its log.

    They are 1 and 0 unless long memory is the likelier explanation of `power`.
    """
    stop = max(np.searchsorted(np.cumsum(dof[1:]), _DOF), _LEAST_COSINES) + 1
    edges = _EDGES[min(stop, dof.size) >= _EDGES]
    if edges.size < 4:
        return 1.0, 0.0
    weights = np.add.reduceat(dof[: edges[-1]], edges[:-1])
    squares = np.add.reduceat((power * dof)[: edges[-1]], edges[:-1])
    if not squares.sum() > 0:
        return 1.0, 0.0
    n_bins = weights.size
    misfit = weights.sum() * np.log(np.einsum("sb,b->s", _INVERSES[:, :n_bins], squares))
    logs = _LOG_PRIORS - (misfit + np.einsum("sb,b->s", _LOGS[:, :n_bins], weights)) / 2
    posterior = np.exp(logs - logs.max())
    posterior /= posterior.sum()
    if posterior[_D > 0].sum() < 0.5:
        return 1.0, 0.0
    band = _SPECTRA[:, : max(n_cosines, 1)].mean(axis=1)
    ratios = np.log(_AT_ZERO / band) * (_D > 0)
    mean = posterior @ ratios
    return float(np.exp(mean)), float(posterior @ (ratios - mean) ** 2)
