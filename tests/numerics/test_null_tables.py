import numpy as np
import pytest
from scipy import stats
from statsmodels.stats.multitest import multipletests
from support import ar1

from wassertest import LongRunCovariance, OneSampleW1Test, PairwiseW1Test, systems
from wassertest.numerics.inference import gaussian_norm, null_tables, simultaneous
from wassertest.results.corrections import adjust

TAILS = np.array([0.5, 0.05, 1e-3, 1e-7, 1e-11])


def law_of(covariance):
    return gaussian_norm.norm_table(
        gaussian_norm.factorise(covariance[None], np.ones((1, len(covariance)))), 0
    )


def critical(law, tails):
    return null_tables.critical_values(np.tile(law, (len(tails), 1)), np.asarray(tails))


# From 2e6 draws on 241 nodes over six standard deviations each way, far tails by
# importance sampling; good to about 0.5%.
@pytest.mark.parametrize(
    ("process", "quantiles"),
    [
        (systems.ARMA(), [2.671, 3.041, 3.816]),
        (systems.ma3(), [5.385, 6.299, 8.140]),
        (systems.arma53(), [5.158, 5.892, 7.424]),
    ],
)
@pytest.mark.parametrize("seed", [0, 1])
def test_reference_quantiles(process, quantiles, seed):
    x, options = process.simulate(2, 50, random_state=0).x, {"covariance": process.covariance()}
    pairs = PairwiseW1Test(random_state=seed, **options).fit(x).null_quantile([0.9, 0.95, 0.99])
    np.testing.assert_allclose(pairs, quantiles, rtol=0.01)
    one = OneSampleW1Test(process.marginal(), random_state=seed, **options).fit(x)
    np.testing.assert_allclose(one.null_quantile([0.9, 0.95, 0.99]) * 2**0.5, pairs)


@pytest.mark.parametrize(("m", "expected"), [(100, 13.79), (1000, 16.61)])
def test_reference_far_tails(m, expected):
    process = systems.ma3()
    test = PairwiseW1Test(covariance=process.covariance()).fit(
        process.simulate(m, 200, random_state=0)
    )
    assert test.critical_value_.item() == pytest.approx(expected, rel=0.01)


def test_the_papers_procedure_gives_the_pvalues_of_earlier_releases():
    covariance = LongRunCovariance("flat_top", 40, np.linspace(-2, 2, 30))
    test = PairwiseW1Test(covariance=covariance, calibration="asymptotic").fit(ar1(3, 3000))
    np.testing.assert_allclose(test.pvalues_[0, 1:], [0.0177302723, 0.0280234402], rtol=1e-4)


def test_one_direction_is_half_normal_and_then_student():
    law = law_of(np.full((3, 3), 4.0))
    np.testing.assert_allclose(critical(law, TAILS), 6 * stats.norm.isf(TAILS / 2), rtol=0.01)
    for dof in (3, 10, 200):
        mixed = critical(null_tables.studentise(law, np.log([6]), np.array([dof])), TAILS)
        np.testing.assert_allclose(mixed, 6 * stats.t(dof).isf(TAILS / 2), rtol=0.015)


def test_far_tail_with_several_dominant_directions():
    # The sum of two independent |N(0, 1)| is sqrt(2) times the greater of two others.
    law = law_of(np.eye(2))
    expected = 2**0.5 * stats.norm.isf(-np.expm1(np.log1p(-TAILS) / 2) / 2)
    np.testing.assert_allclose(critical(law, TAILS), expected, rtol=0.01)


def test_pvalues_invert_critical_values_and_have_no_floor():
    law = null_tables.half_normal_table(np.ones(1))
    tails = np.array([0.999, 0.3, 1e-9, 1e-30, 1e-200])
    np.testing.assert_allclose(
        null_tables.survival(law, critical(law, tails)[None])[0], tails, rtol=1e-6
    )


@pytest.mark.parametrize("m", [3, 20, 200])
def test_greatest_statistic_of_one_direction_is_the_studentised_range(m):
    dof, chances = np.exp(3), np.array([0.2, 0.05])
    n_tests = simultaneous.independent_tests(
        np.ones(1), np.zeros(1), np.array([dof]), np.ones((1, m)), 0
    )
    levels = simultaneous.each_pair(np.tile(n_tests, (2, 1)), chances)
    expected = stats.studentized_range(m, dof).isf(chances)
    np.testing.assert_allclose(2**0.5 * stats.t(dof).isf(levels / 2), expected, rtol=0.015)
    np.testing.assert_allclose(simultaneous.any_pair(n_tests, levels[None])[0], chances)


@pytest.mark.parametrize(
    "transform",
    [
        lambda x: x,
        np.exp,
        np.round,
        lambda x: np.round(12 * x),
        lambda x: np.maximum(x - 0.7, 0) ** 2,
        lambda x: stats.t(3).ppf(stats.norm.cdf(x)),
    ],
)
@pytest.mark.parametrize("shape", [(20, 2000), (4, 5000)])
def test_doubling_the_grid_moves_the_critical_value_by_under_one_percent(transform, shape):
    x = transform(ar1(*shape, phi=0.7))
    coarse = PairwiseW1Test().fit(x)
    fine = PairwiseW1Test(covariance=LongRunCovariance(grid=2 * coarse.covariance_.grid_.size)).fit(
        x
    )
    assert fine.critical_value_ == pytest.approx(coarse.critical_value_.item(), rel=0.01)


@pytest.mark.parametrize("method", ["bonferroni", "holm", "fdr_bh", "fdr_by"])
def test_corrections_agree_with_statsmodels_and_skip_nan(method):
    p = np.random.default_rng(0).random((3, 12)) ** 4
    p[0, [2, 7]], p[1] = np.nan, np.nan
    adjusted = adjust(p, method, together=False)
    np.testing.assert_array_equal(np.isnan(adjusted), np.isnan(p))
    for row in (0, 2):
        present = ~np.isnan(p[row])
        np.testing.assert_allclose(
            adjusted[row, present], multipletests(p[row, present], method=method)[1]
        )
