"""The seizures of a results file, each under a name, and where windows lie among them."""

import math
import os
from collections import defaultdict
from collections.abc import Mapping
from pathlib import PurePosixPath
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from gpufd._readers.labels import linking
from gpufd._readers.labels.annotations import Span, merge_spans
from gpufd._readers.labels.recording_labels import Nearby, RecordingLabels
from gpufd._results import read
from gpufd._utils.checks import import_optional
from gpufd._utils.errors import warn
from gpufd._utils.exporting import exported

if TYPE_CHECKING:
    import pandas

SAME_ONSET_S = 1e-3  # between two recordings' times of one seizure
NO_SEIZURE = -1


class NamedSeizure(NamedTuple):
    """A seizure, in seconds from the start of some recording."""

    name: str  # empty if an early release did not store which seizure it is
    onset: float
    end: float  # NaN if it is not known


def _name_own_seizures(recording: str, labels: RecordingLabels) -> list[NamedSeizure]:
    """Return a recording's seizures in order, named as in "chb01/chb01_03#1"."""
    spans = sorted(labels.annotations.seizures)
    return [NamedSeizure(f"{recording}#{number}", *span) for number, span in enumerate(spans, 1)]


class _PatientsSeizures:
    """Names the seizures on one patient's timeline, whichever recording they are seen from."""

    def __init__(self, labels_by_recording: Mapping[str, RecordingLabels]) -> None:
        self._origin = next(iter(labels_by_recording.values()))
        # By the file's name: each seizure's name, by its onset in seconds from the origin's start.
        self._names: dict[str, dict[float, str]] = defaultdict(dict)
        for recording, labels in labels_by_recording.items():
            for seizure in _name_own_seizures(recording, labels):
                self._names[labels.file][self._to_timeline(labels, seizure.onset)] = seizure.name

    def _to_timeline(self, labels: RecordingLabels, time_s: float) -> float:
        """Convert seconds from a recording's start to seconds on the patient's timeline."""
        return time_s + (labels.start.microseconds - self._origin.start.microseconds) / 1e6

    def name_nearby(self, recording: str, labels: RecordingLabels, nearby: Nearby) -> str:
        """Return the name of a seizure in another file, which the results may not hold."""
        if not nearby.file:
            return ""
        onset = self._to_timeline(labels, nearby.start)
        names = self._names[nearby.file]
        for known_onset, name in names.items():
            if abs(known_onset - onset) < SAME_ONSET_S:
                return name
        beside_recording = PurePosixPath(recording).parent / nearby.file
        names[onset] = f"{beside_recording}#outside{len(names) + 1}"
        return names[onset]


def list_timelines(
    labels_by_recording: Mapping[str, RecordingLabels],
) -> dict[str, list[NamedSeizure]]:
    """Return for each recording its own seizures, and those near it in its patient's others."""
    timelines = {
        name: _name_own_seizures(name, labels) for name, labels in labels_by_recording.items()
    }
    names = list(labels_by_recording)
    groups = linking.group_by_patient(list(labels_by_recording.values()))
    grouped = {index for indices in groups for index in indices}
    groups += [[index] for index in range(len(names)) if index not in grouped]
    for indices in groups:
        of_patient = {names[index]: labels_by_recording[names[index]] for index in indices}
        seizures = _PatientsSeizures(of_patient)
        for recording, labels in of_patient.items():
            timelines[recording] += [
                NamedSeizure(seizures.name_nearby(recording, labels, span), span.start, span.end)
                for span in labels.nearby
                if not span.is_uncertain
            ]
    return {
        name: sorted(seizures, key=lambda seizure: seizure.onset)
        for name, seizures in timelines.items()
    }


class NearestSeizures(NamedTuple):
    """Each window's nearest seizure, as (n_windows,)."""

    indices: np.ndarray  # among the seizures, or NO_SEIZURE
    time_from_onset_s: np.ndarray  # of the window's centre, or NaN


def find_nearest(
    centres: np.ndarray, seizures: list[NamedSeizure], breaks: tuple[float, ...]
) -> NearestSeizures:
    """Return the seizure that each of these times lies in or nearest to. The earlier wins a tie.

    `breaks` are the times of pauses of unknown length, across which no distance is known.
    """
    sorted_breaks = np.sort(breaks)
    segments = sorted_breaks.searchsorted(centres)
    indices = np.full(len(centres), NO_SEIZURE)
    shortest = np.full(len(centres), np.inf)
    times_from_onset = np.full(len(centres), np.nan)
    for index, (name, onset, end) in enumerate(seizures):
        if math.isnan(end):
            end = onset
        first_segment = sorted_breaks.searchsorted(onset + 1e-6)
        last_segment = max(first_segment, sorted_breaks.searchsorted(end - 1e-6))
        distances = np.maximum(onset - centres, centres - end).clip(min=0)
        is_nearer = (first_segment <= segments) & (segments <= last_segment)
        is_nearer &= distances < shortest

        shortest[is_nearer] = distances[is_nearer]
        indices[is_nearer] = index if name else NO_SEIZURE
        is_timed = (segments == first_segment) & bool(name)
        times_from_onset[is_nearer] = np.where(is_timed, centres - onset, np.nan)[is_nearer]
    return NearestSeizures(indices, times_from_onset.round(6))


def _seconds_within(starts: np.ndarray, ends: np.ndarray, spans: list[Span]) -> np.ndarray:
    """Return how much of each window lies in any of the spans. One with no end counts for none."""
    seconds = np.zeros(len(starts))
    for start, end in merge_spans(span for span in spans if not math.isnan(span[1])):
        seconds += (np.minimum(ends, end) - np.maximum(starts, start)).clip(min=0)
    return seconds


def compute_ictal_fractions(
    starts: np.ndarray, ends: np.ndarray, labels: RecordingLabels
) -> np.ndarray:
    """Return the share of each window that is seizure, or NaN where that is not known."""
    if labels.state == "ictal":  # which its name says of the whole recording
        return np.ones(len(starts))
    timeline = labels.timeline
    seizures = list(map(tuple, timeline.seizures))
    certain = _seconds_within(starts, ends, seizures)
    possible = _seconds_within(starts, ends, [*seizures, *map(tuple, timeline.uncertain_seizures)])
    is_unknown = possible > certain + 1e-6
    if not (timeline.complete or labels.state):
        is_unknown |= certain == 0
    return np.where(is_unknown, np.nan, (certain / (ends - starts)).round(9))


@exported
def read_seizures(path: str | os.PathLike[str]) -> "pandas.DataFrame":
    r"""Read the seizures of a results file's recordings. This needs the `tables` extra.

    Parameters
    ----------
    path : str or path-like
        The results file.

    Returns
    -------
    pandas.DataFrame
        A row for each seizure. `seizure` is its name, as in the windows of `gpufd.read_features`.
        `recording` and `patient` say where it is. `onset_s` and `offset_s` are in seconds from the
        recording's start, and an end that is not known is NaN.

    Examples
    --------
    >>> np.save("night.npy", gpufd.signals.fbm(4096, 0.5, size=3, seed=0))
    >>> with open("seizures.csv", "w") as file:
    ...     print("recording,onset,end", "night,5,9", sep="\n", file=file)
    >>> summary = gpufd.run("night.npy", "results.h5", rate=256, seizures="seizures.csv")
    >>> gpufd.read_seizures("results.h5")[["seizure", "onset_s", "offset_s"]].values.tolist()
    [['night#1', 5.0, 9.0]]
    """
    pandas = import_optional("pandas", "tables")
    rows = []
    with read.open_for_reading(path) as results:
        for recording, group in results.recordings():
            labels = read.read_or_infer_labels(group)
            for name, onset, end in _name_own_seizures(recording, labels):
                rows.append((name, recording, labels.patient.name, onset, end))
        if not results.is_complete:
            warn(f"{path}: {read.UNFINISHED}")
    types = {"seizure": str, "recording": str, "patient": str, "onset_s": float, "offset_s": float}
    return pandas.DataFrame(rows, columns=list(types)).astype(types)
