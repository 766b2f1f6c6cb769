"""Assembles the next version of a results file from the parts, while they are still being made.

h5py holds the GIL, so a run of many recordings leaves this to a helper process. The parts remain
the record of what is finished: whatever becomes of the helper, this process can do it all again.
"""

import os
import pickle
import subprocess
import sys
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from gpufd._results.parts import Parts, commit, writing
from gpufd._results.records import Labels
from gpufd._system import DEAF_TO_CTRL_C


class Added(NamedTuple):
    name: str
    labels: Labels
    extends: bool  # whether the values that the file has of it stand


class Relabelled(NamedTuple):
    name: str
    labels: Labels
    source: str


class Removed(NamedTuple):
    name: str


class Root(NamedTuple):
    """The last change."""

    settings: dict[str, Any]
    backend: str
    failed: dict[str, str]
    complete: bool


Change = Added | Relabelled | Removed | Root

# With the parent's path, so that it finds the same gpufd. It ends without the usual tidying up.
_HELPER = """
import gc, os, pickle, sys
gc.disable()
sys.path[:] = pickle.load(sys.stdin.buffer)
from gpufd._results.assembly import serve
serve()
os._exit(0)
"""


def _assemble(
    output: Path, keep: bool, path: Path, changes: Iterable[Change], in_helper: bool = False
) -> None:
    from gpufd._results.write import new_version

    parts = Parts(output)
    with new_version(path, output if keep else None, may_crash=in_helper) as writer:
        for change in changes:
            if isinstance(change, Root):
                return writer.root(*change)
            if isinstance(change, Relabelled):
                writer.relabel(*change)
            elif isinstance(change, Removed):
                writer.remove(change.name)
            elif description := parts.description(parts.path(change.name)):
                writer.recording(parts, description, change.labels, change.extends)
            else:
                raise OSError(f"the part of {change.name} has gone")


def _messages() -> Iterator[Any]:
    while True:
        yield pickle.load(sys.stdin.buffer)  # raises if the parent has died


def serve() -> None:
    """The helper's work. It never replaces the output, so an orphan can do no harm."""
    messages = _messages()
    output, keep, path = next(messages)
    try:
        _assemble(output, keep, path, messages, in_helper=True)
    except BaseException:
        path.unlink(missing_ok=True)
        raise


class Assembly:
    """With `keep`, the new version starts as a copy of the output."""

    def __init__(self, output: Path, keep: bool) -> None:
        self._path = Parts(output).folder / f"{os.getpid()}.results.tmp"
        self._output, self._keep = output, keep
        self._changes: list[Change] = []
        self._helper: subprocess.Popen[bytes] | None = None

    def start_helper(self) -> None:
        if getattr(sys, "frozen", False) or "python" not in Path(sys.executable or "").name.lower():
            return  # Python is embedded in another program, which would be started instead
        with suppress(OSError):
            self._helper = subprocess.Popen(
                [sys.executable, "-P", "-c", _HELPER],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
                **DEAF_TO_CTRL_C,  # to save what is finished
            )
        self._send(sys.path)
        self._send((self._output, self._keep, self._path))

    def _send(self, message: Any) -> None:
        if self._helper and self._helper.stdin:
            try:
                self._helper.stdin.write(pickle.dumps(message))
                self._helper.stdin.flush()
            except OSError:
                self.close()
            except BaseException:  # Ctrl-C may have cut the message short
                self.close()
                raise

    def add(self, change: Change) -> None:
        self._changes.append(change)
        self._send(change)

    def finish(self, root: Root) -> None:
        """Replaces the output in one step."""
        self.add(root)
        with writing(self._output):
            if not self._helper or self._helper.wait():
                _assemble(self._output, self._keep, self._path, self._changes)
            commit(self._path, self._output)

    def close(self) -> None:
        if helper := self._helper:
            self._helper = None
            with suppress(OSError), helper:
                helper.kill()
        with suppress(OSError):  # Windows may hold it a moment longer; the next run then removes it
            self._path.unlink()
