"""The methods, each as the steps in which it differs from the others. One is chosen for a batch."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..numerics.covariance.cosine import Spectrum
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
    covariance: Callable[..., LongRunEstimate] = covariance.by_cosines
    material_gaps: float = uneven_times.MATERIAL
    faults: status.Faults = status.faults_of_runs
    null: Callable[[Estimation], NullDistributions] = null_distributions.of_cosines
    scales: Callable[[Estimation, np.ndarray], Scales] = null_distributions.scales_of_runs
    allow_for_gaps: Callable[[Scales, UnevenTimes], Scales] = uneven_times.widen
    pvalues: Callable[..., np.ndarray] = pvalues.from_tables
    means: scores.FindMeans = scores.of_runs
    keep: Callable[[Estimation, NullDistributions, Scales], Findings] = prediction.keep_spectra


POOLED_GROUPS = Method(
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


def choose(batch: Batch) -> Method:
    """Return the method that the design, the covariance and the calibration ask for."""
    settings, groups = batch.settings, batch.sampling.groups
    if groups and settings.automatic and batch.plan.calibration == "auto":
        return SNAPSHOTS if batch.brief else GROUPS
    method = POOLED_GROUPS if groups else Method()
    if settings.kernel != "cosine":
        method = method._replace(
            align=aligning.not_at_all,
            covariance=paper.by_window,
            null=null_distributions.of_a_window,
            allow_for_gaps=lambda scales, _: scales,  # the forcing is in the covariance
            keep=paper.keep_nothing,
        )
    if settings.oracle:
        return method._replace(covariance=paper.known, null=paper.of_the_oracle)
    plain = method._replace(null=paper.plug_in, keep=paper.keep_nothing)
    return method if batch.corrected else plain
