"""The scale of the null distribution for a new run, whose autocorrelation may be its own.

The run's batch means are compared with those of the fit. Where they agree, it shares the fit's
long-run variance and its many degrees of freedom. Otherwise it gets an estimate of its own.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from ..batches import interpolate, merge, ratio
from ..covariance import cosine, homogeneity, long_run
from ..covariance.blocks import Blocks, block_edges
from ..covariance.centring import Centring
from ..covariance.cosine import SPREAD, Spectrum
from ..covariance.forcing import mean_square_shift
from ..covariance.variance_classes import BATCHES, BatchSquares, squared_batch_sums
from .scales import Scales

FORCING_BLOCKS = 256
OWN_CLASS = -0.5  # the class of a new run that has an estimate of its own; no fitted run has it
_SCORE = 2.7  # at which it gets one. That holds the level too, so a false alarm costs little
_CYCLE, _TREND_COSINES = 4.0, 2  # power over the noise, beyond these first cosines, marks a cycle
_GAPS_MATTER = 0.1  # once they add this share to the variance
_IN_PHASE = 0.9  # a response to the fitted forcing that leaves little of it
_SAME_LENGTH = 0.05  # blocks whose lengths have a log ratio under this are comparable
_MUCH_SHORTER = 1.5  # batches that are so many times shorter than any fitted one were not seen


class FittedDependence(NamedTuple):
    """What a fit keeps of each cell's autocorrelation and forcing, in units of the dispersion.

    Under forcing the variances are those of the level alone, since a new run's spread cannot be
    freed of it.
    """

    batch_variances: np.ndarray  # (3, length of batch): the fields of `_BatchVariances`
    long_run_variance: np.ndarray  # that the cell's null distribution belongs to
    forcing: np.ndarray  # (FORCING_BLOCKS,): the ensemble's mean anomaly; 0 if none shows
    extent: np.ndarray  # the first step, one past the last, and the blocks between
    leading_share: np.ndarray  # of the squared critical value; gaps add to that direction alone


class _BatchVariances(NamedTuple):
    """By (cell, run, row of `squared_batch_sums`)."""

    lengths: np.ndarray  # of a batch, in steps; in the last row, of a block
    logs: np.ndarray
    precisions: np.ndarray


class _Unforced(NamedTuple):
    """New runs less their response to the fitted forcing, by (cell, run)."""

    blocks: Blocks
    kept: np.ndarray  # (cosine,): the share of its exposure that fitting the response leaves
    usable: np.ndarray  # (cosine,): whether it is free of any cycle that is still there
    from_gaps: np.ndarray  # the variance that gaps add, over that of the fit


def forcing_edges(start: int, stop: int, n_blocks: int) -> np.ndarray:
    """Return the steps at which the blocks of a kept forcing start, and where the last ends."""
    merged = block_edges(0, n_blocks, min(FORCING_BLOCKS, n_blocks))
    return block_edges(start, stop, n_blocks)[merged]


def _batch_variances(squares: np.ndarray, sizes: np.ndarray, edges: np.ndarray) -> _BatchVariances:
    """Return each run's, from the fields of `BatchSquares` for blocks with these `edges`."""
    logs, precisions = homogeneity.variances(squares[..., None, :], sizes[..., None, :])
    logs, precisions = logs[..., 0].swapaxes(1, 2), precisions[..., 0].swapaxes(1, 2)
    lengths = (edges[-1] - edges[0]) / np.minimum([*BATCHES, np.inf], edges.size - 1)
    return _BatchVariances(np.broadcast_to(lengths, logs.shape), logs, precisions)


def mean_anomaly(blocks: Blocks) -> np.ndarray:
    """Return, by cell, the `FittedDependence.forcing` of these blocks."""
    sizes = merge(blocks.sizes.sum(axis=1), FORCING_BLOCKS).clip(1)
    anomaly = merge(blocks.common_course(), FORCING_BLOCKS) / sizes
    return np.pad(anomaly, ((0, 0), (0, FORCING_BLOCKS - anomaly.shape[1])))


def describe_fit(
    spectrum: Spectrum,
    batch_squares: BatchSquares,
    variances: np.ndarray,
    dispersions: np.ndarray,
    homoscedastic: np.ndarray,
    forcing: np.ndarray,
    leading_share: np.ndarray,
    edges: np.ndarray,
) -> FittedDependence:
    """Describe a fit. `variances` (cell, 2) are the long-run ones of the spread and the level.

    `batch_squares` are the `squared_batch_sums` of the `spectrum`. In a cell that is not
    `homoscedastic` they describe no one run, so every new run gets an estimate of its own.
    """
    n_cells, n_trajectories, _ = spectrum.sizes.shape
    forced = np.count_nonzero(forcing, axis=1) > 0
    squares = batch_squares.squares.sum(axis=2, keepdims=True)
    sizes = batch_squares.sizes.sum(axis=2, keepdims=True)
    if forced.any():
        of_level = squared_batch_sums(spectrum.series[forced], spectrum.sizes[forced], False)
        squares[forced] = of_level.squares.sum(axis=2, keepdims=True)
    squares /= dispersions[:, None, None, None] ** 2
    pooled = _batch_variances(squares, sizes, edges)

    # The kept forcing has noise of its own, which a new run then seems to have.
    inflation = 1 + forced / n_trajectories
    pooled = pooled._replace(logs=pooled.logs + np.log(inflation)[:, None, None])
    batch_variances = np.concatenate(pooled, axis=1)
    batch_variances[~homoscedastic] = np.nan
    variances = variances / dispersions[:, None] ** 2
    variances[forced, SPREAD] = 0.0
    extent = np.tile([edges[0], edges[-1], edges.size - 1], (n_cells, 1))
    variance = variances.sum(axis=1) * inflation
    return FittedDependence(batch_variances, variance, forcing, extent, leading_share)


def _remove_forcing(blocks: Blocks, edges: np.ndarray, fitted: FittedDependence) -> _Unforced:
    """Regress each run's level on the fitted forcing, if there is any."""
    sizes = blocks.sizes
    if not fitted.forcing.any():
        everywhere = np.ones(sizes.shape, bool)
        return _Unforced(blocks, np.ones(sizes.shape), everywhere, np.zeros(sizes.shape[:2]))
    forcing = fitted.forcing[:, : sizes.shape[2]].astype(float)
    shifts = mean_square_shift(sizes, np.diff(edges), forcing)
    from_gaps = ratio(sizes.sum(axis=2) * shifts, fitted.long_run_variance[:, None])
    from_gaps *= fitted.leading_share[:, None]

    forcing = np.broadcast_to(forcing[:, None], sizes.shape)
    forcing = forcing - np.average(forcing, axis=2, weights=sizes, keepdims=True)
    response = ratio((blocks.sums * forcing).sum(axis=2), (sizes * forcing**2).sum(axis=2))
    residuals = blocks.sums - response[..., None] * sizes * forcing
    powers = fft.dct(forcing * np.sqrt(sizes), norm="ortho") ** 2
    # A cycle may come in another phase, which no response takes out: its cosines are not used.
    cycle = powers > _CYCLE * fitted.long_run_variance[:, None, None]
    cycle[..., : _TREND_COSINES + 1] = False
    cycle &= response[..., None] < _IN_PHASE
    return _Unforced(
        blocks=blocks._replace(sums=residuals, deviations=np.zeros(residuals.shape)),
        kept=1 - ratio(powers, powers.sum(axis=2, keepdims=True)),
        usable=~ndimage.maximum_filter1d(cycle, 3),
        from_gaps=from_gaps,
    )


def _differs_from_fit(new: _BatchVariances, fitted: _BatchVariances) -> np.ndarray:
    """Return (cell, run): whether any of a run's batch variances is far from the fitted one."""

    def at_new_lengths(values: np.ndarray) -> np.ndarray:
        """Interpolate those of the batches. That of the changes between blocks stays as it is."""
        out = np.full(new.logs.shape, values)
        wanted, known = np.log(new.lengths[..., :-1]), np.log(fitted.lengths[..., :-1])
        out[..., :-1] = interpolate(wanted, known, values[..., :-1])
        return out

    expected, precisions = at_new_lengths(fitted.logs), at_new_lengths(fitted.precisions)
    precisions[..., -1] *= np.abs(np.log(new.lengths / fitted.lengths))[..., -1] < _SAME_LENGTH
    of_difference = ratio(new.precisions * precisions, new.precisions + precisions)
    scores = homogeneity.log_scores(new.logs - expected, of_difference)
    # Under autocorrelation, shorter batches have less variance. So only more is a difference.
    unseen = _MUCH_SHORTER * new.lengths < fitted.lengths[..., :1]
    scores = np.where(unseen, scores.clip(0), scores)
    return (np.abs(scores) > _SCORE).any(axis=2) | np.isnan(fitted.lengths[..., 0])


def new_run_scales(blocks: Blocks, edges: np.ndarray, fitted: FittedDependence) -> Scales:
    """Return the scales (cell, run) of new runs; only those of `OWN_CLASS` mean anything.

    `blocks` are in units of each run's own dispersion: under the null its spread is the pool's, so
    only its autocorrelation is in question.
    """
    unforced = _remove_forcing(blocks, edges, fitted)
    spectrum = cosine.project(unforced.blocks, Centring.alone(len(blocks.sizes)))
    new = _batch_variances(*squared_batch_sums(spectrum.series, spectrum.sizes), edges)
    known = _BatchVariances(*np.split(fitted.batch_variances.astype(float), 3, axis=1))
    apart = _differs_from_fit(new, known) | (unforced.from_gaps > _GAPS_MATTER)

    scales = Scales.homoscedastic(np.ones(apart.shape), np.nan)
    if not apart.any():
        return scales
    cells, usable = np.nonzero(apart)[0], unforced.usable[apart]
    exposure = spectrum.exposure[apart] * unforced.kept[apart] * usable
    squares = spectrum.squares[apart] * usable[:, None]
    dof = exposure * spectrum.dof_per_exposure[cells, None]
    estimate, _ = long_run.from_all_spectra(squares, exposure, dof, edges[-1] - edges[0])
    relative = ratio(estimate.variance, fitted.long_run_variance[cells])
    scale = np.sqrt(relative + unforced.from_gaps[apart])
    # A cycle in another phase leaves too few cosines to show that the run's variance is smaller.
    believed = (scale > 0) & ((scale > 1) | usable.all(axis=1))
    scales.scale[apart], scales.class_dof[apart] = scale, estimate.dof
    scales.variance_class[apart] = np.where(believed, OWN_CLASS, 0)
    return scales
