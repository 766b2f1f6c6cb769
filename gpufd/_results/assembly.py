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
from gpufd._results.helper import SUCCESS_PREFIX, Helper, get_helper
from gpufd._results.parts import Parts
from gpufd._results.records import Change, Part, Relabelled, Removed, Root
from gpufd._utils.safe_writing import explain_write_errors, sync_and_replace
from gpufd._utils.system import defer_ctrl_c


class _NextVersion(NamedTuple):
    output: Path
    path: Path  # at which it is written, until it is whole
    starts_as_copy: bool  # of the output
    state_limits: StateLimits


def _assemble(version: _NextVersion, changes: Iterable[Change | Root]) -> dict[str, str]:
    """Write the results' next version, and return why any recording could not be stored.

    The changes are applied in order. A `Root`, which has the file's own attributes, ends them.
    """
    from gpufd._results.write import new_version  # h5py is slow to import

    old = version.output if version.starts_as_copy else None
    with new_version(version.path, old, version.state_limits) as writer:
        for change in changes:
            if isinstance(change, Part):
                writer.add(Parts(version.output), change)
            elif isinstance(change, Relabelled):
                writer.relabel(change)
            elif isinstance(change, Removed):
                writer.remove(change)
            else:
                writer.write_root(change)
                break
    return writer.unwritable


def _read_messages() -> Iterator[Any]:
    """Yield what the parent process sends. This raises if the parent has died."""
    while True:
        yield pickle.load(sys.stdin.buffer)


def serve() -> None:
    """Assemble a file in the helper process, from the messages on its standard input.

    The helper never replaces the output, so one that outlives its parent can do no harm.
    """
    messages = _read_messages()
    version = next(messages)
    try:
        unwritable = _assemble(version, messages)
    except BaseException:
        version.path.unlink(missing_ok=True)
        raise
    sys.stdout.buffer.write(b"\n" + SUCCESS_PREFIX + json.dumps(unwritable).encode() + b"\n")
    sys.stdout.flush()


class Assembly:
    """Collects the changes to a results file, and then replaces the file in one step."""

    def __init__(
        self,
        output: Path,
        starts_as_copy: bool,
        state_limits: StateLimits,
        changes: Iterable[Change],
    ) -> None:
        path = Parts(output).folder / f"{os.getpid()}.results.tmp"
        self._version = _NextVersion(output, path, starts_as_copy, state_limits)
        self._changes: list[Change | Root] = list(changes)
        self._helper: Helper | None = None

    def expect(self, n_groups: int) -> None:
        """Hand the writing to a helper process, if so many estimators' groups are worth one."""
        self._helper = get_helper(n_groups)
        if self._helper:
            for message in (self._version, *self._changes):
                self._helper.send(message)

    def add(self, change: Change | Root) -> None:
        """Keep a change for the next version, and send it to the helper process if there is one."""
        self._changes.append(change)
        if self._helper:
            self._helper.send(change)

    def finish(self, root: Root) -> dict[str, str]:
        """Replace the output, and return why any recording could not be stored."""
        self.add(root)
        with explain_write_errors(self._version.output):
            unwritable = self._helper.wait_for_answer() if self._helper else None
            if unwritable is None:
                # h5py would swallow a KeyboardInterrupt inside a write, and lose that write.
                with defer_ctrl_c():
                    unwritable = _assemble(self._version, self._changes)
            sync_and_replace(self._version.path, self._version.output)
        return unwritable

    def close(self) -> None:
        """Stop any helper, and remove a version that was not finished."""
        if self._helper:
            self._helper.stop()
        with suppress(OSError):  # Windows may hold it a moment longer; the next run then removes it
            self._version.path.unlink()
