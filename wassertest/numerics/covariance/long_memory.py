"""Spectra that keep rising towards zero, so that the slowest cosines understate a mean's variance.

The slow end of the spectrum is compared with the family

    k^(-2d) * (floor + (1 - floor) / (1 + (k / corner)^2))

by Whittle's likelihood. With d = 0 it levels off, as short memory does.
"""

import numpy as np
from scipy import special

from .cosine import cosines_with

PRIOR = 0.2  # of d > 0. More would allow for weaker long memory, and cost short memory power
_DOF = 1400.0  # the band that is fitted holds this many, so large ensembles look only near zero
_LEAST_COSINES = 12
_LIKELY = 0.5
_BOTH = 0.4  # discounts long memory with a corner, which few cosines cannot tell from a corner
_EXPONENTS = np.array([0.0, 0.1, 0.17, 0.24, 0.31, 0.38, 0.45])
_CORNERS = 2.0 ** np.arange(0.5, 9, 0.5)
_FLOORS = np.array([0.0, 0.01, 0.03, 0.1])
_EDGES = np.unique(np.rint(2 ** np.arange(0, 8.1, 0.5)).astype(int))


def _family() -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Return the spectra by shape and cosine, their d, their worth at zero, and log priors."""
    d, corner, floor = (x.ravel() for x in np.meshgrid(_EXPONENTS, [*_CORNERS, np.inf], _FLOORS))
    k = np.arange(1, _EDGES[-1])
    short = floor[:, None] + (1 - floor[:, None]) / (1 + (k / corner[:, None]) ** 2)
    # n times the variance of the mean of fractional noise, over its spectrum at the first cosine.
    at_zero = special.gamma(1 - 2 * d) * np.sinc(d) / (1 + 2 * d) * np.pi ** (2 * d)
    prior = np.where(d > 0, PRIOR / (_EXPONENTS.size - 1), 1 - PRIOR)
    prior *= np.where(np.isinf(corner), _CORNERS.size, np.where(d > 0, _BOTH, 1))
    return short * k ** (-2 * d[:, None]), d, at_zero, np.log(prior)


_SPECTRA, _D, _AT_ZERO, _LOG_PRIORS = _family()
_BINNED = np.add.reduceat(_SPECTRA, _EDGES[:-1] - 1, axis=1) / np.diff(_EDGES)
_INVERSES, _LOGS = np.ascontiguousarray([1 / _BINNED.T, np.log(_BINNED.T)])
_LOG_RATIOS = np.log(_AT_ZERO * np.arange(1, _EDGES[-1])[:, None] / np.cumsum(_SPECTRA.T, axis=0))


def extrapolate(
    power: np.ndarray, dof: np.ndarray, n_cosines: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the variance at frequency 0 over that of the first cosines, and that of its log.

    They are 1 and 0 unless long memory is the likelier explanation of `power` (cell, frequency).
    """
    edges = _EDGES[dof.shape[1] >= _EDGES]
    stop = np.maximum(cosines_with(dof, _DOF), _LEAST_COSINES) + 1
    weights, squares = (
        np.add.reduceat(x[:, : edges[-1]], edges[:-1], axis=1) * (edges[1:] <= stop[:, None])
        for x in (dof, power * dof)
    )
    fitted = np.einsum("cb,bs->cs", squares, _INVERSES[: edges.size - 1])
    misfit = weights.sum(axis=1, keepdims=True) * np.log(fitted.clip(1e-300))
    logs = _LOG_PRIORS - (misfit + np.einsum("cb,bs->cs", weights, _LOGS[: edges.size - 1])) / 2
    posterior = np.exp(logs - logs.max(axis=1, keepdims=True))
    posterior /= posterior.sum(axis=1, keepdims=True)
    long = ((posterior * (_D > 0)).sum(axis=1) > _LIKELY) & (squares.sum(axis=1) > 0)
    ratios = _LOG_RATIOS[(n_cosines - 1).clip(0, len(_LOG_RATIOS) - 1)]
    mean = (posterior * ratios).sum(axis=1)
    return np.exp(mean * long), (posterior * (ratios - mean[:, None]) ** 2).sum(axis=1) * long
