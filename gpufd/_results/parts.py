"""One file for each finished recording, which appears whole or not at all.

HDF5 does not survive being killed while it writes, so it is written only from these, as a new file.
A part holds each output's records back to back, then a JSON description, then where that starts.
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

BLOCK_BYTES = 2**23


def _offsets(description: Description) -> list[int]:
    sizes = (output.windows * output.record.itemsize for output in description.outputs)
    return [0, *accumulate(sizes)]


def _write_at(file: BinaryIO, place: int, data: Any, path: Path) -> int:
    with explain_write_errors(path):
        file.seek(place)
        rest = memoryview(data)
        while rest:
            rest = rest[file.write(rest) :]
    return len(data)


class UnfinishedRun(NamedTuple):
    settings: dict[str, Any]
    memory: RememberedOptions
    overwrites: bool

    def as_json(self) -> str:
        """Return the text of its file among the parts. The keys are fixed."""
        stored = {
            "settings": self.settings,
            "memory": self.memory.as_json(),
            "overwrites": bool(self.overwrites),
        }
        return json.dumps(stored)

    @classmethod
    def from_json(cls, text: str) -> "UnfinishedRun":
        stored = json.loads(text)
        return cls(
            settings=stored["settings"],
            memory=RememberedOptions.from_json(stored["memory"]),
            overwrites=stored["overwrites"],
        )


class Parts:
    def __init__(self, output: Path) -> None:
        self.folder = output.with_name(output.name + ".parts")
        self._settings = self.folder / "settings.json"

    def path(self, number: int) -> Path:
        return self.folder / f"{number:09}.part"

    def unfinished_run(self) -> UnfinishedRun | None:
        """If one finished any recording."""
        if not (self._settings.is_file() and any(self.finished())):
            return None
        return UnfinishedRun.from_json(self._settings.read_text())

    def begin(self, run: UnfinishedRun, keep: Iterable[Part]) -> None:
        kept = {self.path(part.number) for part in keep}
        with explain_write_errors(self.folder):
            self.folder.mkdir(exist_ok=True)
            for file in [*self.folder.glob("*.results.tmp"), *sorted(self.folder.glob("*.part"))]:
                if file not in kept:
                    file.unlink(missing_ok=True)
            self._settings.with_suffix(".tmp").write_text(run.as_json())
            sync_and_replace(self._settings.with_suffix(".tmp"), self._settings)

    def remove(self) -> None:
        """Only our own files. Whenever this is killed, what is left is the newest, and is whole."""
        for pattern in ("*.tmp", "*.part", self._settings.name):
            for file in sorted(self.folder.glob(pattern)):
                file.unlink(missing_ok=True)
        if self.folder.is_dir() and not any(self.folder.iterdir()):
            self.folder.rmdir()

    def write(self, part: Part, pieces: Iterable[Piece]) -> None:
        """The description is stored last, so the pieces may add to its notes as they come."""
        path, places = self.path(part.number), _offsets(part.description)
        temporary = path.with_suffix(".tmp")
        with explain_write_errors(path):
            file = temporary.open("wb", buffering=0)
        try:
            for output, records in pieces:  # whose own errors are about the input
                places[output] += _write_at(file, places[output], records.view(np.uint8), path)
            assert places[:-1] == _offsets(part.description)[1:], "every window is written once"
            text = part.as_json().encode()
            _write_at(file, places[-1], text + places[-1].to_bytes(8, "little"), path)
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
        """None if the part is absent or damaged."""
        try:
            with self.path(number).open("rb") as file:
                end = file.seek(-8, os.SEEK_END)
                start = file.seek(min(int.from_bytes(file.read(8), "little"), end))
                return Part.from_json(file.read(end - start))
        except (OSError, ValueError):
            return None

    def finished(self) -> Iterator[Part]:
        """The oldest first."""
        files = sorted(self.folder.glob("[0-9]" * 9 + ".part"))
        return filter(None, (self.read(int(file.stem)) for file in files))

    def records(self, part: Part) -> Iterator[tuple[int, slice, np.ndarray]]:
        """Blocks of each output in turn, with its number and their place among its windows."""
        with self.path(part.number).open("rb") as file:
            for number, output in enumerate(part.description.outputs):
                size = max(1, BLOCK_BYTES // output.record.itemsize)
                for at in range(0, output.windows, size):
                    count = min(size, output.windows - at)
                    stored = file.read(count * output.record.itemsize)
                    yield number, slice(at, at + count), np.frombuffer(stored, output.record, count)
