"""The netCDF files of results and baselines: one writer, and one reader.

netCDF checks every variable against a checksum as it reads it. A small file is read whole; the
bulk of a large one stays on disk.
"""

import contextlib
import math
import mmap
import os
import zlib
from collections.abc import Hashable, Iterable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import dask.array as da
import netCDF4
import numpy as np
import xarray as xr
from xarray.backends import CachingFileManager, NetCDF4DataStore

from ..engine.blocks import consecutive_chunks, first_cell, store_here
from ..engine.memory import available_memory
from ..engine.rows import LazyRows, Rows, width_of
from ..engine.workspace import block_slices
from ..readers.netcdf_lock import LOCK
from .output import replacing

LAZY_BYTES = 2**24  # of a file that is not read whole
_CHUNKS_IN_A_PART = 4  # so that little is read for one cell
_AS_STORED: Any = {"mask_and_scale": False, "decode_times": False, "decode_timedelta": False}
# netCDF has no checksum for a scalar or a long attribute, and reads a chunk that is lost as missing
# values. So one of the whole file is kept too: in a group, which xarray leaves out of a copy.
_CHECKSUM_GROUP = "wassertest_checksum"
_CHECKED_ATTRS = "estimator", "parameters", "seed", "structure", "verdict"  # tools may add others


class DamagedFileError(ValueError):
    """A saved file is not as it was written."""

    def __str__(self) -> str:
        path, reason = self.args
        return f"{path} is damaged or was edited ({reason}). Use a copy of it as it was saved."


def _total(values: Any) -> int:
    """Return the sum of the bit patterns, in any order."""
    values = np.asarray(values)
    return int(values.view(f"u{values.itemsize}").sum(dtype=np.uint64))


def _checksum(totals: list[int], attrs: Mapping[Any, Any]) -> int:
    text = str([sum(totals) % 2**64, *(str(attrs.get(name)) for name in _CHECKED_ATTRS)])
    return zlib.crc32(text.encode())


class _BlockWriter:
    """Takes each variable as xarray makes it. Large ones go block by block, in this thread."""

    def __init__(self, file: netCDF4.Dataset) -> None:
        self._file, self.totals = file, [0]

    def __setitem__(self, block: Any, values: np.ndarray) -> None:
        self._target[block] = values
        self.totals.append(_total(values))

    def add(self, source: Any, target: Any, region: Any = None) -> None:
        self._target, variable = target, next(reversed(self._file.variables.values()))
        if isinstance(source, da.Array):
            store_here(source, self)
        else:
            self[...] = source
        if variable.ndim:
            variable.set_var_chunk_cache(size=0)  # or each would hold on to its last chunks


def _encoding(variable: xr.Variable) -> dict[str, Any]:
    if variable.dtype.kind == "U":  # strings of any length would have no checksum
        return {"fletcher32": True, "dtype": "S1"}
    if not (variable.ndim and variable.size):
        return {}
    chunks = consecutive_chunks(variable.shape, _CHUNKS_IN_A_PART)
    return {"fletcher32": True, "chunksizes": tuple(sizes[0] for sizes in chunks)}


def write(path: str | os.PathLike[str], data: xr.Dataset, inputs: Iterable[str]) -> None:
    """Write `data`, but not over one of the `inputs`. A failed write changes nothing."""
    encoding = {name: _encoding(x) for name, x in data.variables.items()}
    with replacing(path, inputs) as draft, LOCK:  # which `to_netcdf` cannot be given
        try:
            with NetCDF4DataStore.open(draft, "w", lock=LOCK) as store:
                writer = _BlockWriter(store.ds)
                data.dump_to_store(store, writer=writer, encoding=encoding)
                group = store.ds.createGroup(_CHECKSUM_GROUP)
                group.crc32 = _checksum(writer.totals, data.attrs)
        except RuntimeError as error:  # HDF5 does not pass on the system's reason
            raise OSError(f"{error}; is the disk full, or a quota used up?") from error


class SavedFile:
    """An open netCDF file. A large one stays readable if it is removed or replaced by another.

    Its `data` are not read until they are asked for. Their times and fill values are not decoded.
    """

    def __init__(self, path: Path, expected: tuple[int, int] | None = None) -> None:
        self.path, self._handle = path, path.open("rb")
        self._stamp = expected or self._stamp_now()
        self._mapped: mmap.mmap | None = None
        self.lazy = self._stamp[0] > LAZY_BYTES
        # From memory where it can be: HDF5 can crash on a file of strings that is open elsewhere in
        # the process, it cannot open one that is locked, and netCDF misreads some paths.
        memory: Any = self._map() if self.lazy else self._handle.read()
        opener, name = partial(netCDF4.Dataset, memory=memory), "saved" if memory else str(path)
        with self._reading():
            store = NetCDF4DataStore(CachingFileManager(opener, name, lock=LOCK), lock=LOCK)
            self._stored, self.attrs = store.load()
            self._crc32 = getattr(store.ds.groups.get(_CHECKSUM_GROUP), "crc32", None)
            for variable in store.ds.variables.values():
                if variable.chunking() not in ("contiguous", None):
                    variable.set_var_chunk_cache(size=0)
            if not self.lazy:
                with store, self._handle:
                    for variable in self._stored.values():
                        variable.load()
            self.data = xr.decode_cf(xr.Dataset(self._stored), **_AS_STORED)

    def __reduce__(self) -> Any:
        return SavedFile, (self.path, self._stamp)

    def __del__(self) -> None:
        with contextlib.suppress(AttributeError):
            self._handle.close()

    def _stamp_now(self) -> tuple[int, int]:
        status = os.fstat(self._handle.fileno())
        return status.st_size, status.st_mtime_ns

    def _map(self) -> mmap.mmap | None:
        """Map the file into memory, unless that would use up a limited address space."""
        before = available_memory()
        with contextlib.suppress(OSError, OverflowError):
            self._mapped = mmap.mmap(self._handle.fileno(), 0, access=mmap.ACCESS_READ)
            if available_memory() < before / 2:
                self._mapped.close()
                self._mapped = None
        return self._mapped

    @contextlib.contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            with LOCK:
                yield
            if self._mapped is not None and hasattr(mmap, "MADV_DONTNEED"):
                self._mapped.madvise(mmap.MADV_DONTNEED)  # or what was read would count as held
        except (OSError, RuntimeError, ValueError, TypeError, LookupError, AttributeError) as error:
            raise DamagedFileError(self.path, getattr(error, "strerror", error)) from error

    def verify(self) -> None:
        """Read all of it once, and refuse it unless it is as it was written."""
        if self._crc32 is None:
            return
        totals = []
        for variable in (x for x in self._stored.values() if x.size):
            chunks = consecutive_chunks(variable.shape, _CHUNKS_IN_A_PART)
            for block in block_slices(chunks).values():
                with self._reading():
                    totals.append(_total(variable[block].values))
        if _checksum(totals, self.attrs) != self._crc32:
            raise DamagedFileError(self.path, "its checksum does not match")

    def read(self, name: str, dims: list[Hashable], block: tuple[slice, ...] = ()) -> np.ndarray:
        """Return a variable with its dimensions in this order; of the first, only a `block`."""
        if self.lazy and self._stamp_now() != self._stamp:
            raise OSError(
                f"{self.path} was changed after it was loaded, and is too large to have been read "
                "whole. Load it again."
            )
        with self._reading():
            part = self.data.variables[name].isel(dict(zip(dims, block, strict=False)))
            return part.compute().transpose(*dims).values

    def rows(self, name: str, dims: list[Hashable], n_cell_dims: int, bulky: bool) -> Rows:
        """Return a variable as (cell, ...). If it is `bulky`, it stays in a large file."""
        if bulky and self.lazy:
            return _FileRows(self, name, dims, n_cell_dims)
        values = self.read(name, dims)
        return values.reshape(math.prod(values.shape[:n_cell_dims]), *values.shape[n_cell_dims:])


class _FileRows(LazyRows):
    """A variable of a large file. The first `n_cell_dims` of its `dims` are the cells'."""

    def __init__(self, file: SavedFile, name: str, dims: list[Hashable], n_cell_dims: int) -> None:
        variable = file.data.variables[name]
        shape = [variable.sizes[dim] for dim in dims]
        sizes = shape[:n_cell_dims]
        super().__init__((math.prod(sizes), *shape[n_cell_dims:]), variable.dtype)
        self._file, self._name, self._dims = file, name, dims
        chunks = consecutive_chunks(sizes, _CHUNKS_IN_A_PART * width_of(self))
        self._blocks = list(block_slices(chunks).values())
        self._firsts = np.array([first_cell(block, sizes) for block in self._blocks])

    def read(self, cells: np.ndarray) -> np.ndarray:
        """See `LazyRows.read`."""
        out = np.empty((cells.size, *self.shape[1:]), self.dtype)
        blocks = np.searchsorted(self._firsts, cells, "right") - 1
        for k in np.unique(blocks):
            rows = self._file.read(self._name, self._dims, self._blocks[k])
            places = cells[blocks == k] - self._firsts[k]
            out[blocks == k] = rows.reshape(-1, *self.shape[1:])[places]
        return out
