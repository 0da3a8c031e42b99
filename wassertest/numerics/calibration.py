"""From the block counts of one cell to its covariance, its flags and its null laws."""

from typing import NamedTuple

import numpy as np

from . import cosine, diagnostics, intervals, null_law, scales, tails
from .blocks import Blocks
from .grid import Grid
from .scales import LongRun, Scales

PROFILE_POINTS = 20


class Laws(NamedTuple):
    """Laws for one trajectory and for a pair, and what the joint law needs besides."""

    single_law: np.ndarray
    pair_law: np.ndarray
    mixing_dof: float = np.inf  # both laws are still to be mixed with this
    dof: float = np.inf  # of the covariance
    mean_quantiles: np.ndarray = tails.MEAN_SCORES


def exact_laws(law: np.ndarray) -> Laws:
    """Return the laws that take the covariance for the truth."""
    return Laws(law, law + null_law.PAIR)


def distribution_functions(blocks: Blocks) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return, at the nodes, each trajectory's F, the pooled F, and the mean of F (1 - F)."""
    counts, below = blocks.sizes.sum(axis=1), blocks.totals()
    cdfs = below / counts[:, None]
    return cdfs, below.sum(axis=0) / counts.sum(), (below * (1 - cdfs)).sum(axis=0) / counts.sum()


def _overlap(sizes: np.ndarray) -> float:
    """Return the share of the values that have another trajectory beside them in time."""
    total = sizes.sum(axis=0)
    return float(total[total > 1.25 * sizes.max(axis=0)].sum() / total.sum())


def find_cohorts(
    sizes: np.ndarray, samples: list[np.ndarray], shared_forcing: bool | None
) -> list[np.ndarray]:
    """Return the sets of trajectories whose common variation is to be removed.

    `shared_forcing=None` removes it wherever the trajectories mostly overlap in time.
    """
    cohorts = samples if len(samples) < len(sizes) else [np.arange(len(sizes))]
    shared = [members for members in cohorts if members.size > 1]
    if shared_forcing is None:
        shared_forcing = any(_overlap(sizes[members]) >= 0.49 for members in shared)
    return cohorts if shared_forcing and shared else []


class Memory:
    """What the block counts say about the serial dependence of one cell.

    `samples` lists the trajectories of each sample that is compared: one each, or a group.
    With `by_members`, groups are calibrated by the spread between their members alone.
    """

    def __init__(
        self,
        blocks: Blocks,
        grid: Grid,
        unit: float,
        samples: list[np.ndarray],
        cohorts: list[np.ndarray],
        by_members: bool,
    ) -> None:
        self.blocks, self.unit, self.samples = blocks, unit, samples
        self.counts = blocks.sizes.sum(axis=1)
        self.cdfs, self.cdf, self.variance = distribution_functions(blocks)
        self.weights = grid.weights(self.variance)
        self.dispersion = float((self.weights * np.sqrt(self.variance)).sum())
        # Each node counts in the spectrum as much as it does in the statistic.
        emphasis = self.weights / np.sqrt(np.where(self.variance > 0, self.variance, np.inf))
        self.emphasis = emphasis / (self.dispersion or 1.0)
        self.groups = [members for members in samples if members.size > 1]

        self._project(cohorts)
        if cohorts and self.power.sum() < 1e-9:  # copies of one series leave only rounding
            self._project([])
        self.n_cosines = 0
        if not (by_members and self.groups):
            directions = cosine.directions(self.spectrum, self.emphasis)
            self.n_cosines = cosine.choose_cosines(self.power, self.spectrum.dof, directions)
        self.features = cosine.project(scales.features(blocks), blocks.sizes, self.cohorts)
        self.kinds = np.zeros(self.counts.size, np.intp)
        self.by_kind: list[LongRun] = []
        self.long_memory, self.long_memory_error = 1.0, 0.0

    def _project(self, cohorts: list[np.ndarray]) -> None:
        self.cohorts = cohorts
        self.spectrum = cosine.project(cosine.centred(self.blocks), self.blocks.sizes, cohorts)
        if self.groups:
            cosine.add_contrasts(self.spectrum, self.blocks, self.groups)
        self.power = cosine.power(self.spectrum, self.emphasis)

    def examine(self, n_cosines: int | None, remove_forcing: bool) -> None:
        """Look for trajectories of unlike memory, and for memory beyond the length of the run."""
        cohorts, spectrum = self.cohorts * remove_forcing, self.features
        if self.cohorts and not cohorts:
            spectrum = cosine.project(scales.features(self.blocks), self.blocks.sizes, [])
        self.kinds, self.by_kind = scales.find_kinds(self.blocks, spectrum, cohorts, n_cosines)
        if not self.by_kind and n_cosines is None:
            self.long_memory, self.long_memory_error = scales.allow_for_long_memory(
                self.features, slice(None), self.n_cosines
            )

    def long_run_variance(self, n_cosines: int) -> float:
        """Return that of level and spread, for the covariance from so many cosines."""
        if self.groups:
            totals = scales.feature_totals(self.blocks)
            gaps, exposure = cosine.contrasts(totals, self.counts, self.groups)
            return float((gaps**2).sum() / exposure.sum())
        return self.long_memory * scales.band_variance(self.features, slice(None), n_cosines)

    def scales(self, n_cosines: int, dof: float, by_members: bool) -> Scales:
        """Return the samples' scales, for a law with `dof` from so many cosines."""
        if self.groups and by_members:
            return scales.of_groups(self.blocks, self.samples, bool(self.cohorts), dof)
        pooled = self.long_run_variance(n_cosines) if self.by_kind else 0.0
        if not pooled > 0:
            return Scales.alike(np.ones(len(self.samples)), dof)
        variance, kind_dof, _ = np.array(self.by_kind)[self.kinds].T
        return Scales.alike(np.sqrt(variance / pooled), kind_dof)._replace(kind=self.kinds)

    def relative_dispersions(self) -> np.ndarray:
        """Return, by trajectory, the dispersion of its kind over that of all."""
        own = np.sqrt(self.cdfs * (1 - self.cdfs)) @ self.weights
        squares = np.bincount(self.kinds, own**2) / np.bincount(self.kinds)
        ratios = np.sqrt(squares[self.kinds] / max((own**2).mean(), 1e-300))
        return np.where(ratios > 0, ratios, 1.0)

    @property
    def n_cosines_for_one(self) -> int:
        """The number of cosines for an estimate from one sample alone."""
        if self.groups:  # more cosines would drown out the spread between members
            return self.n_cosines
        return cosine.cosines_for_one(self.n_cosines, self.spectrum.dof)

    def profile(self, span: int) -> np.ndarray:
        """Return bandwidths, and the long-run over the ordinary variance that each gives."""
        dof = self.spectrum.dof
        bands = np.rint((dof.size - 1) ** np.linspace(0, 1, PROFILE_POINTS)).astype(int)
        ratios = np.cumsum(self.power * dof)[bands] / np.cumsum(dof)[bands].clip(1e-300)
        return np.array([span / bands, ratios])

    def drifts(self) -> bool:
        """Return whether trajectories drift apart, where that matters to the null law."""
        return self.n_cosines > 0 and diagnostics.drifts(self.spectrum, self.emphasis)

    def fault(self, drifting: bool) -> str:
        """Return the status that the serial dependence earns."""
        ensembles = self.groups or [np.arange(self.counts.size)]
        if any(diagnostics.has_twins(self.blocks, members) for members in ensembles):
            return "dependent"
        if drifting or (self.cohorts and self._covers_other_forcing()):
            return "nonstationary"
        if self.n_cosines == 0:  # the spread between members calibrates, whatever their memory
            return "ok"
        short = diagnostics.is_short(self.power, self.spectrum.dof, self.n_cosines)
        for estimate, members in zip(self.by_kind, scales.members_of(self.kinds), strict=False):
            variance = (self.features.coefficients[members] ** 2).sum() / self.features.dof.size
            exposure = self.features.exposure[members].sum() / self.features.dof.size
            ordinary = self.features.dof.size * variance / max(exposure, 1e-300)
            short |= ordinary < diagnostics.LEAST_SPELLS * estimate.variance
        return "short" if short else "ok"

    def _covers_other_forcing(self) -> bool:
        """Return whether gaps, or an early end, give a sample another part of the forcing."""
        sizes = self.blocks.sizes
        if (sizes == sizes[0]).all():
            return False
        deviations = np.sqrt(np.diag(cosine.covariance(self.spectrum, self.n_cosines)))
        own = (sizes[..., None] * self.cdfs[:, None]).sum(axis=0)
        common = (self.blocks.below.sum(axis=0) - own) * self.weights
        by_sample = np.array([sizes[members].sum(axis=0) for members in self.samples])
        dof = self.spectrum.dof[: self.n_cosines + 1].sum()
        return diagnostics.is_uneven(by_sample, common, float(self.weights @ deviations), dof)

    def laws(self, factor: null_law.Factor, dof: float, seed: int) -> Laws:
        """Return laws that allow for an estimate with `dof`, and for rare large values."""
        law = null_law.gaussian_law(factor, seed)
        if factor.total == 0:
            return exact_laws(law)
        law, spread = null_law.debias(law, factor, dof)
        spread = 1 / (1 / spread + self.long_memory_error)
        spectrum, stop = self.spectrum, self.n_cosines + 1
        squares = np.square(spectrum.coefficients[:, :stop, -1], dtype=float).sum()
        deviation = self.unit * np.sqrt(squares / spectrum.exposure[:, :stop].sum())
        sums, covered = cosine.spells(spectrum, self.n_cosines)
        if self.by_kind:  # a slow trajectory's spells are large, but not rare
            sums /= np.sqrt([self.by_kind[kind].variance or 1.0 for kind in self.kinds])[:, None]
        single, pair, means = tails.widen(law, sums[covered], deviation, len(self.samples))
        return Laws(single, pair + null_law.PAIR, spread, dof, means)

    def errors(self, paired: bool) -> np.ndarray:
        """Return each sample's own long-run deviations and their dof, for confidence intervals."""
        n_cosines = np.full(len(self.samples), self.n_cosines_for_one)
        if self.by_kind:
            n_cosines = np.array([estimate.n_cosines for estimate in self.by_kind])[self.kinds]
        weights = self.weights / self.unit
        errors = intervals.sample_errors(self.spectrum, self.samples, n_cosines, weights)
        if self.cohorts and not self.groups:
            errors = intervals.unmix(errors, self.counts, paired)
        if (alone := np.isnan(errors[:, 0])).any():
            plain = cosine.project(cosine.centred(self.blocks), self.blocks.sizes, [])
            n_cosines = n_cosines.clip(cosine.LEAST_DOF).astype(int)
            errors[alone] = intervals.sample_errors(plain, self.samples, n_cosines, weights)[alone]
            if self.groups and not alone.all():  # a run has a lasting offset like any member
                errors[alone, :2] = np.fmax(errors[alone, :2], np.nanmedian(errors[~alone, :2], 0))
        errors[:, :2] = self.unit * np.sqrt(self.long_memory * errors[:, :2])
        return errors
