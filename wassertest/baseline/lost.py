"""New runs that lack values which the baseline has, as after a crash."""

import numpy as np
import pandas as pd

from ..inputs.prepare import Ensemble
from ..numerics.diagnostics.faults import BREAKS
from ..results.fit import Fit, required
from ..results.strays import breaks_more_often

_MORE = 2  # times what any member lacks in a cell, or that much less than any has, is a loss


def _lengths(check: Fit, both: Ensemble) -> np.ndarray:
    """Return those of the members, which may be whole runs where `both` has their segments."""
    if check.trajectories.counts.shape[1] == both.lengths.size:
        return both.lengths
    return np.bincount(pd.factorize(both.layout.of_segments("source"))[0], both.lengths)


def mark_lost_values(check: Fit, both: Ensemble) -> None:
    """Record among the breaks of a `check` where its new runs lack values.

    A mask that changes from run to run, as that of clouds does, is no fault. So the baseline's own
    members are judged in the same way, and a new run must have lost far more than any.
    """
    reference, counts = required(check.plan.groups)[0], check.trajectories.counts
    is_reference = np.isin(np.arange(counts.shape[1]), reference)
    present = counts / _lengths(check, both)
    least, second = np.sort(present[:, reference], axis=1)[:, [0, min(1, reference.size - 1)]].T
    others = np.where(is_reference & (present == least[:, None]), second[:, None], least[:, None])
    lost = (1 - present > _MORE * (1 - others)) | (_MORE * present < others)
    losses = lost * (others - present)
    breaks = check.findings.strays.breaks
    for cells in check.layout.by_name().values() if lost.any() else ():
        faulty = breaks_more_often(losses[cells].sum(axis=0), is_reference) & ~is_reference
        breaks[cells] = np.where(lost[cells] & faulty, BREAKS.index("lost"), breaks[cells])
