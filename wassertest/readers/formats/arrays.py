"""NumPy's .npy and .npz. Their axes have no names, so they are called axis0, axis1, ..."""

import io
import re
import tokenize
import zipfile
import zlib
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ...inputs.bookkeeping import rises
from ...inputs.frames import frame_runs
from ...inputs.words import are_run_names, names_a_clock
from ...wording import argument
from ..source import FileRequest, NoDataError, Source, Sources, check_unpacked_size

_MAPPED_BYTES = 2**28
_DAMAGE: tuple[type[Exception], ...] = (ValueError, EOFError, OSError, SyntaxError, RuntimeError)
_DAMAGE += (tokenize.TokenError, zipfile.BadZipFile, zlib.error)


def recognises(source: Source) -> bool:
    """By the first bytes; a zip file, by its first member."""
    head = source.head
    return head.startswith(b"\x93NUMPY") or (head.startswith(b"PK\3\4") and b".npy" in head[:400])


def _load(source: Source) -> dict[str, np.ndarray]:
    path, size = source.path, source.path.stat().st_size
    file = path if source.is_plain_file else io.BytesIO(source.read())
    try:
        loaded = np.load(file, "r" if file is path and size > _MAPPED_BYTES else None)
        if isinstance(loaded, np.ndarray):
            return {"value": loaded}
        with loaded as archive:
            packed = [member for member in archive.zip.infolist() if member.compress_type]
            sizes = (sum(getattr(x, k) for x in packed) for k in ("file_size", "compress_size"))
            check_unpacked_size(path, *sizes)
            return {name: np.asarray(archive[name]) for name in archive.files}
    except _DAMAGE as error:
        if str(path) in str(error):
            raise
        if re.search("pickle|Python objects", str(error)):
            raise NoDataError(
                f"{path} holds Python objects, which are not loaded, as that can run code. If you "
                "trust it, load it with numpy.load(allow_pickle=True) and pass its arrays to fit."
            ) from None
        raise ValueError(f"{path} is truncated or damaged ({error}).") from error


def _clocks(arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Return those that hold the times."""
    return {
        name: array
        for name, array in arrays.items()
        if array.ndim == 1 and (names_a_clock([name]) or (name == "t" and rises(array)))
    }


def _dims(
    shape: tuple[int, ...], lengths: set[int], alone: bool, request: FileRequest
) -> list[Hashable]:
    """Name the axes. The time has a clock's length; else it is the longer of the first two."""
    dims: list[Hashable] = [f"axis{k}" for k in range(len(shape))]
    if request.time_dim not in dims:
        free = [k for k, dim in enumerate(dims) if dim != request.trajectory_dim]
        free = [k for k in free if shape[k] in lengths][:1] or free[:2]
        dims[max(free, key=lambda k: (shape[k], k), default=0)] = request.time_dim or "time"
    time = dims.index(request.time_dim or "time")
    has_runs = len(shape) > 1 and (time or (alone and len(shape) > 2))
    if has_runs and request.trajectory_dim not in dims:
        dims[0 if time else 1] = "trajectory"
    return dims


def _dataset(
    arrays: dict[str, np.ndarray], alone: bool, source: Source, request: FileRequest
) -> Sources:
    """Return arrays that are variables of the same steps."""
    where, largest = str(source.path), max(arrays.values(), key=np.size)
    clocks = _clocks(arrays)
    dims = _dims(largest.shape, {x.size for x in clocks.values()}, alone, request)
    time = request.time_dim or "time"
    length = largest.shape[dims.index(time)]
    is_table = len(arrays) == 1 and dims == [time, "axis1"] and request.trajectory_dim != "axis1"
    if largest.ndim == 1 or is_table:
        if largest.ndim == 2:
            arrays = {f"column{k + 1}": column for k, column in enumerate(largest.T)}
        for name in (name for name, array in arrays.items() if array.shape != (length,)):
            request.reading.leave_out("variable", name, "of another shape")
        fitting = {name: array for name, array in arrays.items() if array.shape == (length,)}
        return frame_runs(pd.DataFrame(fitting), request, where)
    roles = [k for k, dim in enumerate(dims) if dim in (time, "trajectory", request.trajectory_dim)]
    variables: dict[Any, Any] = {}
    for name, array in arrays.items():
        if array.shape == (length,) and name in clocks:
            variables[time] = (time,), array
        elif array.ndim > roles[-1] and all(array.shape[k] == largest.shape[k] for k in roles):
            shared = range(array.ndim) if array.shape == largest.shape else roles
            own = [dims[k] if k in shared else f"{name}_axis{k}" for k in range(array.ndim)]
            variables[name] = own, array
        else:
            request.reading.leave_out("variable", name, "of another shape")
    if request.time_dim is None:
        how = " and ".join(str(argument(f"{role}_dim", "axisK")) for role in ("time", "trajectory"))
        taken = f"the axes were taken for ({', '.join(map(str, dims))})"
        request.reading.note(f"{taken}; {how} name others", where)
    return {"": xr.Dataset(variables)}


def read(source: Source, request: FileRequest) -> Sources:
    """Return the runs. The arrays of an archive are variables, unless they are named like runs."""
    arrays: dict[str, np.ndarray] = {}
    for name, array in _load(source).items():
        if array.dtype.names and array.ndim == 1:
            arrays |= {field: array[field] for field in array.dtype.names}
        elif array.ndim and array.size and array.dtype.kind in "biufcmMU":
            arrays[name] = array.astype(array.dtype.newbyteorder("="), copy=False)
        else:
            request.reading.leave_out("variable", name, "it is no series")
    if not arrays:
        raise NoDataError(f"{source.path} holds no series.")
    clocks = _clocks(arrays)
    runs = [name for name in arrays if name not in clocks]
    several = request.n_files == 1 and len(runs) > 1
    unnamed = several and all(name.startswith("arr_") for name in runs)
    if not (unnamed or are_run_names(list(runs))):
        return _dataset(arrays, request.n_files == 1, source, request)
    return {k: _dataset(clocks | {"value": arrays[k]}, False, source, request)[""] for k in runs}
