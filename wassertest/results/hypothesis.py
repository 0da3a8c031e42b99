"""A fit, read as tests: p-values, corrections and intervals.

Results by cell are arrays. Those by cell and test may not fit in memory: they are `Rows`, or
methods that take the numbers of some cells.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from ..analysis import comparisons
from ..analysis.findings import NullDistributions, Samples
from ..engine.rows import Rows, compute_rows, in_parts
from ..numerics.batches import by_group, each, ratio
from ..numerics.distances.line import pair_mask
from ..numerics.inference import clustering, empirical_bayes, intervals, null_tables, simultaneous
from ..numerics.inference.scales import Scales
from . import labelling
from .corrections import adjust
from .covariance import CovarianceResult
from .fit import Result, as_saved, derived

ALL = slice(None)
_MOST_CAUTION = 8  # times a cell's own p-value, that the verdict takes it for
_TABLE_VALUES = 4 * null_tables.SCORES.size  # that are held while one cell's table is worked on


class HypothesisResult(Result):
    """A sample is what is compared: a trajectory, or a group of them."""

    @property
    def covariance(self) -> CovarianceResult:
        """The covariance that the null distributions come from."""
        return CovarianceResult(self.fit)

    @property
    def two_sample(self) -> bool:
        """Whether both sides of a test are data, or else one is a distribution."""
        return self.fit.plan.compare == "pairs"

    @property
    def all_pairs(self) -> bool:
        """Whether samples are compared with one another, or else with a reference."""
        return self.fit.plan.all_pairs

    @property
    def among_trajectories(self) -> bool:
        """Whether there are outliers and labels."""
        return self.all_pairs and self.fit.groups is None

    @property
    def distances(self) -> Rows:
        """W1."""
        return self.fit.findings.distance

    @property
    def pvalues(self) -> Rows:
        """Before any correction; NaN where no test was possible."""
        return self.fit.findings.pvalues

    @property
    def null(self) -> NullDistributions:
        """The null distributions."""
        return self.fit.findings.null

    @property
    def samples(self) -> Samples:
        """What was kept of the samples."""
        return self.fit.findings.samples

    def scales(self, cells: Any) -> Scales:
        """Return the samples' scales of the null distribution."""
        return each(lambda part: part[cells].astype(float), self.fit.findings.scales)

    @property
    def axis(self) -> xr.Dataset:
        """The samples' coordinates. Data that are the reference are a last sample without any."""
        return self.fit.layout.trajectories if self.fit.groups is None else self.fit.groups

    @property
    def sample_names(self) -> list[Any]:
        """The samples' labels."""
        return next(iter(self.axis.indexes.values())).tolist()

    @derived
    def sides(self) -> list[np.ndarray]:
        """For each side of the tests, the number of its sample in each."""
        return comparisons.sides(self.fit.plan, self.counts.shape[1])

    def of_all_cells(self, function: Callable[[np.ndarray], np.ndarray]) -> Rows:
        """Return `function(cells)` for all cells, of which it is given a part at a time."""
        width = self.sides[0].size + _TABLE_VALUES
        return compute_rows(function, self.fit.layout.n_cells, width)

    def number_of(self, samples: list[int]) -> int:
        """Return the number of the test between some samples."""
        matches = [side == k for side, k in zip(self.sides, sorted(samples), strict=False)]
        return int(np.all(matches, axis=0).argmax())

    def label(
        self, values: Rows, diagonal: Any, units: bool = False, mirror: Any = None
    ) -> xr.DataArray:
        """Label (cell, test). `diagonal` is the value for a sample against itself."""
        layout = self.fit.layout
        if not self.all_pairs:
            return labelling.label(layout, values, self.axis, units=units)
        if diagonal:  # a p-value or a claim, which needs a test
            present = ~np.isnan(self.counts) & (self.n_tests > 0)[:, None]
        else:
            present = by_group(self.fit.trajectories.counts, self.fit.plan.groups) > 0
        return labelling.label_pairs(layout, self.axis, values, diagonal, present, units, mirror)

    @derived
    def counts(self) -> np.ndarray:
        """By cell and sample, the number of values; NaN where it is too few for a test."""
        return comparisons.tested_counts(self.fit.plan, self.fit.trajectories.counts)

    def statistics(self, cells: Any) -> np.ndarray:
        """Return sqrt(n) * W1."""
        counts = self.fit.trajectories.counts[cells]
        return comparisons.statistics(self.fit.plan, self.distances[cells], counts)

    @derived
    def heteroscedastic(self) -> np.ndarray:
        """By cell, whether some tests have a null distribution of their own."""
        return self.fit.findings.scales.heteroscedastic()

    def _before_studentisation(self, cells: Any) -> tuple[np.ndarray, np.ndarray]:
        """Return the table of the statistic in `cells` for a known variance, and its `leading`."""
        leading = self.null.leading[cells]
        return self.null.statistic_table[cells], leading + null_tables.PAIR * self.two_sample

    @as_saved("studentised_table")
    def null_table(self, cells: Any) -> np.ndarray:
        """Return the studentised table of the statistic in `cells`, for samples of the scale 1."""
        normal, leading = self._before_studentisation(cells)
        return null_tables.studentise(normal, leading, self.null.student_dof[cells])

    def exceeded_with(self, tails: Any, cells: np.ndarray) -> np.ndarray:
        """Return the values that the statistic exceeds with the probabilities (cell, ...)."""
        return null_tables.critical_values(self.null_table(cells), tails)

    def comparable_statistics(self, cells: Any) -> np.ndarray:
        """Return the statistics that have the same p-values under the cell's `null_table`."""
        statistics, bounded = self.statistics(cells), self.fit.findings.strays.extreme_pvalue < 1
        rescaled = self.heteroscedastic[cells] | bounded[cells]
        pvalues = self.pvalues[cells][rescaled].clip(1e-300, 1 - 1e-16)
        equivalent = null_tables.critical_values(self.null_table(cells)[rescaled], pvalues)
        statistics[rescaled] = np.where(statistics[rescaled] == 0, 0.0, equivalent.clip(max=1e300))
        return statistics

    @derived
    def n_tests(self) -> np.ndarray:
        """By cell."""
        return self.of_all_cells(lambda cells: (~np.isnan(self.pvalues[cells])).sum(axis=1))

    @derived
    def least_pvalues(self) -> np.ndarray:
        """By cell."""
        return self.of_all_cells(lambda cells: np.fmin.reduce(self.pvalues[cells], axis=1))

    def shared_alpha(self, n_tests: np.ndarray) -> np.ndarray:
        """Return, by cell, the level of each of `n_tests` under Bonferroni's rule."""
        total = n_tests.sum() if self.fit.params["family"] == "all" else n_tests
        return np.broadcast_to(self.fit.params["alpha"] / np.maximum(total, 1), n_tests.shape)

    @derived
    def _levels(self) -> dict[str, np.ndarray]:
        """By cell, the `shared_alpha` of a test, of the cell, and of a sample."""
        return {
            "test": self.shared_alpha(self.n_tests),
            "cell": self.shared_alpha(self.n_tests.clip(max=1)),
            "sample": self.shared_alpha((~np.isnan(self.counts)).sum(axis=1)),
        }

    def _independent_tests(self, cells: np.ndarray) -> np.ndarray:
        """Return, by cell and level, how many independent tests the pairs amount to."""
        null, scales = self.null, self.scales(cells)
        errors = scales.scale.clip(1e-3) / np.sqrt(self.counts[cells])
        # The pairs err together as far as one estimate scales them all.
        one_estimate = ~(scales.variance_class > 0).any(axis=1)
        leading_share = null_tables.leading_share(null.one_sample_table[cells], null.leading[cells])
        shared = np.where(one_estimate, leading_share, 0.0)
        dof = ratio(null.student_dof[cells], shared**2, np.inf)
        shape = null.concentration[cells], null.tail_excess[cells]
        return simultaneous.independent_tests(*shape, dof, errors, self.fit.plan.seed)

    def for_any_test(self, pvalues: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """Return the chance that any test of a cell has so small a p-value; both (cell, ...)."""
        if not self.all_pairs:
            with np.errstate(divide="ignore"):
                return -np.expm1(self.n_tests[cells, None] * np.log1p(-pvalues))
        if self.counts.shape[1] == 2:
            return pvalues
        return simultaneous.any_pair(self._independent_tests(cells), pvalues)

    @as_saved("adjusted_pvalues")
    def _simultaneous(self, cells: np.ndarray) -> np.ndarray:
        """Return the p-values under the correction "max"."""
        n_cells = self.fit.params["alpha"] / self._levels["cell"][cells, None]
        return np.minimum(self.for_any_test(self.pvalues[cells], cells) * n_cells, 1.0)

    @derived
    def adjusted(self) -> Rows:
        """P-values after the correction."""
        if self.fit.params["correction"] == "max":
            return self.of_all_cells(self._simultaneous)
        return self.corrected(self.pvalues)

    def corrected(self, pvalues: Rows) -> Rows:
        """Return any p-values (cell, test) corrected; Bonferroni's stands in for "max"."""
        method, together = self.fit.params["correction"], self.fit.params["family"] == "all"
        return adjust(pvalues, "bonferroni" if method == "max" else method, together)

    @derived
    def rejected(self) -> Rows:
        """The decisions."""
        return self.of_all_cells(lambda cells: self.adjusted[cells] <= self.fit.params["alpha"])

    @derived
    def n_rejected(self) -> np.ndarray:
        """By cell."""
        return self.of_all_cells(lambda cells: self.rejected[cells].sum(axis=1))

    @as_saved("critical_value")
    def critical_values(self, cells: np.ndarray) -> np.ndarray:
        """Return, by cell, the threshold on the statistic of samples of the scale 1."""
        correction, level = self.fit.params["correction"], self.fit.params["alpha"]
        if correction == "max":
            level = self._levels["cell"][cells]
            if self.counts.shape[1] > 2:
                level = simultaneous.each_pair(self._independent_tests(cells), level)
        elif correction:
            level = self._levels["test"][cells]
        return self.exceeded_with(level, cells)

    @derived
    @as_saved("global_pvalue")
    def global_pvalues(self) -> np.ndarray:
        """By cell, the p-value for "nothing differs here", from the least of its own."""
        least = self.least_pvalues[:, None]
        return self.of_all_cells(lambda cells: self.for_any_test(least[cells], cells)[:, 0])

    def global_pvalues_in_field(self, cells: np.ndarray, cautious: bool) -> np.ndarray:
        """Return the `global_pvalues` of `cells` by W1 alone, under the prior that they support."""
        pvalues, all_least = self.global_pvalues[cells], self.least_pvalues[cells]
        of_w1 = self.fit.findings.strays.w1_pvalue[cells]
        if (bounded := of_w1 > all_least).any():
            all_least[bounded] = of_w1[bounded]
            pvalues[bounded] = self.for_any_test(of_w1[bounded, None], cells[bounded])[:, 0]
        most = _MOST_CAUTION * pvalues
        factors, dofs = empirical_bayes.variances(self.fit.findings.evidence, cells, cautious)
        known = np.flatnonzero(~np.isnan(factors) & (pvalues > 0))
        for part in in_parts(known, _TABLE_VALUES + self.counts.shape[1]):
            some, least = cells[part], all_least[part, None]
            statistics = self.exceeded_with(least.clip(max=1 - 1e-16), some)
            normal, leading = self._before_studentisation(some)
            scale = np.exp(leading)
            normal = null_tables.with_leading(normal, scale, scale * np.sqrt(factors[part]))
            leading = leading + np.log(factors[part]) / 2
            least = null_tables.student_survival(normal, leading, statistics, dofs[part, None])
            pvalues[part] = self.for_any_test(least, some)[:, 0]
        return np.minimum(pvalues, most)

    @as_saved("outliers")
    def outliers(self, cells: np.ndarray) -> np.ndarray:
        """Return, for these cells, which trajectories differ from the others, pooled."""
        samples, null, levels = self.samples, self.null, self._levels["sample"]
        if self.counts.shape[1] == 2:  # the others are one trajectory
            return np.repeat(self.pvalues[cells] < levels[cells, None], 2, axis=1)
        outliers = clustering.find_outliers(
            samples.cdfs[cells],
            self.counts[cells],
            self.scales(cells),
            samples.data_weights[cells],
            self.fit.periods[cells],
            null.one_sample_table[cells],
            null.leading[cells],
            levels[cells],
        )
        # A run that is far out widens its own scale, but it differs from most of the others.
        far_out = self.fit.findings.strays.extreme_pvalue[cells] < self._levels["cell"][cells]
        for k in np.flatnonzero(far_out):
            differs = self.pvalues[cells[k]] < self._levels["test"][cells[k]]
            n_differing = sum(np.bincount(side, differs, outliers.shape[1]) for side in self.sides)
            outliers[k] |= 2 * n_differing > np.count_nonzero(~np.isnan(self.counts[cells[k]]))
        return outliers

    @as_saved("labels")
    def labels(self, cells: np.ndarray) -> np.ndarray:
        """Return, for these cells, each trajectory's group; -1 if it was not tested."""
        thresholds = self.exceeded_with(self._levels["test"][cells], cells)
        present = ~np.isnan(self.counts[cells]) & ~np.isnan(thresholds)[:, None]
        labels, statistics = np.where(present, 0, -1), self.comparable_statistics(cells)
        parted = np.flatnonzero((statistics > thresholds[:, None]).any(axis=1))
        if self.counts.shape[1] == 2:
            labels[parted, 1] = 1
            return labels
        for k in parted:
            tested = statistics[k, pair_mask(present[k])]
            labels[k, present[k]] = clustering.find_clusters(tested, thresholds[k])
        return labels

    def bounds(self, level: float, cells: np.ndarray) -> np.ndarray:
        """Return (2, cell, test): the lower and the upper ends of the confidence intervals."""
        errors, counts = self.samples.errors[cells], self.counts[cells]
        distances = self.distances[cells]
        ends = np.empty((2, *distances.shape))
        for tests in in_parts(np.arange(distances.shape[1]), 16 * len(distances)):
            of_sides, sizes = ([x[:, side[tests]] for side in self.sides] for x in (errors, counts))
            ends[:, :, tests] = intervals.bounds(distances[:, tests], of_sides, sizes, level)
        return ends


class FromTests(Result):
    """What follows from the tests of a fit."""

    @property
    def test(self) -> HypothesisResult:
        """The tests in each cell."""
        return HypothesisResult(self.fit)
