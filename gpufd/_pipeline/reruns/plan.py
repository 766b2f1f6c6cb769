"""Decides every change of the results, from what is stored and what was found. It does no I/O."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Set
from dataclasses import dataclass, replace
from typing import NamedTuple

from gpufd._pipeline import alignment, suitability
from gpufd._pipeline.reruns.labels import plan_labels
from gpufd._pipeline.reruns.stored import Stored, StoredRecording, with_part
from gpufd._pipeline.reruns.survey import Survey
from gpufd._pipeline.settings import Settings
from gpufd._readers.finding.catalogue import Entry, ReadSettings, check_participants
from gpufd._readers.finding.inventory import Inventory
from gpufd._readers.labels.recording_labels import RecordingLabels
from gpufd._results.records import Change, Part, Relabelled, RememberedOptions, Removed, Root
from gpufd._specs.revisions import format_outdated_note

VALUES_KEPT = "The results keep its earlier values"


class Work(NamedTuple):
    """A recording to compute. Its source's `done` has the estimators that are not needed."""

    entry: Entry
    labels: RecordingLabels
    extends: bool  # whether its stored values stand
    notes: list[str]  # that hold once it has been computed


@dataclass(frozen=True)
class RunPlan:
    """All that a run will do to its results."""

    settings: Settings  # with the estimators that are stored
    remembered: RememberedOptions  # as it stands until the run has finished
    asked: frozenset[str]  # the labels of this run's own estimators
    changes: list[Change]  # that need no computing
    work: list[Work]
    failed: dict[str, str]  # the recordings that cannot even be opened
    failed_earlier: dict[str, str]  # in other runs, on other recordings
    n_reused: int
    notes: list[str]


def _describe_label_changes(old: StoredRecording, new: RecordingLabels) -> Iterator[str]:
    """Yield a note on each way in which a recording's new labels differ from its stored ones."""
    before = old.labels
    if old.has_old_labels:
        yield "the labels that an earlier release wrote were brought up to date"
    # Compared as stored text, with only the annotations exchanged.
    elif replace(before, annotations=new.annotations).as_json() != before.as_json():
        yield "its labels were brought up to date with its annotations"
    elif repr(before.nearby) != repr(new.nearby):  # as text, so that NaN equals NaN
        yield "its labels were brought up to date with the seizures in its patient's other files"
    elif before.notes != new.notes or before.start != new.start:
        yield "its notes and its place in time were brought up to date"
    if (before.events, before.fields, before.state) != (new.events, new.fields, new.state):
        yield "its events, or the columns that it has in tables, were brought up to date"
    if before.patient.name != new.patient.name:
        yield "its patient in the results has changed"


def _explain_recomputing(old: StoredRecording, entry: Entry) -> str:
    """Return why a stored recording's values are no longer those of its file."""
    if old.fingerprint == entry.fingerprint:
        if entry.source.cuts is not None and not old.follows(entry.source.cuts):
            return "computed again, since its windows follow its events, which have changed"
        return "computed again, since its channels or pauses are now read differently"
    if entry.seconds < old.labels.seconds:
        return "computed again, since its file has changed and is now shorter"
    return "computed again, since its file has changed"


def _describe_remembered(remembered: RememberedOptions, reading: ReadSettings) -> Iterator[str]:
    """Yield a note on what this run makes of each option that the results remember."""

    def verb(is_still_used: object) -> str:
        """Return the verb for what the results do with an option: keep it, or drop it."""
        return "remember" if is_still_used else "have forgotten"

    if table := remembered.seizures:
        if not reading.seizures:
            yield f"the results {verb(reading.remembered_table)} --seizures {table.path}"
        elif str(reading.seizures) != table.path:
            yield f"the results now remember this --seizures, in place of {table.path}"
    if events := remembered.events:
        if not reading.events:
            yield f"the results {verb(reading.remembered_events)} --events {events.path}"
        elif str(reading.events) != events.path:
            yield f"the results now remember this --events, in place of {events.path}"
    if column := remembered.event_column:
        yield f"the results {verb(reading.event_column == column)} --event-column {column}"
    if pattern := remembered.pattern:
        yield f"the results {verb(reading.pattern == pattern)} --pattern {pattern}"
    if remembered.participants and not reading.participants:
        path = remembered.participants.path
        yield f"the results {verb(reading.remembered_participants)} --participants {path}"
    for word in remembered.seizure_labels:
        is_still_used = word in reading.seizure_labels
        yield f"the results {verb(is_still_used)} these words of --seizure-label: {word}"


class _Planner:
    """Collects a plan's changes, work and notes. `make_plan` calls its methods in order."""

    def __init__(self, stored: Stored, survey: Survey, settings: Settings) -> None:
        self._survey = survey
        self._inventory = survey.inventory
        self.settings = settings
        # The labels of the users' measures that are stored, and that this run cannot compute.
        self.without_function = {
            request.label for request in settings.requests if not request.can_be_computed
        }
        self.recordings = dict(stored.recordings)  # as the changes so far leave them
        self.changes: list[Change] = list(stored.parts)
        self.work: list[Work] = []
        self.notes = [
            f"recovered what an interrupted run had finished: {part.description.name}"
            for part in stored.parts
        ]

    def remove_duplicates(self) -> None:
        """Remove a second name of one file, which the first release could store.

        It goes only if it holds nothing that the name in use lacks.
        """
        entries = self._inventory.entries
        names_in_use = {entry.source.name for entry in entries if entry.source.raw is None}
        in_use_by_file = {
            (old.source, old.fingerprint): old
            for name, old in self.recordings.items()
            if name in names_in_use
        }
        for name, old in list(self.recordings.items()):
            twin = in_use_by_file.get((old.source, old.fingerprint))
            # `windows` has the number of windows of each estimator.
            if name not in names_in_use and twin and old.windows.items() <= twin.windows.items():
                del self.recordings[name]
                self.changes.append(Removed(name))
                self.notes.append(f"removed, since the results hold it under another name: {name}")

    def remove_estimator(self, label: str) -> None:
        """Remove the empty groups of an estimator that now has other parameters."""
        self.notes.append(f"an estimator that had no values now has this run's parameters: {label}")
        for name, old in self.recordings.items():
            if label in old.windows:
                self.changes.append(Removed(name, label))
                windows = dict(old.windows)
                del windows[label]
                self.recordings[name] = replace(old, windows=windows)

    def choose_entries(self) -> dict[str, Entry]:
        """Return the recordings to be read, by name.

        A file that has become too short for any window is left out, so that its values stay.
        """
        entries = {}
        for entry in self._inventory.entries:
            if entry.problem:
                continue
            name = entry.source.name
            old = self.recordings.get(name)
            would_lose_values = old and any(old.windows.values()) and not old.is_up_to_date(entry)
            if would_lose_values and not suitability.has_windows(entry, self.settings):
                note = f"kept its stored values, since its file is now too short: {name}"
                self.notes.append(note)
            else:
                entries[name] = entry
        return entries

    def add_work(self, entry: Entry, labels: RecordingLabels, required: Set[str]) -> None:
        """Plan to compute those of the required estimators that a recording lacks.

        A recording that has changed also gets new values of every estimator that it had, apart from
        a user's measure whose function this run lacks.
        """
        name = entry.source.name
        old = self.recordings.get(name)
        needed = set(required)
        reasons = []
        extends = False
        if old and old.is_up_to_date(entry):
            extends = True
            outdated = old.outdated_labels(self.settings, entry)
            needed = needed.difference(old.windows).union(outdated)
            reasons = [
                f"computed again, since gpufd has corrected its {label}" for label in outdated
            ]
        elif old:
            needed |= old.windows.keys() - self.without_function
            reasons = [_explain_recomputing(old, entry), *_describe_label_changes(old, labels)]
            reasons += [
                (
                    f"its {label} was computed from the old signal and has been removed (give that "
                    "function again to compute it)"
                )
                for label in sorted(old.windows.keys() - needed)
            ]

        if needed:
            source = replace(entry.source, done=self.settings.labels - needed)
            notes = [f"{reason}: {name}" for reason in reasons]
            self.work.append(Work(replace(entry, source=source), labels, extends, notes))

    def relabel_stored(
        self, entries: Mapping[str, Entry], labels: Mapping[str, RecordingLabels]
    ) -> None:
        """Plan new labels for the stored recordings whose values stand."""
        for name, old in self.recordings.items():
            if name in entries:
                if old.is_up_to_date(entries[name]):
                    location = entries[name].source.location
                    signature = old.signature or self._survey.identified.signatures.get(name, "")
                    self._relabel(Relabelled(name, location, signature, labels[name]))
                continue
            if not old.has_old_labels:  # of which too little is known, without the file
                self._relabel(Relabelled(name, old.source, old.signature, labels[name]))
            if self.settings.aligns_to_events and not old.follows(
                alignment.find_cuts(labels[name].events)
            ):
                note = (
                    "its windows stay aligned to its earlier events until you run gpufd on it again"
                )
                self.notes.append(f"{note}: {name}")
            if old.source in self._inventory.no_recordings:
                self.notes.append(f"kept its stored values, though its file is now skipped: {name}")

    def note_unread(self, entries: Mapping[str, Entry], is_new_pattern: bool) -> None:
        """Say what this run would have changed in other stored recordings, had it read them."""
        names_by_outdated_label = defaultdict(list)
        for name, old in self.recordings.items():
            if name in entries:
                continue
            for label in old.outdated_labels(self.settings):
                names_by_outdated_label[label].append(name)
            if is_new_pattern and self.settings.reading.pattern:
                self.notes.append(f"not among the inputs, so the new --pattern skipped it: {name}")
        for label, names in names_by_outdated_label.items():
            self.notes.append(format_outdated_note(label, names))

    def _relabel(self, change: Relabelled) -> None:
        """Add a change of labels, with its notes, unless it would change nothing."""
        old = self.recordings[change.name]
        differences = list(_describe_label_changes(old, change.labels))
        if change.source != old.source:
            differences.append(
                "it is now read from another path, and keeps its name in the results"
            )
        if change.labels.annotations.bad and (reaches := old.find_missing_reaches(self.settings)):
            change = change._replace(reaches=reaches)
            differences.append("its bad spans were widened to cover the filters' ringing")
        is_stored_otherwise = (
            change.labels.as_json() != old.labels.as_json()
            or change.labels.sources_as_json() != old.labels.sources_as_json()
        )
        if differences or is_stored_otherwise:
            self.changes.append(change)
            self.notes += [f"{difference}: {change.name}" for difference in differences]


def location_in_failure(reason: str) -> str:
    """Return the path that a failure is about. Every stored reason starts with "PATH: "."""
    return reason.partition(": ")[0]


def earlier_failures(stored: Stored, inventory: Inventory) -> dict[str, str]:
    """Return the stored failures of recordings that are not among those found now.

    A failure is also dropped if its path was found under another name, or proved to be no
    recording, unless the results hold values under the failure's name.
    """
    names = {entry.source.name for entry in inventory.entries}
    locations = inventory.no_recordings | {entry.source.location for entry in inventory.entries}
    failures = {}
    for name, reason in stored.failed.items():
        if name in names:
            continue
        if name in stored.recordings or location_in_failure(reason) not in locations:
            failures[name] = reason
    return failures


def make_plan(
    stored: Stored,
    survey: Survey,
    settings: Settings,
    known_labels: Mapping[str, RecordingLabels],
) -> RunPlan:
    """List every change of the results.

    `known_labels` has those that a study has settled, by the recording's name in these results.
    """
    inventory = survey.inventory
    reading = survey.reading
    settings = replace(settings, reading=reading)
    stored_estimators = stored.settings["estimators"] if stored.settings else {}
    planner = _Planner(stored, survey, settings.with_estimators(stored_estimators))
    planner.remove_duplicates()

    window_options = dict(stored.remembered.window_options)
    for request in settings.requests:
        if stored_estimators.get(request.label) != request.describe():
            window_options[request.label] = settings.window_options
            if request.label in stored_estimators:
                planner.remove_estimator(request.label)  # with any values, the run was refused

    entries = planner.choose_entries()
    labels, label_notes = plan_labels(planner.recordings, entries, survey)
    labels |= known_labels
    check_participants([labels[name] for name in entries], reading, inventory.participants)
    planner.notes += label_notes
    for name in entries:
        planner.notes += labels[name].notes
        planner.notes += alignment.note_alignment(entries[name], labels[name], settings)
        if settings.aligns_to_events:
            entries[name] = alignment.with_cuts(entries[name], labels[name])

    # An estimator whose run was abandoned is kept, and is computed only when it is asked for.
    only_if_asked = {*stored.remembered.unfinished, *planner.without_function}
    required = settings.labels | (stored_estimators.keys() - only_if_asked)
    for name, entry in entries.items():
        planner.add_work(entry, labels[name], required)
    planner.relabel_stored(entries, labels)
    planner.note_unread(entries, is_new_pattern=reading.pattern != stored.remembered.pattern)

    failed = {entry.source.name: entry.problem for entry in inventory.entries if entry.problem}
    new_estimators = sorted(settings.labels - stored_estimators.keys())
    remembered = RememberedOptions(
        seizure_labels=tuple(reading.seizure_labels),
        seizures=inventory.table,
        unfinished=(*stored.remembered.unfinished, *new_estimators),
        pattern=reading.pattern,
        participants=inventory.participants,
        window_options=window_options,
        events=inventory.event_table,
        event_column=reading.event_column,
    )
    return RunPlan(
        settings=planner.settings,
        remembered=remembered,
        asked=settings.labels,
        changes=planner.changes,
        work=planner.work,
        failed=failed,
        failed_earlier=earlier_failures(stored, inventory),
        n_reused=len(inventory.entries) - len(failed) - len(planner.work),
        notes=[*planner.notes, *_describe_remembered(stored.remembered, reading)],
    )


def root_after(
    stored: Stored,
    plan: RunPlan,
    computed: list[Part],
    failed: Mapping[str, str],
    is_complete: bool,
) -> tuple[Root, list[str]]:
    """Return the file's root attributes once these parts are in it, and notes on what it lacks."""
    recordings = dict(stored.recordings)
    for part in computed:
        name = part.description.name
        recordings[name] = with_part(recordings.get(name), part)

    held_labels: set[str] = set()
    backends: set[str] = set()
    for recording in recordings.values():
        held_labels.update(recording.windows)
        backends.update(recording.backend.split(", "))

    unfinished = set(plan.remembered.unfinished)
    if is_complete:
        unfinished -= plan.asked
    settings = plan.settings.describe()
    for label in unfinished - held_labels:  # it was stopped before any recording had it
        del settings["estimators"][label]

    reasons = dict(plan.failed_earlier)
    for name, reason in failed.items():
        reasons[name] = f"{reason}. {VALUES_KEPT}" if name in recordings else reason

    notes = []
    for recording in recordings.values():
        if missing := sorted(settings["estimators"].keys() - recording.windows.keys()):
            notes.append(
                f"the results lack {', '.join(missing)} for it: run gpufd on it with those "
                "estimators"
            )

    root = Root(
        settings=settings,
        remembered=replace(plan.remembered, unfinished=tuple(sorted(unfinished & held_labels))),
        backend=", ".join(sorted(backends)),
        failed=dict(sorted(reasons.items())),
        is_complete=is_complete,
    )
    return root, notes
