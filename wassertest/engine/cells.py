"""The passes over the data that an analysis is made of, and the cells that fit in one task."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np

Corner = tuple[int, int]  # the first trajectory and the first step of a tile
Tiles = list[list[Any]]  # by rows of trajectories, and by stretch of time
# From a tile and its corner: the sorted rows, their counts, and a summary.
Sorter = Callable[[np.ndarray, Corner], tuple[np.ndarray, np.ndarray, Any]]
# `measure(sorted samples, counts, part, n_parts)`, whose parts add up to the result.
Measure = Callable[[np.ndarray, np.ndarray, int, int], np.ndarray]


class SortedCells(Protocol):
    """Cells whose trajectories have been sorted."""

    @property
    def summaries(self) -> Tiles:
        """What the sorter said of each tile."""

    def measure(self, measure: Measure, counts: np.ndarray) -> np.ndarray:
        """Return `measure` of the samples, which have these `counts` (cell, sample)."""


class Cells(Protocol):
    """(cell, trajectory, time) values, as one tile or as many."""

    @property
    def shape(self) -> tuple[int, ...]:
        """The numbers of cells, trajectories and steps."""

    def take(self, index: np.ndarray) -> "Cells":
        """Return the cells at the increasing positions `index`."""

    def map(self, function: Callable[[np.ndarray, Corner], Any], whole: bool = False) -> Tiles:
        """Return `function(tile, corner)` of each tile; if `whole`, they are not cut in time."""

    def sort(self, sorter: Sorter, groups: list[np.ndarray] | None, by_range: bool) -> SortedCells:
        """Sort each trajectory, and pool those of each group.

        If `by_range`, a part of a measure sees only its range of the ranks; else it sees all.
        """


class _SortedBlock(NamedTuple):
    ordered: np.ndarray
    groups: list[np.ndarray] | None
    summaries: Tiles

    def measure(self, measure: Measure, counts: np.ndarray) -> np.ndarray:
        ordered = self.ordered
        if self.groups:
            n_cells, _, length = ordered.shape
            shape = n_cells, len(self.groups), max(map(len, self.groups)) * length
            ordered = np.full(shape, np.nan, ordered.dtype)
            for g, members in enumerate(self.groups):
                pooled = self.ordered[:, members].reshape(n_cells, -1)
                ordered[:, g, : pooled.shape[1]] = pooled
            ordered.sort()
        return measure(ordered, counts, 0, 1)


class CellBlock:
    """Cells that are one tile in memory. See `Cells`."""

    def __init__(self, values: np.ndarray) -> None:
        self.values, self.shape = np.ascontiguousarray(values), values.shape

    def take(self, index: np.ndarray) -> "CellBlock":
        """See `Cells.take`."""
        return self if index.size == self.shape[0] else CellBlock(self.values[index])

    def map(self, function: Callable[[np.ndarray, Corner], Any], whole: bool = False) -> Tiles:
        """See `Cells.map`."""
        return [[function(self.values, (0, 0))]]

    def sort(self, sorter: Sorter, groups: list[np.ndarray] | None, by_range: bool) -> SortedCells:
        """See `Cells.sort`."""
        ordered, _, summary = sorter(self.values, (0, 0))
        return _SortedBlock(ordered, groups, [[summary]])
