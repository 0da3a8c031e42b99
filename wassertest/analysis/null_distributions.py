"""From the covariance to each cell's null distribution, and to each sample's scale of it.

These are steps 6 and 7 of the method page.
"""

from typing import Any

import numpy as np

from ..numerics.batches import deviations_of, ratio
from ..numerics.covariance import cosine
from ..numerics.distances import sketch
from ..numerics.inference import correlation_model, gaussian_norm, null_tables, tails
from ..numerics.inference.correlation_model import Shape
from ..numerics.inference.group_scales import group_scales
from ..numerics.inference.null_tables import PAIR
from ..numerics.inference.scales import Scales
from .batch import Batch
from .counting import Counts
from .covariance import Estimation, SerialDependence
from .findings import NullDistributions
from .refusals import refuse

_CHANCE_RATIO = 1.5  # of a sample's dispersion and the reference's; the rest is a true difference


def grid_shortfall(batch: Batch, counts: Counts, dependence: SerialDependence) -> np.ndarray:
    """W1 runs over the whole line: return the factor for what a grid of the user's leaves out."""
    if batch.settings.nodes is None:
        return np.ones(batch.numbers.size)
    problem = "The grid misses most of the data, so the null distribution would be far too narrow"
    covered = dependence.dispersion()
    refuse(covered < counts.dispersion / 2, batch.numbers, problem, "Widen it, or use grid='auto'.")
    return ratio(counts.dispersion, covered).clip(1)


def _references_dispersions(batch: Batch) -> np.ndarray:
    """Return, by cell, the dispersion that a trajectory from the reference is expected to show."""
    sketches = np.array([reference.means for reference in batch.plan.references_of(batch.numbers)])
    return sketch.expected_dispersion(sketches, batch.counts.mean(axis=1))


def to_references_scale(found: Estimation) -> np.ndarray:
    """Return the factor that gives the one-sample test the reference's scale.

    A sample that happens to be narrow is far from the reference and has a small covariance at
    once. So the reference gives the scale. Studentisation allows for the error of a sample's own
    scale too, so m samples keep their ratio to the reference's to the power 1 / (2 m).
    """
    batch, counting, dependence, _ = found
    expected = _references_dispersions(batch)
    on_grid = ratio(expected, dependence.dispersion())
    factor = np.maximum(on_grid, ratio(expected, counting.aligned.dispersion).clip(max=1))
    factor = np.where(factor > 0, factor, 1.0)
    by_chance = factor.clip(1 / _CHANCE_RATIO, _CHANCE_RATIO)
    return factor / by_chance ** (0.5 / batch.counts.shape[1])


def _shape(batch: Batch, covariance: np.ndarray, weights: np.ndarray, dof: np.ndarray) -> Shape:
    """Return the three numbers that are taken from the covariance."""
    if period := batch.view.period:
        covariance, weights = gaussian_norm.on_circle(covariance, weights, period)
        covariance = correlation_model.about_median(covariance, weights)
    return correlation_model.shape_of(covariance, weights, dof)


def _excess_from_rare_values(found: Estimation) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the `tails.excess_over_normal` of the level."""
    batch, _, dependence, estimate = found
    stretches = cosine.stretch_sums(dependence.spectrum, dependence.long_run.n_flat)
    variances = estimate.classes.estimates.variance  # a slow run's sums are large, but not rare
    stretches /= np.sqrt(np.where(variances > 0, variances, 1.0))[..., None]
    return tails.excess_over_normal(stretches, len(batch.sampling.members))


def of_cosines(found: Estimation, gain: np.ndarray) -> NullDistributions:
    """Return the distributions that allow for the error of the averaged spectra.

    On the line the leading direction is the level or the spread, unless the covariance shows more.
    """
    batch, counting, dependence, estimate = found
    long_run, counts = dependence.long_run, counting.aligned
    shape = _shape(batch, estimate.covariance, dependence.weights, estimate.dof)
    least = 0.0 if batch.view.period else counts.unit * np.sqrt(long_run.best_guess)
    factor = np.sqrt(ratio(long_run.greater, long_run.best_guess, 1.0))
    sigma = np.maximum(least, shape.leading())
    return _estimated(found, shape, gain, sigma, factor, long_run.dof)


def of_a_window(found: Estimation, gain: np.ndarray) -> NullDistributions:
    """Return the distributions that allow for the error of a lag window's estimate."""
    batch, _, dependence, estimate = found
    covariance = gaussian_norm.repair(estimate.covariance)
    shape = _shape(batch, covariance, dependence.weights, estimate.dof)
    return _estimated(found, shape, gain, shape.leading(), 1.0, estimate.dof)


def _estimated(
    found: Estimation, shape: Shape, gain: Any, sigma: np.ndarray, student_factor: Any, dof: Any
) -> NullDistributions:
    """Return the distributions that allow for the covariance's error, and for rare large values.

    `sigma` is the best guess at the leading direction's deviation, and `student_factor` the method
    page's s' over that. The tables are kept with s', so studentisation only has to turn z into t.
    All is multiplied by the `gain`.
    """
    batch, counting, dependence, estimate = found
    level_deviation = gain * (counting.aligned.unit * np.sqrt(dependence.long_run.level))
    shape, sigma = shape._replace(total=gain * shape.total), gain * sigma

    student_scale = sigma * student_factor
    tables = correlation_model.model_tables(shape, sigma, batch.plan.seed)
    tables = null_tables.with_leading(tables, sigma, student_scale)

    single_excess, pair_excess, tail_excess = _excess_from_rare_values(found)
    with np.errstate(divide="ignore", invalid="ignore"):
        log_scale = np.log(student_scale)
        of_one = np.logaddexp(tables, np.log(level_deviation[:, None] * single_excess))
        of_pair = np.logaddexp(tables, np.log(level_deviation[:, None] * pair_excess)) + PAIR
    # The estimate of a class scales the whole table, so studentisation must then cover all of it.
    several_classes = estimate.classes.labels.any(axis=1)
    return NullDistributions(
        statistic_table=of_pair if batch.plan.compare == "pairs" else of_one,
        one_sample_table=of_one,
        leading=np.where(several_classes, null_tables.as_one_direction(tables), log_scale),
        student_dof=dof,
        concentration=shape.concentration,
        tail_excess=tail_excess,
    )


def allow_for_no_variance(found: Estimation, null: NullDistributions) -> None:
    """Replace the tables of the cells whose covariance is 0."""
    batch, _, dependence, estimate = found
    no_variance = ~(dependence.weights * deviations_of(estimate.covariance)).any(axis=1)
    for tables in (null.statistic_table, null.one_sample_table):
        if batch.plan.compare == "reference":  # constant data count as independent
            dispersions = _references_dispersions(batch)[no_variance]
            tables[no_variance] = null_tables.half_normal_table(dispersions)
        # Where data vary but their covariance is 0, nothing is known of the distribution.
        tables[no_variance & ~batch.constant.all(axis=1)] = np.nan


def _class_dispersions(found: Estimation) -> np.ndarray:
    """Return (cell, trajectory): the root mean square dispersion of its class over that of all."""
    cdfs, _, _ = found.counting.aligned.blocks.distribution_functions()
    labels, weights = found.estimate.classes.labels, found.dependence.weights
    relative = np.ones(labels.shape)
    for cell in np.flatnonzero(labels.any(axis=1)):
        deviations = np.sqrt(cdfs[cell] * (1 - cdfs[cell]))
        squares = (deviations * weights[cell]).sum(axis=1) ** 2
        of_class = (np.bincount(labels[cell], squares) / np.bincount(labels[cell]))[labels[cell]]
        relative[cell] = np.sqrt(np.where(of_class > 0, ratio(of_class, squares.mean()), 1.0))
    return relative


def equal_scales(found: Estimation, dof: np.ndarray) -> Scales:
    """Return the scales of groups that share one estimate: only the spreads aligned away."""
    spreads = found.counting.alignment.scales()[:, found.batch.sampling.leaders]
    return Scales.homoscedastic(spreads, dof[:, None])


def scales_of_groups(found: Estimation, dof: np.ndarray) -> Scales:
    """Return the groups' scales, from the spread between their members."""
    batch, counting, dependence, _ = found
    cosines, groups = (dependence.spectrum, dependence.batch_squares), batch.sampling.members
    scales = group_scales(counting.aligned.blocks, *cosines, groups, dependence.shared, batch.span)
    return scales._replace(scale=scales.scale * equal_scales(found, dof).scale)


def _scales_of_classes(found: Estimation, dof: np.ndarray, spreads: np.ndarray) -> Scales:
    """Return the `spreads` times each run's scale for its autocorrelation."""
    labels, of_classes = found.estimate.classes
    several = labels.any(axis=1, keepdims=True)
    relative = ratio(of_classes.variance, found.dependence.long_run.variance[:, None], 1.0)
    dofs = np.where(several & np.isfinite(dof[:, None]), of_classes.dof, dof[:, None])
    scale = spreads * np.sqrt(np.where(several, relative, 1.0))
    return Scales.homoscedastic(scale, dofs)._replace(variance_class=labels)


def scales_of_runs(found: Estimation, dof: np.ndarray) -> Scales:
    """Return each run's, with the spread that was aligned away. `dof` is that of the cell."""
    return _scales_of_classes(found, dof, found.counting.alignment.scales())


def scales_at_one_spread(found: Estimation, dof: np.ndarray) -> Scales:
    """Return each run's, for the one spread that the reference gives to all."""
    return _scales_of_classes(found, dof, 1 / _class_dispersions(found))
