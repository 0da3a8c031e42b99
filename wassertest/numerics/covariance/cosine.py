"""The long-run covariance from the slowest cosine projections of the indicators.

While the spectrum is flat, the DCT-II coefficients 1, ..., K of a trajectory are close
to independent draws of the limit process G. They are blind to the trajectory's own
mean, so their mean outer product is positive semi-definite and has known degrees of freedom.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft

from ..batches import by_group, membership, pick, ratio
from ..jit import kernel, vector_kernel
from .blocks import Blocks

LEAST_DOF = 3.5  # of an estimate from a band of cosines
WIDEST_SHARE = 1 / 6  # of the cosines: those of the indicators are kept no further, to save memory
_FEWEST_KEPT = 32
_CACHED_VALUES = 2**17  # are transformed at once
SPREAD, LEVEL = 0, 1  # the two series that follow the indicators


class Spectrum(NamedTuple):
    """Cosine coefficients of the indicators, of the spread and of the level; by cell."""

    coefficients: np.ndarray  # (trajectory, frequency, node): as far as any band can reach
    exposure: np.ndarray  # (trajectory, frequency): expected square per unit of covariance
    dof_per_exposure: np.ndarray
    dof: np.ndarray  # (frequency,): independent draws that each frequency supplies
    series: np.ndarray  # (trajectory, 2, block): the spread and the level before the transform
    sizes: np.ndarray  # (trajectory, block): values whose variance the series hold
    squares: np.ndarray  # (trajectory, 2, frequency): of their coefficients

    def pooled(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the squares and the exposure of all trajectories together, and their dof."""
        return self.squares.sum(axis=1), self.exposure.sum(axis=1), self.dof

    def without(self, lost: np.ndarray) -> "Spectrum":
        """Return the spectrum less the `lost` coefficients (cell, trajectory, frequency)."""
        if not lost.any():
            return self
        kept, exposure = ~lost, np.where(lost, 0.0, self.exposure)
        return self._replace(
            coefficients=self.coefficients * kept[..., : self.coefficients.shape[2], None],
            exposure=exposure,
            dof=exposure.sum(axis=1) * self.dof_per_exposure[:, None],
            squares=self.squares * kept[:, :, None],
        )


@vector_kernel
def _centre(
    below: np.ndarray, series: np.ndarray, sizes: np.ndarray, means: np.ndarray, y: np.ndarray
) -> None:
    """Write to y[c, b, i] the block's counts less the trajectory's own mean, and the two series."""
    n_nodes = below.shape[3]
    for c in range(y.shape[0]):
        for i in range(y.shape[2]):
            for b in range(y.shape[1]):
                size = sizes[c, i, b]
                for j in range(n_nodes):
                    y[c, b, i, j] = below[c, i, b, j] - size * means[c, i, j]
                y[c, b, i, n_nodes] = series[c, i, 0, b]
                y[c, b, i, n_nodes + 1] = series[c, i, 1, b]


@vector_kernel
def _remove_means(
    y: np.ndarray,
    sizes: np.ndarray,
    weights: np.ndarray,
    members: np.ndarray,
    chosen: np.ndarray,
    free: np.ndarray,
    total: np.ndarray,
) -> None:
    """Take from each y[c, b, i] its size times the weighted mean over `members` in block b.

    `free` receives the part of each size whose variance is left.
    """
    for c in range(y.shape[0]):
        for b in range(y.shape[1] * chosen[c]):
            n = 0.0
            for j in range(total.size):
                total[j] = 0.0
            for i in members:
                n += weights[c, i] * sizes[c, i, b]
                weight = np.float32(weights[c, i])
                for j in range(total.size):
                    total[j] += weight * y[c, b, i, j]
            for i in members:
                share = sizes[c, i, b] / max(n, 1.0)
                free[c, i, b] = sizes[c, i, b] * (1 - weights[c, i] * share)
                for j in range(total.size):
                    y[c, b, i, j] -= np.float32(share) * total[j]


@vector_kernel
def _remove_own_means(
    y: np.ndarray, sizes: np.ndarray, chosen: np.ndarray, total: np.ndarray
) -> None:
    """Take from each y[c, b, i] its share of the total over the blocks."""
    for c in range(y.shape[0]):
        for i in range(y.shape[2] * chosen[c]):
            n = 0.0
            for j in range(total.size):
                total[j] = 0.0
            for b in range(y.shape[1]):
                n += sizes[c, i, b]
                for j in range(total.size):
                    total[j] += y[c, b, i, j]
            for b in range(y.shape[1]):
                for j in range(total.size):
                    y[c, b, i, j] -= np.float32(sizes[c, i, b] / n) * total[j]


def _exposure(sizes: np.ndarray) -> np.ndarray:
    """Variance of each coefficient of centred white noise whose blocks have these sizes."""
    if sizes.size > sizes.shape[-1] and (sizes == sizes[0, 0]).all():
        return np.tile(_exposure(sizes[:1, :1]), (*sizes.shape[:2], 1))
    total, n_blocks = sizes.sum(axis=-1, keepdims=True), sizes.shape[-1]
    phase = np.exp(-1j * np.pi * np.arange(n_blocks) / n_blocks)
    squares = (total + (fft.fft(sizes) * phase).real) / n_blocks  # 2 cos^2 x = 1 + cos 2x
    exposure = squares - fft.dct(sizes, norm="ortho") ** 2 / np.maximum(total, 1e-300)
    exposure[..., 0] = 0.0
    return np.maximum(exposure, 0.0)


def centred_series(blocks: Blocks) -> np.ndarray:
    """Return (cell, trajectory, 2, block): the spread and the level, less their own means."""
    sums = np.stack([blocks.deviations, blocks.sums], axis=2)
    means = sums.sum(axis=3) / blocks.sizes.sum(axis=2)[..., None]
    sums -= means[..., None] * blocks.sizes[:, :, None]
    return sums


def without_indicators(blocks: Blocks) -> Blocks:
    """Return the blocks with no nodes, for a spectrum of the spread and the level alone."""
    return blocks._replace(below=blocks.below[..., :0].copy(), totals=blocks.totals[..., :0].copy())


def _reach(sizes: np.ndarray, band: int) -> int:
    """Return how many frequencies any band can hold. With gaps, all may be needed."""
    n_blocks = sizes.shape[2]
    if not sizes.all() or np.ptp(sizes) > 1:
        return n_blocks
    return min(max(round(WIDEST_SHARE * n_blocks), _FEWEST_KEPT, band) + 1, n_blocks)


def project(
    blocks: Blocks,
    cohorts: list[np.ndarray],
    shared: np.ndarray,
    *,
    weights: np.ndarray | None = None,
    band: int = 0,
) -> Spectrum:
    """Project block counts on cosines; at least the first `band` are kept for each node.

    Each of `cohorts` lists trajectories whose common variation in time is removed, in the cells
    where it is `shared`. In a cohort, trajectories count by `weights`, of 1 or more.
    """
    sizes, (n_cells, m, n_blocks, n_nodes) = blocks.sizes, blocks.below.shape
    counts = sizes.sum(axis=2, keepdims=True)
    series, means, free = centred_series(blocks), blocks.totals / counts, sizes.copy()
    weights = np.ones((n_cells, m)) if weights is None else weights
    gappy = shared & (sizes != sizes[:, :1]).any(axis=(1, 2))
    coefficients = np.empty((n_cells, m, _reach(sizes, band), n_nodes), np.float32)
    squares = np.empty(series.shape)

    step = max(_CACHED_VALUES // (n_blocks * m * (n_nodes + 2)), 1)
    room = np.empty((min(step, n_cells), n_blocks, m, n_nodes + 2), np.float32)
    total = np.empty(n_nodes + 2, np.float32)
    for c in (slice(first, first + step) for first in range(0, n_cells, step)):
        y = room[: len(sizes[c])]
        _centre(blocks.below[c], series[c], sizes[c], means[c], y)
        for members in cohorts:
            _remove_means(y, sizes[c], weights[c], members, shared[c], free[c], total)
        # With gaps the two centrings disturb each other; alternating them converges.
        for _ in range(8 * gappy[c].any()):
            _remove_own_means(y, sizes[c], gappy[c], total)
            for members in cohorts:
                _remove_means(y, sizes[c], weights[c], members, gappy[c], free[c], total)
        series[c] = y[..., -2:].transpose(0, 2, 3, 1)
        y = fft.dct(y, axis=1, norm="ortho", overwrite_x=True)
        y[:, 0] = 0.0
        squares[c] = y[..., -2:].transpose(0, 2, 3, 1).astype(float) ** 2
        coefficients[c] = y[:, : coefficients.shape[2], :, :-2].swapaxes(1, 2)

    exposure = _exposure(free)
    per_exposure = 1 / (np.einsum("cib,cib->ci", sizes, sizes) / counts[..., 0]).mean(axis=1)
    dof = exposure.sum(axis=1) * per_exposure[:, None]
    return Spectrum(coefficients, exposure, per_exposure, dof, series, free, squares)


def contrasts(
    blocks: Blocks, groups: list[np.ndarray], shared: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return each trajectory's totals less its share of its group's, and their exposure.

    Where forcing may be `shared`, members that cover different times are compared step by step.
    """
    series = (field.sum(axis=2, keepdims=True) for field in (blocks.deviations, blocks.sums))
    totals, counts = np.concatenate([blocks.totals, *series], axis=2), blocks.sizes.sum(axis=2)
    own = membership(groups)
    shares = counts / by_group(counts, groups).take(own, 1)
    gaps = totals - shares[..., None] * by_group(totals, groups).take(own, 1)
    exposure = counts * (1 - shares)
    if (cells := shared & (blocks.sizes != blocks.sizes[:, :1]).any(axis=(1, 2))).any():
        sizes, both = (
            blocks.sizes[cells],
            (x[cells, ..., None] for x in (blocks.deviations, blocks.sums)),
        )
        sums = by_group(np.concatenate([blocks.below[cells], *both], axis=3), groups)
        shares = sizes / by_group(sizes, groups).take(own, 1).clip(1)
        expected = np.einsum("cib,cibj->cij", shares, sums.take(own, 1))
        # Steps with fewer beside them show less: of an offset in proportion, of noise as the root.
        gain = ratio(exposure[cells], (sizes * (1 - shares)).sum(axis=2)).clip(max=4) ** 0.8
        gaps[cells] = gain[..., None] * (totals[cells] - expected)
    return gaps, exposure


def add_contrasts(
    spectrum: Spectrum,
    blocks: Blocks,
    groups: list[np.ndarray],
    shared: np.ndarray,
) -> None:
    """Let the differences within `groups` supply frequency 0, which assumes nothing of memory."""
    (gaps, exposure), n_blocks = contrasts(blocks, groups, shared), spectrum.dof.shape[1]
    spectrum.coefficients[:, :, 0] = gaps[..., :-2] / n_blocks**0.5
    spectrum.squares[..., 0] = gaps[..., -2:] ** 2 / n_blocks
    spectrum.exposure[..., 0] = exposure / n_blocks
    # The number of members less that of the groups, or fewer if long members outweigh the rest.
    counts = blocks.sizes.sum(axis=2)
    spectrum.dof[:, 0] = ratio(exposure.sum(axis=1) ** 2, (exposure * counts).sum(axis=1))


@vector_kernel
def _outer_sums(coefficients: np.ndarray, lasts: np.ndarray, out: np.ndarray) -> None:
    for c in range(out.shape[0]):
        for i in range(coefficients.shape[1]):
            for k in range(0, lasts[c] + 1, 2):  # two rows for each pass over the matrix
                following, both = min(k + 1, lasts[c]), k < lasts[c]
                for a in range(out.shape[1]):
                    p = np.float64(coefficients[c, i, k, a])
                    q = np.float64(coefficients[c, i, following, a]) * both
                    for b in range(out.shape[2]):
                        out[c, a, b] += (
                            p * coefficients[c, i, k, b] + q * coefficients[c, i, following, b]
                        )


def in_band(values: np.ndarray, n_cosines: np.ndarray) -> np.ndarray:
    """Sum (cell, ..., frequency) up to each cell's `n_cosines`."""
    running = np.cumsum(values[..., : n_cosines.max() + 1], axis=-1)
    return pick(running, n_cosines.reshape(-1, *(1,) * (values.ndim - 2)))


def covariance(spectrum: Spectrum, n_cosines: np.ndarray) -> np.ndarray:
    """Return the mean outer product of the indicators' coefficients up to `n_cosines`."""
    n_nodes = spectrum.coefficients.shape[3]
    out = np.zeros((n_cosines.size, n_nodes, n_nodes))
    _outer_sums(spectrum.coefficients, n_cosines, out)
    exposure = in_band(spectrum.exposure.sum(axis=1), n_cosines)
    return out / np.maximum(exposure, 1e-300)[:, None, None]


def cosines_with(dof: np.ndarray, wanted: float) -> np.ndarray:
    """Return the first frequency up to which `dof` add up to `wanted`, or else the last."""
    return (np.cumsum(dof, axis=1) < wanted).sum(axis=1).clip(max=dof.shape[1] - 1)


def cosines_for_one(n_cosines: np.ndarray, dof: np.ndarray) -> np.ndarray:
    """Return the wider band that suits a single trajectory, given the ensemble's."""
    wider = n_cosines * np.maximum(dof[:, 1], 1.0) ** 0.3  # how the band narrows with more data
    wider = np.maximum(np.minimum(wider, WIDEST_SHARE * dof.shape[1]), n_cosines)
    return np.minimum(np.maximum(wider, np.ceil(LEAST_DOF)), dof.shape[1] - 1).astype(int)


@kernel
def _stretch_sums(
    series: np.ndarray, sizes: np.ndarray, counts: np.ndarray, out: np.ndarray
) -> None:
    n_blocks = sizes.shape[2]
    for c in range(out.shape[0]):
        for i in range(out.shape[1]):
            for s in range(counts[c]):
                total = size = 0.0
                for b in range(s * n_blocks // counts[c], (s + 1) * n_blocks // counts[c]):
                    total += series[c, i, LEVEL, b]
                    size += sizes[c, i, b]
                if size > 0:
                    out[c, i, s] = total


def stretch_sums(spectrum: Spectrum, n_cosines: np.ndarray) -> np.ndarray:
    """Return centred sums of the values over nearly independent stretches of time.

    They are (cell, trajectory, stretch), and NaN where there are no data.
    """
    covered = (spectrum.sizes > 0).mean(axis=(1, 2))
    counts = np.maximum(16 / np.maximum(covered, 1e-9), 2 * n_cosines)
    counts = np.minimum(counts, spectrum.dof.shape[1]).astype(int)
    out = np.full((*spectrum.sizes.shape[:2], counts.max()), np.nan)
    _stretch_sums(spectrum.series, spectrum.sizes, counts, out)
    return out
