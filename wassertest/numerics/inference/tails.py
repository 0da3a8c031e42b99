"""A correction to the far tail of the null distribution for data with rare large values.

One extreme stretch moves a trajectory's mean, and W1 with it, by more than a Gaussian limit
allows at the levels that a correction for many tests asks for. Each sample is imagined as
drawn from the stretches that the ensemble shows. The quantiles of its mean come from the
leading term of the saddlepoint approximation, the signed root. Their excess over the Gaussian ones
is added to the table.
"""

import math

import numpy as np
from scipy import special

from ..batches import interpolate
from ..kernels import vector_kernel
from .null_tables import TWO_SIDED

EXCESS_SCORE = 3.0  # at which a mean's quantile, less the normal one, is reported
# t[j + 3] = 2 t[j], so the square of a weight exp(t x) is the weight three tilts later.
_TILTS = np.append(0.0, 0.25 * 2 ** (np.arange(17) / 3))
_LARGEST_VALUE = 50.0  # in standard errors; with more, exp(tilt * value) would overflow
_NO_CHANCE = 30.0  # the normal score of a sum that no tilt reaches


@vector_kernel
def _saddlepoints(
    values: np.ndarray, n_samples: int, weights: np.ndarray, sums: np.ndarray, rates: np.ndarray
) -> None:
    """Write the standardised sum of a sample's share of `values`, and its rate, along the tilts.

    With K as the cumulant generating function of that sum, the sum at the tilt t is K'(t), and its
    rate is t K'(t) - K(t): half its squared normal score. Row 0 tilts upwards and row 1 downwards.
    `weights` (3, value) is room for exp(tilt * value), at the last three tilts.
    """
    for c in range(values.shape[0]):
        size = 0
        total = square = 0.0
        for value in values[c]:
            if value == value:  # not NaN
                values[c, size] = value
                size, total, square = size + 1, total + value, square + value * value
        draws, mean = size / n_samples, total / size
        unit = math.sqrt((square / size - mean * mean) * draws)
        if not unit > 0:
            continue
        for k in range(size):
            values[c, k] = min(max((values[c, k] - mean) / unit, -_LARGEST_VALUE), _LARGEST_VALUE)
            for j in range(1, 4):
                weights[j % 3, k] = math.exp(_TILTS[j] * values[c, k])
        for j in range(1, _TILTS.size):
            up = down = up_slope = down_slope = 0.0
            tilted = weights[j % 3]
            for k in range(size):
                y, weight, inverse = values[c, k], tilted[k], 1 / tilted[k]
                up, up_slope = up + weight, up_slope + y * weight
                down, down_slope = down + inverse, down_slope - y * inverse
                tilted[k] = weight * weight
            for side in range(2):
                total, slope = (down, down_slope) if side else (up, up_slope)
                sums[c, side, j] = draws * slope / total
                rate = _TILTS[j] * sums[c, side, j] - draws * math.log(total / size)
                rates[c, side, j] = max(rate, rates[c, side, j - 1])


def excess_over_normal(
    stretches: np.ndarray, n_samples: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return how far a standardised mean's quantiles exceed the normal ones.

    The first two are (cell, knot): for one sample, and for the difference of two. The third is one
    side's excess at `EXCESS_SCORE`. `stretches` (cell, ...) are centred sums of the values over
    long blocks, in all `n_samples` samples; NaN stands for none. With fewer than three samples
    every stretch is in every test, and the estimated variance allows for it.
    """
    n_cells = len(stretches)
    if n_samples < 3:
        none = np.zeros((n_cells, TWO_SIDED.size))
        return none, none, np.zeros(n_cells)
    sums, rates = np.zeros((2, n_cells, 2, _TILTS.size))
    values = stretches.reshape(n_cells, -1).copy()
    _saddlepoints(values, n_samples, np.empty((3, values.shape[1])), sums, rates)

    def at_knots(sums: np.ndarray, scores: np.ndarray) -> np.ndarray:
        return np.maximum.accumulate(interpolate(TWO_SIDED, scores, sums - scores).clip(0), axis=1)

    scores = np.sqrt(2 * rates)
    # One sample exceeds a size on either side. A pair's difference tilts one up and one down.
    sizes = np.sort(sums.reshape(n_cells, -1))[:, None]
    side_scores = np.where(sizes > sums[..., -1:], _NO_CHANCE, interpolate(sizes, sums, scores))
    both_tails = special.ndtr(-side_scores).sum(axis=1)
    single = at_knots(sizes[:, 0], -special.ndtri(np.maximum(both_tails / 2, 1e-300)))
    pair = at_knots(sums.sum(axis=1) / math.sqrt(2), np.sqrt(2 * rates.sum(axis=1)))
    heavier_side = interpolate([EXCESS_SCORE], scores, sums).max(axis=(1, 2))
    return single, pair, np.maximum(heavier_side - EXCESS_SCORE, 0.0)
