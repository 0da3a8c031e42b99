"""A fit, read as a long-run covariance."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from ..analysis.findings import CovarianceEstimate
from ..checks import is_auto
from ..inputs.layout import range_coords
from ..numerics.diagnostics.faults import STATUSES
from .fit import Fit, derived, required

_FALSE_DRIFTS = 0.01  # the share of sound cells that seem to drift, at most


def kernel_name(params: dict[str, Any]) -> str:
    """Return the kernel that the parameters of a covariance estimator stand for."""
    if "autocovariance" in params:
        return "known Gaussian"
    if params.get("kernel", "auto") != "auto":
        return params["kernel"]
    return "cosine" if is_auto(params.get("bandwidth", "auto")) else "flat_top"


def unpack(packed: np.ndarray, size: int) -> np.ndarray:
    """Return the first `size` rows and columns of matrices kept as lower triangles."""
    row, column = np.indices((size, size))
    high, low = np.maximum(row, column), np.minimum(row, column)
    return packed[..., high * (high + 1) // 2 + low].astype(float, copy=False)


@dataclass(frozen=True)
class CovarianceResult:
    """The covariance of a covariance estimator's fit, or of a test's."""

    fit: Fit

    @property
    def estimate(self) -> CovarianceEstimate:
        """The record."""
        return required(self.fit.findings.estimate)

    @property
    def kernel(self) -> str:
        """How it was found."""
        inner = self.fit.params.get("covariance")
        return kernel_name(self.fit.params if inner is None else inner.get_params())

    @property
    def deviations(self) -> np.ndarray:
        """(cell, node): the standard deviation of G."""
        node = np.arange(self.estimate.grid.shape[1])
        return np.sqrt(self.estimate.covariance[:, node * (node + 3) // 2].clip(0))

    def beyond_chance(self, drifting: np.ndarray) -> bool:
        """Return whether more cells drift than would seem to by chance."""
        cells, found = np.count_nonzero(~np.isnan(self.estimate.bandwidth)), drifting.sum()
        return bool(found and special.bdtrc(found - 1, cells, _FALSE_DRIFTS) <= 0.05)

    @property
    def drifts(self) -> bool:
        """Whether the trajectories drift apart, by `beyond_chance`."""
        return self.beyond_chance(self.estimate.drifting)

    @derived
    def error_scale(self) -> np.ndarray:
        """By cell, the mean of the integral of |G|."""
        scale = np.sqrt(2 / np.pi) * np.nansum(self.estimate.weights * self.deviations, axis=1)
        return np.where(np.isnan(self.estimate.grid[:, 0]), np.nan, scale)

    @derived
    def _n_nodes(self) -> int:
        return max(int((~np.isnan(self.estimate.grid)).sum(axis=1).max()), 1)

    def _nodes(self, suffix: str = "") -> xr.Dataset:
        layout = self.fit.layout
        taken = "node" in layout.sizes or "node" in layout.cells.coords  # as on a mesh
        return range_coords(f"{'grid_' * taken}node{suffix}", self._n_nodes)

    def variable(self, name: str) -> xr.DataArray:
        """Return one of `names`, labelled."""
        estimate, label = self.estimate, self.fit.layout.label
        match name:
            case "status":
                return label(np.array(STATUSES)[estimate.status])
            case "burn_in":
                return label(self.fit.burn_in)
            case "grid":
                return label(estimate.grid[:, : self._n_nodes].copy(), self._nodes(), units=True)
            case "cdf":
                return label(estimate.cdf[:, : self._n_nodes].copy(), self._nodes())
            case "covariance":
                matrices = unpack(estimate.covariance, self._n_nodes)
                return label(matrices, self._nodes("_a"), self._nodes("_b"))
            case "bandwidth":
                return label(estimate.bandwidth.copy())
            case "effective_size":
                return label(estimate.effective_size.copy())
        raise KeyError(name)

    @property
    def names(self) -> tuple[str, ...]:
        """The variables that a saved file shows to any netCDF reader."""
        return "status", "burn_in", "grid", "cdf", "covariance", "bandwidth", "effective_size"
