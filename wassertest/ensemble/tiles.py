"""What is done to one tile: some trajectories of one cell, over one stretch of time."""

from typing import NamedTuple

import numpy as np

from ..numerics import diagnostics, sketch
from ..numerics.circle import unroll
from ..numerics.jit import kernel
from .values import as_float, is_default_fill


class View(NamedTuple):
    """How a tile's stored values become the ones that are tested."""

    burn_in: int = 0
    period: float = 0.0
    cut: float = 0.0
    mask_fill: bool = False

    def load(self, tile: np.ndarray, offset: int) -> np.ndarray:
        """Return contiguous floats. Steps within the burn-in become NaN."""
        values = np.ascontiguousarray(as_float(tile))
        if self.mask_fill:
            values = np.where(is_default_fill(values), np.nan, values)
        if self.period:
            with np.errstate(invalid="ignore"):
                values = np.where(np.isinf(values), values, unroll(values, self.cut, self.period))
        if self.burn_in > offset:
            values = values.copy()
            values[:, : self.burn_in - offset] = np.nan
        return values


class Runs(NamedTuple):
    """Summaries of sorted rows of tiles."""

    counts: np.ndarray
    starts: np.ndarray  # the first step that is present
    stops: np.ndarray  # one past the last
    neighbours: np.ndarray  # steps that are present, and follow one that is
    had_fill: np.ndarray
    means: np.ndarray
    marks: np.ndarray
    prints: np.ndarray

    def average(self, values: np.ndarray) -> np.ndarray:
        """Return each trajectory's mean of `values` (trajectory, stretch); 0 with no data."""
        total = np.where(self.counts > 0, values * self.counts, 0.0).sum(axis=1)
        return total / self.counts.sum(axis=1).clip(1)

    def extremes(self) -> np.ndarray:
        """Return (trajectory, 2): the least and the greatest value."""
        ends = np.fmin.reduce(self.marks[..., 0], 1), np.fmax.reduce(self.marks[..., -1], 1)
        return np.column_stack(ends)


@kernel
def _extent(values: np.ndarray, ordered: np.ndarray, offset: int) -> np.ndarray:
    n = values.shape[1]
    out = np.empty((4, values.shape[0]), np.int64)
    for i in range(values.shape[0]):
        count, start, stop, neighbours = n, 0, n, n - 1
        if np.isnan(ordered[i, n - 1]):
            count, start, stop, neighbours = 0, n, 0, 0
            for t in range(n):
                if not np.isnan(values[i, t]):
                    neighbours += count > 0 and stop == t
                    count, start, stop = count + 1, min(start, t), t + 1
        out[0, i], out[1, i], out[2, i], out[3, i] = (
            count,
            start + offset,
            stop + offset,
            neighbours,
        )
    return out


def sort_tile(
    view: View, prints: bool, tile: np.ndarray, corner: tuple[int, int]
) -> tuple[np.ndarray, Runs]:
    """Return the sorted rows, NaN last, and their summaries."""
    offset = corner[1]
    values = view.load(tile, offset)
    ordered = np.sort(values)
    counts, starts, stops, neighbours = _extent(values, ordered, offset)
    means, marks = sketch.sketch_sorted(ordered, counts)
    if not view.mask_fill and is_default_fill(marks[:, -1]).any():  # sorting shows it for free
        return sort_tile(view._replace(mask_fill=True), prints, tile, corner)
    hashes = diagnostics.fingerprint(values if prints else values[:, :0].copy())
    had_fill = np.full(len(values), view.mask_fill)
    return ordered, Runs(counts, starts, stops, neighbours, had_fill, means, marks, hashes)
