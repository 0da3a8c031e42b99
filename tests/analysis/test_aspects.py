"""The location, the spread, the skew and the tails: their tests, and what is said of them."""

import re

import aspects
import matplotlib.collections
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from rates import cells
from scipy import special, stats
from sklearn.pipeline import make_pipeline
from support import ar1

from wassertest import Baseline, EnsembleW1Test, OneSampleW1Test, PairwiseW1Test, load
from wassertest.preprocessing import Slices

pytestmark = pytest.mark.filterwarnings("ignore::wassertest.ReliabilityWarning")


def words(test):
    return " ".join(test.summary().split())


def first_test(test):
    """Return the aspects' p-values as (cell, aspect)."""
    pvalues = test.aspect_pvalues_.values
    return pvalues[:, 0, 1] if pvalues.ndim == 4 else pvalues[:, 0]


@pytest.mark.parametrize("design", ["runs", "a cycle", "gaps", "ties", "one sample", "groups"])
def test_each_aspect_holds_its_level(design):
    n = 600
    x, test, y = ar1(n, 6 if design == "groups" else 2, 400), PairwiseW1Test(), None
    if design == "a cycle":
        x += 2 * np.sin(np.arange(400) / 5)
    elif design == "gaps":
        x[:, 0, 100:160] = np.nan
    elif design == "ties":
        x = np.round(2 * x)
    elif design == "one sample":
        test = OneSampleW1Test(stats.norm())
    elif design == "groups":
        test, y = EnsembleW1Test(), [0, 0, 0, 1, 1, 1]
    rates = (first_test(test.fit(cells(x), y)) < 0.05).mean(axis=0)
    assert rates.max() < 0.05 + 3 * np.sqrt(0.05 * 0.95 / n)
    assert rates.mean() > 0.01


def test_a_few_brief_members_keep_the_far_tail():
    test = EnsembleW1Test().fit(cells(ar1(3000, 23, 24)), np.arange(23) < 20)
    assert np.count_nonzero(first_test(test) < 2.5e-4) <= 3 + 3 * np.sqrt(3)


def test_a_slow_sample_that_is_narrow_by_chance_keeps_the_level():
    n = 1500
    test = OneSampleW1Test(cells(ar1(n, 1, 300, phi=0.9, seed=1))).fit(cells(ar1(n, 1, 1000)))
    assert (first_test(test) < 0.05 / 4).any(axis=1).mean() < 0.05 + 3 * np.sqrt(0.05 * 0.95 / n)


def test_a_slow_run_that_is_far_too_narrow_is_called_so():
    x = np.concatenate([ar1(50, 2, 500, phi=0), ar1(50, 2, 500, phi=0.9, seed=1)], axis=1)
    x[:, 3] *= 0.05
    assert (PairwiseW1Test().fit(cells(x)).aspect_pvalues_[:, 0, 3, 1] < 0.01).all()


@pytest.mark.parametrize("name", aspects.CHANGES)
def test_the_verdict_finds_each_change(name):
    (change, _, least), x = aspects.CHANGES[name], ar1(200, 2, 1000, phi=0.7)
    x[:, 0] = change(x[:, 0])
    assert aspects.differ(x)[0] > least - 3 * np.sqrt(least * (100 - least) / 200)


def test_groups_get_students_test_of_their_members_normal_scores():
    x = ar1(8, 500)
    scores = special.ndtri(stats.rankdata(x).reshape(x.shape) / (x.size + 1)).clip(-2.5, 2.5)
    expected = stats.ttest_ind(*np.split(scores.mean(axis=1), 2)).pvalue
    test = EnsembleW1Test(calibration="pooled").fit(x, np.arange(8) < 4)
    assert test.aspect_pvalues_.sel(aspect="location")[0, 1] == pytest.approx(expected, rel=0.1)


@settings(max_examples=8)
@given(gain=st.floats(1e-6, 1e6), offset=st.floats(-1e3, 1e3), seed=st.integers(0, 99))
def test_units_and_order_do_not_matter(gain, offset, seed):
    x = ar1(2, 300, seed=seed)
    plain, moved = (PairwiseW1Test().fit(v) for v in (x, gain * (x[::-1] + offset)))
    np.testing.assert_allclose(moved.aspect_pvalues_, plain.aspect_pvalues_, rtol=0.02)


def test_tiles_and_a_saved_file_give_the_same(shrink, tmp_path):
    x = ar1(2, 3000)
    x[0, ::7] = np.nan
    whole = PairwiseW1Test().fit(x)
    whole.save(tmp_path / "a.nc")
    xr.testing.assert_identical(load(tmp_path / "a.nc").aspect_pvalues_, whole.aspect_pvalues_)
    shrink(700, run_values=700)
    tiled = PairwiseW1Test().fit(x).aspect_pvalues_
    np.testing.assert_allclose(tiled, whole.aspect_pvalues_, atol=0.03)


@pytest.mark.parametrize(
    ("change", "said", "aspect"),
    [
        (lambda x: 0.85 * x, "narrower", "spread"),
        (lambda x: 5 + 1.3 * x, "and wider (1.", "location, spread"),
        (aspects.with_margin(stats.t(4)), "heavier tails", "tails"),
        (aspects.with_margin(stats.gamma(9)), "more skew to the right", "skew"),
    ],
)
def test_the_summary_and_the_ranking_name_the_aspect(change, said, aspect):
    a, b = ar1(2, 8000)
    test = PairwiseW1Test().fit({"a": a, "b": change(b)})
    assert said in words(test)
    assert aspect in test.ranking().aspect.item()


def test_wild_values_do_not_hide_a_shift():
    x = stats.cauchy.ppf(special.ndtr(ar1(2, 2000, phi=0.3))) + np.c_[[0, 0.7]]
    test = PairwiseW1Test().fit(x)
    assert (test.verdict_, bool(test.decisions_.any())) == ("differ", False)
    for said in ("is higher than run 0 by 0.", "in the median", "No test of W1 rejects", "slower"):
        assert said in words(test)


def test_a_shift_that_only_w1_supports_is_no_pass():
    tests = [PairwiseW1Test().fit(x + np.c_[[0, 0.3]]) for x in ar1(30, 2, 1000, phi=0.7)]
    verdicts = {test.verdict_ for test in tests if test.global_pvalue_ < 0.03}
    assert verdicts == {"differ", "inconclusive"}


@pytest.mark.parametrize("lags", [(), (1,)])
def test_slices_say_how_the_observables_go_together(lags):
    if lags:
        x = np.stack([ar1(8000, phi=0.5), ar1(8000, phi=0.7, seed=1)])
    else:
        x = aspects.correlated(ar1(1, 2, 2, 8000), [0.6, 0.3])[0].swapaxes(1, 2)
    said = words(make_pipeline(Slices(lags=lags), PairwiseW1Test()).fit(x)[-1])
    assert ("more persistent" if lags else "more weakly correlated") in said
    x[1] = 1.5 * x[0, ::-1]
    said = words(make_pipeline(Slices(lags=lags), PairwiseW1Test()).fit(x)[-1])
    assert "wider" in said and "its observables are" not in said


def test_a_check_finds_and_names_a_variable_that_is_out_of_step():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(153, 1, 1)) + 0.2 * rng.normal(size=(153, 1, 40))
    baseline = Baseline().fit(x[:150])
    assert baseline.check(x[150:]).verdict_ == "no difference"
    x[150:, :, 7] += 0.8
    test = baseline.check(x[150:])
    assert (test.verdict_, test.ranking().index[0]) == ("differ", "7")
    assert "correlated with, group 'new' is higher" in words(test)


def test_a_map_of_the_spread_is_dotted_by_its_own_test():
    x = ar1(3, 4, 2, 2000)
    x[0, :, 1] += 1
    x[2, :2, 1] *= 1.4
    test = PairwiseW1Test(alpha=1e-3).fit(xr.DataArray(x, dims=("y", "x", "run", "time")))
    ax = test.plot("map", quantity="spread_ratio")
    (dots,) = (c for c in ax.collections if isinstance(c, matplotlib.collections.PathCollection))
    assert dots.get_offsets().tolist() == [[0, 2], [1, 2]]
    matplotlib.pyplot.close(ax.figure)


@pytest.mark.parametrize("offset", [0.0, 271.35])
def test_ties_that_differ_by_rounding_are_ties(offset):
    x = offset + 0.1 * np.random.default_rng(0).poisson(2, (2, 3000))
    assert PairwiseW1Test().fit([x[0], x[1].astype("f4")]).verdict_ == "no difference"
    law = stats.beta(0.1, 0.1)
    assert OneSampleW1Test(law).fit(law.rvs(5000, random_state=0)).verdict_ == "no difference"


def test_a_field_that_is_wider_in_one_half_and_narrower_in_the_other():
    x = ar1(4, 6, 2, 1500, phi=0)
    x[:, :, 1] *= np.repeat([1.25, 0.8], 3)[:, None]
    said = words(PairwiseW1Test().fit(xr.DataArray(x, dims=("y", "x", "run", "time"))))
    assert "in some places and narrower in others" in said
    assert "x 0 to 2 (12 cells): wider" in said and "x 3 to 5 (12 cells): narrower" in said


def test_a_mean_that_moves_with_the_spread_is_not_called_the_same():
    said = words(PairwiseW1Test().fit(np.exp(ar1(2, 20_000, phi=0) * np.c_[[1, 1.3]])))
    assert "higher" in said and "same mean" not in said


@pytest.mark.parametrize("period", [None, 50.0])
def test_a_pure_shift_is_called_nothing_else(period):
    for x in np.random.default_rng(0).exponential(size=(5, 2, 3000)) + np.c_[[0, 0.3]]:
        said = words(PairwiseW1Test(period=period).fit(x))
        assert "higher" in said and not re.search("wider|narrower|shape", said)


@pytest.mark.parametrize("law", [stats.uniform(0, 2 * np.pi), stats.vonmises(1, loc=3)])
def test_angles_that_follow_their_reference_pass(law):
    x = law.rvs(3000, random_state=0) % (2 * np.pi)
    assert OneSampleW1Test(law, period=2 * np.pi).fit(x).verdict_ == "no difference"
