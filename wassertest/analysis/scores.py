"""The mean of any function of the values, compared between the two sides of each test."""

from collections.abc import Callable, Sequence
from functools import reduce

import numpy as np

from ..engine.cells import Corner
from ..numerics.batches import by_group, membership
from ..numerics.covariance import cosine, long_run
from ..numerics.covariance.centring import Centring
from ..numerics.covariance.long_run import Estimate
from ..numerics.distances import sketch
from .batch import Batch
from .comparisons import by_side
from .counting import Counts

# A function of the values less their median, over their dispersion.
Score = Callable[[np.ndarray], np.ndarray]


def _block_sums(
    values: np.ndarray,
    corner: Corner,
    scores: Sequence[Score],
    centre: np.ndarray,
    unit: np.ndarray,
    edges: np.ndarray,
) -> np.ndarray:
    """Return (cell, trajectory, score, block) for one tile."""
    z, edges = (values - centre) / unit, (edges - corner[1]).clip(0, values.shape[2])
    running = np.zeros((*z.shape[:2], len(scores), z.shape[2] + 1))
    for k, score in enumerate(scores):
        running[:, :, k, 1:] = np.where(np.isnan(z), 0.0, score(z)).cumsum(axis=2)
    return np.diff(running[..., edges])


def compare_means(batch: Batch, raw: Counts, scores: Sequence[Score]) -> Estimate:
    """Return (cell, test, score): the first side's mean less the second's, or the reference's.

    Runs are taken to share one long-run variance, and groups one variance between their members.
    """
    centre = np.median(batch.order_statistics.medians(), axis=1)[:, None, None]
    unit, sampling = raw.unit[:, None, None], batch.sampling
    tiles = batch.view.map(batch.cells, _block_sums, scores, centre, unit, batch.edges)
    sums = np.hstack([reduce(np.add, row) for row in tiles]).compress(batch.usable, 1)
    means, sizes = sums.sum(axis=3) / batch.counts[..., None], batch.counts[..., None]
    if groups := sampling.groups:
        of_groups, dofs = by_group(means, groups, np.mean), np.array(means.shape[1] - len(groups))
        variances = ((means - of_groups[:, membership(groups)]) ** 2).sum(axis=1) / dofs
        means, sizes = of_groups, by_group(np.ones(sizes.shape), groups)
    else:
        spectrum = cosine.spectrum_of(
            sums, raw.blocks.sizes, Centring(sampling.cohorts, raw.shared)
        )
        variances, dofs = long_run.of_each_series(*spectrum.pooled(), batch.span)
    sides = by_side(batch.plan, sampling.among_all(means))
    if batch.plan.compare == "reference":
        sketches = np.array([x.means for x in batch.plan.references_of(batch.numbers)])[:, None]
        scored = np.stack([score((sketches - centre) / unit) for score in scores], axis=2)
        sides.append(scored @ sketch.WIDTHS)
    errors = np.sqrt(variances[:, None] * sum(by_side(batch.plan, sampling.among_all(1 / sizes))))
    return Estimate(sides[0] - sides[1], errors, np.broadcast_to(dofs, variances.shape)[:, None])
