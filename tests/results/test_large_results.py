"""Results that keep their values instead of their details, or stay on disk, equal the others."""

import gc
import os
import pickle
import shutil
from types import SimpleNamespace

import dask
import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from scipy import stats
from sklearn.base import clone
from statsmodels.stats.multitest import multipletests
from support import ar1, field

import wassertest
from wassertest import EnsembleW1Test, OneSampleW1Test, PairwiseW1Test
from wassertest.engine import rows
from wassertest.results.corrections import adjust

pytestmark = pytest.mark.usefixtures("flagged")

CASES = {
    "two runs": (PairwiseW1Test(family="all", correction="fdr_bh"), 2, 120),
    "four runs": (PairwiseW1Test(correction="max", burn_in="auto"), 4, 100),
    "one-sample": (OneSampleW1Test(stats.norm(280)), 2, 100),
    "snapshots": (EnsembleW1Test(), 20, 1),
    "three groups": (EnsembleW1Test(family="all"), 9, 30),
}
KINDS = "map", "rejections", "pairs", "null", "difference", "bandwidth", "quantiles", "traces"


def fitted(case):
    estimator, members, steps = CASES[case]
    data = field(members, max(steps, 2)).isel(time=slice(steps))
    data[:, :, 0, 1] = np.nan
    groups = np.arange(members) % 3 if case == "three groups" else np.arange(members) > 16
    return clone(estimator).set_params(quantiles=[0.5]).fit(data, groups), data


def results(test, data):
    found = {
        name: getattr(test, name)
        for name in dir(type(test))
        if name.endswith("_") and name[0] != "_" and name not in ("covariance_", "verdict_")
    }
    covariance = test.covariance_
    return found | {
        "interval": test.confidence_interval(),
        "equivalent": test.equivalent(1.0),
        "quantiles": test.null_quantile([0.5, 0.99]),
        "predicted": test.predict_pvalues(data.isel(lat=[1, 0]) + 0.3),
        "decided": test.predict(data + 0.3),
        "matrices": covariance.covariance_,
        "grid": covariance.grid_,
        "length": covariance.required_length(0.1),
    }


def assert_equal_results(test, expected, summary, data):
    for name, found in results(test, data).items():
        xr.testing.assert_allclose(found, expected[name], rtol=1e-6, atol=1e-12)
        assert found.attrs == expected[name].attrs
        assert getattr(found, "name", None) == getattr(expected[name], "name", None)
    assert test.summary() == summary


@pytest.mark.parametrize(
    ("case", "keep_values", "on_disk"),
    [
        *((case, True, True) for case in CASES),
        ("two runs", True, False),
        ("four runs", False, True),
        ("three groups", False, True),
    ],
)
def test_every_result_is_the_same(case, keep_values, on_disk, enlarge, tmp_path):
    plain, data = fitted(case)
    expected = results(plain, data), plain.summary(), data
    enlarge(keep_values, on_disk)
    test = fitted(case)[0]
    assert bool(test.distance_.chunks) == on_disk
    test.save(tmp_path / "result.nc")
    loaded = wassertest.load(tmp_path / "result.nc")
    with xr.open_dataset(tmp_path / "result.nc") as saved:
        assert ("state_values" in saved) == keep_values == ("state_covariance" not in saved)
        xr.testing.assert_identical(saved.pvalues.variable, expected[0]["pvalues_"].variable)
    loaded.save(tmp_path / "result.nc")
    again = pickle.loads(pickle.dumps(wassertest.load(tmp_path / "result.nc")))
    (tmp_path / "result.nc").unlink()
    for found in (test, loaded, again):
        assert_equal_results(found, *expected)


@pytest.mark.parametrize("case", ["four runs", "one-sample", "snapshots"])
def test_every_plot_draws_the_same(case, enlarge, tmp_path):
    def drawn(test, kind):
        ax = test.plot(kind)
        plt.close(ax.figure)
        artists = [*ax.images, *ax.collections]
        parts = [line.get_xydata() for line in ax.lines] + [x.get_array() for x in artists]
        return np.concatenate([[len(ax.patches)], *(np.ravel(x) for x in parts if x is not None)])

    plain = fitted(case)[0]
    expected = {kind: drawn(plain, kind) for kind in KINDS}
    enlarge(keep_values=True, on_disk=True)
    fitted(case)[0].save(tmp_path / "result.nc")
    loaded = wassertest.load(tmp_path / "result.nc")
    for kind in KINDS:
        np.testing.assert_allclose(drawn(loaded, kind), expected[kind], rtol=1e-6, err_msg=kind)


def test_kept_values_are_a_copy(enlarge):
    expected = PairwiseW1Test().fit(field(2, 100)).covariance_.covariance_
    enlarge(keep_values=True)
    test = PairwiseW1Test().fit(data := field(2, 100).transpose("lat", "lon", ...).copy())
    data.values[:] = 0
    xr.testing.assert_identical(test.covariance_.covariance_, expected)


@pytest.mark.parametrize(("m", "steps"), [(2, 120), (33, 1)])
def test_a_small_cell_takes_under_3_kb_in_the_file(m, steps, tmp_path):
    data = xr.DataArray(ar1(4200, m, 120)[..., :steps].astype("f4"), dims=("cell", "run", "time"))
    test = (PairwiseW1Test() if m == 2 else EnsembleW1Test()).fit(data, np.arange(m) < 3)
    test.save(tmp_path / "result.nc")
    assert (tmp_path / "result.nc").stat().st_size < 3000 * len(data)
    assert len(pickle.dumps(test)) < 2500 * len(data)


@pytest.mark.parametrize("method", ["holm", "fdr_bh", "fdr_by", "bonferroni"])
def test_the_correction_in_parts_equals_that_of_statsmodels(method, enlarge):
    rng = np.random.default_rng(0)
    pvalues = rng.random((300, 7)) ** rng.integers(1, 12, (300, 1))
    pvalues[::5] = np.round(pvalues[::5], 1)  # ties, zeros and ones
    pvalues[rng.random(pvalues.shape) < 0.1] = np.nan
    tested = ~np.isnan(pvalues)
    enlarge(on_disk=True)
    adjusted = adjust(pvalues, method, together=True)[:]
    np.testing.assert_allclose(adjusted[tested], multipletests(pvalues[tested], method=method)[1])
    assert np.isnan(adjusted[~tested]).all()


def test_scratch_files_go_with_the_last_result_that_uses_them(enlarge, tmp_path):
    enlarge(on_disk=True)
    with dask.config.set(temporary_directory=tmp_path):
        distances = PairwiseW1Test().fit(field()).distance_
        gc.collect()
        assert distances.max().compute() > 1
        del distances
        gc.collect()
    assert not list(tmp_path.iterdir())


def test_no_room_on_disk_or_in_memory_is_refused_before_the_work(enlarge, monkeypatch):
    enlarge(on_disk=True)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=0))
    assert PairwiseW1Test().fit(field()).verdict_ == "differ"  # in memory, after all
    monkeypatch.setattr(rows, "available_memory", lambda: 1000)
    with pytest.raises(MemoryError, match="DASK_TEMPORARY_DIRECTORY"):
        PairwiseW1Test().fit(field())


def test_a_large_file_that_is_changed_in_place_is_not_read(enlarge, tmp_path):
    enlarge(on_disk=True)
    PairwiseW1Test().fit(field()).save(tmp_path / "result.nc")
    loaded = wassertest.load(tmp_path / "result.nc")
    os.truncate(tmp_path / "result.nc", 100)
    with pytest.raises(OSError, match="changed after it was loaded"):
        loaded.distance_.compute()


@pytest.mark.parametrize("name", ["v1_pairwise", "v2_ensemble", "v2_one_sample", "v3_pairwise"])
def test_a_large_file_of_an_earlier_format_is_read_lazily(name, enlarge, request):
    path = request.config.rootpath / "tests" / "results" / "saved" / f"{name}.nc"
    data, whole = field().isel(lat=0, lon=[0, 1]), wassertest.load(path)
    expected = whole.to_dataset(), whole.summary(), whole.predict_pvalues(data)
    enlarge(on_disk=True)
    lazy = wassertest.load(path)
    xr.testing.assert_identical(lazy.to_dataset().compute(), expected[0])
    assert lazy.summary() == expected[1]
    xr.testing.assert_identical(lazy.predict_pvalues(data), expected[2])


def test_an_edit_is_seen_though_the_first_cells_are_constant(enlarge, tmp_path):
    data = xr.DataArray(ar1(12, 4, 40), dims=("cell", "trajectory", "time"))
    data[:8], data[:, 3] = 0.0, np.nan
    PairwiseW1Test().fit(data).save(tmp_path / "result.nc")
    order = dict.fromkeys(("trajectory", "trajectory_a", "trajectory_b"), [2, 1, 0, 3])  # noqa: RUF024
    xr.load_dataset(tmp_path / "result.nc").isel(order).to_netcdf(tmp_path / "edited.nc")
    enlarge(on_disk=True)
    with pytest.raises(ValueError, match="not in the order"):
        wassertest.load(tmp_path / "edited.nc")
