"""Stored values to numbers, with NaN wherever CF or the netCDF library has a value missing."""

import contextlib
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
from netCDF4 import default_fillvals

from .reading import Reading
from .values import as_float, is_default_fill

RANGE_ATTRS = ("valid_range", "valid_min", "valid_max")
PACKING_ATTRS = ("scale_factor", "add_offset", "_Unsigned")
ATTRS = ("_FillValue", "missing_value", *RANGE_ATTRS, *PACKING_ATTRS)
_SAMPLE = 2**20  # values from which the range of a variable in a file is judged


class Packing(NamedTuple):
    """What a variable's attributes say. Codes and limits are in stored units."""

    stored: np.dtype  # unsigned, where `_Unsigned` or the valid range says so
    codes: tuple[Any, ...]
    low: Any
    high: Any
    scale: Any
    offset: Any
    dtype: np.dtype  # of the numbers

    def _missing(self, raw: np.ndarray, slack: float = 0.0) -> np.ndarray:
        """Return where codes stand or the range is left; `slack` is a relative rounding error."""
        missing = is_default_fill(raw) if raw.dtype.kind == "f" else np.zeros(raw.shape, bool)
        for code in self.codes:
            missing |= np.abs(raw - code) <= slack * abs(code) if slack else raw == code
        if self.low > -math.inf:
            missing |= raw < (self.low - slack * abs(self.low) if slack else self.low)
        if self.high < math.inf:
            missing |= raw > (self.high + slack * abs(self.high) if slack else self.high)
        return missing

    def unpack(self, raw: np.ndarray) -> np.ndarray:
        """Return the numbers that `raw`, as it is stored, stands for."""
        if np.ma.isMaskedArray(raw):
            return np.where(np.ma.getmaskarray(raw), np.nan, self.unpack(np.ma.getdata(raw)))
        if raw.dtype.kind in "iu" and raw.dtype.itemsize == self.stored.itemsize:
            raw = raw.astype(self.stored, copy=False)
        values = raw.astype(self.dtype)
        if self.scale != 1 or self.offset != 0:
            with np.errstate(over="ignore"):
                values *= self.dtype.type(self.scale)
                values += self.dtype.type(self.offset)
        values[self._missing(raw)] = np.nan
        return values

    def mask(self, values: np.ndarray) -> np.ndarray:
        """Return `values`, which xarray has unpacked, with NaN for what it left in."""
        values = as_float(values)
        raw = (values.astype(float) - self.offset) / self.scale
        if self.stored.kind == "u" and (wrapped := raw < -0.5).any():  # xarray read them as signed
            raw = raw + wrapped * 256.0**self.stored.itemsize
            values = np.where(wrapped, raw * self.scale + self.offset, values).astype(values.dtype)
        slack = 4 * float(np.finfo(self.stored).eps) if self.stored.kind == "f" else 0.0
        return np.where(self._missing(raw if slack else np.rint(raw), slack), np.nan, values)

    def without_range(self) -> "Packing":
        """Return it with no limits."""
        return self._replace(low=-math.inf, high=math.inf)

    @property
    def has_range(self) -> bool:
        """Whether there is a limit."""
        return self.low > -math.inf or self.high < math.inf

    def limits(self) -> tuple[float, float]:
        """Return the range in the units of the numbers, a little widened for rounding."""
        margin = 0.5 if self.stored.kind in "iu" else 0.0
        ends = np.array([self.low - margin, self.high + margin], float)
        low, high = sorted(ends * float(self.scale) + float(self.offset))
        return (low, high) if margin else (low - 2e-7 * abs(low), high + 2e-7 * abs(high))


def _numbers(attribute: Any) -> np.ndarray:
    array = np.ravel(() if attribute is None else attribute)
    if array.dtype.kind not in "iuf":  # as text, against the conventions
        with contextlib.suppress(ValueError, TypeError):
            text = " ".join(array.astype(str))
            return np.array(text.replace(",", " ").rstrip("f").split(), float)
        return np.empty(0)
    return array


def _in_stored_type(number: Any, written: np.dtype, stored: np.dtype) -> Any:
    """Return an attribute's number as the data would hold it, whatever type it was given."""
    if stored.kind == "f":
        with np.errstate(over="ignore"):
            return stored.type(number)
    if not (math.isfinite(number) and number == int(number)):
        return float(number)
    limits = np.iinfo(written)
    wraps = written != stored and limits.min <= int(number) <= limits.max
    return np.array(int(number), written).view(stored).item() if wraps else int(number)


def _declares_unsigned(ends: Any, written: np.dtype, packed: bool) -> bool:
    """Return whether a valid range is past the signed type's: 0 to 255, or in bytes, 0 to -1."""
    (low, high), most = ends, np.iinfo(written).max
    if packed and not isinstance(high, np.integer):  # then it may be in unpacked units
        return False
    return bool(low >= 0 and (high < 0 or most < high <= 2 * most + 1))


def has_default_fill(encoding: Mapping[Any, Any]) -> bool:
    """Return whether a variable came from netCDF, not zarr, and may hold the default fill value."""
    return "dtype" in encoding and "chunks" not in encoding


def read_packing(written: np.dtype, attrs: Mapping[Any, Any], default_fill: bool) -> Packing:
    """Return the packing of data that are `written` in that type.

    `default_fill` is whether netCDF's default for the type marks values that were never written.
    Bytes have none: all their values may be needed.
    """
    stored = written = np.dtype("u1") if written.kind == "b" else written.newbyteorder("=")
    scale, offset = (_numbers(attrs.get(key))[:1] for key in ("scale_factor", "add_offset"))
    ends: Any = _numbers(attrs.get("valid_range"))
    if ends.size != 2:
        least, most = (_numbers(attrs.get(key)) for key in ("valid_min", "valid_max"))
        ends = [*least, -math.inf][0], [*most, math.inf][0]
    if written.kind in "iu" and (said := str(attrs.get("_Unsigned")).lower()) in ("true", "false"):
        stored = np.dtype(f"{'u' if said == 'true' else 'i'}{written.itemsize}")
    elif written.kind == "i" and _declares_unsigned(ends, written, scale.size + offset.size > 0):
        stored = np.dtype(f"u{written.itemsize}")

    fills, others = (_numbers(attrs.get(key)) for key in ("_FillValue", "missing_value"))
    given = [*fills, *others]
    # A code written in single precision may stand for the double with the same digits.
    given += [float(str(code)) for code in given if isinstance(code, np.float32)]
    codes = {_in_stored_type(code, written, stored) for code in given if not np.isnan(code)}
    if default_fill and not fills.size and written.kind in "iu" and written.itemsize > 1:
        codes.add(_in_stored_type(default_fillvals[written.str[1:]], written, stored))

    low, high = (_in_stored_type(end, written, stored) for end in ends)

    types = [x.dtype for x in (scale, offset) if x.size]
    narrow = written.itemsize <= 4 if written.kind == "f" else types and written.itemsize <= 2
    dtype = np.dtype("f4" if narrow and all(x == np.float32 for x in types) else "f8")
    return Packing(stored, tuple(codes), low, high, [*scale, 1][0], [*offset, 0][0], dtype)


def sample_of(variable: Any) -> np.ndarray:
    """Return the start of an array, which may still be on disk."""
    room, index = _SAMPLE, []
    for size in reversed(variable.shape):
        index.append(slice(room))
        room = max(room // max(size, 1), 1)
    return np.asarray(variable[tuple(reversed(index))])


def _extents(values: Any, low: float, high: float) -> list[tuple[int, float, float]]:
    """Return the number, the least and the greatest of the values below, within and above."""
    parts = values < low, (values >= low) & (values <= high), values > high
    ends = [(np.where(x, values, np.inf).min(), np.where(x, values, -np.inf).max()) for x in parts]
    return da.compute(*((x.sum(), *its) for x, its in zip(parts, ends, strict=True)))


def settle_range(
    packing: Packing,
    attrs: Mapping[Any, Any],
    values: Any,
    in_force: bool,
    reading: Reading,
    name: str,
) -> Packing:
    """Return `packing` with the range that holds for `values`, which are unpacked but not cut.

    A range that is not known to be `in_force` may have outlived arithmetic. It is kept only if what
    lies outside looks like codes: far off, or all one value.
    """
    if not values.size:
        return packing
    keys = [key for key in RANGE_ATTRS if key in attrs]
    below, inside, above = _extents(values, *packing.limits())
    if (packing.scale != 1 or packing.offset != 0) and _numbers(attrs[keys[0]]).dtype.kind == "f":
        # Some centres state it in unpacked units, against CF. That shows when nothing is left.
        ends = np.array([packing.low, packing.high], float) - float(packing.offset)
        low, high = sorted(ends / float(packing.scale))
        other = packing._replace(low=low, high=high)
        unpacked = _extents(values, *other.limits())
        whole = all(math.isinf(x) or float(x).is_integer() for x in (packing.low, packing.high))
        if unpacked[1][0] > inside[0] * (100 if whole or packing.stored.kind == "f" else 1):
            packing, (below, inside, above) = other, unpacked
    width = (inside[2] - inside[1]) / 2
    sides = (below, inside[1] - below[2]), (above, above[1] - inside[2])
    near = [side for side, gap in sides if side[0] and not (inside[0] and gap > width)]
    codes = bool(inside[0]) and all(n > 1 and least == most for n, least, most in near)
    if not near or (in_force and codes):
        if below[0] + above[0]:
            reading.note(f"values of {name} outside its {keys[0]} count as missing")
        return packing
    stated = ", ".join(f"{key}={np.asarray(attrs[key]).tolist()}" for key in keys)
    if in_force or codes:
        share = sum(side[0] for side in near) / (below[0] + inside[0] + above[0])
        reading.warn(
            f"{stated} makes {share:.1%} of {name} missing, though they lie next to the rest. If "
            "that attribute has outlived arithmetic, delete it"
        )
        return packing
    reading.warn(
        f"{stated} was not applied to {name}, whose values run on past it, as after arithmetic. "
        "Delete the attribute, or mask the values with .where"
    )
    return packing.without_range()
