"""Applying --participants, --pattern, --seizures and --events to labels that are stored.

A corrected table thus reaches every recording in the results, even one whose file was deleted.
"""

from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

from gpufd._readers.finding.catalogue import with_fields
from gpufd._readers.labels import fields
from gpufd._readers.labels.annotations import (
    EVENTS_FILE,
    OWN_MARKS,
    USERS_TABLE,
    SpanIndex,
    known_parts,
    same_spans,
)
from gpufd._readers.labels.event_files import Timetable
from gpufd._readers.labels.events import USERS_EVENTS, make_periods
from gpufd._readers.labels.fields import FieldNote, Participants
from gpufd._readers.labels.recording_labels import RecordingLabels, SidecarLabels
from gpufd._readers.labels.seizure_sources import note_of_unlisted_marks
from gpufd._readers.labels.seizure_table import SeizureTable


def _without_notes(labels: RecordingLabels, kinds: Collection[FieldNote]) -> RecordingLabels:
    """Return the labels without those of their file's notes that are among `kinds`."""
    notes = tuple(note for note in labels.file_notes if note not in kinds)
    return replace(labels, file_notes=notes)


def with_participant(
    labels: RecordingLabels, path: Path, pattern: str | None, participants: Participants | None
) -> RecordingLabels:
    """Return the labels with their patient's row of the table, if it has one.

    A field that the pattern has given them stays as it is.
    """
    row = participants.look_up(labels.patient.name) if participants else None
    if row is None:
        return labels
    match = fields.match_pattern(pattern, Path(labels.pattern_path or path))
    from_pattern = match.fields.keys() & labels.fields.keys()
    from_table = {column: value for column, value in row.items() if column not in from_pattern}
    labels = _without_notes(labels, [FieldNote.NOT_LISTED])
    return replace(labels, fields=labels.fields | from_table)


def explains_fields(pattern: str, path: Path, labels: RecordingLabels) -> bool:
    """Return whether the fields that a pattern gives this path agree with stored ones."""
    stored = {"patient": labels.patient.name, "state": labels.state} | labels.fields
    from_pattern = fields.match_pattern(pattern, path).fields
    shared = [column for column in from_pattern if stored.get(column)]
    return bool(shared) and all(from_pattern[column] == stored[column] for column in shared)


def with_pattern(labels: RecordingLabels, path: Path, pattern: str) -> RecordingLabels:
    """Return the labels with the patient and columns that a pattern gives them.

    Which recordings share a timeline stays as stored, since that takes their headers.
    """
    # A moved recording is matched by its earlier path, while that gives its stored fields.
    if labels.pattern_path and not explains_fields(pattern, Path(labels.pattern_path), labels):
        labels = replace(labels, pattern_path="")
    match = fields.match_pattern(pattern, Path(labels.pattern_path or path))
    labels = _without_notes(labels, fields.PATTERN_NOTES)
    return with_fields(labels, path, match, participants=None)


def can_place_times(labels: RecordingLabels, path: Path) -> bool:
    """Return whether a table's times can be placed on the recording's clock without its file.

    Apart from EDF's, they count stored signal, and the results do not hold where the pauses are.
    """
    return not labels.has_gaps or path.suffix.lower() in (".edf", ".bdf")


def with_seizures(
    labels: RecordingLabels, name: str, path: Path, table: SeizureTable
) -> RecordingLabels:
    """Return the labels with the seizures that the table gives this recording, if it lists it."""
    old = labels.annotations
    new = table.look_up(name, path)
    if new is None or (old.source == USERS_TABLE and same_spans(old.seizures, new.seizures)):
        return labels
    if table.has_clock_times:
        table.check_times(path, new.seizures, labels.end_s)

    # As when its file is read, a marked seizure that the table lacks is an uncertain one.
    listed = SpanIndex(new.seizures)
    uncertain = []
    if old.source in (OWN_MARKS, EVENTS_FILE):
        uncertain = known_parts(listed.find_missing(old.seizures))
    elif old.source == USERS_TABLE:
        uncertain = listed.find_missing(old.uncertain_seizures)
    notes = [note_of_unlisted_marks(USERS_TABLE)] if uncertain else []
    return replace(
        labels, annotations=replace(new, uncertain_seizures=uncertain, bad=old.bad, notes=notes)
    )


def with_events(labels: RecordingLabels, timetables: list[Timetable]) -> RecordingLabels:
    """Return the labels with the events that --events gives, in seconds from the start."""
    events = [event for timetable in timetables for event in timetable.events]
    periods = make_periods(events, labels.end_s)
    sidecars = dict(labels.sidecars or {})
    earlier = sidecars.get(USERS_EVENTS, SidecarLabels((), [], [], []))
    sidecars[USERS_EVENTS] = earlier._replace(events=periods)
    return replace(labels, events=periods, sidecars=sidecars)
