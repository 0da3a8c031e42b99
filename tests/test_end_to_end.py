"""Files to a verdict, a saved result and a report. CI also runs this on the lowest dependencies."""

import json

import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner
from distributed import Client
from scipy import stats
from sklearn.pipeline import make_pipeline
from support import ar1

import wassertest
from wassertest.cli.commands import main
from wassertest.preprocessing import Anomalies, Seasons, Segments, Slices

X = np.moveaxis(ar1(6, 2, 3, 720), 3, 1) + np.repeat([0, 2], 3)[:, None, None, None]
DATES = xr.date_range("2000", periods=720, calendar="360_day", use_cftime=True)
GROUPS = list("aaabbb")


@pytest.fixture
def runs(tmp_path):
    for k, year in np.ndindex(6, 2):
        tas = xr.DataArray(X[k], {"time": DATES, "lat": [0.0, 30], "lon": [0.0, 10, 20]})
        path = tmp_path / f"member{k}_{2000 + year}.nc"
        tas[360 * year :][:360].rename("tas").to_netcdf(path)
    with wassertest.open_ensemble(tmp_path) as opened:
        yield opened


@pytest.mark.parametrize(
    "test",
    [
        wassertest.PairwiseW1Test(cell_weights="area"),
        wassertest.OneSampleW1Test(stats.Normal(mu=0, sigma=1)),
        wassertest.EnsembleW1Test(),
    ],
    ids=lambda test: type(test).__name__,
)
def test_files_to_a_report(test, runs, tmp_path, flagged):
    test.fit(runs, GROUPS).save(tmp_path / "result.nc")
    loaded = wassertest.load(tmp_path / "result.nc")
    assert loaded.verdict_ == "differ"
    assert float(abs(loaded.shift_).max()) == pytest.approx(2, abs=0.5)
    xr.testing.assert_identical(loaded.predict(runs), test.predict(runs))
    loaded.report(tmp_path / "report.html")
    assert "data:image" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize("step", [Anomalies(), Seasons(), Segments(), Slices(lags=(1,))], ids=str)
def test_pipelines(step, runs, flagged):
    assert make_pipeline(step, wassertest.PairwiseW1Test()).fit(runs)[-1].verdict_ == "differ"


def test_a_cluster(runs):
    with Client(processes=False, protocol="tcp://", host="127.0.0.1", dashboard_address=None):
        found = wassertest.pairwise_w1(runs).squeeze()
    expected = stats.wasserstein_distance(X[0, :, 1, 2], X[5, :, 1, 2])
    assert float(found[1, 2, 0, 5]) == pytest.approx(expected)


def test_tables_at_the_command_line(tmp_path):
    for k in (0, 5):
        table = np.column_stack([np.arange(720), X[k, :, 0, 0]])
        np.savetxt(tmp_path / f"chain{k}.csv", table, delimiter=",", header="draw,mu")
    result = CliRunner().invoke(main, ["converged", str(tmp_path), "--json", "--fail-on-differ"])
    assert (result.exit_code, json.loads(result.stdout)["verdict"]) == (1, "differ")
