"""Estimator parameters as JSON values. Reading them runs no code from the file."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr
from scipy import stats
from sklearn.base import BaseEstimator

from ..inputs.references import SavedReference, describe
from ..numerics.distances.reference import ReferenceTable


def released_class(estimator: BaseEstimator) -> str:
    """Return the name of the estimator's class, or of ours that a user's derives from."""
    ours = f"{__name__.partition('.')[0]}."
    return next(cls.__name__ for cls in type(estimator).__mro__ if cls.__module__.startswith(ours))


def _family(name: str) -> Any:
    family = getattr(stats, name, None)
    return family if isinstance(family, stats.rv_continuous | stats.rv_discrete) else None


def encode(value: Any) -> Any:
    """Return a parameter as JSON can hold it."""
    if isinstance(value, np.generic):
        return value.item()
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, np.random.Generator | np.random.RandomState):
        return None  # the seed that it gave is saved
    if isinstance(value, BaseEstimator):
        params = {key: encode(x) for key, x in value.get_params(deep=False).items()}
        return {"type": "covariance", "class": released_class(value), "parameters": params}
    if isinstance(value, Mapping):
        return {"type": "dict", "items": [[encode(k), encode(v)] for k, v in value.items()]}
    if isinstance(value, xr.DataArray):
        coords = {d: i.tolist() for d, i in value.indexes.items() if value[d].dtype.kind in "iufU"}
        return {
            "type": "labelled",
            "dims": value.dims,
            "coords": coords,
            "data": value.values.tolist(),
        }
    if hasattr(value, "cdf") or isinstance(value, SavedReference):
        saved: dict[str, Any] = {"type": "distribution", "description": describe(value)}
        family = getattr(value, "dist", None)
        if family is not None and type(_family(family.name)) is type(family):
            kwds = {key: encode(x) for key, x in value.kwds.items()}
            saved |= {"family": family.name, "args": list(map(encode, value.args)), "kwds": kwds}
        return saved
    return {"type": "array", "data": np.asarray(value).tolist()}


def decode(value: Any, tables: Iterator[ReferenceTable], classes: Mapping[str, Any]) -> Any:
    """Invert `encode`. Each distribution takes the next of `tables`."""
    if not isinstance(value, dict):
        return value
    match value["type"]:
        case "covariance":
            params = {key: decode(x, tables, classes) for key, x in value["parameters"].items()}
            return classes[value["class"]](**params)
        case "dict":
            return {key: decode(x, tables, classes) for key, x in value["items"]}
        case "labelled":
            return xr.DataArray(value["data"], value["coords"], value["dims"])
        case "distribution":
            table, family = next(tables), _family(value.get("family", ""))
            if family is None:
                return SavedReference(value["description"], table)
            return family(*value["args"], **value["kwds"])
    return np.array(value["data"])
