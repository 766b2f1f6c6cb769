"""Progress on standard error: a bar on a terminal, and a line now and then in a log."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

LOG_EVERY_S = 10


def print_message(message: str) -> None:
    """File and channel names may hold anything, and must not steer the terminal."""
    print(escape_unprintable(message), file=sys.stderr, flush=True)


def escape_unprintable(message: str) -> str:
    return "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in message)


@contextmanager
def progress_reporter(
    recordings: int, seconds: float, shown: bool
) -> Iterator[Callable[[float], None]]:
    """Gives a function to call with the length of each recording that ends."""
    done, logged = 0, time.monotonic()

    def log(length: float) -> None:
        nonlocal done, logged
        done += 1
        if shown and (done == recordings or time.monotonic() > logged + LOG_EVERY_S):
            logged = time.monotonic()
            print_message(f"{done}/{recordings} recordings")

    if not (shown and sys.stderr.isatty()):
        yield log
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(f"0/{recordings} recordings", total=seconds)

        def advance(length: float) -> None:
            nonlocal done
            done += 1
            bar.update(task, advance=length, description=f"{done}/{recordings} recordings")

        yield advance
