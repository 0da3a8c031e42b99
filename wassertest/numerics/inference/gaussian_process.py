"""The long-run covariance of the indicators of a stationary Gaussian process."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from scipy import special

from .gaussian_norm import factorise, norm_table, repair

NODES = np.linspace(-5.0, 5.0, 81)  # in standard deviations
_DEGREE = 128  # of the Chebyshev interpolant
_DRAWS = 2**16  # of G. One table serves all cells, so it can be more exact than usual


def indicator_covariance(correlations: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """Return the covariance at standardised `nodes`, given the correlations at lags 1, 2, ...

    By Plackett's identity a lag adds the integral of the bivariate normal density over the
    correlation, from 0 to its own. With correlation = sin(angle) the integrand is smooth,
    so one Chebyshev interpolant serves all lags.
    """
    a, b = nodes[:, None], nodes[None, :]
    covariance = special.ndtr(np.minimum(a, b)) * special.ndtr(-np.maximum(a, b))
    angles = np.arcsin(correlations[correlations != 0])
    if angles.size == 0:
        return covariance
    low, high = min(angles.min(), 0.0), max(angles.max(), 0.0)
    middle, half = (low + high) / 2, (high - low) / 2
    points = chebyshev.chebpts1(_DEGREE)
    cardinal = np.linalg.inv(chebyshev.chebvander(points, _DEGREE - 1))
    integrals = chebyshev.chebint(cardinal, lbnd=-middle / half, scl=half)
    weights = chebyshev.chebvander((angles - middle) / half, _DEGREE).sum(axis=0) @ integrals
    for angle, weight in zip(middle + half * points, weights, strict=True):
        exponent = (a**2 + b**2 - 2 * (a * b) * np.sin(angle)) / (2 * np.cos(angle) ** 2)
        covariance += weight / np.pi * np.exp(-exponent)
    return covariance


class Oracle(NamedTuple):
    """A known covariance on its grid, and the table of the norm of G."""

    nodes: np.ndarray
    weights: np.ndarray
    cdf: np.ndarray
    covariance: np.ndarray
    table: np.ndarray
    concentration: float
    lags: int


@lru_cache(maxsize=16)
def oracle(autocovariance: tuple[float, ...], mean: float, seed: int) -> Oracle:
    """Return the oracle of the process with this mean and autocovariance."""
    deviation = np.sqrt(autocovariance[0])
    covariance = indicator_covariance(np.array(autocovariance[1:]) / autocovariance[0], NODES)
    weights = np.full(NODES.size, deviation * (NODES[1] - NODES[0]))
    factor = factorise(repair(covariance[None]), weights[None])
    null = norm_table(factor, seed, _DRAWS)[0], factor.concentration()[0]
    nodes, lags = mean + deviation * NODES, len(autocovariance) - 1
    return Oracle(nodes, weights, special.ndtr(NODES), covariance, *null, lags)
