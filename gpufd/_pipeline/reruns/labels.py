"""Decides every recording's labels after a run: what was found, and what only the results know.

Labels are never lost because their source has gone. A source that is still there, and is clear, may
correct what it said before.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from gpufd._pipeline.reruns import tables
from gpufd._pipeline.reruns.lost_sidecars import with_inferred_sidecar, without_bad_joins
from gpufd._pipeline.reruns.merging import merge_labels
from gpufd._pipeline.reruns.nearby_seizures import NearbySeizures
from gpufd._pipeline.reruns.stored import StoredRecording
from gpufd._pipeline.reruns.survey import Survey
from gpufd._readers.finding.catalogue import Entry
from gpufd._readers.labels.annotations import same_spans
from gpufd._readers.labels.recording_labels import RecordingLabels

FORGET = "--relabel forgets"
KEPT_SEIZURES = f"kept stored labels that its files no longer give ({FORGET} them)"
KEPT_PATIENT = f"kept its stored patient, though its folder has changed ({FORGET} it)"
KEPT_NEARBY = f"kept the stored times of seizures in its patient's other files ({FORGET} them)"
UNPLACED = (
    "kept its stored seizures, since it has pauses, and the times in --seizures cannot be "
    "aligned without the recording's file"
)

UNPLACED_EVENTS = (
    "kept its stored events, since the times in --events cannot be aligned without the "
    "recording's file"
)

LabelsByName = Mapping[str, RecordingLabels]


def _patients_free_to_move(stored: LabelsByName, fresh: LabelsByName) -> set[str]:
    """Return the stored patients who may take their name from a new folder.

    All of their recordings must have been found, in folders that no other patient's are in.
    """
    incomplete = set()
    old_names_by_new_name = defaultdict(set)
    for name, old in stored.items():
        new = fresh.get(name, old)
        old_names_by_new_name[new.patient.name].add(old.patient.name)
        if name not in fresh:
            incomplete.add(old.patient.name)

    mixed: set[str] = set()
    for old_names in old_names_by_new_name.values():
        if len(old_names) > 1:
            mixed |= old_names
    return {old.patient.name for old in stored.values()} - incomplete - mixed


def _describe_kept(merged: RecordingLabels, fresh: RecordingLabels) -> list[str]:
    """Return notes on what a recording's merged labels have that its files no longer give."""
    notes = []
    if (
        merged.annotations is not fresh.annotations
        or merged.events != fresh.events
        or merged.fields != fresh.fields
        or merged.state != fresh.state
    ):
        notes.append(KEPT_SEIZURES)
    if merged.patient.name != fresh.patient.name:
        notes.append(KEPT_PATIENT)
    return notes


def _merge_all(
    stored: Mapping[str, StoredRecording],
    fresh: LabelsByName,
    neighbours: Sequence[RecordingLabels],
    forget: bool,
) -> tuple[dict[str, RecordingLabels], list[str]]:
    """Return the labels of each stored or fresh recording, and notes on what only the results knew.

    `fresh` has the labels that were just read from files. With `forget`, those recordings are
    labelled as if they had never been stored.
    """
    old = {}
    for name, recording in stored.items():
        if not (forget and name in fresh):
            old[name] = recording.labels

    merged = old | dict(fresh)
    notes = []
    free_to_move = _patients_free_to_move(old, fresh)
    for name, new in fresh.items():
        if name in old:
            may_move = old[name].patient.name in free_to_move
            merged[name] = merge_labels(old[name], new, may_move)
            notes += [f"{note}: {name}" for note in _describe_kept(merged[name], new)]

    nearby = NearbySeizures(stored, fresh.keys(), merged, neighbours)
    for name in merged:
        labels = nearby.linked_labels(name)
        only_stored = nearby.known_only_to(old[name], name) if name in old else []
        if only_stored:
            labels = replace(labels, nearby=(*labels.nearby, *only_stored))
            if name in fresh:
                notes.append(f"{KEPT_NEARBY}: {name}")
        merged[name] = labels
    return merged, notes


def _with_corrected_seizures(
    name: str, old: StoredRecording, survey: Survey
) -> tuple[RecordingLabels, list[str]]:
    """Return the labels of an unread recording with the seizures of --seizures, and any note.

    If the table's times cannot be placed without the recording's file, the stored labels stay. The
    note says so, unless the remembered table gave the same times.
    """
    table = survey.inventory.table
    path = Path(old.source)
    if table is None:
        return old.labels, []
    if tables.can_place_times(old.labels, path):
        return tables.with_seizures(old.labels, name, path, table), []
    earlier = survey.reading.remembered_table
    rows = table.look_up(name, path)
    earlier_rows = earlier.look_up(name, path) if earlier else None
    is_news = rows and not (earlier_rows and same_spans(rows.seizures, earlier_rows.seizures))
    return old.labels, [f"{UNPLACED}: {name}"] if is_news else []


def _with_corrected_events(
    name: str, path: Path, labels: RecordingLabels, survey: Survey
) -> tuple[RecordingLabels, list[str]]:
    """Return the labels of an unread recording with the events of --events, and any note.

    Clock times, like those of a recording with pauses, cannot be placed without its file.
    """
    table = survey.inventory.event_table
    timetables = table.find_rows(name, path) if table else None
    if not timetables:
        return labels, []
    if tables.can_place_times(labels, path) and not any(rows.clock for rows in timetables):
        return tables.with_events(labels, timetables), []
    earlier = survey.reading.remembered_events
    is_news = not earlier or earlier.find_rows(name, path) != timetables
    return labels, [f"{UNPLACED_EVENTS}: {name}"] if is_news else []


def plan_labels(
    stored: Mapping[str, StoredRecording], entries: Mapping[str, Entry], survey: Survey
) -> tuple[dict[str, RecordingLabels], list[str]]:
    """Return the labels of every recording that is stored or among the entries, and notes on them.

    The entries are those of the survey whose files are to be believed.
    """
    notes = list(survey.notes)
    updated = {}
    for name, old in stored.items():
        labels = old.labels
        if name not in entries:
            labels, table_notes = _with_corrected_seizures(name, old, survey)
            labels, event_notes = _with_corrected_events(name, Path(old.source), labels, survey)
            notes += table_notes + event_notes
        elif entries[name].source.raw is None:
            is_unchanged = entries[name].fingerprint == old.fingerprint
            labels = without_bad_joins(labels, entries[name].labels)
            labels = with_inferred_sidecar(labels, entries[name].labels, is_unchanged)
        updated[name] = replace(old, labels=labels)

    # A recording that lacks the channels asked for still has seizures.
    inventory = survey.inventory
    neighbours = inventory.neighbours + [
        entry.labels
        for entry in inventory.entries
        if entry.problem and entry.source.name not in stored
    ]
    fresh = {name: entry.labels for name, entry in entries.items()}
    planned, kept_notes = _merge_all(updated, fresh, neighbours, survey.forgets_labels)

    # Only now is each recording's patient known.
    for name, labels in planned.items():
        path = entries[name].source.path if name in entries else Path(stored[name].source)
        participants = inventory.participants_of[name]
        planned[name] = tables.with_participant(labels, path, survey.reading.pattern, participants)
    return planned, notes + kept_notes
