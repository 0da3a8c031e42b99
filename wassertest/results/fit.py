"""All that a fit found, with its labels."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from ..analysis.findings import CovarianceEstimate, Findings, Trajectories
from ..analysis.plan import Plan
from ..engine.rows import Rows, in_memory
from ..inputs.layout import Layout
from ..numerics.batches import each
from .records import DeferredRows

T = TypeVar("T")
Getter = TypeVar("Getter", bound=Callable[..., Any])


def _self_contained(rows: Rows) -> Rows:
    return rows if isinstance(rows, DeferredRows) else in_memory(rows)


class NotSavedError(ValueError):
    """A result that the file which was loaded does not have."""


@dataclass
class Fit:
    """It is assigned to an estimator in one step, so a failed fit changes nothing.

    Findings are kept compact, and labelled or derived when first asked for.
    """

    estimator: str  # the name of the class
    params: dict[str, Any]  # as they were when fitted
    layout: Layout
    plan: Plan
    findings: Findings
    groups: xr.Dataset | None = None  # the coordinate "group"
    cell_weights: np.ndarray | None = None
    saved: dict[str, Any] = field(default_factory=dict)  # results as a file holds them
    cache: dict[str, Any] = field(default_factory=dict)

    def __getstate__(self) -> dict[str, Any]:
        # A pickle outlives the files that the rows are in.
        findings = each(_self_contained, self.findings)
        saved = {name: in_memory(rows) for name, rows in self.saved.items()}
        return {**self.__dict__, "findings": findings, "saved": saved, "cache": {}}

    @property
    def trajectories(self) -> Trajectories:
        """What was tested."""
        return self.findings.trajectories

    @property
    def has_data(self) -> np.ndarray:
        """By cell, whether any trajectory has values.

        A reference that is data masks the cells that it lacks, but not the whole of a variable.
        """
        counts = self.trajectories.counts
        masked = (counts[:, -1] == 0) & self.plan.against_last
        for cells in self.layout.named_parts() if masked.any() else ():
            masked[cells] &= not masked[cells].all()
        return counts.any(axis=1) & ~masked

    @property
    def burn_in(self) -> np.ndarray:
        """By cell, the steps dropped from the start of each trajectory."""
        return self.trajectories.burn_in + self.layout.burn_in

    @property
    def periods(self) -> np.ndarray:
        """By cell; 0 on the line."""
        on_the_line = np.broadcast_to(0.0, self.layout.n_cells)
        return on_the_line if self.plan.periods is None else self.plan.periods


def required(part: T | None) -> T:
    """Return a part of the findings that the plan asked for."""
    assert part is not None
    return part


@dataclass(frozen=True)
class Result:
    """A fit, read in some way."""

    fit: Fit

    @property
    def estimate(self) -> CovarianceEstimate:
        """The covariance of each cell, and how far to trust it."""
        return self.fit.findings.estimate


def derived(method: Callable[[Any], T]) -> T:
    """Make a property of a result that is computed once for each fit."""

    @functools.wraps(method)
    def get(self: Result) -> T:
        cache = self.fit.cache
        if method.__qualname__ not in cache:
            cache[method.__qualname__] = method(self)
        return cache[method.__qualname__]

    return property(get)  # type: ignore[return-value]


def as_saved(name: str) -> Callable[[Getter], Getter]:
    """Make a method give what a loaded file holds under `name`, for all cells or for some.

    So a file keeps its answers, whatever a later release would make of its state.
    """

    def decorate(method: Any) -> Any:
        @functools.wraps(method)
        def get(self: Result, *cells: Any) -> Any:
            if name not in self.fit.saved:
                return method(self, *cells)
            return self.fit.saved[name][cells] if cells else self.fit.saved[name]

        return get

    return decorate
