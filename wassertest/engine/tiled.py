"""A cell too large for one task, as tiles of trajectories and stretches of time."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any

import dask.array as da
import numpy as np

from ..numerics.distances import quantile_ranges
from .cells import Corner, Measure, SortedCells, Sorter, Tiles
from .workspace import Chunks, Index, Workspace, each_block

TILE_VALUES = 2**20, 2**22  # the least and the most in a tile
RUN_VALUES = 2**23  # a longer trajectory is cut in time


def tile_chunks(n_trajectories: int, length: int) -> Chunks:
    """Return the tiles of a cell. They depend on its shape alone, and so do the results."""
    values = int(np.clip(n_trajectories * length // 16, *TILE_VALUES))
    steps = length if length <= RUN_VALUES else TILE_VALUES[1]
    rows = -(-values // length)  # rounded up, or a last small tile would leave threads idle
    return tuple(da.core.normalize_chunks((rows, steps), (n_trajectories, length)))


def _at_corner(function: Callable[..., Any], chunks: Chunks, tile: np.ndarray, index: Index) -> Any:
    return function(tile[None], (sum(chunks[0][: index[0]]), sum(chunks[1][: index[1]])))


def _summary(result: tuple[np.ndarray, Any], _: Index) -> Any:
    return result[1]


def _sort_and_cut(
    sorter: Sorter, in_subsamples: bool, n_parts: int, width: int, tile: np.ndarray, corner: Corner
) -> tuple[np.ndarray, Any]:
    ordered, counts, summary = sorter(tile[..., 0, 0], corner)
    if in_subsamples:
        return quantile_ranges.cut_subsamples(ordered[0], n_parts, width)[:, None], summary
    return quantile_ranges.cut_ranges(ordered[0], counts[0], n_parts, width)[:, None], summary


def _pieces(result: tuple[np.ndarray, Any], _: Index) -> np.ndarray:
    return result[0]


def _windows(
    groups: list[np.ndarray], counts: np.ndarray, shape: tuple[int, int], runs: np.ndarray, _: Index
) -> np.ndarray:
    """Return (range, group, 1, column) of one subsample of the `runs`."""
    of_groups = (runs[:, members].reshape(-1, runs.shape[-1]) for members in groups)
    each = zip(of_groups, counts, strict=True)
    return np.stack([quantile_ranges.cut_windows(*x, *shape) for x in each], axis=1)[:, :, None]


def _join(
    counts: np.ndarray, runs: list[int], width: int, windows: np.ndarray, index: Index
) -> np.ndarray:
    joined = [
        quantile_ranges.join_windows(windows[0, g], count, index[0], runs[g], width)
        for g, count in enumerate(counts)
    ]
    return np.stack(joined)[None, :, None]


def _measure(
    measure: Measure, counts: np.ndarray, n_parts: int, quantile_range: np.ndarray, index: Index
) -> np.ndarray:
    return measure(quantile_range[:, :, 0], counts, index[0], n_parts)[None, None]


@dataclass(frozen=True)
class TiledCell:
    """One cell; see `Cells`. `values` (trajectory, time) must be cheap to compute again."""

    values: da.Array
    workspace: Workspace
    share: float  # of the progress bar
    in_memory: bool  # whether the input is

    @property
    def shape(self) -> tuple[int, ...]:
        """See `Cells.shape`."""
        return (1, *self.values.shape)

    def take(self, index: np.ndarray) -> "TiledCell":
        """See `Cells.take`."""
        return self

    def map(self, function: Callable[[np.ndarray, Corner], Any], whole: bool = False) -> Tiles:
        """See `Cells.map`."""
        values = self.values.rechunk({1: -1}, method="tasks") if whole else self.values
        work = each_block(partial(_at_corner, function, values.chunks), values, "summarise")
        results = self.workspace.gather(work, 0.15 * self.share)
        rows, stretches = values.numblocks
        return [[results[i, t] for t in range(stretches)] for i in range(rows)]

    def sort(self, sorter: Sorter, groups: list[np.ndarray] | None, by_range: bool) -> SortedCells:
        """See `Cells.sort`."""
        rows, stretches = self.values.chunks
        in_subsamples = groups is not None or len(stretches) > 1
        n_parts = self.values.npartitions if by_range else 1
        width = quantile_ranges.range_width(max(stretches), n_parts)
        cut = partial(_sort_and_cut, sorter, in_subsamples, n_parts, width)
        tiles = self.values[:, :, None, None]
        results = each_block(partial(_at_corner, cut, self.values.chunks), tiles, "sort")
        chunks = (rows, (1,) * len(stretches), (n_parts,), (width,))
        dtype = sorter(np.zeros((1, 1, 1), self.values.dtype), (0, 0))[0].dtype
        pieces = each_block(_pieces, results, "cut", chunks, dtype).transpose(2, 0, 1, 3)
        by_part = ((1,) * n_parts, (sum(rows),), (len(stretches),), (width,))
        also, share = each_block(_summary, results, "summary"), 0.45 * self.share
        (parts,), by_tile = self.workspace.store([(pieces, by_part)], share, self.in_memory, also)
        summaries = [[by_tile[i, t, 0, 0] for t in range(len(stretches))] for i in range(len(rows))]
        samples = groups or list(np.arange(sum(rows))[:, None])
        return _SortedTiles(self, parts, samples if in_subsamples else None, by_range, summaries)


@dataclass(frozen=True)
class _SortedTiles:
    cell: TiledCell
    parts: da.Array  # (range or subsample, trajectory, stretch, column)
    samples: list[np.ndarray] | None  # if the parts are subsamples, to be merged for these
    by_range: bool
    summaries: Tiles

    def measure(self, measure: Measure, counts: np.ndarray) -> np.ndarray:
        ready = self._merge(self.parts, self.samples, counts[0]) if self.samples else self.parts
        if not self.by_range:
            ready = da.concatenate([ready] * self.cell.values.npartitions)
        ones = ((1,) * ready.shape[0], (1,), (1,), (1,))
        work = each_block(partial(_measure, measure, counts, ready.shape[0]), ready, "w1", ones)
        options: Any = {"split_every": 4, "concatenate": False, "meta": np.empty((0, 0, 0))}
        total = da.reduction(work, _add, _add, axis=0, dtype=float, **options)
        return self.cell.workspace.gather(total, 0.4 * self.cell.share)[0, 0, 0].reshape(1, -1)

    def _merge(
        self, subsamples: da.Array, samples: list[np.ndarray], counts: np.ndarray
    ) -> da.Array:
        """Return quantile ranges (range, sample, 1, column) of samples made of several runs."""
        n_parts = subsamples.shape[0]
        runs = [members.size * subsamples.shape[2] for members in samples]
        window = quantile_ranges.window_width(int(counts.max()), n_parts, max(runs))
        cut = partial(_windows, samples, counts, (n_parts, window))
        by_subsample = ((n_parts,), (len(samples),), (1,) * n_parts, (window,))
        windows = each_block(cut, subsamples.transpose(2, 1, 0, 3), "windows", by_subsample)
        by_range = ((1,) * n_parts, (len(samples),), (n_parts,), (window,))
        (stored,), _ = self.cell.workspace.store([(windows, by_range)], 0.0, self.cell.in_memory)
        width = quantile_ranges.range_width(int(counts.max()), n_parts)
        joined = ((1,) * n_parts, (len(samples),), (1,), (width,))
        return each_block(partial(_join, counts, runs, width), stored, "join", joined)


def _add(blocks: Any, **_: Any) -> np.ndarray:
    return reduce(np.add, blocks) if isinstance(blocks, list) else blocks
