"""Dates that are written as numbers or as text."""

import contextlib
import re
from collections.abc import Hashable
from typing import Any

import cftime
import numpy as np
import pandas as pd
import xarray as xr

from .reading import Reading
from .units import units_of

_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_LIKE_A_DATE = re.compile(
    rf"\d{{1,4}}([-/.])\d\d?\1\d|\d{{4}}[-/ MQW]+\d{{1,3}}$|\d\d?/\d{{4}}$|[12]\d{{7}}([T_ -]\d|$)"
    rf"|(\w{{3}},? )?\d*[-/ ]?{_MONTH}[-/ .,]*\d",
    re.IGNORECASE,
)
_SINCE = re.compile(r"\s*(month|mon|year|yr)s? +since +(\d+)-?(\d*)-?(\d*)")
_MONTH_DAYS = 365.25 / 12
_STANDARD = ("standard", "gregorian", "proleptic_gregorian")


def from_fields(fields: Any, calendar: str | None = None) -> pd.Index | None:
    """Return the dates in some years, months, days and seconds of the day; None if they are none.

    Without a `calendar` it is the usual one, or that of 360 days if there is a 30 February.
    """
    year, month, day, seconds = np.array(np.broadcast_arrays(*fields), np.int64)
    if not ((month >= 1) & (month <= 12) & (day >= 1) & (seconds >= 0) & (seconds <= 86400)).all():
        return None
    months = (12 * (year - 1970) + month - 1).astype("M8[M]")
    days = months.astype("M8[D]") + (day - 1)
    if calendar in (None, *_STANDARD) and (days.astype("M8[M]") == months).all():
        return pd.DatetimeIndex(days.astype("M8[s]") + seconds)
    with contextlib.suppress(ValueError):
        dates = zip(year.tolist(), month.tolist(), day.tolist(), strict=True)
        starts = [cftime.datetime(*x, calendar=calendar or "360_day") for x in dates]
        return xr.CFTimeIndex(np.array(starts) + seconds.astype("m8[s]").astype(object))
    return None


def from_digits(time: xr.Variable) -> pd.Index | None:
    """Return the dates in numbers such as 20010131, 20010131.5, 200101 or 2001013112."""
    units, numbers = units_of(time).lower(), time.values
    declared = "%y%m" in units
    if units and not re.search("%y%m|yymm|^(1|date)$", units):
        return None
    if numbers.dtype.kind not in "iuf" or not numbers.size or not np.isfinite(numbers).all():
        return None
    if not (0 if declared else 1e4) < numbers[0] < 1e14:
        return None
    whole, width = np.floor(numbers).astype(np.int64), len(str(int(numbers.max())))
    like_steps = (numbers != whole).any() or not (np.diff(whole) % 100).any()
    if like_steps and width < 8 and not declared:  # as a thinned chain's: 100001, 100101, ...
        return None
    calendar = time.attrs.get("calendar")
    monthly = "%d" not in units and (declared or width == 6)
    if monthly and (months := from_fields((*np.divmod(whole, 100), 1, 0), calendar)) is not None:
        return months
    seconds = np.rint((numbers - whole) * 1440) * 60
    if width in (10, 12, 14):
        whole, clock = np.divmod(whole * 10 ** (14 - width), 10**6)
        seconds = clock // 10**4 * 3600 + clock // 100 % 100 * 60 + clock % 100
    return from_fields((whole // 10**4, whole // 100 % 100, whole % 100, seconds), calendar)


def warn_if_unread(name: Hashable, texts: np.ndarray, reading: Reading, where: str) -> None:
    """Say so if some text looks like dates."""
    if texts.size and all(_LIKE_A_DATE.match(str(text)) for text in texts[:9]):
        reading.warn(
            f"the dates in {name!r}, such as {str(texts[0])!r}, are not read, so the steps are "
            "taken as they stand. Write them as 2001-01-31 in a file, or use pandas.to_datetime",
            where,
        )


def times_of(data: xr.Dataset, dim: Hashable, reading: Reading) -> pd.Index | None:
    """Return the coordinate of the time: as dates if it holds any, and None if it is no time."""
    if dim not in data.indexes:
        return None
    index, time = data.indexes[dim], data.variables[dim]
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp()
    if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex | xr.CFTimeIndex):
        return index
    if index.dtype.kind not in "iuf":
        warn_if_unread(dim, index.values, reading, "")
        return None
    units, dates = units_of(time), from_digits(time)
    if (since := _SINCE.match(units.lower())) and np.isfinite(index).all():
        into_the_month = max(int(since[4] or 1) - 1, 0) / _MONTH_DAYS
        months = np.floor(index.values * (12 if since[1][0] == "y" else 1) + into_the_month + 1e-6)
        years, months = np.divmod(months + int(since[3] or 1) - 1, 12)
        if np.unique(12 * years + months).size == index.nunique():
            dates = from_fields((years + int(since[2]), months + 1, 1, 0))
    elif " since " in units:
        with contextlib.suppress(ValueError, OverflowError):
            dates = xr.decode_cf(xr.Dataset(coords={dim: time})).indexes[dim]
    if dates is None and re.search(r" since \d| as %", units):
        text = f"the dates in {dim!r} are not read, as they are in {units!r}; they count as numbers"
        reading.warn(text)
    return index if dates is None else dates
