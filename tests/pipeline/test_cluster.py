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
from tests.conftest import ROOT
from tests.helpers import assert_same_results, cli, contents, finish, start_gpufd, wait_for
from tests.pipeline.conftest import COUNT

QUIET = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}


@pytest.fixture
def scheduler():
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
        local.processes = [stack.enter_context(subprocess.Popen(command)) for _ in range(2)]
        for process in local.processes:
            stack.callback(process.kill)
        local.wait_for_workers(2, timeout=120)
        yield local


def test_a_cluster_gives_the_local_values_though_a_worker_is_killed(job, scheduler, tmp_path):
    output = tmp_path / "r.h5"
    process = start_gpufd(*job.command(output), "--scheduler", scheduler.scheduler_address)
    workers = scheduler.scheduler.workers
    wait_for(lambda: all(len(worker.processing) > 1 for worker in list(workers.values())))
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


def test_a_run_that_loses_every_worker_says_so_and_blames_no_recording(job, scheduler, tmp_path):
    process = start_gpufd(
        *job.command(tmp_path / "r.h5"), "--scheduler", scheduler.scheduler_address
    )
    wait_for(lambda: list(tmp_path.glob("r.h5.parts/*.part")))
    for worker in scheduler.processes:
        worker.kill()
    status, said = finish(process)
    assert (status, said.count("it died or left"), "no worker is left" in said) == (1, 4, True)
    assert contents(tmp_path / "r.h5")["failed/recording"].size == 0


# Each worker's CuPy. It notes which GPUs it was shown, and GPU 5 has the fault that is planted.
CUPY = """
import os, pathlib, sys
from tests.stand_in import cupy

shown = os.environ["CUDA_VISIBLE_DEVICES"]
pathlib.Path(__file__).with_name("shown-" + shown).touch()
if shown in {faulty}:
    cupy.state.{fault}
sys.modules["cupy"] = cupy
"""


@pytest.fixture
def two_gpus(stand_in, tmp_path, monkeypatch):
    def plant(fault, *faulty):
        (tmp_path / "cupy.py").write_text(CUPY.format(fault=fault, faulty=faulty))

    stand_in.state.devices = 2
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "3,5")
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join(map(str, [tmp_path, ROOT])))
    return plant


@pytest.mark.parametrize("fault", ["broken = {0}", "launches_left = 5"])
def test_a_gpu_that_fails_is_retired_and_the_other_does_it_all(
    job, stand_in, two_gpus, tmp_path, fault
):
    two_gpus(fault, "5")
    with pytest.warns(RuntimeWarning, match="worker GPU-5 is retired: .*cudaError"):
        summary = gpufd.run(job.folder, tmp_path / "r.h5", estimators="katz")
    assert (summary.computed, summary.failed) == (COUNT, {})
    assert sorted(path.name for path in tmp_path.glob("shown-*")) == ["shown-3", "shown-5"]
    assert stand_in.state.opened == set()
    with h5py.File(tmp_path / "r.h5") as file:
        assert file.attrs["backend"] == "cuda"


@pytest.mark.filterwarnings("always::RuntimeWarning")
@pytest.mark.parametrize(("backend", "status"), [("cuda", 1), ("auto", 0)])
def test_when_no_gpu_works_only_auto_goes_on(job, stand_in, two_gpus, tmp_path, backend, status):
    two_gpus("broken = {0}", "3", "5")
    done = cli("run", job.folder, "-o", tmp_path / "r.h5", "-ekatz", "--backend", backend)
    assert (done.exit_code, ".edf" in done.stderr, stand_in.state.opened) == (status, False, set())
    assert ("no worker is left" if status else "goes on with the CPU") in done.stderr
