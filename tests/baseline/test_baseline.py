"""A check against a baseline is the test between groups, without the reference runs."""

import json
from pathlib import Path

import in_ci
import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline
from support import ar1, assert_same

import wassertest
from wassertest import Baseline, EnsembleW1Test
from wassertest.baseline import members
from wassertest.cli.commands import main
from wassertest.numerics import digests
from wassertest.preprocessing import Anomalies, Reweight, Seasons, Segments, Slices

pytestmark = pytest.mark.filterwarnings("ignore::wassertest.ReliabilityWarning")
SAVED = Path(__file__).parent / "saved"
GROUPS = ["baseline"] * 8 + ["new"] * 2


def runs(steps):
    """Ten members of two variables at two sites. A formula, so that saved files stay in step."""
    k = np.arange(2 * 10 * 2 * steps).reshape(2, 10, 2, steps)
    tas, wind = np.sin(0.1 * k**2) + np.sin(np.sqrt(2) * k**2)
    dims = "member", "site", "time"
    coords = {"time": pd.date_range("2001", periods=steps, freq="MS"), "site": ["x", "y"]}
    return xr.Dataset({"tas": (dims, 280 + tas, {"units": "K"}), "wind": (dims, wind)}, coords)


def split(data):
    return data.isel(member=slice(8)), data.isel(member=slice(8, None))


@pytest.mark.parametrize("steps", [1, 5, 96])
def test_short_runs_give_the_raw_test(steps):
    reference, new = split(data := runs(steps))
    test = Baseline().fit(reference).check(new[["wind", "tas"]].isel(site=[1, 0]))
    assert_same(test, EnsembleW1Test().fit(data, GROUPS))
    assert list(test.distance_.group_a) == ["baseline", "new"]


@given(
    st.integers(digests.SIZE + 1, 3000),
    st.sampled_from([np.positive, np.exp, np.sign, lambda x: np.maximum(x, 0), np.zeros_like]),
    st.floats(0, 0.9),
)
def test_a_stand_in_has_the_runs_distribution_and_course(length, shape, missing):
    x = shape(ar1(length, seed=length) + np.linspace(0, 2, length))
    x[: int(missing * length)] = np.nan
    (y,) = digests.stand_ins(digests.digest(x[None]), length)
    x, y = (own[~np.isnan(own)] for own in (x, y))
    assert (y.size, y.mean()) == (x.size, pytest.approx(x.mean(), abs=1e-5))
    assert stats.wasserstein_distance(x, y) <= 0.5 * x.std() / np.sqrt(x.size)
    assert abs(x[: x.size // 2].mean() - y[: x.size // 2].mean()) <= 0.2 * x.std()


@pytest.mark.parametrize("process", ["AR(1) 0.8", "counts", "trend and cycle"])
def test_long_runs_agree_with_the_raw_test(process):
    draw, n = in_ci.PROCESSES[process]
    ((level, raw_level, power, raw_power),) = in_ci.agreement(
        draw(np.random.default_rng(0), (100, 13), n), 10, [3]
    )
    assert abs(level - raw_level) <= 3
    assert abs(power - raw_power) <= 6 < 30 < power


def test_lazy_runs_and_lazy_stand_ins_change_nothing(monkeypatch):
    reference, new = split(runs(400))
    expected = Baseline().fit(reference).check(new)
    monkeypatch.setattr(members, "_VALUES_IN_MEMORY", 0)
    monkeypatch.setattr(members, "_BLOCK_VALUES", 1000)
    assert_same(Baseline().fit(reference.chunk(time=70)).check(new.chunk(site=1)), expected)


def test_angles_on_the_cut_and_runs_of_other_lengths():
    angles = [(0.3 * ar1(500 + 50 * k, seed=k)) % (2 * np.pi) for k in range(10)]
    found = Baseline(period=2 * np.pi).fit(angles[:8]).check(angles[8:])
    expected = EnsembleW1Test(period=2 * np.pi).fit(angles, GROUPS)
    np.testing.assert_allclose(found.distance_, expected.distance_, rtol=0.1)


def on_raw_runs(data, steps):
    if steps:
        data = make_pipeline(*map(clone, steps)).fit(split(data)[0]).transform(data)
    return EnsembleW1Test().fit(data, GROUPS)


def test_slices_are_learnt_from_members_that_the_baseline_does_not_keep():
    data = runs(96)
    reference, new = split(data)
    kept = (
        Slices(2).fit(data.isel(member=slice(4, 8))).transform(data.drop_isel(member=range(4, 8)))
    )
    expected = EnsembleW1Test().fit(kept, GROUPS[4:])
    for form in (reference, [reference.isel(member=k) for k in range(8)]):
        assert_same(Baseline(steps=[Slices(2)]).fit(form).check(new), expected, rtol=1e-6)
    with pytest.raises(ValueError, match="at least 3 members, and has 2"):
        Baseline(steps=[Slices()]).fit(reference.isel(member=[0, 1]))


def test_new_snapshots_are_not_found_out_along_the_narrowest_axes():
    x = xr.DataArray(
        np.random.default_rng(0).normal(size=(60, 1, 20)), dims=("member", "time", "observable")
    )
    assert Baseline(steps=[Slices()]).fit(x[:30]).check(x[30:]).overall_pvalue_ > 0.01


@pytest.mark.parametrize("form", [lambda x: x, list, lambda x: x.chunk(member=1, time=25)])
def test_anomalies_of_the_reference_vary_as_much_as_those_of_new_runs(form):
    """By least squares written out: the projection of each member is scaled, and its mean kept."""
    x = xr.DataArray(ar1(3, 4, 60), dims=("member", "cell", "time"))
    phase = np.arange(60) * 2 * np.pi / 4
    cycle = np.column_stack([np.cos(phase), np.sin(phase), np.cos(2 * phase)])
    projection = x.values @ cycle @ np.linalg.pinv(cycle)
    own = projection - projection.mean(axis=0)
    expected = x.values - x.values.mean(axis=(0, 2), keepdims=True) - projection + np.sqrt(2) * own
    kept = Baseline(steps=[Anomalies(4, trend=False)]).fit(form(x))._reference.members.runs()
    np.testing.assert_allclose(np.asarray(kept).swapaxes(0, 1), expected, atol=1e-5)


def test_anomalies_make_no_difference_of_spread_over_many_cells():
    x = xr.DataArray(ar1(8, 300, 120), dims=("member", "cell", "time"))
    test = Baseline(steps=[Anomalies(12)]).fit(x[:4]).check(x[4:])
    ratios = np.log(test.spread_ratio_.sel(group_a="new", group_b="baseline"))
    assert abs(ratios.mean()) < 3 * ratios.std() / np.sqrt(300)
    assert test.overall_pvalue_ > 0.01


@pytest.mark.parametrize("step", [Anomalies(), Slices()], ids=repr)
@pytest.mark.parametrize("member", [0, 7])
def test_a_copy_is_refused_where_the_steps_would_hide_it(step, member, tmp_path):
    reference, _ = split(runs(96))
    Baseline(steps=[step]).fit(reference).save(tmp_path / "baseline.nc")
    copy = reference.isel(member=member, site=[1, 0]).transpose("time", ...).chunk(time=40)
    with pytest.raises(ValueError, match="is a copy of one that the baseline was made from"):
        wassertest.load(tmp_path / "baseline.nc").check(copy)


def test_runs_without_events_are_no_copies():
    events = np.zeros((7, 120))
    events[1:5, 7] = 1
    assert Baseline(steps=[Anomalies()]).fit(events[:5]).check(events[5:]).verdict_ != "differ"


@pytest.mark.parametrize("step", [Anomalies, Slices])
@pytest.mark.parametrize("period", [360, {"wind": 360}])
def test_the_period_holds_for_the_steps(step, period):
    reference, new = split((100 * runs(96)) % 360)
    turned = new.assign(wind=(new.wind + 180) % 360 - 180)
    baseline = Baseline(steps=[step()], period=period).fit(reference)
    assert_same(baseline.check(turned), baseline.check(new), rtol=1e-6)
    assert baseline.steps[0].period is None


STEPS = [
    [],
    [Anomalies(), Seasons(), Slices(2)],
    [Segments(burn_in=0.25)],
    [Reweight("wind", log=True)],
]


@pytest.mark.parametrize("steps", STEPS, ids=repr)
def test_the_file_holds_the_fitted_steps(steps, tmp_path):
    data = runs(96)
    data = data.isel(site=0) if steps and isinstance(steps[0], Reweight) else data
    reference, new = split(data)
    baseline = Baseline(steps=steps).fit(reference)
    baseline.save(tmp_path / "baseline.nc")
    loaded = wassertest.load(tmp_path / "baseline.nc")
    assert repr(loaded) == repr(baseline)
    test = loaded.check(new)
    xr.testing.assert_identical(test.to_dataset(), baseline.check(new).to_dataset())
    if not any(isinstance(step, Anomalies | Slices) for step in steps):
        assert_same(test, on_raw_runs(data, steps), rtol=1e-6)
    test.save(tmp_path / "result.nc")
    assert wassertest.load(tmp_path / "result.nc").summary() == test.summary()


def test_the_size_does_not_grow_with_the_runs(tmp_path):
    for n in (300, 9000):
        Baseline().fit(ar1(20, n)).save(tmp_path / f"{n}.nc")
    assert (tmp_path / "9000.nc").stat().st_size < 1.01 * (tmp_path / "300.nc").stat().st_size


@pytest.mark.parametrize(("name", "steps"), [("v1_short", 96), ("v1_long", 288)])
def test_saved_baselines_of_every_version_still_check(name, steps, monkeypatch):
    """They hold all of the first eight of `runs`, plainly transformed, and are never rewritten."""
    for step in (Anomalies, Slices):
        monkeypatch.delattr(step, "_fit_to_reference")
    baseline, (reference, new) = wassertest.load(SAVED / f"{name}.nc"), split(runs(steps))
    assert_same(baseline.check(new), clone(baseline).fit(reference).check(new), rtol=1e-3)
    assert baseline.check(new + 1).verdict_ == "differ"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda x: x.isel(site=[0]), "grids differ along 'site'"),
        (lambda x: x.isel(site=0), "grids differ"),
        (lambda x: x.assign(tas=x.tas.assign_attrs(units="degC")), "different units"),
        (lambda x: x.isel(time=slice(None, None, 2)), "sampling steps differ"),
        (lambda x: x.isel(time=slice(12, None)), "another period.*2002-01-01"),
        (lambda x: x.isel(time=slice(-12)), "another period"),
        (lambda x: x.drop_vars("wind"), "'wind', which is missing"),
        (lambda x: x.tas, "'wind', which is missing"),
        (lambda x: x.where(x.time.dt.year > 2001, np.inf), "infinite"),
    ],
)
@pytest.mark.parametrize("steps", [[], [Anomalies()]], ids=repr)
def test_another_experiment_is_refused(change, message, steps):
    reference, new = split(runs(288))
    with pytest.raises(ValueError, match=message):
        Baseline(steps=steps).fit(reference).check(change(new))


def test_extra_variables_are_listed_and_one_run_will_do():
    reference, new = split(runs(96))
    one = new.isel(member=0).assign(snow=lambda x: x.wind)
    summary = " ".join(Baseline().fit(reference.tas).check(one).summary().split())
    assert "left out 2 variables (wind, snow)" in summary


def test_uneven_weights_of_the_reference_count():
    data = runs(400).isel(site=0)
    reference, new = split(data.assign(w=xr.ones_like(data.wind)))
    reference["w"] = reference.w.where(reference.time < reference.time[50], 1e-9)
    assert Baseline(steps=[Reweight("w")]).fit(reference).check(new).verdict_ == "inconclusive"
    with pytest.raises(ValueError, match="give Reweight their name"):
        Baseline(steps=[Reweight(reference.w)]).fit(reference)


def test_an_automatic_burn_in_is_chosen_from_the_reference():
    x = ar1(12, 600) + 30 * ar1(12, 1) * np.exp(-np.arange(600) / 20)
    baseline = Baseline(burn_in="auto").fit(x[:10])
    assert 40 < baseline.check(x[10:]).burn_in_ < 300
    assert baseline.detectable_shift(2) < 0.5


def test_what_cannot_be_a_baseline():
    with pytest.raises(NotFittedError):
        Baseline().check(ar1(99))
    with pytest.raises(ValueError, match="At least two"):
        Baseline().fit(ar1(1, 99))
    with pytest.raises(TypeError, match="list of transformers"):
        Baseline(steps=Anomalies()).fit(ar1(3, 99))


def test_a_damaged_file_is_refused(tmp_path):
    path = tmp_path / "baseline.nc"
    Baseline().fit(x := ar1(4, 99)).save(path)
    whole = path.read_bytes()
    place = whole.index(x[2, 5].tobytes())
    for damaged in (whole[:place] + b"\1" + whole[place + 1 :], whole[: len(whole) // 2]):
        path.write_bytes(damaged)
        with pytest.raises(ValueError, match="damaged"):
            wassertest.load(path)
    path.write_bytes(whole)
    with netCDF4.Dataset(path, "a") as file:
        file.wassertest_baseline_version = 99
    with pytest.raises(ValueError, match="Upgrade"):
        wassertest.load(path)


def test_the_detectable_shift_of_one_cell_is_that_of_students_test():
    x = ar1(200, 50)
    found = Baseline().fit(x).detectable_shift(10, power=0.9).item()
    noncentrality = found / x.mean(axis=1).std(ddof=1) / np.sqrt(1 / 200 + 1 / 10)
    critical = stats.t.isf(0.8 * 0.05 / 2, 208)  # the aspects have a fifth of the level
    assert stats.nct.sf(critical, 208, noncentrality) == pytest.approx(0.9, abs=0.01)


def test_a_planted_shift_is_found_as_often_as_stated():
    draw, _ = in_ci.PROCESSES["snapshots"]
    assert abs(in_ci.planted(np.random.default_rng(0), draw, 1, 20, 30, 3, 60) - 80) < 16


def test_the_commands(tmp_path):
    def run(*arguments):
        return CliRunner().invoke(main, [str(x) for x in arguments])

    reference, new = split(runs(96))
    files = {"reference": reference, "same": new, "warm": new + 1, "other": new[["tas"]]}
    for name, data in files.items():
        data.to_netcdf(tmp_path / f"{name}.nc")
    stored = tmp_path / "baseline.nc"
    made = run("baseline", tmp_path / "reference.nc", "--anomalies", "--alpha", 0.001, "-o", stored)
    assert "Baseline of 8 members" in made.output == run("show", stored).output
    statuses = [run("check", stored, tmp_path / f"{name}.nc").exit_code for name in list(files)[1:]]
    assert statuses == [0, 1, 2]
    close = "--tolerance", "99sd", "--fail-unless-equivalent"
    assert (passed := run("check", stored, tmp_path / "warm.nc", *close)).exit_code == 0, (
        passed.output
    )
    failed = run("check", stored, tmp_path / "warm.nc", "--json", "--report", tmp_path / "r.html")
    assert json.loads(failed.stdout)["verdict"] == "differ"
    assert "differ" in (tmp_path / "r.html").read_text()
    assert "also an input" in run("check", stored, tmp_path / "same.nc", "-o", stored).stderr
