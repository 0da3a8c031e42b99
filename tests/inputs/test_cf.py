"""What CF's text says of areas, ranges, months and groups."""

import os
import subprocess
import sys

import netCDF4
import numpy as np
import pytest
import xarray as xr
from support import ar1, assert_same

from wassertest import PairwiseW1Test, open_ensemble, pairwise_w1
from wassertest.inputs.decoding import decode
from wassertest.inputs.reading import Request


def weights(data):
    shares = PairwiseW1Test(cell_weights="area").fit(data)._fit.cell_weights
    return shares / shares.sum()


@pytest.mark.parametrize("padding", [np.nan, 9.969e36, -999.0])
def test_a_polygon_has_its_area_whatever_pads_its_corners(padding):
    sides, bounds = np.array([3, 5, 6]), np.full((2, 3, 6), padding)
    for cell, n in enumerate(sides):
        turn = 2 * np.pi * np.arange(n) / n
        bounds[:, cell, :n] = np.sin(turn), 10 * cell + np.cos(turn)
    data = xr.Dataset(
        {"x": (("member", "time", "cell"), ar1(2, 3, 99).swapaxes(1, 2))},
        {
            "lat": ("cell", np.zeros(3), {"bounds": "lat_v"}),
            "lon": ("cell", [0.0, 10, 20], {"bounds": "lon_v"}),
        },
    ).assign(lat_v=(("cell", "nv"), bounds[0]), lon_v=(("cell", "nv"), bounds[1]))
    areas = sides * np.sin(2 * np.pi / sides)
    np.testing.assert_allclose(weights(data), areas / areas.sum(), rtol=1e-3)


@pytest.mark.parametrize("grid", ["measures", "bounds"])
def test_areas_survive_concat_along_members_and_along_time(grid):
    run = xr.Dataset(coords={"lat": ("lat", [0.0, 10], {"bounds": "edges"}), "time": np.arange(60)})
    if grid == "measures":
        run["size"], areas = ("lat", [1.0, 9]), np.array([1, 9])
    else:
        run["edges"], areas = (
            (("lat", "nv"), [[-1, 1], [1, 30]]),
            np.diff(np.sin(np.radians([-1, 1, 30]))),
        )
    runs = [
        run.assign(x=(("lat", "time"), x, {"cell_measures": "area: size"})) for x in ar1(3, 2, 60)
    ]
    halves = [
        xr.concat([x.isel(time=slice(k, k + 30)) for k in (0, 30)], "time", "all") for x in runs
    ]
    for data in (
        runs,
        xr.concat(runs, "seed", "all"),
        halves,
        xr.concat(halves, "member", "all"),
    ):
        np.testing.assert_allclose(weights(data), areas / areas.sum())


def test_an_area_that_changes_is_an_observable():
    data = xr.Dataset({k: (("run", "leaflet", "time"), ar1(2, 2, 60) + 9) for k in ("area", "x")})
    assert pairwise_w1(data).observable.values.tolist() == ["area", "x"]


@pytest.mark.parametrize("reader", [open_ensemble, xr.open_dataset])
@pytest.mark.parametrize(
    ("size", "attrs"),
    [
        (1, {"valid_range": np.array([0, 255], "i2")}),
        (1, {"valid_range": np.array([0, -1], "i1")}),
        (1, {"valid_min": 0, "valid_max": 250, "scale_factor": 0.5}),
        (2, {"valid_range": np.array([0, 65000], "i4"), "missing_value": np.int16(-1)}),
    ],
)
def test_a_range_can_declare_integers_unsigned(size, attrs, reader, tmp_path):
    values = (
        np.random.default_rng(0).integers(0, 250 * 256 ** (size - 1), (3, 80)).astype(f"u{size}")
    )
    with netCDF4.Dataset(tmp_path / "x.nc", "w", format="NETCDF3_CLASSIC") as file:
        file.createDimension("member", 3), file.createDimension("time", 80)
        x = file.createVariable("x", f"i{size}", ("member", "time"), fill_value=False)
        x.set_auto_maskandscale(False)
        x[:] = values.view(f"i{size}")
        x.setncatts(attrs)
    with reader(tmp_path / "x.nc") as data:
        found = pairwise_w1(data).squeeze()
    np.testing.assert_allclose(found, pairwise_w1(values * attrs.get("scale_factor", 1.0)))


@pytest.mark.parametrize(
    ("units", "first", "month"),
    [
        ("months since 1999-12-31", 0.5, 1),
        ("months since 1999-12-31", 0, 12),
        ("Months since 2000-1-16 12:00", 0.25, 1),
        ("months since 2000-01-01", 0.5, 1),
        ("months since 2000-01", 2, 3),
    ],
)
def test_months_count_from_the_whole_date(units, first, month):
    data = xr.DataArray(ar1(24), {"time": ("time", first + np.arange(24), {"units": units})})
    months = decode(data, Request()).first.dates.month
    assert months.tolist() == ((month - 1 + np.arange(24)) % 12 + 1).tolist()


def test_a_root_that_holds_only_what_is_shared_hides_no_groups(tmp_path):
    days, values = np.arange(60.0), ar1(3, 2, 60)
    time = "time", days + 0.5, {"units": "days since 2000-01-01", "bounds": "edges"}
    shared = {"edges": (("time", "nv"), np.c_[days, days + 1]), "areacella": ("lat", [1.0, 3])}
    measures = {"cell_measures": "area: areacella"}
    groups = {
        f"r{k}": xr.Dataset({"x": (("lat", "time"), x, measures)}) for k, x in enumerate(values)
    }
    tree = xr.DataTree.from_dict({"/": xr.Dataset(shared, {"time": time, "lat": [0, 1]}), **groups})
    tree.to_netcdf(tmp_path / "x.nc")
    with open_ensemble(tmp_path / "x.nc") as opened:
        for data in (tree, opened):
            assert_same(PairwiseW1Test().fit(data), PairwiseW1Test().fit(values.swapaxes(1, 2)))
            np.testing.assert_allclose(weights(data), [0.25, 0.75])


def test_units_are_read_under_a_locale_whose_alias_is_not_installed():
    code = (
        "import locale; name = locale.setlocale(locale.LC_NUMERIC, '');"
        "from wassertest.inputs.units import seconds_in;"
        "print(seconds_in('minutes'), locale.setlocale(locale.LC_NUMERIC) == name)"
    )
    env = os.environ | {"LC_ALL": "C.UTF-8"}
    assert subprocess.check_output([sys.executable, "-c", code], env=env).split() == [
        b"60.0",
        b"True",
    ]
