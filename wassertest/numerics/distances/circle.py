"""W1 on a circle: the least, over constants c, of the integral of |F - G - c|."""

import numpy as np

from ..kernels import kernel
from .sketch import EDGES

_BUCKETS = 4096  # of the histogram in which a weighted median is looked for
_SKETCH_ATOMS = 4096  # that stand in for a sketch


def unroll(values: np.ndarray, cut: np.ndarray | float, period: float) -> np.ndarray:
    """Return angles as numbers from `cut` up to `cut + period`."""
    return cut + np.mod(values.astype(float) - cut, period)


@kernel
def circle_distance(
    a: np.ndarray, cdf_a: np.ndarray, b: np.ndarray, cdf_b: np.ndarray, period: float
) -> float:
    """Return W1 between sorted atoms within one turn; `cdf[k]` is the mass of the first k."""
    size = a.size + b.size
    gaps, lengths = np.empty(size), np.empty(size)
    start = position = min(a[0], b[0])
    i = j = 0
    for k in range(size):
        x = a[i] if i < a.size else np.inf
        y = b[j] if j < b.size else np.inf
        gaps[k], lengths[k] = cdf_a[i] - cdf_b[j], min(x, y) - position
        position = min(x, y)
        i, j = i + (x <= y), j + (x > y)
    lengths[0] = max(period - (position - start), 0.0)  # the arc across the cut, where F = G

    # The best c is the median of F - G by length: find its bucket, then sort only that.
    low = gaps.min()
    scale = (_BUCKETS - 1) / max(gaps.max() - low, 1e-300)
    histogram = np.zeros(_BUCKETS)
    for k in range(size):
        histogram[int((gaps[k] - low) * scale)] += lengths[k]
    reached = np.cumsum(histogram)
    bucket = np.searchsorted(reached, reached[-1] / 2)
    inside = np.array([k for k in range(size) if int((gaps[k] - low) * scale) == bucket])
    inside = inside[np.argsort(gaps[inside])]
    wanted = reached[-1] / 2 - (reached[bucket] - histogram[bucket])
    median = gaps[inside[min(np.searchsorted(np.cumsum(lengths[inside]), wanted), inside.size - 1)]]
    total = 0.0
    for k in range(size):
        total += lengths[k] * abs(gaps[k] - median)
    return total


def _steps(n: int) -> np.ndarray:
    """Return the mass of the first k of `n` equal atoms."""
    return np.arange(n + 1) / n


def circle_pairs(
    period: float, ordered: np.ndarray, counts: np.ndarray, part: int, n_parts: int
) -> np.ndarray:
    """Return condensed distances for every `n_parts`-th pair of unrolled rows; 0 for the rest."""
    steps = {n: _steps(n) for n in set(counts.tolist()) - {0}}
    first, second = np.triu_indices(counts.size, 1)
    out = np.zeros(first.size)
    for pair in range(part, first.size, n_parts):
        a, b = (ordered[i, : counts[i]] for i in (first[pair], second[pair]))
        both = a.size and b.size
        out[pair] = circle_distance(a, steps[a.size], b, steps[b.size], period) if both else np.nan
    return out


def circle_to_atoms(
    atoms: np.ndarray,
    masses: np.ndarray,
    cut: float,
    period: float,
    ordered: np.ndarray,
    counts: np.ndarray,
    part: int,
    n_parts: int,
) -> np.ndarray:
    """Return the distance of every `n_parts`-th unrolled row to a distribution, wrapped."""
    atoms = unroll(atoms, cut, period)
    order = np.argsort(atoms, kind="stable")
    atoms, cdf = atoms[order], np.append(0.0, np.cumsum(masses[order]))
    out = np.zeros(counts.size)
    for i in range(part, counts.size, n_parts):
        n = counts[i]
        out[i] = circle_distance(ordered[i, :n], _steps(n), atoms, cdf, period) if n else np.nan
    return out


def circle_sketch_distance(a: np.ndarray, b: np.ndarray, period: float) -> float:
    """Return W1 on the circle between two sketches, each unrolled from any cut."""
    if np.isnan(a[0]) or np.isnan(b[0]):
        return np.nan
    steps = _steps(_SKETCH_ATOMS)
    fine, coarse = (steps[1:] + steps[:-1]) / 2, (EDGES[1:] + EDGES[:-1]) / 2
    x, y = (np.sort(np.mod(np.interp(fine, coarse, means), period)) for means in (a, b))
    return circle_distance(x, steps, y, steps, period)
