import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import ar1, assert_same, field

from wassertest import LongRunCovariance, PairwiseW1Test, pairwise_w1

X = ar1(3, 240)
ARRAY = xr.DataArray(X, dims=("member", "time"))


def fit(data, **options):
    return PairwiseW1Test(**options).fit(data)


def series(values, times, **attrs):
    return xr.DataArray(values, {"time": times}, "time", attrs=attrs)


def calendar(name, freq="D"):
    return xr.date_range("2000-01-01", periods=240, freq=freq, calendar=name, use_cftime=True)


FORMS = {
    "transposed": ARRAY.T,
    "dataset": ARRAY.to_dataset(name="x"),
    "list": list(X),
    "nested lists": X.tolist(),
    "dict of datasets": {k: ARRAY[k].to_dataset(name="x") for k in range(3)},
    "pandas": [pd.Series(row) for row in X],
    "frames": [pd.DataFrame({"x": row}) for row in X],
    "dask": da.from_array(X, (1, 50)),
    "lazy list": [ARRAY[k].chunk(70) for k in range(3)],
    "big-endian": X.astype(">f8"),
    "three dimensions": X[..., None],
    "chain and draw": ARRAY.rename(member="chain", time="draw"),
    "CF": xr.DataArray(
        X,
        [("e", [1, 2, 3], {"standard_name": "realization"}), ("t", np.arange(240), {"axis": "T"})],
    ),
    "padded": np.pad(X, ((0, 0), (0, 99)), constant_values=np.nan),
    "mixed calendars": [
        series(x, calendar(c)) for x, c in zip(X, ("360_day", "noleap", "julian"), strict=True)
    ],
    "months": [
        series(x, calendar(c, "MS"))
        for x, c in zip(X, ("360_day", "noleap", "standard"), strict=True)
    ],
    "unsorted": ARRAY.assign_coords(time=np.arange(240)).isel(time=np.r_[100:240, :100]),
    "restart": ARRAY.assign_coords(time=np.arange(240)).isel(time=np.r_[:100, 80:240]),
    "float32 times": ARRAY.assign_coords(time=(1e5 + 0.01 * np.arange(240)).astype("f4")),
    "spellings of units": [
        ARRAY[k].assign_attrs(units=u) for k, u in enumerate(["K", "kelvin", ""])
    ],
    "timedelta": ARRAY.copy(data=(X * 1e9).astype("m8[ns]")),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_result(form):
    assert_same(fit(FORMS[form]), fit(X), rtol=1e-5 if form == "timedelta" else 1e-9)


GAP = np.zeros(X.shape, bool)
GAP[1, 50:80] = True
MARKED = {
    "default fill": ARRAY.where(~GAP, 9.969209968386869e36),
    "default fill, lazy": ARRAY.where(~GAP, 9.969209968386869e36).chunk(time=70),
    "missing_value": ARRAY.where(~GAP, -999).assign_attrs(missing_value=-999),
    "_FillValue": ARRAY.where(~GAP, 1e20).assign_attrs(_FillValue=1e20),
    "valid_range": ARRAY.where(~GAP, 77).assign_attrs(valid_range=[-9, 9]),
    "valid_min": ARRAY.where(~GAP, -77).assign_attrs(valid_min=-9),
    "masked": np.ma.array(X, mask=GAP),
    "masked rows": list(np.ma.array(X, mask=GAP)),
    "masked, lazy": da.ma.masked_array(da.from_array(X, 70), GAP),
    "skipped times": [series(x[~g], np.arange(240)[~g]) for x, g in zip(X, GAP, strict=True)],
    "skipped months": [
        series(x[~g], calendar("noleap", "MS")[~g]) for x, g in zip(X, GAP, strict=True)
    ],
}


@pytest.mark.parametrize("form", MARKED)
def test_every_mark_of_a_gap_is_nan(form):
    assert_same(fit(MARKED[form]), fit(np.where(GAP, np.nan, X)))
    with pytest.raises(ValueError, match=r"missing values.*trajectory 1.*nan_policy='omit'"):
        fit(MARKED[form], nan_policy="raise")


def test_unequal_lengths_are_no_missing_values():
    padded = np.where((np.arange(240) >= 200) & np.c_[[0, 1, 0]].astype(bool), np.nan, X)
    assert_same(fit([X[0], X[1, :200], X[2]], nan_policy="raise"), fit(padded))


@pytest.mark.parametrize("dtype", [bool, np.int8, np.uint16, ">i4", np.float16])
def test_other_types(dtype):
    x = (np.abs(X) * 2).astype(int).astype(dtype)
    assert_same(fit(x), fit(x.astype(float)))


def test_datasets_pass_over_helpers_and_keep_units():
    data = field().to_dataset()
    data["pr"] = (data.tas * 2).transpose("lon", ...).assign_attrs(units="mm")
    data["edges"] = ("member", "time", "nv"), np.zeros((4, 300, 2))
    data["crs"], data["note"] = 0, data.tas.astype(str)
    data.time.attrs["bounds"] = "edges"
    distance = pairwise_w1(data)
    assert distance.dims == ("observable", "lat", "lon", "trajectory_a", "trajectory_b")
    assert list(distance.observable) == ["tas", "pr"]
    assert list(distance["units"]) == ["K", "mm"]
    np.testing.assert_allclose(distance[1], 2 * distance[0])


def test_variables_of_different_shapes_flatten():
    data = xr.Dataset(
        {"mu": ARRAY, "theta": (("member", "time", "k"), np.stack([2 * X, 3 * X], -1))}
    )
    distance = pairwise_w1(data)
    assert list(distance.observable) == ["mu", "theta[0]", "theta[1]"]
    np.testing.assert_allclose(distance.sel(observable="theta[1]"), 3 * pairwise_w1(X))


def test_multiindex_and_auxiliary_labels():
    data = xr.DataArray(
        ar1(2, 2, 99), {"model": ["a", "b"], "seed": [1, 2]}, ("model", "seed", "time")
    )
    stacked = data.stack(member=["model", "seed"]).assign_coords(cost=("member", [4, 3, 2, 1]))
    test = fit(stacked)
    assert test.distance_.sel(trajectory_a=("b", 1), trajectory_b=("b", 1)) == 0
    assert list(test.distance_.cost_b) == [4, 3, 2, 1]
    assert list(test.outliers_.model) == ["a", "a", "b", "b"]
    assert pairwise_w1({("a", 1): X[0], ("b", 1): X[1]}).sel(trajectory_a=("a", 1)).size == 2


def test_grids_that_differ_by_rounding_or_order_are_one_grid():
    data = field()
    members = [data[k].rename(member="trajectory") for k in range(4)]
    members[1] = members[1].assign_coords(lat=data.lat.astype("f4"))
    members[2] = members[2].isel(lat=[1, 0]).T
    xr.testing.assert_identical(fit(members).pvalues_, fit(data).pvalues_)


def test_grid_by_cell_and_on_a_mesh():
    data = field().isel(lat=0).rename(lon="node")
    first = LongRunCovariance().fit(data)
    assert first.covariance_.dims == ("node", "grid_node_a", "grid_node_b")
    xr.testing.assert_equal(LongRunCovariance(grid=first.grid_[::-1]).fit(data).cdf_, first.cdf_)


F = field()
BAD = {
    "one trajectory": (X[:1], "two trajectories are needed.*OneSampleW1Test"),
    "one series": (X[0], "one trajectory cannot be compared"),
    "no trajectories": ([], "empty"),
    "few steps": (X[:, :3], "Too few steps: there are 3"),
    "one short member": ([X[0], X[1, :2]], "there are 2 along 'time' in trajectory 1"),
    "infinity": (F.where(F.time != 9, -np.inf), "infinite.*trajectory 'r0' at lat=.*Mask"),
    "text": (X.astype(str), "real numbers, but holds text"),
    "complex": (X + 1j, "complex.*real"),
    "complex variable": ((ARRAY + 1j).to_dataset(name="psi"), "'psi'.*complex"),
    "repeated labels": (ARRAY.assign_coords(member=["a", "b", "a"]), "'a' is repeated"),
    "unknown dimensions": (xr.DataArray(X), r"\('dim_0', 'dim_1'\).*time_dim="),
    "unknown member": (ARRAY.rename(member="renumbered"), "trajectory_dim="),
    "forecast": (F.rename(lon="step"), "'time' and 'step' could each be.*time_dim="),
    "four dimensions": (np.zeros((2, 9, 2, 2)), "Wrap it in a DataArray"),
    "a path": ("runs.nc", "open_ensemble"),
    "no variable": (
        xr.Dataset({"a": ("time", X[0]), "b": ("member", [1, 2])}),
        "None of the variables",
    ),
    "empty cells": (F.isel(lat=[]), "'lat' is empty"),
    "ensembles in a list": ([F, F], "is one trajectory, but 0 has 4"),
    "other variables": ([F[0].to_dataset(), F[1].to_dataset(name="pr")], "same variables"),
    "units": ([F[0], F[1].assign_attrs(units="degC")], "different units.*degC.*Convert"),
    "grid size": ([F[0], F[1, :, :1]], "grids differ along 'lat'.*2 and 1"),
    "grid values": ([F[0], F[1].assign_coords(lat=[10.1, 20.3])], "grids differ along 'lat'"),
    "sampling steps": ([F[0], F[1, ::2]], "sampling steps differ"),
    "joined steps": (xr.concat([F[0], F[1, ::2]], "member", join="outer"), "sampling steps differ"),
    "restart": (ARRAY.assign_coords(time=np.r_[:140, 100:200]), "40 times are repeated.*drop_dup"),
    "uneven": (ARRAY.assign_coords(time=np.arange(240) ** 1.5), "not evenly spaced"),
    "sentinel": (ARRAY.where(~GAP, -999), "-999 lies far outside.*missing_value"),
    "1e20": (ARRAY.where(~GAP, 1e20).astype("f4"), "1e.20 lies far outside"),
}


@pytest.mark.parametrize("case", BAD)
def test_bad_input_names_the_cause(case):
    data, message = BAD[case]
    with pytest.raises((ValueError, TypeError), match=message):
        fit(data)
