"""Means that are stamped at the end of their interval, moved to its middle.

CESM stamps January's mean with 1 February, so a selection by date or season would be a month off.
"""

import re
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from .reading import Reading
from .units import units_of

_SAME = 0.01  # of a typical interval: times that are so close are one


def _are_snapshots(variables: Mapping[Any, xr.Variable], dim: Hashable) -> bool:
    """Return whether all `cell_methods` that speak of the time call the values a "point"."""
    texts = " ".join(str(x.attrs.get("cell_methods")) for x in variables.values() if dim in x.dims)
    methods = re.findall(rf"\b(?:time|{re.escape(str(dim))}): *(?:\w+: *)*(\w+)", texts)
    return set(methods) == {"point"}


def _bounds_of(variables: Mapping[Any, xr.Variable], name: Hashable) -> np.ndarray | None:
    """Return (time, 2) for times that are dates, be they decoded or still numbers."""
    time = variables[name]
    keys = str((time.encoding | time.attrs).get("bounds")), f"{name}_bnds", f"{name}_bounds"
    bounds = next((variables[key] for key in keys if key in variables), None)
    if bounds is None or time.ndim != 1 or not bounds.size or bounds.shape[-2:] != (time.size, 2):
        return None
    if bounds.ndim > 2:  # xr.concat gives each member a copy
        copies = bounds.values.reshape(-1, time.size, 2)
        if not (copies == copies[0]).all():
            return None
        bounds = xr.Variable(bounds.dims[-2:], copies[0], bounds.attrs)
    if time.dtype.kind in "MO":
        return bounds.values if type(bounds.values[0, 0]) is type(time.values[0]) else None
    units = units_of(time)
    dated = time.dtype.kind in "iuf" and " since " in units
    return bounds.values.astype(float) if dated and units_of(bounds) in ("", units) else None


def centred_times(
    variables: Mapping[Any, xr.Variable], name: Hashable, reading: Reading, where: str
) -> dict[Hashable, xr.Variable]:
    """Return the variable `name` at the middles, if it holds such stamps; and else nothing."""
    time, bounds = variables[name], _bounds_of(variables, name)
    if bounds is None or isinstance(bounds[0, 0], str) or _are_snapshots(variables, time.dims[0]):
        return {}
    lower, upper = bounds.T
    widths = upper - lower
    typical = np.sort(widths)[widths.size // 2]
    at_end = np.abs(time.values - upper) < _SAME * typical
    adjoining = np.abs(lower[1:] - upper[:-1]) < _SAME * typical
    if not at_end.all() or adjoining.sum() < (time.size - 1) // 2:
        return {}
    reading.note("times at the end of their bounds were moved to the middle", where)
    # A first record may be of the initial state alone, and keeps its distance.
    middles = upper - np.where(widths < typical / 2, typical, widths) / 2
    return {name: xr.Variable(time.dims, middles, time.attrs)}
