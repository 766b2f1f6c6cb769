"""MNE's Raw, Epochs and Evoked: their EEG, its unit, and its breaks."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from gpufd._utils.errors import warn

EEG_TYPES = ("eeg", "seeg", "ecog", "dbs")  # MNE's types of channel
VOLTAGE_TYPES = (*EEG_TYPES, "ecg", "eog", "emg")
BREAK_ANNOTATIONS = ("boundary", "edge boundary", "new segment/")
SKIP_ANNOTATION = "bad_acq_skip"  # zeros that stand in for a pause


def is_mne(given: Any) -> bool:
    """A Raw, Epochs or Evoked."""
    return hasattr(given, "get_channel_types")


def is_epochs(given: Any) -> bool:
    return is_mne(given) and hasattr(given, "event_id")


def good_eeg_names(given: Any) -> list[str]:
    kinds = zip(given.ch_names, given.get_channel_types(), strict=True)
    names = [name for name, kind in kinds if kind in EEG_TYPES and name not in given.info["bads"]]
    if not names:
        raise ValueError("there is no good EEG channel: pass get_data() of those that you want")
    return names


def get_microvolts(given: Any, names: Sequence[str]) -> np.ndarray:
    """Other units stay as they are."""
    rows = [given.ch_names.index(name) for name in names]
    quiet = {} if hasattr(given, "nave") else {"verbose": "error"}  # an Evoked takes no such thing
    gains = np.where(np.isin(given.get_channel_types(rows), VOLTAGE_TYPES), 1e6, 1)
    return given.get_data(rows, **quiet) * gains[:, None]


def first_sample_after(onset: float, rate: float) -> int:
    """The first sample after it. EEGLAB puts its mark between two samples."""
    return math.ceil(onset * rate - 0.25)


def warn_of_breaks(given: Any, what: str, n: int | None = None, step: int = 1) -> None:
    """If a window of n samples spans a join or holds a skip. By default, it is the whole Raw."""
    if not (is_mne(given) and hasattr(given, "first_time")):
        return
    rate, marks, n = given.info["sfreq"], given.annotations, n or given.n_times
    starts = np.arange(0, given.n_times - n + 1, step)
    spanning = np.zeros(len(starts), bool)
    for mark in (
        each
        for each in marks
        if each["description"].lower() in (*BREAK_ANNOTATIONS, SKIP_ANNOTATION)
    ):
        first = end = first_sample_after(mark["onset"] - given.first_time, rate)
        if mark["description"].lower() == SKIP_ANNOTATION:
            end += round(mark["duration"] * rate)
        spanning |= (starts < end) & (first < starts + n)
    if spanning.any():
        which = f"{spanning.sum()} of {len(starts)} windows span" if len(starts) > 1 else "x has"
        warn(
            f"{which} a join or a BAD_ACQ_SKIP, which {what} takes for unbroken signal: crop the "
            "Raw, or give it to gpufd.run, which keeps to the stretches between"
        )
