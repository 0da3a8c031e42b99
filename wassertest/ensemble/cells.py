"""One cell's (trajectory, time) values: whole in one task, or as tiles across many."""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any, NamedTuple, Protocol

import dask.array as da
import numpy as np

from ..numerics import slabs
from .tiles import Runs
from .workspace import Chunks, Index, Workspace, each_block

Corner = tuple[int, int]  # the first trajectory and the first step of a tile
Sorter = Callable[[np.ndarray, Corner], tuple[np.ndarray, Runs]]

TILE_VALUES = 2**20, 2**22  # the least and the most in a tile
RUN_VALUES = 2**23  # a longer trajectory is cut in time


class Measure(NamedTuple):
    """`function(sorted rows, counts, part, n_parts)`, whose parts add up to the distances."""

    function: Callable[[np.ndarray, np.ndarray, int, int], np.ndarray]
    by_slab: bool  # a part sees only its slab; else every part sees the whole rows


class Cell(Protocol):
    """The passes over the data that the analysis of a cell is made of."""

    shape: tuple[int, int]

    def map(
        self, function: Callable[[np.ndarray, Corner], Any], whole: bool = False
    ) -> list[list[Any]]:
        """Return `function(tile, corner)` by rows and by stretch of time; one if `whole`."""

    def sort(
        self, sorter: Sorter, groups: list[np.ndarray] | None, measure: Measure | None
    ) -> tuple[Runs, Callable[[], np.ndarray]]:
        """Return summaries by trajectory and stretch, and a call that gives the distances."""


class WholeCell:
    """A cell that is one tile."""

    def __init__(self, values: np.ndarray) -> None:
        self.values = np.ascontiguousarray(values)
        self.shape = values.shape[0], values.shape[1]

    def map(
        self, function: Callable[[np.ndarray, Corner], Any], whole: bool = False
    ) -> list[list[Any]]:
        """See `Cell.map`."""
        return [[function(self.values, (0, 0))]]

    def sort(
        self, sorter: Sorter, groups: list[np.ndarray] | None, measure: Measure | None
    ) -> tuple[Runs, Callable[[], np.ndarray]]:
        """See `Cell.sort`."""
        ordered, runs = sorter(self.values, (0, 0))

        def distances() -> np.ndarray:
            assert measure is not None
            if groups is None:
                return measure.function(ordered, runs.counts, 0, 1)
            width = max(map(len, groups)) * ordered.shape[1]
            pooled = np.full((len(groups), width), np.nan, ordered.dtype)
            for row, members in zip(pooled, groups, strict=True):
                row[: members.size * ordered.shape[1]] = ordered[members].ravel()
            pooled.sort()
            return measure.function(pooled, np.array([runs.counts[g].sum() for g in groups]), 0, 1)

        return Runs(*(field[:, None] for field in runs)), distances


def tile_chunks(n_trajectories: int, length: int) -> Chunks:
    """Return the tiles of a cell. They depend on its shape alone, and so do the results."""
    values = int(np.clip(n_trajectories * length // 16, *TILE_VALUES))
    steps = length if length <= RUN_VALUES else TILE_VALUES[1]
    rows = -(-values // length)  # rounded up, or a last small tile would leave threads idle
    return tuple(da.core.normalize_chunks((rows, steps), (n_trajectories, length)))


def _at_corner(function: Callable[..., Any], chunks: Chunks, tile: np.ndarray, index: Index) -> Any:
    return function(tile, (sum(chunks[0][: index[0]]), sum(chunks[1][: index[1]])))


def _runs(result: tuple[np.ndarray, Runs], _: Index) -> Runs:
    return result[1]


def _sort_and_cut(
    sorter: Sorter, dealt: bool, n_parts: int, width: int, tile: np.ndarray, corner: Corner
) -> tuple[np.ndarray, Runs]:
    ordered, runs = sorter(tile[:, :, 0, 0], corner)
    if dealt:
        return slabs.deal(ordered, n_parts, width)[:, None], runs
    return slabs.cut_slabs(ordered, runs.counts, n_parts, width)[:, None], runs


def _pieces(result: tuple[np.ndarray, Runs], _: Index) -> np.ndarray:
    return result[0]


def _windows(
    groups: list[np.ndarray],
    counts: np.ndarray,
    n_parts: int,
    width: int,
    hand: np.ndarray,
    _: Index,
) -> np.ndarray:
    windows = [
        slabs.cut_windows(hand[:, members].reshape(-1, hand.shape[-1]), count, n_parts, width)
        for members, count in zip(groups, counts, strict=True)
    ]
    return np.stack(windows).transpose(1, 0, 2)[:, :, None]


def _join(
    counts: np.ndarray, runs: list[int], width: int, windows: np.ndarray, index: Index
) -> np.ndarray:
    joined = [
        slabs.join_windows(windows[0, g], count, index[0], runs[g], width)
        for g, count in enumerate(counts)
    ]
    return np.stack(joined)[None, :, None]


def _measure(
    measure: Measure, counts: np.ndarray, n_parts: int, slab: np.ndarray, index: Index
) -> np.ndarray:
    return measure.function(slab[0, :, 0], counts, index[0], n_parts)[None, None, None]


class TiledCell:
    """A cell too large for one task. `values` must be cheap to compute again."""

    def __init__(self, values: da.Array, workspace: Workspace, share: float, roomy: bool) -> None:
        self.values, self.workspace, self.share, self.roomy = values, workspace, share, roomy
        self.shape = values.shape[0], values.shape[1]

    def map(
        self, function: Callable[[np.ndarray, Corner], Any], whole: bool = False
    ) -> list[list[Any]]:
        """See `Cell.map`."""
        values = self.values.rechunk({1: -1}, method="tasks") if whole else self.values
        work = each_block(partial(_at_corner, function, values.chunks), values, "summarise")
        results = self.workspace.gather(work, 0.15 * self.share)
        rows, stretches = values.numblocks
        return [[results[i, t] for t in range(stretches)] for i in range(rows)]

    def sort(
        self, sorter: Sorter, groups: list[np.ndarray] | None, measure: Measure | None
    ) -> tuple[Runs, Callable[[], np.ndarray]]:
        """See `Cell.sort`."""
        if measure is None:
            return _join_runs(self.map(partial(_summaries, sorter))), lambda: np.empty(0)
        rows, stretches = self.values.chunks
        dealt = groups is not None or len(stretches) > 1
        n_parts = self.values.npartitions if measure.by_slab else 1
        width = slabs.slab_width(max(stretches), n_parts)
        cut = partial(_sort_and_cut, sorter, dealt, n_parts, width)
        tiles = self.values[:, :, None, None]
        results = each_block(partial(_at_corner, cut, self.values.chunks), tiles, "sort")
        chunks = (rows, (1,) * len(stretches), (n_parts,), (width,))
        dtype = sorter(np.zeros((1, 1), self.values.dtype), (0, 0))[0].dtype
        pieces = each_block(_pieces, results, "cut", chunks, dtype).transpose(2, 0, 1, 3)
        by_part = ((1,) * n_parts, (self.shape[0],), (len(stretches),), (width,))
        (parts,), summaries = self.workspace.store(
            [(pieces, by_part)], 0.45 * self.share, self.roomy, each_block(_runs, results, "runs")
        )
        runs = _join_runs(
            [[summaries[i, t, 0, 0] for t in range(len(stretches))] for i in range(len(rows))]
        )

        def distances() -> np.ndarray:
            samples = groups or list(np.arange(self.shape[0])[:, None])
            counts = np.array([runs.counts[members].sum() for members in samples])
            ready = self._merge(parts, samples, counts) if dealt else parts
            if not measure.by_slab:
                ready = da.concatenate([ready] * self.values.npartitions)
            ones = ((1,) * ready.shape[0], (1,), (1,), (1,))
            work = each_block(partial(_measure, measure, counts, ready.shape[0]), ready, "w1", ones)
            total = da.reduction(
                work,
                _first,
                _add,
                axis=0,
                dtype=float,
                split_every=4,
                concatenate=False,
                meta=np.empty((0, 0, 0)),
            )
            return np.ravel(self.workspace.gather(total, 0.4 * self.share)[0, 0, 0])

        return runs, distances

    def _merge(self, hands: da.Array, samples: list[np.ndarray], counts: np.ndarray) -> da.Array:
        """Return slabs (slab, sample, 1, column) of samples that are made of several runs."""
        n_parts = hands.shape[0]
        runs = [members.size * hands.shape[2] for members in samples]
        window = slabs.window_width(int(counts.max()), n_parts, max(runs))
        cut = partial(_windows, samples, counts, n_parts, window)
        by_hand = ((n_parts,), (len(samples),), (1,) * n_parts, (window,))
        windows = each_block(cut, hands.transpose(2, 1, 0, 3), "windows", by_hand)
        by_slab = ((1,) * n_parts, (len(samples),), (n_parts,), (window,))
        (stored,), _ = self.workspace.store([(windows, by_slab)], 0.0, self.roomy)
        width = slabs.slab_width(int(counts.max()), n_parts)
        joined = ((1,) * n_parts, (len(samples),), (1,), (width,))
        return each_block(partial(_join, counts, runs, width), stored, "join", joined)


def _first(block: np.ndarray, **_: Any) -> np.ndarray:
    return block


def _add(blocks: Any, **_: Any) -> np.ndarray:
    return reduce(np.add, blocks) if isinstance(blocks, list) else blocks


def _summaries(sorter: Sorter, tile: np.ndarray, corner: Corner) -> Runs:
    return sorter(tile, corner)[1]


def _join_runs(grid: list[list[Runs]]) -> Runs:
    rows = [[np.stack(field, axis=1) for field in zip(*row, strict=True)] for row in grid]
    return Runs(*(np.concatenate(field) for field in zip(*rows, strict=True)))
