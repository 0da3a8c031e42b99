"""Projections of several observables, whose distributions together fix the joint one."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any, Literal, NamedTuple

import numpy as np
import xarray as xr

from ..checks import check_integer, is_auto, resolve_seed, with_parameters
from ..engine.blas import one_blas_thread
from ..estimators.by_cell import resolve_periods
from ..inputs.decoding import Decoded, Part
from ..inputs.layout import Layout
from ..inputs.prepare import Ensemble, to_ensemble
from ..inputs.variables import DATA
from ..numerics import directions
from ..provenance import FEATURES_NAMED, SlicesRecord
from ..wording import natural
from . import features
from .base import Transformer, by_variable, refuse_bad_values, signature

_MOST_FEATURES, _MOST_DIRECTIONS = 2000, 10_000
_NAMED, _NOTABLE = 4, 0.35  # features in a direction's name, and their least share of the greatest


class _Model(NamedTuple):
    layout: Layout
    order: np.ndarray  # the observables by name, so that their order in the data does not matter
    periods: np.ndarray  # by observable, in that order; 0 on the line
    lags: tuple[int, ...]
    means: np.ndarray = np.empty(0)  # (cell, feature)
    factors: np.ndarray = np.empty(0)  # (cell, direction, feature)

    def features(self, ensemble: Ensemble, order: np.ndarray) -> Any:
        """Return the features, from the observables of `ensemble` in this `order`."""
        values = features.observables(ensemble)
        in_order = (order == np.arange(order.size)).all()
        return features.build(values if in_order else values[order], self.periods, self.lags)

    def feature_names(self, order: Any = slice(None)) -> list[str]:
        """Return the names of the features; with the observables in another `order`, if given."""
        observables = np.array([str(x) or "x" for x in self.layout.by_variable()])[self.order]
        names = []
        for name, period in zip(observables[order].tolist(), self.periods[order], strict=True):
            names += [f"sin({name})", f"cos({name})"] if period else [name]
        return [f"{name}(t-{lag})" if lag else name for lag in self.lags for name in names]


def _other_cells(layout: Layout) -> tuple[dict[Hashable, int], xr.Dataset]:
    """Return the sizes and the coordinates of the cells' dimensions, but for the observables."""
    sizes = {dim: size for dim, size in layout.sizes.items() if dim != "observable"}
    return sizes, layout.cells.drop_dims("observable", errors="ignore")


def _direction_names(loadings: np.ndarray, features: list[str]) -> list[str]:
    """Name each by the features that weigh most, from (cell, direction, feature) in deviations."""
    names = []
    for k, direction in enumerate(loadings.swapaxes(0, 1)):
        sizes = np.abs(direction).mean(axis=0)
        order = np.argsort(-sizes, kind="stable")
        notable = order[sizes[order] >= _NOTABLE * sizes.max()]
        shown = np.sort(notable[:_NAMED])
        if len(direction) > 1:  # each cell has its own signs
            terms = ", ".join(features[j] for j in shown)
        else:
            signed = (f"{'-' if direction[0, j] < 0 else '+'} {features[j]}" for j in shown)
            terms = " ".join(signed).removeprefix("+ ")
        more = " ..." if notable.size > _NAMED else ""
        names.append(f"slice {k} ({terms}{more})")
    return names


@with_parameters
class Slices(Transformer):
    """Project the whitened observables and their lagged copies, to give new observables.

    A joint distribution is fixed by those of its projections, so a test of them sees a change in
    how observables go together, and with `lags` in how they follow one another. Each is named after
    the observables that weigh most in it. Other dimensions stay as cells, each with its own
    directions.

    Parameters
    ----------
    n_directions : "auto" or int, default "auto"
        They are the principal axes of the correlations, from the narrowest; then the observables
        themselves; then random ones. "auto" takes the first two sorts, and a random one for each
        axis. More see finer differences, but each costs power in the verdict.
    lags : sequence of int, default ()
        Steps by which copies of the observables lag. As many are lost from the start.
    random_state : int, Generator or None, default 0
        Seeds the random directions.
    period : float or dict by observable, optional
        Angles, as for the test. They go in as their sine and cosine.
    trajectory_dim, time_dim : str, optional
        As for `PairwiseW1Test`.

    Attributes
    ----------
    components_ : DataArray
        By cell, ``direction`` and ``observable``: the factor on each, once less its `mean_`.
    mean_ : DataArray
        By cell and ``observable``.

    See Also
    --------
    wassertest.PairwiseW1Test : Its verdict combines the projections.

    Notes
    -----
    By the theorem of Cramér and Wold, two joint distributions are equal if all their projections
    are. A finite number of them can miss a difference.

    Examples
    --------
    >>> from wassertest import systems
    >>> from wassertest.preprocessing import Slices
    >>> x = systems.ma3().simulate(2, 1000, random_state=0)
    >>> Slices(2, lags=(1,)).fit(x).components_.direction.values.tolist()
    ['slice 0 (x - x(t-1))', 'slice 1 (x + x(t-1))']
    """

    n_directions: int | Literal["auto"] = "auto"
    lags: Sequence[int] = ()
    random_state: Any = 0

    def _choose_model(self, given: Decoded, ensemble: Ensemble) -> _Model:
        lags = {check_integer("Each of lags", lag, 1) for lag in np.ravel(self.lags).tolist()}
        # An angle is one here even if its distances are measured on the line.
        cells = by_variable(given, ensemble.periods).items()
        known = np.concatenate([np.where(x > 0, x, given.periods[key]) for key, x in cells])
        periods = resolve_periods(self.period, replace(ensemble, periods=known))
        names, numbers = zip(*ensemble.layout.by_variable().items(), strict=True)
        order = np.array(sorted(range(len(names)), key=lambda k: natural(names[k])))
        firsts = np.array(numbers)[order, 0]
        own_periods = (known if periods is None else periods)[firsts]
        return _Model(ensemble.layout, order, own_periods, (0, *sorted(lags)))

    def _learn(self, given: Decoded) -> SlicesRecord:
        ensemble, seed = to_ensemble(given), resolve_seed(self.random_state)
        model = self._choose_model(given, ensemble)
        names = model.feature_names()
        if len(names) > _MOST_FEATURES:
            raise ValueError(
                f"Slices takes at most {_MOST_FEATURES:,} observables and lagged copies; got "
                f"{len(names):,}. Select some."
            )
        unlagged = len(names) // len(model.lags)
        if is_auto(self.n_directions):
            wanted = directions.automatic_count(len(names), unlagged)
        else:
            wanted = check_integer("n_directions", self.n_directions, 1, "'auto' or ")
            if wanted > _MOST_DIRECTIONS:
                raise ValueError(
                    f"Slices takes at most {_MOST_DIRECTIONS:,} directions; got {wanted:,}."
                )
        values = model.features(ensemble, model.order)
        with one_blas_thread():
            means, covariance, extremes = features.moments(values)
            refuse_bad_values(ensemble, extremes)
            sizes = np.sqrt(np.nan_to_num(means) ** 2 + np.einsum("caa->ca", covariance))
            arithmetic = 4 * float(np.finfo(values.dtype).eps) * sizes
            rounding = directions.Rounding(arithmetic, features.resolution(values, sizes))
            loadings, factors = directions.choose(covariance, rounding, unlagged, wanted, seed)
        self._keep(model._replace(means=means, factors=factors), _direction_names(loadings, names))
        learnt = signature(loadings.mean(axis=0)) + signature(np.nan_to_num(means).mean(axis=0))
        kinds = directions.leanings(loadings, covariance, unlagged).tolist()
        shares = np.abs(1 - (loadings**2).sum(axis=2)).mean(axis=0).round(3).tolist()
        leanings = list(map(list, zip(kinds, shares, strict=True)))
        return SlicesRecord(wanted, len(names), names[:FEATURES_NAMED], leanings, signature=learnt)

    def _keep(self, model: _Model, direction_names: list[str]) -> None:
        """Set the attributes, with the observables in the order in which they came."""
        names, as_given = model.feature_names(), model.feature_names(np.argsort(model.order))
        places = {name: k for k, name in enumerate(names)}
        back = [places[name] for name in as_given]
        sizes, cells = _other_cells(model.layout)
        coords = cells.assign_coords(observable=as_given)
        means = model.means[:, back].reshape(*sizes.values(), -1)
        self.mean_ = xr.DataArray(means, coords.coords, [*sizes, "observable"])
        factors = model.factors[..., back].reshape(*sizes.values(), len(direction_names), -1)
        coords = coords.assign_coords(direction=direction_names)
        self.components_ = xr.DataArray(factors, coords.coords, [*sizes, "direction", "observable"])
        self._model, self._direction_names = model, direction_names

    def _project(self, ensemble: Ensemble) -> Any:
        """Return (direction, *cells, trajectory, time), with the cells in their own order."""
        model = self._model
        # For each fitted (observable, cell): the number of the same cell in the new data.
        fitted = np.array(list(model.layout.by_variable().values()))[model.order]
        same = model.layout.match(ensemble.layout)[fitted]
        new = np.array(list(ensemble.layout.by_variable().values()))
        observable, cell = np.divmod(np.argsort(new.ravel())[same], new.shape[1])
        back = np.argsort(cell[0])
        values = model.features(ensemble, observable[:, 0])
        return features.project(values, model.means[back], model.factors[back])

    def _apply(self, given: Decoded) -> Decoded:
        ensemble, lost = to_ensemble(replace(given, steps=given.steps[:-1])), max(self._model.lags)
        values, (sizes, cells) = self._project(ensemble), _other_cells(ensemble.layout)
        cells, axis = cells.assign_coords(observable=self._direction_names), given.trajectories

        def labelled(part: Part, run: Any, length: int) -> Part:
            """Label (direction, *cells, trajectory, time) with the times that are left."""
            dims = ["observable", *sizes, "trajectory", part.time]
            run = run[..., : max(length - lost, 0)]
            data = cells.assign({DATA: (dims, run, {"units": "1"})})
            if part.times is None:
                return Part(data, part.time, "trajectory", None, where=part.where)
            records: Any = slice(lost, None)
            if part.timeline.places is not None:  # the gaps are taken out again
                places, records = np.unique(part.timeline.places, return_index=True)
                places, records = places[places >= lost], records[places >= lost]
                data = data.isel({part.time: places - lost})
            data = data.assign_coords({part.time: part.data[part.time].variable[records]})
            return Part(data, part.time, "trajectory", part.times[records], where=part.where)

        if given.container is None:
            part = labelled(given.first, values, ensemble.lengths[0])
            parts = {None: replace(part, data=part.data.assign_coords(axis.coords))}
            return replace(given, parts=parts)
        parts = {}
        for k, (label, part) in enumerate(given.parts.items()):
            part = labelled(part, values[..., k : k + 1, :], ensemble.lengths[k])
            tags = {name: x[k] for name, x in axis.variables.items() if name not in axis.indexes}
            data = part.data.isel(trajectory=0).assign_coords(tags)
            parts[label] = replace(part, data=data, member=None)
        return replace(given, parts=parts)

    def _fit_to_reference(self, given: Decoded) -> Decoded:
        """Learn from the last half of the members, and return the others.

        Along the narrowest axes of a sample, any other sample is wider. So the members that chose
        the axes cannot be compared with new ones.
        """
        m = given.trajectories.sizes["trajectory"]
        if m < 3:
            raise ValueError(
                f"With Slices a baseline needs at least 3 members, and has {m}: half of them "
                "choose the directions, and the others are kept. Give more members. From Python, "
                "steps=[Segments(), Slices()] makes more of long runs."
            )
        self.fit(given.select(slice(m - m // 2, None)))
        return self.transform(given.select(slice(m - m // 2)))

    def _export(self) -> dict[str, Any]:
        return {"model": tuple(self._model), "directions": self._direction_names}

    def _restore(self, state: dict[str, Any]) -> None:
        self._keep(_Model(*state["model"]), state["directions"])
