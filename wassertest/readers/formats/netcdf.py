"""netCDF files and zarr stores, opened lazily and masked as CF says."""

import contextlib
import importlib.util
import uuid
import warnings
import weakref
from collections.abc import Hashable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import dask.array as da
import netCDF4
import numpy as np
import xarray as xr
from xarray.backends import CachingFileManager, NetCDF4DataStore
from xarray.conventions import decode_cf_variables

from ...inputs import packing as cf
from ...inputs.reading import UNASKED
from ...inputs.time_bounds import centred_times
from ...inputs.trees import choose_groups
from ...inputs.units import units_of
from ...inputs.variables import helper_names, storage_chunks
from ...wording import Phrase
from .. import times
from ..netcdf_lock import LOCK
from ..source import FileRequest, NoDataError, Source, Sources
from . import classic

FORMAT_ATTR = "wassertest_format_version"
SUFFIXES = (".nc", ".nc3", ".nc4", ".cdf", ".netcdf", ".h5", ".hdf5", ".zarr")
_NAMING = ("coordinates", "bounds", "cell_measures")  # attributes that name other variables
# Among so many variables in all files, those so small are read at once: a task would cost more.
_MANY_VARIABLES, _SMALL_BYTES = 256, 2**15
_CLASSIC = (b"CDF\x01", b"CDF\x02", b"CDF\x05")
# One handle for each file: HDF5 can crash once one of two handles on a file of strings is closed.
_MANAGERS: weakref.WeakValueDictionary[Any, Any] = weakref.WeakValueDictionary()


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


class _Group(NamedTuple):
    """As it is stored."""

    variables: Mapping[Any, xr.Variable]
    attrs: Mapping[Any, Any]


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


def _open_netcdf(source: Source, request: FileRequest) -> dict[str, _Group]:
    if source.head.startswith(_CLASSIC):
        with source.path.open("rb") as file:
            if not classic.is_whole(file):
                raise OSError("it is shorter than its header says")
    path, status = str(source.path.resolve()), source.path.stat()
    with LOCK:
        manager: Any = _MANAGERS.setdefault(
            (path, status.st_ino, status.st_mtime_ns, status.st_size),
            CachingFileManager(netCDF4.Dataset, path, mode="r", lock=LOCK),  # type: ignore[type-var]
        )
        request.files[str(source.path)] = manager
        stores = (NetCDF4DataStore(manager, x.path, "r", LOCK) for x in _walk(manager.acquire()))
        return {store.ds.path.strip("/"): _Group(*store.load()) for store in stores}


def _open(source: Source, request: FileRequest) -> dict[str, _Group]:
    """Return the groups as they are stored."""
    path = source.path
    if path.is_dir() and importlib.util.find_spec("zarr") is None:
        raise ImportError(f"{path} is a zarr store; install the package zarr to read it.")
    if not (path.is_dir() or source.is_plain_file):
        raise ValueError(f"{path} is netCDF in a pipe or compressed. Write it out as a plain file.")
    try:
        if not path.is_dir():
            return _open_netcdf(source, request)
        groups = xr.open_groups(path, engine="zarr", consolidated=False, decode_cf=False)
        return {name.strip("/"): _Group(x.variables, x.attrs) for name, x in groups.items()}
    except PermissionError:
        raise
    except (OSError, ValueError, RuntimeError, AttributeError) as error:
        reason = getattr(error, "strerror", None) or error
        raise ValueError(f"{path} is truncated, damaged or not netCDF ({reason}).") from error


def _numbers(name: Hashable, raw: xr.Variable, request: FileRequest, at_once: bool) -> xr.Variable:
    """Return a variable that is unpacked and masked as it is read; if small, perhaps `at_once`."""
    attrs, filled = raw.attrs, cf.has_default_fill(raw.encoding)
    declared = {key: attrs[key] for key in cf.ATTRS if key in attrs}
    if (key := (name, raw.dtype, filled, repr(declared))) not in request.memo:
        packing = cf.read_packing(raw.dtype, declared, filled)
        if packing.has_range:
            seen = packing.without_range().unpack(cf.sample_of(raw))
            packing = cf.settle_range(packing, declared, seen, True, request.reading, repr(name))
        request.memo[key] = packing
    lazy = _Unpacked(raw, request.memo[key])
    attrs = {k: x for k, x in attrs.items() if k not in (*declared, "dtype")}
    if at_once and raw.nbytes <= _SMALL_BYTES:
        return xr.Variable(raw.dims, lazy[...], attrs)
    meta, token = np.empty((0,) * raw.ndim, lazy.dtype), f"read-{uuid.uuid4().hex}"
    values = da.from_array(lazy, storage_chunks(raw), token, asarray=False, fancy=False, meta=meta)
    return xr.Variable(raw.dims, values, attrs)


def _inherit(path: str, groups: dict[str, _Group]) -> _Group:
    """Return a group with the attributes and the coordinates of its ancestors, nearest first."""
    variables, attrs = dict(groups[path].variables), dict(groups[path].attrs)
    sizes = {dim: size for x in variables.values() for dim, size in x.sizes.items()}
    while path:
        path = path.rpartition("/")[0]
        attrs, above = {**groups[path].attrs, **attrs}, groups[path].variables
        for _ in range(2):  # a coordinate may name its bounds in turn
            named = " ".join(str(x.attrs.get(k)) for x in variables.values() for k in _NAMING)
            for name in (x for x in (*sizes, *named.replace("/", " ").split()) if x in above):
                if all(sizes.get(dim, n) == n for dim, n in above[name].sizes.items()):
                    variables.setdefault(name, above[name])
    return _Group(variables, attrs)


def _usable(raw: _Group, request: FileRequest) -> dict[Hashable, xr.Variable]:
    """Return the variables that xarray can hold; only those that bear on any that are asked for."""
    asked = [raw.variables[name] for name in request.variables if name in raw.variables]
    dims, kept = {dim for x in asked for dim in x.dims}, {}
    every_dim = {dim for x in raw.variables.values() for dim in x.dims}
    helpers = helper_names(raw.variables)
    for name, x in raw.variables.items():
        value_dims = x.dims[:-1] if x.dtype.kind == "S" or name in helpers else x.dims
        series = "cell_methods" in x.attrs and name not in request.variables
        bears = set(value_dims) <= dims and not (series and asked and value_dims == asked[0].dims)
        if len(set(x.dims)) < x.ndim or (name in every_dim and name not in x.dims):
            request.reading.leave_out("variable", name, "its dimensions clash")
        elif bears or not (asked and request.selects):
            kept[name] = x
        elif name not in every_dim and name not in helpers:
            request.reading.leave_out("variable", name, UNASKED)
    return kept


def _decode(raw: _Group, request: FileRequest, where: str) -> xr.Dataset:
    variables = _usable(raw, request)
    dims = {dim for x in variables.values() for dim in x.dims}
    owners = raw.attrs, *(variable.attrs for variable in variables.values())
    named = " ".join(str(attrs.get("coordinates", "")) for attrs in owners).split()
    labels = {*dims, *helper_names(variables), *named}
    at_once = request.n_files * len(variables) > _MANY_VARIABLES
    for name in list(variables):
        variables |= centred_times(variables, name, request.reading, where)
    for name, variable in variables.items():
        dated = " since " in units_of(variable)
        if variable.ndim and variable.dtype.kind in "iuf" and name not in labels and not dated:
            variables[name] = _numbers(name, variable, request, at_once)
        elif variable.dims == (name,):
            variable.load()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", xr.SerializationWarning)
        try:
            data = _dataset(variables, raw.attrs, decode_times=True)
        except (ValueError, OverflowError):  # such as "months since", which `fit` reads itself
            data = _dataset(variables, raw.attrs, decode_times=False)
            for dim in data.indexes:
                with contextlib.suppress(ValueError, OverflowError):
                    data[dim] = _dataset({dim: variables[dim]}, {}, decode_times=True)[dim]
        return times.with_dates(data, request.time_dim, request.reading, where)


def _dataset(variables: Any, attrs: Any, decode_times: bool) -> xr.Dataset:
    """Do as `xr.decode_cf`, without first building a Dataset: there may be thousands of files."""
    options: Any = {"decode_times": decode_times, "decode_timedelta": False}
    decoded, attrs, coords = decode_cf_variables(variables, attrs, **options)
    labels = {name: x for name, x in decoded.items() if name in coords}
    return xr.Dataset({name: x for name, x in decoded.items() if name not in coords}, labels, attrs)


def read(source: Source, request: FileRequest) -> Sources:
    """Return the data of a file by group; under "" alone unless each group is a run."""
    groups, where = _open(source, request), str(source.path)
    if FORMAT_ATTR in groups[""].attrs:
        how = Phrase("wassertest.load", "'wassertest show'")
        raise SavedResultError(f"{where} is a saved result. Open it with {how}.")
    chosen = {"": ""}
    if len(groups) > 1 or request.group is not None:
        usable = {name: _usable(group, FileRequest()) for name, group in groups.items()}
        outlines = {name: xr.Dataset(x, attrs={"path": name}) for name, x in usable.items()}
        wanted_groups = choose_groups(outlines, request.group, request.reading, where)
        chosen = {name: data.attrs["path"] for name, data in wanted_groups.items()}
    return {name: _decode(_inherit(x, groups), request, where) for name, x in chosen.items()}
