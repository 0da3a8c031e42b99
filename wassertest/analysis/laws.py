"""From the covariance to each cell's null law, and to each sample's scale of it."""

import numpy as np

from ..numerics.batches import by_group, ratio
from ..numerics.covariance import cosine, lag_window
from ..numerics.covariance.alignment import Alignment
from ..numerics.covariance.cosine import LEVEL, in_band
from ..numerics.distances import sketch
from ..numerics.laws import groups, norm, null_law, tails
from ..numerics.laws.null_law import PAIR
from ..numerics.laws.scales import Scales
from .batch import Batch, Sampling
from .counting import Counts
from .covariance import LongRunEstimate, SerialDependence, by_members
from .findings import NullLaws
from .plan import Plan
from .refusals import refuse


def grid_shortfall(plan: Plan, batch: Batch, counts: Counts, found: SerialDependence) -> np.ndarray:
    """W1 runs over the whole line: return the factor for what a grid of the user's leaves out."""
    assert plan.covariance is not None
    if plan.covariance.nodes is None:
        return np.ones(batch.numbers.size)
    problem = "The grid misses most of the data, so the null law would be far too narrow"
    covered = found.dispersion()
    refuse(covered < counts.dispersion / 2, batch.numbers, problem, "Widen it, or use grid='auto'.")
    return ratio(counts.dispersion * (plan.calibration != "asymptotic"), covered).clip(1)


def long_run_variances(found: SerialDependence, estimate: LongRunEstimate) -> np.ndarray:
    """Return (cell, 2): those of the spread and the level that go with the covariance."""
    spectrum, band = found.spectrum, estimate.n_cosines
    exposure = in_band(spectrum.dof, band) / spectrum.dof_per_exposure
    squares = in_band(spectrum.squares, band).sum(axis=1)
    return ratio(squares * estimate.long_memory[:, None], exposure[:, None])


def _widen(
    laws: np.ndarray,
    sampling: Sampling,
    counts: Counts,
    found: SerialDependence,
    estimate: LongRunEstimate,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    deviations = counts.unit * np.sqrt(long_run_variances(found, estimate)[:, LEVEL])
    stretches = cosine.stretch_sums(found.spectrum, found.n_cosines)
    own = estimate.kinds.estimates.variance  # a slow trajectory's sums are large, but not rare
    stretches /= np.sqrt(np.where(own > 0, own, 1.0))[..., None]
    return tails.widen(laws, stretches.reshape(len(laws), -1), deviations, len(sampling.members))


def _on_references_scale(
    laws: np.ndarray, plan: Plan, batch: Batch, counts: Counts, found: SerialDependence
) -> np.ndarray:
    """Return the laws of the one-sample test.

    A sample that happens to be narrow is far from the reference and has a small covariance at
    once. So the reference gives the scale, and the data only the memory.
    """
    sketches = np.array([reference.means for reference in plan.references_of(batch.numbers)])
    expected = sketch.dispersion(sketches, batch.counts.mean(axis=1))
    if _reference_gives_scale(plan, batch):
        factor = np.maximum(
            ratio(expected, found.dispersion()), ratio(expected, counts.dispersion).clip(max=1)
        )
        laws = laws + np.log(np.where(factor > 0, factor, 1.0))[:, None]
    # Constant data show no memory: allow what independence would.
    return np.where(laws[:, :1] == -np.inf, null_law.half_normal_law(expected), laws)


def _reference_gives_scale(plan: Plan, batch: Batch) -> bool:
    return plan.compare == "reference" and _is_corrected(plan) and not batch.view.period


def _is_corrected(plan: Plan) -> bool:
    assert plan.covariance is not None
    return plan.calibration != "asymptotic" and plan.covariance.oracle is None


def find_laws(
    plan: Plan,
    batch: Batch,
    sampling: Sampling,
    counts: Counts,
    found: SerialDependence,
    estimate: LongRunEstimate,
    unforced: np.ndarray,
) -> NullLaws:
    """Return the laws, with what the plan's calibration allows for."""
    settings, covariance, zeros = plan.covariance, estimate.covariance, np.zeros(unforced.size)
    assert settings is not None
    if oracle := settings.oracle:
        concentration, laws = oracle.concentration + zeros, oracle.law + zeros[:, None]
    else:
        if settings.kernel in lag_window.SQUARE_INTEGRALS:
            covariance = norm.repair(covariance)
        factor = norm.factorise(covariance, found.weights, batch.view.period)
        laws = norm.gaussian_law(factor, plan.seed, quick=_is_corrected(plan))
        concentration = factor.concentration()
    single, pair, excess, dof = laws, laws, zeros, np.inf + zeros
    masses = found.weights * estimate.deviations()
    varies = masses.any(axis=1)
    if _is_corrected(plan):
        laws, dof = norm.debias(laws, factor, estimate.dof)
        dof = np.where(varies, 1 / (1 / dof + estimate.long_memory_error), np.inf)
        concentration = factor.concentration(estimate.dof.clip(1))
        size = by_group(batch.counts, sampling.groups).mean(axis=1, keepdims=True)
        crossings = 2 * size * np.minimum(estimate.deviations() ** 2, found.variance)
        laws = norm.allow_for_few_crossings(laws, masses, crossings, unforced)
        single, pair, excess = _widen(laws, sampling, counts, found, estimate)
    if plan.compare == "reference":
        single = _on_references_scale(single, plan, batch, counts, found)
    # Where data vary but their covariance is 0, nothing is known of the law.
    extremes = batch.summaries.extremes()
    unknown = np.where(varies | (extremes[..., 0] == extremes[..., 1]).all(axis=1), 0.0, np.nan)
    single, pair = single + unknown[:, None], pair + PAIR + unknown[:, None]
    law = null_law.mix(pair if plan.compare == "pairs" else single, dof)
    return NullLaws(law, single, pair, dof, concentration, excess)


def _kinds_dispersions(counts: Counts, found: SerialDependence, labels: np.ndarray) -> np.ndarray:
    """Return, by trajectory, the dispersion of its kind over that of all."""
    cdfs, relative = counts.blocks.distribution_functions()[0], np.ones(labels.shape)
    for cell in np.flatnonzero(labels.any(axis=1)):
        own = (np.sqrt(cdfs[cell] * (1 - cdfs[cell])) * found.weights[cell]).sum(axis=1) ** 2
        kinds = (np.bincount(labels[cell], own) / np.bincount(labels[cell]))[labels[cell]]
        relative[cell] = np.sqrt(ratio(kinds, own.mean() * (kinds > 0), 1.0))
    return relative


def find_scales(
    plan: Plan,
    batch: Batch,
    sampling: Sampling,
    counts: Counts,
    aligned: Alignment,
    found: SerialDependence,
    estimate: LongRunEstimate,
    dof: np.ndarray,
) -> Scales:
    """Return each sample's scale: for its memory, and for the spread that was aligned away."""
    if sampling.groups:
        spreads = aligned.scales()[:, sampling.leaders]
        if not by_members(plan, sampling):
            return Scales.alike(spreads, dof[:, None])
        own = groups.group_scales(counts.blocks, found.spectrum, sampling.groups, found.shared, dof)
        return own._replace(scale=own.scale * spreads)
    labels, kinds = estimate.kinds
    pooled = long_run_variances(found, estimate).sum(axis=1, keepdims=True)
    several = labels.any(axis=1, keepdims=True)
    scale = np.sqrt(ratio(kinds.variance, pooled * several, 1.0))
    if _reference_gives_scale(plan, batch):
        scale /= _kinds_dispersions(counts, found, labels)
    else:
        scale *= aligned.scales()
    dofs = np.where(several & np.isfinite(dof[:, None]), kinds.dof, dof[:, None])
    return Scales.alike(scale, dofs)._replace(kind=labels)
