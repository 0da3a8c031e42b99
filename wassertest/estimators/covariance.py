"""The long-run covariance of the indicator process: estimated, or known."""

from dataclasses import KW_ONLY, replace
from typing import Any, Literal, Self

import numpy as np
import xarray as xr
from scipy import linalg

from ..analysis.plan import CovariancePlan
from ..checks import (
    check_choice,
    check_integer,
    check_number,
    check_numbers,
    is_auto,
    with_parameters,
)
from ..inputs.layout import Layout
from ..numerics.covariance.lag_window import SQUARE_INTEGRALS
from ..numerics.inference.gaussian_process import NODES, oracle
from ..results.covariance import kernel_name
from ..results.fit import Fit
from ..results.labelling import label
from ..results.parameters import released_class
from ..results.summary import warn_of_flags
from .base import Estimator, labelled
from .by_cell import on_cells, resolve_tolerance
from .fitting import find, find_new, read
from .keywords import InputKeywords


class Covariance(InputKeywords, Estimator):
    """Base of the covariance estimators."""

    def _plan(self, layout: Layout, seed: int) -> CovariancePlan:
        raise NotImplementedError

    def fit(self, X: Any, y: None = None) -> Self:
        """Find the covariance in each cell of an ensemble, or of one series.

        Parameters
        ----------
        X : xarray or pandas object, array, or list or dict of runs
            The runs. An array without names is ``(trajectory, time[, observable])``.
        y : None
            Ignored.

        Returns
        -------
        self
            The fitted estimator.

        Raises
        ------
        TypeError, ValueError
            If a parameter or the data cannot be used. The message names the cause and a remedy.

        Warns
        -----
        ReliabilityWarning
            If some cells break the assumptions; ``status_`` says which.
        """
        params = self._parameters()
        ensemble, plan = read(X, params)
        plan = replace(plan, covariance=self._plan(ensemble.layout, seed=0))
        findings = find(ensemble, plan, params["progress"])
        fit = Fit(released_class(self), params, ensemble.layout, plan, findings)
        warn_of_flags(fit, stacklevel=2)
        self._fitted = fit
        return self

    @labelled
    def grid_(self) -> xr.DataArray:
        """The nodes, in the data's units. A cell with fewer than others ends in NaN."""
        return self._covariance.by_node(self._covariance.estimate.grid, units=True)

    @labelled
    def cdf_(self) -> xr.DataArray:
        """The pooled distribution function at the nodes, after any alignment."""
        return self._covariance.by_node(self._covariance.estimate.cdf)

    @labelled
    def covariance_(self) -> xr.DataArray:
        """The long-run covariance of the indicators, with any negative eigenvalues left in."""
        return self._covariance.matrices()

    @labelled
    def bandwidth_(self) -> xr.DataArray:
        """The bandwidth in steps; for cosines, n over the number that count as a flat band."""
        return label(self._fit.layout, self._covariance.estimate.bandwidth)

    def predict(self, X: Any) -> xr.DataArray:
        """Find the W1 to expect between each trajectory and its limit, from its length.

        Parameters
        ----------
        X : xarray or pandas object, array, or list or dict of runs
            New runs, with the cells, units and time step of the fitted ones.

        Returns
        -------
        DataArray (cells, trajectory)
            The mean of the integral of ``|G|``, over the square root of the number of steps.

        Raises
        ------
        ValueError
            If `X` has another grid, unit or time step, or was transformed in another way.
        """
        new, trajectories = find_new(self._fit, X, None, tested=False, least_steps=1)
        counts, scale = new.trajectories.counts, self._covariance.error_scale
        errors = scale[:, None] / np.sqrt(np.where(counts > 0, counts, np.nan))
        return self._fit.layout.label(errors, trajectories, units=True)

    def required_length(self, tolerance: Any) -> xr.DataArray:
        """Find the number of steps that brings the expected W1 error under a tolerance.

        Parameters
        ----------
        tolerance : float, dict by observable, or DataArray over the cells
            In the data's units.

        Returns
        -------
        DataArray (cells)
            The steps; NaN where there were no data.
        """
        layout, scale = self._fit.layout, self._covariance.error_scale
        return layout.label(np.floor((scale / resolve_tolerance(tolerance, layout)) ** 2) + 1)


@with_parameters
class LongRunCovariance(Covariance):
    r"""Estimate the long-run covariance of the indicators ``1{X_t <= u}`` on a grid.

    Parameters
    ----------
    kernel : {"auto", "cosine", "flat_top", "bartlett", "parzen", "quadratic_spectral"}
        The equal-weighted cosine estimator, or a lag window. The default, "auto", is "cosine", or
        "flat_top" if the bandwidth is an integer. Lag windows do not remove shared forcing.
    bandwidth : "auto" or int, default "auto"
        The bandwidth L in steps, where 0 ignores all autocorrelation. "cosine" uses ``n // L``
        cosines, as far as its 128 or more blocks of time allow. "auto" chooses it in each cell.
    grid : "auto", int, array or DataArray, default "auto"
        With "auto" or a number, nodes are placed over the whole range of each cell, or on its atoms
        if it has no more than that. Increasing nodes, or a DataArray with a ``node``
        dimension, are used as they are, with the trapezoid rule.
    shared_forcing : "auto" or bool, default "auto"
        Whether to remove what all trajectories share at the same step, such as a seasonal
        cycle or a trend. "auto" does so for "cosine" if they mostly overlap in time.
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
    grid_, cdf_ : DataArray (cells, node)
        The nodes in the data's units, and the distribution function at them.
    covariance_ : DataArray (cells, node_a, node_b)
        The long-run covariance of the indicators.
    bandwidth_ : DataArray (cells)
        The bandwidth that was used, in steps.
    status_, effective_size_, burn_in_ : DataArray (cells)
        "ok" or a reason for distrust; a trajectory's effective sample size; the steps dropped.

    See Also
    --------
    GaussianCovariance : The known covariance of a Gaussian process.
    PairwiseW1Test : Takes either as its ``covariance``.

    Notes
    -----
    "cosine" averages the outer products of the indicators' slowest cosine coefficients. A lag
    window :math:`\lambda` gives

    .. math:: \Gamma_0 + \sum_{k \ge 1} \lambda(k / (L + 1)) \, (\Gamma_k + \Gamma_k^T) ,

    where the autocovariances :math:`\Gamma_k` have the divisors :math:`n - k`, are centred on the
    pooled distribution function, and are averaged over the trajectories. The unbounded quadratic
    spectral window has the weights :math:`\lambda(k / L)`.

    References
    ----------
    Alexander Yordanov and Peter Hristov (2026). Wasserstein-Based Test for Empirical Measure
    Convergence of Dependent Sequences.

    Examples
    --------
    >>> from wassertest import LongRunCovariance, systems
    >>> ds = systems.ma3().simulate(10, 2000, random_state=0)
    >>> covariance = LongRunCovariance().fit(ds.x)
    >>> bool(500 < covariance.effective_size_ < 1000)
    True
    """

    kernel: str = "auto"
    bandwidth: int | Literal["auto"] = "auto"
    grid: Any = "auto"
    _: KW_ONLY
    shared_forcing: bool | Literal["auto"] = "auto"

    def _plan(self, layout: Layout, seed: int) -> CovariancePlan:
        check_choice("kernel", self.kernel, ("auto", "cosine", *SQUARE_INTEGRALS))
        check_choice("shared_forcing", self.shared_forcing, ("auto", True, False))
        forcing = None if is_auto(self.shared_forcing) else bool(self.shared_forcing)
        kernel = kernel_name(self.get_params())
        if forcing and kernel != "cosine":
            raise ValueError(
                f"shared_forcing=True needs kernel='cosine'; the {kernel} window keeps each "
                "trajectory as it is."
            )
        given = not is_auto(self.bandwidth)
        bandwidth = check_integer("bandwidth", self.bandwidth, 0, "'auto' or ") if given else None
        plan = CovariancePlan(kernel, bandwidth, shared_forcing=forcing)
        if is_auto(self.grid):
            return plan
        if np.ndim(self.grid) == 0:
            return replace(plan, n_nodes=check_integer("grid", self.grid, 2, "'auto', nodes or "))
        nodes = self._explicit_nodes(layout)
        return replace(plan, nodes=nodes, n_nodes=nodes.shape[1])

    def _explicit_nodes(self, layout: Layout) -> np.ndarray:
        grid = self.grid
        if isinstance(grid, xr.DataArray) and grid.ndim > 1:
            along = "grid_node" if "grid_node" in grid.dims else "node"
            nodes = on_cells(grid, layout, "grid", [along]).reshape(layout.n_cells, -1)
        else:
            nodes = check_numbers("grid", grid)[None]
        if nodes.shape[1] < 2 or (np.diff(nodes) < 0).any() or np.isinf(nodes).any():
            raise ValueError("grid must hold two or more finite nodes in increasing order.")
        return nodes


@with_parameters
class GaussianCovariance(Covariance):
    r"""The known covariance of a stationary Gaussian process: the paper's oracle.

    Parameters
    ----------
    autocovariance : array_like
        The values at the lags 0, 1, ...; later lags are taken for zero.
    mean : float, default 0
        The mean. It places the grid and does not change the null distribution.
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
    grid_, cdf_ : DataArray (cells, node)
        The nodes in the data's units, and the distribution function at them.
    covariance_ : DataArray (cells, node_a, node_b)
        The long-run covariance of the indicators.
    bandwidth_ : DataArray (cells)
        The last lag of the autocovariance.
    status_, effective_size_, burn_in_ : DataArray (cells)
        "ok" or a reason for distrust; a trajectory's effective sample size; the steps dropped.

    See Also
    --------
    LongRunCovariance : Estimate the covariance from the data.

    Notes
    -----
    At the standardised nodes :math:`a` and :math:`b`, a lag with the autocorrelation :math:`\rho`
    adds :math:`\Phi_2(a, b; \rho) - \Phi(a) \Phi(b)`, where :math:`\Phi_2` is the bivariate normal
    distribution function.

    References
    ----------
    Alexander Yordanov and Peter Hristov (2026). Wasserstein-Based Test for Empirical Measure
    Convergence of Dependent Sequences.

    Examples
    --------
    >>> from wassertest import GaussianCovariance, PairwiseW1Test, systems
    >>> ds = systems.ma3().simulate(2, 1000, random_state=0)
    >>> oracle = GaussianCovariance([1.56, 0.92, 0.52, 0.2])
    >>> round(float(PairwiseW1Test(covariance=oracle).fit(ds.x).critical_value_), 1)
    6.3
    """

    autocovariance: Any
    mean: float = 0.0

    def _plan(self, layout: Layout, seed: int) -> CovariancePlan:
        gamma = check_numbers("autocovariance", self.autocovariance)
        valid = gamma.size > 0 and gamma[0] > 0 and (np.abs(gamma[1:]) < gamma[0]).all()
        if not valid or linalg.eigvalsh(linalg.toeplitz(gamma[:128] / gamma[0]))[0] < -1e-6:
            raise ValueError(
                "autocovariance must be gamma(0), ..., gamma(K) of a stationary process: positive "
                f"at lag 0, smaller at all others, and positive semi-definite; got {gamma[:6]}."
            )
        if 2 * gamma.sum() < gamma[0] * (1 - 1e-6):
            raise ValueError("autocovariance sums to a negative long-run variance; give more lags.")
        known = oracle(tuple(gamma), check_number("mean", self.mean), seed)
        return CovariancePlan("gaussian", n_nodes=NODES.size, oracle=known)
