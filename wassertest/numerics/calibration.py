"""From the block counts of one cell to its covariance, its flags and its null laws."""

from typing import NamedTuple

import numpy as np

from . import cosine, diagnostics, intervals, null_law, tails
from .blocks import Blocks
from .grid import Grid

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


def _overlap(sizes: np.ndarray) -> float:
    """Return the share of the values that have another trajectory beside them in time."""
    total = sizes.sum(axis=0)
    return float(total[total > 1.25 * sizes.max(axis=0)].sum() / total.sum())


class Memory:
    """What the block counts say about the serial dependence of one cell.

    `samples` lists the trajectories of each sample that is compared: one each, or a group.
    `shared_forcing=None` removes forcing wherever the trajectories mostly overlap in time.
    """

    def __init__(
        self,
        blocks: Blocks,
        grid: Grid,
        unit: float,
        samples: list[np.ndarray],
        shared_forcing: bool | None,
    ) -> None:
        self.blocks, self.unit, self.samples = blocks, unit, samples
        self.counts = blocks.sizes.sum(axis=1)
        below = blocks.totals()
        self.cdfs = below / self.counts[:, None]
        self.cdf = below.sum(axis=0) / self.counts.sum()
        self.variance = (below * (1 - self.cdfs)).sum(axis=0) / self.counts.sum()
        self.weights = grid.weights(self.variance)
        self.dispersion = float((self.weights * np.sqrt(self.variance)).sum())
        # Each node counts in the spectrum as much as it does in the statistic.
        emphasis = self.weights / np.sqrt(np.where(self.variance > 0, self.variance, np.inf))
        self.emphasis = emphasis / (self.dispersion or 1.0)
        self.groups = [members for members in samples if members.size > 1]

        cohorts = self._cohorts(shared_forcing)
        self._project(cohorts)
        if cohorts and self.power.sum() < 1e-9:  # copies of one series leave only rounding
            self._project([])
        directions = cosine.directions(self.spectrum, self.emphasis)
        self.n_cosines = cosine.choose_cosines(self.power, self.spectrum.dof, directions)

    def _cohorts(self, shared_forcing: bool | None) -> list[np.ndarray]:
        """Return the sets of trajectories whose common variation is to be removed."""
        cohorts = self.samples if self.groups else [np.arange(self.counts.size)]
        shared = [members for members in cohorts if members.size > 1]
        if shared_forcing is None:
            shared_forcing = any(_overlap(self.blocks.sizes[members]) >= 0.49 for members in shared)
        return cohorts if shared_forcing and shared else []

    def _project(self, cohorts: list[np.ndarray]) -> None:
        self.forcing_removed = bool(cohorts)
        self.spectrum = cosine.project(self.blocks, self.unit, cohorts, self.groups)
        self.power = cosine.power(self.spectrum, self.emphasis)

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

    def fault(self) -> str:
        """Return the status that the serial dependence earns."""
        ensembles = self.groups or [np.arange(self.counts.size)]
        if any(diagnostics.has_twins(self.blocks, members) for members in ensembles):
            return "dependent"
        if self.forcing_removed and self._covers_other_forcing():
            return "nonstationary"
        if self.n_cosines == 0:  # the spread between members calibrates, whatever their memory
            return "ok"
        if diagnostics.drifts(self.spectrum, self.emphasis):
            return "nonstationary"
        short = diagnostics.is_short(self.power, self.spectrum.dof, self.n_cosines)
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
        spectrum, stop = self.spectrum, self.n_cosines + 1
        squares = np.square(spectrum.coefficients[:, :stop, -1], dtype=float).sum()
        deviation = self.unit * np.sqrt(squares / spectrum.exposure[:, :stop].sum())
        sums, covered = cosine.spells(spectrum, self.n_cosines)
        single, pair, means = tails.widen(law, sums[covered], deviation, len(self.samples))
        return Laws(single, pair + null_law.PAIR, spread, dof, means)

    def errors(self, paired: bool) -> np.ndarray:
        """Return each sample's own long-run deviations and their dof, for confidence intervals."""
        arguments = self.samples, self.n_cosines_for_one, self.weights / self.unit
        errors = intervals.sample_errors(self.spectrum, *arguments)
        if self.forcing_removed and not self.groups:
            errors = intervals.unmix(errors, self.counts, paired)
        if self.forcing_removed and (alone := np.isnan(errors[:, 0])).any():
            plain = cosine.project(self.blocks, self.unit, [], self.groups)
            errors[alone] = intervals.sample_errors(plain, *arguments)[alone]
        errors[:, :2] = self.unit * np.sqrt(errors[:, :2])
        return errors
