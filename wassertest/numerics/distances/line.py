"""Exact W1 between all pairs of sorted samples: the L1 distance of quantile functions.

Two quantile functions seldom cross. On a block of probabilities where they do not, their
share of the distance is the difference of two areas. So all pairs are first compared by
areas, and only those whose ranges overlap, once a common slope is taken out, are
compared value by value.
"""

from typing import NamedTuple

import numpy as np

from ..kernels import finite_kernel, kernel, vector_kernel

_BLOCK = 192  # ranks. Shorter blocks overlap less often, and cost more to describe
_SLOPE_SAMPLES = 31  # whose median slope is taken for the common one
_DIRECT_SAMPLES = 24  # up to here, comparing all values costs less than finding which to skip
_DIRECT_MERGES = 2**13  # likewise, of the values in all pairs, where their lengths differ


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


@vector_kernel
def _four_sums(rows: np.ndarray, p: int, q: int, out: np.ndarray) -> None:
    """Write the sums of the gaps between row `p` and each of the four rows from `q`."""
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
    """Return a block's share of W1 if two quantile functions do not cross in it."""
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


class _Work(NamedTuple):
    """Room for one cell's blocks."""

    bases: np.ndarray  # (sample, block)
    areas: np.ndarray
    ranges: np.ndarray  # (6, sample + 3): starts, stops, rises, lows, highs, sums
    order: np.ndarray  # (2, sample): by the lows; and the places in it of those that vary
    rows: np.ndarray  # (sample + 3, _BLOCK)


@kernel
def _order_by(keys: np.ndarray, order: np.ndarray) -> None:
    """Sort `order` by Shell's method, which gains from its being nearly sorted already."""
    gap = 1
    while gap < order.size // 9:
        gap = 3 * gap + 1
    while gap:
        for p in range(gap, order.size):
            item, q = order[p], p
            while q >= gap and keys[order[q - gap]] > keys[item]:
                order[q] = order[q - gap]
                q -= gap
            order[q] = item
        gap //= 3


@kernel
def _distances(
    quantile_range: np.ndarray,
    counts: np.ndarray,
    offsets: np.ndarray,
    edges: np.ndarray,
    widths: np.ndarray,
    denominator: int,
    equal: bool,
    work: _Work,
    out: np.ndarray,
) -> None:
    """Add one cell's distances within a `quantile_range` (sample, rank) to the condensed `out`.

    Block g runs between the probabilities `edges[g : g + 2] / denominator`. A row of the range
    starts at the rank in `offsets`. If the samples are `equal` in size, their ranks line up.
    """
    m, bases, areas, rows = counts.size, work.bases, work.areas, work.rows
    starts, stops, rises = work.ranges[0], work.ranges[1], work.ranges[2]
    lows, highs, sums = work.ranges[3], work.ranges[4], work.ranges[5]
    order, varying = work.order[0], work.order[1]
    for g in range(widths.size):
        # Describe each sample's block by its area, and by its range about a common slope.
        for i in range(m):
            starts[i] = (edges[g] * counts[i] - offsets[i] * denominator) / denominator
            stops[i] = (edges[g + 1] * counts[i] - offsets[i] * denominator) / denominator
            bases[i, g] = quantile_range[i, int(starts[i])]
            rises[i] = quantile_range[i, int(np.ceil(stops[i])) - 1] - bases[i, g]
        _order_by(rises, order[: min(m, _SLOPE_SAMPLES)])
        # Any slope is right; a typical one saves most.
        rise = rises[order[min(m, _SLOPE_SAMPLES) // 2]]
        for i in range(m):
            row, slope = quantile_range[i], rise / (stops[i] - starts[i])
            total, lows[i], highs[i] = _summarise(row, starts[i], stops[i], bases[0, g], slope)
            areas[i, g] = total / counts[i]
            if not equal:  # the slope runs on while a value stands still
                lows[i] -= slope
        _order_by(lows, order)
        n_varying = 0
        for p in range(m):
            i, varying[n_varying] = order[p], p
            n_varying += rises[i] > 0
            if equal:
                first, size = np.uint64(starts[i]), np.uint64(stops[i] - starts[i])
                for k in range(size):
                    rows[p, k] = quantile_range[i, first + k]
                for k in range(size, np.uint64(_BLOCK)):
                    rows[p, k] = 0.0

        # For the pairs whose ranges overlap, replace the gap of the areas with the exact one.
        passed = 0  # of the varying ones
        for p in range(m - 1):
            i, done = order[p], 0
            # Two blocks of ties cannot cross, so one of them meets only varying blocks.
            tied = rises[i] == 0
            passed += not tied
            for place in range(passed if tied else p + 1, n_varying if tied else m):
                q = varying[place] if tied else place
                j = order[q]
                if lows[j] > highs[i]:
                    break
                if equal:
                    if q >= done:
                        _four_sums(rows, p, q, sums)
                        done = q + 4
                    exact = sums[q] * (1 / denominator)
                else:
                    a, b = (i, j) if counts[i] >= counts[j] else (j, i)
                    fine, coarse = quantile_range[a], quantile_range[b]
                    gap = _merge(fine, starts[a], stops[a], coarse, starts[b], stops[b])
                    exact = gap * widths[g]
                a, b = min(i, j), max(i, j)
                by_area = _area_gap(bases[i, g], bases[j, g], areas[i, g], areas[j, g], widths[g])
                pair = a * (2 * m - a - 3) // 2 + b - 1
                out[pair] += exact - by_area
    _add_area_gaps(bases, areas, widths, out)


@vector_kernel
def _direct_distances(ranges: np.ndarray, sizes: np.ndarray, out: np.ndarray) -> None:
    """Write the sums of the gaps between the first `sizes` values of each pair of rows."""
    for c in range(out.shape[0]):
        pair = 0
        for i in range(ranges.shape[1]):
            for j in range(i + 1, ranges.shape[1]):
                total = 0.0
                for k in range(sizes[c]):
                    total += abs(np.float64(ranges[c, i, k]) - ranges[c, j, k])
                out[c, pair] = total
                pair += 1


@kernel
def _merged_distances(
    ranges: np.ndarray, counts: np.ndarray, cells: np.ndarray, out: np.ndarray
) -> None:
    """Write the distances between whole samples of any lengths, in some `cells`."""
    for c in cells:
        pair = 0
        for i in range(ranges.shape[1]):
            for j in range(i + 1, ranges.shape[1]):
                a, b = (i, j) if counts[c, i] >= counts[c, j] else (j, i)
                if counts[c, b] > 0:
                    longer, shorter = float(counts[c, a]), float(counts[c, b])
                    out[c, pair] = _merge(ranges[c, a], 0.0, longer, ranges[c, b], 0.0, shorter)
                pair += 1


def pair_mask(present: np.ndarray) -> np.ndarray:
    """Return, in condensed order, which pairs have both members `present` (last axis)."""
    first, second = np.triu_indices(present.shape[-1], 1)
    return present[..., first] & present[..., second]


def _by_blocks(
    quantile_range: np.ndarray, counts: np.ndarray, index: int, n_ranges: int
) -> np.ndarray:
    """Return one cell's condensed distances within range `index`, by `_distances`."""
    m, equal = counts.size, bool((counts == counts[0]).all())
    offsets = index * counts // n_ranges
    if equal:  # whole ranks, over the common size
        stop, denominator = (index + 1) * counts[0] // n_ranges, counts[0]
        edges = np.append(np.arange(offsets[0], stop, _BLOCK), stop)
    else:
        blocks_a_range = counts.max() // (n_ranges * _BLOCK) + 1
        edges = np.arange(index * blocks_a_range, (index + 1) * blocks_a_range + 1)
        denominator = blocks_a_range * n_ranges
    bases, areas = np.empty((2, m, edges.size - 1))
    order, rows = np.tile(np.arange(m), (2, 1)), np.zeros((m + 3, _BLOCK))
    work, out = _Work(bases, areas, np.empty((6, m + 3)), order, rows), np.zeros(m * (m - 1) // 2)
    widths = np.diff(edges) / denominator
    _distances(quantile_range, counts, offsets, edges, widths, int(denominator), equal, work, out)
    return out


def pair_distances(ranges: np.ndarray, counts: np.ndarray, index: int, n_ranges: int) -> np.ndarray:
    """Return one quantile range's share of all distances, by cell, condensed as by SciPy's `pdist`.

    `ranges` is (cell, sample, rank). Pairs with an empty sample get NaN.
    """
    ranges, m, size = np.ascontiguousarray(ranges), counts.shape[1], counts.max(axis=1)
    out = np.full((len(counts), m * (m - 1) // 2), np.nan)
    equal_sizes = ((counts == size[:, None]) | (counts == 0)).all(axis=1)
    direct = equal_sizes & (m <= _DIRECT_SAMPLES)
    if direct.any():
        n_ranks = (index + 1) * size // n_ranges - index * size // n_ranges
        _direct_distances(ranges, np.where(direct, n_ranks, 0), out)
        out /= np.where(direct[:, None] & pair_mask(counts > 0), size[:, None], np.nan)
    merged = ~direct & (size * out.shape[1] <= _DIRECT_MERGES) & (n_ranges == 1)
    if merged.any():
        _merged_distances(ranges, counts, np.flatnonzero(merged), out)
    for cell in np.flatnonzero(~direct & ~merged & (np.count_nonzero(counts, axis=1) > 1)):
        present = counts[cell] > 0
        if present.all():
            out[cell] = _by_blocks(ranges[cell], counts[cell], index, n_ranges)
        else:
            some = ranges[cell, present], counts[cell, present]
            out[cell, pair_mask(present)] = _by_blocks(*some, index, n_ranges)
    return out
