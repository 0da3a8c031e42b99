"""A run's extreme values, judged by the tails of another sample alone.

A run that blows up widens the null distribution of W1 as fast as it moves away. But however it is
correlated in time, the chance that the share f of its values lies beyond x is at most S(x) / f,
where S is the tail of the distribution that it should sample (Markov's inequality). The other
sample shows S up to its own extreme. From there it is extended as a power law, which is heavier
than most tails are. So the bound falls as the run grows worse, and the run cannot raise it.
"""

from typing import NamedTuple

import numpy as np

from ..batches import by_group, lower_median, merge, pick, ratio
from ..covariance.blocks import Blocks
from ..distances import sketch
from ..distances.reference import Reference

_SIGNS = np.array([-1.0, 1.0])  # of the lower tail and the upper
_SHARES = np.array([0.0, 0.1, 0.5])  # the f that are tried; 0 stands for a single value
_LEVEL_SHARE = 0.1  # that the bound gets beside W1. Only heavy tails use up much of it
_SHORTEST = 0.02  # of the other's length, that a sample counts for: rounding may pass a hard bound
_FAR = 1.5  # times a sample's reach. Up to there a single value has no bound that matters
# Power laws are known by their inverse index, Hill's. This is the lightest, and about what Hill's
# estimate is for 1000 normal values. A lighter one finds milder faults, and mistakes rare events.
_LIGHTEST = 1 / 6
_CAUTION = 2.5  # times as far from that as a sample shows: a light tail is often one by chance
_MOST_BORROWED = 1.5  # times its own. With more, a majority of bad runs could excuse itself
_HEAVIEST = 4.0  # for a sample that shows nothing of its tail
_STRETCHES = 8  # of time, whose means show how slowly a run varies
_EXCURSIONS = 3.0  # into a tail, for each independent value of the mean
_FEWEST_EXCURSIONS = 8.0  # as a random walk or a trend is credited with


class Tails(NamedTuple):
    """By (cell, sample, side). The lower side is turned over, so that both run upwards."""

    centres: np.ndarray  # the median
    reaches: np.ndarray  # from there to the extreme
    indices: np.ndarray  # a, in S(x) = ((x - centre) / reach)^-a / size
    sizes: np.ndarray  # independent values


def as_samples(references: list[Reference]) -> tuple[np.ndarray, np.ndarray]:
    """Return the sketches (cell, 1, bin) of the references, and the values they stand for."""
    sketches = np.array([[reference.means] for reference in references])
    return sketches, np.full(sketches.shape[:2], round(1 / sketch.WIDTHS[0]))


def outer_values(means: np.ndarray, counts: np.ndarray, extremes: np.ndarray) -> np.ndarray:
    """Return (cell, run, side, share): the values with each of `_SHARES` of a run beyond them."""
    lower = [sketch.near_quantile(means, counts, share) for share in _SHARES[1:]]
    upper = [sketch.near_quantile(means, counts, 1 - share) for share in _SHARES[1:]]
    sides = -np.stack([extremes[..., 0], *lower], 2), np.stack([extremes[..., 1], *upper], 2)
    return np.stack(sides, axis=2)


def could_be_far(
    outer: np.ndarray, means: np.ndarray, counts: np.ndarray, shortest: np.ndarray
) -> np.ndarray:
    """Return, by cell, whether any of the `outer` values is far for any of these sketches.

    It must be so even under the lightest tails that so many values can show. `shortest` (cell, 1)
    is the size of the smallest sample that is judged.
    """
    middle = [sketch.near_quantile(means, counts, p)[..., None] for p in (0.499, 0.501)]
    ends, furthest = _SIGNS * means[..., [0, -1]], outer.max(axis=1, keepdims=True)
    single_value = furthest[..., 0] - _SIGNS * middle[1] > _FAR * (ends - _SIGNS * middle[1])
    beyond = (single_value | (furthest[..., 1] > ends)).any(axis=(1, 2))

    centres, sizes = _SIGNS * (middle[0] + middle[1]) / 2, counts[..., None] / 2
    lightest = Tails(centres, ends - centres, (np.sqrt(sizes) / 2).clip(0.5, 1 / _LIGHTEST), sizes)
    bounded = (bounds(furthest, lightest, shortest / counts) < 1).any(axis=(1, 2))
    return beyond & (bounded | (ends <= centres).any(axis=(1, 2)))


def count_excursions(
    blocks: Blocks, groups: list[np.ndarray] | None, most: np.ndarray | float = np.inf
) -> np.ndarray:
    """Return (cell, sample): about how many independent values each has in a tail.

    If the share r of the variance lies between s stretches of time, they hold s (1 - r) / r
    independent values more than a random walk does. The slower of the level and the spread counts,
    and a member is credited with `most` at the most.
    """
    sizes = merge(blocks.sizes, _STRETCHES)
    counts, squares = (by_group(x.sum(axis=2), groups) for x in (sizes, blocks.squares))
    slow_shares = []
    for series in (blocks.sums, blocks.deviations):
        sums = merge(series, _STRETCHES)
        of_mean = by_group(sums.sum(axis=2), groups) ** 2 / counts
        between = by_group(ratio(sums**2, sizes).sum(axis=2), groups) - of_mean
        slow_shares.append(ratio(between, squares - of_mean, 1.0))
    slow = np.maximum(*slow_shares).clip(1e-9, 1)
    n_members = by_group(np.ones(sizes.shape[:2]), groups)
    in_each = np.minimum(_STRETCHES * (1 - slow) / slow, most)
    return n_members * (0.5 + _EXCURSIONS * in_each)


def find_tails(sketches: np.ndarray, counts: np.ndarray, excursions: np.ndarray) -> Tails:
    """Return the tails of standard `sketches` (cell, sample, bin) of so many values.

    Of the k independent values beyond the median, the outermost sqrt(k) give Hill's estimate of the
    index. Few values may lie close together by chance, so it is at most sqrt(k) / 2. A tail that is
    lighter than those of most samples is moved towards theirs.
    """
    half = sketch.BINS // 2
    centres = _SIGNS * (sketches[..., half - 1, None] + sketches[..., half, None]) / 2
    sides = np.stack([-sketches[..., half - 1 :: -1], sketches[..., half:]], axis=2)
    excesses, widths = sides - centres[..., None], sketch.WIDTHS[half:]
    beyond = (excesses > 0) @ widths
    independent = np.minimum(beyond * counts[..., None], excursions[..., None] + _FEWEST_EXCURSIONS)
    n_outer = np.sqrt(independent).clip(1)

    outwards = np.cumsum(widths[::-1])[::-1]  # the share of the values in each bin and beyond
    is_outer = (outwards <= (beyond / n_outer)[..., None]) & (excesses > 0)
    thresholds = pick(excesses, is_outer.argmax(axis=3))
    logs = np.log(np.where(is_outer, ratio(excesses, thresholds[..., None], 1.0), 1.0))
    hill = ratio(logs @ widths, is_outer @ widths)
    hill = lower_median(hill)[:, None].clip(hill, _MOST_BORROWED * hill)
    heaviness = np.maximum(_LIGHTEST + _CAUTION * (hill - _LIGHTEST).clip(0), 2 / n_outer)

    # A side without a tail is measured by the other side, and a constant by its own size.
    reaches = excesses[..., -1]
    stand_in = np.where(reaches[..., ::-1] > 0, reaches[..., ::-1], np.abs(centres))
    has_tail = reaches > 0
    return Tails(
        centres=centres,
        reaches=np.where(has_tail, reaches, stand_in),
        indices=1 / np.where(has_tail, heaviness, _HEAVIEST),
        sizes=np.minimum(excursions, counts / 2)[..., None].repeat(2, axis=2),
    )


def bounds(outer: np.ndarray, tails: Tails, longer: np.ndarray) -> np.ndarray:
    """Return (..., share): bounds for `outer` values, which broadcast against the `tails`.

    Their sample has `longer` times as many values as that of the tails. The bound allows for both
    sides, and for either of the two samples being the one that is judged.
    """
    centres, reaches, indices, sizes = (field[..., None] for field in tails)
    distances = ratio(outer - centres, reaches)
    longer = longer[..., None, None]
    of_shares = longer.clip(1) / (_SHARES * sizes).clip(1)
    factors = np.where(_SHARES > 0, of_shares, longer.clip(_SHORTEST))
    chances = np.where(distances > 1 + 1e-6, factors * distances.clip(1) ** -indices, 1.0)
    return np.minimum(4 * chances.min(axis=-2) / _LEVEL_SHARE, 1.0)
