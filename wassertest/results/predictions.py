"""New trajectories, set against a fitted test. `new` are their findings, in the fitted cells."""

import numpy as np

from ..analysis.findings import Findings, NullDistributions
from ..engine.rows import in_parts
from ..numerics.batches import by_group, each, ratio, take
from ..numerics.diagnostics import extremes
from ..numerics.diagnostics.faults import LEAST_STRETCHES
from ..numerics.distances import circle, sketch
from ..numerics.inference import null_tables, scales
from ..numerics.inference.new_runs import OWN_CLASS
from ..numerics.inference.scales import Scales
from .hypothesis import ALL, HypothesisResult

_FEWEST_SAMPLES = LEAST_STRETCHES / 2  # independent ones, that a new run is credited with


def _counts(result: HypothesisResult, new: Findings) -> np.ndarray:
    counts = new.trajectories.counts
    return np.where(counts >= result.fit.plan.least_steps, counts, np.nan)


def _own_or_fitted(separate: Scales, fitted: Scales) -> Scales:
    """Return each new trajectory's `separate` scale if it has one, and else the `fitted` one."""
    is_separate = separate.variance_class == OWN_CLASS
    return Scales(*(np.where(is_separate, a, b) for a, b in zip(separate, fitted, strict=True)))


def _pvalues(
    null: NullDistributions, statistics: np.ndarray, dof: np.ndarray, own_class: np.ndarray
) -> np.ndarray:
    """Return p-values for standardised `statistics`; the last three arguments are (cell, ...).

    An estimate of a trajectory's own scales the whole table, so studentisation then covers it all.
    """
    shape = statistics.shape
    dof = np.broadcast_to(dof, shape).reshape(len(statistics), -1)
    statistics = statistics.reshape(dof.shape)
    if_fitted, if_own = np.empty((2, *dof.shape))
    for cells in in_parts(np.arange(len(dof)), null_tables.SCORES.size):
        tables, tests = null.one_sample_table[cells], (statistics[cells], dof[cells])
        whole = null_tables.as_one_direction(tables)
        if_fitted[cells] = null_tables.student_survival(tables, null.leading[cells], *tests)
        if_own[cells] = null_tables.student_survival(tables, whole, *tests)
    return np.where(own_class, if_own.reshape(shape), if_fitted.reshape(shape))


def _bounds_on_extremes(result: HypothesisResult, new: Findings) -> np.ndarray:
    """Return (cell, new trajectory, pool or 1): those by the tails of what was fitted."""
    fit, counts = result.fit, np.nan_to_num(_counts(result, new))
    bounds = np.ones((*counts.shape, result.counts.shape[1] if fit.plan.groups else 1))
    tested = np.flatnonzero((fit.periods == 0) & (result.n_tests > 0))
    if fit.plan.calibration == "asymptotic" or not tested.size:
        return bounds
    for cells in in_parts(tested, bounds[0].size * sketch.BINS):
        if result.two_sample:
            runs = np.arange(result.counts.shape[1])
            pools = fit.plan.groups or [runs[-1:] if fit.plan.against_last else runs]
            sizes = by_group(fit.trajectories.counts[cells], pools)
            per_run = result.estimate.effective_size[cells, None]
            excursions = np.nan_to_num(per_run) * [members.size for members in pools]
            if fit.plan.groups:  # whose members may have lasting offsets
                excursions[:] = [members.size / 2 for members in pools]
            pooled = result.samples.pooled[cells]
        else:
            pooled, sizes = extremes.as_samples(fit.plan.references_of(cells))
            excursions = sizes
        tails = extremes.find_tails(pooled, sizes, excursions)
        means = new.sketches[cells]
        on_standard_bins = np.full(means.shape[:2], sketch.BINS)
        outer = extremes.outer_values(means, on_standard_bins, means[..., [0, -1]])
        longer = ratio(counts[cells, :, None], sizes[:, None])
        tails = each(lambda field: field[:, None], tails)
        bounds[cells] = extremes.bounds(outer[:, :, None], tails, longer).min(axis=3)
    return bounds


def pool_distances(result: HypothesisResult, new: Findings) -> np.ndarray:
    """Return W1 (cell, new trajectory, pool) to the pooled ensemble, or to each group."""
    sketches, pooled = new.sketches, result.samples.pooled
    distances = np.empty((*sketches.shape[:2], pooled.shape[1]))
    for cells in in_parts(np.arange(len(distances)), distances[0].size * sketch.BINS):
        runs, pools = sketches[cells], pooled[cells]
        distances[cells] = sketch.sketch_distance(runs[:, :, None], pools[:, None])
        for k in np.flatnonzero(periods := result.fit.periods[cells]):
            distances[cells[k]] = [
                [circle.circle_sketch_distance(a, b, periods[k]) for b in pools[k]] for a in runs[k]
            ]
    return distances


def pool_pvalues(result: HypothesisResult, new: Findings) -> np.ndarray:
    """Return p-values (cell, new trajectory, pool): all runs, a group, or a reference of data."""
    pools, sizes, plan = result.scales(ALL), result.counts, result.fit.plan
    runs = ALL, slice(len(result.sample_names))
    usual = pools if plan.groups else scales.pool(take(pools, runs), np.nan_to_num(sizes[runs]))
    if plan.against_last:
        pools, sizes = take(pools, (ALL, [-1])), sizes[:, -1:]
    elif not plan.groups:
        pools, sizes = usual, np.nansum(sizes, axis=1, keepdims=True).clip(1)
    pools = take(pools, (ALL, None))
    of_new = _own_or_fitted(take(new.scales, (..., None)), take(usual, (ALL, None)))
    if plan.groups:  # like any member, a run has an offset that lasts
        members = by_group(result.fit.trajectories.counts, result.fit.plan.groups, np.max)
        longer = np.sqrt(ratio(_counts(result, new)[..., None], members[:, None]).clip(1))
        of_new = of_new._replace(scale=np.maximum(of_new.scale, pools.scale * longer))
    counts = [_counts(result, new)[..., None], sizes[:, None]]
    scale, dof = scales.combine([of_new, pools], counts)
    statistics = pool_distances(result, new) / np.sqrt(1 / counts[0] + 1 / counts[1])
    own_class = of_new.variance_class == OWN_CLASS
    pvalues = _pvalues(result.null, scales.standardise(statistics, scale), dof, own_class)
    if result.among_trajectories:
        # A run that responds otherwise to the forcing looks slow. It is allowed no greater an error
        # than one that is far too short to judge would have.
        n_runs = np.count_nonzero(result.counts > 0, axis=1)
        per_step = result.estimate.effective_size * n_runs / sizes[:, 0]
        factors = np.sqrt(per_step[:, None, None] * counts[0] / _FEWEST_SAMPLES).clip(2)
        capped = scales.standardise(statistics, pools.scale * factors)
        pvalues = np.fmin(pvalues, _pvalues(result.null, capped, pools.class_dof, np.array(False)))
    return np.minimum(pvalues, _bounds_on_extremes(result, new))


def reference_pvalues(result: HypothesisResult, new: Findings) -> np.ndarray:
    """Return p-values (cell, new trajectory) against the reference."""
    null = result.null
    dof = null.student_dof[:, None]
    of_new = _own_or_fitted(new.scales, Scales.homoscedastic(np.ones(dof.shape), dof))
    distances, counts = new.distance[:], _counts(result, new)
    statistics = scales.standardise(distances * np.sqrt(counts), of_new.scale)
    pvalues = _pvalues(null, statistics, of_new.class_dof, of_new.variance_class == OWN_CLASS)
    pvalues = np.minimum(pvalues, _bounds_on_extremes(result, new)[..., 0])
    if distances.shape != result.distances.shape:
        return pvalues
    # A fitted trajectory that is passed again keeps the estimate that it shared with its class.
    again = np.isclose(distances, result.distances[:], rtol=1e-12, atol=0)
    again &= counts == result.counts
    return np.where(again, result.pvalues[:], pvalues)
