"""Fitted estimators as self-describing netCDF, with no pickle inside.

A file holds the results under their attribute names, for any netCDF reader, and the
compact records of the fit as variables named ``state_*``, from which `load` rebuilds it.
"""

import contextlib
import json
import os
import shutil
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import wassertest

from ..ensemble.layout import Layout
from ..ensemble.plan import CovariancePlan, Plan, Records
from ..ensemble.time_axis import Step
from ..estimators.base import Estimator, Fit
from ..estimators.covariance import GaussianCovariance, LongRunCovariance
from ..estimators.groups import EnsembleW1Test
from ..estimators.one_sample import OneSampleW1Test
from ..estimators.pairwise import PairwiseW1Test
from ..estimators.references import from_table
from ..numerics.reference import ReferenceTable
from ..numerics.scales import Scales
from . import parameters
from .netcdf import FORMAT_ATTR, check_file

FORMAT_VERSION = 2
CLASSES: dict[str, Any] = {
    cls.__name__: cls
    for cls in (
        PairwiseW1Test,
        OneSampleW1Test,
        EnsembleW1Test,
        LongRunCovariance,
        GaussianCovariance,
    )
}
_SIMULATED = {"global_pvalue": "global_pvalue_", "outliers": "outliers_", "labels": "labels_"}


def _writable(data: xr.Dataset) -> xr.Dataset:
    """Flatten what netCDF cannot hold: MultiIndexes, odd objects and odd attributes."""
    stacked = [dim for dim in data.dims if isinstance(data.indexes.get(dim), pd.MultiIndex)]
    data = data.reset_index(stacked).copy()
    for name, coord in list(data.coords.items()):
        if not isinstance(coord.dtype, np.dtype) or coord.dtype == object:
            values = np.asarray(coord.values, object)
            if not all(hasattr(value, "calendar") for value in values.flat):
                text = np.array([str(value) for value in values.flat]).reshape(values.shape)
                data = data.assign_coords({name: (coord.dims, text, coord.attrs)})
    for variable in data.variables.values():
        variable.attrs = {
            key: value
            if np.asarray(value).dtype.kind in "iufU" and np.ndim(value) < 2
            else str(value)
            for key, value in variable.attrs.items()
            if not str(key).startswith("_")
            and not (key in ("units", "calendar") and variable.dtype.kind in "OMm")
        }
    return data


def _describe(axis: xr.Dataset) -> dict[str, Any]:
    indexes = {dim: axis.indexes.get(dim) for dim in axis.dims}
    levels = {dim: list(i.names) for dim, i in indexes.items() if isinstance(i, pd.MultiIndex)}
    return {"coordinates": [name for name in axis.coords if name not in levels], "levels": levels}


def _restore(data: xr.Dataset, description: dict[str, Any]) -> xr.Dataset:
    axis = xr.Dataset(coords={name: data.variables[name] for name in description["coordinates"]})
    for variable in axis.variables.values():
        variable.encoding = {}
    return axis.set_index(description["levels"])


def to_dataset(estimator: Estimator) -> xr.Dataset:
    """See `Estimator.to_dataset`."""
    fit = estimator._fit
    layout, plan = fit.layout, fit.plan
    axes = {"cells": layout.cells, "trajectories": layout.trajectories, "groups": fit.groups}
    results = estimator._results()
    coords = [axis for axis in axes.values() if axis is not None]
    coords += [result.coords.to_dataset() for result in results.values()]
    data = xr.Dataset()
    for own in map(_writable, coords):
        data = data.assign_coords({k: own[k].variable for k in own.coords if k not in data.coords})
    for name, result in results.items():
        data[name + "_" * (name in data.coords or name in layout.sizes)] = result.variable

    by_cell = fit.records | {"periods": plan.periods, "reference_of": plan.reference_of}
    for name, values in by_cell.items():
        if values is not None:
            dims = [*layout.sizes, *(f"state_{name}_{k}" for k in range(1, values.ndim))]
            data[f"state_{name}"] = (
                dims,
                values.reshape((*layout.sizes.values(), *values.shape[1:])),
            )
    for k, reference in enumerate(plan.references):
        for name, values in reference.table._asdict().items():
            key = f"state_reference{k}_{name}"
            data[key] = [f"{key}_{axis}" for axis in range(np.ndim(values))], values

    structure = {
        "dimensions": list(layout.sizes),
        "name": layout.name,
        "units": layout.units,
        "step": layout.step,
        "records": list(fit.records),
        "references": len(plan.references),
        "members": plan.groups and [members.tolist() for members in plan.groups],
        **{role: _describe(axis) for role, axis in axes.items() if axis is not None},
    }
    name = next(cls.__name__ for cls in type(estimator).__mro__ if cls in CLASSES.values())
    data.attrs = {
        "title": f"Result of wassertest.{name}",
        FORMAT_ATTR: FORMAT_VERSION,
        "wassertest_version": wassertest.__version__,
        "estimator": name,
        "parameters": json.dumps({key: parameters.encode(x) for key, x in fit.params.items()}),
        "seed": str(plan.seed),
        "structure": json.dumps(structure),
    }
    return data


@contextlib.contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a path to write to, which takes the place of `path` only once it is whole."""
    target = Path(path).expanduser().resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {path}: the folder {target.parent} does not exist.")
    if target.exists() and not target.is_file():
        raise IsADirectoryError(f"Cannot write {path}: it is not a regular file. Name a file.")
    draft = target.with_name(f".{uuid.uuid4().hex}{target.suffix}")
    try:
        yield draft
        with draft.open("r+b") as written:
            os.fsync(written.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def save(estimator: Estimator, path: str | os.PathLike[str]) -> None:
    """See `Estimator.save`."""
    with replacing(path) as draft:
        estimator.to_dataset().to_netcdf(draft, engine="netcdf4")


def _from_version_1(records: Records) -> Records:
    """Version 1 had one law for all samples, on one grid, and kept nothing of the forcing."""
    n_cells, m = records["counts"].shape
    if "law" not in records:
        return records | {"drifting": np.zeros(n_cells, bool)}
    fields = Plan("reference", CovariancePlan(), "auto").fields(m, n_cells)
    found = {k: np.full((n_cells, *shape), fill, t) for k, (shape, t, fill) in fields.items()}
    found |= {"single_law": records["law"], "mixing_dof": np.full(n_cells, np.inf)} | records
    alike = Scales.alike(np.ones(records["errors"].shape[:2]), found["mixing_dof"][:, None])
    found |= {"data_grid": records["grid"], "data_weights": records["weights"]}
    return found | {"scales": np.stack(alike, axis=1)}


def _rebuild(data: xr.Dataset) -> Estimator:
    structure = json.loads(data.attrs["structure"])
    sizes = {dim: data.sizes[dim] for dim in structure["dimensions"]}
    cells, trajectories = (_restore(data, structure[role]) for role in ("cells", "trajectories"))
    step = structure["step"] and Step(*structure["step"])
    layout = Layout(sizes, cells, trajectories, structure["name"], structure["units"], step)

    def state(name: str) -> Any:
        return layout.spread(data[key]) if (key := f"state_{name}") in data else None

    tables = []
    for k in range(structure["references"]):
        parts: list[Any] = [data[f"state_reference{k}_{n}"].values for n in ReferenceTable._fields]
        tables.append(ReferenceTable(*parts)._replace(median=float(parts[-1])))
    stored = json.loads(data.attrs["parameters"])
    estimator = CLASSES[data.attrs["estimator"]](
        **{key: parameters.decode(value, iter(tables)) for key, value in stored.items()}
    )
    plan = Plan(
        seed=int(data.attrs["seed"]),
        groups=structure["members"] and [np.array(members) for members in structure["members"]],
        periods=state("periods"),
        references=[from_table(table) for table in tables],
        reference_of=state("reference_of"),
    )
    records = {name: layout.spread(data[f"state_{name}"]) for name in structure["records"]}
    if data.attrs[FORMAT_ATTR] == 1:
        records = _from_version_1(records)
    params = {key: parameters.decode(value, iter(tables)) for key, value in stored.items()}
    groups = _restore(data, structure["groups"]) if "groups" in structure else None
    estimator._fitted = Fit(layout, records, params, plan, groups)
    for name, attribute in _SIMULATED.items():  # kept as saved, whatever later releases would give
        saved = data.data_vars.get(f"{name}_", data.data_vars.get(name))
        if saved is not None:
            axes = [trajectories] * (saved.ndim - len(sizes))
            estimator._fitted.cache[attribute] = layout.label(layout.spread(saved), *axes)
    return estimator


def load(path: str | os.PathLike[str]) -> Any:
    """Return the fitted estimator that `save` wrote to `path`.

    A reference distribution that is not one of SciPy's named families comes back as a
    table that gives the same results.
    """
    file = Path(path).expanduser()
    check_file(file)
    foreign = f"{path} is not a saved wassertest result"
    try:
        data = xr.open_dataset(file, engine="netcdf4", decode_times=False)
    except (OSError, ValueError) as error:
        raise ValueError(f"{foreign}: it is not netCDF, or is truncated or damaged.") from error
    with data:
        version = data.attrs.get(FORMAT_ATTR)
        if not isinstance(version, int | np.integer):
            raise ValueError(f"{foreign}. To read data, use wassertest.open_ensemble.")
        if version > FORMAT_VERSION:
            raise ValueError(
                f"{path} has format version {version}, newer than version {FORMAT_VERSION}, the "
                "latest that this release reads. Upgrade wassertest."
            )
        try:
            return _rebuild(xr.decode_cf(data.load()))
        except (KeyError, TypeError, ValueError, RuntimeError) as error:
            raise ValueError(f"{path} is damaged or was edited: cannot read {error}.") from error
