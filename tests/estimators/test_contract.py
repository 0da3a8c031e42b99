"""scikit-learn's contract, and clear errors, for every estimator."""

import pickle

import numpy as np
import pytest
import xarray as xr
from scipy import stats
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.utils import estimator_checks, estimator_html_repr
from sklearn.utils.validation import check_is_fitted
from support import ar1, field

from wassertest import (
    EnsembleW1Test,
    GaussianCovariance,
    LongRunCovariance,
    OneSampleW1Test,
    PairwiseW1Test,
)

Y = ["a", "a", "b", "b"]


@pytest.fixture(
    params=[
        PairwiseW1Test(covariance=LongRunCovariance(bandwidth=8)),
        OneSampleW1Test(stats.norm(280)),
        EnsembleW1Test(),
        LongRunCovariance(),
        GaussianCovariance([1, 0.5], 280),
    ],
    ids=lambda estimator: type(estimator).__name__,
)
def estimator(request):
    return clone(request.param)


@pytest.mark.parametrize(
    "check",
    [
        "check_estimator_cloneable",
        "check_estimator_repr",
        "check_no_attributes_set_in_init",
        "check_get_params_invariance",
        "check_set_params",
        "check_valid_tag_types",
    ],
)
def test_sklearn_checks(estimator, check):
    if isinstance(estimator, OneSampleW1Test):  # the checks compare parameters with ==
        estimator.set_params(reference=None)
    if isinstance(estimator, PairwiseW1Test):
        estimator.set_params(covariance=None)
    getattr(estimator_checks, check)(type(estimator).__name__, estimator)


def test_not_fitted(estimator, tmp_path):
    assert not hasattr(estimator, "covariance_")
    calls = [lambda e: e.predict(field()), lambda e: e.save(tmp_path / "a.nc"), lambda e: e.status_]
    for call in [check_is_fitted, type(estimator).summary, type(estimator).to_dataset, *calls]:
        with pytest.raises(NotFittedError):
            call(estimator)
    assert not list(tmp_path.iterdir())


def test_pickle_refit_and_untouched_input(estimator):
    data = field()
    data.values.flags.writeable = False
    before, params = data.copy(deep=True), estimator.get_params()
    assert estimator.fit(field(seed=1), Y).to_dataset()
    assert estimator.fit(data, Y) is estimator
    xr.testing.assert_identical(data, before)
    assert all(value is params[name] for name, value in estimator.get_params().items())
    xr.testing.assert_identical(estimator.to_dataset(), clone(estimator).fit(data, Y).to_dataset())
    restored = pickle.loads(pickle.dumps(estimator))
    xr.testing.assert_identical(restored.predict(data), estimator.predict(data))


def test_a_failed_fit_changes_nothing(estimator):
    bad = field().where(field().time != 5, np.inf)
    with pytest.raises(ValueError, match="infinite"):
        estimator.fit(bad, Y)
    assert not hasattr(estimator, "status_")
    before = estimator.fit(field(), Y).to_dataset()
    with pytest.raises(ValueError, match="infinite"):
        estimator.fit(bad, Y)
    xr.testing.assert_identical(estimator.to_dataset(), before)


def test_html_repr_computes_nothing(estimator):
    assert type(estimator).__name__ in estimator_html_repr(estimator.fit(field(), Y))
    assert not estimator._fit.cache


def test_nested_parameters_act_at_the_next_fit():
    test = PairwiseW1Test(covariance=LongRunCovariance(bandwidth=4)).fit(ar1(3, 300))
    test.set_params(covariance__bandwidth=9, alpha=0.999)
    assert test.covariance_.bandwidth == test.covariance_.bandwidth_ == 4
    assert not test.decisions_.any()
    assert not hasattr(test.covariance, "grid_")
    assert test.fit(ar1(3, 300)).covariance_.bandwidth_ == 9


@pytest.mark.parametrize("make", [np.random.default_rng, np.random.RandomState, int])
def test_random_states(make):
    x = ar1(3, 300)
    first, again, other = (
        PairwiseW1Test(random_state=make(s)).fit(x).critical_value_ for s in (1, 1, 2)
    )
    assert first == again != other
    assert first == pytest.approx(other.item(), rel=0.03)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        *(({"alpha": x}, "alpha must be") for x in (0, 1, np.nan, True, "0.05")),
        *(({"burn_in": x}, "burn_in must be") for x in (-1, 1.5, True, "half")),
        ({"burn_in": 300}, "burn_in=300 leaves 0 of the 300 steps.*Lower"),
        ({"correction": "sidak"}, "correction must be one of.*holm"),
        ({"family": "trajectories"}, "family must be"),
        ({"calibration": None}, "calibration must be"),
        ({"nan_policy": "propagate"}, "nan_policy must be"),
        ({"progress": 2}, "progress must be"),
        ({"random_state": -1}, "random_state must be"),
        ({"period": 0}, "period must be"),
        ({"period": {"theta": 1}}, "period names 'theta'"),
        ({"time_dim": "t"}, "time_dim='t' is not among"),
        ({"time_dim": "time", "trajectory_dim": "time"}, "one dimension of their own"),
        ({"covariance": "flat_top"}, "covariance must be"),
        ({"covariance": LongRunCovariance(burn_in=5)}, "Pass burn_in to the test"),
        ({"covariance": LongRunCovariance("hann")}, "kernel must be"),
        ({"covariance": LongRunCovariance(bandwidth=-1)}, "bandwidth must be"),
        ({"covariance": LongRunCovariance(bandwidth=300)}, "bandwidth=300 is not below"),
        (
            {"covariance": LongRunCovariance(bandwidth=3, shared_forcing=True)},
            "needs kernel='cosine'",
        ),
        ({"covariance": LongRunCovariance(grid=1)}, "grid must be"),
        ({"covariance": LongRunCovariance(grid=[1, 0])}, "increasing"),
        ({"covariance": LongRunCovariance(grid=[0, np.nan])}, "finite"),
        ({"covariance": LongRunCovariance(grid=[50, 60])}, "grid misses most of the data"),
        ({"covariance": GaussianCovariance([1, 2])}, "autocovariance must be"),
        ({"covariance": GaussianCovariance([])}, "autocovariance must be"),
        ({"covariance": GaussianCovariance([1]), "period": 1}, "on the line"),
    ],
)
def test_bad_parameters(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        PairwiseW1Test(**options).fit(ar1(3, 300))


@pytest.mark.parametrize(
    ("reference", "message"),
    [
        ("norm", "must be a SciPy distribution"),
        (np.arange(5.0), "In the reference: Too few steps"),
        (stats.gamma, "needs its parameters"),
        (stats.norm([0, 1]), "parameters are arrays"),
        (stats.norm(0, -1), "parameters are invalid"),
        ({"pr": stats.norm()}, "no entry for 'tas'"),
    ],
)
def test_bad_references(reference, message):
    with pytest.raises((ValueError, TypeError), match=message):
        OneSampleW1Test(reference).fit(field())
