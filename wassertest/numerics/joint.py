"""The null law of the greatest statistic over all pairs of one ensemble."""

import math

import numpy as np
from scipy import special

from .jit import kernel, vector_kernel
from .null_law import PAIR, SCORES, Factor, combine, gaussian_law, norms, standard_normals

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
def _greatest(
    loadings: np.ndarray, lengths: np.ndarray, normals: np.ndarray, counts: np.ndarray, seed: int
) -> np.ndarray:
    """Return the greatest statistic in each of many ensembles, picked from one pool of draws."""
    batch = normals.shape[2]
    pool = np.empty((normals.shape[0] * batch, loadings.shape[0]), np.float32)
    sizes = np.empty(pool.shape[0], np.float32)
    paths = np.empty((loadings.shape[0], batch), np.float32)
    for b in range(normals.shape[0]):
        combine(loadings, normals[b], paths)
        norms(paths, lengths, sizes[b * batch : (b + 1) * batch])
        for a in range(paths.shape[0]):
            for d in range(batch):
                pool[b * batch + d, a] = paths[a, d]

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
            i = np.argmax(squares)
            own, squares[i] = squares[i], -np.inf
            if 4 * own <= best**2:
                break
            for j in range(counts.size):
                if 2 * (own + squares[j]) > best**2:
                    gap = _gap(pool[picks[i]], errors[i], pool[picks[j]], errors[j], lengths)
                    best = max(best, gap * math.sqrt(2 / (errors[i] ** 2 + errors[j] ** 2)))
        greatest[e] = best
    return greatest


def greatest_law(factor: Factor, counts: np.ndarray, pair_law: np.ndarray, seed: int) -> np.ndarray:
    """Return the law of the greatest statistic, given the law of one pair's.

    Gaussian ensembles give the number of independent tests that the pairs amount to at
    each level. Beyond their reach, that number goes over into Bonferroni's.
    """
    n_pairs = counts.size * (counts.size - 1) / 2
    if n_pairs <= 1 or factor.total == 0 or not np.isfinite(pair_law[0]):
        return pair_law
    pool = 2 ** math.ceil(math.log2(min(max(256 * counts.size, 4096), 2**17)))
    normals = standard_normals(seed, pool, factor.eigenvalues.size)
    loadings = factor.loadings.astype(np.float32)
    greatest = _greatest(loadings, factor.lengths, normals, counts.astype(float), seed % 2**32)

    quantiles = np.quantile(greatest, special.ndtr(SCORES[_SAMPLED])) * factor.total
    pair_scores = np.interp(np.log(quantiles), gaussian_law(factor, seed) + PAIR, SCORES)
    tests = special.log_ndtr(SCORES[_SAMPLED]) / special.log_ndtr(pair_scores)
    known = np.log(np.append(tests, n_pairs).clip(1, n_pairs))
    tests = np.exp(np.interp(SCORES, np.append(SCORES[_SAMPLED], 6.0), known))
    scores = -special.ndtri(-np.expm1(special.log_ndtr(SCORES) / tests))
    scores = np.maximum.accumulate(scores - 1e-3 * SCORES) + 1e-3 * SCORES
    slope = (pair_law[-1] - pair_law[-2]) / (SCORES[-1] - SCORES[-2])
    return np.interp(scores, SCORES, pair_law) + slope * (scores - SCORES[-1]).clip(0)
