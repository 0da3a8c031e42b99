"""The test of trajectories against a known distribution."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import xarray as xr

from ..ensemble.plan import Plan
from ..ensemble.prepare import Ensemble
from ..numerics import null_law, scales
from ..numerics.scales import Scales
from .covariance import Covariance
from .hypothesis import W1Test
from .references import make_reference


class OneSampleW1Test(W1Test):
    """Test, for every trajectory, whether it samples a known distribution.

    Parameters
    ----------
    reference : SciPy distribution, or dict of them by observable
        Frozen or new-style, continuous or discrete, with a finite mean.
    alpha : float
        The level.
    correction : {"bonferroni", "holm", "fdr_bh", "fdr_by", None}
        The correction for many tests.
    family : {"trajectories", "all"}
        Correct within each cell, or over all trajectories and cells together.
    covariance, calibration, period
        As for `PairwiseW1Test`. With a period, `reference` is wrapped round the circle.
    burn_in, nan_policy, trajectory_dim, time_dim, progress, random_state
        As for `PairwiseW1Test`.

    Examples
    --------
    >>> from wassertest import OneSampleW1Test, systems
    >>> process = systems.ma3()
    >>> x = process.simulate(3, 2000, random_state=0).x
    >>> x[0] += 0.5
    >>> OneSampleW1Test(process.marginal()).fit(x).decisions_.values
    array([ True, False, False])
    """

    _compare = "reference"
    _family = "trajectories"

    def __init__(
        self,
        reference: Any,
        alpha: float = 0.05,
        correction: str | None = "bonferroni",
        family: str = "trajectories",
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
        self.reference = reference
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

    def _extend(self, plan: Plan, ensemble: Ensemble, y: Any) -> tuple[Plan, xr.Dataset | None]:
        given, index = ensemble.layout.by_observable(self.reference, "reference", complete=True)
        references = [make_reference(distribution) for distribution in given]
        return replace(plan, references=references, reference_of=index), None

    def _sides(self, by_sample: np.ndarray) -> list[np.ndarray]:
        return [by_sample]

    def _label_tests(self, values: np.ndarray, diagonal: Any, units: bool = False) -> xr.DataArray:
        return self._fit.layout.label(values.copy(), self._samples, units=units)

    def predict_pvalues(self, X: Any) -> xr.DataArray:
        """Return uncorrected p-values of new trajectories, each judged by its own memory."""
        records, trajectories = self._analyse_new(X, "reference", test=True)
        statistics = records["distance"] * np.sqrt(records["counts"])
        fitted = self._fit.records
        dof = fitted["mixing_dof"][:, None]
        own = self._new_scales(records, Scales.alike(np.ones(dof.shape), dof))
        standard = scales.standardise(statistics, own.scale)
        pvalues = null_law.student_survival(fitted["single_law"], standard, own.kind_dof)
        return self._fit.layout.label(pvalues, trajectories)

    def predict(self, X: Any) -> xr.DataArray:
        """Return True for each new trajectory that differs from the reference.

        The correction runs over the new trajectories.
        """
        return self._decide_new(self.predict_pvalues(X))
