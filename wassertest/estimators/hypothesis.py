"""What the three tests share: fitting, p-values, corrections and intervals."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import xarray as xr
from sklearn.base import clone

from ..checks import check_choice, check_number, resolve_seed
from ..ensemble.layout import Layout, index_coords
from ..ensemble.plan import CovariancePlan, Plan, Records
from ..ensemble.prepare import Ensemble
from ..ensemble.run import analyse
from ..numerics import intervals, null_law, scales
from ..numerics.corrections import CORRECTIONS, adjust
from ..numerics.diagnostics import LEAST_STEPS
from ..numerics.newcomers import Baseline
from ..numerics.scales import Scales
from . import report
from .base import INPUT_DEFAULTS, Estimator, Fit, derived, read
from .covariance import Covariance, GaussianCovariance, LongRunCovariance, by_cell

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def resolve_periods(period: Any, layout: Layout) -> np.ndarray | None:
    """Return each cell's period, 0 on the line."""
    if period is None:
        return None
    values, index = layout.by_observable(period, "period", complete=False)
    checked = [0.0 if p is None else check_number("period", p, 0) for p in values]
    return np.array([*checked, 0.0])[index]


def _covariance_for(params: dict[str, Any]) -> Covariance:
    """Return a new covariance estimator that reads input as the test does."""
    given = params["covariance"]
    if not (given is None or isinstance(given, Covariance)):
        raise TypeError(
            f"covariance must be None, a LongRunCovariance or a GaussianCovariance; got {given!r}."
        )
    covariance = LongRunCovariance() if given is None else clone(given)
    for name, default in INPUT_DEFAULTS.items():
        if getattr(covariance, name) not in (default, params[name]):
            raise ValueError(
                f"The covariance has {name}={getattr(covariance, name)!r}, but it sees the data as "
                f"the test does. Pass {name} to the test."
            )
    for name in (*INPUT_DEFAULTS, "progress"):
        setattr(covariance, name, params[name])
    return covariance


class W1Test(Estimator):
    """Base of the tests. A sample is what is compared: a trajectory, or a group of them."""

    _compare: ClassVar[str]
    _family: ClassVar[str]
    _corrections: ClassVar[tuple[str | None, ...]] = CORRECTIONS
    _calibrations: ClassVar[tuple[str, ...]] = ("auto", "asymptotic")

    def _extend(self, plan: Plan, ensemble: Ensemble, y: Any) -> tuple[Plan, xr.Dataset | None]:
        """Return the plan with what only this test needs, and the groups' labels if any."""
        return plan, None

    def fit(self, X: Any, y: Any = None) -> Self:
        """Compute the distances and the null law in each cell of `X`. `y` is ignored."""
        params = self.get_params(deep=False)
        params["alpha"] = check_number("alpha", params["alpha"], 0, 1)
        check_choice("correction", params["correction"], self._corrections)
        check_choice("family", params["family"], (self._family, "all"))
        check_choice("calibration", params["calibration"], self._calibrations)
        seed, covariance = resolve_seed(params["random_state"]), _covariance_for(params)
        if params["period"] is not None and isinstance(covariance, GaussianCovariance):
            raise ValueError("A GaussianCovariance describes data on the line; drop it or period.")
        if params["covariance"] is not None:  # so that set_params cannot reach into this fit
            params["covariance"] = clone(params["covariance"])

        ensemble, plan = read(X, params, several=self._compare == "pairs")
        plan = replace(
            plan,
            compare=self._compare,
            covariance=covariance._plan(ensemble.layout, seed),
            calibration=params["calibration"],
            seed=seed,
            periods=resolve_periods(params["period"], ensemble.layout),
        )
        plan, groups = self._extend(plan, ensemble, y)
        records = analyse(ensemble, plan, params["progress"])
        report.warn_of_flags(records)
        self._fitted = Fit(ensemble.layout, records, params, plan, groups)
        return self

    # What each kind of test lays out in its own way.

    def _sides(self, by_sample: np.ndarray) -> list[np.ndarray]:
        """Turn (cell, sample, ...) into one (cell, test, ...) for each side of a test."""
        raise NotImplementedError

    def _label_tests(self, values: np.ndarray, diagonal: Any, units: bool = False) -> xr.DataArray:
        """Label (cell, test). `diagonal` is the value for a sample against itself."""
        raise NotImplementedError

    @property
    def _samples(self) -> xr.Dataset:
        fit = self._fit
        return fit.layout.trajectories if fit.groups is None else fit.groups

    def _by_sample(self, values: np.ndarray, reduce: Any) -> np.ndarray:
        groups = self._fit.plan.groups
        return np.stack([reduce(values[:, g], axis=1) for g in groups], 1) if groups else values

    @derived
    def _counts(self) -> np.ndarray:
        """By cell and sample, the number of values; NaN where it is too few for a test."""
        counts = self._fit.records["counts"]
        enough = self._by_sample(counts, np.max) >= LEAST_STEPS
        return np.where(enough, self._by_sample(counts, np.sum), np.nan)

    def _statistics(self) -> np.ndarray:
        counts = self._by_sample(self._fit.records["counts"], np.sum).clip(1)
        sides = self._sides(1 / counts)
        return self._fit.records["distance"] * np.sqrt(len(sides) / sum(sides))

    @property
    def _scales(self) -> Scales:
        return Scales(*np.moveaxis(self._fit.records["scales"].astype(float), 1, 0))

    @derived
    def _unlike(self) -> np.ndarray:
        """The cells in which the samples do not all have the cell's law."""
        own = self._scales
        return np.flatnonzero(((abs(own.scale - 1) > 0) | (own.kind > 0) | (own.own > 0)).any(1))

    def _test_scales(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the scale and the degrees of freedom of each test in the cells `_unlike`."""
        sides = zip(*(self._sides(field[self._unlike]) for field in self._scales), strict=True)
        counts = self._sides(self._counts[self._unlike])
        return scales.combine([Scales(*side) for side in sides], counts)

    def _comparable(self) -> np.ndarray:
        """Return the statistics that have the same p-values under the cell's law."""
        statistics, cells = self._statistics(), self._unlike
        pvalues = self._pvalues[cells].clip(1e-300, 1 - 1e-16)
        found = null_law.critical_values(self._fit.records["law"][cells], pvalues)
        statistics[cells] = np.where(statistics[cells] == 0, 0.0, found.clip(max=1e300))
        return statistics

    @derived
    def _pvalues(self) -> np.ndarray:
        records, statistics, cells = self._fit.records, self._statistics(), self._unlike
        pvalues = null_law.survival(records["law"], statistics)
        if cells.size:
            scale, dof = self._test_scales()
            laws = records["pair_law" if self._compare == "pairs" else "single_law"][cells]
            standard = scales.standardise(statistics[cells], scale)
            pvalues[cells] = null_law.student_survival(laws, standard, dof)
        for untested in self._sides(np.isnan(self._counts)):
            pvalues[untested] = np.nan
        return self._settle_constants(pvalues)

    def _settle_constants(self, pvalues: np.ndarray) -> np.ndarray:
        return pvalues

    def _adjust(self, pvalues: np.ndarray, correction: str | None) -> np.ndarray:
        families = pvalues.reshape(1, -1) if self._fit.params["family"] == "all" else pvalues
        return adjust(families, correction).reshape(pvalues.shape)

    def _correct(self) -> np.ndarray:
        return self._adjust(self._pvalues, self._fit.params["correction"])

    @derived
    def _adjusted(self) -> np.ndarray:
        return self._correct()

    @property
    def _rejected(self) -> np.ndarray:
        return self._adjusted <= self._fit.params["alpha"]

    def _shared_alpha(self, n_tests: np.ndarray) -> np.ndarray:
        """Return the level of each of `n_tests` (by cell) under Bonferroni's rule."""
        total = n_tests.sum() if self._fit.params["family"] == "all" else n_tests
        return self._fit.params["alpha"] / np.maximum(total, 1)

    @derived
    def _n_tests(self) -> np.ndarray:
        return np.count_nonzero(~np.isnan(self._pvalues), axis=1)

    def _critical_values(self) -> np.ndarray:
        params = self._fit.params
        level = self._shared_alpha(self._n_tests) if params["correction"] else params["alpha"]
        return null_law.critical_values(self._fit.records["law"], level)

    @derived
    def distance_(self) -> xr.DataArray:
        """The exact W1, in the data's units."""
        return self._label_tests(self._fit.records["distance"], 0.0, units=True)

    @derived
    def statistic_(self) -> xr.DataArray:
        """``sqrt(n) * W1``, where n is the harmonic mean of unequal sizes."""
        return self._label_tests(self._statistics(), 0.0, units=True)

    @derived
    def pvalues_(self) -> xr.DataArray:
        """P-values before the correction; NaN where no test was possible."""
        return self._label_tests(self._pvalues, 1.0)

    @derived
    def adjusted_pvalues_(self) -> xr.DataArray:
        """P-values after the correction; NaN where no test was possible."""
        return self._label_tests(self._adjusted, 1.0)

    @derived
    def decisions_(self) -> xr.DataArray:
        """True where the hypothesis of one distribution is rejected."""
        return self._label_tests(self._rejected, False)

    @derived
    def critical_value_(self) -> xr.DataArray:
        """By cell, the threshold on `statistic_` at ``alpha / K`` for K tests.

        Without a correction it is at ``alpha``; with "max", it is the simultaneous one.
        """
        return self._fit.layout.label(self._critical_values(), units=True)

    @derived
    def covariance_(self) -> Covariance:
        """The fitted covariance estimator."""
        fit, covariance = self._fit, _covariance_for(self._fit.params)
        records = {
            name: fit.records[name] for name in Plan(covariance=CovariancePlan()).fields(1, 1)
        }
        covariance._fitted = Fit(fit.layout, records, covariance.get_params(deep=False), Plan())
        return covariance

    @property
    def effective_size_(self) -> xr.DataArray:
        """By cell, the number of independent samples that one trajectory is worth."""
        return self.covariance_.effective_size_

    def null_quantile(self, q: Any) -> xr.DataArray:
        """Return quantiles of the null law of `statistic_`, along "quantile" if `q` is a list."""
        layout, laws = self._fit.layout, self._fit.records["law"]
        levels = [check_number("q", level, 0, 1) for level in np.ravel(q).tolist()]
        values = np.column_stack([null_law.critical_values(laws, 1 - level) for level in levels])
        if np.ndim(q) == 0:
            return layout.label(values[:, 0], units=True)
        return layout.label(values, index_coords("quantile", levels), units=True)

    def _bounds(self, level: float, cells: Any = slice(None)) -> tuple[np.ndarray, np.ndarray]:
        records = self._fit.records
        errors, counts = self._sides(records["errors"][cells]), self._sides(self._counts[cells])
        return intervals.bounds(records["distance"][cells], errors, counts, level)

    def confidence_interval(self, level: float = 0.95) -> xr.DataArray:
        """Return bounds on each true distance, along a first dimension "bound".

        ``lower, upper = test.confidence_interval()`` unpacks them. Each interval uses the
        covariances of its own trajectories, so it holds when they differ. Intervals are not
        corrected for their number.
        """
        bounds = self._bounds(check_number("level", level, 0, 1))
        labelled = [self._label_tests(bound, 0.0, units=True) for bound in bounds]
        names = xr.DataArray(["lower", "upper"], dims="bound", name="bound")
        return xr.concat(labelled, names, join="exact", coords="minimal", compat="override")

    def equivalent(self, tolerance: Any) -> xr.DataArray:
        """Return True where the true distance is shown to be under `tolerance`.

        That is where the interval at level ``1 - alpha`` lies below it. `tolerance` is in the
        data's units: a number, a dict by observable, or a DataArray over the cells.
        """
        limit = by_cell(self._fit.layout, tolerance)[:, None]
        return self._label_tests(self._bounds(1 - self._fit.params["alpha"])[1] < limit, True)

    def _analyse_new(self, X: Any, compare: str, test: bool) -> tuple[Records, xr.Dataset]:
        """Return records of new trajectories in the order of the fitted cells, and their labels."""
        fit = self._fit
        ensemble, plan = read(X, fit.params)
        order = fit.layout.match(ensemble.layout)
        back = np.argsort(order)
        plan = replace(
            plan,
            compare=compare,
            periods=None if fit.plan.periods is None else fit.plan.periods[back],
            references=fit.plan.references,
            reference_of=None if fit.plan.reference_of is None else fit.plan.reference_of[back],
            baselines=Baseline(*(fit.records[name][back] for name in Baseline._fields))
            if test
            else None,
        )
        records = {k: v[order] for k, v in analyse(ensemble, plan, fit.params["progress"]).items()}
        records["counts"] = np.where(records["counts"] >= LEAST_STEPS, records["counts"], np.nan)
        return records, ensemble.layout.trajectories

    def _new_scales(self, records: Records, like: Scales) -> Scales:
        """Return the scales of new trajectories; those that show no difference are `like`."""
        own = Scales(*np.moveaxis(records["scales"].astype(float), 1, 0))
        return Scales(*(np.where(own.kind < 0, *fields) for fields in zip(own, like, strict=True)))

    def _decide_new(self, pvalues: xr.DataArray) -> xr.DataArray:
        """Correct over the new trajectories, and decide."""
        fit = self._fit
        correction = {"max": "bonferroni"}.get(fit.params["correction"], fit.params["correction"])
        adjusted = self._adjust(pvalues.values.reshape(fit.layout.n_cells, -1), correction)
        return pvalues.copy(data=adjusted.reshape(pvalues.shape) <= fit.params["alpha"])

    def summary(self) -> report.Summary:
        """Return the verdict in a few lines of plain words, as a string."""
        return report.test_summary(self)

    def plot(
        self,
        kind: str = "auto",
        *,
        ax: "Axes | None" = None,
        cell: Mapping[str, Any] | None = None,
        samples: Any = None,
    ) -> "Axes":
        """Draw the result with matplotlib, and return the axes.

        Parameters
        ----------
        kind : {"auto", "pairs", "null", "difference", "map", "bandwidth"}
            "pairs": the distances, with rejections marked. "null": the statistics against
            the null law. "difference": where two distribution functions differ, with the null
            band. "map": the share of rejections in each cell. "bandwidth": how the long-run
            variance depends on the bandwidth. "auto" is "map" for gridded cells, else "pairs".
        ax : matplotlib Axes, optional
            Where to draw.
        cell : dict, optional
            Labels that select cells, such as ``{"observable": "theta1"}``. Where several are
            left and the plot shows one, it is the one with the least p-value.
        samples : label or pair of labels, optional
            The trajectories or groups for "difference"; by default the most different.
        """
        from ..plotting import plot

        return plot(self, kind, ax, cell, samples)

    def _results(self) -> dict[str, xr.DataArray]:
        names = ("distance", "statistic", "pvalues", "adjusted_pvalues", "decisions")
        results = {name: getattr(self, f"{name}_") for name in (*names, "critical_value")}
        covariance = self.covariance_
        memory = {"bandwidth": covariance.bandwidth_, "effective_size": covariance.effective_size_}
        return results | super()._results() | memory
