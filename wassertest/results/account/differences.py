"""What differs, where, and by how much."""

from dataclasses import dataclass, field

import numpy as np

from .. import naming, ranking
from ..differences import DifferenceResult
from ..fit import Fit
from ..hypothesis import HypothesisResult
from ..overall import DIFFER, OverallResult

LISTED = 5
MOST_RATIO = 1e9  # of spreads; it stands for a side that never changes
_WHOLE = 0.9  # of a variable's cells: a larger region says no more than the variable does
_LOCAL = 0.5  # likewise: a smaller difference would be lost in an average over all
_CLEAR = 2.0  # standard errors
_MATERIAL = 0.3  # of the distance: a smaller part is not spoken of


@dataclass(frozen=True)
class Comparison:
    """How one side of a test differs from the other, on average over some cells."""

    subject: str
    other: str
    units: str
    distance: float
    deviation: float = np.nan  # the standard deviation of the values
    shift: float = np.nan  # the subject's mean less the other's
    absolute_shift: float = np.nan
    spread_ratio: float = np.nan
    shape_distance: float = np.nan
    # Those that matter, of "higher", "lower", "mixed", "wider", "narrower", "shape" and "fixed".
    aspects: list[str] = field(default_factory=list)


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


def _aspects(comparison: Comparison, standard_error: float, bulk_is_wider: bool) -> list[str]:
    """Return which of the mean, the spread and the shape account for the distance."""
    if comparison.deviation == 0:
        return ["fixed"]
    size = comparison.absolute_shift
    ratio = comparison.spread_ratio
    shape = comparison.shape_distance
    # The W1 between two normal distributions of one mean, whose spreads have this ratio.
    widening = np.sqrt(2 / np.pi) * comparison.deviation * 2 * abs(ratio - 1) / (ratio + 1)
    material, aspects = _MATERIAL * comparison.distance, []
    moved = size > material and (size > _CLEAR * standard_error or size > max(widening, shape))
    if moved and abs(comparison.shift) < size / 2:
        aspects.append("mixed")
    elif moved:
        aspects.append("higher" if comparison.shift > 0 else "lower")
    # In very heavy tails the standard deviation can say the opposite of the bulk.
    if widening > material and (ratio > 1) == bulk_is_wider:
        aspects.append("wider" if ratio > 1 else "narrower")
    if shape > max(comparison.distance / 2, widening if moved else 0) or not aspects:
        aspects.append("shape")
    return aspects


def compare(fit: Fit, cells: np.ndarray, which: int, samples: list[int]) -> Comparison | None:
    """Return the comparison of `samples`, which are the test `which`; None if it has no data."""
    differences, weights = DifferenceResult(fit), OverallResult(fit).weights
    test, phrases = differences.test, naming.sample_phrases(fit)
    cells = cells[~np.isnan(test.distances[cells, which])]
    if not cells.size:
        return None

    def mean(values: np.ndarray) -> float:
        values = np.ma.masked_invalid(np.ravel(values))
        shares = weights[cells] if weights[cells][~np.ma.getmaskarray(values)].any() else None
        return (
            float(np.ma.filled(np.ma.average(values, weights=shares), np.nan))
            if values.count()
            else np.nan
        )

    subject, other = (*(phrases[k] for k in samples), "the reference")[:2]
    known = subject, other, naming.units_of(fit, int(cells[0])), mean(test.distances[cells, which])
    if not differences.known:
        return Comparison(*known)
    sign = 1 if samples[0] == test.sides[0][which] else -1
    shifts = sign * differences.shift(cells, [which])
    ratios = differences.spread_ratio(cells, [which])
    comparison = Comparison(
        *known,
        deviation=mean(differences.deviation(cells, [which])),
        shift=mean(shifts),
        absolute_shift=mean(np.abs(shifts)),
        spread_ratio=float(np.exp(sign * mean(np.log(ratios.clip(1 / MOST_RATIO, MOST_RATIO))))),
        shape_distance=mean(differences.shape_distance(cells, [which])),
    )
    variances = (test.samples.errors[cells, k, 0] ** 2 / test.counts[cells, k] for k in samples)
    error = float(np.mean(np.nan_to_num(np.sqrt(sum(variances)))))
    wider = bool(sign * np.nansum(differences.bulk_widening(cells, [which])) > 0)
    comparison.aspects.extend(_aspects(comparison, error, wider))
    return comparison


def _outliers(test: HypothesisResult, cell: int) -> tuple[list[int], int] | None:
    """Return the runs that stand apart in a cell, the furthest first, and a typical test of it."""
    distances, (first, second) = test.distances[cell], test.sides
    odd = test.outliers(np.array([cell]))[0]
    across = np.flatnonzero((odd[first] != odd[second]) & ~np.isnan(distances))
    if not 0 < odd.sum() < odd.size / 2 or not across.size:
        return None
    owners = np.where(odd[first], first, second)[across]
    gaps = np.bincount(owners, distances[across], odd.size) / np.bincount(
        owners, None, odd.size
    ).clip(1)
    furthest = np.argsort(-gaps)[: odd.sum()]
    of_furthest = across[owners == furthest[0]]
    return furthest.tolist(), int(
        of_furthest[np.abs(distances[of_furthest] - gaps[furthest[0]]).argmin()]
    )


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
    has_data = fit.trajectories.counts[cells].any(axis=1)
    flagged = float(overall.doubtful[cells][has_data].mean()) if has_data.any() else 0.0
    facts = name, cells.size, part.pvalue, differs, part.rejected, flagged, cell, samples
    if not differs:
        return Finding(*facts)
    clusters, regions, further, compared = [], [], 0, cells
    if cells.size > 1:
        numbers = ranking.regions(fit, cells, which)
        if 0 < np.count_nonzero(numbers) < _LOCAL * cells.size:
            compared = cells[numbers > 0]
        further = max(int(numbers.max()) - most, 0) if most else 0
        for number in range(1, min(numbers.max(), most) + 1):
            inside = cells[numbers == number]
            if inside.size < _WHOLE * cells.size and (
                comparison := compare(fit, inside, which, samples)
            ):
                regions.append(Region(naming.extent(fit.layout, inside), inside.size, comparison))
    elif test.among_trajectories and len(test.sample_names) > 2 and not outliers:
        clusters = np.bincount(test.labels(cells)[0] + 1)[1:].tolist()
    phrases = naming.sample_phrases(fit)
    odd = [phrases[k] for k in outliers[:LISTED]]
    comparison = compare(fit, compared, which, samples)
    return Finding(
        *facts, comparison, odd, len(outliers), clusters, regions, further, compared.size
    )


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
