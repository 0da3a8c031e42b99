"""From the covariance to each cell's null law, and to each sample's scale of it."""

import numpy as np

from ..numerics.batches import by_group, ratio
from ..numerics.covariance import cosine, lag_window
from ..numerics.covariance.cosine import LEVEL, in_band
from ..numerics.distances import sketch
from ..numerics.laws import groups, norm, null_law, tails
from ..numerics.laws.null_law import PAIR
from ..numerics.laws.scales import Scales
from .batch import Batch, Sampling
from .counting import Counting, Counts
from .covariance import LongRunEstimate, SerialDependence
from .findings import NullLaws
from .refusals import refuse


def grid_shortfall(batch: Batch, counts: Counts, dependence: SerialDependence) -> np.ndarray:
    """W1 runs over the whole line: return the factor for what a grid of the user's leaves out."""
    if batch.settings.nodes is None:
        return np.ones(batch.numbers.size)
    problem = "The grid misses most of the data, so the null law would be far too narrow"
    covered = dependence.dispersion()
    refuse(covered < counts.dispersion / 2, batch.numbers, problem, "Widen it, or use grid='auto'.")
    return ratio(counts.dispersion * batch.corrected, covered).clip(1)


def long_run_variances(dependence: SerialDependence, estimate: LongRunEstimate) -> np.ndarray:
    """Return (cell, 2): those of the spread and the level that go with the covariance."""
    spectrum, band = dependence.spectrum, estimate.n_cosines
    exposure = in_band(spectrum.dof, band) / spectrum.dof_per_exposure
    squares = in_band(spectrum.squares, band).sum(axis=1)
    return ratio(squares * estimate.long_memory[:, None], exposure[:, None])


def _widen(
    laws: np.ndarray,
    sampling: Sampling,
    counts: Counts,
    dependence: SerialDependence,
    estimate: LongRunEstimate,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    deviations = counts.unit * np.sqrt(long_run_variances(dependence, estimate)[:, LEVEL])
    stretches = cosine.stretch_sums(dependence.spectrum, dependence.n_cosines)
    own = estimate.kinds.estimates.variance  # a slow trajectory's sums are large, but not rare
    stretches /= np.sqrt(np.where(own > 0, own, 1.0))[..., None]
    return tails.widen(laws, stretches.reshape(len(laws), -1), deviations, len(sampling.members))


def _on_references_scale(
    laws: np.ndarray, batch: Batch, counts: Counts, dependence: SerialDependence
) -> np.ndarray:
    """Return the laws of the one-sample test.

    A sample that happens to be narrow is far from the reference and has a small covariance at
    once. So the reference gives the scale, and the data only the memory.
    """
    sketches = np.array([reference.means for reference in batch.plan.references_of(batch.numbers)])
    expected = sketch.dispersion(sketches, batch.counts.mean(axis=1))
    if _reference_gives_scale(batch):
        factor = np.maximum(
            ratio(expected, dependence.dispersion()), ratio(expected, counts.dispersion).clip(max=1)
        )
        laws = laws + np.log(np.where(factor > 0, factor, 1.0))[:, None]
    # Constant data show no memory: allow what independence would.
    return np.where(laws[:, :1] == -np.inf, null_law.half_normal_law(expected), laws)


def _reference_gives_scale(batch: Batch) -> bool:
    return batch.plan.compare == "reference" and batch.corrected and not batch.view.period


def find_laws(
    batch: Batch, counts: Counts, dependence: SerialDependence, estimate: LongRunEstimate
) -> NullLaws:
    """Return the laws, with what the plan's calibration allows for."""
    settings, covariance, zeros = batch.settings, estimate.covariance, np.zeros(batch.numbers.size)
    if oracle := settings.oracle:
        concentration, laws = oracle.concentration + zeros, oracle.law + zeros[:, None]
    else:
        if settings.kernel in lag_window.SQUARE_INTEGRALS:
            covariance = norm.repair(covariance)
        factor = norm.factorise(covariance, dependence.weights, batch.view.period)
        laws = norm.gaussian_law(factor, batch.plan.seed, quick=batch.corrected)
        concentration = factor.concentration()
    single, pair, excess, dof = laws, laws, zeros, np.inf + zeros
    masses = dependence.weights * estimate.deviations()
    varies = masses.any(axis=1)
    if batch.corrected:
        laws, dof = norm.debias(laws, factor, estimate.dof)
        dof = np.where(varies, 1 / (1 / dof + estimate.long_memory_error), np.inf)
        concentration = factor.concentration(estimate.dof.clip(1))
        size = by_group(batch.counts, batch.sampling.groups).mean(axis=1, keepdims=True)
        crossings = 2 * size * np.minimum(estimate.deviations() ** 2, dependence.variance)
        laws = norm.allow_for_few_crossings(laws, masses, crossings, dependence.unforced)
        single, pair, excess = _widen(laws, batch.sampling, counts, dependence, estimate)
    if batch.plan.compare == "reference":
        single = _on_references_scale(single, batch, counts, dependence)
    # Where data vary but their covariance is 0, nothing is known of the law.
    unknown = np.where(varies | batch.constant.all(axis=1), 0.0, np.nan)
    single, pair = single + unknown[:, None], pair + PAIR + unknown[:, None]
    law = null_law.mix(pair if batch.plan.compare == "pairs" else single, dof)
    return NullLaws(law, single, pair, dof, concentration, excess)


def _kinds_dispersions(
    counts: Counts, dependence: SerialDependence, labels: np.ndarray
) -> np.ndarray:
    """Return, by trajectory, the dispersion of its kind over that of all."""
    cdfs, relative = counts.blocks.distribution_functions()[0], np.ones(labels.shape)
    for cell in np.flatnonzero(labels.any(axis=1)):
        own = (np.sqrt(cdfs[cell] * (1 - cdfs[cell])) * dependence.weights[cell]).sum(axis=1) ** 2
        kinds = (np.bincount(labels[cell], own) / np.bincount(labels[cell]))[labels[cell]]
        relative[cell] = np.sqrt(ratio(kinds, own.mean() * (kinds > 0), 1.0))
    return relative


def find_scales(
    batch: Batch,
    counting: Counting,
    dependence: SerialDependence,
    estimate: LongRunEstimate,
    dof: np.ndarray,
) -> Scales:
    """Return each sample's scale: for its memory, and for the spread that was aligned away."""
    sampling, counts, alignment = batch.sampling, counting.aligned, counting.alignment
    if sampling.groups:
        spreads = alignment.scales()[:, sampling.leaders]
        if batch.brief or not batch.by_members:
            return Scales.alike(spreads, dof[:, None])
        own = groups.group_scales(
            counts.blocks, dependence.spectrum, sampling.groups, dependence.shared, dof
        )
        return own._replace(scale=own.scale * spreads)
    labels, kinds = estimate.kinds
    pooled = long_run_variances(dependence, estimate).sum(axis=1, keepdims=True)
    several = labels.any(axis=1, keepdims=True)
    scale = np.sqrt(ratio(kinds.variance, pooled * several, 1.0))
    if _reference_gives_scale(batch):
        scale /= _kinds_dispersions(counts, dependence, labels)
    else:
        scale *= alignment.scales()
    # Under slow forcing a statistic holds the first cosines too, and errs with its kind's estimate.
    own = kinds.dof / alignment.independence()[:, None]
    dofs = np.where(several & np.isfinite(dof[:, None]), own, dof[:, None])
    return Scales.alike(scale, dofs)._replace(kind=labels)
