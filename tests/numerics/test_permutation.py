"""The lower bound on a permutation p-value, against all permutations."""

import itertools

import numpy as np
import pytest
from scipy import stats

from wassertest.numerics.distances import sketch
from wassertest.numerics.inference import permutation_bound


def exact_tail(scores, size):
    sums = scores[list(itertools.combinations(range(scores.size), size))].sum(axis=1)
    return np.mean(sums >= scores[:size].sum() - 1e-12)


@pytest.mark.parametrize("steps", [1, 12])
def test_the_scores_part_the_groups_by_their_distance(steps):
    values = np.sort(np.random.default_rng(0).lognormal(size=(20, 9, steps)))
    scores = permutation_bound.potential_scores(values, np.full((20, 9), steps), 3)
    expected = [stats.wasserstein_distance(x[:3].ravel(), x[3:].ravel()) for x in values]
    np.testing.assert_allclose(scores[:, :3].mean(1) - scores[:, 3:].mean(1), expected, rtol=1e-9)


def test_long_members_are_scored_from_their_sketches():
    values = np.sort(np.random.default_rng(0).normal(size=(6, 500)) * np.c_[[2, 2, 1, 1, 1, 1]])
    means, _ = sketch.sketch_sorted(values, np.full(6, 500), 500)
    (scores,) = permutation_bound.potential_scores(means[None], np.full((1, 6), 500), 2)
    expected = stats.wasserstein_distance(values[:2].ravel(), values[2:].ravel())
    assert scores[:2].mean() - scores[2:].mean() == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("draw", ["normal", "lognormal"])
def test_the_saddlepoint_follows_the_count_of_all_permutations(draw):
    scores = getattr(np.random.default_rng(1), draw)(size=(150, 24))
    scores[:, :4] += 1.5
    exact = np.array([exact_tail(row, 4) for row in scores])
    resolved = (exact > 5e-4) & (exact < 0.1)
    ratios = (permutation_bound.least_pvalues(scores, 4) / exact)[resolved]
    assert resolved.sum() > 50
    assert 0.85 < np.median(ratios) < 1.15
    assert 0.4 < ratios.min() < ratios.max() < 2.5


def test_one_wet_member_among_dry_ones_is_no_evidence():
    scores = np.eye(1, 33)
    assert permutation_bound.least_pvalues(scores, 3) == pytest.approx(3 / 33)
    assert permutation_bound.least_pvalues(-scores[:, ::-1], 30) == pytest.approx(3 / 33)


@pytest.mark.parametrize("law", [stats.expon(), stats.lognorm(1), stats.lognorm(2)])
def test_beyond_separation_the_bound_holds_its_level_in_a_skewed_tail(law):
    scores = -np.sort(-law.rvs((4000, 33), random_state=2))
    chances = permutation_bound.least_pvalues(scores, 3) * 5456
    for level in (0.1, 0.01):
        assert level / 50 < np.mean(chances <= level) < 2 * level
