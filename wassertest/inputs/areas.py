"""Where the cells lie, and how much each counts."""

import math
import re
from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from ..wording import argument
from .dimensions import trajectory_candidates
from .units import turn_in, units_of

AREA_NAMES = ("area", "cell_area", "areacella", "areacello", "areacell", "tarea", "grid_area")
_NAMES = {
    "latitude": ("lat", "latitude", "xlat", "nav_lat", "tlat", "clat", "latcell"),
    "longitude": ("lon", "longitude", "xlong", "nav_lon", "tlong", "clon", "loncell"),
}
_UNITS = {"latitude": r"degrees?[_ ]?n(orth)?", "longitude": r"degrees?[_ ]?e(ast)?"}
_GAP = 1.5  # a neighbour that is so many times as far as the other one lies across a gap


def _is_axis(name: Hashable, x: Any, axis: str) -> bool:
    marked = x.attrs.get("standard_name") == axis or str(name).lower() in _NAMES[axis]
    marked = marked or re.fullmatch(_UNITS[axis], units_of(x).lower())
    return bool(marked and x.ndim and x.dtype.kind in "iuf")


def _is_position(name: Hashable, x: Any) -> bool:
    return any(_is_axis(name, x, axis) for axis in _NAMES)


def is_area(name: Hashable, x: Any) -> bool:
    """Return whether a variable says that it holds the areas of cells."""
    return str(name).lower() in AREA_NAMES or x.attrs.get("standard_name") == "cell_area"


def find_coordinate(coords: Any, axis: str) -> Hashable | None:
    """Return the name of the "latitude" or the "longitude" among some coordinates."""
    return next((name for name, x in coords.items() if _is_axis(name, x, axis)), None)


def in_degrees(angles: Any, units: str | None = None) -> Any:
    """Return a latitude or a longitude as floats; MPAS and ICON write radians."""
    radians = turn_in(str(angles.attrs.get("units", units))) == math.tau
    return angles.copy(data=np.degrees(angles.values) if radians else angles.values.astype(float))


def on_the_sphere(lat: xr.Variable, lon: xr.Variable) -> np.ndarray:
    """Return unit vectors, along a last axis, for latitudes and longitudes in degrees."""
    phi, lam = np.radians(lat.values), np.radians(lon.transpose(*lat.dims).values)
    return np.stack([np.cos(phi) * np.cos(lam), np.cos(phi) * np.sin(lam), np.sin(phi)], -1)


def _sides(points: np.ndarray, axis: int) -> np.ndarray:
    """Return each cell's side along an axis: the mean of the steps to its two neighbours."""
    steps = np.diff(np.moveaxis(points, axis, 0), axis=0)
    before, after = np.concatenate([steps[:1], steps]), np.concatenate([steps, steps[-1:]])
    back, forth = (np.linalg.norm(x, axis=-1, keepdims=True) for x in (before, after))
    across_a_gap = [back > _GAP * forth, forth > _GAP * back]
    return np.moveaxis(np.select(across_a_gap, [after, before], (before + after) / 2), 0, axis)


def _widths(degrees: xr.Variable) -> xr.Variable:
    widths, order = np.ones(degrees.size), np.argsort(degrees.values % 360)
    if degrees.size > 1:  # round the circle, from its widest gap
        turn = degrees.values[order] % 360
        order = np.roll(order, -1 - np.diff(turn, append=turn[0] + 360).argmax())
        sides = _sides(np.unwrap(degrees.values[order], period=360)[:, None], 0)[:, 0]
        beside = np.maximum(np.r_[0, sides[:-1]], np.r_[sides[1:], 0])
        widths[order] = np.abs(np.where(sides > _GAP * beside, beside, sides))  # between two gaps
    return xr.Variable(degrees.dims, widths)


def _from_centres(coords: Any) -> xr.Variable | None:
    names = [find_coordinate(coords, axis) for axis in _NAMES]
    if names[0] is None:  # about a rotated pole, the areas are the same
        rotated = {x.attrs.get("standard_name"): name for name, x in coords.items() if x.ndim}
        names = [rotated.get(f"grid_{axis}") for axis in _NAMES]
    lat, lon = (None if x is None else in_degrees(coords[x].to_base_variable()) for x in names)
    if lat is not None and lat.ndim == 1 and (lon is None or lon.dims != lat.dims):
        areas = _widths(lat) * np.cos(np.radians(lat.values)).clip(0)
        return areas if lon is None or lon.ndim > 1 else areas * _widths(lon)
    if lat is None or lon is None or {*lon.dims} != {*lat.dims} or lat.ndim != 2 or 1 in lat.shape:
        return None
    across, along = (_sides(on_the_sphere(lat, lon), axis) for axis in (0, 1))
    return xr.Variable(lat.dims, np.nan_to_num(np.linalg.norm(np.cross(across, along), axis=-1)))


def _bounds(centres: Any, variables: Any) -> xr.Variable | None:
    name = None if centres is None else (centres.encoding | centres.attrs).get("bounds")
    if str(name) not in variables or variables[name].dims[:-1] != centres.dims:
        return None
    return in_degrees(variables[name], centres.attrs.get("units"))


def _from_bounds(variables: Any, coords: Any) -> xr.Variable | None:
    centres = [coords.get(find_coordinate(coords, axis)) for axis in _NAMES]
    lat, lon = (_bounds(x, variables) for x in centres)
    if lat is not None and lat.shape[-1] == 2:
        heights = xr.Variable(lat.dims[:-1], np.ptp(np.sin(np.radians(lat.values)), axis=-1))
        if lon is not None:
            widths = np.ptp(lon.values, axis=-1)  # which may be given across 0, as 355 to 5
            widths = np.where(abs(widths - 270) < 90, 360 - widths, widths)
            return heights * xr.Variable(lon.dims[:-1], widths)
        if centres[1] is None or centres[1].ndim != 1:
            return heights
        return heights * _widths(in_degrees(centres[1].to_base_variable()))
    if lat is None or lon is None or lat.dims != lon.dims:
        return None
    # Fill values pad the corners that a cell does not need. The first corner again adds no area.
    corners = on_the_sphere(lat.where(abs(lat) <= 91), lon.where(abs(lon) <= 720))
    corners = np.where(np.isnan(corners).any(axis=-1, keepdims=True), corners[..., :1, :], corners)
    twice = np.cross(corners, np.roll(corners, 1, axis=-2)).sum(axis=-2)
    return xr.Variable(lat.dims[:-1], np.linalg.norm(twice, axis=-1) / 2)


def _one_copy(data: xr.Dataset, outer: set[Hashable], measures: list[str]) -> xr.Dataset:
    """Keep one of the copies of the grid that `xr.concat` gives to each member, or to each step."""
    kept = {}
    bounds = {str((x.encoding | x.attrs).get("bounds")) for x in data.variables.values()}
    for name, x in data.variables.items():
        if not (dims := outer & set(x.dims)) or len(dims) == x.ndim or not x.size:
            continue
        if name in {*measures, *bounds} or is_area(name, x) or _is_position(name, x):
            first, last = (x.isel(dict.fromkeys(dims, k)) for k in (0, -1))
            if first.equals(last) and not (x.ndim == 2 and name in bounds):
                kept[name] = first
    return data.assign(kept) if kept else data


def with_grid(data: xr.Dataset, time: Hashable, *member: Hashable) -> xr.Dataset:
    """Return `data` with its latitudes, longitudes and areas as coordinates, which steps keep.

    Areas that only the bounds can tell become the coordinate "cell_area", in steradians.
    """
    if len(data.dims) == 1 and time in data.dims:
        return data
    measures = (str((x.encoding | x.attrs).get("cell_measures")) for x in data.variables.values())
    named = re.findall(r"area: *(\S+)", " ".join(measures))
    data = _one_copy(data, {time, *member, *trajectory_candidates(data)}, named)
    fixed = {name: x for name, x in data.variables.items() if x.ndim and time not in x.dims}
    grid = {name: x for name, x in fixed.items() if _is_position(name, x)}
    candidates = [k for k in named if k in fixed] + [k for k, x in fixed.items() if is_area(k, x)]
    first_by_grid = {frozenset(fixed[name].dims): name for name in reversed(candidates)}
    areas = {name: fixed[name].copy() for name in candidates if name in first_by_grid.values()}
    if not areas and (exact := _from_bounds(fixed, grid)) is not None and (exact > 0).any():
        exact = exact.where(exact > 0, exact.where(exact > 0).median())  # or it would not count
        rough = _from_centres(grid)
        if rough is None or abs(exact / exact.mean() - rough / rough.mean()).max() > 0.05:
            areas["cell_area"] = exact
    for x in areas.values():
        x.attrs["standard_name"] = "cell_area"
    return data.set_coords(list(grid)).assign_coords(areas) if grid or areas else data


def cell_areas(cells: xr.Dataset) -> xr.DataArray:
    """Return a coordinate of areas, or else what the latitudes and longitudes make of them."""
    coords = cells.coords.variables
    given = [x for name, x in coords.items() if x.ndim and is_area(name, x)]
    given.sort(key=lambda x: x.attrs.get("standard_name") != "cell_area")
    if (areas := given[0] if given else _from_centres(coords)) is None:
        raise ValueError(
            f"{argument('cell_weights', 'area')} needs a grid of latitudes, or a coordinate such "
            f"as 'area' or 'cell_area'; the cells have {list(coords)}. Pass the areas themselves "
            "as the weights."
        )
    return xr.DataArray(areas)
