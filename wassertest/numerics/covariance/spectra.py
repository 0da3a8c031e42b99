"""The family of spectra over which the long-run variance is averaged, with its prior.

A spectrum is described by what it predicts for the cosine coefficients of one run: their expected
squares, averaged over bins of half an octave. Coefficient 0 is the run's mean times ``sqrt(n)``, so
its expected square is the variance that a test needs, and every spectrum is scaled to make that 1.

Frequencies are counted in cosines: cosine k makes k half turns in the run. Step 2 of the method
page lists the family.
"""

from collections.abc import Iterator
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy import fft

# The first cosine of each bin, and one past the last. Faster cosines say little about slow ones.
BIN_EDGES = np.array([0, 1, 2, 3, 4, 6, 8, 11, 16, 23, 32, 45, 64, 91, 128, 181, 256])
N_BINS = BIN_EDGES.size - 1

# The prior probability of each sort of spectrum. The last three add a slower part to white noise or
# to an AR(1) process. A short run cannot rule that out, so their probabilities trade power against
# the level on data that have one.
_WHITE, _AUTOREGRESSIVE, _OSCILLATING = 0.48, 0.09, 0.38
_SECOND_PROCESS, _LONG_MEMORY, _RANDOM_WALK = 0.014, 0.02, 0.016
# The verdict judges a location with these factors on white noise and on those three sorts, since
# real members have more slow variation.
_CAUTION = 0.1, 6.0
# The powers of a series have less memory than it has, but those of an oscillation also show its
# slow envelope. So their family has that sort in place of the last two, on a coarser grid.
_ENVELOPE = 0.05
_FEWEST_COSINES, _LEAST_FIELD = 16, 20
# A time scale as long as the run is rarer than a short one: below this frequency, the prior of an
# oscillation or a second process falls in proportion to it.
_RARE_BELOW = 32
# Long memory is hard to tell from the autocorrelation of an AR(1) process. It gets this part of its
# prior there, or it would give all such data a heavy tail.
_LONG_MEMORY_DISCOUNT = 0.1

# The grid. A finer one costs time, and a coarser one biases the variance.
_FREQUENCIES = 2.0 ** np.arange(-1.5, 10.1, 0.5)  # of a peak, or where an AR(1) spectrum is halved
_FEWEST_COSINES_TO_A_PEAK = 5
_QUALITY_FACTORS = (0.55, 0.8, 1.4, 2.5, 5.0)  # a peak's frequency over its width
_NOISE_FLOORS = (0.003, 0.01, 0.03, 0.1, 0.3)  # over the oscillation's long-run variance
_SECOND_IS_SLOWER = 3  # times, at the least, than the fast process that it joins
_SECOND_STRENGTHS = (1, 3, 10, 30, 100)  # a second process's long-run variance over the fast one's
_WALK_STRENGTHS = 10 ** np.arange(2.5, 5.1, 0.5)  # likewise, of a random walk's first cosine
_MEMORY_EXPONENTS = np.array([0.08, 0.15, 0.22, 0.3])  # d, in a spectrum like k^(-2d)

_WANDERING = 2.0  # the power of cosine 1 over that of cosine 7; 49 for a random walk
_FLAT = 0.1  # a band is flat while its mean is this close to the first cosine's, in logarithms


class Spectra(NamedTuple):
    """The family, for runs of some number of blocks. The last axis runs over the spectra."""

    log_prior: np.ndarray
    powers: np.ndarray  # (bin,): the expected square of a cosine in the bin
    log_band_means: np.ndarray  # (k,): of the expected squares of cosines 1 to k
    wanders: np.ndarray  # whether the power still rises steeply at the slowest cosines
    log_flat_bands: np.ndarray  # of the most cosines over which the spectrum is flat
    is_slow: np.ndarray  # whether it is of the last three sorts
    n_steps: int

    def cautious(self, n_cells: int = 1) -> "Spectra":
        """Return the family under which the verdict judges a location.

        It leaves out the faster half of the frequencies. A peak that fits them well would rule out
        a slow part, since the family has no spectrum with both. Many cells show how common slow
        parts are, and need less caution.
        """
        if n_cells >= _LEAST_FIELD:
            return self
        n_bins = np.searchsorted(BIN_EDGES, max(self.n_steps / 2, _FEWEST_COSINES))
        white, slow = np.power(_CAUTION, n_cells**-0.5)
        prior = np.exp(self.log_prior) * np.where(self.is_slow, slow, 1)
        prior[0] *= white
        return self._replace(log_prior=np.log(prior / prior.sum()), powers=self.powers[:n_bins])


def expected_squares(autocovariance: np.ndarray) -> np.ndarray:
    """Return the expected squares of the orthonormal DCT-II coefficients of a stationary series.

    With `autocovariance` g(0), ..., g(n - 1), and w = pi k / n, that of coefficient k > 0 is

        sum over |h| < n of  g(|h|) [(1 - |h| / n) cos(w h) - sin(w |h|) / (n sin w)],

    and that of coefficient 0 lacks the second term. Unlike the spectral density, this holds what
    leaks from a peak, and is finite under long memory.
    """
    n = autocovariance.size
    lags = np.arange(n)
    both_sides = np.where(lags == 0, 1, 2) * autocovariance
    squares = fft.rfft(both_sides * (1 - lags / n), 2 * n).real[:n]
    sines = -fft.rfft(both_sides, 2 * n).imag[1:n]
    squares[1:] -= sines / (n * np.sin(np.pi * lags[1:] / n))
    return squares


def _of_block_sums(autocorrelation: np.ndarray, block_length: int) -> np.ndarray:
    """Return the `expected_squares` of a series that is summed over blocks, over the first."""
    from_negative_lags = np.append(autocorrelation[block_length - 1 : 0 : -1], autocorrelation)
    pairs_at_lag = np.convolve(np.ones(block_length), np.ones(block_length))
    of_sums = np.convolve(from_negative_lags, pairs_at_lag, "valid")[::block_length]
    squares = expected_squares(of_sums)
    return squares[: BIN_EDGES[-1]] / squares[0]


def _oscillation(phases: np.ndarray, quality: float) -> np.ndarray:
    """Return the autocorrelation of a damped oscillator that is driven by white noise."""
    damping = 1 / (2 * quality)
    frequency = np.sqrt(1 - damping**2)
    wave = np.cos(frequency * phases) + damping / frequency * np.sin(frequency * phases)
    return np.exp(-damping * phases) * wave


def _fractional_noise(n: int, exponent: float) -> np.ndarray:
    """Return the autocorrelation of ARFIMA(0, d, 0)."""
    lags = np.arange(1, n)
    return np.append(1.0, np.cumprod((lags - 1 + exponent) / (lags - exponent)))


class _Sorts:
    """Each method yields one sort of spectrum: a weight within the sort, and expected squares."""

    def __init__(self, n_blocks: int, block_length: int) -> None:
        self.n_steps, self.block_length = n_blocks * block_length, block_length
        self.phases = np.pi * np.arange(self.n_steps) / self.n_steps  # of cosine 1, at each lag
        self.frequencies = _FREQUENCIES[self.n_steps > _FREQUENCIES]
        self.white = _of_block_sums(np.eye(1, self.n_steps)[0], block_length)
        self.relaxing = {
            frequency: _of_block_sums(np.exp(-frequency * self.phases), block_length)
            for frequency in self.frequencies
        }

    def _waves(self, peaks: slice, qualities: Any) -> Iterator[tuple[float, float, np.ndarray]]:
        """Yield some of the oscillations: their peak, quality and squares."""
        for peak in self.frequencies[self.frequencies > _FEWEST_COSINES_TO_A_PEAK][peaks]:
            for quality in qualities:
                wave = _oscillation(peak * self.phases, quality)
                yield peak, quality, _of_block_sums(wave, self.block_length)

    def oscillating(self) -> Iterator[tuple[float, np.ndarray]]:
        for peak, quality, wave in self._waves(slice(None), _QUALITY_FACTORS):
            for floor in _NOISE_FLOORS:
                yield min(peak, _RARE_BELOW) / np.sqrt(quality), wave + floor * self.white

    def _fast_parts(self) -> Iterator[tuple[float, float, np.ndarray]]:
        """Yield white noise and the AR(1) processes: their weight, frequency and squares."""
        yield _WHITE, self.n_steps, self.white
        for frequency, squares in self.relaxing.items():
            yield _AUTOREGRESSIVE / len(self.relaxing), frequency, squares

    def with_second_process(self) -> Iterator[tuple[float, np.ndarray]]:
        for weight, fast_frequency, fast in self._fast_parts():
            for frequency, second in self.relaxing.items():
                if 1 <= frequency < fast_frequency / _SECOND_IS_SLOWER:
                    for strength in _SECOND_STRENGTHS:
                        yield weight * min(frequency, _RARE_BELOW), fast + strength * second

    def with_long_memory(self) -> Iterator[tuple[float, np.ndarray]]:
        for exponent in _MEMORY_EXPONENTS:
            slow = _of_block_sums(_fractional_noise(self.n_steps, exponent), self.block_length)
            for weight, _, fast in self._fast_parts():
                discount = 1.0 if fast is self.white else _LONG_MEMORY_DISCOUNT
                yield weight * discount * exponent, fast * slow

    def with_random_walk(self) -> Iterator[tuple[float, np.ndarray]]:
        walk = self.relaxing[_FREQUENCIES[0]]  # so slow that it never turns back within the run
        for weight, _, fast in self._fast_parts():
            for strength in _WALK_STRENGTHS:
                yield weight, fast + strength * walk / walk[1]

    def with_envelope(self) -> Iterator[tuple[float, np.ndarray]]:
        for peak, _, wave in self._waves(slice(None, None, -2), _QUALITY_FACTORS[1::2]):
            for frequency in (x for x in self.frequencies[3::2] if x < peak / _SECOND_IS_SLOWER):
                weight = min(peak, _RARE_BELOW) * min(frequency, _RARE_BELOW)
                for strength in _SECOND_STRENGTHS[:-1]:
                    yield weight, wave + strength * self.relaxing[frequency]


@lru_cache(maxsize=32)
def family(n_blocks: int, block_length: int, of_powers: bool = False) -> Spectra:
    """Return the spectra of the sums over `n_blocks` blocks, each of `block_length` steps."""
    sorts = _Sorts(n_blocks, block_length)
    prior, squares, is_slow = [], [], []
    slow = [(_SECOND_PROCESS, list(sorts.with_second_process())[:: 1 + 2 * of_powers])]
    if of_powers:
        slow.append((_ENVELOPE, list(sorts.with_envelope())))
    else:
        slow.append((_LONG_MEMORY, list(sorts.with_long_memory())))
        slow.append((_RANDOM_WALK, list(sorts.with_random_walk())))
    fast = [
        (_WHITE, [(1.0, sorts.white)]),
        (_AUTOREGRESSIVE, [(1.0, squares) for squares in sorts.relaxing.values()]),
        (_OSCILLATING, list(sorts.oscillating())),
    ]
    for k, (probability, members) in enumerate(fast + slow):
        total_weight = sum(weight for weight, _ in members)
        prior += [probability * weight / total_weight for weight, _ in members]
        is_slow += [k >= len(fast)] * len(members)
        squares += [expected / expected[0] for _, expected in members]

    by_cosine = np.ascontiguousarray(np.transpose(squares))
    firsts = BIN_EDGES[len(by_cosine) > BIN_EDGES]
    bin_sizes = np.diff(firsts, append=len(by_cosine))
    powers = np.add.reduceat(by_cosine, firsts) / bin_sizes[:, None]
    band_means = np.cumsum(by_cosine[1:], axis=0) / np.arange(1, len(by_cosine))[:, None]
    is_flat = np.abs(np.log(band_means / band_means[0])) <= _FLAT
    flat_bands = np.logical_and.accumulate(is_flat).sum(axis=0)
    log_band_means = np.log(np.vstack([by_cosine[0], band_means]))
    wanders = by_cosine[1] > _WANDERING * by_cosine[7]
    bands = log_band_means, wanders, np.log(flat_bands)
    return Spectra(np.log(prior), powers, *bands, np.array(is_slow), sorts.n_steps)
