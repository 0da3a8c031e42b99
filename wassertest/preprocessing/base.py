"""What the transformers share: taking any input apart, and marking what they return."""

import json
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import xarray as xr
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from ..analysis.plan import Plan
from ..estimators.fitting import find
from ..inputs import dimensions, provenance
from ..inputs.forms import labelled_input
from ..inputs.prepare import Ensemble, Reader
from ..inputs.provenance import Transformation
from ..inputs.reading import KEY, Reading, reading_of
from ..inputs.tables import Request
from ..inputs.values import is_usual_code
from ..inputs.variables import DATA, data_variables, observables


class Part(NamedTuple):
    """The decoded observables of one trajectory, or of all that came in one object."""

    data: xr.Dataset
    time: Hashable
    member: Hashable | None
    name: Hashable  # of a DataArray

    def labelled(self) -> xr.DataArray | xr.Dataset:
        """Return the data in the form in which they came."""
        return self.data[DATA].rename(self.name) if DATA in self.data else self.data


@dataclass(frozen=True)
class Input:
    """Whatever `fit` takes, as parts by label."""

    parts: dict[Any, Part]
    container: type | None  # list or dict, unless it was one object
    reading: Reading

    @classmethod
    def of(cls, X: Any, trajectory_dim: Hashable | None, time_dim: Hashable | None) -> "Input":
        """Take `X` apart."""
        reading = Reading()
        found = labelled_input(
            X, Request(reading, trajectory_dim, time_dim), several=False, run_names=True
        )
        items, parts = found if isinstance(found, dict) else {None: found}, {}
        if not items:
            raise ValueError(f"The {type(X).__name__} of trajectories is empty; pass some.")
        for record in {id(x): x for x in map(reading_of, [X, *items.values()]) if x}.values():
            reading.add(record)
        for label, item in items.items():
            time = dimensions.find_time(item, time_dim, trajectory_dim)
            member = dimensions.find_trajectory(item, trajectory_dim, time, False)
            data = observables(item, [time] if member is None else [time, member], reading)
            data.encoding = {KEY: Reading()}  # its variables are chosen
            parts[label] = Part(
                data, time, member, getattr(item, "name", None) if DATA in data else None
            )
        container = (
            None if not isinstance(found, dict) else list if isinstance(X, list | tuple) else dict
        )
        return cls(parts, container, reading)

    @property
    def first(self) -> Part:
        """Any one part."""
        return next(iter(self.parts.values()))

    def assemble(self, items: dict[Any, Any]) -> Any:
        """Return something for each part in the container that they came in."""
        return (
            list(items.values())
            if self.container is list
            else items
            if self.container
            else items[None]
        )

    def ensemble(self, items: dict[Any, Any] | None = None) -> Ensemble:
        """Return the parts, or `items` along the same dimensions, checked as a test would."""
        items = items or {label: part.labelled() for label, part in self.parts.items()}
        times = {part.time for part in self.parts.values()}
        reader = Reader(self.first.member, times.pop() if len(times) == 1 else None, 0, 1, False)
        return reader.read(self.assemble(items))


def refuse_bad_values(ensemble: Ensemble, extremes: np.ndarray) -> None:
    """Look closer if `extremes` hint at infinities or fill values, which arithmetic would hide."""
    if np.isinf(extremes).any() or is_usual_code(extremes).any():
        find(ensemble, Plan(), False)


def signature(values: np.ndarray) -> list[float]:
    """Return a few numbers that tell one fitted state from another."""
    flat = np.nan_to_num(np.asarray(values, float).ravel())
    return [float(flat @ np.cos(k * np.arange(flat.size))) for k in (0.0, 0.7, 2.1)]


class Transformer(TransformerMixin, BaseEstimator):
    """Base of the transformers. A subclass has `_learn` and `_apply`."""

    trajectory_dim: Hashable | None
    time_dim: Hashable | None
    _step: Transformation

    def _learn(self, given: Input) -> tuple[str, list[float]]:
        """Keep what `_apply` needs; return a description and a `signature` of it."""
        raise NotImplementedError

    def _apply(self, given: Input) -> Any:
        raise NotImplementedError

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn from all trajectories together. `y` is ignored."""
        found = self._learn(Input.of(X, self.trajectory_dim, self.time_dim))
        ours = next(cls for cls in type(self).__mro__ if cls.__module__.startswith(__package__))
        self._step = Transformation(ours.__name__, *found)
        return self

    def transform(self, X: Any) -> Any:
        """Return labelled data that `fit` takes; lazy if `X` is."""
        check_is_fitted(self)
        given = Input.of(X, self.trajectory_dim, self.time_dim)
        before = provenance.steps_of(
            x for p in given.parts.values() for x in data_variables(p.data).values()
        )
        found, mark = self._apply(given), json.dumps([*before, self._step])
        for item in (
            found.values()
            if isinstance(found, dict)
            else found
            if isinstance(found, list)
            else [found]
        ):
            own = (
                [item.variable] if isinstance(item, xr.DataArray) else data_variables(item).values()
            )
            for variable in own:
                variable.attrs = variable.attrs | {provenance.ATTR: mark}
            item.encoding = {KEY: given.reading}
        return found

    def __sklearn_is_fitted__(self) -> bool:
        return "_step" in self.__dict__

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array, tags.input_tags.allow_nan = False, True
        return tags
