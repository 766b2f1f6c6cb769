"""What every reader gives."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from datetime import datetime
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import numpy as np

MOST_CHANNELS = 4096


class BadFile(ValueError):
    """A file cannot be read as it is. The problem says why, and what to do."""

    def __init__(self, path: str | PathLike[str], problem: str) -> None:
        super().__init__(path, problem)

    def __str__(self) -> str:
        return "{}: {}".format(*self.args)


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


class Recording(ABC):
    path: Path
    signals: list[Signal]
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

    def events(self) -> list[Event]:
        return []
