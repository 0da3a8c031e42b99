"""A run in a fixed number of values, and a stand-in of its full length that is built from them.

The test between groups is calibrated by the spread between members. So of each member it needs the
distribution, and only roughly the course in time. A digest holds both:

- The quantile function, on bins of equal width in the normal score: its value at each edge, and its
  mean in each bin.
- For each block of time: the number of values, and the mean and the standard deviation of their
  normal scores.

The stand-in has that quantile function, and follows those blocks. Within a block it is shuffled.
"""

from collections.abc import Iterator

import numpy as np
from scipy import special, stats

N_BINS, N_BLOCKS = 64, 48
SIZE = 2 * N_BINS + 1 + 3 * N_BLOCKS
_PARTS = np.cumsum([N_BINS + 1, N_BINS, N_BLOCKS, N_BLOCKS])
# The outermost bins hold one value in 10,000.
_LEVELS = np.r_[0, special.ndtr(np.linspace(-3.7, 3.7, N_BINS - 1)), 1]


def _block_starts(length: int) -> np.ndarray:
    return np.arange(N_BLOCKS + 1) * length // N_BLOCKS


def _rows_by_sizes(sizes: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield each distinct row of `sizes` that has any values, and the rows that have it."""
    distinct, which = np.unique(sizes, axis=0, return_inverse=True)
    rows = np.split(np.argsort(which.ravel()), np.cumsum(np.bincount(which.ravel()))[:-1])
    for block_sizes, some in zip(distinct, rows, strict=True):
        if block_sizes.any():
            yield block_sizes.astype(int), some


def _means(values: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Return the means of consecutive stretches of each row; 0 for an empty stretch."""
    means, filled = np.zeros((len(values), sizes.size)), sizes > 0
    starts = (np.cumsum(sizes) - sizes)[filled]
    means[:, filled] = np.add.reduceat(values, starts, axis=1, dtype=float) / sizes[filled]
    return means


def _places(sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return, for each value of consecutive stretches, its stretch and its number within that."""
    stretch = np.repeat(np.arange(sizes.size), sizes)
    return stretch, np.arange(stretch.size) - (np.cumsum(sizes) - sizes)[stretch]


def digest(rows: np.ndarray) -> np.ndarray:
    """Return the digests (row, SIZE) of runs (row, step), in which NaN is missing."""
    present = ~np.isnan(rows)
    lengths = np.diff(_block_starts(rows.shape[1]))
    sizes = np.rint(_means(present, lengths) * lengths)
    digests = np.zeros((len(rows), SIZE))
    for block_sizes, some in _rows_by_sizes(sizes):
        values = rows[some][present[some]].reshape(some.size, -1)
        ordered, count = np.sort(values), values.shape[1]
        edges = np.rint(_LEVELS * count).astype(int)
        scores = special.ndtri((stats.rankdata(values, axis=1) - 0.5) / count)
        levels = _means(scores, block_sizes)
        spreads = np.sqrt((_means(scores**2, block_sizes) - levels**2).clip(0))
        knots, means = ordered[:, edges.clip(max=count - 1)], _means(ordered, np.diff(edges))
        digests[some] = np.hstack([knots, means, levels, spreads, sizes[some]])
    return digests


def _sorted_values(knots: np.ndarray, means: np.ndarray, count: int) -> np.ndarray:
    """Return `count` values that rise through the `knots`, with these `means` between them.

    A bin beside an atom, which shows as two equal knots, has a step. Any other has a power law.
    """
    sizes = np.diff(np.rint(_LEVELS * count).astype(int))
    bins, ranks = _places(sizes)
    low, height = knots[:, :-1], np.diff(knots)
    share = np.divide(means - low, height, np.zeros(low.shape), where=height > 0).clip(1e-9, 1)
    flat = np.pad((height == 0) & (sizes > 0), ((0, 0), (1, 1)))
    steps = (ranks + 1 - sizes[bins] * (1 - share[:, bins])).clip(0, 1)
    steps = np.where(np.abs(steps - np.rint(steps)) < 1e-3, np.rint(steps), steps)
    curves = ((ranks + 0.5) / sizes[bins]) ** (1 / share[:, bins] - 1)
    # The curve is taken at few points, whose mean is not quite its own.
    curves += (share - _means(curves, sizes))[:, bins]
    rise = np.where((flat[:, :-2] | flat[:, 2:])[:, bins], steps, curves)
    return np.where(rise == 1, knots[:, bins + 1], low[:, bins] + rise * height[:, bins])


def _shuffling_keys(levels: np.ndarray, count: int) -> np.ndarray:
    """Return uniform numbers (row, count). Each row is seeded by the order of its own blocks."""
    seeds = np.argsort(levels, kind="stable") @ np.arange(1, N_BLOCKS + 1) ** 5
    return np.array([np.random.default_rng(seed).random(count) for seed in seeds.tolist()])


def stand_ins(digests: np.ndarray, length: int) -> np.ndarray:
    """Return runs (row, step) of this `length` that have these digests."""
    rows = np.full((len(digests), length), np.nan)
    knots, means, levels, spreads, sizes = np.split(digests, _PARTS, axis=1)
    starts = _block_starts(length)
    for block_sizes, some in _rows_by_sizes(sizes):
        blocks, ranks = _places(block_sizes)
        normal = special.ndtri((ranks + 0.5) / block_sizes[blocks])
        scores = levels[some][:, blocks] + spreads[some][:, blocks] * normal
        values = np.empty(scores.shape)
        ordered = _sorted_values(knots[some], means[some], blocks.size)
        with np.errstate(over="ignore"):  # runs in single precision keep it
            is_single = (knots[some].astype(np.float32) == knots[some]).all(axis=1)
        ordered[is_single] = ordered[is_single].astype(np.float32)
        np.put_along_axis(values, np.argsort(scores, kind="stable"), ordered, axis=1)
        shuffled = np.argsort(blocks + _shuffling_keys(levels[some], blocks.size))
        steps = starts[blocks] + ranks * np.diff(starts)[blocks] // block_sizes[blocks]
        rows[np.ix_(some, steps)] = np.take_along_axis(values, shuffled, axis=1)
    return rows


def bin_means(digests: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean of each bin of the quantile function, and the number of values in it."""
    _, means, _, _, sizes = np.split(digests, _PARTS, axis=-1)
    return means, np.diff(np.rint(_LEVELS * sizes.sum(axis=-1, keepdims=True)))
