"""Each sample's mean, spread, shape and course in time, from which differences are described."""

import numpy as np

from ..numerics.batches import by_group, merge, ratio
from ..numerics.distances import sketch
from ..numerics.inference.field_permutation import N_SCORES, member_scores
from .batch import Batch
from .counting import Counts
from .findings import SummaryStatistics


def _pooled(
    counts: np.ndarray, means: np.ndarray, variances: np.ndarray, groups: list[np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean and the variance (cell, group) of each group's values, from its members'."""
    group_means, group_variances = np.empty((2, len(counts), len(groups)))
    for g, members in enumerate(groups):
        weights, member_means = counts.take(members, 1), means.take(members, 1)
        first = member_means[:, :1]  # about which equal members have exactly their own mean
        mean = first + np.average(member_means - first, axis=1, weights=weights, keepdims=True)
        mean_squares = variances.take(members, 1) + (member_means - mean) ** 2
        group_means[:, g] = mean[:, 0]
        group_variances[:, g] = np.average(mean_squares, axis=1, weights=weights)
    return group_means, group_variances


def summarise_samples(batch: Batch, raw: Counts) -> SummaryStatistics:
    """Return the summary statistics of the data as they are, before any alignment."""
    plan, sampling, blocks, counts = batch.plan, batch.sampling, raw.blocks, batch.counts
    n_cells, n_trajectories = counts.shape
    # All is in the unit and about the first origin until the end, so that no square overflows.
    origin, unit = raw.origins[:, :1], raw.unit[:, None]
    about_origins = blocks.sums.sum(axis=2) / counts
    means = (raw.origins - origin) / unit + about_origins
    variances = (blocks.squares.sum(axis=2) / counts - about_origins**2).clip(0)
    variances[batch.ranges == 0] = 0.0
    sizes = merge(blocks.sizes, plan.trace_points)
    anomalies = merge(blocks.sums, plan.trace_points) - sizes * about_origins[..., None]

    scores = None
    if plan.groups:
        mean, variance = _pooled(counts, means, variances, [np.arange(n_trajectories)])
        scores = np.full((n_cells, batch.usable.size, N_SCORES), np.nan)
        of_all = (origin + unit * mean)[:, 0], (unit * np.sqrt(variance))[:, 0]
        scores[:, batch.usable] = member_scores(batch.order_statistics.sketches(), counts, *of_all)
    if groups := sampling.groups:
        sums = by_group(anomalies + sizes * means[..., None], groups)
        means, variances = _pooled(counts, means, variances, groups)
        sizes = by_group(sizes, groups)
        anomalies = sums - sizes * means[..., None]

    deviations, n_points = np.sqrt(variances), sizes.shape[2]
    traces = np.full((*means.shape, plan.trace_points), np.nan)
    traces[..., :n_points] = ratio(ratio(anomalies, deviations[..., None]), sizes, np.nan)
    means, deviations = origin + unit * means, unit * deviations
    return SummaryStatistics(
        moments=sampling.among_all(np.stack([means, deviations], axis=2)),
        shapes=sampling.among_all(sketch.shapes(*batch.sample_sketches(), means, deviations)),
        traces=sampling.among_all(traces),
        trace_span=np.tile([batch.edges[0], batch.edges[-1], n_points], (n_cells, 1)),
        member_scores=scores,
    )
