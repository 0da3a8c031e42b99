"""Opening one netCDF file or zarr store, lazily."""

import importlib.util
import warnings
from pathlib import Path
from typing import Any

import xarray as xr
from scipy.io import netcdf_file

from ..inputs.prepare import chunk_in_storage_order

FORMAT_ATTR = "wassertest_format_version"
_RAW: dict[str, Any] = dict.fromkeys(
    ("decode_cf", "decode_times", "mask_and_scale", "decode_timedelta"), False
)
SUFFIXES = (".nc", ".nc3", ".nc4", ".cdf", ".netcdf", ".h5", ".hdf5", ".zarr")


def check_file(path: Path) -> None:
    """Refuse a file that is missing or empty."""
    if not path.exists():
        raise FileNotFoundError(f"No such file: {path}")
    if path.is_file() and path.stat().st_size == 0:
        raise ValueError(f"{path} is empty (0 bytes). Leave it out, or write it again.")


def is_zarr(path: Path) -> bool:
    """Return whether `path` is a zarr store."""
    return any((path / marker).is_file() for marker in ("zarr.json", ".zgroup"))


def _magic(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(4)


def is_binary(path: Path) -> bool:
    """Return whether `path` is, or by its name should be, netCDF or zarr."""
    if path.is_dir() or path.suffix.lower() in SUFFIXES:
        return True
    return _magic(path) in (b"\x89HDF", b"CDF\x01", b"CDF\x02", b"CDF\x05")


def is_result(path: Path) -> bool:
    """Return whether `path` is a saved result."""
    try:
        with xr.open_dataset(path, engine="netcdf4", decode_cf=False) as data:
            return FORMAT_ATTR in data.attrs
    except (OSError, ValueError):
        return False


def _check_classic(path: Path) -> None:
    """Raise if a classic file is cut short, which the netCDF library would read as zeros."""
    magic = _magic(path)
    if magic in (b"CDF\x01", b"CDF\x02"):
        with path.open("rb") as file, warnings.catch_warnings():
            warnings.simplefilter("ignore")
            try:
                netcdf_file(file, mmap=True).close()
            except (ValueError, TypeError, IndexError) as error:
                raise OSError("it is shorter than its header says") from error
    elif magic == b"CDF\x05":
        with xr.open_dataset(path, engine="netcdf4", decode_cf=False) as raw:
            if raw.nbytes > path.stat().st_size:
                raise OSError("it is shorter than its header says")


def _decode(raw: xr.Dataset) -> xr.Dataset:
    with warnings.catch_warnings():
        warnings.simplefilter(
            "ignore", xr.SerializationWarning
        )  # several fill values: all are masked
        try:
            data = xr.decode_cf(raw, decode_timedelta=False)
        except (ValueError, OverflowError):  # such as "months since": the numbers serve as well
            data = xr.decode_cf(raw, decode_timedelta=False, decode_times=False)
    return data.assign(
        {
            k: chunk_in_storage_order(v)
            for k, v in data.data_vars.items()
            if v.ndim > 1 or (v.dtype.kind in "biuf" and v.ndim)
        }
    )


def open_groups(path: Path, group: str | None) -> dict[str, xr.Dataset]:
    """Return the data of a file by group; under "" alone unless each group is a member."""
    if path.is_dir() and importlib.util.find_spec("zarr") is None:
        raise ImportError(f"{path} is a zarr store; install the package zarr to read it.")
    try:
        if path.is_dir():
            groups = xr.open_groups(path, engine="zarr", consolidated=False, **_RAW)
        else:
            _check_classic(path)
            groups = xr.open_groups(path, engine="netcdf4", **_RAW)
    except PermissionError:
        raise
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise ValueError(f"{path} is truncated, damaged or not netCDF ({reason}).") from error

    def holds_series(data: xr.Dataset) -> bool:
        return any(variable.ndim for variable in data.data_vars.values())

    groups = {name.strip("/"): data for name, data in groups.items()}
    root = groups[""]
    filled = {name: data for name, data in groups.items() if holds_series(data)}
    if group is not None:
        if group.strip("/") not in groups:
            raise ValueError(f"{path} has no group {group!r}; its groups are {list(filled)}.")
        filled = {"": groups[group.strip("/")]}
    elif "" in filled or "posterior" in filled or len(filled) <= 1:
        filled = {"": filled.get("", filled.get("posterior", next(iter(filled.values()), root)))}
    elif len({frozenset(data.data_vars) for data in filled.values()}) > 1:
        raise ValueError(f"{path} has the groups {list(filled)}; choose one with group= (--group).")
    inherited = {
        name: data.assign_coords(
            {
                d: root[d]
                for d, n in data.sizes.items()
                if d in root.coords and d not in data.coords and root.sizes[d] == n
            }
        )
        for name, data in filled.items()
    }
    return {name: _decode(data) for name, data in inherited.items()}
