"""A result as strict JSON, which has no NaN and no infinity."""

import json
from dataclasses import asdict
from typing import Any

import numpy as np
import xarray as xr

from ..results import parameters
from ..results.account.whole import Account
from ..results.labelling import loaded
from ..results.summary import of_account
from ..wording import as_text


def _plain(value: Any) -> Any:
    """Return arrays as lists, with null for the numbers that JSON lacks."""
    if isinstance(value, dict):
        return {as_text(key): _plain(item) for key, item in value.items()}
    if value is None or isinstance(value, list):
        return value and list(map(_plain, value))
    array = np.asarray(value)
    if array.dtype.kind in "OS":
        return np.vectorize(as_text, [object])(array).tolist()
    if array.dtype.kind == "f":
        return np.ma.masked_invalid(array).tolist()
    return (array if array.dtype.kind in "biuU" else array.astype(str)).tolist()


def as_json(estimator: Any, extra: dict[str, xr.DataArray], account: Account | None = None) -> str:
    """Return what a saved file shows, some `extra` results, and a test's `account`."""
    results = {name: loaded(x) for name, x in estimator._results().items()} | extra
    settings = {name: parameters.encode(x) for name, x in estimator._fit.params.items()}
    coords = {dim: np.arange(n) for x in results.values() for dim, n in x.sizes.items()}
    for x in results.values():  # a MultiIndex is shown by its levels
        shown = (k for k in x.xindexes if x.indexes[k].nlevels == 1 or k not in x.dims)
        coords |= {name: x.coords[name] for name in shown}
    report = {
        **({"verdict": account.verdict} if account else {}),
        "estimator": type(estimator).__name__,
        "parameters": json.loads(json.dumps(settings), parse_constant=lambda x: str(float(x))),
        "rejected": "decisions" in results and bool(results["decisions"].any()),
        "summary": of_account(estimator._fit, account) if account else estimator.summary(),
        **({"account": _plain(asdict(account))} if account else {}),
        "dims": {name: list(map(as_text, x.dims)) for name, x in results.items()},
        "coords": _plain(coords),
    }
    return json.dumps(report | _plain(results), allow_nan=False)
