"""Gaps under forcing: a sample's distribution moves with the times that it covers."""

from typing import NamedTuple

import numpy as np
from scipy import special

from ..numerics.batches import by_group, deviations_of, put, ratio, take
from ..numerics.covariance import cosine, indicators
from ..numerics.covariance.blocks import Blocks
from ..numerics.covariance.forcing import mean_square_shift
from ..numerics.diagnostics.faults import FALSE_ALARM
from ..numerics.inference.scales import Scales
from .covariance import Estimation

_NOISE = 1.5  # standard errors, on average, up to which displacements are put down to noise
# Of a sample's own standard error: a smaller displacement is not flagged. In a group, the other
# members show what the gaps lack, so the allowance for it holds much further.
MATERIAL, MATERIAL_IN_GROUPS = 1 / 4, 3


class UnevenTimes(NamedTuple):
    """By cell."""

    displacements: np.ndarray  # (sample, node): of its distribution function, by forcing
    variances: np.ndarray  # (sample,): their squares, in units of the sample's null distribution
    uneven: np.ndarray  # whether some sample is moved clearly and materially


def _displacements(blocks: Blocks, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return them (cell, sample, node), and their noise over that of one value (cell, sample).

    The ensemble's anomaly in each block is weighted by how much more of that block the sample has
    than all do. `sizes` (cell, sample, block) count the samples' values.
    """
    pooled_sizes = sizes.sum(axis=1, keepdims=True)
    shares = sizes / sizes.sum(axis=2, keepdims=True)
    contrasts = shares / pooled_sizes.clip(1) - 1 / pooled_sizes.sum(axis=2, keepdims=True)
    cdfs, _, _ = blocks.distribution_functions()
    expected_below = np.einsum("cib,cij->cbj", blocks.sizes, cdfs)
    anomalies = blocks.below.sum(axis=1, dtype=float) - expected_below
    noise = np.sqrt((contrasts**2 * pooled_sizes).sum(axis=2))
    return np.einsum("csb,cbj->csj", contrasts, anomalies), noise


def find_uneven_times(found: Estimation, least: float) -> UnevenTimes:
    """Return how far forcing moves each sample, against one that covers the times as all do.

    The displacement is treated as a further normal error, with the greater of two variances:

    - Seen: (pi / 2) d^2 - e^2, for its L1 norm d, and the standard error e that noise gives it.
    - Expected: the `mean_square_shift` of such gaps, in units of the squared dispersion. Between
      half and all of it counts, as the forcing dwarfs the noise; the rest is in the covariance.

    It is measured against the mean of all m samples, so m / (m - 1) restores its own part.
    """
    batch, counting, dependence, estimate = found
    sizes = by_group(counting.aligned.blocks.sizes, batch.sampling.groups)
    (n, m, _), n_nodes = sizes.shape, dependence.weights.shape[1]
    result = UnevenTimes(np.zeros((n, m, n_nodes)), np.zeros((n, m)), np.zeros(n, bool))
    shares = sizes / sizes.sum(axis=2, keepdims=True)  # of each sample's values, by block
    cells = np.flatnonzero(dependence.shared & (shares != shares[:, :1]).any(axis=(1, 2)))
    if not cells.size:
        return result
    dependence, sizes = take(dependence, cells), sizes[cells]
    counts, n_cosines = sizes.sum(axis=2), dependence.long_run.n_cosines
    displacements, noise = _displacements(take(counting.aligned.blocks, cells), sizes)
    distances = (np.abs(displacements) * dependence.weights[:, None]).sum(axis=2)

    # The anomaly has noise too, which would move the samples even without any forcing.
    covariance = indicators.covariance(estimate.coefficients[cells], dependence.spectrum, n_cosines)
    deviation = (dependence.weights * deviations_of(covariance)).sum(axis=1, keepdims=True)
    noise = deviation * noise
    dof = cosine.in_band(dependence.spectrum.dof, n_cosines)
    significant = distances > -special.stdtrit(dof.clip(1), FALSE_ALARM / m)[:, None] * noise
    material = distances > least * deviation / np.sqrt(counts)
    forced = distances.sum(axis=1, keepdims=True) > _NOISE * noise.sum(axis=1, keepdims=True)
    # A normal variable's mean absolute value is sqrt(2 / pi) times its standard deviation.
    real_share = forced * np.sqrt((1 - 2 / np.pi * ratio(noise, distances, 1.0) ** 2).clip(0))
    seen = np.pi / 2 * (real_share * distances) ** 2

    # Many small gaps move a sample by too little to be seen, but by a known amount on average.
    # What forcing lies within a block is in the covariance already.
    pooled_sizes = sizes.sum(axis=1, keepdims=True)
    shifts = mean_square_shift(sizes, pooled_sizes, counting.alignment.forcing[cells])
    expected = shifts * (dependence.dispersion() ** 2 / (1 + estimate.unforced[cells]))[:, None]
    variances = counts * ratio(np.maximum(seen, expected), deviation**2) * m / (m - 1)
    uneven = (significant & material).any(axis=1)
    put(result, cells, UnevenTimes(forced[..., None] * displacements, variances, uneven))
    return result


def widen(scales: Scales, times: UnevenTimes) -> Scales:
    """Return the `scales` with the variance of the displacements."""
    return scales._replace(scale=np.sqrt(scales.scale**2 + times.variances))
