"""Exact W1 between a sample and a distribution, from a table of its distribution function.

The table holds g = F left of the median and g = F - 1 right of it, as polynomials on
adjoining pieces. Both tails of g vanish, so their integrals keep full precision.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..kernels import kernel

_DEGREE = 7
# Chebyshev's points, through which a piece's polynomial goes; and those at which it is checked.
_POINTS = (1 - np.cos(np.pi * (np.arange(_DEGREE + 1) + 0.5) / (_DEGREE + 1))) / 2
_CHECKS = np.array([1e-9, 0.05, 0.31, 0.5, 0.69, 0.95, 1 - 1e-9])
_MOST_PIECES = 2**15
_BISECTIONS = 60  # reach the precision of a double
_MESH_ATOMS = 2**16  # about so many stand in for a continuous distribution

Function = Callable[[np.ndarray], np.ndarray]


class ReferenceTable(NamedTuple):
    """A distribution in the form that the distance needs."""

    breaks: np.ndarray  # ends of the pieces; the median is one of them
    coefficients: np.ndarray  # (piece, power) of g in the position within the piece, 0 to 1
    integrals: np.ndarray  # of g up to each break, and last over the whole line
    median: float


class Reference(NamedTuple):
    """A distribution to test against."""

    table: ReferenceTable
    means: np.ndarray  # its sketch


def _table(breaks: np.ndarray, coefficients: np.ndarray, median: float) -> ReferenceTable:
    areas = np.diff(breaks) * (coefficients / np.arange(1, coefficients.shape[1] + 1)).sum(axis=1)
    integrals = np.cumsum(np.concatenate([[0.0], areas, [0.0]]))
    return ReferenceTable(breaks, np.ascontiguousarray(coefficients), integrals, median)


def discrete_table(atoms: np.ndarray, masses: np.ndarray, mean: float) -> ReferenceTable:
    """Tabulate increasing atoms. What the masses lack of 1 lies beyond the last atom."""
    below = np.cumsum(masses)
    lacking = 1 - below[-1] if below[-1] < 1 - 1e-14 else 0.0
    above = np.cumsum(masses[::-1])[::-1][1:] + lacking
    median = float(atoms[np.searchsorted(below, 0.5)])
    table = _table(atoms, np.where(atoms[:-1] < median, below[:-1], -above)[:, None], median)
    table.integrals[-1] = median - mean  # counts a tail that the atoms leave out
    return table


def _tail_breaks(tail: Function, start: float, end: float, step: float) -> list[float]:
    """Walk from `start` towards `end` in doubling steps until the tail holds no area."""
    breaks: list[float] = []
    scale, previous = abs(step), 1.0
    while abs(step) < 1e300:
        if abs(step) >= abs(end - start):
            return [*breaks, end]
        breaks.append(start + step)
        mass = float(tail(np.array(breaks[-1:]))[0])
        if np.isnan(mass) or mass > previous:  # the distribution's own formula has given out
            return breaks[:-1]
        if mass * abs(step) < 1e-16 * scale or mass == previous < 1e-12:
            return breaks
        previous, step = mass, 2 * step
    if previous * abs(step) > 1e-10 * scale:
        raise ValueError("its tails are too heavy for the mean to be found")
    return breaks


def continuous_table(
    cdf: Function, sf: Function, quantiles: np.ndarray, support: tuple[float, float]
) -> ReferenceTable:
    """Tabulate a distribution, from an odd number of evenly spread `quantiles` outwards.

    A piece is halved until its polynomial errs by a negligible area, or by no more than rounding.
    """
    median = float(quantiles[quantiles.size // 2])
    scale = float(quantiles[-1] - quantiles[0]) / 4 or max(abs(median), 1.0)
    lower = _tail_breaks(cdf, quantiles[0], support[0], -scale / 4)
    upper = _tail_breaks(sf, quantiles[-1], support[1], scale / 4)
    breaks = np.unique(np.concatenate([lower, quantiles, upper]))

    solve = np.linalg.inv(np.vander(_POINTS, increasing=True)).T
    check = np.vander(_CHECKS, _DEGREE + 1, increasing=True).T
    left, right = breaks[:-1], breaks[1:]
    starts: list[np.ndarray] = []
    fits = []
    while left.size:
        points = left[:, None] + np.outer(right - left, np.concatenate([_POINTS, _CHECKS]))
        g, low = np.empty(points.shape), left < median
        if low.any():
            g[low] = cdf(points[low]).clip(0, 1)
        if not low.all():
            g[~low] = -sf(points[~low]).clip(0, 1)
        if np.isnan(g).any():
            raise ValueError(f"its distribution function is NaN at {points[np.isnan(g)][0]:g}")
        fit = (g[:, : _DEGREE + 1] - g[:, :1]) @ solve
        fit[:, 0] += g[:, 0]
        error = np.abs(fit @ check - g[:, _DEGREE + 1 :]).max(axis=1)
        rounding = np.spacing(np.maximum(np.abs(left), np.abs(right)))
        noise = 1e-12 * np.abs(g).max(axis=1) + 8 * np.ptp(g, axis=1) * rounding / (right - left)
        good = (error * (right - left) < 1e-14 * scale) | (error < noise)
        if left.size + sum(done.size for done in starts) > _MOST_PIECES:
            good[:] = True  # a noisy formula: finer pieces would not be truer
        starts.append(left[good])
        fits.append(fit[good])
        middle = (left[~good] + right[~good]) / 2
        left, right = np.append(left[~good], middle), np.append(middle, right[~good])
    order = np.argsort(np.concatenate(starts))
    ends = np.append(np.concatenate(starts)[order], breaks[-1])
    return _table(ends, np.concatenate(fits)[order], median)


@kernel
def _evaluate(table: ReferenceTable, x: float) -> tuple[float, float]:
    """Return F(x) and the integral of g up to x."""
    piece = np.searchsorted(table.breaks, x, side="right") - 1
    if piece < 0:
        return 0.0, 0.0
    if piece >= table.coefficients.shape[0]:
        return 1.0, table.integrals[piece]
    width = table.breaks[piece + 1] - table.breaks[piece]
    t, g, area = (x - table.breaks[piece]) / width, 0.0, 0.0
    for power in range(table.coefficients.shape[1] - 1, -1, -1):
        g = g * t + table.coefficients[piece, power]
        area = area * t + table.coefficients[piece, power] / (power + 1)
    return g + (x >= table.median), table.integrals[piece] + area * t * width


def table_cdf(table: ReferenceTable, points: np.ndarray) -> np.ndarray:
    """Return the distribution function at `points`."""
    return np.array([_evaluate(table, float(x))[0] for x in points])


@kernel
def _signed_area(table: ReferenceTable, level: float, a: float, b: float, g: float) -> float:
    """Return the integral of F - level from a to b, given that of g."""
    return g + (max(b, table.median) - max(a, table.median)) - level * (b - a)


@kernel
def _distance(table: ReferenceTable, values: np.ndarray, rank: int, n: int) -> float:
    """Integrate |F_n - F| between sorted `values`, the first of which has this `rank`."""
    a = np.float64(values[0])
    cdf_a, area_a = _evaluate(table, a)
    total = 0.0
    for k in range(1, values.size):
        b, level = np.float64(values[k]), (rank + k) / n
        if b == a:
            continue
        cdf_b, area_b = _evaluate(table, b)
        if cdf_a < level < cdf_b:
            low, high = max(a, table.breaks[0]), min(b, table.breaks[-1])
            for _ in range(_BISECTIONS):
                middle = (low + high) / 2
                low, high = (middle, high) if _evaluate(table, middle)[0] < level else (low, middle)
            area = _evaluate(table, high)[1]
            total += abs(_signed_area(table, level, a, high, area - area_a))
            a, area_a = high, area
        total += abs(_signed_area(table, level, a, b, area_b - area_a))
        a, cdf_a, area_a = b, cdf_b, area_b
    return total


def reference_distances(
    table: ReferenceTable, quantile_range: np.ndarray, counts: np.ndarray, index: int, n_ranges: int
) -> np.ndarray:
    """Return one quantile range's share of each sample's distance to the distribution."""
    out = np.full(counts.size, np.nan)
    for i in np.flatnonzero(counts):
        n = int(counts[i])
        first, last = index * n // n_ranges, min((index + 1) * n // n_ranges, n - 1)
        values = np.ascontiguousarray(quantile_range[i, : last - first + 1])
        out[i] = _distance(table, values, first, n)
        least, greatest = float(values[0]), float(values[-1])
        if index == 0:
            out[i] += _evaluate(table, least)[1] + max(least - table.median, 0.0)
        if index == n_ranges - 1:
            beyond = table.integrals[-1] - _evaluate(table, greatest)[1]
            out[i] += max(table.median - greatest, 0.0) - beyond
    return out


def table_atoms(table: ReferenceTable) -> tuple[np.ndarray, np.ndarray]:
    """Return increasing atoms and masses: exact if discrete, else on a fine mesh."""
    n_pieces, n_powers = table.coefficients.shape
    right = (table.breaks[:-1] >= table.median)[:, None]
    if n_powers == 1:
        cdf = (table.coefficients + right).ravel()
        return table.breaks, np.diff(cdf, prepend=0.0, append=1.0).clip(0)
    t = np.linspace(0, 1, max(_MESH_ATOMS // n_pieces, 4) + 1)
    cdf = (table.coefficients @ np.vander(t, n_powers, increasing=True).T + right).ravel()
    masses = np.diff(np.maximum.accumulate(cdf.clip(0, 1)), prepend=0.0)
    places = np.append(0.0, (t[1:] + t[:-1]) / 2)  # a jump at a break, then the midpoints
    atoms = (table.breaks[:-1, None] + np.outer(np.diff(table.breaks), places)).ravel()
    return atoms[masses > 0], masses[masses > 0] / masses.sum()
