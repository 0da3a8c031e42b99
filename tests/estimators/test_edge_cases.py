"""Rarer settings, each against what the usual one gives."""

import numpy as np
import pytest
from scipy import stats
from support import RUNS, X, ar1, scipy_matrix

import wassertest
from wassertest import (
    OneSampleW1Test,
    PairwiseW1Test,
    pairwise_w1,
    w1_test,
)

pytestmark = pytest.mark.usefixtures("flagged")


def test_an_empty_run_among_many_leaves_the_others_distances():
    values = ar1(26, 60)
    values[3] = np.nan
    distances = np.delete(np.delete(pairwise_w1(values).values, 3, 0), 3, 1)
    np.testing.assert_allclose(distances, scipy_matrix(np.delete(values, 3, 0)))


def test_the_plug_in_test_on_a_circle_that_is_barely_used_is_that_on_the_line():
    plug_in = {"calibration": "asymptotic"}
    on_circle = PairwiseW1Test(period=1000.0, **plug_in).fit(X).critical_value_
    on_line = PairwiseW1Test(**plug_in).fit(X).critical_value_
    np.testing.assert_allclose(on_circle, on_line, rtol=0.03)


def test_the_burn_in_of_one_run_ends_its_transient():
    run = ar1(2000, phi=0.0) + 10 * (np.arange(2000) < 100)
    assert 100 <= OneSampleW1Test(stats.norm(), burn_in="auto").fit(run).burn_in_ <= 250


def test_the_result_of_w1_test_can_be_indexed():
    result = w1_test(*X)
    assert (result[0], result[1]) == (result.statistic, result.pvalue)


def test_values_that_are_all_missing_draw_a_warning():
    with pytest.warns(wassertest.ReliabilityWarning, match="Every value is missing"):
        assert PairwiseW1Test().fit(RUNS * np.nan).verdict_ == "inconclusive"
