"""MATLAB files, old and v7.3, that hold one array of signal, perhaps with its rate and labels."""

import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from gpufd._arrays import sample_type
from gpufd._errors import BadFile
from gpufd._readers.formats.npy import StoredArray, settled_rate
from gpufd._readers.recording import MOST_CHANNELS

RATE = re.compile(r"fs|srate|sfreq|freq|fsample|hz|rate|sampl(e|ing)_?(rate|freq(uency)?)", re.I)
LABELS = re.compile(r"(ch(an(nel)?)?_?)?(labels?|names)|channels|electrodes", re.I)
SIGNAL = re.compile(r"data|i?eeg|ecog|signals?|val|x|trial", re.I)
TIMES = re.compile(r"t|times?|timestamps?", re.I)
FEWEST_SAMPLES = 64  # smaller arrays describe the signal
SAVE_AGAIN = "save one array of channels by time, named data"

Variable = tuple[str, Any]  # the last part of its name, and an array or a list of texts


def _old(name: str, value: Any) -> Iterator[Variable]:
    if isinstance(value, dict):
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
        cells = [item.file[each] for each in item[()].flat] if item.size <= MOST_CHANNELS else []
        if cells and all(cell.attrs.get("MATLAB_class") == b"char" for cell in cells):
            yield name, ["".join(map(chr, cell[()].ravel())).strip("\0 ") for cell in cells]
        elif len(cells) == 1:
            yield from _in_hdf5(name, cells[0])
    elif item.dtype.kind in "iuf" and item.attrs.get("MATLAB_class") not in (b"char", b"logical"):
        yield name, item


@contextmanager
def _variables(path: Path) -> Iterator[list[Variable]]:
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


class Mat(StoredArray):
    """An old file is held whole, as its format demands. A v7.3 file is read as it is needed."""

    def __init__(self, path: Path, rate: float | None) -> None:
        self.path, self.notes = path, []
        with _variables(path) as variables:
            arrays = [(name, v) for name, v in variables if not isinstance(v, list)]
            signal = self._signal(arrays)
            self._shape = signal.shape if signal.ndim == 2 else (1, signal.size)
            self._held = signal.reshape(self._shape) if isinstance(signal, np.ndarray) else None
            self._name = "" if self._held is not None else signal.name
            rates = {float(np.ravel(v)[0]) for n, v in arrays if v.size == 1 and RATE.fullmatch(n)}
        if len(rates) > 1:
            self.notes.append("it has several variables that may be the rate, so took --rate")
        texts = (v for name, v in variables if isinstance(v, list) and LABELS.fullmatch(name))
        channels = min(self._shape)
        labels = next((each for each in texts if len(each) == channels), [""] * channels)
        if channels > MOST_CHANNELS:
            raise BadFile(path, f"it has {channels} channels, over the limit of {MOST_CHANNELS}")
        super().__init__(
            path, settled_rate(path, rates.pop() if len(rates) == 1 else None, rate), labels
        )

    def _signal(self, arrays: list[Variable]) -> Any:
        large = [
            (name, each)
            for name, each in arrays
            if max(each.shape, default=0) >= FEWEST_SAMPLES and not TIMES.fullmatch(name)
        ]
        named = large if len(large) == 1 else [v for v in large if SIGNAL.fullmatch(v[0])]
        if len(named) != 1:
            held = (
                f"the arrays {', '.join(name for name, _ in large[:10])}" if large else "no array"
            )
            raise BadFile(self.path, f"it holds {held} that may be the signal: {SAVE_AGAIN}")
        name, signal = named[0]
        if signal.ndim > 2:
            raise BadFile(
                self.path, f"its {name} has {signal.ndim} axes, as epochs do: {SAVE_AGAIN}"
            )
        if len(large) > 1:
            self.notes.append(f"took its array {name} for the signal")
        return signal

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
        return np.ascontiguousarray(np.atleast_2d(block)[list(signals)], sample_type(block.dtype))
