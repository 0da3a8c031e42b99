"""The test of trajectories against a known distribution."""

from collections.abc import Hashable
from dataclasses import KW_ONLY
from typing import Any, Literal, Self

import xarray as xr

from ..checks import with_parameters
from ..inputs.references import make_reference
from ..results import predictions
from .covariance import Covariance
from .fitting import find_new
from .hypothesis import W1Test, decide_new, set_up


@with_parameters
class OneSampleW1Test(W1Test):
    r"""Test, for every trajectory, whether it samples a known distribution.

    Parameters
    ----------
    reference : SciPy distribution, or dict of them by observable
        Frozen or new-style, continuous or discrete, with a finite mean.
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
    burn_in : int, float or "auto", default 0
        Steps dropped from the start of each trajectory, or their share of it.
    nan_policy : {"omit", "raise"}, default "omit"
        Whether missing values are left out or refused.
    trajectory_dim, time_dim : str, optional
        The dimensions, where their names and CF metadata do not tell.
    progress : "auto" or bool, default "auto"
        Whether to show a progress bar.
    random_state : int, Generator or None, default 0
        Seeds the simulation of the null distribution.
    cell_weights : DataArray over the cells, or "area", optional
        How much each cell counts in the verdict.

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
    _: KW_ONLY
    period: Any = None
    burn_in: float | Literal["auto"] = 0
    nan_policy: str = "omit"
    trajectory_dim: Hashable | None = None
    time_dim: Hashable | None = None
    progress: bool | Literal["auto"] = "auto"
    random_state: Any = 0
    cell_weights: xr.DataArray | Literal["area"] | None = None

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
        given, index = setup.ensemble.layout.by_observable(
            setup.params["reference"], "reference", complete=True
        )
        self._fitted = setup.run(references=list(map(make_reference, given)), reference_of=index)
        return self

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
        new, trajectories = find_new(self._fit, X, "reference", tested=True)
        return self._fit.layout.label(
            predictions.reference_pvalues(self._result, new), trajectories
        )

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
