"""Results in plain words: summaries, and the one warning of a call."""

import contextlib
import textwrap
import warnings
from collections.abc import Iterator

import numpy as np

from .. import provenance
from ..provenance import AnomaliesRecord, SlicesRecord, last
from ..wording import count
from . import naming
from .account import caveats, sentences
from .account.whole import Account, Done, account_of
from .covariance import CovarianceResult
from .fit import Fit

_LISTED = 5
_WRAPPER = textwrap.TextWrapper(100, "", " " * 6, break_long_words=False, break_on_hyphens=False)


class ReliabilityWarning(UserWarning):
    """Some cells break the assumptions of the test; ``status_`` says which and why.

    See Also
    --------
    PairwiseW1Test : Its ``fit`` gives this warning once, for all cells.

    Examples
    --------
    >>> import warnings
    >>> from wassertest import ReliabilityWarning
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", ReliabilityWarning)  # a flag now raises
    """


@contextlib.contextmanager
def ignoring_flags() -> Iterator[None]:
    """Hold back the `ReliabilityWarning` of a fit whose flags are shown, or of no interest."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ReliabilityWarning)
        yield


class Summary(str):
    """A string that shows as it prints."""

    __slots__ = ()

    def __repr__(self) -> str:
        return str(self)


def _flags(fit: Fit, flags: list[caveats.Flag]) -> list[str]:
    noun = naming.cell_noun(fit.layout) if flags else ""
    return [sentences.flag(flag, noun, fit.layout.n_cells) for flag in flags]


def warn_of_flags(fit: Fit, stacklevel: int) -> None:
    """Warn once if any cell is flagged. `stacklevel` counts from the caller."""
    if not fit.trajectories.counts.any():
        message = "Every value is missing, so nothing was tested. Check the selection."
        warnings.warn(message, ReliabilityWarning, stacklevel=stacklevel + 1)
    elif fit.findings.estimate.status[fit.has_data].any():
        flags = _flags(fit, [flag for flag in caveats.flags(fit) if flag.status != "ok"])
        message = f"Do not trust every cell; see status_: {'; '.join(flags)}."
        warnings.warn(message, ReliabilityWarning, stacklevel=stacklevel + 1)


def _span(values: np.ndarray) -> str:
    values = values[~np.isnan(values)]
    if values.size == 0:
        return "undefined"
    low, high = f"{values.min():,.0f}", f"{values.max():,.0f}"
    return low if low == high else f"{low} to {high}"


def heading(fit: Fit) -> str:
    """Say what was tested."""
    layout, m = fit.layout, fit.layout.run_labels.size
    counts, reference = np.hsplit(fit.trajectories.counts, [m])
    text = f"{fit.estimator}: {count(m, 'trajectory')}"
    lengths = np.array([counts.min(where=counts > 0, initial=counts.max()), counts.max()], float)
    if counts.any():
        text += f" of {_span(lengths)} {'steps' if counts.max() > 1 else 'step'}"
    if reference.size:
        text += f", against a reference of {count(reference.max(), 'step')}"
    if fit.groups is not None:
        text += f" in {fit.groups.sizes['group']} groups"
    if isinstance(share := fit.params["burn_in"], float | np.floating) and share:
        text += f", after a burn-in of {100 * share:g}%"
    elif fit.burn_in.any():
        text += f", after a burn-in of {_span(fit.burn_in.astype(float))}"
    if len(layout.shapes) > 1:
        text += f"; {len(layout.shapes):,} variables of different shapes, {layout.n_cells:,} cells"
    elif layout.n_cells > 1:
        text += "; " + ", ".join(f"{dim} of size {n:,}" for dim, n in layout.sizes.items() if n > 1)
    return f"{text}."


def step_lines(fit: Fit) -> list[str]:
    """Say which transformers made the input, if any did."""
    lines = [f"Steps: {provenance.describe(fit.layout.steps)}."] if fit.layout.steps else []
    if sliced := last(fit.layout.steps, SlicesRecord):
        lines.append("Distances and tolerances are in standard deviations of each slice.")
    if fit.plan.references and (sliced or last(fit.layout.steps, AnomaliesRecord)):
        lines.append("The reference is compared with the transformed values, whose mean is 0.")
    return lines


def covariance_line(fit: Fit) -> str:
    """Say how the null distribution was found."""
    covariance = CovarianceResult(fit)
    estimate = covariance.estimate
    if fit.plan.least_steps == 1:
        return "Covariance: from the spread between the members."
    return (
        f"Covariance: {covariance.kernel}, bandwidth {_span(estimate.bandwidth)} steps; effective "
        f"sample size {_span(estimate.effective_size)} for each trajectory."
    )


def flag_lines(fit: Fit, flags: list[caveats.Flag]) -> list[str]:
    """Say which cells are flagged, or have no data."""
    lines = [f"Flagged: {flag}." for flag in _flags(fit, flags)]
    if empty := np.count_nonzero(~fit.has_data):
        lines.append(f"No data in {count(empty, naming.cell_noun(fit.layout))}; left out.")
    return lines


def _finish(lines: list[str]) -> Summary:
    return Summary("\n".join(map(_WRAPPER.fill, lines)))


def _settings(fit: Fit) -> list[str]:
    return [heading(fit), *step_lines(fit), covariance_line(fit), *fit.layout.reading[:1]]


def of_account(fit: Fit, account: Account) -> Summary:
    """Return the verdict, what differs, what to do next, and then the settings."""
    findings = [*sentences.stray_runs(account), *sentences.what_differs(account)]
    findings += [*sentences.single_tests(account), *sentences.estimated(account)]
    advice = [*sentences.what_next(account), *flag_lines(fit, account.flags)]
    return _finish([sentences.headline(account), *findings, *advice, "", *_settings(fit)])


def summarise(fit: Fit) -> Summary:
    """Summarise a fitted test or covariance estimator."""
    if fit.findings.null is not None:
        return of_account(fit, account_of(fit))
    covariance, lines, m = CovarianceResult(fit), [], fit.trajectories.counts.shape[1]
    if covariance.drifts:
        lines.append(f"{sentences.drift('runs', m, '').capitalize()}.")
        lines.append(sentences.drift_advice(Done.of(fit), m))
    for cell in np.flatnonzero(~np.isnan(covariance.error_scale))[:_LISTED]:
        scale = naming.amount(covariance.error_scale[cell], naming.distance_units(fit, cell))
        where = f" in {naming.place(fit.layout, cell)}" if fit.layout.n_cells > 1 else ""
        lines.append(f"Expect a W1 error of {scale} / sqrt(steps){where}.")
    return _finish([*lines, *flag_lines(fit, caveats.flags(fit)), "", *_settings(fit)])
