"""The one way in: any accepted input, decoded to the form that tests and transformers take."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .. import provenance
from . import dimensions, periods, reading, words
from .dates import times_of
from .dimensions import Labelled
from .forms import labelled_input
from .layout import coords_within, index_coords, range_coords
from .reading import Reading, Request
from .time_axis import Dates, Timeline, timeline
from .time_bounds import centred_times
from .variables import DATA, as_one_step, data_variables, observables, with_settings


@dataclass(frozen=True, eq=False)
class Part:
    """The observables of one trajectory, or of all that came in one object.

    They are plain numbers, with NaN for what is missing, and lazy if they were. Their units are
    attributes, and the cells' areas a coordinate.
    """

    data: xr.Dataset
    time: Hashable
    member: Hashable | None  # the dimension of the trajectories, if there is one
    times: pd.Index | None  # dates, in whatever way the coordinate writes them; or numbers
    name: Hashable = None  # of a DataArray
    where: str = ""  # for messages: " in trajectory 'a'"

    @property
    def dates(self) -> Any:
        """The `times` if they are dates, of pandas or of cftime; else None."""
        return self.times if isinstance(self.times, Dates) else None

    @cached_property
    def timeline(self) -> Timeline:
        """The step, and the place of each record. Uneven times are refused here."""
        return timeline(self.data, self.time, self.times, self.where)


@dataclass(frozen=True, eq=False)
class Decoded:
    """Parts by label, with what was left out of them and what has been done to them."""

    parts: dict[Any, Part]
    container: type | None  # list or dict, unless it was one object
    reading: Reading
    steps: provenance.Steps

    @property
    def first(self) -> Part:
        """Any one part."""
        return next(iter(self.parts.values()))

    @cached_property
    def periods(self) -> dict[Hashable, float]:
        """By variable, the period of an angle; 0 on the line."""
        by_key, parts = {}, self.parts.values()
        for key in self.first.data.data_vars:
            runs = [part.data.variables[key] for part in parts if key in part.data.variables]
            name = (self.first.name or "") if key == DATA else key
            by_key[key] = periods.period_of(name, runs, self.reading)
        return by_key

    @cached_property
    def trajectories(self) -> xr.Dataset:
        """The coordinates along "trajectory". For a list, the scalars that tell it apart."""
        data, dim = self.first.data, self.first.member
        if dim is not None:
            axis = coords_within(data, {dim}, scalars=False)
            axis = axis if dim in axis.coords else axis.assign_coords({dim: data[dim].values})
            if dim == "trajectory":
                return axis
            return axis.drop_vars("trajectory", errors="ignore").rename({dim: "trajectory"})
        scalars, members = {}, [part.data.coords.variables for part in self.parts.values()]
        for name in sorted(data.coords, key=str):
            if all(name in member and member[name].ndim == 0 for member in members):
                scalars[name] = np.array([member[name].values[()] for member in members])
        runs = (x for name, x in scalars.items() if words.is_named(name, words.USUAL_RUN))
        labels = next((list(x) for x in runs if len(set(x)) == len(members)), None)
        if self.container is None or (self.container is list and len(members) == 1):
            return index_coords("trajectory", labels) if labels else range_coords("trajectory", 1)
        labels = labels if labels and self.container is list else list(self.parts)
        axis = index_coords("trajectory", labels)
        varying = [k for k, x in scalars.items() if len(set(map(str, x))) > 1 and k not in axis]
        return axis.assign_coords({name: ("trajectory", scalars[name]) for name in varying})

    def select(self, trajectories: slice) -> "Decoded":
        """Return some of the trajectories."""
        if (member := self.first.member) is None:
            return replace(self, parts=dict(list(self.parts.items())[trajectories]))
        data = self.first.data.isel({member: trajectories})
        return replace(self, parts={None: replace(self.first, data=data)})

    def labelled(self) -> Any:
        """Return xarray data in the container that they came in, which decode to the same."""
        items, record = {}, {reading.ATTR: self.reading.to_json()}
        steps = {provenance.ATTR: provenance.to_json(self.steps)}
        for label, part in self.parts.items():
            data = dimensions.marked(part.data, part.time, part.member).copy()
            for variable in data_variables(data).values():
                variable.attrs = variable.attrs | steps
            item = data[DATA].rename(part.name) if DATA in data else data
            items[label] = item.assign_attrs(record)
        if self.container is None:
            return items[None]
        return list(items.values()) if self.container is list else items


def _part(item: Labelled, label: Any, alone: bool, request: Request) -> Part:
    where = "" if alone else f" in trajectory {label!r}"
    is_scalar = "time" in item.coords and not item.coords["time"].ndim
    stamped = is_scalar and not dimensions.marked_times(item)
    if request.snapshots and (stamped or dimensions.is_snapshot(item, request)):
        item = as_one_step(item)
    time = dimensions.find_time(item, request)
    member = dimensions.find_trajectory(item, request, time, alone)
    if member is not None and not alone:
        if item.sizes[member] != 1:
            raise ValueError(
                f"Each item of a list or dict is one trajectory, but {label!r} has "
                f"{item.sizes[member]} along {member!r}. Join them along it with xr.concat."
            )
        item, member = item.squeeze(member), None
    if isinstance(item, xr.Dataset):
        middles = time in item.indexes and centred_times(item.variables, time, request.reading, "")
        item = item.assign_coords(middles) if middles else item
        item = with_settings(item, request.settings, time)
        shared = [k for k in request.variables if k in item and member not in item[k].dims]
        item = item.set_coords(shared) if member is not None else item
    data = observables(item, [time] if member is None else [time, member], request)
    if empty := [dim for dim, size in data.sizes.items() if size == 0]:
        raise ValueError(f"The dimension {empty[0]!r} is empty{where}; check the selection.")
    name = item.name if isinstance(item, xr.DataArray) else None
    return Part(data, time, member, times_of(data, time, request.reading), name, where)


def decode(X: Any, request: Request) -> Decoded:
    """Return whatever `fit` takes in the decoded form. Lazy data stay lazy."""
    if isinstance(X, Decoded):
        return X
    content, container = labelled_input(X, request), None
    if isinstance(content, dict):
        container = list if isinstance(X, list | tuple) else dict
    items = content if isinstance(content, dict) else {None: content}
    if not items:
        raise ValueError(f"The {type(X).__name__} of trajectories is empty; pass some.")
    labelled = [x for x in (X, *items.values()) if isinstance(x, Labelled)]
    for record in dict.fromkeys(x.attrs[reading.ATTR] for x in labelled if reading.ATTR in x.attrs):
        request.reading.add(Reading.from_json(record))
    request.reading.sources |= {x.encoding["source"] for x in labelled if "source" in x.encoding}
    parts = {label: _part(x, label, container is None, request) for label, x in items.items()}
    variables = (x for part in parts.values() for x in data_variables(part.data).values())
    steps = provenance.common_steps({x.attrs.get(provenance.ATTR, "[]") for x in variables})
    return Decoded(parts, container, request.reading, steps)
