"""Whatever MNE-Python reads, and its Raw objects."""

import math
import threading
from collections.abc import Sequence
from datetime import UTC, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from gpufd._checks import optional
from gpufd._errors import BadFile
from gpufd._labelled import BRAIN, IN_VOLTS
from gpufd._readers.formats import mne_clocks
from gpufd._readers.recording import (
    DEPTH,
    MARKED_BAD,
    MOST_CHANNELS,
    NOT_EEG,
    Event,
    Pause,
    Recording,
    Segment,
    Signal,
    segments_between,
)

BREAKS = ("boundary", "edge boundary", "new segment/")
SKIPPED = "bad_acq_skip"  # zeros that stand in for a pause

_one_at_a_time = threading.Lock()  # MNE's readers and its logging level are not thread-safe


def read_file(path: Path, reader: str) -> "MneRaw":
    """`reader` is what follows read_raw_ in the name of MNE's function."""
    try:
        mne_io = optional("mne.io", "mne")
        clock = mne_clocks.read(path, reader)
        if not (read := getattr(mne_io, f"read_raw_{reader}", None)):
            raise ImportError(f"this release of MNE has no read_raw_{reader}: upgrade it")
        with _one_at_a_time:
            raw = read(path, verbose="error", **({"ch_type": "eeg"} if reader == "nicolet" else {}))
    except BadFile:
        raise
    except ImportError as error:
        raise BadFile(path, str(error)) from error
    except Exception as error:  # its readers raise every kind
        is_lost = isinstance(error, OSError) or "not found" in str(error).lower()
        remedy = "put its companion files beside it" if is_lost else "export it again, as EDF"
        raise BadFile(path, f"MNE cannot read it ({error}): {remedy}") from error
    return MneRaw(raw, path, clock)


class MneRaw(Recording):
    def __init__(self, raw: Any, path: Path, clock: mne_clocks.Clock | None = None) -> None:
        self.path, self.notes, self._raw = path, [], raw
        if len(raw.ch_names) > MOST_CHANNELS or not raw.n_times:
            raise BadFile(
                path, f"it must have samples, in at most {MOST_CHANNELS} channels: split it"
            )
        self._rate = rate = float(raw.info["sfreq"])
        self.signals = [
            Signal(
                label,
                rate,
                1e6 if kind in IN_VOLTS else 1,
                NOT_EEG if kind not in BRAIN else MARKED_BAD if label in raw.info["bads"] else "",
                DEPTH if kind in BRAIN[1:] else "",  # "eeg" is only what most readers assume
            )
            for label, kind in zip(raw.ch_names, raw.get_channel_types(), strict=True)
        ]
        start, lengths = clock or mne_clocks.Clock(None, {})
        if not start and (measured := raw.info["meas_date"]):
            start = measured.astimezone(UTC).replace(tzinfo=None) + timedelta(
                seconds=raw.first_time
            )
        self.start = start
        # EEGLAB puts its mark between two samples.
        cuts = {math.ceil(e.onset * rate - 0.25) for e in self._marks() if e.text.lower() in BREAKS}
        inside = sorted(at for at in cuts | lengths.keys() if 0 < at < raw.n_times)
        self.pauses = [Pause(at, lengths.get(at, math.nan)) for at in inside]

    def segments(self, signal: int) -> list[Segment]:
        segments = segments_between(self.pauses, int(self._raw.n_times), self._rate)
        for event in (each for each in self._marks() if each.text.lower() == SKIPPED):
            first, end = (
                round(t * self._rate) for t in (event.onset, event.onset + event.duration)
            )
            segments = [
                Segment(part, start_s + (part.start - own.start) / self._rate)
                for own, start_s in segments
                for part in (own[: max(0, first - own.start)], own[max(0, end - own.start) :])
                if part
            ]
        if not segments:
            raise BadFile(self.path, "all of it is marked as skipped: check its annotations")
        return segments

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
        return [event for event in self._marks() if event.text.lower() not in BREAKS]
