"""The groups' scales of the null distribution, from the spread between their members.

A group's variance is shrunk towards that of its class: the groups that show no difference from it.
"""

import numpy as np
from scipy import special

from ..batches import by_group, ratio, take
from ..covariance import cosine, homogeneity, long_run, variance_classes
from ..covariance.blocks import Blocks
from ..covariance.centring import Centring
from ..covariance.cosine import Spectrum
from ..covariance.drift import NEXT_COSINES
from ..covariance.homogeneity import Variances
from ..covariance.variance_classes import BatchSquares
from .scales import Scales, combine

PRIOR_DOF = 2.0  # lent to a group by its class. More gains power, and trusts them to be alike
_NOISE_COSINES = 4  # that tell how much of the spread between members their noise explains
_DRIFT_RATIO = 15.0  # of the first cosine's power and the next ones', from which it is no noise


def _own_weights(dof: np.ndarray) -> np.ndarray:
    """Return the weight of each group's own variance, which has these degrees of freedom."""
    return dof / (dof + PRIOR_DOF)


def _sort_into_classes(
    batch_squares: BatchSquares, groups: list[np.ndarray], between: np.ndarray
) -> np.ndarray:
    """Return the groups' classes, by their batch means and by the variance `between` members."""

    def of_groups(values: np.ndarray) -> np.ndarray:
        batches_only = values[:, :-1].swapaxes(1, 2)
        return by_group(batches_only, groups).swapaxes(1, 2)

    within = homogeneity.variances(of_groups(batch_squares.squares), of_groups(batch_squares.sizes))
    # The logarithm of a variance on d degrees of freedom has about the variance 2 / d.
    precisions = np.array([(members.size - 1) / 2 for members in groups]) * (between > 0)
    estimates = Variances(
        np.concatenate([within.logs, np.log(between.clip(1e-30))[:, None]], axis=1),
        np.concatenate([within.precisions, precisions[:, None]], axis=1),
    )
    labels = np.zeros(between.shape, np.intp)
    pvalues = homogeneity.homogeneity_pvalue(estimates).min(axis=1)
    for cell in np.flatnonzero(pvalues < homogeneity.FALSE_ALARM):
        labels[cell] = homogeneity.split(take(estimates, cell))
    return labels


def _offset_share(spectrum: Spectrum) -> np.ndarray:
    """Return, by cell, the share of the variance between members that is lasting offsets."""
    squares = spectrum.squares[..., : _NOISE_COSINES + 1].sum(axis=(1, 2))
    exposure = spectrum.exposure[..., : _NOISE_COSINES + 1].sum(axis=1)
    noise = ratio(squares[:, 1:].sum(axis=1), exposure[:, 1:].sum(axis=1))
    return 1 - ratio(noise * exposure[:, 0], squares[:, 0], 1.0).clip(max=1)


def offset_factors(counts: np.ndarray, spectrum: Spectrum, groups: list[np.ndarray]) -> np.ndarray:
    """Return, by (cell, group), the factor on its variance for members of unequal length.

    A long member counts for more, as its noise averages out. Its lasting offset does not. If the
    members' shares of the group's N values have the sum of squares h, offsets of unit variance give
    its mean the variance h, where their estimate on d degrees of freedom implies (1 - h) / d.
    """
    totals, dof = by_group(counts, groups), np.array([members.size - 1 for members in groups])
    concentration = by_group(counts**2, groups) / totals**2
    exposure = totals * (1 - concentration)
    # If all the variance between members were offsets: with its own estimate, and with that of all.
    alone = ratio(concentration * totals * dof, exposure, 1.0)
    together = ratio(concentration * totals * dof.sum(), exposure.sum(axis=1, keepdims=True), 1.0)
    weights = _own_weights(dof)
    excess = (weights * alone + (1 - weights) * together - 1).clip(0)
    return 1 + _offset_share(spectrum)[:, None] * excess


def _variance_from_cosines(
    spectrum: Spectrum, cell: int, member: int, n_steps: int
) -> tuple[float, float]:
    """Return one member's long-run variance and its dof; the variance is 0 if the member drifts."""
    squares, exposure = spectrum.squares[cell, [member]], spectrum.exposure[cell, [member]]
    dof = exposure * spectrum.dof_per_exposure[cell]
    estimate, _ = long_run.from_all_spectra(squares, exposure, dof, n_steps)
    powers = squares[0].sum(axis=0)
    drifts = powers[1] >= _DRIFT_RATIO * powers[NEXT_COSINES].mean()
    return 0.0 if drifts else estimate.variance[0], estimate.dof[0]


def group_scales(
    blocks: Blocks,
    spectrum: Spectrum,
    batch_squares: BatchSquares,
    groups: list[np.ndarray],
    shared: np.ndarray,
    n_steps: int,
) -> Scales:
    """Return the scales (cell, group), where frequency 0 of the `spectrum` holds the contrasts.

    A group with d + 1 members gets the variance w v + (1 - w) c, for w = d / (d + `PRIOR_DOF`),
    where v is its own and c that of its class. Its scale is the root of that over the pooled one.

    A group of one counts as another member of the widest class, unless its cosines show more. It
    then gets a class of its own, with a negative number.
    """
    dof = np.array([members.size - 1.0 for members in groups])
    if singles := [members[0] for members in groups if members.size == 1]:
        # Nothing is left of them once their group's mean is gone, so take out the ensemble's.
        about_all = cosine.project(blocks, Centring([np.arange(blocks.sizes.shape[1])], shared))
        series, sizes = spectrum.series.copy(), spectrum.sizes.copy()
        series[:, singles] = about_all.series[:, singles]
        sizes[:, singles] = about_all.sizes[:, singles]
        batch_squares = variance_classes.squared_batch_sums(series, sizes)
    squares = by_group(spectrum.squares[..., 0], groups).sum(axis=2)
    exposure = by_group(spectrum.exposure[..., 0], groups)
    group_variances = ratio(squares, exposure)
    labels = _sort_into_classes(batch_squares, groups, group_variances)

    def sum_over_class(values: np.ndarray) -> np.ndarray:
        return ((labels[:, :, None] == labels[:, None]) * values[..., None, :]).sum(axis=2)

    class_variances = ratio(sum_over_class(squares), sum_over_class(exposure))
    class_dof, weights = sum_over_class(dof), _own_weights(dof)
    variances = weights * group_variances + (1 - weights) * class_variances
    classes = labels.astype(float)
    own_weight = np.full(labels.shape, weights)
    for cell, group in np.argwhere(class_dof == 0):
        single = (cell, group)
        widest = (cell, np.where(dof > 0, class_variances[cell], -1).argmax())
        variance, its_dof = _variance_from_cosines(about_all, cell, groups[group][0], n_steps)
        if variance > class_variances[widest]:
            variances[single], classes[single], class_dof[single] = variance, -1 - group, its_dof
        else:
            variances[single], classes[single] = class_variances[widest], labels[widest]
            class_dof[single] = class_dof[widest]

    pooled = ratio(squares.sum(axis=1), exposure.sum(axis=1))
    factors = offset_factors(blocks.sizes.sum(axis=2), spectrum, groups)
    scale = np.sqrt(factors * ratio(variances, pooled[:, None], 1.0))
    return Scales(scale, classes, class_dof, own_weight, np.full(labels.shape, dof.clip(1)))


def allow_for_unequal_variances(
    pvalues: np.ndarray,
    dof: np.ndarray,
    squares: np.ndarray,
    exposure: np.ndarray,
    counts: np.ndarray,
    labels: np.ndarray,
    factors: np.ndarray,
) -> np.ndarray:
    """Go from Student's test to Welch's, for `pvalues` that assume one variance in two groups.

    Each p-value becomes the t that gives it, which is rescaled and judged on Satterthwaite's
    degrees of freedom. The other arguments end in an axis of the two groups. The result is NaN
    where their `labels` put them in different classes.
    """
    pooled = ratio(squares.sum(axis=1), exposure.sum(axis=1))[:, None]
    weights = _own_weights(dof)
    variances = weights * ratio(squares, exposure) + (1 - weights) * pooled
    scales = np.sqrt(factors * ratio(variances, pooled, 1.0))
    one_class, own_dof = np.zeros(()), dof.clip(1)
    sides = [Scales(scales[:, k], one_class, dof.sum(), weights[k], own_dof[k]) for k in (0, 1)]
    scale, welch_dof = combine(sides, list(counts.T))
    t = ratio(special.stdtrit(dof.sum(), pvalues.clip(1e-300) / 2), scale, np.nan)

    same_class = labels[:, 0] == labels[:, 1]
    if (dof == 0).any():  # a group of one counts as a member, unless it has a class of its own
        same_class |= (labels >= 0).all(axis=1)
    return np.where(same_class, 2 * special.stdtr(welch_dof, t), np.nan)
