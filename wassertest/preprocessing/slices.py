"""Projections of several observables, whose distributions together make up the joint law."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Literal, NamedTuple

import dask
import dask.array as da
import numpy as np
import xarray as xr

from ..checks import check_integer, is_auto, resolve_seed
from ..engine.blas import one_blas_thread
from ..estimators.fitting import resolve_periods
from ..inputs.layout import Layout
from ..inputs.prepare import Ensemble
from ..inputs.values import without_default_fill
from ..numerics import directions
from ..wording import count, listing
from .base import Input, Transformer, refuse_bad_values, signature

_TURNS = {
    "rad": 2 * np.pi,
    "radian": 2 * np.pi,
    "radians": 2 * np.pi,
    "degree": 360.0,
    "degrees": 360.0,
    "deg": 360.0,
}
_MOST_FEATURES = 2000
_NAMED, _NOTABLE = 4, 0.35  # features in a direction's name, and their least share of the greatest


class _Model(NamedTuple):
    layout: Layout
    periods: np.ndarray  # by observable; 0 on the line
    lags: tuple[int, ...]


def _stacked(
    ensemble: Ensemble, order: np.ndarray | None = None, layout: Layout | None = None
) -> Any:
    """Return (observable, cell, trajectory, time); with an `order`, in the cells of `layout`."""
    layout, tail = layout or ensemble.layout, ensemble.arrays[0].shape[-2:]
    values = np.concatenate([without_default_fill(x).reshape(-1, *tail) for x in ensemble.arrays])
    numbers = np.array(list(layout.by_variable().values()))
    index = (numbers if order is None else order[numbers]).ravel()
    values = values if (np.diff(index) == 1).all() else values[index]
    return values.reshape(*numbers.shape, *tail)


def _features(values: Any, model: _Model) -> Any:
    """Return (feature, cell, trajectory, time): angles as sine and cosine; lagged copies."""
    if model.periods.any():
        turns = [
            x * (2 * np.pi / period) if period else x
            for x, period in zip(values, model.periods.tolist(), strict=True)
        ]
        each = (
            [np.sin(x), np.cos(x)] if period else [x]
            for x, period in zip(turns, model.periods, strict=True)
        )
        values = np.stack([x for own in each for x in own])
    most, length = max(model.lags), values.shape[-1]
    if most >= length:
        raise ValueError(f"A lag of {most} leaves nothing of {length} steps. Lower it.")
    values = np.concatenate([values[..., most - lag : length - lag] for lag in model.lags])
    return values.rechunk({0: -1, 1: "auto", 3: "auto"}) if isinstance(values, da.Array) else values


def _feature_names(model: _Model) -> list[str]:
    each = zip((str(x) or "x" for x in model.layout.by_variable()), model.periods, strict=True)
    names = [
        x for name, period in each for x in ([f"sin({name})", f"cos({name})"] if period else [name])
    ]
    return [f"{name}(t-{lag})" if lag else name for lag in model.lags for name in names]


def _filled(features: Any, absent: np.ndarray) -> Any:
    """Return them with 0 for each (feature, cell) that is `absent` beside others."""
    return np.where((absent & ~absent.all(axis=0))[..., None, None], 0, features)


def _moments(features: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return, by cell, the means and the covariance over the complete steps; and the extremes.

    A feature that a cell lacks altogether, as land lacks the sea's temperature, has the mean NaN.
    """
    # A pass of its own: within the others, dask would hold every chunk until it was known.
    absent = np.asarray(np.isnan(features).all(axis=(2, 3)))
    features = _filled(features, absent)
    complete = np.isfinite(features).all(axis=0)
    sums = np.where(complete, features, 0).sum(axis=(2, 3), dtype=float)
    plain = np.where(np.isnan(features), 0, features)
    n, sums, *extremes = dask.compute(  # type: ignore[attr-defined]
        complete.sum(axis=(1, 2)), sums, plain.max(axis=(2, 3)), plain.min(axis=(2, 3))
    )
    means = sums / n.clip(1)
    centred = np.where(complete, features - means[..., None, None], 0.0)
    products = np.einsum("acit,bcit->cab", centred, centred, optimize=True)
    means[absent] = np.nan
    return means.T, np.asarray(products) / n.clip(1)[:, None, None], np.array(extremes)


def _direction_names(loadings: np.ndarray, features: list[str]) -> list[str]:
    """Name each by the features that weigh most, from (cell, direction, feature) in deviations."""
    names = []
    for k, own in enumerate(loadings.swapaxes(0, 1)):
        sizes = np.abs(own).mean(axis=0)
        order = np.argsort(-sizes, kind="stable")
        notable = order[sizes[order] >= _NOTABLE * sizes.max()]
        shown = np.sort(notable[:_NAMED])
        if len(own) > 1:  # each cell has its own signs
            terms = ", ".join(features[j] for j in shown)
        else:
            terms = " ".join(
                f"{'-' if own[0, j] < 0 else '+'} {features[j]}" for j in shown
            ).removeprefix("+ ")
        names.append(f"slice {k} ({terms}{' ...' * (notable.size > _NAMED)})")
    return names


class Slices(Transformer):
    """Project the whitened observables and their lagged copies, to give new observables.

    A joint law is fixed by those of its projections, so a test of them sees a change in how
    observables go together, and with `lags` in how they follow one another. Each is named after the
    observables that weigh most in it. Other dimensions stay as cells, each with its own directions.

    Parameters
    ----------
    n_directions : "auto" or int
        They are the principal axes of the correlations, from the narrowest; then the observables
        themselves; then random ones. "auto" takes the first two sorts, and a random one for each
        axis. More see finer differences, but each costs power in the verdict.
    lags : sequence of int
        Steps by which copies of the observables lag. As many are lost from the start.
    random_state : int, Generator or None
        Seeds the random directions.
    period : float or dict by observable, optional
        Angles go in as their sine and cosine. By default they are those with a declared period, or
        with the units "rad" or "degrees".
    trajectory_dim, time_dim : str, optional
        As for `PairwiseW1Test`.

    Attributes
    ----------
    components_ : DataArray
        By cell, ``direction`` and ``observable``: the factor on each, once less its `mean_`.
    mean_ : DataArray
        By cell and ``observable``.

    Examples
    --------
    >>> from wassertest import systems
    >>> from wassertest.preprocessing import Slices
    >>> x = systems.ma3().simulate(2, 1000, random_state=0)
    >>> Slices(2, lags=(1,)).fit(x).components_.direction.values.tolist()
    ['slice 0 (x - x(t-1))', 'slice 1 (x + x(t-1))']
    """

    def __init__(
        self,
        n_directions: int | Literal["auto"] = "auto",
        lags: Sequence[int] = (),
        random_state: Any = 0,
        *,
        period: Any = None,
        trajectory_dim: Hashable | None = None,
        time_dim: Hashable | None = None,
    ) -> None:
        self.n_directions = n_directions
        self.lags = lags
        self.random_state = random_state
        self.period = period
        self.trajectory_dim = trajectory_dim
        self.time_dim = time_dim

    def _choose_model(self, ensemble: Ensemble) -> _Model:
        lags = sorted(
            {0, *(check_integer("Each of lags", lag, 1) for lag in np.ravel(self.lags).tolist())}
        )
        layout, setting = ensemble.layout, self.period
        firsts = {name: cells[0] for name, cells in layout.by_variable().items()}
        if setting is None or isinstance(setting, Mapping):
            turns = {
                name: _TURNS.get(layout.cell_units(cell).lower()) for name, cell in firsts.items()
            }
            setting = {k: x for k, x in turns.items() if x} | ensemble.periods | dict(setting or {})
        periods = resolve_periods(setting, ensemble)
        assert periods is not None
        return _Model(layout, periods[list(firsts.values())], tuple(lags))

    def _learn(self, given: Input) -> tuple[str, list[float]]:
        ensemble, seed = given.ensemble(), resolve_seed(self.random_state)
        model = self._choose_model(ensemble)
        names, layout = _feature_names(model), model.layout
        if len(names) > _MOST_FEATURES:
            raise ValueError(
                f"Slices takes at most {_MOST_FEATURES:,} observables and lagged copies; got "
                f"{len(names):,}. Select some."
            )
        own = len(names) // len(model.lags)
        wanted = (
            directions.automatic_count(len(names), own)
            if is_auto(self.n_directions)
            else check_integer("n_directions", self.n_directions, 1, "'auto' or ")
        )
        features = _features(_stacked(ensemble), model)
        with one_blas_thread():
            means, covariance, extremes = _moments(features)
            refuse_bad_values(ensemble, extremes)
            precision = float(np.finfo(features.dtype).eps)
            loadings, components = directions.choose(
                np.nan_to_num(means), covariance, own, wanted, precision, seed
            )
        sizes = {dim: size for dim, size in layout.sizes.items() if dim != "observable"}
        coords = layout.cells.drop_dims("observable", errors="ignore").assign_coords(
            observable=names
        )
        self.mean_ = xr.DataArray(
            means.reshape(*sizes.values(), -1), coords.coords, [*sizes, "observable"]
        )
        coords = coords.assign_coords(direction=_direction_names(loadings, names))
        self.components_ = xr.DataArray(
            components.reshape(*sizes.values(), wanted, -1),
            coords.coords,
            [*sizes, "direction", "observable"],
        )
        self._model = model
        return f"{count(wanted, 'direction')} in {listing(names, 6)}", signature(
            loadings.mean(axis=0)
        ) + signature(np.nan_to_num(means).mean(axis=0))

    def _apply(self, given: Input) -> Any:
        ensemble, model, components = given.ensemble(), self._model, self.components_
        features = _features(
            _stacked(ensemble, model.layout.match(ensemble.layout), model.layout), model
        )
        means = self.mean_.values.reshape(-1, len(features)).T
        centred = _filled(features - means[..., None, None], np.isnan(means))
        factors: Any = components.values.reshape(-1, *components.shape[-2:])
        if isinstance(features, da.Array):
            factors = da.from_array(factors, (features.chunks[1], -1, -1), name=False)
        values = np.einsum("cda,acit->dcit", factors, centred, optimize=True).astype(features.dtype)
        cells = (
            components.isel(observable=0, drop=True)
            .rename(direction="observable")
            .transpose("observable", ...)
        )
        parts, most = list(given.parts.values()), max(model.lags)

        def labelled(own: Any, part: Any, length: int) -> xr.DataArray:
            """Label (direction, cell, trajectory, time) with the times that are left."""
            dims = [*cells.dims, "trajectory", part.time]
            found = xr.DataArray(
                own.reshape(*cells.shape, *own.shape[2:]), cells.coords, dims, attrs={"units": "1"}
            )
            index = part.data.indexes.get(part.time)
            if index is not None and index.size == length and index.is_monotonic_increasing:
                found = found.assign_coords({part.time: part.data[part.time].variable[most:]})
            return found

        axis = ensemble.layout.trajectories
        if given.container is None:
            return labelled(values, parts[0], ensemble.lengths[0]).assign_coords(axis.coords)
        tags = (
            axis.drop_vars("trajectory")
            if axis.indexes["trajectory"].nlevels == 1
            else axis.drop_dims("trajectory").expand_dims(trajectory=len(parts))
        )
        found = {}
        for k, ((label, part), length) in enumerate(
            zip(given.parts.items(), ensemble.lengths, strict=True)
        ):
            one = labelled(values[:, :, k : k + 1, : max(length - most, 0)], part, length).isel(
                trajectory=0
            )
            found[label] = one.assign_coords(
                {name: x.variable[k] for name, x in tags.coords.items()}
            )
        return given.assemble(found)
