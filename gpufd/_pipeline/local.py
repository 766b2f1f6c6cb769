"""Recordings on this machine's backend."""

import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import closing, suppress
from queue import Empty, SimpleQueue

from gpufd._backends import ANY_CPU, FALLBACK_NOTE, choose_backend
from gpufd._backends.base import Backend, Result
from gpufd._pipeline.compute import Computation
from gpufd._pipeline.settings import Settings
from gpufd._readers.finding.catalogue import Entry, explain_error
from gpufd._readers.finding.sources import Source
from gpufd._results.records import Description, Piece
from gpufd._utils.errors import BackendFailed, GpuFull, OutputError

Outcome = tuple[Entry, Description | str]  # of the part that was written, or why there is none

Save = Callable[[Description, Iterable[Piece]], None]  # writes a part, from any thread

# A GPU with no room for this many samples at a time has been filled by something else.
MIN_SAMPLES_IN_ROOM = 2**19


def problem_of(source: Source, backend: Backend, error: Exception) -> str:
    """What is wrong with the recording. It raises if the fault lies elsewhere."""
    if isinstance(error, (OutputError, BackendFailed)):
        raise error
    if isinstance(error, GpuFull) and backend.batch_samples() < MIN_SAMPLES_IN_ROOM:
        raise BackendFailed(f"the GPU's memory is taken up by other work: {error}") from error
    return explain_error(source, error)


def compute_one(
    source: Source,
    settings: Settings,
    backend: Backend,
    is_auto: bool,
    keep: Callable[[Computation], Result],
) -> Result:
    """With `is_auto`, the CPU does the recording that a GPU fails at, and a note says so."""
    try:
        return keep(Computation(source, settings, backend))
    except (BackendFailed, GpuFull) as error:
        if not is_auto:
            raise
        note = f"{FALLBACK_NOTE}: {error}"
    computation = Computation(source, settings, choose_backend(ANY_CPU))
    computation.notes.append(note)
    return keep(computation)


def _as_they_end(futures: Sequence[Future[Result]]) -> Iterator[Future[Result]]:
    """As as_completed, which on Windows would not notice Ctrl-C until the next one ends."""
    ended: SimpleQueue[Future[Result]] = SimpleQueue()
    for future in futures:
        future.add_done_callback(ended.put)
    left = len(futures)
    while left:
        with suppress(Empty):
            yield ended.get(timeout=0.2)
            left -= 1


def compute_all(
    entries: Sequence[Entry], settings: Settings, save: Save, backend: Backend, is_auto: bool
) -> Iterator[Outcome]:
    """Writes each recording's part, and yields its outcome as it ends."""
    stopping = threading.Event()

    def until_stopped(pieces: Iterable[Piece]) -> Iterator[Piece]:
        for piece in pieces:
            if stopping.is_set():
                raise CancelledError
            yield piece

    def write(computation: Computation) -> Description:
        with closing(computation.pieces()) as pieces:  # type: ignore[type-var]
            save(computation.description, until_stopped(pieces))
        return computation.description

    def compute(entry: Entry) -> Outcome:
        try:
            return entry, compute_one(entry.source, settings, backend, is_auto, write)
        except Exception as error:  # one bad file must not stop the others
            return entry, problem_of(entry.source, backend, error)

    # Several at once keep the backend's workers busy while one is being opened or saved.
    with ThreadPoolExecutor(2 + backend.workers() // 2, "gpufd-recording") as pool:
        try:
            for future in _as_they_end([pool.submit(compute, entry) for entry in entries]):
                yield future.result()
        finally:
            stopping.set()
            pool.shutdown(cancel_futures=True)
