"""Laws of a positive statistic, as tables.

A law is a table of log quantiles at the fixed normal scores `SCORES`: entry k is
exceeded with probability Phi(-SCORES[k]). A law that is zero for sure holds -inf.
"""

import math

import numpy as np
from scipy import special

from ..batches import interpolate
from ..jit import kernel

SCORES = np.linspace(-4.0, 9.0, 66)
TWO_SIDED = -special.ndtri(special.ndtr(-SCORES) / 2)  # quantiles of |N(0, 1)| at the knots
PAIR = math.log(2) / 2  # added to a law, turns one draw of G into a difference of two
_SPACING, _LAST = SCORES[1] - SCORES[0], SCORES[-1]


def half_normal_law(deviations: np.ndarray) -> np.ndarray:
    """Return the laws of the norm if G were one normal variable: the widest that it can be."""
    with np.errstate(divide="ignore"):
        return np.log(deviations[:, None] * TWO_SIDED)


@kernel
def _tails(laws: np.ndarray, logs: np.ndarray, dofs: np.ndarray, out: np.ndarray) -> None:
    """Write P(log Z - log S > x) for each x of `logs`, where dof * S^2 is chi-square.

    It is integrated over y = log S by the trapezoid rule, outwards from the integrand's peak.
    """
    for c in range(laws.shape[0]):
        slope = (math.exp(laws[c, 40] - laws[c, 30]) - 1) / (10 * _SPACING)
        intercept, k = 1 / slope - SCORES[30], 30
        for j in range(logs.shape[1]):
            x, dof = logs[c, j], dofs[c, j % dofs.shape[1]]
            if x != x or laws[c, 0] != laws[c, 0]:
                out[c, j] = np.nan
                continue
            if abs(x) == np.inf or laws[c, 0] == -np.inf:
                out[c, j] = x == -np.inf
                continue
            mixed, peak, step, constant = dof < 1e6, 0.0, 0.0, 0.0
            if mixed:
                t = math.exp(min(x - laws[c, 30], 300.0)) / slope
                root = math.sqrt((t * intercept) ** 2 + 4 * dof * (dof + t * t))
                peak = min(math.log((t * intercept + root) / (2 * (dof + t * t))), 0.0)
                step = 0.9 / math.sqrt(2 * dof + 40)
                constant = math.log(2 * step) + dof / 2 * math.log(dof / 2) - math.lgamma(dof / 2)
            total, y, step = 0.0, peak, -step
            while True:
                while k > 0 and laws[c, k] > x + y:
                    k -= 1
                while k < SCORES.size - 2 and laws[c, k + 1] < x + y:
                    k += 1
                score = SCORES[k] + _SPACING * (x + y - laws[c, k]) / (laws[c, k + 1] - laws[c, k])
                if score > _LAST:  # a power law, which no lighter tail exceeds
                    score = math.sqrt(_LAST * (2 * score - _LAST))
                term = math.erfc(score / math.sqrt(2)) / 2
                if mixed:
                    term *= math.exp(constant + dof * (y - math.exp(2 * y) / 2))
                total += term
                if not (mixed and term > 1e-7 * total):
                    if step >= 0:
                        break
                    y, step = peak, -step
                y += step
            out[c, j] = min(total, 1.0)


def survival(
    laws: np.ndarray, statistics: np.ndarray, dofs: np.ndarray | None = None
) -> np.ndarray:
    """Return p-values for `statistics` (cell, test) under `laws` (cell, knot).

    With `dofs`, by cell or by test, each law is first mixed as by `mix`.
    """
    with np.errstate(divide="ignore"):
        logs = np.log(statistics, order="C", dtype=float)
    dofs = np.full((len(laws), 1), np.inf) if dofs is None else np.array(dofs, float, order="C")
    _tails(np.array(laws, float, order="C"), logs, dofs, logs)
    return logs


def mix(laws: np.ndarray, dofs: np.ndarray) -> np.ndarray:
    """Return the laws of Z / S, where dof * S^2 is chi-square: Student's step from z to t."""
    mixed, cells = np.array(laws, float), np.isfinite(laws[:, 0]) & np.isfinite(dofs)
    laws, dofs = mixed[cells], dofs[cells, None].astype(float)
    x = (SCORES**2 + 2 * SCORES.clip(0)) / dofs + 1e-12
    points = laws + np.sign(SCORES) * np.log(np.expm1(x) / x) / 2  # near the new quantiles
    tails = np.empty(points.shape)
    _tails(laws, points, dofs, tails)
    scores = np.maximum.accumulate(-special.ndtri(tails.clip(1e-300, 1 - 1e-6)), axis=1)
    shifts = interpolate(SCORES, scores, points - interpolate(scores, SCORES, laws))
    mixed[cells] = np.maximum.accumulate(laws + shifts, axis=1)
    return mixed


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
