"""Where the cells lie, and how much each counts."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from ..checks import check_choice
from ..wording import argument
from .layout import Layout, align_like

AREA_NAMES = ("area", "cell_area", "areacella", "areacello", "areacell", "tarea", "grid_area")
_AXES = {
    "latitude": (
        ("lat", "latitude", "xlat", "nav_lat", "tlat", "clat", "latcell"),
        "degrees_north",
    ),
    "longitude": (
        ("lon", "longitude", "xlong", "nav_lon", "tlong", "clon", "loncell"),
        "degrees_east",
    ),
}


def find_coordinate(coords: Any, axis: str) -> Hashable | None:
    """Return the name of the "latitude" or the "longitude" among some coordinates."""
    names, units = _AXES[axis]
    for name, x in coords.items():
        marked = (
            x.attrs.get("standard_name") == axis
            or str(x.attrs.get("units")).replace("degree_", "degrees_") == units
        )
        if x.ndim and x.dtype.kind in "iuf" and (marked or str(name).lower() in names):
            return name
    return None


def in_degrees(angles: xr.DataArray) -> xr.DataArray:
    """Return a latitude or a longitude as floats; MPAS and ICON write radians."""
    radians = str(angles.attrs.get("units", "")).startswith("rad")
    return angles.copy(data=np.degrees(angles.values) if radians else angles.values.astype(float))


def _spacing(degrees: np.ndarray) -> np.ndarray:
    return np.abs(np.gradient(np.unwrap(degrees, period=360))) if degrees.size > 1 else np.ones(1)


def _areas(cells: xr.Dataset) -> xr.DataArray:
    """Return a coordinate of areas, or else what the latitudes and longitudes make of them."""
    for name, x in cells.coords.items():
        if x.ndim and (
            str(name).lower() in AREA_NAMES or x.attrs.get("standard_name") == "cell_area"
        ):
            return x.reset_coords(drop=True).fillna(0)
    lat, lon = (
        None
        if (x := find_coordinate(cells.coords, axis)) is None
        else in_degrees(cells[x]).reset_coords(drop=True)
        for axis in _AXES
    )
    if lat is not None and lat.ndim == 1 and (lon is None or lon.dims != lat.dims):
        areas = lat.copy(data=np.cos(np.radians(lat.values)).clip(0) * _spacing(lat.values))
        return areas if lon is None or lon.ndim > 1 else areas * lon.copy(data=_spacing(lon.values))
    if (
        lat is not None
        and lon is not None
        and lat.ndim == 2
        and min(lat.shape) > 1
        and set(lon.dims) == set(lat.dims)
    ):
        phi, lam = np.radians(lat.values), np.radians(lon.transpose(*lat.dims).values)
        points = np.stack([np.cos(phi) * np.cos(lam), np.cos(phi) * np.sin(lam), np.sin(phi)], -1)
        return lat.copy(
            data=np.linalg.norm(np.cross(*np.gradient(points, axis=(0, 1))), axis=-1)
        ).fillna(0)
    raise ValueError(
        f"{argument('cell_weights', 'area')} needs a grid of latitudes, or a coordinate such as "
        f"'area' or 'cell_area'; the cells have {list(cells.coords)}. Pass the areas themselves "
        "as the weights."
    )


def on_cells(array: xr.DataArray, layout: Layout, name: str) -> xr.DataArray:
    """Return an argument that lies along some of the cells' dimensions, in their order."""
    model = layout.label(np.zeros(layout.n_cells)).to_dataset(name="_cells")
    return align_like(array.to_dataset(name="_values"), model, name, "the data")["_values"]


def resolve_cell_weights(setting: Any, layout: Layout) -> np.ndarray | None:
    """Return each cell's weight; None if they are equal."""
    if setting is None:
        return None
    if not isinstance(setting, xr.DataArray):
        if not isinstance(setting, str):
            raise TypeError(
                f"cell_weights must be None, 'area' or a DataArray; got {type(setting).__name__}."
            )
        check_choice("cell_weights", setting, ("area",))
        setting = _areas(layout.cells)
    if not set(setting.dims) <= set(layout.sizes):
        raise ValueError(
            f"cell_weights has the dimensions {setting.dims}, but the cells have "
            f"{tuple(layout.sizes)}. Select along the others."
        )
    weights = layout.spread(on_cells(setting, layout, "cell_weights")).astype(float)
    weights[np.isnan(weights)] = 0.0  # as land has, in an ocean's areas
    if not (np.isfinite(weights).all() and (weights >= 0).all() and weights.any()):
        raise ValueError("cell_weights must be finite and not negative, and not all zero.")
    return weights
