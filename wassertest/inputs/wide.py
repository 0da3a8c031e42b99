"""Tables in wide form, where each column is a run of one observable."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from .dimensions import time_candidates
from .units import check_same_units

COLUMNS = "columns"  # as the `trajectory_dim`


def is_table(data: Any) -> bool:
    """Return whether `data` is a Dataset of several series along one dimension."""
    is_flat = isinstance(data, xr.Dataset) and len(data.dims) == 1
    return is_flat and len(data.data_vars) > 1 and bool(time_candidates(data))


def could_be_one_quantity(data: xr.Dataset) -> bool:
    """Return whether the columns' ranges have a point in common."""
    columns = [data.variables[name] for name in data.data_vars]
    if not all(column.dtype.kind in "biuf" for column in columns):
        return False
    return max(float(c.min()) for c in columns) <= min(float(c.max()) for c in columns)


def columns_as_runs(data: xr.Dataset, names: list[Hashable]) -> xr.Dataset:
    """Return the columns with these `names` as one variable, "value", of many trajectories."""
    columns = {name: data.variables[name] for name in names}
    stated = {repr(name): column.attrs.get("units", "") for name, column in columns.items()}
    units = check_same_units(stated, "The table, read with a run in each column,")
    values = xr.Variable.concat(columns.values(), "trajectory", combine_attrs="drop_conflicts")
    values.attrs |= {"units": units} if units else {}
    labels = np.array(names if len(set(map(type, names))) == 1 else list(map(str, names)))
    return xr.Dataset({"value": values}, data.coords).assign_coords(trajectory=labels)
