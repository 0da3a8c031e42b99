import pickle

import dask
import numpy as np
import pandas as pd
import pipelines
import pytest
import xarray as xr
from click.testing import CliRunner
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline
from support import ar1, assert_same

import wassertest
from wassertest import EnsembleW1Test, PairwiseW1Test
from wassertest.cli.commands import main
from wassertest.preprocessing import Anomalies, Seasons, Segments, Slices

pytestmark = pytest.mark.filterwarnings("ignore::wassertest.ReliabilityWarning")
TIMES = xr.date_range("2000", periods=720, calendar="360_day", use_cftime=True)
CYCLE = 4 * np.sin(2 * np.pi * np.arange(720) / 360)
A, B = ar1(2, 4, 720, 2, phi=0)[0], ar1(4, 2, 720, seed=1).swapaxes(1, 2)
DATA = xr.Dataset(
    {
        "a": (("member", "time", "lat"), 280 + A + CYCLE[:, None], {"units": "K"}),
        "b": (("member", "time", "lat"), B + A),
    },
    {"time": TIMES, "member": list("pqrs"), "lat": [10.0, 20.0], "setup": ("member", list("xxyy"))},
)
STEPS = [Anomalies(), Seasons(), Segments(3), Slices(4, lags=(2,))]
each_step = pytest.mark.parametrize("step", STEPS, ids=lambda step: type(step).__name__)


def fit(step, data):
    return make_pipeline(clone(step), PairwiseW1Test()).fit(data)[-1]


@each_step
def test_every_form_gives_the_same_result(step, tmp_path):
    DATA.to_netcdf(tmp_path / "all.nc")
    members = {name: DATA.sel(member=name, drop=True) for name in "pqrs"}
    forms = (
        DATA.transpose("lat", ...),
        DATA.chunk(time=100, member=3),
        members,
        list(members.values()),
        wassertest.open_ensemble(tmp_path),
        xr.DataTree(DATA),
    )
    expected = fit(step, DATA)
    for data in forms:
        assert_same(fit(step, data), expected, rtol=1e-4)


@pytest.mark.parametrize(
    "step", [Anomalies(12), Segments(), Slices(lags=(1,))], ids=lambda step: type(step).__name__
)
def test_plain_arrays_and_tables(step):
    x = ar1(3, 200)
    long = pd.DataFrame({"chain": np.repeat(range(3), 200), "x": x.ravel()})
    for data in (list(x), pd.DataFrame(x.T).add_prefix("run"), long):
        assert_same(fit(step, data), fit(step, x), rtol=1e-6)


@each_step
def test_transform_is_lazy_and_keeps_labels(step):
    def refuse(*_, **__):
        raise AssertionError("computed")

    lazy, before = DATA.chunk(time=100).assign_coords(setup=DATA.setup), DATA.copy(deep=True)
    fitted = pickle.loads(pickle.dumps(clone(step).fit(lazy)))
    with dask.config.set(scheduler=refuse):
        found = fitted.transform(lazy)
    assert found.chunksizes
    assert list(found.lat) == [10, 20]
    assert set(found.setup.values) == {"x", "y"}
    assert isinstance(step, Slices) or found.a.attrs["units"] == "K"
    fitted.transform(DATA)
    xr.testing.assert_identical(DATA, before)
    with pytest.raises(NotFittedError):
        clone(step).transform(DATA)


@each_step
def test_pipelines_predict_and_take_groups(step):
    pipeline = make_pipeline(clone(step), PairwiseW1Test()).fit(DATA)
    assert pipeline.predict(DATA.isel(member=0) + 3).any()
    assert pipeline.predict(DATA).mean() < 0.1
    labels = list("xxyy")
    tests = [
        make_pipeline(clone(step), EnsembleW1Test()).fit(DATA, y)[-1]
        for y in (labels, "setup", dict(zip("pqrs", labels, strict=True)))
    ]
    for test in tests[1:]:
        xr.testing.assert_identical(test.pvalues_, tests[0].pvalues_)


@each_step
def test_a_saved_result_knows_its_steps(step, tmp_path):
    pipeline = make_pipeline(clone(step), PairwiseW1Test()).fit(DATA)
    pipeline[-1].save(tmp_path / "result.nc")
    loaded = wassertest.load(tmp_path / "result.nc")
    assert f"Steps: {type(step).__name__} (" in loaded.summary()
    with pytest.raises(ValueError, match="X is raw"):
        loaded.predict(DATA)
    again = clone(step).fit(DATA.chunk(time=77)).transform(DATA)
    xr.testing.assert_equal(loaded.predict(again), pipeline.predict(DATA))
    if isinstance(step, Anomalies | Slices):
        with pytest.raises(ValueError, match="fitted to other data"):
            loaded.predict(clone(step).fit_transform(DATA + 3))


def test_anomalies_are_those_of_least_squares():
    x = ar1(3, 240) + np.c_[[0, 5, -1]] + np.sin(np.arange(240) * np.pi / 2)
    x[1, 100:] = x[0, :7] = np.nan
    member, step = np.nonzero(~np.isnan(x))
    phases, levels = np.eye(4)[step % 4], np.eye(3)[member]
    cycle = phases @ np.linalg.lstsq(np.hstack([phases, levels]), x[member, step])[0][:4]
    expected = x[member, step] - cycle
    found = Anomalies(4, trend=False).fit_transform(x).values[member, step]
    np.testing.assert_allclose(found, expected - expected.mean(), atol=1e-6)


@pytest.mark.parametrize(
    ("calendar", "freq", "periods"),
    [("noleap", "D", 800), ("standard", "MS", 99), ("360_day", "6h", 3000)],
)
def test_the_cycles_are_found_from_the_dates(calendar, freq, periods):
    def curve(start):
        time = xr.DataArray(
            xr.date_range(start, periods=periods, freq=freq, calendar=calendar), dims="time"
        )
        year = (
            time.dt.month / 12
            if freq == "MS"
            else (time.dt.dayofyear + time.dt.hour / 24) / time.dt.days_in_year
        )
        return (
            np.cos(4 * np.pi * year) + (time.dt.hour == 12) + np.arange(periods) / periods
        ).assign_coords(time=time)

    first, second = Anomalies().fit_transform(
        [curve("2001-01-01"), (curve("2011-06-01") + 2).drop_isel(time=range(20, 30))]
    )
    assert np.ptp(first.values) < 1e-4
    np.testing.assert_allclose(second - first.mean(), 2, atol=1e-4)


@pytest.mark.parametrize("step", [Anomalies(), Slices()], ids=["Anomalies", "Slices"])
@pytest.mark.parametrize(("value", "message"), [(-999.0, "undeclared fill"), (np.inf, "infinite")])
def test_bad_values_are_not_hidden(step, value, message):
    with pytest.raises(ValueError, match=message):
        clone(step).fit(DATA.where(DATA.time != TIMES[9], value))


def test_seasons_keep_their_place():
    found = Seasons("month").fit_transform(DATA.a)
    xr.testing.assert_equal(found.sel(month=3, drop=True), DATA.a.where(DATA.time.dt.month == 3))
    wet = DATA.a.assign_coords(wet=("time", np.arange(720) % 3 == 0))
    assert Seasons("wet").fit_transform(wet).count(["member", "time", "lat"]).values.tolist() == [
        3840,
        1920,
    ]
    with pytest.raises(ValueError, match="no dates"):
        Seasons().fit(ar1(2, 99))


def test_segments_say_where_they_came_from():
    found = Segments(7, burn_in=10).fit_transform(DATA.b)
    for one in found:
        start = int(one.start)
        np.testing.assert_array_equal(
            one.T, DATA.b.sel(member=one.source.item())[start : start + 101]
        )
    assert found.segment.values.tolist() == [*range(7)] * 4
    assert found.start[0] == 13
    assert [x.sizes["time"] for x in Segments().fit_transform([ar1(40), ar1(60)]).values()] == [
        20,
        20,
        30,
        30,
    ]


def test_slices_are_the_components_times_the_observables():
    data = DATA.isel(lat=0).assign(c=lambda x: 1e6 * (x.a - x.b), fixed=lambda x: 0 * x.a + 0.1)
    slices = Slices().fit(data)
    found = slices.transform(data)
    expected = xr.dot(data.to_dataarray("observable") - slices.mean_, slices.components_)
    np.testing.assert_allclose(found, expected.transpose("direction", ...), atol=1e-9)
    np.testing.assert_allclose(found.std(["trajectory", "time"]), 1)


def test_angles_go_in_as_sine_and_cosine():
    data = DATA.isel(lat=0).assign(b=lambda x: x.b.assign_attrs(units="rad"))
    slices = Slices().fit(data)
    assert list(slices.components_.observable) == ["a", "sin(b)", "cos(b)"]
    turned = data.assign(b=data.b.copy(data=data.b.values % (2 * np.pi)))
    np.testing.assert_allclose(slices.transform(turned), slices.transform(data), atol=1e-9)


def test_the_summary_names_what_a_direction_is_made_of():
    u, v, w = ar1(3, 2, 1000)
    data = xr.Dataset(
        {
            k: (("run", "time"), x)
            for k, x in {"u": u, "w": w, "v": u + np.c_[[0.2, 0.4]] * v}.items()
        }
    )
    assert "slice 0 (u - v)" in fit(Slices(), data).summary()


@pytest.mark.parametrize("row", pipelines.QUICK)
def test_level_and_power(row):
    rate, (low, high) = pipelines.run(row, 60)
    edge = low if rate < low else high
    assert low <= rate <= high or abs(rate - edge) < 3 * np.sqrt(edge * (100 - edge) / 60)


@pytest.mark.parametrize(
    ("chains", "verdicts"),
    [
        (ar1(4, 2000), ["no difference"]),
        (ar1(4, 2000) + np.linspace(0, 1, 2000), ["differ"]),
        (ar1(1, 4000) + np.linspace(0, 1, 4000), ["differ"]),
        (ar1(4, 2000) + 3 * np.exp(-np.arange(2000) / 300), ["differ", "inconclusive"]),
        (ar1(4, 1000, phi=0.95), ["inconclusive"]),
    ],
)
def test_converged(chains, verdicts, tmp_path):
    for k, chain in enumerate(chains):
        np.savetxt(tmp_path / f"chain{k}.csv", chain, header="x", comments="")
    output = CliRunner().invoke(main, ["converged", str(tmp_path)]).output
    assert output.partition(" (")[0].removeprefix("Verdict: ") in verdicts


def test_flags_make_the_same_pipeline(tmp_path):
    DATA.to_netcdf(tmp_path / "in.nc")
    flags = "--by setup --anomalies --no-trend --seasons season --lags 1 --directions 3"
    flags += " --segments 2 --burn-in 9"
    result = CliRunner().invoke(
        main, ["ensemble", str(tmp_path / "in.nc"), "-o", str(tmp_path / "out.nc"), *flags.split()]
    )
    assert result.exit_code == 0, result.output
    steps = Anomalies(trend=False), Seasons(), Slices(3, (1,)), Segments(burn_in=9)
    assert_same(
        wassertest.load(tmp_path / "out.nc"),
        make_pipeline(*steps, EnsembleW1Test()).fit(DATA, "setup")[-1],
        rtol=1e-4,
    )


def verdict(*steps, data):
    return make_pipeline(*steps).fit(data)[-1].verdict_


def test_a_transient_in_one_parameter_of_many_is_never_passed(flagged):
    found = []
    for seed in range(8):
        x = xr.DataArray(ar1(30, 4, 2000, phi=0.7, seed=seed), dims=("p", "chain", "draw"))
        moving = x + 3 * np.exp(-x.draw / 300) * (x.p == 0)
        found.append([verdict(Segments(), PairwiseW1Test(), data=own) for own in (x, moving)])
    sound, faulty = np.transpose(found) == "no difference"
    assert sound.sum() >= 6
    assert not faulty.any()


@pytest.mark.parametrize("lazy", [False, True])
def test_segments_of_one_run_are_not_independent_members(lazy):
    x = xr.DataArray(ar1(6, 1000) + 0.3 * ar1(6, 1), dims=("member", "time"))
    x, y = x.chunk(time=300) if lazy else x, list("aaabbb")
    cut = make_pipeline(Segments(4), EnsembleW1Test()).fit(x, y)
    np.testing.assert_allclose(cut[-1].pvalues_, EnsembleW1Test().fit(x, y).pvalues_)
    assert cut.predict(x).size == 24


@pytest.mark.parametrize("lazy", [False, True])
def test_slices_use_the_observables_that_a_cell_has(lazy):
    tas, sst = ar1(2, 2, 2, 500)
    sst[0], tas[0, 1] = np.nan, tas[0, 1] + 3
    data = xr.Dataset({k: (("cell", "member", "time"), x) for k, x in (("t", tas), ("s", sst))})
    test = make_pipeline(Slices(), PairwiseW1Test()).fit(data.chunk(cell=1) if lazy else data)[-1]
    assert test.decisions_.isel(cell=0).any()
    assert "in standard deviations" in test.summary()


def test_anomalies_leave_constants_and_angles_alone():
    x = ar1(3, 240)
    data = xr.Dataset({"ice": (("member", "time"), 0 * x + 271.35), "phi": (("member", "time"), x)})
    found = Anomalies(12, period={"phi": 360}).fit_transform(data)
    assert not found.ice.any()
    np.testing.assert_array_equal(found.phi, x)


def test_a_trend_that_was_removed_is_said_to_be_untested():
    x = ar1(4, 2000) + np.linspace(0, 5, 2000)
    test = make_pipeline(Anomalies(trend=True), Segments(), PairwiseW1Test()).fit(x)[-1]
    assert "a drift that all runs share was not tested" in test.summary()
