"""Merges the labels that one recording's files give now with those that are stored of it."""

import math
from dataclasses import replace

from gpufd._pipeline.reruns.lost_sidecars import with_lost_sidecars
from gpufd._readers.labels.annotations import (
    EVENTS_FILE,
    OWN_MARKS,
    Annotations,
    Span,
    SpanIndex,
    merge_spans,
)
from gpufd._readers.labels.patients import BY_NAME, CLOCKS, Patient, Start
from gpufd._readers.labels.recording_labels import RecordingLabels

SAME_ONSET_S = 0.5


def _find_lost_seizures(old: Annotations, new: Annotations, cut_off: Span) -> list[Span]:
    """Return the old seizures that a source has lost by accident, and has not corrected.

    Their marks were cut off with the file's end, or are no longer understood.

    `cut_off` is the time that the recording no longer has. An end that is not known is NaN.
    """
    ended = []
    without_end = []
    for onset, end in new.seizures:
        if math.isnan(end):
            without_end.append((onset, end))
        else:
            ended.append((onset, end))
    without_end_index = SpanIndex(without_end)
    near_unclear = [(onset - SAME_ONSET_S, onset + SAME_ONSET_S) for onset in new.unclear_onsets]
    times_in_doubt = SpanIndex(
        [*near_unclear, cut_off] if cut_off[0] < cut_off[1] else near_unclear
    )

    lost = []
    for onset, end in SpanIndex(ended).find_missing(old.seizures):
        if without_end_index.overlaps((onset, end)):
            is_lost = not math.isnan(end)  # its onset is still marked, and its end has gone
        else:
            is_lost = times_in_doubt.overlaps((onset, onset))
        if is_lost:
            lost.append((onset, end))
    return lost


def merge_annotations(old: Annotations, new: Annotations, cut_off: Span) -> Annotations:
    """Merge a recording's stored seizures and bad spans with those that were just read.

    The old seizures stay if they came from a better source, or if nothing now says whether there
    are any. Otherwise the new ones count, with any that the same events file or marks have lost by
    accident. If nothing old is kept, this returns `new` itself. `cut_off` runs from where the
    recording ends now to where it ended before.
    """
    # The first release did not name its source, and took some words for seizures that are none.
    if not old.source and new.not_taken:
        return new
    has_lost_source = new.rank < old.rank and (old.is_known or not new.is_known)
    if has_lost_source or (old.is_known and not new.is_known):
        return replace(old, bad=merge_spans(old.bad + new.bad))
    if new.source != old.source or new.source not in (EVENTS_FILE, OWN_MARKS):
        return new

    lost = _find_lost_seizures(old, new, cut_off)
    if not lost:
        return new
    return replace(
        new,
        seizures=merge_spans(new.seizures + lost),
        uncertain_seizures=SpanIndex(lost).find_missing(new.uncertain_seizures),
    )


def _merge_patient(
    old: RecordingLabels, new: RecordingLabels, may_move: bool, has_lost_source: bool
) -> tuple[Patient, Start]:
    """Return whose recording this is, and its start on that patient's timeline.

    `has_lost_source` says that the source of its stored seizures has gone. If that was a corpus's
    list of seizures, it also said whose they are.

    The stored patient stays if the new labels know less of who it is. Without `may_move`, one who
    is not known by name keeps the stored name, whatever the folder is now.
    """
    patient = new.patient
    start = new.start
    is_named = new.patient.known_by == BY_NAME
    was_named = old.patient.known_by == BY_NAME
    # A patient's code is empty if nothing shows whose recording it is.
    knows_less = not new.patient.code or (not is_named and (was_named or has_lost_source))
    if old.patient.code and knows_less:
        patient = old.patient._replace(folders=new.patient.folders)
        if old.patient.code != new.patient.code:
            start = old.start
    elif not is_named and not may_move:
        patient = patient._replace(name=old.patient.name)

    if patient.code == old.patient.code:
        folders = dict.fromkeys(patient.folders + old.patient.folders)
        patient = patient._replace(folders=tuple(folders))
        if CLOCKS.index(old.start.clock) > CLOCKS.index(start.clock):  # the better clock wins
            start = old.start
    return patient, start


def merge_labels(old: RecordingLabels, new: RecordingLabels, may_move: bool) -> RecordingLabels:
    """Return a recording's new labels, with all that only its old ones know.

    With `may_move`, a patient that is known only by a folder follows the recording's new folder.
    """
    annotations = merge_annotations(old.annotations, new.annotations, (new.end_s, old.end_s))
    has_lost_source = annotations.source != new.annotations.source
    patient, start = _merge_patient(old, new, may_move, has_lost_source)
    labels = with_lost_sidecars(old, replace(new, annotations=annotations))
    return replace(
        labels,
        patient=patient,
        start=start,
        events=labels.events or old.events,
        fields=old.fields | new.fields,
        state=new.state or old.state,
    )
