"""Heteroscedastic trajectories, sorted into classes that each share one long-run variance.

Whatever the autocorrelation, the upper quantiles of the norm of G stay within a few per cent of a
multiple of

    sqrt(long-run variance of the level + long-run variance of the spread),

where the level is the value itself, and the spread its distance from the centre. So one null
distribution gives the shape in a cell, and these two series give each class its scale. A cell whose
trajectories show no difference in them is one class, and loses nothing.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..batches import put, ratio, take
from ..kernels import kernel, vector_kernel
from . import cosine, homogeneity, long_run
from .blocks import Blocks, block_edges
from .centring import Centring
from .cosine import LEVEL, SPREAD, Spectrum
from .homogeneity import STRETCHES
from .long_run import LongRun

BATCHES = (256, 64, STRETCHES)  # into which a run is cut, to compare variances at three time scales
_FEWEST_BATCHES = 4  # a series is centred, so the sums of fewer say nothing of its variance
_ROUNDS = 2  # of weighting the ensemble mean by what the classes show
_LEAST_VARIANCE_RATIO = 1e-4  # bounds the weight of a trajectory that hardly varies


class BatchSquares(NamedTuple):
    """By (cell, length of batch, trajectory, stretch of time)."""

    squares: np.ndarray
    sizes: np.ndarray


class VarianceClasses(NamedTuple):
    """By (cell, trajectory). The estimates are NaN in a cell that is all of one class."""

    labels: np.ndarray
    estimates: LongRun

    @classmethod
    def one(cls, shape: tuple[int, ...]) -> "VarianceClasses":
        """Return the classes where no trajectories differ."""
        blank = LongRun(*np.full((len(LongRun._fields), *shape), np.nan))
        return cls(np.zeros(shape, np.intp), blank)


@kernel
def _add_squared_batch_sums(
    series: np.ndarray,
    sizes: np.ndarray,
    spread_weight: float,
    edges: np.ndarray,
    stretch_of: np.ndarray,
    squares: np.ndarray,
    counts: np.ndarray,
) -> None:
    """Write the `squares` and `counts` of `squared_batch_sums`, by (cell, row, run, stretch).

    Row r of `edges` cuts the blocks into batches, and `stretch_of` places these. Each batch adds
    its squared sums. In the last row, each block adds (k * change of the mean)^2 and counts for k,
    the lesser of its size and the previous one's.
    """
    n_lengths, n_blocks = edges.shape[0], np.uint64(sizes.shape[2])
    stretch_edges = edges[n_lengths - 1]
    for c in range(sizes.shape[0]):
        for i in range(sizes.shape[1]):
            spread, level, size = series[c, i, SPREAD], series[c, i, LEVEL], sizes[c, i]
            for r in range(n_lengths):
                n_filled = batch = 0
                while edges[r, batch] < n_blocks:
                    x = y = n = 0.0
                    for b in range(edges[r, batch], edges[r, batch + 1]):
                        x, y, n = x + spread[b], y + level[b], n + size[b]
                    squares[c, r, i, stretch_of[r, batch]] += spread_weight * x * x + y * y
                    n_filled += n != 0
                    batch += 1
                usable = n_filled >= _FEWEST_BATCHES
                for s in range(squares.shape[3]):
                    squares[c, r, i, s] *= usable
                    counts[c, r, i, s] = usable  # times the stretch's size, below

            # The last row: changes of the mean from block to block.
            previous_mean = previous_size = 0.0
            for s in range(squares.shape[3]):
                total = overlap = n = 0.0
                for b in range(stretch_edges[s], stretch_edges[s + 1]):
                    mean, in_both = level[b] / max(size[b], 1e-6), min(size[b], previous_size)
                    total += ((mean - previous_mean) * in_both) ** 2
                    overlap += in_both
                    n += size[b]
                    previous_mean, previous_size = mean, size[b]
                squares[c, n_lengths, i, s], counts[c, n_lengths, i, s] = total, overlap
                for r in range(n_lengths):
                    counts[c, r, i, s] *= n


@lru_cache
def _batch_tables(n_blocks: int) -> tuple[np.ndarray, np.ndarray]:
    """Return (length of batch, batch): its first block, and the stretch that it lies in."""
    edges = np.full((len(BATCHES), BATCHES[0] + 1), n_blocks, np.uint64)
    stretch_of = np.zeros(edges.shape, np.uint64)
    for row, wanted in enumerate(BATCHES):
        n_batches = min(wanted, n_blocks)
        edges[row, : n_batches + 1] = block_edges(0, n_blocks, n_batches)
        lengths = np.diff(block_edges(0, n_batches, min(STRETCHES, n_batches)))
        stretch_of[row, :n_batches] = np.repeat(np.arange(lengths.size), lengths)
    return edges, stretch_of


def squared_batch_sums(
    series: np.ndarray, sizes: np.ndarray, with_spread: bool = True
) -> BatchSquares:
    """Return the squared batch sums of the `series` (cell, trajectory, 2, block) of a `Spectrum`.

    Over their sizes, they are the batch-means estimates of the long-run variance. There is a row
    for each of `BATCHES`, and a last for the level's changes between blocks: these tell long
    correlation times apart, whose batch sums are too few. Those of the level are added to those of
    the spread, if `with_spread`.
    """
    n_cells, n_trajectories, n_blocks = sizes.shape
    shape = n_cells, len(BATCHES) + 1, n_trajectories, min(STRETCHES, n_blocks)
    squares, counts = np.zeros(shape), np.zeros(shape)
    series, sizes = np.ascontiguousarray(series), np.ascontiguousarray(sizes)
    edges, stretch_of = _batch_tables(n_blocks)
    _add_squared_batch_sums(series, sizes, float(with_spread), edges, stretch_of, squares, counts)
    return BatchSquares(squares, counts)


@vector_kernel
def _add_rows(values: np.ndarray, rows: np.ndarray, sums: np.ndarray) -> None:
    for i in range(values.shape[0]):
        for k in range(values.shape[1]):
            sums[rows[i], k] += values[i, k]


def pool_by_class(
    spectrum: Spectrum, counts: np.ndarray, labels: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Return `Spectrum.pooled` for each class, and the row of each trajectory's class in that."""
    n_classes = labels.max(axis=1) + 1
    rows = labels + (np.cumsum(n_classes) - n_classes)[:, None]  # one for each class of each cell

    def sum_by_class(values: np.ndarray) -> np.ndarray:
        sums = np.zeros((n_classes.sum(), *values.shape[2:]))
        _add_rows(values.reshape(labels.size, -1), rows.ravel(), sums.reshape(len(sums), -1))
        return sums

    squares, exposure = sum_by_class(spectrum.squares), sum_by_class(spectrum.exposure)
    # A class that makes up most of the ensemble mean keeps little variance, but one run's dof.
    runs_left = sum_by_class(spectrum.sizes.sum(axis=2) / counts).clip(_LEAST_VARIANCE_RATIO, 1)
    dof_per_exposure = np.repeat(spectrum.dof_per_exposure, n_classes) / runs_left
    return squares, exposure, exposure * dof_per_exposure[:, None], rows


def precisions(variances: np.ndarray) -> np.ndarray:
    """Return the trajectories' weights in the ensemble mean; the least in each cell is 1."""
    relative = ratio(variances, variances.max(axis=1, keepdims=True))
    return 1 / np.maximum(relative, _LEAST_VARIANCE_RATIO)


def find_classes(
    blocks: Blocks,
    spectrum: Spectrum,
    batch_squares: BatchSquares,
    shared: np.ndarray,
    lost: np.ndarray,
    n_steps: int,
    band: int | None,
    level: float,
) -> VarianceClasses:
    """Return the classes. `spectrum` is less the ensemble mean in the cells where it is `shared`.

    In that mean the classes must count by their precision: otherwise a slow trajectory would lend
    its autocorrelation to all the others. So the classes are found again under those weights.
    `lost` is that of the `Drifts` that were taken out, and `batch_squares` are the
    `squared_batch_sums` of the `spectrum`. Classes are set apart at this `level`.
    """
    n_cells, n_trajectories, _ = blocks.sizes.shape
    classes = VarianceClasses.one((n_cells, n_trajectories))
    cells, everyone = np.arange(n_cells), [np.arange(n_trajectories)]
    for rounds_left in range(_ROUNDS, -1, -1):
        put(classes, cells, VarianceClasses.one((1, 1)))
        variances = homogeneity.variances(*batch_squares)
        pvalues = homogeneity.homogeneity_pvalue(variances).min(axis=1)
        places = np.flatnonzero(pvalues < level)
        if not places.size:
            break
        cells = cells[places]
        labels = np.array([homogeneity.split(take(variances, place), level) for place in places])
        counts = blocks.sizes[cells].sum(axis=2)
        squares, exposure, dof, rows = pool_by_class(take(spectrum, places), counts, labels)
        estimates, _ = long_run.estimate(squares, exposure, dof, n_steps, band)
        put(classes, cells, VarianceClasses(labels, take(estimates, rows)))

        cells = cells[shared[cells]]
        if not (rounds_left and cells.size):
            break
        weights = precisions(classes.estimates.variance[cells])
        spectrum = cosine.project(take(blocks, cells), Centring(everyone, shared[cells], weights))
        spectrum.discard(lost[cells])
        batch_squares = squared_batch_sums(spectrum.series, spectrum.sizes)
    return classes
