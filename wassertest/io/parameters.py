"""Estimator parameters as JSON values. Reading them runs no code from the file."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr
from scipy import stats

from ..estimators.covariance import Covariance, GaussianCovariance, LongRunCovariance
from ..estimators.references import SavedReference, describe
from ..numerics.reference import ReferenceTable

_COVARIANCES = {cls.__name__: cls for cls in (LongRunCovariance, GaussianCovariance)}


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
    if isinstance(value, Covariance):
        name = next(name for name, cls in _COVARIANCES.items() if isinstance(value, cls))
        params = {key: encode(x) for key, x in value.get_params(deep=False).items()}
        return {"type": "covariance", "class": name, "parameters": params}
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


def decode(value: Any, tables: Iterator[ReferenceTable]) -> Any:
    """Invert `encode`. Each distribution takes the next of `tables`."""
    if not isinstance(value, dict):
        return value
    match value["type"]:
        case "covariance":
            params = {key: decode(x, tables) for key, x in value["parameters"].items()}
            return _COVARIANCES[value["class"]](**params)
        case "dict":
            return {key: decode(x, tables) for key, x in value["items"]}
        case "labelled":
            return xr.DataArray(value["data"], value["coords"], value["dims"])
        case "distribution":
            table, family = next(tables), _family(value.get("family", ""))
            if family is None:
                return SavedReference(value["description"], table)
            return family(*value["args"], **value["kwds"])
    return np.array(value["data"])
