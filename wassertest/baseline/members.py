"""The members of an ensemble, kept in a size that does not grow with their length."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import dask.array as da
import numpy as np

from ..analysis.findings import Findings
from ..analysis.plan import Plan
from ..analysis.steps import analyse
from ..engine.blocks import as_array, as_dask
from ..engine.cells import Cells, Corner
from ..engine.rows import Rows, in_memory
from ..estimators.fitting import work_through
from ..inputs.prepare import Ensemble
from ..inputs.values import float_type, without_default_fill
from ..numerics import digests
from ..results.records import allocate, one_row

_BLOCK_VALUES = 2**20  # of stand-ins that one task builds, unless a single run has more
_VALUES_IN_MEMORY = 2**21  # of stand-ins; more are built as the test reads them


def _kept(lengths: np.ndarray, periods: np.ndarray, tile: np.ndarray, corner: Corner) -> np.ndarray:
    """Return what is kept of (cell, member, time). Long angles are opened opposite their mean."""
    tile = without_default_fill(tile)
    if lengths.max() <= digests.SIZE:
        return tile
    tile, lengths = tile.astype(float), lengths[corner[0] :][: tile.shape[1]]
    if (angular := periods > 0).any():
        turns = tile[angular] / periods[angular, None, None]
        mean = np.angle(np.nansum(np.exp(2j * np.pi * turns), axis=2, keepdims=True)) / (2 * np.pi)
        tile[angular] = (turns - np.rint(turns - mean)) * periods[angular, None, None]
    out = np.empty((*tile.shape[:2], digests.SIZE))
    for length in np.unique(lengths):
        rows = digests.digest(tile[:, lengths == length, :length].reshape(-1, length))
        out[:, lengths == length] = rows.reshape(len(tile), -1, digests.SIZE)
    return out


def _check_and_keep(
    plan: Plan, lengths: np.ndarray, periods: np.ndarray, cells: Cells, numbers: np.ndarray
) -> Findings:
    findings = analyse(plan, cells, numbers)  # refuses infinities and undeclared fill values
    tiles = cells.map(partial(_kept, lengths, periods[numbers]), whole=True)
    return findings._replace(values=np.concatenate([tile for (tile,) in tiles], axis=1))


def _stand_ins(longest: int, block: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    runs = np.full((*block.shape[:2], longest), np.nan)
    for length in np.unique(lengths):
        some = lengths[0, :, 0] == length
        rows = digests.stand_ins(block[:, some].reshape(-1, digests.SIZE), int(length))
        runs[:, some, :length] = rows.reshape(len(block), -1, length)
    return runs


@dataclass(frozen=True)
class Members:
    """The values (cell, member, step) of short runs; or of long ones, their digests."""

    values: Rows
    lengths: np.ndarray

    def __reduce__(self) -> Any:
        return Members, (in_memory(self.values), self.lengths)  # a pickle outlives their file

    @property
    def are_digests(self) -> bool:
        """Whether the runs are longer than a digest."""
        return bool(self.lengths.max() > digests.SIZE)

    @classmethod
    def of(
        cls, ensemble: Ensemble, plan: Plan, periods: np.ndarray, progress: bool | str
    ) -> tuple["Members", np.ndarray]:
        """Read an ensemble whose cells have these `periods`. Return its counts of values too."""
        lengths, n_cells, plan = ensemble.lengths, periods.size, Plan(lengths=plan.lengths)
        width = min(int(lengths.max()), digests.SIZE)
        dtype = float if lengths.max() > width else float_type(ensemble.arrays)
        row = np.empty((1, lengths.size, width), dtype)
        findings = allocate(one_row(plan, n_cells, lengths.size)._replace(values=row), n_cells)
        work_through(ensemble, partial(_check_and_keep, plan, lengths, periods), findings, progress)
        return cls(findings.values, lengths), findings.trajectories.counts

    def runs(self) -> Any:
        """Return (cell, member, step): the runs, or their stand-ins. They are lazy if large."""
        if not self.are_digests:
            return as_array(self.values)
        longest = int(self.lengths.max())
        members = min(max(_BLOCK_VALUES // longest, 1), self.lengths.size)
        blocks = as_dask(self.values, [len(self.values)])
        blocks = blocks.rechunk((max(_BLOCK_VALUES // (members * longest), 1), members, -1))
        lengths = da.from_array(self.lengths[None, :, None], (1, blocks.chunks[1], 1))
        build, chunks = partial(_stand_ins, longest), (*blocks.chunks[:2], (longest,))
        runs = da.map_blocks(build, blocks, lengths, chunks=chunks, meta=np.empty((0, 0, 0)))
        return runs if runs.size > _VALUES_IN_MEMORY else runs.compute(scheduler="sync")

    def quantiles(self, cells: Any) -> tuple[np.ndarray, np.ndarray]:
        """Return (cell, member, bin): the quantile functions, and the values in each bin."""
        if self.are_digests:
            return digests.bin_means(self.values[cells])
        ordered = np.sort(self.values[cells]).astype(float)
        return np.nan_to_num(ordered), 1.0 - np.isnan(ordered)
