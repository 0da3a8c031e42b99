"""The distribution of the integral of |G|, for a Gaussian vector G on a grid.

It is simulated by importance sampling, so that a few thousand draws reach a tail of 1e-12.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.stats import qmc

from ..batches import deviations_of, interpolate, ratio
from ..kernels import kernel, vector_kernel
from .null_tables import SCORES

_SAMPLED = int(np.searchsorted(SCORES, 7.01))  # knots that the draws reach
_SLOPE_KNOTS = 10  # the last of those, whose slope extends the table
# The Kullback-Leibler divergence of each proposal: that of a normal variable shifted by so much.
_TILTS = np.array([0.0, 1.2, 3.0, 6.0]) ** 2 / 2
_NEWTON_STEPS = 12
_BATCH = 256  # draws that are worked on together
_QUASI_RANDOM_DIRECTIONS = 16  # the leading ones; the rest are pseudo-random
_DIRECTIONS_A_SET = 48  # normals are drawn for a multiple of so many, so that ranks share them
_FLOOR, _STEP, _BINS = -12.0, 1 / 64, 1024  # of the histogram of log norms
_LARGEST_EXPONENT = 80  # that does not overflow in single precision


class Factor(NamedTuple):
    """By cell, weighted G as `total * loadings @ normals`, principal directions first."""

    loadings: np.ndarray
    eigenvalues: np.ndarray
    total: np.ndarray  # the integral of the standard deviation of G
    lengths: np.ndarray  # of the nodes on a circle; none on the line

    def concentration(self) -> np.ndarray:
        """Return the mean squared correlation of two nodes."""
        return (self.eigenvalues**2).sum(axis=1)


def repair(covariances: np.ndarray) -> np.ndarray:
    """Return the nearest positive semi-definite matrices: negative eigenvalues become 0."""
    eigenvalues, vectors = np.linalg.eigh(covariances)
    return np.einsum("cak,cbk->cab", vectors * eigenvalues.clip(0)[:, None], vectors)


def centred(covariances: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Return the covariances of G less its mean over the nodes, which count by their `shares`."""
    covariances = covariances - (covariances * shares[:, None]).sum(axis=2)[:, :, None]
    return covariances - (covariances * shares[:, :, None]).sum(axis=1)[:, None]


def on_circle(
    covariances: np.ndarray, weights: np.ndarray, period: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the covariances and the weights of G less its mean over the circle.

    W1 on the circle ignores a constant added to G. The arc that holds no data is one more node.
    """
    weights = np.column_stack([weights, np.maximum(period - weights.sum(axis=1), 0.0)])
    shares = weights / weights.sum(axis=1, keepdims=True)
    return centred(np.pad(covariances, ((0, 0), (0, 1), (0, 1))), shares), weights


def factorise(covariances: np.ndarray, weights: np.ndarray, period: float = 0.0) -> Factor:
    """Factor positive semi-definite `covariances` (cell, node, node), by principal components.

    These are of the correlations, with each node weighted by its share of the integral of the
    standard deviation. So the eigenvalues add up to 1. A `period` puts the nodes on a circle.
    """
    if period:
        covariances, weights = on_circle(covariances, weights, period)
    deviations = deviations_of(covariances)
    mass = weights * deviations
    total = mass.sum(axis=1, keepdims=True)
    keep = mass > 1e-9 * total
    roots = np.sqrt(ratio(mass, total)) * keep
    scales = ratio(roots, deviations)
    eigenvalues, vectors = np.linalg.eigh(covariances * scales[:, None] * scales[:, :, None])
    eigenvalues, vectors = eigenvalues[:, ::-1], vectors[..., ::-1]
    eigenvalues = np.where(eigenvalues > 1e-9, eigenvalues, 0.0)
    eigenvalues[total[:, 0] == 0, 0] = 1.0  # G is 0, but the draws need a direction
    # A fixed sign makes the draws, and so the p-values, continuous in the data.
    places = np.cumsum(keep, axis=1) - 1
    probe = np.exp(2 * ratio(places, places[:, -1:])) * keep
    signs = np.where((probe[..., None] * vectors).sum(axis=1) < 0, -1.0, 1.0)
    loadings = roots[..., None] * vectors * (signs * np.sqrt(np.abs(eigenvalues)))[:, None]
    lengths = weights * keep / period if period else weights[:, :0]
    return Factor(loadings, eigenvalues, total[:, 0], lengths)


def standard_normals(seed: int, n_draws: int, rank: int) -> np.ndarray:
    """Return (batch, direction, draw), quasi-random in the leading directions.

    Every cell uses the same draws, so its result cannot depend on where it is computed.
    """
    return _normals(seed, n_draws, _DIRECTIONS_A_SET * (1 + rank // _DIRECTIONS_A_SET))


@lru_cache(maxsize=4)
def _normals(seed: int, n_draws: int, rows: int) -> np.ndarray:
    rng = np.random.default_rng(seed)
    uniforms = qmc.Sobol(_QUASI_RANDOM_DIRECTIONS, rng=rng).random(n_draws).T
    leading = special.ndtri(uniforms + 2.0**-31)  # half a step, so that none is 0
    normals = np.vstack([leading, rng.standard_normal((rows - len(leading), n_draws))])
    batches = normals.reshape(rows, -1, _BATCH).transpose(1, 0, 2)
    return np.ascontiguousarray(batches, np.float32)


def _tilts(eigenvalues: np.ndarray) -> np.ndarray:
    """Return (cell, proposal): the t at which each proposal has its divergence in `_TILTS`.

    Its variances are v = 1 / (1 - t eigenvalue), and its divergence is sum(v - 1 - log v) / 2.
    """
    values = eigenvalues[:, None]
    # Newton's steps fall towards the root from a start where the first direction alone is enough.
    tilts = (1 - 1 / (2 + 2 * _TILTS[1:] + 2 * np.sqrt(_TILTS[1:]))) / values[..., 0]
    for _ in range(_NEWTON_STEPS):
        variances = 1 / (1 - tilts[..., None] * values)
        excess = (variances - 1 - np.log(variances)).sum(axis=2) - 2 * _TILTS[1:]
        tilts -= excess / (values * variances * (variances - 1)).sum(axis=2)
    return np.pad(tilts, ((0, 0), (1, 0)))


@vector_kernel
def _draw(
    loadings: np.ndarray,
    gains: np.ndarray,
    ranks: np.ndarray,
    lengths: np.ndarray,
    normals: np.ndarray,
    paths: np.ndarray,
    norms: np.ndarray,
    forms: np.ndarray,
) -> None:
    """Add up the L1 norm of each draw, and its quadratic form.

    Directions go four at a time, up to each cell's rank. `paths` holds a batch of draws of G, and a
    spare row.
    """
    size = loadings.shape[2]
    for c in range(loadings.shape[0]):
        for b in range(normals.shape[0]):
            proposal = b * loadings.shape[1] // normals.shape[0]
            rows, z, norm, form = loadings[c, proposal], normals[b], norms[c, b], forms[c, b]
            for k in range(ranks[c]):
                for d in range(_BATCH):
                    form[d] += gains[c, proposal, k] * z[k, d] * z[k, d]
            for a in range(size):
                path = paths[a]
                for d in range(_BATCH):
                    path[d] = 0.0
                for k in range(0, ranks[c], 4):
                    p, q, r, s = rows[a, k], rows[a, k + 1], rows[a, k + 2], rows[a, k + 3]
                    for d in range(_BATCH):
                        path[d] += p * z[k, d] + q * z[k + 1, d] + r * z[k + 2, d] + s * z[k + 3, d]
                for d in range(_BATCH):
                    norm[d] += abs(path[d])
            # On a circle: the least over shifts. The best is a weighted median, so a node's value.
            trial = paths[-1]
            for shift in range(lengths.shape[1]):
                if lengths[c, shift] > 0:
                    for d in range(_BATCH):
                        trial[d] = 0.0
                    for a in range(lengths.shape[1]):
                        share = lengths[c, a] / lengths[c, shift]
                        for d in range(_BATCH):
                            trial[d] += abs(paths[a, d] - share * paths[shift, d])
                    for d in range(_BATCH):
                        norm[d] = min(norm[d], trial[d])


@kernel
def _histogram(logs: np.ndarray, densities: np.ndarray, out: np.ndarray) -> None:
    """Share each draw's weight, one over its density, between the two nearest bins."""
    for c in range(out.shape[0]):
        for d in range(logs.shape[1]):
            place = min(max((logs[c, d] - _FLOOR) / _STEP - 0.5, 0.0), _BINS - 1.0)
            k, weight = np.uint32(place), 1 / densities[c, d]
            out[c, k] += (1 - (place - k)) * weight
            out[c, k + np.uint32(1)] += (place - k) * weight


def _importance_sample(factor: Factor, seed: int, n_draws: int) -> tuple[np.ndarray, np.ndarray]:
    """Return norms (cell, draw), and the density of the proposals over the true one at each.

    The proposals tilt the quadratic form Q = sum(eigenvalue * normal^2), which bounds the
    squared norm. That stretches every direction that can lead to a large norm at once.
    """
    n_cells, size = factor.eigenvalues.shape
    eigenvalues = np.pad(factor.eigenvalues, ((0, 0), (0, -size % 4)))
    ranks = np.count_nonzero(eigenvalues, axis=1)
    ranks += -ranks % 4  # rounded up to fours
    tilts = _tilts(eigenvalues)
    variances = 1 / (1 - tilts[..., None] * eigenvalues[:, None])
    loadings = np.zeros((n_cells, _TILTS.size, size, eigenvalues.shape[1]), np.float32)
    loadings[..., :size] = factor.loadings[:, None] * np.sqrt(variances[:, :, None, :size])
    norms, half_forms = np.zeros((2, n_cells, n_draws // _BATCH, _BATCH), np.float32)
    _draw(
        loadings,
        (variances * eigenvalues[:, None] / 2).astype(np.float32),
        ranks,
        factor.lengths.astype(np.float32),
        standard_normals(seed, n_draws, eigenvalues.shape[1]),
        np.empty((size + 1, _BATCH), np.float32),
        norms,
        half_forms,
    )

    # Each proposal has the relative density exp(t Q / 2) / sqrt(prod(variances)).
    half_forms = half_forms.reshape(n_cells, -1)
    density, term = np.ones_like(half_forms), np.empty_like(half_forms)
    log_constants = (-np.log(variances).sum(axis=2) / 2).astype(np.float32)
    for proposal in range(1, _TILTS.size):
        np.multiply(half_forms, tilts[:, proposal, None].astype(np.float32), out=term)
        term += log_constants[:, proposal, None]
        density += np.exp(np.minimum(term, _LARGEST_EXPONENT, out=term), out=term)
    return norms.reshape(n_cells, -1), density


def norm_table(factor: Factor, seed: int, n_draws: int = 4096) -> np.ndarray:
    """Return (cell, knot): the tables of the norm of one draw of G, as `null_tables` has them."""
    norms, density = _importance_sample(factor, seed, n_draws)
    histogram = np.zeros((len(norms), _BINS + 1))
    _histogram(np.log(np.maximum(norms, 1e-30, out=norms), out=norms), density, histogram)

    log_tails = np.log(np.cumsum(histogram[:, ::-1], axis=1)[:, ::-1] + 1e-300)
    edges = _FLOOR + _STEP * np.arange(_BINS + 1)
    wanted = -special.log_ndtr(-SCORES[:_SAMPLED])
    sampled = interpolate(wanted, log_tails[:, :1] - log_tails, edges)
    # Further out, the quantile of a Gaussian norm is linear in the normal score.
    last, earlier = np.exp(sampled[:, [-1]]), np.exp(sampled[:, [-1 - _SLOPE_KNOTS]])
    slope = (last - earlier) / _SLOPE_KNOTS
    extended = np.log(last + slope * np.arange(1, SCORES.size - _SAMPLED + 1))
    with np.errstate(divide="ignore"):
        return np.hstack([sampled, extended]) + np.log(factor.total)[:, None]
