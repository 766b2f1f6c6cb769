"""NumPy files: one series, or (channel, time)."""

import errno
import io
import math
import shutil
import tempfile
import weakref
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import IO, Any

import numpy as np

from gpufd._arrays import sample_type
from gpufd._errors import BadFile
from gpufd._readers.recording import MOST_CHANNELS, Recording, Segment, Signal, segments_between

SAVE_AGAIN = "save one array of (channel, time) with numpy.save"
MOST_UNPACKED_BYTES = 2**36


class NeedsRate(BadFile):
    pass


def settled_rate(path: Path, stated: float | None, given: float | None) -> float:
    if stated and given and abs(given / stated - 1) > 1e-3:
        raise BadFile(path, f"it states a rate of {stated:g} Hz, not {given:g}: leave --rate out")
    if not (rate := stated if stated and 0 < stated < 1e9 else given):
        raise NeedsRate(path, "it does not say its sampling rate: give it in Hz with --rate")
    return rate


class StoredArray(Recording):
    """Samples that lie in a file as a plain array, mapped only while they are being read."""

    def __init__(self, path: Path, rate: float, labels: Sequence[str]) -> None:
        self.path = path
        self.signals = [Signal(label, rate) for label in labels]

    def mapped(self) -> np.ndarray:
        """(channel, time)"""
        raise NotImplementedError

    @property
    def length(self) -> int:
        return self.mapped().shape[1]

    def segments(self, signal: int) -> list[Segment]:
        return segments_between(self.pauses, self.length, self.signals[0].rate)

    def read(self, signals: Sequence[int], start: int, stop: int) -> np.ndarray:
        array = self.mapped()
        return np.ascontiguousarray(array[list(signals), start:stop], sample_type(array.dtype))


def scratch_file(owner: object) -> IO[bytes]:
    """A temporary file that lasts as long as its owner."""
    file = tempfile.TemporaryFile()  # noqa: SIM115
    weakref.finalize(owner, file.close)
    return file


class Npy(StoredArray):
    def __init__(self, path: Path, rate: float | None) -> None:
        rate = settled_rate(path, None, rate)
        self.path, self.notes = path, []
        self._file: Path | IO[bytes] = path
        try:
            if path.suffix.lower() == ".npz":
                self._file = self._unpacked()
            else:
                with path.open("rb") as file:
                    self._read_header(file)
            shape = self._shape
            sample_type(self._dtype)
            if not 1 <= len(shape) <= 2 or min(shape) < 1:
                raise ValueError(f"its array has the shape {shape}")
            # Windows would call mapping past the end of the file a lack of memory.
            if self._offset + math.prod(shape) * self._dtype.itemsize > self._size:
                raise ValueError("it is cut off")
            self.mapped()
        except Exception as error:  # on damage, zipfile and NumPy's header parser raise every kind
            if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):
                raise
            raise BadFile(path, f"{error}: {SAVE_AGAIN}") from None

        channels = len(self.mapped())
        if channels > MOST_CHANNELS:
            raise BadFile(
                path, f"it has {channels} channels, and the limit is {MOST_CHANNELS}: split it"
            )
        if len(shape) == 2 and shape[0] > shape[1] > 1:
            self.notes.append("took the array's longer axis, the first, for time")
        super().__init__(path, rate, [""] * channels)

    def _read_header(self, file: IO[bytes]) -> None:
        form = np.lib.format
        start = io.BytesIO(file.read(2**14))  # NumPy would allocate whatever length it is told
        read = (
            form.read_array_header_1_0
            if form.read_magic(start) == (1, 0)
            else form.read_array_header_2_0
        )
        self._shape, self._fortran, self._dtype = read(start)
        self._offset, self._size = start.tell(), file.seek(0, io.SEEK_END)

    def _unpacked(self) -> IO[bytes]:
        with zipfile.ZipFile(self.path) as archive:
            if len(members := archive.infolist()) != 1:
                raise ValueError(
                    f"it holds {len(members)} arrays, and which is the signal is unclear"
                )
            if members[0].file_size > MOST_UNPACKED_BYTES:
                raise ValueError("it unpacks to more than 64 GiB")
            file = scratch_file(self)
            with archive.open(members[0]) as member:
                shutil.copyfileobj(member, file)
        file.seek(0)
        self._read_header(file)
        return file

    def mapped(self) -> np.ndarray:
        order: Any = "F" if self._fortran else "C"
        stored = np.memmap(self._file, self._dtype, "r", self._offset, self._shape, order)
        array = np.atleast_2d(stored)
        return array.T if array.shape[0] > array.shape[1] else array
