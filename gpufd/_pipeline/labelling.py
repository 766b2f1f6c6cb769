"""From what the readers found of a recording to the labels that are written."""

import hashlib
from functools import partial

import numpy as np

from gpufd._readers import timeline
from gpufd._readers.catalogue import Entry
from gpufd._readers.timeline import STATES, Horizons
from gpufd._results.records import Labels, WindowLabels

_STATES = np.array([state.encode() for state in STATES], object)  # which h5py need not encode


def _of_windows(
    seizures: np.ndarray, annotated: bool, horizons: Horizons, start: np.ndarray, end: np.ndarray
) -> WindowLabels:
    state, *times = timeline.label(start, end, seizures, annotated, horizons)
    return WindowLabels(_STATES[state], *times)


def labels_of(entry: Entry, horizons: Horizons) -> Labels:
    facts = entry.timeline.round(6).tolist(), entry.seizures, entry.notes
    return Labels(
        entry.patient,
        entry.seconds,
        entry.end_s,
        entry.seizures,
        entry.notes,
        hashlib.sha256(repr(facts).encode()).hexdigest()[:16],
        partial(_of_windows, entry.timeline, entry.seizures is not None, horizons),
    )
