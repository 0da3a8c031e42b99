"""Fitted estimators as self-describing netCDF, with no pickle inside.

A file holds the results under their attribute names, for any netCDF reader, and the
compact records of the fit as variables named ``state_*``, from which `load` rebuilds it.
"""

import json
import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .. import __version__
from ..analysis.findings import blank_findings
from ..analysis.plan import CovariancePlan, Plan
from ..inputs.layout import Layout
from ..inputs.references import from_table
from ..inputs.time_axis import Step
from ..numerics.batches import leaves, rebuild
from ..numerics.distances.reference import ReferenceTable
from ..readers.formats.netcdf import FORMAT_ATTR
from ..readers.source import check_file
from . import migrations, parameters
from .covariance import CovarianceResult
from .fit import Fit
from .hypothesis import HypothesisResult
from .output import replacing

FORMAT_VERSION = 2
# These come from a simulation, and are kept as saved, whatever later releases would give.
_SIMULATED = ("global_pvalue", "outliers", "labels")
_SIMULATED_BY_MAX = ("adjusted_pvalues", "critical_value")


def result_of(fit: Fit) -> CovarianceResult | HypothesisResult:
    """Return what the fit is read as."""
    return CovarianceResult(fit) if fit.findings.laws is None else HypothesisResult(fit)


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


def to_dataset(fit: Fit) -> xr.Dataset:
    """See `Estimator.to_dataset`."""
    layout, plan, result = fit.layout, fit.plan, result_of(fit)
    axes = {"cells": layout.cells, "trajectories": layout.trajectories, "groups": fit.groups}
    results = {name: result.variable(name) for name in result.names}
    coords = [axis for axis in axes.values() if axis is not None]
    coords += [array.coords.to_dataset() for array in results.values()]
    data = xr.Dataset()
    for own in map(_writable, coords):
        data = data.assign_coords({k: own[k].variable for k in own.coords if k not in data.coords})
    for name, array in results.items():
        data[name + "_" * (name in data.coords or name in layout.sizes)] = array.variable

    state = dict(leaves(fit.findings))
    by_cell = state | {"periods": plan.periods, "reference_of": plan.reference_of}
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
        "reading": layout.reading,
        "records": list(state),
        "references": len(plan.references),
        "members": plan.groups and [members.tolist() for members in plan.groups],
        **{role: _describe(axis) for role, axis in axes.items() if axis is not None},
    }
    data.attrs = {
        "title": f"Result of wassertest.{fit.estimator}",
        FORMAT_ATTR: FORMAT_VERSION,
        "wassertest_version": __version__,
        "estimator": fit.estimator,
        "parameters": json.dumps({key: parameters.encode(x) for key, x in fit.params.items()}),
        "seed": str(plan.seed),
        "structure": json.dumps(structure),
    }
    return data


def save(fit: Fit, path: str | os.PathLike[str]) -> None:
    """See `Estimator.save`."""
    with replacing(path) as draft:
        to_dataset(fit).to_netcdf(draft, engine="netcdf4")


def _rebuild(data: xr.Dataset, classes: Mapping[str, Any]) -> Fit:
    structure = json.loads(data.attrs["structure"])
    sizes = {dim: data.sizes[dim] for dim in structure["dimensions"]}
    cells, trajectories = (_restore(data, structure[role]) for role in ("cells", "trajectories"))
    step = structure["step"] and Step(*structure["step"])
    labels = structure["name"], structure["units"], step, tuple(structure.get("reading", ()))
    layout = Layout(sizes, cells, trajectories, *labels)

    def state(name: str) -> Any:
        return layout.spread(data[key]) if (key := f"state_{name}") in data else None

    tables = []
    for k in range(structure["references"]):
        parts: list[Any] = [data[f"state_reference{k}_{n}"].values for n in ReferenceTable._fields]
        tables.append(ReferenceTable(*parts)._replace(median=float(parts[-1])))
    stored, name = json.loads(data.attrs["parameters"]), data.attrs["estimator"]
    params = {key: parameters.decode(x, iter(tables), classes) for key, x in stored.items()}
    classes[name](**params)  # refuses a class or a parameter that there is not
    arrays = {key: layout.spread(data[f"state_{key}"]) for key in structure["records"]}
    if data.attrs[FORMAT_ATTR] == 1:
        arrays = migrations.from_version_1(arrays)
    plan = Plan(
        covariance=CovariancePlan(n_nodes=arrays["grid"].shape[1]),
        calibration=params.get("calibration"),
        seed=int(data.attrs["seed"]),
        groups=structure["members"] and [np.array(members) for members in structure["members"]],
        periods=state("periods"),
        references=[from_table(table) for table in tables],
        reference_of=state("reference_of"),
    )
    if plan.calibration:
        plan = replace(plan, compare="reference" if tables else "pairs")
    findings = rebuild(blank_findings(plan, *arrays["counts"].shape), arrays)
    groups = _restore(data, structure["groups"]) if "groups" in structure else None
    fit = Fit(name, params, layout, plan, findings, groups)
    for key in _SIMULATED + _SIMULATED_BY_MAX * (params.get("correction") == "max"):
        if key in result_of(fit).names:
            fit.saved[key] = layout.spread(data[f"{key}_" if f"{key}_" in data.data_vars else key])
    return fit


def read(path: str | os.PathLike[str], classes: Mapping[str, Any]) -> Fit:
    """Return the fit that `save` wrote. `classes` are the estimators, by name."""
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
            return _rebuild(xr.decode_cf(data.load()), classes)
        except (KeyError, TypeError, ValueError, RuntimeError) as error:
            raise ValueError(f"{path} is damaged or was edited: cannot read {error}.") from error
