"""Messages and progress on standard error: a bar on a terminal, or a line now and then in a log."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

LOG_EVERY_S = 10


def escape_unprintable(message: str) -> str:
    """Escape control characters, since names of files and channels must not steer the terminal."""
    return "".join(
        character if character.isprintable() or character == "\n" else ascii(character)[1:-1]
        for character in message
    )


def print_message(message: str) -> None:
    """Print a line for the user on standard error."""
    print(escape_unprintable(message), file=sys.stderr, flush=True)


@contextmanager
def progress_reporter(
    n_recordings: int, total_seconds: float, is_shown: bool
) -> Iterator[Callable[[float], None]]:
    """Yield a function to call with the seconds of signal in each recording that is finished."""
    n_done = 0
    last_logged = time.monotonic()

    def log_now_and_then(seconds: float) -> None:
        """Count a finished recording, and print the count now and then, and at the end."""
        nonlocal n_done, last_logged
        n_done += 1
        is_due = n_done == n_recordings or time.monotonic() > last_logged + LOG_EVERY_S
        if is_shown and is_due:
            last_logged = time.monotonic()
            print_message(f"{n_done}/{n_recordings} recordings")

    if not (is_shown and sys.stderr.isatty()):
        yield log_now_and_then
        return

    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(f"0/{n_recordings} recordings", total=total_seconds)

        def advance_bar(seconds: float) -> None:
            """Count one more recording as done, and move the bar on by its seconds of signal."""
            nonlocal n_done
            n_done += 1
            bar.update(task, advance=seconds, description=f"{n_done}/{n_recordings} recordings")

        yield advance_bar
