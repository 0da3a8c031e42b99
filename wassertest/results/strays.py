"""Runs that stray from all the others, in any cell: flagged cells count here too."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..analysis.findings import Strays
from ..engine.rows import in_parts
from ..numerics.batches import membership, ratio
from ..numerics.diagnostics.faults import BREAKS
from ..numerics.inference import lone_members
from .fit import Result, derived

_MEMBERS_SHARE = 0.2  # of the level, that single members get beside their groups
# A bound on the extremes that is this small keeps the verdict open: among all cells, and among the
# flagged ones, which have no other p-value. The bounds are seldom nearly attained.
_DOUBT, _DOUBT_IF_FLAGGED = 0.01, 0.2
_ORDINARY_RANGES = 4  # times the widest that runs usually have anywhere in a field
# Where most runs never change, another is far out if its range is so many times the widest usual
# one: in its own variable, or else in any.
_ABSURD_IN_A_VARIABLE, _ABSURD_IN_ANY = 1e4, 1e12
_MORE_OFTEN = 2  # times in as many cells as any sound run, a run must break to stand out


class Stray(NamedTuple):
    """One run, and the cell in which it strays most."""

    cause: str  # "extreme", "member", or one of `BREAKS`
    run: int
    cell: int
    pvalue: float = np.nan  # allowing for the number of runs and cells


def breaks_more_often(n_cells: np.ndarray, sound: np.ndarray) -> np.ndarray:
    """Return which runs break in far more cells than any other of the `sound` ones does."""
    second, first = np.sort(np.append([0, 0], n_cells[sound]))[-2:]
    return n_cells > _MORE_OFTEN * np.where(sound & (n_cells == first), second, first)


@dataclass(frozen=True)
class StrayResult(Result):
    """The `weights` are the cells', as the verdict has them."""

    weights: np.ndarray

    @property
    def _record(self) -> Strays:
        return self.fit.findings.strays

    @derived
    def _panels(self) -> list[np.ndarray]:
        """The sets of runs that show what is usual: the largest groups, or else all together."""
        groups, runs = self.fit.plan.groups or [], np.arange(self.fit.trajectories.counts.shape[1])
        size = max([lone_members.ENOUGH_JUDGES, *map(len, groups)])
        return [np.isin(runs, group) for group in groups if group.size == size] or [runs >= 0]

    @derived
    def ordinary(self) -> np.ndarray:
        """By cell, whether a few values are far out there as rare events are: a desert's shower.

        They would not be far out elsewhere in the field, and they are amounts, or other runs have
        such cells too.
        """
        record = self._record
        ordinary = np.isfinite(record.spike) & (record.extreme_pvalue < 1)
        for cells in self.fit.layout.by_name().values() if ordinary.any() else ():
            widest, amounts = record.usual_range[cells].max(), record.from_zero[cells]
            ordinary[cells] &= record.spike[cells] <= _ORDINARY_RANGES * widest
            runs = record.extreme_run[cells[ordinary[cells]]]
            ordinary[cells] &= (np.unique(runs).size > 1) | (amounts & (cells.size > 1))
        return ordinary

    def _beyond_any_scale(self) -> list[Stray]:
        """Return the runs that blow up where the others, being constant, give no scale."""
        record, strays = self._record, []
        unscaled = (record.usual_range == 0) & (self.weights > 0)
        if not unscaled.any() or not (in_any := record.usual_range.max()):
            return []
        ranges = np.where(unscaled & np.isfinite(record.spike), record.spike, 0.0)
        for cells in self.fit.layout.by_name().values():
            widest, cell = record.usual_range[cells].max(), cells[ranges[cells].argmax()]
            if ranges[cell] > (_ABSURD_IN_A_VARIABLE * widest or _ABSURD_IN_ANY * in_any):
                strays.append(Stray("extreme", int(record.extreme_run[cell]), int(cell)))
        return strays

    def extreme_pvalues(self, cells: np.ndarray) -> np.ndarray:
        """Return the bounds on the extremes of `cells`, with Bonferroni's correction among them."""
        weights = self.weights[cells]
        corrected = ratio(self._record.extreme_pvalue[cells] * weights.sum(), weights, 1.0)
        return np.where(self.ordinary[cells], 1.0, corrected.clip(max=1))

    def extreme(self, cells: np.ndarray, level: float = 1.0) -> list[Stray]:
        """Return the runs whose extremes in some of `cells` have a p-value under the `level`."""
        pvalues, runs = self.extreme_pvalues(cells), self._record.extreme_run[cells]
        places = np.flatnonzero(pvalues < level)
        places = places[np.argsort(pvalues[places], kind="stable")]
        firsts = places[np.sort(np.unique(runs[places], return_index=True)[1])]
        return [Stray("extreme", int(runs[k]), int(cells[k]), float(pvalues[k])) for k in firsts]

    def _members(self, cells: np.ndarray, judges: np.ndarray) -> list[Stray]:
        """Return the members of groups that lie further out in `cells` than any judge does."""
        groups, cells = self.fit.plan.groups, cells[self.weights[cells] > 0]
        if not groups or not cells.size:
            return []
        scores = self.fit.findings.summary_statistics.member_scores
        least_errors = self._record.least_errors
        greatest, where = np.zeros(judges.size), np.zeros(judges.size, int)
        for part in in_parts(cells, 16 * judges.size):
            departures = lone_members.departures(scores[part], judges, least_errors[part])
            further = departures.max(axis=0) > greatest
            greatest[further] = departures.max(axis=0)[further]
            where[further] = part[departures.argmax(axis=0)][further]
        # The groups share the level equally, and each shares its part among its members.
        n_tests = len(groups) * np.array([group.size for group in groups])[membership(groups)]
        share = _MEMBERS_SHARE / len(self._panels)
        pvalues = lone_members.pvalues(greatest, lambda k: scores[where[k]], judges, cells.size)
        pvalues *= n_tests / share
        runs = np.argsort(pvalues)[: np.count_nonzero(pvalues < 1)]
        return [Stray("member", int(k), int(where[k]), float(pvalues[k])) for k in runs]

    def tested(self, cells: np.ndarray) -> list[Stray]:
        """Return the runs that are far out in their extremes or as members, the clearest first."""
        members = [stray for judges in self._panels for stray in self._members(cells, judges)]
        return sorted(self.extreme(cells) + members, key=lambda stray: stray.pvalue)

    def doubtful(self, flagged: np.ndarray) -> list[Stray]:
        """Return the runs whose extremes leave a doubt. The cells `flagged` need less for that."""
        every = np.arange(flagged.size)
        bounded = self.extreme(every, _DOUBT) or self.extreme(every[flagged], _DOUBT_IF_FLAGGED)
        return bounded + self._beyond_any_scale()

    def broken(self) -> list[Stray]:
        """Return the runs that break in most of a variable, or far more often than the judges."""
        breaks, strays, given = self._record.breaks, [], self.fit.cell_weights
        counted = np.ones(len(breaks), bool) if given is None else given > 0  # constants too
        for code in np.unique(breaks[breaks > 0]):
            broken = (breaks == code) & counted[:, None]
            for own in (own for own in self.fit.layout.by_name().values() if broken[own].any()):
                n_cells = broken[own].sum(axis=0)
                mostly = n_cells > np.count_nonzero(self.weights[own]) / 2
                often = [breaks_more_often(n_cells, judges) for judges in self._panels]
                for run in np.flatnonzero(mostly | np.any(often, axis=0)):
                    cell = own[broken[own, run].argmax()]
                    strays.append(Stray(BREAKS[code], int(run), int(cell)))
        return strays
