"""Confidence bounds on the true distance, from each sample's own covariance.

With E the error of the difference of two empirical distribution functions, and s the sign
of the true difference,

    W + integral(s E)  <=  estimate  <=  W + integral(|E|).

So the upper bound needs the greatest standard deviation of integral(s E) over all signs,
and the lower bound a quantile of the norm. Neither assumes equal distributions.
"""

import numpy as np
from scipy import special

from .cosine import LEAST_DOF, SELECTION_COST, Spectrum, spells
from .jit import vector_kernel

_SPENT = 0.85  # of the error rate; the rest is kept for the bias of a finite bandwidth
_ROUNDING = 0.1  # degrees of freedom that are as good as none


@vector_kernel
def _sums_of_squares(
    coefficients: np.ndarray, members: np.ndarray, stop: int, weights: np.ndarray
) -> tuple[float, float, float]:
    """Return them for the best signs found, for the norm, and for the values themselves."""
    m = weights.size
    signed, pull, squares = weights.copy(), np.zeros(m), np.zeros(m)
    values = best = 0.0
    for i in members:
        for k in range(stop):
            values += np.float64(coefficients[i, k, m]) ** 2
            for j in range(m):
                squares[j] += coefficients[i, k, j] ** 2
    for start in range(2):  # from a shift, and from a change of spread
        below, half = 0.0, (weights * np.sqrt(squares)).sum() / 2
        for j in range(m):
            below += weights[j] * np.sqrt(squares[j])
            signed[j] = -weights[j] if start and below > half else weights[j]
        for _ in range(3):
            pull[:] = 0.0
            total = 0.0
            for i in members:
                for k in range(stop):
                    row, projection = coefficients[i, k], 0.0
                    for j in range(m):
                        projection += signed[j] * row[j]
                    total += projection**2
                    for j in range(m):
                        pull[j] += projection * row[j]
            best = max(best, total)
            for j in range(m):
                signed[j] = weights[j] if pull[j] >= 0 else -weights[j]
    return best, (2 * half) ** 2, values


def sample_errors(
    spectrum: Spectrum, samples: list[np.ndarray], n_cosines: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """Return, by sample, the long-run variance of the worst sign, that of the norm, and dof.

    `n_cosines` is by sample. `weights` are on the scale of the projected values.
    """
    exposures = spectrum.exposure.cumsum(axis=1)
    widest = min(n_cosines.max(), exposures.shape[1] - 1)
    per_exposure = spectrum.dof_per_exposure * (SELECTION_COST if widest else 1.0)
    least = min(LEAST_DOF / per_exposure, exposures[:, widest].max())
    out = np.full((len(samples), 3), np.nan)
    sums, _ = spells(spectrum, n_cosines.min())
    squares, cubes = (sums**2).sum(axis=1).tolist(), (sums**3).sum(axis=1).tolist()
    for s, members in enumerate(samples):
        # A sample that covers little of the time needs more cosines for the same knowledge.
        reached = exposures[members].sum(axis=0)
        last = min(max(n_cosines[s], reached.searchsorted(least)), reached.size - 1)
        stop, exposure = last + 1, reached[last]
        if exposure * per_exposure > _ROUNDING:
            signed, norm, values = _sums_of_squares(spectrum.coefficients, members, stop, weights)
            signed = max(signed, values)  # a narrow sample can fall between nodes
            # A skewed mean errs most when its variance looks least: Johnson's term, at t = 2.
            second, third = (sum(moment[i] for i in members) for moment in (squares, cubes))
            scale = (1 + 0.75 * abs(third) / max(second**1.5, 1e-300)) ** 2 / exposure
            out[s] = signed * scale, max(norm, signed) * scale, exposure * per_exposure
    return out


def unmix(errors: np.ndarray, counts: np.ndarray, paired: bool) -> np.ndarray:
    """Restore the variance that removing the ensemble mean moved between trajectories."""
    variances, m = errors[:, :2], counts.size
    if m == 2:  # either of the two may own all of it
        variances = variances * (2 * counts.max() / counts.sum() if paired else 2)
    elif m > 2:
        mean = variances[~np.isnan(variances[:, 0])].sum(axis=0) / m
        variances = np.maximum(variances, ((m - 1) * variances - mean) / (m - 2))
    return np.column_stack([variances, errors[:, 2]])


def bounds(
    distance: np.ndarray, errors: list[np.ndarray], counts: list[np.ndarray], level: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return lower and upper bounds, given each side's sizes, and its deviations and dof."""
    sides = [e[..., :2] / np.sqrt(n)[..., None] for e, n in zip(errors, counts, strict=True)]
    signed, norm = np.moveaxis(np.hypot.reduce(sides), -1, 0)
    unit = np.where(signed > 0, signed, 1.0)
    # Welch and Satterthwaite's degrees of freedom.
    shares = [(side[..., 0] / unit) ** 4 / e[..., 2] for side, e in zip(sides, errors, strict=True)]
    t = special.stdtrit(1 / np.sum(shares, axis=0).clip(1e-9, 1), 1 - _SPENT * (1 - level) / 2)
    # The other directions add to the norm about what they add to its mean, in quadrature.
    below = signed * np.sqrt(t**2 + 2 / np.pi * np.maximum((norm / unit) ** 2 - 1, 0))
    return np.maximum(distance - below, 0.0), distance + t * signed
