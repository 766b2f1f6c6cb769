"""Every recording's labels after a run: what was found, with all that only the results still know.

A source that has gone takes nothing with it. One that is there, and clear, may correct itself.
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from gpufd._pipeline.reruns import tables
from gpufd._pipeline.reruns.lost_sidecars import with_inferred_sidecar, with_lost_sidecars
from gpufd._pipeline.reruns.stored import StoredRecording
from gpufd._pipeline.reruns.survey import Survey
from gpufd._readers.finding.catalogue import Entry
from gpufd._readers.labels import linking
from gpufd._readers.labels.annotations import (
    EVENTS_FILE,
    OWN_MARKS,
    Annotations,
    SpanIndex,
    merge_spans,
    same_spans,
)
from gpufd._readers.labels.patients import BY_NAME, CLOCKS
from gpufd._readers.labels.recording_labels import Nearby, RecordingLabels

FORGET = "--relabel forgets"
KEPT_SEIZURES = f"kept stored labels that its files no longer give ({FORGET} them)"
KEPT_PATIENT = f"kept its stored patient, though its folder has changed ({FORGET} it)"
KEPT_NEARBY = f"kept the stored times of seizures in its patient's other files ({FORGET} them)"
UNPLACED = (
    "kept its stored seizures, since it has pauses, and the times in --seizures cannot be placed "
    "without its file"
)
SAME_ONSET_S = 0.5

ByName = Mapping[str, RecordingLabels]


def _annotations(old: Annotations, new: Annotations, end_s: float) -> Annotations:
    """Gives `new` itself if that loses nothing."""
    # The first release did not name its source, and took some words for seizures that are none.
    if not old.source and new.not_taken:
        return new
    has_lost_source = new.rank < old.rank and (old.is_known or not new.is_known)
    if has_lost_source or (old.is_known and not new.is_known):
        return replace(old, bad=merge_spans(old.bad + new.bad))
    if new.source != old.source or new.source not in (EVENTS_FILE, OWN_MARKS):
        return new
    # Marks that were cut off with the file's end, or that are no longer understood.
    endless = [seizure for seizure in new.seizures if math.isnan(seizure[1])]
    ended = [seizure for seizure in new.seizures if not math.isnan(seizure[1])]
    unclear = [(onset - SAME_ONSET_S, onset + SAME_ONSET_S) for onset in new.unclear_onsets]
    is_unsure, is_still_endless = (
        SpanIndex([*unclear, (end_s, math.inf)]).overlap,
        SpanIndex(endless).overlap,
    )
    lost = [
        (onset, end)
        for onset, end in SpanIndex(ended).missing(old.seizures)
        if (not math.isnan(end) if is_still_endless((onset, end)) else is_unsure((onset, onset)))
    ]
    if not lost:
        return new
    return replace(
        new, seizures=merge_spans(new.seizures + lost), doubts=SpanIndex(lost).missing(new.doubts)
    )


def _patients_that_moved_whole(stored: ByName, found: ByName) -> set[str]:
    """Those whose recordings are all here, in folders that no other stored patient's are in."""
    missing, sharing = set(), defaultdict(set)
    for name, old in stored.items():
        sharing[found.get(name, old).patient.name].add(old.patient.name)
        if name not in found:
            missing.add(old.patient.name)
    mixed = {patient for patients in sharing.values() if len(patients) > 1 for patient in patients}
    return {old.patient.name for old in stored.values()} - missing - mixed


def merge_labels(old: RecordingLabels, new: RecordingLabels, may_move: bool) -> RecordingLabels:
    """Return a recording's new labels, with all that only its old ones know.

    With `may_move`, a patient that is known only by a folder follows the recording's new folder.
    """
    patient, start = new.patient, new.start
    has_lost_name = old.patient.known_by == BY_NAME and patient.known_by != BY_NAME
    has_strayed = patient.name != old.patient.name and patient.known_by != BY_NAME and not may_move
    annotations = _annotations(old.annotations, new.annotations, new.end_s)
    # A corpus's list of seizures also says whose they are.
    has_lost_corpus = annotations.source != new.annotations.source and patient.known_by != BY_NAME
    if old.patient.code and (has_lost_name or has_lost_corpus or not patient.code):
        patient = old.patient._replace(folders=patient.folders)
        start = start if patient.code == new.patient.code else old.start
    elif has_strayed:
        patient = patient._replace(name=old.patient.name)
    if patient.code == old.patient.code:
        patient = patient._replace(
            folders=tuple(dict.fromkeys(patient.folders + old.patient.folders))
        )
        start = max(start, old.start, key=lambda each: CLOCKS.index(each.clock))
    labels = with_lost_sidecars(old, replace(new, annotations=annotations))
    return replace(
        labels,
        patient=patient,
        start=start,
        events=labels.events or old.events,
        fields=old.fields | new.fields,
        state=new.state or old.state,
    )


def _with_neighbours(every: ByName, neighbours: Sequence[RecordingLabels]) -> list[RecordingLabels]:
    """The recordings in order, and then the neighbours that are not among them."""
    members = list(every.values())
    places = {(each.patient.code, each.file, each.start): i for i, each in enumerate(members)}
    for neighbour in neighbours:
        place = places.get((neighbour.patient.code, neighbour.file, neighbour.start))
        if place is None:
            members.append(neighbour)
        else:
            old = members[place]
            fresher = _annotations(old.annotations, neighbour.annotations, neighbour.end_s)
            members[place] = replace(old, annotations=fresher)
    return members


def _linked(members: list[RecordingLabels]) -> list[tuple[RecordingLabels, set[str]]]:
    """Each with the names of the files that share its timeline, and so speak for themselves."""
    linked = [(replace(each, nearby=()), set[str]()) for each in members]
    for places in linking.group_by_patient(members):
        group = [members[place] for place in places]
        in_order, _ = linking.order_on_timeline(group)
        files = {group[i].file for i in in_order}
        for place, labels in zip(places, linking.link_recordings(group), strict=True):
            linked[place] = labels, set()
        for i in in_order:
            linked[places[i]] = linked[places[i]][0], files
    return linked


def _relabelled(
    stored: Mapping[str, StoredRecording],
    found: ByName,
    neighbours: Sequence[RecordingLabels],
    forget: bool,
) -> tuple[dict[str, RecordingLabels], list[str]]:
    """For each recording that is stored or found, with notes on what only the results knew.

    With `forget`, those that were found are labelled as if they had never been stored.
    """
    old = {name: each.labels for name, each in stored.items() if not (forget and name in found)}
    moved_whole, notes = _patients_that_moved_whole(old, found), []
    every = old | dict(found)
    for name in (name for name in found if name in old):
        every[name] = merge_labels(old[name], found[name], old[name].patient.name in moved_whole)
        kept_more = any(
            getattr(every[name], key) != getattr(found[name], key)
            for key in ("events", "fields", "state")
        )
        if kept_more or every[name].annotations is not found[name].annotations:
            notes.append(f"{KEPT_SEIZURES}: {name}")
        if every[name].patient.name != found[name].patient.name:
            notes.append(f"{KEPT_PATIENT}: {name}")

    # Stored recordings that were found again have said all that they have to, under any name.
    heard = {(stored[n].labels.patient.code, stored[n].labels.file) for n in found if n in stored}
    # Earlier releases did not say which file a nearby seizure was in, so it may be any of these.
    unheard = defaultdict(set)
    for name, each in stored.items():
        if each.has_old_labels and each.labels.seizures and name not in found:
            unheard[each.labels.patient.name].add(each.labels.file)

    def is_unheard(nearby: Nearby, labels: RecordingLabels, timeline: set[str]) -> bool:
        if not nearby.file:
            return bool(labels.absent) or not unheard[labels.patient.name] <= timeline
        was_heard = bool(timeline) and (labels.patient.code, nearby.file) in heard
        return not (was_heard or nearby.file in timeline)

    linked = _linked(_with_neighbours(every, neighbours))
    for name, (labels, timeline) in zip(list(every), linked, strict=False):
        every[name] = labels
        if name not in old or (old[name].start.clock and old[name].start != labels.start):
            continue
        if kept := [each for each in old[name].nearby if is_unheard(each, labels, timeline)]:
            every[name] = replace(labels, nearby=(*labels.nearby, *kept))
            if name in found:
                notes.append(f"{KEPT_NEARBY}: {name}")
    return every, notes


def _with_corrected_seizures(
    name: str, old: StoredRecording, survey: Survey
) -> tuple[RecordingLabels, list[str]]:
    """Return the labels of a recording that was not read, with the table's seizures, and notes."""
    table = survey.inventory.table
    path = Path(old.source)
    if table is None:
        return old.labels, []
    if tables.can_place_seizures(old.labels, path):
        return tables.with_seizures(old.labels, name, path, table), []
    earlier = survey.reading.remembered_table
    rows = table.of(name, path)
    earlier_rows = earlier.of(name, path) if earlier else None
    is_news = rows and not (earlier_rows and same_spans(rows.seizures, earlier_rows.seizures))
    return old.labels, [f"{UNPLACED}: {name}"] if is_news else []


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
            notes += table_notes
        elif entries[name].source.raw is None:
            is_unchanged = entries[name].fingerprint == old.fingerprint
            labels = with_inferred_sidecar(labels, entries[name].labels, is_unchanged)
        updated[name] = replace(old, labels=labels)

    # A recording that lacks the channels asked for still has seizures.
    inventory = survey.inventory
    neighbours = inventory.neighbours + [
        entry.labels
        for entry in inventory.entries
        if entry.problem and entry.source.name not in stored
    ]
    found = {name: entry.labels for name, entry in entries.items()}
    planned, kept_notes = _relabelled(updated, found, neighbours, survey.forgets_labels)

    # Only now is each recording's patient known.
    for name, labels in planned.items():
        path = entries[name].source.path if name in entries else Path(stored[name].source)
        participants = inventory.participants_of[name]
        planned[name] = tables.with_participant(labels, path, survey.reading.pattern, participants)
    return planned, notes + kept_notes
