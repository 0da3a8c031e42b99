"""Summaries of a distribution, of a bounded size: means of its quantile function over bins.

The standard bins are the same for every sample and shrink towards both tails. The distance between
two sketches falls short of W1 only where the two quantile functions cross inside a bin, so it needs
no more bins for longer samples.

A sample of no more than `_FEW` values has a bin for each instead, and any spare bins are empty.
So a sketch is read together with its count of values, unless it was made `standard`.
"""

from typing import NamedTuple

import numpy as np

from ..batches import pick, ratio
from ..kernels import kernel, vector_kernel

BINS = 128
_FEW = 32
_t = np.linspace(0.0, 1.0, BINS + 1)
EDGES = _t**3 * (10 - 15 * _t + 6 * _t**2)  # the Beta(3, 3) distribution function
WIDTHS = np.diff(EDGES)
SHAPE_BINS = 32  # of a sketch that is kept for each sample
SHAPE_WIDTHS = WIDTHS.reshape(SHAPE_BINS, -1).sum(axis=1)


def bins_for(longest: int) -> int:
    """Return the bins that samples of at most `longest` values need."""
    return longest if longest <= _FEW else BINS


def edges_of(counts: np.ndarray, n_bins: int) -> np.ndarray:
    """Return the probabilities at the bins' edges, to be broadcast to (*counts, n_bins + 1)."""
    if counts.min() > _FEW:
        return EDGES
    counts = counts.ravel()[:1] if counts.min() == counts.max() else counts[..., None]
    of_few = np.minimum(np.arange(n_bins + 1) / counts.clip(1), 1.0)
    return np.where(counts > _FEW, EDGES, of_few) if counts.max() > _FEW else of_few


def widths_of(means: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Return the probability of each bin, to be broadcast against `means`."""
    return np.diff(edges_of(counts, means.shape[-1]))


def average(values: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Return the mean over each sample of `values`, which has one for each bin."""
    return (values * widths_of(values, counts)).sum(axis=-1)


def near_quantile(means: np.ndarray, counts: np.ndarray, probability: float) -> np.ndarray:
    """Return the mean of the bin that holds this quantile."""
    standard_bin = np.searchsorted(EDGES, probability, "right") - 1
    bins = np.where(counts > _FEW, standard_bin, (probability * counts.clip(max=_FEW)).astype(int))
    return means[..., bins.max()] if bins.min() == bins.max() else pick(means, bins)


@vector_kernel
def _sketch(ordered: np.ndarray, counts: np.ndarray, means: np.ndarray, edges: np.ndarray) -> None:
    n_bins = means.shape[1]
    for i in range(counts.size):
        n = counts[i]
        edges[i, n_bins] = ordered[i, n - 1] if n else np.nan
        if n <= _FEW:
            for b in range(n_bins):
                means[i, b] = edges[i, b] = ordered[i, b] if b < n else edges[i, n_bins]
            continue
        for b in range(BINS):
            start, stop = EDGES[b] * n, EDGES[b + 1] * n
            first, last = np.uint64(start), np.uint64(min(int(stop), n - 1))
            base, excess = np.float64(ordered[i, first]), 0.0
            for k in range(first, last):
                excess += ordered[i, k] - base
            excess += (stop - last) * (ordered[i, last] - base)
            means[i, b] = base + excess / (stop - start)
            edges[i, b] = base


def sketch_sorted(
    ordered: np.ndarray, counts: np.ndarray, longest: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the bin means, and the quantiles at the bin edges, of each sorted row.

    There are as many bins as a sample of `longest` values needs.
    """
    n_bins = bins_for(longest)
    means, edges = np.empty((counts.size, n_bins)), np.empty((counts.size, n_bins + 1))
    _sketch(ordered, counts, means, edges)
    return means, edges


@kernel
def _sketch_atoms(
    values: np.ndarray, masses: np.ndarray, edges: np.ndarray, means: np.ndarray
) -> None:
    for c in range(values.shape[0]):
        mass, edge = masses[min(c, masses.shape[0] - 1)], edges[min(c, edges.shape[0] - 1)]
        k, reached = 0, mass[0]
        for b in range(means.shape[1]):
            base, position, excess = values[c, k], edge[b], 0.0
            while reached < edge[b + 1] and k + 1 < values.shape[1] and values[c, k + 1] < np.inf:
                excess += (reached - position) * (values[c, k] - base)
                position = reached
                k += 1
                reached += mass[k]
            excess += (edge[b + 1] - position) * (values[c, k] - base)
            means[c, b] = base + excess / max(edge[b + 1] - edge[b], 1e-300)


def sketch_atoms(values: np.ndarray, masses: np.ndarray, edges: np.ndarray = EDGES) -> np.ndarray:
    """Return the means between `edges` of each row of sorted atoms, whose masses add up to 1.

    `masses` and `edges` have a row for each, or one for all.
    """
    means = np.empty((*values.shape[:-1], edges.shape[-1] - 1))
    arrays = (np.ascontiguousarray(x, float) for x in (values, masses, edges, means))
    _sketch_atoms(*(x.reshape(-1, x.shape[-1]) for x in arrays))  # type: ignore[call-arg]
    return means


def standard(means: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Return the sketches on the standard bins."""
    if counts.min() > _FEW:
        return means
    rebinned = sketch_atoms(means, widths_of(means, counts))
    return np.where(counts[..., None] > _FEW, means, rebinned) if counts.max() > _FEW else rebinned


class SortedBins(NamedTuple):
    """The bins of all samples of each cell, in the order of their means."""

    values: np.ndarray  # (cell, bin of any sample); those of empty samples are infinite
    order: np.ndarray  # likewise: where each is among the flattened (cell, sample, bin)
    counts: np.ndarray  # (cell, sample)
    edges: np.ndarray  # from `edges_of`

    @property
    def widths(self) -> np.ndarray:
        """The probability of each bin in its own sample."""
        return np.diff(self.edges)

    def in_order(self, by_bin: np.ndarray) -> np.ndarray:
        """Return values (cell, sample, bin) in this order."""
        return by_bin.ravel().take(self.order)

    def weighted(self, by_bin: np.ndarray) -> np.ndarray:
        """Return `by_bin` times each sample's share of the cell's values, in this order."""
        shares = ratio(self.counts, self.counts.sum(axis=1, keepdims=True))
        return self.in_order(shares[..., None] * by_bin)

    def pool(self, n_bins: int = BINS) -> np.ndarray:
        """Return, by cell, the sketch of its samples thrown together; NaN if they are all empty."""
        edges = edges_of(self.counts.sum(axis=1), n_bins)
        return sketch_atoms(self.values, self.weighted(self.widths), edges)


def sort_bins(means: np.ndarray, counts: np.ndarray) -> SortedBins:
    """Sort the sketches `means` (cell, ..., bin), each of `counts` values."""
    n_cells, n_bins = len(means), means.shape[-1]
    values = means if counts.all() else np.where(counts[..., None] > 0, means, np.inf)
    values, counts = values.reshape(n_cells, -1), counts.reshape(n_cells, -1)
    order = np.argsort(values)
    order += values.shape[1] * np.arange(n_cells)[:, None]
    return SortedBins(values.ravel().take(order), order, counts, edges_of(counts, n_bins))


def sketch_distance(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return W1 between standard sketches, which broadcast along their leading axes."""
    return (np.abs(a - b) * WIDTHS).sum(axis=-1)


def dispersion(means: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Return the integral of sqrt(F (1 - F)), the scale of W1 for independent data."""
    inner = edges_of(counts, means.shape[-1])[..., 1:-1]
    return (np.diff(means) * np.sqrt(inner * (1 - inner))).sum(axis=-1)


def expected_dispersion(means: np.ndarray, n: np.ndarray) -> np.ndarray:
    """Return the `dispersion` of standard sketches, as a sample of size `n` shows it.

    In tails that it seldom reaches, E|F_n - F| is 2 F rather than the Gaussian sqrt(2 F / (pi n)),
    and the integrand is lowered to match.
    """
    variance = EDGES[1:-1] * (1 - EDGES[1:-1])
    scale = np.minimum(np.sqrt(variance), variance * np.sqrt(2 * np.pi * n[..., None]))
    return (np.diff(means) * scale).sum(axis=-1)


def shapes(
    means: np.ndarray, counts: np.ndarray, mean: np.ndarray, deviation: np.ndarray
) -> np.ndarray:
    """Return coarser sketches of the samples less their `mean` and over their `deviation`."""
    coarse = sketch_atoms(means, widths_of(means, counts), EDGES[:: BINS // SHAPE_BINS])
    return ratio(coarse - mean[..., None], deviation[..., None])
