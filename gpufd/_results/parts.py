"""One file for each finished recording, which appears whole or not at all.

HDF5 does not survive being killed while it writes, so it is written only from these, as a new file.
A part holds each output's records back to back, then a JSON description, then where that starts.
"""

import hashlib
import json
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from gpufd._results import OutputError

About = dict[str, Any]  # a recording's description, as _pipeline/compute.py makes it
Piece = tuple[int, np.ndarray]  # the number of an output, and its next records

BLOCK_BYTES = 2**23


def record_type(output: dict[str, Any]) -> np.dtype:
    """Of one window."""
    shape = tuple(len(labels) for labels in output["axes"].values())
    quality = [("stderr", "<f4", shape), ("r_squared", "<f4", shape)] if output["fitted"] else []
    repeats = "repeats", "<f4", (len(output["channels"]),)
    return np.dtype([("start_s", "<f8"), ("value", output["type"], shape), *quality, repeats])


def _offsets(about: About) -> list[int]:
    sizes = [output["windows"] * record_type(output).itemsize for output in about["outputs"]]
    return np.cumsum([0, *sizes]).tolist()


@contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OutputError:
        raise
    except OSError as error:
        raise OutputError(
            f"{path}: cannot be written ({error.strerror or error}). Finished recordings are kept: "
            "free some space or mend the cause, and run the same command again"
        ) from error


def commit(temporary: Path, path: Path) -> None:
    with temporary.open("r+b") as file:
        os.fsync(file.fileno())
    temporary.replace(path)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary path that becomes `path` only when it has been written whole."""
    temporary = path.with_name(f".{path.name}.{os.getpid()}.tmp")
    try:
        with writing(path):
            yield temporary
            temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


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
            if self.settings() is None:
                self._settings.with_suffix(".tmp").write_text(json.dumps(settings))
                commit(self._settings.with_suffix(".tmp"), self._settings)

    def remove(self) -> None:
        """Only our own files, and the settings last, so that no part is ever left without them."""
        for pattern in ("*.tmp", "*.part", self._settings.name):
            for file in self.folder.glob(pattern):
                file.unlink()
        if self.folder.is_dir() and not any(self.folder.iterdir()):
            self.folder.rmdir()

    def write(self, about: About, pieces: Iterable[Piece]) -> None:
        """`about` is stored last, so the pieces may add to it as they come."""
        path, places = self.path(about["name"]), _offsets(about)
        temporary = path.with_suffix(".tmp")
        with writing(path):
            file = temporary.open("wb")
        try:
            for output, records in pieces:  # whose own errors are about the input
                with writing(path):
                    file.seek(places[output])
                    places[output] += file.write(records.tobytes())
            assert places[:-1] == _offsets(about)[1:], "every window is written once"
            with writing(path):
                file.seek(places[-1])
                file.write(json.dumps(about).encode() + places[-1].to_bytes(8, "little"))
                file.close()
                commit(temporary, path)
        finally:
            with writing(path):
                temporary.unlink(missing_ok=True)
                file.close()

    def about(self, path: Path) -> About | None:
        """None if the part is absent or damaged."""
        try:
            with path.open("rb") as file:
                end = file.seek(-8, os.SEEK_END)
                start = file.seek(min(int.from_bytes(file.read(8), "little"), end))
                about = json.loads(file.read(end - start))
        except (OSError, ValueError):
            return None
        return about

    def finished(self) -> Iterator[About]:
        return filter(None, map(self.about, sorted(self.folder.glob("*.part"))))

    def records(self, about: About) -> Iterator[tuple[int, slice, np.ndarray]]:
        """Blocks of each output in turn, with its number and their place among its windows."""
        with self.path(about["name"]).open("rb") as file:
            for number, output in enumerate(about["outputs"]):
                dtype, windows = record_type(output), output["windows"]
                size = max(1, BLOCK_BYTES // dtype.itemsize)
                for at in range(0, windows, size):
                    count = min(size, windows - at)
                    block = np.frombuffer(file.read(count * dtype.itemsize), dtype)
                    yield number, slice(at, at + count), block
