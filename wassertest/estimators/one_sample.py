"""The test of trajectories against a known distribution, or against data."""

from dataclasses import replace
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from ..checks import check_number, with_parameters
from ..inputs.references import WANTED, DataReference, is_distribution, make_reference
from ..results import predictions
from ..results.closest import ClosestResult
from ..results.fit import required
from .covariance import Covariance
from .fitting import find_new, read_reference, without_burn_in
from .hypothesis import Setup, W1Test, decide_new, pvalues_against_pool, set_up
from .keywords import ComparisonKeywords
from .two_sides import join, pooled


def _with_data(setup: Setup, data: Any) -> Setup:
    """Return the test with its reference as a last trajectory; forced alike if at their times."""
    params, plan, runs = setup.params, setup.plan, setup.ensemble
    if data is None or isinstance(data, DataReference | str | Real | type):
        raise TypeError(f"{WANTED}; got {data!r}. A saved test keeps no data.")
    if plan.auto_burn_in:
        runs = without_burn_in(runs, params["progress"])
    given = read_reference(data, params, runs.layout)
    reference = pooled(given, "reference")
    both, _ = join({"the runs": runs, "the reference": reference})
    layout = replace(runs.layout, sources=both.layout.sources, steps=both.layout.steps)
    settings = required(plan.covariance)
    same_times = given.layout.time_scale == runs.layout.time_scale and np.ptp(both.lengths) == 0
    if settings.shared_forcing is None and not (same_times and runs.layout.time_scale):
        settings = replace(settings, shared_forcing=False)
    plan = replace(
        plan,
        compare="pairs",
        against_last=True,
        auto_burn_in=False,
        lengths=None if plan.lengths is None else both.lengths,
        covariance=settings,
    )
    params = params | {"reference": DataReference()}
    return Setup(setup.estimator, params, replace(both, layout=layout), plan)


@with_parameters
class OneSampleW1Test(ComparisonKeywords, W1Test):
    r"""Test, for every trajectory, whether it samples a known distribution, or that of some data.

    Parameters
    ----------
    reference : SciPy distribution, dict of them by observable, or data
        A distribution is frozen or new-style, continuous or discrete, with a finite mean. Data are
        anything that `fit` takes, with the runs' cells, units and time step, and of any length.
        Their own sampling error counts. Several runs of them are joined end to end.
    alpha : float, default 0.05
        The level.
    correction : {"bonferroni", "holm", "fdr_bh", "fdr_by", None}, default "bonferroni"
        The correction for many tests.
    family : {"trajectories", "all"}, default "trajectories"
        Correct within each cell, or over all trajectories and cells together.
    covariance : LongRunCovariance or GaussianCovariance, optional
        How the covariance is found; by default ``LongRunCovariance()``.
    calibration : {"auto", "asymptotic"}, default "auto"
        Whether to allow for the error in the covariance, or take the Gaussian limit as it stands.
    period : float or dict by observable, optional
        The circumference for angles. The `reference` is then wrapped round the circle.
    random_state : int, Generator or None, default 0
        Seeds the simulation of the null distribution.
    cell_weights : DataArray over the cells, or "area", optional
        How much each cell counts in the verdict.
    quantiles : sequence of float, default ()
        Those to compare in ``quantile_shift_``, such as ``[0.99]``. They do not enter the verdict.
    burn_in : int, float or "auto", default 0
        Steps dropped from the start of each trajectory, or their share of it.
    nan_policy : {"omit", "raise"}, default "omit"
        Whether missing values are left out or refused.
    trajectory_dim, time_dim : str, optional
        The dimensions, where their names and CF metadata do not tell.
    progress : "auto" or bool, default "auto"
        Whether to show a progress bar.

    Attributes
    ----------
    verdict_ : str
        One answer for all cells: "differ", "no difference" or "inconclusive".
    overall_pvalue_ : DataArray ()
        The p-value behind the verdict.
    distance_, statistic_ : DataArray (cells, trajectory)
        W1, and ``sqrt(n)`` times that, in the data's units.
    pvalues_, adjusted_pvalues_, decisions_ : DataArray (cells, trajectory)
        P-values before and after the correction, and True for each rejection.
    shift_, spread_ratio_, shape_distance_ : DataArray (cells, trajectory)
        How the two sides differ: in their mean, their standard deviation and their shape.
    aspect_pvalues_ : DataArray (cells, trajectory, aspect)
        Of the tests of the location, the spread, the skew and the tails, which the verdict weighs.
    quantile_shift_ : Dataset (cells, trajectory, quantile)
        The differences in the `quantiles`, with their intervals and p-values.
    critical_value_ : DataArray (cells)
        The threshold on the statistic.
    status_, effective_size_, burn_in_ : DataArray (cells)
        "ok" or a reason for distrust; a trajectory's effective sample size; the steps dropped.
    covariance_ : LongRunCovariance or GaussianCovariance
        The fitted covariance estimator.

    See Also
    --------
    PairwiseW1Test : Compare trajectories with one another; it explains the shared parameters.

    Notes
    -----
    For a run of :math:`n` steps with the empirical distribution function :math:`F_n`, the null
    hypothesis that it samples :math:`F` implies

    .. math:: \sqrt{n} \int |F_n(u) - F(u)| \, du \to \int |G(u)| \, du

    in distribution, with :math:`G` as for `PairwiseW1Test`. The data give its autocorrelation, and
    the reference its scale.

    References
    ----------
    Alexander Yordanov and Peter Hristov (2026). Wasserstein-Based Test for Empirical Measure
    Convergence of Dependent Sequences.

    Examples
    --------
    >>> from wassertest import OneSampleW1Test, systems
    >>> process = systems.ma3()
    >>> x = process.simulate(3, 2000, random_state=0).x
    >>> x[0] += 0.5
    >>> OneSampleW1Test(process.marginal()).fit(x).decisions_.values
    array([ True, False, False])
    """

    reference: Any
    alpha: float = 0.05
    correction: str | None = "bonferroni"
    family: str = "trajectories"
    covariance: Covariance | None = None
    calibration: str = "auto"

    def fit(self, X: Any, y: Any = None) -> Self:
        """Compute the distances and their p-values in each cell.

        Parameters
        ----------
        X : xarray or pandas object, array, or list or dict of runs
            The runs. An array without names is ``(trajectory, time[, observable])``.
        y : None
            Ignored.

        Returns
        -------
        self
            The fitted test.

        Raises
        ------
        TypeError, ValueError
            If a parameter or the data cannot be used. The message names the cause and a remedy.

        Warns
        -----
        ReliabilityWarning
            If some cells break the assumptions; ``status_`` says which.
        """
        setup = set_up(self, X, "reference")
        if is_distribution(self.reference):
            layout, reference = setup.ensemble.layout, setup.params["reference"]
            given, index = layout.by_observable(reference, "reference", complete=True)
            references = list(map(make_reference, given))
            self._fitted = setup.run(references=references, reference_of=index)
        else:
            self._fitted = _with_data(setup, self.reference).run()
        return self

    def closest(self, level: float = 0.95) -> pd.DataFrame:
        """Rank the runs by their distance from the reference, and say which could be the nearest.

        The distance is the mean over the cells in which all runs have data, by the `cell_weights`.
        Variables of different units, or of none, count in the reference's standard deviations.

        Parameters
        ----------
        level : float, default 0.95
            The confidence that a run which is truly the nearest is kept.

        Returns
        -------
        DataFrame
            A row for each trajectory, the nearest first: its ``distance``; its ``excess`` over the
            nearest other; the ``lower`` and ``upper`` end of that; and ``could_be_closest``.

        Raises
        ------
        ValueError
            If the level is not strictly between 0 and 1, or the runs have no cell in common.
        """
        found = ClosestResult(self._fit).ranking(check_number("level", level, 0, 1))
        table = pd.DataFrame(found._asdict(), self._fit.layout.run_labels)
        return table.sort_values("distance", kind="stable")

    def predict_pvalues(self, X: Any) -> xr.DataArray:
        """Test new trajectories against the reference, each with its own autocorrelation.

        Parameters
        ----------
        X : xarray or pandas object, array, or list or dict of runs
            New runs, with the cells, units and time step of the fitted ones.

        Returns
        -------
        DataArray (cells, trajectory)
            P-values, not corrected for their number.

        Raises
        ------
        ValueError
            If `X` has another grid, unit or time step, or was transformed in another way.
        """
        if self._fit.plan.against_last:
            return pvalues_against_pool(self._result, X)
        new, runs = find_new(self._fit, X, "reference", tested=True)
        return self._fit.layout.label(predictions.reference_pvalues(self._result, new), runs)

    def predict(self, X: Any) -> xr.DataArray:
        """Decide which new trajectories differ from the reference.

        Parameters
        ----------
        X : xarray or pandas object, array, or list or dict of runs
            New runs, with the cells, units and time step of the fitted ones.

        Returns
        -------
        DataArray (cells, trajectory)
            True for each that differs. The correction runs over the new trajectories.

        Raises
        ------
        ValueError
            If `X` has another grid, unit or time step, or was transformed in another way.
        """
        return decide_new(self._result, self.predict_pvalues(X))
