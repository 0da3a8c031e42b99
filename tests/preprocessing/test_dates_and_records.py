"""The transformers on dated and lazy data, and the records of what they did."""

import tracemalloc
from pathlib import Path

import dask
import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner
from sklearn.pipeline import make_pipeline
from support import ar1, assert_same

import wassertest
from wassertest import EnsembleW1Test, PairwiseW1Test, pairwise_w1, provenance
from wassertest.cli.commands import main
from wassertest.preprocessing import Anomalies, Seasons, Segments, Slices

pytestmark = pytest.mark.filterwarnings("ignore::wassertest.ReliabilityWarning")
SAVED = Path(__file__).parent / "saved"


def dated(start, periods, freq, calendar="standard", members=2):
    time = xr.date_range(start, periods=periods, freq=freq, calendar=calendar)
    return xr.DataArray(ar1(members, periods), {"time": time}, ("member", "time"))


@pytest.mark.parametrize(
    ("data", "cycle"),
    [
        (dated("1950", 600, "MS"), "auto"),
        (dated("1950", 600, "ME"), "auto"),
        (dated("1999-03-05", 2000, "D"), "auto"),
        (dated("0401", 900, "D", "360_day"), "auto"),
        (dated("1950", 600, "MS").assign_coords(time=0.2 * np.arange(600)), 7),
    ],
)
def test_anomalies_of_a_part_are_that_part_of_the_anomalies(data, cycle):
    data = data + np.linspace(0, 3, data.time.size) ** 2
    step = Anomalies(cycle).fit(data)
    for part in (slice(403, None), slice(100, 130), slice(50, None, 2), [500]):
        expected = step.transform(data).isel(time=part)
        np.testing.assert_allclose(step.transform(data.isel(time=part)), expected, atol=1e-9)


def test_runs_that_start_apart_share_one_trend_in_the_date():
    curve = dated("1950", 900, "MS")[0].copy(data=np.linspace(0, 3, 900) ** 3)
    early, late = Anomalies().fit_transform([curve[:700], curve[200:] + 1])
    np.testing.assert_allclose(late - early, 1, atol=1e-4)
    assert np.ptp(early.values) < 1e-4


def test_a_part_of_staggered_runs_gets_the_trend_of_its_dates():
    x = dated("1950", 600, "MS")[0] + np.linspace(0, 9, 600)
    step = Anomalies().fit([x[:300], x[200:500], x[300:]])
    np.testing.assert_allclose(step.transform(x[200:300]), step.transform(x)[200:300], atol=1e-9)


def test_runs_whose_counters_start_apart_stay_side_by_side():
    cycle = np.sin(2 * np.pi * np.arange(400) / 100)
    runs = [xr.DataArray(cycle, {"time": start + np.arange(400)}) for start in (0, 50, 5050)]
    assert np.abs(Anomalies(100, trend=False).fit_transform(runs[:2])).max() < 1e-6
    assert np.abs(Anomalies(100, trend=False).fit(runs[0]).transform(runs[2])).max() < 1e-6


def test_slices_keep_dates_that_have_a_gap():
    data = dated("2001", 99, "D").drop_isel(time=[40])
    xr.testing.assert_equal(Slices(lags=(2,)).fit_transform(data).time, data.time[2:])


def test_a_period_beyond_the_trend_is_warned_of():
    with pytest.warns(UserWarning, match="outlasts"):
        Anomalies().fit(dated("1950", 120, "MS")).transform(dated("1970", 120, "MS"))


@pytest.mark.parametrize(
    ("data", "starts", "length"),
    [
        (dated("2001", 60, "MS"), [0, 36], 24),
        (dated("2001", 66, "MS"), [0, 36], 24),
        (dated("2001-07", 48, "MS"), [0, 24], 24),
        (dated("2001", 1826, "D"), [0, 1095], 730),
        (dated("2001", 1300, "D", "360_day"), [0, 720], 360),
        (dated("2001", 7 * 24, "h"), [0, 72], 72),
        (dated("2001", 21, "YS"), [1, 11], 10),
    ],
)
def test_dated_runs_are_cut_at_whole_cycles(data, starts, length):
    halves = Segments().fit_transform(data)
    assert halves.start.values[:2].tolist() == starts
    np.testing.assert_array_equal(halves[1], data[0, starts[1] : starts[1] + length])


def test_halves_of_one_year_are_warned_of():
    with pytest.warns(UserWarning, match="seasonal cycle"):
        Segments().fit_transform(dated("2001", 365, "D"))


def test_each_whole_year_is_a_trajectory(tmp_path):
    data = dated("2002-10-05T12", 1300, "D").drop_isel(time=range(200, 220))
    years = Segments(by="year").fit_transform(data)
    assert years.year.values.tolist() == [2003, 2004, 2005] * 2
    np.testing.assert_array_equal(years.sel(trajectory="1:2005"), data[1].sel(time="2005"))
    assert years[0].count() == 345
    data.rename("x").to_netcdf(tmp_path / "runs.nc")
    output = CliRunner().invoke(main, ["pairwise", str(tmp_path), "--segments", "year"]).output
    assert "each year of each run" in output
    for short in (ar1(2, 99), data[:, :300]):
        with pytest.raises(ValueError, match="no whole calendar year"):
            Segments(by="year").fit_transform(short)


def test_segments_keep_the_coordinates_of_the_user():
    coords = {"source": ("member", list("aabb")), "wet": ("time", np.arange(100) % 7), "height": 2}
    data = xr.DataArray(ar1(4, 100), coords, ("member", "time"))
    halves = Segments().fit_transform(data)
    assert "".join(halves.source.values) == "aaaabbbb"
    assert halves.source_.values.tolist() == [0, 0, 1, 1, 2, 2, 3, 3]
    np.testing.assert_array_equal(halves.wet[1], data.wet[50:])
    assert halves.height == 2
    assert_same(EnsembleW1Test().fit(halves, "source"), EnsembleW1Test().fit(data, "source"))


def test_the_order_of_variables_and_cells_does_not_change_the_slices():
    data = xr.Dataset(
        {k: (("site", "member", "time"), x) for k, x in zip("abc", ar1(3, 2, 2, 99), strict=True)},
        {"site": [5, 6]},
    )
    step = Slices(lags=(1,)).fit(data)
    expected, other = step.transform(data), data[["c", "a", "b"]].isel(site=[1, 0])
    for found in (Slices(lags=(1,)).fit_transform(other), step.transform(other)):
        xr.testing.assert_allclose(found.sortby("site"), expected)


@pytest.mark.parametrize("form", ["%.6g", "%.4f", "%.3f"])
def test_a_sum_that_varies_only_by_rounding_is_no_slice(form):
    shares = np.random.default_rng(0).dirichlet([30] * 4, (2, 500))
    printed = np.char.mod(form, shares).astype(float)
    assert abs(Slices().fit(printed).components_).max() < 5 / shares.std()
    printed[0] *= 1.01  # which is a real difference
    assert abs(Slices().fit(printed).components_).max() > 7 / shares.std()


@pytest.mark.parametrize("step", [Anomalies, Seasons, Segments, Slices])
def test_all_read_period_as_the_tests_do(step):
    x = dated("2001", 96, "MS")
    data = xr.Dataset({"phi": (40 * x % 360).expand_dims(k=2), "x": x})
    with pytest.raises(ValueError, match="period names 'psi'"):
        step(period={"psi": 360}).fit(data)
    with pytest.raises(ValueError, match="period must be"):
        step(period=-1).fit(data)
    turned = data.assign(phi=data.phi + 360 * (x > 0))
    distances = (pairwise_w1(step(period={"phi": 360}).fit_transform(x)) for x in (data, turned))
    np.testing.assert_allclose(*distances, atol=1e-9)
    arrays = (x.isel(k=0).to_dataarray("observable") for x in (data, turned))
    distances = (pairwise_w1(step(period={"phi": 360}).fit_transform(x)) for x in arrays)
    np.testing.assert_allclose(*distances, atol=1e-9)


@pytest.mark.parametrize("step", [Anomalies(24), Segments(), Slices(lags=(1,))], ids=repr)
def test_lazy_data_take_the_memory_of_some_chunks(step, monkeypatch):
    monkeypatch.setattr(wassertest.preprocessing.features, "_LEAST_BLOCK", 0)
    values = da.random.default_rng(0).random((2, 4, 1600, 500), chunks=(1, 1, 1600, 250))
    data = xr.DataArray(values, dims=("observable", "member", "site", "time"))
    with dask.config.set(scheduler="sync"):
        step.fit(data)
        tracemalloc.start()
        step.transform(data).max().compute()
        _, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
    assert peak < data.nbytes


def all_steps():
    """Return the data and the steps of the saved file; formulas, so that they never change."""
    k = np.arange(2 * 2 * 96).reshape(2, 2, 96)
    time = pd.date_range("2001", periods=96, freq="MS")
    variables = {n: (("run", "time"), x) for n, x in zip("ab", np.sin(0.1 * k**2), strict=True)}
    steps = Anomalies(trend=True), Seasons(), Slices(2), Segments(burn_in=24)
    return xr.Dataset(variables, {"time": time}), steps


def test_a_file_with_the_descriptions_of_format_2_still_predicts():
    data, steps = all_steps()
    loaded = wassertest.load(SAVED / "v2_pairwise_with_steps.nc")
    pipeline = make_pipeline(*steps, PairwiseW1Test()).fit(data)
    assert loaded._fit.layout.steps == pipeline[-1]._fit.layout.steps
    assert loaded.predict(pipeline[:-1].transform(data)).shape == (2, 4, 4)
    with pytest.raises(ValueError, match="other steps"):
        loaded.predict(make_pipeline(Anomalies(trend=False), *steps[1:]).fit_transform(data))


@pytest.mark.parametrize(
    "record",
    [
        provenance.AnomaliesRecord(False, 365.25, False, True),
        provenance.AnomaliesRecord(False, None, False, False),
        provenance.SeasonsRecord("month", 12, ["1", "2", "3", "4"]),
        provenance.SegmentsRecord(3, 12_000),
        provenance.SlicesRecord(1, 1200, list("abcdef")),
    ],
)
def test_a_record_is_read_back_in_either_form(record):
    assert provenance.parse(provenance.to_values((record,))) == (record,)
    assert provenance.parse([[record.name, record.describe(), []]]) == (record,)
