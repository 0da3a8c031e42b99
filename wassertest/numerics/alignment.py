"""Trajectories moved and stretched onto a typical one, before the null law is estimated.

Under forcing, a lasting difference between two trajectories passes through the nodes as time goes
on. It then looks like slow noise in their indicators, and would widen the null law that is to
judge it. So each trajectory is fitted as

    level + response * forcing(t) + spread * noise(t),

and is counted as if its three numbers were the typical ones. The distances use the data as they
are. Differences as small as chance makes them are left in, for they are part of the noise.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft, special

from . import homogeneity
from .blocks import Blocks
from .homogeneity import FALSE_ALARM, STRETCHES, merge

_NEIGHBOUR_DOF = 24  # of the noise against which one cosine of the ensemble mean is judged
_MATERIAL = 0.02  # forcing with less than this share of the variance hides nothing
_CHANCE = 2.5  # standard errors of a difference that may be left in


class Alignment(NamedTuple):
    """Trajectory i in block b is `centres[i, b] + spreads[i] * noise`, about its first centre."""

    centres: np.ndarray
    typical: np.ndarray  # (block,): the centre of the typical trajectory
    spreads: np.ndarray  # relative to the typical one's
    means: np.ndarray  # over the whole run, like `centres`
    widths: np.ndarray  # standard deviations with the forcing, relative to the typical one's
    drifting: bool  # whether the responses to a slow forcing differ


def find_forcing(anomalies: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Return the cosines of the ensemble mean that stand out from the spread about it.

    `anomalies` (trajectory, block) are standardised sums, less each trajectory's own mean.
    """
    n_blocks, total = sizes.shape[1], sizes.sum(axis=0)
    common = anomalies.sum(axis=0) / total.clip(1)
    others = max(np.count_nonzero(sizes) / np.count_nonzero(total) - 1, 0.25)
    rows = np.vstack([common, (anomalies - sizes * common) / total.clip(1)])
    coefficients = fft.dct(rows, norm="ortho")
    signal, noise = coefficients[0, 1:], (coefficients[1:, 1:] ** 2).sum(axis=0)
    # A cosine's own spread is left out, so that unequal responses do not hide the forcing.
    reach = int(min(max(_NEIGHBOUR_DOF / others / 2, 2), (n_blocks - 2) // 2))
    first = (np.arange(n_blocks - 1) - reach).clip(0, n_blocks - 2 - 2 * reach)
    running = np.append(0.0, np.cumsum(noise))
    around = (running[first + 2 * reach + 1] - running[first] - noise) / max(2 * reach, 1)
    threshold = special.stdtrit(max(2 * reach * others, 1), 0.01 / n_blocks) ** 2
    kept = signal**2 > threshold * around * (others + 1) / others + 1e-20
    return fft.idct(np.append(0.0, signal * kept), norm="ortho") if kept.any() else 0 * common


def _beyond_chance(values: np.ndarray, errors: np.ndarray) -> tuple[np.ndarray, bool]:
    """Return `values` less what chance explains of their scatter, and whether it is significant."""
    weights = errors**-2.0
    mean = values @ weights / weights.sum()
    significant = homogeneity.scatter_pvalue((values - mean) / errors, errors > 0) < FALSE_ALARM
    scores = ((values - np.median(values)) / errors).clip(-_CHANCE, _CHANCE)
    scores /= max(np.sqrt(scores.var(ddof=1)), 1.0)
    return values - scores * errors, bool(significant)


def align(
    blocks: Blocks, origins: np.ndarray, forced: bool, stretch: bool
) -> tuple[Alignment | None, bool]:
    """Return how to align the trajectories, or None if there is no need; and if forcing shows.

    `blocks` are about `origins`, in the same unit. Without `stretch`, spreads are left alone.
    """
    sizes, counts = blocks.sizes, blocks.sizes.sum(axis=1)
    if counts.size < 2:
        return None, False
    means = blocks.sums.sum(axis=1) / counts
    anomalies = blocks.sums - sizes * means[:, None]
    within = np.maximum(blocks.squares - blocks.sums**2 / sizes.clip(1), 0.0)
    totals = (within + anomalies**2 / sizes.clip(1)).sum(axis=1) / counts
    varies = totals > 1e-20 * totals.max()
    if not varies.all():
        return None, False
    forcing = find_forcing(anomalies / np.sqrt(totals)[:, None], sizes) if forced else 0 * sizes[0]
    shows = bool(forcing.any())
    material = forcing.var() > _MATERIAL
    forcing = forcing * material

    seen = sizes @ forcing / counts  # the mean forcing over the steps that each trajectory has
    regressors = forcing - seen[:, None]
    leverage = np.maximum((sizes * regressors**2).sum(axis=1), 1e-9 * counts)
    responses = (anomalies * regressors).sum(axis=1) / leverage
    residuals = anomalies - sizes * responses[:, None] * regressors
    squares = merge(within + residuals**2 / sizes.clip(1), STRETCHES)
    stretches = merge(sizes, STRETCHES)
    noise = homogeneity.variances(squares, stretches)
    spreads = np.exp((noise.logs - np.median(noise.logs)) / 2).clip(1e-12, 1e12)
    unlike = stretch and homogeneity.homogeneity_pvalue(noise) < FALSE_ALARM

    # Long-run variances from batch means; the average one is a floor, as each is noisy.
    dof = np.maximum(np.count_nonzero(stretches, axis=1) - 1 - material, 1)
    own = (merge(residuals, STRETCHES) ** 2 / stretches.clip(1)).sum(axis=1) / dof
    usual = np.median(own / spreads**2) * spreads**2
    slow = np.maximum(np.where(own > 2 * usual, own, usual), 1e-24 * totals)
    typical = np.median(responses)
    drifting = False
    if material:
        responses, drifting = _beyond_chance(responses, np.sqrt(slow / leverage))
    responses = responses if drifting else np.full(counts.size, typical)
    levels, apart = _beyond_chance(origins + means - responses * seen, np.sqrt(slow / counts))
    if not (material or unlike or apart):
        return None, shows

    spreads = spreads if unlike else np.ones(counts.size)
    variance = np.exp(np.median(noise.logs))
    widths = np.sqrt(responses**2 * forcing.var() + spreads**2 * variance)
    widths /= np.sqrt(typical**2 * forcing.var() + variance)
    slowest = fft.dct(forcing, norm="ortho")[1:3]
    return Alignment(
        (levels - origins)[:, None] + np.outer(responses, forcing),
        np.median(levels) + typical * forcing,
        spreads,
        levels - origins,
        widths,
        drifting and bool(2 * slowest @ slowest > forcing @ forcing),
    ), shows


def unforced_share(snapshots: np.ndarray, cohorts: list[np.ndarray]) -> float:
    """Return the share of the standard deviation that is left at a given step.

    `snapshots` (trajectory, step) are some of the values, NaN where missing.
    """
    left = whole = 0.0
    for members in cohorts:
        present = ~np.isnan(snapshots[members])
        values = np.where(present, snapshots[members], 0.0)
        counts = present.sum(axis=1, keepdims=True).clip(1)
        values = (values - values.sum(axis=1, keepdims=True) / counts) * present
        values /= np.sqrt((values**2).sum(axis=1, keepdims=True) / counts).clip(1e-150)
        beside = present.sum(axis=0).clip(1)
        squares = (values**2).sum(axis=0)
        left += (squares - values.sum(axis=0) ** 2 / beside).sum()
        whole += (squares * (1 - 1 / beside)).sum()
    return float(np.sqrt(min(max(left / whole, 0.0), 1.0))) if whole > 0 else 1.0


def align_groups(blocks: Blocks, origins: np.ndarray, groups: list[np.ndarray]) -> Alignment | None:
    """Return how to align whole groups, where one is so far off that it would blur the others."""
    counts, sums, squares = (
        np.array([field[members].sum() for members in groups])
        for field in (blocks.sizes, blocks.sums, blocks.squares)
    )
    means = sums / counts
    deviations = np.sqrt(np.maximum(squares / counts - means**2, 0.0))
    levels, least = origins[[members[0] for members in groups]] + means, deviations.min()
    wide = deviations.max() > 2 * least > 0
    if len(groups) < 3 or not (wide or np.ptp(levels) > least):
        return None
    group = np.empty(origins.size, np.intp)
    for number, members in enumerate(groups):
        group[members] = number
    spreads = (deviations / np.median(deviations) if wide else np.ones(len(groups)))[group]
    flat = np.zeros(blocks.sizes.shape[1])
    centres = means[group, None] + flat
    return Alignment(centres, np.median(levels) + flat, spreads, means[group], spreads, False)
