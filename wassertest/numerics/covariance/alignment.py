"""Trajectories moved and stretched onto a typical one, before the null distribution is estimated.

Under forcing, a lasting difference between two trajectories passes through the nodes as time goes
on. It then looks like slow noise in their indicators, and would widen the null distribution that is
to judge it. So each trajectory is fitted as

    level + forcing(t) + spread * noise(t),

and is counted as if its level and spread were the typical ones. The distances use the data as they
are. Differences as small as chance makes them are left in, for they are part of the noise.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft

from ..batches import by_group, median, membership, merge, ratio
from . import homogeneity
from .blocks import Blocks
from .forcing import find_forcing, refine
from .homogeneity import STRETCHES

_MATERIAL = 0.02  # forcing with less than this share of the variance hides nothing
_SLOW_COSINES = 4  # that make up a trend
# Standard errors that may be left in: of one difference, and of all as a root mean square. More
# makes the test conservative and weak, and less makes it liberal.
_CHANCE, _CHANCE_SCATTER = 2.5, 1.2
_FALSE_ALARM = 0.002  # the level of the tests for unequal levels and for unequal spreads
# A trajectory's own long-run variance is noisy, and is used only if so many times the usual one.
_CLEARLY_SLOWER = 2
_CLEARLY_WIDER = 2  # the ratio of two groups' standard deviations from which they are stretched
# Under forcing the norm's mean grows as sqrt(spread * width), and its tail as the spread. The
# critical values lie between, and grow as spread^(1 - e) * width^e with this exponent e.
_WIDTH_EXPONENT = 0.25


class Alignment(NamedTuple):
    """By cell, in the unit of the block sums. Levels are about each trajectory's own origin."""

    needed: np.ndarray
    forced: np.ndarray  # whether the ensemble mean shows any forcing
    forcing: np.ndarray  # (block,): in standard deviations of the data
    common: np.ndarray  # (block,): the forcing in the unit, as it is taken from each trajectory
    levels: np.ndarray  # (trajectory,), as are the next two
    spreads: np.ndarray  # relative to the typical one's
    widths: np.ndarray  # likewise: standard deviations with the forcing in
    typical_level: np.ndarray

    @classmethod
    def none(cls, n_cells: int, n_trajectories: int, n_blocks: int) -> "Alignment":
        """Return the alignment that leaves all as it is."""
        return cls(
            needed=np.zeros(n_cells, bool),
            forced=np.zeros(n_cells, bool),
            forcing=np.zeros((n_cells, n_blocks)),
            common=np.zeros((n_cells, n_blocks)),
            levels=np.zeros((n_cells, n_trajectories)),
            spreads=np.ones((n_cells, n_trajectories)),
            widths=np.ones((n_cells, n_trajectories)),
            typical_level=np.zeros(n_cells),
        )

    def where(self, allowed: np.ndarray) -> "Alignment":
        """Return the alignment, given up in the cells where it is not `allowed`."""
        needed = self.needed & allowed
        return self._replace(
            needed=needed,
            spreads=np.where(needed[:, None], self.spreads, 1.0),
            widths=np.where(needed[:, None], self.widths, 1.0),
        )

    def slow_share(self) -> np.ndarray:
        """Return, by cell, the share of the variance that is slow forcing, such as a trend."""
        slow = fft.dct(self.forcing, norm="ortho")[:, 1 : _SLOW_COSINES + 1]
        return (slow**2).sum(axis=1) / self.forcing.shape[1]

    def scales(self) -> np.ndarray:
        """Return each trajectory's critical values over the typical, at one autocorrelation."""
        return self.spreads ** (1 - _WIDTH_EXPONENT) * self.widths**_WIDTH_EXPONENT


class _Regression(NamedTuple):
    """Of each trajectory on the forcing, by (cell, trajectory)."""

    mean_forcing: np.ndarray  # over the steps that the trajectory has
    leverage: np.ndarray  # the forcing's sum of squares about that mean
    responses: np.ndarray  # the slopes
    residuals: np.ndarray  # (block,): sums


def _median(values: np.ndarray) -> np.ndarray:
    """Return the median (cell, 1) over the trajectories."""
    return median(values)[:, None]


def _regress(anomalies: np.ndarray, sizes: np.ndarray, forcing: np.ndarray) -> _Regression:
    """Fit the block sums `anomalies` by least squares, and overwrite them with the residuals."""
    counts = sizes.sum(axis=2)
    mean_forcing = np.einsum("cib,cb->ci", sizes, forcing) / counts
    leverage = np.einsum("cib,cb->ci", sizes, forcing**2) - counts * mean_forcing**2
    leverage = np.maximum(leverage, 1e-9 * counts)
    responses = np.einsum("cib,cb->ci", anomalies, forcing) / leverage
    cells = forcing.any(axis=1)
    centred_forcing = forcing[cells, None] - mean_forcing[cells, :, None]
    anomalies[cells] -= sizes[cells] * responses[cells, :, None] * centred_forcing
    return _Regression(mean_forcing, leverage, responses, anomalies)


def _noise_variances(blocks: Blocks, residuals: np.ndarray) -> homogeneity.Variances:
    """Return each trajectory's variance: that within the blocks, plus that of the `residuals`."""
    squares = blocks.squares + (residuals**2 - blocks.sums**2) * (1 / blocks.sizes.clip(1))
    return homogeneity.variances(merge(squares, STRETCHES).clip(0), merge(blocks.sizes, STRETCHES))


def _rough_long_run_variances(
    residuals: np.ndarray, sizes: np.ndarray, spreads: np.ndarray, regressed: np.ndarray
) -> np.ndarray:
    """Return (cell, trajectory) by batch means. In the cells `regressed`, a slope was fitted."""
    batch_sizes = merge(sizes, STRETCHES)
    dof = (np.count_nonzero(batch_sizes, axis=2) - 1 - regressed[:, None]).clip(1)
    separate = (merge(residuals, STRETCHES) ** 2 / batch_sizes.clip(1)).sum(axis=2) / dof
    usual = _median(separate / spreads**2) * spreads**2
    return np.where(separate > _CLEARLY_SLOWER * usual, separate, usual)


def _beyond_chance(values: np.ndarray, errors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return `values` less what chance explains of their scatter, and whether it is significant.

    Each is moved towards the median by up to `_CHANCE` of its standard error: soft thresholding.
    """
    mean = np.average(values, axis=1, weights=errors**-2.0, keepdims=True)
    significant = homogeneity.scatter_pvalue((values - mean) / errors, errors > 0) < _FALSE_ALARM
    scores = ((values - _median(values)) / errors).clip(-_CHANCE, _CHANCE)
    scores /= (scores.std(axis=1, ddof=1, keepdims=True) / _CHANCE_SCATTER).clip(1)
    return values - scores * errors, significant


def _widths(
    common: np.ndarray, drifts: np.ndarray, spreads: np.ndarray, noise_variance: np.ndarray
) -> np.ndarray:
    """Return each trajectory's standard deviation, with forcing and drift, over the typical one."""
    forced_variance = common.var(axis=1, keepdims=True)
    with_drift = np.tile(forced_variance, spreads.shape[1])
    drifting = drifts.any(axis=(1, 2))
    with_drift[drifting] = (common[drifting, None] + drifts[drifting]).var(axis=2)
    return np.sqrt((with_drift + spreads**2 * noise_variance) / (forced_variance + noise_variance))


def align(
    blocks: Blocks,
    drifts: np.ndarray,
    origins: np.ndarray,
    shared: np.ndarray,
    may_rescale: np.ndarray,
) -> Alignment:
    """Return how to align the trajectories. `blocks` are about `origins`, in the same unit.

    The `drifts` (cell, trajectory, block) are taken out first. Forcing is looked for in the cells
    where it may be `shared`, and spreads where they `may_rescale`.
    """
    sizes, counts = blocks.sizes, blocks.sizes.sum(axis=2)
    if counts.shape[1] < 2:
        return Alignment.none(*sizes.shape)
    blocks = blocks.less(drifts)
    means = blocks.sums.sum(axis=2) / counts
    anomalies = blocks.sums - sizes * means[..., None]
    variances = blocks.squares.sum(axis=2) / counts - means**2
    all_vary = (variances > 1e-20 * variances.max(axis=1, keepdims=True)).all(axis=1)
    variances = np.where(all_vary[:, None], variances, 1.0)

    forcing = find_forcing(anomalies * variances[..., None] ** -0.5, sizes)
    forcing[~(shared & all_vary)] = 0.0
    forced = np.count_nonzero(forcing, axis=1) > 0
    material = forcing.var(axis=1) > _MATERIAL
    forcing[~material] = 0.0
    regression = _regress(anomalies, sizes, forcing)

    noise = _noise_variances(blocks, regression.residuals)
    spreads_differ = may_rescale & (homogeneity.homogeneity_pvalue(noise) < _FALSE_ALARM)
    spreads = np.exp((noise.logs - _median(noise.logs)) / 2).clip(1e-12, 1e12)

    long_run = _rough_long_run_variances(regression.residuals, sizes, spreads, material)
    long_run = np.maximum(long_run, 1e-24 * variances)
    precisions = regression.leverage / long_run
    response = np.average(regression.responses, axis=1, weights=precisions, keepdims=True)
    intercepts = origins + means - response * regression.mean_forcing
    levels, levels_differ = _beyond_chance(intercepts, np.sqrt(long_run / counts))

    spreads = np.where(spreads_differ[:, None], spreads, 1.0)
    common = response * forcing
    widths = _widths(common, drifts, spreads, np.exp(_median(noise.logs)))
    if (cells := spreads_differ & material).any():
        residuals = regression.residuals[cells]
        common[cells] = refine(common[cells], residuals, sizes[cells], spreads[cells] ** -2)
    # Atoms move by whole steps only, so two trajectories cannot meet half way.
    lower_median = np.quantile(levels, 0.5, axis=1, method="lower")
    return Alignment(
        needed=material | spreads_differ | levels_differ,
        forced=forced,
        forcing=forcing,
        common=common,
        levels=levels - origins,
        spreads=spreads,
        widths=widths,
        typical_level=np.where(may_rescale, _median(levels)[:, 0], lower_median),
    ).where(all_vary)


def align_groups(
    blocks: Blocks, origins: np.ndarray, shared: np.ndarray, groups: list[np.ndarray]
) -> Alignment:
    """Return how to align whole groups, where one is so far off that it would blur the others.

    That is so if the groups' means span more than the least of their standard deviations, or if one
    group is clearly wider. It takes three groups.
    """
    counts = by_group(blocks.sizes.sum(axis=2), groups)
    means = by_group(blocks.sums.sum(axis=2), groups) / counts
    mean_squares = by_group(blocks.squares.sum(axis=2), groups) / counts
    deviations = np.sqrt(np.maximum(mean_squares - means**2, 0.0))
    levels = by_group(origins, groups, np.mean) + means

    narrowest = deviations.min(axis=1)
    spreads_differ = (deviations.max(axis=1) > _CLEARLY_WIDER * narrowest) & (narrowest > 0)
    spreads = np.where(spreads_differ[:, None], ratio(deviations, _median(deviations)), 1.0)
    group_of = membership(groups)
    alignment = Alignment.none(*blocks.sizes.shape)._replace(
        needed=spreads_differ | (np.ptp(levels, axis=1) > narrowest),
        forced=shared,
        levels=means[:, group_of],
        spreads=spreads[:, group_of],
        widths=spreads[:, group_of],
        typical_level=_median(levels)[:, 0],
    )
    return alignment.where(np.full(len(means), len(groups) > 2))
