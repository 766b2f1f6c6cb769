"""Recordings on this machine's backend."""

import threading
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor, as_completed
from contextlib import closing

from gpufd._backends.base import Backend
from gpufd._pipeline.compute import Computation
from gpufd._pipeline.settings import Settings
from gpufd._readers.catalogue import Entry, explain
from gpufd._results import OutputError
from gpufd._results.parts import Parts, Piece


def compute_all(
    entries: Sequence[Entry], settings: Settings, parts: Parts, backend: Backend
) -> Iterator[tuple[Entry, str]]:
    """Writes each recording's part, and yields it with its problem, if any, as it ends."""
    stopping = threading.Event()

    def until_stopped(pieces: Iterable[Piece]) -> Iterator[Piece]:
        for piece in pieces:
            if stopping.is_set():
                raise CancelledError
            yield piece

    def compute(entry: Entry) -> tuple[Entry, str]:
        try:
            computation = Computation(entry.source, settings, backend)
            with closing(computation.pieces()) as pieces:  # type: ignore[type-var]
                parts.write(computation.about, until_stopped(pieces))
        except OutputError:
            raise
        except Exception as error:  # one bad file must not stop the others
            return entry, explain(entry.source, error)
        return entry, ""

    # Several at once keep the backend's workers busy while one is being opened or saved.
    with ThreadPoolExecutor(2 + backend.workers() // 4, "gpufd-recording") as pool:
        try:
            for future in as_completed([pool.submit(compute, entry) for entry in entries]):
                yield future.result()
        finally:
            stopping.set()
            pool.shutdown(cancel_futures=True)
