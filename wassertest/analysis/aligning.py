"""How each method brings its samples together before their covariance is estimated."""

import numpy as np

from ..numerics.batches import put
from ..numerics.covariance import alignment, cosine, drift
from ..numerics.covariance.alignment import Alignment
from ..numerics.covariance.cosine import Spectrum
from ..numerics.covariance.drift import Drifts
from ..numerics.distances import sketch
from .batch import Batch
from .counting import Counts, Moves

_OUTERMOST = 0.02  # the share of the values at each end that may lie by the circle's cut
_NEAR_THE_CUT = 0.05  # of a turn


def _can_be_moved(batch: Batch) -> np.ndarray:
    """Return, by cell, whether values can be moved along a line: not angles that pass the cut."""
    if not (period := batch.view.period):
        return np.ones(batch.numbers.size, bool)
    pieces, tails = batch.order_statistics.pieces(), (_OUTERMOST, 1 - _OUTERMOST)
    ends = np.stack([sketch.near_quantile(pieces.means, pieces.counts, p) for p in tails], axis=2)
    turns = (ends - batch.view.cut[:, None, None]) / period
    return ~(np.abs(turns - 0.5) > 0.5 - _NEAR_THE_CUT).any(axis=(1, 2))


def _relative_origins(raw: Counts) -> np.ndarray:
    return (raw.origins - raw.origins[:, :1]) / raw.unit[:, None]


def not_at_all(batch: Batch, raw: Counts, spectrum: Spectrum) -> Moves:
    """Leave the data as they are."""
    shape = raw.blocks.sizes.shape
    return Alignment.none(*shape), Drifts.none(shape), np.ones(shape[0])


def runs(batch: Batch, raw: Counts, spectrum: Spectrum) -> Moves:
    """Take out each trajectory's drift, and give it the typical level and spread."""
    sizes, movable = raw.blocks.sizes, _can_be_moved(batch)
    drifts = drift.find_drifts(spectrum, sizes, batch.span)
    # Where the ensemble mean is left in, a drift may be one that all share.
    put(drifts, ~(movable & (raw.shared | (sizes.shape[1] == 1))), Drifts.none(sizes.shape[1:]))
    drift_pvalue = drift.towers(
        spectrum.squares[:, :, cosine.LEVEL], spectrum.exposure, spectrum.dof
    )
    origins = _relative_origins(raw)
    moves = alignment.align(raw.blocks, drifts.curves, origins, raw.shared, ~raw.grid.on_atoms)
    moves = moves._replace(needed=moves.needed | drifts.curves.any(axis=(1, 2)))
    return moves.where(movable), drifts, drift_pvalue


def groups(batch: Batch, raw: Counts, spectrum: Spectrum) -> Moves:
    """Move whole groups. The spread between their members allows for any drift."""
    members = batch.sampling.members
    moves = alignment.align_groups(raw.blocks, _relative_origins(raw), raw.shared, members)
    return moves.where(_can_be_moved(batch)), *not_at_all(batch, raw, spectrum)[1:]
