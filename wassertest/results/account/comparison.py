"""How one side of a test differs from the other, in the words of the aspects."""

import re
from dataclasses import dataclass, field, replace

import numpy as np

from ...numerics.inference import combination
from ...provenance import LEANINGS, SlicesRecord, last
from .. import naming
from ..aspects import AspectResult
from ..differences import DifferenceResult
from ..fit import Fit
from ..overall import OverallResult

MOST_RATIO = 1e9  # of spreads; it stands for a side that never changes
WORDS = {  # for a subject that has less of it, and more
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
    # Those that matter: "higher", "lower", "mixed", "fixed", "shape", and the other `WORDS`.
    aspects: list[str] = field(default_factory=list)
    median_shift: float = np.nan  # only where it tells the location, and the mean does not
    meaning: str = ""  # of a slice's spread, for the observables: "more persistent", say


def tested_aspects(fit: Fit, cells: np.ndarray, which: int, sign: int) -> dict[str, str]:
    """Return the word for each aspect whose test finds a difference in these cells together."""
    (pvalues, signs), weights = AspectResult(fit).of_test(cells, which), OverallResult(fit).weights
    found = {}
    for k, aspect in enumerate(WORDS):
        known = np.flatnonzero(~np.isnan(pvalues[:, k]) & (weights[cells] > 0))
        evidence = -np.log(pvalues[known, k].clip(1e-300))
        evidence *= evidence >= min(_CLEAR, evidence.max(initial=0))
        net = sign * signs[known, k] @ evidence
        word = WORDS[aspect][int(net > 0)]
        word = "mixed spread" if aspect == "spread" and abs(net) < evidence.sum() / 2 else word
        pvalue = combination.combine(pvalues[known, k], weights[cells[known]])
        found[aspect] = np.nan_to_num(pvalue, nan=1.0), word
    level = max(fit.params["alpha"], _LEAST_LEVEL)
    level = np.clip(min(pvalue for pvalue, _ in found.values()), level / len(WORDS), level)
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
    stands_out = size > _ERRORS * error or (size > max(widening, shape) and not tested)
    if "location" in tested or (size > material and stands_out):
        mixed = abs(compared.shift) < size / 2 and np.isnan(compared.median_shift)
        aspects.append("mixed" if mixed else WORDS["location"][int(shift > 0)])
    if "spread" in tested or (not tested and widening > material):
        aspects.append(tested.get("spread", WORDS["spread"][int(ratio > 1)]))
    if shapes := [tested[aspect] for aspect in ("skew", "tails") if aspect in tested]:
        return [*aspects, "shape", *shapes]
    return aspects or ["shape"]


def _meaning(fit: Fit, cells: np.ndarray, which: int, sign: int, spread: str, ratio: float) -> str:
    """Return what a slice's `spread` says of the observables, unless their own spreads do that."""
    sliced = last(fit.layout.steps, SlicesRecord)
    if not (sliced and sliced.leanings and spread in WORDS["spread"]):
        return ""
    own = 0, 0
    plain: list[int] = []
    for name, of_slice in fit.layout.by_name().items():
        if number := re.match(r"slice (\d+)", str(name)):
            leaning = sliced.leanings[int(number[1])]
            own = leaning if cells[0] in of_slice else own
            plain += [] if leaning[0] else of_slice.tolist()
    if not plain or tested_aspects(fit, np.array(plain), which, sign).get("spread") == spread:
        return ""
    kind, share = own
    if abs(kind) == 1 and abs(ratio**2 - 1) / (ratio**2 + 1) > _REVERSED * share:
        return "correlated in another way"
    return LEANINGS[kind if spread == "wider" else -kind]


def compare(fit: Fit, cells: np.ndarray, which: int, samples: list[int]) -> Comparison | None:
    """Return the comparison of `samples`, which are the test `which`; None if it has no data."""
    differences, weights = DifferenceResult(fit), OverallResult(fit).weights
    test = differences.test
    cells = cells[~np.isnan(test.distances[cells, which])]
    if not cells.size:
        return None

    def mean(values: np.ndarray) -> float:
        known = np.isfinite(values := np.ravel(values))
        shares = weights[cells][known] if weights[cells][known].any() else None
        return float(np.average(values[known], weights=shares)) if known.any() else np.nan

    subject, other = naming.sides(fit, samples)
    known = (
        subject,
        other,
        naming.distance_units(fit, int(cells[0])),
        mean(test.distances[cells, which]),
    )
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
    tested = tested_aspects(fit, cells, which, sign)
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
