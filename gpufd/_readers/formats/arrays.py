"""What the readers of plain arrays share: the rate, the variables beside them, and a doubt."""

import re
import tempfile
import weakref
from collections.abc import Sequence
from pathlib import Path
from typing import IO, Any

import numpy as np

from gpufd._inputs.arrays import sample_dtype, time_runs_across_rows
from gpufd._readers.channels import electrodes
from gpufd._readers.recording import MAX_CHANNELS, Recording, Segment, Signal, segments_between
from gpufd._utils.errors import BadFile

RATE = re.compile(r"fs|srate|sfreq|freq|fsample|hz|rate|sampl(e|ing)_?(rate|freq(uency)?)", re.I)
# As in iEEGsamplingRate or eeg_fs, but not the rate that the signal once had.
LONG_RATE = re.compile(
    r"(?!.*(orig|old|native|resampl))(\w*sampl(e|ing)_?(rate|freq(uency)?)|(\w+_)?(fs|srate|sfreq))"
    r"(_?hz)?",
    re.I,
)
LABELS = re.compile(r"(ch(an(nel)?)?_?)?(labels?|names)|channels|electrodes", re.I)
SIGNAL = re.compile(r"data|i?eeg|ecog|signals?|val|x|trial", re.I)
TIMES = re.compile(r"t|times?|timestamps?", re.I)
MIN_SAMPLES = 64  # smaller arrays describe the signal
SAVE_AGAIN = "save one array of channels by time, named data"
ACROSS = (
    "its values run on across what was taken for channels, and far less along what was taken for "
    "time, so its rows may be segments or one wrapped series: if so, save one sample per line and "
    "one channel per column"
)

Variable = tuple[str, Any]  # the last part of its name, and an array or a list of texts


class NeedsRate(BadFile):
    pass


def settled_rate(path: Path, stated: float | None, given: float | None) -> float:
    if stated and given and abs(given / stated - 1) > 1e-3:
        raise BadFile(path, f"it states a rate of {stated:g} Hz, not {given:g}: leave --rate out")
    if not (rate := stated if stated and 0 < stated < 1e9 else given):
        raise NeedsRate(path, "it does not say its sampling rate: give it in Hz with --rate")
    return rate


def scratch_file(owner: object) -> IO[bytes]:
    """A temporary file that lasts as long as its owner."""
    file = tempfile.TemporaryFile()  # noqa: SIM115
    weakref.finalize(owner, file.close)
    return file


def _arrays(variables: Sequence[Variable]) -> list[Variable]:
    return [(name, value) for name, value in variables if not isinstance(value, list)]


def signal_among(path: Path, variables: Sequence[Variable], notes: list[str]) -> Variable:
    large = [
        (name, each)
        for name, each in _arrays(variables)
        if max(each.shape, default=0) >= MIN_SAMPLES and not TIMES.fullmatch(name)
    ]
    named = large if len(large) == 1 else [each for each in large if SIGNAL.fullmatch(each[0])]
    if len(named) != 1:
        held = f"the arrays {', '.join(name for name, _ in large[:10])}" if large else "no array"
        raise BadFile(path, f"it holds {held} that may be the signal: {SAVE_AGAIN}")
    name, signal = named[0]
    if signal.ndim > 2:
        raise BadFile(path, f"its {name} has {signal.ndim} axes, as epochs do: {SAVE_AGAIN}")
    if len(large) > 1:
        notes.append(f"took its array {name} for the signal")
    return name, signal


def rate_among(variables: Sequence[Variable], notes: list[str]) -> float | None:
    numbers = [(name, value) for name, value in _arrays(variables) if value.size == 1]
    for pattern in (RATE, LONG_RATE):
        rates = {float(np.ravel(value)[0]) for name, value in numbers if pattern.fullmatch(name)}
        if len(rates) > 1:
            notes.append("it has several variables that may be the rate, so took --rate")
        if rates:
            return rates.pop() if len(rates) == 1 else None
    return None


def labels_among(path: Path, variables: Sequence[Variable], channels: int) -> list[str]:
    if channels > MAX_CHANNELS:
        problem = f"it has {channels} channels, and the limit is {MAX_CHANNELS}"
        raise BadFile(path, f"{problem}: split it")
    texts = (each for name, each in variables if isinstance(each, list) and LABELS.fullmatch(name))
    return next((each for each in texts if len(each) == channels), [""] * channels)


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
        return np.ascontiguousarray(array[list(signals), start:stop], sample_dtype(array.dtype))

    def doubt_its_axes(self) -> None:
        """Nothing in such a file says which axis is time, unless its channels are electrodes."""
        if not any(electrodes.is_on_the_scalp(signal.label) for signal in self.signals):
            rows = range(min(len(self.signals), 256))
            if time_runs_across_rows(self.read(rows, 0, min(self.length, 1024))):
                self.notes.append(ACROSS)
