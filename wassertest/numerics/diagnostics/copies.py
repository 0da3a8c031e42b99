"""Trajectories that repeat one another exactly (copies), or that move together (twins)."""

import numpy as np
from scipy import fft, special

from ..batches import pick
from ..kernels import kernel, vector_kernel
from .faults import FALSE_ALARM

CHANGES = 32  # of value, in a stretch that is hashed; each moves the state by two of its 64 bits
_BUCKET_BITS = 7
_EMPTY = np.uint64(2**64 - 1)
GOLDEN_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)  # 2^64 over the golden ratio; it mixes the bits
_SHARED_BUCKETS = 3  # from which trajectories are copies; discrete data can share one by chance
_CLOSER = 0.6  # twins differ by less than this share of what other pairs do, in variance
_DIFFERENCES_A_DOF = 1.5  # successive differences of white noise have the correlation -1/2
_MOST_CORRELATION = 0.999  # keeps Fisher's z finite


@kernel
def _min_hash(values: np.ndarray, bits: np.ndarray, out: np.ndarray) -> None:
    """Keep, in each bucket of `out` (row, bucket), the least rolling hash that falls into it."""
    for i in range(values.shape[0]):
        state, n_changes, last_change, previous = np.uint64(0), 0, 0, np.nan
        for t in range(values.shape[1]):
            value = np.float64(values[i, t])
            if value == previous or value != value:
                continue
            # One word from the value's bits and the time since the last change.
            word = np.uint64(bits[i, t])
            wait = np.uint64(t - last_change)
            word = (word ^ (word >> np.uint64(32))) + wait * GOLDEN_MULTIPLIER
            word *= GOLDEN_MULTIPLIER
            state = (state << np.uint64(2)) + (word ^ (word >> np.uint64(29)))
            previous, n_changes, last_change = value, n_changes + 1, t
            if n_changes > CHANGES:
                digest = state * GOLDEN_MULTIPLIER
                bucket = digest >> np.uint64(64 - _BUCKET_BITS)
                out[i, bucket] = min(out[i, bucket], digest)


def fingerprint(values: np.ndarray) -> np.ndarray:
    """Return (row, bucket): a MinHash of all stretches of 32 changes in `values` (row, step).

    Rows that share a stretch, at any offset, tend to share entries. Counting changes
    rather than steps keeps long dry or constant periods from matching.
    """
    out = np.full((len(values), 2**_BUCKET_BITS), _EMPTY)
    _min_hash(values, values.view(f"u{values.itemsize}"), out)
    return out


def has_copies(fingerprints: np.ndarray) -> np.ndarray:
    """Return, by cell, whether `fingerprints` (cell, trajectory, bucket) share several entries."""
    ordered = np.sort(fingerprints.reshape(len(fingerprints), -1))
    cells, places = np.nonzero((ordered[:, 1:] == ordered[:, :-1]) & (ordered[:, 1:] != _EMPTY))
    shared = np.zeros((len(fingerprints), 2**_BUCKET_BITS), bool)
    shared[cells, ordered[cells, places] >> np.uint64(64 - _BUCKET_BITS)] = True
    return shared.sum(axis=1) >= _SHARED_BUCKETS


@vector_kernel
def _rank_steps(below: np.ndarray, sizes: np.ndarray, ranks: np.ndarray, out: np.ndarray) -> None:
    for row in range(out.shape[0]):
        total = count = square = 0.0
        for b in range(ranks.size):
            rank = np.float32(0.0)
            for j in range(below.shape[2]):
                rank += np.float32(below[row, b, j])
            ranks[b] = rank
            total += float(rank)
            count += sizes[row, b]
        for b in range(out.shape[1]):
            step = ranks[b + 1] - ranks[b] - (sizes[row, b + 1] - sizes[row, b]) * (total / count)
            out[row, b] = step
            square += step * step
        gain = 1 / np.sqrt(square + 1e-300)
        for b in range(out.shape[1]):
            out[row, b] *= gain


def rank_steps(below: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Return the changes, from block to block, of the sum of centred ranks; of unit norm.

    A value's rank is the number of nodes at or above it. The arguments are fields of `Blocks`.
    """
    n_cells, n_trajectories, n_blocks, n_nodes = below.shape
    steps = np.empty((n_cells * n_trajectories, n_blocks - 1))
    rows = below.reshape(-1, n_blocks, n_nodes)
    _rank_steps(rows, sizes.reshape(-1, n_blocks), np.empty(n_blocks), steps)
    return steps.reshape(n_cells, n_trajectories, -1)


def _correlation_dof(steps: np.ndarray, partner: np.ndarray, correlation: np.ndarray) -> np.ndarray:
    """Return the degrees of freedom of each row's `correlation` r with its `partner`.

    For n Gaussian values of unit norm, sum(x^2 y^2) is about (1 + 2 r^2) / n. It is greater if a
    few steps carry the correlation, as for rare events, or a few frequencies, as for oscillators.
    """
    cells = np.arange(len(steps))[:, None]
    powers = np.abs(fft.rfft(steps, norm="ortho")) ** 2
    in_time = ((steps * steps[cells, partner]) ** 2).sum(axis=2)
    in_frequency = 2 * (powers * powers[cells, partner]).sum(axis=2)
    overlap = np.maximum(np.maximum(in_time, in_frequency), 1e-300)
    return np.minimum((1 + 2 * correlation**2) / overlap, steps.shape[2]) / _DIFFERENCES_A_DOF


def has_twins(steps: np.ndarray) -> np.ndarray:
    """Return, by cell, whether two rows of `rank_steps` move together far more than the rest.

    Each row's greatest correlation is compared with its median one, on Fisher's z scale. What all
    members share is forcing, so this takes three members at the least.
    """
    n_cells, m, _ = steps.shape
    twins = np.zeros(n_cells, bool)
    if m < 3:
        return twins
    correlations = steps @ steps.swapaxes(1, 2)
    correlations[:, range(m), range(m)] = -np.inf
    partner = correlations.argmax(axis=2)
    closest = pick(correlations, partner)
    suspects = np.flatnonzero(closest.max(axis=1) > 1 - _CLOSER)
    if not suspects.size:
        return twins

    partner, closest = partner[suspects], closest[suspects]
    usual = np.sort(correlations[suspects])[..., m // 2].clip(0)
    usual = np.maximum(usual, np.take_along_axis(usual, partner, axis=1))
    z_closest = np.arctanh(closest.clip(0, _MOST_CORRELATION))
    z_usual = np.arctanh(usual.clip(0, _MOST_CORRELATION))
    dof = _correlation_dof(steps[suspects], partner, closest)
    scores = (z_closest - z_usual) * np.sqrt((dof - 3).clip(0))
    # Bonferroni's threshold, and one more standard error for that of the usual correlation.
    significant = scores > 1 - special.ndtri(FALSE_ALARM / m**2)
    twins[suspects] = (significant & (1 - closest < _CLOSER * (1 - usual))).any(axis=1)
    return twins
