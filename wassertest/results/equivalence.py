"""Whether distances are shown to be under a tolerance: the one rule for Python and the shell."""

import numpy as np

from ..engine.rows import Rows
from .differences import DifferenceResult
from .fit import Fit
from .hypothesis import HypothesisResult
from .overall import MOST_FLAGGED, OverallResult


def shown_under(fit: Fit, tolerances: np.ndarray, relative: bool) -> Rows:
    """Return (cell, test): whether the interval at the level 1 - alpha lies under the tolerance.

    Where more is flagged than chance explains, the intervals of flagged cells show nothing. Nor do
    those of a cell in which a run is broken.
    """
    test, overall = HypothesisResult(fit), OverallResult(fit)
    limits = tolerances * DifferenceResult(fit).cell_deviations if relative else tolerances
    void = overall.doubtful & (overall.weights > 0)
    void &= overall.share(void) >= MOST_FLAGGED
    void[[stray.cell for stray in overall.alone.broken()]] = True

    def of_cells(cells: np.ndarray) -> np.ndarray:
        _, upper = test.bounds(1 - fit.params["alpha"], cells)
        return ((upper < limits[cells, None]) | (upper == 0)) & ~void[cells, None]

    return test.of_all_cells(of_cells)


def tally(fit: Fit, shown: Rows) -> tuple[int, int]:
    """Return how many distances are `shown` to be small, of all where any run has data."""
    test = HypothesisResult(fit)
    compared = fit.has_data
    if not test.all_pairs:  # a variable with no data at all is no land mask
        for cells in fit.layout.by_name().values():
            compared[cells] |= not compared[cells].any()
    counts = test.of_all_cells(lambda cells: shown[cells].sum(axis=1))
    return int(counts[compared].sum()), int(compared.sum()) * test.sides[0].size


def all_shown(fit: Fit, shown: Rows) -> bool:
    """Return whether every distance is, in every cell that has data."""
    number, total = tally(fit, shown)
    return 0 < number == total
