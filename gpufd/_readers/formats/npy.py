"""NumPy files: one series or (n_channels, n_times), in an .npz perhaps with its rate and labels."""

import errno
import io
import math
import shutil
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Literal, NamedTuple

import numpy as np

from gpufd._inputs.arrays import sample_dtype
from gpufd._readers.formats.arrays import (
    NumericVariable,
    StoredArray,
    TextVariable,
    Variable,
    choose_rate,
    find_labels,
    find_rate,
    find_signal,
    open_scratch_file,
)
from gpufd._readers.recording import Signal
from gpufd._utils.errors import BadFile

SAVE_AGAIN = "save one array of (channel, time) with numpy.save"
MAX_UNPACKED_BYTES = 2**36
MAX_METADATA_BYTES = 2**20  # of an array that is loaded to see if it has the rate or the labels


class _ArrayHeader(NamedTuple):
    """The header of an .npy file."""

    shape: tuple[int, ...]
    order: Literal["C", "F"]
    dtype: np.dtype
    offset: int  # of the array in the file, in bytes

    @property
    def array_bytes(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize


def _read_header(file: IO[bytes]) -> _ArrayHeader:
    """Parse the header at the start of an .npy file."""
    start = io.BytesIO(file.read(2**14))  # NumPy would allocate whatever length it is told
    if np.lib.format.read_magic(start) == (1, 0):
        shape, is_fortran, dtype = np.lib.format.read_array_header_1_0(start)
    else:
        shape, is_fortran, dtype = np.lib.format.read_array_header_2_0(start)
    return _ArrayHeader(shape, "F" if is_fortran else "C", dtype, start.tell())


def _read_variables(archive: zipfile.ZipFile) -> Iterator[Variable]:
    """Yield the arrays of an .npz file, but only the shape of a large one, and never a pickle."""
    for member in archive.infolist():
        name = Path(member.filename).stem
        with archive.open(member) as file:
            header = _read_header(file)
            is_numeric = header.dtype.kind in "iuf"
            if header.array_bytes > MAX_METADATA_BYTES:
                if is_numeric:
                    yield NumericVariable(name, np.broadcast_to(np.nan, header.shape))
            elif is_numeric or header.dtype.kind in "SU":
                file.seek(0)
                array = np.lib.format.read_array(file)
                if is_numeric:
                    yield NumericVariable(name, array)
                else:
                    yield TextVariable(name, array.astype(str).ravel().tolist())


class Npy(StoredArray):
    """An .npy file, or an .npz file whose signal is unpacked into a temporary one."""

    def __init__(self, path: Path, rate: float | None) -> None:
        self.path = path
        self.notes = []
        self._file: Path | IO[bytes] = path
        variables: list[Variable] = []
        try:
            if path.suffix.lower() == ".npz":
                with zipfile.ZipFile(path) as archive:
                    variables = list(_read_variables(archive))
                    rate = choose_rate(path, find_rate(variables, self.notes), rate)
                    self._file = self._unpack_signal(archive, variables)
                self._load_header(self._file)
            else:
                rate = choose_rate(path, None, rate)
                with path.open("rb") as file:
                    self._load_header(file)
            n_channels = len(self.map_samples())
        except BadFile:
            raise
        except Exception as error:  # on damage, zipfile and NumPy's header parser raise every kind
            if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):
                raise
            raise BadFile(path, f"{error}: {SAVE_AGAIN}") from None

        self.signals = [Signal(label, rate) for label in find_labels(path, variables, n_channels)]
        shape = self._header.shape
        if len(shape) == 2 and shape[0] > shape[1] > 1:
            self.notes.append("took the array's longer axis, the first, for time")
        self.note_if_transposed()

    def _load_header(self, file: IO[bytes]) -> None:
        """Read the signal's header, and raise ValueError unless the array can be mapped."""
        self._header = header = _read_header(file)
        sample_dtype(header.dtype)  # refuses all but real numbers
        if not 1 <= len(header.shape) <= 2 or min(header.shape) < 1:
            raise ValueError(f"its array has the shape {header.shape}")
        # Windows would call mapping past the end of the file a lack of memory.
        if header.offset + header.array_bytes > file.seek(0, io.SEEK_END):
            raise ValueError("it is cut off")

    def _unpack_signal(self, archive: zipfile.ZipFile, variables: list[Variable]) -> IO[bytes]:
        """Copy the signal's .npy file out of the archive, and return the copy at its start."""
        members = {Path(member.filename).stem: member for member in archive.infolist()}
        if len(members) == 1:
            (member,) = members.values()
        else:
            member = members[find_signal(self.path, variables, self.notes).name]
        if member.file_size > MAX_UNPACKED_BYTES:
            raise ValueError("it unpacks to more than 64 GiB")
        unpacked = open_scratch_file(self)
        with archive.open(member) as packed:
            shutil.copyfileobj(packed, unpacked)
        unpacked.seek(0)
        return unpacked

    def map_samples(self) -> np.ndarray:
        """Map the array as (n_channels, n_times), where time is the longer axis."""
        header = self._header
        stored = np.memmap(self._file, header.dtype, "r", header.offset, header.shape, header.order)
        array = np.atleast_2d(stored)
        return array.T if array.shape[0] > array.shape[1] else array
