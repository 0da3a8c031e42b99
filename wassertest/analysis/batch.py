"""Cells that can be analysed together: they have the same usable trajectories and blocks."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np

from ..engine.cells import Tiles
from ..numerics.batches import by_group, each
from ..numerics.covariance.blocks import Blocks, Frame, count_blocks, count_of_blocks
from ..numerics.diagnostics.faults import LEAST_STEPS
from ..numerics.distances import sketch
from .plan import CovariancePlan
from .sorting import MeasuredCells, OrderStatistics


def partition(keys: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield each distinct row of `keys`, and the positions that have it."""
    if (keys == keys[0]).all():
        yield keys[0], np.arange(len(keys))
        return
    distinct, which = np.unique(keys, axis=0, return_inverse=True)
    for number, key in enumerate(distinct):
        yield key, np.flatnonzero(which == number)


def extents(order_statistics: OrderStatistics, usable: np.ndarray) -> np.ndarray:
    """Return (cell, 3): the first step of the `usable`, one past the last, and the blocks."""
    pieces, most = usable[..., None] & (order_statistics.counts > 0), np.iinfo(np.int64).max
    starts = order_statistics.starts.min(axis=(1, 2), where=pieces, initial=most)
    stops = order_statistics.stops.max(axis=(1, 2), where=pieces, initial=0)
    shortest = order_statistics.counts.sum(axis=2).min(axis=1, where=usable, initial=most)
    extent = np.zeros((len(usable), 3), np.int64)  # as it stays where none is usable
    for key, index in partition(np.column_stack([stops - starts, shortest, usable.sum(axis=1)])):
        span, least_values, n_usable = key.tolist()
        if n_usable:
            extent[index, 0], extent[index, 1] = starts[index], stops[index]
            extent[index, 2] = count_of_blocks(span, least_values, n_usable)
    return extent


@dataclass(frozen=True)
class Sampling:
    """How the usable trajectories of a batch make up its samples."""

    tested: np.ndarray  # which of all samples hold any
    groups: list[np.ndarray] | None  # None where each sample is one trajectory
    members: list[np.ndarray]  # of each sample

    @classmethod
    def of(cls, groups: list[np.ndarray] | None, usable: np.ndarray) -> "Sampling":
        """Return what is left of `groups`, or of the single trajectories."""
        places = np.cumsum(usable) - 1
        if groups is None:
            return cls(usable, None, list(places[usable, None]))
        members = [places[group[usable[group]]] for group in groups]
        tested = np.array([group.size > 0 for group in members])
        members = [group for group in members if group.size]
        return cls(tested, members if len(members) < usable.sum() else None, members)

    @property
    def cohorts(self) -> list[np.ndarray]:
        """The sets of trajectories that share a forcing, if any do."""
        return self.groups or [np.arange(len(self.members))]

    @property
    def leaders(self) -> np.ndarray:
        """One trajectory of each sample."""
        return np.array([members[0] for members in self.members])

    def among_all(self, values: np.ndarray) -> np.ndarray:
        """Return (cell, sample, ...) with NaN for the samples that are not tested."""
        if self.groups is None:  # groups of one may be in another order than their members
            values = values[:, self.leaders]
        full = np.full((len(values), self.tested.size, *values.shape[2:]), np.nan)
        full[:, self.tested] = values
        return full


@dataclass(frozen=True)
class Batch(MeasuredCells):
    """All that follows has only the usable trajectories, and the samples that hold any."""

    usable: np.ndarray  # which of all trajectories
    edges: np.ndarray  # of the blocks of time
    sampling: Sampling

    @classmethod
    def of(cls, measured: MeasuredCells, usable: np.ndarray, edges: np.ndarray) -> "Batch":
        """Return the cells with their `usable` trajectories."""
        if not usable.all():
            ordered = each(lambda field: field.compress(usable, 1), measured.order_statistics)
            measured = replace(measured, order_statistics=ordered)
        sampling = Sampling.of(measured.plan.groups, usable)
        return cls(**vars(measured), usable=usable, edges=edges, sampling=sampling)

    @property
    def settings(self) -> CovariancePlan:
        """How the covariance is found."""
        assert self.plan.covariance is not None
        return self.plan.covariance

    @property
    def brief(self) -> bool:
        """Whether these are members of a few steps. They show no autocorrelation."""
        return self.plan.least_steps < LEAST_STEPS

    @property
    def detailed(self) -> bool:
        """Whether the findings that only plots, `predict` and `covariance_` need are wanted now."""
        return self.plan.kept_values is None

    @property
    def compares_runs(self) -> bool:
        """Whether single trajectories are compared with one another."""
        return self.plan.compare == "pairs" and not self.plan.groups

    @property
    def span(self) -> int:
        """The steps from the first to the last."""
        return int(self.edges[-1] - self.edges[0])

    @cached_property
    def extremes(self) -> np.ndarray:
        """(cell, trajectory, 2): the least and the greatest value."""
        return self.order_statistics.extremes()

    @cached_property
    def ranges(self) -> np.ndarray:
        """The greatest value of each trajectory less its least."""
        return self.extremes[..., 1] - self.extremes[..., 0]

    @cached_property
    def counts(self) -> np.ndarray:
        """The values in each trajectory."""
        return self.order_statistics.counts.sum(axis=2)

    @cached_property
    def samples(self) -> tuple[np.ndarray, np.ndarray]:
        """The sketches and counts that the grid is to cover: (cell, sample, piece, ...).

        A group's are pooled, since the stretches between its members count too.
        """
        means, counts = self.order_statistics.means, self.order_statistics.counts
        if not (groups := self.sampling.groups):
            return means, counts
        n_bins = sketch.bins_for(max(map(len, groups)) * self.cells.shape[2])
        bins = (sketch.sort_bins(means.take(g, 1), counts.take(g, 1)) for g in groups)
        pooled = np.stack([of_group.pool(n_bins) for of_group in bins], axis=1)
        return pooled[:, :, None], by_group(self.counts, groups)[..., None]

    @cached_property
    def sorted_bins(self) -> sketch.SortedBins:
        """Those of all `samples`."""
        return sketch.sort_bins(*self.samples)

    def sample_sketches(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the sketch (cell, sample, bin) of each whole sample, and its count."""
        if self.sampling.groups:
            return self.samples[0][:, :, 0], self.samples[1][..., 0]
        return self.order_statistics.sketches(), self.counts

    def dispersion(self, widths: np.ndarray | float = 1.0) -> np.ndarray:
        """Return the samples' mean `sketch.dispersion`, each over its width."""
        means, counts = self.samples
        totals = np.where(counts > 0, sketch.dispersion(means, counts) * counts, 0.0).sum(axis=2)
        return (totals / widths).sum(axis=1) / counts.sum(axis=(1, 2))

    @property
    def constant(self) -> np.ndarray:
        """Which trajectories never change. That says nothing of brief ones, unless all agree."""
        least, greatest = np.moveaxis(self.extremes, 2, 0)
        if self.brief:
            least, greatest = least.min(axis=1, keepdims=True), greatest.max(axis=1, keepdims=True)
        return least == greatest

    def count(self, nodes: np.ndarray, frame: Frame) -> Blocks:
        """Pass over the data, and return the block counts."""
        if not self.usable.all():  # the others are counted too, in any frame, and then dropped
            frame = each(lambda field: field[:, np.cumsum(self.usable).clip(1) - 1], frame)
        return Blocks(*self.join(self.view.map(self.cells, count_blocks, self.edges, nodes, frame)))

    def join(self, tiles: Tiles) -> list[np.ndarray]:
        """Add up the tiles' fields along the time, and join them along the usable trajectories."""
        rows = [[reduce(np.add, field) for field in zip(*row, strict=True)] for row in tiles]
        fields = rows[0] if len(rows) == 1 else [np.hstack(x) for x in zip(*rows, strict=True)]
        return fields if self.usable.all() else [x.compress(self.usable, 1) for x in fields]
