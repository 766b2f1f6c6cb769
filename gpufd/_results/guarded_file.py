"""A file for HDF5 to write, which hides a failing disk from it."""

import io
import os
from pathlib import Path
from typing import Any


class GuardedFile(io.FileIO):
    """Holds back the disk's first error until `check` is called.

    HDF5 may crash on a failed write, or carry on as if there had been none. It also reads back what
    it wrote, and crashes if that is not there. So from the first error on, writes go to memory.
    """

    def __init__(self, path: Path, mode: str) -> None:
        super().__init__(path, mode)
        self.error: OSError | None = None
        self._unwritten: list[tuple[int, bytes]] = []  # each with its offset, the oldest first

    def write(self, data: Any) -> int:
        """Write all of the data, to the disk or else to memory."""
        remaining = memoryview(data).cast("B")
        size = len(remaining)
        try:
            while remaining and not self.error:
                remaining = remaining[super().write(remaining) :]
        except OSError as error:
            self.error = error
        if remaining:
            self._unwritten.append((self.tell(), bytes(remaining)))
            self.seek(len(remaining), os.SEEK_CUR)
        return size

    def readinto(self, buffer: Any) -> int:
        """Read from the disk, with anything that went to memory laid over it."""
        start = self.tell() if self._unwritten else 0
        try:
            count = super().readinto(buffer)
        except OSError as error:
            self.error = self.error or error
            raise
        if not self._unwritten:
            return count

        target = memoryview(buffer).cast("B")
        target[count:] = bytes(len(target) - count)
        end = start + len(target)
        for offset, data in self._unwritten:
            first = max(start, offset)
            last = min(end, offset + len(data))
            if first < last:
                target[first - start : last - start] = data[first - offset : last - offset]
        self.seek(end)
        return len(target)

    def truncate(self, size: int | None = None) -> int:
        """Resize the file. An error is kept to be raised later, since HDF5 must not see it."""
        try:
            return super().truncate(size)
        except OSError as error:
            self.error = self.error or error
            return 0

    def sync(self) -> None:
        """Wait for the disk, which may report a failed write only now, and only once."""
        try:
            os.fsync(self.fileno())
        except OSError as error:
            self.error = self.error or error

    def check(self) -> None:
        """Raise the first error, if there has been one."""
        if self.error:
            raise self.error
