"""What the stages of a cell's analysis have in common."""

from functools import partial
from typing import Any

import numpy as np

from .cells import Cell
from .plan import Plan, Reference
from .tiles import View


class CellError(ValueError):
    """Bad data: (what was found, what to do, cell, trajectory or None), to be labelled."""


def _on_view(
    view: View, function: Any, arguments: tuple[Any, ...], tile: np.ndarray, offset: int
) -> Any:
    return function(view.load(tile, offset), offset, *arguments)


class Stage:
    """Computes some records of cell number `index` into `out`."""

    def __init__(self, cell: Cell, plan: Plan, index: int, view: View | None = None) -> None:
        self.cell, self.plan, self.index = cell, plan, index
        self.view = view or View(period=0.0 if plan.periods is None else float(plan.periods[index]))
        self.out: dict[str, Any] = {}

    @property
    def reference(self) -> Reference:
        """The distribution that this cell is tested against."""
        assert self.plan.reference_of is not None
        return self.plan.references[self.plan.reference_of[self.index]]

    def _map(
        self, view: View, function: Any, *arguments: Any, whole: bool = False
    ) -> list[list[Any]]:
        return self.cell.map(partial(_on_view, view, function, arguments), whole)
