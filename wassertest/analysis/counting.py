"""The grid, and the block counts on it: of the data as they are, and once they are aligned."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..numerics.batches import by_group, each, membership, put, take
from ..numerics.covariance import cosine, grid
from ..numerics.covariance.alignment import Alignment
from ..numerics.covariance.blocks import Blocks, Frame
from ..numerics.covariance.centring import Centring
from ..numerics.covariance.cosine import Spectrum
from ..numerics.covariance.drift import Drifts
from ..numerics.covariance.grid import Grid
from ..numerics.distances import sketch
from .batch import Batch
from .refusals import refuse

# Forcing is removed if about half of the values have company: they are in blocks that hold this
# many times what the fullest trajectory has there.
_LEAST_OVERLAP, _COMPANY = 0.49, 1.25


class Counts(NamedTuple):
    """Block counts, with what they were taken on. All go by cell."""

    grid: Grid
    blocks: Blocks
    origins: np.ndarray  # (trajectory,): about which the sums are taken
    unit: np.ndarray  # of the sums
    dispersion: np.ndarray  # the samples' mean `sketch.dispersion`
    shared: np.ndarray  # whether what a cohort has in common is to be removed


Moves = tuple[Alignment, Drifts, np.ndarray]  # as `Counting` has them


Aligner = Callable[[Batch, Counts, Spectrum], Moves]


class Counting(NamedTuple):
    """The counts of the data as they are, and once aligned; the same where there is no need.

    The two may share their `blocks.below`, which is large: read it only from `aligned`.
    """

    raw: Counts
    alignment: Alignment
    aligned: Counts
    drifts: Drifts  # that were taken out with the alignment
    drift_pvalue: np.ndarray  # for a drift of the levels before that
    spectrum: Spectrum  # of the aligned blocks, less what went with the drifts


def _choose_grid(batch: Batch) -> Grid:
    settings, pieces = batch.settings, batch.order_statistics.pieces()
    if settings.oracle:
        return grid.fixed_grid(settings.oracle.nodes, settings.oracle.weights, batch.numbers.size)
    if settings.nodes is None:
        continuous = grid.continuous_grid(batch.sorted_bins, settings.n_nodes)
        return grid.on_atoms_if_few(continuous, pieces.quantiles)
    nodes = settings.nodes[batch.numbers % len(settings.nodes)]
    remedy = "Give nodes for every cell with data."
    refuse(np.isnan(nodes).all(axis=1), batch.numbers, "grid has no nodes", remedy)
    return grid.explicit_grid(nodes, pieces.quantiles, pieces.counts)


def _is_shared(sizes: np.ndarray, cohorts: list[np.ndarray], setting: bool | None) -> np.ndarray:
    """By default: whether half of a cohort's values have another trajectory beside them in time."""
    shared = np.zeros(len(sizes), bool)
    for members in cohorts:
        if members.size < 2:
            continue
        by_block = sizes[:, members].sum(axis=1)
        in_company = by_block > _COMPANY * sizes[:, members].max(axis=1)
        overlaps = (by_block * in_company).sum(axis=1) >= _LEAST_OVERLAP * by_block.sum(axis=1)
        shared |= overlaps if setting is None else setting
    return shared


def _count_raw(batch: Batch) -> Counts:
    """Choose the grid, and count the data as they are."""
    ordered, sampling = batch.order_statistics, batch.sampling
    nodes, origins = _choose_grid(batch), ordered.medians()
    if sampling.groups:  # one for all members, so that their sums can be compared
        means = ordered.average(sketch.average(ordered.means, ordered.counts))
        origins = by_group(means, sampling.groups, np.mean)[:, membership(sampling.groups)]
    dispersion = batch.dispersion()
    unit = np.where(dispersion > 0, dispersion, 1.0)
    blocks = batch.count(nodes.nodes, Frame.about(origins, batch.extremes, unit[:, None]))
    shared = _is_shared(blocks.sizes, sampling.cohorts, batch.settings.shared_forcing)
    return Counts(nodes, blocks, origins, unit, dispersion, shared)


def _levels_in_data_units(raw: Counts, moves: Alignment) -> tuple[np.ndarray, np.ndarray]:
    """Return each trajectory's level (cell, trajectory), and the typical one (cell, 1)."""
    unit = raw.unit[:, None]
    levels = raw.origins + unit * moves.levels
    return levels, raw.origins[:, :1] + unit * moves.typical_level[:, None]


def _count_moved(batch: Batch, raw: Counts, moves: Alignment, curves: np.ndarray) -> Counts:
    """Count all cells of the `batch` after the `moves`, less the drifts' `curves`."""
    levels, typical_level = _levels_in_data_units(raw, moves)
    samples = batch.sampling.leaders if batch.sampling.groups else slice(None)  # a group is one
    widths, nodes = np.ascontiguousarray(moves.widths[:, samples]), raw.grid
    if (automatic := nodes.part > 0).any():  # a new grid, for the samples as they will be
        means, sizes = batch.samples
        means = (means - levels[:, samples, None, None]) / widths[..., None, None]
        bins = sketch.sort_bins(means + typical_level[..., None, None], sizes)
        put(nodes, automatic, take(grid.continuous_grid(bins, nodes.nodes.shape[1]), automatic))

    unit = raw.unit[:, None]
    forcing = (unit * moves.common)[:, None]
    centres = levels[..., None] + forcing + unit[..., None] * curves
    typical = np.broadcast_to(typical_level[..., None] + forcing, centres.shape)
    frame = Frame.about(raw.origins, batch.extremes, unit)
    frame = frame._replace(centres=centres, typical=typical, spreads=moves.spreads)
    blocks = batch.count(nodes.between_atoms(), frame)
    return raw._replace(grid=nodes, blocks=blocks, dispersion=batch.dispersion(widths))


def _count_aligned(batch: Batch, raw: Counts, moves: Alignment, drifts: Drifts) -> Counts:
    """Count again, in the cells that need it. Only the `below` of `raw` is overwritten."""
    cells = np.flatnonzero(moves.needed)
    if not cells.size:
        return raw
    without_blocks: Any = raw._replace(blocks=None)  # type: ignore[arg-type]
    some = take(without_blocks, cells)
    moved = _count_moved(batch.take(cells), some, take(moves, cells), drifts.curves[cells])
    if cells.size == len(raw.unit):
        return moved
    shared_arrays = raw.blocks.below, raw.blocks.sizes  # the first is large, the second the same
    counts = each(lambda x: x if any(x is y for y in shared_arrays) else x.copy(), raw)
    put(counts, cells, moved)
    return counts


def count(batch: Batch, align: Aligner) -> Counting:
    """Count the data, align the trajectories where they need it, and count those again."""
    raw = _count_raw(batch)
    centring = Centring(batch.sampling.cohorts, raw.shared)
    spectrum = cosine.project(raw.blocks, centring)
    moves, drifts, drift_pvalue = align(batch, raw, spectrum)
    aligned = _count_aligned(batch, raw, moves, drifts)
    if (cells := np.flatnonzero(moves.needed)).size:
        put(spectrum, cells, cosine.project(take(aligned.blocks, cells), centring.take(cells)))
    spectrum.discard(drifts.lost)
    return Counting(raw, moves, aligned, drifts, drift_pvalue, spectrum)
