"""The joint distribution of several parameters."""

from typing import Any

import numpy as np
import xarray as xr

from ..checks import resolve_seed
from ..estimators.covariance import LongRunCovariance
from ..estimators.hypothesis import W1Test
from ..estimators.two_sides import by_cell
from ..inputs.prepare import Ensemble
from ..numerics.batches import ratio
from ..numerics.diagnostics.faults import LEAST_STEPS
from ..preprocessing import Slices
from ..provenance import SlicesRecord, last
from ..results import naming
from ..results.overall import OverallResult

UNFORCED = LongRunCovariance(shared_forcing=False)  # so each side shows its own autocorrelation
_MOST_PARAMETERS = 100
_FAR_OUT = 1.5  # widths of the middle nine tenths, from the median: 5 deviations if normal
_SLIGHT = 1e-3  # of a weight
_LEARNING = 12  # one part in so many of each side chooses the slices


def is_multivariate(target: Any) -> bool:
    """Return whether it is one of SciPy's distributions of vectors."""
    return callable(getattr(target, "rvs", None)) and not hasattr(target, "support")


def _as_runs(chains: Ensemble, cells: np.ndarray, bounded: Any = ()) -> list[xr.DataArray]:
    """Return each chain as (observable, time), where each of these cells is an observable.

    Those at the places `bounded` go through `_drawn_in`.
    """
    names = [naming.place(chains.layout, int(cell)) or "x" for cell in cells]
    values = np.array(by_cell(chains)[cells], float)
    if len(bounded):
        values[bounded] = _drawn_in(values[bounded])
    return [
        xr.DataArray(values[:, k, :length], {"observable": names}, ["observable", "time"])
        for k, length in enumerate(chains.lengths)
    ]


def with_draws(chains: Ensemble, target: Any, random_state: Any) -> dict[str, Any]:
    """Return two sides: the chains, and as many independent draws from the target."""
    n_cells = chains.layout.n_cells
    runs = _as_runs(chains, np.arange(n_cells))
    size = int(chains.lengths.sum())
    # A stream of its own: the chains may have been drawn with the same seed.
    rng = np.random.default_rng(resolve_seed(random_state)).spawn(1)[0]
    draws = np.reshape(target.rvs(size=size, random_state=rng), (size, -1))
    if draws.shape[1] != n_cells:
        raise ValueError(
            f"The target has {draws.shape[1]} dimensions, but the chains have {n_cells} parameters."
        )
    is_brief = chains.lengths.min() < LEAST_STEPS  # then they are members, and so are the draws
    parts = np.split(draws, np.cumsum(chains.lengths)[:-1]) if is_brief else [draws]
    return {"a": runs, "b": [xr.DataArray(x.T, runs[0].coords, runs[0].dims) for x in parts]}


def _drawn_in(values: np.ndarray) -> np.ndarray:
    """Move far-out draws (parameter, chain, step) towards the mean. Linear relations hold."""
    low, median, high = np.nanquantile(values, [0.05, 0.5, 0.95], axis=(1, 2), keepdims=True)
    reach = np.fmax.reduce(ratio(np.abs(values - median), _FAR_OUT * (high - low))).clip(1)
    weights = np.where(np.isnan(values), 0.0, reach**-2)
    totals = (np.nansum(x, axis=(1, 2), keepdims=True) for x in (weights * values, weights))
    centre = ratio(*totals)
    return centre + (values - centre) / reach


def of_slices(
    test: W1Test, both: Ensemble, groups: list[str] | None, forced: bool
) -> W1Test | None:
    """Return a `test` of `both` sides again, on slices through its cells; None if it has one.

    Two long runs may differ in their noise, which would choose the slices. So these are learnt from
    steps that are not tested. The distance from the centre adds up what is slight in any one slice.
    """
    fit = test._fit
    cells = np.flatnonzero(OverallResult(fit).weights > 0)
    if not 1 < cells.size <= _MOST_PARAMETERS or last(fit.layout.steps, SlicesRecord):
        return None
    # Unbounded, one heavy tail would sway all slices.
    bounded = _as_runs(both, cells, np.flatnonzero(fit.periods[cells] == 0))
    runs = dict(zip(both.layout.run_labels, bounded, strict=True))
    learning = runs
    if groups is None and both.lengths.min() >= _LEARNING**2:
        learning = {name: run[:, : run.shape[1] // _LEARNING] for name, run in runs.items()}
        runs = {name: run[:, run.shape[1] // _LEARNING :] for name, run in runs.items()}
    names = next(iter(runs.values())).observable.values.tolist()
    periods = {name: x for name, x in zip(names, fit.periods[cells], strict=True) if x}
    slices = Slices(2 * cells.size, period=periods or None).fit(learning)
    sliced = slices.transform(runs)
    for name, run in sliced.items():
        axes = run.isel(observable=slice(slices.mean_.size))
        radius = np.sqrt((axes**2).sum("observable", skipna=False, keep_attrs=True))
        radius = radius.expand_dims(observable=["distance from the centre"])
        sliced[name] = xr.concat([run, radius], "observable", join="exact")
    options = {name: fit.params[name] for name in ("alpha", "calibration", "progress")}
    options |= {"random_state": fit.plan.seed, "covariance": None if forced or groups else UNFORCED}
    # The parameters themselves were tested already. They only show whose spread has changed.
    labels = next(iter(sliced.values())).observable
    repeats = (np.arange(labels.size) >= slices.mean_.size) & (labels != labels[-1])
    again: Any = type(test)(**options, cell_weights=xr.where(repeats, _SLIGHT, 1.0))
    return again.fit(sliced, groups)
