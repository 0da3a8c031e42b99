"""What the stages of a cell's analysis have in common."""

from functools import partial, reduce
from typing import Any

import numpy as np

from ..numerics.blocks import Blocks, Frame, count_blocks
from .cells import Cell, Corner
from .plan import Plan, Reference
from .tiles import View


class CellError(ValueError):
    """Bad data: (what was found, what to do, cell, trajectory or None), to be labelled."""


def _on_view(
    view: View, function: Any, arguments: tuple[Any, ...], tile: np.ndarray, corner: Corner
) -> Any:
    return function(view.load(tile, corner[1]), corner, *arguments)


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

    def _count(
        self, edges: np.ndarray, nodes: np.ndarray, frame: Frame, usable: np.ndarray
    ) -> Blocks:
        """Return the block counts of the `usable` trajectories, which `frame` describes."""
        if not usable.all():
            frame = Frame(*(field[np.cumsum(usable).clip(1) - 1] for field in frame))
        tiles = self._map(self.view, count_blocks, edges, nodes, frame)
        summed = [[reduce(np.add, part) for part in zip(*row, strict=True)] for row in tiles]
        parts = [
            np.concatenate(part) if len(part) > 1 else part[0] for part in zip(*summed, strict=True)
        ]
        return Blocks(*(part if usable.all() else part[usable] for part in parts))

    def _map(
        self, view: View, function: Any, *arguments: Any, whole: bool = False
    ) -> list[list[Any]]:
        return self.cell.map(partial(_on_view, view, function, arguments), whole)
