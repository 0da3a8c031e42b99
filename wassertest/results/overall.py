"""The evidence of all cells together, and the verdict."""

import numpy as np
from scipy import special

from ..analysis.aspects import SHARES
from ..engine.rows import in_parts
from ..numerics.diagnostics.faults import BREAKS, STATUSES
from ..numerics.inference import combination
from .fit import as_saved, derived
from .hypothesis import FromTests
from .members import Exchangeable
from .strays import Stray, StrayResult

DIFFER, NO_DIFFERENCE, INCONCLUSIVE = "differ", "no difference", "inconclusive"
MOST_FLAGGED = 0.1  # of the field. Sound data have a few per cent flagged, at the worst
SETTLED_SIZE = 400  # independent samples in all segments together, as is usually asked of MCMC
_LEAST_FIELD = 20  # cells; of fewer, most may be flagged by chance
_FLAGS_OF_RARE_EVENTS = [STATUSES.index("constant"), STATUSES.index("short")]
# Of the level. In groups, the permutations of a field weigh the spread and the skew already.
_ASPECTS_SHARE, ASPECTS_SHARE_IN_GROUPS = 0.5, 0.2
_SHIFT_SHARE = 1 - _ASPECTS_SHARE * (1 - SHARES[0])  # that W1 and the location have together
_R_HAT = 1.01
_FEWEST_DOF = 20  # of that size. Fewer describe the far tail of a test, and not a usual error
_SIZE_CONFIDENCE = 0.9  # that the runs hold so many. More would hold back sound chains for longer


class OverallResult(FromTests):
    """A fitted test, read as one answer."""

    @derived
    def weights(self) -> np.ndarray:
        """By cell; 0 where nothing can differ, as there are no data or all runs have the same."""
        fit = self.fit
        trivial: np.ndarray = np.array(fit.trajectories.constant.all(axis=1))
        for part in in_parts(np.flatnonzero(trivial), self.test.sides[0].size):
            trivial[part] = ~(self.test.distances[part] > 0).any(axis=1)
            if fit.plan.groups:  # that happen to tie are evidence too, unless all members are equal
                trivial[part] &= ~(fit.findings.summary_statistics.moments[part, :, 1] > 0).any(1)
        prescribed = fit.findings.strays.prescribed
        empty = ~fit.has_data
        if not (prescribed | empty).all():  # or else the runs are copies
            trivial |= prescribed
        weights = np.ones(fit.layout.n_cells) if fit.cell_weights is None else fit.cell_weights
        return weights * ~(empty | trivial)

    @property
    def counted(self) -> np.ndarray:
        """The numbers of the cells that have a weight and a test."""
        return np.flatnonzero((self.weights > 0) & (self.test.n_tests > 0))

    @property
    def _all(self) -> np.ndarray:
        return np.arange(self.fit.layout.n_cells)

    @property
    def alone(self) -> StrayResult:
        """The runs, each judged by the others."""
        return StrayResult(self.fit, self.weights)

    def share(self, cells: np.ndarray, among: np.ndarray | slice = slice(None)) -> float:
        """Return the share of the field, or of the cells `among`, where `cells` is True."""
        weights = self.weights[among]
        return float(weights @ cells[among] / weights.sum()) if weights.any() else 0.0

    @derived
    def dry(self) -> np.ndarray:
        """By cell, whether it lies in a field and has only rare events, which draw flags."""
        dry = self.fit.findings.strays.rare.copy()
        if dry.size < _LEAST_FIELD:
            for cells in self.fit.layout.by_name().values():
                dry[cells] &= cells.size > 1
        return dry

    def _in_doubt(self, flagged: np.ndarray) -> np.ndarray:
        """Where most of a field is at fault, the rest has only escaped the flags."""
        distrusted = flagged.copy()
        for cells in (np.arange(flagged.size), *self.fit.layout.by_name().values()):
            if cells.size >= _LEAST_FIELD and self.share(flagged & ~self.dry, cells) > 0.5:
                distrusted[cells] = True
        return distrusted

    @derived
    def distrusted(self) -> np.ndarray:
        """By cell, whether its W1 does not count. It does where a run is far out."""
        flagged = self.estimate.distrusted
        far_out = self.alone.extreme_pvalues(np.arange(flagged.size)) <= self.fit.params["alpha"]
        return self._in_doubt(flagged) & ~far_out

    @derived
    def aspects_pvalues(self) -> np.ndarray:
        """By cell, that for any aspect; NaN where it does not count. Ranks feel no extremes."""
        estimate, aspects = self.estimate, self.fit.findings.aspects
        flagged = estimate.distrusted & (aspects.short_on_ranks | ~estimate.heavy)
        void = self._in_doubt(flagged) | (self.weights == 0)
        return np.where(void, np.nan, aspects.aspects_pvalue)

    @derived
    def least_pvalues(self) -> np.ndarray:
        """By cell, the lesser of those of W1 and of the aspects, whether they count or not."""
        return np.fmin(self.test.global_pvalues, self.fit.findings.aspects.aspects_pvalue)

    def of_aspects(self, cells: np.ndarray, pvalues: np.ndarray | None = None) -> float:
        """Return one p-value from the aspects in these cells; NaN if none has any."""
        pvalues = self.aspects_pvalues if pvalues is None else pvalues
        cells = cells[~np.isnan(pvalues[cells]) & (self.weights[cells] > 0)]
        return combination.combine(pvalues[cells], self.weights[cells])

    def told_by_aspects(self, cells: np.ndarray) -> bool:
        """Return whether they show a difference in these cells, where W1 shows little or none."""
        of_aspects, of_w1 = self.of_aspects(cells), self.test.global_pvalues[self.trusted(cells)]
        least = np.fmin.reduce(of_w1 * of_w1.size, initial=1.0)
        alpha = self.fit.params["alpha"]
        # Where both show it, W1 speaks for its sizes, unless it has under a third of the evidence.
        return bool(of_aspects <= alpha and (least > alpha or of_aspects < least**3))

    def _joined(self, of_w1: float, of_aspects: float) -> float:
        """Return the harmonic mean of the two p-values, by their shares."""
        share = ASPECTS_SHARE_IN_GROUPS if self.fit.plan.groups else _ASPECTS_SHARE
        pvalues = np.array([of_w1, of_aspects])
        if np.isnan(pvalues).any() or not pvalues.all():
            return float(np.fmin(*pvalues))
        return float(1 / ((1 - share) / pvalues[0] + share / pvalues[1]))

    def trusted(self, cells: np.ndarray) -> np.ndarray:
        """Return the numbers among `cells` whose p-values count."""
        return cells[~self.distrusted[cells]]

    def combined(self, cells: np.ndarray, cautious: bool = True) -> float:
        """Return one p-value from those of the cells with these numbers; NaN if none has any."""
        test = self.test
        cells = cells[(self.weights[cells] > 0) & ~np.isnan(test.global_pvalues[cells])]
        pvalues = test.global_pvalues_in_field(cells, cautious)
        return combination.combine(pvalues, self.weights[cells])

    @derived
    def out_of_step(self) -> tuple[int, float, np.ndarray] | None:
        """`Exchangeable.out_of_step`, if the groups differ."""
        if self.verdict != DIFFER:
            return None
        permuted = Exchangeable.among(self.fit, self.trusted(self._all[self.weights > 0]), self.dry)
        return permuted.out_of_step() if permuted else None

    def at_face_value(self, cells: np.ndarray) -> float:
        """Return the p-value for "no samples differ in any of these cells", trusted or not."""
        cells = cells[self.weights[cells] > 0]
        if not (permuted := Exchangeable.among(self.fit, cells, self.dry)):
            return self.combined(cells)
        pvalue, least = permuted.pvalue(self.weights)
        pvalue = np.fmin(pvalue, self.combined(permuted.cells)) if least else pvalue
        if np.isnan(others := self.combined(cells[~np.isin(cells, permuted.cells)])):
            return float(pvalue)
        share = self.weights[permuted.cells].sum() / self.weights[cells].sum()
        return float(min(pvalue / share, others / max(1 - share, 1e-16), 1.0))

    @derived
    def _tested_alone(self) -> list[Stray]:
        """The runs that are far out in any cell. It takes a pass over all members' scores."""
        return self.alone.tested(self._all)

    def pvalue_of(self, cells: np.ndarray) -> float:
        """Return the p-value for "nothing differs in any of these cells", samples or runs."""
        everywhere = cells.size == self.fit.layout.n_cells
        tested = self._tested_alone if everywhere else self.alone.tested(cells)
        of_runs = [stray.pvalue for stray in tested[:1]]
        if not (trusted := self.trusted(cells)).size:
            of_runs = [pvalue for pvalue in of_runs if pvalue <= self.fit.params["alpha"]]
        of_samples = self._joined(self.at_face_value(trusted), self.of_aspects(cells))
        return float(np.fmin.reduce([of_samples, *of_runs]))

    @derived
    def strays(self) -> list[Stray]:
        """The runs that rule out "no difference" by themselves: as broken, or as far out."""
        clear = [stray for stray in self._tested_alone if stray.pvalue <= self.fit.params["alpha"]]
        found = self.alone.broken() + (clear or self.alone.doubtful(self.distrusted))
        clearest: dict[tuple[int, bool], Stray] = {}
        for stray in found:
            clearest.setdefault((stray.run, stray.cause in BREAKS), stray)
        return list(clearest.values())

    @derived
    @as_saved("overall_pvalue")
    def pvalue(self) -> float:
        """For "nothing differs, in any cell"; NaN if no test was possible, or none is trusted."""
        if not self.weights.any() and self.test.n_tests.any():
            return 1.0
        return self.pvalue_of(self._all)

    @derived
    def suspect(self) -> int | None:
        """The flagged cell with the least p-value, if distrusted cells would make it "differ"."""
        distrusted = self.estimate.distrusted & (self.weights > 0)
        alpha, cells = self.fit.params["alpha"], np.arange(distrusted.size)
        if not distrusted.any() or self.pvalue <= alpha:
            return None
        of_aspects = self.fit.findings.aspects.aspects_pvalue
        if not self._joined(self.at_face_value(cells), self.of_aspects(cells, of_aspects)) <= alpha:
            return None
        return int(np.nan_to_num(np.where(distrusted, self.least_pvalues, 2), nan=2).argmin())

    @derived
    def could_be_slow(self) -> bool:
        """Whether the runs would differ, but for the verdict's caution about slow variation."""
        alpha, cells = self.fit.params["alpha"], self._all
        if self.fit.plan.groups or cells.size >= _LEAST_FIELD or self.pvalue <= alpha:
            return False
        return self.combined(self.trusted(cells), cautious=False) <= _SHIFT_SHARE * alpha

    @property
    def hints_at_a_difference(self) -> bool:
        """Whether something speaks for a difference, be it trusted or not."""
        found = self.pvalue <= self.fit.params["alpha"] or self.suspect is not None
        return found or bool(self.strays) or self.could_be_slow

    @derived
    def doubtful(self) -> np.ndarray:
        """By cell, whether it is flagged, drifts or could not be tested."""
        estimate = self.estimate
        few_events = self.dry & np.isin(estimate.status, _FLAGS_OF_RARE_EVENTS)
        flagged = (estimate.status != STATUSES.index("ok")) & ~few_events
        return flagged | estimate.drifting | (self.test.n_tests == 0)

    @derived
    def total_sizes(self) -> np.ndarray:
        """By cell, a lower confidence limit on the independent samples in all trajectories.

        The effective size is a variance over a long-run variance, which errs as a chi-square does.
        """
        tested = np.count_nonzero(self.fit.trajectories.counts, axis=1)
        sizes = self.estimate.effective_size * tested
        dof = self.test.null.student_dof.astype(float).clip(_FEWEST_DOF, 1e6)
        return sizes * special.chdtri(dof, _SIZE_CONFIDENCE) / dof

    @derived
    def too_slow(self) -> np.ndarray:
        """By cell, whether segments hold too little to say that their runs have settled."""
        segments = self.fit.layout.cut is not None
        return segments & (self.total_sizes < SETTLED_SIZE) & (self.weights > 0)

    @derived
    def unsettled(self) -> np.ndarray:
        """By cell, whether segments drift and their means lie apart, as split R-hat has it.

        Chance seldom gives both signs at once, so one such cell among many counts.
        """
        drifting = self.estimate.drifting
        if not self.fit.layout.cut:
            return np.zeros_like(drifting)
        means, deviations = np.moveaxis(
            np.ma.masked_invalid(self.fit.findings.summary_statistics.moments), 2, 0
        )
        apart = means.var(axis=1, ddof=1) > (_R_HAT**2 - 1) * (deviations**2).mean(axis=1)
        return drifting & apart.filled(False) & (self.weights > 0)

    def _a_variable_is_lost(self) -> bool:
        """Return whether some run lacks most of one, or a field is mostly flagged."""
        status = self.estimate.status
        lacking = (status == STATUSES.index("missing")) | (self.test.n_tests == 0)
        return any(
            self.share(self.doubtful if cells.size >= _LEAST_FIELD else lacking, cells) > 0.5
            for cells in self.fit.layout.named_parts()
            if self.doubtful[cells].any()
        )

    @derived
    @as_saved("verdict")
    def verdict(self) -> str:
        """One of the three."""
        if self.pvalue <= self.fit.params["alpha"]:
            return DIFFER
        if self.hints_at_a_difference:
            return INCONCLUSIVE
        untested = np.isnan(self.pvalue) or not self.weights.any()
        too_much = self.share(self.doubtful) >= MOST_FLAGGED - 1e-9 or self.test.covariance.drifts
        too_much |= bool((self.too_slow | self.unsettled).any()) or self._a_variable_is_lost()
        return INCONCLUSIVE if untested or too_much else NO_DIFFERENCE
