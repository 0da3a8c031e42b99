"""Each flag must do what the argument of the same meaning does in Python."""

import json
import re
from pathlib import Path

import click
import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner
from sklearn.pipeline import make_pipeline
from support import ar1, field

from wassertest import EnsembleW1Test, LongRunCovariance, PairwiseW1Test, load
from wassertest.cli.commands import main
from wassertest.preprocessing import Anomalies, Slices

RUNS = ar1(2, 200).round(4)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(command):
    result = CliRunner().invoke(main, command.split())
    assert result.exit_code == 0, result.output
    return result.stdout


def assert_same_pvalues(command, expected):
    found = np.array(json.loads(run(f"{command} --json"))["pvalues"], float)
    np.testing.assert_allclose(found.squeeze(), expected.pvalues_.squeeze(), rtol=1e-6)


def write_tables(header, rows_of, encoding="utf-8"):
    for k, values in enumerate(RUNS):
        Path(f"run{k}.csv").write_text("\n".join([header, *rows_of(values)]), encoding=encoding)


def test_every_flag_is_used_in_some_test():
    tests = "".join(path.read_text() for path in Path(__file__).parents[1].rglob("test_*.py"))
    options = [x for command in main.commands.values() for x in command.params]
    flags = {flag for x in options if isinstance(x, click.Option) for flag in x.opts}
    used = set(re.findall(r"--[a-z-]+", tests))
    assert {flag for flag in flags if flag.startswith("--")} - used == set()


def test_level_and_seed():
    field().to_netcdf("runs.nc")
    run("pairwise runs.nc --alpha 0.2 --seed 7 --output out.nc")
    found, expected = load("out.nc"), PairwiseW1Test(0.2, random_state=7).fit(field())
    np.testing.assert_allclose(found.critical_value_.squeeze(), expected.critical_value_, rtol=1e-6)
    assert (found.alpha, found.random_state) == (0.2, 7)


@pytest.mark.parametrize("flag", ["--shared-forcing", "--no-shared-forcing"])
def test_forcing(flag):
    field().to_netcdf("runs.nc")
    covariance = LongRunCovariance(shared_forcing=flag == "--shared-forcing")
    assert_same_pvalues(
        f"pairwise runs.nc {flag}", PairwiseW1Test(covariance=covariance).fit(field())
    )


@pytest.mark.parametrize(("flag", "n_runs"), [("--join", 2), ("--no-join", 4)])
def test_files_that_follow_one_another(flag, n_runs):
    for name, values in zip("ab", RUNS, strict=True):
        whole = xr.Dataset({"x": ("time", values)}, {"time": np.arange(200)})
        whole.isel(time=slice(100)).to_netcdf(f"{name}_2000-2009.nc")
        whole.isel(time=slice(100, None)).to_netcdf(f"{name}_2010-2019.nc")
    found = json.loads(run(f"pairwise a_*.nc b_*.nc {flag} --json"))
    assert len(found["coords"]["trajectory_a"]) == n_runs


def test_calibration():
    field().to_netcdf("runs.nc")
    expected = EnsembleW1Test(calibration="pooled").fit(field(), list("aabb"))
    assert_same_pvalues("ensemble runs.nc --by a,a,b,b --calibration pooled", expected)


@pytest.mark.parametrize(
    ("flags", "step"),
    [
        ("--cycle 10 --trend", Anomalies(10)),
        ("--cycle 10 --no-trend", Anomalies(10, False)),
        ("--slices --seed 3", Slices(random_state=3)),
    ],
    ids=["trend", "no trend", "slices"],
)
def test_transformers(flags, step):
    dims = "member", "time"
    data = xr.Dataset({"x": (dims, RUNS), "y": (dims, ar1(2, 200, seed=1))})
    data.to_netcdf("runs.nc")
    test = PairwiseW1Test(random_state=step.get_params().get("random_state", 0))
    assert_same_pvalues(f"pairwise runs.nc {flags}", make_pipeline(step, test).fit(data)[-1])


def test_group_and_trajectory_dim():
    data = xr.Dataset({"x": (("time", "variant"), RUNS.T)})
    (2 * data**2).to_netcdf("runs.nc", group="other")
    data.to_netcdf("runs.nc", group="wanted", mode="a")
    command = "pairwise runs.nc --group wanted --trajectory-dim variant"
    assert_same_pvalues(command, PairwiseW1Test().fit(RUNS))


def test_decimal_and_encoding():
    def rows(values):
        return [f"{t};{x}".replace(".", ",") for t, x in enumerate(values)]

    write_tables("time;жар", rows, "koi8-r")
    command = "pairwise run0.csv run1.csv --decimal , --encoding koi8-r --var жар"
    assert_same_pvalues(command, PairwiseW1Test().fit(RUNS))


def test_missing_value():
    write_tables("time,x", lambda values: [f"{t},{min(x, 1.5)}" for t, x in enumerate(values)])
    expected = PairwiseW1Test().fit(np.where(RUNS < 1.5, RUNS, np.nan))
    assert_same_pvalues("pairwise run0.csv run1.csv --missing-value 1.5", expected)


def test_times_keeps_the_last_of_a_restart():
    def restarted(values):
        first = [f"{t},{x + 9}" if t >= 100 else f"{t},{x}" for t, x in enumerate(values[:120])]
        return first + [f"{t},{x}" for t, x in enumerate(values[100:], 100)]

    write_tables("time,x", restarted)
    assert_same_pvalues("pairwise run0.csv run1.csv --times last", PairwiseW1Test().fit(RUNS))


def test_plot_kind():
    field().to_netcdf("runs.nc")
    run("pairwise runs.nc --plot traces.svg --plot-kind traces")
    run("pairwise runs.nc --plot quantiles.svg --plot-kind quantiles")
    assert "uantile" in Path("quantiles.svg").read_text()
    assert "uantile" not in Path("traces.svg").read_text()
