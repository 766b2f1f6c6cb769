"""NumPy files: one series or (channel, time), in an .npz perhaps with its rate and labels."""

import errno
import io
import math
import shutil
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np

from gpufd._inputs.arrays import sample_dtype
from gpufd._readers.formats.arrays import (
    StoredArray,
    Variable,
    labels_among,
    rate_among,
    scratch_file,
    settled_rate,
    signal_among,
)
from gpufd._utils.errors import BadFile

SAVE_AGAIN = "save one array of (channel, time) with numpy.save"
MAX_UNPACKED_BYTES = 2**36
MAX_DESCRIBING_BYTES = 2**20


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype, int]:
    """The array's shape, whether it is in Fortran's order, its type, and where it starts."""
    form = np.lib.format
    start = io.BytesIO(file.read(2**14))  # NumPy would allocate whatever length it is told
    is_first_version = form.read_magic(start) == (1, 0)
    read = form.read_array_header_1_0 if is_first_version else form.read_array_header_2_0
    return *read(start), start.tell()


def _variables(archive: zipfile.ZipFile) -> Iterator[Variable]:
    """Of a large array, only the shape is read. Pickled objects are never loaded."""
    for member in archive.infolist():
        with archive.open(member) as file:
            shape, _, dtype, _ = _header(file)
            name, size = Path(member.filename).stem, math.prod(shape) * dtype.itemsize
            if dtype.kind in "iuf" and size > MAX_DESCRIBING_BYTES:
                yield name, np.broadcast_to(np.nan, shape)
            elif dtype.kind in "iufSU" and size <= MAX_DESCRIBING_BYTES:
                file.seek(0)
                array = np.lib.format.read_array(file)
                yield name, array if dtype.kind in "iuf" else array.astype(str).ravel().tolist()


class Npy(StoredArray):
    def __init__(self, path: Path, rate: float | None) -> None:
        self.path, self.notes = path, []
        self._file: Path | IO[bytes] = path
        variables: list[Variable] = []
        try:
            if path.suffix.lower() == ".npz":
                with zipfile.ZipFile(path) as archive:
                    variables = list(_variables(archive))
                    rate = settled_rate(path, rate_among(variables, self.notes), rate)
                    self._unpack(archive, variables)
            else:
                rate = settled_rate(path, None, rate)
                with path.open("rb") as file:
                    self._read_header(file)
            shape = self._shape
            sample_dtype(self._dtype)
            if not 1 <= len(shape) <= 2 or min(shape) < 1:
                raise ValueError(f"its array has the shape {shape}")
            # Windows would call mapping past the end of the file a lack of memory.
            if self._offset + math.prod(shape) * self._dtype.itemsize > self._size:
                raise ValueError("it is cut off")
            self.mapped()
        except BadFile:
            raise
        except Exception as error:  # on damage, zipfile and NumPy's header parser raise every kind
            if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):
                raise
            raise BadFile(path, f"{error}: {SAVE_AGAIN}") from None

        labels = labels_among(path, variables, len(self.mapped()))
        if len(shape) == 2 and shape[0] > shape[1] > 1:
            self.notes.append("took the array's longer axis, the first, for time")
        super().__init__(path, rate, labels)
        self.doubt_its_axes()

    def _read_header(self, file: IO[bytes]) -> None:
        self._shape, self._fortran, self._dtype, self._offset = _header(file)
        self._size = file.seek(0, io.SEEK_END)

    def _unpack(self, archive: zipfile.ZipFile, variables: list[Variable]) -> None:
        members = {Path(each.filename).stem: each for each in archive.infolist()}
        name = (
            next(iter(members))
            if len(members) == 1
            else signal_among(self.path, variables, self.notes)[0]
        )
        if members[name].file_size > MAX_UNPACKED_BYTES:
            raise ValueError("it unpacks to more than 64 GiB")
        self._file = file = scratch_file(self)
        with archive.open(members[name]) as member:
            shutil.copyfileobj(member, file)
        file.seek(0)
        self._read_header(file)

    def mapped(self) -> np.ndarray:
        order: Any = "F" if self._fortran else "C"
        stored = np.memmap(self._file, self._dtype, "r", self._offset, self._shape, order)
        array = np.atleast_2d(stored)
        return array.T if array.shape[0] > array.shape[1] else array
