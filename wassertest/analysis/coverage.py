"""Gaps under forcing: a sample's distribution moves with the times that it covers."""

from typing import NamedTuple

import numpy as np
from scipy import special

from ..numerics.batches import by_group, put, ratio, take
from ..numerics.covariance import cosine
from ..numerics.diagnostics.faults import FALSE_ALARM
from .batch import Batch
from .counting import Counts
from .covariance import SerialDependence

_NOISE = 1.5  # standard errors, on average, up to which displacements are put down to noise


class Coverage(NamedTuple):
    """By cell."""

    displacements: np.ndarray  # (sample, node): of its distribution function, by forcing
    variances: np.ndarray  # (sample,): their squares, in units of the sample's null law
    uneven: np.ndarray  # whether some sample is moved clearly and materially


def find_coverage(batch: Batch, counts: Counts, found: SerialDependence) -> Coverage:
    """Return how far forcing moves each sample, against one that covers the times as all do."""
    sizes = by_group(counts.blocks.sizes, batch.sampling.groups)
    shape = *sizes.shape[:2], found.weights.shape[1]
    coverage = Coverage(np.zeros(shape), np.zeros(shape[:2]), np.zeros(shape[0], bool))
    cells = np.flatnonzero(found.shared & (sizes != sizes[:, :1]).any(axis=(1, 2)))
    if not cells.size:
        return coverage
    blocks, found, sizes = take(counts.blocks, cells), take(found, cells), sizes[cells]
    own = np.einsum("cib,cij->cbj", blocks.sizes, blocks.distribution_functions()[0])
    total, n = sizes.sum(axis=1, keepdims=True), sizes.sum(axis=2)
    contrasts = sizes / n[..., None] / total.clip(1) - 1 / total.sum(axis=2, keepdims=True)
    moves = np.einsum("csb,cbj->csj", contrasts, blocks.below.sum(axis=1, dtype=float) - own)
    distances = (np.abs(moves) * found.weights[:, None]).sum(axis=2)

    variances = np.diagonal(cosine.covariance(found.spectrum, found.n_cosines), 0, 1, 2)
    deviation = (found.weights * np.sqrt(variances)).sum(axis=1, keepdims=True)
    noise = deviation * np.sqrt((contrasts**2 * total).sum(axis=2))
    dof, m = cosine.in_band(found.spectrum.dof, found.n_cosines), n.shape[1]
    clear = -special.stdtrit(dof.clip(1), FALSE_ALARM / m)[:, None]
    uneven = (distances > np.maximum(clear * noise, deviation / np.sqrt(n) / 4)).any(axis=1)
    forced = distances.sum(axis=1, keepdims=True) > _NOISE * noise.sum(axis=1, keepdims=True)
    real = forced * np.sqrt((1 - 2 / np.pi * ratio(noise, distances, 1.0) ** 2).clip(0))
    squares = np.pi / 2 * n * ratio(real * distances, deviation) ** 2 * m / (m - 1)
    put(coverage, cells, (forced[..., None] * moves, squares, uneven))
    return coverage
