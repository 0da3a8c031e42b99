"""Trajectories that drift away from the others, along a smooth curve or in one jump.

A difference that grows with time fills the slowest cosines. Taken for noise, it would widen the
null distribution as fast as it grows itself. So each trajectory's departure from the ensemble mean
is fitted with a curve, which is tested against the spectrum of what is left. A random walk seldom
passes that test, since what is left of it is still a random walk.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft

from ..batches import put, ratio, take
from . import averaging, spectra
from .cosine import LEVEL, Spectrum
from .homogeneity import MANY_SERIES
from .long_run import Estimate
from .spectra import Spectra

# At which a drift is taken out. A lower level lets a moderate drift hide itself. A higher one takes
# slow noise for drift more often; the variance is then still estimated, but from faster cosines.
# Beyond `MANY_SERIES` trajectories it is shared among them, or some would always lose their slowest
# cosines, and just those in which these were large.
_SIGNIFICANCE = 0.02
_CERTAINTY = 1e-4  # at which a rough curve is no random walk, and a jump is no chance
_DEGREE, _ROUGH_DEGREE = 2, 12  # of the curve; the second where a parabola leaves much of it
_BLOCKS_A_DEGREE = 8  # at the least, so that a short run keeps most of its cosines
# Only to save time: no curve stands out unless one of its cosines has so many times the mean power
# of the next.
_CURVE_COSINES, _NEXT_COSINES, _LEAST_RATIO = slice(1, 3), slice(3, 11), 4
_ROUGH_PROBABILITY = 0.2  # that what is left still wanders, from which it counts as much


class Drifts(NamedTuple):
    """By cell and trajectory."""

    curves: np.ndarray  # (block,): 0 for a trajectory that does not drift
    lost: np.ndarray  # (cosine,): whether most of its noise went with the curve
    doubtful: np.ndarray  # whether it may be a random walk, or a rare change of state, after all

    @classmethod
    def none(cls, shape: tuple[int, ...]) -> "Drifts":
        """Return the drifts of trajectories that have none, for blocks of this `shape`."""
        return cls(np.zeros(shape), np.zeros(shape, bool), np.zeros(shape[:-1], bool))


class _Series(NamedTuple):
    """The levels of some trajectories."""

    sums: np.ndarray  # (block,): centred
    sizes: np.ndarray  # (block,)
    exposure: np.ndarray  # (cosine,): as in a `Spectrum`, and so is the next
    dof_per_exposure: np.ndarray


class _Fit(NamedTuple):
    """By series. The first two are as in `Drifts`."""

    curves: np.ndarray
    lost: np.ndarray
    pvalues: np.ndarray  # of the greatest coefficient
    rough: np.ndarray  # whether what is left still wanders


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


def _jump(series: _Series) -> np.ndarray:
    """Return (series, 1, block): the step function that fits best, normalised like a polynomial."""
    sizes_so_far = series.sizes.cumsum(axis=1)
    total = sizes_so_far[:, -1:]
    squared_norms = sizes_so_far * (total - sizes_so_far) / total
    last = ratio(series.sums.cumsum(axis=1) ** 2, squared_norms).argmax(axis=1, keepdims=True)
    before = np.arange(series.sizes.shape[1]) <= last
    step = before - np.take_along_axis(sizes_so_far, last, axis=1) / total
    return ratio(step, np.sqrt(np.take_along_axis(squared_norms, last, axis=1)))[:, None]


def _least_squares(series: _Series, basis: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Fit the orthonormal `basis` (series, function, block): coefficients, curves, lost cosines."""
    coefficients = (basis * series.sums[:, None]).sum(axis=2)
    curves = (coefficients[..., None] * basis).sum(axis=1)
    taken = (fft.dct(series.sizes[:, None] * basis, norm="ortho") ** 2).sum(axis=1)
    return coefficients, curves, taken > series.exposure / 2


def _fit(series: _Series, basis: np.ndarray, family: Spectra) -> _Fit:
    """Fit the `basis`, and give its greatest coefficient Student's test.

    The variance is that which the spectrum of the residuals predicts for the first cosine.
    """
    coefficients, curves, lost = _least_squares(series, basis)
    left = np.where(lost, 0.0, series.exposure)
    powers = ratio(fft.dct(series.sums - series.sizes * curves, norm="ortho") ** 2, left)
    posterior, _ = averaging.fit(powers, left * series.dof_per_exposure[:, None], family)
    # A slope is nearly the first cosine.
    first_cosine = posterior.log_variances + np.log(family.powers[1])
    variance, dof = averaging.matching_student(posterior._replace(log_variances=first_cosine))
    pvalues = Estimate(np.abs(coefficients).max(axis=1), np.sqrt(variance), dof).pvalue()
    return _Fit(curves, lost, pvalues, posterior.mean(family.wanders) > _ROUGH_PROBABILITY)


def find_drifts(spectrum: Spectrum, sizes: np.ndarray, n_steps: int) -> Drifts:
    """Return the drifts in the level of `spectrum`, whose blocks hold `sizes` values."""
    drifts, n_blocks = Drifts.none(sizes.shape), sizes.shape[2]
    squares = spectrum.squares[:, :, LEVEL]
    greatest = squares[..., _CURVE_COSINES].max(axis=2)
    suspects = np.nonzero(greatest > _LEAST_RATIO * squares[..., _NEXT_COSINES].mean(axis=2))
    if not suspects[0].size:
        return drifts
    # Taking out the ensemble mean left only this share of each trajectory's variance.
    share = spectrum.sizes[suspects].sum(axis=1) / sizes[suspects].sum(axis=1)
    series = _Series(
        sums=spectrum.series[:, :, LEVEL][suspects],
        sizes=sizes[suspects],
        exposure=ratio(spectrum.exposure[suspects], share[:, None]),
        dof_per_exposure=spectrum.dof_per_exposure[suspects[0]],
    )
    family = spectra.family(*averaging.resolution(n_blocks, n_steps))

    parabola = _fit(series, _polynomials(series.sizes, _DEGREE), family)
    drifting = parabola.pvalues < _SIGNIFICANCE * min(MANY_SERIES / sizes.shape[1], 1)
    doubtful = parabola.rough & (parabola.pvalues > _CERTAINTY)
    fitted = Drifts(parabola.curves, parabola.lost, doubtful)
    if (rough := np.flatnonzero(drifting & parabola.rough)).size:
        degree = np.clip(n_blocks // _BLOCKS_A_DEGREE, _DEGREE, _ROUGH_DEGREE)
        flexible = _polynomials(series.sizes[rough], degree)
        _, fitted.curves[rough], fitted.lost[rough] = _least_squares(take(series, rough), flexible)
    if (rough := np.flatnonzero(parabola.rough)).size:
        jump = _fit(take(series, rough), _jump(take(series, rough)), family)
        jumps = (jump.pvalues < _CERTAINTY) & ~jump.rough
        put(fitted, rough[jumps], (jump.curves[jumps], jump.lost[jumps], True))
        drifting[rough[jumps]] = True
    put(drifts, (suspects[0][drifting], suspects[1][drifting]), take(fitted, drifting))
    return drifts
