"""From the block counts to the long-run covariance: steps 2 to 5 of the method page."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..numerics.batches import ratio, take
from ..numerics.covariance import cosine, indicators, long_run, variance_classes
from ..numerics.covariance.averaging import Periodogram
from ..numerics.covariance.blocks import Blocks
from ..numerics.covariance.centring import Centring
from ..numerics.covariance.contrasts import add_contrasts
from ..numerics.covariance.cosine import Spectrum, in_band
from ..numerics.covariance.forcing import unforced_share
from ..numerics.covariance.homogeneity import FALSE_ALARM
from ..numerics.covariance.long_run import LongRun
from ..numerics.covariance.variance_classes import BatchSquares, VarianceClasses
from ..numerics.inference import intervals
from .batch import Batch, Sampling
from .counting import Counting
from .findings import PROFILE_POINTS

_POOLED_DOF = 30  # of groups: more would gain little power


class SerialDependence(NamedTuple):
    """What the cosines say of each cell."""

    cdf: np.ndarray  # (node,): pooled
    variance: np.ndarray  # (node,): the samples' mean F (1 - F)
    weights: np.ndarray  # (node,): of the quadrature
    shared: np.ndarray  # whether forcing was removed
    spectrum: Spectrum
    contrasts: np.ndarray | None  # (trajectory, node): the indicators' frequency 0, in groups
    batch_squares: BatchSquares  # of the `spectrum`
    ordinary_variance: np.ndarray  # of the level and the spread together
    long_run: LongRun  # its band is empty where the spread between members calibrates
    periodogram: Periodogram | None  # that it was averaged from

    def dispersion(self) -> np.ndarray:
        """Return the integral of sqrt(F (1 - F)) on the grid."""
        return (self.weights * np.sqrt(self.variance)).sum(axis=1)

    def cosines_for_one(self, sampling: Sampling) -> np.ndarray:
        """Return the number of cosines for an estimate from one sample alone."""
        if sampling.groups:  # more cosines would drown out the spread between members
            return self.long_run.n_flat
        return cosine.cosines_for_one(self.long_run.n_flat, self.spectrum.dof)

    def profile(self, span: int) -> np.ndarray:
        """Return bandwidths, and the long-run over the ordinary variance that each gives."""
        squares, exposure, dof = self.spectrum.pooled()
        bands = np.rint((dof.shape[1] - 1) ** np.linspace(0, 1, PROFILE_POINTS)).astype(int)
        bands = bands.clip(max=dof.shape[1] - 1)  # single steps have no cosines
        means = ratio(np.cumsum(squares.sum(axis=1), axis=1), np.cumsum(exposure, axis=1))
        ratios = ratio(means[:, bands], self.ordinary_variance[:, None])
        return np.stack(np.broadcast_arrays(span / bands.clip(1), ratios), axis=1)


class LongRunEstimate(NamedTuple):
    """Each cell's covariance, and how its trajectories differ from it."""

    covariance: np.ndarray
    bandwidth: np.ndarray  # in steps
    dof: np.ndarray
    unforced: np.ndarray  # the share of the standard deviation that it holds; the rest is forcing
    classes: VarianceClasses
    coefficients: np.ndarray  # (frequency, trajectory, node): the indicators' cosine coefficients
    own_bands: np.ndarray  # (sample,): the last of them that an estimate from one sample uses


class Estimation(NamedTuple):
    """A batch, and what steps 1 to 5 found of it."""

    batch: Batch
    counting: Counting
    dependence: SerialDependence
    estimate: LongRunEstimate


def _given_band(batch: Batch) -> int | None:
    """Return the number of cosines that a bandwidth of the user's stands for."""
    if batch.settings.kernel != "cosine" or batch.settings.bandwidth is None:
        return None
    return min(batch.span // max(batch.settings.bandwidth, 1), batch.edges.size - 2)


def _ordinary_variance(blocks: Blocks) -> np.ndarray:
    """Return the variance of r plus that of |r|, each about its trajectory's own mean."""
    counts, squares = blocks.sizes.sum(axis=2), blocks.squares.sum(axis=2)
    sums, deviations = blocks.sums.sum(axis=2), blocks.deviations.sum(axis=2)
    return (2 * squares - (sums**2 + deviations**2) / counts).sum(axis=1) / counts.sum(axis=1)


Variances = tuple[LongRun, Periodogram | None]


def from_spectra(batch: Batch, spectrum: Spectrum) -> Variances:
    """Return the long-run variances of single trajectories, or those of a band that was given."""
    return long_run.estimate(*spectrum.pooled(), batch.span, _given_band(batch))


def from_members(batch: Batch, spectrum: Spectrum) -> Variances:
    """Return them from the contrasts between the members of groups alone."""
    return long_run.from_band(*spectrum.pooled(), 0), None


def from_members_and_cosines(batch: Batch, spectrum: Spectrum) -> Variances:
    """Return them from those contrasts, and as many cosines as are needed or given."""
    if _given_band(batch) is not None:
        return from_spectra(batch, spectrum)
    # Cosines miss the members' lasting offsets, so only as many are added as there is need for.
    flat = from_spectra(batch, spectrum)[0].n_flat
    band = np.minimum(flat, cosine.cosines_with(spectrum.dof, _POOLED_DOF))
    return long_run.from_band(*spectrum.pooled(), band), None


def find_dependence(
    batch: Batch, counting: Counting, estimate: Callable[[Batch, Spectrum], Variances]
) -> SerialDependence:
    """Project the counts on cosines, less any shared forcing, and find the long-run variances."""
    sampling, counts = batch.sampling, counting.aligned
    _, cdf, variance = counts.blocks.distribution_functions(sampling.groups)
    weights, shared = counts.grid.weights(variance), counts.shared
    ordinary, spectrum = _ordinary_variance(counts.blocks), counting.spectrum
    groups = sampling.groups
    contrasts = add_contrasts(spectrum, counts.blocks, groups, shared) if groups else None
    left = ratio(spectrum.squares.sum(axis=(1, 2, 3)), spectrum.exposure.sum(axis=(1, 2)))
    if (copied := shared & (left <= 1e-10 * ordinary)).any():  # copies leave only rounding
        shared = shared & ~copied
        spectrum = cosine.project(counts.blocks, Centring(sampling.cohorts, shared))
        spectrum.discard(counting.drifts.lost)
        contrasts = add_contrasts(spectrum, counts.blocks, groups, shared) if groups else None
    variances, periodogram = estimate(batch, spectrum)
    batch_squares = variance_classes.squared_batch_sums(spectrum.series, spectrum.sizes)
    of_cosines = spectrum, contrasts, batch_squares, ordinary, variances, periodogram
    return SerialDependence(cdf, variance, weights, shared, *of_cosines)


def one_class(batch: Batch, *_: Any) -> VarianceClasses:
    """Let all trajectories share one long-run variance."""
    return VarianceClasses.one(batch.counts.shape)


def classes_of_runs(
    batch: Batch, counting: Counting, dependence: SerialDependence, level: float = FALSE_ALARM
) -> VarianceClasses:
    """Sort the trajectories into classes of equal long-run variance, set apart at this `level`."""
    of_cosines = dependence.spectrum, dependence.batch_squares, dependence.shared
    blocks, lost, band = counting.aligned.blocks, counting.drifts.lost, _given_band(batch)
    return variance_classes.find_classes(blocks, *of_cosines, lost, batch.span, band, level)


def classes_of_each_alone(
    batch: Batch, counting: Counting, dependence: SerialDependence
) -> VarianceClasses:
    """Likewise for runs that are judged alone, with the others' noise kept out where possible."""
    shared = dependence.shared & counting.alignment.forced
    spectrum = cosine.project(counting.aligned.blocks, Centring(batch.sampling.cohorts, shared))
    spectrum.discard(counting.drifts.lost)
    squares = variance_classes.squared_batch_sums(spectrum.series, spectrum.sizes)
    alone = dependence._replace(shared=shared, spectrum=spectrum, batch_squares=squares)
    return classes_of_runs(batch, counting, alone)


def _equalised_covariance(
    counting: Counting, dependence: SerialDependence, classes: VarianceClasses, cells: np.ndarray
) -> np.ndarray:
    """Return the covariance in `cells` of several classes, each brought to the pooled variance.

    Otherwise the few slowest trajectories would give the shape of the null distribution for all.
    """
    blocks, pooled = take(counting.aligned.blocks, cells), take(dependence.long_run, cells)
    variances, everyone = classes.estimates.variance[cells], [np.arange(classes.labels.shape[1])]
    centring = Centring(everyone, dependence.shared[cells], variance_classes.precisions(variances))
    spectrum = cosine.project(blocks, centring)
    coefficients = indicators.project(blocks, centring, pooled.n_cosines)
    spectrum.discard(counting.drifts.lost[cells])
    indicators.discard(coefficients, counting.drifts.lost[cells])
    gains = np.sqrt(ratio(pooled.variance[:, None], variances)).astype(np.float32)
    for of_cell, last, gain in zip(coefficients, pooled.n_cosines, gains, strict=True):
        of_cell[: last + 1] *= gain[:, None]
    # All now count alike, and so do their factors from the band to frequency 0.
    extrapolation = np.exp(np.log(classes.estimates.extrapolation[cells]).mean(axis=1))
    covariance = indicators.covariance(coefficients, spectrum, pooled.n_cosines)
    return covariance * extrapolation[:, None, None]


def _own_bands(batch: Batch, dependence: SerialDependence, classes: VarianceClasses) -> np.ndarray:
    """Return (cell, sample): the last cosine of an estimate from that sample alone."""
    sampling = batch.sampling
    bands = np.tile(dependence.cosines_for_one(sampling)[:, None], len(sampling.members))
    if not sampling.groups:
        of_classes = classes.estimates.n_flat
        bands = np.where(np.isnan(of_classes), bands, of_classes).astype(int)
    return intervals.bands_for(dependence.spectrum, sampling.groups, bands)


def cosine_coefficients(
    batch: Batch, counting: Counting, dependence: SerialDependence, classes: VarianceClasses
) -> tuple[np.ndarray, np.ndarray]:
    """Return the `coefficients` and the `own_bands` of a `LongRunEstimate`."""
    own_bands = _own_bands(batch, dependence, classes)
    centring = Centring(batch.sampling.cohorts, dependence.shared)
    lasts = np.maximum(dependence.long_run.n_cosines, own_bands.max(axis=1))
    coefficients = indicators.project(counting.aligned.blocks, centring, lasts)
    indicators.discard(coefficients, counting.drifts.lost)
    if dependence.contrasts is not None:
        coefficients[:, 0] = dependence.contrasts
    return coefficients, own_bands


def by_cosines(
    batch: Batch, counting: Counting, dependence: SerialDependence, classes: VarianceClasses
) -> LongRunEstimate:
    """Return the covariance of the noise about any forcing, from the indicators' cosines."""
    spectrum, variances, shared = dependence.spectrum, dependence.long_run, dependence.shared
    coefficients, own_bands = cosine_coefficients(batch, counting, dependence, classes)
    covariance = indicators.covariance(coefficients, spectrum, variances.n_cosines)
    covariance *= variances.extrapolation[:, None, None]
    if (cells := np.flatnonzero(classes.labels.any(axis=1))).size:
        covariance[cells] = _equalised_covariance(counting, dependence, classes, cells)
    bandwidth = batch.span // variances.n_flat.clip(1)
    dof, unforced = in_band(spectrum.dof, variances.n_cosines), np.ones(shared.size)
    if shared.any():
        shares = unforced_share(counting.raw.blocks.probes, batch.sampling.cohorts)
        unforced[shared] = shares[shared]
    return LongRunEstimate(covariance, bandwidth, dof, unforced, classes, coefficients, own_bands)
