"""Time and memory on a million cells, and on a result that the calling process cannot hold.

    python examples/benchmarks/many_cells.py [--scale 1] [--folder DIR] [million capped baseline]

"million" runs the commands, with the summary, --output and --report, on a tenth of the cells and on
all; the difference gives the cost of a further cell. "capped" fits 100 members on a local cluster,
with a limit on the calling process's memory (Linux), and compares with a fit that has neither.
"baseline" makes one of 30 members x 120 steps and checks 3, on 10,000 and on 50,000 cells; then on
a local cluster with a limit on memory. The folder needs 25 GB.
"""

import argparse
import contextlib
import os
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import netCDF4
import numpy as np
import psutil
import xarray as xr
from processes import ar1

import wassertest

COMMANDS = {
    "2 runs x 120": (2, 120, ["pairwise"]),
    "30 snapshots against 3": (33, 1, ["ensemble", "--by", ",".join("a" * 30 + "b" * 3)]),
}
CAP = 800e6  # bytes that the calling process may add to what it holds after its imports


def write(path, members, steps, n_cells):
    """Write AR(1) 0.5 as float32, with the last member 2 higher in the first row of cells."""
    shape, rng = (
        (members, steps, max(n_cells // 1000, 2), min(n_cells, 1000)),
        np.random.default_rng(members),
    )
    with netCDF4.Dataset(path, "w") as file:
        for dim, size in zip(dims := ("member", "time", "lat", "lon"), shape, strict=True):
            file.createDimension(dim, size)
        file.createVariable("lat", "f8", "lat")[:] = np.linspace(-89, 89, shape[2])
        file.createVariable("lon", "f8", "lon")[:] = np.linspace(0, 360, shape[3], endpoint=False)
        variable = file.createVariable("x", "f4", dims, fill_value=False)
        for row in range(shape[2]):
            values = ar1(rng, (shape[3], members), max(steps, 2), 0.5)[..., :steps]
            values[:, -1] += 2 * (row == 0)
            variable[:, :, row] = values.transpose(1, 2, 0)
    return shape[2] * shape[3]


def measured(*arguments, statuses=(0,)):
    """Run Python; return its seconds and its peak of resident bytes."""
    start = time.perf_counter()
    process = subprocess.Popen([sys.executable, *map(str, arguments)], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode not in statuses:
        raise RuntimeError(f"{arguments} failed.")
    return time.perf_counter() - start, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def million(folder, scale):
    print("| cells | time | peak | a further cell | in the file | `load`: time, peak |")
    print("|---|---|---|---|---|---|")
    data, saved = folder / "data.nc", folder / "result.nc"
    outputs = "--output", saved, "--report", folder / "report.html"
    for name, (members, steps, command) in COMMANDS.items():
        runs = []
        for wanted in (int(1e5 * scale), int(1e6 * scale)):
            n_cells = write(data, members, steps, wanted)
            runs.append((n_cells, *measured("-m", "wassertest", *command, data, *outputs)))
        (few, _, least), (n_cells, seconds, peak) = runs
        loading = measured("-c", f"import wassertest; wassertest.load({str(saved)!r}).verdict_")
        print(
            f"| {n_cells:,} of {name} | {seconds:.0f} s | {peak / 1e9:.2f} GB "
            f"| {(peak - least) / (n_cells - few) / 1e3:.2f} kB "
            f"| {saved.stat().st_size / n_cells / 1e3:.2f} kB "
            f"| {loading[0]:.0f} s, {loading[1] / 1e9:.2f} GB |",
            flush=True,
        )


@contextlib.contextmanager
def under_the_cap():
    from distributed import Client

    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with Client(n_workers=2, threads_per_worker=1, memory_limit="1.5GB", **options):
        limit = int(psutil.Process().memory_info().data + CAP)
        resource.setrlimit(resource.RLIMIT_DATA, (limit, limit))
        yield


def fit_all_pairs(folder):
    test = wassertest.PairwiseW1Test().fit(xr.open_dataset(folder / "data.nc"))
    (folder / "summary.txt").write_text(test.summary())
    test.save(folder / "result.nc")


def make_and_check(folder):
    wassertest.Baseline().fit(xr.open_dataset(folder / "old.nc")).save(folder / "capped.nc")
    test = wassertest.load(folder / "capped.nc").check(xr.open_dataset(folder / "new.nc"))
    test.save(folder / "result.nc")


def baseline(folder, scale):
    old, new, saved, checked = (folder / f"{x}.nc" for x in ("old", "new", "saved", "checked"))
    commands = {"baseline": (old, "--output", saved), "check": (saved, new, "--output", checked)}
    runs = {name: [] for name in commands}
    for wanted in (int(5e4 * scale), int(1e4 * scale)):
        n_cells = write(old, 30, 120, wanted)
        write(new, 3, 120, wanted)
        for name, arguments in commands.items():
            runs[name].append(
                (n_cells, *measured("-m", "wassertest", name, *arguments, statuses=(0, 1)))
            )
    print("| command | time | peak | a further cell |\n|---|---|---|---|")
    for name, ((many, seconds, peak), (few, _, least)) in runs.items():
        further = (peak - least) / (many - few) / 1e3
        print(
            f"| {name}, {many:,} cells | {seconds:.0f} s | {peak / 1e9:.2f} GB | {further:.1f} kB |"
        )
    _, peak = measured(__file__, "--capped-call", "make_and_check", "--folder", folder)
    equal = xr.open_dataset(checked).pvalues.equals(xr.open_dataset(folder / "result.nc").pvalues)
    print(f"On a cluster, with {CAP / 1e9:.1f} GB to spare: {peak / 1e9:.2f} GB; equal: {equal}.")


def capped(folder, scale):
    n_cells = write(folder / "data.nc", 100, 40, int(15_000 * scale))
    seconds, peak = measured(__file__, "--capped-call", "fit_all_pairs", "--folder", folder)
    plain = wassertest.PairwiseW1Test().fit(xr.open_dataset(folder / "data.nc"))
    with xr.open_dataset(folder / "result.nc") as saved:
        equal = plain.summary() == (folder / "summary.txt").read_text()
        for name in ("distance", "pvalues", "decisions"):
            equal &= np.array_equal(getattr(plain, f"{name}_"), saved[name], equal_nan=True)
        matrix = saved.pvalues.nbytes
    size = (folder / "result.nc").stat().st_size
    print(f"100 members in {n_cells:,} cells, with {CAP / 1e9:.1f} GB to spare.")
    print(f"Fit, summary and save: {seconds:.0f} s, and a peak of {peak / 1e9:.2f} GB.")
    print(f"Each matrix of results is {matrix / 1e9:.2f} GB, and the file {size / 1e9:.1f} GB.")
    print(f"Equal to a fit on threads: {equal}.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", default=["million", "capped", "baseline"])
    parser.add_argument("--scale", type=float, default=1, help="a factor on the numbers of cells")
    parser.add_argument("--folder")
    parser.add_argument("--capped-call", help="the function that the capped process itself runs")
    options = parser.parse_args()
    warnings.simplefilter("ignore", wassertest.ReliabilityWarning)
    if options.capped_call:
        with under_the_cap():
            globals()[options.capped_call](Path(options.folder))
        sys.exit()
    for section in options.sections:
        with tempfile.TemporaryDirectory(dir=options.folder) as folder:
            {"million": million, "capped": capped, "baseline": baseline}[section](
                Path(folder), options.scale
            )
