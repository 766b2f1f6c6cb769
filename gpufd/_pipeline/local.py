"""Computes recordings on this machine, several at a time."""

import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import closing, suppress
from queue import Empty, SimpleQueue

from gpufd._backends import ANY_CPU, FALLBACK_NOTE, choose_backend
from gpufd._backends.base import Backend, Result
from gpufd._pipeline.compute import Computation
from gpufd._pipeline.outcomes import Failed, Outcome, Saved, SavePart
from gpufd._pipeline.settings import Settings
from gpufd._readers.finding.catalogue import Entry, explain_error
from gpufd._readers.finding.sources import Source
from gpufd._results.records import Piece
from gpufd._utils.errors import BackendFailed, GpuFull, OutputError

# A GPU with no room for this many samples at a time has been filled by something else.
MIN_SAMPLES_IN_ROOM = 2**19


def raise_unless_recording_is_at_fault(error: Exception, backend: Backend) -> None:
    """Raise an error that would stop every other recording too, as a full disk or GPU would."""
    if isinstance(error, (OutputError, BackendFailed)):
        raise error
    if isinstance(error, GpuFull) and backend.batch_samples() < MIN_SAMPLES_IN_ROOM:
        raise BackendFailed(f"the GPU's memory is taken up by other work: {error}") from error


def compute_recording(
    source: Source,
    settings: Settings,
    backend: Backend,
    may_fall_back: bool,
    consume: Callable[[Computation], Result],
) -> Result:
    """Compute one recording, and return what `consume` makes of the computation.

    With `may_fall_back`, a recording that a GPU fails at starts again on the CPU, with a note.
    """
    try:
        return consume(Computation(source, settings, backend))
    except (BackendFailed, GpuFull) as error:
        if not may_fall_back:
            raise
        note = f"{FALLBACK_NOTE}: {error}"
    computation = Computation(source, settings, choose_backend(ANY_CPU))
    computation.fallback_note = note
    computation.notes.append(note)
    return consume(computation)


def _as_completed(futures: Sequence[Future[Result]]) -> Iterator[Future[Result]]:
    """Yield each future as it ends.

    On Windows, the standard library's as_completed would not notice Ctrl-C until the next one ends.
    """
    ended: SimpleQueue[Future[Result]] = SimpleQueue()
    for future in futures:
        future.add_done_callback(ended.put)
    n_left = len(futures)
    while n_left:
        with suppress(Empty):
            yield ended.get(timeout=0.2)
            n_left -= 1


def compute_all(
    entries: Sequence[Entry],
    settings: Settings,
    save: SavePart,
    backend: Backend,
    may_fall_back: bool,
) -> Iterator[Outcome]:
    """Compute and save each recording, and yield its outcome as soon as it ends."""
    stopping = threading.Event()

    def until_stopped(pieces: Iterable[Piece]) -> Iterator[Piece]:
        """Pass a recording's records on, and raise CancelledError once the run is stopping."""
        for piece in pieces:
            if stopping.is_set():
                raise CancelledError
            yield piece

    def compute_and_save(entry: Entry) -> Outcome:
        """Return a recording's outcome. One bad file must not stop the others."""

        def save_pieces(computation: Computation) -> Saved:
            """Compute the recording and save it piece by piece, unless the run is stopped."""
            with closing(computation.pieces()) as pieces:
                save(computation.description, until_stopped(pieces))
            return Saved(entry, computation.description, computation.fallback_note)

        try:
            return compute_recording(entry.source, settings, backend, may_fall_back, save_pieces)
        except Exception as error:
            raise_unless_recording_is_at_fault(error, backend)
            return Failed(entry, explain_error(entry.source, error))

    # Several at once keep the backend's workers busy while one is being opened or saved.
    n_threads = 2 + backend.workers() // 2
    with ThreadPoolExecutor(n_threads, "gpufd-recording") as pool:
        try:
            futures = [pool.submit(compute_and_save, entry) for entry in entries]
            for future in _as_completed(futures):
                yield future.result()
        finally:
            stopping.set()
            pool.shutdown(cancel_futures=True)
