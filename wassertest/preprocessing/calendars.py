"""Where a run's steps lie: from some moment on, in the year and in the day."""

from typing import Any

import cftime
import numpy as np
import pandas as pd
import xarray as xr

from ..inputs.decoding import Part
from ..inputs.time_axis import Step, elapsed
from ..inputs.units import units_of

DAY = 86400.0
_MONTH = 30.4 * DAY

# A date as (year, month, day, second of the day), which holds in any calendar; or a plain (time,).
Moment = tuple[float, ...]


def moment(date: Any) -> Moment:
    """Return a date of pandas or cftime as a moment."""
    return date.year, date.month, date.day, 3600 * date.hour + 60 * date.minute + date.second


def first_moment(part: Part) -> Moment | None:
    """Return the time of a run's first step; None if it has no times."""
    if part.times is None:
        return None
    if part.dates is not None:
        return moment(part.dates.min())
    units = units_of(part.data.variables[part.time])
    if part.times.dtype.kind == "m":
        return (part.times.min().total_seconds(),)
    numbers, _ = elapsed(part.times, units) or (part.times, "")
    return (float(numbers.min()),)


def steps_since(origin: Moment, part: Part, step: float) -> float:
    """Return how many steps of this size lead from `origin` to the first step of a run."""
    first = first_moment(part)
    assert first is not None
    if part.dates is None:
        return (first[0] - origin[0]) / step
    if step > 27 * DAY and np.ptp(part.dates.day) <= 3:  # months, whichever day stands for each
        return (12 * (first[0] - origin[0]) + first[1] - origin[1]) / round(step / _MONTH)
    calendar = getattr(part.dates, "calendar", "proleptic_gregorian")

    def seconds(year: Any, month: Any, day: Any, second: Any) -> float:
        start = cftime.datetime(year, month, 1, calendar=calendar)
        return (start.toordinal() + day) * DAY + second

    return (seconds(*first) - seconds(*origin)) / step


def phases(part: Part, step: Step | None) -> tuple[np.ndarray, np.ndarray] | None:
    """Return each record's place in the year and in the day, from 0 to 1; None without dates."""
    dates, time = part.dates, part.data.variables.get(part.time)
    if dates is None or time is None:
        return None
    if units_of(time).startswith("months since"):  # saved signatures count from it
        return np.floor(time.values) % 12 / 12, np.zeros(dates.size)
    if step and step.size > 27 * DAY:  # a month is one phase
        return (np.asarray(dates.month) - 0.5) / 12, np.zeros(dates.size)
    day = np.asarray(dates.hour * 3600 + dates.minute * 60 + dates.second) / DAY
    of_pandas = isinstance(dates, pd.DatetimeIndex)
    day_of_year = np.asarray(dates.day_of_year if of_pandas else dates.dayofyear)
    length = xr.DataArray(dates).dt.days_in_year.values
    return (day_of_year - 1 + day) / length, day
