"""The chance that any pair of one ensemble is rejected.

At each level, the pairs amount to some effective number of independent tests. That number changes
slowly with the shape of G, with the skew, with the samples' relative errors, and with the error of
the variance that they share. So it is simulated for a model of G with these four rounded, and the
cells that round alike share one simulation. For Gaussian data the result is close to Tukey's
studentised range; for skewed data that would be conservative.
"""

import math
from functools import lru_cache

import numpy as np
from scipy import special

from ..batches import interpolate
from ..kernels import vector_kernel
from . import correlation_model, gaussian_norm, tails
from .null_tables import SCORES

# Simulated ensembles: as many as hold the given number of samples, within these bounds.
_SAMPLES, _FEWEST_ENSEMBLES, _MOST_ENSEMBLES = 2**16, 4096, 16384
_SAMPLED = (SCORES > -2.1) & (SCORES < 2.3)  # knots that so many ensembles resolve
# Draws of G, from which the ensembles are picked. With fewer, one would often hold a draw twice.
_DRAWS_A_SAMPLE, _FEWEST_DRAWS, _MOST_DRAWS = 256, 4096, 2**17
_SAMPLES_AT_ONCE = 256  # in each ensemble; larger ones are simulated in parts, to bound the memory
_NODES = 16
# What the concentration, the tail's excess and the log degrees of freedom are rounded to.
_STEPS = np.array([0.05, 0.1, 1.0])
_MOST_EXCESS, _MOST_DOF = 3, 1e6
_APART = 0.45  # a log error this far from the median counts as narrow or wide
_WIDE = 3.0  # what a wide error is in the model, over a usual one
_SHARES = 12  # the narrow and the wide samples are counted in so many parts of all
_ITERATIONS = 30  # of `each_pair`


@vector_kernel
def _compare(
    draws: np.ndarray,
    picks: np.ndarray,
    squares: np.ndarray,
    errors: np.ndarray,
    estimates: np.ndarray,
    levels: np.ndarray,
    greatest: np.ndarray,
    exceeding: np.ndarray,
) -> None:
    """Write each ensemble's greatest statistic, and count the pairs above each of rising `levels`.

    An ensemble is a row of `picks` among the `draws`, whose squared norms `squares` fall along the
    row. Its statistics are divided by its entry of `estimates`, the estimated scale over the true.
    """
    for e in range(picks.shape[0]):
        best = 0.0
        for i in range(picks.shape[1]):
            for j in range(i + 1, picks.shape[1]):
                # A pair's squared statistic is at most twice the sum of its squared norms.
                least_of_interest = estimates[e] * min(best, levels[0])
                if 2 * (squares[e, i] + squares[e, j]) <= least_of_interest**2:
                    break
                a, b, distance = errors[e, i], errors[e, j], 0.0
                for k in range(_NODES):
                    distance += abs(a * draws[picks[e, i], k] - b * draws[picks[e, j], k])
                statistic = distance * math.sqrt(2 / (a * a + b * b)) / estimates[e]
                best = max(best, statistic)
                if statistic > levels[0]:
                    for k in range(levels.size):
                        exceeding[k] += statistic > levels[k]
        greatest[e] = best


def _gaussian_draws(concentration: float, n_draws: int, seed: int) -> np.ndarray:
    """Return (draw, node) of a G whose correlation falls exponentially, at this concentration."""
    neighbour_correlations = np.linspace(0, 1, 201)
    matrices = correlation_model.correlations(neighbour_correlations, _NODES)
    chosen = np.interp([concentration], (matrices**2).mean(axis=(1, 2)), neighbour_correlations)
    weights = np.full((1, _NODES), 1 / _NODES)
    factor = gaussian_norm.factorise(correlation_model.correlations(chosen, _NODES), weights)
    normals = gaussian_norm.standard_normals(seed, n_draws, _NODES)[:, :_NODES]
    return np.einsum("ak,bkd->bda", factor.loadings[0], normals).reshape(-1, _NODES)


def _lognormal(z: np.ndarray | float, sigma: np.ndarray | float) -> np.ndarray:
    """Return exp(sigma z), standardised for a standard normal z."""
    return np.expm1(sigma * z - sigma**2 / 2) / np.sqrt(np.expm1(sigma**2))


def _make_skewed(draws: np.ndarray, excess: float) -> None:
    """Make the integrals of the `draws` lognormal, with this `tails.excess_over_normal`."""
    integrals = draws.sum(axis=1)
    scores = integrals / integrals.std()
    direction = (draws * integrals[:, None]).mean(axis=0) / integrals.std()
    sigmas = np.linspace(1e-3, 1, 200)
    sigma = np.interp(excess + tails.EXCESS_SCORE, _lognormal(tails.EXCESS_SCORE, sigmas), sigmas)
    draws += np.outer(_lognormal(scores, sigma) - scores, direction)


@lru_cache(maxsize=1024)
def _simulate(
    concentration: float, excess: float, dof: float, narrow: int, usual: int, wide: int, seed: int
) -> np.ndarray:
    """Return the number of independent tests at each of `SCORES`; far out, that of the pairs.

    If a threshold is exceeded by the share p of all pairs, and by some pair in the share P of all
    ensembles, that number is log(1 - P) / log(1 - p).
    """
    errors = np.repeat([1 / _WIDE, 1, _WIDE], [narrow, usual, wide])
    m = errors.size
    n_pairs = m * (m - 1) / 2
    n_draws = 2 ** math.ceil(math.log2(np.clip(_DRAWS_A_SAMPLE * m, _FEWEST_DRAWS, _MOST_DRAWS)))
    draws = _gaussian_draws(concentration, n_draws, seed)
    _make_skewed(draws, excess)
    squares = np.abs(draws).sum(axis=1) ** 2

    greatest = np.empty(np.clip(_SAMPLES // m, _FEWEST_ENSEMBLES, _MOST_ENSEMBLES))
    levels = np.full(_SAMPLED.sum(), np.inf)
    for _ in range(2):  # the first round finds the levels, and the second the pairs above them
        rng, exceeding = np.random.default_rng(seed), np.zeros(levels.size)
        for part in np.array_split(greatest, math.ceil(m / _SAMPLES_AT_ONCE)):
            picks = rng.integers(n_draws, size=(part.size, m))
            order = np.argsort(-squares[picks])
            picks = np.take_along_axis(picks, order, axis=1)
            scales = np.sqrt(rng.chisquare(dof, part.size) / dof)
            _compare(draws, picks, squares[picks], errors[order], scales, levels, part, exceeding)
        levels = np.quantile(greatest, special.ndtr(SCORES[_SAMPLED]))

    none_exceeds = (greatest[:, None] <= levels).mean(axis=0)
    pair_exceeds = exceeding / (greatest.size * n_pairs)
    n_tests = np.append(np.log(none_exceeds) / np.log1p(-pair_exceeds), n_pairs).clip(1, n_pairs)
    scores = np.append(-special.ndtri(pair_exceeds), SCORES[-1])
    return np.exp(np.interp(SCORES, scores, np.log(n_tests)))


def _count_by_width(errors: np.ndarray) -> np.ndarray:
    """Return (cell, 3): about how many of the `errors` are narrow, usual and wide."""
    logs = np.log(errors)
    logs -= np.nanmedian(logs, axis=1, keepdims=True)
    m = (~np.isnan(logs)).sum(axis=1)
    unit = np.ceil(m / _SHARES).astype(int)

    def rounded_count(chosen: np.ndarray) -> np.ndarray:
        return (chosen.sum(axis=1) + unit // 2) // unit * unit

    narrow, wide = rounded_count(logs < -_APART), rounded_count(logs > _APART)
    return np.column_stack([narrow, (m - narrow - wide).clip(0), wide])


def independent_tests(
    concentration: np.ndarray, excess: np.ndarray, dof: np.ndarray, errors: np.ndarray, seed: int
) -> np.ndarray:
    """Return (cell, knot): the number of independent tests that the pairs amount to.

    `errors` (cell, sample) are in proportion to the standard errors; NaN stands for no sample.
    """
    n_tests = np.ones((len(errors), SCORES.size))
    cells = np.isfinite(concentration) & (np.count_nonzero(errors > 0, axis=1) > 2)
    if not cells.any():
        return n_tests
    log_dof = np.log(dof.clip(1, _MOST_DOF))
    shapes = np.column_stack([concentration, excess.clip(0, _MOST_EXCESS), log_dof])[cells]
    keys = np.column_stack([np.rint(shapes / _STEPS).astype(int), _count_by_width(errors[cells])])
    keys, key_of_cell = np.unique(keys, axis=0, return_inverse=True)
    tables = []
    for key in keys:
        its_concentration, its_excess, log_dof = (key[:3] * _STEPS).tolist()
        model = its_concentration, its_excess, math.exp(log_dof), *key[3:].tolist()
        tables.append(_simulate(*model, seed))
    n_tests[cells] = np.array(tables)[key_of_cell]
    return n_tests


def _at_level(n_tests: np.ndarray, levels: np.ndarray) -> np.ndarray:
    scores = -special.ndtri(levels.clip(1e-300, 1 - 1e-16))
    return interpolate(scores, SCORES, n_tests)


def any_pair(n_tests: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Return the chance of any rejection if each pair is tested at `levels` (cell, test).

    It is Sidak's 1 - (1 - level)^N, with N from the table `n_tests` of `independent_tests`.
    """
    number = _at_level(n_tests, levels)
    with np.errstate(divide="ignore"):
        return np.where(number > 1, -np.expm1(number * np.log1p(-levels)), levels)


def each_pair(n_tests: np.ndarray, chances: np.ndarray) -> np.ndarray:
    """Invert `any_pair`, by cell. N changes slowly with the level, so iteration converges."""
    levels = chances[:, None]
    for _ in range(_ITERATIONS):
        levels = -np.expm1(np.log1p(-chances[:, None]) / _at_level(n_tests, levels))
    return levels[:, 0]
