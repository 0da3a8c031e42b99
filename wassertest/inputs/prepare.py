"""Every accepted input to one checked `Ensemble`. Lazy data stay lazy."""

import itertools
import uuid
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from . import dimensions
from .dimensions import Labelled
from .layout import Layout, align_like, index_coords, range_coords
from .time_axis import Step, check_same_step, regularise
from .values import as_float, check_same_units, decode, is_numeric

_DATA = "_values"  # the name under which a DataArray travels in a Dataset
_RESERVED = ("trajectory", "trajectory_a", "trajectory_b")
_LOAD_BYTES = 2**26  # a larger variable that is still on disk is read in chunks


@dataclass(frozen=True)
class Ensemble:
    """One (*cells, trajectory, time) array for each variable, padded with NaN."""

    arrays: list[Any]
    lengths: np.ndarray  # before the padding
    layout: Layout


def _labelled(data: Any, dims: tuple[str, ...]) -> Labelled:
    """Give dimensions, in the order of `dims`, to whatever has none."""
    if isinstance(data, xr.DataArray | xr.Dataset):
        return data
    if isinstance(data, xr.DataTree):
        raise TypeError(
            "A DataTree holds several datasets; pass one, such as tree['posterior'].ds."
        )
    if isinstance(data, pd.Series) or (isinstance(data, pd.DataFrame) and dims[0] == "time"):
        data = data.rename_axis("time")
        return xr.DataArray(data) if isinstance(data, pd.Series) else xr.Dataset(data)
    if not isinstance(data, np.ndarray | da.Array | list | tuple):
        remedy = (
            "Open files with wassertest.open_ensemble."
            if isinstance(data, str) or hasattr(data, "__fspath__")
            else "Pass a DataArray, a Dataset, a NumPy array, or a list or dict of trajectories."
        )
        raise TypeError(f"Cannot take trajectories from a {type(data).__name__}. {remedy}")
    array = data if isinstance(data, np.ndarray | da.Array) else np.asarray(data)
    if not 1 <= array.ndim <= len(dims):
        raise ValueError(
            f"An array must have the dimensions {dims[:-1]} or {dims}, but its shape is "
            f"{array.shape}. Wrap it in a DataArray with named dimensions."
        )
    return xr.DataArray(array, dims=dims[: array.ndim] if array.ndim > 1 else ["time"])


def observable_names(data: xr.Dataset, needed: list[Hashable]) -> list[Hashable]:
    """Return the variables that hold measurements, and have all `needed` dimensions."""
    helpers = {
        str({**variable.encoding, **variable.attrs}.get(key))
        for variable in data.variables.values()
        for key in ("bounds", "climatology", "grid_mapping")
    }
    names = [
        name
        for name, variable in data.data_vars.items()
        if set(needed) <= set(variable.dims) and is_numeric(variable)
        if name not in helpers and not str(name).endswith(("_bnds", "_bounds"))
    ]
    if not names:
        raise ValueError(
            f"None of the variables {list(data.data_vars)} is numeric with the dimensions "
            f"{tuple(needed)}. Pass one that is, or name other dimensions."
        )
    return names


def observables(data: Labelled, needed: list[Hashable]) -> xr.Dataset:
    """Return the decoded variables that have all `needed` dimensions."""
    names: dict[Hashable, Hashable]
    if isinstance(data, xr.DataArray):
        names, chosen = {_DATA: data.name}, data.to_dataset(name=_DATA)
    else:
        names = {name: name for name in observable_names(data, needed)}
        tags = [k for k, v in data.data_vars.items() if v.dims == tuple(needed[1:]) and v.ndim]
        chosen = data.set_coords(tags)[list(names)]
    decoded = {}
    for key, name in names.items():
        array = chosen[key]
        on_disk = array.chunks is None and not getattr(array.variable, "_in_memory", True)
        if on_disk and array.nbytes > _LOAD_BYTES:
            array = chunk_in_storage_order(array)
        decoded[key] = decode(array, name).variable
    return xr.Dataset(decoded, chosen.coords)


def chunk_in_storage_order(array: xr.DataArray) -> xr.DataArray:
    """Chunk a variable on disk so that each chunk is one run of whole stored chunks."""
    stored = array.encoding.get("preferred_chunks", {})
    chunks = {dim: min(int(stored.get(dim, 1)), size) or 1 for dim, size in array.sizes.items()}
    for dim in reversed(array.dims):
        room = _LOAD_BYTES // 2 // array.dtype.itemsize // int(np.prod(list(chunks.values())))
        chunks[dim] = min(chunks[dim] * max(room, 1), array.sizes[dim]) or 1
    return array.chunk(chunks, token=uuid.uuid4().hex)


def _drop_burn_in(
    data: xr.Dataset, time: Hashable, burn_in: int, least: int, where: str
) -> xr.Dataset:
    length = data.sizes[time]
    if burn_in and length - burn_in < least:
        raise ValueError(
            f"burn_in={burn_in} leaves {max(length - burn_in, 0)} of the {length} steps{where}, "
            f"and at least {least} are needed. Lower burn_in."
        )
    if length < least:
        raise ValueError(
            f"Too few steps: there are {length} along {time!r}{where}, and at least {least} are "
            "needed. Pass longer trajectories, or check which dimension is the time."
        )
    return data.isel({time: slice(burn_in, None)}) if burn_in else data


def _values(array: xr.DataArray, dims: list[Hashable]) -> Any:
    values = array.variable.transpose(*dims).data
    if isinstance(values, da.Array):
        return values.map_blocks(
            as_float, meta=as_float(np.empty((0,) * values.ndim, values.dtype))
        )
    return np.asarray(values)


def _stack(members: list[Any]) -> Any:
    """Stack (*cells, time) arrays of any lengths to (*cells, trajectory, time)."""
    length = max(member.shape[-1] for member in members)
    dtype = np.result_type(*(as_float(np.empty(0, member.dtype)) for member in members))
    cells = members[0].shape[:-1]
    if not any(isinstance(member, da.Array) for member in members):
        out = np.full((*cells, len(members), length), np.nan, dtype)
        for i, member in enumerate(members):
            out[..., i, : member.shape[-1]] = member
        return out
    padded = []
    for member in members:
        lazy = da.asarray(member).astype(dtype)
        if short := length - lazy.shape[-1]:
            chunks = (*lazy.chunks[:-1], "auto")
            filler = da.full((*cells, short), np.nan, dtype=dtype, chunks=chunks)
            lazy = da.concatenate([lazy, filler], axis=-1)
        padded.append(lazy)
    return da.stack(padded, axis=-2)


def _coords_within(data: xr.Dataset, dims: set[Hashable], scalars: bool) -> xr.Dataset:
    """Return the coordinates that lie along `dims`, in memory and free of any encoding."""
    kept = data.coords.to_dataset()
    outside = [
        k for k, c in kept.coords.items() if not (set(c.dims) <= dims and (c.dims or scalars))
    ]
    kept = kept.drop_vars(outside).compute().copy(deep=True)
    for variable in kept.variables.values():
        variable.encoding = {}
        variable.attrs.pop("bounds", None)
    return kept


def _trajectory_coords(data: xr.Dataset, dim: Hashable | None) -> xr.Dataset:
    """Return the coordinates along `dim`, renamed; one series may have a scalar label."""
    if dim is None:
        names = sorted(dimensions.TRAJECTORY_NAMES & set(data.coords))
        labels = [data[name].values[()] for name in names if data[name].ndim == 0]
        return index_coords("trajectory", labels[:1]) if labels else range_coords("trajectory", 1)
    axis = _coords_within(data, {dim}, False)
    if dim not in axis.coords:
        axis = axis.assign_coords({dim: np.arange(data.sizes[dim])})
    if dim == "trajectory":
        return axis
    return axis.drop_vars("trajectory", errors="ignore").rename({dim: "trajectory"})


def _layout(
    data: xr.Dataset,
    cell_dims: dict[Hashable, list[Hashable]],
    units: list[str],
    trajectories: xr.Dataset,
    name: Hashable,
    step: Step | None,
) -> Layout:
    dims = next(iter(cell_dims.values()))
    sizes = {dim: data.sizes[dim] for dim in dims}
    is_array = _DATA in cell_dims
    if is_array or (all(d == dims for d in cell_dims.values()) and "observable" not in dims):
        cells, labels, unit_of = _coords_within(data, set(dims), True), list(cell_dims), units
    else:
        cells, sizes, labels, unit_of = _coords_within(data, set(), True), {}, [], []
        for (key, own), unit in zip(cell_dims.items(), units, strict=True):
            for place in itertools.product(*(data[dim].values.tolist() for dim in own)):
                labels.append(f"{key}[{','.join(map(str, place))}]" if own else str(key))
                unit_of.append(unit)
    if not is_array:
        sizes = {"observable": len(labels), **sizes}
        cells = cells.assign_coords(observable=labels)
        if len(set(units)) > 1:
            cells = cells.assign_coords(units=("observable", unit_of))
    if taken := [dim for dim in sizes if dim in _RESERVED]:
        raise ValueError(f"Results need the dimension name {taken[0]!r}; rename it in the input.")
    if empty := [dim for own in cell_dims.values() for dim in own if data.sizes[dim] == 0]:
        raise ValueError(f"The dimension {empty[0]!r} is empty; check the selection.")
    cells = cells.drop_vars([k for k in trajectories.coords if k in cells.coords])
    index = trajectories.indexes["trajectory"]
    if index.has_duplicates:
        raise ValueError(
            f"The trajectory label {index[index.duplicated()].tolist()[0]!r} is repeated, so "
            "results would be ambiguous. Give unique labels with assign_coords, or drop them."
        )
    common = units[0] if len(set(units)) == 1 else ""
    return Layout(sizes, cells, trajectories, "" if name is None else str(name), common, step)


def _cell_dims(data: xr.Dataset, excluded: list[Hashable]) -> dict[Hashable, list[Hashable]]:
    """Return each variable's other dimensions, in one order where they are the same."""
    dims = {k: [d for d in v.dims if d not in excluded] for k, v in data.data_vars.items()}
    first = next(iter(dims.values()))
    return {k: first if set(own) == set(first) else own for k, own in dims.items()}


@dataclass(frozen=True)
class Reader:
    """How input is read. `least_steps` and `several` say what the caller needs of it."""

    trajectory_dim: Hashable | None
    time_dim: Hashable | None
    burn_in: int
    least_steps: int
    several: bool

    def read(self, X: Any) -> Ensemble:
        """Check `X` and bring it to the one form."""
        flat = isinstance(X, list | tuple) and len(X) > 0 and np.isscalar(X[0])
        if isinstance(X, list | tuple | Mapping) and not (
            flat or isinstance(X, Labelled | xr.DataTree)
        ):
            ensemble = self._from_members(X)
        else:
            ensemble = self._from_one(_labelled(X, ("trajectory", "time", "observable")))
        found = ensemble.layout.trajectories.sizes["trajectory"]
        if found < 1 + self.several:
            raise ValueError(
                f"At least {'two trajectories are' if self.several else 'one trajectory is'} "
                f"needed, but there {'is only one' if found else 'are none'}. Pass more, or test "
                "one trajectory against a known distribution with OneSampleW1Test."
            )
        return ensemble

    def _series(
        self, data: Labelled, dims: list[Hashable], where: str
    ) -> tuple[xr.Dataset, Step | None]:
        regular, step = regularise(observables(data, dims), dims[0], where)
        return _drop_burn_in(regular, dims[0], self.burn_in, self.least_steps, where), step

    def _from_one(self, source: Labelled) -> Ensemble:
        time = dimensions.find_time(source, self.time_dim, self.trajectory_dim)
        member = dimensions.find_trajectory(source, self.trajectory_dim, time, self.several)
        data, step = self._series(source, [time] if member is None else [time, member], "")
        trajectories = _trajectory_coords(data, member)
        cell_dims = _cell_dims(data, [member, time])
        units = [data[key].attrs.get("units", "") for key in cell_dims]
        name = source.name if isinstance(source, xr.DataArray) else None
        arrays = [
            _values(data[key], [*dims, time])[..., None, :]
            if member is None
            else _values(data[key], [*dims, member, time])
            for key, dims in cell_dims.items()
        ]
        lengths = np.full(arrays[0].shape[-2], data.sizes[time])
        return Ensemble(arrays, lengths, _layout(data, cell_dims, units, trajectories, name, step))

    def _from_members(self, X: Any) -> Ensemble:
        items = dict(X) if isinstance(X, Mapping) else dict(enumerate(X))
        if not items:
            raise ValueError(f"The {type(X).__name__} of trajectories is empty; pass some.")
        members: dict[str, xr.Dataset] = {}
        times, steps, names = {}, {}, set()
        for label, item in items.items():
            owner = f"trajectory {label!r}"
            source = _labelled(item, ("time", "observable"))
            time = times[owner] = dimensions.find_time(source, self.time_dim, self.trajectory_dim)
            inner = dimensions.find_trajectory(source, self.trajectory_dim, time, False)
            if inner is not None and source.sizes[inner] != 1:
                raise ValueError(
                    f"Each item of a list or dict is one trajectory, but {label!r} has "
                    f"{source.sizes[inner]} along {inner!r}. Join them along it with xr.concat."
                )
            source = source if inner is None else source.squeeze(inner)
            names.add(source.name if isinstance(source, xr.DataArray) else None)
            members[owner], steps[owner] = self._series(source, [time], f" in {owner}")
        check_same_step(steps)

        first, data = next(iter(members.items()))
        cell_dims = _cell_dims(data, [times[first]])
        model = data.drop_dims([times[first]]).assign(
            {f"_{d}": (d, np.zeros(data.sizes[d])) for own in cell_dims.values() for d in own}
        )
        for owner, member in members.items():
            own = _cell_dims(member, [times[owner]])
            if {k: set(d) for k, d in own.items()} != {k: set(d) for k, d in cell_dims.items()}:
                raise ValueError(
                    f"The trajectories must have the same variables and dimensions, but {first} "
                    f"has {_contents(cell_dims)} and {owner} has {_contents(own)}. Select those "
                    "that they share."
                )
            members[owner] = align_like(member, model, owner, first)

        arrays, units = [], []
        for key, dims in cell_dims.items():
            stated = {
                owner: member[key].attrs.get("units", "") for owner, member in members.items()
            }
            units.append(check_same_units(stated, "The data" if key == _DATA else repr(key)))
            arrays.append(_stack([_values(m[key], [*dims, times[o]]) for o, m in members.items()]))
        trajectories = _member_coords(list(members.values()), list(items), isinstance(X, Mapping))
        name = names.pop() if len(names) == 1 else None
        lengths = np.array([member.sizes[times[owner]] for owner, member in members.items()])
        step = next(filter(None, steps.values()), None)
        return Ensemble(arrays, lengths, _layout(data, cell_dims, units, trajectories, name, step))


def _contents(cell_dims: dict[Hashable, list[Hashable]]) -> str:
    return ", ".join(f"{'an array' if k == _DATA else k} {tuple(d)}" for k, d in cell_dims.items())


def _member_coords(members: list[xr.Dataset], labels: list[Any], keyed: bool) -> xr.Dataset:
    """Turn the scalar coordinates that differ between members into their coordinates."""
    varying = {}
    for name in members[0].coords:
        if all(name in member.coords and member[name].ndim == 0 for member in members):
            values = np.array([member[name].values[()] for member in members])
            if len(set(map(str, values))) > 1:
                varying[name] = values
    for name in sorted(dimensions.TRAJECTORY_NAMES & set(varying)):
        if not keyed and len(set(varying[name])) == len(labels):
            labels, keyed = list(varying[name]), True
    varying.pop("trajectory", None)
    axis = index_coords("trajectory", labels)
    return axis.assign_coords(
        {k: ("trajectory", v) for k, v in varying.items() if k not in axis.coords}
    )
