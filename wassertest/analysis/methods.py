"""The methods, each as the steps in which it differs from the others. One is chosen for a batch."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..numerics.covariance.cosine import Spectrum
from ..numerics.covariance.variance_classes import VarianceClasses
from ..numerics.inference.scales import Scales
from . import (
    aligning,
    covariance,
    null_distributions,
    paper,
    prediction,
    pvalues,
    scores,
    small_groups,
    status,
    uneven_times,
)
from .batch import Batch
from .counting import Aligner
from .covariance import Estimation, LongRunEstimate, Variances
from .findings import Findings, NullDistributions
from .uneven_times import UnevenTimes


class Method(NamedTuple):
    """The steps, in their order. By default they are those of runs."""

    align: Aligner = aligning.runs
    long_run: Callable[[Batch, Spectrum], Variances] = covariance.from_spectra
    classes: Callable[..., VarianceClasses] = covariance.classes_of_runs
    covariance: Callable[..., LongRunEstimate] = covariance.by_cosines
    material_gaps: float = uneven_times.MATERIAL
    faults: status.Faults = status.faults_of_runs
    corrected: bool = True  # whether p-values allow for a narrow grid, and for far-out runs
    gain: Callable[[Estimation], Any] = lambda _: 1.0
    null: Callable[[Estimation, Any], NullDistributions] = null_distributions.of_cosines
    scales: Callable[[Estimation, np.ndarray], Scales] = null_distributions.scales_of_runs
    allow_for_gaps: Callable[[Scales, UnevenTimes], Scales] = uneven_times.widen
    pvalues: Callable[..., np.ndarray] = pvalues.from_tables
    means: scores.FindMeans = scores.of_runs
    keep: Callable[[Estimation, NullDistributions, Scales], Findings] = prediction.keep_spectra


AGAINST_A_DISTRIBUTION = Method(classes=covariance.classes_of_each_alone)
# Observations are not expected to have a model's autocorrelation, so less sets them apart.
AGAINST_DATA = Method(classes=partial(covariance.classes_of_runs, level=0.1))
POOLED_GROUPS = Method(
    classes=covariance.one_class,
    align=aligning.groups,
    long_run=covariance.from_members_and_cosines,
    scales=null_distributions.equal_scales,
    means=scores.of_members,
)
SNAPSHOTS = POOLED_GROUPS._replace(
    long_run=covariance.from_members,
    material_gaps=uneven_times.MATERIAL_IN_GROUPS,
    faults=status.faults_of_members,
    pvalues=small_groups.of_members,
)
GROUPS = SNAPSHOTS._replace(scales=null_distributions.scales_of_groups)


_BY_WINDOW: dict[str, Any] = {
    "align": aligning.not_at_all,
    "classes": covariance.one_class,
    "covariance": paper.by_window,
    "null": null_distributions.of_a_window,
    "allow_for_gaps": lambda scales, _: scales,  # the forcing is in the covariance
    "keep": paper.keep_nothing,
}
_ON_THE_REFERENCES_SCALE: dict[str, Any] = {
    "gain": null_distributions.to_references_scale,
    "scales": null_distributions.scales_at_one_spread,
}


def choose(batch: Batch) -> Method:
    """Return the method that the design, the covariance and the calibration ask for."""
    plan, settings, groups = batch.plan, batch.settings, batch.sampling.groups
    if groups and settings.automatic and plan.calibration == "auto":
        return SNAPSHOTS if batch.brief else GROUPS
    method = POOLED_GROUPS if groups else AGAINST_DATA if plan.against_last else Method()
    method = AGAINST_A_DISTRIBUTION if plan.compare == "reference" else method
    if settings.kernel != "cosine":
        method = method._replace(**_BY_WINDOW)
    if settings.oracle:
        return method._replace(covariance=paper.known, null=paper.of_the_oracle, corrected=False)
    if plan.calibration == "asymptotic":
        return method._replace(null=paper.plug_in, keep=paper.keep_nothing, corrected=False)
    if plan.compare == "reference" and not batch.view.period:
        return method._replace(**_ON_THE_REFERENCES_SCALE)
    return method
