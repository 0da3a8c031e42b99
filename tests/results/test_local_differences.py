"""A difference in part of a field is described where it is, and chance is not."""

import json
import re

import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner
from support import ar1

from wassertest import Baseline, EnsembleW1Test, PairwiseW1Test, load
from wassertest.cli.commands import main
from wassertest.preprocessing import Seasons, Segments
from wassertest.results.overall import OverallResult

ACROSS_ZERO = np.r_[0:30:5.0, 330:360:5.0]


def grid(seed=0):
    coords = {"lat": np.arange(30, 70, 5.0), "lon": ACROSS_ZERO}
    values = ar1(8, 12, 2, 300, phi=0.0, seed=seed)
    return xr.DataArray(values, coords, ("lat", "lon", "member", "time"), "tas", {"units": "K"})


def words(test):
    return " ".join(test.summary().split())


def test_chance_rejections_are_no_regions_and_do_not_dilute_the_shift():
    data = grid()
    data[:3, :3, 1] += 2
    test = PairwiseW1Test().fit(data)
    assert test.decisions_[..., 0, 1].sum() > 9
    assert words(test).count("°N") == 2
    assert "in 9 of 96 grid points, run 1 is higher than run 0 by 2" in words(test).replace(
        "1.9", "2"
    )


def test_a_local_change_in_the_spread_is_called_that():
    data = grid()
    data[:2, :2, 1] *= 3
    assert "run 1 is wider than run 0" in words(PairwiseW1Test().fit(data))


@pytest.mark.filterwarnings("ignore::wassertest.ReliabilityWarning")
def test_a_stuck_run_has_no_ratio_of_spreads():
    runs = ar1(4, 500, phi=0.0)
    runs[2] = 0.0
    assert "e-09" not in PairwiseW1Test().fit(runs).summary().partition("\n")[2]


def test_longitudes_that_fall_give_the_same_map_with_its_title_in_view():
    data = grid()
    data[4:, [0, 1, -1, -2], 1] += 2
    rising, falling = (PairwiseW1Test().fit(x).plot("map") for x in (data, data[:, ::-1]))
    ours, theirs = rising.collections[0], falling.collections[0]
    np.testing.assert_array_equal(ours.get_coordinates(), theirs.get_coordinates())
    np.testing.assert_allclose(ours.get_array(), theirs.get_array())
    rising.figure.canvas.draw()
    assert rising.get_tightbbox().y1 <= rising.figure.bbox.y1


def test_the_file_of_the_weights_is_an_input(tmp_path):
    xr.ones_like(grid()[..., 0, 0]).to_netcdf(path := tmp_path / "weights.nc")
    test = PairwiseW1Test(cell_weights=xr.load_dataarray(path)).fit(grid())
    with pytest.raises(ValueError, match="also an input"):
        test.save(path)


def test_the_report_of_a_saved_result_replaces_no_data(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    grid().to_netcdf("runs.nc")
    PairwiseW1Test().fit(grid()).save("result.nc")
    result = CliRunner().invoke(main, "show result.nc --report runs.nc")
    assert "may be an input" in result.output
    xr.testing.assert_identical(xr.load_dataarray("runs.nc"), grid())


def test_one_clear_grid_point_is_named():
    data = grid()
    data[2, 2, 1] += 2
    assert "40°N, 10°E: higher" in words(PairwiseW1Test().fit(data))


@pytest.mark.filterwarnings("ignore::wassertest.ReliabilityWarning")
def test_cells_with_other_members_share_the_level_by_bonferronis_rule():
    values = ar1(10, 16, 50, phi=0.0)
    values[:8, 8:] += 0.15
    values[8:, 0] = np.nan  # so these two cells cannot be permuted with the rest
    data = xr.DataArray(values, dims=("site", "member", "time"))
    overall = OverallResult(EnsembleW1Test().fit(data, np.repeat(["a", "b"], 8))._fit)
    complete = overall.at_face_value(np.arange(8))
    assert overall.at_face_value(np.arange(10)) == pytest.approx(complete / 0.8)


def test_the_dots_on_pairs_say_at_what_level_and_correction():
    label = PairwiseW1Test(0.01, "holm").fit(ar1(4, 300)).plot("pairs").get_xlabel()
    assert "dot: differs at level 0.01; Holm's correction" in label


def mixed():
    """A field, one with levels and a global mean, as a model's history file has them."""
    tas = grid()
    tas[:3, :3, 1] += 2
    levels = xr.concat([grid(1), grid(2)], xr.DataArray([850, 500], dims="plev", name="plev"))
    return xr.Dataset({"mean": grid(3).mean(["lat", "lon"]), "tas": tas, "ta": levels})


@pytest.mark.parametrize("saved", [False, True])
def test_a_field_beside_other_shapes_keeps_its_regions_and_its_map(saved, tmp_path):
    data = mixed()
    test, alone = PairwiseW1Test().fit(data), PairwiseW1Test().fit(data.tas)
    if saved:
        test.save(tmp_path / "result.nc")
        test = load(tmp_path / "result.nc")
    assert test.ranking().index[0] == "tas"
    assert set(test.ranking().index) == {"mean", "tas", "ta"}
    assert "30°N to 40°N, 0°E to 10°E (9 grid points)" in words(test)
    drawn, expected = (x.plot().collections[0].get_array() for x in (test, alone))
    np.testing.assert_allclose(drawn, expected)
    upper = test.plot("map", cell={"observable": "ta", "plev": 500}, samples=[0, 1])
    shift = -data.ta.sel(plev=500).mean("time").diff("member")
    assert np.sort(upper.collections[0].get_array(), axis=None).data == pytest.approx(
        np.sort(shift, axis=None)
    )
    test.report(tmp_path / "report.html")
    assert "The difference in the mean of tas" in (tmp_path / "report.html").read_text()


def test_fields_are_given_up_in_a_file_whose_cells_were_sorted(tmp_path):
    PairwiseW1Test().fit(mixed()).to_dataset().sortby("observable").to_netcdf(
        tmp_path / "sorted.nc"
    )
    assert load(tmp_path / "sorted.nc").ranking().index[0].startswith("tas[")


def test_a_baseline_keeps_its_fields(tmp_path):
    runs = xr.concat([grid(seed)[:2, :3, :, :20] for seed in range(5)], "member")
    data = xr.Dataset({"tas": runs, "mean": runs.mean(["lat", "lon"])})
    Baseline().fit(data.isel(member=slice(8))).save(tmp_path / "baseline.nc")
    test = load(tmp_path / "baseline.nc").check(data.isel(member=slice(8, None)))
    assert set(test.ranking().index) == {"tas", "mean"}


def test_the_report_maps_the_spread_where_that_differs(tmp_path):
    data = grid()
    data[:2, :2, 1] *= 3
    PairwiseW1Test().fit(data).report(tmp_path / "report.html")
    assert "The difference in the spread of tas" in (tmp_path / "report.html").read_text()


def test_the_report_shows_the_variable_that_keeps_the_verdict_open(tmp_path, flagged):
    dims = "chain", "draw"
    data = xr.Dataset({"mu": (dims, ar1(4, 1000, phi=0.0)), "tau": (dims, ar1(4, 1000, phi=0.9))})
    test = PairwiseW1Test().fit(Segments().fit_transform(data))
    test.report(tmp_path / "report.html")
    assert "of tau, which keeps the verdict open" in (tmp_path / "report.html").read_text()


def dated():
    times = xr.date_range("2001", periods=240, freq="MS")
    return xr.DataArray(ar1(2, 240, phi=0.0), {"time": times}, ("member", "time"))


def test_the_traces_of_segments_stand_at_their_dates(tmp_path, flagged):
    PairwiseW1Test().fit(Segments().fit_transform(dated())).save(tmp_path / "result.nc")
    ax = load(tmp_path / "result.nc").plot("traces", samples=["0:0", "0:1"])
    years = [line.get_xdata()[[3, -3]].astype("M8[Y]").astype(str) for line in ax.lines[-2:]]
    assert np.array(years).tolist() == [["2001", "2010"], ["2011", "2020"]]


def test_the_trace_of_a_season_is_one_line(flagged):
    test = PairwiseW1Test().fit(Seasons().fit_transform(dated()))
    line = test.plot("traces", cell={"season": "JJA"}, samples=[0, 1]).lines[0]
    assert line.get_label() == "run 0"
    assert line.get_ydata() == pytest.approx(dated()[0, dated().time.dt.season == "JJA"], abs=1e-5)


@pytest.mark.parametrize(("labels", "name"), [([b"a", b"b"], "'b'"), ([0.1, 0.1 + 0.2], "'0.3'")])
def test_labels_are_written_as_people_write_them(labels, name):
    data = dated().assign_coords(member=labels)
    data[1] += 1
    assert f"Run {name} is higher" in words(PairwiseW1Test().fit(data))


def test_stations_keep_their_names():
    coords = {"station": ["Oslo", "Rome", "Lima"], "lat": ("station", [60.0, 42.0, -12.0])}
    values = xr.DataArray(ar1(3, 2, 300, phi=0.0), coords, ("station", "member", "time"))
    data = xr.Dataset({"tas": values.copy(), "pr": values.copy()})
    data.tas[1, 1] += 2
    assert "station Rome" in words(PairwiseW1Test().fit(data))


def ocean(seed=0):
    """A square curvilinear field whose cells all have means of their own, and a global mean."""
    y, x = np.indices((4, 4))
    coords = {"nav_lat": (("y", "x"), 10.0 * y + x), "nav_lon": (("y", "x"), 10.0 * x - y)}
    values = ar1(4, 4, 4, 200, phi=0.0, seed=seed) + (4 * y + x)[..., None, None]
    sst = xr.DataArray(values, coords, ("y", "x", "member", "time"))
    return xr.Dataset({"sst": sst, "mean": sst.mean(["y", "x"])})


def test_new_runs_of_mixed_shapes_are_matched_grid_by_grid(tmp_path):
    PairwiseW1Test().fit(ocean()).save(tmp_path / "result.nc")
    test, new = load(tmp_path / "result.nc"), ocean(1)
    turned = new[["mean", "sst"]].transpose("x", "y", ...)
    np.testing.assert_allclose(test.predict_pvalues(turned), test.predict_pvalues(new))
    with pytest.raises(ValueError, match="The grids differ"):
        test.predict(new.assign_coords(nav_lat=new.nav_lat - 80))
    with pytest.raises(ValueError, match=r"has the observables \['sst', 'other'\]"):
        test.predict(new.rename(mean="other"))


def test_each_grid_is_a_field_with_its_own_areas(tmp_path):
    data = xr.merge([ocean().isel(member=[0, 1]), grid()[..., :200]])
    test = PairwiseW1Test(cell_weights="area").fit(data)
    assert set(test.ranking().index) == {"sst", "mean", "tas"}
    weights = test.to_dataset().state_cell_weights.values
    cosines = np.repeat(np.cos(np.radians(data.lat.values)), 12)
    np.testing.assert_allclose(weights[16:], [1, *cosines / cosines.mean()])
    with pytest.raises(ValueError, match="cell_weights fit none of the variables"):
        PairwiseW1Test(cell_weights=xr.DataArray([1, 2], dims="other")).fit(data)
    with pytest.raises(ValueError, match=r"Name one of \['sst', 'tas'\]"):
        test.plot("map", cell={"lat": 30})


def test_a_dimension_of_a_variable_may_be_named_like_one_of_the_results(tmp_path):
    dims = "group", "chain", "draw"
    data = xr.Dataset({"mu": (dims[1:], ar1(4, 200)), "theta": (dims, ar1(3, 4, 200))})
    test = EnsembleW1Test().fit(data.assign_coords(group=list("xyz")), list("aabb"))
    test.save(tmp_path / "result.nc")
    xr.testing.assert_identical(load(tmp_path / "result.nc").pvalues_, test.pvalues_)
    assert "theta[y]" in test.ranking().index


def test_runs_that_lose_unequal_burn_ins_are_not_drawn_at_one_runs_dates():
    runs = {"a": dated()[0], "b": dated()[1, :160]}
    ax = PairwiseW1Test(burn_in=0.25).fit(runs).plot("traces")
    assert ax.get_xlabel() == "step after the burn-in"


def test_groups_of_early_and_late_halves_stand_at_their_dates(flagged):
    test = EnsembleW1Test().fit(Segments().fit_transform(dated()), "segment")
    late = test.plot("traces", samples=[0, 1]).lines[-1]
    assert str(late.get_xdata()[3]).startswith("2011")


def test_a_map_and_its_caption_name_the_level(tmp_path):
    data = mixed()
    data.ta[1, :3, :3, 1] += 5
    data.plev.attrs["units"] = "hPa"
    test = PairwiseW1Test().fit(data[["ta", "mean"]])
    assert test.plot().get_title("left") == "ta, plev=500 hPa"
    test.report(tmp_path / "report.html")
    assert "in the mean of ta, plev=500 hPa" in (tmp_path / "report.html").read_text()
    assert test.plot("map", cell={"observable": "ta", "lon": 0}).yaxis_inverted()


def test_a_cap_on_an_unstructured_mesh_is_one_region():
    k = np.arange(150)  # a Fibonacci lattice, whose neighbours are far apart in the list
    lat, lon = np.degrees(np.arcsin((k + 0.5) / 75 - 1)), k * 137.508 % 360
    values = ar1(150, 2, 200, phi=0.0)
    values[lat > 45, 1] += 2
    coords = {"lat": ("ncol", lat), "lon": ("ncol", lon)}
    data = xr.DataArray(values, coords, ("ncol", "member", "time"))
    summary = words(PairwiseW1Test().fit(data))
    (size,) = re.findall(r"\((\d+) grid points\)", summary)
    assert 0 <= int(size) - np.count_nonzero(lat > 45) <= 3  # chance rejections may adjoin it


def test_names_in_bytes_are_shown_and_selected_as_text(tmp_path):
    names = np.array([b"Oslo", "Tromsø".encode()])
    data = xr.DataArray(ar1(2, 2, 300), {"station": names}, ("station", "member", "time"), "tas")
    data[1, 1] += 2
    test = PairwiseW1Test().fit(data)
    assert "station Tromsø" in words(test)
    assert "Oslo" in test.plot("traces", cell={"station": "Oslo"}).get_title("left")
    data.to_netcdf(tmp_path / "in.nc", format="NETCDF3_CLASSIC")
    command = ["pairwise", str(tmp_path / "in.nc"), "--sel", "station=Oslo", "--json"]
    assert json.loads(CliRunner().invoke(main, command).output)["verdict"] == "no difference"
    assert json.dumps("Tromsø") in CliRunner().invoke(main, [*command[:2], "--json"]).output
