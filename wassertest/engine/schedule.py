"""Spreading the cells of an ensemble over tasks, and collecting their records."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
from dask.system import CPU_COUNT

from ..numerics.batches import leaves, put
from .blas import one_blas_thread
from .blocks import split
from .cells import CellBlock, Cells
from .tiled import TiledCell, tile_chunks
from .workspace import ABANDONED, Chunks, Index, Workspace, each_block, offsets

# From some cells and their numbers: a record of arrays with a first axis of those cells.
Analysis = Callable[[Cells, np.ndarray], Any]

WHOLE_CELL_VALUES = 2**21, 2**23  # the most in an untiled cell, among few cells and among many
_MANY_CELLS = 8  # enough to keep the threads busy without tiles
# The most that is analysed at once. More share the cost of Python's calls, and take more memory.
_BATCH_VALUES, _BATCH_CELLS, _BATCH_RECORD_BYTES = 2**22, 1024, 2**23
_ROW_VALUES = 128  # a trajectory costs as much memory as this many values, however short it is


def _batch_size(m: int, length: int, records: Any) -> int:
    """Return the most cells that one task takes."""
    record_bytes = sum(array.nbytes // len(array) for _, array in leaves(records))
    by_values = _BATCH_VALUES // (m * (length + _ROW_VALUES))
    return max(min(by_values, _BATCH_RECORD_BYTES // record_bytes, _BATCH_CELLS), 1)


def _block_chunks(array: Any, room: int) -> Chunks:
    """Return blocks of at most `room` whole cells, within the source's own chunks if it has any."""
    *shape, m, length = array.shape
    own = getattr(array, "chunks", [(size,) for size in array.shape])[: len(shape)]
    return (*split(tuple(own), room), (m,), (length,))


def _tile_chunks(array: Any) -> Chunks:
    return (*((1,) * size for size in array.shape[:-2]), *tile_chunks(*array.shape[-2:]))


def _cell_numbers(first: int, chunks: Chunks, index: Index) -> np.ndarray:
    shape, places = [sum(sizes) for sizes in chunks[:-2]], zip(chunks[:-2], index, strict=False)
    ranges = [range(*offsets(sizes)[k : k + 2]) for sizes, k in places]
    return first + np.ravel(np.ravel_multi_index(np.ix_(*ranges), shape) if shape else 0)


def _analyse_block(
    analyse: Analysis, call: str, first: int, chunks: Chunks, block: np.ndarray, index: Index
) -> list[tuple[np.ndarray, Any]]:
    if call in ABANDONED:
        return []
    numbers = _cell_numbers(first, chunks, index)
    return [(numbers, analyse(CellBlock(block.reshape(-1, *block.shape[-2:])), numbers))]


def _receive(records: Any, _: Index, batches: list[tuple[np.ndarray, Any]]) -> None:
    while batches:  # emptied as it is copied, so that results are never held twice
        put(records, *batches.pop())


def analyse_cells(
    arrays: list[Any], analyse: Analysis, records: Any, workspace: Workspace, first: int = 0
) -> None:
    """Write `analyse` of the cells of `arrays`, each (*cells, trajectory, time), to `records`.

    The cells are numbered from `first`.
    """
    workspace.enter_context(one_blas_thread())
    n_cells, (m, length) = sum(math.prod(x.shape[:-2]) for x in arrays), arrays[0].shape[-2:]
    firsts = [first + k for k in offsets([math.prod(array.shape[:-2]) for array in arrays])]
    among_few, among_many = WHOLE_CELL_VALUES
    whole = m * length <= (among_many if n_cells >= _MANY_CELLS else among_few)
    if whole and n_cells == 1 and isinstance(arrays[0], np.ndarray):  # nothing to run side by side
        cells = CellBlock(arrays[0].reshape(1, m, length))
        put(records, [first], analyse(cells, np.array([first])))
        workspace.advance(1.0)
        return

    rounds = max(-(-n_cells // (_batch_size(m, length, records) * CPU_COUNT)), 2)
    room = -(-n_cells // (rounds * CPU_COUNT))  # so that the last round leaves no core idle
    targets = [_block_chunks(x, room) if whole else _tile_chunks(x) for x in arrays]
    # Tiled cells take several passes, so a lazy source is stored first and read only once.
    blocks = [
        workspace.rechunk(array, chunks) if whole or isinstance(array, np.ndarray) else None
        for array, chunks in zip(arrays, targets, strict=True)
    ]
    waiting = [(a, t) for a, t, block in zip(arrays, targets, blocks, strict=True) if block is None]
    share = 0.75 if waiting else 1.0
    stored = iter(workspace.store(waiting, 1 - share)[0] if waiting else [])
    ready: list[da.Array] = [next(stored) if block is None else block for block in blocks]

    if whole:
        task = partial(_analyse_block, analyse, workspace.call)
        starts = zip(ready, firsts, strict=False)
        work = [each_block(partial(task, first, x.chunks), x, "analyse") for x, first in starts]
        receivers: Any = dict.fromkeys(range(len(work)), partial(_receive, records))
        workspace.persist(work, share, receivers, keep=False)
        return
    for array, start in zip(ready, firsts, strict=False):
        for number, where in enumerate(np.ndindex(array.shape[:-2]), start):
            with workspace.scope():
                cell = TiledCell(array[where], workspace, share / n_cells, in_memory=not waiting)
                put(records, [number], analyse(cell, np.array([number])))
