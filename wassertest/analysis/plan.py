"""What is to be computed for each cell."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from ..numerics.covariance.grid import AUTO_NODES
from ..numerics.diagnostics.faults import LEAST_STEPS
from ..numerics.distances.reference import Reference
from ..numerics.inference.gaussian_process import Oracle
from ..numerics.inference.new_runs import FittedDependence

# All pairs of samples; each against a distribution; or sketches, to set against a fitted pool.
Comparison = Literal["pairs", "reference", "sketches"]


@dataclass(frozen=True)
class CovariancePlan:
    """How the long-run covariance is found."""

    kernel: str = "cosine"
    bandwidth: int | None = None
    n_nodes: int = AUTO_NODES
    nodes: np.ndarray | None = None  # (cell or 1, node)
    shared_forcing: bool | None = None  # None: wherever the trajectories mostly overlap in time
    oracle: Oracle | None = None

    @property
    def automatic(self) -> bool:
        """Whether it is the default: cosines, with no bandwidth."""
        return self.kernel == "cosine" and self.bandwidth is None


@dataclass(frozen=True)
class Plan:
    """Settings that are the same in every task."""

    compare: Comparison | None = None
    against_last: bool = False  # of "pairs": only those with the last trajectory, a reference
    quantiles: tuple[float, ...] = ()
    alpha: float = 0.05  # of their intervals
    covariance: CovariancePlan | None = None
    calibration: str | None = None  # None where no test is made
    seed: int = 0
    auto_burn_in: bool = False
    few_steps_count: bool = False  # whether the runs were resampled by very uneven weights
    unevenness: float = 1.0  # of any weights: the steps of a run for each effective one
    least_steps: int = LEAST_STEPS  # of a trajectory that is tested; 1 for brief members of groups
    trace_points: int = 16
    lengths: np.ndarray | None = None  # of the trajectories, if every step must be present
    groups: list[np.ndarray] | None = None
    periods: np.ndarray | None = None  # by cell; 0 on the line
    references: list[Reference] = field(default_factory=list)
    reference_of: np.ndarray | None = None  # by cell, an index into `references`
    # By cell, of the fit that new trajectories are set against.
    fitted_dependence: FittedDependence | None = None
    # The length and the type of the values, if the findings hold them instead of their details.
    kept_values: tuple[int, np.dtype] | None = None

    @property
    def all_pairs(self) -> bool:
        """Whether each sample is tested against each other."""
        return self.compare == "pairs" and not self.against_last

    @property
    def keeps_sketches(self) -> bool:
        """Whether the trajectories are new ones, whose sketches are set against a fit."""
        return self.compare == "sketches" or self.fitted_dependence is not None

    def references_of(self, cells: np.ndarray) -> list[Reference]:
        """Return the distribution that each of `cells` is tested against."""
        assert self.reference_of is not None
        return [self.references[k] for k in self.reference_of[cells]]
