"""DataFrames as runs."""

import re
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from . import words
from .bookkeeping import labels_runs
from .columns import Column
from .dates import warn_if_unread
from .reading import Reading, Request
from .tables import to_runs

_NEARLY_A_NUMBER = re.compile(
    r"[^\w]{0,3}\d[\d.,' ]*(e[-+]?\d+)?[^\w]{0,3}( ?[^\W\d][\w/^-]{0,7})?", re.I
)


def as_frame(data: Any) -> pd.DataFrame | None:
    """Return a table of pandas, NumPy, Polars or Arrow as a DataFrame; anything else as None."""
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, np.ndarray):
        return pd.DataFrame(data) if data.dtype.names and data.ndim == 1 else None
    if type(data).__module__.startswith(("polars", "pyarrow")) and hasattr(data, "columns"):
        names = getattr(data, "column_names", data.columns)
        return pd.DataFrame({name: np.asarray(data[name]) for name in names})
    return None


def warn_if_nearly_numeric(columns: list[Column], reading: Reading, where: str) -> None:
    """Name the columns of text that look as if they were meant to be tested."""
    for column in (column for column in columns if column.is_text):
        distinct = [str(x).strip() for x in pd.unique(column.values[:2000])]
        nearly = [text for text in distinct if _NEARLY_A_NUMBER.fullmatch(text)]
        if len(nearly) < max(len(distinct) / 4, 4) or column.why_bookkeeping():
            continue
        if not labels_runs(column.name, column.values):
            odd = (text for text in nearly if not re.fullmatch(r"[-+]?[\d.]+", text))
            text = f"the column {column.name!r} was left out, as it is not written as plain numbers"
            reading.warn(text, f"{where}, at {next(odd, distinct[0])!r}")


def _values(series: pd.Series | pd.Index) -> np.ndarray:
    """Return numbers, dates or objects, whatever type pandas keeps them in."""
    dtype = series.dtype
    if isinstance(dtype, pd.PeriodDtype):
        return pd.PeriodIndex(series).to_timestamp().to_numpy()
    if isinstance(dtype, pd.DatetimeTZDtype):
        return pd.DatetimeIndex(series).tz_convert(None).to_numpy()
    if isinstance(dtype, np.dtype) and dtype.kind != "O":
        return series.to_numpy()
    if pd.api.types.is_numeric_dtype(dtype):
        return series.to_numpy(float, na_value=np.nan)
    values = series.to_numpy(object)
    kind = pd.api.types.infer_dtype(values)
    if kind in ("floating", "integer", "mixed-integer-float", "decimal", "boolean"):
        return pd.Series(values).astype("Float64").to_numpy(float, na_value=np.nan)
    if kind in ("date", "datetime"):
        return pd.to_datetime(values, utc=True).tz_convert(None).to_numpy()
    return values


def names_runs(name: Hashable, trajectory_dim: Hashable | None) -> bool:
    """Return whether the name of an axis of a DataFrame says that it holds the runs."""
    return name is not None and (name == trajectory_dim or words.is_named(name, words.RUN))


def _level_of_runs(columns: pd.Index, trajectory_dim: Hashable | None) -> int | None:
    for level, name in enumerate(columns.names if columns.nlevels > 1 else ()):
        if names_runs(name, trajectory_dim) or words.are_run_names(columns.unique(level).tolist()):
            return level
    return None


def frame_runs(frame: pd.DataFrame, request: Request, where: str) -> dict[Any, xr.Dataset]:
    """Return the runs of a DataFrame, as `to_runs` does."""
    if frame.empty:
        raise ValueError(f"{where} is empty: its shape is {frame.shape}.")
    if (level := _level_of_runs(frame.columns, request.trajectory_dim)) is not None:
        parts = {key: frame.xs(key, axis=1, level=level) for key in frame.columns.unique(level)}
        return {key: frame_runs(part, request, where)[""] for key, part in parts.items()}
    names = [".".join(map(str, key)) if isinstance(key, tuple) else key for key in frame.columns]
    columns = [Column(name, _values(x)) for name, (_, x) in zip(names, frame.items(), strict=True)]
    levels = [frame.index.get_level_values(k) for k in range(frame.index.nlevels)]
    *outer, index = (
        Column("run" if x.name is None and k < len(levels) - 1 else x.name or "time", _values(x))
        for k, x in enumerate(levels)
    )
    of_runs = index.name == request.trajectory_dim or labels_runs(index.name, index.values)
    if levels[-1].name is not None and (index.is_text or of_runs):
        outer, index = [*outer, index], Column("time", np.arange(len(frame)))
    elif outer or index.name == request.time_dim:  # the last level counts the steps of each run
        named = index.why_bookkeeping() or index.name == request.time_dim
        outer = [*outer, Column(index.name if named else "step", index.values)]
    warn_if_nearly_numeric(columns, request.reading, where)
    dated = not index.is_text or isinstance(frame.index, xr.CFTimeIndex)
    if not dated:
        warn_if_unread("the index", index.values, request.reading, where)
    return to_runs(outer + columns, request, where, index if dated else None)
