"""Variables of different shapes in one Dataset keep their own grids, areas and names."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure
from support import ar1

from wassertest import Baseline, PairwiseW1Test
from wassertest.estimators.by_cell import resolve_cell_weights
from wassertest.preprocessing import Seasons

RUNS = ("member", "time")


def mixed(seed=0):
    """A field on a square grid, each of whose points has its own mean; a profile; a series."""
    values = ar1(12, 3, 120, phi=0.0, seed=seed) + 5.0 * np.arange(12)[:, None, None]
    variables = {
        "tas": (("lat", "lon", *RUNS), values[:9].reshape(3, 3, 3, 120), {"units": "K"}),
        "profile": (("level", *RUNS), values[9:11], {"units": "Pa"}),
        "total": (RUNS, values[11]),
    }
    coords = {"lat": [0.0, 10, 20], "lon": [0.0, 10, 20], "level": [1, 2]}
    return xr.Dataset(variables, {**coords, "time": pd.date_range("2000", periods=120, freq="MS")})


def test_each_grid_has_its_own_areas():
    data = mixed().drop_vars("profile")
    ocean = np.arange(1.0, 10).reshape(3, 3)
    data["tos"] = ("y", "x", *RUNS), data.tas.values, {"cell_measures": "area: areacello"}
    data.tas.attrs["cell_measures"] = "area: areacella"
    data = data.assign(areacella=(("lat", "lon"), np.ones((3, 3))), areacello=(("y", "x"), ocean))
    weights = resolve_cell_weights("area", PairwiseW1Test().fit(data)._fit.layout)
    np.testing.assert_allclose(weights, [*np.ones(10), *ocean.ravel() / 5])
    with pytest.raises(ValueError, match=r"variable 'tos'.*needs a grid of latitudes"):
        PairwiseW1Test(cell_weights="area").fit(data.drop_vars("areacello"))


def test_a_dimension_called_observable_may_come_in_any_place():
    reference, new = (mixed(seed)[["tas"]].rename(lat="observable") for seed in (0, 1))
    baseline = Baseline().fit(reference)
    xr.testing.assert_equal(
        baseline.check(new.transpose("lon", ...)).pvalues_, baseline.check(new).pvalues_
    )


def test_predict_goes_by_the_labels_off_a_map():
    test, new = PairwiseW1Test().fit(mixed().assign_coords(z=("level", [1.0, 2]))), mixed(1)
    expected = test.predict(new)
    assert expected.mean() < 0.3
    for other in (new.rename(level="lev"), new.assign_coords(z=("level", [3.0, 4]))):
        xr.testing.assert_equal(test.predict(other), expected)
    with pytest.raises(ValueError, match="grids differ along 'level'"):
        test.predict(new.rename(level="lev").assign_coords(lev=[1, 3]))


@pytest.mark.parametrize("names", [["tas", "profile"], ["tas"]])
def test_a_wrong_unit_names_its_variable(names):
    new = mixed(1)
    new.tas.attrs["units"] = "degC"
    with pytest.raises(ValueError, match="'tas' has different units"):
        Baseline().fit(mixed()[names]).check(new[names])


def test_a_map_shows_a_field_even_if_a_series_has_more_evidence():
    data = mixed()
    data["total"][2] += 3
    ax = PairwiseW1Test().fit(data).plot("map", ax=Figure().subplots())
    assert (ax.get_title("left"), ax.get_xlabel()) == ("tas", "longitude (°E)")


def test_a_cell_off_the_map_is_chosen_by_its_own_dimensions():
    cell = {"observable": "profile", "level": 2}
    ax = PairwiseW1Test().fit(mixed()).plot("traces", ax=Figure().subplots(), cell=cell)
    assert ax.get_title("left") == "profile[2]"


def test_end_stamps_move_when_each_member_has_a_copy_of_the_bounds():
    edges = pd.date_range("2000", periods=37, freq="MS").values
    bounds = ("time", "nb"), np.column_stack([edges[:-1], edges[1:]])
    run = xr.Dataset(
        {"month": ("time", np.arange(36.0) % 12 + 1), "time_bnds": bounds}, {"time": edges[1:]}
    ).rename(month="x")
    summer = Seasons().fit_transform(xr.concat([run, run], "member", data_vars="all")).x
    assert set(summer.sel(season="JJA").dropna("time").values.ravel()) == {6, 7, 8}
