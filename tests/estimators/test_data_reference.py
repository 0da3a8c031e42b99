"""Data as the reference, and the run that is closest to it."""

import json

import matplotlib.pyplot as plt
import models
import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner
from rates import cells
from scipy import stats
from support import ar1, field

from wassertest import OneSampleW1Test, load
from wassertest.cli.commands import main
from wassertest.results.plots.drawing import KINDS

pytestmark = pytest.mark.filterwarnings("ignore::wassertest.ReliabilityWarning")
RUNS = {"far": ar1(1500, seed=1) + 1, "right": ar1(1000, seed=2), "near": ar1(1200, seed=3) + 0.05}
OBSERVED = ar1(700, seed=4)


def words(test):
    return " ".join(test.summary().split())


def test_the_distances_are_scipys_with_gaps_and_several_runs_of_reference():
    data = ar1(2, 400, seed=5)
    data[0, 30:90] = np.nan
    test = OneSampleW1Test(data).fit(RUNS)
    expected = [stats.wasserstein_distance(x, data[~np.isnan(data)]) for x in RUNS.values()]
    np.testing.assert_allclose(test.distance_, expected)
    np.testing.assert_allclose(test.shift_, [x.mean() - np.nanmean(data) for x in RUNS.values()])
    assert test.decisions_.values.tolist() == [True, False, False]
    assert "'far' is higher than the reference" in words(test)


@pytest.mark.parametrize("n", [100, 2500])
def test_the_level_holds_with_a_short_or_a_long_reference(n):
    test = OneSampleW1Test(cells(ar1(800, 1, n, seed=1))).fit(cells(ar1(800, 1, 500)))
    assert abs((test.pvalues_ < 0.05).mean() - 0.045) < 3 * np.sqrt(0.05 * 0.95 / 800)


def test_it_saves_loads_predicts_and_draws(tmp_path):
    test = OneSampleW1Test(OBSERVED, quantiles=[0.9]).fit(RUNS)
    test.save(tmp_path / "a.nc")
    again = load(tmp_path / "a.nc")
    assert again.summary() == test.summary()
    assert again.closest().equals(test.closest())
    xr.testing.assert_identical(again.quantile_shift_, test.quantile_shift_)
    assert again.predict(ar1(2, 900, seed=9) + np.c_[[0, 0.7]]).values.tolist() == [False, True]
    np.testing.assert_allclose(
        np.log(again.predict_pvalues(RUNS)[1:]), np.log(test.pvalues_[1:]), atol=0.3
    )
    for kind in set(KINDS) - {"map", "rejections"}:
        plt.close(again.plot(kind).figure)
    again.covariance_.save(tmp_path / "covariance.nc")
    assert load(tmp_path / "covariance.nc").bandwidth_ == test.covariance_.bandwidth_
    with pytest.raises(TypeError, match="keeps no data"):
        again.fit(RUNS)


def test_another_grid_or_unit_is_named():
    runs = field()
    observed = runs.isel(member=0, drop=True)
    with pytest.raises(ValueError, match=r"grids differ along 'lat'.*the reference"):
        OneSampleW1Test(observed.isel(lat=[0])).fit(runs)
    observed = observed.assign_attrs(units="furlong")
    with pytest.raises(ValueError, match="furlong"):
        OneSampleW1Test(observed).fit(runs)


@pytest.mark.parametrize("reference", [OBSERVED, stats.norm()])
def test_the_closest_runs_are_kept_and_a_far_one_is_not(reference):
    test = OneSampleW1Test(reference).fit(RUNS)
    table = test.closest()
    assert list(table) == ["distance", "excess", "lower", "upper", "could_be_closest"]
    assert table.could_be_closest.to_dict() == {"right": True, "near": True, "far": False}
    assert table.excess["far"] == pytest.approx(table.distance["far"] - table.distance.min())
    assert table.distance.is_monotonic_increasing and table.excess.iloc[0] < 0
    assert ((table.lower < table.excess) & (table.excess < table.upper)).all()
    assert test.closest(0.999).lower["far"] < table.lower["far"]


def test_the_error_of_an_excess_is_that_of_a_difference_of_means():
    # Far above the reference, a distance is a mean less the reference's, whose error cancels.
    runs = ar1(2, 20_000, phi=0.5) + np.c_[[5, 6]]
    table = OneSampleW1Test(OBSERVED).fit(runs).closest()
    assert table.upper[1] - table.lower[1] == pytest.approx(
        2 * 1.96 * (2 * 3 / 20_000) ** 0.5, rel=0.25
    )


def test_a_tie_on_a_correlated_field_is_kept():
    rng, n = np.random.default_rng(0), 60
    runs = (models.field(rng, 2, 300, 12, shared=0.8) + np.c_[[0.5, -0.5]] for _ in range(n))
    kept = [models.kept(x, models.field(rng, 1, 300, 12, shared=0.8))[0] for x in runs]
    assert np.mean(kept) > 0.95 - 3 * np.sqrt(0.05 * 0.95 / n)


def test_units_count_in_the_references_deviations_and_cells_by_their_weights():
    def data(x):
        units = {"t": (1, "K"), "p": (1000, "Pa")}
        return xr.Dataset(
            {k: (("run", "time"), f * x, {"units": u}) for k, (f, u) in units.items()}
        )

    test = OneSampleW1Test(data(ar1(1, 500, seed=1))).fit(data(ar1(2, 500) + np.c_[[1, 2]]))
    expected = test.distance_.sel(observable="t") / ar1(1, 500, seed=1).std()
    np.testing.assert_allclose(test.closest().distance, expected, rtol=1e-6)
    runs, observed = (
        cells(ar1(2, 2, 500) + np.array([[[0], [1]], [[3], [0]]])),
        cells(ar1(2, 1, 500, seed=1)),
    )
    weights = xr.DataArray([9.0, 1.0], dims=runs.dims[0])
    assert OneSampleW1Test(observed).fit(runs).closest().index[0] == 1
    assert OneSampleW1Test(observed, cell_weights=weights).fit(runs).closest().index[0] == 0


def test_tiles_give_the_same_ranking(shrink):
    whole = OneSampleW1Test(OBSERVED).fit(RUNS).closest()
    shrink(700, run_values=700)
    np.testing.assert_allclose(
        OneSampleW1Test(OBSERVED).fit(RUNS).closest().astype(float), whole.astype(float), atol=0.01
    )


def test_the_command_line_takes_a_file_and_does_not_write_over_it(tmp_path):
    runs, observed, page = (str(tmp_path / x) for x in ("runs.nc", "observed.nc", "a.html"))
    field().to_netcdf(runs)
    field(1, 200, seed=1).isel(member=0, drop=True).to_netcdf(observed)
    command = ["one-sample", runs, "--reference", observed]
    result = CliRunner().invoke(main, [*command, "--quantile", "0.9", "--json", "--report", page])
    found = json.loads(result.stdout)
    assert "Nearest to the reference is" in found["summary"]
    assert found["dims"]["quantile_shift_lower"][-2:] == ["trajectory", "quantile"]
    assert CliRunner().invoke(main, [*command, "--anomalies"]).exit_code == 0
    assert CliRunner().invoke(main, [*command, "--output", observed]).exit_code == 2


def test_lazy_runs_on_a_grid_give_the_same():
    runs, observed = cells(ar1(300, 2, 60)), cells(ar1(300, 1, 40, seed=1))
    lazy, eager = (OneSampleW1Test(observed).fit(x) for x in (runs.chunk(), runs))
    xr.testing.assert_allclose(lazy.pvalues_, eager.pvalues_)


def test_a_mask_in_the_reference_is_no_fault_of_the_runs():
    runs, observed = cells(ar1(6, 2, 300)), cells(ar1(6, 1, 300, seed=1))
    observed[:3] = np.nan
    test = OneSampleW1Test(observed).fit(runs)
    assert test.verdict_ == "no difference" and "No data in 3 cells" in words(test)


@pytest.mark.parametrize("grid", [(), (5,)])
def test_a_variable_that_the_reference_lacks_keeps_the_verdict_open(grid):
    dims = ("member", *["x"] * len(grid), "time")
    data = xr.Dataset({x: (dims, ar1(3, *grid, 400, seed=k)) for k, x in enumerate("ab")})
    runs, reference = data.isel(member=[0, 1]), data.isel(member=2, drop=True)
    assert OneSampleW1Test(reference, 0.01).fit(runs).verdict_ == "no difference"
    test = OneSampleW1Test(reference.assign(b=reference.b * np.nan), 0.01).fit(runs)
    assert test.verdict_ == "inconclusive"
    assert "give a reference that has data" in words(test)


def test_so_does_a_named_cell_that_it_lacks():
    names = {"variable": list("abcdefghijklmno")}
    data = xr.DataArray(ar1(15, 2, 300), names, ("variable", "member", "time"))
    reference = data.isel(member=1).where(data["variable"] != "a")
    assert OneSampleW1Test(reference, 0.01).fit(data.isel(member=0)).verdict_ == "inconclusive"


@pytest.mark.parametrize("n_left", [0, 3])
def test_runs_are_not_compared_with_one_another_where_the_reference_has_too_little(n_left):
    reference = np.where(np.arange(700) < n_left, OBSERVED, np.nan)
    test = OneSampleW1Test(reference).fit(RUNS)
    assert test.verdict_ == "inconclusive"
    assert test.aspect_pvalues_.isnull().all()


def test_a_short_reference_is_what_needs_more_steps():
    test = OneSampleW1Test(ar1(60, phi=0.95, seed=1)).fit(ar1(2, 20_000, phi=0.95))
    assert "give a reference of about" in words(test)


def test_a_variable_that_is_constant_in_the_reference_still_counts():
    def data(t, ice):
        dims = "run", "time"
        return xr.Dataset({"t": (dims, t, {"units": "K"}), "ice": (dims, ice, {"units": "m"})})

    runs = data(ar1(2, 1000) + np.c_[[0, 0.4]], np.abs(ar1(2, 1000, seed=2)) * np.c_[[50, 0]])
    test = OneSampleW1Test(data(ar1(1, 1000, seed=1), np.zeros((1, 1000)))).fit(runs)
    assert test.closest().index[0] == 1
    assert "is fixed" not in words(test)


def test_a_trend_that_the_reference_shares_is_forcing():
    x = ar1(3, 600) + np.linspace(0, 4, 600) + np.c_[[0, 0, 2]]
    x = xr.DataArray(x, {"time": np.arange(1400, 2000)}, ("run", "time"))
    test = OneSampleW1Test(x[0]).fit(x[1:])
    assert test.decisions_.values.tolist() == [False, True] and "drift" not in words(test)
    assert test.closest().could_be_closest.tolist() == [True, False]


@pytest.mark.parametrize("reference", [cells(ar1(3, 1, 200, seed=1)), stats.norm()])
def test_a_map_against_the_reference_can_be_turned(reference):
    test = OneSampleW1Test(reference).fit(cells(ar1(3, 2, 200) + 3))
    for samples, sign in ((None, 1), ((1, "reference"), 1), (("reference", 1), -1)):
        ax = test.plot("map", samples=samples)
        assert (sign * ax.lines[0].get_ydata() > 2).all()
        plt.close(ax.figure)
