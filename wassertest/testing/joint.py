"""The joint distribution of several parameters."""

from typing import Any

import numpy as np
import xarray as xr

from ..checks import resolve_seed
from ..estimators.covariance import LongRunCovariance
from ..estimators.pairwise import PairwiseW1Test
from ..estimators.two_sides import by_cell
from ..inputs.prepare import Ensemble
from ..preprocessing import Slices
from ..results import naming
from ..results.overall import OverallResult

UNFORCED = LongRunCovariance(shared_forcing=False)  # so each side shows its own autocorrelation
_MOST_PARAMETERS = 100
_LEARNING = 8  # one part in so many of each side chooses the slices


def is_multivariate(target: Any) -> bool:
    """Return whether it is one of SciPy's distributions of vectors."""
    return callable(getattr(target, "rvs", None)) and not hasattr(target, "support")


def _as_runs(chains: Ensemble, cells: np.ndarray) -> list[xr.DataArray]:
    """Return each chain as (observable, time), where each of these cells is an observable."""
    names = [naming.place(chains.layout, int(cell)) or "x" for cell in cells]
    values = np.asarray(by_cell(chains)[cells])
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
    return {"a": runs, "b": [xr.DataArray(draws.T, runs[0].coords, runs[0].dims)]}


def of_slices(test: PairwiseW1Test, both: Ensemble, alpha: float) -> PairwiseW1Test | None:
    """Return the test of slices through the cells of a `test` of `both` sides; None if it has one.

    The slices are learnt from steps that are not tested, as the sides' noise would else choose
    them. The distance from the centre adds up what is too slight in any one direction.
    """
    fit = test._fit
    cells = np.flatnonzero(OverallResult(fit).weights > 0)
    if not 1 < cells.size <= _MOST_PARAMETERS or both.lengths.min() < _LEARNING**2:
        return None
    runs = dict(zip("ab", _as_runs(both, cells), strict=True))
    names, cuts = runs["a"].observable.values.tolist(), both.lengths // _LEARNING
    periods = {name: x for name, x in zip(names, fit.periods[cells], strict=True) if x}
    slices = Slices(2 * cells.size, period=periods or None)
    slices.fit([run[:, :cut] for run, cut in zip(runs.values(), cuts, strict=True)])
    later = {name: run[:, cut:] for (name, run), cut in zip(runs.items(), cuts, strict=True)}
    sliced = slices.transform(later)
    for name, run in sliced.items():
        axes = run.isel(observable=slice(slices.mean_.size))
        radius = np.sqrt((axes**2).sum("observable", skipna=False, keep_attrs=True))
        radius = radius.expand_dims(observable=["distance from the centre"])
        sliced[name] = xr.concat([run, radius], "observable", join="exact")
    options: Any = {"progress": False, "random_state": fit.plan.seed}
    return PairwiseW1Test(alpha, covariance=UNFORCED, **options).fit(sliced)
