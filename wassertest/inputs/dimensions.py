"""Which dimension holds the trajectories, and which the time."""

from collections.abc import Hashable
from typing import TypeAlias

import xarray as xr

from ..wording import Phrase, argument

Labelled: TypeAlias = xr.DataArray | xr.Dataset

TRAJECTORY_NAMES = frozenset(
    {"trajectory", "realization", "member", "member_id", "ensemble_member"}
    | {"number", "chain", "replica", "run"}
)
TIME_NAMES = frozenset({"time", "draw", "step", "frame", "time_counter"})
_TRAJECTORY_ATTRS = {"standard_name": "realization", "axis": "E", "cf_role": "trajectory_id"}
_TIME_ATTRS = {"standard_name": "time", "axis": "T"}


def _candidates(data: Labelled, names: frozenset[str], attrs: dict[str, str]) -> list[Hashable]:
    variables = data.variables if isinstance(data, xr.Dataset) else data.coords.variables
    marked = {
        variable.dims[0]
        for variable in variables.values()
        if variable.attrs and variable.ndim == 1
        if any(str(variable.attrs.get(k)) == v for k, v in attrs.items())
    }
    return [dim for dim in data.dims if str(dim).lower() in names or dim in marked]


def _choose(data: Labelled, found: list[Hashable], role: str) -> Hashable:
    if len(found) == 1:
        return found[0]
    problem = f"{' and '.join(map(repr, found))} could each be" if found else "None is known as"
    hint = " (one trajectory cannot be compared)" if role == "trajectory" and not found else ""
    raise ValueError(
        f"The data have the dimensions {tuple(data.dims)}. {problem} the {role} dimension{hint}; "
        f"name it with {argument(f'{role}_dim')}."
    )


def _named(data: Labelled, name: Hashable, role: str) -> Hashable:
    if name not in data.dims:
        raise ValueError(
            f"{Phrase(f'{role}_dim=', f'--{role}-dim ')}{name!r} is not among the dimensions "
            f"{tuple(data.dims)}; pass one of them."
        )
    return name


def marked_times(data: Labelled) -> list[Hashable]:
    """Return the dimensions whose names, metadata or dates say that they are a time."""
    return _candidates(data, TIME_NAMES, _TIME_ATTRS) or [
        dim
        for dim, index in data.indexes.items()
        if dim in data.dims and (index.dtype.kind == "M" or isinstance(index, xr.CFTimeIndex))
    ]


def time_candidates(data: Labelled) -> list[Hashable]:
    """Return the dimensions that look like a time dimension."""
    found = marked_times(data)
    if not found and len(data.dims) == 1 and not trajectory_candidates(data):
        found = list(data.dims)
    return found


def find_time(
    data: Labelled, time_dim: Hashable | None, trajectory_dim: Hashable | None
) -> Hashable:
    """Return the time dimension."""
    if time_dim is not None:
        return _named(data, time_dim, "time")
    return _choose(data, [dim for dim in time_candidates(data) if dim != trajectory_dim], "time")


def trajectory_candidates(data: Labelled) -> list[Hashable]:
    """Return the dimensions that look like a trajectory dimension."""
    if "trajectory" in data.dims:
        return ["trajectory"]
    return _candidates(data, TRAJECTORY_NAMES, _TRAJECTORY_ATTRS)


def find_trajectory(
    data: Labelled, trajectory_dim: Hashable | None, time: Hashable, required: bool
) -> Hashable | None:
    """Return the trajectory dimension, or None for one series where that is allowed."""
    made_by_reader = "trajectory" in data.dims  # from the columns of a table
    if trajectory_dim is not None and (
        trajectory_dim in data.dims or (required and not made_by_reader)
    ):
        return _named(data, trajectory_dim, "trajectory")
    found = [dim for dim in trajectory_candidates(data) if dim != time]
    return _choose(data, found, "trajectory") if found or required else None
