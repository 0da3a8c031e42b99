"""Directions on which to project several features. All go by cell."""

import numpy as np

from .batches import ratio

_NULL = 1e-10  # of an eigenvalue of the correlations: collinear features leave only rounding


def automatic_count(n_features: int, n_own: int) -> int:
    """Return the principal axes, the `n_own` unlagged features, and one random frame."""
    return 1 if n_features == 1 else 2 * n_features + n_own


def _random_frames(count: int, size: int, seed: int) -> np.ndarray:
    """Return (direction, feature), in sets at right angles so that few of them cover the sphere."""
    draws = np.random.default_rng(seed).standard_normal((-(-count // size), size, size))
    return np.linalg.qr(draws)[0].swapaxes(1, 2).reshape(-1, size)[:count]


def choose(
    means: np.ndarray, covariance: np.ndarray, n_own: int, count: int, precision: float, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return (cell, direction, feature) of unit variance: per standard deviation, and per unit.

    `precision` is that of the values. A principal axis or a feature that does not vary gives its
    place to a random direction, which is uniform once the features are whitened.
    """
    size, deviations = means.shape[1], np.sqrt(np.diagonal(covariance, axis1=1, axis2=2))
    rounding = 4 * precision * np.hypot(means, deviations)
    gains = ratio(1.0, deviations * (deviations > rounding))
    correlation = covariance * gains[:, None] * gains[:, :, None]
    eigenvalues, vectors = np.linalg.eigh(correlation)
    noise = np.einsum("cak,ca->ck", vectors**2, (rounding * gains) ** 2)
    varies = eigenvalues > np.maximum(noise, _NULL)
    # The symmetric root does not depend on the axes' signs and order, which rounding can change.
    whitening = np.einsum(
        "cak,ck,cbk->cab", vectors, ratio(1.0, eigenvalues * varies) ** 0.5, vectors
    )
    # The first frame goes to the places after the axes and the features; later ones fill in.
    found = np.roll(_random_frames(count + size + n_own, size, seed), size + n_own, 0) @ whitening
    found[:, :size] = np.where(varies[..., None], vectors.swapaxes(1, 2), found[:, :size])
    own = slice(size, size + n_own)
    found[:, own] = np.where(gains[:, :n_own, None] > 0, np.eye(n_own, size), found[:, own])
    found = found[:, :count]
    leading = np.take_along_axis(
        found,
        (np.abs(found) > 0.3 * np.abs(found).max(axis=2, keepdims=True)).argmax(axis=2)[..., None],
        2,
    )
    variances = np.einsum("cda,cab,cdb->cd", found, correlation, found, optimize=True)
    found *= np.sign(leading) * ratio(1.0, variances)[..., None] ** 0.5
    return found, found * gains[:, None]
