"""Coordinates of any name and type in a netCDF file, and back."""

import contextlib
import copy
import re
import unicodedata
from collections.abc import Hashable, Iterable
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from . import parameters

_LEGAL = re.compile(r"[^\W_][^/\s\x00-\x1f\x7f\ud800-\udfff]*")
_TAKEN = re.compile(r"state_|string\d+$")  # by the saved state, and by the letters of text
_NUMERIC = Real, np.ndarray, list, tuple
_PLAIN_TEXT = re.compile(r"[^\x00\ud800-\udfff]*")
# Attributes that would make xarray write or read other values.
_ACTIVE = ("missing_value", "scale_factor", "add_offset", "dtype", "coordinates", "grid_mapping")
_HDF5_OWN = ("CLASS", "NAME", "DIMENSION_LIST", "REFERENCE_LIST")


def is_legal(name: Hashable) -> bool:
    """Return whether netCDF keeps a name as it is."""
    if not (isinstance(name, str) and _LEGAL.fullmatch(name)):
        return False
    return len(name.encode()) <= 200 and unicodedata.is_normalized("NFC", name)


def legal_names(names: Iterable[Hashable]) -> dict[Hashable, str]:
    """Return new names for those that netCDF forbids, or that the file might need."""
    names = list(dict.fromkeys(names))
    legal: dict[Hashable, str] = {}
    for name in names:
        if not is_legal(name) or _TAKEN.match(str(name)):
            new = "coord_" + re.sub(r"\W", "_", str(name), flags=re.ASCII)[:100]
            while new in names or new in legal.values():
                new += "_"
            legal[name] = new
    return legal


def text(value: Any) -> str:
    """Return a value as text that netCDF can hold."""
    return str(value).encode(errors="backslashreplace").decode().replace("\0", "\\x00")


def _attributes(variable: xr.Variable, as_times: bool) -> dict[str, Any]:
    """Return those that can be written. Values that are written `as_times` get their own units."""
    writable = {}
    for key, value in variable.attrs.items():
        dated = key in ("units", "calendar") and as_times
        if is_legal(key) and key not in (*_ACTIVE, *_HDF5_OWN) and not dated:
            items = np.ravel(np.array(value, object)) if isinstance(value, _NUMERIC) else [""]
            array = np.asarray(value if all(isinstance(x, Real) for x in items) else "")
            kept = array.dtype.kind in "iuf" and array.ndim < 2 and array.dtype.char not in "eg"
            writable[key] = copy.copy(value) if kept and array.size else text(value)
    return writable


def _has_cf_form(values: np.ndarray) -> bool:
    """Return whether xarray can write these times as numbers since a date, and read them."""
    try:
        encoded = xr.conventions.encode_cf_variable(xr.Variable(["label"], values.ravel()))
        decoded = _decoded(encoded, values.dtype.str if values.dtype.kind in "Mm" else "cftime")
        again = decoded.values.astype(values.dtype)
        return np.array_equal(again.astype(str), values.ravel().astype(str))
    except (LookupError, TypeError, ValueError, OverflowError):
        return False


def label_values(variable: xr.Variable) -> np.ndarray:
    """Return the labels in a NumPy array; as objects, where `values` would lose a time zone."""
    if not isinstance(variable.dtype, np.dtype):  # one of pandas' own types
        return np.asarray(variable.to_index() if variable.ndim == 1 else variable.values, object)
    values = np.asarray(variable.values)
    return values.astype(object) if values.dtype.kind == "T" else values  # strings of any length


def _writable(variable: xr.Variable) -> tuple[xr.Variable, dict[str, Any]]:
    """Return a coordinate as netCDF can hold it, and what is needed to restore it."""
    values = label_values(variable)
    kind, recipe = values.dtype.kind, {"dtype": values.dtype.newbyteorder("=").str}
    items = values.ravel().tolist() if kind in "OUS" else []
    calendars = {getattr(item, "calendar", None) for item in items}
    if kind in "biuf":
        values = values.astype(float if values.dtype.char in "eg" else recipe["dtype"])
    elif kind == "O" and len(calendars) == 1 and None not in calendars and _has_cf_form(values):
        recipe["dtype"] = "cftime"
    elif not (kind in "Mm" and _has_cf_form(values)):
        items = items or list(values.flat)
        if not all(isinstance(item, str) and _PLAIN_TEXT.fullmatch(item) for item in items):
            recipe["values"] = [parameters.encode_label(item) for item in items]  # type: ignore[assignment]
        values = np.array(list(map(text, items)), str).reshape(values.shape)
    attrs = _attributes(variable, as_times=values.dtype.kind in "OMm")
    return xr.Variable(variable.dims, values, attrs), recipe


def flatten(axis: xr.Dataset) -> dict[Hashable, tuple[xr.Variable, Any]]:
    """Return the coordinates of `axis` as plain variables, each with its recipe."""
    stacked = [dim for dim in axis.dims if isinstance(axis.indexes.get(dim), pd.MultiIndex)]
    return {name: _writable(x) for name, x in axis.variables.items() if name not in stacked}


def _decoded(variable: xr.Variable, dtype: str) -> xr.Variable:
    unit = np.datetime_data(dtype)[0] if dtype[1] in "Mm" else "ns"
    unit = unit if unit in ("ms", "us", "ns") else "s"
    times = xr.coders.CFDatetimeCoder(dtype == "cftime" or None, unit)  # type: ignore[arg-type]
    spans = xr.coders.CFTimedeltaCoder(unit) if dtype[1] == "m" else False  # type: ignore[arg-type]
    plain = xr.Dataset({"times": variable.to_base_variable()})
    return xr.decode_cf(plain, decode_times=times, decode_timedelta=spans).variables["times"]


def restore(variable: xr.Variable, recipe: dict[str, Any] | None) -> xr.Variable:
    """Invert `flatten` for a variable whose times are not decoded. Version 1 kept no recipe."""
    if recipe is None:
        with contextlib.suppress(ValueError, OverflowError):  # "months since" stay numbers
            variable = xr.decode_cf(xr.Dataset({"x": variable.to_base_variable()})).variables["x"]
    elif recipe["dtype"] == "cftime" or (recipe["dtype"][1] in "Mm" and "values" not in recipe):
        variable = _decoded(variable, recipe["dtype"])
    values = np.asarray(variable.values)
    if recipe and "values" in recipe:
        items = map(parameters.decode_label, recipe["values"])
        restored = np.fromiter(items, object).reshape(values.shape)
        if list(map(text, restored.flat)) != values.ravel().tolist():
            raise ValueError("its labels are not those that were saved")
        values = restored
    if recipe and recipe["dtype"] != "cftime":
        values = values.astype(str if recipe["dtype"][1] == "U" else recipe["dtype"])
    attrs = {key: x for key, x in variable.attrs.items() if key != "_FillValue"}
    return xr.Variable(variable.dims, values, attrs)
