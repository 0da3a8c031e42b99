"""Every accepted input to one checked `Ensemble`. Lazy data stay lazy."""

import itertools
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from ..wording import BURN_IN, Phrase, argument, listing
from . import dimensions, periods, provenance
from .dimensions import Labelled
from .forms import labelled_input
from .layout import Layout, align_like, index_coords, range_coords
from .reading import Reading, reading_of
from .tables import Request
from .time_axis import Step, check_same_step, regularise
from .values import as_float, check_same_units
from .variables import DATA, data_variables, observables, plain_values

_RESERVED = ("trajectory", "trajectory_a", "trajectory_b")
_SMALL = 2**18  # values. Such variables in memory are copied together, to be analysed in blocks
_DETAILS = 12  # names in a line of the reading


@dataclass(frozen=True)
class Ensemble:
    """(*cells, trajectory, time) arrays that hold the cells in order, padded with NaN."""

    arrays: list[Any]
    lengths: np.ndarray  # before the padding
    layout: Layout
    periods: dict[Hashable, float]  # by observable, where the data declare them


def _drop_burn_in(
    data: xr.Dataset, time: Hashable, burn_in: int, least: int, where: str
) -> xr.Dataset:
    length = data.sizes[time]
    if burn_in and length - burn_in < least:
        raise ValueError(
            f"{argument('burn_in', burn_in)} leaves {max(length - burn_in, 0)} of the {length} "
            f"steps{where}, and at least {least} are needed. Lower {BURN_IN}."
        )
    if length < least:
        raise ValueError(
            f"Too few steps: there are {length} along {time!r}{where}, and at least {least} are "
            "needed. Pass longer trajectories, or check which dimension is the time."
        )
    return data.isel({time: slice(burn_in, None)}) if burn_in else data


def _timed(data: Labelled) -> Labelled:
    """Give a time dimension to a snapshot, whose time is a scalar."""
    snapshot = "time" in data.coords and not data.coords["time"].ndim
    return data.expand_dims("time") if snapshot and not dimensions.marked_times(data) else data


def _join_small(arrays: list[Any]) -> list[Any]:
    """Return the same cells in fewer arrays."""

    def kind(array: Any) -> Any:
        small = isinstance(array, np.ndarray) and array.size <= _SMALL
        return array.dtype if small else id(array)

    joined = []
    for key, group in itertools.groupby(arrays, kind):
        own = list(group)
        if isinstance(key, np.dtype) and len(own) > 1:
            own = [np.concatenate([array.reshape(-1, *array.shape[-2:]) for array in own])]
        joined += own
    return joined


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
    swapped = {
        k: x
        for k, x in kept.variables.items()
        if x.dtype.kind in "iuf" and not np.asarray(x).dtype.isnative
    }
    for name, x in swapped.items():  # pandas cannot index them
        kept = kept.assign_coords(
            {name: (x.dims, x.values.astype(x.dtype.newbyteorder("=")), x.attrs)}
        )
    for variable in kept.variables.values():
        variable.encoding = {}
        variable.attrs.pop("bounds", None)
    return kept


def trajectory_coords(data: xr.Dataset, dim: Hashable | None) -> xr.Dataset:
    """Return the coordinates along `dim`, renamed; one series may have a scalar label."""
    if dim is None:
        names = sorted(dimensions.TRAJECTORY_NAMES & set(data.coords))
        labels = [x.values[()] for name in names if (x := data.variables[name]).ndim == 0]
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
    is_array = DATA in cell_dims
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
    dims = {k: [d for d in v.dims if d not in excluded] for k, v in data_variables(data).items()}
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
    reading: Reading = field(default_factory=Reading)

    def read(self, X: Any, one_observable: bool = False) -> Ensemble:
        """Check `X` and bring it to the one form.

        Where `one_observable` is expected, a table's columns are runs.
        """
        request = Request(self.reading, self.trajectory_dim, self.time_dim)
        data = labelled_input(X, request, self.several or one_observable)
        records = map(reading_of, data.values() if isinstance(data, dict) else [X])
        for record in {id(record): record for record in records if record}.values():
            self.reading.add(record)
        if self.least_steps == 1:
            data = (
                {k: _timed(x) for k, x in data.items()} if isinstance(data, dict) else _timed(data)
            )
        if isinstance(data, dict):
            ensemble = self._from_members(data, keyed=not isinstance(X, list | tuple))
        else:
            ensemble = self._from_one(data)
        if headline := self.reading.headline():
            lines = headline, *self.reading.runs(_DETAILS), *self.reading.details(_DETAILS)
            ensemble = replace(ensemble, layout=replace(ensemble.layout, reading=lines))
        found = ensemble.layout.trajectories.sizes["trajectory"]
        if found < 1 + self.several:
            raise ValueError(
                f"At least {'two trajectories are' if self.several else 'one trajectory is'} "
                f"needed, but there {'is only one' if found else 'are none'}. Pass more, or test "
                "one trajectory against a known distribution with "
                f"{Phrase('OneSampleW1Test', repr('wassertest one-sample'))}."
            )
        return ensemble

    def _series(
        self, data: Labelled, dims: list[Hashable], where: str
    ) -> tuple[xr.Dataset, Step | None]:
        regular, step = regularise(observables(data, dims, self.reading), dims[0], where)
        return _drop_burn_in(regular, dims[0], self.burn_in, self.least_steps, where), step

    def _from_one(self, source: Labelled) -> Ensemble:
        time = dimensions.find_time(source, self.time_dim, self.trajectory_dim)
        member = dimensions.find_trajectory(source, self.trajectory_dim, time, self.several)
        data, step = self._series(source, [time] if member is None else [time, member], "")
        trajectories = trajectory_coords(data, member)
        cell_dims = _cell_dims(data, [member, time])
        variables = data_variables(data)
        units = [str(variable.attrs.get("units", "")) for variable in variables.values()]
        name = source.name if isinstance(source, xr.DataArray) else None
        arrays = [
            plain_values(variables[key], [*dims, time])[..., None, :]
            if member is None
            else plain_values(variables[key], [*dims, member, time])
            for key, dims in cell_dims.items()
        ]
        lengths = np.full(arrays[0].shape[-2], data.sizes[time])
        layout = _layout(data, cell_dims, units, trajectories, name, step)
        layout = replace(layout, steps=provenance.steps_of(variables.values()))
        declared = periods.declared([data], layout.name, self.reading)
        return Ensemble(_join_small(arrays), lengths, layout, declared)

    def _from_members(self, items: Mapping[Any, Labelled], keyed: bool) -> Ensemble:
        if not items:
            raise ValueError(
                f"The {'dict' if keyed else 'list'} of trajectories is empty; pass some."
            )
        members: dict[str, xr.Dataset] = {}
        times, steps, names = {}, {}, set()
        for label, source in items.items():
            owner = f"trajectory {label!r}"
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
                odd = [
                    k
                    for k in cell_dims | own
                    if set(own.get(k, [None])) != set(cell_dims.get(k, [None]))
                ]
                raise ValueError(
                    f"The trajectories must have the same variables and dimensions, but {first} "
                    f"has {_contents(cell_dims, odd)} and {owner} has {_contents(own, odd)}. "
                    f"Select those that they share{Phrase('', ' with --var')}."
                )
            members[owner] = align_like(member, model, owner, first)

        arrays, units = [], []
        for key, dims in cell_dims.items():
            each = {owner: member.variables[key] for owner, member in members.items()}
            stated = {owner: str(x.attrs.get("units", "")) for owner, x in each.items()}
            units.append(check_same_units(stated, "The data" if key == DATA else repr(key)))
            arrays.append(_stack([plain_values(x, [*dims, times[o]]) for o, x in each.items()]))
        trajectories = member_coords(list(members.values()), list(items), keyed)
        name = names.pop() if len(names) == 1 else None
        lengths = np.array([member.sizes[times[owner]] for owner, member in members.items()])
        step = next(filter(None, steps.values()), None)
        layout = _layout(data, cell_dims, units, trajectories, name, step)
        every = (x for member in members.values() for x in data_variables(member).values())
        layout = replace(layout, steps=provenance.steps_of(every))
        declared = periods.declared(list(members.values()), layout.name, self.reading)
        return Ensemble(_join_small(arrays), lengths, layout, declared)


def _contents(cell_dims: dict[Hashable, list[Hashable]], names: list[Hashable]) -> str:
    """Say which of `names` there are, and with which dimensions."""
    found = [
        ("an array" if k == DATA else repr(k)) + f" {tuple(cell_dims[k])}" * bool(cell_dims[k])
        for k in names
        if k in cell_dims
    ]
    return listing(found, 6) or f"no {listing(map(repr, names), 6)}"


def member_coords(members: list[xr.Dataset], labels: list[Any], keyed: bool) -> xr.Dataset:
    """Turn the scalar coordinates that differ between members into their coordinates."""
    varying = {}
    for name in members[0].coords:
        if all(name in member.coords and member.variables[name].ndim == 0 for member in members):
            values = np.array([member.variables[name].values[()] for member in members])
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
