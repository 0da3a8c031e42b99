"""Columns, from a file or a DataFrame, sorted into runs, a time and observables."""

from collections import Counter
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from . import bookkeeping, dates, long_tables, weights, words
from .bookkeeping import CALENDAR, COUNTER, WALL_CLOCK, is_even, rises
from .columns import Column, row_codes, row_labels
from .reading import Also, Request
from .time_axis import even_but_for_rounding

Reasons = dict[Column, str]  # why each is bookkeeping
_EVEN = "it changes evenly, as a clock does"


def _is_clock(values: np.ndarray) -> bool:
    """Return whether a column, whatever its name, only counts the rows."""
    if values.dtype.kind not in "iuf" or values.size < 16:
        return False
    start = values[:8].tolist()
    if start[0] == start[-1] or start not in (sorted(start), sorted(start)[::-1]):  # most data
        return False
    return is_even(values, tolerance=1e-3) or even_but_for_rounding(values)


def _run_columns(columns: list[Column], reasons: Reasons, request: Request) -> list[Column]:
    return [column for column in columns if column.name == request.trajectory_dim] or [
        column
        for column in columns
        if (column.is_text or column in reasons) and column.name not in request.variables
        if bookkeeping.labels_runs(column.name, column.values)
    ]


def _find_clock(columns: list[Column], reasons: Reasons, request: Request) -> Column | None:
    """Return the column of times: the one asked for, or the most regular and best named."""
    if asked := [column for column in columns if column.name == request.time_dim]:
        return asked[0]
    ranked = []
    for place, column in enumerate(columns):
        values, why = column.values, reasons.get(column)
        if values.dtype.kind not in "iufMm" or (place and not why):
            continue
        if column.name in request.variables or (values.size > 1 and (values == values[0]).all()):
            continue
        if why == COUNTER or values.dtype.kind == "M":
            named = values.dtype.kind == "M" or words.is_named(column.name, words.USUAL_TIME)
            of_rows = words.is_named(column.name, words.ROW)
            even = is_even(values) or is_even(np.unique(values[:100_000]))
            if of_rows and not (even or rises(values)):
                continue
            ranked.append((not even, 0 if named else 2 if of_rows else 1, place))
        elif why == CALENDAR:  # only if it never starts again, as years do not
            dated = dates.from_digits(xr.Variable("time", values)) is not None
            if dated or (is_even(values) and (np.diff(values) > 0).all()):
                ranked.append((False, 0 if dated else 1, place))
        elif not why and len(columns) > 1 and (is_even(values) or rises(values)):
            reasons[column] = COUNTER
            ranked.append((not is_even(values), 2, place))
    return columns[min(ranked)[2]] if ranked else None


def _date_from_parts(reasons: Reasons, runs: list[Column]) -> Column | None:
    """Return the dates in columns of years, months, and perhaps days and hours, if none repeats."""
    parts = {words.word(c.name): c.values for c, why in reasons.items() if why == CALENDAR}
    year, month, day, hour = (parts.get(name) for name in ("year", "month", "day", "hour"))
    if year is None or month is None:
        return None
    fields = [year, month, 1 if day is None else day, 0 if hour is None else hour]
    if not all(np.isin(x, np.arange(10_000)).all() for x in fields):
        return None
    if (index := dates.from_fields((*fields[:3], 3600 * fields[3]))) is None:
        return None
    clock = Column("time", index.values)
    return clock if row_codes([clock, *runs]).max() + 1 == year.size else None


def _observables(columns: list[Column], reasons: Reasons, request: Request) -> list[Column]:
    """Return the columns that are data or were asked for, and record the others."""
    wanted = {*request.variables, *request.settings}
    numeric = [column for column in columns if column.values.dtype.kind in "biufm"]
    data = [column for column in numeric if column not in reasons or column.name in wanted]
    data = data or [column for column in numeric if reasons[column] == WALL_CLOCK]
    clocks = {column for column in data if column.name not in wanted and _is_clock(column.values)}
    if len(clocks) < len(data):
        data = [column for column in data if column not in clocks]
        reasons |= dict.fromkeys(clocks, _EVEN)
    kept = set(data)
    for column in columns:
        if column not in kept:
            request.reading.leave_out("variable", column.name, reasons.get(column, "it holds text"))
    return data


def _dataset(clock: Column | None, data: list[Column], dim: Hashable, where: str) -> xr.Dataset:
    variables = {c.name: xr.Variable((dim,), c.values, c.attrs or None) for c in data}
    if len(variables) < len(data):
        name = Counter(column.name for column in data).most_common(1)[0][0]
        raise ValueError(f"{where} has two columns named {name!r}; rename one.")
    if dim in variables:  # a parameter that is merely named like the time
        return _dataset(clock, data, "step" if dim == "time" else f"{dim}_", where)
    return xr.Dataset(variables, {} if clock is None else {dim: (dim, clock.values, clock.attrs)})


def _rows_by_run(
    runs: list[Column], others: list[Column], where: str
) -> dict[Any, tuple[Any, dict[Hashable, Any]]]:
    """Return each run's rows, and the labels that it has throughout, such as its experiment."""
    for column in runs:
        if pd.isna(column.values).any():
            raise ValueError(f"{where}: {column.name!r} has empty fields; give each row its run.")
    if not runs or not (codes := row_codes(runs)).any():
        return {"": (slice(None), {})}
    tags = [c for c in others if c.is_text and row_codes([*runs, c]).max() == codes.max()]
    if len(runs) > 1 or runs[0].is_text:
        tags = runs + tags
    rows = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    by_label = {}
    for its_rows, values in zip(rows, row_labels([*runs, *tags], codes), strict=True):
        label = values[0] if len(runs) == 1 else "/".join(map(str, values[: len(runs)]))
        its_tags = dict(zip((tag.name for tag in tags), values[len(runs) :], strict=True))
        by_label[label] = its_rows, its_tags
    return by_label


def to_runs(
    columns: list[Column], request: Request, where: str, index: Column | None = None
) -> dict[Any, xr.Dataset]:
    """Return each run's observables along the time; under "" if there is only one.

    The `index` of a DataFrame is the time if no column is.
    """
    repeated = weights.repeat_rows(columns, request.variables, request.reading, where)
    columns = repeated or columns
    of_sampler = words.are_of_a_sampler(column.name for column in columns)
    reasons = {column: why for column in columns if (why := column.why_bookkeeping(of_sampler))}
    settings = {*request.settings, *(name for name in request.variables if isinstance(name, Also))}
    runs = _run_columns(columns, reasons, request)
    rest = [column for column in columns if column not in runs]
    clock = (
        None if repeated else _find_clock(rest, reasons, request) or _date_from_parts(reasons, runs)
    )
    if not (repeated or clock) and index and not (runs and index.values.dtype.kind in "iu"):
        clock = index
    rest = [column for column in rest if column is not clock]

    if clock is None or clock.values.dtype.kind not in "MO":
        for column in rest:
            if column.is_text and column.values[0] != column.values[-1]:
                dates.warn_if_unread(column.name, column.values, request.reading, where)

    candidates = [column for column in rest if column not in reasons or column.name in settings]
    keys, clock = long_tables.find_keys(candidates, clock, runs)
    rest = [column for column in rest if column not in keys]
    runs = [key for key in keys if key.name in settings or long_tables.tells_runs(key)] + runs
    keys = [key for key in keys if key not in runs]
    if not (data := _observables(rest, reasons, request)):
        names = [column.name for column in columns[:8]]
        raise ValueError(f"{where} has no column of numbers besides the time; it has {names}.")

    by_label = {}
    for label, (rows, tags) in _rows_by_run(runs, rest, where).items():
        times, series = clock.take(rows) if clock else None, [column.take(rows) for column in data]
        if keys:
            times, series = long_tables.pivot([x.take(rows) for x in keys], times, series, where)
        run = _dataset(times, series, request.time_dim or "time", where)
        tags = {name: tag for name, tag in tags.items() if name not in run.variables}
        by_label[label] = run.assign_coords(tags) if tags else run
    return by_label
