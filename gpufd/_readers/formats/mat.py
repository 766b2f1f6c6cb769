"""MATLAB files, old and v7.3, that hold one array of signal, perhaps with its rate and labels."""

import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from gpufd._readers.formats.arrays import PlainArray
from gpufd._readers.formats.options import FormatOptions
from gpufd._readers.formats.variables import (
    NumericVariable,
    TextVariable,
    Variable,
    find_rate,
    find_signal,
)
from gpufd._readers.recording import MAX_CHANNELS
from gpufd._utils.errors import BadFile

if TYPE_CHECKING:
    import h5py

SWEC_HOUR = re.compile(r"(?P<patient>ID\d+)_(?P<hour>\d+)h\.mat", re.I)  # as in ID01_12h.mat
MAX_COMPRESSION = 2000  # deflate can do about half of that


def _join_names(structure: str, field: str) -> str:
    """Return a field's dotted name. `structure` is empty for a variable at the top level."""
    return f"{structure}.{field}" if structure else field


def _walk_old_file(name: str, value: object) -> Iterator[Variable]:
    """Yield the variables in what SciPy loaded, at any depth. The whole file has no name."""
    if isinstance(value, dict):
        if name and all(isinstance(field, str) for field in value.values()):
            # This is a structure with a channel's name in each field.
            yield TextVariable(name, [field.strip() for field in value.values()])
            return
        for key, field in value.items():
            if not key.startswith("__"):
                yield from _walk_old_file(_join_names(name, key), field)
    elif isinstance(value, list):  # of structures, such as EEGLAB's chanlocs or a session's runs
        labels = [item.get("labels") if isinstance(item, dict) else None for item in value]
        if labels and all(isinstance(label, str) for label in labels):
            yield TextVariable(f"{name}.labels", [str(label).strip() for label in labels])
            return
        for number, item in enumerate(value[:MAX_CHANNELS], 1):
            yield from _walk_old_file(f"{name}{{{number}}}", item)
    elif isinstance(value, (np.ndarray, int, float)):
        array = np.asarray(value)
        if array.dtype.kind in "iuf":
            yield NumericVariable(name, array)
        elif array.size and all(isinstance(cell, str) for cell in array.flat):
            yield TextVariable(name, [cell.strip() for cell in array.flat])
        elif array.dtype.kind == "O":  # a cell array
            for number, cell in enumerate(array.flat[:MAX_CHANNELS], 1):
                yield from _walk_old_file(f"{name}{{{number}}}", cell)


def _walk_hdf5(name: str, item: "h5py.Group | h5py.Dataset") -> Iterator[Variable]:
    """Yield the variables in part of a v7.3 file, at any depth, without reading their numbers."""
    if hasattr(item, "items"):
        for key, child in item.items():
            if child is not None and not key.startswith("#"):
                yield from _walk_hdf5(_join_names(name, key), child)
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


def _refuse_impossible_sizes(path: Path, variables: list[Variable]) -> None:
    """Refuse a file that claims an array far larger than it could hold, as a v7.3 file may."""
    max_bytes = max(MAX_COMPRESSION * path.stat().st_size, 2**27)
    for variable in variables:
        if isinstance(variable, NumericVariable) and variable.array.nbytes > max_bytes:
            problem = f"its {variable.name} claims {variable.array.size:,} samples"
            raise BadFile(path, f"{problem}, far more than the file can hold: save it again")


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
            problem = f"it is not a readable MATLAB file ({error})"
            raise BadFile(path, f"{problem}: save it again") from error
        _refuse_impossible_sizes(path, variables)
        yield variables


def find_swec_info(path: Path) -> Path | None:
    """Return the file with the rate and seizures of one of SWEC-ETHZ's hourly files, if any."""
    name = SWEC_HOUR.fullmatch(path.name)
    if not name:
        return None
    info = path.with_name(f"{name['patient']}_info.mat")
    return info if info.is_file() else None


class Mat(PlainArray):
    """A MATLAB file. An old one is held whole, as its format demands, and v7.3 read as needed."""

    def __init__(self, path: Path, options: FormatOptions) -> None:
        """Find the signal and its rate, which a SWEC recording keeps in a separate info file."""
        self.path = path
        self.notes = []
        self._array: np.ndarray | None = None  # of an old file
        self._dataset_name = ""  # in a v7.3 file
        with open_variables(path) as variables:
            signal = find_signal(path, variables, options.array, self.notes)
            if isinstance(signal.array, np.ndarray):
                self._array = np.atleast_2d(signal.array)
            else:
                self._dataset_name = signal.array.name
            file_rate = find_rate(variables, self.notes)
            if not file_rate and (info := find_swec_info(path)):
                with open_variables(info) as info_variables:
                    file_rate = find_rate(info_variables, self.notes)
            self.arrange(signal.shape, variables, options, file_rate)

    def read_series(self, series: list[int], start: int, stop: int) -> np.ndarray:
        """Read part of some of the matrix's series, as (n_series, n_times)."""
        import h5py

        if self._array is not None:
            return (self._array if self.time_axis else self._array.T)[series, start:stop]
        with h5py.File(self.path, locking=False) as file:
            dataset = file[self._dataset_name]  # whose axes are in the opposite order
            if dataset.ndim == 1:
                return dataset[start:stop][np.newaxis][series]
            # A lone series may be wanted whole, and the others would not fit in memory.
            rows = slice(min(series), max(series) + 1)
            block = dataset[start:stop, rows].T if self.time_axis else dataset[rows, start:stop]
        return block[[index - rows.start for index in series]]
