"""The method, for a block of cells: the same steps whether they are one tile or many."""

import numpy as np

from ..engine.cells import Cells
from ..numerics.batches import by_group, each, put, take
from ..numerics.covariance.alignment import unforced_share
from ..numerics.covariance.blocks import block_edges
from ..numerics.diagnostics.faults import LEAST_STEPS
from ..numerics.distances import sketch
from ..numerics.laws.newcomers import forcing_edges
from . import counting, covariance, laws, refusals, samples, sorting, status
from .batch import Batch, Sampling, extents, partition
from .findings import Findings, Trajectories, blank_findings
from .plan import Plan


def analyse(plan: Plan, cells: Cells, numbers: np.ndarray) -> Findings:
    """Return the findings for `cells`, which have these `numbers` in the whole ensemble.

    No cell's findings depend on which others are in the block.
    """
    findings = blank_findings(plan, *cells.shape[:2])
    periods = np.zeros(numbers.size) if plan.periods is None else plan.periods[numbers]
    for (period,), index in partition(periods[:, None]):
        some, own = cells.take(index), numbers[index]
        view = sorting.choose_view(plan, some, float(period))
        ordered, summaries = sorting.sort(plan, some, view)
        refusals.check_values(plan, own, view, summaries)
        view = view._replace(mask_fill=bool(summaries.had_fill.any()))
        counts, extremes = summaries.counts.sum(axis=2), summaries.extremes()
        found = Findings(Trajectories(counts, extremes[..., 0] == extremes[..., 1], view.burn_in))
        if ordered and counts.any():
            measure = sorting.distance_measure(plan, own, view)
            found = found._replace(distance=ordered.measure(measure, by_group(counts, plan.groups)))
        if plan.compare == "sketches":
            found = found._replace(sketches=_sketches(summaries))
        del ordered
        put(findings, index, found)

        if plan.covariance or plan.baseline:
            for key, part in partition(_batch_keys(plan, own, summaries)):
                forced, (start, stop, n_blocks), usable = key[0], key[1:4], key[4:] > 0
                if n_blocks and usable.any():
                    edges = (forcing_edges if forced else block_edges)(start, stop, n_blocks)
                    batch = Batch.of(some, own, view, summaries, part, usable, edges)
                    put(findings, index[part], calibrate(plan, batch))
    return findings


def calibrate(plan: Plan, batch: Batch) -> Findings:
    """Return the covariance, the status and the null laws, in the order of the manual's page."""
    if plan.baseline:
        return Findings(scales=samples.judge_newcomers(batch, take(plan.baseline, batch.numbers)))
    settings, sampling = plan.covariance, Sampling.of(plan.groups, batch.usable)
    assert settings is not None
    if plan.compare == "pairs" and len(sampling.members) < 2:
        return Findings()

    raw = counting.count(settings, batch, sampling)
    aligned = counting.find_alignment(settings, batch, sampling, raw)
    counts = counting.count_aligned(batch, raw, aligned)
    found = covariance.find_dependence(plan, batch, sampling, counts, aligned)
    estimate = covariance.estimate_covariance(plan, batch, sampling, counts, found, aligned.forced)
    unforced = np.ones(batch.numbers.size)
    if settings.kernel == "cosine" and (cells := found.shared).any():
        unforced[cells] = unforced_share(raw.blocks.snapshots[cells], sampling.cohorts)
    steps = batch, sampling, counts, found, estimate
    record = status.assess(settings, *steps, aligned.drifting, unforced)
    if not plan.calibration:
        return Findings(estimate=record)

    shortfall = laws.grid_shortfall(plan, batch, counts, found)
    found = found._replace(weights=found.weights * shortfall[:, None])
    null = laws.find_laws(plan, batch, sampling, counts, found, estimate, unforced)
    scales = laws.find_scales(
        plan, batch, sampling, counts, aligned, found, estimate, null.mixing_dof
    )
    exact = baseline = None
    if covariance.by_members(plan, sampling):
        exact = samples.exact_pvalues(plan, sampling, raw, scales, batch.view.period)
    if settings.kernel == "cosine" and plan.calibration != "asymptotic":
        baseline = samples.describe_baseline(batch, raw, counts, aligned, found, estimate, scales)
    return Findings(
        estimate=record._replace(weights=record.weights * shortfall[:, None]),
        laws=null,
        scales=each(sampling.among_all, scales),
        exact_pvalues=exact,
        samples=samples.describe_samples(
            plan, batch, sampling, raw, counts, aligned, found, estimate, shortfall
        ),
        baseline=baseline,
    )


def _sketches(summaries: sorting.Summaries) -> np.ndarray:
    """Return each trajectory's sketch, over all its stretches."""
    n_cells, m, n_stretches = summaries.counts.shape
    if n_stretches == 1:
        return summaries.means[:, :, 0]
    means, counts = summaries.means.reshape(-1, n_stretches, sketch.BINS), summaries.counts
    return sketch.pool(means, counts.reshape(-1, n_stretches)).reshape(n_cells, m, -1)


def _batch_keys(plan: Plan, numbers: np.ndarray, summaries: sorting.Summaries) -> np.ndarray:
    """Return, by cell: whether a fitted forcing sets the blocks; their extent; who is usable."""
    usable = summaries.counts.sum(axis=2) >= LEAST_STEPS
    if plan.baseline is None:
        return np.column_stack([0 * numbers, extents(summaries, usable), usable])
    fitted = take(plan.baseline, numbers)
    usable &= (summaries.dispersions() > 0) & (fitted.long_run_variance > 0)[:, None]
    forced = fitted.forcing.any(axis=1, keepdims=True)
    extent = np.where(forced, fitted.extent, extents(summaries, usable)).astype(int)
    return np.column_stack([forced, extent, usable])
