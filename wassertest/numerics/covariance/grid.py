"""Nodes and quadrature weights for the integral of |G| over the line.

|G(u)| scales with s(u) = sqrt(F (1 - F)), where F (1 - F) is averaged over the
samples. The automatic nodes cut the measure s(u) du into equal parts, and each
weight is its part divided by s at the node. The rule is then exact for the mean of the
null distribution of independent data, whatever the skew, and spends no node on the empty stretch
between two trajectories that lie far apart. See step 5 of the method page.
"""

import math
from typing import NamedTuple

import numpy as np

from ..batches import put, ratio
from ..distances.sketch import SortedBins
from ..kernels import kernel

AUTO_NODES = 32


class Grid(NamedTuple):
    """By cell: nodes, with their lengths or else the part of s(u) du that each stands for."""

    nodes: np.ndarray  # those that a cell does not need are NaN, and come last
    lengths: np.ndarray
    part: np.ndarray  # 0 where the lengths hold
    on_atoms: np.ndarray

    def weights(self, variance: np.ndarray) -> np.ndarray:
        """Return the quadrature weights, given F (1 - F) at the nodes."""
        return self.lengths + ratio(self.part[:, None], np.sqrt(variance))

    def between_atoms(self) -> np.ndarray:
        """Return nodes that count the same values, and still do when moved a little."""
        return self.nodes + self.on_atoms[:, None] * self.lengths / 2


def _left_sums(ordered: np.ndarray, size: int) -> Grid:
    """Return a node on each distinct value of the sorted rows, which end in any NaN."""
    repeated = np.pad(ordered[:, 1:] == ordered[:, :-1], ((0, 0), (1, 0)))
    atoms = np.sort(np.where(repeated, np.nan, ordered))[:, :size]
    nodes = np.pad(atoms, ((0, 0), (0, size - atoms.shape[1])), constant_values=np.nan)
    lengths = np.nan_to_num(np.diff(nodes, append=np.nan))
    return Grid(nodes, lengths, np.zeros(len(nodes)), np.ones(len(nodes), bool))


@kernel
def _equal_parts(
    values: np.ndarray, steps: np.ndarray, measure: np.ndarray, nodes: np.ndarray, parts: np.ndarray
) -> None:
    """Write the middles of equal `parts` of s(u) du, if s^2 takes these `steps` at the `values`."""
    for c in range(values.shape[0]):
        variance, last = 0.0, 0
        measure[0] = 0.0
        while last + 1 < measure.size and values[c, last + 1] < np.inf:
            variance += steps[c, last]
            deviation = math.sqrt(variance) if variance > 1e-13 else 0.0  # the rest is rounding
            measure[last + 1] = measure[last] + deviation * (values[c, last + 1] - values[c, last])
            last += 1
        parts[c] = measure[last] / nodes.shape[1]
        if not parts[c] > 0:
            continue
        k = 0
        for j in range(nodes.shape[1]):
            middle = (j + 0.5) * parts[c]
            while k + 1 < last and measure[k + 1] <= middle:
                k += 1
            slope = (values[c, k + 1] - values[c, k]) / (measure[k + 1] - measure[k])
            nodes[c, j] = values[c, k] + slope * (middle - measure[k])


def continuous_grid(bins: SortedBins, size: int) -> Grid:
    """Return `size` nodes for the samples whose sketches make up `bins`."""
    values = bins.values
    steps = bins.weighted(np.diff(bins.edges * (1 - bins.edges)))  # of the mean F (1 - F)
    nodes, part = np.empty((len(values), size)), np.empty(len(values))
    _equal_parts(values, steps, np.empty(values.shape[1]), nodes, part)
    grid = Grid(nodes, np.zeros(nodes.shape), part, np.zeros(part.size, bool))
    if (constants := part == 0).any():  # every sample is a constant
        lasts = np.isfinite(values[constants]).sum(axis=1, keepdims=True) - 1
        places = np.rint(lasts * np.linspace(0, 1, size)).astype(int)
        atoms = np.take_along_axis(values[constants], places, axis=1)
        put(grid, constants, _left_sums(atoms, size))
    return grid


def on_atoms_if_few(grid: Grid, quantiles: np.ndarray) -> Grid:
    """Return `grid`, with a node on each atom in the cells that have no more atoms than nodes.

    `quantiles` (cell, sample, edge) are NaN for an empty sample.
    """
    size = grid.nodes.shape[1]
    cells = np.flatnonzero((np.diff(quantiles[:, 0]) > 0).sum(axis=1) < size)  # only to save time
    if cells.size:
        ordered = np.sort(quantiles[cells].reshape(cells.size, -1))
        few = (np.diff(ordered) > 0).sum(axis=1) < size
        put(grid, cells[few], _left_sums(ordered[few], size))
    return grid


def fixed_grid(nodes: np.ndarray, lengths: np.ndarray, n_cells: int) -> Grid:
    """Return the same nodes and lengths for all cells."""
    nodes, lengths = np.tile(nodes, (n_cells, 1)), np.tile(lengths, (n_cells, 1))
    return Grid(nodes, lengths, np.zeros(n_cells), np.zeros(n_cells, bool))


def explicit_grid(nodes: np.ndarray, quantiles: np.ndarray, counts: np.ndarray) -> Grid:
    """Return the trapezoid rule on `nodes` (cell, node), or the left sum if they are the atoms.

    `quantiles` (cell, sample, edge) show the atoms of samples that have these `counts`.
    """
    size = nodes.shape[1]
    grid = fixed_grid(np.full(size, np.nan), np.zeros(size), len(nodes))
    for cell, row in enumerate(nodes):
        row = row[~np.isnan(row)]
        put(grid, [cell], _left_sums(row[None], size))
        if not np.isin(quantiles[cell, counts[cell] > 0], row).all():
            padded = np.concatenate([row[:1], row, row[-1:]])
            grid.nodes[cell, : row.size] = row
            grid.lengths[cell, : row.size] = (padded[2:] - padded[:-2]) / 2
            grid.on_atoms[cell] = False
    return grid
