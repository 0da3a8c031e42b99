"""The law of the integral of |G|, for a Gaussian vector G on a grid.

A law is a table of log quantiles at the fixed normal scores `SCORES`: entry k is
exceeded with probability Phi(-SCORES[k]). A law that is zero for sure holds -inf.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.linalg import lapack
from scipy.stats import qmc

from .jit import kernel, vector_kernel

SCORES = np.linspace(-4.0, 9.0, 66)
TWO_SIDED = -special.ndtri(special.ndtr(-SCORES) / 2)  # quantiles of |N(0, 1)| at the knots
_LOG_TAILS = special.log_ndtr(-SCORES)
_SAMPLED = int(np.searchsorted(SCORES, 7.01))  # knots that the draws reach
_TILTS = np.array([0.0, 1.2, 3.0, 6.0]) ** 2 / 2  # divergence of each proposal from the law
_BATCH = 256
PAIR = math.log(2) / 2  # added to a law, turns one draw of G into a difference of two


class Factor(NamedTuple):
    """Weighted G as `total * loadings @ normals`, principal directions first."""

    loadings: np.ndarray
    eigenvalues: np.ndarray
    total: float  # the integral of the standard deviation of G
    lengths: np.ndarray  # of the nodes on a circle; empty on the line

    def concentration(self, dof: float = np.inf) -> float:
        """Return the mean squared correlation of two nodes, less its bias at `dof`."""
        raw = float((self.eigenvalues**2).sum())
        # A squared sample correlation exceeds r^2 by about (1 - r^2) (1 - 2 r^2) / dof.
        bias = (1 - raw) * max(1 - 2 * raw, 0.0) / dof
        return max(raw - bias, raw / 4)


def _eigh(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    # NumPy's driver wakes the BLAS threads, which then spin on the cores that dask needs.
    eigenvalues, vectors, failed = lapack.dsyev(matrix)
    if failed:
        raise np.linalg.LinAlgError("The eigenvalues of the covariance did not converge.")
    return eigenvalues, vectors


def repair(covariance: np.ndarray) -> np.ndarray:
    """Return the nearest positive semi-definite matrix: negative eigenvalues become 0."""
    eigenvalues, vectors = _eigh(covariance)
    return (vectors * eigenvalues.clip(0)) @ vectors.T


def factorise(covariance: np.ndarray, weights: np.ndarray, period: float = 0.0) -> Factor:
    """Factor a positive semi-definite covariance. A `period` puts the nodes on a circle."""
    if period:
        # The arc that holds no data is one more node, where G = 0. W1 on the circle
        # ignores a constant added to G, so centring only helps the sampler.
        weights = np.append(weights, max(period - weights.sum(), 0.0))
        centring = np.eye(weights.size) - weights / weights.sum()
        covariance = centring @ np.pad(covariance, (0, 1)) @ centring.T
    deviation = np.sqrt(np.maximum(np.diag(covariance), 0.0))
    mass = weights * deviation
    total = float(mass.sum())
    if not total > 0:
        return Factor(np.zeros((1, 1)), np.ones(1), 0.0, np.zeros(0))
    keep = mass > 1e-9 * total
    root = np.sqrt(mass[keep] / total)
    scale = root / deviation[keep]
    eigenvalues, vectors = _eigh(covariance[keep][:, keep] * np.outer(scale, scale))
    rank = np.count_nonzero(eigenvalues > 1e-9)
    eigenvalues, vectors = eigenvalues[::-1][:rank].copy(), vectors[:, ::-1][:, :rank]
    # A fixed sign makes the draws, and so the p-values, continuous in the data.
    signs = np.where(np.exp(np.linspace(0, 2, root.size)) @ vectors < 0, -1.0, 1.0)
    loadings = np.ascontiguousarray(root[:, None] * vectors * (signs * np.sqrt(eigenvalues)))
    lengths = weights[keep] / period if period else np.zeros(0)
    return Factor(loadings, eigenvalues, total, lengths)


def standard_normals(seed: int, n_draws: int, rank: int) -> np.ndarray:
    """Return (batch, direction, draw), quasi-random in the leading directions.

    Every cell uses the same draws, so its result cannot depend on where it is computed.
    """
    return _normals(seed, n_draws, 48 * (1 + rank // 48))


@lru_cache(maxsize=4)
def _normals(seed: int, n_draws: int, rows: int) -> np.ndarray:
    rng = np.random.default_rng(seed)
    leading = special.ndtri(qmc.Sobol(16, rng=rng).random(n_draws).T + 2.0**-31)
    normals = np.vstack([leading, rng.standard_normal((rows - 16, n_draws))])
    batches = normals.reshape(rows, -1, _BATCH).transpose(1, 0, 2)
    return np.ascontiguousarray(batches, np.float32)


@kernel
def _tilt(eigenvalues: np.ndarray, divergence: float) -> float:
    """Solve for t such that variances 1 / (1 - t eigenvalue) lie `divergence` from 1."""
    low, high = 0.0, 1 / eigenvalues[0]
    for _ in range(24):
        t, reached = (low + high) / 2, 0.0
        for value in eigenvalues:
            reached += (1 / (1 - t * value) - 1 + math.log(1 - t * value)) / 2
        low, high = (t, high) if reached < divergence else (low, t)
    return low


@vector_kernel
def norms(paths: np.ndarray, lengths: np.ndarray, out: np.ndarray) -> None:
    """Write the L1 norm of each column; on a circle, the least over constant shifts."""
    out[:] = 0.0 if lengths.size == 0 else np.inf
    if lengths.size == 0:
        for a in range(paths.shape[0]):
            for d in range(out.size):
                out[d] += abs(paths[a, d])
        return
    trial = np.empty_like(out)
    for level in range(lengths.size):  # the best shift is a weighted median, so a node's value
        trial[:] = 0.0
        for a in range(lengths.size):
            ratio = np.float32(lengths[a] / lengths[level])
            for d in range(out.size):
                trial[d] += abs(paths[a, d] - ratio * paths[level, d])
        for d in range(out.size):
            out[d] = min(out[d], trial[d])


@vector_kernel
def combine(loadings: np.ndarray, normals: np.ndarray, paths: np.ndarray) -> None:
    """Write `loadings @ normals`, on one thread whatever BLAS would do."""
    rank = loadings.shape[1]
    whole = rank - rank % 4
    for a in range(loadings.shape[0]):
        path = paths[a]
        path[:] = 0.0
        for k in range(0, whole, 4):
            p, q, r, s = loadings[a, k], loadings[a, k + 1], loadings[a, k + 2], loadings[a, k + 3]
            w, x, y, z = normals[k], normals[k + 1], normals[k + 2], normals[k + 3]
            for d in range(path.size):
                path[d] += p * w[d] + q * x[d] + r * y[d] + s * z[d]
        for k in range(whole, rank):
            for d in range(path.size):
                path[d] += loadings[a, k] * normals[k, d]


@kernel
def _sample(
    loadings: np.ndarray, eigenvalues: np.ndarray, lengths: np.ndarray, normals: np.ndarray
) -> np.ndarray:
    """Tabulate the law by importance sampling.

    The proposals tilt the quadratic form Q = sum(eigenvalue * normal^2), which bounds the
    squared norm. That stretches every direction that can lead to a large norm at once.
    """
    levels, rank = _TILTS.size, eigenvalues.size
    tilts, constants = np.empty(levels), np.ones(levels)
    for j in range(levels):
        tilts[j] = _tilt(eigenvalues, _TILTS[j])
        for value in eigenvalues:
            constants[j] *= math.sqrt(1 - tilts[j] * value)

    floor, step, n_bins = -12.0, 1 / 64, 1024
    histogram = np.zeros(n_bins + 1)
    paths = np.empty((loadings.shape[0], _BATCH), np.float32)
    norm, form = np.empty(_BATCH, np.float32), np.empty(_BATCH, np.float32)
    stretched = np.empty(loadings.shape, np.float32)
    for batch in range(normals.shape[0]):
        tilt = tilts[batch * levels // normals.shape[0]]
        form[:] = 0.0
        for k in range(rank):
            variance = 1 / (1 - tilt * eigenvalues[k])
            for a in range(loadings.shape[0]):
                stretched[a, k] = loadings[a, k] * math.sqrt(variance)
            gain = np.float32(variance * eigenvalues[k] / 2)
            for d in range(_BATCH):
                form[d] += gain * normals[batch, k, d] ** 2
        combine(stretched, normals[batch], paths)
        norms(paths, lengths, norm)
        for d in range(_BATCH):
            density = 1.0
            for j in range(1, levels):
                density += constants[j] * math.exp(min(tilts[j] * form[d], 200.0))
            place = min(max((math.log(norm[d] + 1e-30) - floor) / step - 0.5, 0.0), n_bins - 1.0)
            cell = int(place)
            histogram[cell] += (1 - (place - cell)) / density
            histogram[cell + 1] += (place - cell) / density

    tail = np.cumsum(histogram[::-1])[::-1] + 1e-300
    law = np.empty(SCORES.size)
    edge = 0
    for k in range(_SAMPLED):
        target = math.exp(_LOG_TAILS[k]) * tail[0]
        while edge < n_bins - 1 and tail[edge + 1] > target:
            edge += 1
        inside = math.log(tail[edge] / target) / math.log(tail[edge] / tail[edge + 1])
        law[k] = floor + step * (edge + inside)
    # Further out, the quantile of a Gaussian norm is linear in the normal score.
    last = math.exp(law[_SAMPLED - 1])
    slope = (last - math.exp(law[_SAMPLED - 11])) / 10
    for k in range(_SAMPLED, SCORES.size):
        law[k] = math.log(last + slope * (k - _SAMPLED + 1))
    return law


def gaussian_law(factor: Factor, seed: int, n_draws: int = 4096) -> np.ndarray:
    """Return the law of the norm of one draw of G."""
    if factor.total == 0:
        return np.full(SCORES.size, -np.inf)
    normals = standard_normals(seed, n_draws, factor.eigenvalues.size)
    law = _sample(factor.loadings, factor.eigenvalues, factor.lengths, normals)
    return law + math.log(factor.total)


def half_normal_law(deviation: float) -> np.ndarray:
    """Return the law of the norm if G were one normal variable: the widest that it can be."""
    with np.errstate(divide="ignore"):
        return np.log(deviation * TWO_SIDED)


@kernel
def _mixed_tails(law: np.ndarray, points: np.ndarray, dof: float) -> np.ndarray:
    """Return P(log Z - log S > point), where dof * S^2 is chi-square."""
    step = min(0.08, 0.6 / math.sqrt(2 * dof))
    tails, total = np.zeros(points.size), 0.0
    y = 5.5 / math.sqrt(dof) if dof > 8 else 2.5
    while True:
        log_density = dof * (y - math.expm1(2 * y) / 2)
        if y < 0 and log_density < -50:
            return tails / total
        if log_density > -50:
            density, k = math.exp(log_density), 0
            total += density
            for j in range(points.size):
                x = points[j] + y
                while k < law.size - 2 and law[k + 1] < x:
                    k += 1
                score = SCORES[k] + (x - law[k]) / (law[k + 1] - law[k]) * (SCORES[1] - SCORES[0])
                if score > 12:
                    break
                tails[j] += density * (math.erfc(score / math.sqrt(2)) / 2 if score > -6 else 1.0)
        y -= step


def _log_mean_chi(dof: float) -> float:
    return math.lgamma((dof + 1) / 2) - math.lgamma(dof / 2) - math.log(dof / 2) / 2


def debias(law: np.ndarray, factor: Factor, dof: float) -> tuple[np.ndarray, float]:
    """Correct a plug-in law from `dof` degrees of freedom; return it and what to `mix` with.

    The statistic is divided, in effect, by the estimated integral of the standard
    deviation of G. Relative to the truth that has the mean of a scaled chi variable with
    `dof` degrees of freedom, and the spread of one with `dof / concentration`. Chance
    correlations between nodes also make the plug-in law too wide, which is undone here.
    """
    dof = max(dof, 1.0)
    concentration = factor.concentration(dof)
    narrowing = math.sqrt(concentration / factor.concentration())
    law = np.log(narrowing * np.exp(law) + (1 - narrowing) * math.exp(np.interp(0, SCORES, law)))
    spread = dof / concentration
    return law + _log_mean_chi(spread) - _log_mean_chi(dof), spread


def mix(law: np.ndarray, dof: float) -> np.ndarray:
    """Return the law of Z / S, where dof * S^2 is chi-square: Student's step from z to t."""
    law = np.asarray(law, float)
    if not (np.isfinite(law[0]) and np.isfinite(dof)):
        return law
    x = (SCORES**2 + 2 * SCORES.clip(0)) / dof + 1e-12
    points = law + np.sign(SCORES) * np.log(np.expm1(x) / x) / 2  # near the new quantiles
    scores = -special.ndtri(_mixed_tails(law, points, dof).clip(1e-300, 1 - 1e-15))
    shift = np.interp(SCORES, scores, points - np.interp(scores, SCORES, law))
    return np.maximum.accumulate(law + shift)


@kernel
def _scores(laws: np.ndarray, logs: np.ndarray) -> np.ndarray:
    scores = np.empty(logs.shape)
    spacing = SCORES[1] - SCORES[0]
    for c in range(laws.shape[0]):
        law = laws[c]
        for j in range(logs.shape[1]):
            x = logs[c, j]
            if math.isnan(x) or math.isnan(law[0]):
                scores[c, j] = np.nan
            elif math.isinf(x):
                scores[c, j] = x
            elif math.isinf(law[0]):
                scores[c, j] = np.inf
            else:
                k = min(max(np.searchsorted(law, x) - 1, 0), law.size - 2)
                score = SCORES[k] + spacing * (x - law[k]) / (law[k + 1] - law[k])
                if score > SCORES[-1]:  # a power law, which no lighter tail exceeds
                    score = math.sqrt(SCORES[-1] * (2 * score - SCORES[-1]))
                scores[c, j] = score
    return scores


@kernel
def _student_tails(laws: np.ndarray, logs: np.ndarray, dofs: np.ndarray) -> np.ndarray:
    """Integrate over y = log S by the trapezoid rule, outwards from the integrand's peak."""
    tails, spacing = np.empty(logs.shape), SCORES[1] - SCORES[0]
    for c in range(laws.shape[0]):
        law = laws[c]
        slope = (math.exp(law[40]) - math.exp(law[30])) / (10 * spacing)
        intercept = math.exp(law[30]) / slope - SCORES[30]
        for j in range(logs.shape[1]):
            x, dof = logs[c, j], min(dofs[c, j], 1e6)
            t = math.exp(min(x - math.log(slope), 300.0))
            root = math.sqrt((t * intercept) ** 2 + 4 * dof * (dof + t * t))
            peak = min(math.log((t * intercept + root) / (2 * (dof + t * t))), 0.0)
            step = 0.9 / math.sqrt(2 * dof + 40)
            constant = math.log(2 * step) + dof / 2 * (math.log(dof / 2) - 1) - math.lgamma(dof / 2)
            total, k = 0.0, law.size // 2
            for direction in (-step, step):
                y = peak + max(direction, 0.0)
                while True:
                    while k > 0 and law[k] > x + y:
                        k -= 1
                    while k < law.size - 2 and law[k + 1] < x + y:
                        k += 1
                    score = SCORES[k] + spacing * (x + y - law[k]) / (law[k + 1] - law[k])
                    if score > SCORES[-1]:
                        score = math.sqrt(SCORES[-1] * (2 * score - SCORES[-1]))
                    density = math.exp(constant + dof * (y - math.expm1(2 * y) / 2))
                    term = density * math.erfc(score / math.sqrt(2)) / 2
                    total += term
                    y += direction
                    if not term > 1e-6 * total:
                        break
            tails[c, j] = min(total, 1.0)
    return tails


def student_survival(laws: np.ndarray, statistics: np.ndarray, dofs: np.ndarray) -> np.ndarray:
    """Return `survival` under `mix(law, dof)`, where each test has its own of `dofs`."""
    plain = survival(laws, statistics)
    with np.errstate(divide="ignore"):
        logs = np.log(statistics, order="C")
    mixed = np.isfinite(logs) & np.isfinite(dofs) & np.isfinite(laws[:, :1])
    rows = mixed.any(axis=1)
    arguments = np.where(mixed, logs, 0.0)[rows], np.where(mixed, dofs, 1e6)[rows]
    plain[mixed] = _student_tails(laws[rows].astype(float), *arguments)[mixed[rows]]
    return plain


def survival(laws: np.ndarray, statistics: np.ndarray) -> np.ndarray:
    """Return p-values for `statistics` (cell, test) under `laws` (cell, knot)."""
    with np.errstate(divide="ignore"):
        scores = _scores(np.ascontiguousarray(laws), np.log(statistics, order="C"))
    return special.ndtr(np.negative(scores, out=scores), out=scores)


def critical_values(laws: np.ndarray, tails: np.ndarray | float) -> np.ndarray:
    """Invert `survival`: return the values exceeded with probability `tails`, (cell, ...)."""
    score = -special.ndtri(tails if np.ndim(tails) else np.full(len(laws), tails))
    score = np.where(score > SCORES[-1], (score**2 / SCORES[-1] + SCORES[-1]) / 2, score)
    place = (score - SCORES[0]) / (SCORES[1] - SCORES[0])
    k = np.nan_to_num(place).clip(0, SCORES.size - 2).astype(int)
    cells = np.arange(len(laws)).reshape(-1, *(1,) * (k.ndim - 1))
    low, high = laws[cells, k], laws[cells, k + 1]
    with np.errstate(invalid="ignore", over="ignore"):
        return np.where(low == -np.inf, 0.0, np.exp(low + (place - k) * (high - low)))
