"""Assembles the next version of a results file from the parts, while they are still being made.

h5py holds the GIL, so a run of many recordings leaves this to a helper process. The parts remain
the record of what is finished: whatever becomes of the helper, this process can do it all again.
"""

import json
import os
import pickle
import sys
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from gpufd._readers.labels.timeline import StateLimits
from gpufd._results.helper import WRITTEN, Helper, helper_for
from gpufd._results.parts import Parts
from gpufd._results.records import Change, Part, Relabelled, Removed, Root
from gpufd._utils.safe_writing import explain_write_errors, sync_and_replace
from gpufd._utils.system import defer_ctrl_c


class _Version(NamedTuple):
    output: Path
    path: Path  # of the next version, until it is whole
    keeps_file: bool  # whether it starts as a copy of the output
    horizons: StateLimits


def _assemble(version: _Version, changes: Iterable[Change | Root]) -> dict[str, str]:
    """Gives the recordings that could not be stored, with the reason."""
    from gpufd._results.write import new_version

    old = version.output if version.keeps_file else None
    with new_version(version.path, old, version.horizons) as writer:
        for change in changes:
            if isinstance(change, Part):
                writer.add(Parts(version.output), change)
            elif isinstance(change, Relabelled):
                writer.relabel(change)
            elif isinstance(change, Removed):
                writer.remove(change)
            else:
                writer.root(change)
                break
    return writer.unwritable


def _messages() -> Iterator[Any]:
    while True:
        yield pickle.load(sys.stdin.buffer)  # raises if the parent has died


def serve() -> None:
    """The helper's work. It never replaces the output, so an orphan can do no harm."""
    messages = _messages()
    version = next(messages)
    try:
        unwritable = _assemble(version, messages)
    except BaseException:
        version.path.unlink(missing_ok=True)
        raise
    sys.stdout.buffer.write(b"\n" + WRITTEN + json.dumps(unwritable).encode() + b"\n")
    sys.stdout.flush()


class Assembly:
    def __init__(
        self, output: Path, keeps_file: bool, horizons: StateLimits, changes: Iterable[Change]
    ) -> None:
        path = Parts(output).folder / f"{os.getpid()}.results.tmp"
        self._version = _Version(output, path, keeps_file, horizons)
        self._changes: list[Change | Root] = list(changes)
        self._helper: Helper | None = None

    def expect(self, groups: int) -> None:
        self._helper = helper_for(groups)
        if self._helper:
            for message in (self._version, *self._changes):
                self._helper.send(message)

    def add(self, change: Change | Root) -> None:
        self._changes.append(change)
        if self._helper:
            self._helper.send(change)

    def finish(self, root: Root) -> dict[str, str]:
        """Replaces the output in one step. Gives the recordings that could not be stored."""
        self.add(root)
        with explain_write_errors(self._version.output):
            unwritable = self._helper.answer() if self._helper else None
            if unwritable is None:
                # h5py would swallow a KeyboardInterrupt inside a write, and lose that write.
                with defer_ctrl_c():
                    unwritable = _assemble(self._version, self._changes)
            sync_and_replace(self._version.path, self._version.output)
        return unwritable

    def close(self) -> None:
        if self._helper:
            self._helper.stop()
        with suppress(OSError):  # Windows may hold it a moment longer; the next run then removes it
            self._version.path.unlink()
