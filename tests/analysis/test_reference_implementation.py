"""The library's fast path against the plain implementation that the manual shows."""

import numpy as np
import pytest
from processes import ar1, arma53
from reference_implementation import aspect_pvalues, pairwise_pvalues
from scipy import stats

from wassertest import PairwiseW1Test

PROCESSES = {
    "white noise": lambda rng: ar1(rng, (2,), 100, 0.0),
    "AR(1)": lambda rng: ar1(rng, (2,), 1000, 0.7),
    "skewed": lambda rng: np.exp(ar1(rng, (2,), 500, 0.6) / 2),
    "long and slow": lambda rng: ar1(rng, (3,), 6000, 0.95),
    "ARMA": lambda rng: arma53(rng, (4,), 2000),
    "ten runs": lambda rng: ar1(rng, (10,), 600, 0.5),
}


@pytest.mark.parametrize("name", PROCESSES)
def test_the_pvalues_agree(name):
    runs = PROCESSES[name](np.random.default_rng(2))
    expected, found = pairwise_pvalues(runs), PairwiseW1Test().fit(runs).pvalues_.values
    # At 0.01, the reference's 200,000 draws leave an error of 2%.
    compared = np.triu(expected > 0.01, 1)
    assert compared.any()
    tolerance = 0.05 if len(runs) == 2 else 0.15
    np.testing.assert_allclose(found[compared], expected[compared], rtol=tolerance)


@pytest.mark.parametrize("name", PROCESSES)
def test_the_aspects_agree(name):
    runs = PROCESSES[name](np.random.default_rng(2))
    expected, found = aspect_pvalues(runs), PairwiseW1Test().fit(runs).aspect_pvalues_
    np.testing.assert_allclose(stats.norm.isf(found / 2), stats.norm.isf(expected / 2), atol=0.15)


def test_a_small_pvalue_agrees():
    runs = ar1(np.random.default_rng(3), (2,), 1000, 0.7) + np.array([[0.25], [0.0]])
    expected = pairwise_pvalues(runs)[0, 1]
    assert 1e-3 < expected < 0.02
    assert PairwiseW1Test().fit(runs).pvalues_[0, 1] == pytest.approx(expected, rel=0.15)
