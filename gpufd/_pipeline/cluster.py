"""Recordings on Dask workers. They read the files; only this process writes results."""

import os
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from itertools import islice
from typing import Any

from gpufd._backends import choose
from gpufd._checks import optional
from gpufd._pipeline.compute import Computation
from gpufd._pipeline.settings import Settings
from gpufd._readers.catalogue import Entry, explain
from gpufd._readers.sources import Source
from gpufd._results.parts import About, Parts, Piece
from gpufd._version import __version__

LEAST_IN_FLIGHT = 16  # so that workers that join late find work


def _on_worker(
    source: Source, settings: Settings, backend: str, version: str
) -> tuple[About, list[Piece]] | str:
    try:
        if version != __version__:
            raise ValueError(
                f"a worker has gpufd {__version__}: install {version} on every machine"
            )
        computation = Computation(source, settings, choose(backend))
        return computation.about, list(computation.pieces())
    except Exception as error:  # one bad file must not stop the others
        return explain(source, error)


def compute_all(
    entries: Sequence[Entry], settings: Settings, parts: Parts, backend: str, address: str
) -> Iterator[tuple[Entry, str]]:
    """As local.compute_all. The scheduler gives a lost worker's recordings to another."""
    dask = optional("distributed", "dask")
    try:
        client = dask.Client(address, set_as_default=False)
    except OSError as error:
        raise ValueError(
            f"no Dask scheduler answers at {address}: start one with 'dask scheduler'"
        ) from error
    waiting = iter(entries)
    running: dict[Any, Entry] = {}
    with client:
        finished = dask.as_completed(loop=client.loop)

        def top_up() -> None:
            """Only a few are handed out ahead, since results wait in the workers' memory."""
            room = max(LEAST_IN_FLIGHT, 2 * sum(client.nthreads().values())) - len(running)
            for entry in islice(waiting, max(room, 0)):
                future = client.submit(
                    _on_worker, entry.source, settings, backend, __version__, pure=False
                )
                running[future] = entry
                finished.add(future)

        top_up()
        for future in finished:
            entry = running.pop(future)
            if future.status in ("cancelled", "lost") and client.status != "running":
                raise ConnectionError(
                    f"the Dask scheduler at {address} is gone. Finished recordings are kept: "
                    "start it and run the same command again"
                )
            try:
                outcome = future.result()
            except Exception as error:  # such as a recording that killed several workers
                outcome = explain(entry.source, error)
            future.release()
            if not isinstance(outcome, str):
                parts.write(*outcome)
            yield entry, outcome if isinstance(outcome, str) else ""
            top_up()


@contextmanager
def one_worker_per_gpu(count: int) -> Iterator[str]:
    """The address of a scheduler on loopback whose workers each see one GPU."""
    dask = optional("distributed", "dask")
    visible = os.environ.get("CUDA_VISIBLE_DEVICES")
    gpus = visible.split(",")[:count] if visible else map(str, range(count))
    with ExitStack() as stack:
        cluster = stack.enter_context(
            dask.LocalCluster(
                n_workers=0, host="127.0.0.1", protocol="tcp://", dashboard_address=None,
                scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            )
        )  # fmt: skip
        # New processes, since CUDA does not survive a fork. They leave if the scheduler does.
        command: list[Any] = [
            sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address,
            "--host=127.0.0.1", "--nthreads=2", "--memory-limit=0", "--death-timeout=30",
            "--no-dashboard", "--dashboard-address=127.0.0.1:0",
        ]  # fmt: skip
        for gpu in gpus:
            quiet = {"DASK_LOGGING__DISTRIBUTED": "error"}
            environment = os.environ | quiet | {"CUDA_VISIBLE_DEVICES": gpu}
            worker = stack.enter_context(
                subprocess.Popen(command, env=environment, start_new_session=True)
            )
            stack.callback(worker.terminate)
        cluster.wait_for_workers(count, timeout=120)
        yield cluster.scheduler_address
