"""What the first two releases did not store, inferred from what they did.

Their files have each window's labels, but not what those were made of, and no remembered options.
"""

import math
from collections.abc import Iterable, Sequence
from pathlib import PureWindowsPath

import h5py

from gpufd._readers.labels.annotations import Annotations, Span
from gpufd._readers.labels.patients import Patient
from gpufd._readers.labels.recording_labels import Nearby, RecordingLabels
from gpufd._results.records import RememberedOptions


def _groups_with_windows(recording: h5py.Group) -> list[h5py.Group]:
    """Return the HDF5 groups of a recording's estimators that have at least one window."""
    return [group for group in recording.values() if len(group["window"])]


def _infer_nearby_seizures(recording: h5py.Group) -> tuple[Nearby, ...]:
    """Return the seizures in the patient's other files, as far as the windows' distances show them.

    Only the end of the last and the onset of the next are known, so each is taken to last a second.
    """
    groups = _groups_with_windows(recording)
    if not groups:
        return ()
    group = groups[0]
    # In seconds from this recording's start. Only a time outside it is of another file's seizure.
    last_end = float(group["start_s"][0] - group["from_offset_s"][0])
    next_onset = float(group["end_s"][-1] + group["to_onset_s"][-1])
    nearby = []
    if -math.inf < last_end <= 0:
        nearby.append(Nearby(last_end - 1, last_end, file=""))
    if recording.attrs["end_s"] <= next_onset < math.inf:
        nearby.append(Nearby(next_onset, next_onset + 1, file=""))
    return tuple(nearby)


def _infer_bad_spans(recording: h5py.Group) -> list[Span]:
    """Return spans that mark the same windows as bad: the middle of each of the shortest ones."""
    groups = [group for group in _groups_with_windows(recording) if "bad" in group]
    if not groups:
        return []
    finest = min(groups, key=lambda group: group.attrs["window_s"])
    middles = (finest["start_s"][:] + finest["end_s"][:]) / 2
    return [(middle, middle) for middle in middles[finest["bad"][:] > 0].tolist()]


def infer_labels(recording: h5py.Group) -> RecordingLabels:
    """Return labels that would give a recording's windows the states that they have."""
    attributes = recording.attrs
    onsets = attributes["seizure_onset_s"].tolist()
    offsets = attributes["seizure_offset_s"].tolist()
    annotations = Annotations(
        source=attributes.get("seizure_source", ""),
        seizures=list(zip(onsets, offsets, strict=True)),
        complete=bool(attributes["annotated"]),
        bad=_infer_bad_spans(recording),
    )
    return RecordingLabels(
        file=PureWindowsPath(attributes["source"]).name,  # which takes either slash
        seconds=float(attributes["duration_s"]),
        end_s=float(attributes["end_s"]),
        annotations=annotations,
        patient=Patient(attributes["patient"]),
        nearby=_infer_nearby_seizures(recording),
    )


def infer_channel_names(recording: h5py.Group) -> list[str]:
    """Return the channels that were measured, which stand in for the selection's fingerprint."""
    channel_lists = [group["channel"].asstr()[:].tolist() for group in recording.values()]
    return max(channel_lists, key=len, default=[])


def options_of_a_stopped_run(
    labels: Iterable[str], recordings: Sequence[h5py.Group]
) -> RememberedOptions:
    """Return the remembered options of an early release's stopped run, which stored none.

    `labels` are the estimators' names in the results. Those that any recording lacks are
    unfinished.
    """
    unfinished = [label for label in labels if any(label not in group for group in recordings)]
    return RememberedOptions(unfinished=tuple(unfinished))
