"""Decoded input as the arrays that are analysed, with their labels. Lazy data stay lazy."""

import itertools
import math
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from ..wording import BURN_IN, Phrase, argument, listing
from .decoding import Decoded, Part
from .layout import Layout, align_like, coords_within
from .periods import GIVEN, ON_THE_LINE
from .time_axis import TimeScale, check_same_step, time_scale
from .units import check_same_units, units_of
from .values import float_type
from .variables import DATA, data_variables, plain_values

_RESERVED = ("trajectory", "trajectory_a", "trajectory_b")
_SMALL = 2**18  # values. Such variables in memory are copied together, to be analysed in blocks


@dataclass(frozen=True)
class Ensemble:
    """(*cells, trajectory, time) arrays that hold the cells in order, padded with NaN."""

    arrays: list[Any]
    lengths: np.ndarray  # before the padding
    layout: Layout
    periods: np.ndarray  # by cell, as the data have them; 0 on the line


def burn_in_steps(burn_in: float, length: int) -> int:
    """Return the steps to drop from a run, for a number of them or for a share under 1."""
    return int(burn_in if burn_in >= 1 else burn_in * length + 1e-9)


def _steps_to_test(part: Part, burn_in: float, least: int) -> tuple[xr.Dataset, int]:
    """Return a part on its even grid of steps, less the burn-in; and the steps in that."""
    data, time = part.timeline.regular(part.data, part.time), part.time
    length = data.sizes[time]
    dropped = burn_in_steps(burn_in, length)
    if dropped and length - dropped < least:
        raise ValueError(
            f"{argument('burn_in', burn_in)} leaves {max(length - dropped, 0)} of the {length} "
            f"steps{part.where}, and at least {least} are needed. Lower {BURN_IN}."
        )
    if length < least:
        raise ValueError(
            f"Too few steps: there are {length} along {time!r}{part.where}, and at least {least} "
            "are needed. Pass longer trajectories, or check which dimension is the time."
        )
    return data.isel({time: slice(dropped, None)}) if dropped else data, dropped


def _join_small(arrays: list[Any]) -> list[Any]:
    """Return the same cells in fewer arrays."""

    def kind(array: Any) -> Any:
        small = isinstance(array, np.ndarray) and array.size <= _SMALL
        return array.dtype if small else id(array)

    joined = []
    for key, group in itertools.groupby(arrays, kind):
        alike = list(group)
        if isinstance(key, np.dtype) and len(alike) > 1:
            alike = [np.concatenate([array.reshape(-1, *array.shape[-2:]) for array in alike])]
        joined += alike
    return joined


def join_runs(arrays: list[Any]) -> Any:
    """Join (*cells, trajectory, time) arrays of any lengths, as floats that are padded with NaN."""
    length, dtype = max(array.shape[-1] for array in arrays), float_type(arrays)
    shapes = [(*array.shape[:-1], length - array.shape[-1]) for array in arrays]
    if any(isinstance(array, da.Array) for array in arrays):
        padded = [da.asarray(array).astype(dtype) for array in arrays]
        for k, (array, shape) in enumerate(zip(padded, shapes, strict=True)):
            if shape[-1]:
                filler = da.full(shape, np.nan, dtype=dtype, chunks=(*array.chunks[:-1], "auto"))
                padded[k] = da.concatenate([array, filler], axis=-1)
        return da.concatenate(padded, axis=-2).astype(dtype)
    ends = np.cumsum([array.shape[-2] for array in arrays])
    out = np.full((*arrays[0].shape[:-2], ends[-1], length), np.nan, dtype)
    for array, end in zip(arrays, ends, strict=True):
        out[..., end - array.shape[-2] : end, : array.shape[-1]] = array
    return out


def _layout(
    decoded: Decoded, data: xr.Dataset, cell_dims: dict[Hashable, list[Hashable]], units: list[str]
) -> Layout:
    """Label the cells. Variables on one grid are stacked along "observable".

    Others each keep their own grid, and lie end to end along that dimension.
    """
    dims, shapes, grids = next(iter(cell_dims.values())), {}, None
    labels, unit_of = list(cell_dims), units
    stacked = "observable" not in dims and all(x == dims for x in cell_dims.values())
    if not (stacked or DATA in cell_dims):
        dims, labels, unit_of = [], [], []
        grids = coords_within(data, set().union(*cell_dims.values()), scalars=False)
        for (key, its_dims), unit in zip(cell_dims.items(), units, strict=True):
            shapes[str(key)] = len(labels), {dim: data.sizes[dim] for dim in its_dims}
            for place in itertools.product(*(data[dim].values.tolist() for dim in its_dims)):
                labels.append(f"{key}[{','.join(map(str, place))}]" if its_dims else str(key))
                unit_of.append(unit)
    sizes, cells = {dim: data.sizes[dim] for dim in dims}, coords_within(data, set(dims), True)
    if DATA not in cell_dims:
        sizes = {"observable": len(labels), **sizes}
        cells = cells.assign_coords(observable=labels)
        if len(set(units)) > 1:
            cells = cells.assign_coords(units=("observable", unit_of))
    if taken := [dim for dim in sizes if dim in _RESERVED]:
        raise ValueError(f"Results need the dimension name {taken[0]!r}; rename it in the input.")
    trajectories, names = decoded.trajectories, {part.name for part in decoded.parts.values()}
    cells = cells.drop_vars([k for k in trajectories.coords if k in cells.coords])
    name = str(decoded.first.name) if len(names) == 1 and None not in names else ""
    unit = units[0] if len(set(units)) == 1 else ""
    return Layout(sizes, cells, trajectories, name, unit, shapes=shapes, grids=grids)


def _cell_dims(data: xr.Dataset, excluded: list[Hashable]) -> dict[Hashable, list[Hashable]]:
    """Return each variable's other dimensions, in one order where they are the same."""
    dims = {k: [d for d in v.dims if d not in excluded] for k, v in data_variables(data).items()}
    first = next(iter(dims.values()))
    return {k: first if set(order) == set(first) else order for k, order in dims.items()}


def _contents(cell_dims: dict[Hashable, list[Hashable]], names: list[Hashable]) -> str:
    """Say which of `names` there are, and with which dimensions."""
    texts = [
        ("an array" if k == DATA else repr(k)) + (f" {tuple(dims)}" if dims else "")
        for k, dims in cell_dims.items()
        if k in names
    ]
    return listing(texts, 6) or f"no {listing(map(repr, names), 6)}"


def _align(members: dict[str, xr.Dataset], times: dict[str, Hashable]) -> None:
    """Put the cells of all members in the order of the first, or say how they differ."""
    first, data = next(iter(members.items()))
    cell_dims = _cell_dims(data, [times[first]])
    sized = {f"_{d}": (d, np.zeros(data.sizes[d])) for dims in cell_dims.values() for d in dims}
    model = data.drop_dims([times[first]]).assign(sized)
    for owner, member in members.items():
        its_dims = _cell_dims(member, [times[owner]])
        ours, theirs = ({(k, frozenset(x)) for k, x in y.items()} for y in (cell_dims, its_dims))
        if odd := sorted({name for name, _ in ours ^ theirs}, key=str):
            raise ValueError(
                f"The trajectories must have the same variables and dimensions, but {first} "
                f"has {_contents(cell_dims, odd)} and {owner} has {_contents(its_dims, odd)}. "
                f"Select those that they share{Phrase('', ' with --var')}."
            )
        members[owner] = align_like(member, model, owner, first)


def common_time_scale(decoded: Decoded, n_steps: int) -> TimeScale | None:
    """Return the scale of the first part, which has `n_steps`, if all parts start together."""
    first = decoded.first
    starts = {x.times is None or str(x.times.min()) for x in decoded.parts.values()}
    if first.times is None or len(starts) > 1:
        return None
    return time_scale(first.times, n_steps, units_of(first.data.variables[first.time]))


def to_ensemble(decoded: Decoded, burn_in: float = 0, least_steps: int = 1) -> Ensemble:
    """Check that the parts fit together, and stack them."""
    parts = {f"trajectory {label!r}": part for label, part in decoded.parts.items()}
    cut = {owner: _steps_to_test(part, burn_in, least_steps) for owner, part in parts.items()}
    members = {owner: data for owner, (data, _) in cut.items()}
    times = {owner: part.time for owner, part in parts.items()}
    steps = {owner: part.timeline.step for owner, part in parts.items()}
    check_same_step(steps)
    if decoded.container:
        _align(members, times)

    data, time, member = next(iter(members.values())), decoded.first.time, decoded.first.member
    cell_dims = _cell_dims(data, [member, time])
    arrays, units, periods = [], [], []
    for key, dims in cell_dims.items():
        runs = {owner: run.variables[key] for owner, run in members.items()}
        stated = {owner: units_of(x) for owner, x in runs.items()}
        units.append(check_same_units(stated, "The data" if key == DATA else repr(key)))
        if member is not None:
            arrays.append(plain_values(data.variables[key], [*dims, member, time]))
        else:
            series = [plain_values(x, [*dims, times[k]])[..., None, :] for k, x in runs.items()]
            arrays.append(join_runs(series) if decoded.container else series[0])
        periods.append(0.0 if ON_THE_LINE in data.variables[key].attrs else decoded.periods[key])

    if (labels := decoded.trajectories.indexes["trajectory"]).has_duplicates:
        raise ValueError(
            f"The trajectory label {labels[labels.duplicated()].tolist()[0]!r} is repeated, so "
            "results would be ambiguous. Give unique labels with assign_coords, or drop them."
        )
    dropped = [n_steps for _, n_steps in cut.values()]
    scale = common_time_scale(decoded, data.sizes[time] + dropped[0])
    layout = replace(
        _layout(decoded, data, cell_dims, units),
        step=next(filter(None, steps.values()), None),
        reading=decoded.reading.lines(),
        steps=decoded.steps,
        burn_in=max(dropped),
        time_scale=scale if len(set(dropped)) == 1 else None,
        sources=(*decoded.reading.sources, *itertools.chain(*decoded.reading.files.values())),
    )
    lengths = np.resize([run.sizes[times[owner]] for owner, run in members.items()], labels.size)
    by_cell = np.repeat(periods, [math.prod(array.shape[:-2]) for array in arrays])
    if GIVEN in layout.cells.coords:
        by_cell = np.where(np.isnan(given := layout.spread(layout.cells[GIVEN])), by_cell, given)
    return Ensemble(_join_small(arrays), lengths, layout, by_cell)
