"""Nodes and quadrature weights for the integral of |G| over the line.

|G(u)| scales with s(u) = sqrt(F (1 - F)), where F (1 - F) is averaged over the
trajectories. The automatic nodes cut the measure s(u) du into equal parts, and each
weight is its part divided by s at the node. The rule is then exact for the mean of the
null law of independent data, whatever the skew, and spends no node on the empty stretch
between two trajectories that lie far apart.
"""

from typing import NamedTuple

import numpy as np

from .sketch import EDGES

AUTO_NODES = 32
_VARIANCE_STEPS = np.diff(EDGES * (1 - EDGES))


class Grid(NamedTuple):
    """Nodes, with their lengths or else the part of s(u) du that each stands for."""

    nodes: np.ndarray
    lengths: np.ndarray | None = None
    part: float = 0.0
    on_atoms: bool = False

    def weights(self, variance: np.ndarray) -> np.ndarray:
        """Return the quadrature weights, given F (1 - F) at the nodes."""
        if self.lengths is not None:
            return self.lengths
        return self.part / np.sqrt(np.where(variance > 0, variance, np.inf))


def _left_sum(atoms: np.ndarray) -> Grid:
    return Grid(atoms, np.diff(atoms, append=atoms[-1]), on_atoms=True)


def automatic_grid(means: np.ndarray, marks: np.ndarray, counts: np.ndarray, size: int) -> Grid:
    """Return at most `size` nodes for the sketched samples; atoms, if they are few."""
    if np.count_nonzero(np.diff(marks[0])) < size:
        atoms = np.unique(marks)
        if atoms.size <= size:
            return _left_sum(atoms)
    return continuous_grid(means, counts, size)


def continuous_grid(means: np.ndarray, counts: np.ndarray, size: int) -> Grid:
    """Return `size` nodes that cut s(u) du into equal parts."""
    order = np.argsort(means, axis=None)
    values = means.ravel()[order]
    variance = np.cumsum(np.outer(counts / counts.sum(), _VARIANCE_STEPS).ravel()[order])[:-1]
    variance[variance < 1e-13] = 0.0  # rounding left by the running sum
    measure = np.concatenate([[0.0], np.cumsum(np.sqrt(variance) * np.diff(values))])
    if measure[-1] == 0:  # every sample is a constant
        return _left_sum(np.unique(np.quantile(values, np.linspace(0, 1, size))))
    part = measure[-1] / size
    return Grid(np.interp((np.arange(size) + 0.5) * part, measure, values), None, part)


def explicit_grid(nodes: np.ndarray, marks: np.ndarray) -> Grid:
    """Use the trapezoid rule, or the left sum where the nodes are the data's atoms."""
    if np.isin(marks, nodes).all():
        return _left_sum(nodes)
    padded = np.concatenate([nodes[:1], nodes, nodes[-1:]])
    return Grid(nodes, (padded[2:] - padded[:-2]) / 2)
