"""Whatever MNE-Python reads: BrainVision, FIF and EEGLAB files, and its Raw objects."""

import threading
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from gpufd._checks import optional
from gpufd._errors import BadFile
from gpufd._readers.recording import MOST_CHANNELS, Event, Recording, Segment, Signal

READERS = {".vhdr": "read_raw_brainvision", ".fif": "read_raw_fif", ".set": "read_raw_eeglab"}
BRAIN = ("eeg", "seeg", "ecog", "dbs")
IN_VOLTS = (*BRAIN, "ecg", "eog", "emg")
BREAKS = ("boundary", "edge boundary", "new segment/")

_one_at_a_time = threading.Lock()  # MNE's readers and its logging level are not thread-safe


def read_file(path: Path, suffix: str) -> "MneRaw":
    try:
        read = getattr(optional("mne.io", "mne"), READERS[suffix])
        with _one_at_a_time:
            raw = read(path, verbose="error")
    except ImportError as error:
        raise BadFile(path, str(error)) from error
    except Exception as error:  # its readers raise every kind
        raise BadFile(
            path, f"MNE cannot read it ({error}): check that its companion files are there"
        ) from error
    return MneRaw(raw, path)


class MneRaw(Recording):
    def __init__(self, raw: Any, path: Path) -> None:
        self.path, self.notes, self._raw = path, [], raw
        if len(raw.ch_names) > MOST_CHANNELS or not raw.n_times:
            raise BadFile(
                path, f"it must have samples, in at most {MOST_CHANNELS} channels: split it"
            )
        self._rate = float(raw.info["sfreq"])
        self.signals = []
        for label, kind in zip(raw.ch_names, raw.get_channel_types(), strict=True):
            unfit = (
                "marked bad" if label in raw.info["bads"] else "" if kind in BRAIN else "not EEG"
            )
            self.signals.append(Signal(label, self._rate, 1e6 if kind in IN_VOLTS else 1, unfit))

    def segments(self, signal: int) -> list[Segment]:
        n = int(self._raw.n_times)
        cuts = {round(e.onset * self._rate) for e in self.events() if e.text.lower() in BREAKS}
        edges = sorted({0, n} | {cut for cut in cuts if 0 < cut < n})
        return [Segment(range(a, b), a / self._rate) for a, b in pairwise(edges)]

    def read(self, signals: Sequence[int], start: int, stop: int) -> np.ndarray:
        with _one_at_a_time:
            return np.ascontiguousarray(
                self._raw.get_data(list(signals), start, stop, verbose="error"), float
            )

    def events(self) -> list[Event]:
        return [
            Event(
                float(a["onset"] - self._raw.first_time),
                float(a["duration"]),
                str(a["description"]),
            )
            for a in self._raw.annotations
        ]
