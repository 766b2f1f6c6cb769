"""One file for each finished recording, which appears whole or not at all.

HDF5 does not survive being killed while it writes, so it is written only from these, as a new file.
A part holds each output's records back to back, then a JSON description, then where that starts.
"""

import errno
import hashlib
import json
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import fields
from itertools import accumulate
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from gpufd._errors import OutputError
from gpufd._results.records import Description, Output, Piece
from gpufd._system import IS_WINDOWS

BLOCK_BYTES = 2**23


def _offsets(description: Description) -> list[int]:
    sizes = (output.windows * output.record.itemsize for output in description.outputs)
    return [0, *accumulate(sizes)]


def _as_json(record: Any) -> dict[str, Any]:
    return {field.name: getattr(record, field.name) for field in fields(record)}


def _remedy(error: OSError) -> str:
    if error.errno in (errno.ENOSPC, errno.EFBIG, errno.EDQUOT):
        return "free some space"
    if not isinstance(error, PermissionError):
        return "mend the cause"
    if IS_WINDOWS:  # which will not replace a file that is open
        return (
            "close it in Excel or whichever program has it open, or check that you may write there"
        )
    return "check that you may write there"


@contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OutputError:
        raise
    except OSError as error:
        raise OutputError(
            f"{path}: cannot be written ({error.strerror or error}). Finished recordings are kept: "
            f"{_remedy(error)}, and run the same command again"
        ) from error


def _write_at(file: BinaryIO, place: int, data: Any, path: Path) -> int:
    with writing(path):
        file.seek(place)
        rest = memoryview(data)
        while rest:
            rest = rest[file.write(rest) :]
    return len(data)


def commit(temporary: Path, path: Path) -> None:
    with temporary.open("r+b") as file:
        os.fsync(file.fileno())
    temporary.replace(path)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary path that becomes `path` only when it has been written whole."""
    temporary = path.with_name(f".{path.name[:50]}.{os.getpid()}.tmp")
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


class Parts:
    def __init__(self, output: Path) -> None:
        self.folder = output.with_name(output.name + ".parts")
        self._settings = self.folder / "settings.json"

    def path(self, name: str) -> Path:
        return self.folder / f"{hashlib.sha256(name.encode()).hexdigest()[:32]}.part"

    def settings(self) -> dict[str, Any] | None:
        """Those of an unfinished run, if it finished any recording."""
        if not (self._settings.is_file() and any(self.folder.glob("*.part"))):
            return None
        return json.loads(self._settings.read_text())

    def begin(self, settings: dict[str, Any]) -> None:
        with writing(self.folder):
            self.folder.mkdir(exist_ok=True)
            for left_by_a_kill in self.folder.glob("*.results.tmp"):
                left_by_a_kill.unlink(missing_ok=True)
            if self.settings() != settings:
                self._settings.with_suffix(".tmp").write_text(json.dumps(settings))
                commit(self._settings.with_suffix(".tmp"), self._settings)

    def remove(self) -> None:
        """Only our own files, and the settings last, so that no part is ever left without them."""
        for pattern in ("*.tmp", "*.part", self._settings.name):
            for file in self.folder.glob(pattern):
                file.unlink(missing_ok=True)
        if self.folder.is_dir() and not any(self.folder.iterdir()):
            self.folder.rmdir()

    def write(self, description: Description, pieces: Iterable[Piece]) -> None:
        """The description is stored last, so the pieces may add to its notes as they come."""
        path, places = self.path(description.name), _offsets(description)
        temporary = path.with_suffix(".tmp")
        with writing(path):
            file = temporary.open("wb", buffering=0)
        try:
            for output, records in pieces:  # whose own errors are about the input
                places[output] += _write_at(file, places[output], records.view(np.uint8), path)
            assert places[:-1] == _offsets(description)[1:], "every window is written once"
            text = json.dumps(description, default=_as_json).encode()
            _write_at(file, places[-1], text + places[-1].to_bytes(8, "little"), path)
            with writing(path):
                os.fsync(file.fileno())
                file.close()
                temporary.replace(path)
        except BaseException:
            with suppress(OSError):  # which would hide the true cause
                file.close()  # first, since Windows cannot delete an open file
                temporary.unlink(missing_ok=True)
            raise

    def description(self, path: Path) -> Description | None:
        """None if the part is absent or damaged."""
        try:
            with path.open("rb") as file:
                end = file.seek(-8, os.SEEK_END)
                start = file.seek(min(int.from_bytes(file.read(8), "little"), end))
                stored = json.loads(file.read(end - start))
            outputs = [Output(**output) for output in stored.pop("outputs")]
            return Description(**stored, outputs=outputs)
        except (OSError, ValueError):
            return None

    def finished(self) -> Iterator[Description]:
        return filter(None, map(self.description, sorted(self.folder.glob("*.part"))))

    def records(self, description: Description) -> Iterator[tuple[int, slice, np.ndarray]]:
        """Blocks of each output in turn, with its number and their place among its windows."""
        with self.path(description.name).open("rb") as file:
            for number, output in enumerate(description.outputs):
                size = max(1, BLOCK_BYTES // output.record.itemsize)
                for at in range(0, output.windows, size):
                    count = min(size, output.windows - at)
                    block = np.frombuffer(file.read(count * output.record.itemsize), output.record)
                    yield number, slice(at, at + count), block
