"""Speed as ratios to peers in the same run, all warm.

    python examples/benchmarks/speed.py [--quick] [ROW ...]

Peers that would run for minutes are timed on a part of the work and scaled up, as marked.
On AMD Zen 4, set NPY_DISABLE_CPU_FEATURES as docs/speed.md says: sorts are the unit here.
Memory on ensembles larger than memory is measured by memory.py.
"""

import argparse
import itertools
import os
import subprocess
import sys
import tempfile
import time
import warnings

import numpy as np
import ot
import xarray as xr
from scipy import signal, stats
from scipy.integrate import solve_ivp
from scipy.spatial.distance import pdist
from statsmodels.stats.sandwich_covariance import S_hac_simple

from wassertest import (
    EnsembleW1Test,
    LongRunCovariance,
    PairwiseW1Test,
    ReliabilityWarning,
    pairwise_w1,
    systems,
)


def seconds(work, repeats=3):
    """Return the best time of several runs."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def ar1(shape, phi=0.9):
    noise = np.random.default_rng(0).standard_normal(shape)
    noise[..., 1:] *= np.sqrt(1 - phi**2)
    return signal.lfilter([1], [1, -phi], noise)


def digits(x):
    """Round to two, which is all that a timing holds."""
    return f"{float(f'{x:.2g}'):,g}"


def show(work, ours, peer, theirs, target="", inverse=False):
    ratio = f"{digits(ours / theirs)} of" if inverse else f"{digits(theirs / ours)} x"
    times = f"{digits(ours)} s | {peer} | {digits(theirs)} s"
    print(f"| {work} | {times} | {ratio} | {target} |", flush=True)


def loop_seconds(distance, rows, sample=100):
    """Time `distance` on some pairs, and scale to all."""
    pairs = list(itertools.combinations(range(len(rows)), 2))
    some = pairs[:: max(len(pairs) // sample, 1)]
    return (
        seconds(lambda: [distance(rows[i], rows[j]) for i, j in some], 1) * len(pairs) / len(some)
    )


def fit(data):
    return PairwiseW1Test().fit(data).decisions_


def long(scale):
    shape = (1000 // scale, 50_000 // scale)
    pendulum = systems.DoublePendulum(12).simulate(*shape, burn_in=0, random_state=0)
    kinds = {
        "AR(1) 0.9": ar1(shape),
        "independent": ar1(shape, 0),
        "pendulum": pendulum.omega1.values,
    }
    for kind, x in kinds.items():
        work = f"{shape[0]} x {shape[1]:,}, {kind}"
        ours = seconds(lambda x=x: pairwise_w1(x), 5)
        peer = seconds(lambda x=x: pdist(np.sort(x), "cityblock"), 1)
        show(f"`pairwise_w1`, {work}", ours, "`np.sort` + `pdist`", peer, "15 x")
        if kind == "AR(1) 0.9":
            show(
                "the same", ours, "SciPy loop, scaled", loop_seconds(stats.wasserstein_distance, x)
            )
            emd = loop_seconds(lambda a, b: ot.emd2_1d(a, b, metric="cityblock"), x)
            show("the same", ours, "POT loop, scaled", emd)
        ours, peer = seconds(lambda x=x: fit(x), 4), seconds(lambda x=x: np.sort(x), 4)
        show(f"`fit`, {work}", ours, "`np.sort`", peer, "at most 3", inverse=True)


def unequal(scale):
    lengths = np.random.default_rng(0).integers(25_000, 50_001, 200 // scale)
    rows = [row[:n] for row, n in zip(ar1((lengths.size, 50_000)), lengths, strict=True)]
    ours, peer = seconds(lambda: pairwise_w1(rows)), loop_seconds(stats.wasserstein_distance, rows)
    show(f"`pairwise_w1`, {len(rows)} unequal lengths", ours, "SciPy loop, scaled", peer, "30 x")


def flat_top(scale):
    x = ar1(50_000 // scale)
    nodes = np.quantile(x, np.linspace(0.01, 0.99, 80))
    indicators = (x[:, None] <= nodes) - (x[:, None] <= nodes).mean(axis=0)
    estimator = LongRunCovariance("flat_top", 250, nodes)
    ours = seconds(lambda: estimator.fit(x).covariance_, 30)
    peer = seconds(lambda: S_hac_simple(indicators, 250))
    show("flat-top covariance, 80 nodes, L 250", ours, "`S_hac_simple`", peer, "300 x")


def wide_data(n_cells):
    return xr.DataArray(ar1((n_cells, 10, 1000)), dims=("cell", "trajectory", "time"))


# The cells, trajectories and steps; the size of the first group, if any; and the target.
GRIDS = {
    "10 runs x 1000": ((10_000, 10, 1000), None, 20),
    "2 runs x 120": ((40_000, 2, 120), None, 0.3),
    "30 snapshots against 3": ((60_000, 33, 1), 30, 0.2),
    "30 against 30, x 12": ((16_000, 60, 12), 30, 0.25),
}


def scipy_loop(cells, first_group):
    """Find the distances that a fit finds, and no more."""
    for cell in cells:
        samples = cell if first_group is None else map(np.ravel, np.split(cell, [first_group]))
        for a, b in itertools.combinations(samples, 2):
            stats.wasserstein_distance(a, b)


def grid(name, scale):
    (n_cells, m, n), first_group, target = GRIDS[name]
    values = ar1((n_cells // scale**2, m, n), 0.9 if n > 120 else 0.5)
    data = xr.DataArray(values, dims=("cell", "trajectory", "time"))
    test = PairwiseW1Test() if first_group is None else EnsembleW1Test()
    groups = None if first_group is None else np.arange(m) >= first_group
    test.fit(data[:2000], groups)
    step, runs = 100 if n > 120 else 4, []
    peers = [step * seconds(lambda: scipy_loop(values[::step], first_group), 1)]
    for _ in range(3):  # between two runs of the peer, as the machine's speed varies
        busy = time.process_time()
        ours = seconds(lambda: test.fit(data, groups).decisions_, 1)
        cores = (time.process_time() - busy) / ours
        peers.append(step * seconds(lambda: scipy_loop(values[::step], first_group), 1))
        runs.append((np.mean(peers[-2:]) / ours, ours, np.mean(peers[-2:]), cores))
    _, ours, peer, cores = sorted(runs)[1]
    work = f"`fit`, {len(data):,} cells of {name}; {cores:.2f} cores busy"
    show(work, ours, "SciPy loop, scaled", peer, f"{target} x")
    return test, ours


def wide(scale):
    test, ours = grid("10 runs x 1000", scale)
    with tempfile.TemporaryDirectory() as folder:
        saving = seconds(lambda: test.save(f"{folder}/result.nc"), 1)
    show("`save` of that", saving, "the fit", ours, "at most 1", inverse=True)


def small_cells(scale):
    for name in list(GRIDS)[1:]:
        grid(name, scale)


def climate(scale):
    """Cells of the size for which the manual estimates a full climate ensemble."""
    shape = (16, 100 // scale, 30_000)
    data = xr.DataArray(ar1(shape).astype("f4"), dims=("cell", "trajectory", "time"))
    ours, peer = seconds(lambda: fit(data)), seconds(lambda: np.sort(data.values))
    show(f"`fit`, 16 cells x {shape[1]} x 30,000, float32", ours, "`np.sort`", peer, inverse=True)


def scaling(scale):
    for work, small, large in (
        ("200 x 500,000", ar1((200 // scale, 50_000)), ar1((200 // scale, 500_000))),
        ("5000 cells", wide_data(500 // scale), wide_data(5000 // scale)),
    ):
        ours, tenth = (seconds(lambda x=x: fit(x), 2) for x in (large, small))
        show(f"`fit`, {work}", ours, "a tenth of it", tenth, "at most 13", inverse=True)


def pendulum(scale):
    def rates(_, y):
        theta1, omega1, theta2, omega2 = y
        cos, sin = np.cos(theta1 - theta2), np.sin(theta1 - theta2)
        first = -0.5 * omega2**2 * sin - 4.9 * np.sin(theta1)
        second = omega1**2 * sin - 4.9 * np.sin(theta2)
        mass = 1 - 0.5 * cos**2
        return [omega1, (first - 0.5 * cos * second) / mass, omega2, (second - cos * first) / mass]

    system, n = systems.DoublePendulum(120), 100_000 // scale**2
    start = system.simulate(1, 1, random_state=0).to_dataarray().values.ravel()
    ours = seconds(lambda: system.simulate(1, n, burn_in=0))
    peer = seconds(lambda: solve_ivp(rates, (0, n * 0.01), start, max_step=0.01), 1)
    show(f"one pendulum at 120 J, {n:,} steps", ours, "`solve_ivp`", peer, "100 x")


def start(scale):
    def python(*arguments, repeats=3):
        return seconds(
            lambda: subprocess.check_output([sys.executable, *arguments], env=env), repeats
        )

    imports = "import xarray, dask.array, sklearn.base, numba, scipy.stats"
    with tempfile.TemporaryDirectory() as cache:
        env = {**os.environ, "NUMBA_CACHE_DIR": cache}
        unit = python("-c", imports)
        for work, ours, target in (
            (
                "the first `wassertest demo` ever",
                python("-m", "wassertest", "demo", repeats=1),
                "7",
            ),
            ("a later one", python("-m", "wassertest", "demo"), ""),
            ("`wassertest --help`", python("-m", "wassertest", "--help"), "0.2"),
            ("`from wassertest import *`", python("-c", "from wassertest import *"), ""),
        ):
            show(
                work, ours, "importing the dependencies", unit, target and f"at most {target}", True
            )


ROWS = {
    row.__name__: row
    for row in (long, unequal, flat_top, wide, small_cells, climate, scaling, pendulum, start)
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", help=f"any of {', '.join(ROWS)}; by default all")
    parser.add_argument("--quick", action="store_true", help="small sizes, to see that it runs")
    options = parser.parse_args()
    warnings.simplefilter("ignore", ReliabilityWarning)
    print("| work | ours | peer | peer's time | ratio | target |\n|---|---|---|---|---|---|")
    for name in options.rows or ROWS:
        ROWS[name](10 if options.quick else 1)
