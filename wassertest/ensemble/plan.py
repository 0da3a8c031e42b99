"""What is to be computed for each cell, and the shapes of what comes back."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..numerics import diagnostics, sketch
from ..numerics.calibration import PROFILE_POINTS
from ..numerics.gaussian import Oracle
from ..numerics.grid import AUTO_NODES
from ..numerics.newcomers import FORCING_BLOCKS, Baseline
from ..numerics.null_law import SCORES
from ..numerics.reference import ReferenceTable
from ..numerics.scales import BATCHES, Scales
from ..numerics.tails import MEAN_SCORES

Records = dict[str, np.ndarray]  # results by name; the first axis runs over cells

_DOUBLE_PRECISION_CELLS = 4096


class Reference(NamedTuple):
    """A distribution to test against."""

    table: ReferenceTable
    means: np.ndarray  # its sketch


@dataclass(frozen=True)
class CovariancePlan:
    """How the long-run covariance is found."""

    kernel: str = "cosine"
    bandwidth: int | None = None
    n_nodes: int = AUTO_NODES
    nodes: np.ndarray | None = None  # (cell or 1, node)
    shared_forcing: bool | None = None
    oracle: Oracle | None = None


@dataclass(frozen=True)
class Plan:
    """Settings that are the same in every task."""

    compare: str | None = None  # "pairs", "reference", or "sketches" for new trajectories
    covariance: CovariancePlan | None = None
    calibration: str | None = None  # None where no test is made
    seed: int = 0
    auto_burn_in: bool = False
    lengths: np.ndarray | None = None  # of the trajectories, if every step must be present
    groups: list[np.ndarray] | None = None
    periods: np.ndarray | None = None  # by cell; 0 on the line
    references: list[Reference] = field(default_factory=list)
    reference_of: np.ndarray | None = None  # by cell, an index into `references`
    baselines: Baseline | None = None  # by cell, of the fit that new trajectories are set against

    def fields(
        self, n_trajectories: int, n_cells: int
    ) -> dict[str, tuple[tuple[int, ...], Any, Any]]:
        """Return each record's shape within a cell, its type, and its value for no data."""
        m = n_trajectories
        samples = len(self.groups) if self.groups else m
        # What is bulky, and needed only to a few digits, is halved on large grids.
        bulky = np.float64 if n_cells <= _DOUBLE_PRECISION_CELLS else np.float32
        fields: dict[str, tuple[tuple[int, ...], Any, Any]] = {
            "counts": ((m,), np.int64, 0),
            "constant": ((m,), np.bool_, False),
            "burn_in": ((), np.int64, 0),
        }
        shapes: dict[str, tuple[tuple[int, ...], Any]] = {}
        if self.compare == "sketches":
            shapes["sketches"] = (m, sketch.BINS), np.float64
        elif self.compare:
            n_tests = samples * (samples - 1) // 2 if self.compare == "pairs" else samples
            shapes["distance"] = (n_tests,), np.float64
        if self.covariance:
            nodes = self.covariance.n_nodes
            fields["status"] = (), np.int8, diagnostics.STATUSES.index("missing")
            fields["drifting"] = (), np.bool_, False
            shapes |= dict.fromkeys(("grid", "cdf", "weights"), ((nodes,), np.float64))
            shapes |= dict.fromkeys(("bandwidth", "effective_size"), ((), np.float64))
            shapes["profile"] = (2, PROFILE_POINTS), np.float32
            shapes["covariance"] = (nodes * (nodes + 1) // 2,), bulky
        if self.calibration or self.baselines:
            shapes["scales"] = (len(Scales._fields), samples), bulky
        if self.calibration:
            shapes |= dict.fromkeys(("data_grid", "data_weights"), ((nodes,), np.float64))
            shapes["single_law"] = SCORES.shape, bulky
            shapes |= dict.fromkeys(("mixing_dof", "long_run_variance"), ((), np.float64))
            shapes["batch_variances"] = (3, len(BATCHES)), np.float32
            shapes["forcing"] = (FORCING_BLOCKS,), np.float32
            shapes["extent"] = (3,), np.float64
            shapes["law"] = SCORES.shape, np.float64
            shapes["cdfs"] = (samples, nodes), np.float32
            shapes["errors"] = (samples, 3), np.float64
            if self.compare == "pairs":
                shapes["pair_law"] = SCORES.shape, bulky
                shapes["dof"] = (), np.float64
                shapes["mean_quantiles"] = MEAN_SCORES.shape, np.float32
                shapes["pooled"] = (samples if self.groups else 1, sketch.BINS), np.float64
        return fields | {name: (*spec, np.nan) for name, spec in shapes.items()}
