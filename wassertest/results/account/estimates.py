"""What is estimated beside the verdict: the chosen quantiles, and the nearest run."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...engine.rows import in_parts
from ...wording import count, listing
from .. import naming
from ..closest import ClosestResult
from ..fit import Fit
from ..hypothesis import HypothesisResult
from ..overall import OverallResult
from ..quantiles import REASON, QuantileResult
from .differences import LISTED, Finding


@dataclass(frozen=True)
class QuantileShift:
    """Of one pair of samples in one variable. The ends are NaN if that has several cells."""

    quantile: float
    variable: str
    subject: str
    other: str
    units: str
    estimate: float  # the mean over the cells that have one
    lower: float
    upper: float
    n_cells: int  # with a test
    n_known: int
    n_higher: int  # by their intervals
    n_lower: int
    reason: str  # for the cells that have none


@dataclass(frozen=True)
class Nearest:
    """The runs that could be nearest to the reference; the nearest first."""

    runs: list[str]
    distance: float
    units: str


def quantile_shifts(fit: Fit, finding: Finding) -> list[QuantileShift]:
    """Return those of the variable and the samples that a `finding` is of."""
    test, phrases = HypothesisResult(fit), naming.sample_phrases(fit)
    if not fit.plan.quantiles:
        return []
    which = test.number_of(finding.samples)
    cells = next(cells for cells in fit.layout.by_name().values() if finding.cell in cells)
    if not (cells := cells[~np.isnan(test.pvalues[cells, which])]).size:
        return []
    parts = [QuantileResult(fit).shifts(x, [which]) for x in in_parts(cells, 8 * len(phrases))]
    sign = 1 if finding.samples[0] == test.sides[0][which] else -1
    estimate, *ends = sign * np.concatenate(parts, axis=1)[:3, :, 0]
    lower, upper = ends[::sign]
    names = finding.variable, *(*(phrases[k] for k in finding.samples), "the reference")[:2]
    reason, shifts = "angles have none" if fit.periods[cells].any() else REASON, []
    for k, level in enumerate(fit.plan.quantiles):
        known = ~np.isnan(estimate[:, k])
        weights = OverallResult(fit).weights[cells][known] + 1e-300
        mean = float(np.average(estimate[known, k], weights=weights)) if known.any() else np.nan
        interval = (float(x[0, k]) if cells.size == 1 else np.nan for x in (lower, upper))
        numbers = (int(x.sum()) for x in (known, lower[:, k] > 0, upper[:, k] < 0))
        units = naming.units_of(fit, finding.cell)
        facts: Any = level, *names, units, mean, *interval, cells.size, *numbers, reason
        shifts.append(QuantileShift(*facts))
    return shifts


def nearest(fit: Fit) -> Nearest | None:
    """Return them at the level 1 - alpha, if several runs are compared with data."""
    result, runs = ClosestResult(fit), fit.trajectories.counts.shape[1] - 1
    if not fit.plan.against_last or runs < 2 or not result.possible:
        return None
    ranking, phrases = result.ranking(1 - fit.params["alpha"]), naming.sample_phrases(fit)
    order = [k for k in np.argsort(ranking.distance) if ranking.could_be_closest[k]]
    units = "standard deviations" if result.units is None else result.units
    return Nearest([phrases[k] for k in order], float(ranking.distance[order[0]]), units)


def _quantile_line(shift: QuantileShift, confidence: str, noun: str) -> str:
    of = f" of {shift.variable}" if shift.variable else ""
    start = f"Quantile {shift.quantile:g}{of}"
    if not shift.n_known:
        return f"{start}: no estimate, as {shift.reason}."
    size = naming.amount(shift.estimate, shift.units)
    start += f": {shift.subject} less {shift.other} is {size}"
    if shift.n_cells == 1:
        ends = f"{naming.amount(shift.lower, '')} to {naming.amount(shift.upper, '')}"
        return f"{start} ({confidence} interval {ends})."
    lacking = shift.n_cells - shift.n_known
    return (
        f"{start} on average over {count(shift.n_known, noun)}. Its {confidence} interval lies "
        f"above 0 in {shift.n_higher:,} of them, and below in {shift.n_lower:,}."
    ) + (f" In {lacking:,} more, {shift.reason}." if lacking else "")


def lines(shifts: list[QuantileShift], found: Nearest | None, alpha: float, noun: str) -> list[str]:
    """Return a sentence on each. `noun` is that of a cell."""
    confidence = f"{100 * (1 - alpha):g}%"
    said = [_quantile_line(shift, confidence, noun) for shift in shifts]
    if found:
        others = found.runs[1:] and f"it could also be {listing(found.runs[1:], LISTED)}"
        said.append(
            f"Nearest to the reference is {found.runs[0]}, at a distance of "
            f"{naming.amount(found.distance, found.units)}. At {confidence} confidence, "
            f"{others or 'every other run is further'}."
        )
    return said
