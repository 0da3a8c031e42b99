"""Estimator parameters as JSON values. Reading them runs no code from the file."""

import copy
import datetime
from collections.abc import Iterator, Mapping
from numbers import Real
from typing import Any

import cftime
import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats
from sklearn.base import BaseEstimator

from ..inputs.references import DataReference, SavedReference, describe
from ..numerics.distances.reference import ReferenceTable


def released_class(estimator: BaseEstimator) -> str:
    """Return the name of the estimator's class, or of ours that a user's derives from."""
    ours = f"{__name__.partition('.')[0]}."
    return next(cls.__name__ for cls in type(estimator).__mro__ if cls.__module__.startswith(ours))


def snapshot(value: Any) -> Any:
    """Return a parameter, or a dict of them, out of the reach of later changes.

    Of a distribution only the arguments are copied: some of SciPy's do not survive more, and a fit
    keeps their tables.
    """
    if isinstance(value, Mapping) and not isinstance(value, xr.Dataset | xr.DataTree):
        return {key: snapshot(item) for key, item in value.items()}
    if isinstance(value, stats.distributions.rv_frozen):
        value = copy.copy(value)
        value.args, value.kwds = copy.deepcopy((value.args, value.kwds))
    mutable = BaseEstimator | xr.DataArray | pd.Series | np.ndarray | list
    return copy.deepcopy(value) if isinstance(value, mutable) else value


def _family(name: str) -> Any:
    family = getattr(stats, name, None)
    return family if isinstance(family, stats.rv_continuous | stats.rv_discrete) else None


_PLAIN_LABELS = "integer", "floating", "string"


def _parts(label: Any) -> tuple[str, Any] | None:
    """Return the key in `_FROM_PARTS` for a label that is made of simpler ones, and those."""
    match label:
        case tuple():
            return "tuple", label
        case pd.Interval():
            return "interval", (label.left, label.right, label.closed)
        case pd.Period():
            return "period", (label.ordinal, label.freqstr)
        case np.datetime64() | np.timedelta64():
            return "numpy", (int(label.view("i8")), label.dtype.str)
        case cftime.datetime():
            fields = "year", "month", "day", "hour", "minute", "second", "microsecond"
            numbers = (getattr(label, field) for field in fields)
            return "cftime", (label.calendar, label.has_year_zero, *numbers)
        case datetime.datetime() if label is not pd.NaT:
            zone = getattr(label.tzinfo, "key", None) or getattr(label.tzinfo, "zone", None)
            return "timestamp", (label.isoformat(), zone)
        case datetime.date() if label is not pd.NaT:
            return "date", (label.isoformat(),)
    return None


_FROM_PARTS: dict[str, Any] = {
    "tuple": lambda *items: items,
    "interval": pd.Interval,
    "period": lambda ordinal, freq: pd.Period(ordinal=ordinal, freq=freq),
    "numpy": lambda number, dtype: np.array(number, "i8").view(dtype)[()],
    "cftime": lambda name, zero, *x: cftime.datetime(*x, calendar=name, has_year_zero=zero),  # type: ignore[misc]
    "timestamp": lambda x, zone: pd.Timestamp(x).tz_convert(zone) if zone else pd.Timestamp(x),
    "date": datetime.date.fromisoformat,
}


def encode_label(label: Any) -> Any:
    """Return a label or a name as JSON can hold it; an object of no known type as its text."""
    if parts := _parts(label):
        return {"type": parts[0], "items": list(map(encode_label, parts[1]))}
    label = label.item() if isinstance(label, np.generic) else label
    if isinstance(label, bytes):
        return {"type": "bytes", "hex": label.hex()}
    return label if label is None or isinstance(label, str | int | float) else str(label)


def decode_label(value: Any) -> Any:
    """Invert `encode_label`."""
    if not isinstance(value, dict):
        return value
    if value["type"] == "bytes":
        return bytes.fromhex(value["hex"])
    return _FROM_PARTS[value["type"]](*map(decode_label, value["items"]))


def encode(value: Any) -> Any:
    """Return a parameter as JSON can hold it."""
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, Real):
        return float(value)
    if isinstance(value, tuple | bytes):
        return encode_label(value)
    if isinstance(value, np.random.Generator | np.random.RandomState):
        return None  # the seed that it gave is saved
    if isinstance(value, DataReference):
        return {"type": "data"}
    if isinstance(value, BaseEstimator):
        params = {key: encode(x) for key, x in value.get_params(deep=False).items()}
        return {"type": "covariance", "class": released_class(value), "parameters": params}
    if isinstance(value, Mapping):
        return {"type": "dict", "items": [[encode_label(k), encode(v)] for k, v in value.items()]}
    if isinstance(value, xr.DataArray):
        indexes = {d: x for d, x in value.indexes.items() if isinstance(d, str) and d in value.dims}
        coords = {k: x.tolist() for k, x in indexes.items() if x.inferred_type in _PLAIN_LABELS}
        dims = list(map(encode_label, value.dims))
        return {"type": "labelled", "dims": dims, "coords": coords, "data": value.values.tolist()}
    if hasattr(value, "cdf") or isinstance(value, SavedReference):
        saved: dict[str, Any] = {"type": "distribution", "description": describe(value)}
        family = getattr(value, "dist", None)
        if family is not None and type(_family(family.name)) is type(family):
            kwds = {key: encode(x) for key, x in value.kwds.items()}
            saved |= {"family": family.name, "args": list(map(encode, value.args)), "kwds": kwds}
        return saved
    if not np.ndim(value) and not isinstance(value, np.ndarray):  # the name of a dimension
        return encode_label(value)
    return {"type": "array", "data": np.asarray(value).tolist()}


def decode(value: Any, tables: Iterator[ReferenceTable], classes: Mapping[str, Any]) -> Any:
    """Invert `encode`. Each distribution takes the next of `tables`."""
    if not isinstance(value, dict):
        return value
    match value["type"]:
        case "covariance":
            params = {key: decode(x, tables, classes) for key, x in value["parameters"].items()}
            return classes[value["class"]](**params)
        case "data":
            return DataReference()
        case "dict":
            return {decode_label(key): decode(x, tables, classes) for key, x in value["items"]}
        case kind if kind == "bytes" or kind in _FROM_PARTS:
            return decode_label(value)
        case "labelled":
            dims = list(map(decode_label, value["dims"]))
            return xr.DataArray(value["data"], value["coords"], dims)
        case "distribution":
            table, family = next(tables), _family(value.get("family", ""))
            if family is None:
                return SavedReference(value["description"], table)
            kwds = {key: decode(x, tables, classes) for key, x in value["kwds"].items()}
            return family(*(decode(x, tables, classes) for x in value["args"]), **kwds)
    return np.array(value["data"])
