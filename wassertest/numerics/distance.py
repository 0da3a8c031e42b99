"""Exact W1 between all pairs of sorted samples: the L1 distance of quantile functions.

Two quantile functions seldom cross. On a block of probabilities where they do not, their
share of the distance is the difference of two areas. So all pairs are first compared by
areas, and only those whose ranges overlap, once a common slope is taken out, are
compared value by value.
"""

import numpy as np

from .jit import finite_kernel, kernel, vector_kernel

_BLOCK = 192


@finite_kernel
def _summarise(
    row: np.ndarray, start: float, stop: float, origin: float, slope: float
) -> tuple[float, float, float]:
    """Return the area above the first value, and the range less `slope`, of a block."""
    first, last = int(start), int(np.ceil(stop)) - 1
    values = row[first : last + 1]
    base, area = np.float64(values[0]), 0.0
    for k in range(values.size):
        area += values[k] - base
    area -= (last + 1 - stop) * (values[-1] - base)
    low, high, shift = np.inf, -np.inf, first - start
    for k in range(values.size):
        residual = _residual(values[k], origin, slope * (np.int32(k) + shift))
        low = residual if residual < low else low
        high = residual if residual > high else high
    return area, low, high


@kernel
def _residual(value: float, origin: float, trend: float) -> float:
    return (value - origin) - trend  # in this order, so that rounding keeps ranks


@kernel
def _copy(values: np.ndarray, row: np.ndarray) -> None:
    for k in range(values.size):
        row[k] = values[k]
    for k in range(values.size, row.size):
        row[k] = 0.0


@vector_kernel
def _four_sums(rows: np.ndarray, p: int, q: int, out: np.ndarray) -> None:
    a = b = c = d = 0.0
    for k in range(_BLOCK):
        x = rows[p, k]
        a += abs(x - rows[q, k])
        b += abs(x - rows[q + 1, k])
        c += abs(x - rows[q + 2, k])
        d += abs(x - rows[q + 3, k])
    out[q], out[q + 1], out[q + 2], out[q + 3] = a, b, c, d


@kernel
def _merge(
    fine: np.ndarray, start: float, stop: float, coarse: np.ndarray, low: float, high: float
) -> float:
    """Return the mean gap between fine[start:stop] and coarse[low:high], as step functions."""
    ratio = (high - low) / (stop - start)
    inverse, last, total = 1 / ratio, int(np.ceil(high)) - 1, 0.0
    for k in range(int(start), int(np.ceil(stop))):
        left, right = max(k, start), min(k + 1, stop)
        j = min(int(low + (left - start) * ratio), last)
        split = min(start + (j + 1 - low) * inverse, right)
        x = np.float64(fine[k])
        total += (split - left) * abs(x - coarse[j])
        total += (right - split) * abs(x - coarse[min(j + 1, last)])
    return total / (stop - start)


@kernel
def _area_gap(base: float, other_base: float, area: float, other: float, width: float) -> float:
    return abs((base - other_base) * width + (area - other))


@vector_kernel
def _add_area_gaps(
    bases: np.ndarray, areas: np.ndarray, widths: np.ndarray, out: np.ndarray
) -> None:
    pair = 0
    for i in range(bases.shape[0]):
        for j in range(i + 1, bases.shape[0]):
            total = 0.0
            for g in range(widths.size):
                total += _area_gap(bases[i, g], bases[j, g], areas[i, g], areas[j, g], widths[g])
            out[pair] += total
            pair += 1


@kernel
def _distances(slab: np.ndarray, counts: np.ndarray, index: int, n_slabs: int) -> np.ndarray:
    m = counts.size
    equal = (counts == counts[0]).all()
    offsets = index * counts // n_slabs
    if equal:  # whole ranks, over the common size
        stop, denominator = (index + 1) * counts[0] // n_slabs, counts[0]
        edges = np.append(np.arange(offsets[0], stop, _BLOCK), stop)
    else:
        per_slab = counts.max() // (n_slabs * _BLOCK) + 1
        edges = np.arange(index * per_slab, (index + 1) * per_slab + 1)
        denominator = per_slab * n_slabs
    widths = np.diff(edges) / denominator

    out = np.zeros(m * (m - 1) // 2)
    bases, areas = np.empty((m, widths.size)), np.empty((m, widths.size))
    starts, stops, rises = np.empty(m), np.empty(m), np.empty(m)
    lows, highs, base, area = np.empty(m), np.empty(m), np.empty(m), np.empty(m)
    rows, sums = np.zeros((m + 3, _BLOCK)), np.empty(m + 3)
    for g in range(widths.size):
        for i in range(m):
            starts[i] = (edges[g] * counts[i] - offsets[i] * denominator) / denominator
            stops[i] = (edges[g + 1] * counts[i] - offsets[i] * denominator) / denominator
            bases[i, g] = slab[i, int(starts[i])]
            rises[i] = slab[i, int(np.ceil(stops[i])) - 1] - bases[i, g]
        rise = rises[np.argsort(rises)[m // 2]]
        for i in range(m):
            slope = rise / (stops[i] - starts[i])
            total, lows[i], highs[i] = _summarise(slab[i], starts[i], stops[i], bases[0, g], slope)
            areas[i, g] = total / counts[i]
            if not equal:  # the slope runs on while a value stands still
                lows[i] -= slope
        order = np.argsort(lows)
        for p in range(m):
            i = order[p]
            base[p], area[p] = bases[i, g], areas[i, g]
            if equal:
                _copy(slab[i, int(starts[i]) : int(stops[i])], rows[p])
        ordered_lows, varying = lows[order], np.flatnonzero(rises[order] > 0)

        for p in range(m - 1):
            i = order[p]
            end = np.searchsorted(ordered_lows, highs[i], side="right")
            # Two blocks of ties cannot cross, so one of them meets only varying blocks.
            tied = rises[i] == 0
            first, done = p + 1, 0
            if tied:
                first, end = int(np.searchsorted(varying, p)), np.searchsorted(varying, end)
            for place in range(first, end):
                q = varying[place] if tied else place
                j = order[q]
                if equal:
                    if q >= done:
                        _four_sums(rows, p, q, sums)
                        done = q + 4
                    exact = sums[q] * (1 / denominator)
                else:
                    a, b = (i, j) if counts[i] >= counts[j] else (j, i)
                    gap = _merge(slab[a], starts[a], stops[a], slab[b], starts[b], stops[b])
                    exact = gap * widths[g]
                a, b = min(i, j), max(i, j)
                pair = a * (2 * m - a - 3) // 2 + b - 1
                out[pair] += exact - _area_gap(base[p], base[q], area[p], area[q], widths[g])
    _add_area_gaps(bases, areas, widths, out)
    return out


def pair_mask(present: np.ndarray) -> np.ndarray:
    """Return, in condensed order, which pairs have both members `present` (last axis)."""
    first, second = np.triu_indices(present.shape[-1], 1)
    return present[..., first] & present[..., second]


def slab_distances(slab: np.ndarray, counts: np.ndarray, index: int, n_slabs: int) -> np.ndarray:
    """Return one slab's share of all distances, condensed as by SciPy's `pdist`.

    Pairs with an empty sample get NaN.
    """
    present = counts > 0
    if present.all():
        return _distances(np.ascontiguousarray(slab), counts, index, n_slabs)
    out = np.full(counts.size * (counts.size - 1) // 2, np.nan)
    if present.any():
        out[pair_mask(present)] = _distances(slab[present], counts[present], index, n_slabs)
    return out
