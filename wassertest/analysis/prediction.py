"""What a fit keeps of its spectra, and how new trajectories are set against that."""

import numpy as np

from ..numerics.batches import each, ratio, take
from ..numerics.covariance import averaging
from ..numerics.covariance.blocks import Frame
from ..numerics.covariance.spectra import N_BINS
from ..numerics.inference import new_runs, null_tables
from ..numerics.inference.empirical_bayes import Evidence
from ..numerics.inference.new_runs import FittedDependence
from ..numerics.inference.scales import Scales
from .batch import Batch
from .covariance import Estimation
from .findings import Findings, NullDistributions


def _evidence(found: Estimation) -> Evidence | None:
    """Return what the verdict learns its prior from: the cells that rest on one spectrum."""
    batch, _, dependence, estimate = found
    periodogram, variance = dependence.periodogram, dependence.long_run.greater
    if periodogram is None:
        return None
    used = (variance > 0) & ~estimate.classes.labels.any(axis=1)
    resolution = averaging.resolution(batch.edges.size - 1, batch.span)
    padding = (0, 0), (0, N_BINS - periodogram.dof.shape[1])
    return Evidence(
        resolution=np.where(used[:, None], resolution, np.nan),
        bin_powers=np.pad(ratio(periodogram.powers, variance[:, None]), padding),
        bin_dof=np.pad(periodogram.dof, padding),
    )


def _describe_dependence(
    found: Estimation, null: NullDistributions, scales: Scales
) -> FittedDependence:
    """Return what new trajectories are set against."""
    batch, counting, dependence, _ = found
    counts, forced = counting.aligned, counting.alignment.forced
    forcing = np.zeros((forced.size, new_runs.FORCING_BLOCKS))
    if forced.any():
        forcing[forced] = new_runs.mean_anomaly(counting.raw.blocks)[forced]
    return new_runs.describe_fit(
        dependence.spectrum,
        dependence.batch_squares,
        variances=np.column_stack([dependence.long_run.spread, dependence.long_run.level]),
        dispersions=np.where(counts.dispersion > 0, ratio(counts.dispersion, counts.unit), 1.0),
        homoscedastic=(scales.variance_class == 0).all(axis=1),
        forcing=forcing,
        leading_share=null_tables.leading_share(null.one_sample_table, null.leading),
        edges=batch.edges,
    )


def keep_spectra(found: Estimation, null: NullDistributions, scales: Scales) -> Findings:
    """Return what the verdict and `predict` need of them."""
    wanted = found.batch.detailed and not found.batch.brief
    dependence = _describe_dependence(found, null, scales) if wanted else None
    return Findings(evidence=_evidence(found), fitted_dependence=dependence)


def judge_new_runs(batch: Batch) -> Findings:
    """Return the scales of all the trajectories of new data."""
    assert batch.plan.fitted_dependence is not None
    ordered, fitted = batch.order_statistics, take(batch.plan.fitted_dependence, batch.numbers)
    frame = Frame.about(ordered.medians(), ordered.extremes(), ordered.dispersions())
    no_nodes = np.empty((batch.numbers.size, 0))
    blocks = batch.count(no_nodes, frame)
    # A trajectory outside the steps of a fitted forcing shows nothing, and shares the fit's scale.
    blocks.sizes[blocks.sizes.sum(axis=2) == 0] = 1
    scales = new_runs.new_run_scales(blocks, batch.edges, fitted)
    return Findings(scales=each(batch.sampling.among_all, scales))
