"""What the tests of all pairs share, be they pairs of trajectories or of groups."""

from collections.abc import Hashable
from functools import partial
from typing import Any, Literal

import numpy as np
import xarray as xr

from ..ensemble.layout import Layout, suffixed
from ..ensemble.plan import Records
from ..ensemble.run import each_cell
from ..numerics import circle, joint, null_law, scales, sketch
from ..numerics.calibration import Laws
from ..numerics.corrections import CORRECTIONS
from ..numerics.scales import Scales
from .base import derived
from .covariance import Covariance, unpack
from .hypothesis import W1Test


def label_pairs(
    layout: Layout,
    axis: xr.Dataset,
    values: np.ndarray,
    diagonal: Any,
    present: np.ndarray,
    units: bool,
) -> xr.DataArray:
    """Label condensed (cell, pair) as symmetric matrices; `present` is (cell, sample)."""
    m = present.shape[1]
    square = np.empty((len(values), m, m), values.dtype)
    start = 0
    for i in range(m):
        square[:, i, i + 1 :] = square[:, i + 1 :, i] = values[:, start : start + m - 1 - i]
        start += m - 1 - i
    absent = False if values.dtype == bool else np.nan
    square[:, range(m), range(m)] = np.where(present, diagonal, absent)
    return layout.label(square, suffixed(axis, "_a"), suffixed(axis, "_b"), units=units)


def _greatest_law(
    seed: int,
    packed: np.ndarray,
    weights: np.ndarray,
    period: float,
    counts: np.ndarray,
    *fields: Any,
) -> np.ndarray:
    laws, weights = Laws(*fields), weights[~np.isnan(weights)]
    if not np.isfinite(laws.pair_law[0]):
        return laws.pair_law.astype(float)
    factor = null_law.factorise(null_law.repair(unpack(packed, weights.size)), weights, period)
    law = joint.greatest_law(factor, counts[~np.isnan(counts)], laws, seed)
    return null_law.mix(law, laws.mixing_dof)


class PairTest(W1Test):
    """Base of `PairwiseW1Test` and `EnsembleW1Test`."""

    _compare = "pairs"
    _family = "pairs"
    _corrections = (*CORRECTIONS, "max")

    def __init__(
        self,
        alpha: float = 0.05,
        correction: str | None = "bonferroni",
        family: str = "pairs",
        covariance: Covariance | None = None,
        calibration: str = "auto",
        *,
        period: Any = None,
        burn_in: int | Literal["auto"] = 0,
        nan_policy: str = "omit",
        trajectory_dim: Hashable | None = None,
        time_dim: Hashable | None = None,
        progress: bool | Literal["auto"] = "auto",
        random_state: Any = 0,
    ) -> None:
        self.alpha = alpha
        self.correction = correction
        self.family = family
        self.covariance = covariance
        self.calibration = calibration
        self.period = period
        self.burn_in = burn_in
        self.nan_policy = nan_policy
        self.trajectory_dim = trajectory_dim
        self.time_dim = time_dim
        self.progress = progress
        self.random_state = random_state

    def _sides(self, by_sample: np.ndarray) -> list[np.ndarray]:
        return [by_sample[:, side] for side in np.triu_indices(by_sample.shape[1], 1)]

    def _label_tests(self, values: np.ndarray, diagonal: Any, units: bool = False) -> xr.DataArray:
        fit = self._fit
        present = self._by_sample(fit.records["counts"], np.sum) > 0
        if diagonal:  # a p-value or a claim, which needs a test
            present = ~np.isnan(self._counts) & (self._n_tests > 0)[:, None]
        return label_pairs(fit.layout, self._samples, values, diagonal, present, units)

    @property
    def _periods(self) -> np.ndarray:
        periods = self._fit.plan.periods
        return np.zeros(self._fit.layout.n_cells) if periods is None else periods

    def _settle_constants(self, pvalues: np.ndarray) -> np.ndarray:
        """Equal constants agree and different ones differ, whatever the other samples do."""
        records = self._fit.records
        if self._fit.groups is None and records["constant"].any():
            both = np.logical_and(*self._sides(records["constant"])) & ~np.isnan(pvalues)
            pvalues[both] = (records["distance"] <= 1e-14 * self._periods[:, None])[both]
        return pvalues

    @derived
    def _greatest_laws(self) -> np.ndarray:
        """By cell, the null law of the greatest statistic."""
        fit, records = self._fit, self._fit.records
        if self._counts.shape[1] == 2:
            return records["law"]
        columns = [records["covariance"], records["weights"], self._periods]
        columns.append(self._counts / np.maximum(self._scales.scale, 1e-3) ** 2)
        columns += [records[name] for name in Laws._fields]
        return each_cell(partial(_greatest_law, fit.plan.seed), columns, fit.params["progress"])

    def _simultaneous(self) -> np.ndarray:
        """Return p-values under the law of the greatest statistic."""
        pvalues = null_law.survival(self._greatest_laws, self._comparable())
        bonferroni = self._pvalues * self._n_tests[:, None]
        return np.maximum(np.minimum(pvalues, bonferroni), self._pvalues)

    def _correct(self) -> np.ndarray:
        if self._fit.params["correction"] != "max":
            return super()._correct()
        cells = self._fit.params["alpha"] / self._shared_alpha(self._n_tests.clip(max=1))
        return np.minimum(self._simultaneous() * np.reshape(cells, (-1, 1)), 1.0)

    def _critical_values(self) -> np.ndarray:
        separate = super()._critical_values()
        if self._fit.params["correction"] != "max":
            return separate
        level = self._shared_alpha(self._n_tests.clip(max=1))
        return np.minimum(null_law.critical_values(self._greatest_laws, level), separate)

    @derived
    def global_pvalue_(self) -> xr.DataArray:
        """By cell, the p-value for "all are one distribution", from the greatest statistic."""
        return self._fit.layout.label(np.fmin.reduce(self._simultaneous(), axis=1))

    def _to_pools(self, X: Any, test: bool) -> tuple[np.ndarray, Records, xr.Dataset]:
        """Return distances (cell, new trajectory, pool), the new records, and their labels."""
        records, trajectories = self._analyse_new(X, "sketches", test)
        new, pooled = records["sketches"], self._fit.records["pooled"]
        distances = np.empty((*new.shape[:2], pooled.shape[1]))
        for cell, period in enumerate(self._periods):
            distances[cell] = (
                [
                    [circle.circle_sketch_distance(a, b, period) for b in pooled[cell]]
                    for a in new[cell]
                ]
                if period
                else sketch.sketch_distance(new[cell, :, None], pooled[cell])
            )
        return distances, records, trajectories

    def _pool_pvalues(
        self, X: Any, pools: Scales, pool_counts: np.ndarray
    ) -> tuple[np.ndarray, xr.Dataset]:
        """Return p-values (cell, new trajectory, pool), and the trajectories' labels."""
        distances, records, trajectories = self._to_pools(X, test=True)
        pools = Scales(*(field[:, None] for field in pools))
        new = self._new_scales({"scales": records["scales"][..., None]}, pools)
        counts = [records["counts"][:, :, None], pool_counts[:, None]]
        scale, dof = scales.combine([new, pools], counts)
        statistics = scales.standardise(distances / np.sqrt(1 / counts[0] + 1 / counts[1]), scale)
        flat = (x.reshape(len(distances), -1) for x in (statistics, dof))
        pvalues = null_law.student_survival(self._fit.records["single_law"], *flat)
        return pvalues.reshape(statistics.shape), trajectories

    def _results(self) -> dict[str, xr.DataArray]:
        return super()._results() | {"global_pvalue": self.global_pvalue_}
