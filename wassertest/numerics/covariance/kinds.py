"""Trajectories of unlike memory, sorted into kinds that each share one long-run variance.

Over all memories, the upper quantiles of the norm of G stay within a few per cent of a multiple of

    sqrt(long-run variance of the level + long-run variance of the spread),

where the level is the value itself, and the spread its distance from the centre. So one law gives
the shape in a cell, and these two series give each kind's scale. A cell whose trajectories show no
difference in them is one kind, and loses nothing.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..batches import put, ratio, take
from ..jit import kernel
from . import cosine, homogeneity, long_memory
from .blocks import Blocks, block_edges
from .cosine import LEVEL, Spectrum, in_band
from .homogeneity import STRETCHES

BATCHES = (256, 64, STRETCHES)  # into which a run is cut to compare memories
_LEAST_EXTRAPOLATION_DOF = 8.0  # its error is bounded, so it has no tail as heavy as Student's
_ROUNDS = 2  # of weighting the ensemble mean by what the kinds show


class LongRun(NamedTuple):
    """Estimates of the long-run variance of the level and the spread together."""

    variance: np.ndarray
    dof: np.ndarray
    n_cosines: np.ndarray
    stretches: np.ndarray  # independent ones in a trajectory


class Kinds(NamedTuple):
    """By cell and trajectory. The estimates are NaN in a cell that is all of one kind."""

    labels: np.ndarray
    estimates: LongRun

    @classmethod
    def one(cls, shape: tuple[int, ...]) -> "Kinds":
        """Return the kinds where no trajectories differ."""
        return cls(np.zeros(shape, np.intp), LongRun(*np.full((4, *shape), np.nan)))


@kernel
def _memory_squares(
    series: np.ndarray,
    sizes: np.ndarray,
    gains: np.ndarray,
    edges: np.ndarray,
    stretch_of: np.ndarray,
    squares: np.ndarray,
    counts: np.ndarray,
) -> None:
    """Row r of `edges` cuts the blocks into batches, and `stretch_of` places these."""
    last, n_blocks = edges.shape[0], np.uint64(sizes.shape[2])
    for c in range(sizes.shape[0]):
        for i in range(sizes.shape[1]):
            spread, level, size = series[c, i, 0], series[c, i, LEVEL], sizes[c, i]
            for r in range(last):
                filled = batch = 0
                while edges[r, batch] < n_blocks:
                    x = y = n = 0.0
                    for b in range(edges[r, batch], edges[r, batch + 1]):
                        x, y, n = x + spread[b], y + level[b], n + size[b]
                    squares[c, r, i, stretch_of[r, batch]] += (
                        gains[c, 0] * x * x + gains[c, 1] * y * y
                    )
                    filled, batch = filled + (n != 0), batch + 1
                # A series is centred, so the sums of a few batches say nothing of its variance.
                for s in range(squares.shape[3]):
                    squares[c, r, i, s] *= filled >= 4
                    counts[c, r, i, s] = filled >= 4
            before = previous = 0.0
            for s in range(squares.shape[3]):
                total = overlap = n = 0.0
                for b in range(edges[last - 1, s], edges[last - 1, s + 1]):
                    mean, both = level[b] / max(size[b], 1e-6), min(size[b], previous)
                    total, overlap = total + ((mean - before) * both) ** 2, overlap + both
                    before, previous, n = mean, size[b], n + size[b]
                squares[c, last, i, s], counts[c, last, i, s] = gains[c, 1] * total, overlap
                for r in range(last):
                    counts[c, r, i, s] *= n


@lru_cache
def _batch_tables(n_blocks: int) -> tuple[np.ndarray, np.ndarray]:
    edges = np.full((len(BATCHES), BATCHES[0] + 1), n_blocks, np.uint64)
    stretch_of = np.zeros(edges.shape, np.uint64)
    for row, n in enumerate(min(n, n_blocks) for n in BATCHES):
        edges[row, : n + 1] = block_edges(0, n_blocks, n)
        lengths = np.diff(block_edges(0, n, min(STRETCHES, n)))
        stretch_of[row, :n] = np.repeat(np.arange(lengths.size), lengths)
    return edges, stretch_of


def memory_squares(
    series: np.ndarray, sizes: np.ndarray, gains: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Return squared batch sums and their sizes, both (cell, row, trajectory, stretch).

    There is a row for each of `BATCHES`, and a last for the level's changes between blocks: they
    tell slow memories apart, whose batch sums are too few. `gains` (cell, 2) weight the squares of
    the spread and the level.
    """
    n_cells, m, n_blocks = sizes.shape
    squares, counts = np.zeros((2, n_cells, len(BATCHES) + 1, m, min(STRETCHES, n_blocks)))
    gains = np.ones((n_cells, 2)) if gains is None else gains
    arrays = (np.ascontiguousarray(x, float) for x in (series, sizes, gains))
    _memory_squares(*arrays, *_batch_tables(n_blocks), squares, counts)  # type: ignore[call-arg]
    return squares, counts


def directions(parts: np.ndarray) -> np.ndarray:
    """Return how many independent squares a sum with these two parts amounts to."""
    return ratio(parts.sum(axis=-1) ** 2, (parts**2).sum(axis=-1), 1.0)


def allow_for_long_memory(
    squares: np.ndarray, dof: np.ndarray, n_cosines: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the factor on the long-run variance, and what its error adds to 1 / dof.

    `squares` (estimate, 2, frequency) are summed over trajectories.
    """
    factor, error = long_memory.extrapolate(ratio(squares[:, LEVEL], dof), dof, n_cosines)
    spread, level = in_band(squares, n_cosines).T
    total = spread + factor * level
    error = ratio(factor * level, total) ** 2 * error / 2
    return ratio(total, spread + level, 1.0), error.clip(max=1 / _LEAST_EXTRAPOLATION_DOF)


def long_run(
    squares: np.ndarray,
    exposure: np.ndarray,
    per_exposure: np.ndarray,
    n_cosines: int | None = None,
) -> LongRun:
    """Return estimates from `squares` (estimate, 2, frequency), each in a band of its own."""
    dof = exposure * np.reshape(per_exposure, (-1, 1))
    if n_cosines is None:
        count = directions(in_band(squares, cosine.cosines_with(dof, 24)))
        band = cosine.choose_cosines(ratio(squares.sum(axis=1), exposure), dof, count)
        (factor, error), cost = allow_for_long_memory(squares, dof, band), cosine.SELECTION_COST
    else:
        band, factor, error, cost = np.full(len(dof), n_cosines), np.ones(1), np.zeros(1), 1.0
    parts = in_band(squares, band)
    variance = factor * ratio(parts.sum(axis=1), in_band(exposure, band))
    found = (cost * in_band(dof, band) * directions(parts)).clip(1)
    ordinary = ratio(squares.sum(axis=(1, 2)), exposure.mean(axis=1))
    return LongRun(variance, 1 / (1 / found + error), band, ratio(ordinary, variance, np.inf))


def _estimate(
    spectrum: Spectrum, cell: int, counts: np.ndarray, labels: np.ndarray, n_cosines: int | None
) -> LongRun:
    """Return, by trajectory, the estimate of its kind."""
    squares, exposure = (
        np.array([field[cell, labels == label].sum(axis=0) for label in range(labels.max() + 1)])
        for field in (spectrum.squares, spectrum.exposure)
    )
    # A kind that makes up most of the ensemble mean keeps little variance, but still one run's dof.
    left = np.bincount(labels, spectrum.sizes[cell].sum(axis=1) / counts)
    per_exposure = spectrum.dof_per_exposure[cell] / left.clip(1e-4, 1)
    return take(long_run(squares, exposure, per_exposure, n_cosines), labels)


def find_kinds(
    blocks: Blocks, spectrum: Spectrum, shared: np.ndarray, n_cosines: int | None
) -> Kinds:
    """Return the kinds. `spectrum` is less the ensemble mean in the cells where that is `shared`.

    In that mean the kinds must count by their precision: otherwise a slow trajectory would lend
    its memory to all the others.
    """
    kinds, cells = Kinds.one(blocks.sizes.shape[:2]), np.arange(shared.size)
    everyone = [np.arange(blocks.sizes.shape[1])]
    for remaining in range(_ROUNDS, -1, -1):
        estimates = homogeneity.variances(*memory_squares(spectrum.series, spectrum.sizes))
        unlike = homogeneity.homogeneity_pvalue(estimates).min(axis=1) < homogeneity.FALSE_ALARM
        put(kinds, cells, Kinds.one((1, 1)))
        for place in np.flatnonzero(unlike).tolist():
            labels = homogeneity.split(take(estimates, place))
            counts = blocks.sizes[cells[place]].sum(axis=1)
            put(
                kinds,
                cells[place],
                Kinds(labels, _estimate(spectrum, place, counts, labels, n_cosines)),
            )
        cells = cells[unlike & shared[cells]]
        if not (remaining and cells.size):
            break
        found = kinds.estimates.variance[cells]
        weights = 1 / np.maximum(ratio(found, found.max(axis=1, keepdims=True)), 1e-4)
        some = take(cosine.without_indicators(blocks), cells)
        spectrum = cosine.project(some, everyone, shared[cells], weights=weights)
    return kinds
