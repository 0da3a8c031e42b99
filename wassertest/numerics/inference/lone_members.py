"""Single members of groups, judged by the others.

One bad member raises its group's variance as much as it moves the group's mean, so the test of the
groups cannot find it. Here each member's scores are set against those of the judges, which never
include itself.
"""

from collections.abc import Callable

import numpy as np
from scipy import special

from ..batches import ratio
from .permutation_bound import gap_chances

ENOUGH_JUDGES = 8  # for one group to judge alone; several bad members then cannot shield each other
_FEWEST_OTHERS = 3
_LEVEL_AND_SPREAD = slice(2)  # of the scores
_TIED = 1e-6  # in the scores, which have single precision


def departures(scores: np.ndarray, judges: np.ndarray, least_errors: np.ndarray) -> np.ndarray:
    """Return (cell, member): the greatest of Student's statistics for a new value of each score.

    `scores` (cell, member, score) are NaN without data.
    """
    scores = scores[..., _LEVEL_AND_SPREAD].astype(float)
    judging = judges[:, None] & ~np.isnan(scores)
    values = np.where(judging, scores, 0.0)
    n_others = judging.sum(axis=1, keepdims=True) - judging
    means = ratio(values.sum(axis=1, keepdims=True) - values, n_others)
    squares = (values**2).sum(axis=1, keepdims=True) - values**2 - n_others * means**2
    variances = ratio(squares.clip(0) * (n_others + 1), n_others * (n_others - 1))
    errors = np.maximum(np.sqrt(variances), least_errors[..., None])
    known = (errors > _TIED) & (n_others >= _FEWEST_OTHERS) & ~np.isnan(scores)
    return np.where(known, ratio(np.abs(scores - means), errors), 0.0).max(axis=2)


def _gap_chance(value: float, others: np.ndarray) -> float:
    """Return the chance that one more value lies so far above all `others`."""
    if not value > others.max():
        return 1.0
    of_the_tail = gap_chances(np.append(value, np.sort(others)[::-1])[None], 1)[0]
    # Few others show little of their skew. No tail is taken to be heavier than Cauchy's.
    return min(of_the_tail, np.ptp(others) / (value - others.min())) / (others.size + 1)


def _gap_in_a_cell(scores: np.ndarray, member: int, others: np.ndarray) -> float:
    """Return the least `_gap_chance` of a member's `scores` (member, score), on either side."""
    sides = np.hstack([scores[:, _LEVEL_AND_SPREAD], -scores[:, _LEVEL_AND_SPREAD]]).astype(float)
    return min(_gap_chance(x[member], x[others & ~np.isnan(x)]) for x in sides.T)


def pvalues(
    greatest: np.ndarray,
    scores_there: Callable[[int], np.ndarray],
    judges: np.ndarray,
    n_cells: int,
) -> np.ndarray:
    """Return each member's p-value, from its `greatest` departure in any of so many cells.

    It is the greatest of three. Student's, with Bonferroni's correction, holds for Gaussian
    members. The chance of its gap to the judges' scores in that cell, which `scores_there` gives,
    allows for the cell's skew. That of its gap to their own greatest departures allows for
    whatever tails the field has.
    """
    chances = np.ones(greatest.size)
    for member in np.flatnonzero(greatest > np.sort(np.append(0, greatest[judges]))[-2]).tolist():
        others = judges & (np.arange(judges.size) != member)
        chances[member] = max(
            2 * special.stdtr(others.sum() - 1, -greatest[member]) * n_cells * 2,  # for two scores
            _gap_in_a_cell(scores_there(member), member, others),
            _gap_chance(greatest[member], greatest[others]),
        )
    return chances
