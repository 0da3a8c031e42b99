"""From the distances and the null distributions to each test's p-value, as (cell, test)."""

import numpy as np

from ..numerics.batches import take
from ..numerics.diagnostics import repeats
from ..numerics.inference import null_tables
from ..numerics.inference.scales import Scales, combine, for_one_spread, standardise
from . import comparisons
from .covariance import Estimation
from .findings import NullDistributions
from .uneven_times import UnevenTimes


def from_tables(
    found: Estimation, _times: UnevenTimes, null: NullDistributions, scales: Scales
) -> np.ndarray:
    """Return the p-values under the cell's null distribution, at all samples' `scales`."""
    batch, counting, _, _ = found
    plan, counts = batch.plan, batch.trajectories.counts
    statistics = comparisons.statistics(plan, batch.distance, counts)
    leading = null.leading + null_tables.PAIR if plan.compare == "pairs" else null.leading
    studentised = null_tables.studentise(null.statistic_table, leading, null.student_dof)
    pvalues = null_tables.survival(studentised, statistics)

    sizes = comparisons.tested_counts(plan, counts)
    if (cells := np.flatnonzero(scales.heteroscedastic())).size:
        side_sizes = comparisons.by_side(plan, sizes[cells])
        scale, dof = combine(comparisons.by_side(plan, take(scales, cells)), side_sizes)
        if batch.compares_runs:
            spreads = batch.sampling.among_all(counting.alignment.scales()[cells])
            scale *= for_one_spread(comparisons.by_side(plan, spreads), side_sizes)
        tables, tests = null.statistic_table[cells], standardise(statistics[cells], scale)
        pvalues[cells] = null_tables.student_survival(tables, leading[cells], tests, dof)
    if not batch.sampling.tested.all():
        for untested in comparisons.by_side(plan, np.isnan(sizes)):
            pvalues[untested] = np.nan
    constant = batch.trajectories.constant
    if batch.compares_runs and constant.any():
        # Equal constants agree and different ones differ, whatever the other samples do.
        both = np.logical_and(*comparisons.by_side(batch.plan, constant)) & ~np.isnan(pvalues)
        tolerance = repeats.rounding(batch.extremes)[:, None] + 1e-14 * batch.view.period
        pvalues[both] = (batch.distance <= tolerance)[both]
    return pvalues
