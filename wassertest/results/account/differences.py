"""What differs, where, and by how much."""

from dataclasses import dataclass, field

import numpy as np

from ...numerics.batches import ratio
from .. import naming, ranking
from ..fit import Fit
from ..hypothesis import HypothesisResult
from ..overall import DIFFER, OverallResult
from .comparison import WORDS, Comparison, compare, tested_aspects

LISTED = 5
_WHOLE = 0.9  # of a variable's cells: a larger region says no more than the variable does
_LOCAL = 0.5  # likewise: a smaller difference would be lost in an average over all


@dataclass(frozen=True)
class Region:
    """Neighbouring cells that differ in one direction."""

    extent: str
    n_cells: int
    comparison: Comparison


@dataclass(frozen=True)
class Finding:
    """One variable. All that is said or drawn of it is of one pair of `samples`."""

    variable: str
    n_cells: int
    pvalue: float  # not corrected for the number of variables
    differs: bool  # beyond what chance gives among so many variables
    rejected: float  # shares of its cells
    flagged: float
    cell: int  # the one with the most evidence
    samples: list[int]  # the subject, then the other if it is no reference
    comparison: Comparison | None = None
    outliers: list[str] = field(default_factory=list)  # the furthest first; in a single cell
    n_outliers: int = 0
    clusters: list[int] = field(default_factory=list)  # the sizes of the sets of runs that agree
    regions: list[Region] = field(default_factory=list)
    n_further_regions: int = 0  # beyond those that are listed
    n_compared: int = 0  # the cells that `comparison` is of: all, or those of the regions
    given_others: str = ""  # "higher" or "lower", if it differs only given the other variables


def _outliers(test: HypothesisResult, cell: int) -> tuple[list[int], int] | None:
    """Return the runs that stand apart in a cell, the furthest first, and a typical test of it."""
    distances, (first, second) = test.distances[cell], test.sides
    odd = test.outliers(np.array([cell]))[0]
    across = np.flatnonzero((odd[first] != odd[second]) & ~np.isnan(distances))
    if not 0 < odd.sum() < odd.size / 2 or not across.size:
        return None
    owners = np.where(odd[first], first, second)[across]
    totals, counts = (np.bincount(owners, x, odd.size) for x in (distances[across], None))
    gaps = ratio(totals, counts)
    furthest = np.argsort(-gaps)[: odd.sum()]
    of_furthest = across[owners == furthest[0]]
    typical = np.abs(distances[of_furthest] - gaps[furthest[0]]).argmin()
    return furthest.tolist(), int(of_furthest[typical])


def leading_samples(test: HypothesisResult, cells: np.ndarray) -> tuple[int, list[int], list[int]]:
    """Return the test to speak of in some cells; its samples, the subject first; and outliers."""
    many = test.among_trajectories and len(test.sample_names) > 2
    if many and cells.size == 1 and (odd := _outliers(test, int(cells[0]))):
        (outliers, which), subject = odd, odd[0][0]
    else:
        outliers, which = [], ranking.leading_test(test, cells)
        subject = ranking.subject_of(test, cells, which)
    samples = sorted((int(side[which]) for side in test.sides), key=lambda k: k != subject)
    return which, samples, outliers


def _finding(overall: OverallResult, part: ranking.Part, differs: bool, most: int) -> Finding:
    fit, test, cells = overall.fit, overall.test, part.cells
    which, samples, outliers = leading_samples(test, cells)
    cell, name = ranking.leading_cell(test, cells, which), part.name
    if cells.size == 1 and name.isdecimal():
        name = naming.place(fit.layout, cell)
    has_data = fit.has_data[cells]
    flagged = float(overall.doubtful[cells][has_data].mean()) if has_data.any() else 0.0
    facts = name, cells.size, part.pvalue, differs, part.rejected, flagged, cell, samples
    if not differs:
        return Finding(*facts)
    clusters, regions, further, compared, given_others = [], [], 0, cells, ""
    if overall.out_of_step and overall.out_of_step[0] in cells:
        subject, other = overall.out_of_step[2][samples]
        given_others = WORDS["location"][int(subject > other)]
    if cells.size > 1:
        numbers = ranking.regions(fit, cells, which)
        if 0 < np.count_nonzero(numbers) < _LOCAL * cells.size:
            compared = cells[numbers > 0]
        further = max(int(numbers.max()) - most, 0) if most else 0
        for number in range(1, min(numbers.max(), most) + 1):
            inside = cells[numbers == number]
            if inside.size < _WHOLE * cells.size and (how := compare(fit, inside, which, samples)):
                regions.append(Region(naming.extent(fit.layout, inside), inside.size, how))
    elif test.among_trajectories and len(test.sample_names) > 2 and not outliers:
        clusters = np.bincount(test.labels(cells)[0] + 1)[1:].tolist()
    phrases = naming.sample_phrases(fit)
    odd = [phrases[k] for k in outliers[:LISTED]]
    comparison = compare(fit, compared, which, samples)
    where = regions, further, compared.size, given_others
    return Finding(*facts, comparison, odd, len(outliers), clusters, *where)


def findings(fit: Fit, most_variables: int, most_regions: int) -> list[Finding]:
    """Return the variables with the most evidence. None `differs` unless the verdict says so."""
    overall, total = OverallResult(fit), len(fit.layout.by_name())
    listed = []
    for rank, part in enumerate(ranking.variables(fit, most_variables)):
        clear = rank == 0 or part.pvalue * total <= fit.params["alpha"]
        differs = overall.verdict == DIFFER and bool(clear)
        if differs and fit.plan.groups and overall.strays:  # then that may be all there is to say
            far_out = overall.alone.extreme(part.cells, fit.params["alpha"])
            of_groups = overall.at_face_value(overall.trusted(part.cells))
            differs = of_groups <= fit.params["alpha"] and not far_out
        listed.append(_finding(overall, part, differs, most_regions if rank == 0 else 0))
    return listed


def leading_aspects(fit: Fit, cells: np.ndarray) -> str:
    """Return the aspects in which the leading pair of samples differs in these cells."""
    if (odd := OverallResult(fit).out_of_step) and odd[0] in cells:
        return "location"
    which = ranking.leading_test(HypothesisResult(fit), cells)
    return ", ".join(tested_aspects(fit, cells, which, 1))
