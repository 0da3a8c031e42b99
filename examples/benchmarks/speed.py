"""Speed as ratios to peers in the same run, all warm.

    python examples/benchmarks/speed.py [--quick] [ROW ...]

Peers that would run for minutes are timed on a part of the work and scaled up, as marked.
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

from wassertest import LongRunCovariance, PairwiseW1Test, ReliabilityWarning, pairwise_w1, systems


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


def show(work, ours, peer, theirs, target="", inverse=False):
    ratio = f"{ours / theirs:.2f} of" if inverse else f"{theirs / ours:,.1f} x"
    print(f"| {work} | {ours:.3g} s | {peer} | {theirs:,.3g} s | {ratio} | {target} |", flush=True)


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
        show(f"`fit`, {work}", ours, "`np.sort`", peer, "at most 5", inverse=True)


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


def wide(scale):
    data = wide_data(10_000 // scale**2)
    fit(data[:8])
    ours, some = seconds(lambda: fit(data), 1), data.values[::25]
    peer = sum(loop_seconds(stats.wasserstein_distance, cell) for cell in some) * 25
    show(f"`fit`, {len(data):,} cells x 10 x 1000", ours, "SciPy loop, scaled", peer, "2 x")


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


START = """
import time, click, dask.array, netCDF4, numba, numpy, scipy.stats, sklearn.base, xarray
start = time.perf_counter()
import wassertest
imported = time.perf_counter()
wassertest.PairwiseW1Test().fit(numpy.random.default_rng(0).normal(size=(5, 500))).decisions_
print(imported - start, time.perf_counter() - imported)
"""


def start(scale):
    with tempfile.TemporaryDirectory() as cache:
        env = {**os.environ, "NUMBA_CACHE_DIR": cache}
        runs = [subprocess.check_output([sys.executable, "-c", START], env=env) for _ in range(3)]
    (_, cold), *warm = (list(map(float, run.split())) for run in runs)
    imported, first = np.min(warm, axis=0)
    print(f"\n`import wassertest` adds {imported:.2f} s to its dependencies (target: 0.3 s).")
    print(f"The first fit takes {cold:.1f} s when it compiles, and {first:.1f} s from the cache.")


ROWS = {
    row.__name__: row for row in (long, unequal, flat_top, wide, climate, scaling, pendulum, start)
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
