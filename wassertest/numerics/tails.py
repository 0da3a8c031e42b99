"""A correction to the far tail of the null law for data with rare large values.

One extreme spell moves a trajectory's mean, and W1 with it, by more than a Gaussian limit
allows at the levels that a correction for many tests asks for. Each sample is imagined as
drawn from the spells that the ensemble shows. A saddlepoint approximation gives the
quantiles of its mean, and their excess over the Gaussian ones is added to the law.
"""

import math

import numpy as np
from scipy import special

from .jit import kernel
from .null_law import TWO_SIDED

MEAN_SCORES = np.linspace(-6.0, 6.0, 17)  # at which the quantiles of a mean are kept
_TILTS = np.append(0.0, 0.25 * 1.3 ** np.arange(15))


@kernel
def _saddlepoints(spells: np.ndarray, draws: float) -> tuple[np.ndarray, np.ndarray]:
    """Return standardised sums of `draws` spells, and their rates, along the tilts.

    Row 0 tilts upwards and row 1 downwards. A rate is half the squared normal score.
    """
    mean, unit = spells.mean(), spells.std() * math.sqrt(draws)
    sums, rates = np.zeros((2, _TILTS.size)), np.zeros((2, _TILTS.size))
    for j in range(1, _TILTS.size):
        up = down = up_slope = down_slope = 0.0
        for spell in spells:
            y = (spell - mean) / unit
            weight = math.exp(min(max(_TILTS[j] * y, -600.0), 600.0))
            up, up_slope = up + weight, up_slope + y * weight
            down, down_slope = down + 1 / weight, down_slope - y / weight
        for side, (total, slope) in enumerate(((up, up_slope), (down, down_slope))):
            sums[side, j] = draws * slope / total
            rate = _TILTS[j] * sums[side, j] - draws * math.log(total / spells.size)
            rates[side, j] = max(rate, rates[side, j - 1])
    return sums, rates


def widen(
    law: np.ndarray, spells: np.ndarray, deviation: float, n_samples: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return `law` widened for one sample and for a pair, and a mean's standardised quantiles.

    `spells` are centred sums of the values over long blocks, in all `n_samples` samples.
    `deviation` is the long-run standard deviation of the values. With fewer than three
    samples every spell is in every test, and the estimated covariance allows for it.
    """
    if n_samples < 3 or not np.ptp(spells) > 0:
        return law, law, MEAN_SCORES
    sums, rates = _saddlepoints(spells, spells.size / n_samples)

    def widened(sums: np.ndarray, scores: np.ndarray) -> np.ndarray:
        excess = np.maximum.accumulate(np.maximum(np.interp(TWO_SIDED, scores, sums - scores), 0))
        return np.log(np.exp(law) + deviation * excess)

    both = np.sort(sums, axis=None)
    scores = np.sqrt(2 * rates)
    tails = sum(special.ndtr(-np.interp(both, sums[k], scores[k], right=30.0)) for k in range(2))
    single = widened(both, -special.ndtri(np.maximum(tails / 2, 1e-300)))
    pair = widened(sums.sum(axis=0) / math.sqrt(2), np.sqrt(2 * rates.sum(axis=0)))
    signed_scores, signed_sums = (np.append(-x[1, ::-1], x[0]) for x in (scores, sums))
    return single, pair, np.interp(MEAN_SCORES, signed_scores, signed_sums)
