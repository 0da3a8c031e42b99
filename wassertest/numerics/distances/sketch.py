"""Fixed-size summaries of a distribution: means of its quantile function over bins.

The bins are the same for every sample and shrink towards both tails. The distance
between two sketches falls short of W1 only where the two quantile functions cross
inside a bin, so it needs no more bins for longer samples.
"""

import numpy as np

from ..batches import ratio
from ..jit import kernel, vector_kernel

BINS = 128
_t = np.linspace(0.0, 1.0, BINS + 1)
EDGES = _t**3 * (10 - 15 * _t + 6 * _t**2)  # the Beta(3, 3) distribution function
WIDTHS = np.diff(EDGES)


@vector_kernel
def _sketch(ordered: np.ndarray, counts: np.ndarray, means: np.ndarray, edges: np.ndarray) -> None:
    for i in range(counts.size):
        n = counts[i]
        if n == 0:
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
        edges[i, BINS] = ordered[i, n - 1]


def sketch_sorted(ordered: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the bin means, and the quantiles at the bin edges, of each sorted row."""
    means, edges = (np.full((counts.size, size), np.nan) for size in (BINS, BINS + 1))
    _sketch(ordered, counts, means, edges)
    return means, edges


@kernel
def _sketch_atoms(values: np.ndarray, masses: np.ndarray, means: np.ndarray) -> None:
    for c in range(values.shape[0]):
        k, reached = 0, masses[c, 0]
        for b in range(BINS):
            base, position, excess = values[c, k], EDGES[b], 0.0
            while reached < EDGES[b + 1] and k + 1 < values.shape[1] and values[c, k + 1] < np.inf:
                excess += (reached - position) * (values[c, k] - base)
                position = reached
                k += 1
                reached += masses[c, k]
            excess += (EDGES[b + 1] - position) * (values[c, k] - base)
            means[c, b] = base + excess / WIDTHS[b]


def sketch_atoms(values: np.ndarray, masses: np.ndarray) -> np.ndarray:
    """Return the bin means of each row of sorted atoms, whose masses add up to 1."""
    means = np.empty((len(values), BINS))
    _sketch_atoms(values, masses, means)
    return means


def sort_bins(
    means: np.ndarray, counts: np.ndarray, by_bin: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return all bin means of a cell in order, and `by_bin` times their sample's share.

    `means` is (cell, sample, bin). Samples with no count come last, as infinities.
    """
    values = np.where(counts[..., None] > 0, means, np.inf).reshape(len(means), -1)
    shares = ratio(counts, counts.sum(axis=1, keepdims=True))[..., None] * by_bin
    order = np.argsort(values) + values.shape[1] * np.arange(len(values))[:, None]
    return values.ravel()[order], shares.ravel()[order]


def pool(means: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Return, by cell, the sketch of its samples thrown together; NaN if they are all empty."""
    return sketch_atoms(*sort_bins(means, counts, WIDTHS))


def sketch_distance(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return W1 between sketches, which broadcast along their leading axes."""
    return (np.abs(a - b) * WIDTHS).sum(axis=-1)


def dispersion(means: np.ndarray, n: np.ndarray | float = np.inf) -> np.ndarray:
    """Return the integral of sqrt(F (1 - F)), the scale of W1 for independent data.

    In tails that a sample of size `n` seldom reaches, E|F_n - F| is 2 F rather than the
    Gaussian sqrt(2 F / (pi n)), and the integrand is lowered to match.
    """
    variance = EDGES[1:-1] * (1 - EDGES[1:-1])
    scale = np.minimum(np.sqrt(variance), variance * np.sqrt(2 * np.pi * np.expand_dims(n, -1)))
    return (np.diff(means, axis=-1) * scale).sum(axis=-1)


SHAPE_BINS = 32  # of a sketch that is kept for each sample
SHAPE_WIDTHS = WIDTHS.reshape(SHAPE_BINS, -1).sum(axis=1)


def shapes(means: np.ndarray, mean: np.ndarray, deviation: np.ndarray) -> np.ndarray:
    """Return coarser sketches of the samples less their `mean` and over their `deviation`."""
    coarse = np.add.reduceat(means * WIDTHS, np.arange(0, BINS, BINS // SHAPE_BINS), axis=-1)
    return ratio(coarse / SHAPE_WIDTHS - mean[..., None], deviation[..., None])
