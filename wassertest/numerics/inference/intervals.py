"""Confidence bounds on the true distance, from each sample's own covariance.

With E the error of the difference of two empirical distribution functions, and s the sign
of the true difference,

    W + integral(s E)  <=  estimate  <=  W + integral(|E|).

So the upper bound needs the greatest standard deviation of integral(s E) over all signs,
and the lower bound a quantile of the norm. Neither assumes equal distributions.
"""

from functools import lru_cache

import numpy as np
from scipy import special

from ..batches import by_group, pick, ratio
from ..covariance.cosine import LEAST_DOF, LEVEL, Spectrum, stretch_sums
from ..kernels import vector_kernel

_SPENT = 0.85  # of the error rate; the rest is kept for the bias of a finite bandwidth
_ROUNDING = 0.1  # degrees of freedom that are as good as none
_SIGN_UPDATES = 3  # at the most; the signs have nearly always settled by then
# A skewed mean errs most when its variance looks least. For a mean of the skewness g, the
# Cornish-Fisher expansion of Student's statistic adds g (2 t^2 + 1) / 6 to t. At t = 2 that is this
# multiple of g t.
_SKEW_FACTOR = 0.75


@vector_kernel
def _sums_of_squares(
    coefficients: np.ndarray,
    members: np.ndarray,
    lasts: np.ndarray,
    weights: np.ndarray,
    work: np.ndarray,
    out: np.ndarray,
) -> None:
    """Write (cell, sample, 2): those of integral(s y) for the worst signs found, and of the norm.

    The y are the `coefficients` (cell, cosine, trajectory, node) of a sample's `members`, up to its
    cosine in `lasts`; -1 stands for no member. The signs come from a power iteration, in which each
    becomes that of sum(y integral(s y)). `work` is room for three rows of nodes.
    """
    n_nodes = weights.shape[1]
    signed, gradient, deviations = work[0], work[1], work[2]
    for c in range(out.shape[0]):
        for s in range(out.shape[1]):
            for j in range(n_nodes):
                deviations[j] = 0.0
            for i in members[s]:
                if i < 0:
                    continue
                for k in range(lasts[c, s] + 1):
                    for j in range(n_nodes):
                        deviations[j] += coefficients[c, k, i, j] * coefficients[c, k, i, j]
            norm = best = 0.0
            for j in range(n_nodes):
                deviations[j] = weights[c, j] * np.sqrt(deviations[j])
                norm += deviations[j]
            for start in range(2):  # from the signs of a shift, and of a change of spread
                below = 0.0
                for j in range(n_nodes):
                    below += deviations[j]
                    signed[j] = -weights[c, j] if start and below > norm / 2 else weights[c, j]
                for _ in range(_SIGN_UPDATES):
                    total = 0.0
                    for j in range(n_nodes):
                        gradient[j] = 0.0
                    for i in members[s]:
                        if i < 0:
                            continue
                        for k in range(lasts[c, s] + 1):
                            projection = np.float32(0.0)
                            for j in range(n_nodes):
                                projection += signed[j] * coefficients[c, k, i, j]
                            total += np.float64(projection) ** 2
                            for j in range(n_nodes):
                                gradient[j] += projection * coefficients[c, k, i, j]
                    if total == 0 or (start == 0 and total <= best):  # the signs have settled
                        break
                    best = max(best, total)
                    for j in range(n_nodes):
                        signed[j] = weights[c, j] if gradient[j] >= 0 else -weights[c, j]
            out[c, s, 0], out[c, s, 1] = best, norm**2


def bands_for(
    spectrum: Spectrum, groups: list[np.ndarray] | None, n_cosines: np.ndarray
) -> np.ndarray:
    """Return the last cosine that each sample uses, if `n_cosines` (cell, sample) are wanted.

    A sample that covers little of the time needs more cosines for the same degrees of freedom.
    """
    if not n_cosines.any():
        return n_cosines
    exposure_so_far = spectrum.exposure.cumsum(axis=2)
    last = exposure_so_far.shape[2] - 1
    widest = n_cosines.max(axis=1, keepdims=True).clip(max=last)
    of_the_fullest = pick(exposure_so_far, widest).max(axis=1, keepdims=True)
    enough = np.minimum(LEAST_DOF / spectrum.dof_per_exposure[:, None], of_the_fullest)
    needed = (by_group(exposure_so_far, groups) < enough[..., None]).sum(axis=2)
    return np.maximum(n_cosines, np.where(widest > 0, needed, 0)).clip(max=last)


def _member_table(groups: list[np.ndarray] | None, n_trajectories: int) -> np.ndarray:
    """Return (sample, place): each sample's trajectories, and then -1."""
    if not groups:
        return np.arange(n_trajectories)[:, None]
    table = np.full((len(groups), max(map(len, groups))), -1)
    for row, members in zip(table, groups, strict=True):
        row[: members.size] = members
    return table


def _skewness_of_means(
    spectrum: Spectrum, groups: list[np.ndarray] | None, n_cosines: np.ndarray
) -> np.ndarray:
    """Return its absolute value by (cell, sample), from sums over nearly independent stretches."""
    sums = np.nan_to_num(stretch_sums(spectrum, n_cosines))
    # Unlike a sum, a running one is rounded alike however many empty stretches follow.
    second = by_group((sums * sums).cumsum(axis=2)[..., -1], groups)
    third = by_group((sums * sums * sums).cumsum(axis=2)[..., -1], groups)
    return ratio(np.abs(third), second**1.5)


def sample_errors(
    spectrum: Spectrum,
    coefficients: np.ndarray,
    groups: list[np.ndarray] | None,
    lasts: np.ndarray,
    weights: np.ndarray,
) -> np.ndarray:
    """Return (cell, sample, 3): the long-run variance of the worst sign, that of the norm, and dof.

    The `coefficients` are the indicators', and `lasts` come from `bands_for`. The quadrature
    `weights` (cell, node) are in the unit of the `spectrum`.
    """

    def in_band(values: np.ndarray) -> np.ndarray:
        return pick(by_group(values[..., : lasts.max() + 1].cumsum(axis=2), groups), lasts)

    members = _member_table(groups, spectrum.exposure.shape[1])
    squares, work = np.empty((*lasts.shape, 2)), np.empty((3, weights.shape[1]), np.float32)
    _sums_of_squares(coefficients, members, lasts, weights.astype(np.float32), work, squares)
    # A narrow sample can fall between the nodes; its level cannot.
    of_signs = np.maximum(squares[..., 0], in_band(spectrum.squares[:, :, LEVEL]))
    of_norm = np.maximum(squares[..., 1], of_signs)

    exposure = in_band(spectrum.exposure)
    skewness = _skewness_of_means(spectrum, groups, lasts.min(axis=1))
    factor = ratio((1 + _SKEW_FACTOR * skewness) ** 2, exposure)
    dof = exposure * spectrum.dof_per_exposure[:, None]
    errors = np.stack([of_signs * factor, of_norm * factor, dof], axis=2)
    return np.where(dof[..., None] > _ROUNDING, errors, np.nan)


def undo_centring(variances: np.ndarray, counts: np.ndarray, two_sample: bool) -> np.ndarray:
    """Restore the variance that removing the ensemble mean moved between trajectories.

    For m trajectories, ((m - 1) v - mean(v)) / (m - 2) is unbiased; no v is lowered by it. Of two,
    either may own all the variance. `variances` are (cell, trajectory, ...).
    """
    m = counts.shape[1]
    if m == 2:
        share = counts.max(axis=1) / counts.sum(axis=1) if two_sample else np.ones(len(counts))
        return variances * 2 * share[:, None, None]
    mean = np.nansum(variances, axis=1, keepdims=True) / m
    return np.maximum(variances, ((m - 1) * variances - mean) / (m - 2))


@lru_cache(maxsize=8)
def _log_student_quantiles(tail: float) -> tuple[np.ndarray, np.ndarray]:
    """Return inverse degrees of freedom, and a table at them: there may be a billion tests."""
    inverse_dofs = np.linspace(1e-9, 1, 1025)
    return inverse_dofs, np.log(-special.stdtrit(1 / inverse_dofs, tail))


def bounds(
    distance: np.ndarray, errors: list[np.ndarray], counts: list[np.ndarray], level: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the lower and the upper bounds at a confidence `level`.

    Each side has `counts` values, and `errors` (..., 3): two long-run standard deviations, and
    their dof. With the standard errors s of the worst sign and a of the norm, and Student's
    quantile t on Satterthwaite's degrees of freedom, the bounds are

        distance - sqrt(t^2 s^2 + (2 / pi) (a^2 - s^2))   and   distance + t s.

    So the other directions add to the norm about what they add to its mean, in quadrature. The
    upper tail of t is `_SPENT * (1 - level) / 2`.
    """
    sides = [e[..., :2] / np.sqrt(n)[..., None] for e, n in zip(errors, counts, strict=True)]
    signed, norm = np.moveaxis(np.hypot.reduce(sides), -1, 0)
    unit = np.where(signed > 0, signed, 1.0)
    terms = [(side[..., 0] / unit) ** 4 / e[..., 2] for side, e in zip(sides, errors, strict=True)]
    inverse_dof = np.sum(terms, axis=0)
    t = np.exp(np.interp(inverse_dof, *_log_student_quantiles(_SPENT * (1 - level) / 2)))
    below = signed * np.sqrt(t**2 + 2 / np.pi * np.maximum((norm / unit) ** 2 - 1, 0))
    return np.maximum(distance - below, 0.0), distance + t * signed
