"""The files beside recordings, each read once, with a record of those that were used."""

import os
import re
import time
from collections.abc import Callable
from functools import lru_cache
from pathlib import Path
from typing import Any, TypeVar

Result = TypeVar("Result")
SETTLED_NS = 3 * 10**9  # a folder's time of change may be as coarse as two seconds


def _is_plain_file(entry: os.DirEntry[str]) -> bool:
    """Opening a FIFO or a device could wait for ever."""
    return not entry.name.startswith(".") and os.path.isfile(entry)  # noqa: PTH113


def _listing(folder: Path) -> dict[str, Path]:
    with os.scandir(folder) as entries:
        names = sorted(each.name for each in entries if _is_plain_file(each))
    return {name.lower(): folder / name for name in names}


@lru_cache(maxsize=8)
def _settled_listing(folder: Path, *_: object) -> dict[str, Path]:
    return _listing(folder)


def _regular_files(folder: Path) -> dict[str, Path]:
    """Each recording of a run looks at its folder, which must not be listed anew for each."""
    try:
        status = folder.stat()
        if time.time_ns() - status.st_mtime_ns < SETTLED_NS:
            return _listing(folder)
        return _settled_listing(folder, status.st_ino, status.st_mtime_ns, status.st_ctime_ns)
    except OSError:
        return {}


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
