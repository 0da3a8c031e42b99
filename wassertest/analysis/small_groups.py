"""The exact test for pairs of groups that are too small for an estimated law."""

import itertools

import numpy as np

from ..numerics.batches import by_group, membership
from ..numerics.covariance import cosine
from ..numerics.laws import groups, rotation
from ..numerics.laws.scales import Scales
from .batch import Batch
from .counting import Counting
from .covariance import SerialDependence
from .coverage import Coverage


def exact_pvalues(
    batch: Batch,
    counting: Counting,
    dependence: SerialDependence,
    coverage: Coverage,
    scales: Scales,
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
    factors = groups.offset_factors(counts, dependence.spectrum, sampling.groups)

    places, n = np.flatnonzero(sampling.tested), sampling.tested.size
    pvalues = np.full((len(cdfs), n, n), np.nan)
    for pair in map(list, itertools.combinations(range(places.size), 2)):
        first, second = (sampling.groups[g] for g in pair)
        if 0 < first.size + second.size - 2 <= rotation.MOST_DOF:
            both = np.append(first, second)
            exact = rotation.rotation_pvalues(
                cdfs.take(both, 1), counts.take(both, 1), weights, first.size, plan.seed
            )
            sides = (x.take(pair, 1) for x in (squares, exposure, sizes, scales.kind, factors))
            members = np.array([first.size, second.size])
            if not batch.brief:
                exact = groups.allow_for_unequal_variances(exact, members, *sides)
            pvalues[:, *places[pair]] = exact
    return pvalues[:, *np.triu_indices(n, 1)]
