"""A real cluster, with worker processes, on loopback."""

import os

import dask
import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner
from distributed import Client, LocalCluster
from scipy import stats
from support import assert_same, field

import wassertest
from wassertest import EnsembleW1Test, OneSampleW1Test, PairwiseW1Test, systems
from wassertest.cli.commands import main

pytestmark = pytest.mark.xdist_group("cluster")


@pytest.fixture(scope="module")
def cluster():
    with LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as local:
        yield local


@pytest.mark.parametrize(
    "estimator",
    [PairwiseW1Test(), OneSampleW1Test(stats.norm(280)), EnsembleW1Test()],
    ids=lambda estimator: type(estimator).__name__,
)
@pytest.mark.parametrize(
    ("tile", "held", "buffer"),
    [(2**21, 2**28, "1MB"), (2**21, 0, "1MB"), (600, 0, "1MB"), (2**21, 0, "1PB"), (600, 0, "1PB")],
)
def test_a_cluster_gives_the_in_memory_result(cluster, estimator, tile, held, buffer, shrink):
    shrink(tile, held=held)
    data = field().isel(lat=0)
    expected = estimator.fit(data, [0, 0, 1, 1]).to_dataset()
    with Client(cluster), dask.config.set({"distributed.p2p.comm.buffer": buffer}):
        before = cluster.scheduler.n_tasks
        found = estimator.fit(data.chunk(time=100, member=2), [0, 0, 1, 1]).to_dataset()
        assert cluster.scheduler.n_tasks > before
    xr.testing.assert_identical(found, expected)


def test_errors_and_simulations_come_back(cluster):
    expected = systems.Lorenz63().simulate(4, 100, random_state=0)
    with Client(cluster):
        xr.testing.assert_identical(systems.Lorenz63().simulate(4, 100, random_state=0), expected)
        with pytest.raises(ValueError, match="infinite values in trajectory 'r0' at lat"):
            PairwiseW1Test().fit(field().where(field().time > 0, np.inf).chunk(time=100))


def test_fit_works_in_a_task_on_every_thread(cluster):
    def job(data):
        return PairwiseW1Test().fit(data).pvalues_

    data = field()
    with Client(cluster) as client:
        inputs = [data, data, data.chunk(time=100), data.chunk(lat=1).persist()]
        futures = [client.submit(lambda x=x: job(x), pure=False) for x in inputs]
        for future in futures:
            xr.testing.assert_identical(future.result(timeout=120), job(data))


def test_the_command_line_uses_a_scheduler(cluster, tmp_path):
    field().to_netcdf(tmp_path / "runs.nc")
    before = cluster.scheduler.n_tasks
    arguments = ["pairwise", str(tmp_path / "runs.nc"), "--scheduler", cluster.scheduler_address]
    assert CliRunner().invoke(main, [*arguments, "--fail-on-reject"]).exit_code == 1
    assert cluster.scheduler.n_tasks > before


@pytest.mark.parametrize("tile", [2**21, 600])
def test_a_worker_may_die_mid_fit(cluster, tile, shrink, tmp_path):
    shrink(tile, held=0)
    data, marker = field().isel(lat=0), tmp_path / "died"
    expected = PairwiseW1Test().fit(data)

    def die_once(block, block_id=None):
        if block_id == (2, 1, 0) and not marker.exists():
            marker.touch()
            os._exit(1)  # the worker process that runs this task
        return block

    lazy = data.chunk(time=100, member=1)
    with Client(cluster) as client:
        client.wait_for_workers(2)
        found = PairwiseW1Test().fit(lazy.copy(data=lazy.data.map_blocks(die_once, dtype=float)))
    assert marker.exists()
    assert_same(found, expected, rtol=0)


def test_a_result_on_disk_can_be_used_on_the_cluster(cluster, enlarge, tmp_path):
    expected = PairwiseW1Test().fit(field())
    enlarge(on_disk=True)
    with Client(cluster) as client:
        test = PairwiseW1Test().fit(field().chunk(lat=1))
        test.save(tmp_path / "result.nc")
        for found in (test, wassertest.load(tmp_path / "result.nc")):
            assert found.pvalues_.chunks
            least = client.compute(found.pvalues_.min("trajectory_b")).result()
            xr.testing.assert_identical(least, expected.pvalues_.min("trajectory_b").compute())


def test_a_baseline_on_disk_gives_the_in_memory_check(cluster, enlarge, tmp_path):
    data = field(8, 60)
    expected = wassertest.Baseline().fit(data[:5]).check(data[5:])
    enlarge(on_disk=True)
    with Client(cluster):
        baseline = wassertest.Baseline().fit(data[:5].chunk(member=1))
        baseline.save(tmp_path / "baseline.nc")
        for kept in (baseline, wassertest.load(tmp_path / "baseline.nc")):
            assert_same(kept.check(data[5:].chunk(time=20)), expected)
