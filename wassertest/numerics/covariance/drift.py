"""Trajectories that drift away from the others along a smooth curve.

A difference that grows with time fills the slowest cosines. Taken for noise, it would widen the
null distribution as fast as it grows itself. So each trajectory's departure from the ensemble mean
is fitted with a parabola, and the slope is tested against the spectrum of what is left. A random
walk seldom passes that test, since what is left of it is still a random walk.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft, special

from ..batches import put, ratio
from . import averaging, spectra
from .cosine import LEVEL, Spectrum

# At which a drift is taken out. A lower level lets a moderate drift hide itself. A higher one takes
# slow noise for drift more often; the variance is then still estimated, but from faster cosines.
_SIGNIFICANCE = 0.02
_DEGREE, _ROUGH_DEGREE = 2, 12  # of the curve; the second where a parabola leaves much of it
_ROUGH_PROBABILITY = 0.2  # that what is left still wanders, from which it counts as much


class Drifts(NamedTuple):
    """By cell and trajectory."""

    curves: np.ndarray  # (block,): 0 for a trajectory that does not drift
    lost: np.ndarray  # (cosine,): whether most of its noise went with the curve
    rough: np.ndarray  # whether the curve is no parabola, and so may be a random walk after all

    @classmethod
    def none(cls, shape: tuple[int, ...]) -> "Drifts":
        """Return the drifts of trajectories that have none, for blocks of this `shape`."""
        return cls(np.zeros(shape), np.zeros(shape, bool), np.zeros(shape[:-1], bool))


def _polynomials(sizes: np.ndarray, degree: int) -> np.ndarray:
    """Return (series, degree, block): polynomials in time of mean 0, orthonormal under `sizes`."""
    time = np.linspace(-1, 1, sizes.shape[1])
    basis = [np.broadcast_to(sizes.sum(axis=1, keepdims=True) ** -0.5, sizes.shape)]
    for _ in range(degree):
        polynomial = time * basis[-1]
        for lower in basis:
            polynomial -= lower * (sizes * lower * polynomial).sum(axis=1, keepdims=True)
        norm = np.sqrt((sizes * polynomial**2).sum(axis=1, keepdims=True))
        basis.append(ratio(polynomial, norm * (norm > 1e-9)))
    return np.stack(basis[1:], axis=1)


def _least_squares(
    sums: np.ndarray, sizes: np.ndarray, exposure: np.ndarray, degree: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each series' standardised slope, its curve, and the cosines that the curve takes."""
    polynomials = _polynomials(sizes, degree)
    coefficients = (polynomials * sums[:, None]).sum(axis=2)
    curves = (coefficients[..., None] * polynomials).sum(axis=1)
    taken = (fft.dct(sizes[:, None] * polynomials, norm="ortho") ** 2).sum(axis=1)
    return coefficients[:, 0], curves, taken > exposure / 2


def find_drifts(spectrum: Spectrum, sizes: np.ndarray, n_steps: int) -> Drifts:
    """Return the drifts in the level of `spectrum`, whose blocks hold `sizes` values."""
    drifts, n_blocks = Drifts.none(sizes.shape), sizes.shape[2]
    # Only to save time: a slope cannot stand out unless the first cosine does from the next.
    squares = spectrum.squares[:, :, LEVEL]
    cell, trajectory = np.nonzero(squares[..., 1] > 3 * squares[..., 3:11].mean(axis=2))
    if not cell.size:
        return drifts

    # Taking out the ensemble mean left only a share of each trajectory's variance.
    sizes = sizes[cell, trajectory]
    share = (spectrum.sizes[cell, trajectory].sum(axis=1) / sizes.sum(axis=1))[:, None]
    sums, exposure = spectrum.series[cell, trajectory, LEVEL], spectrum.exposure[cell, trajectory]
    exposure = ratio(exposure, share)
    slopes, curves, lost = _least_squares(sums, sizes, exposure, _DEGREE)

    family = spectra.family(*averaging.resolution(n_blocks, n_steps))
    left = np.where(lost, 0.0, exposure)
    powers = ratio(fft.dct(sums - sizes * curves, norm="ortho") ** 2, left)
    posterior, _ = averaging.fit(powers, left * spectrum.dof_per_exposure[cell, None], family)
    # A slope is nearly the first cosine, so it is that whose variance is predicted.
    first_cosine = posterior.log_variances + np.log(family.powers[1])
    variance, dof = averaging.matching_student(posterior._replace(log_variances=first_cosine))
    drifting = 2 * special.stdtr(dof, -np.abs(slopes) / np.sqrt(variance)) < _SIGNIFICANCE

    rough = drifting & (posterior.mean(family.wanders) > _ROUGH_PROBABILITY)
    degree = np.clip(n_blocks // 8, _DEGREE, _ROUGH_DEGREE)
    if rough.any():
        _, curves[rough], lost[rough] = _least_squares(
            sums[rough], sizes[rough], exposure[rough], degree
        )
    found = Drifts(curves[drifting], lost[drifting], rough[drifting])
    put(drifts, (cell[drifting], trajectory[drifting]), found)
    return drifts
