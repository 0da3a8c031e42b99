"""Limits on memory and disk, signals and threads. What could end the interpreter gets its own."""

import gc
import os
import signal
import subprocess
import sys
import time
import tracemalloc

import dask
import numpy as np
import psutil
import pytest
from support import ar1, field

from wassertest import PairwiseW1Test
from wassertest.engine import memory
from wassertest.estimators import fitting


def python(code, **options):
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_the_limit_that_dask_reports_is_seen(monkeypatch):
    monkeypatch.setattr("distributed.system.memory_limit", lambda: held() + 2**28)
    assert memory.available_memory() == pytest.approx(2**28, rel=0.05)


def held():
    return psutil.Process().memory_info().rss


def test_ulimit_is_seen():
    code = """
import distributed, psutil, resource
from wassertest.engine.memory import available_memory
resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 2**28,) * 2)
print(available_memory())"""
    assert int(python(code)) == pytest.approx(2**28, rel=0.05)


@pytest.mark.parametrize(("shape", "shift"), [((900, 40), 0), ((900, 40), 9)])
def test_the_memory_check_counts_the_summary_and_the_file(
    shape, shift, monkeypatch, tmp_path, flagged
):
    data = ar1(*shape)
    data[: len(data) // 2] += shift
    PairwiseW1Test().fit(data[[0, 1, -1]]).save(tmp_path / "compiled.nc")
    test = PairwiseW1Test().fit(data)
    tracemalloc.start()
    test.summary()
    test.save(tmp_path / "result.nc")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    monkeypatch.setattr(fitting, "available_memory", lambda: peak)
    with pytest.raises(MemoryError):
        test.fit(data)
    monkeypatch.setattr(fitting, "available_memory", lambda: 3 * peak + 2**29)
    assert test.fit(data) is test


WAITING = """
import time
from wassertest.cli.commands import run
from wassertest.engine import schedule, scratch, workspace
workspace.HELD_BYTES, schedule.WHOLE_CELL_VALUES = 0, (9, 9)
scratch.read = lambda *_: time.sleep(3)
run()
"""


def test_a_terminated_command_leaves_no_scratch_files(tmp_path):
    field().to_netcdf(tmp_path / "runs.nc")
    scratch = tmp_path / "scratch"
    env = os.environ | {"DASK_TEMPORARY_DIRECTORY": str(scratch)}
    command = [sys.executable, "-c", WAITING, "pairwise", "runs.nc"]
    with subprocess.Popen(command, cwd=tmp_path, env=env) as child:
        while child.poll() is None and not list(scratch.glob("*/*/*.bin")):
            time.sleep(0.02)
        child.send_signal(signal.SIGTERM)
        assert child.wait() == 143
    assert not list(scratch.iterdir())


def test_the_library_sets_no_handler_and_removes_only_its_own_files(enlarge, tmp_path, monkeypatch):
    enlarge(on_disk=True)
    (foreign := tmp_path / "wassertest-scratch-of-another").mkdir()
    os.utime(foreign, (0, 0))
    monkeypatch.setattr(signal, "signal", None)
    with dask.config.set(temporary_directory=str(tmp_path)):
        test = PairwiseW1Test().fit(field())
        test.save(tmp_path / "result.nc")
    files = set(tmp_path.iterdir())
    if os.fork() == 0:
        del test
        gc.collect()
        os._exit(0)
    os.wait()
    assert foreign in files and len(files) > 2 and set(tmp_path.iterdir()) == files


@pytest.mark.parametrize("options", [["pairwise", "runs.nc", "--json"], ["--version"]])
def test_output_to_a_full_disk_is_an_error(options, tmp_path):
    field().to_netcdf(tmp_path / "runs.nc")
    with open("/dev/full", "w") as full:
        command = [sys.executable, "-m", "wassertest", *options]
        done = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True, cwd=tmp_path)
    assert (
        done.returncode == 2 and "No space left" in done.stderr and "Traceback" not in done.stderr
    )


def test_a_full_disk_is_named_and_loses_nothing(tmp_path):
    code = """
import numpy as np, resource, wassertest
test = wassertest.PairwiseW1Test().fit(np.random.default_rng(0).normal(size=(3, 99)))
test.save("result.nc")
resource.setrlimit(resource.RLIMIT_FSIZE, (20000, 20000))
try:
    test.save("result.nc")
except OSError as error:
    print(error)
assert wassertest.load("result.nc").summary() == test.summary()"""
    assert "result.nc" in python(code, cwd=tmp_path)
    assert os.listdir(tmp_path) == ["result.nc"]


def test_threads_may_open_save_and_load(tmp_path):
    for k in range(8):
        field(seed=k).to_netcdf(tmp_path / f"in{k}.nc")
    code = """
from concurrent.futures import ThreadPoolExecutor
import wassertest as w
def job(k):
    w.PairwiseW1Test().fit(w.open_ensemble(f"in{k}.nc")).save(f"out{k}.nc")
    with w.open_ensemble("in0.nc") as same:
        same.load()
    return float(w.load(f"out{k}.nc").distance_.max())
print(*ThreadPoolExecutor(4).map(job, range(8)))
import xarray
with xarray.open_dataset("out0.nc"):
    for _ in range(3):
        w.load("out0.nc")"""
    expected = [PairwiseW1Test().fit(field(seed=k)).distance_.max() for k in range(8)]
    np.testing.assert_array_equal(np.array(python(code, cwd=tmp_path).split(), float), expected)
