"""What all estimators share: reading input, keeping a fit, and saving it."""

import functools
import os
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np
import xarray as xr
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError

from ..checks import check_choice, check_integer, is_auto
from ..ensemble.layout import Layout
from ..ensemble.plan import Plan, Records
from ..ensemble.prepare import Ensemble, Reader
from ..numerics.diagnostics import LEAST_STEPS, STATUSES
from .report import Summary

T = TypeVar("T")

INPUT_DEFAULTS = {"burn_in": 0, "nan_policy": "omit", "trajectory_dim": None, "time_dim": None}


@dataclass
class Fit:
    """All that `fit` found. It is assigned in one step, so a failed fit changes nothing.

    Results are kept compact, and labelled or derived when first asked for.
    """

    layout: Layout
    records: Records
    params: dict[str, Any]  # as they were when fitted
    plan: Plan
    groups: xr.Dataset | None = None  # the coordinate "group"
    cache: dict[str, Any] = field(default_factory=dict)

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "cache": {}}


def derived(method: Callable[[Any], T]) -> T:
    """Make a property that is computed once for each fit."""

    @functools.wraps(method)
    def get(self: "Estimator") -> T:
        cache = self._fit.cache
        if method.__name__ not in cache:
            cache[method.__name__] = method(self)
        return cache[method.__name__]

    return property(get)  # type: ignore[return-value]


def read(
    X: Any, params: dict[str, Any], *, several: bool = False, least_steps: int = LEAST_STEPS
) -> tuple[Ensemble, Plan]:
    """Check the arguments that all estimators take, and read `X` accordingly."""
    automatic = is_auto(params["burn_in"])
    burn_in = 0 if automatic else check_integer("burn_in", params["burn_in"], 0, "'auto' or ")
    check_choice("nan_policy", params["nan_policy"], ("omit", "raise"))
    check_choice("progress", params["progress"], ("auto", True, False))
    dims = params["trajectory_dim"], params["time_dim"]
    if not all(isinstance(dim, Hashable) for dim in dims) or dims[0] == dims[1] is not None:
        raise ValueError(
            f"trajectory_dim and time_dim must each name one dimension of their own; got {dims}."
        )
    ensemble = Reader(*dims, burn_in, least_steps, several).read(X)
    lengths = ensemble.lengths if params["nan_policy"] == "raise" else None
    return ensemble, Plan(auto_burn_in=automatic, lengths=lengths)


class Estimator(BaseEstimator):
    """Base of all estimators."""

    _fitted: Fit

    @property
    def _fit(self) -> Fit:
        if not self.__sklearn_is_fitted__():
            raise NotFittedError(
                f"This {type(self).__name__} is not fitted yet; call fit(X) first."
            )
        return self._fitted

    def __sklearn_is_fitted__(self) -> bool:
        return "_fitted" in self.__dict__

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = False  # rows are series, not independent samples
        tags.input_tags.allow_nan = True
        return tags

    def _get_fitted_attr_html(self, *args: Any, **kwargs: Any) -> Any:
        # The HTML repr would evaluate every property, costly ones included.
        return BaseEstimator()._get_fitted_attr_html(*args, **kwargs)

    @derived
    def status_(self) -> xr.DataArray:
        """By cell, "ok" or why to distrust it."""
        return self._fit.layout.label(np.array(STATUSES)[self._fit.records["status"]])

    @derived
    def burn_in_(self) -> xr.DataArray:
        """By cell, the steps dropped from the start of each trajectory."""
        fixed = self._fit.params["burn_in"]
        return self._fit.layout.label(
            self._fit.records["burn_in"] + (0 if is_auto(fixed) else fixed)
        )

    def _results(self) -> dict[str, xr.DataArray]:
        """Return the variables that a saved file shows to any netCDF reader."""
        return {"status": self.status_, "burn_in": self.burn_in_}

    def summary(self) -> Summary:
        """Return the result in a few lines of plain words, as a string."""
        raise NotImplementedError

    def to_dataset(self) -> xr.Dataset:
        """Return the results, the parameters and all that `load` needs, as a Dataset."""
        from ..io.results import to_dataset

        return to_dataset(self)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a netCDF file that `wassertest.load` reads. A failed write changes nothing."""
        from ..io.results import save

        save(self, path)
