"""Trajectories cut into consecutive ones, to see whether they have settled."""

from dataclasses import KW_ONLY, replace
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np
import xarray as xr

from ..analysis.plan import Plan
from ..checks import check_burn_in, check_choice, check_integer, is_auto, with_parameters
from ..estimators.by_cell import resolve_periods
from ..estimators.fitting import find
from ..inputs.decoding import Decoded, Part
from ..inputs.prepare import burn_in_steps, common_time_scale, to_ensemble
from ..inputs.reading import Reading
from ..inputs.variables import data_variables
from ..numerics.diagnostics.faults import LEAST_STEPS
from ..provenance import AnomaliesRecord, SegmentsRecord, last
from ..results.fit import required
from .base import Transformer, refuse_cut_nested_runs
from .calendars import DAY, moment, steps_since

_ADDED = ("source", "segment", "start")
_SEASON = 60 * DAY  # in a run that is longer than this, the annual cycle may show
_NO_SEASONS = 200 * DAY  # with a longer step, it cannot


class _Cuts(NamedTuple):
    starts: np.ndarray  # the first step of each segment
    length: int
    years: np.ndarray | None = None  # if each is a calendar year


def _n_steps(part: Part) -> int:
    """Return the length of a run, with its gaps."""
    places = part.timeline.places
    return part.data.sizes[part.time] if places is None else int(places.max()) + 1


def _anniversaries(part: Part, day: tuple[float, ...], first: int, stop: int) -> dict[int, int]:
    """Return, by year, the step from `first` to `stop` with which a (month, day, second) comes."""
    size = required(part.timeline.step).size
    years = range(part.dates.min().year, part.dates.max().year + 2)
    steps = {y: int(np.ceil(-steps_since((y, *day), part, size) - 1e-6)) for y in years}
    return {year: step for year, step in steps.items() if first <= step <= stop}


def _calendar_years(part: Part, first: int, stop: int) -> _Cuts:
    """Return the years that lie wholly in the steps from `first` to `stop`."""
    dated = part.dates is not None and part.timeline.step is not None
    edges = _anniversaries(part, (1, 1, 0), -1 if first == 0 else first, stop) if dated else {}
    steps = np.array(list(edges.values()))
    if steps.size and steps[0] < 0:  # its steps are stamped at their ends, as 06:00 for the first
        steps = steps[steps < stop] + 1
    if steps.size < 2 or np.diff(steps).min() < 1:
        raise ValueError(
            f"There is no whole calendar year{part.where} to cut out: "
            + ("the dates span none." if dated else "the time has no dates.")
            + " Give a number of segments instead."
        )
    return _Cuts(steps[:-1], int(np.diff(steps).min()), np.array(list(edges)[: steps.size - 1]))


def _whole_cycles(part: Part, n: int, first: int, stop: int) -> _Cuts | None:
    """Return `n` segments of whole years, or else of whole days; None if there is no room."""
    step = part.timeline.step
    if part.dates is None or step is None or n == 1 or step.size > _NO_SEASONS:
        return None
    # The years count from the first step. Those left over are in the middle, since the start and
    # the end say most about whether a run has settled.
    anniversaries = _anniversaries(part, moment(part.dates.min())[1:], 0, stop - first)
    edges = first + np.array(list(anniversaries.values()))
    if (years := (edges.size - 1) // n) > 0:
        firsts = np.rint(np.linspace(0, edges.size - 1 - years, n)).astype(int)
        return _Cuts(edges[firsts], int((edges[firsts + years] - edges[firsts]).min()))
    per_day = round(DAY / step.size)
    if per_day > 1 and (length := (stop - first) // n // per_day * per_day):
        return _Cuts(first + length * np.arange(n), length)
    return None


def _stack_segments(x: xr.Variable, part: Part, cuts: _Cuts, n_runs: int) -> xr.Variable:
    """Return a variable along (trajectory, its other dimensions, time)."""
    others = [dim for dim in x.dims if dim not in (part.time, part.member)]
    x = x.to_base_variable().set_dims({part.member or "_run": n_runs, **x.sizes})
    values = x.transpose(part.member or "_run", *others, part.time).data
    pieces = np.stack([values[..., start : start + cuts.length] for start in cuts.starts], axis=1)
    dims = ["trajectory", *others, part.time]
    return xr.Variable(dims, pieces.reshape(-1, *pieces.shape[2:]), x.attrs)


@with_parameters
class Segments(Transformer):
    """Cut each trajectory into `n` consecutive ones, which agree if it is stationary.

    Runs with dates are cut at whole years, or if they are too short for that at whole days, so that
    all segments have the same seasons. Years that are left over are dropped from the middle, and
    a part of one from the end. Without dates, steps that do not divide are dropped from the start.

    The segments have the coordinates ``source``, ``segment`` and ``start``: the trajectory's label,
    the segment's number and its first step. If the data have one of these names already, all three
    end in an underscore.

    If nothing differs, a test of segments is still "inconclusive" unless, with 90% confidence,
    their effective sample sizes add up to 400.

    Parameters
    ----------
    n : int, default 2
        The segments of each trajectory.
    by : {None, "year"}
        "year" makes each whole calendar year a trajectory, in place of `n` segments, with the
        further coordinate ``year``. Leap years lose their last day.
    burn_in : int, float or "auto", default 0
        Steps dropped before the cut, or their share of each run; the test's own would be dropped
        from each segment. "auto" takes the most that any cell needs.
    period : float or dict by observable, optional
        Angles, as for the test. The steps after this one take them for angles too.
    trajectory_dim, time_dim : str, optional
        As for `PairwiseW1Test`.

    Attributes
    ----------
    burn_in_ : int
        The steps that are dropped; for a share, from the longest run.

    See Also
    --------
    Anomalies : Goes first, if the segments are shorter than a year.

    Examples
    --------
    >>> from wassertest.preprocessing import Segments
    >>> Segments().fit_transform([0, 1, 2, 3, 4, 5]).values
    array([[0, 1, 2],
           [3, 4, 5]])
    """

    n: int = 2
    _: KW_ONLY
    by: Literal["year"] | None = None
    burn_in: float | Literal["auto"] = 0

    _STATE: ClassVar = {"burn_in": "burn_in_"}

    def _learn(self, given: Decoded) -> SegmentsRecord:
        n = check_integer("n", self.n, 1)
        check_choice("by", self.by, (None, "year"))
        anomalies = last(given.steps, AnomaliesRecord)
        if anomalies and anomalies.trend_by_default and (n > 1 or self.by):
            raise ValueError(
                "Anomalies has removed the trend, which is the drift that Segments tests for. Use "
                "Anomalies(trend=False), then Segments; or trend=True to remove it on purpose."
            )
        if is_auto(self.burn_in):
            ensemble = to_ensemble(given, least_steps=LEAST_STEPS)
            plan = Plan(auto_burn_in=True, periods=resolve_periods(self.period, ensemble))
            burn_in: float = int(required(find(ensemble, plan, "auto").trajectories).burn_in.max())
        else:
            burn_in = check_burn_in(self.burn_in)
        self.burn_in_ = max(burn_in_steps(burn_in, _n_steps(x)) for x in given.parts.values())
        taken = {name for part in given.parts.values() for name in part.data.variables}
        names, suffix = (*_ADDED, "year") if self.by else _ADDED, ""
        while any(name + suffix in taken for name in names):
            suffix += "_"
        step = given.first.timeline.step
        had_seasons = given.first.dates is not None and bool(step and step.size < _NO_SEASONS)
        return SegmentsRecord(None if self.by else n, burn_in, suffix, had_seasons=had_seasons)

    def _choose_cuts(self, part: Part, deseasoned: bool, reading: Reading) -> _Cuts:
        n, stop, step = self._record.n, _n_steps(part), part.timeline.step
        first = burn_in_steps(self._record.burn_in, stop)
        if n is None:
            return _calendar_years(part, first, stop)
        if (length := (stop - first) // n) < 1:
            raise ValueError(
                f"The {stop} steps{part.where} cannot be cut into {n} segments after a burn-in of "
                f"{first}. Lower either."
            )
        even = _Cuts(stop - length * np.arange(n, 0, -1), length)
        cuts = _whole_cycles(part, n, first, stop) or even
        if part.dates is not None and step and n > 1:
            if _SEASON / n < cuts.length * step.size < 355 * DAY and not deseasoned:
                reading.warn(
                    "the segments are shorter than a year, so a seasonal cycle would set them "
                    "apart; take anomalies first"
                )
            elif (unused := stop - first - n * cuts.length) > 2 * n:
                reading.note(f"{unused:,} steps of a run are left out, to cut at whole cycles")
        return cuts

    def _cut(self, part: Part, axis: xr.Dataset, cuts: _Cuts) -> Part:
        """Return the segments along "trajectory". `axis` labels the part's own trajectories."""
        time, step = part.time, part.timeline.step
        data = part.timeline.regular(part.data, time)
        m, n, suffix = axis.sizes["trajectory"], cuts.starts.size, self._record.suffix
        variables = {k: _stack_segments(x, part, cuts, m) for k, x in data_variables(data).items()}
        coords: dict[Any, Any] = {}
        for name, x in data.coords.variables.items():
            if time in x.dims and name not in data.indexes:
                coords[name] = _stack_segments(x, part, cuts, m)
            elif time not in x.dims and part.member not in x.dims:
                coords[name] = x
        for name, x in axis.variables.items():
            coords[name] = "trajectory", np.repeat(x.values, n), x.attrs
        numbers = np.arange(n) if cuts.years is None else cuts.years
        sources = axis.indexes["trajectory"].tolist()
        coords["trajectory"] = [f"{source}:{number}" for source in sources for number in numbers]
        coords[f"source{suffix}"] = "trajectory", np.repeat(axis["trajectory"].values, n)
        coords[f"segment{suffix}"] = "trajectory", np.tile(np.arange(n), m)
        coords[f"start{suffix}"] = "trajectory", np.tile(cuts.starts, m)
        if cuts.years is not None:
            coords[f"year{suffix}"] = "trajectory", np.tile(cuts.years, m)
        if step:  # the time since each segment's start
            attrs = {"units": step.units} if step.units else {}
            coords[time] = time, step.size * np.arange(cuts.length), attrs
        cut = xr.Dataset(variables, coords)
        return replace(part, data=cut, member="trajectory", times=cut.indexes.get(time))

    def _apply(self, given: Decoded) -> Decoded:
        refuse_cut_nested_runs(given.steps)
        anomalies = last(given.steps, AnomaliesRecord)
        deseasoned = bool(anomalies and (anomalies.annual_cycle or anomalies.cycle_steps))
        parts = {}
        for k, (label, part) in enumerate(given.parts.items()):
            cuts = self._choose_cuts(part, deseasoned, given.reading)
            if given.container is None:
                parts[label] = self._cut(part, given.trajectories, cuts)
                continue
            cut = self._cut(part, given.trajectories.isel(trajectory=[k]), cuts)
            for j, name in enumerate(cut.data.indexes["trajectory"]):
                parts[name] = replace(cut, data=cut.data.isel(trajectory=j), member=None)
        record = replace(self._record, time_scale=common_time_scale(given, _n_steps(given.first)))
        steps, container = (*given.steps[:-1], record), given.container and dict
        return replace(given, parts=parts, container=container, steps=steps)
