"""Stored values to numbers, with NaN for whatever the metadata calls missing."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

_DEFAULT_INTEGER_FILLS = {"i2": -32767, "u2": 65535, "i4": -2147483647, "u4": 4294967295}
_FILL_ATTRS = ("_FillValue", "missing_value")
_RANGE_ATTRS = ("valid_range", "valid_min", "valid_max")
_NINES = (99.9, 99.99, 999, 999.9, 999.99, 9999, 9999.9, 99999, 999999, 9.99e8, 9.99e33)
_SENTINELS = np.array(
    [*_NINES, 32767, 32768, 1e10, 1e20, 1e30, *10.0 ** np.arange(33, 39), 2.0**128]
)
_SPELLINGS = {
    "K": "k kelvin kelvins degk deg_k degree_k degrees_k degreek",
    "degC": "degc deg_c °c celsius degree_c degrees_c degreec degree_celsius degrees_celsius",
    "m s-1": "m/s",
    "days": "day d",
}
_UNITS = {word: unit for unit, words in _SPELLINGS.items() for word in words.split()}
SECONDS = {"fs": 1e-15, "ps": 1e-12, "ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0}
SECONDS |= {"seconds": 1.0, "minutes": 60.0, "h": 3600.0, "hours": 3600.0, "days": 86400.0}
SECONDS |= {"milliseconds": 1e-3, "microseconds": 1e-6, "nanoseconds": 1e-9}


def canonical_units(units: object) -> str:
    """Return one spelling for the units that have several; "" for none."""
    text = " ".join(str(units or "").replace("**", "").replace("^", "").split())
    return _UNITS.get(text.lower(), text)


def check_same_units(units: dict[Any, str], what: str) -> str:
    """Return the units that all owners state, or refuse a mixture."""
    stated = {canonical_units(u): (owner, u) for owner, u in reversed(units.items()) if u}
    if len(stated) > 1:
        listing = " and ".join(f"{u!r} in {owner}" for owner, u in stated.values())
        raise ValueError(f"{what} has different units: {listing}. Convert them to one unit first.")
    return next((u for _, u in stated.values()), "")


def is_numeric(array: xr.DataArray) -> bool:
    """Return whether a variable holds measurements, rather than text or dates."""
    return array.dtype.kind in "biufcm"


def as_float(values: np.ndarray) -> np.ndarray:
    """Return native float32 or float64, with NaN for masked entries."""
    single = values.dtype.kind == "f" and values.dtype.itemsize <= 4
    return np.ma.filled(values.astype(np.float32 if single else np.float64, copy=False), np.nan)


def _valid_range(array: xr.DataArray) -> tuple[float, float]:
    """Return the valid range on the scale of the values as they stand."""
    attrs, encoding = array.attrs, array.encoding
    ends = np.ravel(attrs.get("valid_range", (-np.inf, np.inf)))
    low, high = float(attrs.get("valid_min", ends[0])), float(attrs.get("valid_max", ends[-1]))
    stated = next(attrs[key] for key in _RANGE_ATTRS if key in attrs)
    packed = "scale_factor" in encoding or "add_offset" in encoding
    # CF states the range in packed units; one of another type is in unpacked units.
    if packed and np.asarray(stated).dtype.kind in "iu":
        ends = np.array([low - 0.5, high + 0.5]) * encoding.get("scale_factor", 1)
        low, high = np.sort(ends + encoding.get("add_offset", 0))
    return low, high


def decode(array: xr.DataArray, name: Hashable) -> xr.DataArray:
    """Apply fill values, valid ranges and packing, lazily, and drop their attributes."""
    what = "The data" if name is None else f"The variable {name!r}"
    attrs, encoding = array.attrs, array.encoding
    units = str(attrs.get("units", ""))
    if array.dtype.kind == "m":
        units = encoding.get("units", "seconds")
        units = units if units in SECONDS else "seconds"
        array = array / np.timedelta64(1, "s") / SECONDS[units]
    elif array.dtype.kind not in "biuf":
        kind = {"c": "complex values", "M": "dates"}.get(array.dtype.kind, "text or objects")
        remedy = "Test .real, .imag or abs()" if kind[0] == "c" else "Convert with .astype(float)"
        raise TypeError(f"{what} must be real numbers, but holds {kind} ({array.dtype}). {remedy}.")

    bad = []
    if any(key in attrs for key in _RANGE_ATTRS):
        low, high = _valid_range(array)
        bad.append((array < low) | (array > high))
    fills = [float(fill) for key in _FILL_ATTRS for fill in np.ravel(attrs.get(key, ()))]
    bad += [array == (array.dtype.type(f) if array.dtype.kind == "f" else f) for f in fills]
    stored = np.dtype(encoding.get("dtype", float)).str[1:]
    declared = any(
        source.get(key) is not None for key in _FILL_ATTRS for source in (attrs, encoding)
    )
    if stored in _DEFAULT_INTEGER_FILLS and not declared:
        scale = encoding.get("scale_factor", 1)
        fill = _DEFAULT_INTEGER_FILLS[stored] * float(scale) + float(encoding.get("add_offset", 0))
        bad.append(abs(array - fill) < abs(scale) / 2)
    for mask in bad:
        array = array.where(~mask)
    if "scale_factor" in attrs or "add_offset" in attrs:
        array = array * float(attrs.get("scale_factor", 1)) + float(attrs.get("add_offset", 0))
    array = array.copy(deep=False)
    applied = (*_FILL_ATTRS, *_RANGE_ATTRS, "scale_factor", "add_offset", "units")
    array.attrs = {key: value for key, value in attrs.items() if key not in applied}
    array.attrs |= {"units": units} if units else {}
    array.encoding = {}
    return array


def is_default_fill(values: Any) -> Any:
    """Return where netCDF's default fill value, 9.97e36, stands."""
    return (values > 9.96e36) & (values < 9.98e36)


def is_usual_code(values: np.ndarray) -> np.ndarray:
    """Return where `values` are one of the usual codes for a missing value."""
    return (np.abs(np.abs(values)[..., None] - _SENTINELS) < 1e-7 * _SENTINELS).any(axis=-1)


def suspected_fill(quantiles: np.ndarray) -> float | None:
    """Return a usual missing-value code that lies far outside the other order statistics."""
    for extreme in (quantiles.min(), quantiles.max()):
        if is_usual_code(extreme):
            rest = quantiles[quantiles != extreme]
            if rest.size and np.abs(rest - extreme).min() > 5 * np.ptp(rest) > 0:
                return float(extreme)
    return None
