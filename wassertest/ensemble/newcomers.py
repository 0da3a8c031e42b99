"""The second stage for new trajectories: how their memory compares with the fitted ones'."""

from typing import Any

import numpy as np

from ..numerics import newcomers, sketch
from ..numerics.blocks import Blocks, Frame, block_edges
from ..numerics.diagnostics import LEAST_STEPS
from ..numerics.newcomers import Baseline
from ..numerics.scales import Scales
from .stage import Stage
from .tiles import Runs


class Newcomers(Stage):
    """Finds the scale of each new trajectory's null law."""

    def run(self, runs: Runs) -> dict[str, Any]:
        """Return the records, given the sorted runs."""
        assert self.plan.baselines is not None
        fitted = Baseline(*(field[self.index] for field in self.plan.baselines))
        found = np.array(Scales.alike(np.ones(len(runs.counts)), np.nan))
        dispersions = runs.average(sketch.dispersion(runs.means))
        usable = (runs.counts.sum(axis=1) >= LEAST_STEPS) & (dispersions > 0)
        if np.isnan(fitted.long_run_variance) or not usable.any():
            return {"scales": found}
        if np.isnan(fitted.forcing[0]):
            rows = usable[:, None] & (runs.counts > 0)
            start, stop = int(runs.starts[rows].min()), int(runs.stops[rows].max())
            edges = block_edges(start, stop, runs.counts[usable].sum(axis=1))
            forcing = np.zeros(edges.size - 1)
        else:
            edges = fitted.forcing_edges()
            forcing = fitted.forcing[: edges.size - 1]
        units = dispersions[usable]
        means = runs.average(runs.means @ sketch.WIDTHS)[usable]
        medians = runs.average(runs.means[..., sketch.BINS // 2])[usable]
        centres = (means if forcing.any() else medians)[:, None] + np.outer(units, forcing)
        frame = Frame(centres, centres, np.ones(units.size), runs.extremes()[usable], units)
        blocks = self._count(edges, np.empty(0), frame, usable)
        if (seen := blocks.sizes.sum(axis=1) >= LEAST_STEPS).any():
            blocks, span = Blocks(*(field[seen] for field in blocks)), int(edges[-1] - edges[0])
            found[:, np.flatnonzero(usable)[seen]] = newcomers.of_newcomers(blocks, span, fitted)
        return {"scales": found}
