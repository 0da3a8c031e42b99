"""The account of one fitted test."""

from dataclasses import dataclass

import numpy as np

from ...checks import is_auto
from ...numerics.diagnostics.faults import STATUSES
from ...provenance import AnomaliesRecord, SlicesRecord, last
from .. import naming
from ..covariance import CovarianceResult
from ..fit import Fit
from ..overall import NO_DIFFERENCE, OverallResult
from . import caveats
from .caveats import Flag, Missed, Remedy, StrayRun
from .differences import Finding, findings
from .estimates import Nearest, QuantileShift, nearest, quantile_shifts
from .transients import is_dated

_FEW_RUNS = 3


@dataclass(frozen=True)
class Done:
    """What the user has done already, and is not to be advised."""

    burn_in: str  # "none", "given" or "auto"
    anomalies: bool
    trend_removed: bool
    segments: bool
    groups: bool
    slices: bool
    tolerance: bool
    baseline: bool  # whether it is a check, whose settings are the baseline's
    dated: bool  # whether the runs follow a calendar, and have no burn-in
    reference: bool  # whether they are compared with data

    @classmethod
    def of(cls, fit: Fit, tolerance: bool = False) -> "Done":
        """Read it from a fit. Only the command line knows of a `tolerance`."""
        anomalies, cut = last(fit.layout.steps, AnomaliesRecord), fit.layout.cut
        given = fit.layout.burn_in or getattr(cut, "burn_in", 0)
        burn_in = "auto" if is_auto(fit.params["burn_in"]) else "given" if given else "none"
        trend = bool(getattr(anomalies, "trend", False))
        groups, slices = bool(fit.plan.groups), bool(last(fit.layout.steps, SlicesRecord))
        baseline = groups and naming.sample_labels(fit) == ["baseline", "new"]
        steps, dated = (bool(anomalies), trend, bool(cut), groups, slices), is_dated(fit.layout)
        return cls(burn_in, *steps, tolerance, baseline, dated, fit.plan.against_last)


@dataclass(frozen=True)
class Rejections:
    """The single tests."""

    alpha: float
    correction: str | None
    over_all_cells: bool
    two_sample: bool
    n_tests: int
    n_rejected: int
    n_distrusted: int  # of those
    cells_tested: int
    cells_rejected: int


@dataclass(frozen=True)
class Suspect:
    """A small p-value that does not count."""

    place: str
    pvalue: float
    status: str


@dataclass(frozen=True)
class Account:
    """All that the summary, the report and the JSON say of a test's outcome."""

    verdict: str
    pvalue: float
    sample_noun: str
    cell_noun: str
    n_samples: int
    n_variables: int
    n_cells: int
    findings: list[Finding]
    rejections: Rejections
    flags: list[Flag]
    flagged: float  # the share of the field
    drifting_cells: int  # 0 unless there are more than chance gives
    shared_course: float  # the share of the field where all runs rise and fall together
    strays: list[StrayRun]
    suspect: Suspect | None
    missed: Missed | None
    remedy: Remedy | None
    done: Done
    by_aspects: bool  # whether they show a difference, and more clearly than W1
    only_in_location: bool  # whether a few single runs differ, and in nothing else
    quantiles: list[QuantileShift]  # of the first finding
    nearest: Nearest | None


def _rejections(overall: OverallResult) -> Rejections:
    test, params = overall.test, overall.fit.params
    return Rejections(
        params["alpha"],
        params["correction"],
        over_all_cells=params["family"] == "all",
        two_sample=test.all_pairs,
        n_tests=int(test.n_tests.sum()),
        n_rejected=int(test.n_rejected.sum()),
        n_distrusted=int(test.n_rejected[overall.distrusted].sum()),
        cells_tested=int(np.count_nonzero(test.n_tests)),
        cells_rejected=int(np.count_nonzero(test.n_rejected)),
    )


def account_of(fit: Fit, variables: int = 5, regions: int = 3, tolerance: bool = False) -> Account:
    """Return the account, with so many of the leading `variables`, and `regions` of the first."""
    overall, covariance = OverallResult(fit), CovarianceResult(fit)
    estimate, verdict, suspect = covariance.estimate, overall.verdict, None
    if (cell := overall.suspect) is not None:
        pvalue, status = float(overall.least_pvalues[cell]), STATUSES[estimate.status[cell]]
        suspect = Suspect(naming.place(fit.layout, cell), pvalue, status)
    shared = estimate.shared_drift & (overall.weights > 0)
    found, cells = findings(fit, variables, regions), np.arange(fit.layout.n_cells)
    words = {word for x in found if x.comparison for word in x.comparison.aspects}
    few_runs = overall.test.among_trajectories and len(overall.test.sample_names) <= _FEW_RUNS
    advice = caveats.remedy(overall)
    lasting = not (advice or overall.strays or covariance.drifts)
    shifted = bool(words) and words <= {"higher", "lower", "mixed"}
    return Account(
        verdict,
        overall.pvalue,
        naming.sample_noun(fit),
        naming.cell_noun(fit.layout),
        n_samples=len(overall.test.sample_names),
        n_variables=len(fit.layout.by_name()),
        n_cells=fit.layout.n_cells,
        findings=found,
        rejections=_rejections(overall),
        flags=caveats.flags(fit),
        flagged=overall.share(overall.doubtful),
        drifting_cells=int(estimate.drifting.sum()) if covariance.drifts else 0,
        shared_course=overall.share(shared) if covariance.beyond_chance(shared) else 0.0,
        strays=caveats.strays(overall),
        suspect=suspect,
        missed=caveats.missed(overall) if verdict == NO_DIFFERENCE else None,
        remedy=advice,
        done=Done.of(fit, tolerance),
        quantiles=quantile_shifts(fit, found[0]),
        nearest=nearest(fit),
        by_aspects=overall.told_by_aspects(cells),
        only_in_location=few_runs and shifted and lasting,
    )
