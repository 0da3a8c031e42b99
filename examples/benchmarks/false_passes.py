"""How often a fault in one run passes, as it grows; and how often sound data still pass.

    python examples/benchmarks/false_passes.py [faults] [sound] [assertion] [--replicates N]
        [--variables N] [--cesm FILE] [--stations FILE]

A pass is the verdict "no difference", or an assertion that does not fail. Rates are in per cent.
With --cesm, as for real_data.py, it ends by checking real members from the command line.
"""

import argparse
import subprocess
import sys
import tempfile
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import dask
import numpy as np
import xarray as xr
from processes import CASES, ar1, showers
from rates import cells
from scipy import stats
from sklearn.pipeline import make_pipeline

from wassertest import Baseline, EnsembleW1Test, OneSampleW1Test, PairwiseW1Test
from wassertest.preprocessing import Segments
from wassertest.testing import assert_same_distribution

SIZES = (1, 3, 10, 30, 1e4, 1e28)
# Each takes a run of unit variance, the time from 0 to 1, and a size, of which 1 is no fault.
FAULTS = {
    "shift": lambda x, t, size: x + size - 1,
    "spread": lambda x, t, size: x * size,
    "collapse": lambda x, t, size: x / size,
    "level grows": lambda x, t, size: x + size ** (2 * t - 1).clip(0) - 1,
    "noise grows": lambda x, t, size: x * size ** (2 * t - 1).clip(0),
    "last tenth": lambda x, t, size: x * np.where(t >= 0.9, size, 1),
    "random walk": lambda x, t, size: x + (size - 1) * np.cumsum(x) / t.size**0.5,
    "jump": lambda x, t, size: x - (size - 1) * (t > 0.7),
    "oscillation grows": lambda x, t, size: x + (size**t - 1) * np.sin(300 * t),
    "opening transient": lambda x, t, size: x + (size - 1) * np.exp(-30 * t),
}


def asserted(a, b):
    try:
        assert_same_distribution(a, b)
    except AssertionError:
        return "failed"
    return "no difference"


def of_groups(n_first, x):
    return EnsembleW1Test().fit(x, np.arange(x.sizes["trajectory"]) >= n_first).verdict_


def checked(n_first, x):
    return Baseline().fit(x[:n_first]).check(x[n_first:]).verdict_


# The number of runs, and how the question is put.
WAYS = {
    "2 runs": (2, lambda x: PairwiseW1Test().fit(x).verdict_),
    "6 runs": (6, lambda x: PairwiseW1Test().fit(x).verdict_),
    "one-sample": (4, lambda x: OneSampleW1Test(stats.norm()).fit(x).verdict_),
    "converged": (4, lambda x: make_pipeline(Segments(), PairwiseW1Test()).fit(x)[-1].verdict_),
    "groups, 3 a side": (6, partial(of_groups, 3)),
    "groups, 3 and 10": (13, partial(of_groups, 3)),
    "check, 3 against 20": (23, partial(checked, 20)),
    "assertion, 1 a side": (2, lambda x: asserted(x[:1], x[1:])),
    "assertion, 4 a side": (8, lambda x: asserted(x[:4], x[4:])),
}


def verdict(way, fault, size, n_variables, seed, steps=1000):
    """Return the answer for AR(1) 0.7, with the fault in one variable of the last run."""
    n_runs, ask = WAYS[way]
    x = ar1(np.random.default_rng(seed), (n_runs, n_variables), steps, 0.7)
    x[-1, -1] = FAULTS[fault](x[-1, -1], np.arange(steps) / steps, size)
    return ask(xr.DataArray(x, dims=("trajectory", "observable", "time")))


def quietly(work, *arguments):
    with warnings.catch_warnings(), dask.config.set(scheduler="sync"):
        warnings.simplefilter("ignore")
        return work(*arguments)


def rate(verdicts):
    return f"{100 * verdicts.count('no difference') / len(verdicts):.0f}"


def fault_row(options, way):
    trials = list(enumerate(list(FAULTS) * max(options.replicates // 100, 1)))
    columns = (
        [verdict(way, fault, size, options.variables, seed) for seed, fault in trials]
        for size in SIZES
    )
    return f"| {way} | {' | '.join(map(rate, columns))} |"


def sound_row(options, name):
    rng, rates = np.random.default_rng(0), []
    for m in (2, 6):
        x = CASES[name].generate(rng, (options.replicates // 3, m))
        rates.append(rate([PairwiseW1Test().fit(runs).verdict_ for runs in x]))
    rates.append(rate([of_groups(3, cells(x)[k]) for k in range(len(x))]))
    return f"| {name} | {' | '.join(rates)} |"


def field_row(name, draw, options):
    """`draw` takes a generator and a number of runs, and returns (cell, run, time)."""
    rng, rates = np.random.default_rng(0), []
    for way in ("2 runs", "6 runs", "groups, 3 a side", "check, 3 against 20"):
        n_runs, ask = WAYS[way]
        fields = (cells(draw(rng, n_runs)) for _ in range(options.replicates // 3))
        rates.append(rate([ask(x.transpose("trajectory", ...)) for x in fields]))
    return f"| {name} | {' | '.join(rates)} |"


def dry_field(rng, n_runs):
    return showers(rng, (40, n_runs), 365, np.geomspace(2, 150, 40))


def dealt(members, rng, n_runs):
    return members[:, rng.permutation(members.shape[1])[:n_runs]]


def assertion_rows(options):
    rng, n = np.random.default_rng(0), max(options.replicates // 30, 1)
    rows = {
        "32 chains, sound": lambda x: (x, stats.norm()),
        "32 chains, 30% too narrow": lambda x: (0.7 * x, stats.norm()),
        "32 chains, 0.2 standard deviations off": lambda x: (x + 0.2, stats.norm()),
        "3 a side, one side 1000 times as wide": lambda x: (x[:3], 1000 * x[3:6]),
        "1 a side, sound but only 500 steps": lambda x: (x[0, :500], x[1, :500]),
    }
    for name, sides in rows.items():
        answers = [asserted(*sides(ar1(rng, (32,), 3000, 0.95))) for _ in range(n)]
        yield f"| {name} | {rate(answers)} |"


def check_cesm(path):
    """Check three real members against 26, as they are and with one 10 K warmer."""
    sst = xr.load_dataset(path).SST.transpose("member", "time")
    command = [sys.executable, "-m", "wassertest"]
    with tempfile.TemporaryDirectory() as folder:
        sst[:26].to_netcdf(Path(folder, "reference.nc"))
        make = ["baseline", "reference.nc", "--output", "baseline.nc"]
        subprocess.run([*command, *make], cwd=folder, check=True)
        for warming in (0, 10):
            (sst[26:29] + np.c_[[0, warming, 0]]).to_netcdf(Path(folder, "new.nc"))
            print(f"\nWith member {sst.member[27].item()} {warming} K warmer:", flush=True)
            done = subprocess.run([*command, "check", "baseline.nc", "new.nc"], cwd=folder)
            print(f"Exit status {done.returncode}.")


def main(options):
    fields = {"40 cells, with rain on 2 to 150 days a year": dry_field}
    if options.cesm:
        sst = xr.load_dataset(options.cesm).SST.transpose("member", "time").values[None, :29]
        fields["CESM's first 29"] = partial(dealt, sst)
    if options.stations:
        for name, variable in xr.load_dataset(options.stations).data_vars.items():
            fields[f"daily {name} at three stations"] = partial(dealt, variable.values)
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        if "faults" in options.sections:
            print(f"| asked as | {' | '.join(f'size {size:g}' for size in SIZES)} |")
            print(*pool.map(partial(quietly, fault_row, options), WAYS), sep="\n", flush=True)
        if "sound" in options.sections:
            print("| true null | 2 runs | 6 runs | 3 a side | check |")
            print(*pool.map(partial(quietly, sound_row, options), CASES), sep="\n", flush=True)
            rows = [pool.submit(quietly, field_row, *item, options) for item in fields.items()]
            print(*(row.result() for row in rows), sep="\n", flush=True)
    if "assertion" in options.sections:
        print("| AR(1) 0.95, n 3000 | passes |", *assertion_rows(options), sep="\n", flush=True)
    if options.cesm:
        check_cesm(options.cesm)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", default=["faults", "sound", "assertion"])
    parser.add_argument("--replicates", type=int, default=300)
    parser.add_argument("--variables", type=int, default=25, help="of which one has the fault")
    parser.add_argument("--cesm", type=Path)
    parser.add_argument("--stations", type=Path)
    main(parser.parse_args())
