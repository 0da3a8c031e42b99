"""Each sample's own scale of the null law, and how two of them combine.

Over all memories, the upper quantiles of the norm of G stay within a few per cent of a multiple of

    sqrt(long-run variance of the level + long-run variance of the spread),

where the level is the value itself, and the spread its distance from the centre. So one law gives
the shape in a cell, and these two series give each sample's scale. Samples that show no difference
in them form a kind and share one estimate; a cell of like samples loses nothing.
"""

from typing import NamedTuple

import numpy as np

from . import cosine, homogeneity, long_memory
from .blocks import Blocks
from .cosine import Spectrum
from .homogeneity import STRETCHES, Variances, merge

BATCHES = (256, 64, STRETCHES)  # into which a run is cut to compare memories
_ROUNDS = 3  # of weighting the ensemble mean by what the kinds show
GROUP_PRIOR_DOF = 2.0  # lent to a group by its kind. More gains power, and trusts them to be alike


class Scales(NamedTuple):
    """By sample, along the last axis."""

    scale: np.ndarray  # relative to the cell's law
    kind: np.ndarray
    kind_dof: np.ndarray  # of the estimate that the kind shares
    own: np.ndarray  # the weight of the sample's own estimate beside its kind's
    own_dof: np.ndarray

    @classmethod
    def alike(cls, scale: np.ndarray, dof: np.ndarray | float) -> "Scales":
        """Return the scales of samples that all share one estimate."""
        zeros = np.zeros(scale.shape)
        return cls(scale, zeros, zeros + dof, zeros + 0, zeros + 1)


def combine(sides: list[Scales], counts: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Return the scale of a test between `sides`, and Satterthwaite's degrees of freedom."""
    parts = [side.scale**2 / n for side, n in zip(sides, counts, strict=True)]
    total = np.sum(parts, axis=0)
    shares = [part / np.maximum(total, 1e-300) for part in parts]
    inverse = sum(
        share**2 * (side.own**2 / side.own_dof + (1 - side.own**2) / side.kind_dof)
        for share, side in zip(shares, sides, strict=True)
    )
    if len(sides) == 2:
        a, b = sides
        inverse += (a.kind == b.kind) * 2 * shares[0] * shares[1] * (1 - a.own * b.own) / a.kind_dof
    with np.errstate(divide="ignore"):
        return np.sqrt(total / sum(1 / n for n in counts)), 1 / inverse


def pool(scales: Scales, counts: np.ndarray) -> Scales:
    """Return the scale of trajectories thrown together; the last axis is summed over."""
    parts = np.nan_to_num(counts * scales.scale**2)
    total = np.maximum(parts.sum(axis=-1), 1e-300)
    inverse = np.nan_to_num(parts / scales.kind_dof).sum(axis=-1) / total  # errs on the low side
    main = np.take_along_axis(scales.kind + 0 * parts, parts.argmax(axis=-1)[..., None], -1)[..., 0]
    scale = np.sqrt(total / np.nansum(counts, axis=-1).clip(1))
    with np.errstate(divide="ignore"):
        return Scales.alike(scale, 1 / inverse)._replace(kind=main)


def standardise(statistics: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """Return `statistics` over `scale`; no distance is 0 on any scale."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return np.where(statistics == 0, 0.0, statistics / scale)


class LongRun(NamedTuple):
    """The long-run variance of level and spread together."""

    variance: float
    dof: float
    n_cosines: int


def features(blocks: Blocks) -> np.ndarray:
    """Return (trajectory, block, 2): sums of the spread and of the level, less their own means."""
    sums = np.stack([blocks.deviations, blocks.sums], axis=-1)
    shares = blocks.sizes / blocks.sizes.sum(axis=1, keepdims=True)
    return sums - shares[..., None] * sums.sum(axis=1, keepdims=True)


def feature_totals(blocks: Blocks) -> np.ndarray:
    """Return (trajectory, 2): sums of the spread and of the level over the whole run."""
    return np.column_stack([blocks.deviations.sum(axis=1), blocks.sums.sum(axis=1)])


def batch_squares(residuals: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return squared batch sums and their sizes, both (BATCHES, trajectory, stretch)."""
    series = np.moveaxis(residuals, -1, 0)
    squares = [merge((merge(series, n) ** 2).sum(axis=0), STRETCHES) for n in BATCHES]
    return np.array(squares), np.broadcast_to(merge(sizes, STRETCHES), np.shape(squares))


def band_variance(spectrum: Spectrum, members: np.ndarray | slice, n_cosines: int) -> float:
    """Return the mean square of the coefficients of `members` up to `n_cosines`."""
    band = members, slice(n_cosines + 1)
    return float(
        (spectrum.coefficients[band] ** 2).sum() / max(spectrum.exposure[band].sum(), 1e-300)
    )


def allow_for_long_memory(
    spectrum: Spectrum, members: np.ndarray | slice, n_cosines: int
) -> tuple[float, float]:
    """Return the factor on the long-run variance, and what its error adds to 1 / dof."""
    exposure = spectrum.exposure[members].sum(axis=0)
    squares = (spectrum.coefficients[members] ** 2).sum(axis=0)
    level = squares[:, 1] / np.where(exposure > 0, exposure, np.inf)
    ratio, error = long_memory.extrapolate(level, exposure * spectrum.dof_per_exposure, n_cosines)
    if ratio == 1:
        return 1.0, 0.0
    spread, level = squares[1 : n_cosines + 1].sum(axis=0)
    share = ratio * level / (spread + ratio * level)
    return (spread + ratio * level) / (spread + level), share**2 * error / 2


def long_run(spectrum: Spectrum, members: np.ndarray, n_cosines: int | None = None) -> LongRun:
    """Return the estimate from the cosines of `members`, in a band of their own by default."""
    exposure = spectrum.exposure[members].sum(axis=0)
    squares = (spectrum.coefficients[members] ** 2).sum(axis=0)
    squares[0] = exposure[0] = 0.0
    dof = exposure * spectrum.dof_per_exposure
    cost, factor, error = 1.0, 1.0, 0.0
    if n_cosines is None:
        power = squares.sum(axis=1) / np.where(exposure > 0, exposure, np.inf)
        first = squares[: np.searchsorted(np.cumsum(dof), 24) + 1].sum(axis=0)
        n_cosines = cosine.choose_cosines(power, dof, _directions(first))
        cost = cosine.SELECTION_COST
        factor, error = allow_for_long_memory(spectrum, members, n_cosines)
    band = slice(n_cosines + 1)
    parts = squares[band].sum(axis=0)
    variance = factor * parts.sum() / max(exposure[band].sum(), 1e-300)
    found = max(cost * dof[band].sum() * _directions(parts), 1.0)
    return LongRun(variance, 1 / (1 / found + error), n_cosines)


def _directions(parts: np.ndarray) -> float:
    """Return how many independent squares a sum with these two parts amounts to."""
    return float(parts.sum() ** 2 / (parts @ parts)) if parts @ parts > 0 else 1.0


def members_of(labels: np.ndarray) -> list[np.ndarray]:
    """Return the positions of each of the labels 0, 1, ..."""
    return [np.flatnonzero(labels == label) for label in range(labels.max() + 1)]


def find_kinds(
    blocks: Blocks, spectrum: Spectrum, cohorts: list[np.ndarray], n_cosines: int | None
) -> tuple[np.ndarray, list[LongRun]]:
    """Return each trajectory's kind, and the kinds' estimates if there are several.

    `spectrum` is that of the features. Forcing is the mean of a cohort, in which the kinds must
    count by their precision: otherwise a slow trajectory would lend its memory to all the others.
    """
    for remaining in reversed(range(_ROUNDS if cohorts else 1)):
        squares = batch_squares(spectrum.residuals, spectrum.sizes)
        kinds = homogeneity.split(homogeneity.variances(*squares))
        if not kinds.any():
            return kinds, []
        estimates = [long_run(spectrum, members, n_cosines) for members in members_of(kinds)]
        if remaining:
            found = np.array([estimate.variance for estimate in estimates])[kinds]
            weights = 1 / np.maximum(found / found.max(), 1e-6)
            spectrum = cosine.project(features(blocks), blocks.sizes, cohorts, weights)
    return kinds, estimates


def of_groups(blocks: Blocks, groups: list[np.ndarray], forced: bool, dof: float) -> Scales:
    """Return the groups' scales, from the spread between their members.

    `dof` belongs to the cell's law. A group of one counts as another member of the widest kind,
    unless its own cosines show more.
    """
    sizes, series = blocks.sizes, features(blocks)
    spectrum = cosine.project(series.copy(), sizes, groups if forced else [])
    alone = np.array([members.size == 1 for members in groups])
    residuals, free = spectrum.residuals, spectrum.sizes
    if alone.any():
        singles = np.concatenate([groups[g] for g in np.flatnonzero(alone)])
        spectrum = cosine.project(series, sizes, [np.arange(len(sizes))] if forced else [])
        residuals[singles], free[singles] = spectrum.residuals[singles], spectrum.sizes[singles]
    squares, exposure = (
        np.stack([part[:, members].sum(axis=1) for members in groups], axis=1)
        for part in batch_squares(residuals, free)
    )
    within = homogeneity.variances(squares, exposure)

    contrasts, exposure = cosine.contrasts(feature_totals(blocks), sizes.sum(axis=1), groups)
    squares = np.array([(contrasts[members] ** 2).sum() for members in groups])
    exposure = np.array([exposure[members].sum() for members in groups])
    members_dof = np.array([members.size - 1.0 for members in groups])
    between = squares / exposure.clip(1e-300)
    pooled = squares.sum() / exposure.sum()
    if not pooled > 0:
        return Scales.alike(np.ones(len(groups)), dof)
    logs = np.vstack([within.logs, np.log(between.clip(1e-30))])
    kinds = homogeneity.split(Variances(logs, np.vstack([within.precisions, members_dof / 2])))

    per_member = dof / members_dof.sum()
    kind_dof = np.bincount(kinds, members_dof)[kinds]
    shared = (np.bincount(kinds, squares) / np.bincount(kinds, exposure).clip(1e-300))[kinds]
    own = members_dof / (members_dof + GROUP_PRIOR_DOF)
    variance, kind_dof = own * between + (1 - own) * shared, kind_dof * per_member
    widest = shared.argmax()
    for g in np.flatnonzero(kind_dof == 0):
        found = long_run(spectrum, groups[g])
        if found.variance > shared[widest] and not drifts_alone(spectrum, groups[g][0]):
            variance[g], kind_dof[g], kinds[g] = found.variance, found.dof, len(groups) + g
        else:
            variance[g], kind_dof[g], kinds[g] = shared[widest], kind_dof[widest], kinds[widest]
    return Scales(
        np.sqrt(variance / pooled), kinds, kind_dof, own, members_dof.clip(1) * per_member
    )


def drifts_alone(spectrum: Spectrum, row: int) -> bool:
    """Return whether the first cosine of one trajectory towers over its next."""
    squares = (spectrum.coefficients[row, 1:13] ** 2).sum(axis=1)
    return bool(squares[0] > 15 * squares[1:].mean())
