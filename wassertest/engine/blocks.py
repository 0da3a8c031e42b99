"""Rows of cells as an array over the cells' own dimensions, in blocks of consecutive cells."""

import math
import uuid
from collections.abc import Sequence
from functools import partial
from typing import Any

import dask.array as da
import numpy as np

from . import rows as row_sizes
from .rows import LazyRows, Rows, width_of
from .workspace import Chunks, block_slices


def split(chunks: Chunks, room: int) -> Chunks:
    """Cut `chunks` into blocks of at most `room` items. The last axes stay whole the longest."""
    cut = []
    for sizes in reversed(chunks):
        sizes = tuple(filter(None, sizes))
        steps = [math.ceil(size / math.ceil(size / room)) for size in sizes]  # even pieces
        pairs = zip(sizes, steps, strict=True)
        cut.append(tuple(min(step, n - k) for n, step in pairs for k in range(0, n, step)))
        room = max(room // max(steps), 1)
    return tuple(reversed(cut))


def consecutive_chunks(sizes: Sequence[int], width: int) -> Chunks:
    """Cut the cells' dimensions into blocks of consecutive cells, each of `width` values."""
    return split(tuple((size,) for size in sizes), max(row_sizes.PART_VALUES // max(width, 1), 1))


def first_cell(block: tuple[slice, ...], sizes: Sequence[int]) -> int:
    """Return the number of the first cell in a `block`."""
    return int(np.ravel_multi_index([part.start for part in block], sizes)) if sizes else 0


def _block(first: int, shape: tuple[int, ...], holder: "_Holder") -> np.ndarray:
    values = holder.rows[np.arange(first, first + math.prod(shape))]
    return values.reshape(*shape, *values.shape[1:])


class _Holder:
    """Keeps dask from looking into the rows, which are in its graph only once."""

    def __init__(self, rows: Rows) -> None:
        self.rows = rows


def as_dask(rows: Rows, sizes: Sequence[int]) -> da.Array:
    """Return `rows` as a dask array, whose first dimensions have these `sizes`."""
    name, chunks = f"result-{uuid.uuid4().hex}", consecutive_chunks(sizes, width_of(rows))
    graph: dict[Any, Any] = {f"rows-{name}": _Holder(rows)}
    for index, block in block_slices(chunks).items():
        shape = tuple(part.stop - part.start for part in block)
        task = partial(_block, first_cell(block, sizes), shape), f"rows-{name}"
        graph[name, *index, *(0,) * (rows.ndim - 1)] = task
    chunks += tuple((size,) for size in rows.shape[1:])
    return da.Array(graph, name, chunks, meta=np.empty((0,) * len(chunks), rows.dtype))


def as_array(rows: Rows) -> np.ndarray | da.Array:
    """Return `rows` as they are if they are in memory, and else as a dask array."""
    return as_dask(rows, [len(rows)]) if isinstance(rows, LazyRows) else rows


def store_here(array: da.Array, target: Any) -> None:
    """Write `array` to `target` block by block, in this thread, whatever scheduler is set."""
    da.store(array, target, lock=False, scheduler="sync")
