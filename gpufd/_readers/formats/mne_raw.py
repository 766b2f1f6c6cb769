"""Recordings that MNE-Python reads, and the Raw objects and Epochs that users pass."""

import io
import math
import threading
from collections.abc import Iterator, Sequence
from contextlib import redirect_stdout
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from gpufd._inputs.mne_objects import (
    BREAK_ANNOTATIONS,
    EEG_TYPES,
    INTRACRANIAL_TYPES,
    SKIP_ANNOTATION,
    VOLTAGE_TYPES,
    first_sample_after,
)
from gpufd._readers.formats import mne_clocks, mne_units
from gpufd._readers.recording import (
    MARKED_BAD,
    MAX_CHANNELS,
    NOT_EEG,
    Event,
    Pause,
    Placement,
    Recording,
    Segment,
    Signal,
    split_at_pauses,
)
from gpufd._utils.checks import import_optional
from gpufd._utils.errors import BadFile

if TYPE_CHECKING:
    from mne import BaseEpochs
    from mne.io import BaseRaw

MAX_MEDIAN_STEP_UV = 1e5  # from one sample to the next. EEG's is a thousandth of that

_mne_lock = threading.Lock()  # MNE's readers and its logging level are not thread-safe


def read_file(path: Path, file_format: str) -> "MneRaw":
    """Open a file with MNE's function read_raw_<file_format>."""
    mne_io = import_optional("mne.io", "mne")
    timing = mne_clocks.read_before_opening(path, file_format)
    read_raw = getattr(mne_io, f"read_raw_{file_format}", None)
    if not read_raw:
        raise ImportError(f"this release of MNE has no read_raw_{file_format}: upgrade it")
    options: dict[str, str | bool] = {}
    if file_format == "nicolet":
        options = {"ch_type": "eeg"}
    elif file_format == "cnt":
        options = mne_units.find_neuroscan_options(path)
    # Some print, whatever `verbose` says, or divide by zero where electrodes have no positions.
    with _mne_lock, redirect_stdout(io.StringIO()), np.errstate(all="ignore"):
        raw = read_raw(path, verbose="error", **options)
    timing = timing or mne_clocks.read_after_opening(path, file_format, raw)
    return MneRaw(raw, path, timing, mne_units.find_gains(path, file_format, raw))


def join_epochs(epochs: "BaseEpochs") -> "BaseRaw":
    """Join epochs end to end, with a break between each two, and each annotated with its event."""
    mne = import_optional("mne", "mne")
    samples = epochs.get_data(verbose="error")
    n_epochs = len(samples)
    if not n_epochs:
        raise ValueError("the Epochs are empty: see their drop_log for why")
    raw = mne.io.RawArray(np.hstack(samples), epochs.info, verbose="error")

    name_by_code = {code: name for name, code in epochs.event_id.items()}
    names = [name_by_code[code] for code in epochs.events[:, 2]]
    epoch_seconds = samples.shape[-1] / epochs.info["sfreq"]
    onsets = epoch_seconds * np.arange(n_epochs)
    raw.annotations.append(onsets, np.full(n_epochs, epoch_seconds), names)
    raw.annotations.append(onsets[1:], np.zeros(n_epochs - 1), ["EDGE boundary"] * (n_epochs - 1))
    return raw


class MneRaw(Recording):
    """An MNE Raw. `gains` has the microvolts that its value of 1 stands for in each channel."""

    def __init__(
        self,
        raw: "BaseRaw",
        path: Path,
        timing: mne_clocks.Timing | None = None,
        gains: float | np.ndarray = 1e6,
    ) -> None:
        self.path = path
        self.notes = []
        self._raw = raw
        if len(raw.ch_names) > MAX_CHANNELS or not raw.n_times:
            problem = f"it must have samples, in at most {MAX_CHANNELS} channels"
            raise BadFile(path, f"{problem}: split it")
        self._rate = float(raw.info["sfreq"])
        channel_gains = np.broadcast_to(gains, len(raw.ch_names)).tolist()
        self.signals = list(
            map(self._make_signal, raw.ch_names, raw.get_channel_types(), channel_gains)
        )
        self._note_if_too_large()
        timing = timing or mne_clocks.Timing(start=None, pauses={})
        self.start = timing.start or self._find_start()
        self.pauses = self._find_pauses(timing.pauses)

    def stated_filters(self, signal: int) -> str:
        """Return MNE's cutoffs, but for those that only mean that it knows of no filter."""
        info = self._raw.info
        highpass = f"HP:{info['highpass']:g}Hz" if info["highpass"] else ""
        lowpass = f"LP:{info['lowpass']:g}Hz" if info["lowpass"] < self._rate / 2 else ""
        return f"{highpass} {lowpass}".strip()

    def _make_signal(self, label: str, channel_type: str, gain: float) -> Signal:
        """Describe one of MNE's channels."""
        drop_reason = None
        if channel_type not in EEG_TYPES:
            drop_reason = NOT_EEG
        elif label in self._raw.info["bads"]:
            drop_reason = MARKED_BAD
        # The type "eeg" does not mean the scalp, since it is only what most readers assume.
        placement = Placement.INTRACRANIAL if channel_type in INTRACRANIAL_TYPES else None
        if channel_type not in VOLTAGE_TYPES:
            gain = 1
        return Signal(label, self._rate, gain, drop_reason, placement)

    def _note_if_too_large(self) -> None:
        """Add a note if the first samples of EEG show that their unit is wrong."""
        eeg = [i for i, signal in enumerate(self.signals) if not signal.drop_reason][:8]
        if not eeg or self._raw.n_times < 2:
            return
        steps = abs(np.diff(self.read(eeg, 0, min(256, self._raw.n_times))))
        gains = np.array([self.signals[i].gain for i in eeg])
        if np.median(steps * gains[:, None]) > MAX_MEDIAN_STEP_UV:
            self.notes.append(
                "its samples are far too large for EEG, as when microvolts are taken for volts, "
                "so line_length and other measures that have a unit are too"
            )

    def _find_start(self) -> datetime | None:
        """Return the time of the first sample in UTC, without a time zone, if MNE knows it."""
        date = self._raw.info["meas_date"]
        if not date:
            return None
        return date.astimezone(UTC).replace(tzinfo=None) + timedelta(seconds=self._raw.first_time)

    def _find_pauses(self, lengths: dict[int, float]) -> list[Pause]:
        """Return the pauses of these lengths, and one of unknown length at each other break.

        `lengths` has seconds, by the first sample after each pause. A break is an annotation by
        which MNE marks that the signal is not continuous.
        """
        breaks = {
            first_sample_after(mark.onset, self._rate)
            for mark in self._annotations()
            if mark.text.lower() in BREAK_ANNOTATIONS
        }
        return [
            Pause(sample, lengths.get(sample, math.nan))
            for sample in sorted(breaks | lengths.keys())
            if 0 < sample < self._raw.n_times
        ]

    def segments(self, signal: int) -> list[Segment]:
        """Return the runs of samples between pauses and skipped spans, which all signals share."""
        skips = sorted(
            (round(mark.onset * self._rate), round((mark.onset + mark.duration) * self._rate))
            for mark in self._annotations()
            if mark.text.lower() == SKIP_ANNOTATION
        )
        segments: list[Segment] = []
        for segment in split_at_pauses(self.pauses, int(self._raw.n_times), self._rate):
            segments += self._cut_out(skips, segment)
        if not segments:
            raise BadFile(self.path, "all of it is marked as skipped: check its annotations")
        return segments

    def _cut_out(self, skips: list[tuple[int, int]], segment: Segment) -> Iterator[Segment]:
        """Yield the parts of a segment outside the skips, which are sorted starts and stops."""
        samples = segment.samples
        start = samples.start
        for skip_start, skip_stop in [*skips, (samples.stop, samples.stop)]:
            stop = min(skip_start, samples.stop)
            if start < stop:
                start_s = segment.start_s + (start - samples.start) / self._rate
                yield Segment(range(start, stop), start_s)
            start = max(start, skip_stop)

    def read(self, signals: Sequence[int], start: int, stop: int) -> np.ndarray:
        """Read MNE's float64 values as (n_signals, n_times)."""
        with _mne_lock:
            samples = self._raw.get_data(list(signals), start, stop, verbose="error")
            return np.ascontiguousarray(samples, float)

    def _annotations(self) -> list[Event]:
        """Return all annotations, in seconds from the first sample."""
        annotations = self._raw.annotations
        onsets = (annotations.onset - self._raw.first_time).tolist()
        durations = annotations.duration.tolist()
        return list(map(Event, onsets, durations, map(str, annotations.description)))

    def events(self) -> list[Event]:
        """Return the annotations, apart from those that mark breaks."""
        return [mark for mark in self._annotations() if mark.text.lower() not in BREAK_ANNOTATIONS]
