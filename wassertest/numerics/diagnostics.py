"""Signs that a cell breaks the assumptions of the tests."""

import numpy as np
from scipy import special

from . import sketch
from .blocks import Blocks
from .cosine import Spectrum, energy
from .jit import kernel, vector_kernel

STATUSES = ("ok", "missing", "constant", "short", "nonstationary", "dependent")
LEAST_STEPS = 8
TRUSTED_STEPS = 20  # in fewer, the signs of a long memory are mostly chance
LEAST_SPELLS = 14.0  # independent stretches in a trajectory, below which it is "short"
_FALSE_ALARM = 0.002
_CLOSER = 0.6  # twins differ by less than this share of what other pairs do, in variance
_BUCKET_BITS = 7
_EMPTY = np.uint64(2**64 - 1)


@kernel
def fingerprint(values: np.ndarray) -> np.ndarray:
    """Return a MinHash, by row, of all stretches of 32 changes of value.

    Rows that share a stretch, at any offset, tend to share entries. Counting changes
    rather than steps keeps long dry or constant spells from matching.
    """
    prints = np.full((values.shape[0], 2**_BUCKET_BITS), _EMPTY)
    number = np.empty(1)
    bits = number.view(np.uint64)
    odd = np.uint64(0x9E3779B97F4A7C15)
    for i in range(values.shape[0]):
        state, changes, last_change, previous = np.uint64(0), 0, 0, np.nan
        for t in range(values.shape[1]):
            value = np.float64(values[i, t])
            if value == previous or value != value:
                continue
            number[0] = previous = value
            word = (bits[0] ^ (bits[0] >> np.uint64(32))) + np.uint64(t - last_change) * odd
            word *= odd
            state = (state << np.uint64(2)) + (word ^ (word >> np.uint64(29)))
            changes, last_change = changes + 1, t
            if changes > 32:
                digest = state * odd
                bucket = digest >> np.uint64(64 - _BUCKET_BITS)
                prints[i, bucket] = min(prints[i, bucket], digest)
    return prints


def has_copies(prints: np.ndarray) -> bool:
    """Return whether trajectories share several entries of their fingerprints."""
    ordered = np.sort(prints, axis=0)
    shared = (ordered[1:] == ordered[:-1]) & (ordered[1:] != _EMPTY)
    return bool(shared.any(axis=0).sum() >= 3)


@vector_kernel
def _rank_steps(blocks: Blocks, members: np.ndarray) -> np.ndarray:
    """Return the changes, from block to block, of the sum of centred ranks; of unit norm."""
    _, n_blocks, n_nodes = blocks.below.shape
    steps, ranks = np.empty((members.size, n_blocks - 1)), np.empty(n_blocks)
    for row, i in enumerate(members):
        for b in range(n_blocks):
            total = 0
            for j in range(n_nodes):
                total += blocks.below[i, b, j]
            ranks[b] = total
        mean, squares = ranks.sum() / blocks.sizes[i].sum(), 1e-300
        for b in range(n_blocks - 1):
            growth = blocks.sizes[i, b + 1] - blocks.sizes[i, b]
            steps[row, b] = ranks[b + 1] - ranks[b] - mean * growth
            squares += steps[row, b] ** 2
        for b in range(n_blocks - 1):
            steps[row, b] /= np.sqrt(squares)
    return steps


def has_twins(blocks: Blocks, members: np.ndarray) -> bool:
    """Return whether two of `members` move together far more than they do with the rest.

    What all members share is forcing, so this takes three members at the least.
    """
    m = members.size
    if m < 3:
        return False
    steps = _rank_steps(blocks, members)
    correlation = steps @ steps.T
    np.fill_diagonal(correlation, -np.inf)
    partner, closest = correlation.argmax(axis=1), correlation.max(axis=1)
    if closest.max() < 1 - _CLOSER:
        return False
    usual = np.partition(correlation, m // 2, axis=1)[:, m // 2].clip(0)
    usual = np.maximum(usual, usual[partner])
    if not (suspect := 1 - closest < _CLOSER * (1 - usual)).any():
        return False
    # Steps that carry the correlation, at most; differencing leaves two thirds independent.
    overlap = ((steps * steps[partner]) ** 2).sum(axis=1)
    dof = np.minimum((1 + 2 * closest**2) / np.maximum(overlap, 1e-300), steps.shape[1]) / 1.5
    gain = np.arctanh(closest.clip(0, 0.999)) - np.arctanh(usual.clip(0, 0.999))
    score = gain * np.sqrt((dof - 3).clip(0))
    return bool((suspect & (score > 1 - special.ndtri(_FALSE_ALARM / m**2))).any())


def drifts(spectrum: Spectrum, emphasis: np.ndarray) -> bool:
    """Return whether the slowest cosine towers over the next, in all or in any trajectory."""
    energies = energy(np.ascontiguousarray(spectrum.coefficients[:, 1:13]), emphasis)
    exposure, dof = spectrum.exposure[:, 1:13], spectrum.dof[1:13]
    if not (dof[0] > 0 and energies[:, 1:].any()):
        return False
    level = energies[:, 1:].sum() / exposure[:, 1:].sum()
    ratio = energies[:, 0].sum() / exposure[:, 0].sum() / level
    if ratio > 3 and special.fdtrc(dof[0], dof[1:].sum(), ratio) < _FALSE_ALARM:
        return True
    seen = exposure[:, 0] > 0.1 * exposure[:, 0].max()
    own = energies[seen, 1:].sum(axis=1) / exposure[seen, 1:].sum(axis=1)
    ratio = (energies[seen, 0] / exposure[seen, 0] / np.maximum(own, level)).max()
    return bool(special.fdtrc(1, dof[1:].sum(), ratio) < _FALSE_ALARM / seen.sum())


def is_short(power: np.ndarray, dof: np.ndarray, n_cosines: int) -> bool:
    """Return whether so much of the variance is slow that few stretches are independent."""
    band = slice(1, max(n_cosines, 1) + 1)
    slow = (power[band] * dof[band]).sum() / max(dof[band].sum(), 1e-300)
    coverage = min(dof[1:].mean(), 1.0)
    return bool(power[1:].sum() * coverage < LEAST_SPELLS * slow)


def is_uneven(sizes: np.ndarray, common: np.ndarray, deviation: float, dof: float) -> bool:
    """Return whether forcing moves some sample clearly, and materially, by the times it covers.

    `sizes` is (sample, block), and `common` (block, node) the weighted, centred counts of all
    samples together. `deviation` is the integral of the standard deviation of G.
    """
    total, counts = sizes.sum(axis=0), sizes.sum(axis=1)
    contrasts = sizes / counts[:, None] / total.clip(1) - 1 / total.sum()
    shifts = np.abs(np.einsum("sb,bj->sj", contrasts, common)).sum(axis=1)
    noise = deviation * np.sqrt((contrasts**2 * total).sum(axis=1))
    clear = -special.stdtrit(max(dof, 1), _FALSE_ALARM / counts.size)
    return bool((shifts > np.maximum(clear * noise, deviation / np.sqrt(counts) / 4)).any())


def rests_on_extremes(means: np.ndarray, counts: np.ndarray) -> bool:
    """Return whether the two most extreme values at each end set the scale of the null law."""
    inner = sketch.EDGES[1:-1]
    parts = np.diff(means, axis=1) * np.sqrt(inner * (1 - inner))
    extreme = np.minimum(inner, 1 - inner) * counts[:, None] < 2.5
    outer, rest = (np.hypot.reduce((parts * side).sum(axis=1)) for side in (extreme, ~extreme))
    return bool(outer > 2 * rest)
