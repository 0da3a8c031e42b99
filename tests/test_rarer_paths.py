"""Rarer forms of input and of output, each against what the usual form gives."""

import datetime
import decimal
import json

import cftime
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner
from scipy import stats
from support import ar1, field, scipy_matrix

import wassertest
from wassertest import (
    Baseline,
    EnsembleW1Test,
    LongRunCovariance,
    OneSampleW1Test,
    PairwiseW1Test,
    open_ensemble,
    pairwise_w1,
    w1_test,
)
from wassertest.cli.commands import main
from wassertest.inputs import variables
from wassertest.preprocessing import Reweight, Segments

pytestmark = pytest.mark.usefixtures("flagged")
X = ar1(2, 60)
W1 = stats.wasserstein_distance(*X)
DAYS = pd.date_range("2001", periods=60)
RUNS = xr.DataArray(X, {"member": ["a", "b"]}, ("member", "time"), "x")


def words(test):
    return " ".join(test.summary().split())


def tables(**columns):
    return [pd.DataFrame({**columns, "x": x}) for x in X]


FORMS = {
    "periods": lambda: tables(when=DAYS.to_period()),
    "zoned dates": lambda: tables(when=DAYS.tz_localize("UTC")),
    "date objects": lambda: tables(when=DAYS.date),
    "elapsed times": lambda: tables(time=DAYS - DAYS[0]),
    "decimals": lambda: [pd.DataFrame({"x": map(decimal.Decimal, x)}) for x in X],
    "an index of periods": lambda: RUNS.assign_coords(time=DAYS.to_period()),
    "a stacked Series": RUNS.to_series,
    "runs as the index": lambda: pd.DataFrame(
        {"x": X.ravel()}, pd.Index(np.repeat(["a", "b"], 60), name="chain")
    ),
    "two levels of columns": lambda: [pd.DataFrame({("air", "x"): x}) for x in X],
    "items of one member": lambda: [RUNS[:1], RUNS[1:]],
    "a model's forcing": lambda: xr.Dataset({"x": RUNS, "co2vmr": 2 * RUNS}),
    "a range as text": lambda: RUNS.assign_attrs(valid_range="-99, 99f"),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_form_gives_the_same_distance(form):
    assert pairwise_w1(FORMS[form]()).values.ravel() == pytest.approx([0, W1, W1, 0])


def test_a_large_variable_on_disk_is_read_in_chunks(tmp_path, monkeypatch):
    monkeypatch.setattr(variables, "_LOAD_BYTES", 64)
    RUNS.to_netcdf(tmp_path / "in.nc")
    with xr.open_dataarray(tmp_path / "in.nc") as data:
        assert Segments(1).fit_transform(data).chunks is not None
        assert pairwise_w1(data)[0, 1] == pytest.approx(W1)


def test_an_empty_run_among_many_leaves_the_others_distances():
    values = ar1(26, 60)
    values[3] = np.nan
    distances = np.delete(np.delete(pairwise_w1(values).values, 3, 0), 3, 1)
    np.testing.assert_allclose(distances, scipy_matrix(np.delete(values, 3, 0)))


def test_the_areas_of_a_curvilinear_grid_follow_the_cosine():
    lat, lon = np.meshgrid([10.0, 11, 12, 13], [0.0, 1, 2], indexing="ij")
    coords = {"lat": (("y", "x"), lat), "lon": (("y", "x"), lon)}
    data = xr.DataArray(ar1(4, 3, 2, 60), coords, ("y", "x", "member", "time"))
    weights = PairwiseW1Test(cell_weights="area").fit(data).to_dataset().state_cell_weights
    np.testing.assert_allclose(weights, np.radians(1) ** 2 * np.cos(np.radians(lat)), rtol=1e-3)


def test_the_plug_in_test_on_a_circle_that_is_barely_used_is_that_on_the_line():
    plug_in = {"calibration": "asymptotic"}
    on_circle = PairwiseW1Test(period=1000.0, **plug_in).fit(X).critical_value_
    on_line = PairwiseW1Test(**plug_in).fit(X).critical_value_
    np.testing.assert_allclose(on_circle, on_line, rtol=0.03)


def test_the_burn_in_of_one_run_ends_its_transient():
    run = ar1(2000, phi=0.0) + 10 * (np.arange(2000) < 100)
    assert 100 <= OneSampleW1Test(stats.norm(), burn_in="auto").fit(run).burn_in_ <= 250


def test_weights_follow_the_labels_of_their_runs():
    weights = RUNS.copy(data=np.exp(X))
    expected = Reweight(weights).fit_transform(RUNS)
    np.testing.assert_array_equal(Reweight(weights[::-1]).fit_transform(RUNS), expected)


def test_a_burn_in_after_the_resampling_draws_a_warning():
    with pytest.warns(UserWarning, match="dropped after the resampling"):
        PairwiseW1Test(burn_in=5).fit(Reweight(xr.ones_like(RUNS)).fit_transform(RUNS))


def test_the_result_of_w1_test_can_be_indexed():
    result = w1_test(*X)
    assert (result[0], result[1]) == (result.statistic, result.pvalue)


def test_segments_of_new_runs_count_as_members():
    runs = ar1(10, 120)
    cut = Baseline(steps=[Segments()]).fit(runs).detectable_shift(2)
    halves = Baseline().fit(runs.reshape(20, 60)).detectable_shift(4)
    assert cut == pytest.approx(halves)


@pytest.mark.parametrize("label", [("a", 1), cftime.DatetimeNoLeap(2001, 2, 3), datetime.date.min])
def test_a_parameter_by_observable_keeps_its_keys_in_a_file(label, tmp_path):
    labels = np.empty(1, object)
    labels[0] = label
    test = PairwiseW1Test(period={label: 9.0}).fit(RUNS.expand_dims(observable=labels))
    test.save(tmp_path / "result.nc")
    assert wassertest.load(tmp_path / "result.nc").period == {label: 9.0}


def band():
    """A field that differs at one latitude, all round the globe."""
    data = field().assign_coords(lon=[0.0, 120, 240])
    data[-1, :, 1] -= 2
    return data


RAMP = ar1(2, 600) + np.c_[[4, 0]] * np.linspace(-1, 1, 600)
SENTENCES = {
    "No two runs agree": lambda: PairwiseW1Test().fit(ar1(3, 300) + np.c_[[0, 3, 6]]),
    "the run drifts": lambda: OneSampleW1Test(stats.norm()).fit(RAMP[0]),
    "The runs drift apart": lambda: LongRunCovariance().fit(RAMP),
    "replace the 1 run that never changed": lambda: PairwiseW1Test(1e-300).fit(
        [*(X > 0), 0 * X[0]]
    ),
    "so that the weights are more even": lambda: PairwiseW1Test().fit(
        Reweight(RUNS.copy(data=5 * X), log=True).fit_transform(RUNS)
    ),
    "all longitudes": lambda: PairwiseW1Test().fit(band()),
}


@pytest.mark.parametrize("sentence", SENTENCES)
def test_the_summary_says(sentence):
    assert sentence in words(SENTENCES[sentence]())


def test_values_that_are_all_missing_draw_a_warning():
    with pytest.warns(wassertest.ReliabilityWarning, match="Every value is missing"):
        assert PairwiseW1Test().fit(RUNS * np.nan).verdict_ == "inconclusive"


def test_a_map_along_one_dimension_marks_the_rejections():
    data = field().isel(lon=0, drop=True).rename(lat="height")
    test = PairwiseW1Test().fit(data)
    ax = test.plot("map", samples=["r3", "r0"], quantity="distance")
    expected = test.distance_.sel(trajectory_a="r3", trajectory_b="r0")
    np.testing.assert_allclose(ax.lines[-1].get_xydata(), np.c_[data.height, expected])


def test_a_map_of_named_cells_has_their_names():
    data = field().rename(lat="model", lon="site").assign_coords(site=list("uvw"))
    ax = PairwiseW1Test().fit(data).plot("map")
    assert [label.get_text() for label in ax.get_xticklabels()] == list("uvw")


def test_many_statistics_are_drawn_as_a_density():
    ax = PairwiseW1Test().fit(ar1(7, 200)).plot("null")
    assert sum(bar.get_width() * bar.get_height() for bar in ax.patches) == pytest.approx(1)


def test_groups_whose_segments_start_apart_are_drawn_by_their_steps():
    test = EnsembleW1Test().fit(Segments().fit_transform(RUNS), list("aabb"))
    assert test.plot("traces").get_xlabel() == "step within a segment"


def test_the_command_takes_weights_from_a_file_and_tolerances_by_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data, weights = field(), xr.DataArray([1.0, 9.0], {"lat": [10.1, 20.2]}, name="w")
    data.to_netcdf("in.nc")
    weights.to_netcdf("w.nc")
    command = "pairwise in.nc --cell-weights w.nc --tolerance tas=9sd --burn-in 10% --json"
    printed = json.loads(CliRunner().invoke(main, command.split()).output)
    expected = PairwiseW1Test(cell_weights=weights, burn_in=0.1).fit(data)
    assert printed["overall_pvalue"] == pytest.approx(
        float(expected.overall_pvalue_), rel=1e-6, abs=0
    )
    assert np.all(printed["equivalent"])


def test_show_and_check_tell_a_result_from_a_baseline(tmp_path):
    result, baseline = str(tmp_path / "result.nc"), str(tmp_path / "baseline.nc")
    PairwiseW1Test().fit(RUNS).save(result)
    Baseline().fit(RUNS).save(baseline)
    assert "no baseline" in CliRunner().invoke(main, ["check", result, result]).output
    shown = json.loads(CliRunner().invoke(main, ["show", baseline, "--json"]).output)
    assert shown["summary"].startswith("Baseline of 2 members")


def test_a_name_selects_its_elements_and_a_float_the_nearest_point(tmp_path):
    pd.DataFrame({"theta.1": X[0], "theta.2": X[1], "mu": X[0]}).to_csv(tmp_path / "a.csv")
    assert list(open_ensemble(tmp_path / "a.csv", "theta")) == ["theta.1", "theta.2"]
    field().to_netcdf(tmp_path / "in.nc")
    with pytest.warns(UserWarning, match="nearest point is 10.1"):
        open_ensemble(tmp_path / "in.nc", sel={"lat": 11.0}).close()


def test_stans_variational_output_loses_its_first_row(tmp_path):
    rows = "".join(f"0,{x}\n" for x in X[0])
    (tmp_path / "a.csv").write_text(f"# method = variational\nlp__,mu\n{rows}")
    np.testing.assert_allclose(open_ensemble(tmp_path / "a.csv").mu, X[0, 1:])


def test_an_archive_keeps_the_fields_of_records_and_leaves_out_other_shapes(tmp_path):
    np.savez(tmp_path / "a.npz", table=np.rec.fromarrays(X, names="u,v"), other=X[0, :9])
    data = open_ensemble(tmp_path / "a.npz")
    np.testing.assert_array_equal(data.to_array(), X)
