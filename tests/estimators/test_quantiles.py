"""Chosen quantiles, with their intervals."""

import matplotlib.pyplot as plt
import models
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from rates import cells
from scipy import stats
from support import ar1

from wassertest import Baseline, EnsembleW1Test, OneSampleW1Test, PairwiseW1Test, load

pytestmark = pytest.mark.filterwarnings("ignore::wassertest.ReliabilityWarning")
LEVELS = [0.1, 0.9, 0.99]


@settings(max_examples=10)
@given(level=st.floats(0.05, 0.95), n=st.integers(400, 900), seed=st.integers(0, 99))
def test_the_estimate_is_numpys_and_the_pvalue_goes_with_the_interval(level, n, seed):
    a, b = ar1(1000, seed=seed), ar1(n, seed=seed + 100) + 0.2
    a[::9] = np.nan
    found = PairwiseW1Test(quantiles=[level]).fit([a, b]).quantile_shift_.isel(quantile=0)
    assert found.estimate[0, 1] == pytest.approx(np.nanquantile(a, level) - np.quantile(b, level))
    assert found.lower[0, 1] == -found.upper[1, 0]
    assert (found.pvalue[0, 1] < 0.05) == (found.lower[0, 1] * found.upper[0, 1] > 0)


@pytest.mark.parametrize("margin", models.MARGINS)
@pytest.mark.parametrize("m", [1, 4])
def test_the_intervals_cover(margin, m):
    change, n = models.MARGINS[margin], 250
    x = change(ar1(n, 2 * m, 2000 // m))
    x[:, m:] *= 1.2
    test = (PairwiseW1Test if m == 1 else EnsembleW1Test)(quantiles=LEVELS[1:])
    found = test.fit(cells(x), None if m == 1 else np.arange(2 * m) // m).quantile_shift_
    truth = 0.2 * change(stats.norm.ppf(LEVELS[1:]))
    covered = (found.lower[:, 1, 0] <= truth) & (truth <= found.upper[:, 1, 0])
    assert np.abs(covered.values.mean(axis=0) - 0.955).max() < 3 * np.sqrt(0.05 * 0.95 / n)


def test_against_a_distribution_the_error_is_that_of_a_sample_quantile():
    x, z = ar1(50_000, phi=0), stats.norm.ppf(0.9)
    found = OneSampleW1Test(stats.norm(), quantiles=0.9).fit(x).quantile_shift_.squeeze()
    assert found.estimate == pytest.approx(np.quantile(x, 0.9) - z, abs=1e-3)
    error = np.sqrt(0.09 / x.size) / stats.norm.pdf(z)
    assert found.upper - found.lower == pytest.approx(2 * 1.96 * error, rel=0.25)


def test_too_few_values_beyond_give_nan_and_a_reason_and_the_verdict_is_as_it_was():
    x = ar1(2, 600, phi=0.8)
    test = PairwiseW1Test(quantiles=[0.5, 0.999]).fit(x)
    assert test.quantile_shift_.estimate[0, 1].isnull().values.tolist() == [False, True]
    assert "independent values" in test.quantile_shift_.reason
    assert "Quantile 0.999: no estimate, as too few" in test.summary()
    assert "Quantile 0.5: run 1 less run 0 is" in test.summary()
    assert test.overall_pvalue_ == PairwiseW1Test().fit(x).overall_pvalue_


def test_a_sample_that_lacks_its_long_spells_gets_no_interval():
    """These runs hold under two independent values beyond; one in four seems to have three."""
    found = PairwiseW1Test(quantiles=[0.99]).fit(cells(ar1(200, 2, 2000, phi=0.95))).quantile_shift_
    assert found.lower[:, 0, 1].notnull().mean() < 0.05


@pytest.mark.parametrize("bad", [[99], [0], ["high"], [np.nan]])
def test_what_is_no_probability_is_refused(bad):
    with pytest.raises((TypeError, ValueError), match="quantiles"):
        PairwiseW1Test(quantiles=bad).fit(ar1(2, 100))


def test_tiles_give_the_same(shrink):
    x, y = ar1(4, 3000), [0, 0, 1, 1]
    tests = (PairwiseW1Test(quantiles=LEVELS), None), (EnsembleW1Test(quantiles=LEVELS), y)
    whole = [test.fit(x, groups).quantile_shift_ for test, groups in tests]
    shrink(700, run_values=700)
    for (test, groups), expected in zip(tests, whole, strict=True):
        xr.testing.assert_allclose(test.fit(x, groups).quantile_shift_, expected, rtol=1e-4)


def test_a_saved_baseline_compares_its_quantiles(tmp_path):
    old, new = np.exp(ar1(20, 2000)), 1.3 * np.exp(ar1(5, 2000, seed=1))
    Baseline(quantiles=[0.99]).fit(old).save(tmp_path / "a.nc")
    found = (
        load(tmp_path / "a.nc").check(new).quantile_shift_.sel(group_a="new", group_b="baseline")
    )
    assert found.estimate.item() == pytest.approx(
        np.quantile(new, 0.99) - np.quantile(old, 0.99), rel=0.2
    )
    assert found.lower < 0.3 * np.exp(stats.norm.ppf(0.99)) < found.upper


@pytest.mark.parametrize("quantity", ["shift", "quantile_shift"])
def test_a_map_shows_the_later_less_the_first_unless_it_is_turned(quantity):
    x = ar1(2, 3, 3, 500) + np.c_[[0, 2, 2]]
    test = PairwiseW1Test(quantiles=[0.9]).fit(xr.DataArray(x, dims=("y", "x", "run", "time")))
    for samples, sign in ((None, 1), ((0, 1), -1)):
        ax = test.plot("map", quantity=quantity, samples=samples)
        assert (sign * ax.collections[0].get_array() > 1).all()
        plt.close(ax.figure)


def test_a_quantile_at_a_cap_is_known():
    found = PairwiseW1Test(quantiles=[0.9]).fit(ar1(2, 3000).clip(max=0.5)).quantile_shift_
    assert [found[name][0, 1].item() for name in found] == [0, 0, 0, 1]
