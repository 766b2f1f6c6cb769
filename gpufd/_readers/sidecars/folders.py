"""Finding the files beside recordings, reading each once, and recording which were used."""

import os
import re
import time
from collections.abc import Callable, Hashable
from functools import lru_cache
from pathlib import Path
from typing import TypeVar

Result = TypeVar("Result")
Listing = dict[str, Path]  # a folder's files, by their names in lower case

SETTLED_NS = 3 * 10**9  # a folder's time of change may be as coarse as two seconds


def _is_visible_file(entry: os.DirEntry[str]) -> bool:
    """Return whether it is a regular file, and not hidden. Opening a pipe could wait for ever."""
    return not entry.name.startswith(".") and os.path.isfile(entry)  # noqa: PTH113


def _scan_folder(folder: Path) -> Listing:
    """Return a folder's visible files, by their names in lower case."""
    with os.scandir(folder) as entries:
        names = sorted(entry.name for entry in entries if _is_visible_file(entry))
    return {name.lower(): folder / name for name in names}


@lru_cache(maxsize=8)
def _scan_folder_once(folder: Path, version: Hashable) -> Listing:
    """List a folder, unless that has been done for this version of it."""
    return _scan_folder(folder)


def _list_files(folder: Path) -> Listing:
    """List a folder's visible regular files, or nothing if it cannot be read.

    Each recording of a run looks at its folder, so the listing is cached unless the folder changed
    so lately that a further change might not show in its times.
    """
    try:
        status = folder.stat()
        if time.time_ns() - status.st_mtime_ns < SETTLED_NS:
            return _scan_folder(folder)
        return _scan_folder_once(folder, (status.st_ino, status.st_mtime_ns, status.st_ctime_ns))
    except OSError:
        return {}


class SidecarCache:
    """Folders' listings and parsed sidecars. Names are matched in any letter case.

    It lasts for one look at the inputs, so that a file edited since is read anew.
    """

    def __init__(self) -> None:
        self.used: set[Path] = set()  # the files that turned out to be sidecars
        self._list_files = lru_cache(maxsize=64)(_list_files)
        self._cached_search = lru_cache(maxsize=256)(self._search)
        self._cached_call = lru_cache(maxsize=64)(lambda function, *args: function(*args))

    def find(self, folder: Path, name: str) -> Path | None:
        """Return the folder's file of this name, if it has one."""
        return self._list_files(folder).get(name.lower())

    def find_all(self, folder: Path, pattern: str) -> list[Path]:
        """Return the folder's files whose whole names match a regular expression."""
        return self._cached_search(folder, pattern)

    def _search(self, folder: Path, pattern: str) -> list[Path]:
        """Return a folder's files whose whole names match a regular expression, in any case."""
        regex = re.compile(pattern, re.I)
        return [path for name, path in self._list_files(folder).items() if regex.fullmatch(name)]

    def read(self, parse: Callable[..., Result], path: Path, *args: Hashable) -> Result:
        """Return parse(path, *args), which is shared between callers and must not be changed."""
        self.used.add(path)
        return self._cached_call(parse, path, *args)

    def read_all(
        self, parse: Callable[[Path], dict[str, Result]], folder: Path, pattern: str
    ) -> dict[str, Result]:
        """Parse each file that matches into a table by recording, and return the tables merged."""
        self.used.update(self.find_all(folder, pattern))
        return self._cached_call(self._merge_tables, parse, folder, pattern)

    def _merge_tables(
        self, parse: Callable[[Path], dict[str, Result]], folder: Path, pattern: str
    ) -> dict[str, Result]:
        """Do the work of `read_all`."""
        merged: dict[str, Result] = {}
        for path in self.find_all(folder, pattern):
            merged |= parse(path)
        return merged
