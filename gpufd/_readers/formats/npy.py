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
from gpufd._readers.formats.arrays import PlainArray, open_scratch_file
from gpufd._readers.formats.options import FormatOptions
from gpufd._readers.formats.variables import (
    PASS_EPOCHS,
    TIMES,
    NumericVariable,
    TextVariable,
    Variable,
    find_rate,
    find_signal,
)
from gpufd._utils.errors import BadFile

SAVE_AGAIN = "save one array of (channel, time) with numpy.save"
MAX_UNPACKED_BYTES = 2**36
MAX_METADATA_BYTES = 2**20  # of an array that is loaded to see if it has the rate or the labels
MAX_TIMES_BYTES = 2**30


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
            max_bytes = MAX_TIMES_BYTES if TIMES.fullmatch(name) else MAX_METADATA_BYTES
            if header.array_bytes > max_bytes:
                if is_numeric:
                    yield NumericVariable(name, np.broadcast_to(np.nan, header.shape))
            elif is_numeric or header.dtype.kind in "SU":
                file.seek(0)
                array = np.lib.format.read_array(file)
                if is_numeric:
                    yield NumericVariable(name, array)
                else:
                    yield TextVariable(name, array.astype(str).ravel().tolist())


class Npy(PlainArray):
    """An .npy file, or an .npz file whose signal is unpacked into a temporary one."""

    def __init__(self, path: Path, options: FormatOptions) -> None:
        """Read the array's header, unpacking an .npz first, and settle which axis is time.

        A damaged file raises BadFile. The system's own errors, such as a full disk, pass through.
        """
        self.path = path
        self.notes = []
        self._file: Path | IO[bytes] = path
        variables: list[Variable] = []
        try:
            if path.suffix.lower() == ".npz":
                with zipfile.ZipFile(path) as archive:
                    variables = list(_read_variables(archive))
                    self._file = self._unpack_signal(archive, variables, options.array)
                self._load_header(self._file)
            else:
                with path.open("rb") as file:
                    self._load_header(file)
        except BadFile:
            raise
        except Exception as error:  # on damage, zipfile and NumPy's header parser raise every kind
            if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):
                raise
            raise BadFile(path, f"{error}: {SAVE_AGAIN}") from None

        shape = self._header.shape
        self.arrange(shape, variables, options, find_rate(variables, self.notes))
        is_first_longer = len(shape) == 2 and shape[0] > shape[1] > 1
        if is_first_longer and self.time_axis == 0 and options.time_axis is None:
            self.notes.append("took the array's longer axis, the first, for time")

    def _load_header(self, file: IO[bytes]) -> None:
        """Read the signal's header, and raise ValueError unless the array can be mapped."""
        self._header = header = _read_header(file)
        sample_dtype(header.dtype)  # refuses all but real numbers
        if len(header.shape) == 3:
            problem = f"its array has the shape {header.shape}, as epochs do"
            raise BadFile(self.path, f"{problem}: {PASS_EPOCHS}")
        if not 1 <= len(header.shape) <= 2 or min(header.shape) < 1:
            raise ValueError(f"its array has the shape {header.shape}")
        # Windows would call mapping past the end of the file a lack of memory.
        if header.offset + header.array_bytes > file.seek(0, io.SEEK_END):
            raise ValueError("it is cut off")

    def _unpack_signal(
        self, archive: zipfile.ZipFile, variables: list[Variable], wanted: str | None
    ) -> IO[bytes]:
        """Copy the signal's .npy file out of the archive, and return the copy at its start."""
        members = {Path(member.filename).stem: member for member in archive.infolist()}
        if len(members) == 1 and not wanted:
            (member,) = members.values()
        else:
            member = members[find_signal(self.path, variables, wanted, self.notes).name]
        if member.file_size > MAX_UNPACKED_BYTES:
            raise ValueError("it unpacks to more than 64 GiB")
        unpacked = open_scratch_file(self)
        with archive.open(member) as packed:
            shutil.copyfileobj(packed, unpacked)
        unpacked.seek(0)
        return unpacked

    def read_series(self, series: list[int], start: int, stop: int) -> np.ndarray:
        """Read part of some of the series, from an array that is mapped only meanwhile."""
        header = self._header
        stored = np.memmap(self._file, header.dtype, "r", header.offset, header.shape, header.order)
        array = np.atleast_2d(stored)
        return np.asarray((array if self.time_axis else array.T)[series, start:stop])
