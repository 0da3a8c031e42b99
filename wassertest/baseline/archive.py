"""Nested plain values and arrays in a netCDF file, with a checksum. Reading runs no code from it.

Each array of numbers is a variable. All else is JSON, in the attribute "contents".
"""

import hashlib
import json
import math
from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .. import provenance
from ..engine.blocks import as_array
from ..engine.rows import LazyRows, Rows, in_memory, in_parts, width_of
from ..inputs.layout import Layout
from ..results.labels import label_values
from ..results.parameters import decode_label, encode_label
from ..results.saved_file import SavedFile

Arrays = list[Rows]


def _pack_array(array: Rows, arrays: Arrays) -> dict[str, Any]:
    dtype = np.dtype(object) if array.dtype.kind == "T" else array.dtype.newbyteorder("=")
    packed: dict[str, Any] = {"dtype": dtype.str, "shape": array.shape}
    if dtype.kind not in "biufMm" or not math.prod(array.shape):
        return packed | {"labels": [encode_label(label) for label in array.ravel()]}
    stored = {"?": "i1", "M": "i8", "m": "i8", "e": "f8", "g": "f8"}.get(dtype.char, dtype)
    is_lazy = isinstance(array, LazyRows)
    arrays.append(array if is_lazy else np.ascontiguousarray(array.astype(stored, copy=False)))
    return packed | {"variable": len(arrays) - 1}


def _pack(value: Any, arrays: Arrays) -> Any:
    """Return a value as JSON can hold it: {its kind: its parts}. Its arrays go to `arrays`."""
    match value:
        case np.ndarray() | LazyRows():
            return {"array": _pack_array(value, arrays)}
        case xr.Variable():
            return {"variable": _pack((value.dims, label_values(value), value.attrs), arrays)}
        case xr.DataArray():
            return {"labelled": _pack((value.variable, value.coords.to_dataset()), arrays)}
        case xr.Dataset():
            indexes = {dim: value.indexes.get(dim) for dim in value.dims}
            levels = {k: list(x.names) for k, x in indexes.items() if isinstance(x, pd.MultiIndex)}
            plain = {name: x for name, x in value.variables.items() if name not in levels}
            return {"coordinates": _pack((plain, levels), arrays)}
        case Layout():
            parts = {field.name: getattr(value, field.name) for field in fields(value)}
            del parts["sources"]
            return {"layout": _pack(parts | {"steps": provenance.to_json(value.steps)}, arrays)}
        case dict():
            return {"dict": [[encode_label(k), _pack(x, arrays)] for k, x in value.items()]}
        case list() | set():
            return {"list": [_pack(item, arrays) for item in value]}
        case tuple():
            return {"tuple": [_pack(item, arrays) for item in value]}
    return {"label": encode_label(value)}


def _unpack(packed: dict[str, Any], arrays: Arrays) -> Any:
    ((kind, parts),) = packed.items()
    match kind:
        case "array":
            if "variable" in parts:
                values = in_memory(arrays[parts["variable"]])
            else:
                values = np.fromiter(map(decode_label, parts["labels"]), object)
            return values.astype(parts["dtype"], copy=False).reshape(parts["shape"])
        case "variable":
            return xr.Variable(*_unpack(parts, arrays))
        case "labelled":
            variable, coords = _unpack(parts, arrays)
            return xr.DataArray(variable, coords.coords)
        case "coordinates":
            plain, levels = _unpack(parts, arrays)
            return xr.Dataset(coords=plain).set_index(levels)
        case "layout":
            named = _unpack(parts, arrays)
            return Layout.restored(named | {"steps": json.loads(named["steps"])})
        case "dict":
            return {decode_label(key): _unpack(item, arrays) for key, item in parts}
        case "list" | "tuple":
            items = [_unpack(item, arrays) for item in parts]
            return items if kind == "list" else tuple(items)
    return decode_label(parts)


def _checksum(contents: str, arrays: Arrays) -> str:
    checksum = hashlib.sha256(contents.encode())
    for rows in arrays:
        for part in in_parts(np.arange(len(rows)), width_of(rows)):
            checksum.update(np.ascontiguousarray(rows[part], rows.dtype.newbyteorder("<")).data)
    return checksum.hexdigest()


def to_dataset(contents: dict[str, Any], attrs: dict[str, Any]) -> xr.Dataset:
    """Return the `contents` as a file holds them, with some `attrs` for any reader to see."""
    arrays: Arrays = []
    packed = json.dumps(_pack(contents, arrays))
    variables = {
        f"state_{k}": ([f"state_{k}_{j}" for j in range(rows.ndim)], as_array(rows))
        for k, rows in enumerate(arrays)
    }
    attrs = attrs | {"contents": packed, "sha256": _checksum(packed, arrays)}
    return xr.Dataset(variables, attrs=attrs)


def read(file: SavedFile, bulky: str) -> dict[str, Any]:
    """Return the contents. The array under the key `bulky` stays in a large file."""
    names = [f"state_{k}" for k in range(len(file.data.variables))]
    arrays = [file.rows(name, list(file.data[name].dims), 1, bulky=True) for name in names]
    if _checksum(file.attrs["contents"], arrays) != file.attrs["sha256"]:
        raise ValueError("its checksum does not match")
    return {
        key: arrays[item["array"]["variable"]] if key == bulky else _unpack(item, arrays)
        for key, item in json.loads(file.attrs["contents"])["dict"]
    }
