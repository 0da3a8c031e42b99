import math

import numpy as np
from scipy import special

from .jit import kernel
from .null_law import TWO_SIDED

_TILTS = np.append(0.0, 0.25 * 1.35 ** np.arange(14))


@kernel
def _saddlepoints(y: np.ndarray, joins: float, against: float) -> tuple[np.ndarray, np.ndarray]:
    """Return standardised sums, and their normal scores, along a path of tilts.

    Each of `y` is added with probability `joins`, and subtracted with probability `against`.
    """
    mean, squares = joins - against, 0.0
    for value in y:
        squares += value**2
    unit = math.sqrt((joins + against - mean**2) * squares)
    sums, scores = np.zeros(_TILTS.size), np.zeros(_TILTS.size)
    for j in range(1, _TILTS.size):
        tilt, cumulant, slope, product = _TILTS[j] / unit, 0.0, 0.0, 1.0
        for value in y:
            up = math.exp(min(max(tilt * value, -300.0), 300.0))
            down = against / up
            moment = 1 - joins - against + joins * up + down
            slope += value * ((joins * up - down) / moment - mean)
            cumulant -= mean * tilt * value
            product *= moment
            if not 1e-100 < product < 1e100:  # one logarithm serves many spells
                cumulant, product = cumulant + math.log(product), 1.0
        sums[j] = slope / unit
        scores[j] = math.sqrt(max(2 * (tilt * slope - cumulant - math.log(product)), 0.0))
    return sums, scores


@kernel
def _paths(spells: np.ndarray, chance: float) -> tuple[tuple[np.ndarray, np.ndarray], ...]:
    return (
        _saddlepoints(spells, chance, chance),
        _saddlepoints(spells, chance, 0.0),
        _saddlepoints(spells, 0.0, chance),
    )


def widen(
    law: np.ndarray, spells: np.ndarray, deviation: float, n_samples: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return `law` widened for one sample, and for the scaled difference of two.

    `spells` are centred sums of the values over long blocks, in all `n_samples` samples.
    `deviation` is the long-run standard deviation of the values. With fewer than three
    samples every spell is in every test, and the estimated covariance allows for it.
    """
    if n_samples < 3 or not spells.any():
        return law, law
    pair, upwards, downwards = _paths(spells.ravel(), 1 / n_samples)
    both = np.sort(np.concatenate([upwards[0], downwards[0]]))
    tails = sum(special.ndtr(-np.interp(both, *path, right=30.0)) for path in (upwards, downwards))

    def widened(sums: np.ndarray, scores: np.ndarray) -> np.ndarray:
        excess = np.maximum.accumulate(np.maximum(np.interp(TWO_SIDED, scores, sums - scores), 0))
        return np.log(np.exp(law) + deviation * excess)

    return widened(both, -special.ndtri(tails / 2)), widened(*pair)
