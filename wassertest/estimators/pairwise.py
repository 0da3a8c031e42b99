"""The test of all pairs of trajectories, and their distances alone."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import xarray as xr

from ..ensemble.run import analyse, each_cell
from ..numerics import grouping, null_law, scales
from ..numerics.distance import pair_mask
from ..numerics.scales import Scales
from .base import derived, read
from .hypothesis import resolve_periods
from .pairs import PairTest, label_pairs


def pairwise_w1(
    X: Any,
    *,
    period: Any = None,
    burn_in: int | Literal["auto"] = 0,
    nan_policy: str = "omit",
    trajectory_dim: Hashable | None = None,
    time_dim: Hashable | None = None,
    progress: bool | Literal["auto"] = "auto",
) -> xr.DataArray:
    """Return the exact W1 between all pairs of trajectories, in each cell.

    The arguments are those of `PairwiseW1Test`, and the result is its ``distance_``.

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
    plan = replace(plan, compare="pairs", periods=resolve_periods(period, layout))
    records = analyse(ensemble, plan, progress)
    return label_pairs(
        layout, layout.trajectories, records["distance"], 0.0, records["counts"] > 0, True
    )


def _outliers(
    cdfs: np.ndarray,
    counts: np.ndarray,
    weights: np.ndarray,
    period: float,
    law: np.ndarray,
    own: np.ndarray,
    level: float,
) -> np.ndarray:
    present, nodes = ~np.isnan(counts), ~np.isnan(weights)
    found = np.zeros(counts.size, bool)
    if not np.isnan(law[0]):
        found[present] = grouping.find_outliers(
            cdfs[present][:, nodes].astype(float),
            counts[present],
            Scales(*own[:, present].astype(float)),
            weights[nodes],
            period,
            law,
            level,
        )
    return found


def _labels(statistics: np.ndarray, counts: np.ndarray, threshold: float) -> np.ndarray:
    present = ~np.isnan(counts)
    labels = np.full(counts.size, -1)
    if not np.isnan(threshold):
        labels[present] = grouping.find_groups(statistics[pair_mask(present)], threshold)
    return labels


class PairwiseW1Test(PairTest):
    """Test, for every pair of trajectories, whether they sample one distribution.

    The statistic is ``sqrt(n) * W1``. Its null law allows for serial dependence through the
    long-run covariance of the indicator process, estimated in each cell.

    Parameters
    ----------
    alpha : float
        The level.
    correction : {"bonferroni", "holm", "fdr_bh", "fdr_by", "max", None}
        The correction for many tests. "max" takes the simultaneous threshold from the joint
        null law of all trajectories; it is sharper than Bonferroni's, and slower.
    family : {"pairs", "all"}
        Correct within each cell, or over all pairs and cells together.
    covariance : LongRunCovariance or GaussianCovariance, optional
        How the covariance is found; by default ``LongRunCovariance()``.
    calibration : {"auto", "asymptotic"}
        "asymptotic" is the Gaussian limit as it stands. "auto" also allows for the error in
        an estimated covariance, and for rare large values.
    period : float or dict by observable, optional
        For angles: W1 is then measured on the circle of this circumference.
    burn_in : int or "auto"
        Steps dropped from the start of each trajectory. "auto" chooses them in each cell.
    nan_policy : {"omit", "raise"}
        Whether missing values are left out, keeping their place in time, or refused.
    trajectory_dim, time_dim : str, optional
        The dimensions, where their names and CF metadata do not tell.
    progress : "auto" or bool
        Whether to show a progress bar; "auto" does on long work in a terminal or notebook.
    random_state : int, Generator or None
        Seeds the simulation of the null law.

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

    def _find_outliers(self, cells: Any) -> np.ndarray:
        records = self._fit.records
        levels = self._shared_alpha(np.count_nonzero(~np.isnan(self._counts), axis=1))
        columns = [records["cdfs"], self._counts, records["data_weights"], self._periods]
        columns += [
            records["single_law"],
            records["scales"],
            np.resize(levels, len(self._counts)),
        ]
        return each_cell(_outliers, [c[cells] for c in columns], self._fit.params["progress"])

    def _find_labels(self, cells: Any) -> np.ndarray:
        laws = self._fit.records["law"]
        thresholds = null_law.critical_values(laws, self._shared_alpha(self._n_tests))
        columns = [self._comparable(), self._counts, thresholds]
        return each_cell(_labels, [c[cells] for c in columns], self._fit.params["progress"])

    @derived
    def outliers_(self) -> xr.DataArray:
        """True for each trajectory that differs from the others, pooled without outliers.

        It is corrected by Bonferroni's rule over the trajectories, whatever `correction` is.
        """
        return self._fit.layout.label(self._find_outliers(slice(None)), self._samples)

    @derived
    def labels_(self) -> xr.DataArray:
        """Each trajectory's group, numbered from 0 by falling size; -1 if it was not tested.

        No two trajectories in a group differ at the Bonferroni threshold (complete linkage).
        """
        return self._fit.layout.label(self._find_labels(slice(None)), self._samples)

    def predict_pvalues(self, X: Any) -> xr.DataArray:
        """Return the uncorrected p-value of each new trajectory against the pooled ensemble."""
        pool = scales.pool(
            Scales(*(field[:, None] for field in self._scales)), self._counts[:, None]
        )
        total = np.nansum(self._counts, axis=1, keepdims=True).clip(1)
        pvalues, trajectories = self._pool_pvalues(X, pool, total)
        return self._fit.layout.label(pvalues[..., 0], trajectories)

    def predict(self, X: Any) -> xr.DataArray:
        """Return True for each new trajectory that differs from the pooled ensemble.

        The correction runs over the new trajectories.
        """
        return self._decide_new(self.predict_pvalues(X))

    def _results(self) -> dict[str, xr.DataArray]:
        return super()._results() | {"outliers": self.outliers_, "labels": self.labels_}
