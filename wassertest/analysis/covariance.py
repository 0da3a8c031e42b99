"""From the block counts to the long-run covariance."""

from typing import Any, NamedTuple

import numpy as np

from ..numerics.batches import put, ratio
from ..numerics.covariance import cosine, kinds, lag_window
from ..numerics.covariance.alignment import unforced_share
from ..numerics.covariance.cosine import Spectrum, in_band
from ..numerics.covariance.kinds import Kinds
from ..numerics.diagnostics.faults import LEAST_STEPS
from .batch import Batch, Sampling
from .counting import Counting, Counts
from .findings import PROFILE_POINTS
from .refusals import refuse


class SerialDependence(NamedTuple):
    """What the cosines say of each cell."""

    cdf: np.ndarray  # (node,): pooled
    variance: np.ndarray  # (node,): the samples' mean F (1 - F)
    weights: np.ndarray  # (node,): of the quadrature
    shared: np.ndarray  # whether forcing was removed
    unforced: np.ndarray  # the share of the standard deviation that is then left
    spectrum: Spectrum
    power: np.ndarray  # (frequency,): the mean of its energies
    n_cosines: np.ndarray  # in the flat band; 0 where the spread between members calibrates

    def dispersion(self) -> np.ndarray:
        """Return the integral of sqrt(F (1 - F)) on the grid."""
        return (self.weights * np.sqrt(self.variance)).sum(axis=1)

    def cosines_for_one(self, sampling: Sampling) -> np.ndarray:
        """Return the number of cosines for an estimate from one sample alone."""
        if sampling.groups:  # more cosines would drown out the spread between members
            return self.n_cosines
        return cosine.cosines_for_one(self.n_cosines, self.spectrum.dof)

    def profile(self, span: int) -> np.ndarray:
        """Return bandwidths, and the long-run over the ordinary variance that each gives."""
        dof = self.spectrum.dof
        bands = np.rint((dof.shape[1] - 1) ** np.linspace(0, 1, PROFILE_POINTS)).astype(int)
        ratios = ratio(np.cumsum(self.power * dof, axis=1), np.cumsum(dof, axis=1))[:, bands]
        return np.stack(np.broadcast_arrays(span / bands, ratios), axis=1)


class LongRunEstimate(NamedTuple):
    """Each cell's covariance, and how its trajectories differ from it."""

    covariance: np.ndarray
    bandwidth: np.ndarray  # in steps
    dof: np.ndarray
    n_cosines: np.ndarray  # that it was found with, or would have been
    kinds: Kinds
    long_memory: np.ndarray  # the factor that the covariance includes
    long_memory_error: np.ndarray  # what that adds to 1 / dof

    def deviations(self) -> np.ndarray:
        """Return the standard deviation of G at the nodes."""
        return np.sqrt(np.diagonal(self.covariance, axis1=1, axis2=2).clip(0))


def _given_band(batch: Batch) -> int | None:
    """Return the number of cosines that a bandwidth of the user's stands for."""
    if batch.settings.kernel != "cosine" or batch.settings.bandwidth is None:
        return None
    return min(batch.span // max(batch.settings.bandwidth, 1), batch.edges.size - 2)


def find_dependence(batch: Batch, counting: Counting) -> SerialDependence:
    """Project the counts on cosines, less any shared forcing, and find the flat band."""
    sampling, counts = batch.sampling, counting.aligned
    _, cdf, variance = counts.blocks.distribution_functions(sampling.groups)
    weights, shared = counts.grid.weights(variance), counts.shared
    # Each node counts in the spectrum as much as it does in the statistic.
    deviations = np.sqrt(variance)
    emphasis = ratio(weights, deviations * (weights * deviations).sum(axis=1, keepdims=True))
    while True:
        spectrum = cosine.project(
            counts.blocks,
            sampling.cohorts,
            shared,
            emphasis=emphasis,
            band=_given_band(batch) or 0,
        )
        if sampling.groups:
            cosine.add_contrasts(spectrum, counts.blocks, sampling.groups, shared, emphasis)
        power = ratio(spectrum.energies.sum(axis=1), spectrum.exposure.sum(axis=1))
        copied = shared & (power.sum(axis=1) < 1e-9)  # copies of one series leave only rounding
        if not copied.any():
            break
        shared = shared & ~copied
    n_cosines = np.zeros(shared.size, int)
    if not batch.by_members:
        directions = (
            cosine.directions(spectrum, emphasis) * counting.alignment.independence()
        ).clip(1)
        n_cosines = cosine.choose_cosines(power, spectrum.dof, directions)
    unforced = np.ones(shared.size)
    if batch.settings.kernel == "cosine" and shared.any():
        unforced[shared] = unforced_share(counting.raw.blocks.snapshots[shared], sampling.cohorts)
    return SerialDependence(cdf, variance, weights, shared, unforced, spectrum, power, n_cosines)


def _lag_windows(
    values: np.ndarray,
    _: Any,
    nodes: np.ndarray,
    cdfs: np.ndarray,
    name: str,
    bandwidths: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Return, by cell, the sum of the rows' estimates, and of the inverses of their dof."""
    totals, inverse_dofs = np.zeros((*nodes.shape, nodes.shape[1])), np.zeros(len(nodes))
    for cell, rows in enumerate(values):
        size = np.count_nonzero(~np.isnan(nodes[cell]))
        arguments = nodes[cell, :size], cdfs[cell, :size], name, int(bandwidths[cell])
        for row in (row for row in rows if np.count_nonzero(row == row) >= LEAST_STEPS):
            estimate, dof = lag_window.lag_window_covariance(row, *arguments)
            totals[cell, :size, :size] += estimate
            inverse_dofs[cell] += 1 / dof
    return totals, inverse_dofs


def _windowed(
    batch: Batch, counts: Counts, dependence: SerialDependence
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the covariance, its bandwidth and its dof. It takes another pass over the data."""
    settings, sampling = batch.settings, batch.sampling
    if settings.bandwidth is None:  # the window with as many degrees of freedom as the cosines
        dof = (
            dependence.cosines_for_one(sampling).clip(1)
            * lag_window.SQUARE_INTEGRALS[settings.kernel]
        )
        bandwidth = (batch.span / dof.clip(4)).astype(int)
    else:
        bandwidth = np.full(batch.numbers.size, settings.bandwidth)
    arguments = counts.grid.nodes, dependence.cdf, settings.kernel, bandwidth
    tiles = batch.view.map(batch.cells, _lag_windows, *arguments, whole=True)
    totals, inverse_dofs = (sum(x[1:], x[0]) for x in zip(*(row[0] for row in tiles), strict=True))
    m = batch.usable.sum()
    return totals / m, bandwidth, m**2 / inverse_dofs


def _find_kinds(batch: Batch, counting: Counting, dependence: SerialDependence) -> Kinds:
    counts, shared, spectrum = counting.aligned, dependence.shared, dependence.spectrum
    if batch.plan.compare == "reference":
        # Each trajectory is judged alone, so the others' noise is kept out of it where possible.
        shared, blocks = (
            shared & counting.alignment.forced,
            cosine.without_indicators(counts.blocks),
        )
        spectrum = cosine.project(blocks, [np.arange(blocks.sizes.shape[1])], shared)
    return kinds.find_kinds(counts.blocks, spectrum, shared, _given_band(batch))


def estimate_covariance(
    batch: Batch, counting: Counting, dependence: SerialDependence
) -> LongRunEstimate:
    """Return the covariance by the plan's kernel."""
    settings, spectrum, ones = batch.settings, dependence.spectrum, np.ones(batch.numbers.size)
    counts = counting.aligned
    alike = Kinds.one(batch.counts.shape), ones.copy(), 0 * ones
    if oracle := settings.oracle:
        known = oracle.covariance * ones[:, None, None], oracle.lags * ones, np.inf * ones
        return LongRunEstimate(*known, dependence.n_cosines, *alike)
    if settings.bandwidth is not None:
        problem = f"bandwidth={settings.bandwidth} is not below the {batch.span} steps of the data"
        remedy = "Lower it, or use bandwidth='auto'."
        refuse(ones * settings.bandwidth >= batch.span, batch.numbers, problem, remedy)
    if settings.kernel != "cosine":
        windowed = _windowed(batch, counts, dependence)
        return LongRunEstimate(*windowed, dependence.n_cosines, *alike)

    band, n_cosines, cost = _given_band(batch), dependence.n_cosines, 1.0
    if band is not None:
        n_cosines = np.full(ones.size, band)
    elif batch.plan.compare != "reference" or batch.view.period:
        cost = cosine.SELECTION_COST  # for choosing the band, unless a reference gives the scale
    unlike, factor, error = alike
    if not batch.sampling.groups:
        unlike = _find_kinds(batch, counting, dependence)
        if band is None:  # several kinds have each allowed for it already
            one = ~unlike.labels.any(axis=1)
            squares = spectrum.squares.sum(axis=1)
            long = kinds.allow_for_long_memory(squares, spectrum.dof, n_cosines)
            put((factor, error), one, (long[0][one], long[1][one]))
    dof = cost * in_band(spectrum.dof, n_cosines) + (1 - cost) * spectrum.dof[:, 0]
    covariance = factor[:, None, None] * cosine.covariance(spectrum, n_cosines)
    bandwidth = batch.span // n_cosines.clip(1)
    return LongRunEstimate(covariance, bandwidth, dof, n_cosines, unlike, factor, error)
