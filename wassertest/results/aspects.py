"""A fit, read as the tests of the location, the spread, the skew and the tails."""

from typing import Any

import numpy as np

from ..analysis import scores
from ..engine.rows import Rows, in_parts
from ..numerics.covariance.long_run import Estimate
from ..numerics.inference.ranks import ASPECTS
from .hypothesis import ALL, FromTests


class AspectResult(FromTests):
    """All is NaN for a file that was saved without them."""

    def differences(self, cells: np.ndarray, tests: Any = ALL, aspects: Any = ALL) -> Estimate:
        """Return (cell, test, aspect): by how much the first side has the greater mean score."""
        test, record = self.test, self.fit.findings.aspects
        means = scores.Means(*(rows[cells][..., aspects].astype(float) for rows in record[:3]))
        sides = [side[tests] for side in test.sides]
        return scores.differences(sides, means, test.scales(cells), test.counts[cells])

    def pvalues(self, aspect: str) -> Rows:
        """Return (cell, test)."""
        k = [ASPECTS.index(aspect)]
        return self.test.of_all_cells(lambda x: self.differences(x, aspects=k).pvalue()[..., 0])

    def of_test(self, cells: np.ndarray, which: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the p-values (cell, aspect) of one test, and the signs of its differences."""
        width = 16 * self.test.counts.shape[1]
        parts = [self.differences(part, [which]) for part in in_parts(cells, width)]
        found = Estimate(*(np.concatenate(x)[:, 0] for x in zip(*parts, strict=True)))
        return found.pvalue(), np.sign(found.value)
