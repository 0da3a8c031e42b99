"""Fitted estimators as self-describing netCDF, with no pickle inside.

A file holds the results under their attribute names, for any netCDF reader, and the compact records
of the fit as variables named ``state_*``, from which `restoring` rebuilds it.
"""

import json
import zlib
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .. import __version__, provenance
from ..analysis.plan import Plan
from ..engine.rows import Rows
from ..inputs.layout import Layout
from ..numerics.batches import leaves
from ..readers.formats.netcdf import FORMAT_ATTR
from . import labels, parameters
from .fit import Fit
from .labelling import over_cells
from .migrations import NAMES_IN_FILES
from .records import DeferredRows

FORMAT_VERSION = 5
GRID_PREFIX = "variables_"


def _records(fit: Fit) -> dict[str, Rows]:
    """Return the findings by name, but for those that can be found again from the kept values."""
    records = dict(leaves(fit.findings))
    if "values" in records:
        records = {name: x for name, x in records.items() if not isinstance(x, DeferredRows)}
    records |= {name: x for name, x in fit.saved.items() if name in NAMES_IN_FILES}
    return {NAMES_IN_FILES.get(name, name): rows for name, rows in records.items()}


def _state(fit: Fit) -> dict[Hashable, tuple[list[Hashable], Any]]:
    """Return the dimensions and the values of the variables that hold the state."""
    sizes, plan = fit.layout.sizes, fit.plan
    state: dict[Hashable, tuple[list[Hashable], Any]] = {}
    planned = {"periods": plan.periods, "reference_of": plan.reference_of}
    for name, values in (_records(fit) | planned | {"cell_weights": fit.cell_weights}).items():
        if values is not None:
            dims = [*sizes, *(f"state_{name}_{k}" for k in range(1, values.ndim))]
            state[f"state_{name}"] = dims, over_cells(fit.layout, values)
    for k, reference in enumerate(plan.references):
        for name, table in reference.table._asdict().items():
            key = f"state_reference{k}_{name}"
            state[key] = [f"{key}_{axis}" for axis in range(np.ndim(table))], np.array(table)
    return state


def _analysis_settings(plan: Plan) -> dict[str, Any]:
    """Return what is needed to analyse the kept values again."""
    if not (plan.kept_values and plan.covariance):
        return {}
    names = "kernel", "bandwidth", "n_nodes", "shared_forcing"
    return {
        "covariance": {name: getattr(plan.covariance, name) for name in names},
        "auto_burn_in": plan.auto_burn_in,
        "trace_points": plan.trace_points,
    }


def _describe(axis: xr.Dataset, names: dict[Hashable, str]) -> dict[str, Any]:
    """Return which of the file's coordinates make up an axis."""
    indexes = {dim: axis.indexes.get(dim) for dim in axis.dims}
    stacked = {dim: x.names for dim, x in indexes.items() if isinstance(x, pd.MultiIndex)}
    levels = {names.get(dim, dim): [names.get(x, x) for x in of] for dim, of in stacked.items()}
    coordinates = [names.get(name, name) for name in axis.coords if name not in stacked]
    return {"coordinates": coordinates, "levels": levels}


def order_of_observables(layout: Layout) -> int:
    """Return a checksum of their labels, which tells whether a file was sorted or cut."""
    text = "\n".join(map(str, layout.cells.indexes["observable"]))
    return zlib.crc32(text.encode(errors="replace"))


def _describe_shapes(layout: Layout) -> dict[str, Any]:
    """Return where each of the `Layout.shapes` lies, if there are any."""
    if not layout.shapes:
        return {}
    shapes = {k: [first, [*map(str, x)], [*x.values()]] for k, (first, x) in layout.shapes.items()}
    return {"shapes": shapes, "order_of_observables": order_of_observables(layout)}


def to_dataset(fit: Fit, results: dict[str, xr.DataArray]) -> xr.Dataset:
    """See `Estimator.to_dataset`. Its large variables are dask arrays."""
    layout, plan = fit.layout, fit.plan
    if (grids := layout.grids) is not None:  # under names that no result has
        grids = grids.rename({x: f"{GRID_PREFIX}{x}" for x in {*grids.coords, *grids.dims}})
    roles: Any = {"cells": layout.cells, "trajectories": layout.trajectories}
    roles |= {"groups": fit.groups, "grids": grids}
    axes = {role: axis for role, axis in roles.items() if axis is not None}
    coords: dict[Hashable, Any] = {}  # each with its recipe
    for axis in (*axes.values(), *(array.coords.to_dataset() for array in results.values())):
        if not set(axis.coords) <= {*coords, *axis.dims} or not set(axis.indexes) <= set(coords):
            coords = labels.flatten(axis) | coords
    of_axes = [dim for axis in axes.values() for dim in axis.dims]
    names = labels.legal_names([*layout.sizes, *coords, *of_axes])

    def renamed(dims: Any, values: Any, attrs: Any = None) -> xr.Variable:
        return xr.Variable([names.get(dim, dim) for dim in dims], values, attrs)

    variables = {key: renamed(*variable) for key, variable in _state(fit).items()}
    for name, array in reversed(results.items()):
        while name in coords or name in layout.sizes:
            name += "_"
        units = {key: labels.text(x) for key, x in array.attrs.items()}
        variables = {name: renamed(array.dims, array.data, units)} | variables

    structure = {
        "dimensions": [names.get(dim, dim) for dim in layout.sizes],
        **layout.notes(),
        "records": list(_records(fit)),
        **_analysis_settings(plan),
        "references": len(plan.references),
        "members": plan.groups and [members.tolist() for members in plan.groups],
        "names": {new: parameters.encode_label(name) for name, new in names.items()},
        "recipes": {names.get(name, name): recipe for name, (_, recipe) in coords.items()},
        "n_cells": layout.n_cells,
        "least_steps": plan.least_steps,
        "against_last": plan.against_last,
        **_describe_shapes(layout),
        **{role: _describe(axis, names) for role, axis in axes.items()},
    }
    # Weights are kept with the state, where they follow their cells.
    weighted = isinstance(fit.params.get("cell_weights"), xr.DataArray)
    params = fit.params | ({"cell_weights": "state_cell_weights"} if weighted else {})
    attrs = {
        "title": f"Result of wassertest.{fit.estimator}",
        FORMAT_ATTR: FORMAT_VERSION,
        "wassertest_version": __version__,
        "estimator": fit.estimator,
        "parameters": json.dumps({key: parameters.encode(x) for key, x in params.items()}),
        "seed": str(plan.seed),
        "structure": json.dumps(structure),
    }
    if "verdict" in results:
        attrs["verdict"] = results["verdict"].item()
    if layout.steps:
        attrs["preprocessing"] = labels.text(provenance.describe(layout.steps))
    coords = {
        names.get(k, k): renamed(x.dims, x.values.copy(), x.attrs) for k, (x, _) in coords.items()
    }
    return xr.Dataset(variables, coords, attrs)
