"""Where Windows differs from the other systems: shells, pipes and Ctrl-C."""

import glob
import io
import os
import re
import shlex
import signal
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

IS_WINDOWS = sys.platform == "win32"

# Options of Popen for a process that outlasts Ctrl-C, which its parent then handles.
IGNORE_CTRL_C: dict[str, Any] = {"start_new_session": True}
if sys.platform == "win32":
    IGNORE_CTRL_C = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}


@contextmanager
def defer_ctrl_c() -> Iterator[None]:
    """Hold back Ctrl-C until the block ends. Only the main thread ever gets one."""
    handler = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(handler):
        yield
        return
    presses = []
    signal.signal(signal.SIGINT, lambda *press: presses.append(press))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
    if presses:
        handler(*presses[0])


def is_running(pid: int) -> bool:
    """Return whether this machine has a process of that number."""
    if sys.platform == "win32":  # where os.kill would end it
        import ctypes

        synchronize = 0x100000
        still_waiting = 0x102
        kernel32 = ctypes.windll.kernel32
        inherit_handle = False
        handle = kernel32.OpenProcess(synchronize, inherit_handle, pid)
        if not handle:
            return False
        try:
            return kernel32.WaitForSingleObject(handle, 0) == still_waiting
        finally:
            kernel32.CloseHandle(handle)
    try:
        os.kill(pid, 0)
    except ProcessLookupError:
        return False
    except PermissionError:  # it is another user's
        return True
    return True


def check_path(name: str, value: Any) -> Path:
    """Return a path that the user gave as `name`, with a leading ~ expanded if it can be."""
    if not isinstance(value, (str, os.PathLike)):
        raise ValueError(f"{name} must be the path of a file, not {value!r}")
    return Path(os.path.expanduser(value))  # noqa: PTH111 (Path's own raises for an unknown user)


def expand_wildcards(path: Path) -> list[Path]:
    """Expand * and ? in a path on Windows, whose shells leave them alone.

    No name on Windows holds either, while brackets are common in names and so stand for themselves.
    """
    if not IS_WINDOWS:
        return [path]
    matches = glob.glob(str(path).replace("[", "[[]"), recursive=True)  # noqa: PTH207
    return sorted(map(Path, matches)) or [path]


def shell_quote(path: Path) -> str:
    """Return a path as one word of a command for the user to copy.

    On Windows, a path that cannot be quoted safely gives the placeholder RESULTS.
    """
    text = str(path.absolute() if str(path).startswith("-") else path)
    if not IS_WINDOWS:
        return shlex.quote(text)
    if re.search("[%!$`“”„]", text):  # which no quotes protect in both cmd.exe and PowerShell
        return "RESULTS"
    return text if re.fullmatch(r"[\w.:\\/-]+", text) else f'"{text}"'


def allow_unicode_output() -> None:
    """Let the standard streams print any text.

    Windows gives pipes and files a code page that lacks most of the world's letters.
    """
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            is_narrow = IS_WINDOWS and "PYTHONIOENCODING" not in os.environ
            encoding = "utf-8" if is_narrow else stream.encoding
            stream.reconfigure(encoding=encoding, errors="backslashreplace")
