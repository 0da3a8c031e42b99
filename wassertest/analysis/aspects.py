"""How samples differ on ranks: in their location, their spread, their skew or their tails."""

from typing import Any

import numpy as np

from ..engine.cells import Corner
from ..numerics.batches import by_group, each, membership, put, ratio, take
from ..numerics.covariance.long_run import Estimate
from ..numerics.diagnostics import faults
from ..numerics.distances import sketch
from ..numerics.distances.reference import table_atoms, table_cdf
from ..numerics.inference import ranks
from ..numerics.inference.scales import Scales, combine, pool
from . import scores
from .batch import Batch
from .comparisons import sides
from .covariance import Estimation
from .findings import Aspects
from .scores import FindMeans, Means

# Of the level that the aspects get. W1 sees the location too, and spreads differ most often.
SHARES = np.array([0.28, 0.36, 0.18, 0.18])
_NARROWEST = 0.25  # of the usual variance of a score, that a class may have by chance
_MESH = 1201  # points between the knots, on which a density's moments are summed
_CLEAR = 1e-3  # a p-value from which one aspect would show in the next, and is taken out
_QUANTILES = 0.5, 0.1, 0.9  # that are matched then: the first, or all


def _tile_sums(
    values: np.ndarray, corner: Corner, moves: Any, knots: np.ndarray, edges: np.ndarray
) -> Any:
    if moves is not None:
        centres, gains = moves[:, :, corner[0] : corner[0] + values.shape[1], None]
        values = (values - centres) * gains
    z = ranks.normal_scores(values, knots)
    return ranks.power_sums(z, (edges - corner[1]).clip(0, values.shape[2]))


def _moves(means: np.ndarray, counts: np.ndarray, matched: int) -> np.ndarray:
    """Return (2, cell, sample): the centres and gains that match so many aspects of sketches."""
    median, low, high = (sketch.near_quantile(means, counts, p) for p in _QUANTILES)
    scalable = ((low < median) & (median < high)).all(axis=1, keepdims=True) & (matched > 1)
    return np.array([median * (matched > 0), np.where(scalable, ratio(1.0, high - low), 1.0)])


def _of_references(batch: Batch, matched: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the knots and the moments of each cell's reference."""
    assert batch.plan.reference_of is not None
    numbers, which = np.unique(batch.plan.reference_of[batch.numbers], return_inverse=True)
    knots, moments = [], []
    for reference in (batch.plan.references[k] for k in numbers):
        (centre,), (gain,) = _moves(reference.means[None, None], np.full((1, 1), np.inf), matched)
        atoms, masses = table_atoms(reference.table)
        own = ranks.knots_of(atoms[None], masses)[0]
        if reference.table.coefficients.shape[1] > 1:  # those atoms only stand in for a density
            ends = np.interp(np.linspace(0, 1, _MESH), np.linspace(0, 1, own.size), own)
            atoms = np.concatenate([ends[:1], (ends[1:] + ends[:-1]) / 2, ends[-1:]])
            masses = np.diff(table_cdf(reference.table, ends), prepend=0, append=1)
        knots.append((own - centre) * gain)
        z = ranks.normal_scores((atoms[None] - centre) * gain, knots[-1][None])[0].astype(float)
        moments.append(masses @ np.vander(z, 9, increasing=True))
    return np.array(knots)[which], np.array(moments)[which]


def _means(
    found: Estimation, scales: Scales, find_means: FindMeans, cells: np.ndarray, matched: int
) -> Means:
    """Return the means of the four scores in some `cells`, once so many aspects are `matched`."""
    batch = found.batch.take(cells)
    groups, moves, bins = batch.sampling.groups, None, None
    if matched:
        means, counts = batch.sample_sketches()
        moves = _moves(means, counts, matched)
        bins = sketch.sort_bins((means - moves[0, ..., None]) * moves[1, ..., None], counts)
        moves = moves[:, :, membership(groups)] if groups else moves
        moves = moves[:, :, np.cumsum(batch.usable).clip(1) - 1]
    if batch.plan.compare == "reference":
        knots, expected = _of_references(batch, matched)
    else:
        bins = bins or batch.sorted_bins
        knots = ranks.knots_of(bins.values, bins.weighted(bins.widths))

    tiles = batch.view.map(batch.cells, _tile_sums, moves, knots, batch.edges)
    sums, totals = batch.join(tiles)
    totals = by_group(np.concatenate([batch.counts[..., None], totals], axis=2), groups)
    if batch.plan.compare == "pairs":
        expected = totals.sum(axis=1) / totals[..., :1].sum(axis=1)
    polynomials = ranks.orthonormal(expected)
    sums = polynomials[:, None, :, 1:] @ sums
    means, deviations, dofs = find_means(found, scales, cells, sums, True)
    means = means + polynomials[:, None, :, 0]

    # The mean of a skewed score strays furthest when its own variance is far from the usual one.
    # So each sample counts with the greater of the two, and its class gives the autocorrelation.
    # Between two equal samples the skews cancel.
    squares = ranks.mean_squares(polynomials, totals / totals[..., :1])
    shares = totals[..., :1] / totals[..., :1].sum(axis=1, keepdims=True)
    labels = by_group(found.estimate.classes.labels[cells], groups, np.max)[..., None]
    variances = squares - means**2
    within = least = _NARROWEST * (shares * variances).sum(axis=1, keepdims=True)
    for label in range(labels.max() + 1):
        weights = shares * (labels == label)
        total, weight = (x.sum(axis=1, keepdims=True) for x in (weights * variances, weights))
        within = np.where(labels == label, np.maximum(ratio(total, weight), least), within)
    lopsided = np.abs(1 - 2 * shares) if batch.plan.compare == "pairs" else 1
    factors = ratio(1 + lopsided * (squares - 1).clip(0), within - 1e-9, np.nan)
    # A reweighted run seldom reaches the tail that weighs most, and so cannot show that error.
    factors[..., 1:] *= batch.plan.unevenness
    return Means(means, np.where(deviations > 1e-6, deviations * np.sqrt(factors), np.nan), dofs)


def _least_pvalues(batch: Batch, found: Means, scales: Scales, counts: np.ndarray) -> np.ndarray:
    """Return (cell, aspect): that of any sample against the others, by Bonferroni's rule."""
    n_samples = counts.shape[1]
    if not batch.plan.all_pairs or n_samples == 2:
        estimate = scores.differences(sides(batch.plan, n_samples), found, scales, counts)
    else:

        def by_aspect(field: np.ndarray) -> np.ndarray:
            return np.broadcast_to(field, found.means.shape).swapaxes(1, 2).reshape(-1, n_samples)

        own, means = each(by_aspect, scores.as_scales(found, scales)), by_aspect(found.means)
        own_counts = by_aspect(counts[..., None]) * np.isfinite(own.scale)
        n_others = own_counts.sum(axis=1, keepdims=True) - own_counts
        totals = own_counts * means
        others = ratio(totals.sum(axis=1, keepdims=True) - totals, n_others)
        sizes = [np.where(n > 0, n, np.nan) for n in (own_counts, n_others)]
        scale, dof = combine([own, pool(own, own_counts, less=own_counts)], sizes)
        fields = means - others, scale * np.sqrt(1 / sizes[0] + 1 / sizes[1]), dof
        estimate = Estimate(*(x.reshape(len(counts), -1, n_samples).swapaxes(1, 2) for x in fields))
    return (np.fmin.reduce(estimate.pvalue(), axis=1) * estimate.value.shape[1]).clip(max=1)


def find_aspects(found: Estimation, scales: Scales, find_means: FindMeans) -> Aspects | None:
    """Return them, and the one p-value that the verdict takes from them.

    On pooled ranks a large shift also shows as skew, and hides a change of spread. So the later
    aspects of such a cell are found again, with the earlier ones matched.
    """
    batch, cells = found.batch, np.arange(found.batch.numbers.size)
    if batch.view.period and batch.plan.compare == "reference":
        return None  # the sample alone chose where the circle is cut, which biases its ranks
    counts = by_group(batch.counts, batch.sampling.groups)
    means = each(np.array, _means(found, scales, find_means, cells, 0))
    least = _least_pvalues(batch, means, scales, counts)
    joined = ratio(1.0, np.nansum(SHARES / least.clip(1e-300), axis=1), np.nan).clip(max=1)
    if batch.view.period:  # angles are not matched
        means.deviations[least[:, 0] < _CLEAR, :, 1:] = np.nan
    for matched in () if batch.view.period else (1, 2):
        if (cells := np.flatnonzero(least[:, matched - 1] < _CLEAR)).size:
            again, later = _means(found, scales, find_means, cells, matched), slice(matched, None)
            put(means, (cells, slice(None), later), take(again, (..., later)))
            least[cells] = _least_pvalues(
                batch, take(means, cells), take(scales, cells), counts[cells]
            )
    short = faults.is_short(ratio(counts, means.deviations[..., 0] ** 2), counts).any(axis=1)
    return Aspects(*each(batch.sampling.among_all, means), joined, np.asarray(short))
