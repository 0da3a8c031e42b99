"""Every accepted object as labelled data: one array or Dataset, or one for each trajectory."""

from collections.abc import Mapping
from numbers import Number
from typing import Any

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from ..wording import argument, listing
from . import frames, trees, wide, words
from .dimensions import Labelled
from .reading import ATTR, Request
from .units import split_quantity
from .variables import decode, measurement_names, observable_names

_FAR_MORE = 4  # times as many runs as steps, at which the axes are in doubt
MOST_CHAINS = 64  # a longer first axis is probably no sampler's chains


def is_plain_array(data: Any) -> bool:
    """Return whether NumPy can take it, and its axes have no names: JAX's arrays, say."""
    named = isinstance(data, xr.DataArray | xr.Dataset | xr.DataTree | pd.Series)
    return hasattr(data, "__array__") and not (named or hasattr(data, "columns"))


def _labelled(data: Any, dims: tuple[str, ...]) -> Labelled:
    """Give dimensions, in the order of `dims`, to whatever has none."""
    if isinstance(data, xr.DataArray | xr.Dataset):
        return data
    if isinstance(data, pd.Series):
        return xr.DataArray(data.rename_axis("time"))
    data, attrs = split_quantity(data)
    if not (is_plain_array(data) or isinstance(data, list | tuple)):
        remedy = (
            "Open files with wassertest.open_ensemble."
            if isinstance(data, str) or hasattr(data, "__fspath__")
            else "Pass xarray or pandas data, a NumPy array, or a list or dict of trajectories."
        )
        raise TypeError(f"Cannot take trajectories from a {type(data).__name__}. {remedy}")
    array = data if isinstance(data, da.Array) else np.asanyarray(data)
    if not 1 <= array.ndim <= len(dims):
        raise ValueError(
            f"An array must have the dimensions {dims[:-1]} or {dims}, but its shape is "
            f"{array.shape}. Wrap it in a DataArray with named dimensions."
        )
    return xr.DataArray(array, dims=dims[: array.ndim] if array.ndim > 1 else ["time"], attrs=attrs)


def _contents(data: Any, request: Request, where: str) -> dict[Any, xr.Dataset] | None:
    """Return what a tree or a table holds, under "" unless it is several runs."""
    if (groups := trees.groups_of(data)) is not None:
        return trees.choose_groups(groups, None, request.reading, where)
    if isinstance(data, pd.Series) and data.index.nlevels > 1:
        data = data.to_frame(data.name or "value")
    frame = frames.as_frame(data)
    return None if frame is None else frames.frame_runs(frame, request, where)


def _member(item: Any, label: Any, request: Request) -> Labelled:
    runs = _contents(item, request, f"trajectory {label!r}")
    if runs is None:
        return _labelled(item, ("time", "observable"))
    if len(runs) > 1:
        raise ValueError(
            f"Each item of a list or dict is one trajectory, but {label!r} holds {len(runs)}: "
            f"{listing(runs, 4)}. Pass one table with a column for the run, or split it."
        )
    return runs[""]


def _refuse_parameters(items: Mapping[Any, Any]) -> None:
    """Refuse a dict of plain arrays that cannot be runs, such as a sampler's draws by parameter."""
    shapes = {k: np.shape(x) for k, x in items.items() if is_plain_array(x) and np.ndim(x)}
    if not items or len(shapes) < len(items):
        return
    first = next(iter(shapes.values()))
    unlike = len({shape[1:] for shape in shapes.values()}) > 1 or len(first) > 2
    few_long = len(first) == 2 and 1 < first[0] <= MOST_CHAINS and _FAR_MORE * first[0] < first[1]
    named = all(isinstance(k, str) for k in items) and not words.differ_by_run_alone(list(items))
    if unlike or (few_long and named):
        raise ValueError(
            "Each item of a dict is one run, as (time,) or (time, observable), but these have the "
            f"shapes {listing((f'{k!r} {shape}' for k, shape in shapes.items()), 4)}. If the keys "
            "are parameters, pass a Dataset with the dimensions chain and draw. If they are runs, "
            "pass DataArrays with named dimensions."
        )


def _as_wide(table: xr.Dataset, frame: Any, request: Request) -> xr.Dataset:
    """Return a table with a run in each column as such, and any other as it is."""
    dims, reading = list(table.dims), request.reading
    several, run_names = request.several or request.one_observable, request.run_names
    if ATTR in table.attrs or frame is not None:
        names = measurement_names(table, dims)
    else:
        names = observable_names(table, dims, reading)
    sure = request.trajectory_dim == wide.COLUMNS
    if frame is not None:
        sure |= frames.names_runs(frame.columns.name, request.trajectory_dim)
        sure |= (several or run_names) and frame.columns.dtype.kind in "iu"
    sure |= (several or run_names or frame is not None) and words.differ_by_run_alone(names)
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


def labelled_input(X: Any, request: Request) -> Labelled | dict[Any, Labelled]:
    """Return `X` with labels."""
    content, frame = _contents(X, request, f"The {type(X).__name__}"), frames.as_frame(X)
    if content is not None:
        if len(content) > 1:
            return dict(content)
        X = content[""]
    elif isinstance(X, Mapping) and not isinstance(X, xr.Dataset):
        _refuse_parameters(X)
        return {label: _member(item, label, request) for label, item in X.items()}
    elif isinstance(X, list | tuple) and not (X and isinstance(X[0], Number | np.bool)):
        return {k: _member(item, k, request) for k, item in enumerate(X)}
    if wide.is_table(X):
        table = _as_wide(X, frame, request)
        return table if table is X or frame is None else table["value"]
    data = _labelled(X, ("trajectory", "time", "observable"))
    runs, steps = data.sizes.get("trajectory", 0), data.sizes.get("time", 0)
    if data is not X and not request.grouped and runs > _FAR_MORE * steps:
        request.reading.warn(
            f"the array's axes are taken for {runs:,} runs of {steps:,} steps. If the steps come "
            "first, pass X.swapaxes(0, 1); a DataArray with named axes leaves no doubt"
        )
    return data
