"""The long-run covariance from the slowest cosine projections of the indicators.

While the spectrum is flat, the DCT-II coefficients 1, ..., K of a trajectory are close
to independent draws of the limit process G. They are blind to the trajectory's own
mean, so their mean outer product is positive semi-definite, has known degrees of
freedom, and does not grow with a true difference between trajectories.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft

from .blocks import Blocks
from .jit import kernel, vector_kernel

SLOPE_SCORE = 3.4  # standard errors at which the spectrum no longer counts as flat
UNDERSMOOTHING = 6.2  # a slope shows only far beyond the band where its bias is harmless
LEAST_DOF = 4.0
AMPLE_DOF = 30.0  # with this many from whole trajectories, no cosine is needed
SELECTION_COST = 0.72  # share of the degrees of freedom left after the data chose the band


class Spectrum(NamedTuple):
    """Cosine coefficients. The last feature is the value itself, the others indicators."""

    residuals: np.ndarray  # (trajectory, block, feature), before the transform
    sizes: np.ndarray  # (trajectory, block): values whose variance the residuals hold
    coefficients: np.ndarray  # (trajectory, frequency, feature)
    exposure: np.ndarray  # (trajectory, frequency): expected square per unit of covariance
    dof: np.ndarray  # (frequency,): independent draws that each frequency supplies
    dof_per_exposure: float


@kernel
def _remove_row_means(y: np.ndarray, sizes: np.ndarray) -> None:
    """Take from each y[i, b] its share, by size, of the total of y[i]."""
    total = np.empty(y.shape[2])
    for i in range(y.shape[0]):
        n = sizes[i].sum()
        if n == 0:
            continue
        total[:] = 0.0
        for b in range(y.shape[1]):
            for j in range(y.shape[2]):
                total[j] += y[i, b, j]
        for b in range(y.shape[1]):
            share = sizes[i, b] / n
            for j in range(y.shape[2]):
                y[i, b, j] -= share * total[j]


@kernel
def _remove_column_means(
    y: np.ndarray, sizes: np.ndarray, members: np.ndarray, weights: np.ndarray, free: np.ndarray
) -> None:
    """Take from each y[i, b] its size times the weighted mean over `members` in block b.

    `free` receives the part of each size whose variance is left.
    """
    total, n = np.zeros(y.shape[1:]), np.zeros(y.shape[1])
    for i in members:
        for b in range(y.shape[1]):
            n[b] += weights[i] * sizes[i, b]
            for j in range(y.shape[2]):
                total[b, j] += weights[i] * y[i, b, j]
    for i in members:
        for b in range(y.shape[1]):
            share = sizes[i, b] / max(n[b], 1.0)
            free[i, b] = sizes[i, b] * (1 - weights[i] * share)
            for j in range(y.shape[2]):
                y[i, b, j] -= share * total[b, j]


@kernel
def centred(blocks: Blocks) -> np.ndarray:
    """Return each block's counts and its sum, less the trajectory's own mean."""
    m, n_blocks, n_nodes = blocks.below.shape
    y, mean = np.empty((m, n_blocks, n_nodes + 1), np.float32), np.empty(n_nodes)
    for i in range(m):
        count = blocks.sizes[i].sum()
        mean[:] = 0.0
        for b in range(n_blocks):
            for j in range(n_nodes):
                mean[j] += blocks.below[i, b, j] * (1 / count)
        level = blocks.sums[i].sum() / count
        for b in range(n_blocks):
            size = blocks.sizes[i, b]
            for j in range(n_nodes):
                y[i, b, j] = blocks.below[i, b, j] - size * mean[j]
            y[i, b, n_nodes] = blocks.sums[i, b] - size * level
    return y


@lru_cache(maxsize=4)  # neighbouring cells mostly have the same sizes
def _exposure(packed: bytes, n_blocks: int) -> np.ndarray:
    """Variance of each coefficient of centred white noise whose blocks have these sizes."""
    sizes = np.frombuffer(packed).reshape(-1, n_blocks)
    total = sizes.sum(axis=1, keepdims=True)
    phase = np.exp(-1j * np.pi * np.arange(n_blocks) / n_blocks)
    squares = (total + (fft.fft(sizes) * phase).real) / n_blocks  # 2 cos^2 x = 1 + cos 2x
    exposure = squares - fft.dct(sizes, norm="ortho") ** 2 / np.maximum(total, 1e-300)
    exposure[:, 0] = 0.0
    return np.maximum(exposure, 0.0)


def project(
    y: np.ndarray, sizes: np.ndarray, cohorts: list[np.ndarray], weights: np.ndarray | None = None
) -> Spectrum:
    """Project the centred block sums `y` (trajectory, block, feature) on cosines; `y` is changed.

    Each of `cohorts` lists trajectories whose common variation in time is removed. In it they
    count by `weights`, of 1 or more.
    """
    free, weights = sizes.copy(), np.ones(len(y)) if weights is None else weights
    balanced = bool((sizes == sizes[0]).all())
    for members in cohorts:
        _remove_column_means(y, sizes, members, weights, free)
    # With gaps the two centrings disturb each other; alternating them converges.
    for _ in range(0 if balanced or not cohorts else 8):
        _remove_row_means(y, sizes)
        for members in cohorts:
            _remove_column_means(y, sizes, members, weights, free)

    coefficients = fft.dct(y, axis=1, norm="ortho")
    coefficients[:, 0] = 0.0
    exposure = _exposure(free.tobytes(), sizes.shape[1]).copy()
    per_exposure = 1 / np.mean((sizes**2).sum(axis=1) / sizes.sum(axis=1))
    return Spectrum(
        y, free, coefficients, exposure, exposure.sum(axis=0) * per_exposure, per_exposure
    )


def contrasts(
    totals: np.ndarray, counts: np.ndarray, groups: list[np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """Return each trajectory's `totals` less its share of its group's, and their exposure."""
    gaps, exposure = np.zeros(totals.shape), np.zeros(counts.size)
    for members in groups:
        share = counts[members] / counts[members].sum()
        gaps[members] = totals[members] - np.outer(share, totals[members].sum(axis=0))
        exposure[members] = counts[members] * (1 - share)
    return gaps, exposure


def add_contrasts(spectrum: Spectrum, blocks: Blocks, groups: list[np.ndarray]) -> None:
    """Let the differences within `groups` supply frequency 0, which assumes nothing of memory."""
    totals = np.column_stack([blocks.totals(), blocks.sums.sum(axis=1)])
    gaps, exposure = contrasts(totals, blocks.sizes.sum(axis=1), groups)
    n_blocks = spectrum.dof.size
    spectrum.coefficients[:, 0], spectrum.exposure[:, 0] = gaps / n_blocks**0.5, exposure / n_blocks
    spectrum.dof[0] = spectrum.exposure[:, 0].sum() * spectrum.dof_per_exposure


@vector_kernel
def energy(coefficients: np.ndarray, emphasis: np.ndarray) -> np.ndarray:
    """Return the weighted sum of squares over nodes, by trajectory and frequency."""
    out = np.empty(coefficients.shape[:2])
    for i in range(coefficients.shape[0]):
        for k in range(coefficients.shape[1]):
            total = 0.0
            for j in range(emphasis.size):
                total += emphasis[j] * coefficients[i, k, j] ** 2
            out[i, k] = total
    return out


@vector_kernel
def _outer_sum(coefficients: np.ndarray, stop: int) -> np.ndarray:
    m = coefficients.shape[2] - 1
    total = np.zeros((m, m))
    for i in range(coefficients.shape[0]):
        for k in range(stop):
            row = coefficients[i, k]
            for a in range(m):
                value = np.float64(row[a])
                for b in range(m):
                    total[a, b] += value * row[b]
    return total


def covariance(spectrum: Spectrum, n_cosines: int) -> np.ndarray:
    """Return the mean outer product of the indicators' coefficients up to `n_cosines`."""
    exposure = spectrum.exposure[:, : n_cosines + 1].sum()
    return _outer_sum(spectrum.coefficients, n_cosines + 1) / max(exposure, 1e-300)


def power(spectrum: Spectrum, emphasis: np.ndarray) -> np.ndarray:
    """Return the spectrum of the indicators, summed over nodes with weights `emphasis`."""
    exposure = spectrum.exposure.sum(axis=0)
    return energy(spectrum.coefficients, emphasis).sum(axis=0) / np.where(
        exposure > 0, exposure, np.inf
    )


def directions(spectrum: Spectrum, emphasis: np.ndarray) -> float:
    """Return how many independent squares one trajectory adds to the power."""
    stop = min(int(np.searchsorted(np.cumsum(spectrum.dof), 24)) + 1, spectrum.dof.size - 1)
    root = np.sqrt(emphasis)
    weighted = covariance(spectrum, stop) * np.outer(root, root)
    if not np.trace(weighted) > 0:
        return 1.0
    concentration = ((weighted / np.trace(weighted)) ** 2).sum()
    return float(1 / concentration)


@kernel
def flat_band(power: np.ndarray, dof: np.ndarray, first: int, score: float) -> int:
    """Return the first frequency, from `first` on, up to which `power` shows a slope.

    The statistic is the score for a linear trend in the mean of scaled chi-squares.
    """
    n = x = xx = p = px = 0.0
    for k in range(power.size):
        position = np.sqrt(k)
        n += dof[k]
        x += dof[k] * position
        xx += dof[k] * position**2
        p += dof[k] * power[k]
        px += dof[k] * power[k] * position
        if k >= first and p > 0 and (px * n / p - x) ** 2 > score**2 * 2 * (xx - x * x / n):
            return k
    return power.size - 1


def choose_cosines(power: np.ndarray, dof: np.ndarray, directions: float) -> int:
    """Return the number of cosines: a fraction of the band over which `power` is flat."""
    if dof[0] >= AMPLE_DOF:
        return 0
    least = min(int(np.searchsorted(np.cumsum(dof), LEAST_DOF - 0.5)), dof.size - 1)
    band = flat_band(power, dof * directions, max(3 * least, 3), SLOPE_SCORE)
    return max(least, round(band / UNDERSMOOTHING))


def cosines_for_one(n_cosines: int, dof: np.ndarray) -> int:
    """Return the wider band that suits a single trajectory, given the ensemble's."""
    wider = n_cosines * max(dof[1], 1.0) ** 0.3  # how the flat band narrows with more data
    return int(min(max(min(wider, dof.size / UNDERSMOOTHING), n_cosines, LEAST_DOF), dof.size - 1))


def spells(spectrum: Spectrum, n_cosines: int) -> tuple[np.ndarray, np.ndarray]:
    """Return centred sums of the values over nearly independent stretches, and which have data.

    Both are (trajectory, spell).
    """
    n_blocks, covered = spectrum.dof.size, spectrum.sizes > 0
    n_spells = int(min(n_blocks, max(16 / max(covered.mean(), 1e-9), 2 * n_cosines)))
    starts = np.arange(n_spells) * n_blocks // n_spells
    sums = np.add.reduceat(spectrum.residuals[..., -1], starts, axis=1, dtype=float)
    return sums, np.logical_or.reduceat(covered, starts, axis=1)
