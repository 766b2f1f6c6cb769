"""What every reader gives."""

import os
from abc import ABC, abstractmethod
from bisect import bisect_right
from collections.abc import Callable, Iterable, Sequence
from datetime import date, datetime
from functools import cached_property
from itertools import accumulate, pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

MAX_CHANNELS = 4096
SCALP, DEPTH = "scalp", "depth"  # the second for any electrode inside the skull
PLACEHOLDERS = date(1985, 1, 1), date(1970, 1, 1), date(1900, 1, 1)
NOT_EEG, MARKED_BAD = "not EEG", "marked bad"


def name_as_text(name: str) -> str:
    """A file's name need not be valid UTF-8, and HDF5's must."""
    return os.fsencode(name).decode(errors="backslashreplace")


class Signal(NamedTuple):
    label: str
    rate: float
    gain: float = 1.0  # of one count: in microvolts, if the file gives a unit of voltage
    unfit: str = ""  # why the file itself says that this is no EEG to analyse
    kind: str = ""  # SCALP or DEPTH, where the data set says so, whatever the label suggests
    zero: float = 0.0  # the count that stands for zero volts


class Segment(NamedTuple):
    """Samples with no gap between them, and the time of the first from the recording's start."""

    samples: range
    start_s: float


class Pause(NamedTuple):
    sample: int  # the first after it
    seconds: float  # NaN if the file does not say


def segments_between(pauses: Iterable[Pause], n: int, rate: float) -> list[Segment]:
    """A pause of unknown length takes no time."""
    lengths = {0: 0.0, n: 0.0} | {at: s if s > 0 else 0.0 for at, s in pauses if 0 < at < n}
    segments, paused = [], 0.0
    for first, end in pairwise(sorted(lengths)):
        paused += lengths[first]
        segments.append(Segment(range(first, end), first / rate + paused))
    return segments


class Event(NamedTuple):
    onset: float
    duration: float
    text: str
    kind: str = ""  # its name, where `text` holds more than that


class Records(NamedTuple):
    """A piece of a file of 16-bit counts as it lies, with every signal in every record."""

    fill: Callable[[np.ndarray], None]  # reads it into an array of records · record_size
    records: int
    record_size: int
    places: tuple[int, ...]  # of each wanted signal in a record
    size: int  # samples of each in a record
    skip: int  # of those, before the first that is wanted


class Recording(ABC):
    path: Path
    signals: Sequence[Signal]
    notes: list[str]  # whatever was odd, and what was done about it
    start: datetime | None = None
    patient: str = ""
    pauses: Sequence[Pause] = ()  # that the file's own times leave out, counted in its first signal

    @abstractmethod
    def segments(self, signal: int) -> list[Segment]: ...

    @abstractmethod
    def read(self, signals: Sequence[int], start: int, stop: int) -> np.ndarray:
        """(signal, time) as int16, float32 or float64, for signals of one rate. Thread-safe.

        Physical offsets are left out, since no estimate depends on them.
        """

    def records(self, signals: Sequence[int], start: int, stop: int) -> Records | None:
        """What `read` would read, if a device may as well pull the channels apart."""
        return None

    def dated_start(self) -> datetime | None:
        """Its start, unless that is what anonymisers and converters write in place of a date."""
        return None if self.start and self.start.date() in PLACEHOLDERS else self.start

    def true_time(self, seconds: float, is_end: bool = False) -> float:
        """From seconds of stored signal, which is how marks are given, to seconds of the clock."""
        sample = seconds * self.signals[0].rate + (-1e-6 if is_end else 1e-6)
        places, paused = self._time_paused
        return seconds + paused[bisect_right(places, sample)]

    @cached_property
    def _time_paused(self) -> tuple[list[int], list[float]]:
        """Where each pause of known length is, and their total before each, and after the last."""
        known = sorted(pause for pause in self.pauses if pause.sample > 0 and pause.seconds > 0)
        totals = accumulate((pause.seconds for pause in known), initial=0.0)
        return [pause.sample for pause in known], list(totals)

    def events(self) -> list[Event]:
        """In seconds of stored signal."""
        return []

    def classes(self) -> list[Event]:
        """As `events`, for a table's column of classes. They say nothing of seizures."""
        return []
