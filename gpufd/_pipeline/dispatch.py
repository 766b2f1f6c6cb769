"""Decides where recordings are computed: here, on a worker for each GPU, or on a cluster."""

from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from importlib.util import find_spec

from gpufd import _backends
from gpufd._backends.base import Backend
from gpufd._pipeline import cluster, local, suitability
from gpufd._pipeline.gpu_workers import start_gpu_cluster
from gpufd._pipeline.outcomes import Outcome, Saved, SavePart
from gpufd._pipeline.settings import Settings
from gpufd._readers.finding.catalogue import Entry
from gpufd._utils.errors import BackendUnavailable


@dataclass(frozen=True)
class Dispatch:
    """The user's choice of hardware, and how to tell them what became of it."""

    backend_name: str
    scheduler: str | None  # the address of the user's own Dask scheduler
    say: Callable[[str], None]  # what is going on
    warn: Callable[[str], None]  # what the user must hear

    def compute_all(
        self, entries: Sequence[Entry], settings: Settings, save: SavePart
    ) -> Generator[Outcome, None, None]:
        """Compute and save each recording, and yield its outcome as soon as it ends."""
        backend_name = self._backend_name_for(entries, settings)
        if self.scheduler is not None:
            self.say(f"using the workers of {self.scheduler}, as they join")
            yield from cluster.compute_all(
                entries, settings, save, backend_name, self.scheduler, self.warn
            )
            return

        may_fall_back = backend_name == "auto"
        n_gpus = _backends.count_visible_gpus() if backend_name in ("auto", "cuda") else 0
        could_use_several = n_gpus > 1 and len(entries) > 1
        if could_use_several and find_spec("distributed"):
            left_for_cpu = yield from self._compute_on_all_gpus(entries, settings, save, n_gpus)
            if left_for_cpu:  # every GPU's worker has failed
                cpu = _backends.choose_backend(_backends.ANY_CPU)
                self.say(f"backend: {cpu.name} ({cpu.describe()})")
                yield from self._compute_here(left_for_cpu, settings, save, cpu, may_fall_back)
            return

        backend = self._open_backend(backend_name, has_gpu=n_gpus > 0)
        hint = f"; the 'dask' extra would use all {n_gpus} GPUs" if could_use_several else ""
        self.say(f"backend: {backend.name} ({backend.describe()}){hint}")
        yield from self._compute_here(entries, settings, save, backend, may_fall_back)

    def _backend_name_for(self, entries: Sequence[Entry], settings: Settings) -> str:
        """Return the backend that was asked for, or the CPU where a GPU would be slower."""
        if self.backend_name != "auto":
            return self.backend_name
        label = suitability.find_serial_estimator(entries, settings)
        if label is None:
            return "auto"
        if self.scheduler is not None or _backends.count_visible_gpus():
            self.say(f"{label}'s windows are too long to keep a GPU busy, so the CPU is used")
        return _backends.ANY_CPU

    def _open_backend(self, name: str, has_gpu: bool) -> Backend:
        """Return the first GPU that works. With none, "auto" takes the CPU, and "cuda" raises."""
        if has_gpu:
            with suppress(BackendUnavailable):
                return _backends.open_any_gpu(self.warn)
        return _backends.choose_backend(name)

    def _compute_here(
        self,
        entries: Sequence[Entry],
        settings: Settings,
        save: SavePart,
        backend: Backend,
        may_fall_back: bool,
    ) -> Iterator[Outcome]:
        """Compute in this process, and warn the first time that the CPU takes over from a GPU."""
        has_warned = False
        for outcome in local.compute_all(entries, settings, save, backend, may_fall_back):
            if isinstance(outcome, Saved) and outcome.fallback_note and not has_warned:
                self.warn(outcome.fallback_note)
                has_warned = True
            yield outcome

    def _compute_on_all_gpus(
        self, entries: Sequence[Entry], settings: Settings, save: SavePart, n_gpus: int
    ) -> Generator[Outcome, None, list[Entry]]:
        """Yield outcomes from a worker for each GPU. Return the recordings left if all fail."""
        remaining = {entry.source.name: entry for entry in entries}
        self.say(f"backend: cuda, with one worker for each of {n_gpus} GPUs")
        try:
            with start_gpu_cluster(n_gpus, self.warn) as gpus:
                outcomes = cluster.compute_all(
                    entries, settings, save, "cuda", gpus.address, self.warn, gpus.n_workers
                )
                for outcome in outcomes:
                    del remaining[outcome.entry.source.name]
                    yield outcome
        except cluster.NoWorkers:
            if self.backend_name == "cuda":
                raise
            self.warn("no GPU's worker is left, so the run goes on with the CPU")
        return list(remaining.values())
