"""Recordings on Dask workers. They read the files; only this process writes results.

A worker gets recordings only after it has proved itself, and loses them to the others if it fails.
"""

import time
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from queue import Empty, SimpleQueue
from typing import Any, NamedTuple

from gpufd._backends import availability, choose_backend, count_visible_gpus
from gpufd._pipeline.compute import Computation
from gpufd._pipeline.local import Outcome, Save, compute_one, problem_of
from gpufd._pipeline.settings import Settings
from gpufd._readers.finding.catalogue import Entry, explain_error
from gpufd._readers.finding.sources import Source
from gpufd._results.records import Description, Piece
from gpufd._utils.checks import import_optional
from gpufd._utils.errors import BackendFailed
from gpufd._version import __version__

LOOK_EVERY_S = 0.25  # at who has joined or left
RESTART_S = 5  # the time in which Dask's nanny replaces a worker that died
MAX_DEATHS = 3  # of workers on one recording, the last two with nothing else in hand
CARRY_ON = "Finished recordings are kept: mend the cause, and run the same command again"


class NoWorkers(BackendFailed):
    """Every worker has failed or left."""


def _prove(backend: str, version: str) -> str:
    """Gives what the user should know of a worker that works."""
    if version != __version__:
        raise BackendFailed(f"it has gpufd {__version__}: install {version} on every machine")
    found = choose_backend(backend)
    if backend == "auto" and found.name != "cuda" and count_visible_gpus():
        return f"runs on the CPU: {availability('cuda')}"
    return ""


def _in_memory(computation: Computation) -> tuple[Description, list[Piece]]:
    return computation.description, list(computation.pieces())


def _on_worker(
    source: Source, settings: Settings, name: str
) -> tuple[Description, list[Piece]] | str:
    """It raises where the fault may be the worker's."""
    backend = choose_backend(name)
    try:
        return compute_one(source, settings, backend, name == "auto", _in_memory)
    except (OSError, ImportError):  # a path or a package that this machine lacks
        raise
    except Exception as error:  # one bad file must not stop the others
        return problem_of(source, backend, error)


class _Task(NamedTuple):
    worker: str
    entry: Entry | None  # None for the worker's proof


class _Dispatcher:
    def __init__(
        self, client: Any, settings: Settings, backend: str, tell: Callable[[str], None]
    ) -> None:
        self.client, self.settings, self.backend, self.tell = client, settings, backend, tell
        self.waiting: deque[Entry] = deque()
        self.tasks: dict[Any, _Task] = {}
        self.ended: SimpleQueue[Any] = SimpleQueue()
        self.names: dict[str, str] = {}  # of every worker seen, by address
        self.threads: dict[str, int] = {}  # of those that are present
        self.proved: set[str] = set()
        self.lost: dict[str, str] = {}  # why
        self.deaths: Counter[str] = Counter()
        self.last_death = -RESTART_S * 1.0

    def _submit(self, task: _Task, *call: Any) -> None:
        future = self.client.submit(*call, workers=[task.worker], pure=False)
        self.tasks[future] = task
        future.add_done_callback(self.ended.put)

    def _in_hand(self, worker: str) -> list[Entry]:
        return [task.entry for task in self.tasks.values() if task.worker == worker and task.entry]

    def look_around(self) -> None:
        self.threads = self.client.nthreads()
        for worker in self.threads.keys() - self.names.keys():
            described = self.client.scheduler_info(n_workers=-1)["workers"].get(worker, {})
            self.names[worker] = str(described.get("name", worker))
            self._submit(_Task(worker, None), _prove, self.backend, __version__)
        for worker in self.names.keys() - self.threads.keys() - self.lost.keys():
            self._bury(worker)

    def _bury(self, worker: str) -> None:
        self.deaths.update(entry.source.name for entry in self._in_hand(worker))
        self.last_death = time.monotonic()
        self._retire(worker, "it died or left")

    def _retire(self, worker: str, why: str) -> None:
        self.lost[worker] = f"worker {self.names[worker]} is retired: {why}"
        self.tell(self.lost[worker])
        self.proved.discard(worker)
        self.waiting.extendleft(self._in_hand(worker))
        for future in [future for future, task in self.tasks.items() if task.worker == worker]:
            del self.tasks[future]
            future.cancel()

    def hand_out(self) -> Iterator[Outcome]:
        """Only a few ahead, since results wait in the workers' memory."""
        for worker in sorted(self.proved):
            while self.waiting and len(own := self._in_hand(worker)) <= self.threads[worker]:
                entry = self.waiting[0]
                if own and any(self.deaths[each.source.name] for each in (entry, *own)):
                    break  # a suspect runs alone, so that no other shares its blame
                self.waiting.popleft()
                if self.deaths[entry.source.name] >= MAX_DEATHS:
                    problem = f"{MAX_DEATHS} workers died on it: give them more memory"
                    yield entry, f"{entry.source.location}: {problem}"
                else:
                    source = replace(entry.source, opened=None)  # an open file cannot be sent
                    self._submit(
                        _Task(worker, entry), _on_worker, source, self.settings, self.backend
                    )

    def take(self, future: Any, save: Save) -> Iterator[Outcome]:
        if (task := self.tasks.get(future)) is None:
            return
        try:
            result = future.result(timeout=60)
        except Exception as error:
            if task.worker not in self.client.nthreads():
                return self._bury(task.worker)
            if not (task.entry and (result := _problem_here(task.entry, error))):
                return self._retire(task.worker, str(error) or type(error).__name__)
        del self.tasks[future]
        future.release()
        if task.entry is None:
            self.proved.add(task.worker)
            if result:
                self.tell(f"worker {self.names[task.worker]} {result}")
        elif isinstance(result, str):
            yield task.entry, result
        else:
            description, pieces = result
            save(description, pieces)
            yield task.entry, description

    def has_lost_all(self, expected: int) -> bool:
        if len(self.lost) < max(len(self.names), expected, 1):
            return False
        return bool(expected) or time.monotonic() > self.last_death + RESTART_S


def _problem_here(entry: Entry, error: Exception) -> str:
    """Of a file that a worker could not read, unless this machine can."""
    if isinstance(error, OSError) and entry.source.raw is None:
        try:
            with entry.source.path.open("rb") as file:
                while file.read(2**22):
                    pass
        except OSError as own:
            return explain_error(entry.source, own)
    return ""


def compute_all(
    entries: Sequence[Entry],
    settings: Settings,
    save: Save,
    backend: str,
    address: str,
    tell: Callable[[str], None],
    expected: int = 0,
) -> Iterator[Outcome]:
    """As local.compute_all. `expected` is the number of workers, if no others will ever come."""
    dask = import_optional("distributed", "dask")
    try:
        client = dask.Client(address, set_as_default=False)
    except OSError as error:
        raise ValueError(
            f"no Dask scheduler answers at {address}: start one with 'dask scheduler'"
        ) from error
    with client:
        work, looked = _Dispatcher(client, settings, backend, tell), -LOOK_EVERY_S
        work.waiting.extend(entries)
        while work.waiting or any(task.entry for task in work.tasks.values()):
            if client.status != "running":
                raise ConnectionError(f"the Dask scheduler at {address} is gone. {CARRY_ON}")
            if time.monotonic() > looked + LOOK_EVERY_S:
                work.look_around()
                looked = time.monotonic()
            if work.has_lost_all(expected):
                reasons = "".join(f"\n  {why}" for why in list(work.lost.values())[:10])
                raise NoWorkers(f"no worker is left. {CARRY_ON}{reasons}")
            yield from work.hand_out()
            with suppress(Empty):
                yield from work.take(work.ended.get(timeout=LOOK_EVERY_S), save)
