"""The analysis of one cell: the same steps whether it is one tile or many."""

from functools import partial
from typing import Any

import numpy as np

from ..numerics import burn_in, circle, sketch
from ..numerics.diagnostics import LEAST_STEPS
from ..numerics.distance import slab_distances
from ..numerics.reference import reference_distances, table_atoms
from .calibrate import Calibration
from .cells import Measure
from .newcomers import Newcomers
from .stage import CellError, Stage
from .tiles import Runs, View, sort_tile
from .values import suspected_fill


class Analysis(Stage):
    """Checks a cell and finds its distances, then hands it to `Calibration`."""

    def run(self) -> dict[str, Any]:
        """Return the records. What cannot be computed is left out."""
        plan = self.plan
        if plan.auto_burn_in or self.view.period:
            self._survey()
        measure = self._measure()
        sorter = partial(
            sort_tile, self.view, plan.covariance is not None and self.cell.shape[0] > 1
        )
        runs, distances = self.cell.sort(sorter, plan.groups, measure)
        counts = runs.counts.sum(axis=1)
        self._check(runs, counts)
        self.view = self.view._replace(mask_fill=bool(runs.had_fill.any()))
        least, greatest = runs.extremes().T
        self.out |= {"counts": counts, "constant": least == greatest, "burn_in": self.view.burn_in}
        if measure is not None and counts.any():
            self.out["distance"] = distances()
        if plan.compare == "sketches":
            self.out["sketches"] = (
                runs.means[:, 0]
                if runs.means.shape[1] == 1
                else [sketch.pool(*one) for one in zip(runs.means, runs.counts, strict=True)]
            )
        if plan.covariance:
            calibration = Calibration(self.cell, plan, self.index, self.view)
            self.out |= calibration.run(plan.covariance, runs, self.out["constant"])
        if plan.baselines:
            self.out |= Newcomers(self.cell, plan, self.index, self.view).run(runs)
        return self.out

    def _survey(self) -> None:
        """Choose the burn-in, and where to cut the circle: opposite the mean direction."""
        edges, period = burn_in.survey_edges(self.cell.shape[1]), self.view.period
        tiles = self._map(View(mask_fill=True), burn_in.survey, edges, period)
        moments = np.concatenate([sum(row) for row in tiles], axis=1)
        steps = burn_in.choose_burn_in(moments, edges) if self.plan.auto_burn_in else 0
        _, cosines, sines = moments[..., edges[:-1] >= steps].sum(axis=(1, 2))
        cut = period * (np.arctan2(sines, cosines) / (2 * np.pi) - 0.5)
        self.view = View(steps, period, float(cut), mask_fill=True)

    def _measure(self) -> Measure | None:
        period, cut = self.view.period, self.view.cut
        if self.plan.compare == "pairs":
            return Measure(
                partial(circle.circle_pairs, period) if period else slab_distances, not period
            )
        if self.plan.compare != "reference":
            return None
        table = self.reference.table
        if period:
            return Measure(partial(circle.circle_to_atoms, *table_atoms(table), cut, period), False)
        return Measure(partial(reference_distances, table), True)

    def _check(self, runs: Runs, counts: np.ndarray) -> None:
        def refuse(where: np.ndarray, found: str, remedy: str) -> None:
            if where.any():
                raise CellError(found, remedy, self.index, int(where.argmax()))

        refuse(
            np.isinf(runs.marks).any(axis=(1, 2)),
            "There are infinite values",
            "Mask them with X.where(np.isfinite(X)), or find where the run blew up.",
        )
        if runs.counts.any() and (fill := suspected_fill(runs.marks[runs.counts > 0])) is not None:
            refuse(
                (runs.marks == fill).any(axis=(1, 2)),
                f"The value {fill:g} lies far outside the rest, like an undeclared fill value,",
                f"Declare it with missing_value={fill:g}, as an attribute or in open_ensemble.",
            )
        if self.plan.lengths is not None:
            refuse(
                counts < self.plan.lengths - self.view.burn_in,
                "There are missing values (NaN, or a fill value)",
                "Fill them, or pass nan_policy='omit' to leave them out.",
            )
        neighbours = runs.neighbours.sum(axis=1)
        if self.plan.covariance and (2 * neighbours > counts).any():
            refuse(
                (neighbours == 0) & (counts >= 4 * LEAST_STEPS),
                "The sampling steps differ: every value stands alone between missing ones",
                "Thin or resample all trajectories to one step.",
            )
