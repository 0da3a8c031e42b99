"""Values less a seasonal cycle and a trend that all trajectories share."""

import warnings
from collections.abc import Hashable
from dataclasses import replace
from functools import partial
from typing import Any, Literal, NamedTuple

import dask.array as da
import numpy as np
import xarray as xr

from ..checks import check_choice, check_number, is_auto, with_parameters
from ..estimators.by_cell import resolve_periods
from ..estimators.fitting import work_through
from ..inputs.decoding import Decoded, Part
from ..inputs.layout import align_like, range_coords
from ..inputs.prepare import Ensemble, to_ensemble
from ..inputs.time_axis import Step
from ..inputs.units import check_same_units
from ..inputs.variables import DATA, data_variables
from ..provenance import AnomaliesRecord, SegmentsRecord, last
from .base import Transformer, by_variable, refuse_bad_values, signature
from .calendars import DAY, Moment, first_moment, phases, steps_since
from .curves import Basis, Clock, Fitted, Pulls, less_curve, pulls, regress

_HARMONICS, _DAILY_HARMONICS = 6, 3  # what is sharper stays, and the tests take it for forcing
_MOST_SPLINES = 24
_IN_PHASE = 0.005  # of a cycle, by which the starts of segments may differ, as leap days make them
_FITTED_DIMS = ("_run", "_function")


class _Origins(NamedTuple):
    """The moments from which the steps of the trend and of a cycle are counted.

    Runs whose dates overlap have one origin, so that the trend is a function of the date. Others
    each count from their own start, as the tests set them side by side.
    """

    moments: list[Moment]  # in order; none, unless all runs have times of one sort
    step: Step | None
    span: int  # the most steps from an origin to the end of a run

    @classmethod
    def of(cls, parts: list[Part], lengths: np.ndarray) -> "_Origins":
        """Choose them for the runs that are fitted."""
        step, starts = parts[0].timeline.step, [x for x in map(first_moment, parts) if x]
        if step is None or len(starts) < len(parts) or len(set(map(len, starts))) > 1:
            return cls([], step, int(lengths.max()))
        leads = np.rint([steps_since(min(starts), part, step.size) for part in parts])
        order = np.argsort(leads)
        ends = np.maximum.accumulate((leads + lengths[: leads.size])[order])
        overlapping = (ends[:-1] - leads[order][1:] >= lengths.min() / 4).all()
        if overlapping and parts[0].dates is not None:
            return cls([min(starts)], step, int(ends[-1]))
        return cls(sorted(set(starts)), step, int(lengths.max()))

    def lead(self, part: Part) -> float:
        """Return the steps from the origin that holds for a run to its first step."""
        first, its_step = first_moment(part), part.timeline.step or self.step
        if not (self.moments and self.step and its_step and first):
            return 0.0
        if len(first) != len(self.moments[0]) or its_step.units != self.step.units:
            return 0.0
        origin = max((x for x in self.moments if x <= first), default=self.moments[0])
        lead = float(np.rint(steps_since(origin, part, self.step.size)))
        # A counter outside the fitted steps is that of another run, and no later period.
        return lead if part.dates is not None or 0 <= lead < self.span else 0.0

    def stride(self, part: Part) -> float:
        """Return the fitted steps in one step of a run. Calendars differ by less than a tenth."""
        own, fitted = part.timeline.step, self.step
        ratio = own.size / fitted.size if own and fitted and own.units == fitted.units else 1
        return round(ratio) if ratio > 0.9 and abs(ratio / round(ratio) - 1) < 0.1 else ratio


def _clock(part: Part, start: float) -> Clock:
    cycles, places = phases(part, part.timeline.step), part.timeline.places
    if cycles is None or places is None:
        return Clock(start, None if cycles is None else np.array(cycles))
    on_grid = np.zeros((2, places.max() + 1))
    on_grid[:, places] = cycles
    return Clock(start, on_grid)


def _clocks(given: Decoded, origins: _Origins) -> list[Clock]:
    """Return the clock of each trajectory."""
    clocks = [_clock(part, origins.lead(part)) for part in given.parts.values()]
    return clocks * (given.trajectories.sizes["trajectory"] // len(clocks))


def _one_variable(given: Decoded, key: Hashable) -> Ensemble:
    parts = {label: replace(part, data=part.data[[key]]) for label, part in given.parts.items()}
    return to_ensemble(replace(given, parts=parts))


def _labelled(
    coefficients: np.ndarray, ensemble: Ensemble, given: Decoded, key: Hashable
) -> xr.DataArray:
    """Label those of one variable, given as (cell, function) or (cell, trajectory, function)."""
    sizes = zip(_FITTED_DIMS[3 - coefficients.ndim :], coefficients.shape[1:], strict=True)
    axes = [range_coords(dim, size) for dim, size in sizes]
    labelled = ensemble.layout.label(coefficients, *axes, units=True)
    added = key != DATA and "observable" not in given.first.data.variables[key].dims
    return labelled.squeeze("observable", drop=True) if added else labelled


def _coefficients(
    curves: dict[Hashable, xr.DataArray], part: Part, key: Hashable, owner: str
) -> xr.Variable:
    """Return those of one variable, in the order of its cells."""
    variable = part.data.variables[key]
    only = len(curves) == 1 and DATA in (key, *curves)  # in either form
    fitted = next(iter(curves.values())) if only else curves.get(key)
    cell_dims = set(variable.dims) - {part.time, part.member}
    if fitted is None or set(fitted.dims) - set(_FITTED_DIMS) != cell_dims:
        raise ValueError(
            f"The variables or grids differ: {owner} has {key!r} over {variable.dims}, to "
            "which nothing was fitted. Pass data of the same form."
        )
    units = {"the fitted data": fitted.attrs, owner: variable.attrs}
    what = "The observable" if key == DATA else repr(key)
    check_same_units({k: attrs.get("units", "") for k, attrs in units.items()}, what)
    first = {dim: 0 for dim in (part.time, part.member) if dim is not None}
    model = part.data[key].isel(first, drop=True).to_dataset(name=DATA)
    aligned = align_like(fitted.to_dataset(name=DATA), model, "the fitted data", owner)
    return aligned[DATA].variable


@with_parameters
class Anomalies(Transformer):
    """Take from the values one seasonal cycle and one smooth trend, fitted to all trajectories.

    Differences between the trajectories stay. What is left is the weather, whose spread a strong
    cycle would otherwise hide. Each cell has its own curves. Angles are left as they are, and so
    are cells of rare events, in which nine values in ten are zero.

    Parameters
    ----------
    cycle : "auto", float or None, default "auto"
        "auto" finds the year, and the day, from the dates, and fits none without dates. A number is
        a period in steps.
    trend : "auto" or bool, default "auto"
        Whether to fit a spline in the time; more trajectories allow a more flexible one. Where the
        data have times, a later part of the runs gets that part of the trend. "auto" fits one, and
        lets no `Segments` follow, since that would test for the very drift that was removed.
    period : float or dict by observable, optional
        Angles, as for the test. The steps after this one take them for angles too.
    trajectory_dim, time_dim : str, optional
        As for `PairwiseW1Test`.

    See Also
    --------
    Seasons : Test each season by itself instead.

    Notes
    -----
    The cycle is a sum of harmonics, and the trend a spline. Both are fitted by least squares. They
    are the same for all runs, so a run's own mean stays: removing that would make a test
    conservative.

    Examples
    --------
    >>> import numpy as np
    >>> from wassertest.preprocessing import Anomalies
    >>> seasons = np.sin(np.arange(48) * 2 * np.pi / 12)
    >>> Anomalies(cycle=12).fit_transform(seasons + np.c_[[0, 2]]).values[:, :3].round(4)
    array([[-1., -1., -1.],
           [ 1.,  1.,  1.]])
    """

    cycle: float | Literal["auto"] | None = "auto"
    trend: bool | Literal["auto"] = "auto"

    def _choose_basis(self, days: float, m: int, length: int) -> Basis:
        check_choice("trend", self.trend, ("auto", True, False))
        period, steps, daily = None, 0.0, 0
        if is_auto(self.cycle) and days > 0:
            steps, daily = round(365 / days), min(round(1 / days) // 2, _DAILY_HARMONICS)
            if self.trend and length * days <= 360:  # the trend can follow a part of a year
                steps = 0
        elif not (self.cycle is None or is_auto(self.cycle)):
            period = steps = check_number("cycle", self.cycle, 1.99)
        splines = 0
        if self.trend and length > 1:
            splines = min(3 + m, max(length // 3, 2), _MOST_SPLINES)
        return Basis(period, min(int(steps // 2), _HARMONICS), daily, splines, max(length - 1, 1))

    def _refuse_cut_cycles(self, given: Decoded) -> None:
        """Refuse segments whose place in the cycle is lost: each counts from its own start."""
        cut = last(given.steps, SegmentsRecord)
        if cut is None or self.cycle is None:
            return
        lost = cut.had_seasons
        if not is_auto(self.cycle):
            starts = given.trajectories.get(f"start{cut.suffix}", xr.DataArray([0])).values
            turns = (starts - starts[0]) / check_number("cycle", self.cycle, 1.99)
            lost = bool((np.abs(turns - np.rint(turns)) > _IN_PHASE).any())
        if lost:
            raise ValueError(
                "Segments do not keep their place in the cycle, so Anomalies after them would "
                "leave it in. Use the other order: Anomalies(trend=False), then Segments."
            )

    def _learn(self, given: Decoded) -> AnomaliesRecord:
        self._refuse_cut_cycles(given)
        parts, whole = list(given.parts.values()), to_ensemble(given)
        if is_auto(self.cycle) and len({part.dates is None for part in parts}) > 1:
            raise ValueError("Only some runs have dates. Give all dates, or a period as cycle=.")
        m, step = whole.lengths.size, given.first.timeline.step
        origins = _Origins.of(parts, whole.lengths)
        clocks = _clocks(given, origins)
        days = step.size / DAY if step and given.first.dates is not None else np.nan
        basis, fitted = self._choose_basis(days, m, origins.span), {}
        self._prescribed: dict[Hashable, np.ndarray] = {}
        periods = resolve_periods(self.period, whole)
        angular = np.zeros(whole.layout.n_cells, bool) if periods is None else periods > 0
        angles = by_variable(given, angular)
        for key in (key for key, is_angle in angles.items() if not is_angle.all()):
            ensemble = _one_variable(given, key) if len(angles) > 1 else whole
            n = ensemble.layout.n_cells
            model = Fitted(np.empty((n, basis.size)), np.empty((n, 2)), np.empty(n, bool))
            work_through(ensemble, partial(regress, basis, clocks), model, "auto")
            refuse_bad_values(whole, model.extremes)
            model.coefficients[angles[key]] = 0.0
            fitted[key] = _labelled(model.coefficients, ensemble, given, key)
            self._prescribed[key] = model.prescribed.reshape(fitted[key].shape[:-1])
        self._basis, self._origins, self._fitted = basis, origins, fitted
        self._angles = angles.keys() - fitted.keys()
        means = [x.values.reshape(-1, basis.size).mean(axis=0) for x in fitted.values()]
        record = basis.record(signature(np.array(means)))
        return replace(record, trend_by_default=record.trend and is_auto(self.trend))

    def _times(self, part: Part, owner: str) -> Any:
        """Return the arguments of the basis for each record, as (3, record)."""
        basis, size = self._basis, part.data.sizes[part.time]
        dated = phases(part, self._origins.step)
        if basis.period is None and basis.harmonics + basis.daily_harmonics and dated is None:
            raise ValueError(f"The cycle was fitted to dates, but {owner} has none. Give it dates.")
        lead, stride = self._origins.lead(part), self._origins.stride(part)
        places: Any = part.timeline.places
        end = lead + stride * (size - 1 if places is None else places.max())
        if basis.splines and max(-lead, end - basis.last_step) > 0.1 * basis.last_step:
            warnings.warn(
                f"{owner} outlasts the data that the trend was fitted to, so its nearest end is "
                "held. Fit to the whole period; to set the starts side by side, drop the times.",
                stacklevel=6,
            )
        lazy = any(x.chunks for x in data_variables(part.data).values())
        if places is None:
            places = da.arange(size, chunks=2**18) if lazy else np.arange(size)
        steps: Any = lead + stride * places
        return np.stack([steps, *(dated or [np.zeros_like(steps)] * 2)])

    def _apply(self, given: Decoded) -> Decoded:
        parts = {}
        for label, part in given.parts.items():
            owner = "X" if label is None else f"trajectory {label!r}"
            times, anomalies = self._times(part, owner), {}
            for key, variable in data_variables(part.data).items():
                is_angle = given.periods.get(key) and key not in self._fitted
                if key not in self._angles and not is_angle:
                    curve = _coefficients(self._fitted, part, key, owner)
                    anomalies[key] = less_curve(variable, curve, self._basis, part.time, times)
            parts[label] = replace(part, data=part.data.assign(anomalies))
        return replace(given, parts=parts)

    def _fit_to_reference(self, given: Decoded) -> Decoded:
        """Give the residuals of the m fitted runs the variance that those of new runs have.

        In the span of the fitted functions, the curve takes the share 1 / m of the variance from
        a fitted run, and adds as much to a new one. So a run's part in that span, which is m times
        its pull on the curve, is scaled by sqrt((m + 1) / (m - 1)). Its mean stays.

        A prescribed field is left as it is.
        """
        given = self._fit(given, None)
        self._record = replace(self._record, trend_by_default=False)  # a check tests for no drift
        for key, curve in self._fitted.items():  # its anomalies would be nothing but rounding
            curve.values[self._prescribed[key]] = 0.0
        transformed = self._transform(given, given)
        clocks = _clocks(transformed, self._origins)
        m = len(clocks)
        if m < 2 or self._basis.size == 1:
            return transformed
        factor = m * (np.sqrt((m + 1) / (m - 1)) - 1)
        corrections = {}
        for key, curve in self._fitted.items():
            ensemble = _one_variable(transformed, key)
            each = Pulls(np.empty((ensemble.layout.n_cells, m, self._basis.size)))
            work_through(ensemble, partial(pulls, self._basis, clocks), each, "auto")
            was_fitted = (curve != 0).any("_function")  # and is no angle
            corrections[key] = _labelled(-factor * each.coefficients, ensemble, transformed, key)
            corrections[key].values[~was_fitted.values] = 0.0
        parts = {}
        for number, (label, part) in enumerate(transformed.parts.items()):
            times, variables = self._times(part, "X"), {}
            for key in corrections:
                of_all = _coefficients(corrections, part, key, "X")
                if part.member is None:
                    its = of_all.isel(_run=number)
                else:
                    its = xr.Variable((*of_all.dims[:-2], part.member, "_function"), of_all.data)
                variable = part.data.variables[key]
                variables[key] = less_curve(variable, its, self._basis, part.time, times)
            parts[label] = replace(part, data=part.data.assign(variables))
        return replace(transformed, parts=parts)

    def _export(self) -> dict[str, Any]:
        return {
            "basis": tuple(self._basis),
            "origins": self._origins.moments,
            "step": self._origins.step and tuple(self._origins.step),
            "span": self._origins.span,
            "coefficients": self._fitted,
            "angles": list(self._angles),
        }

    def _restore(self, state: dict[str, Any]) -> None:
        self._basis, self._fitted = Basis(*state["basis"]), state["coefficients"]
        step = state["step"] and Step(*state["step"])
        self._origins = _Origins(state["origins"], step, state["span"])
        self._angles = set(state["angles"])
