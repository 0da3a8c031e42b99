"""A fit, read as the tests of the location, the spread, the skew and the tails."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..analysis import scores
from ..engine.rows import Rows, in_parts
from ..numerics.covariance.long_run import Estimate
from ..numerics.inference.ranks import ASPECTS
from .corrections import adjust
from .fit import Fit, required
from .hypothesis import HypothesisResult

ALL = slice(None)


@dataclass(frozen=True)
class AspectResult:
    """All is NaN for a file that was saved without them."""

    fit: Fit

    def estimate(self, cells: np.ndarray, tests: Any = ALL, aspects: Any = ALL) -> Estimate:
        """Return (cell, test, aspect): by how much the first side has the greater mean score."""
        test, record = HypothesisResult(self.fit), required(self.fit.findings.aspects)
        means = scores.Means(*(rows[cells][..., aspects].astype(float) for rows in record[:3]))
        sides = [side[tests] for side in test.sides]
        return scores.differences(sides, means, test.scales(cells), test.counts[cells])

    def pvalues(self, aspect: str) -> Rows:
        """Return (cell, test)."""
        place = [ASPECTS.index(aspect)]
        return HypothesisResult(self.fit).of_all_cells(
            lambda cells: self.estimate(cells, aspects=place).pvalue()[..., 0]
        )

    def adjusted(self, aspect: str) -> Rows:
        """Return (cell, test), after the test's correction; Bonferroni's stands in for "max"."""
        correction, family = self.fit.params["correction"], self.fit.params["family"]
        correction = "bonferroni" if correction == "max" else correction
        return adjust(self.pvalues(aspect), correction, together=family == "all")

    def of_test(self, cells: np.ndarray, which: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the p-values (cell, aspect) of one test, and the signs of its differences."""
        width = 16 * HypothesisResult(self.fit).counts.shape[1]
        parts = [self.estimate(part, [which]) for part in in_parts(cells, width)]
        found = Estimate(*(np.concatenate(x)[:, 0] for x in zip(*parts, strict=True)))
        return found.pvalue(), np.sign(found.value)
