"""Fixed-size summaries of a distribution: means of its quantile function over bins.

The bins are the same for every sample and shrink towards both tails. The distance
between two sketches falls short of W1 only where the two quantile functions cross
inside a bin, so it needs no more bins for longer samples.
"""

import numpy as np

from .jit import kernel, vector_kernel

BINS = 128
_t = np.linspace(0.0, 1.0, BINS + 1)
EDGES = _t**3 * (10 - 15 * _t + 6 * _t**2)  # the Beta(3, 3) distribution function
WIDTHS = np.diff(EDGES)


@vector_kernel
def _sum_above(values: np.ndarray, base: float) -> float:
    total = 0.0
    for k in range(values.size):
        total += values[k] - base
    return total


@kernel
def sketch_sorted(ordered: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the bin means, and the values at the bin edges, of each sorted row."""
    means = np.full((counts.size, BINS), np.nan)
    marks = np.full((counts.size, BINS + 1), np.nan)
    for i in range(counts.size):
        n, row = counts[i], ordered[i]
        if n == 0:
            continue
        for b in range(BINS):
            start, stop = EDGES[b] * n, EDGES[b + 1] * n
            first, last = int(start), min(int(stop), n - 1)
            base = np.float64(row[first])
            excess = _sum_above(row[first:last], base) + (stop - last) * (row[last] - base)
            means[i, b] = base + excess / (stop - start)
            marks[i, b] = base
        marks[i, BINS] = row[n - 1]
    return means, marks


@kernel
def sketch_atoms(values: np.ndarray, masses: np.ndarray) -> np.ndarray:
    """Return the bin means of a distribution given as sorted atoms of total mass 1."""
    means = np.empty(BINS)
    k, reached = 0, masses[0]
    for b in range(BINS):
        base, position, excess = values[k], EDGES[b], 0.0
        while reached < EDGES[b + 1] and k + 1 < values.size:
            excess += (reached - position) * (values[k] - base)
            position = reached
            k += 1
            reached += masses[k]
        excess += (EDGES[b + 1] - position) * (values[k] - base)
        means[b] = base + excess / WIDTHS[b]
    return means


def pool(means: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Return the sketch of several samples thrown together."""
    if not counts.any():
        return np.full(BINS, np.nan)
    values = means[counts > 0].ravel()
    masses = np.outer(counts[counts > 0] / counts.sum(), WIDTHS).ravel()
    order = np.argsort(values)
    return sketch_atoms(values[order], masses[order])


def sketch_distance(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return W1 between sketches, which broadcast along their leading axes."""
    return (np.abs(a - b) * WIDTHS).sum(axis=-1)


def dispersion(means: np.ndarray, n: float = np.inf) -> np.ndarray:
    """Return the integral of sqrt(F (1 - F)), the scale of W1 for independent data.

    In tails that a sample of size `n` seldom reaches, E|F_n - F| is 2 F rather than the
    Gaussian sqrt(2 F / (pi n)), and the integrand is lowered to match.
    """
    variance = EDGES[1:-1] * (1 - EDGES[1:-1])
    scale = np.minimum(np.sqrt(variance), variance * np.sqrt(2 * np.pi * n))
    return (np.diff(means, axis=-1) * scale).sum(axis=-1)
