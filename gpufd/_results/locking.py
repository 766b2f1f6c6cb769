"""The lock that keeps two runs from writing one results file."""

import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import BaseFileLock, FileLock, SoftFileLock, Timeout

from gpufd._utils.errors import BadFile
from gpufd._utils.safe_writing import explain_write_errors


def _supports_flock(folder: Path) -> bool:
    """Return whether files in a folder can be locked. On some NFS and Lustre mounts, none can."""
    if sys.platform == "win32":
        return True
    import fcntl

    with tempfile.TemporaryFile(dir=folder) as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            return False
    return True


@contextmanager
def lock_output(output: Path) -> Iterator[list[str]]:
    """Keep other runs from writing to the output, and yield any notes for the user.

    The system releases its lock however the process ends. Where it has none, a marker file stands
    in, which a killed run may leave behind.
    """
    lock: BaseFileLock
    with explain_write_errors(output):
        output.parent.mkdir(parents=True, exist_ok=True)
        if _supports_flock(output.parent):
            path = output.with_name(f".{output.name}.lock")
            lock = FileLock(path, blocking=False)
            notes = []
            problem = (
                f"another run is writing to it, and holds {path}: wait, or give another output"
            )
        else:
            path = output.with_name(f".{output.name}.running")
            lock = SoftFileLock(path, blocking=False)
            notes = [f"the output's disk cannot lock files, so {path.name} kept other runs out"]
            problem = (
                "another run is writing to it, or was killed while it did: wait, or if no run is "
                f"going on, delete {path}"
            )
        try:
            lock.acquire()
        except Timeout:
            raise BadFile(output, problem) from None
    try:
        yield notes
    finally:
        lock.release()
