"""From what the readers found of a recording to the labels that are written."""

import hashlib
from functools import partial

import numpy as np

from gpufd._readers.finding.catalogue import Entry
from gpufd._readers.labels import timeline
from gpufd._readers.labels.timeline import STATES, Horizons, Timeline
from gpufd._results.records import Labels, WindowLabels

_STATES = np.array([state.encode() for state in STATES], object)  # which h5py need not encode


def _of_windows(
    own: Timeline, horizons: Horizons, start: np.ndarray, end: np.ndarray
) -> WindowLabels:
    state, *others = timeline.label(start, end, own, horizons)
    return WindowLabels(_STATES[state], *others)


def labels_of(entry: Entry, horizons: Horizons) -> Labels:
    own, source = entry.timeline, entry.annotations.source if entry.seizures is not None else ""
    facts = (
        [np.round(1.0 * each, 6).tolist() for each in own],
        entry.seizures,
        entry.patient,
        entry.notes,
    )
    return Labels(
        entry.patient,
        entry.seconds,
        entry.end_s,
        entry.seizures,
        source,
        entry.notes,
        hashlib.sha256(repr((facts, source)).encode()).hexdigest()[:16],
        partial(_of_windows, own, horizons),
    )
