"""The files beside recordings, each read once, with a record of those that were used."""

import re
from collections.abc import Callable
from functools import lru_cache
from pathlib import Path
from typing import Any, TypeVar

Result = TypeVar("Result")


def _regular_files(folder: Path) -> dict[str, Path]:
    """Opening a FIFO or a device could wait for ever."""
    try:
        files = sorted(path for path in folder.iterdir() if not path.name.startswith("."))
    except OSError:
        return {}
    return {path.name.lower(): path for path in files if path.is_file()}


class Folders:
    """It lasts for one look at the inputs, so that a file edited since is read anew."""

    def __init__(self) -> None:
        self.used: set[Path] = set()
        self._files = lru_cache(maxsize=64)(_regular_files)
        self._matching = lru_cache(maxsize=256)(self._search)
        self._read = lru_cache(maxsize=64)(lambda read, *arguments: read(*arguments))

    def named(self, folder: Path, name: str) -> Path | None:
        """In any letter case."""
        return self._files(folder).get(name.lower())

    def _search(self, folder: Path, pattern: str) -> list[Path]:
        matches = re.compile(pattern, re.I).fullmatch
        return [path for name, path in self._files(folder).items() if matches(name)]

    def matching(self, folder: Path, pattern: str) -> list[Path]:
        return self._matching(folder, pattern)

    def read_all(
        self, read: Callable[[Path], dict[str, Result]], folder: Path, pattern: str
    ) -> dict[str, Result]:
        """What the files that match say of each recording, as one table."""
        self.used.update(self.matching(folder, pattern))
        return self._read(self._joined, read, folder, pattern)

    def _joined(self, read: Callable[[Path], Any], folder: Path, pattern: str) -> dict[str, Any]:
        tables = map(read, self.matching(folder, pattern))
        return {name: row for table in tables for name, row in table.items()}

    def read(self, read: Callable[..., Result], path: Path, *arguments: Any) -> Result:
        self.used.add(path)
        return self._read(read, path, *arguments)
