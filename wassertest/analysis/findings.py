"""What the analysis finds. Every array has a first axis of cells, left out of the shapes below.

A sample is what is compared: a trajectory, or a group of them. A test is a pair of samples, in the
order of SciPy's `pdist`, or a sample and the reference. A saved file has the fields' names,
but for those in `results.migrations.NAMES_IN_FILES`.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..numerics.batches import each, rebuild
from ..numerics.covariance.spectra import N_BINS
from ..numerics.covariance.variance_classes import BATCHES
from ..numerics.diagnostics.faults import STATUSES
from ..numerics.distances.sketch import BINS, SHAPE_BINS
from ..numerics.inference.empirical_bayes import Evidence
from ..numerics.inference.field_permutation import N_SCORES
from ..numerics.inference.new_runs import FORCING_BLOCKS, FittedDependence
from ..numerics.inference.null_tables import SCORES
from ..numerics.inference.scales import Scales
from .plan import Plan

PROFILE_POINTS = 20

# The records that only plots, `predict` and `covariance_` need.
_DETAILS = frozenset(
    {"grid", "cdf", "weights", "covariance", "profile", "data_grid", "data_weights", "cdfs"}
    | {"pooled", "traces", "trace_span", "one_sample_table", *FittedDependence._fields}
)
# The records that may be on disk, and are read as `record[cells]`. The others are small.
PER_CELL_BULK = _DETAILS | frozenset(
    {
        "distance",
        "pvalues",
        "values",
        "sketches",
        "statistic_table",
        "errors",
        "shapes",
        "member_scores",
        "least_errors",
    }
)


class Trajectories(NamedTuple):
    """What was tested."""

    counts: np.ndarray  # (trajectory,): values that are present
    constant: np.ndarray  # (trajectory,)
    burn_in: np.ndarray  # steps that were dropped automatically


class CovarianceEstimate(NamedTuple):
    """The long-run covariance of the aligned trajectories, and how far to trust it."""

    status: np.ndarray  # an index into STATUSES
    distrusted: np.ndarray  # whether a fault may have made the p-values too small
    drifting: np.ndarray  # whether the trajectories drift apart
    shared_drift: np.ndarray  # whether they drift together, which is taken for forcing
    grid: np.ndarray  # (node,); a cell with fewer nodes ends in NaN, as do the next three
    cdf: np.ndarray
    weights: np.ndarray
    covariance: np.ndarray  # the lower triangle, row by row
    bandwidth: np.ndarray
    effective_size: np.ndarray
    profile: np.ndarray  # (2, PROFILE_POINTS): bandwidths, and long-run over ordinary variance


class NullDistributions(NamedTuple):
    """Tables of log quantiles, as `numerics.inference.null_tables` has them."""

    statistic_table: np.ndarray  # of the statistic, at the scale 1, before studentisation
    one_sample_table: np.ndarray  # likewise, for one sample against an endless pool
    leading: np.ndarray  # the log standard deviation of that table's leading direction
    student_dof: np.ndarray  # of the leading direction's variance
    concentration: np.ndarray  # the mean squared correlation of two nodes
    tail_excess: np.ndarray  # of a sample's mean over the normal distribution


class Samples(NamedTuple):
    """The samples as they are, for plots, intervals, outliers and `predict`."""

    data_grid: np.ndarray  # (node,)
    data_weights: np.ndarray
    cdfs: np.ndarray  # (sample, node)
    errors: np.ndarray  # (sample, 3): long-run deviations of the worst sign and the norm; dof
    pooled: np.ndarray | None  # (group or 1, bin): sketches; None against a reference


class SummaryStatistics(NamedTuple):
    """What says how the samples differ."""

    moments: np.ndarray  # (sample, 2): the mean and the standard deviation
    shapes: np.ndarray  # (sample, SHAPE_BINS): a sketch of the standardised values
    traces: np.ndarray  # (sample, point): their means over blocks of time
    trace_span: np.ndarray  # the first step, one past the last, and the points between
    member_scores: np.ndarray | None  # (trajectory, N_SCORES), of groups


class Strays(NamedTuple):
    """What shows when each run is judged by the other samples alone."""

    w1_pvalue: np.ndarray  # the least of the cell's, from W1 alone
    extreme_pvalue: np.ndarray  # a bound, for the extremes of any run
    extreme_run: np.ndarray  # the trajectory that it is of
    spike: np.ndarray  # its range, if only a few of its values are far out; else infinite
    usual_range: np.ndarray  # of the runs
    from_zero: np.ndarray  # whether their values start at about zero, as amounts do
    breaks: np.ndarray  # (trajectory,): an index into BREAKS
    least_errors: np.ndarray | None  # (trajectory,), in groups: of its `member_scores`
    prescribed: np.ndarray  # whether all runs have the same values, but for rounding
    rare: np.ndarray  # whether each has nearly always one value


class Findings(NamedTuple):
    """A part is None where the plan does not ask for it, and NaN where there were no data."""

    trajectories: Trajectories | None = None
    distance: np.ndarray | None = None  # (test,)
    pvalues: np.ndarray | None = None  # (test,): before any correction
    sketches: np.ndarray | None = None  # (trajectory, bin)
    estimate: CovarianceEstimate | None = None
    null: NullDistributions | None = None
    evidence: Evidence | None = None
    scales: Scales | None = None  # (sample,)
    samples: Samples | None = None
    summary_statistics: SummaryStatistics | None = None
    fitted_dependence: FittedDependence | None = None
    strays: Strays | None = None
    values: np.ndarray | None = None  # (trajectory, step): the data, where the plan keeps them


def deferred_names(plan: Plan, m: int) -> frozenset[str]:
    """Return the records that are left out if the values of `m` trajectories are kept."""
    n_samples = len(plan.groups) if plan.groups else m
    if plan.compare != "pairs" or n_samples == 2:
        return _DETAILS
    # The test of all pairs together, and outliers, need these in all cells.
    return _DETAILS - (
        {"one_sample_table"} if plan.groups else {"one_sample_table", "cdfs", "data_weights"}
    )


def blank_findings(plan: Plan, n_cells: int, m: int, compact: bool = False) -> Findings:
    """Return the findings for cells of `m` trajectories with no data.

    If they are `compact`, what is bulky and needed only to a few digits has single precision.
    """
    bulky = np.float32 if compact else np.float64

    def blank(*shape: int, dtype: Any = np.float64, fill: Any = np.nan) -> np.ndarray:
        return np.broadcast_to(np.array(fill, dtype), (n_cells, *shape))

    shapes = _shapes(plan, m, blank, bulky, np.int32 if compact else np.int64)
    if plan.kept_values:
        length, dtype = plan.kept_values
        absent: Any = dict.fromkeys(deferred_names(plan, m))
        shapes = rebuild(shapes, absent)._replace(values=blank(m, length, dtype=dtype))
    return each(np.ndarray.copy, shapes)


def _shapes(
    plan: Plan, m: int, blank: Callable[..., np.ndarray], bulky: Any, whole: Any
) -> Findings:
    two_sample, samples = plan.compare == "pairs", len(plan.groups) if plan.groups else m
    n_tests = samples * (samples - 1) // 2 if two_sample else samples
    nodes = plan.covariance.n_nodes if plan.covariance else 0
    findings = Findings(
        Trajectories(
            blank(m, dtype=whole, fill=0),
            blank(m, dtype=bool, fill=False),
            blank(dtype=np.int64, fill=0),
        ),
        distance=blank(n_tests) if plan.compare in ("pairs", "reference") else None,
        sketches=blank(m, BINS) if plan.keeps_sketches else None,
    )
    if plan.covariance:
        estimate = CovarianceEstimate(
            status=blank(dtype=np.int8, fill=STATUSES.index("missing")),
            distrusted=blank(dtype=bool, fill=False),
            drifting=blank(dtype=bool, fill=False),
            shared_drift=blank(dtype=bool, fill=False),
            grid=blank(nodes),
            cdf=blank(nodes),
            weights=blank(nodes),
            covariance=blank(nodes * (nodes + 1) // 2, dtype=bulky),
            bandwidth=blank(),
            effective_size=blank(),
            profile=blank(2, PROFILE_POINTS, dtype=np.float32),
        )
        findings = findings._replace(estimate=estimate)
    if plan.calibration or plan.fitted_dependence:
        findings = findings._replace(
            scales=Scales(*(blank(samples, dtype=bulky) for _ in Scales._fields))
        )
    if not plan.calibration:
        return findings
    return findings._replace(
        pvalues=blank(n_tests),
        null=NullDistributions(
            statistic_table=blank(SCORES.size, dtype=bulky),
            one_sample_table=blank(SCORES.size, dtype=bulky),
            leading=blank(),
            student_dof=blank(),
            concentration=blank(),
            tail_excess=blank(),
        ),
        evidence=Evidence(
            resolution=blank(2, dtype=np.float32),
            bin_powers=blank(N_BINS, dtype=np.float32),
            bin_dof=blank(N_BINS, dtype=np.float32),
        ),
        samples=Samples(
            data_grid=blank(nodes),
            data_weights=blank(nodes),
            cdfs=blank(samples, nodes, dtype=np.float32),
            errors=blank(samples, 3),
            pooled=blank(samples if plan.groups else 1, BINS) if two_sample else None,
        ),
        summary_statistics=SummaryStatistics(
            moments=blank(samples, 2),
            shapes=blank(samples, SHAPE_BINS, dtype=np.float32),
            traces=blank(samples, plan.trace_points, dtype=np.float32),
            trace_span=blank(3),
            member_scores=blank(m, N_SCORES, dtype=np.float32) if plan.groups else None,
        ),
        fitted_dependence=FittedDependence(
            batch_variances=blank(3, len(BATCHES) + 1, dtype=np.float32),
            long_run_variance=blank(),
            forcing=blank(FORCING_BLOCKS, dtype=np.float32, fill=0),
            extent=blank(3),
            leading_share=blank(fill=1),
        ),
        strays=Strays(
            w1_pvalue=blank(),
            extreme_pvalue=blank(fill=1),
            extreme_run=blank(dtype=np.int32, fill=0),
            spike=blank(fill=np.inf),
            usual_range=blank(fill=0),
            from_zero=blank(dtype=bool, fill=False),
            breaks=blank(m, dtype=np.int8, fill=0),
            least_errors=blank(m, dtype=np.float32, fill=np.inf) if plan.groups else None,
            prescribed=blank(dtype=bool, fill=False),
            rare=blank(dtype=bool, fill=False),
        ),
    )
