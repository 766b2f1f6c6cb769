"""Writing a file so that it appears whole or not at all, with errors that say what to do."""

import errno
import hashlib
import os
import re
import socket
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from gpufd._utils.errors import OutputError
from gpufd._utils.system import IS_WINDOWS, is_running

# A temporary file's name says which machine and process is writing it.
TEMPORARY_NAME = re.compile(r"\..*\.gpufd-(?P<machine>[0-9a-f]{8})-(?P<pid>\d{1,9})\.tmp", re.S)
ABANDONED_AFTER_S = 86400  # with no write, where its process cannot be asked


def _remedy(error: OSError) -> str:
    """Return what the user can do about a failed write."""
    if error.errno in (errno.ENOSPC, errno.EFBIG, errno.EDQUOT):
        return "free some space"
    if not isinstance(error, PermissionError):
        return "fix the cause"
    if IS_WINDOWS:  # which will not replace a file that is open
        return (
            "close it in Excel or whichever program has it open, or check that you may write there"
        )
    return "check that you may write there"


@contextmanager
def explain_write_errors(path: Path) -> Iterator[None]:
    """Turn the system's errors in writing a run's output into an OutputError."""
    try:
        yield
    except OutputError:
        raise
    except OSError as error:
        raise OutputError(
            f"{path}: cannot be written ({error.strerror or error}). Finished recordings are kept: "
            f"{_remedy(error)}, and run the same command again"
        ) from error


def sync_and_replace(temporary: Path, path: Path) -> None:
    """Put a file in place of `path`, once all of it has reached the disk."""
    with temporary.open("r+b") as file:
        os.fsync(file.fileno())
    temporary.replace(path)


def _this_machine() -> str:
    """Return a short digest of the host's name, which tells machines on a shared disk apart."""
    return hashlib.sha256(os.fsencode(socket.gethostname())).hexdigest()[:8]


def _is_abandoned(file: Path, target: Path) -> bool:
    """Return whether a file is a temporary one of ours, whose process was killed.

    One that has not been written for a day counts too, since its process may be another machine's.
    `target` is the file about to be written, whose name the first releases' temporary files had.
    """
    earlier_name = re.fullmatch(rf"\.{re.escape(target.name[:50])}\.(\d{{1,9}})\.tmp", file.name)
    if earlier_name:  # as the first releases named it
        return not is_running(int(earlier_name[1]))
    match = TEMPORARY_NAME.fullmatch(file.name)
    if not match:
        return False
    if match["machine"] == _this_machine() and not is_running(int(match["pid"])):
        return True
    return time.time() - file.stat().st_mtime > ABANDONED_AFTER_S


def _remove_abandoned_files(target: Path) -> None:
    """Delete the temporary files that dead processes left while they wrote this target."""
    with suppress(OSError):
        for file in target.parent.glob(".*.tmp"):
            with suppress(OSError):  # it may be another user's, or have just been renamed
                if _is_abandoned(file, target):
                    file.unlink()


@contextmanager
def atomic_write(path: Path) -> Iterator[Path]:
    """Yield a temporary path, which becomes `path` only when it has been written whole.

    What a killed process left in the same folder is removed first.
    """
    _remove_abandoned_files(path)
    temporary = path.with_name(f".{path.name[:50]}.gpufd-{_this_machine()}-{os.getpid()}.tmp")
    try:
        yield temporary
        temporary.replace(path)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else str(error)
        cause = cause.replace(temporary.name, path.name)
        raise OutputError(
            f"{path}: cannot be written ({cause}): {_remedy(error)}, or give another output"
        ) from error
    finally:
        with suppress(OSError):
            temporary.unlink()
