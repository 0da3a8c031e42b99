"""What is kept of each sample, for intervals, outliers, plots and `predict`."""

import itertools

import numpy as np

from ..numerics.batches import by_group, each, membership, ratio, take
from ..numerics.covariance import cosine
from ..numerics.covariance.blocks import Frame
from ..numerics.distances import sketch
from ..numerics.laws import groups, intervals, newcomers, rotation
from ..numerics.laws.newcomers import Baseline
from ..numerics.laws.scales import Scales
from .batch import Batch
from .counting import Counting, Counts
from .covariance import LongRunEstimate, SerialDependence
from .coverage import Coverage
from .findings import Findings, Samples
from .laws import long_run_variances


def _errors(
    batch: Batch, counts: Counts, found: SerialDependence, estimate: LongRunEstimate
) -> np.ndarray:
    """Return each sample's own long-run deviations and their dof, for confidence intervals."""
    plan, sampling = batch.plan, batch.sampling
    bands = np.tile(found.cosines_for_one(sampling)[:, None], len(sampling.members))
    if not sampling.groups:
        own = estimate.kinds.estimates.n_cosines
        bands = np.where(np.isnan(own), bands, own).astype(int)
    weights, sizes = found.weights / counts.unit[:, None], counts.blocks.sizes.sum(axis=2)
    errors = intervals.sample_errors(found.spectrum, sampling.groups, bands, weights)
    if not sampling.groups and (shared := found.shared).any():
        variances = errors[shared, :, :2]
        errors[shared, :, :2] = intervals.unmix(variances, sizes[shared], plan.compare == "pairs")
    alone = np.isnan(errors[..., 0])  # nothing is left of them once their cohort's mean is gone
    if (cells := np.flatnonzero(alone.any(axis=1))).size:
        plain = cosine.project(take(counts.blocks, cells), [], found.shared[cells] & False)
        bands = bands[cells].clip(int(cosine.LEAST_DOF))
        own = intervals.sample_errors(plain, sampling.groups, bands, weights[cells])
        if sampling.groups:  # a single run has a lasting offset, like any member
            own[..., :2] = np.fmax(own[..., :2], np.fmin.reduce(errors[cells, :, :2], 1)[:, None])
        errors[cells] = np.where(alone[cells, :, None], own, errors[cells])
    scale = counts.unit * np.sqrt(estimate.long_memory)
    errors[..., :2] = scale[:, None, None] * np.sqrt(errors[..., :2])
    return errors


def describe_samples(
    batch: Batch,
    counting: Counting,
    found: SerialDependence,
    estimate: LongRunEstimate,
    shortfall: np.ndarray,
) -> Samples:
    """Return the samples as they are. `shortfall` is what their weights are stretched by."""
    plan, sampling, raw = batch.plan, batch.sampling, counting.raw
    cdfs, _, variance = raw.blocks.distribution_functions(sampling.groups)
    errors, spreads = _errors(batch, counting.aligned, found, estimate), counting.alignment.scales()
    if sampling.groups:
        spreads = spreads[:, sampling.leaders]
    errors[..., :2] *= spreads[..., None]

    pooled = None
    if plan.compare == "pairs":
        means, sizes = batch.samples
        if not plan.groups:
            pools = sketch.pool(
                means.reshape(len(means), -1, sketch.BINS), sizes.reshape(len(means), -1)
            )[:, None]
        else:
            pools = (
                means[:, :, 0]
                if sampling.groups
                else batch.summaries.sketches()[:, sampling.leaders]
            )
        pooled = np.full(
            (len(cdfs), sampling.tested.size if plan.groups else 1, sketch.BINS), np.nan
        )
        pooled[:, sampling.tested if plan.groups else [0]] = pools
    nodes = raw.grid.nodes
    weights = shortfall[:, None] * raw.grid.weights(variance) + 0 * nodes
    cdfs = sampling.among_all(cdfs + 0 * nodes[:, None])
    return Samples(nodes, weights, cdfs, sampling.among_all(errors), pooled)


def exact_pvalues(
    batch: Batch, counting: Counting, coverage: Coverage, scales: Scales
) -> np.ndarray:
    """Return the p-values of the pairs of groups that are too small for an estimated law."""
    plan, sampling, period = batch.plan, batch.sampling, batch.view.period
    assert sampling.groups is not None
    raw = counting.raw
    means, _, variance = raw.blocks.distribution_functions(sampling.groups)
    weights, counts = raw.grid.weights(variance), raw.blocks.sizes.sum(axis=2)
    gaps, exposure = cosine.contrasts(raw.blocks, sampling.groups, raw.shared)
    # The members as they would be if all covered the same times.
    means -= coverage.displacements * ~counting.alignment.needed[:, None, None]
    cdfs = means.take(membership(sampling.groups), 1) + gaps[..., :-2] / counts[..., None]
    if period:  # a constant added to a difference of distribution functions costs nothing
        cdfs = np.pad(cdfs, ((0, 0), (0, 0), (0, 1)))
        weights = np.column_stack([weights, (period - weights.sum(axis=1)).clip(0)])
        cdfs -= (cdfs * weights[:, None]).sum(axis=2, keepdims=True) / period
    squares = by_group((gaps[..., -2:] ** 2).sum(axis=2), sampling.groups)
    exposure, sizes = by_group(exposure, sampling.groups), by_group(counts, sampling.groups)

    places, n = np.flatnonzero(sampling.tested), sampling.tested.size
    pvalues = np.full((len(cdfs), n, n), np.nan)
    for pair in map(list, itertools.combinations(range(places.size), 2)):
        first, second = (sampling.groups[g] for g in pair)
        if 0 < first.size + second.size - 2 <= rotation.MOST_DOF:
            both = np.append(first, second)
            found = rotation.rotation_pvalues(
                cdfs.take(both, 1), counts.take(both, 1), weights, first.size, plan.seed
            )
            sides = (x.take(pair, 1) for x in (squares, exposure, sizes, scales.kind))
            members = np.array([first.size, second.size])
            if not batch.brief:
                found = groups.allow_for_unequal_variances(found, members, *sides)
            pvalues[:, *places[pair]] = found
    return pvalues[:, *np.triu_indices(n, 1)]


def describe_baseline(
    batch: Batch,
    counting: Counting,
    found: SerialDependence,
    estimate: LongRunEstimate,
    scales: Scales,
) -> Baseline:
    """Return what new trajectories are set against."""
    raw, aligned, counts = counting
    forced = aligned.forced
    forcing = np.zeros((forced.size, newcomers.FORCING_BLOCKS))
    if forced.any():
        forcing = np.where(forced[:, None], newcomers.mean_anomaly(raw.blocks), 0.0)
    variances, alike = long_run_variances(found, estimate), (scales.kind == 0).all(axis=1)
    dispersions = ratio(counts.dispersion, counts.unit * (counts.dispersion > 0), 1.0)
    return newcomers.baseline(
        found.spectrum, variances, dispersions, alike, forcing, aligned.independence(), batch.edges
    )


def judge_newcomers(batch: Batch) -> Findings:
    """Return the scales of all the trajectories of new data."""
    assert batch.plan.baseline is not None
    summaries, fitted = batch.summaries, take(batch.plan.baseline, batch.numbers)
    frame = Frame.about(summaries.medians(), summaries.extremes(), summaries.dispersions())
    blocks = batch.count(np.empty((batch.numbers.size, 0)), frame)
    # A trajectory outside the steps of a fitted forcing shows nothing, and counts as alike.
    blocks.sizes[blocks.sizes.sum(axis=2) == 0] = 1
    found = newcomers.newcomer_scales(blocks, batch.edges, fitted)
    return Findings(scales=each(batch.sampling.among_all, found))
