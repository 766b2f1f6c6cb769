"""What the readers of plain arrays share: finding the signal, its rate and its labels."""

import re
import tempfile
import weakref
from collections.abc import Sequence
from pathlib import Path
from typing import IO, TYPE_CHECKING, NamedTuple

import numpy as np

from gpufd._inputs.arrays import sample_dtype, time_runs_across_rows
from gpufd._readers.channels import electrodes
from gpufd._readers.recording import MAX_CHANNELS, Recording, Segment, split_at_pauses
from gpufd._utils.errors import BadFile

if TYPE_CHECKING:
    import h5py

# The names of variables. The rate is as in fs or sampling_rate.
RATE = re.compile(r"fs|srate|sfreq|freq|fsample|hz|rate|sampl(e|ing)_?(rate|freq(uency)?)", re.I)
# As in iEEGsamplingRate or eeg_fs, but not the rate that the signal once had.
LONG_RATE = re.compile(
    r"(?!.*(orig|old|native|resampl))(\w*sampl(e|ing)_?(rate|freq(uency)?)|(\w+_)?(fs|srate|sfreq))"
    r"(_?hz)?",
    re.I,
)
LABELS = re.compile(r"(ch(an(nel)?)?_?)?(labels?|names)|channels|electrodes", re.I)  # ch_names
SIGNAL = re.compile(r"data|i?eeg|ecog|signals?|val|x|trial", re.I)
TIMES = re.compile(r"t|times?|timestamps?", re.I)

MIN_SAMPLES = 64  # smaller arrays describe the signal
SAVE_AGAIN = "save one array of channels by time, named data"
TRANSPOSED_NOTE = (
    "its values run on across what was taken for channels, and far less along what was taken for "
    "time, so its rows may be segments or one wrapped series: if so, save one sample per line and "
    "one channel per column"
)


class NumericVariable(NamedTuple):
    """An array of numbers in a file."""

    name: str  # without those of the structures that hold it
    array: "np.ndarray | h5py.Dataset"


class TextVariable(NamedTuple):
    """A list of texts in a file."""

    name: str
    texts: list[str]


Variable = NumericVariable | TextVariable


class NeedsRate(BadFile):
    """Neither the file nor the user has given a sampling rate."""


def missing_rate_error(path: Path) -> NeedsRate:
    """Return the error that asks for a file's rate."""
    return NeedsRate(path, "it does not say its sampling rate: give it in Hz with --rate")


def choose_rate(path: Path, file_rate: float | None, user_rate: float | None) -> float:
    """Return the rate in Hz that the file states, or else the user's. They must not differ.

    A rate of None or 0 is one that was not given.
    """
    if file_rate and user_rate and abs(user_rate / file_rate - 1) > 1e-3:
        problem = f"it states a rate of {file_rate:g} Hz, not {user_rate:g}"
        raise BadFile(path, f"{problem}: leave --rate out")
    if file_rate and 0 < file_rate < 1e9:
        return file_rate
    if not user_rate:
        raise missing_rate_error(path)
    return user_rate


def open_scratch_file(owner: object) -> IO[bytes]:
    """Open a temporary file that lasts as long as its owner."""
    file = tempfile.TemporaryFile()  # noqa: SIM115
    weakref.finalize(owner, file.close)
    return file


def _only_numeric(variables: Sequence[Variable]) -> list[NumericVariable]:
    return [variable for variable in variables if isinstance(variable, NumericVariable)]


def find_signal(path: Path, variables: Sequence[Variable], notes: list[str]) -> NumericVariable:
    """Return the only large array, or else the only one that is named like a signal."""
    large = [
        variable
        for variable in _only_numeric(variables)
        if max(variable.array.shape, default=0) >= MIN_SAMPLES
        and not TIMES.fullmatch(variable.name)
    ]
    candidates = large
    if len(large) > 1:
        candidates = [variable for variable in large if SIGNAL.fullmatch(variable.name)]
    if len(candidates) != 1:
        names = ", ".join(variable.name for variable in large[:10])
        contents = f"the arrays {names}" if large else "no array"
        raise BadFile(path, f"it holds {contents} that may be the signal: {SAVE_AGAIN}")
    (signal,) = candidates
    if signal.array.ndim > 2:
        problem = f"its {signal.name} has {signal.array.ndim} axes, as epochs do"
        raise BadFile(path, f"{problem}: {SAVE_AGAIN}")
    if len(large) > 1:
        notes.append(f"took its array {signal.name} for the signal")
    return signal


def find_rate(variables: Sequence[Variable], notes: list[str]) -> float | None:
    """Return the rate that the variables state, or None if they state none or several."""
    scalars = [variable for variable in _only_numeric(variables) if variable.array.size == 1]
    for pattern in (RATE, LONG_RATE):
        rates = {float(np.ravel(array)[0]) for name, array in scalars if pattern.fullmatch(name)}
        if len(rates) == 1:
            return rates.pop()
        if rates:
            notes.append("it has several variables that may be the rate, so took --rate")
            return None
    return None


def find_labels(path: Path, variables: Sequence[Variable], n_channels: int) -> list[str]:
    """Return the channels' labels, which are empty if no variable has them."""
    if n_channels > MAX_CHANNELS:
        problem = f"it has {n_channels} channels, and the limit is {MAX_CHANNELS}"
        raise BadFile(path, f"{problem}: split it")
    for variable in variables:
        if (
            isinstance(variable, TextVariable)
            and LABELS.fullmatch(variable.name)
            and len(variable.texts) == n_channels
        ):
            return variable.texts
    return [""] * n_channels


class StoredArray(Recording):
    """Samples that lie in a file as a plain array, mapped only while they are being read.

    A subclass implements `map_samples`, or else both `n_times` and `read`.
    """

    def map_samples(self) -> np.ndarray:
        """Map the samples into memory, as (n_channels, n_times)."""
        raise NotImplementedError

    @property
    def n_times(self) -> int:
        """The number of samples in each signal."""
        return self.map_samples().shape[1]

    def segments(self, signal: int) -> list[Segment]:
        """Return the runs of samples between pauses, which all signals share."""
        return split_at_pauses(self.pauses, self.n_times, self.signals[0].rate)

    def read(self, signals: Sequence[int], start: int, stop: int) -> np.ndarray:
        """Read samples as (n_signals, n_times)."""
        array = self.map_samples()
        return np.ascontiguousarray(array[list(signals), start:stop], sample_dtype(array.dtype))

    def note_if_transposed(self) -> None:
        """Add a note if time seems to run across the channels.

        Nothing in such a file says which axis is time, unless its channels are named as electrodes.
        """
        if any(electrodes.is_on_the_scalp(signal.label) for signal in self.signals):
            return
        signals = range(min(len(self.signals), 256))
        if time_runs_across_rows(self.read(signals, 0, min(self.n_times, 1024))):
            self.notes.append(TRANSPOSED_NOTE)
