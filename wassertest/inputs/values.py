"""Floats, their rounding in print, and the usual codes for a missing value."""

from collections.abc import Callable
from typing import Any

import numpy as np

_NINES = (99.9, 99.99, 999, 999.9, 999.99, 9999, 9999.9, 99999, 999999, 9.99e8, 9.99e33)
_SENTINELS = np.array(
    [*_NINES, 32767, 32768, 1e10, 1e20, 1e30, *10.0 ** np.arange(33, 39), 2.0**128]
)
_DIGITS = range(13)  # with more, rounding in print is no coarser than that of arithmetic


def float_type(arrays: list[Any]) -> np.dtype:
    """Return native float32 if that holds all of these arrays, and else float64."""
    single = all(array.dtype.kind == "f" and array.dtype.itemsize <= 4 for array in arrays)
    return np.dtype(np.float32 if single else np.float64)


def as_float(values: np.ndarray) -> np.ndarray:
    """Return them in their `float_type`, with NaN for masked entries."""
    return np.ma.filled(values.astype(float_type([values]), copy=False), np.nan)


def by_blocks(function: Callable[[np.ndarray], np.ndarray], values: Any) -> Any:
    """Apply a function of each value to a NumPy array, or lazily to a dask array."""
    if not hasattr(values, "map_blocks"):
        return function(values)
    meta = np.asarray(function(np.empty((0,) * values.ndim, values.dtype)))
    return values.map_blocks(function, meta=meta)


def printed_resolution(sample: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return the unit of the last digit of `values`, if they were printed as `sample` was.

    That is either with a fixed number of decimals, or of significant digits: four at least.
    """
    slack = 2 * np.finfo(as_float(sample[:0]).dtype).eps
    sample = sample[np.isfinite(sample) & (sample != 0)].astype(float)

    def decade(x: np.ndarray) -> np.ndarray:
        return 10 ** np.floor(np.log10(np.abs(x).clip(1e-300)))

    def last_digit(x: np.ndarray, units: list[float]) -> float:
        exact = (u for u in units if np.allclose(np.rint(x / u) * u, x, rtol=slack, atol=0))
        return next(exact, 0.0) if x.size else 0.0

    units = [10.0**-k for k in _DIGITS]
    relative = last_digit(sample / decade(sample), units[3:])
    return np.maximum(last_digit(sample, units), relative * decade(values))


def is_default_fill(values: Any) -> Any:
    """Return where netCDF's default fill value, 9.97e36, stands."""
    return (values > 9.96e36) & (values < 9.98e36)


def without_default_fill(values: Any) -> Any:
    """Return a NumPy or dask array as floats, with NaN for netCDF's default fill value."""
    if hasattr(values, "map_blocks"):
        return by_blocks(without_default_fill, values)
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
