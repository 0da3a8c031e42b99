"""The cosine coefficients of any series, such as the level and the spread, which set W1's scale.

While the spectrum is flat, the DCT-II coefficients 1, ..., K of a trajectory are close to
independent draws with its long-run variance. They are blind to the trajectory's own mean. This is
step 1 of the method page, where a coefficient's "exposure" is e_k: its expected square if the data
were white noise of unit variance.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft

from ..batches import pick
from ..kernels import kernel
from .blocks import Blocks
from .centring import Centring, centre

LEAST_DOF = 3.5  # of an estimate from a band of cosines
WIDEST_SHARE = 1 / 6  # of the cosines, in a band that is taken for flat
DIRECT_BLOCKS = 256  # up to which a product of matrices is faster than the FFT
_FEWEST_DIRECT_ROWS = 8  # in a cell, for that product to pay
SPREAD, LEVEL = 0, 1  # the two series
_BAND_EXPONENT = 0.3  # the band narrows as this power of the number of trajectories
_FEWEST_STRETCHES = 16  # with data, into which a trajectory is cut to show its rare values


class Spectrum(NamedTuple):
    """Cosine coefficients of some series; by cell."""

    exposure: np.ndarray  # (trajectory, frequency): expected square per unit of covariance
    dof_per_exposure: np.ndarray
    dof: np.ndarray  # (frequency,): independent draws that each frequency supplies
    series: np.ndarray  # (trajectory, series, block): centred, before the transform
    sizes: np.ndarray  # (trajectory, block): values whose variance the series hold
    squares: np.ndarray  # (trajectory, series, frequency): of their coefficients

    def pooled(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the squares and the exposure of all trajectories together, and their dof."""
        return self.squares.sum(axis=1), self.exposure.sum(axis=1), self.dof

    def discard(self, lost: np.ndarray) -> None:
        """Take out the `lost` coefficients (cell, trajectory, frequency)."""
        cells = np.flatnonzero(lost.any(axis=(1, 2)))
        self.exposure[cells] *= ~lost[cells]
        self.squares[cells] *= ~lost[cells, :, None]
        self.dof[cells] = self.exposure[cells].sum(axis=1) * self.dof_per_exposure[cells, None]


@lru_cache(maxsize=8)
def basis(n_blocks: int) -> np.ndarray:
    """Return (frequency, block): the orthonormal DCT-II."""
    return fft.dct(np.eye(n_blocks), axis=0, norm="ortho").astype(np.float32, order="C")


def transform(series: np.ndarray) -> np.ndarray:
    """Return the DCT-II of (cell, ..., block), in single precision."""
    series, n_blocks = series.astype(np.float32), series.shape[-1]
    if n_blocks > DIRECT_BLOCKS or series[0].size < _FEWEST_DIRECT_ROWS * n_blocks:
        return fft.dct(series, norm="ortho", overwrite_x=True)
    # One product for each cell, so that it is rounded alike whichever cells are beside it.
    cosines = np.ascontiguousarray(basis(n_blocks).T)
    return (series.reshape(len(series), -1, n_blocks) @ cosines).reshape(series.shape)


def _exposure(sizes: np.ndarray) -> np.ndarray:
    """Return the variance of each coefficient of centred white noise, in blocks of these `sizes`.

    For the sizes n_b and the cosine phi_b, it is sum(n_b phi_b^2) - sum(n_b phi_b)^2 / sum(n_b).
    Both the sizes and the result are (cell, trajectory, block or frequency).
    """
    if sizes.size > sizes.shape[-1] and (sizes == sizes[0, 0]).all():  # only to save time
        return np.tile(_exposure(sizes[:1, :1]), (*sizes.shape[:2], 1))
    total, n_blocks = sizes.sum(axis=-1, keepdims=True), sizes.shape[-1]
    phase = np.exp(-1j * np.pi * np.arange(n_blocks) / n_blocks)
    squares = (total + (fft.fft(sizes) * phase).real) / n_blocks  # 2 cos^2 x = 1 + cos 2x
    exposure = squares - fft.dct(sizes, norm="ortho") ** 2 / np.maximum(total, 1e-300)
    exposure[..., 0] = 0.0
    return np.maximum(exposure, 0.0)


def project(blocks: Blocks, centring: Centring) -> Spectrum:
    """Return the `spectrum_of` the spread and the level."""
    return spectrum_of(np.stack([blocks.deviations, blocks.sums], axis=2), blocks.sizes, centring)


def spectrum_of(series: np.ndarray, sizes: np.ndarray, centring: Centring) -> Spectrum:
    """Centre block sums (cell, trajectory, series, block) in place, and project them on cosines."""
    free_sizes = centre(series, sizes, centring)
    squares = np.square(transform(series), dtype=float)
    squares[..., 0] = 0.0
    exposure = _exposure(free_sizes)
    # One degree of freedom has the exposure of one block, of the size that a typical value's has.
    block_sizes = np.einsum("cib,cib->ci", sizes, sizes) / sizes.sum(axis=2)
    dof_per_exposure = 1 / block_sizes.mean(axis=1)
    dof = exposure.sum(axis=1) * dof_per_exposure[:, None]
    return Spectrum(exposure, dof_per_exposure, dof, series, free_sizes, squares)


def in_band(values: np.ndarray, n_cosines: np.ndarray) -> np.ndarray:
    """Sum (cell, ..., frequency) up to each cell's `n_cosines`."""
    running = np.cumsum(values[..., : n_cosines.max() + 1], axis=-1)
    return pick(running, n_cosines.reshape(-1, *(1,) * (values.ndim - 2)))


def cosines_with(dof: np.ndarray, wanted: float) -> np.ndarray:
    """Return the first frequency up to which `dof` add up to `wanted`, or else the last."""
    too_few = np.cumsum(dof, axis=1) < wanted - 1e-9  # or rounding would decide, for whole dof
    return too_few.sum(axis=1).clip(max=dof.shape[1] - 1)


def cosines_for_one(n_cosines: np.ndarray, dof: np.ndarray) -> np.ndarray:
    """Return the wider band that suits a single trajectory, given the ensemble's."""
    wider = n_cosines * np.maximum(dof[:, 1], 1.0) ** _BAND_EXPONENT
    wider = np.maximum(np.minimum(wider, WIDEST_SHARE * dof.shape[1]), n_cosines)
    return np.minimum(np.maximum(wider, np.ceil(LEAST_DOF)), dof.shape[1] - 1).astype(int)


@kernel
def _stretch_sums(
    series: np.ndarray, sizes: np.ndarray, counts: np.ndarray, out: np.ndarray
) -> None:
    """Write the sums of the level over `counts` equal stretches, where these have data."""
    n_blocks = sizes.shape[2]
    for c in range(out.shape[0]):
        for i in range(out.shape[1]):
            b = 0
            for s in range(counts[c]):
                total = size = 0.0
                while (b + 1) * counts[c] <= (s + 1) * n_blocks:
                    total += series[c, i, LEVEL, b]
                    size += sizes[c, i, b]
                    b += 1
                if size > 0:
                    out[c, i, s] = total


def stretch_sums(spectrum: Spectrum, n_cosines: np.ndarray) -> np.ndarray:
    """Return centred sums of the values over nearly independent stretches of time.

    They are (cell, trajectory, stretch), and NaN where there are no data.
    """
    covered = (spectrum.sizes > 0).mean(axis=(1, 2))
    counts = np.maximum(_FEWEST_STRETCHES / np.maximum(covered, 1e-9), 2 * n_cosines)
    counts = np.minimum(counts, spectrum.dof.shape[1]).astype(int)
    out = np.full((*spectrum.sizes.shape[:2], counts.max()), np.nan)
    _stretch_sums(spectrum.series, spectrum.sizes, counts, out)
    return out
