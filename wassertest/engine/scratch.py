"""Scratch files: their folder; and one for each chunk of an array, read back in other chunks."""

import contextlib
import itertools
import math
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import dask
import dask.array as da
import numpy as np

PREFIX = "wassertest-scratch-"
_FILE_BYTES = 2**25


def parent() -> Path:
    """Return the folder for scratch files, which is made if need be."""
    folder = Path(dask.config.get("temporary-directory", None) or tempfile.gettempdir())
    folder.mkdir(parents=True, exist_ok=True)
    return folder.absolute()


@contextlib.contextmanager
def new_folder() -> Iterator[Path]:
    """Yield a new folder, and remove it afterwards."""
    with tempfile.TemporaryDirectory(prefix=PREFIX, dir=parent()) as outer:
        (folder := Path(outer, "chunks")).mkdir()
        try:
            yield folder
        finally:  # a task that outlives Ctrl-C then finds nowhere to write
            folder.rename(Path(outer, "done"))


def coarsen(array: da.Array) -> da.Array:
    """Join small chunks, so that scratch files are few."""
    chunks = list(array.chunks)
    for axis in reversed(range(array.ndim)):
        factor = max(_FILE_BYTES // (math.prod(map(max, chunks)) * array.dtype.itemsize), 1)
        sizes = chunks[axis]
        chunks[axis] = tuple(sum(sizes[k : k + factor]) for k in range(0, len(sizes), factor))
    return array.rechunk(tuple(chunks), method="tasks")


def _file(folder: Path, index: tuple[int, ...]) -> str:
    return f"{folder}/{'-'.join(map(str, index))}.bin"


def write(folder: Path, dtype: Any, block: np.ndarray, index: tuple[int, ...]) -> None:
    """Write the bytes of one chunk, in C order."""
    try:
        np.ascontiguousarray(block, dtype).tofile(_file(folder, index))
    except OSError as error:
        raise OSError(
            f"Cannot write scratch files in {folder.parent.parent} ({error}). Name a folder "
            "with room for twice the data in the environment variable DASK_TEMPORARY_DIRECTORY."
        ) from error


def _piece(path: str, shape: tuple[int, ...], part: tuple[slice, ...], dtype: Any) -> np.ndarray:
    """Read `part` of one chunk's file, in one span from its first value to its last."""
    strides = [dtype.itemsize * math.prod(shape[k + 1 :]) for k in range(len(shape))]
    first = sum(axis.start * stride for axis, stride in zip(part, strides, strict=True))
    last = sum((axis.stop - 1) * stride for axis, stride in zip(part, strides, strict=True))
    with open(path, "rb") as file:
        file.seek(first)
        span = file.read(last - first + dtype.itemsize)
    return np.ndarray([axis.stop - axis.start for axis in part], dtype, span, strides=strides)


def read(
    source: Path | dict[tuple[int, ...], np.ndarray],
    starts: list[list[int]],
    dtype: Any,
    wanted: tuple[slice, ...],
) -> np.ndarray:
    """Return a region of the array whose chunks, in a folder or in memory, begin at `starts`."""
    out = np.empty([part.stop - part.start for part in wanted], dtype)
    overlaps = [
        [
            (k, b - a, slice(low - a, high - a), slice(low - part.start, high - part.start))
            for k, (a, b) in enumerate(itertools.pairwise(edges))
            if (low := max(a, part.start)) < (high := min(b, part.stop))
        ]
        for edges, part in zip(starts, wanted, strict=True)
    ]
    for overlap in itertools.product(*overlaps):
        index, shape, piece, place = zip(*overlap, strict=True)
        if isinstance(source, dict):
            out[place] = source[index][piece]
        else:
            out[place] = _piece(_file(source, index), shape, piece, out.dtype)
    return out
