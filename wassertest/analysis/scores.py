"""The mean of any function of the values in each sample, with its error; and their differences."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..numerics.batches import by_group, each, membership, ratio, take
from ..numerics.covariance import cosine, long_run, variance_classes
from ..numerics.covariance.centring import ALTERNATIONS, Centring
from ..numerics.covariance.long_run import Estimate
from ..numerics.inference.scales import Scales, combine
from .covariance import Estimation


class Means(NamedTuple):
    """By (cell, sample, score). The standard error is the deviation over the root of the count."""

    means: np.ndarray
    deviations: np.ndarray
    dofs: np.ndarray


# From block sums (cell, trajectory, score, block) in some cells of a batch, which are used up;
# and from whether they are for tests. Those rest on the far tail, and get more cautious errors.
FindMeans = Callable[[Estimation, Scales, np.ndarray, np.ndarray, bool], Means]


def _at_the_same_times(
    sums: np.ndarray, sizes: np.ndarray, shared: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return each trajectory's means, less the forcing that its gaps favour; and its values' count.

    That is the fit of mean + course(block). A value with no other beside it then tells nothing.
    """
    counts = sizes.sum(axis=2)
    means = sums.sum(axis=3) / counts[..., None]
    if (cells := Centring([], shared).has_gaps(sizes)).any():
        sizes, by_block, totals = sizes[cells], sums[cells].sum(axis=1), means[cells]
        pooled, fitted = sizes.sum(axis=1, keepdims=True).clip(1), totals
        for _ in range(ALTERNATIONS):
            course = (by_block - np.einsum("cib,cik->ckb", sizes, fitted)) / pooled
            fitted = totals - np.einsum("cib,ckb->cik", sizes, course) / counts[cells, :, None]
        in_company = (sizes * (1 - sizes / pooled)).sum(axis=2) / (1 - 1 / sizes.shape[1])
        means[cells], counts[cells] = fitted, np.minimum(counts[cells], in_company)
    return means, counts


def of_runs(
    found: Estimation, scales: Scales, cells: np.ndarray, sums: np.ndarray, tested: bool
) -> Means:
    """Find the errors by steps 1 to 4, by class of runs. If `tested`, score 0 is a location."""
    batch, counting, dependence, estimate = found
    sizes, shared = counting.raw.blocks.sizes[cells], dependence.shared[cells]
    means, in_company = _at_the_same_times(sums, sizes, shared)
    variances = np.nan_to_num(estimate.classes.estimates.variance[cells], nan=1.0)
    centring = Centring(batch.sampling.cohorts, shared, variance_classes.precisions(variances))
    spectrum = cosine.spectrum_of(sums, sizes, centring)
    counts, labels = batch.counts[cells], estimate.classes.labels[cells]
    squares, exposure, dof, rows = variance_classes.pool_by_class(spectrum, counts, labels)
    variances, dofs = long_run.of_each_series(squares, exposure, dof, batch.span, int(tested))
    gains = ratio(counts, in_company, np.inf)[..., None]
    return Means(means, np.sqrt(variances[rows] * gains), dofs[rows])


def of_members(
    found: Estimation, scales: Scales, cells: np.ndarray, sums: np.ndarray, tested: bool
) -> Means:
    """Find the errors from the spread between members, shrunk towards that of their class.

    Where their lengths differ, that spread may be noise or lasting offsets. The worse counts.
    """
    groups, counts = found.batch.sampling.members, found.batch.counts[cells, :, None]
    sizes, shared = found.counting.raw.blocks.sizes[cells], found.dependence.shared[cells]
    of_each, _ = _at_the_same_times(sums, sizes, shared)
    totals, labels = by_group(counts, groups), scales.variance_class[cells]
    means = by_group(of_each * counts, groups) / totals
    squares = (of_each - means[:, membership(groups)]) ** 2
    own_dof = np.array([[members.size - 1.0] for members in groups])
    alike, own = (labels[:, :, None] == labels[:, None]) * 1.0, scales.own_weight[cells, :, None]
    dofs, variances = alike @ own_dof, []
    for weights, to_a_value in ((counts, 1.0), (1.0, by_group(counts**2, groups) / totals)):
        within = by_group(weights * squares, groups)
        shrunk = own * ratio(within, own_dof) + (1 - own) * ratio(alike @ within, dofs, np.nan)
        # A skewed score varies least just when its mean strays, so the pooled variance is a floor.
        pooled = within.sum(axis=1, keepdims=True) / max(own_dof.sum(), 1)
        variances.append(np.maximum(shrunk, pooled if tested else 0) * to_a_value)
    return Means(means, np.sqrt(np.maximum(*variances)), np.broadcast_to(dofs.clip(1), means.shape))


def as_scales(found: Means, scales: Scales) -> Scales:
    """Return the `scales` of W1, by score, with the deviations and the dof that were `found`."""
    by_score = each(lambda field: field[..., None], scales)
    return by_score._replace(scale=found.deviations, class_dof=found.dofs)


def differences(
    sides: list[np.ndarray], found: Means, scales: Scales, counts: np.ndarray
) -> Estimate:
    """Return (cell, test, score): the first side's mean, less the second's if there is one.

    The `sides` hold the number of each test's sample.
    """
    places, of_scores = [(slice(None), side) for side in sides], as_scales(found, scales)
    means, sizes = ([x[place] for place in places] for x in (found.means, counts[..., None]))
    by_score = [take(of_scores, place) for place in places]
    scale, dof = combine(by_score, sizes)
    return Estimate(means[0] - sum(means[1:]), scale * np.sqrt(sum(1 / n for n in sizes)), dof)
