"""Scratch files: one for each chunk of an array, read back in other chunks."""

import contextlib
import itertools
import math
import shutil
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np

_FILE_BYTES = 2**25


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
            "with room for twice the data with dask.config.set(temporary_directory=...)."
        ) from error


def read(
    folder: Path, starts: list[list[int]], dtype: Any, wanted: tuple[slice, ...]
) -> np.ndarray:
    """Return a region of the array whose chunks begin at `starts`."""
    out = np.empty([part.stop - part.start for part in wanted], dtype)
    overlaps = [
        [
            (k, b - a, low - a, slice(low - part.start, high - part.start))
            for k, (a, b) in enumerate(itertools.pairwise(edges))
            if (low := max(a, part.start)) < (high := min(b, part.stop))
        ]
        for edges, part in zip(starts, wanted, strict=True)
    ]
    for overlap in itertools.product(*overlaps):
        index, shape, corner, place = zip(*overlap, strict=True)
        target = out[place]
        strides = [out.itemsize * math.prod(shape[k + 1 :]) for k in range(len(shape))]
        # One read spans the piece from its first value to its last.
        size = out.itemsize + sum((n - 1) * s for n, s in zip(target.shape, strides, strict=True))
        with open(_file(folder, index), "rb") as file:
            file.seek(sum(c * s for c, s in zip(corner, strides, strict=True)))
            target[...] = np.ndarray(target.shape, dtype, file.read(size), strides=strides)
    return out


def remove(folder: Path) -> None:
    """Remove a folder of scratch files, even while tasks still write to it."""
    with contextlib.suppress(OSError):  # a task that outlives Ctrl-C then finds no folder
        folder = folder.rename(folder.with_name(f"{folder.name}-done"))
    shutil.rmtree(folder, ignore_errors=True)
