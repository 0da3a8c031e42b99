"""What the three tests share."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr
from sklearn.base import clone

from ..analysis.findings import Findings, Trajectories
from ..analysis.plan import Comparison, Plan
from ..checks import check_choice, check_number, resolve_seed, with_parameters
from ..engine.rows import Rows
from ..inputs.layout import index_coords
from ..inputs.prepare import Ensemble
from ..numerics.inference.ranks import ASPECTS
from ..results import equivalence, predictions, ranking, report
from ..results.account.differences import leading_aspects
from ..results.aspects import AspectResult
from ..results.corrections import CORRECTIONS
from ..results.differences import DifferenceResult
from ..results.fit import Fit
from ..results.hypothesis import HypothesisResult
from ..results.labelling import loaded, stacked
from ..results.overall import OverallResult
from ..results.parameters import released_class
from ..results.quantiles import REASON, QuantileResult, Shifts
from ..results.records import keeping_values
from ..results.summary import warn_of_flags
from .base import Estimator, labelled
from .by_cell import resolve_cell_weights, resolve_periods, resolve_tolerance
from .covariance import Covariance, GaussianCovariance, LongRunCovariance
from .fitting import find, find_new, read
from .keywords import ComparisonKeywords

if TYPE_CHECKING:
    from matplotlib.axes import Axes

CALIBRATIONS = ("auto", "asymptotic")
_FINE_TRACE, _COARSE_TRACE = 256, 16  # points
_MOST_ASPECTS_SHOWN = 2**15  # tests. More would dwarf the rest of a file, and `load` needs none
_MOST_QUANTILES = 100
_FEW_TRACES = 2**13  # up to which a fit keeps the fine ones
INPUT_DEFAULTS = {"burn_in": 0, "nan_policy": "omit", "trajectory_dim": None, "time_dim": None}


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


@dataclass(frozen=True)
class Setup:
    """A test's checked parameters and input, before any work."""

    estimator: str
    params: dict[str, Any]
    ensemble: Ensemble
    plan: Plan

    def run(self, axis: xr.Dataset | None = None, **additions: Any) -> Fit:
        """Return the fit, with `additions` to the plan. `axis` labels the groups, if any."""
        layout = self.ensemble.layout
        plan = keeping_values(replace(self.plan, **additions), self.ensemble.arrays, layout.n_cells)
        weights = resolve_cell_weights(self.params["cell_weights"], layout)
        if source := getattr(self.params["cell_weights"], "encoding", {}).get("source"):
            layout = replace(layout, sources=(*layout.sources, source))
        findings = find(self.ensemble, plan, self.params["progress"])
        fit = Fit(self.estimator, self.params, layout, plan, findings, axis, weights)
        warn_of_flags(fit, stacklevel=3)
        return fit


def set_up(
    test: Estimator,
    X: Any,
    compare: Comparison,
    calibrations: tuple[str, ...] = CALIBRATIONS,
    **needs: Any,
) -> Setup:
    """Check the parameters of `test`, and read `X`; `needs` are for `read`."""
    params, two_sample = test._parameters(), compare == "pairs"
    params["alpha"] = check_number("alpha", params["alpha"], 0, 1)
    corrections = (*CORRECTIONS, "max") if two_sample else CORRECTIONS
    check_choice("correction", params["correction"], corrections)
    check_choice("family", params["family"], ("pairs" if two_sample else "trajectories", "all"))
    levels = np.ravel(params["quantiles"]).tolist()
    chosen = {check_number("Each of quantiles", level, 0, 1) for level in levels}
    if len(chosen) > _MOST_QUANTILES:
        raise ValueError(f"At most {_MOST_QUANTILES} quantiles are compared; got {len(chosen):,}.")
    params["quantiles"] = tuple(sorted(chosen))
    check_choice("calibration", params["calibration"], calibrations)
    seed, covariance = resolve_seed(params["random_state"]), _covariance_for(params)

    ensemble, plan = read(X, params, several=two_sample, **needs)
    periods = resolve_periods(params["period"], ensemble)
    if periods is not None and periods.any() and isinstance(covariance, GaussianCovariance):
        if params["period"] is not None:
            raise ValueError("A GaussianCovariance is of data on the line; drop it or the period.")
        periods = None
    n_traces = ensemble.layout.n_cells * ensemble.lengths.size
    plan = replace(
        plan,
        compare=compare,
        covariance=covariance._plan(ensemble.layout, seed),
        calibration=params["calibration"],
        seed=seed,
        quantiles=params["quantiles"],
        alpha=params["alpha"],
        trace_points=_FINE_TRACE if n_traces <= _FEW_TRACES else _COARSE_TRACE,
        periods=periods,
    )
    return Setup(released_class(test), params, ensemble, plan)


def decide_new(result: HypothesisResult, pvalues: xr.DataArray) -> xr.DataArray:
    """Correct over new trajectories, and decide."""
    adjusted = result.corrected(pvalues.values.reshape(result.fit.layout.n_cells, -1))
    return pvalues.copy(data=adjusted[:].reshape(pvalues.shape) <= result.fit.params["alpha"])


def pvalues_against_pool(result: HypothesisResult, X: Any) -> xr.DataArray:
    """Test new trajectories against all that were fitted, or against their reference of data."""
    new, runs = find_new(result.fit, X, "sketches", tested=True)
    return result.fit.layout.label(predictions.pool_pvalues(result, new)[..., 0], runs)


@with_parameters
class AllPairsMixin(ComparisonKeywords):
    """The parameters of the tests of all pairs, be they of trajectories or of groups."""

    alpha: float = 0.05
    correction: str | None = "bonferroni"
    family: str = "pairs"
    covariance: Covariance | None = None
    calibration: str = "auto"

    @labelled
    def global_pvalue_(self: Any) -> xr.DataArray:
        """By cell, the p-value for "all are one distribution", from the greatest statistic."""
        return self._fit.layout.label(self._result.global_pvalues.copy())


class W1Test(Estimator):
    """Base of the tests."""

    @property
    def _result(self) -> HypothesisResult:
        return HypothesisResult(self._fit)

    def _results(self) -> dict[str, xr.DataArray]:
        others = {"verdict": xr.DataArray(self.verdict_), "bandwidth": self.covariance_.bandwidth_}
        n_samples = len(self._result.sample_names)
        if n_samples <= 2 or self._fit.layout.n_cells * n_samples**2 <= _MOST_ASPECTS_SHOWN:
            others["aspect_pvalues"] = self.aspect_pvalues_
        if self._fit.plan.quantiles:
            others |= {f"quantile_shift_{k}": x for k, x in self.quantile_shift_.items()}
        return super()._results() | others

    def _difference(self, method: Any, diagonal: float, **options: Any) -> xr.DataArray:
        rows = self._result.of_all_cells(partial(method, DifferenceResult(self._fit).checked()))
        return self._result.label(rows, diagonal, **options)

    def _repr_mimebundle_(self, **options: Any) -> dict[str, str]:
        """In a notebook, show a fitted test as its verdict and its leading findings."""
        if not self.__sklearn_is_fitted__():
            return super()._repr_mimebundle_(**options)
        return {"text/plain": f"{self!r}\n{self.summary()}", "text/html": self._repr_html_()}

    @property
    def _repr_html_(self) -> Any:
        fitted = self.__sklearn_is_fitted__()
        return partial(report.notebook, self._fit) if fitted else super()._repr_html_

    @property
    def verdict_(self) -> str:
        """One answer for all cells: "differ", "no difference" or "inconclusive".

        The last is given where nothing is found, but too much is flagged to say so.
        """
        return OverallResult(self._fit).verdict

    @labelled
    def overall_pvalue_(self) -> xr.DataArray:
        """The p-value for "nothing differs, in any cell", allowing for their dependence."""
        return xr.DataArray(OverallResult(self._fit).pvalue)

    @labelled
    def shift_(self) -> xr.DataArray:
        """The mean of ``a`` less that of ``b``, or of the trajectory less the reference's."""
        return self._difference(DifferenceResult.shift, 0.0, units=True, mirror=np.negative)

    @labelled
    def spread_ratio_(self) -> xr.DataArray:
        """The standard deviation of ``a`` over that of ``b``, or over the reference's."""
        return self._difference(DifferenceResult.spread_ratio, 1.0, mirror=np.reciprocal)

    @labelled
    def shape_distance_(self) -> xr.DataArray:
        """The W1 that is left once means and spreads are matched, in the data's units.

        Both sides get the mean of their standard deviations, or the reference's.
        """
        return self._difference(DifferenceResult.shape_distance, 0.0, units=True)

    def ranking(self) -> pd.DataFrame:
        """Order the variables by their evidence of a difference, the strongest first.

        Returns
        -------
        DataFrame
            A row for each variable. ``pvalue`` is that of its cells together, not corrected for the
            number of variables, and ``rejected`` the share of them with a rejection.
            ``aspect`` names those that differ, of "location", "spread", "skew" and "tails"; it is
            empty unless ``pvalue`` is at most ``alpha``.
        """
        parts, alpha = ranking.variables(self._fit), self._fit.params["alpha"]
        table = pd.DataFrame(parts).set_index("name").rename_axis("observable")
        aspects = [leading_aspects(self._fit, x.cells) if x.pvalue <= alpha else "" for x in parts]
        return table[["pvalue", "rejected"]].assign(aspect=aspects)

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write one self-contained HTML page: verdict, figures, ranking, flags and settings.

        Parameters
        ----------
        path : str or path
            The file. It may not be one of those that were read.
        """
        report.write(self._fit, path)

    @labelled
    def distance_(self) -> xr.DataArray:
        """The exact W1, in the data's units."""
        return self._result.label(self._result.distances, 0.0, units=True)

    @labelled
    def statistic_(self) -> xr.DataArray:
        """The distance times ``sqrt(n)``, where n is the harmonic mean of unequal sizes."""
        return self._result.label(self._result.of_all_cells(self._result.statistics), 0.0, True)

    @labelled
    def pvalues_(self) -> xr.DataArray:
        """P-values before the correction; NaN where no test was possible."""
        return self._result.label(self._result.pvalues, 1.0)

    @property
    def aspect_pvalues_(self) -> xr.DataArray:
        """Uncorrected p-values by ``aspect``: "location", "spread", "skew" and "tails".

        They are of tests on ranks, which the verdict weighs beside W1. Where the locations clearly
        differ, the later aspects are tested with the medians matched; and likewise for the spreads.
        """
        each = [self._result.label(AspectResult(self._fit).pvalues(name), 1.0) for name in ASPECTS]
        return stacked(each, "aspect", ASPECTS).transpose(*each[0].dims, ...)

    @property
    def quantile_shift_(self) -> xr.Dataset:
        """Each of the `quantiles` of ``a`` less that of ``b``, or less the reference's.

        It has the ``estimate``, the ``lower`` and ``upper`` end of its interval at ``1 - alpha``,
        and an uncorrected ``pvalue``. Where all are NaN, its attribute ``reason`` says why.
        """
        result, levels = self._result, self._fit.plan.quantiles
        if not levels:
            raise AttributeError("No quantiles were compared. Fit with quantiles=[0.99], say.")

        shifts, variables = QuantileResult(self._fit).shifts, {}
        found = result.of_all_cells(lambda cells: np.stack(shifts(cells), axis=1))

        def part(field: int, k: int, sign: int = 1) -> Rows:
            return result.of_all_cells(lambda cells: sign * found[cells, field, :, k])

        # Below the diagonal the shifts change sign, and the ends change places.
        for field, name in enumerate(Shifts._fields):
            each = [
                result.label(part(field, k), 1.0)
                if name == "pvalue"
                else result.label(part(field, k), 0.0, True, part((0, 2, 1)[field], k, -1))
                for k in range(len(levels))
            ]
            variables[name] = stacked(each, "quantile", levels).transpose(*each[0].dims, ...)
        reason = f"A quantile is NaN for angles, and where {REASON}."
        return xr.Dataset(variables, attrs={"reason": reason})

    @labelled
    def adjusted_pvalues_(self) -> xr.DataArray:
        """P-values after the correction; NaN where no test was possible."""
        return self._result.label(self._result.adjusted, 1.0)

    @labelled
    def decisions_(self) -> xr.DataArray:
        """True where the hypothesis of one distribution is rejected."""
        return self._result.label(self._result.rejected, False)

    @labelled
    def critical_value_(self) -> xr.DataArray:
        """By cell, the threshold on `statistic_` at ``alpha / K`` for K tests.

        Without a correction it is at ``alpha``; with "max", it is the simultaneous one. Groups, and
        trajectories that differ in variance, each have their own: this is then a typical one.
        """
        values = self._result.of_all_cells(self._result.critical_values)
        return self._fit.layout.label(values, units=True)

    @property
    def covariance_(self) -> Covariance:
        """The fitted covariance estimator."""
        fit, covariance = self._fit, _covariance_for(self._fit.params)
        if "covariance_" not in fit.cache:
            runs = slice(fit.layout.run_labels.size)  # without a reference
            counts, constant, burn_in = fit.trajectories
            trajectories = Trajectories(counts[:, runs], constant[:, runs], burn_in)
            findings = Findings(trajectories, estimate=fit.findings.estimate)
            name, params = released_class(covariance), covariance._parameters()
            fit.cache["covariance_"] = Fit(name, params, fit.layout, Plan(), findings)
        covariance._fitted = fit.cache["covariance_"]
        return covariance

    def null_quantile(self, q: Any) -> xr.DataArray:
        """Find quantiles of the null distribution of `statistic_`.

        Parameters
        ----------
        q : float or sequence of float
            Probabilities between 0 and 1.

        Returns
        -------
        DataArray (cells[, quantile])
            In the data's units. The last dimension is there if `q` is a sequence.

        Raises
        ------
        ValueError
            If a probability is not strictly between 0 and 1.
        """
        layout = self._fit.layout
        levels = [check_number("q", level, 0, 1) for level in np.ravel(q).tolist()]
        test, tails = self._result, 1 - np.array(levels)
        values = test.of_all_cells(lambda k: test.exceeded_with(np.tile(tails, (k.size, 1)), k))[:]
        if np.ndim(q) == 0:
            return layout.label(values[:, 0], units=True)
        return layout.label(values, index_coords("quantile", levels), units=True)

    def confidence_interval(self, level: float = 0.95) -> xr.DataArray:
        """Find bounds on each true distance.

        Each interval uses the covariances of its own trajectories, so it holds when they differ.
        Intervals are not corrected for their number.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level.

        Returns
        -------
        DataArray
            Like `distance_`, with a first dimension "bound". It unpacks as ``lower, upper``.

        Raises
        ------
        ValueError
            If the level is not strictly between 0 and 1.

        See Also
        --------
        equivalent : Compare the upper bounds with a tolerance.
        """
        result, level = self._result, check_number("level", level, 0, 1)
        lower = result.of_all_cells(lambda cells: result.bounds(level, cells)[0])
        upper = result.of_all_cells(lambda cells: result.bounds(level, cells)[1])
        ends = [result.label(bound, 0.0, units=True) for bound in (lower, upper)]
        return stacked(ends, "bound", ["lower", "upper"])

    def _shown_under(self, tolerance: Any, relative: bool) -> Rows:
        check_choice("relative", relative, (True, False))
        tolerances = resolve_tolerance(tolerance, self._fit.layout)
        return equivalence.shown_under(self._fit, tolerances, relative)

    def equivalent(self, tolerance: Any, *, relative: bool = False) -> xr.DataArray:
        """Decide where the true distance is shown to be under a tolerance.

        That is where the interval at level ``1 - alpha`` lies below it. Where more of the cells are
        flagged than chance explains, it is False in those.

        Parameters
        ----------
        tolerance : float, dict by observable, or DataArray over the cells
            In the data's units.
        relative : bool, default False
            Whether it is instead in each cell's standard deviation: the reference's, or the lower
            median of those of the trajectories or groups.

        Returns
        -------
        DataArray
            Like `decisions_`: True where the distance is shown to be smaller.

        Raises
        ------
        ValueError
            If a tolerance is not positive, or an observable has none.

        See Also
        --------
        confidence_interval : The bounds themselves.
        """
        return loaded(self._result.label(self._shown_under(tolerance, relative), True))

    def plot(
        self,
        kind: str = "auto",
        *,
        ax: "Axes | None" = None,
        cell: Mapping[str, Any] | None = None,
        samples: Any = None,
        quantity: str | None = None,
    ) -> "Axes":
        """Draw the result with matplotlib.

        Parameters
        ----------
        kind : str, default "auto"
            Of all cells: "map", the difference in colour, with dots where it is significant;
            "rejections", their share in each cell; "ranking", the variables by their evidence;
            "closest", the runs by their distance from a reference.
            Of one cell: "pairs", the distances; "distributions", "quantiles" and "traces", the
            samples side by side; "difference", that of two distribution functions, with the null
            band; "null", the statistics against their distribution; "bandwidth", the long-run
            variance against it. "auto" is "map" for gridded cells, else "pairs".
        ax : matplotlib Axes, optional
            Where to draw; for a map they may be cartopy's.
        cell : dict, optional
            Labels that select cells, such as ``{"observable": "theta1"}``. Where several are
            left and the plot shows one, it is the one with the least p-value.
        samples : label or pair of labels, optional
            The trajectories or groups to show; by default the most different. A map shows the
            first less the second, and by default the later less the earlier.
        quantity : {"shift", "spread_ratio", "shape_distance", "distance", "quantile_shift"}
            What a map colours; by default the shift. The quantile is the highest that was fitted,
            unless `cell` has a "quantile".

        Returns
        -------
        matplotlib Axes
            Those that were drawn on.

        Raises
        ------
        ValueError
            If the cells or samples do not exist, or have no test or no grid to draw.
        """
        from ..results.plots.drawing import plot  # imports matplotlib

        return plot(self._result, kind, ax, cell, samples, quantity)
