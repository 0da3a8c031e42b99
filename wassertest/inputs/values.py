"""Units, floats, and the usual codes for a missing value."""

from typing import Any

import numpy as np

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


def as_float(values: np.ndarray) -> np.ndarray:
    """Return native float32 or float64, with NaN for masked entries."""
    single = values.dtype.kind == "f" and values.dtype.itemsize <= 4
    return np.ma.filled(values.astype(np.float32 if single else np.float64, copy=False), np.nan)


def is_default_fill(values: Any) -> Any:
    """Return where netCDF's default fill value, 9.97e36, stands."""
    return (values > 9.96e36) & (values < 9.98e36)


def without_default_fill(values: Any) -> Any:
    """Return a NumPy or dask array as floats, with NaN for netCDF's default fill value."""
    if hasattr(values, "map_blocks"):
        return values.map_blocks(
            without_default_fill, meta=as_float(np.empty((0,) * values.ndim, values.dtype))
        )
    values = as_float(values)
    return np.where(fill, np.nan, values) if (fill := is_default_fill(values)).any() else values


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
