"""A fault that fails never passes by growing worse, and sound data still pass."""

import pickle

import false_passes
import numpy as np
import pandas as pd
import processes
import pytest
import xarray as xr
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st
from rates import cells
from scipy import stats
from sklearn.base import clone
from sklearn.pipeline import make_pipeline
from support import ar1

from wassertest import Baseline, EnsembleW1Test, OneSampleW1Test, PairwiseW1Test, load, w1_test
from wassertest.cli.commands import main
from wassertest.preprocessing import Anomalies, Segments

pytestmark = pytest.mark.usefixtures("flagged")
TIME = np.arange(1000) / 1000
BLOW_UPS = [name for name in false_passes.FAULTS if name != "collapse"]


def words(test):
    return " ".join(test.summary().split())


@pytest.mark.parametrize("way", false_passes.WAYS)
@settings(max_examples=12)
@given(
    fault=st.sampled_from(list(false_passes.FAULTS)),
    exponent=st.floats(1.5, 19),
    n_variables=st.sampled_from([1, 12]),
    seed=st.integers(0, 1000),
)
def test_no_gross_fault_passes(way, fault, exponent, n_variables, seed):
    assert false_passes.verdict(way, fault, 10**exponent, n_variables, seed) != "no difference"


@pytest.mark.parametrize("way", ["2 runs", "one-sample", "check, 3 against 20"])
@settings(max_examples=6)
@given(fault=st.sampled_from(list(false_passes.FAULTS)), seed=st.integers(0, 1000))
def test_a_fault_that_fails_never_passes_by_growing(way, fault, seed):
    sizes = 1, 2, 4, 8, 16, 100
    passes = [false_passes.verdict(way, fault, x, 3, seed) == "no difference" for x in sizes]
    assert not passes[0] or passes == sorted(passes, reverse=True)  # unless it failed by chance


@pytest.mark.parametrize("fault", BLOW_UPS)
@pytest.mark.parametrize("size", [1e4, 1e28])
def test_a_gross_fault_is_rejected_and_the_calm_runs_are_not(fault, size):
    x = ar1(5, 1000, phi=0.7)
    x[2] = false_passes.FAULTS[fault](x[2], TIME, size)
    test, is_bad = PairwiseW1Test().fit(x), np.arange(5) == 2
    np.testing.assert_array_equal(test.decisions_, is_bad[:, None] != is_bad)
    np.testing.assert_array_equal(test.outliers_, is_bad)
    assert test.verdict_ == "differ"
    assert "Run 2 has values far outside" in words(test)
    assert max(w1_test(x[2], other).pvalue for other in (x[0], stats.norm())) < 1e-3
    assert EnsembleW1Test().fit(x, [0, 0, 1, 1, 1]).pvalues_[0, 1] < 1e-3
    for fitted in (PairwiseW1Test(), OneSampleW1Test(stats.norm())):
        assert fitted.fit(x[~is_bad]).predict_pvalues(x[2]) < 1e-3


@pytest.mark.parametrize("n_bad", [2, 3, 5])
def test_several_bad_runs_do_not_shield_one_another(n_bad):
    x = ar1(6, 1000)
    x[-n_bad:, 900:] *= 1e6
    assert PairwiseW1Test().fit(x).verdict_ == "differ"
    assert EnsembleW1Test().fit(x, [0] + [1] * 5).verdict_ == "differ"


@pytest.mark.parametrize("spike", [0, 50, 300])
def test_a_spike_does_not_take_a_cell_out_of_the_verdict(spike):
    x = ar1(10, 4, 1000)
    x[0] *= 30
    x[5, 3] += 0.6
    x[5, 3, 500] += spike
    assert PairwiseW1Test().fit(cells(x)).verdict_ == "differ"


def test_a_blow_up_is_seen_where_all_other_runs_are_zero():
    x = ar1(30, 23, 200)
    x[7] = 0
    x[7, -1, -3:] = 1e28
    test = Baseline().fit(cells(x[:, :20])).check(cells(x[:, 20:]))
    assert "Run 'new:2' has values far outside" in words(test)


def test_a_member_that_goes_all_round_the_circle_is_found():
    x = 10 * ar1(6, 500)
    x[5] = np.random.default_rng(0).uniform(-180, 180, 500)
    assert EnsembleW1Test(period=360).fit(x, [0, 0, 0, 1, 1, 1]).verdict_ == "differ"


def test_a_blow_up_cannot_set_a_relative_tolerance():
    x = ar1(2, 20_000)
    x[1, 7] = 1e9
    assert not PairwiseW1Test().fit(x).equivalent(0.2, relative=True)[0, 1]


@pytest.mark.parametrize("steps", [1, 24, 600])
@pytest.mark.parametrize("shifts", [(0, 30, 0), (15, -15, 0), (0, 0, 1e28)])
def test_a_check_judges_each_new_run(steps, shifts):
    x = ar1(33, max(steps, 2), 10, phi=0)[:, :steps]
    x[30:, :, 4] += np.c_[list(shifts)] / steps**0.5
    test = Baseline().fit(x[:30]).check(x[30:])
    assert test.verdict_ == "differ"
    assert f"Run 'new:{np.argmax(np.abs(shifts))}'" in words(test)
    assert "observable 4" in words(test)


def test_slow_members_are_not_taken_for_strays():
    x = np.concatenate([ar1(60, 12, 200, phi=0.3), ar1(60, 3, 200, phi=0.95, seed=1)], axis=1)
    data = xr.DataArray(x, dims=("observable", "member", "time"))
    pvalues = EnsembleW1Test().fit(data, [0] * 12 + [1] * 3).ranking().pvalue
    assert (pvalues <= 0.05).mean() < 0.05 + 3 * (0.05 * 0.95 / 60) ** 0.5


def _turn_to_nan(x):
    x[1, -5:, 2] = np.nan


def _lose_a_cell(x):
    x[..., 2] = np.nan


def _freeze(x):
    x[1, 400:, 2] = x[1, 400, 2]


def _stop_at_the_least(x):
    x[1, 300:, 2] = x[1, :, 2].min()


@pytest.mark.parametrize(
    ("crash", "cause"),
    [
        (_turn_to_nan, "NaN"),
        (_lose_a_cell, "NaN"),
        (_freeze, "frozen"),
        (_stop_at_the_least, "frozen"),
    ],
)
def test_a_check_fails_a_broken_run_and_says_why(crash, cause, tmp_path):
    x = ar1(30, 23, 600).transpose(1, 2, 0)
    x[3, 17] = np.nan  # a small gap in the baseline excuses no large one
    crash(x[20:])
    test = Baseline().fit(x[:20]).check(x[20:])
    test.save(tmp_path / "check.nc")
    for result in (test, load(tmp_path / "check.nc")):
        assert result.verdict_ != "no difference"
        assert cause in words(result) and "'new:1'" in words(result)
        assert not result.equivalent(100.0)[2, 0, 1]


def test_a_mask_that_changes_from_run_to_run_is_no_crash():
    x = ar1(200, 23, 24)
    x[np.random.default_rng(0).random(x.shape) < 0.003] = np.nan
    data = cells(x)
    assert Baseline().fit(data[:, :20]).check(data[:, 20:]).verdict_ == "no difference"


@pytest.mark.parametrize("dim", ["observable", "variable", "stacked", "categorical"])
@pytest.mark.parametrize("in_the_reference", [False, True])
def test_a_lost_variable_does_not_pass_along_any_dimension_of_names(dim, in_the_reference):
    x = xr.DataArray(
        ar1(14, 3, 2, 300), {dim: list("abcdefghijklmn")}, (dim, "x", "member", "time")
    )

    if dim == "categorical":
        x[dim] = pd.CategoricalIndex(x.indexes[dim])

    def verdict():
        data = x.stack(cell=[dim, "x"]) if dim == "stacked" else x
        if in_the_reference:
            test = OneSampleW1Test(data.isel(member=1), 0.01).fit(data.isel(member=[0]))
            return test.verdict_
        return PairwiseW1Test(0.01).fit(data).verdict_

    assert verdict() == "no difference"
    x[3, :, 1] = np.nan
    assert verdict() == "inconclusive"


@pytest.mark.parametrize("steps", [24, 600])
@pytest.mark.parametrize("transformers", [[], [Anomalies(12)]], ids=["raw", "anomalies"])
@pytest.mark.parametrize("amplitude", [0, 90], ids=["fixed", "cycle"])
def test_a_prescribed_field_may_change_by_rounding_and_no_more(steps, transformers, amplitude):
    x = 280 + ar1(4, 18, steps, seed=1)
    x[0] = 300.1 + amplitude * np.sin(np.arange(steps) * np.pi / 6)
    data = cells(x.astype(np.float32))
    baseline = Baseline(steps=transformers).fit(data[:, :15])
    new = data[:, 15:].copy()
    assert baseline.check(new).verdict_ == "no difference"
    new[0] = np.nextafter(new[0], np.float32(np.inf))
    assert baseline.check(new).verdict_ == "no difference"
    new[0, 1] += 0.01
    assert baseline.check(new).verdict_ != "no difference"


@pytest.mark.parametrize("seed", range(5))
def test_periods_with_no_value_in_common_differ(seed):
    years = np.arange(86)
    run = 0.03 * years + 0.00042 * years**2 + 0.115 * ar1(86, phi=0.5, seed=seed)
    assert PairwiseW1Test().fit([run[:30], run[-30:]]).verdict_ == "differ"


@pytest.mark.parametrize("drizzle", [0, 0.01])
def test_a_field_with_dry_cells_passes(drizzle):
    rng, verdicts = np.random.default_rng(0), []
    for _ in range(12):
        x = processes.showers(rng, (40, 3), 365, np.r_[1, 2, 3, np.geomspace(20, 150, 37)])
        verdicts.append(PairwiseW1Test().fit(cells(x + drizzle * rng.random(x.shape))).verdict_)
    assert verdicts.count("no difference") >= 9


@pytest.mark.parametrize("fault", ["noise grows", "collapse"])
def test_a_gross_run_fails_the_shell_on_differ(fault, tmp_path):
    x = ar1(4, 1000)
    x[3] = false_passes.FAULTS[fault](x[3], TIME, 1e28)
    xr.DataArray(x, dims=("member", "time"), name="x").to_netcdf(tmp_path / "runs.nc")
    for command in ("pairwise", "converged"):
        assert CliRunner().invoke(main, [command, str(tmp_path), "--fail-on-differ"]).exit_code == 1


@pytest.mark.parametrize("copy", [clone, lambda test: pickle.loads(pickle.dumps(test))])
def test_a_copy_of_a_test_keeps_its_reference(copy):
    normal = stats.Normal(mu=2, sigma=3)
    references = copy(OneSampleW1Test({"a": normal, "b": stats.truncate(normal, 2)})).reference
    assert references["a"].mean() == 2
    assert references["b"].median() == pytest.approx(stats.halfnorm(2, 3).median())


def test_pipelines_that_would_hide_what_they_test_are_refused():
    dates = xr.date_range("2000", periods=1460)
    runs = xr.DataArray(ar1(2, 1460), {"time": dates}, ("member", "time"))
    for steps in (
        (Segments(), Anomalies(trend=False)),
        (Segments(3), Anomalies(cycle=100)),
        (Anomalies(), Segments()),
    ):
        with pytest.raises(ValueError, match=r"Anomalies\(trend=False\), then Segments"):
            make_pipeline(*steps).fit_transform(runs)
    drifting = runs + np.linspace(0, 2, 1460)
    pipeline = make_pipeline(Anomalies(trend=False), Segments(), PairwiseW1Test())
    assert pipeline.fit(drifting)[-1].verdict_ == "differ"


@pytest.mark.parametrize("shapes", [[(10, 1000)] * 2, [(1000,), (1000, 3)], [(4, 99, 2)] * 2])
def test_a_dict_of_parameters_is_no_dict_of_runs(shapes):
    draws = {name: ar1(*shape) for name, shape in zip(("mu", "sigma"), shapes, strict=True)}
    for estimator in (PairwiseW1Test(), Baseline()):
        with pytest.raises(ValueError, match="If the keys are parameters"):
            estimator.fit(draws)


def test_a_report_shows_paths_from_their_common_folder(tmp_path):
    for k, folder in enumerate(["a", "b"]):
        (tmp_path / "private" / folder).mkdir(parents=True)
        np.savetxt(tmp_path / "private" / folder / f"run{k}.txt", ar1(200, seed=k))
    page, runs = tmp_path / "report.html", tmp_path / "private"
    assert CliRunner().invoke(main, ["pairwise", str(runs), "--report", str(page)]).exit_code == 0
    assert "a/run0.txt" in page.read_text()
    assert "private" not in page.read_text()


def test_a_jump_of_a_few_deviations_in_one_of_two_runs_does_not_pass():
    assert "no difference" not in [
        false_passes.verdict("2 runs", "jump", 4, 3, k) for k in range(65, 76)
    ]
