"""netCDF files and zarr stores, opened lazily and masked as CF says."""

import importlib.util
import uuid
import warnings
from collections.abc import Hashable, Iterator
from pathlib import Path
from typing import Any

import dask.array as da
import netCDF4
import numpy as np
import xarray as xr
from xarray.backends import CachingFileManager, NetCDF4DataStore

from ...inputs import packing as cf
from ...inputs.trees import choose_groups
from ...inputs.variables import helper_names, storage_chunks
from ...wording import Phrase
from .. import times
from ..netcdf_lock import LOCK
from ..source import FileRequest, NoDataError, Source, Sources
from . import classic

FORMAT_ATTR = "wassertest_format_version"
SUFFIXES = (".nc", ".nc3", ".nc4", ".cdf", ".netcdf", ".h5", ".hdf5", ".zarr")
_CLASSIC = (b"CDF\x01", b"CDF\x02", b"CDF\x05")


class SavedResultError(NoDataError):
    """A file that `save` wrote."""


def is_zarr(path: Path) -> bool:
    """Return whether `path` is a zarr store."""
    return any((path / marker).is_file() for marker in ("zarr.json", ".zgroup"))


def recognises(source: Source) -> bool:
    """By the first bytes, or by a name that says it should be."""
    named = source.path.is_dir() or source.path.suffix.lower() in SUFFIXES
    return named or source.head.startswith((b"\x89HDF", *_CLASSIC))


def is_result(path: Path) -> bool:
    """Return whether `path` is a saved result."""
    try:
        with LOCK, netCDF4.Dataset(path) as file:
            return FORMAT_ATTR in file.ncattrs()
    except (OSError, ValueError):
        return False


class _Unpacked:
    """A variable on disk, which gives numbers when it is indexed."""

    def __init__(self, variable: xr.Variable, packing: cf.Packing) -> None:
        self.variable, self.packing = variable, packing
        self.shape, self.ndim, self.dtype = variable.shape, variable.ndim, packing.dtype

    def __getitem__(self, key: Any) -> np.ndarray:
        return self.packing.unpack(self.variable[key].values[None])[0]


def _walk(group: Any) -> Iterator[Any]:
    yield group
    for child in group.groups.values():
        yield from _walk(child)


def _open_netcdf(source: Source, request: FileRequest) -> dict[str, xr.Dataset]:
    if source.head.startswith(_CLASSIC):
        with source.open() as file:
            if not classic.is_whole(file):
                raise OSError("it is shorter than its header says")
    manager = CachingFileManager(netCDF4.Dataset, str(source.path.absolute()), mode="r", lock=LOCK)
    manager = request.files.setdefault(str(source.path), manager)
    groups = {}
    with LOCK:
        for group in _walk(manager.acquire()):
            variables, attrs = NetCDF4DataStore(manager, group.path, "r", LOCK).load()
            groups[group.path.strip("/")] = xr.Dataset(variables, attrs=attrs)
    return groups


def _open(source: Source, request: FileRequest) -> dict[str, xr.Dataset]:
    """Return the groups as they are stored."""
    path = source.path
    if path.is_dir() and importlib.util.find_spec("zarr") is None:
        raise ImportError(f"{path} is a zarr store; install the package zarr to read it.")
    if not (path.is_dir() or source.is_plain_file):
        raise ValueError(f"{path} is netCDF in a pipe or compressed. Write it out as a plain file.")
    try:
        if not path.is_dir():
            return _open_netcdf(source, request)
        raw: Any = dict.fromkeys(
            ("decode_cf", "decode_times", "mask_and_scale", "decode_timedelta"), False
        )
        groups = xr.open_groups(path, engine="zarr", consolidated=False, **raw)
        return {name.strip("/"): data for name, data in groups.items()}
    except PermissionError:
        raise
    except (OSError, ValueError, RuntimeError, AttributeError) as error:
        reason = getattr(error, "strerror", None) or error
        raise ValueError(f"{path} is truncated, damaged or not netCDF ({reason}).") from error


def _numbers(name: Hashable, raw: xr.Variable, request: FileRequest) -> xr.Variable:
    """Return a variable that is unpacked and masked as it is read."""
    attrs, filled = raw.attrs, cf.has_default_fill(raw.encoding)
    declared = {key: attrs[key] for key in cf.ATTRS if key in attrs}
    if (key := (name, raw.dtype, filled, repr(declared))) not in request.memo:
        packing = cf.read_packing(raw.dtype, declared, filled)
        if packing.has_range:
            seen = packing.without_range().unpack(cf.sample_of(raw))
            packing = cf.settle_range(packing, declared, seen, True, request.reading, repr(name))
        request.memo[key] = packing
    lazy, chunks = _Unpacked(raw, request.memo[key]), storage_chunks(raw)
    meta = np.empty((0,) * raw.ndim, lazy.dtype)
    values = da.from_array(
        lazy, chunks, f"read-{uuid.uuid4().hex}", asarray=False, fancy=False, meta=meta
    )
    return xr.Variable(
        raw.dims, values, {k: x for k, x in attrs.items() if k not in (*declared, "dtype")}
    )


def _decode(raw: xr.Dataset, root: xr.Dataset, request: FileRequest, where: str) -> xr.Dataset:
    variables = dict(raw.variables)
    for dim, size in raw.sizes.items():  # a group inherits the root's coordinates
        if dim not in variables and dim in root.coords and root.sizes[dim] == size:
            variables[dim] = root.variables[dim]
    lists = (str(x.attrs.get("coordinates", "")) for x in (raw, *variables.values()))
    labels = {*raw.dims, *helper_names(variables), *" ".join(lists).split()}
    times.centre(variables, request.reading, where)
    for name, variable in variables.items():
        dated = " since " in str(variable.attrs.get("units", ""))
        if variable.ndim and variable.dtype.kind in "iuf" and name not in labels and not dated:
            variables[name] = _numbers(name, variable, request)
    data = xr.Dataset(variables, attrs=raw.attrs)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", xr.SerializationWarning)
        try:
            data = xr.decode_cf(data, decode_timedelta=False)
        except (ValueError, OverflowError):  # such as "months since": the numbers serve as well
            data = xr.decode_cf(data, decode_timedelta=False, decode_times=False)
        return times.with_dates(data, request.time_dim, request.reading, where)


def read(source: Source, request: FileRequest) -> Sources:
    """Return the data of a file by group; under "" alone unless each group is a run."""
    groups, where = _open(source, request), str(source.path)
    if FORMAT_ATTR in groups[""].attrs:
        how = Phrase("wassertest.load", "'wassertest show'")
        raise SavedResultError(f"{where} is a saved result. Open it with {how}.")
    chosen = choose_groups(groups, request.group, request.reading, where)
    return {name: _decode(data, groups[""], request, where) for name, data in chosen.items()}
