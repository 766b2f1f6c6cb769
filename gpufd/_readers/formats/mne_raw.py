"""Whatever MNE-Python reads, and its Raw objects."""

import io
import math
import threading
from collections.abc import Iterator, Sequence
from contextlib import redirect_stdout
from datetime import UTC, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from gpufd._inputs.mne_objects import (
    BREAK_ANNOTATIONS,
    EEG_TYPES,
    SKIP_ANNOTATION,
    VOLTAGE_TYPES,
    first_sample_after,
)
from gpufd._readers.formats import mne_clocks, mne_units
from gpufd._readers.recording import (
    DEPTH,
    MARKED_BAD,
    MAX_CHANNELS,
    NOT_EEG,
    Event,
    Pause,
    Recording,
    Segment,
    Signal,
    segments_between,
)
from gpufd._utils.checks import import_optional
from gpufd._utils.errors import BadFile

MAX_STEP_UV = 1e5  # from one sample to the next, as a rule. EEG's is a thousandth of that

_one_at_a_time = threading.Lock()  # MNE's readers and its logging level are not thread-safe


def read_file(path: Path, reader: str) -> "MneRaw":
    """`reader` is what follows read_raw_ in the name of MNE's function."""
    mne_io = import_optional("mne.io", "mne")
    clock = mne_clocks.before_opening(path, reader)
    if not (read := getattr(mne_io, f"read_raw_{reader}", None)):
        raise ImportError(f"this release of MNE has no read_raw_{reader}: upgrade it")
    options = {"ch_type": "eeg"} if reader == "nicolet" else {}
    if reader == "cnt":
        options = mne_units.neuroscan_options(path)
    # Some print, whatever `verbose` says, or divide by zero where electrodes have no positions.
    with _one_at_a_time, redirect_stdout(io.StringIO()), np.errstate(all="ignore"):
        raw = read(path, verbose="error", **options)
    clock = clock or mne_clocks.after_opening(path, reader, raw)
    return MneRaw(raw, path, clock, mne_units.microvolts_per_unit(path, reader, raw))


def raw_of_epochs(epochs: Any) -> Any:
    """End to end, with a break between each two, and each annotated with its event."""
    mne, samples = import_optional("mne", "mne"), epochs.get_data(verbose="error")
    if not len(samples):
        raise ValueError("the Epochs are empty: see their drop_log for why")
    names = {code: name for name, code in epochs.event_id.items()}
    raw = mne.io.RawArray(np.hstack(samples), epochs.info, verbose="error")
    seconds = samples.shape[-1] / epochs.info["sfreq"]
    onsets = seconds * np.arange(len(samples))
    raw.annotations.append(
        onsets, np.full(len(onsets), seconds), [names[c] for c in epochs.events[:, 2]]
    )
    raw.annotations.append(onsets[1:], 0 * onsets[1:], ["EDGE boundary"] * len(onsets[1:]))
    return raw


class MneRaw(Recording):
    def __init__(
        self, raw: Any, path: Path, clock: mne_clocks.Clock | None = None, microvolts: Any = 1e6
    ) -> None:
        self.path, self.notes, self._raw = path, [], raw
        if len(raw.ch_names) > MAX_CHANNELS or not raw.n_times:
            raise BadFile(
                path, f"it must have samples, in at most {MAX_CHANNELS} channels: split it"
            )
        self._rate = rate = float(raw.info["sfreq"])
        gains = np.broadcast_to(microvolts, len(raw.ch_names)).tolist()
        self.signals = [
            Signal(
                label,
                rate,
                gain if kind in VOLTAGE_TYPES else 1,
                NOT_EEG
                if kind not in EEG_TYPES
                else MARKED_BAD
                if label in raw.info["bads"]
                else "",
                DEPTH if kind in EEG_TYPES[1:] else "",  # "eeg" is only what most readers assume
            )
            for label, kind, gain in zip(raw.ch_names, raw.get_channel_types(), gains, strict=True)
        ]
        self._doubt_the_unit()
        start, lengths = clock or mne_clocks.Clock(None, {})
        if not start and (measured := raw.info["meas_date"]):
            start = measured.astimezone(UTC).replace(tzinfo=None) + timedelta(
                seconds=raw.first_time
            )
        self.start = start
        cuts = {
            first_sample_after(e.onset, rate)
            for e in self._marks()
            if e.text.lower() in BREAK_ANNOTATIONS
        }
        inside = sorted(at for at in cuts | lengths.keys() if 0 < at < raw.n_times)
        self.pauses = [Pause(at, lengths.get(at, math.nan)) for at in inside]

    def _doubt_the_unit(self) -> None:
        rows = [i for i, signal in enumerate(self.signals) if not signal.unfit][:8]
        if not rows or self._raw.n_times < 2:
            return
        steps = abs(np.diff(self.read(rows, 0, min(256, self._raw.n_times))))
        if np.median(steps * [[self.signals[row].gain] for row in rows]) > MAX_STEP_UV:
            self.notes.append(
                "its samples are far too large for EEG, as when microvolts are taken for volts, "
                "so line_length and other measures that have a unit are too"
            )

    def segments(self, signal: int) -> list[Segment]:
        segments = segments_between(self.pauses, int(self._raw.n_times), self._rate)
        skips = sorted(
            (round(onset * self._rate), round((onset + duration) * self._rate))
            for onset, duration, text, _ in self._marks()
            if text.lower() == SKIP_ANNOTATION
        )
        segments = [part for segment in segments for part in self._around(skips, segment)]
        if not segments:
            raise BadFile(self.path, "all of it is marked as skipped: check its annotations")
        return segments

    def _around(self, skips: list[tuple[int, int]], segment: Segment) -> Iterator[Segment]:
        (samples, start_s), at = segment, segment.samples.start
        for first, end in [*skips, (samples.stop, samples.stop)]:
            if part := range(at, min(first, samples.stop)):
                yield Segment(part, start_s + (at - samples.start) / self._rate)
            at = max(at, end)

    def read(self, signals: Sequence[int], start: int, stop: int) -> np.ndarray:
        with _one_at_a_time:
            return np.ascontiguousarray(
                self._raw.get_data(list(signals), start, stop, verbose="error"), float
            )

    def _marks(self) -> list[Event]:
        marks = self._raw.annotations
        onsets = (marks.onset - self._raw.first_time).tolist()
        return list(map(Event, onsets, marks.duration.tolist(), map(str, marks.description)))

    def events(self) -> list[Event]:
        return [event for event in self._marks() if event.text.lower() not in BREAK_ANNOTATIONS]
