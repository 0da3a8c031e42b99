"""Time coordinates: one step apart, in order, with gaps kept in their place."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ..wording import Phrase
from .values import SECONDS, canonical_units

_JITTER = 0.25  # months of 28 to 31 days are one step
_MOST_GAPS = 50  # times the length of the data


class Step(NamedTuple):
    """The sampling step: in seconds where the units are known."""

    size: float
    units: str


def elapsed(index: pd.Index, units: str) -> tuple[np.ndarray, str] | None:
    """Return times as numbers, in seconds where the units are known; None for other labels."""
    if isinstance(index, xr.CFTimeIndex):
        return np.array([(time - index[0]).total_seconds() for time in index]), "s"
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex):
        return np.asarray((index - index[0]).total_seconds(), float), "s"
    if index.dtype.kind not in "iuf":
        return None
    units = canonical_units(units.partition(" since ")[0])
    return index.to_numpy(float) * SECONDS.get(units, 1.0), "s" if units in SECONDS else units


def typical_step(data: xr.Dataset, dim: Hashable) -> Step | None:
    """Return the median of the first steps, if there are times to tell it."""
    if dim not in data.indexes or data.sizes[dim] < 3:
        return None
    found = elapsed(data.indexes[dim][:32], str(data.variables[dim].attrs.get("units", "")))
    step = float(np.median(np.diff(np.sort(found[0])))) if found else 0.0
    return Step(step, found[1]) if found and step > 0 else None


def fresh_starts(times: np.ndarray) -> np.ndarray:
    """Return where the time goes back to its first value, as it does between stacked series.

    A restart goes back only to a checkpoint.
    """
    return np.flatnonzero((times[1:] < times[:-1]) & (times[1:] <= times[0])) + 1


def _ignoring(dim: Hashable) -> Phrase:
    return Phrase(f".drop_vars({dim!r}), or times='ignore' in open_ensemble", "--times ignore")


def _drop_repeats(
    data: xr.Dataset, dim: Hashable, repeats: np.ndarray, stacked: bool, where: str
) -> xr.Dataset:
    """Drop the sorted positions `repeats`, each at its predecessor's time, if values agree."""
    again, before = (data.isel({dim: at}).variables for at in (repeats, repeats - 1))
    if not all(again[name].equals(before[name]) for name in data.data_vars):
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
            f"{repeats.size} times are repeated with different values{where}, the first being "
            f"{data.indexes[dim][repeats[0]]}, {cause}. If the steps simply follow one another, "
            f"ignore the times with {_ignoring(dim)}."
        )
    return data.isel({dim: np.delete(np.arange(data.sizes[dim]), repeats)})


def regularise(data: xr.Dataset, dim: Hashable, where: str) -> tuple[xr.Dataset, Step | None]:
    """Sort by time, drop exact repeats and fill skipped steps with NaN."""
    index = data.indexes.get(dim)
    if index is None or index.size < 2:
        return data, None
    found = elapsed(index, str(data.variables[dim].attrs.get("units", "")))
    if found is None:
        return data, None
    times, units = found
    remedy = f"Resample it, or take the steps as they stand with {_ignoring(dim)}."
    if not np.isfinite(times).all():
        raise ValueError(f"The coordinate {dim!r} has missing times{where}. {remedy}")
    steps = np.diff(times)
    if index.dtype == np.float32 and (steps >= 0).all():
        rounding = np.spacing(np.float32(np.abs(times).max()))
        if steps.mean() > 0 and np.ptp(steps) <= 4 * rounding:  # even, but for rounding
            return data, Step(float(steps.mean()), units)
    stacked = fresh_starts(times).size > 0 and np.mean(steps >= 0) > 0.5
    if (steps < 0).any():
        order = np.argsort(times, kind="stable")
        data, times = data.isel({dim: order}), times[order]
        steps = np.diff(times)
    if (repeated := steps <= 1e-6 * np.quantile(steps, 0.9)).any():
        stacked |= repeated.mean() > 0.4
        data = _drop_repeats(data, dim, np.flatnonzero(repeated) + 1, stacked, where)
        steps = steps[~repeated]
        if steps.size == 0:
            return data, None

    step = steps[steps <= (1 + _JITTER) * steps.min()].mean()
    multiples = np.rint(steps / step)
    uneven = (np.abs(steps / step - multiples) > _JITTER) & (multiples < 4)
    rare = np.count_nonzero(multiples == 1) < steps.size / 5
    if uneven.any() or rare or multiples.sum() > _MOST_GAPS * steps.size:
        raise ValueError(
            f"The coordinate {dim!r} is not evenly spaced{where}: its steps run from "
            f"{steps.min():g} to {steps.max():g} {units}".rstrip()
            + f". {remedy}"
        )
    if multiples.max() > 1:
        places = np.append(0, np.cumsum(multiples)).astype(int)
        along = [name for name in data.coords if dim in data.variables[name].dims]
        data = data.drop_vars(along).assign_coords({dim: places})
        data = data.reindex({dim: np.arange(places[-1] + 1)})
    return data, Step(float(step), units)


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
                f"{f'{step.size:g} {step.units}'.strip()} in {owner}, so one null law cannot "
                "serve both. Thin or resample them to one step."
            )
