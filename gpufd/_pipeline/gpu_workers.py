"""Starts a private Dask cluster on this machine, with one worker for each GPU."""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING, NamedTuple

from gpufd._backends.base import count_cores
from gpufd._pipeline.cluster import NoWorkers
from gpufd._utils.checks import import_optional
from gpufd._utils.system import IGNORE_CTRL_C

if TYPE_CHECKING:
    import distributed

JOIN_WITHIN_S = 120
WORKER_FLAGS = (
    "--host=127.0.0.1",
    "--nthreads=3",
    "--memory-limit=0",
    "--death-timeout=30",
    "--no-nanny",
    "--no-dashboard",
    "--dashboard-address=127.0.0.1:0",
)


class GpuCluster(NamedTuple):
    """A running cluster that listens on loopback alone."""

    address: str
    n_workers: int


def _gpu_ids(n_gpus: int) -> list[str]:
    """Return what CUDA_VISIBLE_DEVICES must be for a process to see each GPU alone."""
    visible = os.environ.get("CUDA_VISIBLE_DEVICES")
    if visible:
        return visible.split(",")[:n_gpus]
    return [str(number) for number in range(n_gpus)]


def _start_worker(address: str, gpu: str, n_threads: int) -> "subprocess.Popen[bytes]":
    """Start a worker that sees one GPU. It leaves if the scheduler does.

    It is a new process, since CUDA does not survive a fork.
    """
    command = [sys.executable, "-m", "distributed.cli.dask_worker", address, *WORKER_FLAGS]
    command.append(f"--name=GPU-{gpu}")
    environment = os.environ | {
        "CUDA_VISIBLE_DEVICES": gpu,
        "GPUFD_THREADS": str(n_threads),
        "DASK_LOGGING__DISTRIBUTED": "error",
    }
    return subprocess.Popen(command, env=environment, **IGNORE_CTRL_C)


def _wait_for_workers(
    cluster: "distributed.LocalCluster", processes: "dict[str, subprocess.Popen[bytes]]"
) -> list[str]:
    """Wait until each GPU's worker has joined or ended. Return the GPUs that have none."""
    assert cluster.scheduler is not None
    deadline = time.monotonic() + JOIN_WITHIN_S
    while True:
        joined = {worker.name for worker in list(cluster.scheduler.workers.values())}
        absent = [gpu for gpu in processes if f"GPU-{gpu}" not in joined]
        is_any_starting = any(processes[gpu].poll() is None for gpu in absent)
        if not is_any_starting or time.monotonic() >= deadline:
            return absent
        time.sleep(0.05)


@contextmanager
def start_gpu_cluster(n_gpus: int, warn: Callable[[str], None]) -> Iterator[GpuCluster]:
    """Start a scheduler and a worker for each GPU, and stop them all afterwards."""
    dask = import_optional("distributed", "dask")
    cluster = dask.LocalCluster(
        n_workers=0,
        host="127.0.0.1",
        protocol="tcp://",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    )
    with cluster, ExitStack() as stack:
        n_threads = max(1, count_cores() // n_gpus)
        processes = {}
        for gpu in _gpu_ids(n_gpus):
            process = _start_worker(cluster.scheduler_address, gpu, n_threads)
            processes[gpu] = stack.enter_context(process)
            stack.callback(process.kill)

        absent = _wait_for_workers(cluster, processes)
        for gpu in absent:
            processes[gpu].kill()
            warn(f"worker GPU-{gpu} is no longer used: it did not start")
        if len(absent) == n_gpus:
            raise NoWorkers("no GPU's worker started: check that 'dask worker' runs")
        yield GpuCluster(cluster.scheduler_address, n_gpus - len(absent))
