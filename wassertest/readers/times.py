"""The times of a netCDF file, where its time coordinate does not simply give them."""

import re
from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from ..inputs.dates import from_fields
from ..inputs.dimensions import marked_times
from ..inputs.reading import Reading
from ..inputs.units import units_of
from ..wording import as_text

_STAMP = re.compile(r"\s*(\d{1,4})-(\d\d)-(\d\d)[_T ](\d\d):(\d\d):(\d\d)[\s\0]*")
_OTHER_DATE = re.compile("ref|init|written|start_?time", re.IGNORECASE)
_CALENDARS = {"noleap": "noleap", "gregorian_noleap": "noleap", "360day": "360_day"}


def _from_text(variable: xr.Variable, attrs: dict[Any, Any]) -> np.ndarray | None:
    """Return the dates that WRF and MPAS write as characters."""
    texts = list(map(as_text, variable.values))
    matches = [match.groups() for text in texts if (match := _STAMP.fullmatch(text))]
    if not matches or len(matches) < len(texts):
        return None
    *day, hour, minute, second = np.array(matches).astype(int).T
    calendar = _CALENDARS.get(str(attrs.get("config_calendar_type")))
    dates = from_fields((*day, 3600 * hour + 60 * minute + second), calendar)
    return None if dates is None else dates.values


def are_dates(variable: xr.Variable) -> bool:
    """Return whether a variable holds decoded times."""
    if variable.dtype.kind != "O" or not variable.size:
        return variable.dtype.kind == "M"
    return hasattr(variable[(0,) * variable.ndim].values.item(), "calendar")


def _dates_along(data: xr.Dataset, dim: Hashable) -> tuple[Hashable, np.ndarray] | None:
    """Return a variable that dates the steps. Text comes first: WRF's XTIME is only a float."""
    along = {k: v for k, v in data.variables.items() if v.dims == (dim,) and k != dim}
    for name in sorted(along, key=lambda name: along[name].dtype.kind not in "SU"):
        variable = along[name]
        dates = variable.values if are_dates(variable) else None
        if dates is None and variable.dtype.kind in "SUO":
            dates = _from_text(variable, data.attrs)
        if dates is None or (dates[1:] > dates[:-1]).sum() < dates.size // 2:
            continue
        if dates.size > 1 or not _OTHER_DATE.search(str(name)):
            return name, dates
    return None


def _with_fixed_grid(data: xr.Dataset, dim: Hashable) -> xr.Dataset:
    """WRF repeats its latitudes and longitudes at every step; keep those of the first."""
    repeated = {
        name: variable.isel({dim: 0})
        for name in data.coords
        if dim in (variable := data.variables[name]).dims and variable.ndim > 2 and variable.size
        if units_of(variable).startswith("degree")
    }
    return data.assign_coords(repeated) if repeated else data


def with_dates(
    data: xr.Dataset, time_dim: Hashable | None, reading: Reading, where: str
) -> xr.Dataset:
    """Return `data` with a coordinate of dates, if it has none and another variable holds them."""
    dims = [time_dim] if time_dim in data.dims else marked_times(data)
    if not dims:
        dims = [dim for dim in data.dims if len(data.dims) == 1 or _dates_along(data, dim)]
    if len(dims) != 1:
        return data
    coordinate = data.variables.get(dims[0])
    dated = coordinate is not None and are_dates(coordinate) and data.indexes[dims[0]].is_unique
    if not dated and (stamps := _dates_along(data, dims[0])):
        reading.note(f"the times were taken from {stamps[0]!r}", where)
        data = data.assign_coords({dims[0]: stamps[1]})
    return _with_fixed_grid(data, dims[0])
