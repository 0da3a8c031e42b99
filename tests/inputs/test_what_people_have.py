"""Snapshots without a time, other libraries' arrays, and SciPy's and scikit-learn's conventions."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from sklearn.pipeline import make_pipeline
from support import X, ar1, assert_same

from wassertest import Baseline, EnsembleW1Test, PairwiseW1Test, open_ensemble, systems, w1_test
from wassertest.preprocessing import Segments, Slices
from wassertest.testing import assert_same_distribution

SNAPSHOTS = np.random.default_rng(0).normal(size=(23, 4)) + np.repeat([0, 2], [20, 3])[:, None]


def in_files(folder, values):
    folder.mkdir()
    for k, row in enumerate(values):
        xr.Dataset(dict(zip("abcd", row, strict=True))).to_netcdf(folder / f"run{k}.nc")
    return open_ensemble(folder)


FORMS = {
    "PyCECT's": lambda _, x: xr.DataArray(x.T, dims=("nvars", "ens_size")),
    "a Dataset": lambda _, x: xr.Dataset(
        {k: ("member", v) for k, v in zip("abcd", x.T, strict=True)}
    ),
    "a list": lambda _, x: [xr.DataArray(row, dims="variable") for row in x],
    "a grid": lambda _, x: xr.DataArray(x.reshape(-1, 2, 2), dims=("member", "lat", "lon")),
    "files": in_files,
}


@pytest.mark.parametrize("form", FORMS)
def test_snapshots_are_one_step_each(form, tmp_path):
    old, new = (
        FORMS[form](tmp_path / "a", SNAPSHOTS[:20]),
        FORMS[form](tmp_path / "b", SNAPSHOTS[20:]),
    )
    expected = Baseline().fit(SNAPSHOTS[:20, None]).check(SNAPSHOTS[20:, None])
    found = Baseline().fit(old).check(new)
    np.testing.assert_allclose(found.pvalues_.values.ravel(), expected.pvalues_.values.ravel())


def test_a_dimension_that_could_be_a_time_is_named():
    data = xr.DataArray(SNAPSHOTS, dims=("member", "lead"))
    with pytest.warns(UserWarning, match="lead.*one snapshot"):
        EnsembleW1Test().fit(data, np.arange(23) < 20)
    with pytest.raises(ValueError, match="time dimension"):
        PairwiseW1Test().fit(data)


class Foreign:
    def __init__(self, values):
        self._values = values

    def __array__(self, dtype=None, copy=None):
        return np.array(self._values, dtype)


def test_whatever_numpy_converts_is_an_array():
    for data in (Foreign(X), list(map(Foreign, X)), {"run1": Foreign(X[0]), "run2": Foreign(X[1])}):
        assert_same(PairwiseW1Test().fit(data), PairwiseW1Test().fit(X))
    assert_same_distribution(Foreign(ar1(2000)[:, None]), {"x": Foreign(ar1(2, 1000, seed=1))}["x"])
    with pytest.raises(ValueError, match="If the keys are parameters"):
        PairwiseW1Test().fit({"mu": Foreign(X), "tau": Foreign(X)})


def test_columns_may_be_named_by_tuples():
    labels = {"chain": np.repeat([0, 1], 60), "draw": np.tile(np.arange(60), 2)}
    frame = pd.DataFrame(labels | {"mu": X.ravel(), ("theta[0]", 0): 2 * X.ravel()})
    assert_same(PairwiseW1Test().fit(frame), PairwiseW1Test().fit(X[..., None] * [1, 2]))


def test_the_result_of_w1_test_is_a_tuple():
    result = pickle.loads(pickle.dumps(w1_test(*X)))
    assert isinstance(result, tuple) and result == (result.statistic, result.pvalue)
    assert result.distance * 60**0.5 == pytest.approx(result[0]) and result.status == "ok"


@pytest.mark.parametrize("output", ["default", "pandas"])
def test_a_pipeline_takes_set_output(output):
    pipeline = make_pipeline(Segments(), PairwiseW1Test()).set_output(transform=output)
    assert pipeline.fit(ar1(2, 400))[-1].pvalues_.shape == (4, 4)


@pytest.mark.parametrize(
    "absurd",
    [
        lambda: systems.Lorenz63(rho=1e9).simulate(1, 10),
        lambda: systems.Lorenz96(forcing=1e300).simulate(1, 10),
        lambda: systems.Lorenz96(n_sites=10**9),
        lambda: systems.DoubleWell(dt=1e9).simulate(1, 10),
        lambda: systems.DoublePendulum(energy=1e30).simulate(1, 10),
        lambda: systems.ARMA(ar=np.zeros(10**5)),
        lambda: Slices(10**9).fit(ar1(2, 2, 60).swapaxes(1, 2)),
    ],
)
def test_absurd_sizes_are_refused(absurd):
    with pytest.raises(ValueError, match=r"at most|between"):
        absurd()
