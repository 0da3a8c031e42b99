"""Single steps of the method, each against a closed form or a literal transcription."""

import numpy as np
import pytest
from scipy import fft, special, stats
from support import NODES, ar1, blocks_of

from wassertest.numerics import directions
from wassertest.numerics.covariance import (
    drift,
    forcing,
    grid,
    indicators,
    long_run,
    variance_classes,
)
from wassertest.numerics.covariance.centring import Centring
from wassertest.numerics.covariance.cosine import project
from wassertest.numerics.diagnostics import burn_in, faults
from wassertest.numerics.distances import circle, sketch
from wassertest.numerics.inference import clustering, combination, correlation_model, scales, tails
from wassertest.numerics.inference.null_tables import TWO_SIDED


def shared_centring(values):
    return Centring([np.arange(values.shape[1])], np.ones(len(values), bool))


def test_the_grid_cuts_a_uniform_sample_at_the_quantiles_of_a_beta():
    ordered, counts = np.linspace(0, 1, 20_000)[None], np.array([20_000])
    means, _ = sketch.sketch_sorted(ordered, counts, 20_000)
    found = grid.continuous_grid(sketch.sort_bins(means[None], counts[None]), 32)
    # sqrt(u (1 - u)) is pi / 8 times the density of Beta(3/2, 3/2).
    middles = (np.arange(32) + 0.5) / 32
    np.testing.assert_allclose(found.nodes[0], stats.beta(1.5, 1.5).ppf(middles), atol=1e-3)
    assert 32 * found.part[0] == pytest.approx(np.pi / 8, rel=1e-3)


def test_the_covariance_of_the_indicators_is_the_cosine_estimator():
    values, (m, n, n_blocks, band) = ar1(1, 3, 256), (3, 256, 64, 9)
    blocks, centring, bands = blocks_of(values, n_blocks), shared_centring(values), np.array([band])
    coefficients = indicators.project(blocks, centring, bands)
    found = indicators.covariance(coefficients, project(blocks, centring), bands)

    below = (values[0, :, :, None] <= NODES).astype(float)
    sums = (below - below.mean(axis=0)).reshape(m, n_blocks, -1, NODES.size).sum(axis=2)
    cosines = fft.dct(sums, axis=1, norm="ortho")[:, 1 : band + 1].reshape(-1, NODES.size)
    expected = cosines.T @ cosines / (band * (m - 1) * n / n_blocks)
    np.testing.assert_allclose(found[0], expected, rtol=1e-4)


@pytest.mark.parametrize("phi", [0.0, 0.8, -0.5])
def test_the_long_run_variance_of_an_ar1_process(phi):
    values = ar1(40, 10, 2048, phi=phi)
    spectrum = project(blocks_of(values, 256), shared_centring(values))
    found, _ = long_run.from_all_spectra(*spectrum.pooled(), 2048)
    error = found.level.std() / np.sqrt(40)
    truth = (1 + phi) / (1 - phi)
    # The allowance for a slow part that the runs cannot rule out adds a few per cent.
    assert truth - 3 * error < found.level.mean() < 1.1 * truth + 3 * error


def test_runs_are_classed_by_their_autocorrelation():
    values = np.concatenate([ar1(1, 3, 4096, phi=0.0), ar1(1, 3, 4096, phi=0.9, seed=1)], axis=1)
    blocks, shared = blocks_of(values, 256), np.zeros(1, bool)
    spectrum = project(blocks, Centring.alone(1))
    squares = variance_classes.squared_batch_sums(spectrum.series, spectrum.sizes)
    found = variance_classes.find_classes(
        blocks, spectrum, squares, shared, np.zeros((1, 6, 256), bool), 4096, None, 0.004
    )
    assert not set(found.labels[0, :3]) & set(found.labels[0, 3:])
    np.testing.assert_allclose(found.estimates.level[0], np.repeat([1, 19], 3), rtol=0.35)


def test_the_forcing_is_the_cosine_that_was_planted():
    planted = 2 * np.cos(3 * np.pi * (np.arange(128) + 0.5) / 128)
    anomalies = ar1(1, 8, 128, phi=0.0) + planted
    found = forcing.find_forcing(anomalies, np.ones(anomalies.shape))
    np.testing.assert_allclose(found[0], planted, atol=4 * np.sqrt(2 / (8 * 128)))


def test_the_shift_by_gaps_is_the_mean_over_the_signs_of_the_forcings_cosines():
    sizes, usual = np.array([[[4.0, 0, 1, 4]]]), np.full((1, 1, 4), 4.0)
    cosines = np.array([0.0, 1.0, -2.0, 0.5])
    signs = np.array(np.meshgrid(*[[-1, 1]] * 4)).reshape(4, -1).T
    shifts = fft.idct(signs * cosines, norm="ortho") @ (sizes[0, 0] / 9 - 1 / 4)
    found = forcing.mean_square_shift(sizes, usual, fft.idct(cosines, norm="ortho")[None])
    assert found[0, 0] == pytest.approx((shifts**2).mean())


def test_the_excess_for_rare_values_follows_the_chernoff_bound_of_a_binomial():
    share, draws, n_samples = 0.02, 200, 4
    stretches = (np.arange(draws * n_samples) < share * draws * n_samples).astype(float)
    _, _, found = tails.excess_over_normal(stretches[None], n_samples)

    shares = np.linspace(share, 0.3, 5000)
    divergence = special.rel_entr(shares, share) + special.rel_entr(1 - shares, 1 - share)
    reached = np.interp(tails.EXCESS_SCORE, np.sqrt(2 * draws * divergence), shares)
    standardised = (reached - share) * np.sqrt(draws / (share * (1 - share)))
    assert found[0] == pytest.approx(standardised - tails.EXCESS_SCORE, rel=0.05)


def test_normal_values_have_no_excess():
    stretches = stats.norm.ppf((np.arange(2000) + 0.5) / 2000)
    single, pair, _ = tails.excess_over_normal(stretches[None], 10)
    assert max(single[0, TWO_SIDED < 5].max(), pair[0, TWO_SIDED < 5].max()) < 0.01


def test_the_check_for_drift_is_an_f_test():
    critical = stats.f.isf(faults.FALSE_ALARM / 4, 1, 11)
    squares = np.ones((2, 1, 13))
    squares[:, 0, 1] = 0.99 * critical, 1.01 * critical
    pvalues = drift.towers(squares, np.ones((2, 1, 13)), np.ones((2, 13)))
    assert (pvalues < drift.FALSE_DRIFT).tolist() == [False, True]


@pytest.mark.parametrize(("transient", "expected"), [(0, 0), (100, 200)])
def test_the_burn_in_is_twice_the_transient(transient, expected):
    values = ar1(21, 4, 1280, phi=0.0)
    values[:, 0, :transient] += 5
    edges = burn_in.survey_edges(1280)
    found = [
        burn_in.choose_burn_in(x, edges) for x in burn_in.block_moments(values, (0, 0), edges, 0.0)
    ]
    assert np.median(found) == expected


def test_the_distance_on_the_circle_is_the_best_cyclic_matching():
    a, b = np.sort(np.random.default_rng(0).uniform(0, 360, (2, 25)))
    arcs = [np.abs((a - np.roll(b, k) + 180) % 360 - 180).mean() for k in range(25)]
    steps = np.linspace(0, 1, 26)
    assert circle.circle_distance(a, steps, b, steps, 360.0) == pytest.approx(min(arcs))


def test_directions_have_unit_variance_and_start_with_the_principal_axes():
    covariance = np.array([[[4.0, 1.0], [1.0, 1.0]]])
    rounding = directions.Rounding(np.zeros((1, 2)), np.zeros((1, 2)))
    per_deviation, per_unit = directions.choose(covariance, rounding, 2, 6, seed=0)
    np.testing.assert_allclose(np.diag(per_unit[0] @ covariance[0] @ per_unit[0].T), 1)
    np.testing.assert_allclose(per_deviation[0, :2], [[1, -1], [3**-0.5, 3**-0.5]])


def test_no_pair_in_a_group_exceeds_the_threshold():
    positions = np.array([10.0, 0.0, 0.4, 10.3, 0.8, 1.7])
    distances = np.abs(positions[:, None] - positions)[np.triu_indices(6, 1)]
    assert clustering.find_clusters(distances, 1.0).tolist() == [1, 0, 0, 1, 0, 2]


def test_the_mean_squared_correlation_is_corrected_for_its_bias():
    truth = correlation_model.correlations(np.array([0.7]), 32)[0]
    draws = np.random.default_rng(0).multivariate_normal(np.zeros(32), truth, (400, 20))
    found = correlation_model.shape_of(
        draws.swapaxes(1, 2) @ draws / 20, np.ones((400, 32)), np.full(400, 20)
    )
    assert found.concentration.mean() == pytest.approx((truth**2).mean(), rel=0.15)


def test_one_tiny_pvalue_among_many_is_combined_as_by_bonferroni():
    pvalues = np.append(1e-9, np.linspace(0.1, 1, 49))
    assert combination.combine(pvalues, np.ones(50)) == pytest.approx(50e-9, rel=1e-3)


@pytest.mark.parametrize("shared", [True, False])
def test_degrees_of_freedom_are_the_shared_ones_or_welchs(shared):
    a, b = (scales.Scales.homoscedastic(np.array([deviation]), 9.0) for deviation in (1.0, 2.0))
    b = b if shared else b._replace(variance_class=np.ones(1))
    _, dof = scales.combine([a, b], [np.array([10.0])] * 2)
    welch = stats.ttest_ind(np.arange(10.0), 2 * np.arange(10.0), equal_var=False).df
    assert dof[0] == pytest.approx(9.0 if shared else welch)


def test_the_excess_of_a_pair_follows_the_chernoff_bound_of_two_binomials():
    share, draws = 0.02, 200
    stretches = (np.arange(4 * draws) < 4 * share * draws).astype(float)
    _, pair, _ = tails.excess_over_normal(stretches[None], 4)

    tilts = np.linspace(0, 4, 2000)
    logs = draws * np.log((1 + share * np.expm1(tilts)) * (1 + share * np.expm1(-tilts)))
    gaps = np.gradient(logs, tilts)
    knot = np.abs(TWO_SIDED - 5).argmin()
    reached = np.interp(TWO_SIDED[knot] ** 2 / 2, tilts * gaps - logs, gaps)
    expected = reached / np.sqrt(2 * draws * share * (1 - share)) - TWO_SIDED[knot]
    assert pair[0, knot] == pytest.approx(expected, rel=0.1)
