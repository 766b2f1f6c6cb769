"""The options that label, applied to labels that are stored.

A corrected table thus reaches every recording in the results, even one whose file was deleted.
"""

from dataclasses import replace
from pathlib import Path

from gpufd._readers.finding.catalogue import with_fields
from gpufd._readers.labels import fields
from gpufd._readers.labels.annotations import (
    EVENTS_FILE,
    OWN_MARKS,
    USERS_TABLE,
    SpanIndex,
    last_known_time,
    same_spans,
)
from gpufd._readers.labels.fields import Participants
from gpufd._readers.labels.recording_labels import RecordingLabels
from gpufd._readers.labels.seizure_sources import note_of_unlisted_marks
from gpufd._readers.labels.seizure_table import SeizureTable


def with_participant(
    labels: RecordingLabels, path: Path, pattern: str | None, participants: Participants | None
) -> RecordingLabels:
    """Return the labels with their patient's row of the table, if it has one."""
    row = participants.of(labels.patient.name) if participants else None
    if row is None:
        return labels
    from_pattern = (
        fields.match_pattern(pattern, Path(labels.pattern_path or path))[0] if pattern else {}
    )
    row = {
        column: value
        for column, value in row.items()
        if not (column in from_pattern and column in labels.fields)
    }
    notes = tuple(note for note in labels.file_notes if note != fields.NOT_LISTED)
    return replace(labels, fields=labels.fields | row, file_notes=notes)


def explains_fields(pattern: str, path: Path, labels: RecordingLabels) -> bool:
    """Return whether the fields that a pattern gives this path agree with stored ones."""
    stored = {"patient": labels.patient.name, "state": labels.state} | labels.fields
    named, _ = fields.match_pattern(pattern, path)
    shared = [column for column in named if stored.get(column)]
    return bool(shared) and all(named[column] == stored[column] for column in shared)


def with_pattern(labels: RecordingLabels, path: Path, pattern: str) -> RecordingLabels:
    """Return the labels with the patient and columns that a pattern gives them.

    Which recordings share a timeline stays as stored, since that takes their headers.
    """
    notes = tuple(note for note in labels.file_notes if note not in fields.PATTERN_NOTES)
    if labels.pattern_path and not explains_fields(pattern, Path(labels.pattern_path), labels):
        labels = replace(labels, pattern_path="")
    return with_fields(replace(labels, file_notes=notes), path, pattern, None)


def can_place_seizures(labels: RecordingLabels, path: Path) -> bool:
    """Return whether a table's times can be placed on the recording's clock without its file.

    Apart from EDF's, they count stored signal, and the results do not hold where the pauses are.
    """
    return not labels.has_gaps or path.suffix.lower() in (".edf", ".bdf")


def with_seizures(
    labels: RecordingLabels, name: str, path: Path, table: SeizureTable
) -> RecordingLabels:
    """Return the labels with the seizures that the table gives this recording, if it lists it."""
    old = labels.annotations
    new = table.of(name, path)
    if new is None or (old.source == USERS_TABLE and same_spans(old.seizures, new.seizures)):
        return labels
    if table.has_clock_times:
        table.check_times(path, new.seizures, labels.end_s)

    # As when its file is read, a marked seizure that the table lacks is in doubt.
    listed = SpanIndex(new.seizures)
    if old.source in (OWN_MARKS, EVENTS_FILE):
        doubts = [(span[0], last_known_time(span)) for span in listed.missing(old.seizures)]
    else:
        doubts = listed.missing(old.doubts) if old.source == USERS_TABLE else []
    notes = [note_of_unlisted_marks(USERS_TABLE)] if doubts else []
    return replace(labels, annotations=replace(new, doubts=doubts, bad=old.bad, notes=notes))
