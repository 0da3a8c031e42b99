"""Which dimension holds the trajectories, and which the time."""

import re
from collections.abc import Hashable, Iterable
from typing import TypeAlias

import xarray as xr

from ..wording import Phrase, argument
from . import words
from .reading import Request
from .time_axis import Dates
from .units import units_of

Labelled: TypeAlias = xr.DataArray | xr.Dataset

_TRAJECTORY_ATTRS = {"standard_name": "realization", "axis": "E", "cf_role": "trajectory_id"}
_TIME_ATTRS = {"standard_name": "time", "axis": "T"}


def _candidates(data: Labelled, entry: re.Pattern[str], attrs: dict[str, str]) -> list[Hashable]:
    """Return the dimensions that are named in an `entry` of the words, or have one of `attrs`."""
    variables = data.variables if isinstance(data, xr.Dataset) else data.coords.variables
    marked = {
        variable.dims[0]
        for variable in variables.values()
        if variable.attrs and variable.ndim == 1
        if any(str(variable.attrs.get(k)) == v for k, v in attrs.items())
    }
    return [dim for dim in data.dims if words.is_named(dim, entry) or dim in marked]


def _choose(
    data: Labelled, role: str, named: Hashable | None, candidates: list[Hashable]
) -> Hashable:
    """Return the dimension that the user has `named`, or else the only one of the `candidates`."""
    if named is not None and named not in data.dims:
        raise ValueError(
            f"{Phrase(f'{role}_dim=', f'--{role}-dim ')}{named!r} is not among the dimensions "
            f"{tuple(data.dims)}; pass one of them."
        )
    if named is not None or len(candidates) == 1:
        return candidates[0] if named is None else named
    named = " and ".join(map(repr, candidates))
    problem = f"{named} could each be" if candidates else "None is known as"
    hint = " (one trajectory cannot be compared)" if role == "trajectory" and not candidates else ""
    raise ValueError(
        f"The data have the dimensions {tuple(data.dims)}. {problem} the {role} dimension{hint}; "
        f"name it with {argument(f'{role}_dim')}."
    )


def marked_times(data: Labelled) -> list[Hashable]:
    """Return the dimensions whose names, metadata or dates say that they are a time."""
    dated = (k for k, x in data.indexes.items() if isinstance(x, Dates) and k in data.dims)
    return _candidates(data, words.USUAL_TIME, _TIME_ATTRS) or list(dated)


def _are_cells(data: Labelled, dims: Iterable[Hashable]) -> bool:
    return all(words.is_named(dim, words.CELL) for dim in dims)


def time_candidates(data: Labelled) -> list[Hashable]:
    """Return the dimensions that look like a time dimension."""
    if dims := marked_times(data) or _candidates(data, words.TIME, {}):
        return dims
    known = trajectory_candidates(data, usual=True) or _are_cells(data, data.dims)
    if len(data.dims) == 1 and not known:
        return list(data.dims)
    units = {dim: units_of(data[dim]) for dim in data.dims if dim in data.coords}
    return [dim for dim, text in units.items() if re.search(" since | as %Y", text)]


def trajectory_candidates(data: Labelled, usual: bool = False) -> list[Hashable]:
    """Return the dimensions that look like one of trajectories; only the `usual` ones if asked."""
    if "trajectory" in data.dims:
        return ["trajectory"]
    dims = _candidates(data, words.USUAL_RUN, _TRAJECTORY_ATTRS)
    return dims if dims or usual else _candidates(data, words.RUN, {})


def find_time(data: Labelled, request: Request) -> Hashable:
    """Return the time dimension."""
    dims = [dim for dim in time_candidates(data) if dim != request.trajectory_dim]
    return _choose(data, "time", request.time_dim, dims)


def is_snapshot(data: Labelled, request: Request) -> bool:
    """Return whether the data have no time, and are one step of each run.

    Other dimensions may be a time under another name. They pass only where snapshots are usual.
    """
    if request.time_dim is not None or time_candidates(data):
        return False
    runs = {request.trajectory_dim, *trajectory_candidates(data)}
    others = [dim for dim in data.dims if dim not in {*runs, *request.cell_dims}]
    labelled = [dim for dim in others if dim in data.coords and data[dim].dtype.kind in "OUS"]
    if _are_cells(data, {*others} - {*labelled, "x", "y", "z"}):
        return True
    if usual := request.snapshots and request.grouped:
        text = f"no dimension of {tuple(others)} is known as a time, so each run is one snapshot"
        request.reading.warn(f"{text}. If one is, name it with {argument('time_dim')}")
    return usual


def find_trajectory(
    data: Labelled, request: Request, time: Hashable, alone: bool
) -> Hashable | None:
    """Return the trajectory dimension, or None for one series.

    Unless the data come `alone`, they are one run of several, so "walker" or "seed" holds cells.
    """
    required, named = request.several and alone, request.trajectory_dim
    if named not in data.dims and ("trajectory" in data.dims or not required):
        named = None  # it was a table's column, or the data are a single run
    dims = trajectory_candidates(data, usual=not alone)
    dims = [dim for dim in dims if dim != time and dim not in request.cell_dims]
    if named is None and not dims and not required:
        return None
    return _choose(data, "trajectory", named, dims)


def marked(data: xr.Dataset, time: Hashable, member: Hashable | None) -> xr.Dataset:
    """Return `data` with CF's mark on each of these dimensions whose name does not tell it."""
    for dim, entry, axis in ((time, words.USUAL_TIME, "T"), (member, words.USUAL_RUN, "E")):
        if dim in data.dims and not words.is_named(dim, entry):
            data = data.assign_coords({dim: data[dim].assign_attrs(axis=axis)})
    return data
