"""The steps for groups, heteroscedastic runs and intervals, against SciPy and planted truths."""

import itertools

import numpy as np
import pytest
from scipy import stats
from support import NODES, ar1, blocks_of

from wassertest.numerics.covariance import alignment, contrasts, cosine, forcing, indicators
from wassertest.numerics.covariance.centring import Centring
from wassertest.numerics.covariance.variance_classes import squared_batch_sums
from wassertest.numerics.diagnostics import copies
from wassertest.numerics.distances.reference import discrete_table, reference_distances
from wassertest.numerics.inference import group_scales, intervals, new_runs

GROUPS = [np.arange(3), np.arange(3, 8)]
YES, NO = np.array([True]), np.array([False])


def test_alignment_finds_the_planted_levels_spreads_and_forcing():
    levels, spreads = np.array([0.0, 0, 0, 3, -2]), np.array([1.0, 1, 1, 1, 2])
    trend = 4 * np.cos(np.pi * (np.arange(4096) + 0.5) / 4096)
    blocks = blocks_of(levels[:, None] + trend + spreads[:, None] * ar1(1, 5, 4096, phi=0.0), 256)
    moves = alignment.align(blocks, np.zeros(blocks.sums.shape), np.zeros((1, 5)), YES, YES)
    assert moves.needed.all()
    # Up to 2.5 standard errors of 2 / 64 are left in, and as much again is chance.
    np.testing.assert_allclose(moves.levels[0], levels, atol=0.16)
    np.testing.assert_allclose(moves.spreads[0], spreads, rtol=0.05)
    np.testing.assert_allclose(moves.common[0], trend.reshape(256, -1).mean(axis=1), atol=0.2)
    assert moves.widths[0, 4] == pytest.approx(np.sqrt((8 + 4) / (8 + 1)), rel=0.03)


def test_the_unforced_share_is_that_of_the_noise():
    values = ar1(1, 6, 3000, phi=0.0) + 2 * ar1(1, 1, 3000, phi=0.0, seed=1)
    assert forcing.unforced_share(values, [np.arange(6)]) == pytest.approx(5**-0.5, rel=0.08)


def test_contrasts_give_the_mean_square_within_groups():
    values = ar1(1, 8, 64)
    within = contrasts.contrasts(blocks_of(values, 16), GROUPS, NO)
    means = values[0].mean(axis=1)
    expected = 64 * sum((g.size - 1) * means[g].var(ddof=1) for g in GROUPS) / 6
    assert (within.series[..., cosine.LEVEL] ** 2).sum() / within.exposure.sum() == pytest.approx(
        expected
    )


def test_without_the_lent_degrees_of_freedom_students_test_becomes_welchs(monkeypatch):
    monkeypatch.setattr(group_scales, "PRIOR_DOF", 0.0)
    a, b = np.array([1.0, 4.5, 9.0]), np.array([0.1, 0.9, -0.4, 0.3, 1.2])
    sizes = np.array([3, 5])
    squares = np.array([[2 * a.var(ddof=1), 4 * b.var(ddof=1)]])
    student, one_class = np.array([stats.ttest_ind(a, b).pvalue]), np.zeros((1, 2))
    welch = group_scales.allow_for_unequal_variances(
        student, sizes - 1.0, squares, sizes[None] - 1.0, sizes[None], one_class, np.ones((1, 2))
    )
    assert welch == pytest.approx(stats.ttest_ind(a, b, equal_var=False).pvalue)


def test_the_bounds_for_one_direction_are_welchs_interval():
    a, b = 5 + ar1(12, phi=0.0), 3 * ar1(7, phi=0.0, seed=1)
    errors = [np.array([[x.std(ddof=1), x.std(ddof=1), x.size - 1]]) for x in (a, b)]
    counts, distance = [np.array([12]), np.array([7])], np.array([a.mean() - b.mean()])
    expected = stats.ttest_ind(a, b, equal_var=False).confidence_interval(1 - 0.85 * 0.05)
    np.testing.assert_allclose(
        np.ravel(intervals.bounds(distance, errors, counts, 0.95)), expected, rtol=1e-5
    )


def test_the_worst_signs_are_those_of_an_exhaustive_search(monkeypatch):
    monkeypatch.setattr(intervals, "_SKEW_FACTOR", 0.0)
    blocks, centring = blocks_of(ar1(1, 1, 512), 128), Centring.alone(1)
    spectrum, lasts, weights = cosine.project(blocks, centring), np.array([[20]]), np.ones((1, 3))
    spectrum.squares[:] = 0.0  # so that the level does not stand in for the signs
    coefficients = indicators.project(blocks, centring, lasts[0])
    covariance = indicators.covariance(coefficients, spectrum, lasts[0])[0]
    signs = np.array(list(itertools.product([-1, 1], repeat=NODES.size)))
    expected = max(s @ covariance @ s for s in signs), np.sqrt(covariance.diagonal()).sum() ** 2, 20
    errors = intervals.sample_errors(spectrum, coefficients, None, lasts, weights)
    np.testing.assert_allclose(errors[0, 0], expected, rtol=1e-4)


def test_undoing_the_centring_restores_a_wide_runs_variance():
    true = np.array([9.0, 1, 1, 1])
    centred = (1 - 2 / 4) * true + true.sum() / 16  # of each run less the mean of four
    per_exposure = centred[None, :, None] / (1 - 1 / 4)
    restored = intervals.undo_centring(per_exposure, np.ones((1, 4)), True)
    assert restored[0, 0, 0] == pytest.approx(9.0)


def test_a_new_run_gets_its_own_scale_only_if_it_is_slower():
    n_cells, n, edges = 40, 2048, np.arange(0, 2049, 8)
    spectrum = cosine.project(blocks_of(ar1(n_cells, 6, n, phi=0.0), 256), Centring.alone(n_cells))
    fitted = new_runs.describe_fit(
        spectrum,
        squared_batch_sums(spectrum.series, spectrum.sizes),
        variances=np.tile([1 - 2 / np.pi, 1.0], (n_cells, 1)),
        dispersions=np.ones(n_cells),
        homoscedastic=np.ones(n_cells, bool),
        forcing=np.zeros((n_cells, new_runs.FORCING_BLOCKS)),
        leading_share=np.ones(n_cells),
        edges=edges,
    )
    new = np.hstack([ar1(n_cells, 1, n, phi=phi, seed=1) for phi in (0.0, 0.8)])
    scales = new_runs.new_run_scales(blocks_of(new, 256), edges, fitted)
    separate = scales.variance_class == new_runs.OWN_CLASS
    assert separate[:, 0].mean() < 0.15
    assert separate[:, 1].all()
    # The level has the long-run variance 9. The autocorrelation of |x| is close to 0.8 ** (2 h).
    expected = np.sqrt((9 + (1 - 2 / np.pi) * 1.64 / 0.36) / (2 - 2 / np.pi))
    critical = scales.scale[:, 1] * stats.t.isf(0.025, scales.class_dof[:, 1])
    assert np.median(critical) == pytest.approx(1.96 * expected, rel=0.1)


@pytest.mark.parametrize(("n_shared", "expected"), [(0, False), (30, False), (200, True)])
def test_copies_are_stretches_of_over_32_values_at_any_offset(n_shared, expected):
    values = ar1(3, 500)
    values[2, 250 : 250 + n_shared] = values[0, 7 : 7 + n_shared]
    assert copies.has_copies(copies.fingerprint(values)[None]) == expected


def test_rank_steps_are_the_differences_of_the_blocks_counts():
    values = ar1(2, 4, 512, phi=0.0)
    values[1, 3] = values[1, 0] + 0.3 * values[1, 3]
    blocks = blocks_of(values, 128)
    expected = np.diff((values[..., None] <= NODES).sum(axis=3).reshape(2, 4, 128, 4).sum(axis=3))
    steps = copies.rank_steps(blocks.below, blocks.sizes)
    np.testing.assert_allclose(steps, expected / np.linalg.norm(expected, axis=2, keepdims=True))
    assert copies.has_twins(steps).tolist() == [False, True]


def test_the_distance_to_a_table_of_atoms_is_scipys():
    atoms, masses = np.array([-1.0, 0.5, 2.0]), np.array([0.2, 0.5, 0.3])
    sample = np.sort(ar1(1, 50))
    table = discrete_table(atoms, masses, atoms @ masses)
    expected = stats.wasserstein_distance(sample[0], atoms, v_weights=masses)
    assert reference_distances(table, sample, np.array([50]), 0, 1) == pytest.approx(expected)


def test_rounding_does_not_choose_the_band():
    dof = np.array([[0.0, *[0.1] * 20]])  # ten of them add up to just under 1
    assert cosine.cosines_with(dof, 1.0) == 10
