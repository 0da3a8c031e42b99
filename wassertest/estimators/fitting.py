"""From an estimator's parameters and its input to findings."""

import warnings
from collections.abc import Hashable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from dask.utils import format_bytes

from ..analysis.findings import PER_CELL_BULK, Findings
from ..analysis.plan import Comparison, Plan
from ..analysis.refusals import CellError
from ..analysis.steps import analyse
from ..checks import check_burn_in, check_choice, is_auto
from ..engine.memory import available_memory
from ..engine.schedule import Analysis, analyse_cells
from ..engine.workspace import Workspace
from ..inputs.decoding import decode
from ..inputs.layout import Layout
from ..inputs.prepare import Ensemble, to_ensemble
from ..inputs.reading import Request
from ..numerics.batches import leaves, take
from ..numerics.diagnostics.faults import LEAST_STEPS
from ..provenance import ReweightRecord, last
from ..results.fit import Fit
from ..results.records import allocate, one_row, with_details
from ..wording import Phrase

# At the peak of `summary` or `save`: for each test of a cell, and over the records in memory.
_BYTES_A_TEST, _COPIES = 260, 3
_BYTES_AT_WORK = 2**28  # of a batch
_BYTES_A_SIMULATED, _MOST_SIMULATED = 2**18, 512  # for each trajectory in the test of all pairs


def read(
    X: Any, params: dict[str, Any], *, least_steps: int = LEAST_STEPS, **needs: Any
) -> tuple[Ensemble, Plan]:
    """Check the arguments that all estimators take, and read `X` accordingly.

    `needs` are further fields of the `Request`.
    """
    automatic = is_auto(params["burn_in"])
    burn_in = 0 if automatic else check_burn_in(params["burn_in"])
    check_choice("nan_policy", params["nan_policy"], ("omit", "raise"))
    check_choice("progress", params["progress"], ("auto", True, False))
    dims = params["trajectory_dim"], params["time_dim"]
    hashable = all(isinstance(dim, Hashable) for dim in dims)
    if not hashable or (dims[0] is not None and dims[0] == dims[1]):
        raise ValueError(
            f"trajectory_dim and time_dim must each name one dimension of their own; got {dims}."
        )
    request = Request(*dims, snapshots=least_steps == 1, **needs)
    is_read = isinstance(X, Ensemble)
    ensemble = X if is_read else to_ensemble(decode(X, request), burn_in, least_steps)
    if request.several and ensemble.lengths.size < 2:
        raise ValueError(
            "At least two trajectories are needed, but there is only one. Pass more, or test one "
            "trajectory against a known distribution with "
            f"{Phrase('OneSampleW1Test', repr('wassertest one-sample'))}."
        )
    lengths = ensemble.lengths if params["nan_policy"] == "raise" else None
    if params["burn_in"] and not is_read and last(ensemble.layout.steps, ReweightRecord):
        text = "The burn-in is dropped after the resampling, to which the transient's weights count"
        warnings.warn(f"{text}. Select the later steps before it instead.", stacklevel=2)
    weights = [x for x in ensemble.layout.steps if isinstance(x, ReweightRecord)]
    return ensemble, Plan(
        auto_burn_in=automatic,
        lengths=lengths,
        few_steps_count=any(x.too_uneven for x in weights),
        unevenness=max((x.unevenness for x in weights), default=1.0),
    )


def read_reference(data: Any, params: dict[str, Any], runs: Layout) -> Ensemble:
    """Return data that `runs` are compared with. They have no burn-in, and may be one run."""
    dims = getattr(data, "dims", getattr(data, "columns", ()))
    roles = "trajectory_dim", "time_dim"
    own = {name: params[name] if params[name] in dims else None for name in roles}
    needs: Any = {"one_observable": runs.n_cells == 1, "cell_dims": list(runs.sizes)}
    try:
        return read(data, params | own | {"burn_in": 0}, **needs)[0]
    except (TypeError, ValueError) as error:
        kind = TypeError if isinstance(error, TypeError) else ValueError
        raise kind(f"In the reference: {error}") from error


def _refuse_too_large(plan: Plan, n_cells: int, m: int) -> None:
    """Refuse a fit if one cell's tests, or the small records of all cells, could not be held."""
    samples = len(plan.groups) if plan.groups else m
    n_tests = samples * (samples - 1) // 2 if plan.compare == "pairs" else samples
    few = (dict(leaves(one_row(replace(plan, groups=None), n_cells, k))) for k in (2, 3))
    two, three = (sum(row[name].nbytes for name in row.keys() - PER_CELL_BULK) for row in few)
    size = _COPIES * n_cells * (two + (three - two) * samples)
    size += n_tests * (_BYTES_A_TEST if plan.calibration else 32)  # the distances, and their matrix
    at_work = _BYTES_AT_WORK + _BYTES_A_SIMULATED * min(samples, _MOST_SIMULATED)
    if size > 2**24 and (size := size + at_work) > (available := available_memory()):
        raise MemoryError(
            f"The result for {m} trajectories in {n_cells} cells needs "
            f"{format_bytes(size)} of memory, and {format_bytes(available)} is free. "
            "Fit fewer cells or trajectories at a time (isel), or pool the trajectories into "
            f"groups with {Phrase('EnsembleW1Test', repr('wassertest ensemble'))}."
        )


def work_through(ensemble: Ensemble, analysis: Analysis, findings: Any, progress: Any) -> None:
    """Write the `analysis` of every cell to `findings`, or say where the data cannot be used."""
    layout = ensemble.layout
    try:
        with Workspace(progress, ensemble.arrays) as workspace:
            analyse_cells(ensemble.arrays, analysis, findings, workspace)
    except CellError as error:
        problem, remedy, cell, trajectory = error.args
        where = f" at {place}" if (place := layout.describe(cell)) else ""
        if trajectory is not None:
            runs = [f"trajectory {x!r}" for x in layout.run_labels.tolist()]
            where = f" in {[*runs, 'the reference'][trajectory]}{where}"
        raise ValueError(f"{problem}{where}. {remedy}") from None


def find(ensemble: Ensemble, plan: Plan, progress: bool | str) -> Findings:
    """Return the findings of every cell."""
    n_cells, m = ensemble.layout.n_cells, ensemble.lengths.size
    _refuse_too_large(plan, n_cells, m)
    findings = allocate(one_row(plan, n_cells, m), n_cells)
    work_through(ensemble, partial(analyse, plan), findings, progress)
    return with_details(plan, findings)


def without_burn_in(ensemble: Ensemble, progress: bool | str) -> Ensemble:
    """Return the runs less the longest automatic burn-in of any cell."""
    steps = int(find(ensemble, Plan(auto_burn_in=True), progress).trajectories.burn_in.max())
    arrays, lengths = [x[..., steps:] for x in ensemble.arrays], (ensemble.lengths - steps).clip(0)
    return Ensemble(arrays, lengths, replace(ensemble.layout, burn_in=steps), ensemble.periods)


def find_new(
    fit: Fit, X: Any, compare: Comparison | None, *, tested: bool, least_steps: int | None = None
) -> tuple[Findings, xr.Dataset]:
    """Return the findings of new trajectories in the order of the fitted cells, and their labels.

    Those that are to be `tested` have their autocorrelation compared with the fit's.
    """
    ensemble, plan = read(
        X,
        fit.params,
        least_steps=least_steps or fit.plan.least_steps,
        one_observable=fit.layout.n_cells == 1,
        grouped=fit.groups is not None,
        settings=list(fit.layout.trajectories.coords),
        cell_dims=list(fit.layout.sizes),
    )
    order = fit.layout.match(ensemble.layout)
    back = np.argsort(order)
    plan = replace(
        plan,
        compare=compare,
        periods=take(fit.plan.periods, back),
        references=fit.plan.references,
        reference_of=take(fit.plan.reference_of, back),
        fitted_dependence=take(fit.findings.fitted_dependence, back) if tested else None,
    )
    findings = find(ensemble, plan, fit.params["progress"])
    in_order = (order == np.arange(order.size)).all()
    return findings if in_order else take(findings, order), ensemble.layout.trajectories
