"""Runs that repeat values: as a frozen one does, or as all do in a prescribed field."""

from typing import NamedTuple

import numpy as np

from ..numerics.batches import lower_median, pick
from ..numerics.covariance.blocks import Blocks
from ..numerics.diagnostics import repeats
from ..numerics.diagnostics.faults import BREAKS, LEAST_STEPS, TRUSTED_STEPS
from ..numerics.distances import sketch
from .batch import Batch

# A run is frozen if it repeats one value for this share of its steps, and for so many times the
# share that is usual. Less than the third share may not show in a sketch.
_FROZEN_SHARE, _FROZEN_RATIO, _UNSEEN_SHARE = 0.1, 4, 0.02
_FEWEST_REPEATS = 4  # of a run that is too brief to have `LEAST_STEPS`
_NARROW = 0.25  # of the usual interquartile range: a run with no wider a range is frozen too
_RARE = 0.9  # the share of each run that is one value, if the rest are rare events
_VARIED = 0.25  # a run in which no value has this share does not consist of rare events


class Repeats(NamedTuple):
    """By cell."""

    breaks: np.ndarray  # (trajectory,): an index into BREAKS
    prescribed: np.ndarray  # whether all runs have the same values, but for rounding
    rare: np.ndarray  # whether each has nearly always one value, and the same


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


def _far_more_than_usual(batch: Batch, shares: np.ndarray, usual: np.ndarray) -> np.ndarray:
    """Return (cell, run): whose `shares` are far over the `usual` ones of the quietest cohort."""
    typical = np.min([lower_median(usual[:, runs]) for runs in batch.sampling.cohorts], axis=0)
    least = np.maximum(_FROZEN_RATIO * typical.clip(_UNSEEN_SHARE), _FROZEN_SHARE)[:, None]
    fewest = batch.counts.clip(_FEWEST_REPEATS, LEAST_STEPS)
    return (shares >= least) & (shares * batch.counts >= fewest)


def _is_narrow(batch: Batch, sketches: np.ndarray) -> np.ndarray:
    """Return (cell, run): which hardly vary. A short run may do that by chance."""
    lower, upper = (sketch.near_quantile(sketches, batch.counts, p) for p in (0.25, 0.75))
    widest = _NARROW * lower_median(upper - lower)[:, None] * (batch.counts >= TRUSTED_STEPS)
    return batch.ranges <= widest


def find_repeats(batch: Batch, blocks: Blocks, sketches: np.ndarray) -> Repeats:
    """Return them. The `blocks` and the `sketches` are those of the runs as they are."""
    typical, alike = _like_the_typical_run(batch, sketches)
    atoms, inner_atoms = repeats.largest_atoms(sketches, batch.counts)
    # An atom at an end is a bound, as dry days are, unless the run ends on it or has little else.
    stuck = np.where(_is_narrow(batch, sketches), 1.0, inner_atoms)
    frozen = _far_more_than_usual(batch, stuck, atoms)
    frozen |= _far_more_than_usual(batch, *repeats.constant_stretches(blocks.sums, blocks.sizes))

    # Runs of rare events can have the same values by chance; varied ones and constants cannot.
    is_varied = pick(atoms, typical)[:, None] < _VARIED
    constant = batch.ranges == 0
    both_constant = constant & pick(constant, typical)[:, None]
    changed = (alike.mean(axis=1, keepdims=True) > 0.5) & ~alike & (is_varied | both_constant)

    breaks = np.zeros((len(alike), batch.usable.size), np.int8)
    codes = BREAKS.index("frozen"), BREAKS.index("changed")
    breaks[:, batch.usable] = np.select([frozen, changed & (not batch.brief)], codes)
    one_median = np.ptp(batch.order_statistics.medians(), axis=1) == 0
    prescribed = alike.all(axis=1) & (batch.plan.compare == "pairs")
    rare = (atoms > _RARE).all(axis=1) & one_median & ~constant.all(axis=1)
    return Repeats(breaks, np.asarray(prescribed), rare)
