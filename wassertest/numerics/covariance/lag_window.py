"""Lag-window estimators of the long-run covariance of the indicators.

    Sigma = Gamma_0 + sum_k w_k (Gamma_k + Gamma_k'),   Gamma_k = sum_t Y_t Y_(t+k)' / (n - k)

Each value is binned once. The weighted counts of bins that follow one another hold all
that the sum needs, so the n x m matrix Y is never formed. With the flat-top window, this is the
estimator of Yordanov and Hristov.
"""

import numpy as np
from scipy import fft

from ..kernels import kernel

# The integral of each window's square, which sets its degrees of freedom.
SQUARE_INTEGRALS = {
    "flat_top": 4 / 3,
    "bartlett": 2 / 3,
    "parzen": 151 / 280,
    "quadratic_spectral": 1.0,
}
_TILE = 1024
_DIRECT_LAGS = 4096  # beyond this, a convolution by FFT is cheaper


def lag_weights(name: str, bandwidth: int, n: int) -> np.ndarray:
    """Return w_0, w_1, ... for a series of `n` steps."""
    if name == "quadratic_spectral" and bandwidth > 0:
        z = 6 * np.pi / 5 * np.arange(1, n) / bandwidth
        return np.append(1.0, 3 / z**2 * (np.sin(z) / z - np.cos(z)))
    x = np.arange(min(bandwidth + 1, n)) / (bandwidth + 1)
    if name == "flat_top":
        return np.minimum(1.0, 2 * (1 - x))
    if name == "parzen":
        return np.where(x <= 0.5, 1 - 6 * x**2 + 6 * x**3, 2 * (1 - x) ** 3)
    return 1 - x


@kernel
def _bin(values: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """Return the number of nodes below each value; one more than all for NaN."""
    bins = np.zeros(values.size, np.uint32)
    for start in range(0, values.size, _TILE):
        some, below = values[start : start + _TILE], bins[start : start + _TILE]
        for j in range(nodes.size):
            node = nodes[j]
            for t in range(some.size):
                below[t] += node < some[t]
        for t in range(some.size):
            if some[t] != some[t]:
                below[t] = nodes.size + 1
    return bins


@kernel
def _add_windows(row: np.ndarray, starts: np.ndarray, shifted: np.ndarray) -> None:
    """Add the window at each of `starts`. Row s of `shifted` holds it s places late.

    Starting on a multiple of four keeps every vector aligned, and so twice as fast.
    """
    for start in starts:
        late, base = start % 4, np.uint64(start - start % 4)
        for k in range(shifted.shape[1]):
            row[base + np.uint64(k)] += shifted[late, k]


@kernel
def _lagged_counts(bins: np.ndarray, n_bins: int, weights: np.ndarray) -> np.ndarray:
    """Return (a, b): the sum of weights[k] over all t with bins[t] = a and bins[t + k] = b.

    Time is taken in tiles. In each, the windows that start at the steps of bin a are added up, and
    that sum is read at the steps of bin b. Four bins a go together, to share the reading.
    """
    tile = _TILE * (1 + 2 * weights.size // _TILE)
    counts = np.zeros((n_bins + 4, n_bins))
    shifted = np.zeros((4, (weights.size + 3) // 16 * 16 + 16))
    for late in range(4):
        for k in range(weights.size):
            shifted[late, late + k] = weights[k]
    reach = np.zeros((4, tile + shifted.shape[1]))  # what four bins send to each later step
    times = np.empty((n_bins + 4, reach.shape[1]), np.uint32)
    filled, inside = np.empty(n_bins + 4, np.int64), np.empty(n_bins + 4, np.int64)
    for start in range(0, bins.size, tile):
        filled[:] = inside[:] = 0
        for t, a in enumerate(bins[start : start + reach.shape[1]]):
            times[a, filled[a]] = t
            filled[a] += 1
            inside[a] += t < tile
        for a in range(0, n_bins, 4):
            if inside[a] + inside[a + 1] + inside[a + 2] + inside[a + 3] == 0:
                continue
            reach.fill(0.0)
            for r in range(4):
                _add_windows(reach[r], times[a + r, : inside[a + r]], shifted)
            for b in range(n_bins):
                w = x = y = z = 0.0
                for k in range(filled[b]):
                    s = times[b, k]
                    w, x, y, z = w + reach[0, s], x + reach[1, s], y + reach[2, s], z + reach[3, s]
                counts[a, b] += w
                counts[a + 1, b] += x
                counts[a + 2, b] += y
                counts[a + 3, b] += z
    return counts[:n_bins]


def _lagged_counts_by_fft(bins: np.ndarray, n_bins: int, weights: np.ndarray) -> np.ndarray:
    """Return the same as `_lagged_counts`, by convolving each bin's indicator with the weights."""
    size = fft.next_fast_len(bins.size + weights.size, real=True)
    transfer = fft.rfft(weights, size)
    counts = np.empty((n_bins, n_bins))
    for a in range(n_bins):
        reach = fft.irfft(fft.rfft(bins == a, size) * transfer, size)[: bins.size]
        counts[a] = np.bincount(bins, reach, n_bins + 1)[:n_bins]
    return counts


def lag_window_covariance(
    values: np.ndarray, nodes: np.ndarray, cdf: np.ndarray, name: str, bandwidth: int
) -> tuple[np.ndarray, float]:
    """Return one series' estimate, centred on `cdf`, and its degrees of freedom.

    Missing steps add nothing to the sums, and the divisors shrink by their share.
    """
    bins = _bin(values, nodes)
    present = bins <= nodes.size
    bins = bins[present.argmax() : bins.size - present[::-1].argmax()]
    n, count = bins.size, np.count_nonzero(present)
    window = lag_weights(name, bandwidth, n)
    weights = window / (n - np.arange(window.size)) * (n / count)
    weights[0] /= 2  # lag 0 is in both halves
    lagged_counts = _lagged_counts if weights.size <= _DIRECT_LAGS else _lagged_counts_by_fft
    below = lagged_counts(bins, nodes.size + 1, weights).cumsum(axis=0).cumsum(axis=1)
    # The last row and column count all values, and so serve to centre the others on `cdf`.
    half = below[:-1] - np.outer(cdf, below[-1])
    half = half[:, :-1] - np.outer(half[:, -1], cdf)
    return half + half.T, count / (2 * (window**2).sum() - 1)
