"""The scale of the null law for a new trajectory, whose memory may not be the fitted ones'."""

from typing import NamedTuple

import numpy as np

from . import cosine, homogeneity, scales
from .blocks import Blocks
from .cosine import Spectrum
from .scales import BATCHES, Scales

FORCING_BLOCKS = 256
_UNLIKE = (
    2.7  # standard errors. Its own estimate holds the level too, so a false alarm costs little
)


class Baseline(NamedTuple):
    """What a fit keeps of its memory and forcing. Variances are in units of the dispersion."""

    batch_variances: np.ndarray  # (3, BATCHES): steps in a batch, log variance, its precision
    long_run_variance: float  # that the cell's law belongs to
    forcing: np.ndarray  # (FORCING_BLOCKS,): the ensemble's mean anomaly; NaN if none shows
    extent: np.ndarray  # the first step, one past the last, and the blocks between

    def forcing_edges(self) -> np.ndarray:
        """Return the steps at which the blocks of `forcing` start, and where the last ends."""
        start, stop, n_blocks = self.extent.astype(int)
        coarse = min(FORCING_BLOCKS, n_blocks)
        return start + np.arange(coarse + 1) * n_blocks // coarse * (stop - start) // n_blocks


def _batch_variances(spectrum: Spectrum, span: int, pool: bool) -> np.ndarray:
    """Return (3, BATCHES, trajectory) as in `Baseline`; with `pool`, for all as one."""
    squares, sizes = scales.batch_squares(spectrum.residuals, spectrum.sizes)
    if pool:
        squares, sizes = squares.sum(axis=1, keepdims=True), sizes.sum(axis=1, keepdims=True)
    logs, precisions = homogeneity.variances(squares[..., None, :], sizes[..., None, :])
    steps = span / np.minimum(BATCHES, spectrum.dof.size)
    return np.array(np.broadcast_arrays(steps[:, None], logs[..., 0], precisions[..., 0]))


def baseline(
    spectrum: Spectrum,
    variance: float,
    unit: float,
    alike: bool,
    raw: Blocks | None,
    edges: np.ndarray,
) -> Baseline:
    """Describe a fit. `raw` are its blocks before any alignment, if they show forcing."""
    batches = _batch_variances(spectrum, edges[-1] - edges[0], pool=True)[..., 0]
    batches[1] -= np.log(unit)
    forcing = np.full(FORCING_BLOCKS, np.nan)
    if raw is not None:
        sums, sizes = (
            homogeneity.merge(x.sum(axis=0), FORCING_BLOCKS)
            for x in (scales.features(raw)[..., 1], raw.sizes)
        )
        forcing[: sizes.size] = sums / sizes.clip(1)
    extent = np.array([edges[0], edges[-1], edges.size - 1])
    return Baseline(batches if alike else batches * np.nan, variance / unit, forcing, extent)


def of_newcomers(blocks: Blocks, span: int, fitted: Baseline) -> Scales:
    """Return the scales of new trajectories; `kind` is 0 for those like the fitted ones.

    `blocks` are less the fitted forcing, and in units of each trajectory's own dispersion: under
    the null its spread is the pool's, so only its memory is in question.
    """
    spectrum = cosine.project(scales.features(blocks), blocks.sizes, [])
    steps, logs, precisions = _batch_variances(spectrum, span, pool=False)
    known, *columns = fitted.batch_variances
    expected, precision = (np.interp(np.log(steps), np.log(known), column) for column in columns)
    both = precisions * precision / np.maximum(precisions + precision, 1e-300)
    scores = homogeneity.log_scores(logs - expected, both)
    scores = np.where(1.5 * steps < known[0], scores.clip(0), scores)  # finer than the fit looked
    unlike = (np.abs(scores) > _UNLIKE).any(axis=0) | np.isnan(known[0])
    found = Scales.alike(np.ones(unlike.size), np.nan)
    for row in np.flatnonzero(unlike):
        own = scales.long_run(spectrum, np.array([row]))
        if own.variance > 0 and fitted.long_run_variance > 0:
            found.scale[row] = np.sqrt(own.variance / fitted.long_run_variance)
            found.kind[row], found.kind_dof[row] = -1, own.dof
    return found
