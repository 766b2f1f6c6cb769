"""Where a job's recordings are computed: here, on one worker for each GPU, or on a cluster."""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from importlib.util import find_spec
from typing import Any, NamedTuple

from gpufd import _backends
from gpufd._backends.base import Backend, count_cores
from gpufd._pipeline import cluster, local, suitability
from gpufd._pipeline.local import Outcome, Save
from gpufd._pipeline.settings import Settings
from gpufd._readers.finding.catalogue import Entry
from gpufd._utils.checks import import_optional
from gpufd._utils.system import IGNORE_CTRL_C

JOIN_WITHIN_S = 120
WORKER = """
--host=127.0.0.1 --nthreads=3 --memory-limit=0 --death-timeout=30 --no-nanny
--no-dashboard --dashboard-address=127.0.0.1:0
"""


class Dispatch(NamedTuple):
    backend: str
    scheduler: str | None
    say: Callable[[str], None]  # what is going on
    warn: Callable[[str], None]  # what the user must hear

    def outcomes(
        self, entries: Sequence[Entry], settings: Settings, save: Save
    ) -> Generator[Outcome, None, None]:
        name = self.backend
        if name == "auto" and (label := suitability.serial_estimator(entries, settings)):
            name = _backends.ANY_CPU
            if self.scheduler is not None or _backends.count_visible_gpus():
                self.say(f"{label}'s windows are too long to keep a GPU busy, so the CPU is used")
        if self.scheduler is not None:
            self.say(f"using the workers of {self.scheduler}, as they join")
            yield from cluster.compute_all(entries, settings, save, name, self.scheduler, self.warn)
            return
        gpus = _backends.count_visible_gpus() if name in ("auto", "cuda") else 0
        could_spread = gpus > 1 and len(entries) > 1
        if could_spread and find_spec("distributed"):
            if not (entries := (yield from self._on_every_gpu(entries, settings, save, gpus))):
                return
            backend, hint = _backends.choose_backend(_backends.ANY_CPU), ""
        else:
            gpu = _backends.some_gpu(self.warn) if gpus else None
            backend = gpu if isinstance(gpu, Backend) else _backends.choose_backend(name)
            hint = f"; the 'dask' extra would use all {gpus} GPUs" if could_spread else ""
        self.say(f"backend: {backend.name} ({backend.describe()}){hint}")
        has_warned = False
        for entry, outcome in local.compute_all(entries, settings, save, backend, name == "auto"):
            if not (has_warned or isinstance(outcome, str)) and outcome.backend != backend.name:
                self.warn(next(note for note in outcome.notes if _backends.FALLBACK_NOTE in note))
                has_warned = True
            yield entry, outcome

    def _on_every_gpu(
        self, entries: Sequence[Entry], settings: Settings, save: Save, gpus: int
    ) -> Generator[Outcome, None, list[Entry]]:
        """Gives the recordings that are left for the CPU."""
        left = {entry.source.name: entry for entry in entries}
        self.say(f"backend: cuda, with one worker for each of {gpus} GPUs")
        try:
            with one_worker_per_gpu(gpus, self.warn) as (address, joined):
                for entry, outcome in cluster.compute_all(
                    entries, settings, save, "cuda", address, self.warn, joined
                ):
                    del left[entry.source.name]
                    yield entry, outcome
        except cluster.NoWorkers:
            if self.backend == "cuda":
                raise
            self.warn("no GPU's worker is left, so the run goes on with the CPU")
        return list(left.values())


@contextmanager
def one_worker_per_gpu(count: int, warn: Callable[[str], None]) -> Iterator[tuple[str, int]]:
    """The address of a scheduler on loopback whose workers each see one GPU, and their number."""
    dask = import_optional("distributed", "dask")
    visible = os.environ.get("CUDA_VISIBLE_DEVICES")
    gpus = visible.split(",")[:count] if visible else map(str, range(count))
    private: dict[str, Any] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with ExitStack() as stack:
        scheduler = dask.LocalCluster(
            n_workers=0,
            host="127.0.0.1",
            protocol="tcp://",
            dashboard_address=None,
            scheduler_kwargs=private,
        )
        address, workers = stack.enter_context(scheduler).scheduler_address, {}
        # New processes, since CUDA does not survive a fork. They leave if the scheduler does.
        command = [sys.executable, "-m", "distributed.cli.dask_worker", address, *WORKER.split()]
        threads = str(max(1, count_cores() // count))
        for gpu in gpus:
            own = {"CUDA_VISIBLE_DEVICES": gpu, "GPUFD_THREADS": threads}
            environment = os.environ | own | {"DASK_LOGGING__DISTRIBUTED": "error"}
            workers[gpu] = stack.enter_context(
                subprocess.Popen([*command, f"--name=GPU-{gpu}"], env=environment, **IGNORE_CTRL_C)
            )
            stack.callback(workers[gpu].kill)

        def absent() -> list[str]:
            present = {worker.name for worker in list(scheduler.scheduler.workers.values())}
            return [gpu for gpu in workers if f"GPU-{gpu}" not in present]

        deadline = time.monotonic() + JOIN_WITHIN_S
        while any(workers[gpu].poll() is None for gpu in absent()) and time.monotonic() < deadline:
            time.sleep(0.05)
        for gpu in (missing := absent()):
            workers[gpu].kill()
            warn(f"worker GPU-{gpu} is retired: it did not start")
        if len(missing) == count:
            raise cluster.NoWorkers("no GPU's worker started: check that 'dask worker' runs")
        yield address, count - len(missing)
