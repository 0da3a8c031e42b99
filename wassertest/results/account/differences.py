"""What differs, where, and by how much."""

import re
from dataclasses import dataclass, field, replace

import numpy as np

from ...numerics.inference import combination
from ...provenance import LEANINGS, SlicesRecord, last
from .. import naming, ranking
from ..aspects import AspectResult
from ..differences import DifferenceResult
from ..fit import Fit
from ..hypothesis import HypothesisResult
from ..overall import DIFFER, OverallResult

LISTED = 5
MOST_RATIO = 1e9  # of spreads; it stands for a side that never changes
_WHOLE = 0.9  # of a variable's cells: a larger region says no more than the variable does
_LOCAL = 0.5  # likewise: a smaller difference would be lost in an average over all
_WORDS = {  # for a subject that has less of it, and more
    "location": ("lower", "higher"),
    "spread": ("narrower", "wider"),
    "skew": ("more skew to the left", "more skew to the right"),
    "tails": ("lighter tails", "heavier tails"),
}
_CLEAR, _ERRORS = 7.0, 2.0  # a p-value of 0.001 as minus its logarithm; standard errors
_REVERSED = 1.5  # times what correlations add to a slice's variance: a change that turns their sign
_LEAST_LEVEL = 0.01  # at which an aspect is named, whatever the test's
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
    # Those that matter: "higher", "lower", "mixed", "fixed", "shape", and the other `_WORDS`.
    aspects: list[str] = field(default_factory=list)
    median_shift: float = np.nan  # only where it tells the location, and the mean does not
    meaning: str = ""  # of a slice's spread, for the observables: "more persistent", say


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


def _tested_aspects(fit: Fit, cells: np.ndarray, which: int, sign: int) -> dict[str, str]:
    """Return the word for each aspect whose test finds a difference in these cells together."""
    (pvalues, signs), weights = AspectResult(fit).of_test(cells, which), OverallResult(fit).weights
    found = {}
    for k, aspect in enumerate(_WORDS):
        known = np.flatnonzero(~np.isnan(pvalues[:, k]) & (weights[cells] > 0))
        evidence = -np.log(pvalues[known, k].clip(1e-300))
        evidence *= evidence >= min(_CLEAR, evidence.max(initial=0))
        net = sign * signs[known, k] @ evidence
        word = _WORDS[aspect][int(net > 0)]
        word = "mixed spread" if aspect == "spread" and abs(net) < evidence.sum() / 2 else word
        pvalue = combination.combine(pvalues[known, k], weights[cells[known]])
        found[aspect] = np.nan_to_num(pvalue, nan=1.0), word
    level = max(fit.params["alpha"], _LEAST_LEVEL)
    level = np.clip(min(pvalue for pvalue, _ in found.values()), level / len(_WORDS), level)
    return {aspect: word for aspect, (pvalue, word) in found.items() if pvalue <= level}


def _aspects(compared: Comparison, tested: dict[str, str], error: float) -> list[str]:
    """Return the words for a difference: those of the tests, or else of the parts of W1."""
    if compared.deviation == 0 and compared.spread_ratio == 1:
        return ["fixed"]
    size, ratio, shape = compared.absolute_shift, compared.spread_ratio, compared.shape_distance
    # The W1 between two normal distributions of one mean, whose spreads have this ratio.
    widening = np.sqrt(2 / np.pi) * compared.deviation * 2 * abs(ratio - 1) / (ratio + 1)
    material, aspects = _MATERIAL * compared.distance, []
    shift = compared.shift if np.isnan(compared.median_shift) else compared.median_shift
    if size > _ERRORS * error > max(widening, shape):  # matching a large shift errs by as much
        tested = {aspect: word for aspect, word in tested.items() if aspect == "location"}
    moved = size > material and (
        size > _ERRORS * error or (size > max(widening, shape) and not tested)
    )
    if "location" in tested or moved:
        mixed = abs(compared.shift) < size / 2 and np.isnan(compared.median_shift)
        aspects.append("mixed" if mixed else _WORDS["location"][int(shift > 0)])
    if "spread" in tested or (not tested and widening > material):
        aspects.append(tested.get("spread", _WORDS["spread"][int(ratio > 1)]))
    if shapes := [tested[aspect] for aspect in ("skew", "tails") if aspect in tested]:
        return [*aspects, "shape", *shapes]
    return aspects or ["shape"]


def _meaning(fit: Fit, cells: np.ndarray, which: int, sign: int, spread: str, ratio: float) -> str:
    """Return what a slice's `spread` says of the observables, unless their own spreads do that."""
    leanings, own, plain = getattr(last(fit.layout.steps, SlicesRecord), "leanings", []), (0, 0), []
    for name, of_slice in (
        fit.layout.by_name().items() if spread in _WORDS["spread"] and leanings else ()
    ):
        if number := re.match(r"slice (\d+)", str(name)):
            leaning = leanings[int(number[1])]
            own = leaning if cells[0] in of_slice else own
            plain += [] if leaning[0] else [of_slice]
    if (
        not plain
        or _tested_aspects(fit, np.concatenate(plain), which, sign).get("spread") == spread
    ):
        return ""
    kind, share = own
    if abs(kind) == 1 and abs(ratio**2 - 1) / (ratio**2 + 1) > _REVERSED * share:
        return "correlated in another way"
    return LEANINGS[kind if spread == "wider" else -kind]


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
    tested = _tested_aspects(fit, cells, which, sign)
    if "location" in tested and not fit.periods[cells].any():
        median = sign * mean(differences.median_shift(cells, which))
        as_ranks = median != 0 and (median > 0) == (tested["location"] == "higher")
        swayed = abs(comparison.shift - median) > abs(median) / 2  # by a few wild values
        if as_ranks and swayed and OverallResult(fit).told_by_aspects(cells):
            comparison = replace(comparison, median_shift=median)
    meaning = _meaning(fit, cells, which, sign, tested.get("spread", ""), comparison.spread_ratio)
    variances = (test.samples.errors[cells, k, 0] ** 2 / test.counts[cells, k] for k in samples)
    error = float(np.mean(np.nan_to_num(np.sqrt(sum(variances)))))
    return replace(comparison, aspects=_aspects(comparison, tested, error), meaning=meaning)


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
    has_data = fit.has_data[cells]
    flagged = float(overall.doubtful[cells][has_data].mean()) if has_data.any() else 0.0
    facts = name, cells.size, part.pvalue, differs, part.rejected, flagged, cell, samples
    if not differs:
        return Finding(*facts)
    clusters, regions, further, compared = [], [], 0, cells
    given_others = ""
    if overall.out_of_step and overall.out_of_step[0] in cells:
        subject, other = overall.out_of_step[2][samples]
        given_others = _WORDS["location"][int(subject > other)]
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
    return ", ".join(_tested_aspects(fit, cells, which, 1))
