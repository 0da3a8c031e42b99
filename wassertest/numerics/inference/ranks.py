"""Scores on ranks, whose means tell four aspects of a distribution apart: Neyman's smooth test.

A value's normal score z is read from the quantiles of all samples together, and kept within 2.5,
so that no wild value counts for much. The scores are z, z^2, z^3 and z^4, made orthonormal.
"""

import numpy as np
from scipy import special

from ..batches import ratio
from ..distances.sketch import sketch_atoms
from ..kernels import vector_kernel

ASPECTS = ("location", "spread", "skew", "tails")
_KNOTS = 13  # between which z is linear in the value. More cost time, and gain no power
_SCORES = np.linspace(-2.5, 2.5, _KNOTS)
_SINGLE_PRECISION = 2 * float(np.finfo(np.float32).eps)
_FINEST, _COARSEST = 1e-9, 1e-3  # of the span of the knots: the limits of what counts as rounding
_DEGREES = np.arange(len(ASPECTS) + 1)
_DEGENERATE = 1e-7  # of a power's mean square: data with few distinct values leave only rounding


def knots_of(values: np.ndarray, masses: np.ndarray) -> np.ndarray:
    """Return (cell, knot): the quantiles of sorted atoms at the knots' normal scores."""
    edges = np.append(0, special.ndtr(_SCORES)[:, None] + [-1e-9, 1e-9])
    return np.ascontiguousarray(sketch_atoms(values, masses, edges)[:, 1::2])


@vector_kernel
def _ramps(
    values: np.ndarray, knots: np.ndarray, slopes: np.ndarray, least: np.ndarray, out: np.ndarray
) -> None:
    for c in range(values.shape[0]):
        for t in range(values.shape[1]):
            x, z = np.float64(values[c, t]), least[c]
            for k in range(_KNOTS - 1):
                low, high = knots[c, k], knots[c, k + 1]
                above = x if x > low else low
                z += slopes[c, k] * ((above if above < high else high) - low)
            out[c, t] = z if x == x else np.nan


def normal_scores(values: np.ndarray, knots: np.ndarray) -> np.ndarray:
    """Return z for `values` (cell, ...). Knots that differ only by rounding share one score."""
    span = knots[:, -1:] - knots[:, :1]
    rounding = (_SINGLE_PRECISION * np.abs(knots[:, 1:])).clip(_FINEST * span, _COARSEST * span)
    atoms = np.pad(np.diff(knots) > rounding, ((0, 0), (1, 0))).cumsum(axis=1)
    tied = (atoms[:, :, None] == atoms[:, None]) * np.exp(-(_SCORES**2) / 2)
    scores = (tied * _SCORES).sum(axis=2) / tied.sum(axis=2)
    slopes, out = ratio(np.diff(scores), np.diff(knots)), np.empty(values.shape, np.float32)
    rows = np.ascontiguousarray(values).reshape(len(knots), -1)
    _ramps(rows, knots, slopes.clip(max=1e300), scores[:, 0].copy(), out.reshape(rows.shape))
    return out


@vector_kernel
def _add_powers(z: np.ndarray, edges: np.ndarray, sums: np.ndarray, totals: np.ndarray) -> None:
    for i in range(z.shape[0]):
        e = f = g = h = 0.0
        for block in range(edges.size - 1):
            a = b = c = d = 0.0
            for t in range(edges[block], edges[block + 1]):
                x = np.float64(z[i, t]) if z[i, t] == z[i, t] else 0.0
                cube, fourth = x * x * x, x * x * x * x
                a, b, c, d = a + x, b + x * x, c + cube, d + fourth
                e, f, g, h = e + fourth * x, f + cube * cube, g + fourth * cube, h + fourth * fourth
            sums[i, 0, block], sums[i, 1, block], sums[i, 2, block], sums[i, 3, block] = a, b, c, d
        totals[i, 0], totals[i, 1], totals[i, 2], totals[i, 3] = e, f, g, h


def power_sums(z: np.ndarray, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the sums of z to z^4 (cell, run, power, block), and of z to z^8 (cell, run, power)."""
    sums, higher = np.empty((*z.shape[:2], 4, edges.size - 1)), np.empty((*z.shape[:2], 4))
    by_row = sums.reshape(-1, *sums.shape[2:]), higher.reshape(-1, 4)
    _add_powers(z.reshape(-1, z.shape[2]), edges.astype(np.uint64), *by_row)
    return sums, np.concatenate([sums.sum(axis=3), higher], axis=2)


def orthonormal(moments: np.ndarray) -> np.ndarray:
    """Return (cell, aspect, power): the polynomials that are orthonormal under these `moments`.

    Those are (cell, power), from z^0 to z^8. An aspect that the data cannot have is 0.
    """
    gram = moments[:, _DEGREES[:, None] + _DEGREES]
    basis = np.zeros(gram.shape)
    for k in _DEGREES:  # Gram and Schmidt's process
        overlaps = (basis * gram[:, k, None]).sum(axis=2)
        left = gram[:, k, k] - (overlaps**2).sum(axis=1)
        polynomial = (k == _DEGREES) - (overlaps[..., None] * basis).sum(axis=1)
        gain = ratio(1.0, left * (left > _DEGENERATE * gram[:, k, k] + 1e-12)) ** 0.5
        basis[:, k] = polynomial * gain[:, None]
    return basis[:, 1:]


def mean_squares(polynomials: np.ndarray, moments: np.ndarray) -> np.ndarray:
    """Return (cell, sample, aspect): those of the `polynomials`, under each sample's `moments`."""
    squares = np.zeros((*polynomials.shape[:2], moments.shape[2]))
    for k in _DEGREES:
        squares[..., k : k + _DEGREES.size] += polynomials[..., k, None] * polynomials
    return moments @ squares.swapaxes(1, 2)
