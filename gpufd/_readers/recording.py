"""The interface that the reader of every file format implements, and the types that it returns."""

import math
import os
from abc import ABC, abstractmethod
from bisect import bisect_right
from collections.abc import Callable, Iterable, Sequence
from datetime import date, datetime
from enum import Enum, auto
from functools import cached_property
from itertools import accumulate, pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpufd._inputs.mne_objects import BREAK_ANNOTATIONS, first_sample_after

MAX_CHANNELS = 4096
# What anonymisers and converters write in place of a date.
PLACEHOLDER_DATES = (date(1985, 1, 1), date(1970, 1, 1), date(1900, 1, 1))


def name_as_text(name: str) -> str:
    """Escape the bytes of a file's name that are not valid UTF-8, which HDF5 requires."""
    return os.fsencode(name).decode(errors="backslashreplace")


class Placement(Enum):
    """Where a signal's electrodes are."""

    SCALP = auto()
    INTRACRANIAL = auto()


class DropKind(Enum):
    """A kind of reason to leave a signal out. Code tests the member, and users see its value."""

    NOT_EEG = "not EEG"
    MARKED_BAD = "marked bad"
    NOT_VOLTS = "in {unit}, not volts"
    NO_RANGE = "without a usable range in the header"
    NO_GAIN = "without a gain"
    DUMMY = "dummies"
    ONLY_NUMBERED = "only numbered, beside named electrodes"
    WITHOUT_UNIT = "without a unit, beside EEG in volts"


class DropReason(NamedTuple):
    """Why a signal is left out by default."""

    kind: DropKind
    unit: str = ""  # the signal's, if that is the reason

    def describe(self) -> str:
        """Return the words that follow "dropped channels that are"."""
        return self.kind.value.format(unit=self.unit)


NOT_EEG = DropReason(DropKind.NOT_EEG)
MARKED_BAD = DropReason(DropKind.MARKED_BAD)


class Signal(NamedTuple):
    """One series of samples in a file, as the file and its sidecars describe it."""

    label: str
    rate: float  # in Hz
    gain: float = 1.0  # of one count: in microvolts, if the file gives a unit of voltage
    drop_reason: DropReason | None = None  # if the file itself says that it is no usable EEG
    placement: Placement | None = None  # if the data set says so, whatever the label suggests
    zero: float = 0.0  # the count that stands for zero volts
    is_in_volts: bool = False  # whether the file gives a unit of voltage


class Segment(NamedTuple):
    """A run of samples with no pause between them."""

    samples: range
    start_s: float  # the time of the first, from the recording's start


class Pause(NamedTuple):
    """A time during which nothing was recorded."""

    sample: int  # the first after it
    seconds: float  # NaN if the file does not say


def split_at_pauses(pauses: Iterable[Pause], n_times: int, rate: float) -> list[Segment]:
    """Split a signal into the segments between pauses. A pause of unknown length takes no time."""
    pause_before = {0: 0.0, n_times: 0.0}  # in seconds, for each edge of a segment
    for sample, seconds in pauses:
        if 0 < sample < n_times:
            pause_before[sample] = seconds if seconds > 0 else 0.0
    segments = []
    total_paused = 0.0
    for start, stop in pairwise(sorted(pause_before)):
        total_paused += pause_before[start]
        segments.append(Segment(range(start, stop), start / rate + total_paused))
    return segments


class Event(NamedTuple):
    """An annotation of a recording, with times in seconds."""

    onset: float
    duration: float
    text: str
    kind: str = ""  # its name, where `text` holds more than that
    channels: tuple[str, ...] = ()  # that it is about, if not all
    explanation: str = ""  # what a sidecar says that the words in `text` mean
    is_stage: bool = False  # whether its source says that it is a stage of sleep
    names_windows: bool = True  # whether it goes into the column of events

    @property
    def name(self) -> str:
        """What it is called in the column of events."""
        return self.kind or self.text


def marks_a_break(event: Event) -> bool:
    """Return whether an annotation says that the signal is not continuous there.

    MNE's export to BrainVision puts the type "Comment" before each.
    """
    return event.name.lower().removeprefix("comment/") in BREAK_ANNOTATIONS


def find_breaks(events: Iterable[Event], rate: float) -> list[Pause]:
    """Return a pause of unknown length at each break that annotations mark."""
    onsets = [event.onset for event in events if marks_a_break(event) and event.onset > 0]
    samples = {first_sample_after(onset, rate) for onset in onsets}
    return [Pause(sample, math.nan) for sample in sorted(samples) if sample > 0]


class Records(NamedTuple):
    """A piece of a file of 16-bit counts as it is stored, with every signal in every record."""

    fill: Callable[[np.ndarray], None]  # reads it into an array of n_records * record_size counts
    n_records: int
    record_size: int  # in counts
    offsets: tuple[int, ...]  # where each wanted signal starts in a record
    samples_per_record: int  # the samples of each wanted signal in a record
    skip: int  # the samples in the first record that come before the wanted ones


class Recording(ABC):
    """An open recording. Its signals are referred to by their indices in `signals`."""

    path: Path
    signals: Sequence[Signal]
    notes: list[str]  # whatever was odd, and what was done about it
    start: datetime | None = None
    patient: str = ""  # as the header has it
    pauses: Sequence[Pause] = ()  # that the file's times leave out, in samples of its first signal

    @abstractmethod
    def segments(self, signal: int) -> list[Segment]:
        """Return a signal's runs of samples between pauses."""

    @abstractmethod
    def read(self, signals: Sequence[int], start: int, stop: int) -> np.ndarray:
        """Read counts of signals of one rate, as (n_signals, n_times). This is thread-safe.

        They are int16, float32 or float64. Physical offsets are left out, since no estimate depends
        on them.
        """

    def records(self, signals: Sequence[int], start: int, stop: int) -> Records | None:
        """Return the file's 16-bit records that hold these samples, for a device to unpack.

        None, as here, means that the samples must come from `read`.
        """
        return None

    def stated_filters(self, signal: int) -> str:
        """Return what the header says of a signal's filters, as in "HP:0.1Hz LP:70Hz", if any."""
        return ""

    @cached_property
    def end_s(self) -> float:
        """The time at which the first signal's last sample ends, with pauses of known length."""
        last = self.segments(0)[-1]
        return last.start_s + len(last.samples) / self.signals[0].rate

    def dated_start(self) -> datetime | None:
        """Return the start, unless its date is a placeholder."""
        if self.start and self.start.date() in PLACEHOLDER_DATES:
            return None
        return self.start

    def to_clock_time(self, seconds: float, is_end: bool = False) -> float:
        """Convert seconds of stored signal, as marks are given, to seconds that include pauses.

        A time right at a pause comes after it, unless it is the end of something.
        """
        nudge = -1e-6 if is_end else 1e-6
        sample = seconds * self.signals[0].rate + nudge
        pause_samples, total_paused = self._cumulative_pauses
        return seconds + total_paused[bisect_right(pause_samples, sample)]

    @cached_property
    def _cumulative_pauses(self) -> tuple[list[int], list[float]]:
        """The sample of each pause of known length, and the seconds paused after 0, 1, ... ones."""
        known = sorted(pause for pause in self.pauses if pause.sample > 0 and pause.seconds > 0)
        totals = accumulate((pause.seconds for pause in known), initial=0.0)
        return [pause.sample for pause in known], list(totals)

    def events(self) -> list[Event]:
        """Return the file's annotations, in seconds of stored signal."""
        return []

    def classes(self) -> list[Event]:
        """Return a table's column of classes, in the form of `events`. They name no seizures."""
        return []
