"""Files beside the runs: weights, results and baselines."""

import json

import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner
from support import RUNS, field

from wassertest import (
    Baseline,
    PairwiseW1Test,
)
from wassertest.cli.commands import main

pytestmark = pytest.mark.usefixtures("flagged")


def test_the_command_takes_weights_from_a_file_and_tolerances_by_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data, weights = field(), xr.DataArray([1.0, 9.0], {"lat": [10.1, 20.2]}, name="w")
    data.to_netcdf("in.nc")
    weights.to_netcdf("w.nc")
    command = "pairwise in.nc --cell-weights w.nc --tolerance tas=9sd --burn-in 10% --json"
    printed = json.loads(CliRunner().invoke(main, command.split()).output)
    expected = PairwiseW1Test(cell_weights=weights, burn_in=0.1).fit(data)
    assert printed["overall_pvalue"] == pytest.approx(
        float(expected.overall_pvalue_), rel=1e-6, abs=0
    )
    assert np.all(printed["equivalent"])


def test_show_and_check_tell_a_result_from_a_baseline(tmp_path):
    result, baseline = str(tmp_path / "result.nc"), str(tmp_path / "baseline.nc")
    PairwiseW1Test().fit(RUNS).save(result)
    Baseline().fit(RUNS).save(baseline)
    assert "no baseline" in CliRunner().invoke(main, ["check", result, result]).output
    shown = json.loads(CliRunner().invoke(main, ["show", baseline, "--json"]).output)
    assert shown["summary"].startswith("Baseline of 2 members")
