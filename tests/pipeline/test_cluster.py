"""A real Dask cluster on loopback."""

import os
import shutil
import subprocess
import sys
from contextlib import ExitStack

import h5py
import pytest
from distributed import LocalCluster

import gpufd
from gpufd._pipeline import job as whole_job
from tests import simulated_gpu
from tests.helpers import (
    assert_same_results,
    cli,
    contents,
    finish,
    start_gpufd,
    wait_for,
    walks,
    write_edf,
    write_lines,
)
from tests.pipeline.conftest import N_RECORDINGS, make_holding_environment

pytestmark = pytest.mark.slow

QUIET = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}


@pytest.fixture
def scheduler(tmp_path):
    """Its two workers hold every recording but the first until the file `gate` exists."""
    environment = make_holding_environment(1, tmp_path / "gate")
    with LocalCluster(n_workers=0, **QUIET) as local, ExitStack() as stack:
        command = [
            sys.executable,
            "-m",
            "distributed.cli.dask_worker",
            local.scheduler_address,
            "--host=127.0.0.1",
            "--nthreads=1",
            "--no-nanny",
            "--dashboard-address=127.0.0.1:0",
        ]
        local.processes = [
            stack.enter_context(subprocess.Popen(command, env=environment)) for _ in range(2)
        ]
        for process in local.processes:
            stack.callback(process.kill)
        local.wait_for_workers(2, timeout=120)
        yield local


def test_a_cluster_gives_the_local_values_though_a_worker_is_killed(job, scheduler, tmp_path):
    output = tmp_path / "r.h5"
    process = start_gpufd(*job.command(output), "--scheduler", scheduler.scheduler_address)
    workers = scheduler.scheduler.workers
    wait_for(lambda: list(tmp_path.glob("r.h5.parts/*.part")))
    wait_for(lambda: len(list(tmp_path.glob("holding-*"))) == 2)
    scheduler.processes[0].kill()
    wait_for(lambda: len(workers) == 1)
    (tmp_path / "gate").touch()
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

    table = write_lines(tmp_path / "0.txt", *map(str, walks(1, 999)[0]))  # which stays open here
    done = cli("run", table, "-o", tmp_path / "t.h5", "--rate=64", "-ekatz", "--scheduler", address)
    assert done.exit_code == 0


def test_a_run_that_loses_every_worker_says_so_and_blames_no_recording(job, scheduler, tmp_path):
    process = start_gpufd(
        *job.command(tmp_path / "r.h5"), "--scheduler", scheduler.scheduler_address
    )
    wait_for(lambda: list(tmp_path.glob("r.h5.parts/*.part")))
    wait_for(lambda: len(list(tmp_path.glob("holding-*"))) == 2)
    for worker in scheduler.processes:
        worker.kill()
    status, said = finish(process)
    assert (status, said.count("it died or left"), "no worker is left" in said) == (1, 4, True)
    assert contents(tmp_path / "r.h5")["failed/recording"].size == 0


# How each worker starts. It notes which GPU it was shown. A sound GPU is ready only once the run
# has warned of something, so that it cannot finish everything before a faulty one has had its turn.
WORKER = """
import os, pathlib
from gpufd._pipeline import cluster
from tests.helpers import wait_for
from tests.simulated_gpu import SimulatedGpu

here, shown = pathlib.Path(__file__).parent, os.environ["CUDA_VISIBLE_DEVICES"]
(here / ("shown-" + shown)).touch()
is_faulty = shown in {faulty}
gpu = SimulatedGpu(devices=8, **({fault} if is_faulty else {{}}))
check_worker = cluster._check_worker


def check_in_turn(*arguments):
    wait_for(lambda: is_faulty or (here / "warned").exists())
    return check_worker(*arguments)


cluster._check_worker = check_in_turn
"""


@pytest.fixture
def two_gpus(gpu, tmp_path, monkeypatch):
    def plant(fault, *faulty):
        (tmp_path / "sitecustomize.py").write_text(WORKER.format(fault=fault, faulty=faulty))

    def warn_and_tell_the_workers(message, warn=whole_job.warn):
        (tmp_path / "warned").touch()
        warn(message)

    gpu.set(devices=8)
    monkeypatch.setattr(whole_job, "warn", warn_and_tell_the_workers)
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "3,5")
    path = simulated_gpu.environment()["PYTHONPATH"]
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join([str(tmp_path), path]))
    return plant


@pytest.mark.parametrize("fault", [{"busy": 255}, {"launches_left": 5}], ids=str)
def test_a_gpu_that_fails_is_retired_and_the_other_does_it_all(job, gpu, two_gpus, tmp_path, fault):
    two_gpus(fault, "5")
    with pytest.warns(RuntimeWarning, match="worker GPU-5 is no longer used: .*cudaError"):
        summary = gpufd.run(job.folder, tmp_path / "r.h5", estimators="katz")
    assert (summary.computed, summary.failed) == (N_RECORDINGS, {})
    assert sorted(path.name for path in tmp_path.glob("shown-*")) == ["shown-3", "shown-5"]
    assert gpu.opened == set()
    with h5py.File(tmp_path / "r.h5") as file:
        assert file.attrs["backend"] == "cuda"


@pytest.mark.filterwarnings("always::RuntimeWarning")
@pytest.mark.parametrize(("backend", "status"), [("cuda", 1), ("auto", 0)])
def test_when_no_gpu_works_only_auto_goes_on(job, gpu, two_gpus, tmp_path, backend, status):
    two_gpus({"busy": 255}, "3", "5")
    done = cli("run", job.folder, "-o", tmp_path / "r.h5", "-ekatz", "--backend", backend)
    assert (done.exit_code, ".edf" in done.stderr, gpu.opened) == (status, False, set())
    assert ("no worker is left" if status else "goes on with the CPU") in done.stderr


def test_an_adaptive_cluster_with_no_workers_yet_starts_one(tmp_path):
    path = write_edf(tmp_path / "a.edf", walks(2, 1024))
    with LocalCluster(n_workers=0, processes=False, **QUIET) as adaptive:
        adaptive.adapt(minimum=0, maximum=1, wait_count=10**6)
        with pytest.warns(RuntimeWarning, match="has no workers yet"):
            summary = gpufd.run(path, tmp_path / "r.h5", scheduler=adaptive.scheduler_address)
    assert summary.computed == 1
