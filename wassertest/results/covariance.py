"""A fit, read as a long-run covariance."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from ..checks import is_auto
from ..engine.rows import Rows, compute_rows, width_of
from ..inputs.layout import range_coords
from . import labelling
from .fit import Result, derived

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


class CovarianceResult(Result):
    """The covariance of a covariance estimator's fit, or of a test's."""

    @property
    def kernel(self) -> str:
        """How it was found."""
        inner = self.fit.params.get("covariance")
        return kernel_name(self.fit.params if inner is None else inner.get_params())

    def deviations(self, cells: Any) -> np.ndarray:
        """Return the standard deviation of G at the nodes, in a cell or in several."""
        node = np.arange(self.estimate.grid.shape[1])
        return np.sqrt(self.estimate.covariance[cells][..., node * (node + 3) // 2].clip(0))

    def _of_all_cells(self, function: Callable[[np.ndarray], np.ndarray]) -> Rows:
        return compute_rows(function, self.fit.layout.n_cells, width_of(self.estimate.covariance))

    def beyond_chance(self, drifting: np.ndarray) -> bool:
        """Return whether more cells drift than would seem to by chance."""
        cells, n_drifting = np.count_nonzero(~np.isnan(self.estimate.bandwidth)), drifting.sum()
        return bool(n_drifting and special.bdtrc(n_drifting - 1, cells, _FALSE_DRIFTS) <= 0.05)

    @property
    def drifts(self) -> bool:
        """Whether the trajectories drift apart, by `beyond_chance`."""
        return self.beyond_chance(self.estimate.drifting)

    @derived
    def error_scale(self) -> np.ndarray:
        """By cell, the mean of the integral of |G|."""

        def mean_norm(cells: np.ndarray) -> np.ndarray:
            parts = self.estimate.weights[cells] * self.deviations(cells)
            scale = np.sqrt(2 / np.pi) * np.nansum(parts, axis=1)
            return np.where(np.isnan(self.estimate.grid[cells, 0]), np.nan, scale)

        return self._of_all_cells(mean_norm)

    @derived
    def _n_nodes(self) -> int:
        sizes = self._of_all_cells(lambda cells: (~np.isnan(self.estimate.grid[cells])).sum(axis=1))
        return max(int(sizes.max()), 1)

    def _nodes(self, suffix: str = "") -> xr.Dataset:
        layout = self.fit.layout
        taken = "node" in layout.sizes or "node" in layout.cells.coords  # as on a mesh
        name = "grid_node" if taken else "node"
        return range_coords(name + suffix, self._n_nodes)

    def by_node(self, rows: Rows, units: bool = False) -> xr.DataArray:
        """Label (cell, node), without the nodes that no cell has."""
        values = self._of_all_cells(lambda cells: rows[cells, : self._n_nodes])
        return labelling.label(self.fit.layout, values, self._nodes(), units=units)

    def matrices(self) -> xr.DataArray:
        """Return the covariances, labelled."""
        rows = self._of_all_cells(lambda k: unpack(self.estimate.covariance[k], self._n_nodes))
        return labelling.label(self.fit.layout, rows, self._nodes("_a"), self._nodes("_b"))
