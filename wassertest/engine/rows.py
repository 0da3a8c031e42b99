"""Arrays with a row for each cell, which need not be in memory.

Code that may meet a large result reads it as `rows[cells]`, a part of the cells at a time. That
works alike for a NumPy array and for `LazyRows`.
"""

import itertools
import math
import os
import shutil
import tempfile
import weakref
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from dask.utils import format_bytes

from . import scratch
from .memory import available_memory

Rows = Any  # np.ndarray or LazyRows

PART_VALUES = 2**20  # are worked on at once
MOST_IN_MEMORY = 2**24  # bytes of a fit's bulky records, or of a result derived from them


def in_parts(cells: np.ndarray, width: int) -> list[np.ndarray]:
    """Cut `cells`, each with `width` values, into parts of a bounded size."""
    if not cells.size:
        return []
    return np.array_split(cells, min(-(-cells.size * max(width, 1) // PART_VALUES), cells.size))


def width_of(rows: Rows) -> int:
    """Return the number of values in one row."""
    return math.prod(rows.shape[1:])


class LazyRows:
    """An array whose rows are read, or found, when they are asked for."""

    def __init__(self, shape: tuple[int, ...], dtype: Any) -> None:
        self.shape, self.dtype = tuple(shape), np.dtype(dtype)
        self.ndim, self.nbytes = len(shape), math.prod(shape) * self.dtype.itemsize

    def __len__(self) -> int:
        return self.shape[0]

    def read(self, cells: np.ndarray) -> np.ndarray:
        """Return a new array of the rows with these numbers."""
        raise NotImplementedError

    def __getitem__(self, key: Any) -> np.ndarray:
        """Index the cells, and then each of their rows with the rest of `key`."""
        cells, *rest = key if isinstance(key, tuple) else (key,)
        if isinstance(cells, int | np.integer):
            return self.read(np.array([range(len(self))[cells]]))[0][tuple(rest)]
        if isinstance(cells, slice):
            cells = np.arange(*cells.indices(len(self)))
        elif (cells := np.asarray(cells)).dtype == bool:
            cells = np.flatnonzero(cells)
        within: Any = slice(None), *rest
        row_shape = np.empty((0, *self.shape[1:]), bool)[within].shape[1:]
        out, start = np.empty((cells.size, *row_shape), self.dtype), 0
        for part in in_parts(cells, width_of(self)):
            out[start : start + part.size] = self.read(part)[within]
            start += part.size
        return out

    def __array__(self, *_: Any, **__: Any) -> np.ndarray:
        raise TypeError("These rows may not fit in memory; read them as rows[cells].")


def in_memory(rows: Rows) -> np.ndarray:
    """Return all of `rows` as an array."""
    return rows[:] if isinstance(rows, LazyRows) else rows


def _runs(cells: np.ndarray) -> Iterator[tuple[int, slice]]:
    """Yield the first of each run of consecutive `cells`, and where the run is among them."""
    breaks = [0, *(np.flatnonzero(np.diff(cells) != 1) + 1).tolist(), cells.size]
    for start, stop in itertools.pairwise(breaks):
        yield int(cells[start]), slice(start, stop)


def _remove(path: Path, maker: int) -> None:
    if os.getpid() == maker:  # and no fork of it
        path.unlink(missing_ok=True)


class DiskRows(LazyRows):
    """Rows in a scratch file, which is removed once they are no longer used.

    A pickle holds only the file's name, for the workers of a cluster.
    """

    def __init__(self, shape: tuple[int, ...], dtype: Any) -> None:
        super().__init__(shape, dtype)
        handle, name = tempfile.mkstemp(prefix=scratch.PREFIX, dir=scratch.parent())
        self._path = Path(name)
        weakref.finalize(self, _remove, self._path, os.getpid())
        with open(handle, "wb") as file:
            file.truncate(self.nbytes)

    def read(self, cells: np.ndarray) -> np.ndarray:
        """See `LazyRows.read`."""
        out = np.empty((cells.size, *self.shape[1:]), self.dtype)
        try:
            with self._path.open("rb") as file:
                for first, run in _runs(cells):
                    file.seek(first * out[0].nbytes)
                    if file.readinto(out[run].data) != out[run].nbytes:
                        raise OSError("it was cut short")
        except OSError as error:
            raise OSError(
                f"Cannot read the result's scratch file {self._path} ({error}). If this is a "
                "cluster's worker, name a folder that all share in DASK_TEMPORARY_DIRECTORY, or "
                "compute with scheduler='threads'. If the file was removed, fit again."
            ) from error
        return out

    def __setitem__(self, cells: Any, rows: np.ndarray) -> None:
        rows = np.ascontiguousarray(rows, self.dtype)
        try:
            with self._path.open("r+b") as file:
                for first, run in _runs(np.asarray(cells)):
                    file.seek(first * rows[0].nbytes)
                    file.write(rows[run].data)
        except OSError as error:
            raise OSError(
                f"Cannot write the result to {self._path.parent} ({error}). Name a folder with "
                "more room in the environment variable DASK_TEMPORARY_DIRECTORY."
            ) from error


def belongs_on_disk(n_bytes: int) -> bool:
    """Return whether so many bytes are to go to scratch files. Refuse what has room nowhere."""
    if n_bytes <= MOST_IN_MEMORY:
        return False
    memory = available_memory()
    try:
        disk = shutil.disk_usage(scratch.parent()).free * os.access(scratch.parent(), os.W_OK)
    except OSError:
        disk = 0
    if n_bytes > disk and n_bytes > memory / 2:
        raise MemoryError(
            f"The result needs {format_bytes(n_bytes)}, but {format_bytes(memory)} of memory is "
            f"free, and {format_bytes(disk)} on disk. Name a folder with more room in "
            "the environment variable DASK_TEMPORARY_DIRECTORY, or fit fewer cells at a time."
        )
    return n_bytes <= disk


def allocate(shape: tuple[int, ...], dtype: Any) -> Rows:
    """Return room for a derived result: in memory, or on disk if it is large."""
    n_bytes = math.prod(shape) * np.dtype(dtype).itemsize
    on_disk = len(shape) > 1 and belongs_on_disk(n_bytes)
    return DiskRows(shape, dtype) if on_disk else np.empty(shape, dtype)


def compute_rows(function: Callable[[np.ndarray], np.ndarray], n_cells: int, width: int) -> Rows:
    """Return `function(cells)` for all cells, part by part. It works on `width` values a cell.

    A result of one value a cell is always in memory.
    """
    first, *others = in_parts(np.arange(n_cells), width)
    rows = function(first)
    if not others:
        return rows
    out = allocate((n_cells, *rows.shape[1:]), rows.dtype)
    out[first] = rows
    for part in others:
        out[part] = function(part)
    return out
