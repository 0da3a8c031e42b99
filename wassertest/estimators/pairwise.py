"""The test of all pairs of trajectories, and their distances alone."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any, Literal, Self

import xarray as xr

from ..engine.rows import compute_rows, width_of
from ..results.labelling import label, label_pairs, loaded
from .base import labelled
from .by_cell import resolve_periods
from .fitting import find, read
from .hypothesis import AllPairsMixin, W1Test, decide_new, pvalues_against_pool, set_up


def pairwise_w1(
    X: Any,
    *,
    period: Any = None,
    burn_in: float | Literal["auto"] = 0,
    nan_policy: str = "omit",
    trajectory_dim: Hashable | None = None,
    time_dim: Hashable | None = None,
    progress: bool | Literal["auto"] = "auto",
) -> xr.DataArray:
    r"""Return the exact W1 between all pairs of trajectories, in each cell.

    Parameters
    ----------
    X : xarray or pandas object, array, or list or dict of runs
        The runs. An array without names is ``(trajectory, time[, observable])``.
    period : float or dict by observable, optional
        The circumference for angles, as in `PairwiseW1Test`.
    burn_in : int, float or "auto", default 0
        Steps dropped from the start of each trajectory, or their share of it.
    nan_policy : {"omit", "raise"}, default "omit"
        Whether missing values are left out or refused.
    trajectory_dim, time_dim : str, optional
        The dimensions, where their names and CF metadata do not tell.
    progress : "auto" or bool, default "auto"
        Whether to show a progress bar.

    Returns
    -------
    DataArray (cells, trajectory_a, trajectory_b)
        The distances in the data's units, as `PairwiseW1Test` has them in ``distance_``.

    Raises
    ------
    TypeError, ValueError
        If a parameter or the data cannot be used. The message names the cause and a remedy.

    See Also
    --------
    PairwiseW1Test : The distances with their p-values.
    scipy.stats.wasserstein_distance : The same distance for one pair.

    Notes
    -----
    :math:`W_1 = \int |F_a(u) - F_b(u)| \, du`, for the empirical distribution functions.

    Examples
    --------
    >>> from wassertest import pairwise_w1
    >>> pairwise_w1({"a": [0, 1, 2], "b": [1, 2, 3]}).values
    array([[0., 1.],
           [1., 0.]])
    """
    params = {"burn_in": burn_in, "nan_policy": nan_policy, "progress": progress}
    params |= {"trajectory_dim": trajectory_dim, "time_dim": time_dim}  # type: ignore[dict-item]
    ensemble, plan = read(X, params, several=True, least_steps=1)
    layout = ensemble.layout
    plan = replace(plan, compare="pairs", periods=resolve_periods(period, ensemble))
    findings = find(ensemble, plan, progress)
    present = findings.trajectories.counts > 0
    return loaded(label_pairs(layout, layout.trajectories, findings.distance, 0.0, present, True))


class PairwiseW1Test(AllPairsMixin, W1Test):
    r"""Test, for every pair of trajectories, whether they sample one distribution.

    The statistic is ``sqrt(n) * W1``. Its null distribution allows for autocorrelation through the
    long-run covariance of the indicator process. Each cell, which is one variable at one point of
    any further dimensions, is tested on its own values.

    Parameters
    ----------
    alpha : float, default 0.05
        The level.
    correction : {"bonferroni", "holm", "fdr_bh", "fdr_by", "max", None}, default "bonferroni"
        The correction for many tests. "max" takes the simultaneous threshold from the joint
        null distribution of all trajectories; it is sharper than Bonferroni's, and slower.
    family : {"pairs", "all"}, default "pairs"
        Correct within each cell, or over all pairs and cells together.
    covariance : LongRunCovariance or GaussianCovariance, optional
        How the covariance is found; by default ``LongRunCovariance()``.
    calibration : {"auto", "asymptotic"}, default "auto"
        With "asymptotic", the Gaussian limit is taken as it stands. "auto" also allows for the
        error in an estimated covariance, and for rare large values.
    period : float or dict by observable, optional
        For angles: W1 is then measured on the circle of this circumference. Variables in degrees
        or radians are angles by default; None in the dict keeps one on the line.
    random_state : int, Generator or None, default 0
        Seeds the simulation of the null distribution.
    cell_weights : DataArray over the cells, or "area", optional
        How much each cell counts in `overall_pvalue_` and in shares of the field.
    quantiles : sequence of float, default ()
        Those to compare in ``quantile_shift_``, such as ``[0.99]``. They do not enter the verdict.
    burn_in : int, float or "auto", default 0
        Steps dropped from the start of each trajectory; a float under 1 is their share of each.
        "auto" chooses them in each cell.
    nan_policy : {"omit", "raise"}, default "omit"
        Whether missing values are left out, keeping their place in time, or refused.
    trajectory_dim, time_dim : str, optional
        The dimensions, where their names and CF metadata do not tell.
    progress : "auto" or bool, default "auto"
        Whether to show a progress bar; "auto" does on long work in a terminal or notebook.

    Attributes
    ----------
    verdict_ : str
        One answer for all cells: "differ", "no difference" or "inconclusive".
    overall_pvalue_ : DataArray ()
        The p-value behind the verdict.
    distance_, statistic_ : DataArray (cells, trajectory_a, trajectory_b)
        W1, and ``sqrt(n)`` times that, in the data's units.
    pvalues_, adjusted_pvalues_, decisions_ : DataArray (cells, trajectory_a, trajectory_b)
        P-values before and after the correction, and True for each rejection.
    shift_, spread_ratio_, shape_distance_ : DataArray (cells, trajectory_a, trajectory_b)
        How the two sides differ: in their mean, their standard deviation and their shape.
    aspect_pvalues_ : DataArray (cells, trajectory_a, trajectory_b, aspect)
        Of the tests of the location, the spread, the skew and the tails, which the verdict weighs.
    quantile_shift_ : Dataset (cells, trajectory_a, trajectory_b, quantile)
        The differences in the `quantiles`, with their intervals and p-values.
    global_pvalue_ : DataArray (cells)
        The p-value for all pairs of a cell together.
    outliers_, labels_ : DataArray (cells, trajectory)
        Which trajectories differ from the rest, and the cluster that each belongs to.
    critical_value_ : DataArray (cells)
        The threshold on the statistic.
    status_, effective_size_, burn_in_ : DataArray (cells)
        "ok" or a reason for distrust; a trajectory's effective sample size; the steps dropped.
    covariance_ : LongRunCovariance or GaussianCovariance
        The fitted covariance estimator.

    See Also
    --------
    EnsembleW1Test : Compare groups of trajectories.
    OneSampleW1Test : Compare trajectories with a known distribution.
    w1_test : The same test for two arrays.

    Notes
    -----
    For two runs of :math:`n` steps, with the empirical distribution functions :math:`F_a` and
    :math:`F_b`, the null hypothesis implies

    .. math:: \sqrt{n} \int |F_a(u) - F_b(u)| \, du \to \sqrt{2} \int |G(u)| \, du

    in distribution. Here :math:`G` is the centred Gaussian process whose covariance is the long-run
    covariance of the indicators :math:`1\{X_t \le u\}`. The runs must be independent of one
    another, and stationary but for a forcing that all share. Runs that differ in their long-run
    variance are each judged by their own, as in Welch's test.

    References
    ----------
    Alexander Yordanov and Peter Hristov (2026). Wasserstein-Based Test for Empirical Measure
    Convergence of Dependent Sequences.

    Examples
    --------
    >>> from wassertest import PairwiseW1Test, systems
    >>> x = systems.ma3().simulate(5, 2000, random_state=0).x
    >>> x[3] += 1
    >>> test = PairwiseW1Test().fit(x)
    >>> test.decisions_.sel(trajectory_a=3).values
    array([ True,  True,  True, False,  True])
    >>> test.outliers_.values
    array([False, False, False,  True, False])
    """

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
        self._fitted = set_up(self, X, "pairs").run()
        return self

    @labelled
    def outliers_(self) -> xr.DataArray:
        """True for each trajectory that differs from the others, pooled without outliers.

        It is corrected by Bonferroni's rule over the trajectories, whatever `correction` is.
        """
        test, layout = self._result, self._fit.layout
        outliers = compute_rows(test.outliers, layout.n_cells, width_of(test.samples.cdfs))
        return label(layout, outliers, test.axis)

    @labelled
    def labels_(self) -> xr.DataArray:
        """Each trajectory's group, numbered from 0 by falling size; -1 if it was not tested.

        No two trajectories in a group differ at the Bonferroni threshold (complete linkage).
        """
        test = self._result
        return label(self._fit.layout, test.of_all_cells(test.labels), test.axis)

    def predict_pvalues(self, X: Any) -> xr.DataArray:
        """Test each new trajectory against the pooled ensemble.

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
        return pvalues_against_pool(self._result, X)

    def predict(self, X: Any) -> xr.DataArray:
        """Decide which new trajectories differ from the pooled ensemble.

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
