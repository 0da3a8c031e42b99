"""The overall p-value, the verdict, and how samples differ."""

import itertools
import re
from pathlib import Path

import numpy as np
import overall
import pytest
import xarray as xr
from arviz_base import load_arviz_data
from scipy import integrate, stats
from support import ar1, field

import wassertest
from wassertest import EnsembleW1Test, OneSampleW1Test, PairwiseW1Test
from wassertest.numerics.inference.field_permutation import members_pvalue
from wassertest.preprocessing import Segments

pytestmark = pytest.mark.filterwarnings("ignore::wassertest.ReliabilityWarning")


def grid(x):
    return xr.DataArray(x, dims=("cell", "member", "time"))


def words(test):
    return " ".join(test.summary().split())


@pytest.mark.parametrize("design", ["2 runs", "one-sample", "3 a side", "3 snapshots against 30"])
def test_overall_level_and_power(design):
    rate, *_ = overall.run(f"level | {design} | 10 cells | correlation 0", 250)
    assert 0 < rate < 4.5 + 3 * np.sqrt(4.5 * 95.5 / 250)
    rate, *_, error = overall.run(f"power | {design} | one of 60 cells", 50)
    assert rate > 50 - 3 * error


def test_a_weak_change_in_all_cells_is_found_in_groups():
    ours, bonferroni, *_ = overall.run("power | 5 a side | all of 60 cells", 50)
    assert ours >= 85 > bonferroni


@pytest.mark.parametrize("sizes", [(4, 4), (2, 9), (2, 2, 3)])
def test_dealing_is_exact_for_any_law(sizes):
    """Over all deals of the same members, at most one step more than the level is rejected."""
    m, labels = sum(sizes), np.repeat(np.arange(len(sizes)), sizes)
    scores = np.random.default_rng(0).exponential(size=(30, m, 3)) ** 3
    orders = (np.random.default_rng(k).permutation(m) for k in range(3000))
    deals = {
        frozenset(frozenset(np.flatnonzero(labels[o] == g)) for g in set(labels)): labels[o]
        for o in orders
    }
    pvalues = np.array(
        [members_pvalue(scores.__getitem__, deal, np.ones(30), 0)[0] for deal in deals.values()]
    )
    assert abs(np.mean(pvalues <= 0.1) - 0.1) <= 1.5 / len(deals)


def test_the_ranking_gives_each_variable_its_own_overall_pvalue():
    data = xr.Dataset({"same": grid(ar1(6, 8, 60)), "moved": grid(ar1(6, 8, 60, seed=1))})
    data["moved"][:, 4:] += 0.7
    for test in (PairwiseW1Test(), EnsembleW1Test()):
        ranking = test.fit(data, [0] * 4 + [1] * 4).ranking()
        assert list(ranking.index) == ["moved", "same"]
        for name, pvalue in ranking.pvalue.items():
            assert test.fit(
                data[name].chunk(2), [0] * 4 + [1] * 4
            ).overall_pvalue_ == pytest.approx(pvalue)


@pytest.mark.parametrize("make", [PairwiseW1Test, EnsembleW1Test])
def test_cell_weights(make, tmp_path):
    data, y = field(6).assign_coords(lat=[0.0, 60.0]), [0, 0, 0, 1, 1, 1]
    data[-1, :, 0] -= 2
    weights = xr.DataArray([0.0, 1.0], {"lat": [60.0, 0.0]})
    masked = make(cell_weights=weights).fit(data, y)
    assert masked.overall_pvalue_ == pytest.approx(
        make().fit(data.isel(lat=[0]), y).overall_pvalue_
    )
    area, cosine = (
        make(cell_weights=w).fit(data, y) for w in ("area", np.cos(np.radians(data.lat)))
    )
    assert area.overall_pvalue_ == pytest.approx(cosine.overall_pvalue_)
    masked.save(tmp_path / "result.nc")
    assert (
        wassertest.load(tmp_path / "result.nc").fit(data, y).overall_pvalue_
        == masked.overall_pvalue_
    )
    for bad, message in ((-weights, "not negative"), (data, "dimensions"), ("volume", "one of")):
        with pytest.raises(ValueError, match=message):
            make(cell_weights=bad).fit(data, y)
    with pytest.raises(ValueError, match="needs a grid of latitudes"):
        make(cell_weights="area").fit(grid(ar1(2, 6, 99)), y)


def test_snapshots_against_a_reference_ensemble(tmp_path):
    x, y = ar1(40, 53, 2, seed=2)[..., :1], ["reference"] * 50 + ["new"] * 3
    assert EnsembleW1Test().fit(grid(x), y).verdict_ == "no difference"
    x[:, 50:] += 1.2
    test = EnsembleW1Test().fit(grid(x).assign_coords(time=[0]).isel(time=0), y)
    assert (test.verdict_, set(test.status_.values)) == ("differ", {"ok"})
    assert test.distance_[0, 0, 1] == pytest.approx(
        stats.wasserstein_distance(x[0, :50, 0], x[0, 50:, 0])
    )
    assert "'new' is higher than group 'reference' by 1." in words(test)
    test.save(tmp_path / "result.nc")
    xr.testing.assert_identical(wassertest.load(tmp_path / "result.nc").pvalues_, test.pvalues_)
    with pytest.raises(ValueError, match="Too few steps"):
        EnsembleW1Test(calibration="pooled").fit(grid(x), y)


def test_members_that_lie_far_apart_hold_the_level():
    x = ar1(400, 20, 50) + 30 * np.random.default_rng(1).normal(size=(400, 20, 1))
    rate = EnsembleW1Test().fit(grid(x), [0, 1] * 10).decisions_[:, 0, 1].mean()
    assert abs(rate - 0.05) < 3 * np.sqrt(0.05 * 0.95 / 400)


def test_no_difference_says_what_could_have_been_missed():
    test = PairwiseW1Test().fit(3 * ar1(3, 20_000))
    bound = float(test.confidence_interval()[1].max())
    assert test.summary().startswith("Verdict: no difference")
    said = re.search(r"up to (\S+), or (\S+) standard deviations", words(test)).groups()
    np.testing.assert_allclose(np.array(said, float), [bound, bound / 3], rtol=0.03)
    assert "That is large" not in words(test)
    assert "That is large" in words(PairwiseW1Test().fit(ar1(3, 200)))
    assert "forcing" not in words(test)
    assert "taken for forcing" in words(
        PairwiseW1Test().fit(ar1(3, 2000) + np.linspace(0, 1, 2000))
    )


@pytest.mark.parametrize(
    ("data", "remedy"),
    [
        (ar1(3, 15), "more steps"),
        (ar1(4, 300)[[0, 0, 1, 2]], "1 more member"),
        (np.vstack([ar1(2, 300), np.full((1, 300), np.nan)]), "1 more member"),
        (np.ones((2, 99)), "that vary"),
    ],
)
def test_inconclusive_says_what_would_settle_it(data, remedy):
    test = PairwiseW1Test().fit(data)
    assert test.verdict_ == "inconclusive"
    assert remedy in words(test).partition("To settle it")[2].partition("PairwiseW1Test")[0]


@pytest.mark.parametrize(
    ("name", "sound"), [("centered_eight", False), ("non_centered_eight", True)]
)
def test_the_eight_schools(name, sound):
    """In the first, ArviZ finds an R-hat of 1.03 and an effective size of 128 for tau."""
    draws = load_arviz_data(name).posterior.to_dataset()[["mu", "tau"]]
    test = PairwiseW1Test().fit(Segments().fit_transform(draws))
    assert (test.verdict_ == "no difference") == sound


def test_cells_without_data_or_change_do_not_count():
    x = ar1(9, 3, 400)
    x[:3], x[3:6] = np.nan, 0
    test = PairwiseW1Test().fit(grid(x))
    assert test.verdict_ == "no difference"
    assert test.overall_pvalue_ == PairwiseW1Test().fit(grid(x[6:])).overall_pvalue_


def test_shift_spread_and_shape_against_closed_forms():
    laws = stats.norm(1, 2), stats.norm(0, 0.5), stats.expon(-1, 2)
    levels = (np.arange(40_000) + 0.5) / 40_000
    x = np.random.default_rng(0).permuted([law.ppf(levels) for law in laws], axis=1)
    unit_shape = integrate.quad(lambda u: abs(stats.norm.ppf(u) - stats.expon(-1).ppf(u)), 0, 1)[0]
    pairs, one = PairwiseW1Test().fit(x), OneSampleW1Test(laws[0]).fit(x)
    groups = EnsembleW1Test().fit(x.reshape(6, -1), [0, 0, 1, 1, 2, 2])
    for test, (a, b) in itertools.product((pairs, groups), np.ndindex(3, 3)):
        assert test.shift_[a, b] == pytest.approx(x[a].mean() - x[b].mean(), abs=1e-12)
        assert test.spread_ratio_[a, b] == pytest.approx(x[a].std() / x[b].std(), rel=1e-12)
        shape = ((a == 2) != (b == 2)) * unit_shape * (laws[a].std() + laws[b].std()) / 2
        assert test.shape_distance_[a, b] == pytest.approx(shape, rel=0.01, abs=1e-3)
    np.testing.assert_allclose(one.shift_, [0, -1, 0], atol=1e-3)
    np.testing.assert_allclose(one.spread_ratio_, [1, 0.25, 1], rtol=1e-3)
    np.testing.assert_allclose(one.shape_distance_, [0, 0, 2 * unit_shape], rtol=0.01, atol=1e-3)


@pytest.mark.parametrize(
    ("change", "said"),
    [
        (lambda x: x + 0.5, "'b' is higher than run 'a' by 0.5"),
        (lambda x: x - 0.5, "'b' is lower than run 'a' by 0.5"),
        (lambda x: 0.8 * x, "'b' is narrower than run 'a' (0.8"),
        (lambda x: 1.3 * x, "times the spread), with about the same mean"),
        (lambda x: np.sqrt(12) * (stats.norm.cdf(x) - 0.5), "of another shape, with lighter tails"),
    ],
)
def test_the_summary_says_how(change, said):
    x = ar1(50_000, phi=0.2)
    assert said in words(PairwiseW1Test().fit({"a": x, "b": change(x[::-1])}))


def test_the_summary_ranks_variables_and_regions():
    data = xr.DataArray(
        ar1(3, 8, 9, 2, 400),
        {"observable": ["u", "t", "q"], "lat": 10.0 * np.arange(8)},
        ("observable", "lat", "lon", "member", "time"),
    )
    data[1, 2:4, 3:6, 1] += 2
    data[2, 6, 0, 1] -= 1.2
    text = words(PairwiseW1Test(family="all").fit(data))
    region = "20°N to 30°N, lon 3 to 5 (6 grid points): higher by"
    assert text.index(" t: ") < text.index(region) < text.index(" q: ")
    assert " u: " not in text


def test_a_file_of_version_1_says_what_it_cannot_supply(tmp_path):
    test = wassertest.load(Path(__file__).parents[1] / "results" / "saved" / "v1_pairwise.nc")
    assert test.verdict_ == "differ"
    test.report(tmp_path / "report.html")
    test.save(tmp_path / "again.nc")
    for old in (test, wassertest.load(tmp_path / "again.nc")):
        with pytest.raises(ValueError, match="Fit again"):
            _ = old.shift_


def test_a_variable_that_one_run_lacks_leaves_it_open(flagged):
    names = [f"theta[{k}]" for k in range(30)]
    data = xr.DataArray(ar1(30, 3, 500), {"parameter": names}, ("parameter", "chain", "draw"))
    whole = PairwiseW1Test().fit(data)
    assert (whole.verdict_, sorted(whole.ranking().index)) == ("no difference", sorted(names))
    data[4, 1] = np.nan
    assert PairwiseW1Test().fit(data).verdict_ == "inconclusive"


def test_heavy_tails_do_not_turn_wider_into_narrower(flagged):
    x = 1.5 * np.random.default_rng(0).standard_t(2, 4000)
    test = OneSampleW1Test(stats.t(2)).fit(x)
    assert test.verdict_ == "differ"
    assert "narrower" not in test.summary()
