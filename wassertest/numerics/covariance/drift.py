"""Trajectories that drift away from the others, along a smooth curve or in one jump.

A difference that grows with time fills the slowest cosines. Taken for noise, it would widen the
null distribution as fast as it grows itself. So each trajectory's departure from the ensemble mean
is fitted with a curve, which is tested against the spectrum of what is left. A random walk seldom
passes that test, since what is left of it is still a random walk.

The F tests at the end only flag a drift: of any trajectory, of all together, or between groups.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft, special

from ..batches import by_group, membership, put, ratio, take
from . import averaging, spectra
from .blocks import Blocks
from .centring import Centring, centre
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
_CURVE_COSINES, _AFTER_THE_CURVE, _LEAST_RATIO = slice(1, 3), slice(3, 11), 4
_ROUGH_PROBABILITY = 0.2  # that what is left still wanders, from which it counts as much
_LARGE = 0.25  # of the blocks' variance: a jump that counts even where a parabola would do
FALSE_DRIFT = 0.002  # the level of the flags. `towers` shares it among its four uses in a cell
NEXT_COSINES = slice(2, 13)  # against which the first is judged
_LEAST_DRIFT_RATIO = 3  # of their powers. In a large ensemble, less is significant but harmless
_LEAST_EXPOSURE = 0.1  # of the greatest: a trajectory with less says little of the first cosine
_MATERIAL = 0.01  # of the variance: a drift by a third of a standard deviation
# That tell the noise of a trajectory's course. The first two are the drift itself.
_SLOW_COSINES, _DRIFT_COSINES = slice(1, 9), 2
# The spectrum may not be flat over those, so each member counts for fewer degrees of freedom.
_DOF_FOR_SHARED_DRIFT, _DOF_FOR_GROUP_DRIFT = 6, 4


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
    suspects = np.nonzero(greatest > _LEAST_RATIO * squares[..., _AFTER_THE_CURVE].mean(axis=2))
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
    jump = _fit(series, _jump(series), family)
    jumps = (jump.pvalues < _CERTAINTY) & ~jump.rough
    explained, total = ((x**2).sum(axis=1) for x in (series.sizes * jump.curves, series.sums))
    # Among many runs some would seem to jump by chance, and one that does cannot hide itself.
    plain = (jump.pvalues < parabola.pvalues**2) & (explained > _LARGE * total)
    jumps &= parabola.rough | (plain & (sizes.shape[1] <= MANY_SERIES))
    put(fitted, jumps, (jump.curves[jumps], jump.lost[jumps], True))
    drifting |= jumps
    put(drifts, (suspects[0][drifting], suspects[1][drifting]), take(fitted, drifting))
    return drifts


def towers(squares: np.ndarray, exposure: np.ndarray, dof: np.ndarray) -> np.ndarray:
    """Return the p-value of the slowest cosine against the next, in all or in any trajectory.

    Both are F tests; the second has Bonferroni's correction. `squares` and `exposure` are
    (cell, trajectory, frequency), and `dof` (cell, frequency), as in a `Spectrum`.
    """
    first_squares, first_exposure = squares[..., 1], exposure[..., 1]
    next_squares = squares[..., NEXT_COSINES].sum(axis=2)
    next_exposure = exposure[..., NEXT_COSINES].sum(axis=2)
    next_dof = dof[:, NEXT_COSINES].sum(axis=1)

    pooled_power = ratio(next_squares.sum(axis=1), next_exposure.sum(axis=1))
    pooled_ratio = ratio(first_squares.sum(axis=1), first_exposure.sum(axis=1) * pooled_power)
    in_all = special.fdtrc(dof[:, 1], next_dof, pooled_ratio * (pooled_ratio > _LEAST_DRIFT_RATIO))

    judged = first_exposure > _LEAST_EXPOSURE * first_exposure.max(axis=1, keepdims=True)
    powers = np.maximum(ratio(next_squares, next_exposure), pooled_power[:, None])
    greatest_ratio = (ratio(first_squares, first_exposure * powers) * judged).max(axis=1)
    in_any = special.fdtrc(1, next_dof, greatest_ratio) * judged.sum(axis=1).clip(1)
    return np.fmin(4 * np.fmin(in_all, in_any), 1.0)


def _slow_cosines(sums: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Return the first coefficients of the block `sums` of so many values, on one value's scale."""
    scale = np.sqrt(sums.shape[-1] / counts[..., None])
    return fft.dct(sums, norm="ortho")[..., _SLOW_COSINES] * scale


def _slow_departures(blocks: Blocks, cells: np.ndarray | slice) -> np.ndarray:
    """Return the `_slow_cosines` of each trajectory less the ensemble mean."""
    sums, sizes = blocks.sums[cells][:, :, None].copy(), blocks.sizes[cells]
    centre(sums, sizes, Centring([np.arange(sizes.shape[1])], np.ones(len(sizes), bool)))
    return _slow_cosines(sums[:, :, 0], sizes.sum(axis=2))


def is_shared(blocks: Blocks) -> np.ndarray:
    """Return whether the first two cosines of the ensemble's mean matter, and stand out.

    It is an F test against the trajectories' departures from that mean.
    """
    common = _slow_cosines(blocks.common_course(), blocks.sizes.sum(axis=(1, 2)))
    power = (common[:, :_DRIFT_COSINES] ** 2).sum(axis=1)
    cells = np.flatnonzero(power > _MATERIAL * blocks.squares.sum(axis=(1, 2)))
    n_others, pvalues = max(blocks.sizes.shape[1] - 1, 1), np.ones(power.size)
    by_cosine = (_slow_departures(blocks, cells) ** 2).sum(axis=1) / n_others
    noise = np.maximum(by_cosine[:, :_DRIFT_COSINES].mean(axis=1), by_cosine.mean(axis=1))
    statistic = ratio(power[cells] / _DRIFT_COSINES, noise)
    pvalues[cells] = special.fdtrc(_DRIFT_COSINES, _DOF_FOR_SHARED_DRIFT * n_others, statistic)
    return pvalues < FALSE_DRIFT


def parts_groups(blocks: Blocks, groups: list[np.ndarray]) -> np.ndarray:
    """Return whether the groups' slowest cosines differ by more than their members' do.

    It is a one-way analysis of variance, whose error variance also draws on the next cosines.
    """
    departures = _slow_departures(blocks, slice(None))
    n_members = np.array([members.size for members in groups])
    between_dof, within_dof = len(groups) - 1, (n_members - 1).sum()
    means = by_group(departures, groups, np.mean)
    within = ((departures - means[:, membership(groups)]) ** 2).sum(axis=1) / within_dof
    between = (n_members * means[..., 0] ** 2).sum(axis=1) / between_dof
    statistic = ratio(between, np.maximum(within[:, 0], within.mean(axis=1)))
    return special.fdtrc(between_dof, _DOF_FOR_GROUP_DRIFT * within_dof, statistic) < FALSE_DRIFT
