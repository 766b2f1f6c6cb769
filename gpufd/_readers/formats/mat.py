"""MATLAB files, old and v7.3, that hold one array of signal, perhaps with its rate and labels."""

import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from gpufd._inputs.arrays import sample_dtype
from gpufd._readers.formats.arrays import (
    StoredArray,
    Variable,
    labels_among,
    rate_among,
    settled_rate,
    signal_among,
)
from gpufd._readers.recording import MAX_CHANNELS
from gpufd._utils.errors import BadFile

HOURLY = re.compile(r"(?P<patient>ID\d+)_(?P<hour>\d+)h\.mat", re.I)  # as SWEC-ETHZ names them


def _old(name: str, value: Any) -> Iterator[Variable]:
    if isinstance(value, dict) and name and all(isinstance(each, str) for each in value.values()):
        yield (
            name,
            [each.strip() for each in value.values()],
        )  # a structure with a name in each field
    elif isinstance(value, dict):
        for key, each in value.items():
            yield from () if key.startswith("__") else _old(key, each)
    elif isinstance(value, (np.ndarray, int, float)):
        array = np.asarray(value)
        if array.dtype.kind in "iuf":
            yield name, array
        elif array.size and all(isinstance(each, str) for each in array.flat):
            yield name, [each.strip() for each in array.flat]


def _in_hdf5(name: str, item: Any) -> Iterator[Variable]:
    if hasattr(item, "items"):
        for key, each in item.items():
            yield from () if key.startswith("#") or each is None else _in_hdf5(key, each)
    elif item.dtype.kind == "O":  # a cell array
        cells = [item.file[each] for each in item[()].flat] if item.size <= MAX_CHANNELS else []
        if cells and all(cell.attrs.get("MATLAB_class") == b"char" for cell in cells):
            yield name, ["".join(map(chr, cell[()].ravel())).strip("\0 ") for cell in cells]
        elif len(cells) == 1:
            yield from _in_hdf5(name, cells[0])
    elif item.attrs.get("MATLAB_empty"):  # it then holds its shape
        yield name, np.empty(0)
    elif item.dtype.kind in "iuf" and item.attrs.get("MATLAB_class") not in (b"char", b"logical"):
        yield name, item


@contextmanager
def variables_of(path: Path) -> Iterator[list[Variable]]:
    import h5py
    from scipy.io import loadmat

    with ExitStack() as stack:
        try:
            if h5py.is_hdf5(path):
                found = list(_in_hdf5("", stack.enter_context(h5py.File(path, locking=False))))
            else:
                found = list(_old("", loadmat(path, simplify_cells=True)))
        except Exception as error:  # on damage, both raise every kind
            raise BadFile(
                path, f"it is no readable MATLAB file ({error}): save it again"
            ) from error
        yield found


def info_beside(path: Path) -> Path | None:
    """The file that has the rate and the seizures of all of a patient's hours."""
    found = HOURLY.fullmatch(path.name)
    info = path.with_name(f"{found['patient']}_info.mat") if found else None
    return info if info and info.is_file() else None


class Mat(StoredArray):
    """An old file is held whole, as its format demands. A v7.3 file is read as it is needed."""

    def __init__(self, path: Path, rate: float | None) -> None:
        self.path, self.notes = path, []
        with variables_of(path) as variables:
            _, signal = signal_among(path, variables, self.notes)
            self._shape = signal.shape if signal.ndim == 2 else (1, signal.size)
            self._held = signal.reshape(self._shape) if isinstance(signal, np.ndarray) else None
            self._name = "" if self._held is not None else signal.name
            stated = rate_among(variables, self.notes)
        if not stated and (info := info_beside(path)):
            with variables_of(info) as beside:
                stated = rate_among(beside, self.notes)
        labels = labels_among(path, variables, min(self._shape))
        super().__init__(path, settled_rate(path, stated, rate), labels)
        self.doubt_its_axes()

    @property
    def length(self) -> int:
        return max(self._shape)

    def read(self, signals: Sequence[int], start: int, stop: int) -> np.ndarray:
        import h5py

        with ExitStack() as stack:
            array = self._held
            if array is None:
                array = stack.enter_context(h5py.File(self.path, locking=False))[self._name]
            is_across = self._shape[0] > self._shape[1]
            block = array[start:stop].T if is_across else array[..., start:stop]
        return np.ascontiguousarray(np.atleast_2d(block)[list(signals)], sample_dtype(block.dtype))
