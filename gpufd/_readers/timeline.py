"""From seizures on a patient's timeline to the state of each window."""

from typing import NamedTuple

import numpy as np

STATES = ("ictal", "preictal", "postictal", "interictal", "between", "unlabelled")


class Horizons(NamedTuple):
    """In seconds."""

    preictal: float = 1800
    postictal: float = 1800
    interictal: float = 14400


class Labels(NamedTuple):
    state: np.ndarray  # indices into STATES
    to_onset_s: np.ndarray  # from the window's end to the next onset; inf if there is none
    from_offset_s: np.ndarray  # from the last offset to the window's start; inf if there is none


def label(
    start: np.ndarray, end: np.ndarray, seizures: np.ndarray, annotated: bool, horizons: Horizons
) -> Labels:
    """`seizures` is (seizure, 2), on the same clock as the windows, and may lie in other files."""
    onsets = np.append(np.sort(seizures[:, 0]), np.inf)
    # An instant must still fall in the window that starts with it.
    offsets = np.append(-np.inf, np.sort(np.maximum(seizures[:, 1], seizures[:, 0] + 1e-6)))
    begun, over = onsets.searchsorted(end, "left"), offsets.searchsorted(start, "right") - 1
    to_onset, from_offset = onsets[begun] - end, start - offsets[over]
    conditions = [
        begun > over,
        to_onset < horizons.preictal,
        from_offset < horizons.postictal,
        annotated & (np.minimum(to_onset, from_offset) >= horizons.interictal),
        np.full(len(start), annotated),
    ]
    if not annotated:  # nothing is known of what lies beyond the seizures in sight
        to_onset, from_offset = (np.where(np.isinf(t), np.nan, t) for t in (to_onset, from_offset))
    return Labels(np.select(conditions, range(5), 5), to_onset, from_offset)
