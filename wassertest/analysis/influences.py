"""What each stretch of time adds to the error of a run's distance from the reference.

To first order, that distance is the integral of s (F - F_reference), where s is the sign of the
difference. So it is a difference of two means, of a function called Kantorovich's potential. The
stretches are the same in all cells, so that their sums over the cells keep the cells' dependence.
"""

import numpy as np

from ..numerics.batches import ratio
from ..numerics.covariance.blocks import Frame
from ..numerics.distances.reference import table_cdf
from .batch import Batch
from .counting import Counts
from .findings import STRETCHES, Influences


def _by_stretch(batch: Batch, sums: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Return (..., stretch): what the block `sums` add to their mean, less what is usual."""
    length, counts = batch.cells.shape[2], sizes.sum(axis=-1, keepdims=True)
    stretches = (batch.edges[1:] + batch.edges[:-1]) * min(STRETCHES, length) // (2 * length)
    centred = sums - sizes * sums.sum(axis=-1, keepdims=True) / counts
    return centred / counts @ (stretches[:, None] == np.arange(STRETCHES))


def find_influences(batch: Batch, raw: Counts) -> Influences | None:
    """Return them, if the test has a reference and they are wanted now."""
    plan, nodes = batch.plan, raw.grid.nodes
    if plan.all_pairs or not batch.detailed:
        return None
    frame = Frame.about(raw.origins, batch.extremes, raw.unit[:, None])
    blocks = batch.count(raw.grid.between_atoms(), frame)
    cdfs, _, variance = blocks.distribution_functions()
    if plan.against_last:
        reference = cdfs[:, -1]
    else:
        tables = (reference.table for reference in plan.references_of(batch.numbers))
        reference = np.array(list(map(table_cdf, tables, np.nan_to_num(nodes))))
    slopes = np.sign(cdfs - reference[:, None]) * np.nan_to_num(raw.grid.weights(variance))[:, None]
    own = _by_stretch(batch, np.einsum("cibj,cij->cib", blocks.below, slopes), blocks.sizes)
    if not plan.against_last:
        return Influences(batch.sampling.among_all(own), None, None)

    sizes, sums, squares = (x[:, -1] for x in (blocks.sizes, blocks.sums, blocks.squares))
    theirs = _by_stretch(batch, -slopes @ blocks.below[:, -1].swapaxes(1, 2), sizes[:, None])
    n = sizes.sum(axis=1, keepdims=True)
    mean = sums.sum(axis=1, keepdims=True) / n
    squares = squares - mean * (2 * sums - sizes * mean)
    relative = ratio(squares, 2 * squares.sum(axis=1, keepdims=True) / n)
    own, theirs = (batch.sampling.among_all(x)[:, :-1] for x in (own, theirs))
    return Influences(own, theirs, _by_stretch(batch, relative, sizes))
