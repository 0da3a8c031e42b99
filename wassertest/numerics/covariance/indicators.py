"""The long-run covariance of the indicators, by the equal-weighted cosine estimator.

While the spectrum is flat, their cosine coefficients are close to independent draws of the limit
process G. So their mean outer product is positive semi-definite and has known degrees of freedom.
See step 5 of the method page.
"""

import numpy as np
from scipy import fft

from ..batches import as_slice
from ..kernels import vector_kernel
from .blocks import Blocks
from .centring import Centring, centre
from .cosine import DIRECT_BLOCKS, Spectrum, basis, in_band

_CACHED_VALUES = 2**17  # are transformed at once
# Only the cosines that are wanted are found, by products of one fixed size: a cell is then rounded
# alike whichever cells are beside it.
_DIRECT_COSINES = 12


@vector_kernel
def _about_own_means(below: np.ndarray, sizes: np.ndarray, cdfs: np.ndarray, y: np.ndarray) -> None:
    """Write to y[c, b, i] the block's counts less what the trajectory's own `cdfs` expect."""
    for c in range(y.shape[0]):
        for b in range(y.shape[1]):
            for i in range(y.shape[2]):
                size = np.float32(sizes[c, i, b])
                for j in range(y.shape[3]):
                    y[c, b, i, j] = np.float32(below[c, i, b, j]) - size * cdfs[c, i, j]


def _transform(centred: np.ndarray, stop: int, out: np.ndarray) -> None:
    """Write the coefficients from 1 up to `stop` of `centred` (cell, block, trajectory, node)."""
    n_cells, n_blocks, m, n_nodes = centred.shape
    if n_blocks > DIRECT_BLOCKS:
        out[:, 1:stop] = fft.dct(centred, axis=1, norm="ortho", overwrite_x=True)[:, 1:stop]
        return
    for k in range(1, stop, _DIRECT_COSINES):
        product = basis(n_blocks)[k : k + _DIRECT_COSINES] @ centred.reshape(n_cells, n_blocks, -1)
        wanted = out[:, k : k + _DIRECT_COSINES]
        wanted[:] = product.reshape(n_cells, -1, m, n_nodes)[:, : wanted.shape[1]]


def project(blocks: Blocks, centring: Centring, lasts: np.ndarray) -> np.ndarray:
    """Return the coefficients (cell, frequency, trajectory, node) up to each cell's of `lasts`.

    Those of frequency 0 are 0, and those after the last are undefined.
    """
    n_cells, m, n_blocks, n_nodes = blocks.below.shape
    out = np.zeros((n_cells, lasts.max() + 1, m, n_nodes), np.float32)
    if not lasts.any():
        return out
    cdfs = (blocks.totals / blocks.sizes.sum(axis=2)[..., None]).astype(np.float32)
    # Without gaps the cohorts' means can be taken out after the transform, where there is less.
    with_gaps = centring.has_gaps(blocks.sizes)

    cells_at_once = max(_CACHED_VALUES // (n_blocks * m * n_nodes), 1)
    room = np.empty((min(cells_at_once, n_cells), n_blocks, m, n_nodes), np.float32)
    for first in range(0, n_cells, cells_at_once):
        cells = slice(first, first + cells_at_once)
        centred = room[: len(out[cells])]
        _about_own_means(blocks.below[cells], blocks.sizes[cells], cdfs[cells], centred)
        if (gappy := np.flatnonzero(with_gaps[cells])).size:
            series = np.ascontiguousarray(centred[gappy].transpose(0, 2, 3, 1))
            centre(series, blocks.sizes[first + gappy], centring.take(first + gappy))
            centred[gappy] = series.transpose(0, 3, 1, 2)
        _transform(centred, lasts[cells].max() + 1, out[cells])
    for members in centring.cohorts:
        shares = centring.shares(members) * (centring.shared & ~with_gaps)[:, None]
        rows = as_slice(members)
        out[:, :, rows] -= shares[:, None, None].astype(np.float32) @ out[:, :, rows]
    return out


def discard(coefficients: np.ndarray, lost: np.ndarray) -> None:
    """Set the `lost` (cell, trajectory, frequency) of the `coefficients` to 0."""
    coefficients[lost[..., : coefficients.shape[1]].swapaxes(1, 2)] = 0.0


def covariance(coefficients: np.ndarray, spectrum: Spectrum, n_cosines: np.ndarray) -> np.ndarray:
    """Return (cell, node, node): sum(y y') / sum(exposure), over the cosines up to `n_cosines`.

    The y are the `coefficients` of `project`, one vector for each cosine and trajectory.
    """
    n_nodes = coefficients.shape[3]
    out = np.empty((n_cosines.size, n_nodes, n_nodes))
    for last in np.unique(n_cosines):
        cells = np.flatnonzero(n_cosines == last)
        draws = coefficients[cells, : last + 1].reshape(cells.size, -1, n_nodes)
        out[cells] = draws.swapaxes(1, 2) @ draws
    exposure = in_band(spectrum.exposure[..., : n_cosines.max() + 1].sum(axis=1), n_cosines)
    out /= np.maximum(exposure, 1e-300)[:, None, None]
    return out
