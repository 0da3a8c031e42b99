"""Every accepted object as labelled data: one array or Dataset, or one for each trajectory."""

from collections.abc import Mapping
from typing import Any

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from ..wording import argument, listing
from . import frames, trees, wide
from .bookkeeping import differ_by_run_alone
from .dimensions import TRAJECTORY_NAMES, Labelled
from .reading import reading_of
from .tables import Request
from .variables import decode, measurement_names, observable_names


def _labelled(data: Any, dims: tuple[str, ...]) -> Labelled:
    """Give dimensions, in the order of `dims`, to whatever has none."""
    if isinstance(data, xr.DataArray | xr.Dataset):
        return data
    if isinstance(data, pd.Series):
        return xr.DataArray(data.rename_axis("time"))
    if not isinstance(data, np.ndarray | da.Array | list | tuple):
        remedy = (
            "Open files with wassertest.open_ensemble."
            if isinstance(data, str) or hasattr(data, "__fspath__")
            else "Pass xarray or pandas data, a NumPy array, or a list or dict of trajectories."
        )
        raise TypeError(f"Cannot take trajectories from a {type(data).__name__}. {remedy}")
    array = data if isinstance(data, np.ndarray | da.Array) else np.asarray(data)
    if not 1 <= array.ndim <= len(dims):
        raise ValueError(
            f"An array must have the dimensions {dims[:-1]} or {dims}, but its shape is "
            f"{array.shape}. Wrap it in a DataArray with named dimensions."
        )
    return xr.DataArray(array, dims=dims[: array.ndim] if array.ndim > 1 else ["time"])


def _contents(data: Any, request: Request, where: str) -> dict[Any, xr.Dataset] | None:
    """Return what a tree or a table holds, under "" unless it is several runs."""
    if (groups := trees.groups_of(data)) is not None:
        return trees.choose_groups(groups, None, request.reading, where)
    if isinstance(data, pd.Series) and data.index.nlevels > 1:
        data = data.to_frame(data.name or "value")
    frame = frames.as_frame(data)
    return None if frame is None else frames.frame_runs(frame, request, where)


def _member(item: Any, label: Any, request: Request) -> Labelled:
    found = _contents(item, request, f"trajectory {label!r}")
    if found is None:
        return _labelled(item, ("time", "observable"))
    if len(found) > 1:
        raise ValueError(
            f"Each item of a list or dict is one trajectory, but {label!r} holds {len(found)}: "
            f"{listing(found, 4)}. Pass one table with a column for the run, or split it."
        )
    return found[""]


def _as_wide(
    table: xr.Dataset, frame: Any, request: Request, several: bool, run_names: bool
) -> xr.Dataset:
    """Return a table with a run in each column as such, and any other as it is."""
    dims, reading = list(table.dims), request.reading
    if reading_of(table) or frame is not None:
        names = measurement_names(table, dims)
    else:
        names = observable_names(table, dims, reading)
    sure = request.trajectory_dim == wide.COLUMNS
    if frame is not None:
        axis = frame.columns.name
        sure |= axis is not None and (axis == request.trajectory_dim or axis in TRAJECTORY_NAMES)
        sure |= (several or run_names) and frame.columns.dtype.kind in "iu"
    sure |= (several or run_names or frame is not None) and differ_by_run_alone(names)
    if not sure and not (several and len(names) > 1):
        return table
    if not sure and (frame is None or not wide.could_be_one_quantity(table)):
        raise ValueError(
            f"The table is one run of {listing(map(repr, names), 4)}, and one trajectory cannot "
            "be compared. If each column is a run, say so with "
            f"{argument('trajectory_dim', wide.COLUMNS)}; if a column tells the runs apart, name "
            f"it with {argument('trajectory_dim')}."
        )
    reading.note(f"each column is taken for a run ({listing(names, 3)})", warn=not sure)
    decoded = {name: decode(table.variables[name], name, reading) for name in names}
    return wide.columns_as_runs(xr.Dataset(decoded, table.coords), names)


def labelled_input(
    X: Any, request: Request, several: bool, run_names: bool = False
) -> Labelled | dict[Any, Labelled]:
    """Return `X` with labels. `several` is whether one trajectory would be of no use.

    With `run_names`, columns that are named like runs are runs even so.
    """
    found, frame = _contents(X, request, f"The {type(X).__name__}"), frames.as_frame(X)
    if found is not None:
        if len(found) > 1:
            return dict(found)
        X = found[""]
    elif isinstance(X, Mapping) and not isinstance(X, xr.Dataset):
        return {label: _member(item, label, request) for label, item in X.items()}
    elif isinstance(X, list | tuple) and not (X and np.isscalar(X[0])):
        return {k: _member(item, k, request) for k, item in enumerate(X)}
    if wide.is_table(X):
        table = _as_wide(X, frame, request, several, run_names)
        return table if table is X or frame is None else table["value"]
    return _labelled(X, ("trajectory", "time", "observable"))
