"""Values less a seasonal cycle and a trend that all trajectories share."""

import warnings
from collections.abc import Hashable, Mapping
from functools import partial, reduce
from typing import Any, Literal, NamedTuple

import dask.array as da
import numpy as np
import xarray as xr
from scipy.interpolate import BSpline

from ..checks import check_choice, check_number, is_auto
from ..engine.cells import Cells, Corner
from ..engine.schedule import analyse_cells
from ..engine.workspace import Workspace
from ..inputs import periods
from ..inputs.layout import align_like
from ..inputs.values import check_same_units, without_default_fill
from ..inputs.variables import DATA, data_variables
from .base import Input, Part, Transformer, refuse_bad_values, signature
from .calendars import clock_of

_HARMONICS, _DAILY_HARMONICS = 6, 3  # what is sharper stays, and the tests take it for forcing
_MOST_SPLINES = 24
_STEPS_AT_ONCE = 2**11
_RIDGE = 1e-9  # settles what the data leave open, such as a trend against a part of a cycle


class _Basis(NamedTuple):
    """The functions of time that are fitted."""

    period: float | None  # in steps, if the cycle is not the year
    harmonics: int
    daily_harmonics: int
    splines: int
    last_step: float

    def __call__(self, steps: np.ndarray, year: np.ndarray, day: np.ndarray) -> np.ndarray:
        """Return (step, function); the first is the constant."""

        def waves(phase: np.ndarray, number: int) -> list[np.ndarray]:
            return [
                f(2 * np.pi * k * phase) for k in range(1, number + 1) for f in (np.cos, np.sin)
            ]

        cycle = waves(year if self.period is None else steps / self.period, self.harmonics)
        daily = waves(day, self.daily_harmonics)
        columns = [
            np.ones(steps.size),
            *cycle,
            *daily,
            *(a * b for a in cycle[:2] for b in daily[:2]),
        ]
        if self.splines:
            degree = min(self.splines - 1, 3)
            knots = np.pad(np.linspace(0, 1, self.splines - degree + 1), degree, "edge")
            places = (steps / self.last_step).clip(0, 1)
            columns += list(BSpline.design_matrix(places, knots, degree).toarray().T[1:])
        return np.column_stack(columns)

    def describe(self) -> str:
        """Return it in words."""
        cycle = "the annual cycle" if self.period is None else f"a cycle of {self.period:g} steps"
        found = {
            cycle: self.harmonics,
            "the daily cycle": self.daily_harmonics,
            "a trend": self.splines,
        }
        return "less " + (", ".join(name for name, size in found.items() if size) or "the mean")


class _Fitted(NamedTuple):
    coefficients: np.ndarray  # (cell, function)
    extremes: np.ndarray  # (cell, 2)


def _tile_sums(
    basis: _Basis, phases: np.ndarray, tile: np.ndarray, corner: Corner
) -> list[np.ndarray]:
    """Return, by cell: the products of the functions; theirs with the values; the sums of both."""
    (n_cells, m, length), size = tile.shape, basis(*np.zeros((3, 1))).size
    gram, moments = np.zeros((n_cells, size, size)), np.zeros((n_cells, size))
    sums, totals = np.zeros((n_cells, phases.shape[1], size)), np.zeros((n_cells, phases.shape[1]))
    tile = without_default_fill(tile)
    for start in range(0, length, _STEPS_AT_ONCE):
        steps, seen = corner[1] + np.arange(start, min(start + _STEPS_AT_ONCE, length)), None
        for k in range(m):
            own = phases[:, corner[0] + k, steps]
            if seen is None or not np.array_equal(own, seen):
                seen, functions = own, basis(steps.astype(float), *own)
            values = tile[:, k, start : start + _STEPS_AT_ONCE].astype(float)
            present = np.isfinite(values)
            values[~present] = 0.0
            whole = present.all(axis=1)
            gram[whole] += functions.T @ functions
            for cell in np.flatnonzero(~whole & present.any(axis=1)):
                gram[cell] += functions[present[cell]].T @ functions[present[cell]]
            moments += values @ functions
            sums[:, corner[0] + k] += present @ functions
            totals[:, corner[0] + k] += values.sum(axis=1)
    ends = [f.reduce(tile, axis=(1, 2)) for f in (np.fmin, np.fmax)]
    return [gram, moments, sums, totals, np.column_stack(ends)]


def _regress(basis: _Basis, phases: np.ndarray, cells: Cells, _: np.ndarray) -> _Fitted:
    """Least squares with a level for each trajectory, so that their differences stay out of it."""
    tiles = [tile for row in cells.map(partial(_tile_sums, basis, phases)) for tile in row]
    *each, ends = zip(*tiles, strict=True)
    gram, moments, sums, totals = (reduce(np.add, own) for own in each)
    means = sums / sums[..., :1].clip(1)
    gram = gram - np.einsum("cia,cib->cab", sums, means)
    moments = moments - np.einsum("ci,cia->ca", totals, means)
    n = sums[..., 0].sum(axis=1).clip(1)
    gram += _RIDGE * n[:, None, None] * np.eye(gram.shape[1])
    found = np.linalg.solve(gram, moments[..., None])[..., 0]
    found[:, 0] += (totals.sum(axis=1) - (sums.sum(axis=1) * found).sum(axis=1)) / n
    extremes = np.fmin.reduce(ends)[:, 0], np.fmax.reduce(ends)[:, 1]
    constant = extremes[0] == extremes[1]  # which rounding must not set moving
    found[constant] = extremes[0][constant, None] * np.eye(1, found.shape[1])
    return _Fitted(found, np.column_stack(extremes))


def _less(
    variable: xr.Variable, coefficients: xr.Variable, functions: np.ndarray, time: Hashable
) -> xr.Variable:
    """Return `variable` less the fitted curve."""
    values, dims = without_default_fill(variable.data), coefficients.dims[:-1]
    factors: list[Any] = [coefficients.values, functions.T]
    if isinstance(values, da.Array):
        chunks = dict(zip(variable.dims, values.chunks, strict=True))
        each = (*(chunks[dim] for dim in dims), -1), (-1, chunks[time])
        factors = [da.from_array(x, own, name=False) for x, own in zip(factors, each, strict=True)]
    curve = xr.Variable([*dims, time], np.tensordot(*factors, 1))  # type: ignore[call-overload]
    found = (xr.Variable(variable.dims, values) - curve).astype(values.dtype)
    return xr.Variable(variable.dims, found.transpose(*variable.dims).data, variable.attrs)


class Anomalies(Transformer):
    """Take from the values one seasonal cycle and one smooth trend, fitted to all trajectories.

    Differences between the trajectories stay. What is left is the weather, whose spread a strong
    cycle would otherwise hide. Each cell has its own curves; declared angles are left as they are.

    Parameters
    ----------
    cycle : "auto", float or None
        "auto" finds the year, and the day, from the dates, and fits none without dates. A number is
        a period in steps.
    trend : bool
        Whether to fit a spline in the steps; more trajectories allow a more flexible one.
    period : float or dict by observable, optional
        Further angles, as for the test. They too are left as they are.
    trajectory_dim, time_dim : str, optional
        As for `PairwiseW1Test`.

    Examples
    --------
    >>> import numpy as np
    >>> from wassertest.preprocessing import Anomalies
    >>> seasons = np.sin(np.arange(48) * 2 * np.pi / 12)
    >>> Anomalies(cycle=12).fit_transform(seasons + np.c_[[0, 2]]).values[:, :3].round(4)
    array([[-1., -1., -1.],
           [ 1.,  1.,  1.]])
    """

    def __init__(
        self,
        cycle: float | Literal["auto"] | None = "auto",
        trend: bool = True,
        *,
        period: Any = None,
        trajectory_dim: Hashable | None = None,
        time_dim: Hashable | None = None,
    ) -> None:
        self.cycle = cycle
        self.trend = trend
        self.period = period
        self.trajectory_dim = trajectory_dim
        self.time_dim = time_dim

    def _choose_basis(self, days: float, m: int, length: int) -> _Basis:
        check_choice("trend", self.trend, (True, False))
        period, steps, daily = None, 0.0, 0
        if is_auto(self.cycle) and days > 0:
            steps, daily = round(365 / days), min(round(1 / days) // 2, _DAILY_HARMONICS)
            steps *= not self.trend or length * days > 360  # the trend can follow a part of a year
        elif not (self.cycle is None or is_auto(self.cycle)):
            period = steps = check_number("cycle", self.cycle, 1.99)
        splines = min(3 + m, max(length // 3, 2), _MOST_SPLINES) * bool(self.trend and length > 1)
        return _Basis(period, min(int(steps // 2), _HARMONICS), daily, splines, max(length - 1, 1))

    def _on_the_line(self, part: Part) -> dict[Hashable, xr.Variable]:
        """Return the variables that are no angles."""
        found = {}
        for key, variable in data_variables(part.data).items():
            name, period = part.name if key == DATA else key, self.period
            period = period.get(name) if isinstance(period, Mapping) else period
            if period is None and periods.ATTR not in variable.attrs:
                found[key] = variable
        return found

    def _learn(self, given: Input) -> tuple[str, list[float]]:
        clocks = {label: clock_of(part) for label, part in given.parts.items()}
        if is_auto(self.cycle) and len({np.isnan(clock.days) for clock in clocks.values()}) > 1:
            raise ValueError(
                "Only some trajectories have dates. Give all of them dates, or a period as cycle=."
            )

        def along_time(part: Part, values: np.ndarray) -> xr.DataArray:
            coords = (
                {part.time: part.data[part.time].variable} if part.time in part.data.coords else {}
            )
            return xr.DataArray(values, coords, ["phase", part.time])

        each = {k: along_time(part, np.array(clocks[k][1:3])) for k, part in given.parts.items()}
        whole = given.ensemble()
        m, length = whole.arrays[0].shape[-2:]
        phases = np.broadcast_to(np.nan_to_num(given.ensemble(each).arrays[0]), (2, m, length))
        basis, fitted = self._choose_basis(next(iter(clocks.values())).days, m, length), {}
        for key in self._on_the_line(given.first):
            ensemble = given.ensemble({k: part.data[key] for k, part in given.parts.items()})
            n_cells, size = ensemble.layout.n_cells, basis(*np.zeros((3, 1))).size
            found = _Fitted(np.empty((n_cells, size)), np.empty((n_cells, 2)))
            with Workspace("auto", ensemble.arrays) as workspace:
                analyse_cells(ensemble.arrays, partial(_regress, basis, phases), found, workspace)
            refuse_bad_values(whole, found.extremes)
            functions = xr.Dataset(coords={"_function": np.arange(size)})
            fitted[key] = ensemble.layout.label(found.coefficients, functions, units=True)
        self._basis, self._fitted = basis, fitted
        means = [
            np.atleast_2d(x.values.reshape(-1, x.shape[-1])).mean(axis=0) for x in fitted.values()
        ]
        return basis.describe(), signature(np.array(means))

    def _one_part(self, part: Part, owner: str) -> Any:
        clock, basis, data = clock_of(part), self._basis, part.data
        if (
            basis.period is None
            and basis.harmonics + basis.daily_harmonics
            and np.isnan(clock.days)
        ):
            raise ValueError(f"The cycle was fitted to dates, but {owner} has none. Give it dates.")
        if basis.splines and clock.steps.max() > 1.1 * basis.last_step:
            text = f"{owner} outlasts the data that the trend was fitted to, so its end is held."
            warnings.warn(text, stacklevel=4)
        functions, found = basis(*clock[:3]), {}
        for key, variable in self._on_the_line(part).items():
            only = len(self._fitted) == 1 and DATA in (
                key,
                *self._fitted,
            )  # one variable, in either form
            fitted = next(iter(self._fitted.values())) if only else self._fitted.get(key)
            if fitted is None or set(fitted.dims[:-1]) != set(variable.dims) - {
                part.time,
                part.member,
            }:
                raise ValueError(
                    f"{owner} has {key!r} over {variable.dims}, to which nothing was fitted. Pass "
                    "data of the same form."
                )
            units = {
                "the fitted data": fitted.attrs.get("units", ""),
                owner: variable.attrs.get("units", ""),
            }
            check_same_units(units, "The observable")
            model = data[key].isel(
                {dim: 0 for dim in (part.time, part.member) if dim is not None}, drop=True
            )
            aligned = align_like(
                fitted.to_dataset(name=DATA), model.to_dataset(name=DATA), "the fitted data", owner
            )
            found[key] = _less(variable, aligned[DATA].variable, functions, part.time)
        return part._replace(data=data.assign(found)).labelled()

    def _apply(self, given: Input) -> Any:
        each = given.parts.items()
        return given.assemble(
            {k: self._one_part(part, "X" if k is None else f"trajectory {k!r}") for k, part in each}
        )
