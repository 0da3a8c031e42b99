"""A correction to the far tail of the null law for data with rare large values.

One extreme spell moves a trajectory's mean, and W1 with it, by more than a Gaussian limit
allows at the levels that a correction for many tests asks for. The spells that the
ensemble shows are dealt out to trajectories at random. A saddlepoint approximation gives
the quantiles of the resulting mean, and their excess over the Gaussian ones is added.
"""

import math

import numpy as np
from scipy import special

from .jit import kernel
from .null_law import TWO_SIDED

_TILTS = 0.25 * 1.35 ** np.arange(14)


@kernel
def _saddlepoints(spells: np.ndarray, chance: float, paired: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return standardised sums, and their normal scores, along a path of tilts.

    Each spell joins the sum with probability `chance`; if `paired`, it is subtracted
    with the same probability.
    """
    against = chance if paired else 0.0
    mean = chance - against
    y = spells / math.sqrt((chance + against - mean**2) * (spells**2).sum())
    sums, scores = np.zeros(_TILTS.size + 1), np.zeros(_TILTS.size + 1)
    for j in range(_TILTS.size):
        cumulant = slope = 0.0
        for value in y:
            up = math.exp(min(max(_TILTS[j] * value, -300.0), 300.0))
            moment = 1 - chance - against + chance * up + against / up
            cumulant += math.log(moment) - mean * _TILTS[j] * value
            slope += value * ((chance * up - against / up) / moment - mean)
        sums[j + 1] = slope
        scores[j + 1] = math.sqrt(max(2 * (_TILTS[j] * slope - cumulant), 0.0))
    return sums, scores


def widen(
    law: np.ndarray, spells: np.ndarray, deviation: float, n_samples: int, paired: bool
) -> np.ndarray:
    """Widen `law`, that of a pair or of one trajectory, for non-Gaussian `spells`.

    `spells` are centred sums of the values over long blocks, in all `n_samples` samples.
    `deviation` is the long-run standard deviation of the values. With fewer than three
    samples every spell is in every test, and the estimated covariance allows for it.
    """
    if n_samples < 3 or not spells.any():
        return law
    chance, flat = 1 / n_samples, spells.ravel().astype(float)
    sums, scores = _saddlepoints(flat, chance, paired)
    if not paired:
        other_sums, other_scores = _saddlepoints(-flat, chance, paired)
        both = np.sort(np.concatenate([sums, other_sums]))
        tails = special.ndtr(-np.interp(both, sums, scores, right=30.0))
        tails += special.ndtr(-np.interp(both, other_sums, other_scores, right=30.0))
        sums, scores = both, -special.ndtri(tails / 2)
    excess = np.maximum.accumulate(np.interp(TWO_SIDED, scores, sums - scores).clip(0))
    return np.log(np.exp(law) + deviation * excess)
