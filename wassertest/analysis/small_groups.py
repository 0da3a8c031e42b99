"""Tests for groups of few members, which estimate no distribution: by rotation and permutation."""

import itertools

import numpy as np

from ..numerics.batches import by_group, membership
from ..numerics.covariance.contrasts import contrasts
from ..numerics.inference import group_scales, permutation_bound, rotation
from ..numerics.inference.field_permutation import EXCHANGEABLE_LENGTHS
from ..numerics.inference.scales import Scales
from .batch import Batch
from .covariance import Estimation
from .findings import NullDistributions
from .pvalues import from_tables
from .uneven_times import UnevenTimes

_BOUNDED_BELOW = 0.1  # larger p-values hardly depend on the tails, and are left as they are


def _about_circular_mean(
    cdfs: np.ndarray, weights: np.ndarray, period: float
) -> tuple[np.ndarray, np.ndarray]:
    """Add the empty arc as a node, and centre: on a circle, a constant costs no distance."""
    cdfs = np.pad(cdfs, ((0, 0), (0, 0), (0, 1)))
    weights = np.column_stack([weights, (period - weights.sum(axis=1)).clip(0)])
    return cdfs - (cdfs * weights[:, None]).sum(axis=2, keepdims=True) / period, weights


def _rotation_tests(
    found: Estimation, times: UnevenTimes, classes: np.ndarray, pairs: list[list[int]]
) -> np.ndarray:
    """Return (cell, pair): the p-values for these `pairs` of groups; NaN where there is none."""
    batch, counting, dependence, _ = found
    groups, raw = batch.sampling.groups, counting.raw
    assert groups is not None
    group_cdfs, _, variance = raw.blocks.distribution_functions(groups)
    weights, counts = raw.grid.weights(variance), raw.blocks.sizes.sum(axis=2)
    within = contrasts(raw.blocks, groups, raw.shared)
    # The members as they would be if all covered the same times.
    unaligned = ~counting.alignment.needed
    group_cdfs[unaligned] -= times.displacements[unaligned]
    cdfs = group_cdfs.take(membership(groups), 1) + within.indicators / counts[..., None]
    if batch.view.period:
        cdfs, weights = _about_circular_mean(cdfs, weights, batch.view.period)
    squares = by_group((within.series**2).sum(axis=2), groups)
    exposure, sizes = by_group(within.exposure, groups), by_group(counts, groups)
    factors = group_scales.offset_factors(counts, dependence.spectrum, groups)

    columns = []
    for pair in pairs:
        first, second = groups[pair[0]], groups[pair[1]]
        both = np.append(first, second)
        of_members = cdfs.take(both, 1), counts.take(both, 1)
        pvalues = rotation.rotation_pvalues(*of_members, weights, first.size, batch.plan.seed)
        if not batch.brief:
            of_pair = (x.take(pair, 1) for x in (squares, exposure, sizes, classes, factors))
            dof = np.array([first.size, second.size]) - 1.0
            pvalues = group_scales.allow_for_unequal_variances(pvalues, dof, *of_pair)
        columns.append(pvalues)
    return np.column_stack(columns)


def _bound_by_permutations(
    pvalues: np.ndarray, batch: Batch, pair: list[int], classes: np.ndarray
) -> None:
    """Raise the `pvalues` of one `pair` of groups, where its members are exchangeable."""
    first, second = batch.sampling.members[pair[0]], batch.sampling.members[pair[1]]
    both = np.append(first, second)
    counts = batch.counts.take(both, 1)
    exchangeable = counts.min(axis=1) >= EXCHANGEABLE_LENGTHS * counts.max(axis=1)
    exchangeable &= classes[:, pair[0]] == classes[:, pair[1]]
    if (cells := np.flatnonzero(exchangeable & (pvalues < _BOUNDED_BELOW))).size:
        sketches = batch.order_statistics.sketches()[np.ix_(cells, both)]
        scores = permutation_bound.potential_scores(sketches, counts[cells], first.size)
        bounds = permutation_bound.least_pvalues(scores, first.size)
        pvalues[cells] = np.maximum(pvalues[cells], bounds)


def of_members(
    found: Estimation, times: UnevenTimes, null: NullDistributions, scales: Scales
) -> np.ndarray:
    """Return the p-values of groups: exact for small ones, and bounded from below for all."""
    sampling, pvalues = found.batch.sampling, from_tables(found, times, null, scales)
    classes = scales.variance_class[:, sampling.tested]
    all_pairs = itertools.combinations(sampling.tested.tolist(), 2)
    tests = np.flatnonzero([first and second for first, second in all_pairs])
    pairs = [list(pair) for pair in itertools.combinations(range(len(sampling.members)), 2)]
    dofs = np.array([sum(sampling.members[g].size - 1 for g in pair) for pair in pairs])

    if (small := np.flatnonzero((dofs > 0) & (dofs <= rotation.MOST_DOF))).size:
        chosen = [pairs[k] for k in small]
        exact = _rotation_tests(found, times, classes, chosen)
        pvalues[:, tests[small]] = np.where(np.isnan(exact), pvalues[:, tests[small]], exact)
    if not found.batch.view.period:  # angles have no tails
        for k in np.flatnonzero(dofs > 0):
            _bound_by_permutations(pvalues[:, tests[k]], found.batch, pairs[k], classes)
    return pvalues
