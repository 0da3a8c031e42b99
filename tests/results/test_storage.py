from pathlib import Path

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats
from sklearn.base import clone
from support import ar1, field

import wassertest
from wassertest import (
    EnsembleW1Test,
    GaussianCovariance,
    LongRunCovariance,
    OneSampleW1Test,
    PairwiseW1Test,
    systems,
)
from wassertest.numerics.batches import leaves

Y = ["a", "a", "b", "b"]
FIXTURES = Path(__file__).parent / "saved"


def attributes(estimator):
    """Return, by their name in a file, the results that it holds for any reader."""
    names = [
        name
        for name in estimator.to_dataset().data_vars
        if not name.startswith(("state_", "verdict"))
    ]
    owners = {name: estimator.covariance_ if name == "bandwidth" else estimator for name in names}
    if not hasattr(estimator, "pvalues_"):
        owners["bandwidth"] = estimator
    parts = {name: name.partition("quantile_shift_")[2] for name in names}
    return {
        name: x.quantile_shift_[parts[name]] if parts[name] else getattr(x, f"{name.rstrip('_')}_")
        for name, x in owners.items()
    }


def assert_round_trip(estimator, data, path):
    estimator.fit(data, Y).save(path)
    loaded = wassertest.load(path)
    assert type(loaded) is type(estimator)
    assert loaded.summary() == estimator.summary()
    xr.testing.assert_identical(loaded.to_dataset(), estimator.to_dataset())
    xr.testing.assert_identical(loaded.predict(data), estimator.predict(data))
    for ours, theirs in zip(
        attributes(loaded).values(), attributes(estimator).values(), strict=True
    ):
        xr.testing.assert_identical(ours, theirs)
    if hasattr(estimator, "pvalues_"):
        xr.testing.assert_identical(loaded.predict_pvalues(data), estimator.predict_pvalues(data))
        xr.testing.assert_identical(loaded.confidence_interval(), estimator.confidence_interval())
        xr.testing.assert_identical(
            loaded.covariance_.covariance_, estimator.covariance_.covariance_
        )
    return loaded


@pytest.mark.parametrize(
    "estimator",
    [
        PairwiseW1Test(),
        PairwiseW1Test(correction="max", period={"tas": 7.5}, burn_in="auto", random_state=2**70),
        PairwiseW1Test(
            np.float32(0.1), None, covariance=LongRunCovariance("parzen", 7, np.arange(276, 286))
        ),
        PairwiseW1Test(covariance=GaussianCovariance([1, 0.4], 280), burn_in=np.int64(9)),
        PairwiseW1Test(
            covariance=LongRunCovariance(grid=xr.DataArray(np.arange(276.0, 286), dims="node"))
        ),
        OneSampleW1Test(stats.norm(280, scale=1)),
        OneSampleW1Test({"other": stats.poisson(3), "tas": stats.Normal(mu=280, sigma=1)}),
        OneSampleW1Test(systems.DoubleWell().marginal()),
        OneSampleW1Test(
            stats.Mixture([stats.Normal(mu=280, sigma=1), stats.Normal(mu=282, sigma=1)])
        ),
        EnsembleW1Test(correction="fdr_bh", family="all"),
        LongRunCovariance(shared_forcing=False),
        GaussianCovariance([1, 0.4], 280),
    ],
    ids=lambda estimator: type(estimator).__name__,
)
def test_round_trip_and_refit(estimator, tmp_path):
    data = field()
    data[:, :, 0, 0] = np.nan
    loaded = assert_round_trip(estimator, data, tmp_path / "result.nc")
    xr.testing.assert_equal(clone(loaded).fit(data, Y).to_dataset(), estimator.to_dataset())


def stacked():
    index = pd.MultiIndex.from_product([["a", "b"], [1, 2]], names=["model", "seed"])
    coords = xr.Coordinates.from_pandas_multiindex(index, "member")
    return field().drop_vars("member").assign_coords(coords).stack(point=["lat", "lon"])


@pytest.mark.parametrize(
    "data",
    [
        ar1(4, 200),
        stacked(),
        xr.Dataset({"tas": field(), "pr": field().isel(lat=0, drop=True).assign_attrs(units="mm")}),
        field().assign_coords(distance=("lon", [1, 2, 3]), land=("lat", [True, False]), height=2.0),
        field().assign_coords(
            lat=xr.date_range("2000", periods=2, calendar="360_day", use_cftime=True)
        ),
        field().assign_coords(member=pd.date_range("2000", periods=4)),
    ],
    ids=["array", "multiindex", "flattened", "clash", "calendar", "dates"],
)
@pytest.mark.parametrize("make", [PairwiseW1Test, EnsembleW1Test])
def test_labels_survive(make, data, tmp_path):
    assert_round_trip(make(), data, tmp_path / "result.nc")


def test_plain_to_netcdf_with_odd_attributes_and_packed_input(tmp_path):
    data = field()
    data.encoding = {"dtype": "i2", "scale_factor": 0.5}
    data.lat.attrs = {"flag": True, "nothing": None, "nested": {"a": 1}}
    test = PairwiseW1Test(random_state=np.random.default_rng(0)).fit(data)
    test.to_dataset().to_netcdf(tmp_path / "plain.nc")
    saved = xr.load_dataset(tmp_path / "plain.nc")
    np.testing.assert_array_equal(saved.distance, test.distance_)
    assert saved.decisions.dtype == bool
    assert saved.attrs["wassertest_format_version"] == 5
    assert int(saved.attrs["seed"]) == test._fit.plan.seed


@pytest.mark.parametrize("fault", [OSError, KeyboardInterrupt])
def test_a_failed_write_leaves_the_previous_file(fault, tmp_path, monkeypatch):
    path, test = tmp_path / "result.nc", PairwiseW1Test().fit(ar1(3, 200))
    test.save(path)
    before = path.read_bytes()

    def half_written(self, store, **_):
        store.set_attribute("title", "half")
        raise fault

    monkeypatch.setattr(xr.Dataset, "dump_to_store", half_written)
    with pytest.raises(fault):
        test.save(path)
    assert path.read_bytes() == before
    assert list(tmp_path.iterdir()) == [path]


def test_files_that_cannot_be_loaded(tmp_path):
    test = PairwiseW1Test().fit(ar1(3, 200))
    test.save(tmp_path / "newer.nc")
    (tmp_path / "cut.nc").write_bytes((tmp_path / "newer.nc").read_bytes()[:5000])
    with netCDF4.Dataset(tmp_path / "newer.nc", "a") as file:
        file.wassertest_format_version = 99
    test.to_dataset().drop_vars("state_normal_law").to_netcdf(tmp_path / "edited.nc")
    field().to_netcdf(tmp_path / "foreign.nc")
    (tmp_path / "empty.nc").touch()
    messages = {"newer": "version 99.*Upgrade", "foreign": "not a saved", "cut": "truncated"}
    for name, message in (
        messages | {"edited": "damaged", "empty": "empty", "absent": "No such"}
    ).items():
        with pytest.raises((ValueError, OSError), match=message):
            wassertest.load(tmp_path / f"{name}.nc")


@pytest.mark.parametrize("path", sorted(FIXTURES.glob("*.nc")), ids=lambda path: path.stem)
def test_saved_files_of_every_format_version_open_whole(path):
    """The files were fitted on `field().isel(lat=0, lon=[0, 1])`, and are never rewritten."""
    saved, loaded = xr.load_dataset(path), wassertest.load(path)
    results = attributes(loaded)
    for name in (name for name in saved.data_vars if not name.startswith(("state_", "verdict"))):
        xr.testing.assert_allclose(results[name].variable, saved[name].variable, rtol=1e-9)
    assert loaded.verdict_ == saved.attrs.get("verdict", loaded.verdict_)
    data = field().isel(lat=0, lon=[0, 1])
    expected = "b" if isinstance(loaded, EnsembleW1Test) else True
    assert (loaded.predict(data).sel(trajectory="r3") == expected).all()
    assert loaded.confidence_interval().notnull().all()


# Two of the p-values that the last release of format 2 predicted from each file.
PREDICTED_WHEN_SAVED = {
    (1, "pairwise"): [0.00022, 0.00036],
    (1, "one_sample"): [0.4, 0.87],
    (1, "ensemble"): [0.67, 0.34],
    (2, "pairwise"): [0.00027, 0.00036],
    (2, "one_sample"): [0.31, 0.71],
    (2, "ensemble"): [0.96, 0.92],
}


@pytest.mark.parametrize(("version", "name"), PREDICTED_WHEN_SAVED)
def test_an_older_file_keeps_its_pvalues_when_saved_again(version, name, tmp_path):
    old = wassertest.load(FIXTURES / f"v{version}_{name}.nc")
    old.save(tmp_path / "again.nc")
    again, new = wassertest.load(tmp_path / "again.nc"), field(seed=1).isel(lat=0, lon=[0, 1])
    xr.testing.assert_identical(again.to_dataset(), old.to_dataset())
    xr.testing.assert_identical(again.predict_pvalues(new), old.predict_pvalues(new))
    found = old.predict_pvalues(new).values.ravel()[[2, 4]]
    np.testing.assert_allclose(found, PREDICTED_WHEN_SAVED[version, name], rtol=0.1)


@pytest.mark.parametrize(
    "labels",
    [
        pd.period_range("2000", periods=2, freq="M"),
        pd.date_range("2000", periods=2, tz="Europe/Sofia"),
        list(pd.date_range("2000", periods=2).date),
        np.array(["1700-01-01T00:00:00.000000001", "2200"], "M8[ns]"),
        pd.interval_range(pd.Timestamp("2000"), periods=2),
    ],
    ids=["periods", "zoned", "dates", "far nanoseconds", "spans"],
)
def test_labels_like_dates_keep_their_type(labels, tmp_path):
    test = PairwiseW1Test().fit(field().assign_coords(lat=labels))
    test.save(tmp_path / "a\\b.nc")
    loaded = wassertest.load(tmp_path / "a\\b.nc")
    assert list(loaded.distance_.indexes["lat"]) == list(test.distance_.indexes["lat"])


@pytest.mark.parametrize(
    "change", [lambda x: x.sortby("model", ascending=False), lambda x: x.where(x.lat > -99)]
)
def test_a_sorted_level_or_a_changed_type_is_refused(change, tmp_path):
    data = stacked().unstack("point")
    change(PairwiseW1Test().fit(data).to_dataset()).to_netcdf(tmp_path / "edited.nc")
    with pytest.raises(ValueError, match="edited"):
        wassertest.load(tmp_path / "edited.nc")


def test_a_references_arrays_are_fixed_by_the_fit(tmp_path):
    mean = np.array(280.0)
    test = OneSampleW1Test(stats.norm(loc=mean)).fit(field())
    mean += 9
    test.save(tmp_path / "result.nc")
    assert wassertest.load(tmp_path / "result.nc").reference.mean() == 280


@pytest.mark.parametrize("make", [PairwiseW1Test, EnsembleW1Test])
def test_no_two_records_share_a_name_in_the_file(make):
    names = [name for name, _ in leaves(make().fit(field(), Y)._fit.findings)]
    assert len(names) == len(set(names))


def test_members_that_were_joined_by_a_pandas_index_of_strings(tmp_path):
    runs = xr.concat(
        [xr.DataArray(x, dims="time") for x in ar1(2, 99)], pd.Index(["a", "b"], name="run")
    )
    PairwiseW1Test().fit(runs).save(tmp_path / "result.nc")
    assert list(wassertest.load(tmp_path / "result.nc").distance_.trajectory_a) == ["a", "b"]
    wassertest.Baseline().fit(runs).save(tmp_path / "baseline.nc")
    assert wassertest.load(tmp_path / "baseline.nc").check(ar1(99, seed=1)).distance_.size == 4
