"""The null law of the greatest statistic over all pairs of one ensemble."""

import math

import numpy as np
from scipy import special

from .calibration import Laws
from .jit import kernel, vector_kernel
from .null_law import PAIR, SCORES, Factor, combine, debias, gaussian_law, norms, standard_normals
from .tails import MEAN_SCORES

_ENSEMBLES = 4096
_SAMPLED = (SCORES > -2.5) & (SCORES < 2.3)  # knots that this many ensembles resolve


@vector_kernel
def _gap(x: np.ndarray, a: float, y: np.ndarray, b: float, lengths: np.ndarray) -> float:
    best = np.inf
    for level in range(max(lengths.size, 1)):
        total = 0.0
        if lengths.size == 0:
            for k in range(x.size):
                total += abs(a * x[k] - b * y[k])
        else:
            shift = (a * x[level] - b * y[level]) / lengths[level]
            for k in range(x.size):
                total += abs(a * x[k] - b * y[k] - shift * lengths[k])
        best = min(best, total)
    return best


@kernel
def _pool(
    loadings: np.ndarray, lengths: np.ndarray, normals: np.ndarray, mean_quantiles: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return draws of G and their norms. On the line, their means get the given quantiles."""
    batch, n_nodes = normals.shape[2], loadings.shape[0]
    pool = np.empty((normals.shape[0] * batch, n_nodes), np.float32)
    sizes = np.empty(pool.shape[0], np.float32)
    paths, scores = np.empty((n_nodes, batch), np.float32), np.empty(batch)
    mean = -loadings.sum(axis=0)  # the mean of the values falls as F rises
    deviation = np.sqrt((mean**2).sum()) + 1e-30
    regression = (loadings * mean).sum(axis=1) / deviation
    excess = (mean_quantiles - MEAN_SCORES) * (lengths.size == 0)
    for b in range(normals.shape[0]):
        combine(loadings, normals[b], paths)
        scores[:] = 0.0
        for a in range(n_nodes):
            for d in range(batch):
                scores[d] -= paths[a, d] / deviation
        for d in range(batch):
            place = (scores[d] - MEAN_SCORES[0]) / (MEAN_SCORES[1] - MEAN_SCORES[0])
            k = min(max(int(place), 0), excess.size - 2)
            shift = excess[k] + (place - k) * (excess[k + 1] - excess[k])
            for a in range(n_nodes):
                paths[a, d] += shift * regression[a]
                pool[b * batch + d, a] = paths[a, d]
        norms(paths, lengths, sizes[b * batch : (b + 1) * batch])
    return pool, sizes


@kernel
def _greatest(
    pool: np.ndarray, sizes: np.ndarray, lengths: np.ndarray, counts: np.ndarray, seed: int
) -> np.ndarray:
    """Return the greatest statistic in each of many ensembles, picked from one pool of draws."""
    np.random.seed(seed)  # noqa: NPY002 - numba's own generator, private to the thread
    errors, greatest = 1 / np.sqrt(counts), np.zeros(_ENSEMBLES)
    picks, squares = np.empty(counts.size, np.int64), np.empty(counts.size)
    for e in range(_ENSEMBLES):
        for i in range(counts.size):
            picks[i] = int(np.random.random() * sizes.size)  # noqa: NPY002
            squares[i] = sizes[picks[i]] ** 2
        best = 0.0
        # A pair's squared statistic is at most twice the sum of its squared norms.
        while True:
            i = int(np.argmax(squares))
            own, squares[i] = squares[i], -np.inf
            if 4 * own <= best**2:
                break
            for j in range(counts.size):
                if 2 * (own + squares[j]) > best**2:
                    gap = _gap(pool[picks[i]], errors[i], pool[picks[j]], errors[j], lengths)
                    best = max(best, gap * math.sqrt(2 / (errors[i] ** 2 + errors[j] ** 2)))
        greatest[e] = best
    return greatest


def greatest_law(factor: Factor, counts: np.ndarray, laws: Laws, seed: int) -> np.ndarray:
    """Return the law of the greatest statistic, still to be mixed like the law of one pair.

    Simulated ensembles give the number of independent tests that the pairs amount to at
    each level. Beyond their reach, that number goes over into Bonferroni's.
    """
    n_pairs, pair_law = counts.size * (counts.size - 1) / 2, laws.pair_law.astype(float)
    if n_pairs <= 1 or factor.total == 0:
        return pair_law
    n_draws = 2 ** math.ceil(math.log2(min(max(256 * counts.size, 4096), 2**17)))
    normals = standard_normals(seed, n_draws, factor.eigenvalues.size)
    pool = _pool(factor.loadings.astype(np.float32), factor.lengths, normals, laws.mean_quantiles)
    greatest = _greatest(*pool, factor.lengths, counts.astype(float), seed % 2**32)

    quantiles = np.log(np.quantile(greatest, special.ndtr(SCORES[_SAMPLED])) * factor.total)
    if np.isfinite(laws.dof):
        plug_in = gaussian_law(factor, seed) + PAIR
        quantiles += np.interp(quantiles, plug_in, debias(plug_in, factor, laws.dof)[0] - plug_in)
    pair_scores = np.interp(quantiles, pair_law, SCORES)
    tests = special.log_ndtr(SCORES[_SAMPLED]) / special.log_ndtr(pair_scores)
    known = np.log(np.append(tests, n_pairs).clip(1, n_pairs))
    tests = np.exp(np.interp(SCORES, np.append(SCORES[_SAMPLED], 6.0), known))
    scores = -special.ndtri(-np.expm1(special.log_ndtr(SCORES) / tests))
    scores = np.maximum.accumulate(scores - 1e-3 * SCORES) + 1e-3 * SCORES
    slope = (pair_law[-1] - pair_law[-2]) / (SCORES[-1] - SCORES[-2])
    return np.interp(scores, SCORES, pair_law) + slope * (scores - SCORES[-1]).clip(0)
