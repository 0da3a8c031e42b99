"""Results in plain words: summaries, and the one warning of a call."""

import textwrap
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..ensemble.layout import Layout
from ..ensemble.plan import Records
from ..numerics.diagnostics import STATUSES

if TYPE_CHECKING:
    from .covariance import Covariance
    from .hypothesis import W1Test

_LISTED = 5
_ADVICE = {
    "missing": "a trajectory has too few values and was left out; check the input",
    "constant": "a trajectory never changes; check that it ran",
    "short": "too few independent stretches, or extremes that dominate; run longer",
    "nonstationary": (
        "trajectories drift apart, or cover different parts of a forcing; raise burn_in, "
        "run longer, or keep the steps that all have"
    ),
    "dependent": "trajectories repeat or track one another; drop copies and shared stretches",
}
_CORRECTIONS = {
    "bonferroni": "Bonferroni's correction",
    "holm": "Holm's correction",
    "fdr_bh": "false discovery rate by Benjamini and Hochberg",
    "fdr_by": "false discovery rate by Benjamini and Yekutieli",
    "max": "simultaneous threshold",
}


class ReliabilityWarning(UserWarning):
    """Some cells break the assumptions of the test; ``status_`` says which and why."""


class Summary(str):
    """A string that shows as it prints."""

    __slots__ = ()

    def __repr__(self) -> str:
        return str(self)


def _count(number: Any, noun: str) -> str:
    plural = f"{noun[:-1]}ies" if noun.endswith("y") else f"{noun}s"
    return f"{number:,} {noun if number == 1 else plural}"


def _flags(records: Records) -> list[str]:
    """Describe the flagged cells. Those with no data at all, such as land, are no fault."""
    status = records["status"][records["counts"].any(axis=1)]
    counts = dict(zip(STATUSES, np.bincount(status, minlength=len(STATUSES)), strict=True))
    return [f"{_count(counts[s], 'cell')} {s!r} ({why})" for s, why in _ADVICE.items() if counts[s]]


def warn_of_flags(records: Records) -> None:
    """Warn once if any cell is flagged."""
    if not records["counts"].any():
        message = "Every value is missing, so nothing was tested. Check the selection."
        warnings.warn(message, ReliabilityWarning, stacklevel=3)
    elif flags := _flags(records):
        message = f"Do not trust every cell; see status_: {'; '.join(flags)}."
        warnings.warn(message, ReliabilityWarning, stacklevel=3)


def _span(values: np.ndarray) -> str:
    values = values[~np.isnan(values)]
    if values.size == 0:
        return "undefined"
    low, high = f"{values.min():,.0f}", f"{values.max():,.0f}"
    return low if low == high else f"{low} to {high}"


def _heading(estimator: Any) -> str:
    fit = estimator._fit
    counts, layout = fit.records["counts"], fit.layout
    heading = f"{type(estimator).__name__}: {_count(counts.shape[1], 'trajectory')}"
    heading += f" of {_span(counts[counts > 0].astype(float))} steps" if counts.any() else ""
    if fit.groups is not None:
        heading += f" in {fit.groups.sizes['group']} groups"
    if estimator.burn_in_.any():
        heading += f", after a burn-in of {_span(estimator.burn_in_.values.ravel().astype(float))}"
    if layout.n_cells > 1:
        heading += f"; {layout.n_cells:,} cells ({', '.join(map(str, layout.sizes))})"
    return f"{heading}."


def _memory(covariance: "Covariance") -> list[str]:
    records = covariance._fit.records
    lines = [
        f"Covariance: {covariance._kernel}, bandwidth {_span(records['bandwidth'])} steps; one "
        f"trajectory is worth {_span(records['effective_size'])} independent samples."
    ]
    if empty := np.count_nonzero(~records["counts"].any(axis=1)):
        lines.append(
            f"No data in {_count(empty, 'cell')} (status 'missing'), left out of the count."
        )
    return lines + [f"Flagged: {flag}." for flag in _flags(records)]


def _finish(lines: list[str]) -> Summary:
    return Summary("\n".join(textwrap.fill(line, 100, subsequent_indent="    ") for line in lines))


def _amount(value: float, layout: Layout, cell: int) -> str:
    units = layout.cell_units(cell)
    return f"{value:.3g}" + (f" {units}" if units not in ("", "1") else "")


def _place(estimator: Any, cell: int) -> str:
    place = estimator._fit.layout.describe(cell)
    status = STATUSES[estimator._fit.records["status"][cell]]
    place += f" [{status}]" * (status != "ok")
    return f"  {place.strip()}: " if place else "  "


def _listing(items: Sequence[str], total: int) -> str:
    return ", ".join(items) + (f" and {total - len(items):,} more" if total > len(items) else "")


def covariance_summary(covariance: "Covariance") -> Summary:
    """Summarise a fitted covariance estimator."""
    fit = covariance._fit
    lines = [_heading(covariance), *_memory(covariance)]
    for cell in np.flatnonzero(~np.isnan(covariance._error_scale))[:_LISTED]:
        scale = _amount(covariance._error_scale[cell], fit.layout, cell)
        lines.append(f"{_place(covariance, cell)}expect a W1 error of {scale} / sqrt(steps).")
    return _finish(lines)


def _differences(test: Any, cell: int, rejected: np.ndarray) -> str:
    """Say who stands apart in one cell, and by how much."""
    layout, distances = test._fit.layout, test._fit.records["distance"][cell]
    names = next(iter(test._samples.indexes.values())).tolist()
    sides = [side[0] for side in test._sides(np.arange(len(names))[None])]
    if hasattr(type(test), "outliers_") and len(names) > 2:
        odd = test._find_outliers([cell])[0]
        if 0 < odd.sum() < len(names) / 2:
            across = (odd[sides[0]] != odd[sides[1]]) & ~np.isnan(distances)
            owners = np.where(odd[sides[0]], sides[0], sides[1])[across]
            gaps = np.bincount(owners, distances[across]) / np.bincount(owners).clip(1)
            worst = np.argsort(-gaps)[: min(odd.sum(), _LISTED)]
            items = [f"{names[i]} (W1 {_amount(gaps[i], layout, cell)})" for i in worst]
            verb = "trajectory stands" if odd.sum() == 1 else "trajectories stand"
            return f"{odd.sum():,} {verb} apart from the rest: {_listing(items, odd.sum())}."
    found = np.flatnonzero(rejected)
    worst = found[np.argsort(-distances[found])[: _LISTED if len(sides) == 1 else 3]]
    items = [
        f"{' vs '.join(str(names[side[k]]) for side in sides)} "
        f"(W1 {_amount(distances[k], layout, cell)})"
        for k in worst
    ]
    text = f"{'trajectory ' * (len(sides) == 1)}{_listing(items, found.size)}."
    if hasattr(type(test), "labels_") and len(names) > 2:
        sizes = np.bincount(test._find_labels([cell])[0] + 1)[1:]
        if sizes.size > 1:
            listed = _listing([str(size) for size in sizes[:_LISTED]], sizes.size)
            text = f"{sizes.size} groups, of sizes {listed}. Furthest apart: {text}"
    return text


def test_summary(test: "W1Test") -> Summary:
    """Summarise a fitted test."""
    fit, rejected, tested = test._fit, test._rejected, np.flatnonzero(test._n_tests)
    alpha, correction, family = (fit.params[name] for name in ("alpha", "correction", "family"))
    paired = test._compare == "pairs"
    total = _count(test._n_tests.sum(), "pair" if paired else "trajectory")
    rule = _CORRECTIONS.get(correction, "no correction")
    if correction and tested.size > 1:
        rule += " over all cells" if family == "all" else " within each cell"
    rule = f"at level {alpha:g} ({rule})"
    lines = [_heading(test)]
    hits = rejected.sum(axis=1)
    if tested.size == 0:
        lines.append("No test was possible.")
    elif hits.any():
        verb = ("differs" if hits.sum() == 1 else "differ") + " from the reference" * (not paired)
        where = f", in {np.count_nonzero(hits):,} of {tested.size:,} cells" * (tested.size > 1)
        lines.append(f"{hits.sum():,} of {total} {verb} {rule}{where}.")
        least = np.fmin.reduce(test._pvalues, axis=1)
        for cell in np.lexsort((least, -hits))[: min(np.count_nonzero(hits), _LISTED)]:
            lines.append(_place(test, cell) + _differences(test, cell, rejected[cell]))
        if not correction and test._n_tests.sum() > 1:
            lines.append(f"By chance alone, about {alpha:.1%} of the tests would reject.")
        elif family != "all" and tested.size > 1:
            lines.append(
                f"By chance alone, up to {alpha:.1%} of the cells would show a rejection; "
                "family='all' corrects for that."
            )
        if hits.sum() < test._n_tests.sum():
            lines.append("Where nothing is rejected, agreement is not proved; see equivalent().")
    else:
        lines.append(f"No difference was detected in {total} {rule}.")
        lines.append("That does not prove convergence: a small difference could have been missed.")
        shown = tested[:_LISTED] if tested.size <= _LISTED else tested[:0]
        for cell, upper in zip(shown, test._bounds(1 - alpha, shown)[1], strict=True):
            seen, bound = (np.fmax.reduce(x) for x in (fit.records["distance"][cell], upper))
            lines.append(
                f"{_place(test, cell)}the greatest W1 is {_amount(seen, fit.layout, cell)}; a true "
                f"distance of up to {_amount(bound, fit.layout, cell)} cannot be ruled out."
            )
    return _finish(lines + _memory(test.covariance_))
