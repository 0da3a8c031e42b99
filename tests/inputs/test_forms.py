"""Rarer forms of input, each against what the usual form gives."""

import decimal

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats
from support import RUNS, X, ar1

from wassertest import (
    PairwiseW1Test,
    pairwise_w1,
)
from wassertest.inputs import variables
from wassertest.preprocessing import Segments

pytestmark = pytest.mark.usefixtures("flagged")
W1 = stats.wasserstein_distance(*X)
DAYS = pd.date_range("2001", periods=60)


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


def test_the_areas_of_a_curvilinear_grid_follow_the_cosine():
    lat, lon = np.meshgrid([10.0, 11, 12, 13], [0.0, 1, 2], indexing="ij")
    coords = {"lat": (("y", "x"), lat), "lon": (("y", "x"), lon)}
    data = xr.DataArray(ar1(4, 3, 2, 60), coords, ("y", "x", "member", "time"))
    weights = PairwiseW1Test(cell_weights="area").fit(data).to_dataset().state_cell_weights
    np.testing.assert_allclose(weights, np.radians(1) ** 2 * np.cos(np.radians(lat)), rtol=1e-3)
