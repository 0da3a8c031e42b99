"""Directions on which to project several features. All go by cell."""

import math
from typing import NamedTuple

import numpy as np

from .batches import deviations_of, pick, ratio

_NULL = 1e-10  # of an eigenvalue of the correlations: collinear features leave only rounding
_MOST_PRINTED = 0.05  # standard deviations. Coarser digits are the data's own, and no rounding
_LEANING = 0.02  # the variance that a direction gains for a correlation of 1 more, at the least
_LARGE_LOADING = 0.3  # of the greatest. The first so large is made positive, which fixes the sign


class Rounding(NamedTuple):
    """Sizes of the rounding errors, each by (cell, feature)."""

    arithmetic: np.ndarray
    last_digit: np.ndarray  # of values that were printed; else 0


def automatic_count(n_features: int, n_unlagged: int) -> int:
    """Return the principal axes, the unlagged features, and one random frame."""
    return 1 if n_features == 1 else 2 * n_features + n_unlagged


def _random_frames(count: int, size: int, seed: int) -> np.ndarray:
    """Return (direction, feature), in sets at right angles so that few of them cover the sphere."""
    draws = np.random.default_rng(seed).standard_normal((math.ceil(count / size), size, size))
    return np.linalg.qr(draws)[0].swapaxes(1, 2).reshape(-1, size)[:count]


def choose(
    covariance: np.ndarray, rounding: Rounding, n_unlagged: int, count: int, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return (cell, direction, feature) of unit variance: per standard deviation, and per unit.

    A principal axis or a feature that varies by no more than its rounding gives its place to a
    random direction, which is uniform once the features are whitened.
    """
    size, deviations = covariance.shape[1], deviations_of(covariance)
    gains = ratio(1.0, deviations * (deviations > rounding.arithmetic))
    correlation = covariance * gains[:, None] * gains[:, :, None]
    eigenvalues, vectors = np.linalg.eigh(correlation)
    # Rounding to a digit has the variance digit**2 / 12; four times that leaves room for chance.
    printed = np.minimum(rounding.last_digit * gains / np.sqrt(3), _MOST_PRINTED)
    errors = np.maximum(rounding.arithmetic * gains, printed)
    noise = np.einsum("cak,ca->ck", vectors**2, errors**2)
    varies = eigenvalues > np.maximum(noise, _NULL)
    # The symmetric root does not depend on the axes' signs and order, which rounding can change.
    inverse_roots = ratio(1.0, eigenvalues * varies) ** 0.5
    whitening = np.einsum("cak,ck,cbk->cab", vectors, inverse_roots, vectors)
    # The first frame goes to the places after the axes and the features; later ones fill in.
    frames = _random_frames(count + size + n_unlagged, size, seed)
    chosen = np.roll(frames, size + n_unlagged, 0) @ whitening
    chosen[:, :size] = np.where(varies[..., None], vectors.swapaxes(1, 2), chosen[:, :size])
    unlagged, has_spread = slice(size, size + n_unlagged), gains[:, :n_unlagged, None] > 0
    chosen[:, unlagged] = np.where(has_spread, np.eye(n_unlagged, size), chosen[:, unlagged])
    chosen = chosen[:, :count]
    sizes = np.abs(chosen)
    first_large = (sizes > _LARGE_LOADING * sizes.max(axis=2, keepdims=True)).argmax(axis=2)
    leading = pick(chosen, first_large)[..., None]
    variances = np.einsum("cda,cab,cdb->cd", chosen, correlation, chosen, optimize=True)
    chosen *= np.sign(leading) * ratio(1.0, variances)[..., None] ** 0.5
    return chosen, chosen * gains[:, None]


def leanings(loadings: np.ndarray, covariance: np.ndarray, n_unlagged: int) -> np.ndarray:
    """Return, by direction, what widens it most: 1 for correlations, and 2 for persistence.

    It is negative where they narrow it, and 0 where they hardly matter or cells disagree.
    """
    observables = np.arange(loadings.shape[2]) % n_unlagged
    same = observables[:, None] == observables
    pairs = np.sign(covariance) * ~same, np.broadcast_to(same - np.eye(len(same)), covariance.shape)
    squares = (loadings**2).sum(axis=2)
    effects = np.array([ratio((loadings @ x * loadings).sum(axis=2), squares) for x in pairs])
    effects = effects.mean(axis=1)
    kinds, effect = np.abs(effects).argmax(axis=0), pick(effects.T, np.abs(effects).argmax(axis=0))
    return (1 + kinds) * np.sign(effect).astype(int) * (np.abs(effect) > _LEANING)
