"""A saved file back to a fit. One that was edited is refused unless its labels still fit."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from ..analysis.findings import PER_CELL_BULK, Findings
from ..analysis.plan import CovariancePlan, Plan
from ..engine.rows import LazyRows, Rows, compute_rows, in_parts, width_of
from ..inputs.layout import Layout
from ..inputs.references import from_table
from ..numerics.batches import leaves, rebuild
from ..numerics.distances.reference import ReferenceTable
from ..readers.formats.netcdf import FORMAT_ATTR
from . import labels, migrations, parameters
from .fit import Fit
from .hypothesis import HypothesisResult
from .records import one_row, with_details
from .saved_file import SavedFile
from .storage import GRID_PREFIX, order_of_observables

_CHECKED_CELLS = 4  # of a large file


class _File:
    """The variables of a saved file, with the names and types that they had in the fit."""

    def __init__(self, file: SavedFile) -> None:
        self._file, self.data, self.attrs = file, file.data, file.attrs
        self.structure, self.params = migrations.description(file.attrs)
        renamed = self.structure["names"]
        self._names = {new: parameters.decode_label(name) for new, name in renamed.items()}
        self.sizes = {dim: self.data.sizes[dim] for dim in self.structure["dimensions"]}

    def name(self, stored: Hashable) -> Hashable:
        return self._names.get(stored, stored)

    def coordinate(self, stored: str) -> xr.Variable:
        recipes = self.structure["recipes"]
        restored = labels.restore(self.data.variables[stored], recipes and recipes[stored])
        return xr.Variable(list(map(self.name, restored.dims)), restored.data, restored.attrs)

    def axis(self, role: str) -> xr.Dataset:
        description = self.structure[role]
        coords = {self.name(x): self.coordinate(x) for x in description["coordinates"]}
        each = description["levels"].items()
        levels: Any = {self.name(dim): list(map(self.name, names)) for dim, names in each}
        return xr.Dataset(coords=coords).set_index(levels)

    def by_cell(self, name: str, bulky: bool = False) -> Rows:
        """Return a result or a part of the state as (cell, ...); if `bulky`, it may stay unread."""
        taken = {*self.data.variables, *self.data.dims}
        while name not in self.data.data_vars and f"{name}_" in taken:
            name += "_"
        further = sorted(str(x) for x in self.data.variables[name].dims if x not in self.sizes)
        return self._file.rows(name, [*self.sizes, *further], len(self.sizes), bulky)

    def by_test(self, name: str) -> Rows:
        """Return a result as (cell, test), where the file has a matrix of the pairs."""
        shown = self.by_cell(name, bulky=True)
        if shown.ndim == 2:
            return shown
        tests = slice(None), *np.triu_indices(shown.shape[1], 1)
        return compute_rows(lambda cells: shown[cells][tests], len(shown), width_of(shown))

    def state(self, name: str) -> Any:
        return self.by_cell(key) if (key := f"state_{name}") in self.data else None


def _parameters(
    file: _File, tables: list[ReferenceTable], classes: Mapping[str, Any]
) -> dict[str, Any]:
    params = {key: parameters.decode(x, iter(tables), classes) for key, x in file.params.items()}
    complete = classes[file.attrs["estimator"]](**params).get_params(deep=False)
    if absent := set(complete) - set(params):
        raise ValueError(f"it lacks the parameter {min(absent)}")
    return complete


def _read_records(file: _File, two_sample: bool) -> dict[str, Rows]:
    arrays = {}
    for stored in file.structure["records"]:
        key = migrations.NAMES_IN_CODE.get(stored, stored)
        arrays[key] = file.by_cell(f"state_{stored}", bulky=key in PER_CELL_BULK)
    return migrations.migrate(arrays, file.attrs[FORMAT_ATTR], two_sample, file.by_test)


def _read_plan(
    file: _File, arrays: dict[str, Rows], tables: list[ReferenceTable], params: dict[str, Any]
) -> Plan:
    structure, calibration = file.structure, params.get("calibration")
    covariance, traces = structure.get("covariance"), arrays.get("traces", np.empty((0, 0, 0)))
    values = arrays.get("values")
    return Plan(
        compare=("reference" if tables else "pairs") if calibration else None,
        calibration=calibration,
        covariance=CovariancePlan(**covariance or {"n_nodes": arrays["grid"].shape[1]}),
        seed=int(file.attrs["seed"]),
        auto_burn_in=structure.get("auto_burn_in", False),
        least_steps=structure["least_steps"],
        against_last=structure["against_last"],
        quantiles=tuple(params.get("quantiles", ())),
        alpha=params.get("alpha", Plan.alpha),
        trace_points=structure.get("trace_points", traces.shape[2]),
        groups=structure["members"] and [np.array(members) for members in structure["members"]],
        periods=file.state("periods"),
        references=[from_table(table) for table in tables],
        reference_of=file.state("reference_of"),
        kept_values=None if values is None else (values.shape[2], values.dtype),
    )


def _as_findings(arrays: dict[str, Rows], plan: Plan, layout: Layout) -> Findings:
    """Check the `arrays` against the labels. Records that an earlier format lacks are blank."""
    m = layout.run_labels.size + plan.against_last
    rows, complete = one_row(plan, layout.n_cells, m), {}
    for name, row in leaves(rows):
        shape = layout.n_cells, *row.shape[1:]
        record = complete[name] = arrays.get(name, np.broadcast_to(row, shape))
        if record.shape != shape or (record.dtype.kind == "f") > (row.dtype.kind == "f"):
            raise ValueError(f"state_{name} does not fit the labels")
    return with_details(plan, rebuild(rows, complete))


def _with_shapes(file: _File, layout: Layout) -> Layout:
    """Return the `layout` with its variables' shapes, unless its cells were sorted or cut."""
    saved = file.structure.get("shapes")
    if not saved:
        return layout
    if file.structure["order_of_observables"] != order_of_observables(layout):
        # Labels such as "t[0,1]" then match the cells, and cannot tell a square from its transpose.
        if any(len(set(sizes)) < len(sizes) for _, _, sizes in saved.values()):
            raise ValueError("its cells were sorted or cut, and no longer make up their grids")
        return layout
    shapes = {k: (first, dict(zip(*grid, strict=True))) for k, (first, *grid) in saved.items()}
    grids = file.axis("grids")
    names = {name: str(name).removeprefix(GRID_PREFIX) for name in {*grids.coords, *grids.dims}}
    return replace(layout, shapes=shapes, grids=grids.rename(names))


def _rebuild(file: _File, classes: Mapping[str, Any]) -> Fit:
    structure, attrs = file.structure, file.attrs
    sizes = {file.name(dim): size for dim, size in file.sizes.items()}
    axes = {role: file.axis(role) for role in ("cells", "trajectories")}
    layout = Layout.restored(structure | axes | {"sizes": sizes, "shapes": None, "grids": None})
    layout, tables = _with_shapes(file, layout), []
    for k in range(structure["references"]):
        stored = (file.data.variables[f"state_reference{k}_{x}"] for x in ReferenceTable._fields)
        parts: Any = [np.array(x.transpose(*sorted(map(str, x.dims))), order="C") for x in stored]
        tables.append(ReferenceTable(*parts)._replace(median=float(parts[-1])))
    params = _parameters(file, tables, classes)
    arrays = _read_records(file, two_sample=not tables)
    plan = _read_plan(file, arrays, tables, params)
    groups = file.axis("groups") if "groups" in structure else None
    findings = _as_findings(arrays, plan, layout)
    weights = file.state("cell_weights")
    fit = Fit(attrs["estimator"], params, layout, plan, findings, groups, weights)
    if params.get("cell_weights") == "state_cell_weights":
        params["cell_weights"] = layout.label(weights.copy())
    fit.saved = _answers(file, fit) | {k: x for k, x in arrays.items() if k == "studentised_table"}
    return fit


def _answers(file: _File, fit: Fit) -> dict[str, Any]:
    """Return the results that are kept `as_saved`."""
    answers = {}
    if fit.plan.all_pairs:
        answers["global_pvalue"] = file.by_cell("global_pvalue")
    if fit.plan.all_pairs and not fit.plan.groups:
        answers |= {name: file.by_cell(name, bulky=True) for name in ("outliers", "labels")}
    if fit.params.get("correction") == "max":
        answers["adjusted_pvalues"] = file.by_test("adjusted_pvalues")
        answers["critical_value"] = file.by_cell("critical_value")
    if "overall_pvalue" in file.data.data_vars and file.structure["n_cells"] == fit.layout.n_cells:
        answers["overall_pvalue"] = float(file.data["overall_pvalue"])
        answers["verdict"] = file.attrs["verdict"]
    return answers


def _telling_cells(result: HypothesisResult) -> np.ndarray:
    """Return a few cells in which an edit would show: most samples have data, and they differ."""
    trajectories = result.fit.trajectories
    present = trajectories.counts > 0
    telling = present.sum(axis=1) + (present & ~trajectories.constant).sum(axis=1)
    for part in in_parts(np.argsort(-telling, kind="stable"), result.sides[0].size):
        if (differing := part[(result.distances[part] > 0).any(axis=1)]).size:
            return np.sort(differing[:_CHECKED_CELLS])
    return np.arange(1)


def _check_unedited(file: _File, result: HypothesisResult) -> None:
    """The state has its own dimensions, and does not follow when the samples are sorted or cut."""
    fit, dim = result.fit, str(next(iter(result.axis.dims)))
    sides = result.sides[: 1 + result.all_pairs]
    tests: Any = slice(None), *sides
    variables = file.data.variables
    along_samples = [name for name, x in variables.items() if x.dims == (dim,)]
    for name in along_samples if result.all_pairs else ():
        for side in ("_a", "_b"):
            twin = f"{name}{side}"
            if twin not in variables or variables[twin].dims != (dim + side,):
                continue
            first, second = (variables[x].values.astype(str) for x in (name, twin))
            if not np.array_equal(first, second):
                raise ValueError(f"{name} and {twin} differ")
    distances = file.by_cell("distance", bulky=True)
    cells = _telling_cells(result) if isinstance(distances, LazyRows) else np.arange(len(distances))
    same = distances.shape[1:] == (result.axis.sizes[dim],) * len(sides)
    if not same or not np.array_equal(distances[cells][tests], result.distances[cells], True):
        raise ValueError("its distances are not in the order of its state")
    together = fit.params["family"] == "all" and fit.params["correction"] not in (None, "max")
    if together and file.structure["n_cells"] != fit.layout.n_cells:
        saved = file.by_test("adjusted_pvalues")[:]
        if not np.allclose(saved, result.adjusted[:], rtol=1e-3, atol=0, equal_nan=True):
            raise ValueError("it lacks cells that its correction ran over")
    elif not 0 < fit.params["alpha"] < 1:
        raise ValueError("its level is no probability")


def read(saved: SavedFile, classes: Mapping[str, Any]) -> Fit:
    """Return the fit that `save` wrote. `classes` are the estimators, by name."""
    saved.verify()
    file = _File(saved)
    fit = _rebuild(file, classes)
    if fit.findings.null is not None:
        _check_unedited(file, HypothesisResult(fit))
    return fit
