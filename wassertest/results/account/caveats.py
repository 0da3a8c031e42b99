"""What qualifies a verdict: flags, what could have been missed, and what would settle it."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ...engine.rows import in_parts
from ...numerics.diagnostics.faults import STATUSES, TRUSTED_STEPS
from ...provenance import ReweightRecord, SeasonsRecord, last
from .. import naming
from ..differences import DifferenceResult
from ..fit import Fit
from ..overall import INCONCLUSIVE, NO_DIFFERENCE, SETTLED_SIZE, OverallResult
from .transients import duration, is_dated, opening_steps

# Independent samples. A short run overrates its own, so this is well past the flag.
_AMPLE_SIZE = 60
_MARGIN, _MARGIN_OF_ONE = 1.25, 0.5  # on the size that segments need; few of them tell it less well
_CELLS_SEARCHED = 5  # for a transient


@dataclass(frozen=True)
class Flag:
    """Cells with one fault."""

    status: str
    cause: str  # the status; or a word that tells more, such as "fixed", "rare" or "weights"
    n_cells: int
    example: str


@dataclass(frozen=True)
class StrayRun:
    """A run that rules out "no difference" by itself."""

    run: str
    cause: str  # that of a `Stray`
    place: str
    cell: int
    pvalue: float


@dataclass(frozen=True)
class Missed:
    """The greatest distance that the intervals leave open."""

    distance: float
    units: str
    place: str
    deviations: float
    typical_deviations: float  # in the median cell


@dataclass(frozen=True)
class Remedy:
    """What would settle an inconclusive test."""

    # That of a `Flag`; or "slow", "offset", "transient", "reference", "no reference", "members"
    # or "nothing varies"
    cause: str
    number: int = 0  # of further steps or members
    place: str = ""
    independent_samples: float = np.nan
    cell: int | None = None  # the one that `place` names
    duration: str = ""  # of those steps, in the data's own time


def causes(fit: Fit) -> dict[str, np.ndarray]:
    """Return the cells that have each fault. Those with no data at all, such as land, have none."""
    estimate, trajectories = fit.findings.estimate, fit.trajectories
    present = trajectories.counts > 0
    with_data = fit.has_data
    by_cause = {name: with_data & (estimate.status == k) for k, name in enumerate(STATUSES)}
    sound = by_cause.pop("ok")
    if fit.findings.null is not None:
        by_cause["apart"] = sound & estimate.drifting
        by_cause["untested"] = sound & ~estimate.drifting & (OverallResult(fit).test.n_tests == 0)
    by_cause["fixed"] = by_cause["constant"] & (trajectories.constant | ~present).all(axis=1)
    by_cause["constant"] &= ~by_cause["fixed"]
    if (strays := fit.findings.strays) is not None:
        by_cause["rare"] = strays.rare & (by_cause["constant"] | by_cause["short"])
        left_out = OverallResult(fit).weights == 0
        by_cause["prescribed"] = strays.prescribed & left_out & by_cause["dependent"]
        for status in ("constant", "short", "dependent"):
            by_cause[status] &= ~(by_cause["rare"] | by_cause["prescribed"])
    if (weights := last(fit.layout.steps, ReweightRecord)) and weights.too_uneven:
        by_cause["weights"] = by_cause.pop("short")
    return {cause: cells for cause, cells in by_cause.items() if cells.any()}


def flags(fit: Fit) -> list[Flag]:
    """Return each fault that some cells have."""
    status, listed = fit.findings.estimate.status, []
    for cause, cells in causes(fit).items():
        first = int(cells.argmax())
        example = naming.place(fit.layout, first)
        listed.append(Flag(STATUSES[status[first]], cause, int(cells.sum()), example))
    return listed


def strays(overall: OverallResult) -> list[StrayRun]:
    """Return the runs that stray, by name."""
    fit, phrases = overall.fit, naming.run_phrases(overall.fit) if overall.strays else []
    return [
        StrayRun(phrases[run], cause, naming.place(fit.layout, cell), cell, pvalue)
        for cause, run, cell, pvalue in overall.strays
    ]


def missed(overall: OverallResult) -> Missed | None:
    """Return what could have been missed; None if no interval is known."""
    fit, test, level = overall.fit, overall.test, 1 - overall.fit.params["alpha"]
    cells = overall.counted
    uppers = (test.bounds(level, part)[1] for part in in_parts(cells, test.sides[0].size))
    bounds = np.concatenate([np.fmax.reduce(upper, axis=1) for upper in uppers])
    deviations = DifferenceResult(fit).cell_deviations[cells]
    if not (known := np.flatnonzero((deviations > 0) & ~np.isnan(bounds))).size:
        return None
    relative = bounds[known] / deviations[known]
    worst = known[relative.argmax()]
    cell = int(cells[worst])
    place = naming.place_among_others(fit.layout, cell)
    sizes = float(relative.max()), float(np.median(relative))
    return Missed(float(bounds[worst]), naming.distance_units(fit, cell), place, *sizes)


def _round_up(number: float) -> int:
    """Round up to two digits."""
    unit = 10 ** max(math.floor(math.log10(max(number, 1))) - 1, 0)
    return math.ceil(number / unit) * unit


def _steps_a_value(fit: Fit) -> int:
    """Return the steps of a run for each value of a sample: more, with seasons or segments."""
    seasons, cut = last(fit.layout.steps, SeasonsRecord), fit.layout.cut
    return (seasons.n_seasons if seasons else 1) * (cut.n or 1 if cut else 1)


def _too_slow(overall: OverallResult) -> Remedy:
    fit, cell = overall.fit, int(np.where(overall.too_slow, overall.total_sizes, np.inf).argmin())
    size = max(float(overall.total_sizes[cell]), 1.0)
    steps = fit.trajectories.counts[cell].mean() * _steps_a_value(fit)
    margin = _MARGIN + _MARGIN_OF_ONE / fit.trajectories.counts.shape[1]
    more = _round_up(steps * max(margin * SETTLED_SIZE / size - 1, 0.3))
    place = naming.place_among_others(fit.layout, cell)
    return Remedy("slow", more, place, size, cell)


def _more_steps(overall: OverallResult, cells: np.ndarray) -> int:
    counts = overall.fit.trajectories.counts[cells]
    shortest = np.where(counts > 0, counts, counts.max(axis=1, keepdims=True)).min(axis=1)
    effective = overall.estimate.effective_size[cells] * shortest / counts.mean(axis=1)
    factors = (_AMPLE_SIZE / np.nan_to_num(effective, nan=1.0).clip(1)).clip(2)
    wanted = np.maximum(shortest * factors, 2 * TRUSTED_STEPS)
    return _round_up(np.quantile(wanted - shortest, 0.8) * _steps_a_value(overall.fit))


def _remedy_for(cause: str, overall: OverallResult, cells: np.ndarray) -> Remedy:
    """Return what would mend the `cells` that have one fault."""
    fit = overall.fit
    counts = fit.trajectories.counts[cells]
    if fit.plan.against_last and counts[:, -1].max() < fit.plan.least_steps:
        return Remedy("no reference")
    n_lacking = int(np.median((counts < fit.plan.least_steps).sum(axis=1)))
    match cause:
        case "nonstationary" | "apart":
            steps = _round_up(np.median(counts.max(axis=1)) * _steps_a_value(fit))
            return Remedy("nonstationary", max(steps, _more_steps(overall, cells)))
        case "constant":
            return Remedy(cause, int(np.median(fit.trajectories.constant[cells].sum(axis=1))))
        case "missing" if n_lacking:
            return Remedy(cause, n_lacking)
        case "dependent" | "fixed" | "rare" | "weights":
            return Remedy(cause)
    if fit.plan.least_steps == 1:
        return Remedy("members", counts.shape[1])
    limiting = fit.plan.against_last and np.median(counts.argmin(axis=1)) == counts.shape[1] - 1
    return Remedy("reference" if limiting else "short", _more_steps(overall, cells))


def _remedy(overall: OverallResult) -> Remedy:
    fit, faults = overall.fit, causes(overall.fit)
    drifts = overall.test.covariance.drifts and is_dated(fit.layout)  # or else they may be slow
    if overall.too_slow.any() and not (drifts or "weights" in faults):
        return _too_slow(overall)
    if overall.could_be_slow and overall.suspect is None and not overall.test.covariance.drifts:
        return Remedy("offset", _round_up(2 * fit.trajectories.counts.max() * _steps_a_value(fit)))
    weights = overall.weights * (overall.unsettled if overall.unsettled.any() else 1)
    cause = max(faults, key=lambda name: weights @ faults[name], default="")
    if not cause or not weights @ faults[cause]:
        return Remedy("nothing varies")
    cells = faults[cause] & (weights > 0)
    advice = _remedy_for(cause, overall, cells)
    if cells.sum() > 1 or fit.layout.n_cells == 1:
        return advice
    cell = int(cells.argmax())
    return replace(advice, place=naming.place(fit.layout, cell), cell=cell)


def _transient(overall: OverallResult) -> Remedy | None:
    """Return the burn-in of the cells that weigh against a pass, if the worst needs one."""
    fit, estimate, cells = overall.fit, overall.estimate, overall.counted
    if overall.verdict == INCONCLUSIVE and (overall.doubtful | overall.too_slow)[cells].any():
        cells = cells[(overall.doubtful | overall.too_slow)[cells]]
        order = estimate.effective_size[cells]
    else:
        order = overall.least_pvalues[cells]
    steps = [opening_steps(fit, int(cell)) for cell in cells[np.argsort(order)[:_CELLS_SEARCHED]]]
    return Remedy("transient", _round_up(max(steps))) if steps and steps[0] else None


def remedy(overall: OverallResult) -> Remedy | None:
    """Return the cheapest way to settle the fault that weighs most, unless the test passed."""
    found = None if overall.verdict == NO_DIFFERENCE else _transient(overall)
    if not found and overall.verdict == INCONCLUSIVE and not overall.strays:
        found = _remedy(overall)
    return found and replace(found, duration=duration(overall.fit.layout, found.number))
