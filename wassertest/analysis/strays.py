"""Each run, judged by the other samples alone: whether it is far out, or broken."""

import numpy as np

from ..numerics.batches import by_group, lower_median, membership, merge, pick, ratio, take
from ..numerics.covariance.blocks import Blocks
from ..numerics.covariance.cosine import LEVEL, Spectrum
from ..numerics.covariance.homogeneity import STRETCHES
from ..numerics.diagnostics import extremes, repeats
from ..numerics.diagnostics.extremes import Tails
from ..numerics.diagnostics.faults import BREAKS, LEAST_STEPS
from ..numerics.distances import sketch
from .batch import Batch
from .comparisons import pair_numbers
from .findings import Strays

# A run is frozen if one value makes up this share of it, and so many times what it does of the
# typical run. A sketch may not show an atom of the third share.
_FROZEN_SHARE, _FROZEN_RATIO, _UNSEEN_ATOM = 0.1, 4, 0.02
_RARE = 0.9  # the share of each run that is one value, if the rest are rare events
_SLOWER = 4  # times the typical member; chance gives that to a few in a hundred
_NARROW = 0.25  # of the typical interquartile range: a run with no wider a range is frozen too
_VARIED = 0.25  # a run in which no value has this share does not consist of rare events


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
    sampling, tails, (_, sizes) = batch.sampling, _tails(batch, blocks), _judges(batch)
    samples = np.flatnonzero(sampling.tested)[membership(sampling.members)]  # of the runs
    judges = np.flatnonzero(sampling.tested) if sampling.groups else samples
    own_sizes = by_group(batch.counts, sampling.members)[:, membership(sampling.members)]
    least = np.empty(outer[:, :, 0].shape)
    for run, sample in enumerate(samples):
        bounds = extremes.bounds(outer[:, [run]], tails, own_sizes[:, [run]] / sizes)
        tests = np.array([sample])
        if batch.plan.compare == "pairs":
            bounds = bounds[:, judges != sample]
            tests = pair_numbers(sample, judges[judges != sample], sampling.tested.size)
        least[:, run], of_tests = bounds.min(axis=1), bounds.min(axis=2)
        pvalues[:, tests] = np.fmin(pvalues[:, tests], np.where(of_tests < 1, of_tests, np.nan))
    return least


def _like_the_typical_run(batch: Batch, sketches: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the run with the median mean, and (cell, run): which have its values to rounding."""
    means = sketch.average(sketches, batch.counts)
    typical = np.argsort(means, axis=1)[:, means.shape[1] // 2]
    tolerance = repeats.rounding(batch.extremes)[:, None]
    alike = np.abs(means - pick(means, typical)[:, None]) <= tolerance
    cells = np.flatnonzero(alike.sum(axis=1) > 1)
    gaps = np.abs(sketches[cells] - sketches[cells, typical[cells], None]).max(axis=2)
    alike[cells] &= gaps <= tolerance[cells]
    return typical, alike


def _frozen(
    batch: Batch, sketches: np.ndarray, atoms: np.ndarray, inner_atoms: np.ndarray
) -> np.ndarray:
    """Return (cell, run): which stay at one value, or nearly, for far longer than is usual."""
    usual = np.min([lower_median(atoms[:, runs]) for runs in batch.sampling.cohorts], axis=0)
    quartiles = [sketch.near_quantile(sketches, batch.counts, p) for p in (0.25, 0.75)]
    usual_width = lower_median(quartiles[1] - quartiles[0])[:, None]
    # An atom at an end is a bound, such as dry days are, unless the run has hardly anything else.
    stuck = np.where(np.ptp(batch.extremes, axis=2) <= _NARROW * usual_width, 1.0, inner_atoms)
    least = np.maximum(_FROZEN_RATIO * np.maximum(usual, _UNSEEN_ATOM), _FROZEN_SHARE)
    return (stuck >= least[:, None]) & (stuck * batch.counts >= LEAST_STEPS)


def _changed(batch: Batch, atoms: np.ndarray, typical: np.ndarray, alike: np.ndarray) -> np.ndarray:
    """Return (cell, run): which differ where most runs have the very same values.

    Runs of rare events can have the same values by chance; varied ones and constants cannot.
    """
    is_varied = pick(atoms, typical)[:, None] < _VARIED
    both_constant = batch.constant & pick(batch.constant, typical)[:, None]
    return (alike.mean(axis=1, keepdims=True) > 0.5) & ~alike & (is_varied | both_constant)


def _slow_members(batch: Batch, spectrum: Spectrum) -> np.ndarray:
    """Return (cell, trajectory): whose stretches of time change far more, against its blocks.

    A shift or a factor does not alter that, and a jump or a drift hardly. Where it is not known, a
    member counts as slow.
    """
    slow = np.full((batch.numbers.size, batch.usable.size), not batch.brief)
    if not batch.brief:
        levels = spectrum.series[:, :, LEVEL]
        of_stretches = np.median(np.diff(merge(levels, STRETCHES)) ** 2, axis=2)
        slowness = ratio(of_stretches, (np.diff(levels) ** 2).mean(axis=2), np.inf)
        slow[:, batch.usable] = slowness >= _SLOWER * lower_median(slowness)[:, None]
    return slow


def judge_alone(batch: Batch, blocks: Blocks, spectrum: Spectrum, pvalues: np.ndarray) -> Strays:
    """Return what is found, and bring the `pvalues` (cell, test) into line with it.

    The paper's procedure and a known covariance keep the p-values that they give.
    """
    n_cells, pvalues = batch.numbers.size, pvalues if batch.corrected else pvalues.copy()
    ranges = np.ptp(batch.extremes, axis=2)
    strays = Strays(
        extreme_pvalue=np.ones(n_cells),
        extreme_run=np.zeros(n_cells, int),
        spike=np.full(n_cells, np.inf),
        usual_range=lower_median(ranges),
        breaks=np.zeros((n_cells, batch.usable.size), np.int8),
        slow=_slow_members(batch, spectrum) if batch.plan.groups else None,
        prescribed=np.zeros(n_cells, bool),
        rare=np.zeros(n_cells, bool),
    )
    if batch.plan.few_steps_count:  # such runs repeat a few values, and show no tails
        return strays
    sketches = batch.order_statistics.sketches()
    outer = extremes.outer_values(sketches, batch.counts, batch.extremes)
    cells = np.flatnonzero(extremes.could_be_far(outer, *_judges(batch)))  # only to save time
    if cells.size and not batch.view.period:  # angles have no tails
        lowered = pvalues[cells]
        least = _bound_tests(batch.take(cells), take(blocks, cells), outer[cells], lowered)
        n_tests = np.count_nonzero(~np.isnan(lowered), axis=1).clip(1)
        worst = least.min(axis=2).argmin(axis=1)
        strays.extreme_pvalue[cells] = np.minimum(least.min(axis=(1, 2)) * n_tests, 1.0)
        strays.extreme_run[cells] = np.flatnonzero(batch.usable)[worst]
        only_a_few = (least[..., 1:].min(axis=(1, 2)) == 1) & (not batch.brief)
        strays.spike[cells] = np.where(only_a_few, pick(ranges[cells], worst), np.inf)
        pvalues[cells] = lowered

    typical, alike = _like_the_typical_run(batch, sketches)
    if not batch.brief:
        atoms, inner_atoms = repeats.largest_atoms(sketches, batch.counts)
        signs = _frozen(batch, sketches, atoms, inner_atoms), _changed(batch, atoms, typical, alike)
        codes = BREAKS.index("frozen"), BREAKS.index("changed")
        strays.breaks[:, batch.usable] = np.select(signs, codes)
        one_median = np.ptp(batch.order_statistics.medians(), axis=1) == 0
        strays.rare[:] = (atoms > _RARE).all(axis=1) & one_median & ~batch.constant.all(axis=1)
    if batch.plan.compare == "pairs":
        strays.prescribed[:] = alike.all(axis=1)
        pvalues[strays.prescribed[:, None] & ~np.isnan(pvalues)] = 1.0
    return strays
