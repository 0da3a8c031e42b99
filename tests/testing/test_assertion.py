"""The assertion, the plain function, and the one rule for tolerances."""

import re
import subprocess
import sys

import aspects
import dask.array as da
import in_ci
import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner
from scipy import fft, stats
from support import ar1

from wassertest import OneSampleW1Test, PairwiseW1Test, ReliabilityWarning, w1_test
from wassertest.cli.commands import main
from wassertest.preprocessing import Slices
from wassertest.testing import assert_same_distribution

X = ar1(8, 2000)


def test_the_function_equals_the_estimators():
    pair = PairwiseW1Test(burn_in=10).fit([X[0], X[1, :900]])
    found = w1_test(X[0], list(X[1, :900]), burn_in=10)
    assert tuple(found) == (pair.statistic_[0, 1], pair.pvalues_[0, 1])
    assert found.distance == pytest.approx(stats.wasserstein_distance(X[0, 10:], X[1, 10:900]))
    assert found.status == "ok"
    assert w1_test(X[0], stats.norm()).pvalue == OneSampleW1Test(stats.norm()).fit(X[0]).pvalues_
    with pytest.raises(ValueError, match="one series a side"):
        w1_test(X[:2].T, X[2:4].T)


@pytest.mark.parametrize(
    ("a", "b"), [(X[0], X[1]), (X[0], X[1:3]), (X[:4], list(X[4:])), (X[:3], stats.norm())]
)
def test_the_assertion_passes_like_runs_and_fails_shifted_ones(a, b):
    assert_same_distribution(a, b)
    with pytest.raises(AssertionError, match="Verdict: differ"):
        assert_same_distribution(a + 0.8, b)


def test_it_fails_where_nothing_can_be_said():
    with pytest.raises(AssertionError, match="inconclusive"):
        assert_same_distribution(X[0], X[0])


def test_a_lost_variable_is_not_within_any_tolerance():
    a, b = X[:2].T[None], np.c_[X[2], X[3] * np.nan][None]
    for other in (a, stats.norm()):
        with pytest.raises(AssertionError, match="missing values"):
            assert_same_distribution(b, other, tolerance=5)


@pytest.mark.parametrize("form", [np.asarray, list, np.ndarray.tolist, da.from_array])
def test_a_chain_with_its_draws_first_is_refused(form):
    with pytest.raises(ValueError, match="200 runs of 2 steps"):
        assert_same_distribution(form(X[:2, :200].T), X[2:4].T)


def test_a_list_of_dicts_is_chains_of_parameters():
    chains = [{"mu": X[k], "tau": X[k + 4][:, None] + 5} for k in range(4)]
    assert_same_distribution(chains, {"mu": stats.norm(), "tau": stats.norm(5)})


def test_it_seldom_fails_on_sound_chains():
    chains = in_ci.metropolis(np.random.default_rng(0), (50, 2), 2000)
    assert not any(in_ci.fails(a, b) for a, b in [*chains, *ar1(50, 2, 2000, phi=0.9)])


def test_it_needs_no_pytest():
    code = "import sys, wassertest.testing; assert 'pytest' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_a_relative_tolerance_is_in_each_cells_deviations():
    data = xr.DataArray(np.stack([X[:2], 1000 * X[:2]]), dims=("cell", "member", "time"))
    test = PairwiseW1Test().fit(data)
    edge = float(test.confidence_interval()[1, 0, 0, 1]) / X[:2].std(axis=1).mean()
    assert test.equivalent(1.01 * edge, relative=True).all()
    assert not test.equivalent(0.99 * edge, relative=True)[:, 0, 1].any()


@pytest.mark.parametrize(
    ("b", "within"), [(X[1], True), (X[1] + 0.2, True), (X[1] + 0.6, False), (X[0], False)]
)
def test_python_the_assertion_and_the_shell_agree(b, within, tmp_path, flagged):
    data = xr.DataArray(7 * np.stack([X[0], b]), dims=("member", "time"), name="x")
    data.to_netcdf(tmp_path / "runs.nc")
    flags = "--alpha 0.001 --tolerance 0.5sd --fail-unless-equivalent"
    status = CliRunner().invoke(main, ["pairwise", str(tmp_path), *flags.split()]).exit_code
    try:
        assert_same_distribution(*data, tolerance=0.5, relative=True)
        passed = True
    except AssertionError:
        passed = False
    shown = bool(PairwiseW1Test(0.001).fit(data).equivalent(0.5, relative=True).all())
    assert (status == 0) == passed == shown == within


@pytest.mark.parametrize("fault", [lambda x: 0.7 * x, lambda x: x + 0.2], ids=["narrow", "off"])
def test_the_power_rises_with_all_the_draws(fault):
    chains = ar1(32, 3000, phi=0.95)
    assert_same_distribution(chains, stats.norm())
    with pytest.raises(AssertionError, match="Verdict: differ"):
        assert_same_distribution(fault(chains), stats.norm())


def test_a_side_that_is_far_wider_fails():
    with pytest.raises(AssertionError, match="Verdict: differ"):
        assert_same_distribution(X[:3], 1000 * X[3:6])


@pytest.mark.parametrize("chains", [X[:4] + np.c_[[-0.3, 0.3, 0, 0]], X[[0, 0, 1, 2]]])
def test_the_chains_of_a_side_must_agree_and_be_independent(chains):
    with pytest.raises(AssertionError, match="chains of b do not agree"):
        assert_same_distribution(X[4:5], chains)


def test_many_chains_may_each_be_short():
    assert_same_distribution(ar1(150, 15), stats.norm())


def test_chains_that_are_too_short_fail_and_the_advice_works():
    chains = ar1(2, 20_000, phi=0.9)
    with pytest.raises(AssertionError, match="Too short") as caught:
        assert_same_distribution(*chains[:, :300])
    steps = int(re.search(r"([\d,]+) steps in a", str(caught.value))[1].replace(",", ""))
    assert 800 < steps < 3000  # a shift of 1 is found half of the time at about 760
    assert_same_distribution(*chains[:, :steps])


def test_a_chain_that_turns_to_nan_fails():
    chains = X[:4].copy()
    chains[2, 1500:] = np.nan
    with pytest.raises(AssertionError, match="Chain 2 of a ends in missing values"):
        assert_same_distribution(chains, stats.norm())
    assert_same_distribution([chain[~np.isnan(chain)] for chain in chains], stats.norm())


@pytest.mark.parametrize("shapes", [[(4000,), (4000, 3)], [(4, 1000), (4, 1000, 3)]], ids=str)
def test_a_dicts_keys_are_parameters(shapes):
    rng = np.random.default_rng(0)
    a, b = ({"mu": rng.normal(size=shapes[0]), "theta": rng.random(shapes[1])} for _ in "ab")
    assert_same_distribution(a, b)
    b["theta"][..., 1] += 0.2
    with pytest.raises(AssertionError, match=r"theta\[1\]"):
        assert_same_distribution(a, b)


def test_a_column_is_one_chain():
    a, b = ar1(2, 3000, 1, phi=0)[..., 0].cumsum(axis=1)[
        ..., None
    ]  # as snapshots they would differ
    with pytest.raises(AssertionError, match="2 trajectories of 3,000 steps"):
        assert_same_distribution(a, b)


def test_each_chain_loses_its_own_burn_in():
    chains = X[:4] + 30 * np.exp(-np.arange(2000) / 20)
    for burn_in in (300, "auto"):
        assert_same_distribution(chains, stats.norm(), burn_in=burn_in)


@pytest.mark.parametrize("n_first", [1, 3, 4])
def test_forced_runs_pass_whatever_their_numbers(n_first):
    runs = X + np.linspace(0, 4, 2000)
    assert_same_distribution(runs[:n_first], runs[n_first:])


RIGHT = aspects.covariance(0.5)


@pytest.mark.parametrize("target", ["distribution", "sampler"])
def test_the_joint_distribution_is_tested(target):
    chains = np.moveaxis(ar1(2, 4, 3, 3000), 2, 3)
    sound, other = chains @ np.linalg.cholesky(RIGHT).T
    b = stats.multivariate_normal(cov=RIGHT) if target == "distribution" else other
    assert_same_distribution(sound, b)
    with pytest.raises(AssertionError, match=r"joint distributions differ(?s:.*)correlated"):
        assert_same_distribution(chains[0] @ np.linalg.cholesky(aspects.covariance(0.3)).T, b)
    with pytest.raises(AssertionError, match=r"narrower|wider|distance from the centre"):
        assert_same_distribution(0.9 * sound, b)


def test_a_multivariate_target_must_fit_the_parameters():
    with pytest.raises(ValueError, match="3 dimensions, but the chains have 1 parameters"):
        assert_same_distribution(X[:2], stats.multivariate_normal(cov=RIGHT))


@pytest.mark.parametrize("n_chains", [1, 4])
def test_steps_learn_from_b_and_apply_to_both(n_chains):
    a, b, slower = (ar1(n_chains, 8000, phi=phi, seed=k) for k, phi in enumerate([0.5, 0.5, 0.7]))
    assert_same_distribution(slower, b)
    assert_same_distribution(a, b, steps=[Slices(lags=(1,))])
    with pytest.raises(AssertionError, match="persistent"):
        assert_same_distribution(slower, b, steps=[Slices(lags=(1,))])


@pytest.mark.parametrize(
    ("shape", "cycle", "options"),
    [
        ((4, 1000), 1, {}),
        ((4, 1000), 0, {"calibration": "pooled"}),
        ((60, 6), 0, {}),
    ],
)
def test_opposite_correlations_fail_in_every_design(shape, cycle, options):
    laws = [stats.multivariate_normal(cov=[[1, c], [c, 1]]) for c in (0.9, 0.9, -0.9)]
    forcing = cycle * np.sin(np.arange(shape[1]) / 50)[:, None]
    a, b, other = (
        x.rvs(shape, random_state=k).reshape(*shape, 2) + forcing for k, x in enumerate(laws)
    )
    assert_same_distribution(a, b, **options)
    with pytest.raises(AssertionError, match="joint distributions differ") as error:
        assert_same_distribution(other, b, **options)
    assert not re.search("strongly|weakly", str(error.value)) or cycle
    if not cycle and not options:
        assert_same_distribution(a, laws[0])


def test_a_drift_fails_only_at_the_assertions_own_level():
    # Cosines 1 to 12 of equal size, so that the first's F ratio is exactly the square of its gain.
    coefficients = np.random.default_rng(0).normal(size=4096)
    coefficients[:13] = [0, *(-1.0) ** np.arange(12)]

    def with_gain(gain):
        return fft.idct(coefficients * np.where(np.arange(4096) == 1, gain, 1), norm="ortho")

    slight, clear = (np.sqrt(stats.f.isf(p / 4, 1, 11)) for p in (1e-3, 1e-5))
    with pytest.warns(ReliabilityWarning):
        assert OneSampleW1Test(stats.norm()).fit([with_gain(slight)]).verdict_ == "inconclusive"
    assert_same_distribution(with_gain(slight), stats.norm())
    with pytest.raises(AssertionError, match="drifts"):
        assert_same_distribution(with_gain(clear), stats.norm())


def test_one_flagged_parameter_among_many_does_not_fail():
    rng = np.random.default_rng(0)
    a, b = rng.normal(size=(2, 1, 2000, 120))
    a[0, :, 0], b[0, :, 0] = rng.standard_cauchy((2, 2000))
    assert_same_distribution(a, b)


@pytest.mark.parametrize("seed", range(3))
def test_a_heavy_tail_makes_no_joint_difference(seed):
    a, b = np.random.default_rng(seed).normal(size=(2, 4, 500, 20))
    a[..., 0], b[..., 0] = a[..., 0] / a[..., 1], b[..., 0] / b[..., 1]
    assert_same_distribution(a, b)


def test_one_chain_with_another_correlation_fails():
    a, b = np.random.default_rng(0).normal(size=(2, 2, 2000, 2))
    a[..., 1], b[..., 1] = (0.9 * x[..., 0] + 0.19**0.5 * x[..., 1] for x in (a, b))
    assert_same_distribution(a, b)
    a[1, :, 1] *= -1
    with pytest.raises(AssertionError, match="The joint distributions"):
        assert_same_distribution(a, b)


def test_a_broken_constraint_between_skewed_parameters_fails():
    a, b = np.random.default_rng(0).lognormal(size=(2, 2, 1000, 3))
    noise = 0.02 * np.log(b[..., 2])
    a[..., 2], b[..., 2] = (x[..., 0] + x[..., 1] for x in (a, b))
    assert_same_distribution(a, b)
    b[..., 2] += noise
    with pytest.raises(AssertionError, match="The joint distributions differ"):
        assert_same_distribution(a, b)
