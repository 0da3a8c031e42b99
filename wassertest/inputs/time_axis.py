"""Time coordinates: one step apart, in order, with gaps kept in their place."""

import re
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ..wording import Phrase
from .units import seconds_in, units_of
from .values import printed_resolution

Dates = pd.DatetimeIndex | xr.CFTimeIndex
_JITTER = 0.25  # months of 28 to 31 days are one step
_MOST_GAPS = 50  # times the length of the data
_ROUNDING_RECURS = 20  # steps. Odd steps that are further apart are gaps or restarts


class Step(NamedTuple):
    """The sampling step: in seconds where the units are known."""

    size: float
    units: str


class TimeScale(NamedTuple):
    """For plots: step k is at `start` + k * `step`."""

    start: float
    step: float
    units: str  # "date" for seconds since 1970; "year" for dates in another calendar


def time_scale(index: pd.Index, n_steps: int, units: str) -> TimeScale:
    """Return the scale of a run that has these times, and so many steps with its gaps."""
    ends: Any = [index.min(), index.max()]
    if isinstance(index, xr.CFTimeIndex):
        dates, units = xr.DataArray(ends).dt, "year"
        ends = (dates.year + (dates.dayofyear - 1 + dates.hour / 24) / dates.days_in_year).values
    elif index.dtype.kind in "Mm":
        units = "date" if index.dtype.kind == "M" else "s"
        ends = [x.timestamp() if units == "date" else x.total_seconds() for x in ends]
    return TimeScale(float(ends[0]), float(ends[1] - ends[0]) / max(n_steps - 1, 1), units)


class Timeline(NamedTuple):
    """Where the records of a run lie on an even grid of steps."""

    step: Step | None = None
    places: np.ndarray | None = None  # by record; None if they are simply 0, 1, 2, ...

    def regular(self, data: xr.Dataset, dim: Hashable) -> xr.Dataset:
        """Return `data` in order, without repeats, and with NaN for the skipped steps."""
        if self.places is None:
            return data
        places, records = np.unique(self.places, return_index=True)
        if records.size < self.places.size or (np.diff(records) < 0).any():
            data = data.isel({dim: records})
        if places[-1] >= places.size:
            data = data.assign_coords({dim: places}).reindex({dim: np.arange(places[-1] + 1)})
        return data


def elapsed(index: pd.Index, units: str) -> tuple[np.ndarray, str] | None:
    """Return times as numbers, in seconds where the units are known; None for other labels."""
    if isinstance(index, xr.CFTimeIndex):
        return np.array([(time - index[0]).total_seconds() for time in index]), "s"
    if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex):
        return np.asarray((index - index[0]).total_seconds(), float), "s"
    if index.dtype.kind not in "iuf":
        return None
    if seconds := seconds_in(units := units.partition(" since ")[0].strip()):
        return index.to_numpy(float) * seconds, "s"
    return index.to_numpy(float), re.sub(r"(?i)^(years?|yrs?)$", "yr", units)


def typical_step(data: xr.Dataset, dim: Hashable) -> Step | None:
    """Return the median of the first steps, if there are times to tell it."""
    if dim not in data.indexes or data.sizes[dim] < 3:
        return None
    times = elapsed(data.indexes[dim][:32], units_of(data.variables[dim]))
    step = float(np.median(np.diff(np.sort(times[0])))) if times else 0.0
    return Step(step, times[1]) if times and step > 0 else None


def fresh_starts(times: np.ndarray) -> np.ndarray:
    """Return where the time goes back to its first value, as it does between stacked series.

    A restart goes back only to a checkpoint.
    """
    return np.flatnonzero((times[1:] < times[:-1]) & (times[1:] <= times[0])) + 1


def _ignoring(dim: Hashable) -> Phrase:
    return Phrase(f".drop_vars({dim!r}), or times='ignore' in open_ensemble", "--times ignore")


def even_but_for_rounding(times: np.ndarray) -> bool:
    """Return whether uneven times are even ones, in single precision or printed to few digits."""
    steps = np.diff(times)
    if times.dtype.kind not in "iuf" or not (times[1:] >= times[:-1]).all() or not steps.any():
        return False
    if times.dtype == np.float32 and np.ptp(steps) <= 4 * np.spacing(np.abs(times).max()):
        return True
    odd = np.flatnonzero(~np.isclose(steps, np.median(steps), rtol=1e-3, atol=0))
    if odd.size < 3 or np.median(np.diff(odd)) > _ROUNDING_RECURS:
        return False
    repeats = np.unique(times, return_counts=True)[1]
    counted = (times == np.rint(times)).all() and 1 in steps
    if counted or repeats.min() == repeats.max() > 1:  # the second are runs that take turns
        return False
    resolution = printed_resolution(times[:: times.size // 997 + 1], times)
    resolution, records = resolution.clip(1e-9 * steps.mean()), np.arange(times.size)
    line = np.polynomial.Polynomial.fit(records, times, 1, w=1 / resolution)(records)
    # Half a digit, and the error of the fit.
    return bool((np.abs(times - line) <= 0.75 * resolution).all())


def _check_repeats(
    data: xr.Dataset, dim: Hashable, records: np.ndarray, stacked: bool, where: str
) -> None:
    """Refuse pairs of `records` (2, pair) that have one time, but other values."""
    first, second = (data.isel({dim: side}).variables for side in records)
    if not all(first[name].equals(second[name]) for name in data.data_vars):
        if stacked:
            how = Phrase("times='split' in open_ensemble", "--times split")
            cause = (
                "as if several series were stacked. Tell them apart by a column 'run' or "
                f"'variable'; where each starts the time again, make it a run with {how}"
            )
        else:
            how = Phrase(f".drop_duplicates({dim!r}, keep='last'), or times='last'", "--times last")
            cause = f"as after a restart. Keep one of each with {how}"
        raise ValueError(
            f"{records.shape[1]} times are repeated with different values{where}, the first being "
            f"{data.indexes[dim][records[1, 0]]}, {cause}. If the steps simply follow one another, "
            f"ignore the times with {_ignoring(dim)}."
        )


def _refuse_uneven(
    dim: Hashable, index: pd.Index, steps: np.ndarray, units: str, where: str
) -> None:
    """Say how to go on. `index` is sorted and has no repeats."""
    remedy = f"Resample it, or take the steps as they stand with {_ignoring(dim)}."
    chasms = np.flatnonzero(steps > _MOST_GAPS * steps.size * np.median(steps)) + 1
    most = max(np.split(np.arange(index.size), chasms), key=len)
    if index.size / 2 < most.size < index.size:
        ends = [str(index[k]).removesuffix(".0") for k in most[[0, -1]]]
        how = Phrase(f"sel={{{dim!r}: slice(first, last)}}", f"--sel {dim}={'..'.join(ends)}")
        remedy = (
            f"Most lie from {ends[0]} to {ends[1]}; the other {index.size - most.size} may be "
            f"summaries. Select the steps that are meant with {how}."
        )
    span = f"{steps.min():g} to {steps.max():g} {units}".rstrip()
    raise ValueError(
        f"The coordinate {dim!r} is not evenly spaced{where}: its steps run from {span}. {remedy}"
    )


def timeline(data: xr.Dataset, dim: Hashable, index: pd.Index | None, where: str) -> Timeline:
    """Place the records of `data`, whose times are `index`, or refuse them."""
    if index is None or index.size < 2:
        return Timeline()
    times, units = elapsed(index, units_of(data.variables[dim])) or (index, "")
    if not np.isfinite(times).all():
        raise ValueError(
            f"The coordinate {dim!r} has missing times{where}. Drop those steps, or take all as "
            f"they stand with {_ignoring(dim)}."
        )
    steps = np.diff(times)
    even = steps[0] > 0 and np.ptp(steps) <= _JITTER * steps.min()
    if not even and steps.min() > 0:  # or all lie near their places on an even grid
        even = np.ptp(times - np.linspace(times[0], times[-1], times.size)) < _JITTER * steps.mean()
    if even or (index.dtype.kind in "iuf" and even_but_for_rounding(index.values)):
        return Timeline(Step(float(steps.mean()), units))

    stacked = fresh_starts(times).size > 0 and np.mean(steps >= 0) > 0.5
    order = np.argsort(times, kind="stable")
    steps = np.diff(times[order])
    if (repeated := steps <= 1e-6 * np.quantile(steps, 0.9, method="lower")).any():
        stacked |= repeated.mean() > 0.4
        _check_repeats(data, dim, np.array([order[:-1], order[1:]])[:, repeated], stacked, where)
    if repeated.all():
        return Timeline(None, np.zeros(index.size, int))
    true = steps[~repeated]
    step = true[true <= (1 + _JITTER) * true.min()].mean()
    multiples = np.rint(true / step)
    uneven = (np.abs(true / step - multiples) > _JITTER) & (multiples < 4)
    rare = np.count_nonzero(multiples == 1) < true.size / 5
    if uneven.any() or rare or multiples.sum() > _MOST_GAPS * true.size:
        _refuse_uneven(dim, index[order][np.append(True, ~repeated)], true, units, where)
    places = np.empty(index.size, int)
    places[order] = np.append(0, np.cumsum(np.rint(steps / step)))
    return Timeline(Step(float(step), units), places)


def check_same_step(steps: dict[Any, Step | None]) -> None:
    """Refuse trajectories that were sampled at different rates."""
    first: dict[str, tuple[Any, float]] = {}
    for owner, step in steps.items():
        if step is None:
            continue
        other, size = first.setdefault(step.units, (owner, step.size))
        if not 0.9 < step.size / size < 1.11:  # months and calendars differ by less
            raise ValueError(
                f"The sampling steps differ: {f'{size:g} {step.units}'.strip()} in {other} and "
                f"{f'{step.size:g} {step.units}'.strip()} in {owner}, so no one test can "
                "serve both. Thin or resample them to one step."
            )
