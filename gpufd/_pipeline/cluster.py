"""Computes recordings on Dask workers. They read the files, and only this process writes results.

A worker gets recordings only after it has passed a check. If it fails or dies, it is retired, and
its recordings go to the others.
"""

import time
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from queue import Empty, SimpleQueue
from typing import TYPE_CHECKING, NamedTuple

from gpufd._backends import choose_backend, count_visible_gpus, open_backend
from gpufd._pipeline.compute import Computation
from gpufd._pipeline.local import compute_recording, raise_unless_recording_is_at_fault
from gpufd._pipeline.outcomes import CARRY_ON, Failed, Outcome, Saved, SavePart
from gpufd._pipeline.settings import Settings
from gpufd._readers.finding.catalogue import Entry, explain_error
from gpufd._readers.finding.sources import Source
from gpufd._results.records import Description, Piece
from gpufd._utils.checks import import_optional
from gpufd._utils.errors import BackendFailed, BackendUnavailable
from gpufd._version import __version__

if TYPE_CHECKING:
    import distributed

POLL_INTERVAL_S = 0.25  # between looks at which workers have joined or left
RESTART_S = 5.0  # the time in which Dask's nanny replaces a worker that died
MAX_DEATHS = 3  # of workers on one recording, the last two with nothing else in hand


class NoWorkers(BackendFailed):
    """Every worker has failed or left."""


class _Values(NamedTuple):
    """A computed recording, as a worker sends it back."""

    description: Description
    pieces: list[Piece]


class _BadRecording(NamedTuple):
    """A worker's answer for a recording that no worker could compute."""

    reason: str


def _check_worker(backend_name: str, version: str) -> str:
    """On a worker, raise if it cannot compute. Otherwise return a warning, which may be empty."""
    if version != __version__:
        raise BackendFailed(f"it has gpufd {__version__}: install {version} on every machine")
    choose_backend(backend_name)
    if backend_name == "auto" and count_visible_gpus():
        try:
            open_backend("cuda")
        except BackendUnavailable as error:
            return f"runs on the CPU: {error}"
    return ""


def _collect_values(computation: Computation) -> _Values:
    """Compute all of a recording's values, and hold them in memory."""
    return _Values(computation.description, list(computation.pieces()))


def _compute_on_worker(
    source: Source, settings: Settings, backend_name: str
) -> _Values | _BadRecording:
    """On a worker, compute a recording. Raise if the fault may be the worker's."""
    backend = choose_backend(backend_name)
    may_fall_back = backend_name == "auto"
    try:
        return compute_recording(source, settings, backend, may_fall_back, _collect_values)
    except (OSError, ImportError):  # a path or a package that this machine lacks
        raise
    except Exception as error:  # one bad file must not stop the others
        raise_unless_recording_is_at_fault(error, backend)
        return _BadRecording(explain_error(source, error))


def _try_reading_here(source: Source) -> _BadRecording | None:
    """Read a file that a worker could not, and return what is wrong if it fails here too."""
    if source.raw is not None:
        return None
    try:
        with source.path.open("rb") as file:
            while file.read(2**22):
                pass
    except OSError as error:
        return _BadRecording(explain_error(source, error))
    return None


class _Task(NamedTuple):
    """What a future stands for."""

    worker: str  # its address
    entry: Entry | None  # None for the worker's check


class _Dispatcher:
    """Hands recordings to the workers of a cluster, and keeps track of those workers."""

    def __init__(
        self,
        client: "distributed.Client",
        entries: Sequence[Entry],
        settings: Settings,
        backend_name: str,
        warn: Callable[[str], None],
    ) -> None:
        self._client = client
        self._settings = settings
        self._backend_name = backend_name
        self._warn = warn
        self._waiting = deque(entries)
        self._tasks: dict[distributed.Future, _Task] = {}
        self._ended: SimpleQueue[distributed.Future] = SimpleQueue()
        self._deaths: Counter[str] = Counter()  # of workers, by the recording that they held
        self._last_death = -RESTART_S
        self._first_task: distributed.Future | None = None  # see `_ask_for_a_worker`
        # Workers are known by their addresses.
        self._names: dict[str, str] = {}  # of every worker seen
        self._n_threads: dict[str, int] = {}  # of those that are present
        self._ready: set[str] = set()  # those that have passed their check
        self.retired: dict[str, str] = {}  # with a line that says why

    def has_work(self) -> bool:
        """Return whether any recording is waiting, or is on a worker."""
        return bool(self._waiting) or any(task.entry for task in self._tasks.values())

    def has_lost_all_workers(self, n_expected: int) -> bool:
        """Return whether no worker is left, and none will come. `n_expected` is 0 if unknown.

        If it is unknown, this waits RESTART_S after the last death, in case that worker is
        replaced.
        """
        if len(self.retired) < max(len(self._names), n_expected, 1):
            return False
        return bool(n_expected) or time.monotonic() > self._last_death + RESTART_S

    def update_workers(self) -> None:
        """Check the workers that have joined, and retire those that have left."""
        self._n_threads = self._client.nthreads()
        if not self._n_threads and not self._names:
            self._ask_for_a_worker()
        for worker in self._n_threads.keys() - self._names.keys():
            details = self._client.scheduler_info(n_workers=-1)["workers"].get(worker, {})
            self._names[worker] = str(details.get("name", worker))
            self._submit(_Task(worker, None), _check_worker, self._backend_name, __version__)
        for worker in self._names.keys() - self._n_threads.keys() - self.retired.keys():
            self._retire_dead(worker)

    def _ask_for_a_worker(self) -> None:
        """Say that the run waits, and submit a task that any worker may take, once.

        An adaptive cluster starts workers only when it has tasks, and all others name their worker.
        """
        if self._first_task is None:
            self._warn("the Dask cluster has no workers yet: waiting for one to join")
            self._first_task = self._client.submit(int, pure=False)

    def hand_out(self) -> Iterator[Failed]:
        """Give waiting recordings to workers with room, and yield those that are given up on."""
        for worker in sorted(self._ready):
            while self._waiting and self._has_room(worker, self._waiting[0]):
                entry = self._waiting.popleft()
                if self._deaths[entry.source.name] >= MAX_DEATHS:
                    problem = f"{MAX_DEATHS} workers died while computing it: give them more memory"
                    yield Failed(entry, f"{entry.source.location}: {problem}")
                    continue
                source = replace(entry.source, opened=None)  # an open file cannot be sent
                task = _Task(worker, entry)
                self._submit(task, _compute_on_worker, source, self._settings, self._backend_name)

    def collect(self, save: SavePart) -> Outcome | None:
        """Wait briefly for a task to end, and return its outcome if it settled a recording.

        A computed recording is saved here. A worker whose check has passed becomes ready, and one
        whose task raised may be retired.
        """
        try:
            future = self._ended.get(timeout=POLL_INTERVAL_S)
        except Empty:
            return None
        task = self._tasks.get(future)
        if task is None:  # its worker has been retired
            return None

        try:
            answer = future.result(timeout=60)
        except Exception as error:
            answer = self._blame(task, error)
            if answer is None:
                return None
        del self._tasks[future]
        future.release()

        if task.entry is None:
            self._ready.add(task.worker)
            if answer:
                self._warn(f"worker {self._names[task.worker]} {answer}")
            return None
        if isinstance(answer, _BadRecording):
            return Failed(task.entry, answer.reason)
        save(answer.description, answer.pieces)
        return Saved(task.entry, answer.description)

    def _blame(self, task: _Task, error: Exception) -> _BadRecording | None:
        """Return what is wrong with the recording of a task that raised, or retire its worker."""
        if task.worker not in self._client.nthreads():
            self._retire_dead(task.worker)
            return None
        if task.entry and isinstance(error, OSError):
            bad_recording = _try_reading_here(task.entry.source)
            if bad_recording is not None:
                return bad_recording
        self._retire(task.worker, str(error) or type(error).__name__)
        return None

    def _submit(self, task: _Task, function: Callable[..., object], *arguments: object) -> None:
        """Start a function on the task's worker, and have its future queued when it ends."""
        future = self._client.submit(function, *arguments, workers=[task.worker], pure=False)
        self._tasks[future] = task
        future.add_done_callback(self._ended.put)

    def _recordings_on(self, worker: str) -> list[Entry]:
        """Return the recordings in hand on the worker with this address. Its check is not one."""
        return [task.entry for task in self._tasks.values() if task.worker == worker and task.entry]

    def _has_room(self, worker: str, entry: Entry) -> bool:
        """Return whether a worker should take this recording now.

        It gets only one more than it has threads, since results wait in its memory. A recording
        on which a worker has died runs alone, so that no other shares the blame.
        """
        running = self._recordings_on(worker)
        if not running:
            return True
        has_suspect = any(self._deaths[other.source.name] for other in (entry, *running))
        return len(running) <= self._n_threads[worker] and not has_suspect

    def _retire_dead(self, worker: str) -> None:
        """Retire a worker that is gone, and count its death against the recordings that it had."""
        self._deaths.update(entry.source.name for entry in self._recordings_on(worker))
        self._last_death = time.monotonic()
        self._retire(worker, "it died or left")

    def _retire(self, worker: str, reason: str) -> None:
        """Give a worker no more work, and put its recordings at the front of the queue."""
        self.retired[worker] = f"worker {self._names[worker]} is no longer used: {reason}"
        self._warn(self.retired[worker])
        self._ready.discard(worker)
        self._waiting.extendleft(self._recordings_on(worker))
        for future, task in list(self._tasks.items()):
            if task.worker == worker:
                del self._tasks[future]
                future.cancel()


def compute_all(
    entries: Sequence[Entry],
    settings: Settings,
    save: SavePart,
    backend_name: str,
    address: str,
    warn: Callable[[str], None],
    n_expected: int = 0,
) -> Iterator[Outcome]:
    """Compute each recording on the cluster at `address`, save it, and yield its outcome.

    `n_expected` is the number of workers if no others will ever come, and otherwise 0.
    """
    dask = import_optional("distributed", "dask")
    try:
        client = dask.Client(address, set_as_default=False)
    except OSError as error:
        raise ValueError(
            f"no Dask scheduler answers at {address}: start one with 'dask scheduler'"
        ) from error

    with client:
        dispatcher = _Dispatcher(client, entries, settings, backend_name, warn)
        next_poll = 0.0
        while dispatcher.has_work():
            if client.status != "running":
                raise ConnectionError(f"the Dask scheduler at {address} is gone. {CARRY_ON}")
            if time.monotonic() > next_poll:
                dispatcher.update_workers()
                next_poll = time.monotonic() + POLL_INTERVAL_S
            if dispatcher.has_lost_all_workers(n_expected):
                reasons = list(dispatcher.retired.values())[:10]
                lines = "".join(f"\n  {reason}" for reason in reasons)
                raise NoWorkers(f"no worker is left. {CARRY_ON}{lines}")
            yield from dispatcher.hand_out()
            outcome = dispatcher.collect(save)
            if outcome is not None:
                yield outcome
