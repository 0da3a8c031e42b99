"""Selections of variables and labels, as typed in a call or on a command line."""

import warnings
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..inputs.dimensions import time_candidates


def _nearest(index: pd.Index, wanted: float, dim: str) -> Any:
    rounding = 1e-6 * np.abs(index).max()
    if not index.min() - rounding <= wanted <= index.max() + rounding:
        raise ValueError(f"{dim} runs from {index.min():g} to {index.max():g}")
    found = index[np.abs(index - wanted).argmin()]
    if abs(found - wanted) > rounding:
        warnings.warn(f"For {dim}={wanted:g}, the nearest point is {found:g}.", stacklevel=5)
    return found


def _select_labels(data: xr.Dataset, dim: str, wanted: Any) -> xr.Dataset:
    index = data.indexes.get(dim, pd.RangeIndex(data.sizes[dim]))
    ranged = isinstance(wanted, slice)
    labels = [wanted.start, wanted.stop] if ranged else np.ravel(wanted).tolist()
    if index.dtype.kind in "iuf":
        labels = [pd.to_numeric(label) if isinstance(label, str) else label for label in labels]
    if ranged:
        if (
            dim.lower().startswith("lon")
            and (labels[0] or 0) < 0 <= index.min()
            and index.max() > 180
        ):
            raise ValueError("the longitudes run from 0 to 360")
        falling = index.size > 1 and index.is_monotonic_decreasing
        flip = falling and (None in labels or labels[0] < labels[1])
        return data.sel({dim: slice(*(labels[::-1] if flip else labels))})
    if index.dtype.kind == "f":
        labels = [_nearest(index, label, dim) for label in labels]
    if np.ndim(wanted) == 0:
        return data.sel({dim: labels[0]})
    places = np.arange(index.size)  # a label such as a year may stand for many places
    return data.isel({dim: np.hstack([places[index.get_loc(label)] for label in labels])})


def select(
    data: xr.Dataset, sel: Mapping[Any, Any], isel: Mapping[Any, Any], where: str
) -> xr.Dataset:
    """Select by label and by position, with errors that name the trajectory."""
    for dim in [*sel, *isel]:
        if dim not in data.dims:
            raise ValueError(f"Cannot select along {dim!r}: {where} has {tuple(data.dims)}.")
    try:
        for dim, wanted in sel.items():
            data = _select_labels(data, dim, wanted)
        data = data.isel(isel)
    except (KeyError, IndexError, TypeError, ValueError) as error:
        reason = "a label is not there" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise ValueError(
            f"The selection {dict(sel) | dict(isel)} fails in {where}: {reason}."
        ) from error
    if empty := [dim for dim in [*sel, *isel] if data.sizes.get(dim) == 0]:
        raise ValueError(f"The selection along {empty[0]!r} leaves nothing in {where}.")
    return data


def keep_variables(sources: dict[str, xr.Dataset], wanted: list[str]) -> dict[str, xr.Dataset]:
    """Keep the `wanted` variables, and drop the files that are there for other ones."""
    present = sorted({str(name) for data in sources.values() for name in data.data_vars})
    if absent := [name for name in wanted if name not in present]:
        raise ValueError(f"There is no variable {absent[0]!r}; the files have {present}.")
    stems = Counter(name.rpartition("/")[2] for name in sources)
    kept = {}
    for name, data in sources.items():
        if own := [variable for variable in wanted if variable in data]:
            times = set(time_candidates(data))
            tags = [k for k, v in data.data_vars.items() if v.ndim <= 1 and not times & set(v.dims)]
            kept[name] = data.set_coords([tag for tag in tags if tag not in own])[own]
            continue
        named_after_another = any(str(variable) in name for variable in data.data_vars)
        if not (named_after_another or stems[name.rpartition("/")[2]] > 1):
            raise ValueError(
                f"{name} has no variable {wanted[0]!r}; it has {list(data.data_vars)}."
            )
    return kept
