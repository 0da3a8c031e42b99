"""What is estimated beside the verdict: the chosen quantiles, and the nearest run."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...engine.rows import in_parts
from .. import naming
from ..closest import ClosestResult
from ..fit import Fit
from ..hypothesis import HypothesisResult
from ..overall import OverallResult
from ..quantiles import REASON, QuantileResult
from .differences import Finding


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
    test = HypothesisResult(fit)
    if not fit.plan.quantiles:
        return []
    which = test.number_of(finding.samples)
    cells = fit.layout.variable_around(finding.cell)
    if not (cells := cells[~np.isnan(test.pvalues[cells, which])]).size:
        return []
    parts = in_parts(cells, 8 * test.counts.shape[1])
    found = [QuantileResult(fit).shifts(part, [which]) for part in parts]
    sign = 1 if finding.samples[0] == test.sides[0][which] else -1
    estimate, *ends = sign * np.concatenate(found, axis=1)[:3, :, 0]
    lower, upper = ends[::sign]
    names = *naming.sides(fit, finding.samples), naming.distance_units(fit, finding.cell)
    reason, shifts = "angles have none" if fit.periods[cells].any() else REASON, []
    for k, level in enumerate(fit.plan.quantiles):
        known = ~np.isnan(estimate[:, k])
        weights = OverallResult(fit).weights[cells][known] + 1e-300
        mean = float(np.average(estimate[known, k], weights=weights)) if known.any() else np.nan
        interval = (float(x[0, k]) if cells.size == 1 else np.nan for x in (lower, upper))
        numbers = (int(x.sum()) for x in (known, lower[:, k] > 0, upper[:, k] < 0))
        facts: Any = level, finding.variable, *names, mean, *interval, cells.size, *numbers, reason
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
