"""Distributions of a positive statistic as tables, and their studentisation.

A table holds log quantiles at the fixed normal scores `SCORES`, its knots: entry k is exceeded with
probability Phi(-SCORES[k]). The table of a statistic that is surely zero holds -inf.

The norm of G is large when its leading direction is, and only that direction's variance is in much
doubt. If it has the standard deviation s, on `dof` degrees of freedom, each quantile q becomes

    sqrt(q^2 + s^2 (t^2 - z^2)),

where z and t are the two-sided normal and Student quantiles at the same level. If G has one
direction, this is Student's test. The `leading` of a table is log s. See step 7 of the method page.
"""

import math
from functools import cache

import numpy as np
from scipy import special

from ..kernels import kernel

SCORES = np.linspace(-4.0, 9.0, 66)
TWO_SIDED = -special.ndtri(special.ndtr(-SCORES) / 2)  # quantiles of |N(0, 1)| at the knots
PAIR = math.log(2) / 2  # added to a table, turns one draw of G into a difference of two
_SPACING, _LAST = SCORES[1] - SCORES[0], SCORES[-1]
_KNOT_AT_5_PER_CENT = np.abs(special.ndtr(-SCORES) - 0.05).argmin()
_DOF_STEPS = 128  # between the inverse degrees of freedom 0 and 1, at which t is tabulated


def half_normal_table(deviations: np.ndarray) -> np.ndarray:
    """Return the tables of the norm if G were one normal variable: the widest that it can be."""
    with np.errstate(divide="ignore"):
        return np.log(deviations[:, None] * TWO_SIDED)


def as_one_direction(tables: np.ndarray) -> np.ndarray:
    """Return the `leading` that would alone give each table's critical value at 5%."""
    return tables[:, _KNOT_AT_5_PER_CENT] - np.log(TWO_SIDED[_KNOT_AT_5_PER_CENT])


def leading_share(tables: np.ndarray, leading: np.ndarray) -> np.ndarray:
    """Return the leading direction's share of each table's squared critical value at 5%."""
    with np.errstate(invalid="ignore"):  # constant data have no direction
        return np.nan_to_num(np.exp(2 * (leading - as_one_direction(tables))))


def with_leading(tables: np.ndarray, old: np.ndarray, new: np.ndarray) -> np.ndarray:
    """Return `tables` with the deviation of their leading direction changed from `old` to `new`.

    Each quantile q becomes sqrt(q^2 + (new^2 - old^2) z^2).
    """
    varies = old > 0
    leading_parts = (TWO_SIDED / np.exp(tables[varies] - np.log(old[varies, None]))) ** 2
    gains = (new[varies] / old[varies])[:, None] ** 2 - 1
    changed = tables.copy()
    changed[varies] += np.log1p(gains * leading_parts.clip(max=1)) / 2
    return np.maximum.accumulate(changed, axis=1)


@cache
def _log_student_ratios() -> np.ndarray:
    """Return log(t^2 / z^2), by inverse degrees of freedom and knot."""
    dofs = _DOF_STEPS / np.arange(1, _DOF_STEPS + 1)
    half_tails = special.ndtr(-SCORES) / 2
    # Through the beta distribution, since `stdtrit` gives up far out in a heavy tail.
    shares = special.betaincinv(dofs[:, None] / 2, 0.5, 2 * half_tails)
    t_squared = dofs[:, None] * (1 - shares) / shares
    return np.vstack([np.zeros(SCORES.size), np.log(t_squared / TWO_SIDED**2)])


@kernel
def _student_knot(
    table: np.ndarray, leading: float, dof: float, log_ratios: np.ndarray, knot: int
) -> float:
    """Return one entry of the table after studentisation."""
    if not dof < np.inf or table[knot] == -np.inf:
        return table[knot]
    place = _DOF_STEPS / max(dof, 1.0)
    row = min(int(place), _DOF_STEPS - 1)
    below, above = log_ratios[row, knot], log_ratios[row + 1, knot]
    log_ratio = below + (place - row) * (above - below)
    leading_part = (math.exp(leading - table[knot]) * TWO_SIDED[knot]) ** 2
    return table[knot] + math.log1p(leading_part * math.expm1(log_ratio)) / 2


@kernel
def _studentise(
    tables: np.ndarray,
    leading: np.ndarray,
    dofs: np.ndarray,
    log_ratios: np.ndarray,
    out: np.ndarray,
) -> None:
    for cell in range(tables.shape[0]):
        for knot in range(tables.shape[1]):
            out[cell, knot] = _student_knot(
                tables[cell], leading[cell], dofs[cell], log_ratios, knot
            )


def studentise(tables: np.ndarray, leading: np.ndarray, dofs: np.ndarray) -> np.ndarray:
    """Return `tables` (cell, knot) after studentisation."""
    out = np.empty(tables.shape)
    _studentise(_floats(tables), _floats(leading), _floats(dofs), _log_student_ratios(), out)
    return out


@kernel
def _tails(
    tables: np.ndarray,
    leading: np.ndarray,
    dofs: np.ndarray,
    log_ratios: np.ndarray,
    logs: np.ndarray,
) -> None:
    """Replace each log statistic in `logs` with its p-value, by bisection over the knots."""
    for cell in range(tables.shape[0]):
        table = tables[cell]
        for test in range(logs.shape[1]):
            x, dof = logs[cell, test], dofs[cell, test % dofs.shape[1]]
            if math.isnan(x) or math.isnan(table[0]):
                logs[cell, test] = np.nan
                continue
            if abs(x) == np.inf or table[0] == -np.inf:
                logs[cell, test] = 1.0 if x == -np.inf else 0.0
                continue
            low, high = 0, SCORES.size - 1
            while high - low > 1:
                middle = (low + high) // 2
                if _student_knot(table, leading[cell], dof, log_ratios, middle) < x:
                    low = middle
                else:
                    high = middle
            below = _student_knot(table, leading[cell], dof, log_ratios, low)
            above = _student_knot(table, leading[cell], dof, log_ratios, high)
            score = SCORES[low] + _SPACING * (x - below) / (above - below)
            if score > _LAST:  # a power law, which no lighter tail exceeds
                score = math.sqrt(_LAST * (2 * score - _LAST))
            logs[cell, test] = math.erfc(score / math.sqrt(2)) / 2


def _floats(values: np.ndarray) -> np.ndarray:
    """Return a copy of the one type that the kernels are compiled for."""
    return np.array(values, float, order="C")


def student_survival(
    tables: np.ndarray, leading: np.ndarray, statistics: np.ndarray, dofs: np.ndarray
) -> np.ndarray:
    """Return p-values for `statistics` (cell, test), with `dofs` (cell, test or 1) of their own."""
    with np.errstate(divide="ignore"):
        pvalues = np.log(statistics, order="C", dtype=float)
    _tails(_floats(tables), _floats(leading), _floats(dofs), _log_student_ratios(), pvalues)
    return pvalues


def survival(tables: np.ndarray, statistics: np.ndarray) -> np.ndarray:
    """Return p-values for `statistics` (cell, test) under `tables` (cell, knot) as they stand."""
    return student_survival(tables, tables[:, 0], statistics, np.full((len(tables), 1), np.inf))


def critical_values(tables: np.ndarray, tails: np.ndarray | float) -> np.ndarray:
    """Invert `survival`: return the values exceeded with probability `tails`, (cell, ...)."""
    score = -special.ndtri(tails if np.ndim(tails) else np.full(len(tables), tails))
    score = np.where(score > _LAST, (score**2 / _LAST + _LAST) / 2, score)  # the power law
    place = (score - SCORES[0]) / _SPACING
    k = np.nan_to_num(place).clip(0, SCORES.size - 2).astype(int)
    cells = np.arange(len(tables)).reshape(-1, *(1,) * (k.ndim - 1))
    low, high = tables[cells, k], tables[cells, k + 1]
    with np.errstate(invalid="ignore", over="ignore"):
        return np.where(low == -np.inf, 0.0, np.exp(low + (place - k) * (high - low)))
