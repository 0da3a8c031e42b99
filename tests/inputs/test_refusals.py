"""Input that cannot be used gets an error that names the cause."""

import io

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner
from scipy import stats
from support import ar1, field

from wassertest import (
    Baseline,
    EnsembleW1Test,
    GaussianCovariance,
    LongRunCovariance,
    PairwiseW1Test,
    open_ensemble,
)
from wassertest.cli.commands import main
from wassertest.preprocessing import Anomalies, Reweight, Seasons, Segments, Slices
from wassertest.testing import assert_same_distribution

pytestmark = pytest.mark.usefixtures("flagged")
X = ar1(2, 48)
RUNS = xr.DataArray(X, {"member": ["a", "b"]}, ("member", "time"), "x")
DATED = RUNS.assign_coords(time=xr.date_range("2001", periods=48, freq="MS"))
FIELD = field(steps=48)
ONES = xr.ones_like(RUNS)


def fit(data, **options):
    return PairwiseW1Test(**options).fit(data)


def angle(period):
    return RUNS.clip(-1, 1).assign_attrs(periodic_range=[-period / 2, period / 2])


def long_table(time, names):
    return pd.DataFrame({"time": time, "variable": names, "value": ar1(len(time))})


class Mine(Anomalies):
    """A transformer that no file can name."""


IN_PYTHON = {
    "cell_weights must be None": lambda: fit(RUNS, cell_weights=[1]),
    "tolerance must be positive": lambda: fit(RUNS).equivalent(xr.DataArray(-1.0)),
    "may have only": lambda: LongRunCovariance(grid=xr.DataArray(X)).fit(RUNS),
    "negative long-run variance": lambda: GaussianCovariance([1, *[0] * 200, -0.9]).fit(RUNS),
    "beside others of 48": lambda: EnsembleW1Test().fit([X[0], X[1], X[0, :3]], [0, 0, 1]),
    "No cell has data in two members": lambda: Baseline().fit(RUNS.where(RUNS.member == "a")),
    "has the period 8 in the new runs": lambda: Baseline().fit(angle(4)).check(angle(8)),
    "cannot hold your Mine": lambda: Baseline(steps=[Mine()]).fit(RUNS).save("unwritten.nc"),
    "The two sides were made by": lambda: assert_same_distribution(
        Anomalies().fit_transform(RUNS), RUNS
    ),
    "must be the second argument": lambda: assert_same_distribution(stats.norm(), X),
    "needs a tolerance": lambda: assert_same_distribution(X, X, relative=True),
    "but 'a' holds 2": lambda: fit(
        {"a": pd.DataFrame({"run": np.repeat([0, 1], 48), "x": X.ravel()}), "b": X[0]}
    ),
    "is empty: its shape": lambda: fit(pd.DataFrame()),
    "'run' has empty fields": lambda: fit(pd.DataFrame({"run": ["a", None] * 24, "x": X[0]})),
    "no column of numbers": lambda: fit(pd.DataFrame({"name": list("abcd")})),
    "the same time and variable": lambda: open_ensemble(
        long_table([*range(24), *range(23), 22], ["u"] * 24 + ["v"] * 24)
    ),
    "has missing times": lambda: fit(RUNS.assign_coords(time=[np.nan, *range(47)])),
    "period 4 in one trajectory and 8": lambda: fit([angle(4)[0], angle(8)[1]]),
    "the dimension name 'trajectory_a'": lambda: fit(RUNS.expand_dims("trajectory_a")),
    r"has the observables \['y'\]": lambda: fit(RUNS.to_dataset()).predict(
        RUNS.rename("y").to_dataset()
    ),
    "Only some runs have dates": lambda: Anomalies().fit([DATED[0], RUNS[1]]),
    "The cycle was fitted to dates": lambda: Anomalies().fit(DATED).transform(RUNS),
    "A lag of 48 leaves nothing": lambda: Slices(lags=(48,)).fit(RUNS),
    "must lie along the time": lambda: Reweight(xr.ones_like(FIELD)).fit_transform(FIELD),
    "must be a name or a DataArray": lambda: Reweight(np.ones(48)).fit(RUNS),
    "lack the run 'b'": lambda: Reweight(ONES[:1]).fit_transform(RUNS),
    "nothing to test beside": lambda: Reweight("x").fit_transform(ONES.to_dataset()),
    "All weights of a run are 0": lambda: Reweight(0 * ONES).fit_transform(RUNS),
    "a dimension 'member' already": lambda: Seasons("member").fit(DATED),
    "Bin it first": lambda: Seasons("phase").fit(
        xr.DataArray(ar1(400), {"phase": ("time", ar1(400))}, "time")
    ),
    "which the fitted data lack": lambda: Seasons().fit(DATED[:, :2]).transform(DATED),
    "cannot be cut into 49": lambda: Segments(49).fit_transform(RUNS),
    "not fitted to all together": lambda: fit([Anomalies().fit_transform(RUNS[0]), RUNS[1]]),
    "fitted to raw data": lambda: fit(RUNS).predict(Anomalies().fit_transform(RUNS)),
    "nothing to draw": lambda: fit(RUNS * np.nan).plot(),
    "A map needs one or two": lambda: fit(
        xr.DataArray(ar1(2, 2, 2, 2, 48)).rename(dim_3="member", dim_4="time")
    ).plot("map"),
    "does not exist": lambda: fit(RUNS).save("absent/result.nc"),
    "not a regular file": lambda: fit(RUNS).save("."),
    "No files were given": lambda: open_ensemble([]),
    "is not known; try": lambda: open_ensemble("a.csv", encoding="none"),
}


@pytest.mark.parametrize("message", IN_PYTHON)
def test_in_python(message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises((ValueError, TypeError, OSError, FloatingPointError), match=message):
        IN_PYTHON[message]()


def npz(**arrays):
    np.savez(stream := io.BytesIO(), **arrays)
    return stream.getvalue()


def year(number, calendar="standard"):
    times = xr.date_range(str(number), periods=48, freq="7D", calendar=calendar)
    return RUNS[0].drop_vars("member").assign_coords(time=times)


ROWS = "".join(f"{k} {x}\n" for k, x in enumerate(X[0]))
ONE = RUNS[0].drop_vars("member")
GLOBE = FIELD.assign_coords(lon=[0.0, 120, 240])
# The files, the rest of the command, and the message.
AT_THE_SHELL = [
    ({}, "in.nc --isel time=one", "cannot read 'time=one'"),
    ({}, "in.nc --period 1 --period x=2", "give one value, or NAME=VALUE"),
    ({}, "in.nc --bandwidth wide", "STEPS|auto"),
    ({}, "in.nc --segments 0", "N|year"),
    ({}, "in.nc --tolerance small", "W1[sd]"),
    ({}, "in.nc --tolerance a=1 --tolerance b=1sd", "every --tolerance in standard deviations"),
    ({}, "in.nc --cycle yearly", "STEPS|auto|none"),
    ({}, "in.nc --lags one", "1,2,..."),
    ({}, "in.nc --weights a --log-weights b", "not both"),
    ({}, "in.nc --output out.nc --report out.nc", "Two of --output"),
    ({}, "in.nc --fail-unless-equivalent", "needs a --tolerance"),
    ({}, "in.nc --group none", "has no group 'none'"),
    ({}, "in.nc --isel time=5:5", "leaves nothing"),
    ({"w.nc": xr.Dataset({"a": 1, "b": 2})}, "in.nc --cell-weights w.nc", "of one variable"),
    ({"a.nc": RUNS * np.nan}, "a.nc", "No test was possible"),
    ({"a.nc": GLOBE}, "a.nc --sel lon=-20..20", "run from 0 to 360"),
    ({"a.nc": RUNS.assign_coords(member=[1, 1])}, "a.nc in.nc", "repeated member labels"),
    ({"a.nc": ONE.rename("tas")}, "a.nc in.nc --var x", "has no variable 'x'"),
    ({"a_2001.nc": year(2001), "a_2002.nc": year(2002, "360_day")}, "a_*", "their calendars"),
    ({"d/a.nc": "CDF\1"}, "d", "truncated"),
    ({"d/README.md": "Runs"}, "d", "holds no runs"),
    ({"a.npz": npz(dt=0.1)}, "a.npz", "holds no series"),
    ({"a.tar": "\0" * 257 + "ustar"}, "a.tar", "is an archive"),
    ({"a.csv": "x,y\n" + "4,5\n" * 20_000 + "3,\0\n4,5\n"}, "a.csv", "line 20002"),
    ({"a.csv": "name,x\n" + "one,1\n" * 9}, "a.csv --var name", "cannot be tested"),
    (
        {"CODAchain1.txt": ROWS, "CODAindex.txt": "mu 1 9\n"},
        "CODAchain1.txt",
        "do not fit its index",
    ),
    ({"a_1.txt": ROWS, "a.paramnames": "u\nv\n"}, "a_1.txt", "Correct the list"),
    (
        {"COLVAR": f"#! FIELDS time phi\n#! SET min_phi low\n#! SET max_phi pi\n{ROWS}"},
        "COLVAR",
        "cannot read the range",
    ),
]


@pytest.mark.parametrize(
    ("files", "arguments", "message"), AT_THE_SHELL, ids=[x[2] for x in AT_THE_SHELL]
)
def test_at_the_shell(files, arguments, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "d").mkdir()
    for name, content in ({"in.nc": RUNS} | files).items():
        if isinstance(content, str | bytes):
            (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        else:
            content.to_netcdf(name)
    result = CliRunner().invoke(main, ["pairwise", *arguments.split()])
    assert message in " ".join(result.output.split())
    assert result.exit_code == 2
