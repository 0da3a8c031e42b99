"""An exact test for two small groups: rotate the contrasts between their members.

If N members are independent Gaussian draws with one covariance, their N - 1 orthonormal contrasts
are too, so any rotation of them is as likely as the one observed. The contrast between the groups
is then one of a sphere of contrasts. Unlike a permutation, this reaches any level with two members
a side, and for one direction it is Student's test. A distribution from an estimated covariance
cannot do that with so few members: it is too wide for some data and too narrow for others.

A rotated contrast is cos(a) b + sin(a) w, where b is the one between the groups and w a unit
combination of those within them. The p-value is the chance that its L1 norm exceeds that of b. The
combinations are drawn, and for each the angle a is integrated exactly: sqrt(N - 2) / tan(a) has
Student's distribution.
"""

from functools import lru_cache

import numpy as np
from scipy import special
from scipy.stats import qmc

from ..kernels import vector_kernel

MOST_DOF = 12  # with more, the draws miss the far tail, and the estimated covariance serves
_DRAWS = 512
# The angles between which crossings are looked for. Their tangents start so many times under the
# noise's share of the contrast, and end near a right angle.
_ANGLES, _BELOW_THE_NOISE, _LAST_TANGENT = 20, 16, 100.0


@lru_cache(maxsize=32)
def _directions(seed: int, n_members: int) -> np.ndarray:
    """Return (member, draw): quasi-random normal vectors, and then their opposites."""
    normals = special.ndtri(qmc.Sobol(n_members, rng=seed).random(_DRAWS // 2).T + 2.0**-31)
    return np.hstack([normals, -normals])


@vector_kernel
def _add_norm_gains(
    between: np.ndarray,
    within: np.ndarray,
    directions: np.ndarray,
    tangents: np.ndarray,
    paths: np.ndarray,
    out: np.ndarray,
) -> None:
    """Add the norm of `between + tangent * direction @ within`, less that of `between`."""
    for c in range(out.shape[0]):
        for a in range(between.shape[1]):
            start = between[c, a]
            for d in range(paths.size):
                paths[d] = 0.0
            for i in range(within.shape[1]):
                for d in range(paths.size):
                    paths[d] += within[c, i, a] * directions[c, i, d]
            for k in range(tangents.shape[1]):
                tangent = tangents[c, k]
                for d in range(paths.size):  # |start + step| - |start|, without cancellation
                    step = tangent * paths[d]
                    out[c, k, d] += max(step + (start - abs(start)), -step - (start + abs(start)))


def _canonical_order(cdfs: np.ndarray, counts: np.ndarray, n_first: int) -> tuple[np.ndarray, int]:
    """Return an order of the members (cell, member) that their values alone decide.

    The smaller group comes first, and its size is returned too. The random directions then meet
    the same members however these were named or listed.
    """
    # Irrational weights, so that different members do not tie even if the data are discrete.
    keys = (cdfs * np.sqrt(np.arange(2, cdfs.shape[2] + 2))).sum(axis=2) + np.log(counts)
    first, second = keys[:, :n_first], keys[:, n_first:]
    sides = np.argsort(first), n_first + np.argsort(second)
    swapped = np.full(len(keys), first.shape[1] > second.shape[1])
    if first.shape == second.shape:
        swapped = (first**2).sum(axis=1) > (second**2).sum(axis=1)
    order = np.where(swapped[:, None], np.hstack(sides[::-1]), np.hstack(sides))
    return order, min(first.shape[1], second.shape[1])


def _contrasts(
    members: np.ndarray, counts: np.ndarray, n_first: int, seed: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Split `members` (cell, member, node), which are means of `counts` values.

    Return the contrast between the groups (cell, node), the residuals within them, and random unit
    combinations (cell, member, draw) of those. All are on the scale of one value.
    """
    within = np.empty(members.shape)
    directions = np.tile(_directions(seed, counts.shape[1]), (len(members), 1, 1))
    means, sizes = [], []
    for group in (slice(n_first), slice(n_first, None)):
        roots = np.sqrt(counts[:, group, None])
        size = counts[:, group].sum(axis=1, keepdims=True)
        mean = (members[:, group] * roots**2).sum(axis=1) / size
        within[:, group] = roots * (members[:, group] - mean[:, None])
        directions[:, group] -= roots * ((directions[:, group] * roots).sum(axis=1) / size)[:, None]
        means.append(mean)
        sizes.append(size)
    directions /= np.sqrt((directions**2).sum(axis=1, keepdims=True))
    return (means[0] - means[1]) / np.sqrt(1 / sizes[0] + 1 / sizes[1]), within, directions


def _margins(
    between: np.ndarray, within: np.ndarray, directions: np.ndarray, tangents: np.ndarray
) -> np.ndarray:
    """Return (cell, angle, draw): the rotated norm less that of `between`, over sin(angle).

    `between` has the norm 1. In this form the margin is nearly linear in the angle.
    """
    gains = np.zeros((len(between), _ANGLES, _DRAWS), np.float32)
    single = [array.astype(np.float32) for array in (between, within, directions, tangents)]
    _add_norm_gains(single[0], single[1], single[2], single[3], np.empty(_DRAWS, np.float32), gains)
    half_angle_tangents = (tangents / (1 + np.hypot(1, tangents))).astype(np.float32)
    return gains / single[3][..., None] - half_angle_tangents[..., None]


def _chance_of_longer(margins: np.ndarray, tangents: np.ndarray, dof: int) -> np.ndarray:
    """Return, by cell, the chance of the angles at which the `margins` are positive."""
    is_longer = margins > 0
    cell, k, draw = np.nonzero(is_longer[:, :-1] != is_longer[:, 1:])
    before, after = margins[cell, k, draw], margins[cell, k + 1, draw]
    low, high = np.arctan(tangents[cell, k]), np.arctan(tangents[cell, k + 1])
    crossings = low + (high - low) * before / (before - after)
    # Where a stretch of such angles ends, the chance of a smaller angle is added. Where one starts,
    # it is taken away.
    smaller = 2 * special.stdtr(dof, -np.sqrt(dof) / np.tan(crossings))
    total = np.bincount(cell, smaller * np.sign(before - after), len(margins))
    return (total + is_longer[:, -1].sum(axis=1)) / _DRAWS


def rotation_pvalues(
    cdfs: np.ndarray, counts: np.ndarray, weights: np.ndarray, n_first: int, seed: int
) -> np.ndarray:
    """Return, by cell, the p-value of the first `n_first` members against the others.

    `cdfs` (cell, member, node) are of `counts` values, and `weights` (cell, node) are those of the
    quadrature. NaN stands for a cell in which no members differ.
    """
    order, n_first = _canonical_order(cdfs, counts, n_first)
    cdfs = np.take_along_axis(cdfs, order[..., None], axis=1)
    counts = np.take_along_axis(counts, order, axis=1)
    n_members = counts.shape[1]
    between, within, directions = _contrasts(cdfs * weights[:, None], counts, n_first, seed)

    norm = np.abs(between).sum(axis=1, keepdims=True)
    noise = np.abs(within).sum(axis=(1, 2))[:, None] / n_members
    testable = (noise > 1e-9 * norm) & (norm > 0)
    norm, noise = np.where(testable, norm, 1.0), np.where(testable, noise, 1.0)
    log_first = np.log(np.minimum(noise / norm, 1.0) / _BELOW_THE_NOISE)
    places = np.linspace(0, 1, _ANGLES) ** 2  # closer together at small angles
    tangents = np.exp(log_first + (np.log(_LAST_TANGENT) - log_first) * places)

    dof = n_members - 2
    margins = _margins(between / norm, within / norm[..., None], directions, tangents)
    unresolved = special.stdtr(dof, -np.sqrt(dof) / tangents[:, 0])
    pvalues = np.maximum(_chance_of_longer(margins, tangents, dof), unresolved).clip(max=1)
    return np.where(testable[:, 0], pvalues, np.nan)
