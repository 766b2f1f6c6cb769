"""MATLAB files, old and v7.3, that hold one array of signal, perhaps with its rate and labels."""

import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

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
)
from gpufd._readers.recording import MAX_CHANNELS, Signal
from gpufd._utils.errors import BadFile

if TYPE_CHECKING:
    import h5py

SWEC_HOUR = re.compile(r"(?P<patient>ID\d+)_(?P<hour>\d+)h\.mat", re.I)  # as in ID01_12h.mat


def _walk_old_file(name: str, value: object) -> Iterator[Variable]:
    """Yield the variables in what SciPy loaded, at any depth. The whole file has no name."""
    if isinstance(value, dict):
        if name and all(isinstance(field, str) for field in value.values()):
            # This is a structure with a channel's name in each field.
            yield TextVariable(name, [field.strip() for field in value.values()])
            return
        for key, field in value.items():
            if not key.startswith("__"):
                yield from _walk_old_file(key, field)
    elif isinstance(value, (np.ndarray, int, float)):
        array = np.asarray(value)
        if array.dtype.kind in "iuf":
            yield NumericVariable(name, array)
        elif array.size and all(isinstance(cell, str) for cell in array.flat):
            yield TextVariable(name, [cell.strip() for cell in array.flat])


def _walk_hdf5(name: str, item: "h5py.Group | h5py.Dataset") -> Iterator[Variable]:
    """Yield the variables in part of a v7.3 file, at any depth, without reading their numbers."""
    if hasattr(item, "items"):
        for key, child in item.items():
            if child is not None and not key.startswith("#"):
                yield from _walk_hdf5(key, child)
    elif item.dtype.kind == "O":
        yield from _walk_cell_array(name, item)
    elif item.attrs.get("MATLAB_empty"):  # the dataset then holds the array's shape
        yield NumericVariable(name, np.empty(0))
    elif item.dtype.kind in "iuf" and item.attrs.get("MATLAB_class") not in (b"char", b"logical"):
        yield NumericVariable(name, item)


def _walk_cell_array(name: str, references: "h5py.Dataset") -> Iterator[Variable]:
    """Yield a cell array of texts, or the contents of one that has a single cell."""
    if references.size > MAX_CHANNELS:
        return
    cells = [references.file[reference] for reference in references[()].flat]
    if cells and all(cell.attrs.get("MATLAB_class") == b"char" for cell in cells):
        texts = ["".join(map(chr, cell[()].ravel())).strip("\0 ") for cell in cells]
        yield TextVariable(name, texts)
    elif len(cells) == 1:
        yield from _walk_hdf5(name, cells[0])


@contextmanager
def open_variables(path: Path) -> Iterator[list[Variable]]:
    """Open a MATLAB file's variables. Those of a v7.3 file can be read only within the context."""
    import h5py
    from scipy.io import loadmat

    with ExitStack() as stack:
        try:
            if h5py.is_hdf5(path):
                file = stack.enter_context(h5py.File(path, locking=False))
                variables = list(_walk_hdf5("", file))
            else:
                variables = list(_walk_old_file("", loadmat(path, simplify_cells=True)))
        except Exception as error:  # on damage, both libraries raise every kind
            problem = f"it is no readable MATLAB file ({error})"
            raise BadFile(path, f"{problem}: save it again") from error
        yield variables


def find_swec_info(path: Path) -> Path | None:
    """Return the file with the rate and seizures of one of SWEC-ETHZ's hourly files, if any."""
    name = SWEC_HOUR.fullmatch(path.name)
    if not name:
        return None
    info = path.with_name(f"{name['patient']}_info.mat")
    return info if info.is_file() else None


class Mat(StoredArray):
    """A MATLAB file. An old one is held whole, as its format demands, and v7.3 read as needed."""

    def __init__(self, path: Path, rate: float | None) -> None:
        self.path = path
        self.notes = []
        self._array: np.ndarray | None = None  # of an old file
        self._dataset_name = ""  # in a v7.3 file
        with open_variables(path) as variables:
            signal = find_signal(path, variables, self.notes).array
            self._shape = signal.shape if signal.ndim == 2 else (1, signal.size)
            if isinstance(signal, np.ndarray):
                self._array = signal.reshape(self._shape)
            else:
                self._dataset_name = signal.name
            file_rate = find_rate(variables, self.notes)
        if not file_rate and (info := find_swec_info(path)):
            with open_variables(info) as info_variables:
                file_rate = find_rate(info_variables, self.notes)
        labels = find_labels(path, variables, n_channels=min(self._shape))
        rate = choose_rate(path, file_rate, rate)
        self.signals = [Signal(label, rate) for label in labels]
        self.note_if_transposed()

    @property
    def n_times(self) -> int:
        """The length of the array's longer axis."""
        return max(self._shape)

    def read(self, signals: Sequence[int], start: int, stop: int) -> np.ndarray:
        """Read samples as (n_signals, n_times)."""
        import h5py

        with ExitStack() as stack:
            array = self._array
            if array is None:
                file = stack.enter_context(h5py.File(self.path, locking=False))
                array = file[self._dataset_name]
            is_time_first = self._shape[0] > self._shape[1]
            block = array[start:stop].T if is_time_first else array[..., start:stop]
        return np.ascontiguousarray(np.atleast_2d(block)[list(signals)], sample_dtype(block.dtype))
