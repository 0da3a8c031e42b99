"""What the analysis finds, declared once: each array's axes and type, and where it is kept.

Every array has a first axis of cells, which is left out below. A sample is what is compared: a
trajectory, or a group of them. A test is a pair of samples, in the order of SciPy's `pdist`, or a
sample and the reference. A saved file has the fields' names, so no two may be the same.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..numerics.batches import each, leaves, rebuild
from ..numerics.covariance.spectra import N_BINS
from ..numerics.covariance.variance_classes import BATCHES
from ..numerics.diagnostics.faults import STATUSES
from ..numerics.distances.sketch import BINS, SHAPE_BINS
from ..numerics.inference.empirical_bayes import Evidence
from ..numerics.inference.field_permutation import N_SCORES
from ..numerics.inference.new_runs import FORCING_BLOCKS, FittedDependence
from ..numerics.inference.null_tables import SCORES
from ..numerics.inference.ranks import ASPECTS
from ..numerics.inference.scales import Scales
from .plan import Plan

PROFILE_POINTS, STRETCHES = 20, 128
MaybeNone: TypeAlias = Any  # as in typeshed: None where the plan does not ask for it, unchecked
# A small array is in memory. A large one may be on disk, and is read as `record[cells]`. So is a
# detail, which only plots, `predict` and `covariance_` need: it may be found again from the values.
SMALL, LARGE, DETAIL = "small", "large", "detail"
# Types that are halved in a fit of many cells.
_ROUGH, _COUNT = (np.float64, np.float32), (np.int64, np.int32)


@dataclass(frozen=True)
class _Output:
    axes: tuple[int | str, ...]
    dtype: Any
    blank: Any  # where there were no data
    kept: str


def _output(*axes: int | str, dtype: Any = float, blank: Any = np.nan, kept: str = SMALL) -> Any:
    return _Output(axes, dtype, blank, kept)


_single = partial(_output, dtype=np.float32)


_NUMBER, _FLAG = _output(), _output(dtype=bool, blank=False)
_BY_ASPECT = _single("sample", len(ASPECTS), kept=LARGE)
_BY_TEST, _BY_NODE = _output("test", kept=LARGE), _output("node", kept=DETAIL)


class Trajectories(NamedTuple):
    """What was tested."""

    counts: np.ndarray = _output("trajectory", dtype=_COUNT, blank=0)  # values that are present
    constant: np.ndarray = _output("trajectory", dtype=bool, blank=False)
    burn_in: np.ndarray = _output(dtype=np.int64, blank=0)  # steps that were dropped automatically


class CovarianceEstimate(NamedTuple):
    """The long-run covariance of the aligned trajectories, and how far to trust it."""

    status: np.ndarray = _output(dtype=np.int8, blank=STATUSES.index("missing"))
    distrusted: np.ndarray = _FLAG  # whether a fault may have made the p-values too small
    heavy: np.ndarray = _FLAG  # whether that fault is only extremes, which ranks do not feel
    drifting: np.ndarray = _FLAG  # whether the trajectories drift apart
    drift_pvalue: np.ndarray = _single()  # of that flag; 0 if the cell has another fault too
    shared_drift: np.ndarray = _FLAG  # whether they drift together, which is taken for forcing
    grid: np.ndarray = _BY_NODE  # a cell with fewer nodes ends in NaN, as do the next three
    cdf: np.ndarray = _BY_NODE
    weights: np.ndarray = _BY_NODE
    covariance: np.ndarray = _output("triangle", dtype=_ROUGH, kept=DETAIL)  # the lower, by rows
    bandwidth: np.ndarray = _NUMBER
    effective_size: np.ndarray = _NUMBER
    # Bandwidths, and the long-run over the ordinary variance.
    profile: np.ndarray = _single(2, PROFILE_POINTS, kept=DETAIL)


class NullDistributions(NamedTuple):
    """Tables of log quantiles, as `numerics.inference.null_tables` has them."""

    # At the scale 1, before studentisation: of the statistic; of one sample against an endless pool
    statistic_table: np.ndarray = _output(SCORES.size, dtype=_ROUGH, kept=LARGE)
    one_sample_table: np.ndarray = _output(SCORES.size, dtype=_ROUGH, kept=DETAIL)
    leading: np.ndarray = _NUMBER  # the log standard deviation of that table's leading direction
    student_dof: np.ndarray = _NUMBER  # of the leading direction's variance
    concentration: np.ndarray = _NUMBER  # the mean squared correlation of two nodes
    tail_excess: np.ndarray = _NUMBER  # of a sample's mean over the normal distribution


class Samples(NamedTuple):
    """The samples as they are, for plots, intervals, outliers and `predict`."""

    data_grid: np.ndarray = _BY_NODE
    data_weights: np.ndarray = _BY_NODE
    cdfs: np.ndarray = _single("sample", "node", kept=DETAIL)
    # The long-run deviations of the worst sign and of the norm, and their dof.
    errors: np.ndarray = _output("sample", 3, kept=LARGE)
    pooled: np.ndarray | MaybeNone = _output("pool", BINS, kept=DETAIL)  # sketches


class SummaryStatistics(NamedTuple):
    """What says how the samples differ."""

    moments: np.ndarray = _output("sample", 2)  # the mean and the standard deviation
    # A sketch of the standardised values, and their means over blocks of time.
    shapes: np.ndarray = _single("sample", SHAPE_BINS, kept=LARGE)
    traces: np.ndarray = _single("sample", "point", kept=DETAIL)
    trace_span: np.ndarray = _output(3, kept=DETAIL)  # the first step, one past the last, points
    member_scores: np.ndarray | MaybeNone = _single("member", N_SCORES, kept=LARGE)


class Influences(NamedTuple):
    """What each stretch of time adds to the error of a distance from a reference."""

    of_runs: np.ndarray = _single("run", STRETCHES, kept=DETAIL)
    # If the reference is data: through its own values, and to the log of its standard deviation.
    of_reference: np.ndarray | None = _single("rival", STRETCHES, kept=DETAIL)
    of_its_spread: np.ndarray | None = _single("stretch", kept=DETAIL)


class Strays(NamedTuple):
    """What shows when each run is judged by the other samples alone."""

    w1_pvalue: np.ndarray = _NUMBER  # the least of the cell's, from W1 alone
    extreme_pvalue: np.ndarray = _output(blank=1)  # a bound, for the extremes of any run
    extreme_run: np.ndarray = _output(dtype=np.int32, blank=0)  # the trajectory that it is of
    spike: np.ndarray = _output(blank=np.inf)  # its range, if only a few of its values are far out
    usual_range: np.ndarray = _output(blank=0)  # of the runs
    from_zero: np.ndarray = _FLAG  # whether their values start at about zero, as amounts do
    breaks: np.ndarray = _output("trajectory", dtype=np.int8, blank=0)  # an index into BREAKS
    # Of each one's `member_scores`.
    least_errors: np.ndarray | MaybeNone = _single("member", blank=np.inf, kept=LARGE)
    prescribed: np.ndarray = _FLAG  # whether all runs have the same values, but for rounding
    rare: np.ndarray = _FLAG  # whether each has nearly always one value


class Aspects(NamedTuple):
    """The samples' `scores.Means` of the four scores on ranks."""

    aspect_means: np.ndarray = _BY_ASPECT
    aspect_deviations: np.ndarray = _BY_ASPECT
    aspect_dofs: np.ndarray = _BY_ASPECT
    aspects_pvalue: np.ndarray = _NUMBER  # for any aspect of any sample
    short_on_ranks: np.ndarray = _FLAG  # whether some sample holds too few independent values


class Findings(NamedTuple):
    """A part is None where the plan does not ask for it."""

    trajectories: Trajectories | MaybeNone = None
    distance: np.ndarray | MaybeNone = None
    pvalues: np.ndarray | None = None  # before any correction
    sketches: np.ndarray | MaybeNone = None
    estimate: CovarianceEstimate | MaybeNone = None
    null: NullDistributions | MaybeNone = None
    evidence: Evidence | MaybeNone = None
    scales: Scales | MaybeNone = None
    samples: Samples | MaybeNone = None
    summary_statistics: SummaryStatistics | MaybeNone = None
    fitted_dependence: FittedDependence | MaybeNone = None
    strays: Strays | MaybeNone = None
    aspects: Aspects | MaybeNone = None
    quantiles: np.ndarray | MaybeNone = None  # estimate, lower and upper end, and dof
    influences: Influences | MaybeNone = None
    values: np.ndarray | None = None  # the data, where the plan keeps them


_BY_BIN = _single(N_BINS)
_DECLARED = Findings(
    Trajectories(),
    distance=_BY_TEST,
    pvalues=_BY_TEST,
    sketches=_output("trajectory", BINS, kept=LARGE),
    estimate=CovarianceEstimate(),
    null=NullDistributions(),
    evidence=Evidence(_single(2), _BY_BIN, _BY_BIN),
    scales=Scales(*[_output("sample", dtype=_ROUGH)] * len(Scales._fields)),
    samples=Samples(),
    summary_statistics=SummaryStatistics(),
    fitted_dependence=FittedDependence(
        batch_variances=_single(3, len(BATCHES) + 1, kept=DETAIL),
        long_run_variance=_output(kept=DETAIL),
        forcing=_single(FORCING_BLOCKS, blank=0, kept=DETAIL),
        extent=_output(3, kept=DETAIL),
        leading_share=_output(blank=1, kept=DETAIL),
    ),
    strays=Strays(),
    aspects=Aspects(),
    quantiles=_output("sample", "quantile", 4, kept=LARGE),
    influences=Influences(),
    values=_output("trajectory", "step", dtype=None, kept=LARGE),
)
_KEPT: dict[str, str] = {name: output.kept for name, output in leaves(_DECLARED)}  # type: ignore[attr-defined]
PER_CELL_BULK = frozenset(name for name, kept in _KEPT.items() if kept != SMALL)
_DETAILS = frozenset(name for name, kept in _KEPT.items() if kept == DETAIL)


def deferred_names(plan: Plan, m: int) -> frozenset[str]:
    """Return the records that are left out if the values of `m` trajectories are kept."""
    n_samples = len(plan.groups) if plan.groups else m
    if not plan.all_pairs or n_samples == 2:
        return _DETAILS
    # The test of all pairs together, and outliers, need these in all cells.
    return _DETAILS - {"one_sample_table", *(() if plan.groups else ("cdfs", "data_weights"))}


def _asked_for(plan: Plan) -> Findings:
    """Return the declarations of the parts that the `plan` has. A test has all the others."""
    asked = {
        "trajectories": True,
        "distance": plan.compare in ("pairs", "reference"),
        "sketches": plan.keeps_sketches,
        "estimate": plan.covariance,
        "scales": plan.calibration or plan.fitted_dependence,
        "influences": plan.calibration and not plan.all_pairs,
        "values": plan.kept_values,
    }
    parts = _DECLARED._asdict().items()
    return Findings(**{name: part for name, part in parts if asked.get(name, plan.calibration)})


def blank_findings(plan: Plan, n_cells: int, m: int, compact: bool = False) -> Findings:
    """Return the findings for cells of `m` trajectories with no data.

    If they are `compact`, what is bulky and needed only to a few digits has single precision.
    """
    two_sample, samples = plan.compare == "pairs", len(plan.groups) if plan.groups else m
    nodes = plan.covariance.n_nodes if plan.covariance else 0
    length, of_values = plan.kept_values or (0, None)
    sizes: dict[Any, int | None] = {  # an array is left out if it has an axis of the size None
        "trajectory": m,
        "member": m if plan.groups else None,
        "sample": samples,
        "test": samples * (samples - 1) // 2 if plan.all_pairs else samples - plan.against_last,
        "run": m - plan.against_last,
        "rival": m - 1 if plan.against_last else None,
        "stretch": STRETCHES if plan.against_last else None,
        "quantile": len(plan.quantiles) or None,
        "pool": (samples if plan.groups else 1) if two_sample else None,
        "node": nodes,
        "triangle": nodes * (nodes + 1) // 2,
        "point": plan.trace_points,
        "step": length,
    }

    def blank(output: Any) -> Any:
        shape: Any = [sizes.get(axis, axis) for axis in output.axes]
        dtype = output.dtype[compact] if isinstance(output.dtype, tuple) else output.dtype
        if None in shape:
            return None
        return np.full((n_cells, *shape), output.blank, dtype or of_values)

    absent: Any = dict.fromkeys(deferred_names(plan, m) if plan.kept_values else ())
    return each(blank, rebuild(_asked_for(plan), absent))
