"""One file for each finished recording, which appears whole or not at all.

HDF5 does not survive being killed while it writes, so it is written only from these, as a new file.
A part holds each output's records back to back, then a JSON description, and last the offset at
which that starts, in eight bytes.
"""

import json
import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import accumulate
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from gpufd._results.records import Description, Part, Piece, RememberedOptions
from gpufd._utils.safe_writing import explain_write_errors, sync_and_replace

BLOCK_BYTES = 2**23  # of records that are read at once
OFFSET_BYTES = 8


def _section_offsets(description: Description) -> list[int]:
    """Return the offset of each output's records in a part, and last that of the description."""
    sizes = (output.windows * output.record.itemsize for output in description.outputs)
    return [0, *accumulate(sizes)]


def _write_at(file: BinaryIO, offset: int, data: bytes | np.ndarray, path: Path) -> None:
    """Write all of the bytes at an offset of an unbuffered file, which may take only some."""
    with explain_write_errors(path):
        file.seek(offset)
        remaining = memoryview(data)  # type: ignore[arg-type]
        while remaining:
            n_written = file.write(remaining)
            remaining = remaining[n_written:]


class UnfinishedRun(NamedTuple):
    """What the run that left some parts was asked to do."""

    settings: dict[str, Any]
    remembered: RememberedOptions
    overwrites: bool

    def as_json(self) -> str:
        """Return the text of its file among the parts. The keys are fixed."""
        stored = {
            "settings": self.settings,
            "memory": self.remembered.as_json(),
            "overwrites": bool(self.overwrites),
        }
        return json.dumps(stored)

    @classmethod
    def from_json(cls, text: str) -> "UnfinishedRun":
        """Parse the text that `as_json` returned, in any release."""
        stored = json.loads(text)
        return cls(
            settings=stored["settings"],
            remembered=RememberedOptions.from_json(stored["memory"]),
            overwrites=stored["overwrites"],
        )


class RecordBlock(NamedTuple):
    """Some consecutive windows of one output."""

    output_number: int
    windows: slice  # among all of that output's
    records: np.ndarray


class Parts:
    """The folder of parts beside one results file."""

    def __init__(self, output: Path) -> None:
        self.folder = output.with_name(output.name + ".parts")
        self._settings_path = self.folder / "settings.json"

    def path(self, number: int) -> Path:
        """Return the path of the part with this number. Such names sort in the numbers' order."""
        return self.folder / f"{number:09}.part"

    def unfinished_run(self) -> UnfinishedRun | None:
        """Return the run that left its parts here, if it finished any recording."""
        if not (self._settings_path.is_file() and any(self.finished())):
            return None
        return UnfinishedRun.from_json(self._settings_path.read_text())

    def begin(self, run: UnfinishedRun, keep: Iterable[Part]) -> None:
        """Make the folder that of this run, and remove all that earlier ones left but `keep`."""
        paths_to_keep = {self.path(part.number) for part in keep}
        with explain_write_errors(self.folder):
            self.folder.mkdir(exist_ok=True)
            leftovers = [*self.folder.glob("*.results.tmp"), *sorted(self.folder.glob("*.part"))]
            for file in leftovers:
                if file not in paths_to_keep:
                    file.unlink(missing_ok=True)
            temporary = self._settings_path.with_suffix(".tmp")
            temporary.write_text(run.as_json())
            sync_and_replace(temporary, self._settings_path)

    def remove(self) -> None:
        """Remove our own files, and the folder if that leaves it empty.

        The oldest parts go first. So if this is killed, what is left is the newest, and is whole.
        """
        for pattern in ("*.tmp", "*.part", self._settings_path.name):
            for file in sorted(self.folder.glob(pattern)):
                file.unlink(missing_ok=True)
        if self.folder.is_dir() and not any(self.folder.iterdir()):
            self.folder.rmdir()

    def write(self, part: Part, pieces: Iterable[Piece]) -> None:
        """Write a part from its pieces, which are computed as they are taken.

        The description is stored last, so the pieces may add to its notes as they come.
        """
        path = self.path(part.number)
        temporary = path.with_suffix(".tmp")
        section_offsets = _section_offsets(part.description)
        next_offsets = section_offsets[:-1]  # of each output
        with explain_write_errors(path):
            file = temporary.open("wb", buffering=0)
        try:
            for output_number, records in pieces:  # whose own errors are about the input
                _write_at(file, next_offsets[output_number], records.view(np.uint8), path)
                next_offsets[output_number] += records.nbytes
            assert next_offsets == section_offsets[1:], "every window is written once"

            description_offset = section_offsets[-1]
            ending = part.as_json().encode() + description_offset.to_bytes(OFFSET_BYTES, "little")
            _write_at(file, description_offset, ending, path)
            with explain_write_errors(path):
                os.fsync(file.fileno())
                file.close()
                temporary.replace(path)
        except BaseException:
            with suppress(OSError):  # which would hide the true cause
                file.close()  # first, since Windows cannot delete an open file
                temporary.unlink(missing_ok=True)
            raise

    def read(self, number: int) -> Part | None:
        """Return a part without its values, or None if it is absent or damaged."""
        try:
            with self.path(number).open("rb") as file:
                end = file.seek(-OFFSET_BYTES, os.SEEK_END)
                start = min(int.from_bytes(file.read(OFFSET_BYTES), "little"), end)
                file.seek(start)
                return Part.from_json(file.read(end - start))
        except (OSError, ValueError):
            return None

    def finished(self) -> Iterator[Part]:
        """Yield the parts that are whole, the oldest first."""
        for file in sorted(self.folder.glob("[0-9]" * 9 + ".part")):
            if part := self.read(int(file.stem)):
                yield part

    def read_records(self, part: Part) -> Iterator[RecordBlock]:
        """Yield a part's values in blocks, one output after another."""
        with self.path(part.number).open("rb") as file:
            for output_number, output in enumerate(part.description.outputs):
                windows_per_block = max(1, BLOCK_BYTES // output.record.itemsize)
                for first in range(0, output.windows, windows_per_block):
                    n_windows = min(windows_per_block, output.windows - first)
                    data = file.read(n_windows * output.record.itemsize)
                    records = np.frombuffer(data, output.record, n_windows)
                    yield RecordBlock(output_number, slice(first, first + n_windows), records)
