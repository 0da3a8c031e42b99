"""Variables and regions in the order of their evidence."""

from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage, sparse, spatial
from scipy.sparse import csgraph

from ..engine.rows import in_parts
from ..inputs.areas import find_coordinate, in_degrees, on_the_sphere
from ..inputs.layout import Layout
from .aspects import AspectResult
from .differences import DifferenceResult
from .fit import Fit
from .hypothesis import HypothesisResult
from .overall import OverallResult

_LEADING_CELLS = 64  # whose aspects choose the pair to speak of
_NEIGHBOURS = 6  # of a cell in an unstructured mesh, as a hexagon has


class Part(NamedTuple):
    """A variable."""

    name: str
    cells: np.ndarray
    pvalue: float  # for these cells together; not corrected for the number of parts
    rejected: float  # the share of them with a rejection


def variables(fit: Fit, most: int | None = None) -> list[Part]:
    """Return the variables, those with the most evidence of a difference first."""
    overall, each = OverallResult(fit), fit.layout.by_name()
    hits, alone = overall.test.n_rejected > 0, len(each) == 1
    odd, given_others, _ = overall.out_of_step or (-1, 1.0, None)
    if most is not None and len(each) == fit.layout.n_cells:  # there may be 100,000
        names = list(each)
        named = np.isin(np.arange(len(names)), [odd, *(stray.cell for stray in overall.strays)])
        distrusted = overall.distrusted & np.isnan(overall.aspects_pvalues)
        order = np.lexsort((overall.least_pvalues, distrusted, ~named))
        each = {names[k]: np.array([k]) for k in order[:most]}
    parts = []
    for name, cells in each.items():
        pvalue = overall.pvalue if alone else overall.pvalue_of(cells)
        if odd in cells and not alone:
            pvalue = min(pvalue, given_others * cells.size)
        parts.append(Part(str(name), cells, pvalue, overall.share(hits, cells)))
    parts.sort(key=lambda x: (np.nan_to_num(x.pvalue, nan=2.0), -x.rejected, -x.cells.size))
    return parts[:most]


def _totals(of_cells: Callable[..., Any], test: HypothesisResult, cells: np.ndarray) -> np.ndarray:
    """Return, by test, the sum over some `cells` of the values that are not NaN."""
    totals = np.zeros(test.sides[0].size)
    return sum((np.nansum(of_cells(part), axis=0) for part in in_parts(cells, totals.size)), totals)


def _evidence(test: HypothesisResult, cells: np.ndarray, which: int) -> tuple[np.ndarray, ...]:
    """Return, by cell, a test's p-value, its sign, and whether it is distrusted.

    They are W1's, unless an aspect shows more. The sign is that of the leading aspect.
    """
    overall = OverallResult(test.fit)
    signs = DifferenceResult(test.fit).shift(cells, [which])[:, 0]
    if overall.of_aspects(cells) <= test.fit.params["alpha"]:
        pvalues, of_aspects = AspectResult(test.fit).of_test(cells, which)
        aspect = np.nansum(1 / pvalues.clip(1e-300), axis=0).argmax()
        if overall.told_by_aspects(cells):
            distrusted = np.isnan(overall.aspects_pvalues[cells])
            return pvalues[:, aspect], of_aspects[:, aspect] > 0, distrusted
        signs = of_aspects[:, aspect] if aspect else signs
    return test.pvalues[cells, which], signs > 0, overall.distrusted[cells]


def leading_cell(test: HypothesisResult, cells: np.ndarray, which: int) -> int:
    """Return the one of `cells` with the least p-value in a test; a trusted one if there is any."""
    pvalues, _, distrusted = _evidence(test, cells, which)
    return int(cells[np.lexsort((pvalues, distrusted, np.isnan(pvalues)))[0]])


def leading_test(test: HypothesisResult, cells: np.ndarray) -> int:
    """Return the pair, or the trajectory, with the most evidence over some cells."""
    overall = OverallResult(test.fit)
    if by_aspects := overall.told_by_aspects(cells):
        cells = np.sort(cells[np.argsort(overall.aspects_pvalues[cells])[:_LEADING_CELLS]])

    def evidence(part: np.ndarray) -> np.ndarray:
        pvalues = test.pvalues[part]
        if by_aspects:
            pvalues = np.fmin.reduce(AspectResult(test.fit).differences(part).pvalue(), axis=2)
        return -np.log(pvalues.clip(1e-300))

    totals = (_totals(x, test, cells) for x in (test.distances.__getitem__, evidence))
    return int(np.lexsort(tuple(totals))[-1])


def subject_of(test: HypothesisResult, cells: np.ndarray, which: int) -> int:
    """Return the side of a test that is likelier to be the odd one.

    That is the one further from the other samples; else the smaller group; else the later.
    """
    groups, sides = test.fit.plan.groups, [int(side[which]) for side in test.sides[::-1]]
    if not test.all_pairs:
        return sides[-1]
    if len(test.sample_names) > 2:
        totals = _totals(test.distances.__getitem__, test, cells)
        return max(sides, key=lambda k: totals[(test.sides[0] == k) | (test.sides[1] == k)].sum())
    return min(sides, key=lambda k: groups[k].size if groups else 0)


def _round_the_globe(layout: Layout, dims: list[Hashable]) -> tuple[int, np.ndarray] | None:
    """Return the axis of the longitudes, and their order eastwards from their widest gap.

    If they have no gap, the first comes again at the end.
    """
    name = find_coordinate(layout.cells.coords, "longitude")
    if name is None or layout.cells[name].ndim != 1 or layout.cells[name].size < 3:
        return None
    (dim,), latitude = layout.cells[name].dims, find_coordinate(layout.cells.coords, "latitude")
    if latitude is not None and dim in layout.cells[latitude].dims:  # a mesh, or stations
        return None
    degrees = in_degrees(layout.cells[name]).values % 360
    order = np.argsort(degrees)
    gaps = np.diff(degrees[order], append=degrees.min() + 360)
    if gaps.max() < 1.5 * np.median(gaps):
        return dims.index(dim), np.append(order, order[0])
    return dims.index(dim), np.roll(order, -1 - gaps.argmax())


def _mesh_points(layout: Layout, dims: list[Hashable]) -> np.ndarray | None:
    """Return (cell, 3) on the unit sphere, if the cells are an unstructured mesh with no names."""
    names = [find_coordinate(layout.cells.coords, axis) for axis in ("latitude", "longitude")]
    if len(dims) != 1 or None in names or layout.has_names(dims[0]):
        return None
    lat, lon = (in_degrees(layout.cells[name]).variable for name in names)
    if not lat.dims == lon.dims == tuple(dims) or not np.isfinite(lat + lon).all():
        return None
    return on_the_sphere(lat, lon)


def _connected_on_a_mesh(points: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """As `_connected`, where a cell's neighbours are the nearest few."""
    cells = np.flatnonzero(chosen)
    _, nearest = spatial.KDTree(points).query(points[cells], min(_NEIGHBOURS + 1, len(points)))
    ends = np.broadcast_arrays(cells[:, None], nearest.reshape(cells.size, -1))
    linked = chosen[ends[1]]
    links = np.ones(linked.sum()), (ends[0][linked], ends[1][linked])
    graph = sparse.coo_array(links, shape=(len(points), len(points)))
    return np.where(chosen, 1 + csgraph.connected_components(graph, directed=False)[1], 0)


def _connected(layout: Layout, chosen: np.ndarray) -> np.ndarray:
    """Number the connected regions of the `chosen` among one variable's cells; 0 outside them.

    Cells are neighbours along the dimensions that have numbers for coordinates, or none.
    """
    dims = [dim for dim in layout.sizes if dim != "observable"]
    if chosen.any() and (points := _mesh_points(layout, dims)) is not None:
        return _connected_on_a_mesh(points, chosen)
    chosen = chosen.reshape([layout.sizes[dim] for dim in dims])
    links = np.zeros((3,) * len(dims), bool)
    for axis, dim in enumerate(dims):
        index = layout.cells.indexes.get(dim)
        ordered = len(dims) > 1 if index is None else index.dtype.kind in "iuf"
        links[(1,) * axis + (slice(None) if ordered else 1,) + (1,) * (len(dims) - axis - 1)] = True
    if (globe := _round_the_globe(layout, dims)) is None:
        return ndimage.label(chosen, links)[0].ravel()
    axis, order = globe
    labels, number = ndimage.label(chosen.take(order, axis), links)
    if order[0] == order[-1]:  # the two labels of a cell on the seam are one region
        seam = labels.take(0, axis).ravel(), labels.take(-1, axis).ravel()
        graph = sparse.coo_array((np.ones(seam[0].size), seam), shape=(number + 1,) * 2)
        labels = csgraph.connected_components(graph, directed=False)[1][labels]
    return labels.take(np.unique(order, return_index=True)[1], axis).ravel()


def _beyond_chance(labels: np.ndarray, pvalues: np.ndarray, alpha: float) -> np.ndarray:
    """Return the `labels` of the regions that would alone make Simes' test of all cells reject.

    So some k-th least p-value in the region is at most `alpha` k over the number of all cells.
    A p-value of NaN does not count.
    """
    order = np.lexsort((pvalues, labels))
    labels, pvalues = labels[order], pvalues[order]
    ranks = np.arange(1, labels.size + 1) - np.searchsorted(labels, labels)
    n_tested = np.count_nonzero(~np.isnan(pvalues))
    return np.unique(labels[(labels > 0) & (pvalues * n_tested <= alpha * ranks)])


def regions(fit: Fit, cells: np.ndarray, which: int) -> np.ndarray:
    """Number the connected regions of one variable where the test `which` rejects with one sign.

    Region 1 has the most evidence. Cells outside them, or in one that chance explains, get 0.
    """
    overall = OverallResult(fit)
    pvalues, signs, distrusted = _evidence(overall.test, cells, which)
    hits = overall.test.rejected[cells, which]
    if overall.told_by_aspects(cells):
        hits = pvalues <= overall.test.shared_alpha(overall.test.n_tests)[cells]
    labels, (layout, _) = np.zeros(cells.size, int), fit.layout.field_of(int(cells[0]))
    for sign in (False, True):
        connected = _connected(layout, hits & (signs == sign))
        labels = np.where(connected > 0, connected + labels.max(), labels)
    evidence = -np.log(np.nan_to_num(pvalues, nan=1.0).clip(1e-300))
    totals = np.bincount(labels, evidence * overall.weights[cells])
    corrected = np.where(distrusted, np.nan, pvalues * overall.test.n_tests[cells])
    kept = _beyond_chance(labels, corrected, fit.params["alpha"])
    kept = kept[totals[kept] > 0]
    numbers = np.zeros(totals.size, int)
    numbers[kept[np.argsort(-totals[kept], kind="stable")]] = np.arange(1, kept.size + 1)
    return numbers[labels]
