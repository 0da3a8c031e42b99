"""Least-squares fits of one curve in time to all trajectories of a cell, and its removal."""

from collections.abc import Hashable
from functools import partial, reduce
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
import xarray as xr
from scipy.interpolate import BSpline

from ..engine.cells import Cells, Corner
from ..inputs.values import as_float, without_default_fill
from ..provenance import AnomaliesRecord

_STEPS_AT_ONCE = 2**11
_DRY = 0.9  # the share of zeros in a cell of rare events
_RIDGE = 1e-9  # settles what the data leave open, such as a trend against a part of a cycle


class Basis(NamedTuple):
    """The functions of time that are fitted."""

    period: float | None  # in steps, if the cycle is not the year
    harmonics: int
    daily_harmonics: int
    splines: int
    last_step: float

    def __call__(self, steps: np.ndarray, year: np.ndarray, day: np.ndarray) -> np.ndarray:
        """Return (step, function); the first is the constant."""

        def waves(phase: np.ndarray, number: int) -> list[np.ndarray]:
            angles = (2 * np.pi * k * phase for k in range(1, number + 1))
            return [f(angle) for angle in angles for f in (np.cos, np.sin)]

        cycle = waves(year if self.period is None else steps / self.period, self.harmonics)
        daily = waves(day, self.daily_harmonics)
        columns = [np.ones(steps.size), *cycle, *daily]
        columns += [a * b for a in cycle[:2] for b in daily[:2]]
        if self.splines:
            degree = min(self.splines - 1, 3)
            knots = np.pad(np.linspace(0, 1, self.splines - degree + 1), degree, "edge")
            places = (steps / self.last_step).clip(0, 1)
            columns += list(BSpline.design_matrix(places, knots, degree).toarray().T[1:])
        return np.column_stack(columns)

    @property
    def size(self) -> int:
        """The number of functions."""
        return self(*np.zeros((3, 1))).size

    def record(self, signature: list[float]) -> AnomaliesRecord:
        """Return what it consists of."""
        return AnomaliesRecord(
            annual_cycle=bool(self.harmonics and self.period is None),
            cycle_steps=float(f"{self.period:g}") if self.harmonics and self.period else None,
            daily_cycle=bool(self.daily_harmonics),
            trend=bool(self.splines),
            signature=signature,
        )


class Clock(NamedTuple):
    """The times of one run, on its even grid of steps."""

    start: float  # the steps from the origin of the trend to its first
    phases: np.ndarray | None  # (2, step): in the year and in the day; None without dates

    def at(self, steps: np.ndarray) -> np.ndarray:
        """Return the arguments of the basis at some of its steps, as (3, step)."""
        if self.phases is None:
            return np.stack([self.start + steps, *np.zeros((2, steps.size))])
        return np.stack([self.start + steps, *self.phases.take(steps, axis=1, mode="clip")])


class Fitted(NamedTuple):
    """The curve of each cell, and the least and the greatest of its values."""

    coefficients: np.ndarray  # (cell, function)
    extremes: np.ndarray  # (cell, 2)
    prescribed: np.ndarray  # whether all trajectories have the same values


class Pulls(NamedTuple):
    """What each trajectory adds to the fitted curve."""

    coefficients: np.ndarray  # (cell, trajectory, function)


class _Sums(NamedTuple):
    """Sums over the steps that have data, of the functions X and the values y."""

    gram: np.ndarray  # (cell, function, function): X'X, over all trajectories
    moments: np.ndarray  # (cell, trajectory, function): X'y
    functions: np.ndarray  # (cell, trajectory, function): X'1, whose first entry counts the steps
    values: np.ndarray  # (cell, trajectory): y'1
    zeros: np.ndarray  # (cell,): how many y are 0
    extremes: np.ndarray  # (cell, 2): the least and the greatest y

    @property
    def means(self) -> np.ndarray:
        """The mean of each function in each trajectory."""
        return self.functions / self.functions[..., :1].clip(1)

    @property
    def n_values(self) -> np.ndarray:
        """The number of values in each cell, but at least 1."""
        return self.functions[..., 0].sum(axis=1).clip(1)


def _tile_sums(basis: Basis, clocks: list[Clock], tile: np.ndarray, corner: Corner) -> _Sums:
    (n_cells, m, length), size = tile.shape, basis.size
    gram = np.zeros((n_cells, size, size))
    moments, sums = np.zeros((2, n_cells, len(clocks), size))
    totals = np.zeros((n_cells, len(clocks)))
    tile = without_default_fill(tile)
    for start in range(0, length, _STEPS_AT_ONCE):
        steps, seen = corner[1] + np.arange(start, min(start + _STEPS_AT_ONCE, length)), None
        for k in range(m):
            times = clocks[corner[0] + k].at(steps)
            if seen is None or not np.array_equal(times, seen):
                seen, functions = times, basis(*times)
            values = tile[:, k, start : start + _STEPS_AT_ONCE].astype(float)
            present = np.isfinite(values)
            values[~present] = 0.0
            whole = present.all(axis=1)
            gram[whole] += functions.T @ functions
            for cell in np.flatnonzero(~whole & present.any(axis=1)):
                gram[cell] += functions[present[cell]].T @ functions[present[cell]]
            moments[:, corner[0] + k] += values @ functions
            sums[:, corner[0] + k] += present @ functions
            totals[:, corner[0] + k] += values.sum(axis=1)
    ends = [f.reduce(tile, axis=(1, 2)) for f in (np.fmin, np.fmax)]
    return _Sums(gram, moments, sums, totals, (tile == 0).sum(axis=(1, 2)), np.column_stack(ends))


def _normal_equations(basis: Basis, clocks: list[Clock], cells: Cells) -> _Sums:
    """Return the sums, with X'X and X'y taken about the means of each trajectory."""
    tiles = [tile for row in cells.map(partial(_tile_sums, basis, clocks)) for tile in row]
    *additive, ends = zip(*tiles, strict=True)
    gram, moments, functions, values, zeros = (reduce(np.add, pieces) for pieces in additive)
    extremes = np.column_stack([np.fmin.reduce(ends)[:, 0], np.fmax.reduce(ends)[:, 1]])
    sums = _Sums(gram, moments, functions, values, zeros, extremes)
    gram = gram - np.einsum("cia,cib->cab", functions, sums.means)
    gram += _RIDGE * sums.n_values[:, None, None] * np.eye(basis.size)
    return sums._replace(gram=gram, moments=moments - values[..., None] * sums.means)


def regress(basis: Basis, clocks: list[Clock], cells: Cells, _: np.ndarray) -> Fitted:
    """Least squares with a level for each trajectory, so that their differences stay out of it."""
    sums = _normal_equations(basis, clocks, cells)
    solution = np.linalg.solve(sums.gram, sums.moments.sum(axis=1)[..., None])[..., 0]
    explained = (sums.functions.sum(axis=1) * solution).sum(axis=1)
    solution[:, 0] += (sums.values.sum(axis=1) - explained) / sums.n_values
    least, greatest = sums.extremes.T
    constant = least == greatest  # which rounding must not set moving
    solution[constant] = least[constant, None] * np.eye(1, basis.size)
    # A curve would give dry days a variation that they do not have.
    solution[sums.zeros > _DRY * sums.n_values] = 0.0
    same = (sums.values == sums.values[:, :1]).all(axis=1)
    same &= (sums.moments == sums.moments[:, :1]).all(axis=(1, 2))
    return Fitted(solution, sums.extremes, same)


def pulls(basis: Basis, clocks: list[Clock], cells: Cells, _: np.ndarray) -> Pulls:
    """Return how far the residuals r_i of each trajectory drew the curve towards it.

    That is (X'X)^-1 X_i' r_i, to first order the change in the coefficients if the trajectory is
    left out of the fit. Each of these curves has the mean 0 in its trajectory.
    """
    sums = _normal_equations(basis, clocks, cells)
    coefficients = np.linalg.solve(sums.gram, sums.moments.swapaxes(1, 2)).swapaxes(1, 2)
    coefficients[..., 0] -= (coefficients * sums.means).sum(axis=2)
    return Pulls(coefficients)


def _subtract(
    basis: Basis, axis: int, values: np.ndarray, coefficients: np.ndarray, times: np.ndarray
) -> np.ndarray:
    """Return a block less its curve. `coefficients` have its other axes, then one of functions."""
    values = np.moveaxis(without_default_fill(values), axis, -1)
    anomalies = np.empty_like(values)
    for start in range(0, values.shape[-1], _STEPS_AT_ONCE):
        steps = slice(start, start + _STEPS_AT_ONCE)
        curve = np.tensordot(coefficients, basis(*times[:, steps]).T, 1)
        anomalies[..., steps] = values[..., steps] - curve
    return np.moveaxis(anomalies, -1, axis)


def less_curve(
    variable: xr.Variable, coefficients: xr.Variable, basis: Basis, time: Hashable, times: Any
) -> xr.Variable:
    """Return `variable` less the fitted curve; block by block if it is lazy."""
    others = [dim for dim in variable.dims if dim != time]
    factors = coefficients.set_dims([*others, coefficients.dims[-1]]).values
    subtract = partial(_subtract, basis, variable.dims.index(time))
    if variable.chunks is None:
        return variable.copy(data=subtract(variable.values, factors, np.asarray(times)))
    chunks = variable.chunksizes
    axes = list(map(str, variable.dims))
    sizes = [chunks[dim] if dim in coefficients.dims else 1 for dim in others]
    anomalies = da.blockwise(
        subtract,
        axes,
        *(variable.data, axes),
        *(da.from_array(factors, (*sizes, -1), name=False), (*map(str, others), "_function")),
        *(da.asarray(times).rechunk((-1, chunks[time])), ("_argument", str(time))),
        concatenate=True,
        meta=as_float(np.empty((0,) * variable.ndim, variable.dtype)),
    )
    return variable.copy(data=anomalies)
