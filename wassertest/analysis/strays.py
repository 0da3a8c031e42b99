"""Each run, judged by the other samples alone: whether it is far out."""

import numpy as np

from ..numerics.batches import by_group, lower_median, median, membership, merge, pick, ratio, take
from ..numerics.covariance.blocks import Blocks
from ..numerics.covariance.cosine import LEVEL, Spectrum
from ..numerics.covariance.homogeneity import STRETCHES
from ..numerics.diagnostics import extremes
from ..numerics.diagnostics.extremes import Tails
from ..numerics.distances import sketch
from .batch import Batch
from .breaks import find_repeats
from .comparisons import pair_numbers
from .findings import Strays

_SLOWER = 4  # times the typical member; chance gives that to a few in a hundred
_WHOLE = 0.98  # of the longest member's values. One with fewer may lack a season
# A member that is slower or shorter has a greater error: up to this share of the values' standard
# deviation, in a run that is not too short to judge.
_SLOW_ERROR = 0.4


def _judges(batch: Batch) -> tuple[np.ndarray, np.ndarray]:
    """Return the sketches and counts of what runs are judged by: the samples, or the reference."""
    if batch.plan.compare == "pairs":
        return batch.sample_sketches()
    return extremes.as_samples(batch.plan.references_of(batch.numbers))


def _tails(batch: Batch, blocks: Blocks) -> Tails:
    """Return those of the `_judges`."""
    (means, counts), groups = _judges(batch), batch.sampling.groups
    sketches = sketch.standard(means, counts)
    if batch.plan.compare == "reference":
        return extremes.find_tails(sketches, counts, counts)
    if not groups:
        return extremes.find_tails(sketches, counts, extremes.count_excursions(blocks, None))
    # A small group does not show how far lasting offsets set members apart, but all members do.
    centres, medians = sketch.near_quantile(means, counts, 0.5), batch.order_statistics.medians()
    offsets = np.abs(medians[..., None] - centres[:, None])
    most = ratio(sketch.dispersion(means, counts) / 2, -lower_median(-offsets), np.inf)
    excursions = extremes.count_excursions(blocks, groups, most.clip(max=1e6) ** 2)
    tails = extremes.find_tails(sketches, counts, excursions)
    return tails._replace(reaches=np.maximum(tails.reaches, lower_median(offsets)[..., None]))


def _bound_tests(
    batch: Batch, blocks: Blocks, outer: np.ndarray, pvalues: np.ndarray
) -> np.ndarray:
    """Lower the `pvalues` (cell, test) to the runs' bounds; return the least by run and share."""
    sampling, tails, (means, sizes) = batch.sampling, _tails(batch, blocks), _judges(batch)
    samples = np.flatnonzero(sampling.tested)[membership(sampling.members)]  # of the runs
    judges = np.flatnonzero(sampling.tested) if sampling.groups else samples
    own_sizes = by_group(batch.counts, sampling.members)[:, membership(sampling.members)]
    if period := batch.view.period:  # angles have tails only if they keep far from the cut
        cuts = batch.view.cut[:, None, None]
        keeps_off = (np.abs((means[..., [0, -1]] - cuts) / period - 0.5) < 0.25).all(axis=2)
        tails.reaches[~keeps_off | (batch.plan.compare == "reference")] = np.inf
    least, last = np.empty(outer[:, :, 0].shape), sampling.tested.size - 1
    for run, sample in enumerate(samples):
        bounds = extremes.bounds(outer[:, [run]], tails, own_sizes[:, [run]] / sizes)
        tests = np.array([sample])
        if batch.plan.all_pairs:
            bounds = bounds[:, judges != sample]
            tests = pair_numbers(sample, judges[judges != sample], sampling.tested.size)
        elif batch.plan.against_last:
            opposite = (judges == last) != (sample == last)
            bounds, tests = bounds[:, opposite], np.minimum(sample, judges[opposite])
        least[:, run], of_tests = bounds.min(axis=1, initial=1.0), bounds.min(axis=2)
        pvalues[:, tests] = np.fmin(pvalues[:, tests], np.where(of_tests < 1, of_tests, np.nan))
    return least


def _least_errors(batch: Batch, spectrum: Spectrum, sketches: np.ndarray) -> np.ndarray:
    """Return (cell, trajectory): the least error of a member's scores, in their unit.

    It is at least what one value adds, so that a wild one does not count. A member is slower if its
    stretches of time change far more, against its blocks; a jump or a drift hardly alters that.
    """
    counts = batch.counts
    means = sketch.average(sketches, counts)
    variances = sketch.average((sketches - means[..., None]) ** 2, counts)
    unlike = counts < _WHOLE * counts.max(axis=1, keepdims=True)
    if not batch.brief:
        levels = spectrum.series[:, :, LEVEL]
        of_stretches = median(np.diff(merge(levels, STRETCHES)) ** 2)
        slowness = ratio(of_stretches, (np.diff(levels) ** 2).mean(axis=2), np.inf)
        unlike |= slowness >= _SLOWER * lower_median(slowness)[:, None]
    if_slow = unlike * _SLOW_ERROR**2 * lower_median(variances)[:, None]
    squares = np.maximum((batch.ranges / counts) ** 2, if_slow)
    of_all_values = (variances.mean(axis=1) + means.var(axis=1))[:, None]
    errors = np.full((len(counts), batch.usable.size), np.inf)
    errors[:, batch.usable] = np.sqrt(ratio(squares, of_all_values))
    return errors


def judge_alone(batch: Batch, blocks: Blocks, spectrum: Spectrum, pvalues: np.ndarray) -> Strays:
    """Return what is found, and bring the `pvalues` (cell, test) into line with it."""
    sketches = batch.order_statistics.sketches()
    repeated, ranges = find_repeats(batch, blocks, sketches), batch.ranges
    pvalues[repeated.prescribed[:, None] & ~np.isnan(pvalues)] = 1.0
    of_w1, n_tests = np.fmin.reduce(pvalues, axis=1), np.count_nonzero(~np.isnan(pvalues), axis=1)

    outer = extremes.outer_values(sketches, batch.counts, batch.extremes)
    least = np.ones(outer[:, :, 0].shape)
    shortest = by_group(batch.counts, batch.sampling.groups).min(axis=1, keepdims=True)
    is_far = extremes.could_be_far(outer, *_judges(batch), shortest) & ~repeated.prescribed
    if batch.plan.few_steps_count:  # such runs repeat a few values, and show no tails
        repeated.breaks[:] = 0
    elif (cells := np.flatnonzero(is_far)).size:
        lowered = pvalues[cells]
        least[cells] = _bound_tests(batch.take(cells), take(blocks, cells), outer[cells], lowered)
        pvalues[cells] = lowered
    bounds = least.min(axis=(1, 2))
    worst = np.where(bounds < 1, least.min(axis=2).argmin(axis=1), ranges.argmax(axis=1))
    only_a_few = (least[..., 1:].min(axis=(1, 2)) == 1) & (not batch.brief)
    lowest, usual_range = batch.extremes[..., 0].min(axis=1), lower_median(ranges)
    return Strays(
        w1_pvalue=of_w1,
        extreme_pvalue=np.minimum(bounds * n_tests.clip(1), 1.0),
        extreme_run=np.flatnonzero(batch.usable)[worst],
        spike=np.where(only_a_few, pick(ranges, worst), np.inf),
        usual_range=usual_range,
        from_zero=(lowest >= 0) & (lowest <= usual_range),
        least_errors=_least_errors(batch, spectrum, sketches) if batch.plan.groups else None,
        **repeated._asdict(),
    )
