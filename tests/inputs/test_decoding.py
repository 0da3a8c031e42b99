"""Names, dates, units, angles and areas are read in one way, whichever step reads them."""

import warnings

import numpy as np
import pandas as pd
import pint
import polars
import pyarrow
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.pipeline import make_pipeline
from support import ar1, assert_same

import wassertest
from wassertest import EnsembleW1Test, PairwiseW1Test, open_ensemble, pairwise_w1, systems
from wassertest.estimators.by_cell import resolve_cell_weights
from wassertest.inputs.decoding import decode
from wassertest.inputs.prepare import to_ensemble
from wassertest.inputs.reading import Request
from wassertest.inputs.units import canonical_units
from wassertest.preprocessing import Anomalies, Seasons, Segments, Slices

pytestmark = pytest.mark.filterwarnings("ignore::wassertest.ReliabilityWarning")
X = ar1(3, 400)
DAYS = pd.date_range("2003-11-20", periods=400)


def part_with(times, **attrs):
    data = xr.DataArray(ar1(len(times)), {"time": ("time", np.asarray(times), attrs)})
    return decode(data, Request()).first


@pytest.mark.parametrize("name", ["walker", "seed", "replicate", "run_id", "Chains", "realisation"])
def test_a_word_for_runs_names_dimensions_and_columns_alike(name):
    table = pd.DataFrame({name: np.repeat(range(3), 400), "x": X.ravel()})
    for data in (xr.DataArray(X, dims=(name, "iteration")), table):
        np.testing.assert_allclose(pairwise_w1(data).squeeze(), pairwise_w1(X))


def test_a_usual_name_wins_and_cells_stay_cells():
    data = xr.DataArray(ar1(2, 3, 100), dims=("seed", "member", "time"))
    pipeline = make_pipeline(Anomalies(), PairwiseW1Test()).fit(data)
    assert pipeline.predict(data.isel(member=0)).sizes == {"seed": 2, "trajectory": 1}
    assert pairwise_w1(list(data.transpose("member", ...))).sizes["seed"] == 2


@pytest.mark.parametrize("step", [Anomalies(), Seasons(), Segments(), Slices(lags=(1,))], ids=repr)
@pytest.mark.parametrize("listed", [False, True])
def test_no_step_loses_the_dimensions(step, listed):
    usual = xr.DataArray(ar1(3, 800), {"time": pd.date_range("2001", periods=800)}, ("run", "time"))
    odd = usual.rename(time="ocean_time", run="case")
    expected = make_pipeline(step, PairwiseW1Test()).fit(usual)[-1]
    named = wassertest.preprocessing.__dict__[type(step).__name__](**step.get_params())
    named.set_params(trajectory_dim=None if listed else "case")
    found = make_pipeline(named, PairwiseW1Test()).fit(list(odd) if listed else odd)[-1]
    assert_same(found, expected, rtol=1e-6)


@pytest.mark.parametrize(
    ("pattern", "frequency", "units"),
    [
        ("%Y%m%d", "D", ""),
        ("%Y%m%d", "MS", "YYYYMMDD"),
        ("%Y%m", "MS", ""),
        ("%Y%m", "MS", "month as %Y%m.%f"),
        ("%Y%m%d%H", "6h", ""),
        ("%Y%m%d%H%M%S", "90s", ""),
    ],
)
def test_dates_written_as_numbers(pattern, frequency, units):
    dates = pd.date_range("1999-12-01", periods=90, freq=frequency)
    part = part_with(dates.strftime(pattern).astype(int), units=units)
    assert list(part.dates) == list(dates)
    assert part.timeline.places is None


def test_fractions_of_a_day_and_other_calendars():
    dates = xr.date_range("0007-02-27", periods=40, freq="6h", calendar="360_day")
    numbers = [x.year * 10_000 + x.month * 100 + x.day + x.hour / 24 for x in dates]
    assert list(part_with(numbers, units="day as %Y%m%d.%f", calendar="360_day").dates) == list(
        dates
    )
    months = part_with(np.arange(30) + 0.5, units="months since 1960-11-01").dates
    assert list(months) == list(pd.date_range("1960-11", periods=30, freq="MS"))
    assert list(part_with(range(400), units="days since 2003-11-20").dates) == list(DAYS)


@pytest.mark.parametrize(
    "steps",
    [100_001 + 100 * np.arange(90), 10**7 + 500 * np.arange(90), 20_010_101 + np.arange(90)],
)
def test_counters_are_no_dates(steps):
    assert part_with(steps).dates is None


def test_a_column_of_dates_as_numbers_can_be_selected_by_date():
    table = pd.DataFrame({"x": X[0], "date": DAYS.strftime("%Y%m%d").astype(int)})
    chosen = open_ensemble(table, sel={"time": slice(20040101, 20040229)})
    np.testing.assert_array_equal(chosen.x, X[0, 42:102])


@pytest.mark.parametrize("pattern", ["%d/%m/%Y", "%d-%b-%Y", "%b %d, %Y", "%Y%m%dT%H"])
def test_dates_that_are_not_read_are_named(pattern):
    texts = DAYS.strftime(pattern)
    for data in (pd.DataFrame({"when": texts, "x": X[0]}), xr.DataArray(X[0], {"time": texts})):
        with pytest.warns(UserWarning, match=f"such as '{texts[0]}', are not read"):
            decode(data, Request())
    with pytest.warns(UserWarning, match="fortnights since"):
        part_with(range(20), units="fortnights since 2000-01-01")


@pytest.mark.parametrize(
    ("step", "start", "form"),
    [(25e-5, 0, ".4f"), (15e-5, 0, ".4f"), (4e-5, 3, ".4f"), (0.25, 99_900, "g"), (2.5, 0, ".0f")],
)
def test_times_that_are_even_but_for_print(step, start, form):
    timeline = part_with([float(f"{start + k * step:{form}}") for k in range(2000)]).timeline
    assert timeline.places is None
    assert timeline.step.size == pytest.approx(step, rel=2e-3)


@settings(derandomize=True, max_examples=60, deadline=None)
@given(st.sets(st.integers(1, 198), min_size=1, max_size=40), st.sampled_from([1, 0.1, 0.002, 500]))
def test_gaps_are_not_taken_for_rounding(skipped, step):
    places = np.delete(np.arange(200), sorted(skipped))
    np.testing.assert_array_equal(part_with(np.round(places * step, 6)).timeline.places, places)


def test_runs_that_take_turns_are_not_taken_for_rounding():
    with pytest.raises(ValueError, match="repeated with different values"):
        _ = part_with(np.repeat(np.arange(100) / 10, 2)).timeline


SPELLINGS = [
    [
        "kg m-2 s-1",
        "kg/m2/s",
        "kg/m2s",
        "kg/(m^2 s)",
        "s-1.kg.m**-2",
        "kilogram / meter ** 2 / second",
    ],
    ["kg m-2 s", "kg s/m2"],
    ["W m-2", "W/m^2", "W/m²", "watts per metre2"],
    ["mm/day", "mm d-1", "millimeter / day"],
    ["m/s", "m s-1", "meters/second"],
    ["ms", "milliseconds"],
    ["Mm"],
    ["mm"],
    ["K", "kelvin", "degK", "degrees_K"],
    ["degC", "°C", "degree_Celsius", "deg C", "degrees C"],
    ["hPa", "mb", "millibars", "hectopascal"],
    ["Pa", "pascals", "N m-2"],
    ["1", "1.0", "kg/kg", "dimensionless", "m^3/m^3", "mol mol-1"],
    ["J kg-1", "m2 s-2", "m²·s⁻²"],
    ["umol/l", "µmol/L"],
    ["dbar", "decibar"],
    ["degrees_east", "degree_E", "degrees west", "deg.", "°", "arc_degree"],
    ["psu", "PSU"],
    ["g/L", "kg/m3"],
    ["gC/m2/s", "gC m-2 s-1", "gC/m^2/s"],
    ["gN/m2/s"],
    ["Mbar"],
    ["m yr-1", "m/year"],
    ["g/kg", "1e-3", "0.001"],
    ["1e-6", "1e-06", "ppm"],
    ["1/s", "/s", "s-1", "s^-1"],
    ["10^3 kg"],
    ["10^6 kg"],
    ["kJ/mol", "kJ mol^-1", "kilojoule / mole"],
    ["kcal/mol"],
]


def test_spellings_of_one_unit_agree_and_other_units_do_not():
    canonical = [set(map(canonical_units, spellings)) for spellings in SPELLINGS]
    assert [len(forms) for forms in canonical] == [1] * len(SPELLINGS)
    assert len(set.union(*canonical)) == len(SPELLINGS)


def test_quantities_are_compared_by_their_units():
    quantity = pint.UnitRegistry().Quantity
    stated = xr.DataArray(X[1], dims="time", attrs={"units": "m s-1"})
    found = pairwise_w1([quantity(X[0], "m/s"), stated, xr.DataArray(quantity(X[2], "m/s"))])
    np.testing.assert_array_equal(found, pairwise_w1(X))
    assert pairwise_w1(quantity(X, "K")).attrs["units"] == "kelvin"
    with pytest.raises(ValueError, match="different units"):
        pairwise_w1([xr.DataArray(quantity(X[0], "km/h")), stated])


@pytest.mark.parametrize(
    ("units", "period"),
    [("degrees", 360), ("degree_E", 360), ("angular_degree", 360), ("radian", 2 * np.pi)],
)
def test_angular_units_make_an_angle_for_every_step(units, period):
    angles = xr.DataArray(X * period / 9 % period, None, ("run", "time"), "phi", {"units": units})
    np.testing.assert_array_equal(pairwise_w1(angles), pairwise_w1(angles.values, period=period))
    np.testing.assert_array_equal(
        pairwise_w1(angles, period={"phi": None}), pairwise_w1(angles.values)
    )
    np.testing.assert_array_equal(Anomalies().fit_transform(angles), angles)
    assert list(Slices().fit(angles).mean_.observable) == ["sin(phi)", "cos(phi)"]
    assert list(Slices(period={"phi": None}).fit(angles).mean_.observable) == ["phi"]


def test_the_pendulum_is_measured_on_the_line_as_in_the_paper():
    runs = systems.DoublePendulum(energy=120).simulate(2, 300, random_state=0)
    np.testing.assert_array_equal(pairwise_w1(runs.theta1), pairwise_w1(runs.theta1.values))
    assert "sin(theta1)" in Slices().fit(runs).mean_.observable


def weights_of(data):
    layout = to_ensemble(decode(data, Request())).layout
    weights = resolve_cell_weights("area", layout)
    return weights / weights.sum()


def on_grid(**coords):
    data = xr.Dataset(coords=coords)
    sizes = {dim: size for dim, size in data.sizes.items() if dim != "nv"}
    return data.assign(t=(("member", "time", *sizes), np.zeros((2, 9, *sizes.values()))))


@pytest.mark.parametrize("units", ["degrees_N", "degreeN", "degree_north", "degreesN"])
def test_a_latitude_is_known_by_its_units_and_a_gap_is_no_cell(units):
    lat, lon = np.array([-60.0, -50, 40, 50, 60]), np.r_[0:8:2.0, 354:360:2.0]
    expected = np.repeat(np.cos(np.radians(lat)), lon.size)
    data = on_grid(y=("y", lat, {"units": units}), x=("x", lon, {"units": "degrees_E"}))
    np.testing.assert_allclose(weights_of(data), expected / expected.sum())


@pytest.mark.parametrize("variables", [None, "t"])
def test_areas_from_measures_bounds_and_corners(variables, tmp_path):
    measured = on_grid(cell=range(3)).assign(extent=("cell", [1.0, 3, 4]))
    measured.t.attrs["cell_measures"] = "area: extent"
    bounded = on_grid(lat=("lat", [15.0, 35], {"bounds": "b"}), lon=("lon", [0.0], {"bounds": "c"}))
    bounded = bounded.assign(b=(("lat", "nv"), [[0, 30], [30, 90]]), c=(("lon", "nv"), [[355, 5]]))
    corners = np.radians([[0, 0, 1], [0, 0, 3]]), np.radians([[0, 1, 0], [0, 1, 0]])
    triangles = on_grid(
        clat=("cell", [0.0, 0], {"units": "radian", "bounds": "b"}),
        clon=("cell", [0.0, 0], {"units": "radian", "bounds": "c"}),
    ).assign(b=(("cell", "nv"), corners[0]), c=(("cell", "nv"), corners[1]))
    cases = (measured, [1 / 8, 3 / 8, 1 / 2]), (bounded, [0.5, 0.5]), (triangles, [0.25, 0.75])
    for k, (data, expected) in enumerate(cases):
        data.to_netcdf(tmp_path / f"{k}.nc")
        with open_ensemble(tmp_path / f"{k}.nc", variables) as opened:
            for form in (data, opened, Anomalies().fit_transform(opened)):
                np.testing.assert_allclose(weights_of(form), expected, rtol=1e-3)


def test_samplers_columns_and_all_clocks_are_bookkeeping():
    table = pd.DataFrame(
        {"iteration": range(400), "slope": X[0], "lp": X[1], "age": 0.37 * np.arange(400)}
    )
    for name in ("n_steps", "is_accept", "step_size", "tree_depth", "diverging", "accept_prob"):
        table[name] = X[2]
    assert list(open_ensemble(table)) == ["slope", "lp"]
    assert list(open_ensemble(table, ["age", "step_size"])) == ["age", "step_size"]


def test_a_word_of_samplers_alone_is_data():
    table = pd.DataFrame({"divergence": X[0], "acceptance": X[1], "tune": X[2] > 0})
    assert list(open_ensemble(table[["divergence", "acceptance"]])) == ["divergence", "acceptance"]
    assert list(open_ensemble(table[["divergence", "tune"]])) == ["divergence"]


@pytest.mark.parametrize(
    "lon", [[0.0, 5, 10, 350, 355], [0.0, 5, 10, 350], [0.0, 5, 100, 200, 205]]
)
def test_a_cell_between_gaps_is_no_wider(lon):
    np.testing.assert_allclose(weights_of(on_grid(lat=[0.0], lon=lon)), 1 / len(lon))


def test_a_setting_may_have_a_samplers_name_and_number_its_runs_anew():
    table = pd.DataFrame({"run": np.repeat([0, 1, 0, 1], 100), "draw": np.tile(range(100), 4)})
    table = table.assign(step_size=np.repeat([0.5, 2], 200), x=X[0])
    expected = EnsembleW1Test().fit(X[0].reshape(4, 100), [0, 0, 1, 1])
    assert_same(EnsembleW1Test().fit(table, "step_size"), expected)


def test_steps_first_draws_a_warning_unless_groups_confirm_the_axes():
    x = ar1(60, 10)
    with pytest.warns(UserWarning, match="axes are taken for 60 runs of 10 steps"):
        pairwise_w1(x)
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*axes")
        assert EnsembleW1Test().fit(x, [0, 1] * 30).distance_.shape == (2, 2)


@pytest.mark.parametrize("steps", [[], [Anomalies()], [Segments()]], ids=repr)
def test_a_numeric_setting_is_a_group(steps):
    x = ar1(4, 100)
    table = pd.DataFrame({"run": np.repeat(range(4), 100), "x": x.ravel()})
    table["rate"] = np.repeat([0.5, 0.5, 2, 2], 100)
    expected = make_pipeline(*steps, EnsembleW1Test()).fit(x, [0, 0, 1, 1])[-1].pvalues_
    for data in (table, open_ensemble(table, "x")):
        pipeline = make_pipeline(*steps, EnsembleW1Test()).fit(data, "rate")
        np.testing.assert_allclose(pipeline[-1].pvalues_.squeeze(), expected, rtol=1e-6)
        assert set(pipeline.predict(data).values.ravel()) <= {0.5, 2}


@pytest.mark.parametrize("dim", ["member", "time", "site"])
@pytest.mark.parametrize("step", [PairwiseW1Test(), Anomalies(), Segments(), Slices()], ids=repr)
def test_an_empty_selection_is_refused(dim, step):
    data = xr.DataArray(ar1(2, 3, 50), dims=("site", "member", "time"))
    with pytest.raises(ValueError, match=f"{dim}' is empty"):
        step.fit(data.isel({dim: []}))


@pytest.mark.parametrize("make", [polars.DataFrame, pyarrow.table])
def test_polars_and_arrow(make):
    x = X.copy()
    x[1, 7] = np.nan
    long = {
        "chain": [name for name in "abc" for _ in DAYS],
        "date": list(DAYS.date) * 3,
        "x": [None if np.isnan(value) else value for value in x.ravel()],
    }
    wide = {f"run{k}": own for k, own in enumerate(x)}
    for data in (make(long), make(wide), [make({"x": own}) for own in x]):
        np.testing.assert_allclose(pairwise_w1(data).squeeze(), pairwise_w1(x))
    assert list(pairwise_w1(make(long)).trajectory_a) == ["a", "b", "c"]
    assert list(decode(make(long), Request()).first.dates) == list(DAYS)


def test_burn_in_as_a_share_of_each_run(tmp_path):
    runs = [ar1(100), ar1(300, seed=1)]
    test = PairwiseW1Test(burn_in=0.29).fit(runs)
    assert_same(test, PairwiseW1Test().fit([runs[0][29:], runs[1][87:]]))
    test.save(tmp_path / "result.nc")
    loaded = wassertest.load(tmp_path / "result.nc")
    assert loaded.burn_in_ == 87
    assert "burn-in of 29%" in loaded.summary()
    starts = [int(x.start) for x in Segments(1, burn_in=0.29).fit_transform(runs).values()]
    assert starts == [29, 87]
    for share in (1.0, 2.5, -0.1, np.nan):
        with pytest.raises(ValueError, match="a share of each run under 1"):
            PairwiseW1Test(burn_in=share).fit(runs)


def test_what_was_asked_for_survives_a_copy_without_encodings():
    table = pd.DataFrame({"run": np.repeat([0, 1], 400), "step_size": X[:2].ravel(), "x": 1.0})
    runs = {k: x.drop_encoding() for k, x in open_ensemble(table, ["step_size", "x"]).items()}
    assert not any(run.encoding for run in open_ensemble(table).values())
    assert list(pairwise_w1(runs).observable) == ["step_size", "x"]


@pytest.mark.parametrize("calendar", ["standard", "noleap"])
@pytest.mark.parametrize("decode_times", [True, False])
@pytest.mark.parametrize(("method", "first"), [("mean", "DJF"), ("point", "MAM")])
def test_end_stamps_move_however_the_file_is_opened(
    calendar, decode_times, method, first, tmp_path
):
    edges = xr.date_range("2001-02", periods=25, freq="MS", calendar=calendar).values
    data = xr.Dataset(
        {
            "tas": ("time", np.arange(24.0) % 5, {"cell_methods": f"time: {method}"}),
            "time_bnds": (("time", "two"), np.c_[edges[:-1], edges[1:]]),
        },
        {"time": ("time", edges[1:], {"bounds": "time_bnds"})},
    )
    data.to_netcdf(tmp_path / "in.nc", encoding={"time": {"units": "days since 2001-01-01"}})
    by_xarray = xr.load_dataset(tmp_path / "in.nc", decode_times=decode_times)
    with wassertest.open_ensemble(tmp_path / "in.nc") as by_reader:
        seasons = [Seasons().fit_transform(x).tas.compute() for x in (by_xarray, by_reader)]
    np.testing.assert_array_equal(*seasons)
    assert seasons[0].isel(time=0).dropna("season").season.item() == first
