"""Reading files, as ratios to pandas and xarray in the same run.

    python examples/benchmarks/reading.py [--quick]

Each reading runs in a process of its own. Memory is the rise of that process's peak.
"""

import argparse
import gzip
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import xarray as xr

MEASURE = """
import resource, sys, time, pandas as pd, psutil, xarray as xr
import glob
from wassertest import Baseline, open_ensemble
path, process = sys.argv[2], psutil.Process()
if "refused" in sys.argv[1]:
    resource.setrlimit(resource.RLIMIT_AS, (process.memory_info().vms + 2**29,) * 2)
def refused():
    try:
        open_ensemble(path)
    except ValueError as error:
        assert path in str(error)
    else:
        raise AssertionError
before, start = process.memory_info().rss, time.process_time()
eval(sys.argv[1])
peak = [line for line in open("/proc/self/status") if "VmHWM" in line][0]
print(time.process_time() - start, 1024 * int(peak.split()[1]) - before)
"""
OURS = "open_ensemble(path)"
BY_HAND = "Baseline().fit(xr.concat(list(map(xr.load_dataset, glob.glob(path))), 'member'))"


def measure(code, path, runs=2):
    """Return the least time and memory of some runs."""
    command = [sys.executable, "-c", MEASURE, code, str(path)]
    return np.min(
        [np.array(subprocess.check_output(command).split(), float) for _ in range(runs)], 0
    )


def show(work, path, peer, name, runs=2, ours=OURS):
    (time, memory), (their_time, their_memory) = (measure(x, path, runs) for x in (ours, peer))
    ratios = f"{time / their_time:.2f} | {memory / max(their_memory, 2**20):.2f}"
    print(f"| {work} | {time:.2f} s | {name} | {ratios} |", flush=True)


def table(path, shape, delimiter=","):
    names = delimiter.join(f"v{k}" for k in range(shape[1]))
    values = np.random.default_rng(0).normal(size=shape)
    np.savetxt(path, values, "%.6f", delimiter, header=names, comments="")
    return path


def main(folder, quick):
    print("| work | ours | peer | time, of the peer's | memory |\n|---|---|---|---|---|")
    shape = 1000 if quick else 1_000_000, 5
    work = f"{shape[0]:,} rows of 5 columns"
    commas = table(folder / "a.csv", shape)
    show(f"{work}, CSV", commas, "pd.read_csv(path)", "pandas", runs=1 if quick else 2)
    if quick:
        return
    spaced = table(folder / "a.dat", shape, " ")
    show(f"{work}, white space", spaced, r"pd.read_csv(path, sep=r'\s+')", "pandas")
    for columns in (10_000, 100_000):
        wide = table(folder / "wide.csv", (20, columns))
        show(f"20 rows of {columns:,} columns", wide, "pd.read_csv(path)", "pandas")
    for k in range(1000):
        time = (
            "time",
            365 * k + np.arange(365),
            {"units": "days since 0001-01-01", "calendar": "noleap"},
        )
        data = xr.Dataset({"tas": (("time", "lat"), np.zeros((365, 4), "f4"))}, {"time": time})
        data.assign_coords(lat=np.arange(4.0)).to_netcdf(folder / f"tas_{k + 1:04}.nc")
    show(f"{k + 1:,} netCDF files", folder / "*.nc", "xr.open_mfdataset(path)", "`open_mfdataset`")
    for n_files in (200, 2000):
        (runs := folder / f"runs{n_files}").mkdir()
        for k, row in enumerate(np.random.default_rng(0).normal(size=(n_files, 43, 1))):
            xr.Dataset({f"v{j}": ("time", x) for j, x in enumerate(row)}).to_netcdf(
                runs / f"run{k}.nc"
            )
        work = f"a baseline from {n_files:,} files of 43 numbers"
        show(work, runs / "*.nc", BY_HAND, "xarray, and `fit`", 1, f"Baseline().fit({OURS})")
    for name, piece in (("rows", b"1.5,2.5\n"), ("one line", b"1.5,2.5,")):
        (folder / "b.csv.gz").write_bytes(gzip.compress(piece * 2**20) * 512)
        time, _ = measure("refused()", folder / "b.csv.gz")
        print(f"| refusing 4 GiB of {name}, gzipped, within 512 MiB | {time:.2f} s | | | |")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one small table, to see that it runs")
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch), parser.parse_args().quick)
