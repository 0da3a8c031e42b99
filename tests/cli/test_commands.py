import json

import numpy as np
import pytest
from click.testing import CliRunner
from support import ar1, field

import wassertest
from wassertest.cli.commands import main


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    field().assign_coords(setup=("member", list("aaab"))).to_netcdf("runs.nc")
    for k, row in enumerate(ar1(3, 400)):
        np.savetxt(f"run{k}.dat", np.c_[np.arange(400), row], header="time x")
    return tmp_path


def run(command):
    return CliRunner().invoke(main, command.split())


def test_demo_names_the_shifted_members():
    result = run("demo")
    assert result.exit_code == 0
    assert "stand apart from the other 17 runs" in result.output
    assert all(f"run {k}" in result.output.lower().partition("verdict")[2] for k in (3, 11, 17))


def test_json_and_output_agree_with_the_library(folder):
    options = "--var tas --sel lat=20.2 --isel lon=0:2 --burn-in 20 --alpha 0.01 --correction holm"
    result = run(f"pairwise runs.nc {options} --json --output out.nc --plot out.png --tolerance 1")
    expected = wassertest.PairwiseW1Test(0.01, "holm", burn_in=20).fit(
        field().isel(lat=1, lon=[0, 1])
    )
    report = json.loads(result.stdout)
    assert result.exit_code == 0
    assert report["rejected"]
    assert next(iter(report.items())) == ("verdict", "differ")
    assert report["coords"]["trajectory_a"] == ["r0", "r1", "r2", "r3"]
    np.testing.assert_allclose(report["adjusted_pvalues"][0], expected.adjusted_pvalues_)
    np.testing.assert_array_equal(report["equivalent"][0], expected.equivalent(1))
    np.testing.assert_array_equal(wassertest.load("out.nc").decisions_[0], expected.decisions_)
    assert (folder / "out.png").read_bytes().startswith(b"\x89PNG")
    assert "'r3' is higher" in run("show out.nc").output


@pytest.mark.parametrize(
    ("command", "status"),
    [
        ("pairwise runs.nc", 0),
        ("pairwise runs.nc --fail-on-reject", 1),
        ("pairwise runs.nc --fail-on-differ --cell-weights area --report r.html", 1),
        ("pairwise runs.nc --sel member=r0,r1 --fail-on-differ --fail-on-inconclusive", 0),
        ("pairwise run*.dat --isel time=0:12 --fail-on-differ", 0),
        ("pairwise run*.dat --isel time=0:12 --fail-on-inconclusive", 1),
        ("pairwise run*.dat --fail-unless-equivalent --tolerance 1", 0),
        ("pairwise run*.dat --fail-unless-equivalent --tolerance 0.1", 1),
        ("pairwise runs.nc --sel member=r0,r1 --family all --fail-on-reject", 0),
        ("pairwise run*.dat --burn-in auto --correction max --period x=6.28 --fail-on-reject", 0),
        ("one-sample run0.dat --reference norm --fail-on-reject", 0),
        ("one-sample run*.dat --reference x=norm(1,scale=2) --fail-on-reject", 1),
        ("one-sample run0.dat --reference norm(0,3) --bandwidth 10 --fail-on-reject", 1),
        ("ensemble runs.nc --by setup --fail-on-reject", 1),
        ("ensemble run*.dat --by a,b,a --tolerance 1 --fail-on-reject", 0),
    ],
)
def test_exit_status(command, status):
    result = run(command)
    assert result.exit_code == status, result.output
    assert "W1Test" in result.stdout


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("pairwise absent.nc", "No such file"),
        ("pairwise *.xvg", "No file matches"),
        ("pairwise runs.nc --var pr", "no variable 'pr'"),
        ("pairwise runs.nc --alpha 5", "alpha must be"),
        ("pairwise runs.nc --burn-in 999", "Lower --burn-in."),
        ("pairwise runs.nc --burn-in x", "STEPS|SHARE%|auto"),
        ("pairwise runs.nc --sel lat", "DIM=LABELS"),
        ("pairwise runs.nc --time-dim t", "--time-dim 't' is not among"),
        ("pairwise runs.nc --output ./runs.nc", "also an input"),
        ("pairwise . --output runs.nc", "also an input"),
        ("pairwise runs.nc --output no/out.nc", "does not exist"),
        ("pairwise run0.dat", "one trajectory"),
        ("pairwise", "Missing argument"),
        ("one-sample run0.dat --reference cauchy", "no finite mean"),
        ("one-sample run0.dat --reference gamma", "takes numbers for (a, loc"),
        ("one-sample run0.dat --reference print(1)", "no distribution"),
        ("one-sample run0.dat --reference norm(0,1)(5,2)", "takes numbers"),
        ("one-sample run0.dat --reference norm(0,1).foo(3)", "takes numbers"),
        ("one-sample run0.dat --reference x=norm(scale=1,2)", "takes numbers"),
        ("one-sample run0.dat --reference norm(True)", "takes numbers"),
        ("ensemble runs.nc --by colour", "not a coordinate"),
        ("show runs.nc", "not a saved"),
    ],
)
def test_errors_are_one_line(command, message, folder):
    before = (folder / "runs.nc").read_bytes()
    result = run(command)
    assert result.exit_code == 2
    assert message in result.stderr
    assert len(result.stderr.splitlines()) == 1
    assert (folder / "runs.nc").read_bytes() == before


def test_inspect_shows_the_reading(folder):
    (folder / "md").mkdir()
    for k in (0, 1):
        rows = np.c_[np.arange(50) / 2, ar1(2, 50, seed=k).T]
        np.savetxt(f"md/r{k}.csv", rows, "%g", ",", header='"Time (ps)","T (K)","Speed (ns/day)"')
    (folder / "md" / "README").write_text("Two runs.")
    assert run("inspect md").output.splitlines() == [
        "2 runs:",
        "  r0: 50 steps, from 0 to 24.5 ps; 1 file: md/r0.csv",
        "  r1: 50 steps, from 0 to 24.5 ps; 1 file: md/r1.csv",
        "Tested, 1 variable: T (K)",
        "Left out 1 file (no data, by its name): md/README",
        "Left out 1 variable (wall-clock time or speed): Speed",
    ]
    assert "Read: 2 files; left out 1 variable (Speed)" in run("pairwise md").output
    report = json.loads(run("inspect runs.nc --json").stdout)
    assert [row["label"] for row in report["runs"]] == ["r0", "r1", "r2", "r3"]
    mixed = run("inspect run0.dat md/r0.csv")
    assert mixed.exit_code == 2
    assert "2 runs:" in mixed.stdout


def test_users_text_stays_as_it_is():
    labels = ["a", "b", "time_dim=x  ,", "burn_in=500"]
    field().isel(lat=0, lon=0).assign_coords(member=labels).rename("burn_in_loss").to_netcdf("x.nc")
    output = run("pairwise x.nc").output
    assert "burn_in_loss" in output
    assert "'burn_in=500' stands" in output
    assert "use --tolerance" in " ".join(output.split())
    assert "'burn_in=1'" in run("pairwise x.nc --var burn_in=1").stderr


def test_json_is_valid_with_infinities():
    def refuse(constant):
        raise AssertionError(constant)

    result = run("one-sample run0.dat --reference truncnorm(-inf,1e999) --json")
    assert json.loads(result.stdout, parse_constant=refuse)["parameters"]["reference"]["args"] == [
        "-inf",
        "inf",
    ]


def test_a_result_in_the_input_folder_can_be_replaced():
    assert [run("pairwise . --output out.nc").exit_code for _ in range(2)] == [0, 0]
