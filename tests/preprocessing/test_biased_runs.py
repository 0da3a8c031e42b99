"""A bias is an energy, running totals are no data, and a nested run has no halves."""

import json

import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner
from sklearn.pipeline import make_pipeline

from wassertest import open_ensemble
from wassertest.cli.commands import main
from wassertest.preprocessing import Reweight, Segments

KT = 2.494


@pytest.fixture
def colvars(tmp_path):
    """Three runs under linear biases, each of which stands for a standard normal variable."""
    rng, n = np.random.default_rng(0), np.arange(1, 4001)
    for k, centre in enumerate((0.4, -0.4, 0)):
        d1 = rng.normal(centre, 1, n.size)
        columns = n / 2, d1, -KT * centre * d1, -0.3 - 5 / n, np.floor(8 * np.log1p(n))
        header = "FIELDS time d1 opes.bias opes.rct opes.nker"
        np.savetxt(tmp_path / f"COLVAR.{k}", np.transpose(columns), header=header, comments="#! ")
    return tmp_path


def test_a_bias_needs_kt_and_then_gives_the_unbiased_distribution(colvars):
    command = ["pairwise", str(colvars), "--json", "--log-weights", "opes.bias"]
    refused = CliRunner().invoke(main, command)
    assert refused.exit_code == 2 and "--kt" in refused.output
    result = json.loads(CliRunner().invoke(main, [*command, "--kt", str(KT)]).stdout)
    assert result["verdict"] == "no difference" and result["coords"]["observable"] == ["d1"]
    for run in (
        Reweight("opes.bias", log=True, kt=KT).fit_transform(open_ensemble(colvars)).values()
    ):
        assert abs(run.d1.mean()) < 0.07


@pytest.mark.parametrize(
    ("name", "units", "options"),
    [("metad.rbias", "", {"log": True}), ("bias", "", {}), ("v", "kcal/mol", {"log": True})],
)
def test_an_energy_is_known_by_its_name_or_its_units(name, units, options):
    data = xr.Dataset({"x": ("time", np.arange(9.0)), name: ("time", np.ones(9), {"units": units})})
    for weights in (name, data[name]):
        with pytest.raises(ValueError, match="is an energy"):
            Reweight(weights, **options).fit(data)


@pytest.mark.parametrize("noise", [0, 1])
def test_a_run_that_rises_in_likelihood_is_not_cut(noise):
    rng = np.random.default_rng(0)
    radius = 10 * np.exp(-np.cumsum(rng.exponential(size=4000)) / 1200)
    logs = -(radius**2) / 2 - np.arange(4000) / 400 + noise * np.log(rng.exponential(size=4000))
    run = xr.Dataset({"x": ("time", radius * rng.uniform(-1, 1, 4000)), "w": ("time", logs)})
    steps = make_pipeline(Reweight("w", log=True), Segments())
    for refused in (steps, make_pipeline(Segments(), Reweight("w", log=True, kt=1))):
        with pytest.raises(ValueError, match="nested sampling"):
            refused.fit_transform(run)
    assert steps.fit_transform(run.isel(time=rng.permutation(4000))).sizes["trajectory"] == 2
