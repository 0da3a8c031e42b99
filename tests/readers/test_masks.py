"""Masks, against those of the netCDF4 library."""

import netCDF4
import numpy as np
import pytest
import xarray as xr
from support import ar1

from wassertest import open_ensemble, pairwise_w1

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*lie next to the rest", "ignore::xarray.SerializationWarning"
)
TYPES = ["i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8", "f4", "f8"]


def write(path, raw, fill=None, file_format="NETCDF4", **attrs):
    with netCDF4.Dataset(path, "w", format=file_format) as file:
        file.createDimension("member", len(raw))
        file.createDimension("time", raw.shape[1])
        variable = file.createVariable("x", raw.dtype, ("member", "time"), fill_value=fill)
        variable.set_auto_maskandscale(False)
        variable.setncatts(attrs)
        variable[:] = raw
    return path


def stored(dtype):
    raw = np.random.default_rng(0).integers(0, 120, (3, 200)).astype(dtype)
    raw[0, :5] = netCDF4.default_fillvals[dtype]
    if dtype[0] == "i":
        raw[1, :9] = -np.arange(1, 10)
    return raw


def declarations(dtype):
    own = np.dtype(dtype).type
    yield {}
    yield {"missing_value": own(7), "scale_factor": 0.01, "add_offset": 5.0}
    yield {"missing_value": np.array([7, 9], dtype)}
    yield {"valid_range": np.array([10, 100], dtype), "scale_factor": np.float32(-0.5)}
    yield {"valid_range": np.array([10.0, 100.0]), "scale_factor": 0.1, "add_offset": 280.0}
    yield {"valid_min": own(10), "valid_max": np.int32(100), "scale_factor": 2.0}
    if dtype[0] != "f":
        yield {"fill": own(7), "valid_range": np.array([0, 100], dtype)}
        yield {"fill": False}
    if dtype[0] == "i":
        yield {"fill": own(-1), "_Unsigned": "true", "valid_range": np.array([3, -6], dtype)}
        yield {"_Unsigned": "true", "scale_factor": 0.5, "missing_value": own(-2)}


@pytest.mark.parametrize("dtype", TYPES)
def test_as_netcdf4_masks(dtype, tmp_path):
    for k, attrs in enumerate(declarations(dtype)):
        path = write(tmp_path / f"{k}.nc", stored(dtype), **attrs)
        with netCDF4.Dataset(path) as file:
            expected = file["x"][:].astype(float).filled(np.nan)
        with open_ensemble(path) as ours:
            np.testing.assert_allclose(ours.x, expected, rtol=1e-6, err_msg=str(attrs))
        if "_Unsigned" in attrs and dtype == "i8":
            continue  # xarray rounds these codes
        for options in ({}, {"mask_and_scale": False}, {"chunks": 70}):
            with xr.open_dataset(path, **options) as data:
                np.testing.assert_allclose(
                    pairwise_w1(data.x), pairwise_w1(expected), rtol=1e-5, err_msg=str(attrs)
                )


@pytest.mark.parametrize(("dtype", "code"), [("f4", np.float64(-9.99)), ("f8", np.float32(-9.99))])
def test_a_code_of_another_precision(dtype, code, tmp_path):
    raw = (100 + ar1(3, 200)).astype(dtype)
    raw[0, :20] = -9.99
    path = write(tmp_path / "x.nc", raw, missing_value=code)
    assert open_ensemble(path).x.isnull().sum() == 20
    with xr.open_dataset(path) as data:
        assert pairwise_w1(data).max() < 1


def test_a_range_in_unpacked_units(tmp_path):
    raw = np.rint(100 * (280 + 5 * ar1(3, 200) - 477.65)).astype("i2")
    raw[0, :7] = 9000
    attrs = {"scale_factor": np.float32(0.01), "add_offset": np.float32(477.65)}
    path = write(tmp_path / "x.nc", raw, valid_range=np.array([150, 400], "f4"), **attrs)
    assert open_ensemble(path).x.isnull().sum() == 7


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize(
    ("attrs", "change"),
    [
        ({"valid_min": 0.0}, np.log),
        ({"valid_range": [0.0, 1e3]}, lambda x: x - x.mean()),
        ({"valid_range": np.array([2000, 30000], "i2")}, lambda x: x.where(x > 0)),
    ],
)
def test_a_range_that_outlived_arithmetic_drops_nothing(attrs, change, lazy):
    x = xr.DataArray(np.exp(ar1(3, 200)), dims=("member", "time"))
    stale = change(x.chunk(50) if lazy else x).assign_attrs(attrs)
    with pytest.warns(UserWarning, match="valid_.* was not applied"):
        np.testing.assert_allclose(pairwise_w1(stale), pairwise_w1(change(x)))


def test_such_a_range_in_a_file_is_obeyed_with_a_warning(tmp_path):
    with pytest.warns(UserWarning, match=r"valid_min=0.0 makes \d\d\.\d% of 'x' missing"):
        open_ensemble(write(tmp_path / "x.nc", ar1(3, 200), valid_min=0.0))


@pytest.mark.parametrize(
    "kind", ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA", "NETCDF4_CLASSIC"]
)
@pytest.mark.parametrize("records", [None, 0, 1, 2])
def test_one_lost_value_is_seen(kind, records, tmp_path):
    path = tmp_path / "cut.nc"
    with netCDF4.Dataset(path, "w", format=kind) as file:
        file.createDimension("time", 41 if records is None else None)
        file.title = "a long header" * 99
        for k in range(records or 1):
            file.createVariable(f"x{k}", "f4" if records == 0 else "i2", ("time",))[:41] = (
                np.arange(41) % 7
            )
    open_ensemble(path).close()
    path.write_bytes(path.read_bytes()[:-4])
    with pytest.raises(ValueError, match=r"cut\.nc is truncated"):
        open_ensemble(path)
