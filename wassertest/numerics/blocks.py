"""Counts of values below each node in consecutive blocks of time.

They stand in for the n x m indicator matrix at low frequencies.
"""

from typing import NamedTuple

import numpy as np
from scipy.fft import next_fast_len

from .jit import kernel, vector_kernel


class Blocks(NamedTuple):
    """Summaries by trajectory and block. All three add up over stretches of time."""

    sizes: np.ndarray  # (trajectory, block): values that are present
    below: np.ndarray  # (trajectory, block, node): values at or below the node
    sums: np.ndarray  # (trajectory, block): sum of value - centre

    def totals(self) -> np.ndarray:
        """Return, by trajectory, all values at or below each node."""
        return _totals(self.below)


@kernel
def _totals(below: np.ndarray) -> np.ndarray:
    totals = np.zeros((below.shape[0], below.shape[2]), np.int64)
    for i in range(below.shape[0]):
        for b in range(below.shape[1]):
            for j in range(below.shape[2]):
                totals[i, j] += below[i, b, j]
    return totals


def block_edges(start: int, stop: int, counts: np.ndarray) -> np.ndarray:
    """Cut the steps into blocks: more for long series, fewer for large ensembles.

    A trajectory much shorter than the rest still gets some 32, as far as memory allows.
    """
    span = stop - start
    wanted = min(max(256, span ** (2 / 3)), max(128, 2**15 / counts.size))
    wanted = max(wanted, min(32 * span / counts.min(), 2**17 / counts.size))
    n_blocks = min(span, next_fast_len(int(wanted), real=True))
    return start + np.arange(n_blocks + 1) * span // n_blocks


@kernel
def _count_below(values: np.ndarray, nodes: np.ndarray, out: np.ndarray) -> None:
    whole = values.size - values.size % 4
    for t in range(0, whole, 4):
        a, b, c, d = values[t], values[t + 1], values[t + 2], values[t + 3]
        for j in range(nodes.size):
            u = nodes[j]
            out[j] += (a <= u) + (b <= u) + (c <= u) + (d <= u)
    for t in range(whole, values.size):
        for j in range(nodes.size):
            out[j] += values[t] <= nodes[j]


@vector_kernel
def _size_and_sum(values: np.ndarray, centre: float) -> tuple[int, float]:
    size, total = 0, 0.0
    for t in range(values.size):
        present = values[t] == values[t]
        size += present
        total += values[t] - centre if present else 0.0
    return size, total


@kernel
def _count(
    values: np.ndarray, edges: np.ndarray, nodes: np.ndarray, centre: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    shape = (values.shape[0], edges.size - 1)
    sizes, sums = np.zeros(shape), np.zeros(shape)
    below = np.zeros((shape[0], shape[1], nodes.size), np.int32)
    for i in range(shape[0]):
        for b in range(shape[1]):
            block = values[i, edges[b] : edges[b + 1]]
            _count_below(block, nodes, below[i, b])
            sizes[i, b], sums[i, b] = _size_and_sum(block, centre)
    return sizes, below, sums


def count_blocks(
    values: np.ndarray, offset: int, edges: np.ndarray, nodes: np.ndarray, centre: float
) -> Blocks:
    """Summarise `values` (trajectory, time), whose first column is step `offset`."""
    return Blocks(*_count(values, np.clip(edges - offset, 0, values.shape[1]), nodes, centre))
