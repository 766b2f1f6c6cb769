"""What every reader gives."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np

MOST_CHANNELS = 4096


class Signal(NamedTuple):
    label: str
    rate: float
    gain: float = 1.0  # of one count: in microvolts, if the file gives a unit of voltage
    unfit: str = ""  # why the file itself says that this is no EEG to analyse


class Segment(NamedTuple):
    """Samples with no gap between them, and the time of the first from the recording's start."""

    samples: range
    start_s: float


class Event(NamedTuple):
    onset: float
    duration: float
    text: str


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

    def events(self) -> list[Event]:
        return []
