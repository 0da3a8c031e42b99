"""The distribution of the norm of G, from three numbers and a model of its correlation.

An estimated covariance is too noisy to give the far tail: its leading eigenvalue is small just when
its scale is. So the default calibration takes from it only the three numbers of a `Shape`,
and uses the norm of a model process whose leading direction has the right variance.

There are two models. In the first, the correlation falls exponentially along the grid, as it does
for stationary data. In the second, all nodes are equally correlated. That is nearer the truth under
a fast cycle, which takes one slow fluctuation of the noise past all of them. Between the two, the
estimated covariance decides by how concentrated it is. See step 6 of the method page.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..batches import deviations_of, interpolate, ratio
from . import gaussian_norm

_NODES, _DRAWS = 32, 8192
_MEDIAN_ITERATIONS = 10
_LEAST_KEPT = 1 / 4  # of a sample concentration, whatever its bias seems to be
_NEIGHBOUR_CORRELATIONS = 1 - np.linspace(1, 0, 25) ** 3  # closer together where the shape changes


def correlations(neighbour_correlations: np.ndarray, n_nodes: int) -> np.ndarray:
    """Return the model's correlation matrices: r^|a - b| between nodes a and b."""
    nodes = np.arange(n_nodes)
    return neighbour_correlations[:, None, None] ** np.abs(nodes[:, None] - nodes)


_LEADING_SHARES = correlations(_NEIGHBOUR_CORRELATIONS, _NODES).mean(axis=(1, 2))
# (model, leading share, node, node). The share is the variance of the integral of G, over the
# squared integral of its standard deviation.
_EQUAL = ((_NODES * _LEADING_SHARES - 1) / (_NODES - 1))[:, None, None]
_MODELS = np.array(
    [correlations(_NEIGHBOUR_CORRELATIONS, _NODES), _EQUAL + (1 - _EQUAL) * np.eye(_NODES)]
)
_CONCENTRATIONS = (_MODELS**2).mean(axis=(2, 3))


class Shape(NamedTuple):
    """What is taken from an estimated covariance, by cell."""

    total: np.ndarray  # the integral of the standard deviation of G
    concentration: np.ndarray  # the mean squared correlation of two nodes
    evenness: np.ndarray  # of the correlations: from 0 for the first model to 1 for the second

    def leading(self) -> np.ndarray:
        """Return the leading direction's deviation, in the first model of this concentration."""
        shares = np.interp(self.concentration, _CONCENTRATIONS[0], _LEADING_SHARES)
        return self.total * np.sqrt(shares)


def about_median(covariances: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the covariances of G less its median over the circle.

    That median is stood in for by the weighted mean of the nodes that leaves the least integral of
    the standard deviation. Weiszfeld's iteration for a geometric median finds it.
    """
    for _ in range(_MEDIAN_ITERATIONS):
        deviations = deviations_of(covariances)
        pulls = ratio(weights, deviations + 1e-6 * deviations.max(axis=1, keepdims=True))
        shares = ratio(pulls, pulls.sum(axis=1, keepdims=True))
        covariances = gaussian_norm.centred(covariances, shares)
    return covariances


def _quadratic_form(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return (np.einsum("cab,cb->ca", matrices, vectors) * vectors).sum(axis=1)


def shape_of(covariances: np.ndarray, weights: np.ndarray, dof: np.ndarray) -> Shape:
    """Describe `covariances` (cell, node, node), which were estimated from `dof` draws.

    With the correlations R, and each node's share w of the integral of the standard deviation, the
    concentration is sum(w_a w_b R_ab^2) less its bias, and the leading share is sum(w_a w_b R_ab).
    """
    deviations = deviations_of(covariances)
    total = (weights * deviations).sum(axis=1)
    weights = ratio(weights, total[:, None])
    emphasis = ratio(weights, deviations)
    raw = _quadratic_form(covariances**2, emphasis)
    # A squared sample correlation exceeds r^2 by about (1 - r^2) (1 - 2 r^2) / dof.
    bias = (1 - raw) * np.maximum(1 - 2 * raw, 0.0) / dof.clip(1)
    concentration = np.maximum(raw - bias, _LEAST_KEPT * raw)

    share = _quadratic_form(covariances, weights)
    falling, equal = (np.interp(share, _LEADING_SHARES, model) for model in _CONCENTRATIONS)
    return Shape(total, concentration, ratio(falling - concentration, falling - equal).clip(0, 1))


@lru_cache(maxsize=4)
def _tables(seed: int) -> np.ndarray:
    """Return (model, knot, leading share)."""
    weights = np.full((_LEADING_SHARES.size, _NODES), 1 / _NODES)
    factors = [gaussian_norm.factorise(model, weights) for model in _MODELS]
    return np.array([gaussian_norm.norm_table(factor, seed, _DRAWS).T for factor in factors])


def model_tables(shape: Shape, leading: np.ndarray, seed: int) -> np.ndarray:
    """Return the tables of the norm, for G whose leading direction has the deviation `leading`.

    That cannot exceed the integral of the standard deviation, which is raised if need be.
    """
    total = np.maximum(shape.total, leading)
    falling, equal = interpolate(ratio(leading, total, 1.0) ** 2, _LEADING_SHARES, _tables(seed))
    with np.errstate(divide="ignore"):
        by_knot = falling + shape.evenness * (equal - falling) + np.log(total)
    return np.ascontiguousarray(by_knot.T)
