"""How samples differ: in their mean, their spread or their shape."""

from typing import Any, Self

import numpy as np

from ..analysis.findings import SummaryStatistics
from ..engine.rows import LazyRows, in_parts
from ..numerics.batches import lower_median
from ..numerics.distances import sketch
from ..numerics.distances.reference import table_atoms
from .fit import NotSavedError, derived
from .hypothesis import ALL, FromTests


class DifferenceResult(FromTests):
    """The methods give (cell, test) for the `cells` and `tests` that index them."""

    @property
    def record(self) -> SummaryStatistics:
        """The samples' summary statistics."""
        return self.fit.findings.summary_statistics

    @derived
    def known(self) -> bool:
        """Whether the record holds anything, if there were tests."""
        return not (np.isnan(self.record.moments[..., 0]).all() and self.test.n_tests.any())

    def checked(self) -> Self:
        """Return itself, if it is `known`."""
        if not self.known:
            raise NotSavedError(
                "This result was saved by an earlier release, which did not keep the means, "
                "spreads and shapes. Fit again to have them."
            )
        return self

    @derived
    def references(self) -> tuple[np.ndarray, np.ndarray]:
        """The moments and the shape of each of the plan's references."""
        moments = []
        for reference in self.fit.plan.references:
            atoms, masses = table_atoms(reference.table)
            mean = np.average(atoms, weights=masses)
            moments.append([mean, np.sqrt(np.average((atoms - mean) ** 2, weights=masses))])
        means = np.array([reference.means for reference in self.fit.plan.references])
        endless = np.full(len(means), np.inf)
        return np.array(moments), sketch.shapes(means, endless, *np.transpose(moments))

    @derived
    def cell_deviations(self) -> np.ndarray:
        """By cell, the reference's standard deviation, or the lower median of the samples'."""
        plan = self.fit.plan
        if plan.reference_of is not None:
            return self.references[0][plan.reference_of, 1]
        deviations = self.record.moments[..., 1]
        return deviations[:, -1] if plan.against_last else lower_median(deviations)

    def sides(self, field: int, cells: Any, tests: Any) -> list[np.ndarray]:
        """Return the moments (0) or the shapes (1) on both sides of the tests."""
        record, samples = self.record[field], [side[tests] for side in self.test.sides]
        needed, places = np.unique(np.concatenate(samples), return_inverse=True)
        is_lazy = isinstance(record, LazyRows)
        rows = record[(cells, needed) if is_lazy else np.ix_(cells, needed)]  # type: ignore[index]
        by_side = [rows[:, side] for side in np.split(places, len(samples))]
        if not self.test.two_sample:
            assert self.fit.plan.reference_of is not None
            by_side.append(self.references[field][self.fit.plan.reference_of[cells], None])
        return by_side

    def shift(self, cells: Any, tests: Any = ALL) -> np.ndarray:
        """Return the first side's mean less the second's; for angles, the shorter way round."""
        a, b = self.sides(0, cells, tests)
        shift, periods = a[..., 0] - b[..., 0], self.fit.periods[cells, None]
        if periods.any():
            shift -= periods * np.rint(shift / np.where(periods > 0, periods, np.inf))
        return shift

    def spread_ratio(self, cells: Any, tests: Any = ALL) -> np.ndarray:
        """Return the first side's standard deviation over the second's; 1 for two constants."""
        a, b = (side[..., 1] for side in self.sides(0, cells, tests))
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(a == b, 1.0, a / b)

    def median_shift(self, cells: np.ndarray, which: int) -> np.ndarray:
        """Return, by cell, the first side's median less the second's in one test."""
        pieces, middle = [], slice(sketch.SHAPE_BINS // 2 - 1, sketch.SHAPE_BINS // 2 + 1)
        for part in in_parts(cells, sketch.SHAPE_BINS):
            both = zip(self.sides(0, part, [which]), self.sides(1, part, [which]), strict=True)
            a, b = (x[..., 0] + x[..., 1] * shape[..., middle].mean(axis=2) for x, shape in both)
            pieces.append((a - b)[:, 0])
        return np.concatenate(pieces)

    def deviation(self, cells: Any, tests: Any = ALL) -> np.ndarray:
        """Return the mean of both sides' standard deviations, or the reference's."""
        a, b = (side[..., 1] for side in self.sides(0, cells, tests))
        return (a + b) / 2 if self.test.all_pairs else np.where(np.isnan(a), np.nan, b)

    def shape_distance(self, cells: Any, tests: Any = ALL) -> np.ndarray:
        """Return the W1 between the sides once both have one mean and that `deviation`."""
        cells, tests = np.asarray(cells), np.arange(self.test.sides[0].size)[tests]
        distances = self.deviation(cells, tests)
        for rows in in_parts(np.arange(cells.size), sketch.SHAPE_BINS * tests.size):
            for some in in_parts(np.arange(tests.size), sketch.SHAPE_BINS * rows.size):
                a, b = self.sides(1, cells[rows], tests[some])
                distances[np.ix_(rows, some)] *= (np.abs(a - b) * sketch.SHAPE_WIDTHS).sum(axis=2)
        return distances
