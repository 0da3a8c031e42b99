"""Data that no test can be made of."""

import numpy as np

from ..inputs.values import is_usual_code, suspected_fill
from ..numerics.diagnostics.faults import LEAST_STEPS
from ..wording import Phrase
from .plan import Plan
from .sorting import OrderStatistics, View

_TELLING_STEPS = 4 * LEAST_STEPS  # so many values do not all stand alone by chance


_BLEW_UP = Phrase(
    "Mask them with X.where(np.isfinite(X)), or find where the run blew up.",
    "Find where the run blew up, and select the steps before it or other variables.",
)


class CellError(ValueError):
    """Bad data: (what was found, what to do, cell, trajectory or None), to be labelled."""


def refuse(where: np.ndarray, numbers: np.ndarray, problem: str, remedy: str | Phrase) -> None:
    """Raise a `CellError` at the first True of `where`: by cell, or by cell and trajectory."""
    if where.any():
        cell, *trajectory = np.argwhere(where)[0].tolist()
        raise CellError(problem, remedy, int(numbers[cell]), trajectory[0] if trajectory else None)


def check_values(
    plan: Plan, numbers: np.ndarray, view: View, order_statistics: OrderStatistics
) -> None:
    """Refuse infinities, undeclared fill values, forbidden gaps and unequal sampling steps."""
    counts, extremes = order_statistics.counts.sum(axis=2), order_statistics.extremes()
    refuse(np.isinf(extremes).any(axis=2), numbers, "There are infinite values", _BLEW_UP)
    least, greatest = np.fmin.reduce(extremes[..., 0], 1), np.fmax.reduce(extremes[..., 1], 1)
    for cell in np.flatnonzero(is_usual_code(least) | is_usual_code(greatest)):
        quantiles = order_statistics.quantiles[cell]
        if (fill := suspected_fill(quantiles[order_statistics.counts[cell] > 0])) is not None:
            refuse(
                (quantiles == fill).any(axis=(1, 2))[None],
                numbers[[cell]],
                f"The value {fill:g} lies far outside the rest, like an undeclared fill value,",
                Phrase(
                    f"Declare it with missing_value={fill:.8g}, as an attribute or in "
                    "open_ensemble.",
                    f"Declare it with --missing-value {fill:.8g}.",
                ),
            )
    if plan.lengths is not None:
        lacking = counts < plan.lengths - view.burn_in[:, None]
        remedy = "Fill them, or pass nan_policy='omit' to leave them out."
        refuse(lacking, numbers, "There are missing values (NaN, or a fill value)", remedy)
    if plan.covariance:
        neighbours = order_statistics.neighbours.sum(axis=2)
        dense = (2 * neighbours > counts).any(axis=1, keepdims=True)
        thinned = dense & (neighbours == 0) & (counts >= _TELLING_STEPS)
        problem = "The sampling steps differ: every value stands alone between missing ones"
        refuse(thinned, numbers, problem, "Thin or resample all trajectories to one step.")


def check_bandwidth(bandwidth: int | None, span: int, numbers: np.ndarray) -> None:
    """Refuse one of the user's that is too long for data of this `span`."""
    if bandwidth is not None and bandwidth >= span:
        problem = f"bandwidth={bandwidth} is not below the {span} steps of the data"
        refuse(np.ones(numbers.size, bool), numbers, problem, "Lower it, or use bandwidth='auto'.")
