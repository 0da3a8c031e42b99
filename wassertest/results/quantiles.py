"""A fit, read as the differences in its chosen quantiles."""

from typing import Any, NamedTuple

import numpy as np
from scipy import special

from ..numerics.distances.reference import table_atoms
from .fit import derived
from .hypothesis import ALL, FromTests

REASON = "too few independent values lie beyond it on one side"


class Shifts(NamedTuple):
    """The first side's quantile less the second's, by (cell, test, quantile)."""

    estimate: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    pvalue: np.ndarray


class QuantileResult(FromTests):
    """Two samples' intervals are joined by their distances from the estimates (Zou and Donner)."""

    @derived
    def _of_references(self) -> np.ndarray:
        """(reference, quantile, 4), as `Findings.quantiles` has a sample's."""
        found = np.full((len(self.fit.plan.references), len(self.fit.plan.quantiles), 4), np.inf)
        for row, reference in zip(found, self.fit.plan.references, strict=True):
            atoms, masses = table_atoms(reference.table)
            places = np.searchsorted(np.cumsum(masses), self.fit.plan.quantiles)
            row[:, :3] = atoms[places.clip(max=atoms.size - 1), None]
        return found

    def shifts(self, cells: np.ndarray, tests: Any = ALL) -> Shifts:
        """Return those of some `tests` in some `cells`."""
        plan, record = self.fit.plan, self.fit.findings.quantiles[cells]
        sides = [record[:, side[tests]] for side in self.test.sides]
        if plan.reference_of is not None:
            sides.append(self._of_references[plan.reference_of[cells], None])
        a, a_lower, a_upper, a_dof = np.moveaxis(sides[0], 3, 0)
        b, b_lower, b_upper, b_dof = np.moveaxis(sides[1], 3, 0)
        down, up = np.hypot(a - a_lower, b_upper - b), np.hypot(a_upper - a, b - b_lower)
        shift, dof = a - b, np.minimum(a_dof, b_dof)
        with np.errstate(divide="ignore", invalid="ignore"):
            reach = np.where(shift == 0, 0.0, np.abs(shift) / np.where(shift > 0, down, up))
        pvalue = 2 * special.stdtr(dof, reach * special.stdtrit(dof, plan.alpha / 2))
        return Shifts(shift, shift - down, shift + up, pvalue)
