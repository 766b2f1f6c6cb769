"""A real Dask cluster on loopback."""

import os
import shutil
import subprocess
import sys
from contextlib import ExitStack

import pytest
from distributed import Client, LocalCluster

from gpufd._pipeline import cluster
from tests.helpers import assert_same_results, cli, contents, finish, start_gpufd, wait_for

QUIET = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}


@pytest.fixture
def scheduler():
    with LocalCluster(n_workers=0, **QUIET) as local, ExitStack() as stack:
        command = [
            sys.executable, "-m", "distributed.cli.dask_worker", local.scheduler_address,
            "--host=127.0.0.1", "--nthreads=1", "--no-nanny", "--dashboard-address=127.0.0.1:0",
        ]  # fmt: skip
        local.processes = [stack.enter_context(subprocess.Popen(command)) for _ in range(2)]
        for process in local.processes:
            stack.callback(process.kill)
        local.wait_for_workers(2, timeout=120)
        yield local


def test_a_cluster_gives_the_local_values_though_a_worker_is_killed(job, scheduler, tmp_path):
    output = tmp_path / "r.h5"
    process = start_gpufd(*job.command(output), "--scheduler", scheduler.scheduler_address)
    workers = scheduler.scheduler.workers
    wait_for(lambda: all(worker.processing for worker in list(workers.values())))
    scheduler.processes[0].kill()
    status, said = finish(process)
    assert (status, len(workers)) == (0, 1), said
    assert_same_results(output, job.clean)

    folder = shutil.copytree(job.folder, tmp_path / "in")
    (folder / "3.edf").write_bytes(b"junk")
    address = scheduler.scheduler_address
    done = cli("run", folder, "-o", output, "--overwrite", "-ekatz", "--scheduler", address)
    assert done.exit_code == 1
    assert contents(output)["failed/recording"].tolist() == ["3"]
    assert "7/katz/value" in contents(output)


def test_each_gpu_gets_a_worker_that_sees_it_alone(monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "3,5")
    with cluster.one_worker_per_gpu(2) as address, Client(address) as client:
        seen = client.run(os.getenv, "CUDA_VISIBLE_DEVICES")
    assert sorted(seen.values()) == ["3", "5"]


def test_several_gpus_start_that_cluster(job, stand_in, tmp_path, monkeypatch):
    def refuse(count):
        raise ValueError(f"workers for {count} GPUs")

    monkeypatch.setattr(stand_in.cuda.runtime, "getDeviceCount", lambda: 2)
    monkeypatch.setattr(cluster, "one_worker_per_gpu", refuse)
    assert "workers for 2 GPUs" in cli("run", job.folder, "-o", tmp_path / "r.h5").stderr
