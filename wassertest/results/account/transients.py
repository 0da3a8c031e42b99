"""Whether runs open with a transient, as their traces show; and steps in the data's own time."""

from typing import Any

import numpy as np

from ...inputs.layout import Layout
from ...numerics.batches import merge
from ...numerics.diagnostics.burn_in import choose_burn_in, survey_edges
from ...provenance import SeasonsRecord, last
from ..fit import Fit
from ..naming import amount

_STANDS_OUT = 2.0  # times as far from the second half's mean as that ever goes
_SETTLED = 1.5  # likewise, at the most, once the transient is over
_YEARS = 1750, 2100  # in which runs that count them start
_DAY = 86_400.0
_SECONDS = {"years": 365.25 * _DAY, "days": _DAY, "hours": 3600, "s": 1.0}
_SECONDS |= {f"{prefix}s": 1e3 ** -(k + 1) for k, prefix in enumerate("mµnpf")}


def is_dated(layout: Layout) -> bool:
    """Return whether the runs follow a calendar, as scenarios do, and so do not converge."""
    scale = getattr(layout.cut, "time_scale", None) or layout.time_scale
    if scale is None:
        size, units = layout.step or (0, "")
        return units == "yr" or (units == "s" and size >= _DAY)
    start, step, units = scale
    bare_years = not units and step <= 1 and _YEARS[0] <= start <= _YEARS[1]
    return bare_years or units == "date" or units.lower().startswith(("year", "yr"))


def duration(layout: Layout, steps: int) -> str:
    """Return so many steps in the data's own time; "" if it only counts steps."""
    if layout.step is None or layout.step == (1, ""):
        return ""
    time, units = steps * layout.step.size, layout.step.units
    if units == "s":
        units = next((name for name, size in _SECONDS.items() if time >= 2 * size), "s")
        time /= _SECONDS[units]
    return amount(time, units or "in its own time")


def _whole_runs(fit: Fit, cell: int) -> tuple[np.ndarray, float]:
    """Return the traces (run, point), with any segments joined again; and the steps of a point."""
    statistics, cut = fit.findings.summary_statistics, fit.layout.cut
    start, stop, n_points = statistics.trace_span[cell]
    means, deviations = statistics.moments[cell].T[..., None]
    traces = (means + deviations * statistics.traces[cell])[:, : int(n_points)]
    traces = traces[:-1] if fit.plan.against_last else traces
    if cut is not None:
        in_order = np.tile(np.arange(cut.n or 0), len(traces) // (cut.n or 1))
        numbers: Any = fit.layout.of_segments("segment")
        if fit.plan.groups or not np.array_equal(numbers, in_order):
            return traces[:0], 0.0
        traces = traces.reshape(-1, (cut.n or 1) * traces.shape[1])
    return traces, (stop - start) / n_points


def opening_steps(fit: Fit, cell: int) -> int:
    """Return the steps of a transient that stands out and then ends, in one cell; else 0."""
    if is_dated(fit.layout) or last(fit.layout.steps, SeasonsRecord) or fit.periods[cell]:
        return 0
    if not np.isfinite(fit.findings.summary_statistics.trace_span[cell]).all():
        return 0
    traces, width = _whole_runs(fit, cell)
    if not (traces := traces[np.isfinite(traces).mean(axis=1) > 0.9]).size:
        return 0
    edges, half, present = survey_edges(traces.shape[1]), traces.shape[1] // 2, np.isfinite(traces)
    sizes, sums = (merge(x, edges.size - 1) for x in (present * 1.0, np.nan_to_num(traces)))
    points = choose_burn_in(np.array([sizes, sums, sizes]), edges)
    if not 0 < points < half - 1:
        return 0
    away = np.nan_to_num(np.abs(traces - np.nanmean(traces[:, half:], axis=1, keepdims=True)))
    early, later, usual = away[:, :points].max(), away[:, points:].max(), away[:, half:].max()
    return round(points * width) if early > _STANDS_OUT * usual and later < _SETTLED * usual else 0
