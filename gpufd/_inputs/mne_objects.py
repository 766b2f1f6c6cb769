"""MNE's Raw, Epochs and Evoked: their EEG, its unit, and its breaks.

MNE is optional and slow to import, so its objects are recognised by their attributes.
"""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from gpufd._utils.errors import warn

if TYPE_CHECKING:
    import mne

MneObject: TypeAlias = "mne.io.BaseRaw | mne.BaseEpochs | mne.Evoked"

# MNE's types of channel.
INTRACRANIAL_TYPES = ("seeg", "ecog", "dbs")
EEG_TYPES = ("eeg", *INTRACRANIAL_TYPES)
VOLTAGE_TYPES = (*EEG_TYPES, "ecg", "eog", "emg")

# Descriptions of annotations, in lower case.
BREAK_ANNOTATIONS = ("boundary", "edge boundary", "bad boundary", "new segment/")
SKIP_ANNOTATION = "bad_acq_skip"  # covers zeros that stand in for a pause


def is_mne(x: object) -> bool:
    """Return whether x is a Raw, Epochs or Evoked."""
    return hasattr(x, "get_channel_types")


def is_epochs(x: object) -> bool:
    """Return whether x is MNE's Epochs."""
    return is_mne(x) and hasattr(x, "event_id")


def list_good_eeg(instance: MneObject) -> list[str]:
    """Return the names of the EEG channels that are not marked bad."""
    names = [
        name
        for name, channel_type in zip(instance.ch_names, instance.get_channel_types(), strict=True)
        if channel_type in EEG_TYPES and name not in instance.info["bads"]
    ]
    if not names:
        raise ValueError("there is no good EEG channel: pass get_data() of those that you want")
    return names


def get_microvolts(instance: MneObject, names: Sequence[str]) -> np.ndarray:
    """Return the named channels, as (..., n_channels, n_times), with volts turned to microvolts.

    Channels in other units stay as they are.
    """
    picks = [instance.ch_names.index(name) for name in names]
    is_evoked = hasattr(instance, "nave")
    options = {} if is_evoked else {"verbose": "error"}  # Evoked.get_data has no such parameter
    is_voltage = np.isin(instance.get_channel_types(picks), VOLTAGE_TYPES)
    gains = np.where(is_voltage, 1e6, 1)
    return instance.get_data(picks, **options) * gains[:, None]


def first_sample_after(onset: float, rate: float) -> int:
    """Return the first sample after a mark at `onset` seconds.

    EEGLAB puts its mark between two samples, and other formats put it on the later one.
    """
    return math.ceil(onset * rate - 0.25)


def warn_of_breaks(x: Any, what: str, n: int | None = None, step: int = 1) -> None:
    """Warn if x is a Raw in which a window spans a join or holds skipped samples.

    Windows have n samples and start `step` apart. By default the whole Raw is one window. `what`
    names the computation, for the message.
    """
    is_raw = is_mne(x) and hasattr(x, "first_time")
    if not is_raw:
        return
    rate = x.info["sfreq"]
    n = n or x.n_times
    starts = np.arange(0, x.n_times - n + 1, step)
    is_broken = np.zeros(len(starts), bool)
    for annotation in x.annotations:
        description = annotation["description"].lower()
        if description not in (*BREAK_ANNOTATIONS, SKIP_ANNOTATION):
            continue
        break_start = first_sample_after(annotation["onset"] - x.first_time, rate)
        break_stop = break_start
        if description == SKIP_ANNOTATION:
            break_stop += round(annotation["duration"] * rate)
        is_broken |= (starts < break_stop) & (break_start < starts + n)
    if is_broken.any():
        which = f"{is_broken.sum()} of {len(starts)} windows span" if len(starts) > 1 else "x has"
        warn(
            f"{which} a join or a BAD_ACQ_SKIP, which {what} treats as continuous signal: crop "
            "the Raw, or give it to gpufd.run, whose windows never cross these"
        )
