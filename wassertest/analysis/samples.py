"""What is kept of each sample, for intervals, outliers and plots."""

import math

import numpy as np

from ..numerics.batches import take
from ..numerics.covariance import cosine, indicators
from ..numerics.covariance.blocks import Blocks
from ..numerics.covariance.centring import Centring
from ..numerics.distances import sketch
from ..numerics.inference import intervals
from .batch import Batch
from .covariance import Estimation
from .findings import Samples


def _errors_with_forcing_in(
    blocks: Blocks, groups: list[np.ndarray] | None, bands: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """Return the `intervals.sample_errors` with each trajectory centred on its own mean alone."""
    centring = Centring.alone(len(bands))
    spectrum = cosine.project(blocks, centring)
    bands = intervals.bands_for(spectrum, groups, bands.clip(math.ceil(cosine.LEAST_DOF)))
    coefficients = indicators.project(blocks, centring, bands.max(axis=1))
    return intervals.sample_errors(spectrum, coefficients, groups, bands, weights)


def _errors(found: Estimation) -> np.ndarray:
    """Return (cell, sample, 3): two long-run standard deviations and their dof, for intervals."""
    batch, counting, dependence, estimate = found
    counts = counting.aligned
    groups, bands, shared = batch.sampling.groups, estimate.own_bands, dependence.shared
    weights = dependence.weights / counts.unit[:, None]
    spectrum, coefficients = dependence.spectrum, estimate.coefficients
    errors = intervals.sample_errors(spectrum, coefficients, groups, bands, weights)
    if not groups and shared.any():
        sizes, two_sample = counts.blocks.sizes.sum(axis=2), batch.plan.compare == "pairs"
        variances = errors[shared, :, :2]
        errors[shared, :, :2] = intervals.undo_centring(variances, sizes[shared], two_sample)

    emptied = np.isnan(errors[..., 0])  # nothing is left of them once their cohort's mean is gone
    if (cells := np.flatnonzero(emptied.any(axis=1))).size:
        blocks = take(counts.blocks, cells)
        fallback = _errors_with_forcing_in(blocks, groups, bands[cells], weights[cells])
        if groups:  # a single run has a lasting offset, like any member
            least_of_groups = np.fmin.reduce(errors[cells, :, :2], axis=1, keepdims=True)
            fallback[..., :2] = np.fmax(fallback[..., :2], least_of_groups)
        errors[cells] = np.where(emptied[cells, :, None], fallback, errors[cells])

    # A band of cosines misses what the spectrum still gains towards frequency 0.
    scale = counts.unit * np.sqrt(dependence.long_run.extrapolation.clip(1))
    errors[..., :2] = scale[:, None, None] * np.sqrt(errors[..., :2])
    return errors


def _pooled_sketches(batch: Batch) -> np.ndarray | None:
    """Return what `predict` compares new runs with: each group, or all trajectories together."""
    if not batch.detailed or batch.plan.compare != "pairs":
        return None
    if batch.plan.groups or batch.plan.against_last:
        each = batch.sampling.among_all(sketch.standard(*batch.sample_sketches()))
        return each if batch.plan.groups else each[:, -1:]
    return sketch.standard(batch.sorted_bins.pool(), batch.counts.sum(axis=1))[:, None]


def describe_samples(found: Estimation, shortfall: np.ndarray) -> Samples:
    """Return the samples as they are. `shortfall` is what their weights are stretched by."""
    batch, counting, _, _ = found
    sampling, raw = batch.sampling, counting.raw
    errors = _errors(found)
    spreads = counting.alignment.scales()
    if sampling.groups:
        spreads = spreads[:, sampling.leaders]
    errors[..., :2] *= spreads[..., None]

    cdfs, _, variance = raw.blocks.distribution_functions(sampling.groups)
    unused = np.isnan(raw.grid.nodes)
    return Samples(
        data_grid=raw.grid.nodes,
        data_weights=np.where(unused, np.nan, shortfall[:, None] * raw.grid.weights(variance)),
        cdfs=sampling.among_all(np.where(unused[:, None], np.nan, cdfs)),
        errors=sampling.among_all(errors),
        pooled=_pooled_sketches(batch),
    )
