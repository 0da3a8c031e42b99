"""Sums over consecutive blocks of time: of the values, and of their indicators at each node.

The long-run covariance depends on slow variation alone. So the block sums stand in for the matrix
of all indicators 1{X_t <= u}, which is never formed. See step 1 of the method page.
"""

from typing import NamedTuple

import numpy as np
from scipy.fft import next_fast_len

from ..batches import by_group
from ..kernels import vector_kernel

# More blocks show more of the spectrum's shape, and cost time.
_USUAL_BLOCKS, _FEWEST_BLOCKS = 256, 128
_GROWTH = 2 / 3  # the power of the length at which the number of blocks grows in long runs
# The fewest do for so many trajectories, if each block then holds 4 to 8 steps: fast processes are
# still told apart, and the fit for long memory looks no further.
_MANY_TRAJECTORIES, _SHORT_BLOCK = 9, (4, 8)
_BLOCKS_OF_THE_SHORTEST = 32  # that a trajectory gets even if it is much shorter than the rest
_USUAL_ROOM, _MOST_ROOM = 2**15, 2**17  # blocks in all trajectories of a cell
_GOLDEN_SECTION = 0.618034  # its multiples spread evenly over the unit interval


class Frame(NamedTuple):
    """How values are counted: each as `typical + (value - centre) / spread`."""

    centres: np.ndarray  # (cell, trajectory, block), or one block for all
    typical: np.ndarray  # like `centres`
    spreads: np.ndarray  # (cell, trajectory)
    extremes: np.ndarray  # (cell, trajectory, 2): the least and the greatest value
    units: np.ndarray  # (cell, trajectory): of the sums

    @classmethod
    def about(cls, origins: np.ndarray, extremes: np.ndarray, units: np.ndarray) -> "Frame":
        """Return the frame that leaves values as they are, and takes sums about `origins`."""
        centres = origins[..., None]
        units = np.full(origins.shape, units, float)
        return cls(centres, centres, np.ones(origins.shape), extremes, units)


class Blocks(NamedTuple):
    """Sums by (cell, trajectory, block). Those of separate stretches of time add up."""

    sizes: np.ndarray  # values that are present
    sums: np.ndarray  # of r = (value - centre) / spread / unit
    deviations: np.ndarray  # of |r|
    squares: np.ndarray  # of r^2
    probes: np.ndarray  # r at one step of the block, the same in all trajectories
    below: np.ndarray  # (cell, trajectory, block, node): values at or below the node
    totals: np.ndarray  # (cell, trajectory, node): the same in all blocks together

    def distribution_functions(
        self, groups: list[np.ndarray] | None = None
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return each sample's F (cell, sample, node), and two pooled ones (cell, node).

        These are the F of all values together, and the samples' mean F (1 - F).
        """
        counts = by_group(self.sizes.sum(axis=2, keepdims=True), groups)
        n_below = by_group(self.totals, groups)
        cdfs = n_below / counts
        n_values = counts.sum(axis=1)
        return cdfs, n_below.sum(axis=1) / n_values, (n_below * (1 - cdfs)).sum(axis=1) / n_values

    def common_course(self) -> np.ndarray:
        """Return (cell, block): the sums of all trajectories, each about its own mean."""
        means = self.sums.sum(axis=2) / self.sizes.sum(axis=2)
        return self.sums.sum(axis=1) - np.einsum("cib,ci->cb", self.sizes, means)

    def less(self, curves: np.ndarray) -> "Blocks":
        """Return the blocks with the sums and squares of r less `curves`; the rest is as it was."""
        cells = curves.any(axis=(1, 2))
        sums, squares = self.sums.copy(), self.squares.copy()
        sums[cells] -= self.sizes[cells] * curves[cells]
        squares[cells] -= curves[cells] * (self.sums[cells] + sums[cells])
        return self._replace(sums=sums, squares=squares)


def count_of_blocks(span: int, shortest: int, n_trajectories: int) -> int:
    """Return how many blocks to cut: more for long series, fewer for large ensembles.

    The trajectories cover `span` steps together, and the `shortest` has so many values.
    """
    has_short_blocks = _SHORT_BLOCK[0] <= span / _FEWEST_BLOCKS <= _SHORT_BLOCK[1]
    few_will_do = n_trajectories >= _MANY_TRAJECTORIES and has_short_blocks
    for_the_length = max(_FEWEST_BLOCKS if few_will_do else _USUAL_BLOCKS, span**_GROWTH)
    usual = min(for_the_length, max(_FEWEST_BLOCKS, _USUAL_ROOM / n_trajectories))
    for_the_shortest = min(_BLOCKS_OF_THE_SHORTEST * span / shortest, _MOST_ROOM / n_trajectories)
    return min(span, next_fast_len(int(max(usual, for_the_shortest)), real=True))


def block_edges(start: int, stop: int, n_blocks: int) -> np.ndarray:
    """Return the first step of each block, and where the last one ends."""
    return start + np.arange(n_blocks + 1) * (stop - start) // n_blocks


@vector_kernel
def _moments(
    values: np.ndarray,
    edges: np.ndarray,
    probe_steps: np.ndarray,
    centres: np.ndarray,
    gains: np.ndarray,
    out: np.ndarray,
) -> None:
    """Write the first five fields of `Blocks` to `out` (field, row, block)."""
    for i in range(values.shape[0]):
        for b in range(edges.size - 1):
            centre, gain = centres[i, min(b, centres.shape[1] - 1)], gains[i]
            size = total = deviation = square = 0.0
            for t in range(edges[b], edges[b + 1]):
                present = values[i, t] == values[i, t]  # not NaN
                r = (values[i, t] - centre) * gain if present else 0.0
                size += present
                total += r
                deviation += abs(r)
                square += r * r
            out[0, i, b], out[1, i, b], out[2, i, b], out[3, i, b] = size, total, deviation, square
            in_this_tile = 0 <= probe_steps[b] < values.shape[1]
            out[4, i, b] = (values[i, probe_steps[b]] - centre) * gain if in_this_tile else 0.0


@vector_kernel
def _count_below(
    values: np.ndarray,
    edges: np.ndarray,
    nodes: np.ndarray,
    frame: Frame,
    moved: np.ndarray,
    below: np.ndarray,
    totals: np.ndarray,
) -> None:
    """Add up `below` and `totals` for `values` (row, step). `moved` is room for the nodes.

    Moving the nodes by the inverse of the `frame` costs less than moving every value.
    """
    # Unsigned indices spare the check for negative ones.
    one, two, three, four = np.uint64(1), np.uint64(2), np.uint64(3), np.uint64(4)
    n_trajectories = values.shape[0] // nodes.shape[0]
    for i in range(values.shape[0]):
        cell_nodes = nodes[i // n_trajectories]
        stretch, least, greatest = frame.spreads[i] - 1, frame.extremes[i, 0], frame.extremes[i, 1]
        for b in range(edges.size - 1):
            if b < frame.centres.shape[1]:
                typical = frame.typical[i, b]
                shift = frame.centres[i, b] - typical
                for j in range(moved.size):
                    node = cell_nodes[j]
                    place = node + (shift + (node - typical) * stretch)
                    # A node does not cross an end of the data, where an atom may lie.
                    place = least if place < least <= node else place
                    moved[j] = greatest if node <= greatest < place else place
            t, stop = edges[b], edges[b + 1]
            while t < stop:  # four values at a time; NaN is below no node
                w = values[i, t]
                x = values[i, t + one] if t + one < stop else np.nan
                y = values[i, t + two] if t + two < stop else np.nan
                z = values[i, t + three] if t + three < stop else np.nan
                for j in range(moved.size):
                    u = moved[j]
                    below[i, b, j] += (w <= u) + (x <= u) + (y <= u) + (z <= u)
                t += four
        for b in range(edges.size - 1):
            for j in range(moved.size):
                totals[i, j] += below[i, b, j]


def _by_row(frame: Frame, first: int, n_trajectories: int) -> Frame:
    """Return the frame of some trajectories, with one axis for cells and trajectories."""
    fields = []
    for field in frame:
        part = np.ascontiguousarray(field[:, first : first + n_trajectories])
        fields.append(part.reshape(len(part) * n_trajectories, *part.shape[2:]))
    frame = Frame(*fields)
    # A node that is held just under the greatest value leaves that value above it.
    return frame._replace(extremes=np.nextafter(frame.extremes, frame.extremes - [0, np.inf]))


def count_blocks(
    values: np.ndarray, corner: tuple[int, int], edges: np.ndarray, nodes: np.ndarray, frame: Frame
) -> Blocks:
    """Return the block sums of one tile of `values` (cell, trajectory, time).

    `corner` is the tile's first trajectory and first step. The blocks' `edges` and the `frame` are
    those of the whole cells, and `nodes` are (cell, node).
    """
    n_cells, n_trajectories, length = values.shape
    first_trajectory, first_step = corner
    rows = values.reshape(-1, length)
    n_rows, n_blocks, n_nodes = len(rows), edges.size - 1, nodes.shape[1]
    frame = _by_row(frame, first_trajectory, n_trajectories)
    edges = edges - first_step
    edges_in_tile = edges.clip(0, length).astype(np.uint64)

    # Irregular places for the probes, so that no cycle is always seen in one phase.
    phases = np.arange(n_blocks) ** 2 * _GOLDEN_SECTION % 1
    probe_steps = edges[:-1] + (phases * np.diff(edges)).astype(int)
    moments = np.empty((5, n_rows, n_blocks))
    gains = 1 / (frame.spreads * frame.units)
    _moments(rows, edges_in_tile, probe_steps, frame.centres, gains, moments)

    fits_a_byte = np.diff(edges).max() <= np.iinfo(np.uint8).max
    below = np.zeros((n_rows, n_blocks, n_nodes), np.uint8 if fits_a_byte else np.int32)
    totals = np.zeros((n_rows, n_nodes), np.int64)
    nodes = np.ascontiguousarray(nodes)
    _count_below(rows, edges_in_tile, nodes, frame, np.empty(n_nodes), below, totals)
    fields = (*moments, below, totals)
    return Blocks(*(field.reshape(n_cells, n_trajectories, *field.shape[1:]) for field in fields))
