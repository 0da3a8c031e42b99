"""Which variables of a Dataset are observables, and their values as plain numbers.

Variables are reached through `Dataset.variables`: `data[name]` takes time in proportion to their
number, of which a Stan model may have 100,000.
"""

import uuid
from collections.abc import Collection, Hashable, Sequence
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from . import packing as cf
from .areas import with_grid
from .bookkeeping import why_bookkeeping
from .reading import ATTR, Reading, Request
from .units import seconds_in, split_quantity, units_of
from .values import as_float, by_blocks
from .words import are_of_a_sampler

DATA = "_values"  # the name under which a DataArray travels in a Dataset
_LOAD_BYTES = 2**26  # a larger variable that is still on disk is read in chunks
_NAMING = "bounds", "climatology", "grid_mapping"


def data_variables(data: xr.Dataset) -> dict[Hashable, xr.Variable]:
    """Return the variables that are no coordinates."""
    return {name: data.variables[name] for name in data.data_vars}


def helper_names(variables: Any) -> set[Hashable]:
    """Return the names of the bounds and grid mappings among some variables."""
    names = {name for name in variables if str(name).endswith(("_bnds", "_bounds"))}
    notes = (source for x in variables.values() for source in (x.attrs, x.encoding))
    return names | {str(source[key]) for source in notes for key in _NAMING if key in source}


def measurement_names(data: xr.Dataset, needed: Sequence[Hashable]) -> list[Hashable]:
    """Return the numeric variables that have all `needed` dimensions, and describe no other."""
    helpers, dims = helper_names(data.variables), set(needed)
    names = [
        name
        for name, variable in data_variables(data).items()
        if dims <= set(variable.dims) and variable.dtype.kind in "biufcm" and name not in helpers
    ]
    if not names:
        raise ValueError(
            f"None of the variables {list(data.data_vars)[:20]} is numeric with the dimensions "
            f"{tuple(needed)}. Pass one that is, or name other dimensions."
        )
    return names


def _as_series(variable: xr.Variable, needed: Sequence[Hashable]) -> np.ndarray | None:
    """Return the values, trajectory after trajectory, if there are no other dimensions."""
    if set(variable.dims) != set(needed) or variable.dtype.kind not in "biuf":
        return None
    values = variable.transpose(*reversed(needed))[..., :10_000].values.ravel()
    return values.astype(int) if values.dtype == bool else values


def observable_names(
    data: xr.Dataset, needed: Sequence[Hashable], reading: Reading, wanted: Sequence[Hashable] = ()
) -> list[Hashable]:
    """Return the measurements that are `wanted` or no bookkeeping, and record the other variables.

    `needed` are the time and any trajectory dimension.
    """
    names, reasons = measurement_names(data, needed), {}
    of_sampler = are_of_a_sampler(names)
    for name in (name for name in names if name not in wanted):
        series = partial(_as_series, data.variables[name], needed)
        if why := why_bookkeeping(name, units_of(data.variables[name]), series, of_sampler):
            reasons[name] = why
    kept = [name for name in names if name not in reasons] or names
    known = {*kept, *helper_names(data.variables)}
    for name, variable in data_variables(data).items():
        if name not in known and variable.ndim:
            lacking = [dim for dim in needed if dim not in variable.dims]
            other = f"not along {lacking[0]!r}" if lacking else "it holds text or dates"
            reading.leave_out("variable", name, reasons.get(name, other))
    return kept


def with_settings(data: xr.Dataset, names: Collection[Hashable], time: Hashable) -> xr.Dataset:
    """Turn those of the named variables that are constant in time into coordinates of the runs."""
    for name in names:
        if name in data.variables and name != time:
            variable = data.variables[name]
            if time in variable.dims and variable.ndim <= 2 and variable.dtype.kind in "biuf":
                least, most = variable.min([time]).compute(), variable.max([time])
                if least.equals(most):
                    whole = least.dtype.kind == "f" and (least % 1 == 0).all()
                    data = data.assign_coords({name: least.astype(int) if whole else least})
    return data


def as_one_step(data: Any) -> Any:
    """Give a time dimension to a snapshot, whose time is a scalar if it has any."""
    if isinstance(data, xr.DataArray):
        return data.expand_dims("time")
    time = next((k for k, x in data.variables.items() if str(k).lower() == "time"), "time")
    data = with_grid(data.set_coords([time] if time in data.variables else []), time)
    return data.expand_dims([time])


def storage_chunks(variable: xr.Variable) -> tuple[int, ...]:
    """Return a chunk shape for a variable on disk: one run of whole stored chunks."""
    stored = variable.encoding.get("preferred_chunks", {})
    chunks = [min(int(stored.get(dim, 1)), size) or 1 for dim, size in variable.sizes.items()]
    for axis, size in reversed(list(enumerate(variable.shape))):
        room = _LOAD_BYTES // 2 // max(variable.dtype.itemsize, 4) // int(np.prod(chunks))
        chunks[axis] = min(chunks[axis] * max(room, 1), size) or 1
    return tuple(chunks)


def _unpacked(variable: xr.Variable, what: str, reading: Reading) -> Any:
    """Apply what the attributes say, and what xarray left undone when it read them."""
    values, encoding = variable.data, variable.encoding
    from_file = "dtype" in encoding  # arithmetic drops the encoding, and keeps the attributes
    attrs = {key: x for key, x in (encoding | variable.attrs).items() if key in cf.ATTRS}
    written = np.dtype(encoding["dtype"]) if from_file else variable.dtype
    if written.kind not in "iuf" or not (attrs or (from_file and written.kind != "f")):
        return values
    packing = cf.read_packing(written, attrs, cf.has_default_fill(encoding))
    done = any(key in encoding for key in cf.PACKING_ATTRS)
    done |= written.kind != "f" and variable.dtype.kind == "f"
    done &= not any(key in variable.attrs for key in cf.PACKING_ATTRS)
    if not (packing.has_range or packing.codes or not done):
        return values
    method = cf.Packing.mask if done else cf.Packing.unpack
    if packing.has_range:
        seen = cf.sample_of(values) if from_file else values
        seen = by_blocks(partial(method, packing.without_range()), seen)
        packing = cf.settle_range(packing, attrs, seen, from_file, reading, what)
    return by_blocks(partial(method, packing), values)


def decode(variable: xr.Variable, name: Hashable, reading: Reading) -> xr.Variable:
    """Return a variable with its fill values, range and packing applied, lazily."""
    from_file = "source" in variable.encoding  # then `data` might read all of it
    bare, carried = split_quantity(None if from_file else variable.data)
    if carried:
        variable = xr.Variable(variable.dims, bare, variable.attrs | carried)
    if variable.dtype.kind in "biuf" and not variable.encoding and not variable.attrs:
        return variable
    if variable.chunks is None and from_file and variable.nbytes > _LOAD_BYTES:
        chunks = dict(zip(variable.dims, storage_chunks(variable), strict=True))
        variable = variable.chunk(chunks, name=f"read-{uuid.uuid4().hex}")
    attrs = {key: value for key, value in variable.attrs.items() if key not in cf.ATTRS}
    if variable.dtype.kind == "m":
        units = variable.encoding.get("units", "seconds")
        attrs["units"] = units if seconds_in(units) else "seconds"
        values = (variable / np.timedelta64(1, "s") / (seconds_in(units) or 1.0)).data
    elif variable.dtype.kind in "biuf":
        values = _unpacked(variable, "the data" if name is None else repr(name), reading)
    else:
        what = "The data" if name is None else f"The variable {name!r}"
        kind = {"c": "complex values", "M": "dates"}.get(variable.dtype.kind, "text or objects")
        remedy = "Test .real, .imag or abs()" if kind[0] == "c" else "Convert with .astype(float)"
        holds = f"{kind} ({variable.dtype})"
        raise TypeError(f"{what} must be real numbers, but holds {holds}. {remedy}.")
    return xr.Variable(variable.dims, values, attrs)


def observables(
    data: xr.DataArray | xr.Dataset, needed: list[Hashable], request: Request
) -> xr.Dataset:
    """Return the decoded observables, which have all `needed` dimensions."""
    reading = request.reading
    if isinstance(data, xr.DataArray):
        values = decode(data.variable, data.name, reading)
        return with_grid(xr.Dataset({DATA: values}, data.coords), *needed)
    labels = [k for k, v in data_variables(data).items() if v.ndim and v.dims == tuple(needed[1:])]
    data = with_grid(data.set_coords(labels), *needed)
    if ATTR in data.attrs:
        names = measurement_names(data, needed)
    else:
        names = observable_names(data, needed, reading, request.variables)
    decoded = {name: decode(data.variables[name], name, reading) for name in names}
    dims = {dim for variable in decoded.values() for dim in variable.dims}
    coords = data.coords.to_dataset()
    return xr.Dataset(decoded, coords.drop_dims([d for d in coords.dims if d not in dims]).coords)


def plain_values(variable: xr.Variable, dims: list[Hashable]) -> Any:
    """Return a NumPy array, or a dask array of floats, with its axes in the order of `dims`."""
    values = variable.data
    values = by_blocks(as_float, values) if isinstance(values, da.Array) else np.asarray(values)
    return values.transpose([variable.dims.index(dim) for dim in dims])
