"""Results in plain words: summaries, and the one warning of a call."""

import textwrap
import warnings

import numpy as np
from scipy import special

from ..inputs.layout import Layout
from ..numerics.diagnostics.faults import STATUSES
from ..wording import BURN_IN, Phrase, argument, count, listing
from .covariance import CovarianceResult
from .fit import Fit
from .hypothesis import HypothesisResult

_FALSE_DRIFTS = 0.01  # the share of sound cells that seem to drift, at most
_LISTED = 5
_ADVICE = {
    "missing": "a trajectory has too few values and was left out; check the input",
    "constant": "a trajectory never changes; check that it ran",
    "short": "too few independent stretches, or extremes that dominate; run longer",
    "nonstationary": (
        "trajectories drift apart, or cover different parts of a forcing; raise {burn_in}, "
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


def _flags(fit: Fit) -> list[str]:
    """Describe the flagged cells. Those with no data at all, such as land, are no fault."""
    status = CovarianceResult(fit).estimate.status[fit.trajectories.counts.any(axis=1)]
    counts = dict(zip(STATUSES, np.bincount(status, minlength=len(STATUSES)), strict=True))
    return [
        f"{count(counts[s], 'cell')} {s!r} ({why.format(burn_in=BURN_IN)})"
        for s, why in _ADVICE.items()
        if counts[s]
    ]


def warn_of_flags(fit: Fit, stacklevel: int) -> None:
    """Warn once if any cell is flagged. `stacklevel` counts from the caller."""
    if not fit.trajectories.counts.any():
        message = "Every value is missing, so nothing was tested. Check the selection."
        warnings.warn(message, ReliabilityWarning, stacklevel=stacklevel + 1)
    elif flags := _flags(fit):
        message = f"Do not trust every cell; see status_: {'; '.join(flags)}."
        warnings.warn(message, ReliabilityWarning, stacklevel=stacklevel + 1)


def _span(values: np.ndarray) -> str:
    values = values[~np.isnan(values)]
    if values.size == 0:
        return "undefined"
    low, high = f"{values.min():,.0f}", f"{values.max():,.0f}"
    return low if low == high else f"{low} to {high}"


def _heading(fit: Fit) -> str:
    counts, layout = fit.trajectories.counts, fit.layout
    heading = f"{fit.estimator}: {count(counts.shape[1], 'trajectory')}"
    heading += f" of {_span(counts[counts > 0].astype(float))} steps" if counts.any() else ""
    if fit.groups is not None:
        heading += f" in {fit.groups.sizes['group']} groups"
    if fit.burn_in.any():
        heading += f", after a burn-in of {_span(fit.burn_in.astype(float))}"
    if layout.n_cells > 1:
        heading += f"; {layout.n_cells:,} cells ({', '.join(map(str, layout.sizes))})"
    return f"{heading}."


def _drift(covariance: CovarianceResult) -> list[str]:
    """Say that the trajectories drift apart, if they do in more cells than by chance."""
    estimate = covariance.estimate
    drifting, cells = estimate.drifting.sum(), np.count_nonzero(~np.isnan(estimate.bandwidth))
    if not drifting or special.bdtrc(drifting - 1, cells, _FALSE_DRIFTS) > 0.05:
        return []
    where = f" in {drifting:,} of {cells:,} cells" if cells > 1 else ""
    if covariance.fit.trajectories.counts.shape[1] == 1:
        return [f"The trajectory drifts{where}, so it has no one distribution. Raise {BURN_IN}."]
    return [
        f"The trajectories drift apart{where}, so they do not sample one distribution throughout.",
        "If they drift because they are forced differently, that is the difference: test a late "
        f"period for its size. If they are still leaving their starts, raise {BURN_IN} or run "
        "longer.",
    ]


def _memory(covariance: CovarianceResult) -> list[str]:
    estimate = covariance.estimate
    lines = [
        f"Covariance: {covariance.kernel}, bandwidth {_span(estimate.bandwidth)} steps; one "
        f"trajectory is worth {_span(estimate.effective_size)} independent samples."
    ]
    if empty := np.count_nonzero(~covariance.fit.trajectories.counts.any(axis=1)):
        lines.append(
            f"No data in {count(empty, 'cell')} (status 'missing'), left out of the count."
        )
    flags = [f"Flagged: {flag}." for flag in _flags(covariance.fit)]
    return lines + flags + list(covariance.fit.layout.reading[:1])


def _finish(lines: list[str]) -> Summary:
    return Summary(
        "\n".join(
            textwrap.fill(
                line, 100, subsequent_indent="    ", break_long_words=False, break_on_hyphens=False
            )
            for line in lines
        )
    )


def _amount(value: float, layout: Layout, cell: int) -> str:
    units = layout.cell_units(cell)
    return f"{value:.3g}" + (f" {units}" if units not in ("", "1") else "")


def _place(fit: Fit, cell: int) -> str:
    place, status = fit.layout.describe(cell), STATUSES[CovarianceResult(fit).estimate.status[cell]]
    place += f" [{status}]" * (status != "ok")
    return f"  {place.strip()}: " if place else "  "


def summarise(fit: Fit) -> Summary:
    """Summarise a fitted test or covariance estimator."""
    covariance = CovarianceResult(fit)
    opening = [*_drift(covariance), _heading(fit)]
    if fit.findings.laws is not None:
        return _finish(opening + _tests(HypothesisResult(fit)) + _memory(covariance))
    lines = opening + _memory(covariance)
    for cell in np.flatnonzero(~np.isnan(covariance.error_scale))[:_LISTED]:
        scale = _amount(covariance.error_scale[cell], fit.layout, cell)
        lines.append(f"{_place(fit, cell)}expect a W1 error of {scale} / sqrt(steps).")
    return _finish(lines)


def _differences(test: HypothesisResult, cell: int, rejected: np.ndarray) -> str:
    """Say who stands apart in one cell, and by how much."""
    layout, distances, names, sides = (
        test.fit.layout,
        test.distances[cell],
        test.sample_names,
        test.sides,
    )
    many = test.among_trajectories and len(names) > 2
    if many:
        odd = test.outliers(np.array([cell]))[0]
        if 0 < odd.sum() < len(names) / 2:
            across = (odd[sides[0]] != odd[sides[1]]) & ~np.isnan(distances)
            owners = np.where(odd[sides[0]], sides[0], sides[1])[across]
            gaps = np.bincount(owners, distances[across]) / np.bincount(owners).clip(1)
            worst = np.argsort(-gaps)[: min(odd.sum(), _LISTED)]
            items = [f"{names[i]} (W1 {_amount(gaps[i], layout, cell)})" for i in worst]
            verb = "trajectory stands" if odd.sum() == 1 else "trajectories stand"
            return (
                f"{odd.sum():,} {verb} apart from the rest: {listing(items, _LISTED, odd.sum())}."
            )
    found = np.flatnonzero(rejected)
    worst = found[np.argsort(-distances[found])[: _LISTED if len(sides) == 1 else 3]]
    items = [
        f"{' vs '.join(str(names[side[k]]) for side in sides)} "
        f"(W1 {_amount(distances[k], layout, cell)})"
        for k in worst
    ]
    text = f"{'trajectory ' * (len(sides) == 1)}{listing(items, _LISTED, found.size)}."
    if many:
        sizes = np.bincount(test.labels(np.array([cell]))[0] + 1)[1:]
        if sizes.size > 1:
            listed = listing(sizes, _LISTED)
            text = f"{sizes.size} groups, of sizes {listed}. Furthest apart: {text}"
    return text


def _tests(test: HypothesisResult) -> list[str]:
    fit, rejected, tested = test.fit, test.rejected, np.flatnonzero(test.n_tests)
    alpha, correction, family = (fit.params[name] for name in ("alpha", "correction", "family"))
    paired = test.paired
    total = count(test.n_tests.sum(), "pair" if paired else "trajectory")
    rule = _CORRECTIONS.get(correction, "no correction")
    if correction and tested.size > 1:
        rule += " over all cells" if family == "all" else " within each cell"
    rule = f"at level {alpha:g} ({rule})"
    lines = []
    hits = rejected.sum(axis=1)
    if tested.size == 0:
        lines.append("No test was possible.")
    elif hits.any():
        verb = ("differs" if hits.sum() == 1 else "differ") + " from the reference" * (not paired)
        where = f", in {np.count_nonzero(hits):,} of {tested.size:,} cells" * (tested.size > 1)
        lines.append(f"{hits.sum():,} of {total} {verb} {rule}{where}.")
        least = np.fmin.reduce(test.pvalues, axis=1)
        for cell in np.lexsort((least, -hits))[: min(np.count_nonzero(hits), _LISTED)]:
            lines.append(_place(fit, cell) + _differences(test, cell, rejected[cell]))
        if not correction and test.n_tests.sum() > 1:
            lines.append(f"By chance alone, about {alpha:.1%} of the tests would reject.")
        elif family != "all" and tested.size > 1:
            lines.append(
                f"By chance alone, up to {alpha:.1%} of the cells would show a rejection; "
                f"{argument('family', 'all')} corrects for that."
            )
        if hits.sum() < test.n_tests.sum():
            how = Phrase("equivalent()", "--tolerance")
            lines.append(f"Where nothing is rejected, agreement is not proved; see {how}.")
    else:
        drifts = test.covariance.estimate.drifting.any()
        found = (
            "The whole runs' distributions were not told apart"
            if drifts
            else "No difference was detected"
        )
        lines.append(f"{found} in {total} {rule}.")
        lines.append("That does not prove convergence: a small difference could have been missed.")
        shown = tested[:_LISTED] if tested.size <= _LISTED else tested[:0]
        for cell, upper in zip(shown, test.bounds(1 - alpha, shown)[1], strict=True):
            seen, bound = (np.fmax.reduce(x) for x in (test.distances[cell], upper))
            lines.append(
                f"{_place(fit, cell)}the greatest W1 is {_amount(seen, fit.layout, cell)}; a true "
                f"distance of up to {_amount(bound, fit.layout, cell)} cannot be ruled out."
            )
    return lines
