import netCDF4
import numpy as np
import pytest
import xarray as xr
from support import assert_same, field

from wassertest import PairwiseW1Test, open_ensemble, pairwise_w1

TIMES = xr.date_range("2000", periods=720, calendar="360_day", use_cftime=True)
DATA = field(3, 720).assign_coords(time=TIMES).to_dataset()
MEMBERS = {f"r{k}": DATA.isel(member=k, drop=True) for k in range(3)}
HALVES = {2000: {"time": slice(360)}, 2001: {"time": slice(360, None)}}


def fit(data):
    return PairwiseW1Test().fit(data)


def write(folder, files, **options):
    for name, data in files.items():
        (folder / name).parent.mkdir(exist_ok=True)
        data.to_netcdf(folder / name, **options)
    return folder


def pieces(name):
    return {
        name.format(m=m, year=year, k=year - 1999): data.isel(half)
        for m, data in MEMBERS.items()
        for year, half in HALVES.items()
    }


LAYOUTS = {
    "one file": {"all.nc": DATA},
    "a file a member": {f"{m}.nc": data for m, data in MEMBERS.items()},
    "a folder a member": {f"{m}/tas.nc": data for m, data in MEMBERS.items()},
    "member dimensions": {"a.nc": DATA.isel(member=[0]), "b.nc": DATA.isel(member=[1, 2])},
    "all members in pieces": {f"tas_{year}.nc": DATA.isel(half) for year, half in HALVES.items()},
    "CMIP names": pieces("tas_day_{m}i1p1_{year}0101-{year}1230.nc"),
    "folders of pieces": pieces("{m}/out{k}.nc"),
    "overlapping restart": {
        f"{m}_part{k}.nc": data.isel(time=part)
        for m, data in MEMBERS.items()
        for k, part in enumerate([slice(400), slice(360, None)])
    },
    "other years": {
        f"{m}.nc": data.assign_coords(time=TIMES.shift(720 * k, "D"))
        for k, (m, data) in enumerate(MEMBERS.items())
    },
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(layout, tmp_path):
    opened = open_ensemble(write(tmp_path, LAYOUTS[layout]))
    assert (opened if isinstance(opened, xr.Dataset) else next(iter(opened.values()))).tas.chunks
    assert_same(fit(opened), fit(DATA))


def test_labels_globs_and_explicit_members(tmp_path):
    write(tmp_path, pieces("tas_{m}_{year}.nc"))
    assert list(open_ensemble(tmp_path / "*.nc")) == ["tas_r0", "tas_r1", "tas_r2"]
    assert len(open_ensemble(tmp_path, join=False)) == 6
    assert_same(fit(open_ensemble({m: tmp_path / f"*{m}*" for m in MEMBERS})), fit(DATA))


def test_a_file_for_each_variable(tmp_path):
    files = {f"tas_{m}.nc": data for m, data in MEMBERS.items()}
    write(
        tmp_path, files | {f"pr_{m}.nc": 2 * data.rename(tas="pr") for m, data in MEMBERS.items()}
    )
    distance = pairwise_w1(open_ensemble(tmp_path))
    np.testing.assert_allclose(distance.sel(observable="pr"), 2 * distance.sel(observable="tas"))
    assert_same(fit(open_ensemble(tmp_path, "tas")), fit(DATA))


def test_groups_and_zarr(tmp_path):
    xr.DataTree.from_dict(MEMBERS).to_netcdf(tmp_path / "members.nc")
    xr.DataTree.from_dict({"a": DATA, "b": DATA.rename(tas="pr")}).to_netcdf(tmp_path / "two.nc")
    DATA.drop_vars("member").to_zarr(tmp_path / "store.zarr", consolidated=False)
    assert_same(fit(open_ensemble(tmp_path / "members.nc")), fit(DATA))
    assert_same(fit(open_ensemble(tmp_path / "two.nc", group="a")), fit(DATA))
    assert_same(fit(open_ensemble(tmp_path / "store.zarr")), fit(DATA))
    with pytest.raises(ValueError, match=r"groups \['a', 'b'\].*group="):
        open_ensemble(tmp_path / "two.nc")


def test_selections(tmp_path):
    write(tmp_path, LAYOUTS["a file a member"])
    opened = open_ensemble(
        tmp_path, sel={"lat": 20.2, "time": slice("2001", None)}, isel={"lon": [0, 2]}
    )
    assert_same(fit(opened), fit(DATA.isel(lat=1, lon=[0, 2], time=slice(360, None))))
    for sel, message in [
        ({"lat": 21}, "fails in r0: lat runs from 10.1 to 20.2"),
        ({"depth": 1}, "Cannot select along 'depth'"),
    ]:
        with pytest.raises(ValueError, match=message):
            open_ensemble(tmp_path, sel=sel)


@pytest.mark.parametrize("file_format", ["NETCDF3_CLASSIC", "NETCDF4"])
@pytest.mark.parametrize(
    ("dtype", "attrs", "marker"),
    [
        ("f4", {}, netCDF4.default_fillvals["f4"]),
        ("f4", {"missing_value": np.float32(1e20)}, netCDF4.default_fillvals["f4"]),
        ("f4", {"missing_value": np.float32(1e20)}, 1e20),
        ("f8", {"valid_range": [-500.0, 500.0]}, 600),
        ("i2", {"scale_factor": 0.01, "add_offset": 280.0}, -32767),
        ("i2", {"scale_factor": 0.01, "valid_range": np.array([-500, 500], "i2")}, 501),
        ("i4", {"units": "days"}, netCDF4.default_fillvals["i4"]),
    ],
)
def test_fill_values_and_packing(file_format, dtype, attrs, marker, tmp_path):
    stored = np.round(100 * np.random.default_rng(0).normal(size=(3, 300)))
    stored[0, 0], stored[1, 40:60] = 500, np.nan
    with netCDF4.Dataset(tmp_path / "x.nc", "w", format=file_format) as file:
        file.createDimension("member", 3)
        file.createDimension("time", 300)
        variable = file.createVariable("x", dtype, ("member", "time"))
        variable[:] = np.nan_to_num(stored, nan=marker)
        variable.setncatts(attrs)
    expected = pairwise_w1(stored * attrs.get("scale_factor", 1))
    with xr.open_dataset(tmp_path / "x.nc") as decoded:
        for data in (open_ensemble(tmp_path), decoded):
            np.testing.assert_allclose(pairwise_w1(data)[0], expected, rtol=1e-9)
    masked = open_ensemble(tmp_path).x
    assert int(masked.isnull().sum()) == 20


def test_a_restart_with_other_values(tmp_path):
    files = LAYOUTS["overlapping restart"]
    first = files["r0_part0.nc"]
    write(tmp_path, files | {"r0_part0.nc": first.where(first.time < TIMES[360], 0)})
    with pytest.raises(
        ValueError, match="40 times are repeated with different values in trajectory 'r0"
    ):
        fit(open_ensemble(tmp_path))
    assert_same(fit(open_ensemble(tmp_path, times="last")), fit(DATA))


def test_pieces_with_different_units(tmp_path):
    files = pieces("{m}_{year}.nc")
    files["r1_2001.nc"] = files["r1_2001.nc"].tas.assign_attrs(units="degC")
    with pytest.raises(ValueError, match=r"different units.*r1_2001"):
        open_ensemble(write(tmp_path, files))


@pytest.mark.parametrize("file_format", ["NETCDF3_CLASSIC", "NETCDF3_64BIT", "NETCDF4"])
@pytest.mark.parametrize("unlimited", [[], ["time"]])
@pytest.mark.parametrize("kept", [30, 9000, -16])
def test_truncated_files(file_format, unlimited, kept, tmp_path):
    path = tmp_path / "cut.nc"
    MEMBERS["r0"].to_netcdf(path, format=file_format, unlimited_dims=unlimited)
    path.write_bytes(path.read_bytes()[:kept])
    with pytest.raises(ValueError, match=r"cut\.nc is truncated"):
        open_ensemble(path)


def test_what_is_not_there(tmp_path):
    (tmp_path / "folder").mkdir()
    (tmp_path / "empty.nc").touch()
    for name, message in {
        "a.nc": "No such file",
        "*.csv": "No file matches",
        "empty.nc": "is empty",
        "folder": "holds no",
    }.items():
        with pytest.raises((OSError, ValueError), match=message):
            open_ensemble(tmp_path / name)
    with pytest.raises(ValueError, match=r"no variable 'pr'.*tas"):
        open_ensemble(write(tmp_path / "folder", LAYOUTS["one file"]), "pr")


@pytest.mark.parametrize("name", ["{era}/{m}.nc", "{m}_{era}.nc", "{m}_rep{k}.nc"])
def test_experiments_that_follow_one_another_are_not_joined(name, tmp_path):
    files = {
        name.format(era=era, m=m, k=k): data.isel(half)
        for m, data in MEMBERS.items()
        for k, (era, half) in enumerate(zip(("control", "future"), HALVES.values(), strict=True))
    }
    assert len(open_ensemble(write(tmp_path, files))) == 6


def test_a_doubtful_join_is_reported(tmp_path):
    with pytest.warns(UserWarning, match=r"r0\.1 \+ r0\.2 .*join=False"):
        assert_same(fit(open_ensemble(write(tmp_path, pieces("{m}.{k}.nc")))), fit(DATA))


def test_pieces_with_different_steps(tmp_path):
    files = pieces("{m}_{year}.nc")
    files["r1_2001.nc"] = files["r1_2001.nc"].isel(time=slice(None, None, 30))
    with pytest.raises(ValueError, match=r"sampling steps differ.*r1_2001"):
        open_ensemble(write(tmp_path, files))


def test_a_folder_of_variables_for_each_member_beside_a_static_field(tmp_path):
    files = {f"{m}/temperature.nc": data for m, data in MEMBERS.items()}
    files |= {f"{m}/rain.nc": data.rename(tas="pr") for m, data in MEMBERS.items()}
    write(tmp_path, files | {"area.nc": DATA.isel(member=0, time=0, drop=True).rename(tas="a")})
    for opened in (open_ensemble(tmp_path), open_ensemble({m: tmp_path / m for m in MEMBERS})):
        assert {m: set(data) for m, data in opened.items()} == {m: {"tas", "pr"} for m in MEMBERS}
    assert_same(fit(open_ensemble(tmp_path, "tas")), fit(DATA))


def test_months_since_and_a_stated_missing_value(tmp_path):
    months = DATA.assign_coords(time=("time", np.arange(720), {"units": "months since 1850-01-01"}))
    write(tmp_path, {"all.nc": months.where(months.time != 5, -999.9).astype("f4")})
    expected = fit(DATA.where(DATA.time != TIMES[5]).astype("f4"))
    assert_same(fit(open_ensemble(tmp_path, missing_value=-999.9)), expected)
