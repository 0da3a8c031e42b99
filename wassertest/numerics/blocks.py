"""Counts of values below each node in consecutive blocks of time.

They stand in for the n x m indicator matrix at low frequencies.
"""

from typing import NamedTuple

import numpy as np
from scipy.fft import next_fast_len

from .jit import kernel, vector_kernel


class Frame(NamedTuple):
    """How values are counted: each as `typical + (value - centre) / spread`."""

    centres: np.ndarray  # (trajectory, block)
    typical: np.ndarray  # (trajectory, block)
    spreads: np.ndarray  # (trajectory,)
    extremes: np.ndarray  # (trajectory, 2): the least and the greatest value
    units: np.ndarray  # (trajectory,): of the sums

    def rows(self, first: int, count: int) -> "Frame":
        """Return the frame of some consecutive trajectories."""
        return Frame(*(field[first : first + count] for field in self))


class Blocks(NamedTuple):
    """Summaries by trajectory and block. All add up over stretches of time."""

    sizes: np.ndarray  # (trajectory, block): values that are present
    below: np.ndarray  # (trajectory, block, node): values at or below the node
    sums: np.ndarray  # (trajectory, block): of r = (value - centre) / spread / unit
    deviations: np.ndarray  # of |r|
    squares: np.ndarray  # of r^2
    snapshots: np.ndarray  # r at one step of the block, the same in all trajectories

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
def _moments(values: np.ndarray, centre: float, gain: float) -> tuple[int, float, float, float]:
    size, total, deviation, square = 0, 0.0, 0.0, 0.0
    for t in range(values.size):
        present = values[t] == values[t]
        r = (values[t] - centre) * gain if present else 0.0
        size += present
        total += r
        deviation += abs(r)
        square += r * r
    return size, total, deviation, square


@kernel
def _count(
    values: np.ndarray,
    edges: np.ndarray,
    picks: np.ndarray,
    nodes: np.ndarray,
    frame: Frame,
    out: Blocks,
) -> None:
    moved = np.empty(nodes.size)
    for i in range(values.shape[0]):
        stretch, gain = frame.spreads[i] - 1, 1 / (frame.spreads[i] * frame.units[i])
        least, greatest = frame.extremes[i, 0], np.nextafter(frame.extremes[i, 1], -np.inf)
        for b in range(edges.size - 1):
            centre, typical = frame.centres[i, b], frame.typical[i, b]
            for j in range(nodes.size):
                node = nodes[j]  # it does not cross an end of the data, where an atom may lie
                place = node + ((centre - typical) + (node - typical) * stretch)
                moved[j] = min(max(place, min(node, least)), max(node, greatest))
            block = values[i, edges[b] : edges[b + 1]]
            _count_below(block, moved, out.below[i, b])
            moments = _moments(block, centre, gain)
            out.sizes[i, b], out.sums[i, b], out.deviations[i, b], out.squares[i, b] = moments
            if 0 <= picks[b] < values.shape[1]:
                out.snapshots[i, b] = (values[i, picks[b]] - centre) * gain


def count_blocks(
    values: np.ndarray, corner: tuple[int, int], edges: np.ndarray, nodes: np.ndarray, frame: Frame
) -> Blocks:
    """Summarise `values` (trajectory, time), which start at the trajectory and step `corner`."""
    shape = len(values), edges.size - 1
    sizes, *sums = np.zeros((5, *shape))
    out = Blocks(sizes, np.zeros((*shape, nodes.size), np.int32), *sums)
    edges = edges - corner[1]
    # Irregular places, so that no cycle is always seen in one phase.
    picks = edges[:-1] + (np.arange(shape[1]) ** 2 * 0.618034 % 1 * np.diff(edges)).astype(int)
    _count(
        values, edges.clip(0, values.shape[1]), picks, nodes, frame.rows(corner[0], shape[0]), out
    )
    return out
