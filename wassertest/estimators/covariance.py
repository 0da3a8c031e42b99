"""The long-run covariance of the indicator process: estimated, or known."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any, Literal, Self

import numpy as np
import xarray as xr
from scipy import linalg

from ..checks import check_choice, check_integer, check_number, check_numbers, is_auto
from ..ensemble.layout import Layout, align_like, range_coords
from ..ensemble.plan import CovariancePlan
from ..ensemble.run import analyse
from ..numerics.gaussian import NODES, oracle
from ..numerics.lag_window import SQUARE_INTEGRALS
from . import report
from .base import Estimator, Fit, derived, read


def unpack(packed: np.ndarray, size: int) -> np.ndarray:
    """Return the first `size` rows and columns of matrices kept as lower triangles."""
    row, column = np.indices((size, size))
    high, low = np.maximum(row, column), np.minimum(row, column)
    return packed[..., high * (high + 1) // 2 + low].astype(float, copy=False)


def by_cell(layout: Layout, tolerance: Any) -> np.ndarray:
    """Resolve a tolerance: a number, a dict by observable, or a DataArray over the cells."""
    if not isinstance(tolerance, xr.DataArray):
        values, index = layout.by_observable(tolerance, "tolerance", complete=True)
        return np.array([check_number("tolerance", value, 0) for value in values])[index]
    if not set(tolerance.dims) <= set(layout.sizes) or (tolerance <= 0).any():
        raise ValueError(
            f"tolerance must be positive, with dimensions among {tuple(layout.sizes)}."
        )
    return layout.spread(_on_cells(tolerance, layout, "tolerance"))


def _on_cells(array: xr.DataArray, layout: Layout, name: str) -> xr.DataArray:
    model = layout.label(np.zeros(layout.n_cells)).to_dataset(name="_cells")
    return align_like(array.to_dataset(name="_values"), model, name, "the data")["_values"]


class Covariance(Estimator):
    """Base of the covariance estimators."""

    @property
    def _kernel(self) -> str:
        return "known Gaussian"

    def _plan(self, layout: Layout, seed: int) -> CovariancePlan:
        raise NotImplementedError

    def fit(self, X: Any, y: None = None) -> Self:
        """Find the covariance in each cell of `X`, an ensemble or one series."""
        params = self.get_params(deep=False)
        ensemble, plan = read(X, params)
        plan = replace(plan, covariance=self._plan(ensemble.layout, seed=0))
        fit = Fit(ensemble.layout, analyse(ensemble, plan, params["progress"]), params, plan)
        report.warn_of_flags(fit.records)
        self._fitted = fit
        return self

    @derived
    def _n_nodes(self) -> int:
        return max(int((~np.isnan(self._fit.records["grid"])).sum(axis=1).max()), 1)

    def _nodes(self, suffix: str = "") -> xr.Dataset:
        layout = self._fit.layout
        taken = "node" in layout.sizes or "node" in layout.cells.coords  # as on a mesh
        return range_coords(f"{'grid_' * taken}node{suffix}", self._n_nodes)

    @derived
    def grid_(self) -> xr.DataArray:
        """The nodes, in the data's units. A cell with fewer than others ends in NaN."""
        grid = self._fit.records["grid"][:, : self._n_nodes]
        return self._fit.layout.label(grid.copy(), self._nodes(), units=True)

    @derived
    def cdf_(self) -> xr.DataArray:
        """The pooled distribution function at the nodes."""
        cdf = self._fit.records["cdf"][:, : self._n_nodes]
        return self._fit.layout.label(cdf.copy(), self._nodes())

    @derived
    def covariance_(self) -> xr.DataArray:
        """The long-run covariance of the indicators, before any repair."""
        matrices = unpack(self._fit.records["covariance"], self._n_nodes)
        return self._fit.layout.label(matrices, self._nodes("_a"), self._nodes("_b"))

    @derived
    def bandwidth_(self) -> xr.DataArray:
        """The bandwidth in steps. For cosines, the half period of the fastest."""
        return self._fit.layout.label(self._fit.records["bandwidth"].copy())

    @derived
    def effective_size_(self) -> xr.DataArray:
        """The number of independent samples that one trajectory is worth."""
        return self._fit.layout.label(self._fit.records["effective_size"].copy())

    @derived
    def _error_scale(self) -> np.ndarray:
        """By cell, the mean of the integral of |G|."""
        records = self._fit.records
        node = np.arange(records["grid"].shape[1])
        deviations = np.sqrt(records["covariance"][:, node * (node + 3) // 2].clip(0))
        scale = np.sqrt(2 / np.pi) * np.nansum(records["weights"] * deviations, axis=1)
        return np.where(np.isnan(records["grid"][:, 0]), np.nan, scale)

    def predict(self, X: Any) -> xr.DataArray:
        """Return the W1 to expect between each trajectory of `X` and its limit, by its length."""
        fit = self._fit
        ensemble, plan = read(X, fit.params, least_steps=1)
        order = fit.layout.match(ensemble.layout)
        counts = analyse(ensemble, plan, fit.params["progress"])["counts"][order]
        errors = self._error_scale[:, None] / np.sqrt(np.where(counts > 0, counts, np.nan))
        return fit.layout.label(errors, ensemble.layout.trajectories, units=True)

    def required_length(self, tolerance: Any) -> xr.DataArray:
        """Return the steps that bring the expected W1 error below `tolerance`.

        `tolerance` is in the data's units: a number, a dict by observable, or a DataArray
        over the cells. The result is NaN where there were no data.
        """
        layout = self._fit.layout
        return layout.label(np.floor((self._error_scale / by_cell(layout, tolerance)) ** 2) + 1)

    def summary(self) -> report.Summary:
        """Return the result in a few lines of plain words, as a string."""
        return report.covariance_summary(self)

    def _results(self) -> dict[str, xr.DataArray]:
        names = ("grid", "cdf", "covariance", "bandwidth", "effective_size")
        return super()._results() | {name: getattr(self, f"{name}_") for name in names}


class LongRunCovariance(Covariance):
    """Estimate the long-run covariance of the indicators ``1{X_t <= u}`` on a grid.

    Parameters
    ----------
    kernel : {"auto", "cosine", "flat_top", "bartlett", "parzen", "quadratic_spectral"}
        "cosine" averages the outer products of the slowest cosine projections. The others
        are lag windows, ``Gamma_0 + sum(w_k * (Gamma_k + Gamma_k.T))`` with divisors
        ``n - k``, centred on the pooled distribution function and averaged over
        trajectories. Their weights are ``lambda(k / (L + 1))``; for the unbounded quadratic
        spectral window, ``lambda(k / L)``. "auto" is "cosine", or "flat_top" if the
        bandwidth is an integer.
    bandwidth : "auto" or int
        The bandwidth L in steps; "cosine" uses ``n // L`` cosines. "auto" chooses it in
        each cell from the spectrum near zero.
    grid : "auto", int, array or DataArray
        "auto" or a number places nodes over the whole range of each cell, or on its atoms
        if it has no more than that. Increasing nodes, or a DataArray with a ``node``
        dimension, are used as they are, with the trapezoid rule.
    shared_forcing : "auto" or bool
        Whether to remove what all trajectories share at the same step, such as a seasonal
        cycle or a trend. "auto" does so for "cosine" if they mostly overlap in time.
    burn_in, nan_policy, trajectory_dim, time_dim, progress
        As for `PairwiseW1Test`.

    Examples
    --------
    >>> from wassertest import LongRunCovariance, systems
    >>> ds = systems.ma3().simulate(10, 2000, random_state=0)
    >>> covariance = LongRunCovariance().fit(ds.x)
    >>> bool(500 < covariance.effective_size_ < 1000)
    True
    """

    def __init__(
        self,
        kernel: str = "auto",
        bandwidth: int | Literal["auto"] = "auto",
        grid: Any = "auto",
        *,
        shared_forcing: bool | Literal["auto"] = "auto",
        burn_in: int | Literal["auto"] = 0,
        nan_policy: str = "omit",
        trajectory_dim: Hashable | None = None,
        time_dim: Hashable | None = None,
        progress: bool | Literal["auto"] = "auto",
    ) -> None:
        self.kernel = kernel
        self.bandwidth = bandwidth
        self.grid = grid
        self.shared_forcing = shared_forcing
        self.burn_in = burn_in
        self.nan_policy = nan_policy
        self.trajectory_dim = trajectory_dim
        self.time_dim = time_dim
        self.progress = progress

    @property
    def _kernel(self) -> str:
        if self.kernel != "auto":
            return self.kernel
        return "cosine" if is_auto(self.bandwidth) else "flat_top"

    def _plan(self, layout: Layout, seed: int) -> CovariancePlan:
        check_choice("kernel", self.kernel, ("auto", "cosine", *SQUARE_INTEGRALS))
        check_choice("shared_forcing", self.shared_forcing, ("auto", True, False))
        forcing = None if is_auto(self.shared_forcing) else bool(self.shared_forcing)
        if forcing and self._kernel != "cosine":
            raise ValueError(
                f"shared_forcing=True needs kernel='cosine'; the {self._kernel} window keeps each "
                "trajectory as it is."
            )
        plan = CovariancePlan(self._kernel, shared_forcing=forcing)
        if not is_auto(self.bandwidth):
            plan = replace(
                plan, bandwidth=check_integer("bandwidth", self.bandwidth, 0, "'auto' or ")
            )
        if is_auto(self.grid):
            return plan
        if np.ndim(self.grid) == 0:
            return replace(plan, n_nodes=check_integer("grid", self.grid, 2, "'auto', nodes or "))
        nodes = self._explicit_nodes(layout)
        return replace(plan, nodes=nodes, n_nodes=nodes.shape[1])

    def _explicit_nodes(self, layout: Layout) -> np.ndarray:
        grid = self.grid
        if isinstance(grid, xr.DataArray) and grid.ndim > 1:
            if [dim for dim in grid.dims if dim not in layout.sizes] not in (
                ["node"],
                ["grid_node"],
            ):
                raise ValueError(
                    f"grid has the dimensions {grid.dims}; it needs 'node', and may have any of "
                    f"the cells', {tuple(layout.sizes)}."
                )
            nodes = layout.spread(_on_cells(grid, layout, "grid")).astype(float)
        else:
            nodes = check_numbers("grid", grid)[None]
        if nodes.shape[1] < 2 or (np.diff(nodes) < 0).any() or np.isinf(nodes).any():
            raise ValueError(
                "grid must hold two or more finite nodes in increasing order; sort it."
            )
        return nodes


class GaussianCovariance(Covariance):
    """The known covariance of a stationary Gaussian process: the paper's oracle.

    Parameters
    ----------
    autocovariance : array
        ``gamma(0), ..., gamma(K)``; later lags are taken for zero.
    mean : float
        The mean. It places the grid and does not change the null law.
    burn_in, nan_policy, trajectory_dim, time_dim, progress
        As for `PairwiseW1Test`.

    Examples
    --------
    >>> from wassertest import GaussianCovariance, PairwiseW1Test, systems
    >>> ds = systems.ma3().simulate(2, 1000, random_state=0)
    >>> oracle = GaussianCovariance([1.56, 0.92, 0.52, 0.2])
    >>> round(float(PairwiseW1Test(covariance=oracle).fit(ds.x).critical_value_), 1)
    6.3
    """

    def __init__(
        self,
        autocovariance: Any,
        mean: float = 0.0,
        *,
        burn_in: int | Literal["auto"] = 0,
        nan_policy: str = "omit",
        trajectory_dim: Hashable | None = None,
        time_dim: Hashable | None = None,
        progress: bool | Literal["auto"] = "auto",
    ) -> None:
        self.autocovariance = autocovariance
        self.mean = mean
        self.burn_in = burn_in
        self.nan_policy = nan_policy
        self.trajectory_dim = trajectory_dim
        self.time_dim = time_dim
        self.progress = progress

    def _plan(self, layout: Layout, seed: int) -> CovariancePlan:
        gamma = check_numbers("autocovariance", self.autocovariance)
        valid = gamma.size > 0 and gamma[0] > 0 and (np.abs(gamma[1:]) < gamma[0]).all()
        if not valid or linalg.eigvalsh(linalg.toeplitz(gamma[:128] / gamma[0]))[0] < -1e-6:
            raise ValueError(
                "autocovariance must be gamma(0), ..., gamma(K) of a stationary process: positive "
                f"at lag 0, smaller at all others, and positive semi-definite; got {gamma[:6]}."
            )
        if 2 * gamma.sum() < gamma[0] * (1 - 1e-6):
            raise ValueError(
                "autocovariance sums to a negative long-run variance; give more of its lags."
            )
        known = oracle(tuple(gamma), check_number("mean", self.mean), seed)
        return CovariancePlan("gaussian", n_nodes=NODES.size, oracle=known)
