"""Spreading the cells of an ensemble over tasks, and collecting their records."""

import contextlib
import math
from collections.abc import Callable
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
from dask.system import CPU_COUNT
from dask.utils import format_bytes

from .analysis import Analysis
from .calibrate import TURN
from .cells import TiledCell, WholeCell, tile_chunks
from .plan import Plan, Records
from .prepare import Ensemble
from .stage import CellError
from .workspace import ABANDONED, Chunks, Index, Workspace, available_memory, each_block, offsets

WHOLE_CELL_VALUES = 2**21, 2**23  # the most in an untiled cell, among few cells and among many
_BLOCK_VALUES = 2**22
_BLOCK_CELLS = 256
_SMALL_CELL_VALUES = 2**16  # up to here the passes over the data are too short to overlap


def _allocate(fields: dict[str, Any], n_cells: int) -> Records:
    return {name: np.empty((n_cells, *shape), dtype) for name, (shape, dtype, _) in fields.items()}


def _keep(records: Records, fields: dict[str, Any], place: int, found: dict[str, Any]) -> None:
    for name, (_, _, default) in fields.items():
        records[name][place] = found.get(name, default)


def _refuse_too_large(fields: dict[str, Any], n_cells: int, n_trajectories: int) -> None:
    size = sum(math.prod(shape) * np.dtype(dtype).itemsize for shape, dtype, _ in fields.values())
    if "distance" in fields:  # p-values, adjusted ones, and one of them as a full matrix
        size += 4 * 8 * fields["distance"][0][0]
    if size * n_cells > 2**24 and size * n_cells > (available := available_memory()):
        raise MemoryError(
            f"The result for {n_trajectories} trajectories in {n_cells} cells needs "
            f"{format_bytes(size * n_cells)} of memory, and {format_bytes(available)} is free. "
            "Fit fewer cells or trajectories at a time (isel), or pool the trajectories into "
            "groups with EnsembleW1Test."
        )


def _block_chunks(array: Any, n_cells: int) -> Chunks:
    """Return blocks of whole cells, within the source's own chunks where it has any."""
    *shape, m, length = array.shape
    room = max(min(_BLOCK_VALUES // (m * length), _BLOCK_CELLS, n_cells // (2 * CPU_COUNT)), 1)
    chunks = []
    for axis in reversed(range(len(shape))):
        source = getattr(array, "chunks", [(size,) for size in shape])[axis]
        sizes = [
            part.size for size in source for part in np.array_split(range(size), -(-size // room))
        ]
        chunks.append(tuple(sizes))
        room = max(room // max(sizes), 1)
    return (*reversed(chunks), (m,), (length,))


def _cell_numbers(first: int, chunks: Chunks, index: Index) -> np.ndarray:
    ranges = [
        range(*offsets(sizes)[k : k + 2]) for sizes, k in zip(chunks[:-2], index, strict=False)
    ]
    shape = [sum(sizes) for sizes in chunks[:-2]]
    return first + np.ravel(np.ravel_multi_index(np.ix_(*ranges), shape) if shape else 0)


def _analyse_block(
    plan: Plan,
    fields: dict[str, Any],
    call: str,
    first: int,
    chunks: Chunks,
    block: np.ndarray,
    index: Index,
) -> Records:
    numbers = _cell_numbers(first, chunks, index)
    records = _allocate(fields, numbers.size)
    small = plan.covariance is not None and math.prod(block.shape[-2:]) < _SMALL_CELL_VALUES
    with TURN if small else contextlib.nullcontext():
        for place, where in enumerate(np.ndindex(block.shape[:-2])):
            if call in ABANDONED:
                break
            found = Analysis(WholeCell(block[where]), plan, numbers[place]).run()
            _keep(records, fields, place, found)
    return records


def _receive(records: Records, first: int, chunks: Chunks, index: Index, block: Records) -> None:
    numbers = _cell_numbers(first, chunks, index)
    while block:  # emptied as it is copied, so that results are never held twice
        name, values = block.popitem()
        records[name][numbers] = values


def _run(ensemble: Ensemble, plan: Plan, workspace: Workspace) -> Records:
    arrays, n_cells = ensemble.arrays, ensemble.layout.n_cells
    m, length = arrays[0].shape[-2:]
    fields = plan.fields(m, n_cells)
    _refuse_too_large(fields, n_cells, m)
    records = _allocate(fields, n_cells)
    firsts = offsets([math.prod(array.shape[:-2]) for array in arrays])
    whole = m * length <= WHOLE_CELL_VALUES[n_cells >= 8]
    if whole and n_cells == 1 and isinstance(arrays[0], np.ndarray):  # nothing to run side by side
        _keep(records, fields, 0, Analysis(WholeCell(arrays[0].reshape(m, length)), plan, 0).run())
        workspace.advance(1.0)
        return records

    targets = [
        _block_chunks(array, n_cells)
        if whole
        else (*((1,) * size for size in array.shape[:-2]), *tile_chunks(m, length))
        for array in arrays
    ]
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
        work, receivers = [], {}
        for k, (array, first) in enumerate(zip(ready, firsts, strict=False)):
            analyse = partial(_analyse_block, plan, fields, workspace.call, first, array.chunks)
            work.append(each_block(analyse, array, "analyse"))
            receivers[k] = partial(_receive, records, first, array.chunks)
        workspace.persist(work, share, dict(receivers))
        return records
    for array, first in zip(ready, firsts, strict=False):
        for number, where in enumerate(np.ndindex(array.shape[:-2]), first):
            with workspace.scope():
                cell = TiledCell(array[where], workspace, share / n_cells, roomy=not waiting)
                _keep(records, fields, number, Analysis(cell, plan, number).run())
    return records


def analyse(ensemble: Ensemble, plan: Plan, progress: bool | str) -> Records:
    """Return the records of every cell."""
    try:
        with Workspace(progress) as workspace:
            return _run(ensemble, plan, workspace)
    except CellError as error:
        found, remedy, cell, trajectory = error.args
        layout = ensemble.layout
        where = f" at {place}" if (place := layout.describe(cell)) else ""
        if trajectory is not None:
            label = layout.trajectories.indexes["trajectory"].tolist()[trajectory]
            where = f" in trajectory {label!r}{where}"
        raise ValueError(f"{found}{where}. {remedy}") from None


def _apply(function: Callable[..., Any], block: np.ndarray, _: Index) -> np.ndarray:
    columns = block.item()
    with TURN:
        return np.array([function(*row) for row in zip(*columns, strict=True)])


def each_cell(
    function: Callable[..., Any], columns: list[np.ndarray], progress: bool | str
) -> np.ndarray:
    """Return `function` of each cell's row of `columns`, computed side by side."""
    n_cells = len(columns[0])
    size = max(min(_BLOCK_CELLS, n_cells // (2 * CPU_COUNT)), 1)
    batches = np.empty(-(-n_cells // size), object)
    for k in range(batches.size):
        batches[k] = [column[k * size : (k + 1) * size] for column in columns]
    if batches.size == 1:
        return _apply(function, batches, ())
    with Workspace(progress) as workspace:
        blocks = workspace.rechunk(batches, ((1,) * batches.size,))
        results = workspace.gather(each_block(partial(_apply, function), blocks, "derive"), 1.0)
    return np.concatenate(list(results.values()))
