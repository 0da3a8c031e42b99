"""The method, for a block of cells: the same steps whether they are one tile or many."""

from collections.abc import Iterator

import numpy as np

from ..engine.cells import Cells, Corner
from ..inputs.values import as_float
from ..numerics.batches import by_group, each, put, take
from ..numerics.covariance.blocks import block_edges
from ..numerics.diagnostics.faults import LEAST_STEPS
from ..numerics.distances import sketch
from ..numerics.inference.new_runs import forcing_edges
from . import (
    angles,
    aspects,
    counting,
    covariance,
    influences,
    methods,
    null_distributions,
    prediction,
    quantiles,
    refusals,
    samples,
    sorting,
    status,
    strays,
    uneven_times,
)
from .batch import Batch, extents, partition
from .findings import Findings, Trajectories, blank_findings
from .plan import Plan
from .sorting import MeasuredCells
from .summary_statistics import summarise_samples


def _as_floats(tile: np.ndarray, _: Corner) -> np.ndarray:
    return as_float(tile)


@np.errstate(over="ignore")  # what a run that blew up does to single precision decides nothing
def analyse(plan: Plan, cells: Cells, numbers: np.ndarray) -> Findings:
    """Return the findings for `cells`, which have these `numbers` in the whole ensemble.

    No cell's findings depend on which others are in the block.
    """
    findings = blank_findings(plan, numbers.size, cells.shape[1])
    if findings.values is not None:
        findings.values[:] = np.block(cells.map(_as_floats))
    analyse_batch = prediction.judge_new_runs if plan.fitted_dependence else calibrate
    periods = np.zeros(numbers.size) if plan.periods is None else plan.periods[numbers]
    for (period,), index in partition(periods[:, None]):
        measured, distances = measure(plan, cells.take(index), numbers[index], float(period))
        put(findings, index, distances)
        for part, batch in _batches(measured):
            put(findings, index[part], analyse_batch(batch))
        if turned := angles.turn_together(measured):
            places, measured = turned
            for part, batch in _batches(measured):
                put(findings, index[places[part]], angles.null_distributions_only(calibrate(batch)))
    return findings


def measure(
    plan: Plan, cells: Cells, numbers: np.ndarray, period: float
) -> tuple[MeasuredCells, Findings]:
    """Drop the burn-in, sort, refuse bad values, and find the distances."""
    view = sorting.choose_view(plan, cells, period)
    sorted_values, ordered = sorting.sort(plan, cells, view)
    refusals.check_values(plan, numbers, view, ordered)
    view = view._replace(mask_fill=bool(ordered.had_fill.any()))
    counts, extremes = ordered.counts.sum(axis=2), ordered.extremes()
    trajectories = Trajectories(counts, extremes[..., 0] == extremes[..., 1], view.burn_in)

    findings, exact = Findings(trajectories), (np.empty((numbers.size, 0)),) * 2
    if sorted_values and counts.any():
        sizes = by_group(counts, plan.groups)
        exact = sorting.measure_sorted(plan, sorted_values, sizes, numbers, view)
        findings = findings._replace(distance=exact[0])
    if plan.keeps_sketches:
        findings = findings._replace(sketches=sketch.standard(ordered.sketches(), counts))
    return MeasuredCells(plan, cells, numbers, view, ordered, trajectories, *exact), findings


def calibrate(batch: Batch) -> Findings:
    """Return the covariance, the status and the p-values, by the steps of the method page."""
    method = methods.choose(batch)
    refusals.check_bandwidth(batch.settings.bandwidth, batch.span, batch.numbers)
    counted = counting.count(batch, method.align)  # step 1, the grid, drifts and alignment
    dependence = covariance.find_dependence(batch, counted, method.long_run)  # steps 2 to 4
    classes = method.classes(batch, counted, dependence)
    estimate = method.covariance(batch, counted, dependence, classes)  # step 5
    found = covariance.Estimation(batch, counted, dependence, estimate)
    times = uneven_times.find_uneven_times(found, method.material_gaps)
    record = status.assess(found, method.faults, times.uneven)
    if not batch.plan.calibration:
        return Findings(estimate=record)

    # Steps 6 and 7.
    shortfall = null_distributions.grid_shortfall(batch, counted.aligned, dependence)
    shortfall = shortfall if method.corrected else np.ones_like(shortfall)
    weights = dependence.weights * shortfall[:, None]
    found = found._replace(dependence=dependence._replace(weights=weights))
    null = method.null(found, method.gain(found))
    null_distributions.allow_for_no_variance(found, null)
    scales = method.allow_for_gaps(method.scales(found, null.student_dof), times)
    all_scales = each(batch.sampling.among_all, scales)
    tests = method.pvalues(found, times, null, all_scales)

    bounded = tests if method.corrected else tests.copy()  # the paper's stay as they are
    alone = strays.judge_alone(batch, counted.raw.blocks, dependence.spectrum, bounded)
    record = status.with_prescribed(record, alone.prescribed)
    return method.keep(found, null, scales)._replace(
        strays=alone,
        aspects=aspects.find_aspects(found, scales, method.means),
        quantiles=quantiles.find_quantiles(found, scales, method.means),
        influences=influences.find_influences(batch, counted.raw),
        estimate=record._replace(weights=record.weights * shortfall[:, None]),
        null=null,
        scales=all_scales,
        samples=samples.describe_samples(found, shortfall),
        pvalues=tests,
        summary_statistics=summarise_samples(batch, counted.raw),
    )


def _batches(measured: MeasuredCells) -> Iterator[tuple[np.ndarray, Batch]]:
    """Yield the cells that have enough data for a test, with their positions.

    Those of a batch have the same usable trajectories, and the same blocks of time.
    """
    plan, ordered = measured.plan, measured.order_statistics
    if not (plan.covariance or plan.fitted_dependence):  # only the distances are wanted
        return
    usable = ordered.counts.sum(axis=2) >= plan.least_steps
    forced = np.zeros((len(measured.numbers), 1), bool)
    if fitted := take(plan.fitted_dependence, measured.numbers):
        usable &= (ordered.dispersions() > 0) & (fitted.long_run_variance > 0)[:, None]
        forced = np.count_nonzero(fitted.forcing, axis=1, keepdims=True) > 0
    extent = extents(ordered, usable)
    if brief := plan.least_steps < LEAST_STEPS:  # a block for each step
        n_steps = measured.cells.shape[2]
        extent[:] = 0, n_steps, n_steps
    if fitted:  # a fitted forcing has its own blocks
        extent = np.where(forced, fitted.extent, extent).astype(int)

    least_samples = 2 if plan.compare == "pairs" else 1
    for _, index in partition(np.column_stack([forced, extent, usable])):
        first = index[0]
        lacks_reference = plan.against_last and not usable[first, -1]
        if lacks_reference or not usable[first].any():
            continue
        edges = forcing_edges(*extent[first]) if forced[first, 0] else block_edges(*extent[first])
        batch = Batch.of(measured.take(index), usable[first], edges)
        if len(batch.sampling.members) >= least_samples and (batch.sampling.groups or not brief):
            yield index, batch
