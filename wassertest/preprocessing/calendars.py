"""Where each step lies: in its run, in the year and in the day."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ..inputs.time_axis import elapsed
from .base import Part

_DAY = 86400.0


class Clock(NamedTuple):
    """By step, in the order of the data. Phases run from 0 to 1, and are 0 without dates."""

    steps: np.ndarray  # since the first
    year: np.ndarray
    day: np.ndarray
    days: float  # in one step; NaN without dates


def dates_of(part: Part) -> Any:
    """Return the dates of a part as an index of pandas or cftime; None if it has none."""
    index = part.data.indexes.get(part.time)
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp()
    return index if isinstance(index, pd.DatetimeIndex | xr.CFTimeIndex) else None


def clock_of(part: Part) -> Clock:
    """Return the clock of a part."""
    index, size = part.data.indexes.get(part.time), part.data.sizes[part.time]
    units = "" if index is None else str(part.data.variables[part.time].attrs.get("units", ""))
    found = None if index is None or size < 2 else elapsed(index, units)
    steps, step, zeros = np.arange(size, dtype=float), np.nan, np.zeros(size)
    if found and (distinct := np.unique(found[0], return_inverse=True))[0].size > 1:
        gaps = np.diff(distinct[0])
        step = np.median(gaps)
        steps = np.append(0, np.cumsum(np.rint(gaps / step)))[distinct[1]]
    if units.startswith("months since") and index is not None:
        return Clock(steps, np.floor(index.to_numpy(float)) % 12 / 12, zeros, 30 * step)
    if (dates := dates_of(part)) is None:
        return Clock(steps, zeros, zeros, np.nan)
    day = np.asarray(dates.hour * 3600 + dates.minute * 60 + dates.second) / _DAY
    if step > 27 * _DAY:  # a month is one phase, whichever day stands for it
        return Clock(steps, (np.asarray(dates.month) - 0.5) / 12, zeros, step / _DAY)
    length = xr.DataArray(dates).dt.days_in_year.values
    return Clock(steps, (np.asarray(dates.dayofyear) - 1 + day) / length, day, step / _DAY)
