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
    EEG_TYPES,
    INTRACRANIAL_TYPES,
    SKIP_ANNOTATION,
    VOLTAGE_TYPES,
)
from gpufd._readers.formats import mne_clocks, mne_units, nihon_kohden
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
    find_breaks,
    marks_a_break,
    split_at_pauses,
)
from gpufd._utils.checks import import_optional
from gpufd._utils.errors import BadFile

if TYPE_CHECKING:
    from mne import BaseEpochs
    from mne.io import BaseRaw

# Among an annotation's extras, this says that Epochs have it from the Raw that they were cut from.
INHERITED = "gpufd_inherited"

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
        if file_format == "nihon":
            nihon_kohden.check_all_is_read(path, raw)
            nihon_kohden.correct_channel_types(raw)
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
    _copy_annotations(epochs, raw, epoch_seconds)
    return raw


def _copy_annotations(epochs: "BaseEpochs", raw: "BaseRaw", epoch_seconds: float) -> None:
    """Add to joined epochs the part of each annotation, such as a seizure, that lies in one."""
    if epochs.annotations is None:
        return
    annotations = epochs.annotations
    # An event counts samples at the rate of the Raw, which decimation leaves in this attribute.
    epoch_starts = epochs.events[:, 0] / epochs._raw_sfreq + epochs.times[0]
    onsets = []
    durations = []
    indices = []
    for number, epoch_start in enumerate(epoch_starts):
        starts = (annotations.onset - epoch_start).round(6)
        ends = (starts + annotations.duration).round(6)
        is_inside = (starts < epoch_seconds) & ((ends > 0) | (starts >= 0))
        for index in np.flatnonzero(is_inside):
            if marks_a_break(Event(0, 0, annotations.description[index])):
                continue
            start = max(starts[index], 0)
            onsets.append(number * epoch_seconds + start)
            durations.append(min(ends[index], epoch_seconds) - start)
            indices.append(index)
    if indices:
        raw.annotations.append(
            onsets,
            durations,
            annotations.description[indices],
            ch_names=[
                tuple(name for name in annotations.ch_names[index] if name in raw.ch_names)
                for index in indices
            ],
            extras=[{INHERITED: 1} for _ in indices],
        )


class MneRaw(Recording):
    """An MNE Raw. `gains` has the microvolts that its value of 1 stands for in each channel."""

    def __init__(
        self,
        raw: "BaseRaw",
        path: Path,
        timing: mne_clocks.Timing | None = None,
        gains: float | np.ndarray = 1e6,
    ) -> None:
        """Describe the Raw's signals and pauses. A start in `timing` overrides the Raw's own."""
        self.path = path
        self.notes = []
        self._raw = raw
        if len(raw.ch_names) > MAX_CHANNELS or not raw.n_times:
            problem = f"it is empty, or has over {MAX_CHANNELS} channels"
            raise BadFile(path, f"{problem}: check the file, or split it")
        self._rate = float(raw.info["sfreq"])
        channel_gains = np.broadcast_to(gains, len(raw.ch_names)).tolist()
        self.signals = list(
            map(self._make_signal, raw.ch_names, raw.get_channel_types(), channel_gains)
        )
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
            return Signal(label, self._rate, 1, drop_reason, placement)
        return Signal(label, self._rate, gain, drop_reason, placement, is_in_volts=True)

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
        breaks = {pause.sample for pause in find_breaks(self._annotations(), self._rate)}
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
        return [
            Event(
                onset=float(onset - self._raw.first_time),
                duration=float(duration),
                text=str(text),
                channels=tuple(channels),
                names_windows=INHERITED not in extras,
            )
            for onset, duration, text, channels, extras in zip(
                annotations.onset,
                annotations.duration,
                annotations.description,
                annotations.ch_names,
                annotations.extras,
                strict=True,
            )
        ]

    def events(self) -> list[Event]:
        """Return the annotations, apart from those that mark breaks."""
        return [mark for mark in self._annotations() if not marks_a_break(mark)]
