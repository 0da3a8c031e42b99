"""The methods, each as the steps in which it differs from the others. One is chosen for a batch."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..numerics.covariance.cosine import Spectrum
from ..numerics.inference.scales import Scales
from . import aligning, covariance, null_distributions, paper
from .batch import Batch
from .counting import Aligner, Counting
from .covariance import LongRunEstimate, SerialDependence, Variances
from .findings import NullDistributions


class Method(NamedTuple):
    """The steps, in their order."""

    align: Aligner
    long_run: Callable[[Batch, Spectrum], Variances]
    covariance: Callable[[Batch, Counting, SerialDependence], LongRunEstimate]
    null: Callable[[Batch, Counting, SerialDependence, LongRunEstimate], NullDistributions]
    scales: Callable[[Batch, Counting, SerialDependence, LongRunEstimate, np.ndarray], Scales]


RUNS = Method(  # against one another, or against a reference
    aligning.runs,
    covariance.from_spectra,
    covariance.by_cosines,
    null_distributions.of_cosines,
    null_distributions.scales_of_runs,
)
POOLED_GROUPS = RUNS._replace(
    align=aligning.groups,
    long_run=covariance.from_members_and_cosines,
    scales=null_distributions.equal_scales,
)
SNAPSHOTS = POOLED_GROUPS._replace(long_run=covariance.from_members)
GROUPS = SNAPSHOTS._replace(scales=null_distributions.scales_of_groups)


def choose(batch: Batch) -> Method:
    """Return the method that the design, the covariance and the calibration ask for."""
    method = POOLED_GROUPS if batch.sampling.groups else RUNS
    if batch.by_members:
        return SNAPSHOTS if batch.brief else GROUPS
    if batch.settings.kernel != "cosine":
        method = method._replace(
            align=aligning.not_at_all,
            covariance=paper.by_window,
            null=null_distributions.of_a_window,
        )
    if batch.settings.oracle:
        return method._replace(covariance=paper.known, null=paper.of_the_oracle)
    return method if batch.corrected else method._replace(null=paper.plug_in)
