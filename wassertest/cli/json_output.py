"""A result as strict JSON, which has no NaN and no infinity."""

import json
from dataclasses import asdict
from typing import Any

import numpy as np
import xarray as xr

from ..results.account.whole import Account
from ..results.fit import Fit
from ..results.labelling import loaded
from ..results.parameters import decode_label
from ..results.storage import to_dataset
from ..results.summary import of_account


def _values(values: Any) -> Any:
    array = np.asarray(values)
    if array.dtype.kind == "f":
        return np.ma.masked_invalid(array).tolist()
    if array.size and isinstance(array.flat[0], bytes):
        return np.char.decode(array.astype("S"), errors="replace").tolist()
    return (array if array.dtype.kind in "biuU" else array.astype(str)).tolist()


def _labels_in_bytes(fit: Fit) -> dict[Any, np.ndarray]:
    """Return the coordinates whose labels are bytes, which a saved file spells as "b'Oslo'"."""
    axes = [
        fit.layout.cells,
        fit.layout.trajectories,
        *([] if fit.groups is None else [fit.groups]),
    ]
    return {
        f"{name}{suffix}": x.values
        for axis in axes
        for name, x in axis.variables.items()
        if x.size and isinstance(x.values.flat[0], bytes)
        for suffix in ("", "_a", "_b")
    }


def _plain(value: Any) -> Any:
    """Return the fields of an account, with null for the numbers that JSON lacks."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(_plain, value))
    return None if value is None else _values(value)


def as_json(estimator: Any, extra: dict[str, xr.DataArray], account: Account | None = None) -> str:
    """Return what a saved file shows, some `extra` results, and a test's `account`."""
    saved = to_dataset(estimator._fit)
    results = {
        str(k): loaded(v) for k, v in saved.data_vars.items() if not str(k).startswith("state_")
    }
    dims = {dim for result in results.values() for dim in result.dims}
    tested = hasattr(estimator, "decisions_")
    structure = json.loads(saved.attrs["structure"])
    names = {new: str(decode_label(name)) for new, name in structure["names"].items()}
    axes = (structure[role] for role in ("cells", "trajectories", "groups") if role in structure)
    levels = [level for axis in axes for of_dim in axis["levels"].values() for level in of_dim]
    labelled = [dim for dim in saved.dims if dim in dims] + levels
    coords = {names.get(x, x): saved[x] for x in labelled}
    in_bytes = _labels_in_bytes(estimator._fit)
    report = {
        **({"verdict": estimator.verdict_} if tested else {}),
        "estimator": type(estimator).__name__,
        "parameters": json.loads(saved.attrs["parameters"], parse_constant=lambda x: str(float(x))),
        "rejected": tested and bool(estimator.decisions_.any()),
        "summary": of_account(estimator._fit, account) if account else estimator.summary(),
        **({"account": _plain(asdict(account))} if account else {}),
        "dims": {
            name: [names.get(d, str(d)) for d in x.dims] for name, x in (results | extra).items()
        },
        "coords": {name: _values(in_bytes.get(name, x)) for name, x in coords.items()},
        **{name: _values(result) for name, result in (results | extra).items()},
    }
    return json.dumps(report, allow_nan=False)
