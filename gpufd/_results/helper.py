"""The process that assembles a large run's results file. This module imports nothing slow."""

import json
import os
import pickle
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from gpufd._utils.system import IGNORE_CTRL_C

MIN_GROUPS = 16  # to write; starting a helper costs as much as writing a hundred

# The helper's last word, followed by the recordings that it could not store. Its exit status would
# not do: where SIGCHLD is ignored, even a killed process seems to have ended well.
SUCCESS_PREFIX = b"written "

# With the parent's path, so that it finds the same gpufd. It loads h5py before it has any work, and
# ends without the usual tidying up.
_PROGRAM = """
import gc, os, pickle, sys
gc.disable()
sys.path[:] = pickle.load(sys.stdin.buffer)
from gpufd._results import assembly, write
assembly.serve()
os._exit(0)
"""


class Helper:
    """A process that runs assembly.serve, and the pipes to it.

    One that could not start, or that has stopped, takes messages and gives no answer.
    """

    def __init__(self) -> None:
        """Start the process, and send it our import path. `process` is None if it cannot start."""
        self.process: subprocess.Popen[bytes] | None = None
        if getattr(sys, "frozen", False) or "python" not in Path(sys.executable or "").name.lower():
            return  # Python is embedded in another program, which would be started instead
        with suppress(OSError):
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-c", _PROGRAM],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
                **IGNORE_CTRL_C,  # to save what is finished
            )
        self.send(sys.path)

    def send(self, message: object) -> None:
        """Send a message. If that fails, stop the helper, which has then missed some of it."""
        if self.process and self.process.stdin:
            try:
                self.process.stdin.write(pickle.dumps(message))
                self.process.stdin.flush()
            except OSError:
                self.stop()
            except BaseException:  # Ctrl-C may have cut the message short
                self.stop()
                raise

    def wait_for_answer(self) -> dict[str, str] | None:
        """Return why any recording could not be stored, or None if the file was not written."""
        if self.process is None:
            return None
        output, _ = self.process.communicate()
        _, _, last_line = output.rstrip().rpartition(b"\n")
        if not last_line.startswith(SUCCESS_PREFIX):
            return None
        return json.loads(last_line.removeprefix(SUCCESS_PREFIX))

    def stop(self) -> None:
        """Kill the helper process, if there is one, and wait for it to end."""
        if process := self.process:
            self.process = None
            with suppress(OSError), process:
                process.kill()


_started_early: list[Helper] = []


@contextmanager
def start_helper_early() -> Iterator[None]:
    """Start a helper at once, so that it loads its modules while this process loads its own."""
    _started_early.append(Helper())
    try:
        yield
    finally:
        if _started_early:
            _started_early.pop().stop()


def get_helper(n_groups: int) -> Helper | None:
    """Return the helper that was started early, or a new one if so many groups are worth it."""
    if _started_early:
        return _started_early.pop()
    return Helper() if n_groups >= MIN_GROUPS else None
