"""From what is stored and what was found to every change of the results. Nothing here is I/O."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Set
from dataclasses import dataclass, replace
from typing import NamedTuple

from gpufd._pipeline import suitability
from gpufd._pipeline.reruns.labels import plan_labels
from gpufd._pipeline.reruns.stored import Stored, StoredRecording, with_part
from gpufd._pipeline.reruns.survey import Survey
from gpufd._pipeline.settings import Settings
from gpufd._readers.finding.catalogue import Entry, ReadSettings, check_participants
from gpufd._readers.finding.inventory import Inventory
from gpufd._readers.labels.recording_labels import RecordingLabels
from gpufd._results.records import Change, Part, Relabelled, RememberedOptions, Removed, Root
from gpufd._specs.revisions import outdated_note

VALUES_KEPT = "The results keep its earlier values"


class Work(NamedTuple):
    """A recording to compute. Its source's `done` has the estimators that are not needed."""

    entry: Entry
    labels: RecordingLabels
    extends: bool  # whether its stored values stand
    notes: list[str]  # that hold once it has been computed


@dataclass(frozen=True)
class RunPlan:
    settings: Settings  # with the estimators that are stored
    remembered: RememberedOptions  # as it stands until the run has finished
    asked: frozenset[str]  # the labels of this run's own estimators
    changes: list[Change]  # that need no computing
    work: list[Work]
    failed: dict[str, str]  # the recordings that cannot even be opened
    failed_earlier: dict[str, str]  # in other runs, on other recordings
    reused: int
    notes: list[str]


def label_changes(old: StoredRecording, labels: RecordingLabels) -> Iterator[str]:
    """Yield a note on each way in which these labels differ from the stored ones."""
    before = old.labels
    if old.has_old_labels:
        yield "the labels that an earlier release wrote were brought up to date"
    elif replace(before, annotations=labels.annotations).as_json() != before.as_json():
        yield "its labels were brought up to date with its annotations"
    elif repr(before.nearby) != repr(labels.nearby):
        yield "its labels were brought up to date with the seizures in its patient's other files"
    elif before.notes != labels.notes or before.start != labels.start:
        yield "its notes and its place in time were brought up to date"
    if (before.events, before.fields, before.state) != (labels.events, labels.fields, labels.state):
        yield "its events, or the columns that it has in tables, were brought up to date"
    if before.patient.name != labels.patient.name:
        yield "its patient in the results has changed"


def _why_again(old: StoredRecording, entry: Entry) -> str:
    if old.fingerprint == entry.fingerprint:
        return "computed again, since its channels or pauses are now read otherwise"
    if entry.seconds < old.labels.seconds:
        return "computed again, since its file has changed and is now shorter"
    return "computed again, since its file has changed"


def _option_news(remembered: RememberedOptions, reading: ReadSettings) -> Iterator[str]:
    if table := remembered.seizures:
        if reading.seizures and str(reading.seizures) != table.path:
            yield f"the results now remember this --seizures, in place of {table.path}"
        elif not reading.seizures:
            verb = "remember" if reading.remembered_table else "have forgotten"
            yield f"the results {verb} --seizures {table.path}"
    if remembered.pattern:
        verb = "remember" if reading.pattern == remembered.pattern else "have forgotten"
        yield f"the results {verb} --pattern {remembered.pattern}"
    if remembered.participants and not reading.participants:
        verb = "remember" if reading.remembered_participants else "have forgotten"
        yield f"the results {verb} --participants {remembered.participants.path}"
    for word in remembered.seizure_labels:
        verb = "remember" if word in reading.seizure_labels else "have forgotten"
        yield f"the results {verb} these words of --seizure-label: {word}"


class _Planner:
    """Its steps run in order, and each adds to the changes, the work or the notes."""

    def __init__(self, stored: Stored, found: Inventory, settings: Settings) -> None:
        self.found, self.settings = found, settings
        self.recordings = dict(stored.recordings)
        self.changes: list[Change] = [*stored.parts]
        self.work: list[Work] = []
        note = "took in what a stopped run had finished"
        self.notes = [f"{note}: {part.description.name}" for part in stored.parts]

    def remove_repeated(self) -> None:
        """The first release could store one file under two names. One then holds nothing more."""
        files = {entry.source.name for entry in self.found.entries if entry.source.raw is None}
        kept = {
            (old.source, old.fingerprint): old for n, old in self.recordings.items() if n in files
        }
        for name, old in list(self.recordings.items()):
            twin = kept.get((old.source, old.fingerprint))
            if name not in files and twin and old.windows.items() <= twin.windows.items():
                del self.recordings[name]
                self.changes.append(Removed(name))
                self.notes.append(f"removed, since the results hold it under another name: {name}")

    def remove_estimator(self, label: str) -> None:
        self.notes.append(f"an estimator that had no values now has this run's parameters: {label}")
        for name, old in self.recordings.items():
            if label in old.windows:
                self.changes.append(Removed(name, label))
                windows = {key: count for key, count in old.windows.items() if key != label}
                self.recordings[name] = replace(old, windows=windows)

    def usable_entries(self) -> dict[str, Entry]:
        """Stored values do not give way to none."""
        entries = {}
        for entry in (entry for entry in self.found.entries if not entry.problem):
            name = entry.source.name
            old = self.recordings.get(name)
            is_at_stake = old and any(old.windows.values()) and not old.is_of(entry)
            if is_at_stake and not suitability.has_windows(entry, self.settings):
                self.notes.append(
                    f"kept its stored values, since its file is now too short: {name}"
                )
            else:
                entries[name] = entry
        return entries

    def compute(self, entry: Entry, labels: RecordingLabels, required: Set[str]) -> None:
        """A changed recording gets new values of every estimator that it had."""
        name = entry.source.name
        old = self.recordings.get(name)
        needed, notes = set(required), []
        if old and old.is_of(entry):
            outdated = old.outdated(self.settings.requests, entry.has_pauses)
            needed = needed.difference(old.windows).union(outdated)
            notes = [f"computed again, since gpufd has corrected its {e}: {name}" for e in outdated]
        elif old:
            needed |= old.windows.keys()
            notes = [
                f"{why}: {name}" for why in (_why_again(old, entry), *label_changes(old, labels))
            ]
        if needed:
            source = replace(entry.source, done=self.settings.labels - needed)
            extends = bool(old and old.is_of(entry))
            self.work.append(Work(replace(entry, source=source), labels, extends, notes))

    def note_unread(self, unread: Mapping[str, StoredRecording], is_new_pattern: bool) -> None:
        """Say what this run would have changed in stored recordings, had it read their files."""
        outdated = defaultdict(list)
        for name, old in unread.items():
            for label in old.outdated(self.settings.requests, old.labels.has_pauses):
                outdated[label].append(name)
            if is_new_pattern and self.settings.reading.pattern:
                self.notes.append(f"not among the inputs, so the new --pattern skipped it: {name}")
        self.notes += [outdated_note(label, names) for label, names in outdated.items()]

    def relabel(self, change: Relabelled) -> None:
        old = self.recordings[change.name]
        news = list(label_changes(old, change.labels))
        if change.source != old.source:
            news.append("it is now read from another path, and keeps its name in the results")
        old_texts = old.labels.as_json(), old.labels.sources_as_json()
        if news or (change.labels.as_json(), change.labels.sources_as_json()) != old_texts:
            self.changes.append(change)
            self.notes += [f"{each}: {change.name}" for each in news]


def location_in_failure(reason: str) -> str:
    """Return the path that a failure is about. Every stored reason starts with "PATH: "."""
    return reason.partition(": ")[0]


def earlier_failures(stored: Stored, found: Inventory) -> dict[str, str]:
    """Return the stored failures of recordings that are not among those found now."""
    names = {entry.source.name for entry in found.entries}
    seen = found.no_recordings | {entry.source.location for entry in found.entries}
    return {
        name: why
        for name, why in stored.failed.items()
        if name not in names and (name in stored.recordings or location_in_failure(why) not in seen)
    }


def make_plan(
    stored: Stored,
    survey: Survey,
    settings: Settings,
    known_labels: Mapping[str, RecordingLabels],
) -> RunPlan:
    """List every change of the results.

    `known_labels` has those that a study has settled, by the recording's name in these results.
    """
    found = survey.inventory
    settings = replace(settings, reading=survey.reading)
    earlier = stored.settings["estimators"] if stored.settings else {}
    planner = _Planner(stored, found, settings.with_estimators(earlier))
    planner.remove_repeated()
    window_options = dict(stored.remembered.window_options)
    for request in settings.requests:
        if earlier.get(request.label) != request.describe():
            window_options[request.label] = settings.window_options
            if request.label in earlier:
                planner.remove_estimator(request.label)  # with any values, the run was refused

    entries = planner.usable_entries()
    labels, label_notes = plan_labels(planner.recordings, entries, survey)
    labels |= known_labels
    check_participants([labels[name] for name in entries], settings.reading, found.participants)
    planner.notes += label_notes + [note for name in entries for note in labels[name].notes]
    # An estimator whose run was abandoned is kept, and is computed only when it is asked for.
    required = settings.labels | (earlier.keys() - set(stored.remembered.unfinished))
    for name, entry in entries.items():
        planner.compute(entry, labels[name], required)
    for name, old in planner.recordings.items():
        if name in entries and old.is_of(entries[name]):
            signature = old.signature or survey.identified.signatures.get(name, "")
            planner.relabel(
                Relabelled(name, entries[name].source.location, signature, labels[name])
            )
        elif name not in entries and not old.has_old_labels:  # of which too little is known
            planner.relabel(Relabelled(name, old.source, old.signature, labels[name]))
        if name not in entries and old.source in found.no_recordings:
            planner.notes.append(f"kept its stored values, though its file is passed over: {name}")

    unread = {name: old for name, old in planner.recordings.items() if name not in entries}
    planner.note_unread(
        unread, is_new_pattern=settings.reading.pattern != stored.remembered.pattern
    )

    failed = {entry.source.name: entry.problem for entry in found.entries if entry.problem}
    unfinished = (*stored.remembered.unfinished, *sorted(settings.labels - earlier.keys()))
    return RunPlan(
        settings=planner.settings,
        remembered=RememberedOptions(
            seizure_labels=tuple(settings.reading.seizure_labels),
            seizures=found.table,
            unfinished=unfinished,
            pattern=settings.reading.pattern,
            participants=found.participants,
            window_options=window_options,
        ),
        asked=settings.labels,
        changes=planner.changes,
        work=planner.work,
        failed=failed,
        failed_earlier=earlier_failures(stored, found),
        reused=len(found.entries) - len(failed) - len(planner.work),
        notes=[*planner.notes, *_option_news(stored.remembered, settings.reading)],
    )


def root_after(
    stored: Stored,
    plan: RunPlan,
    computed: list[Part],
    failed: Mapping[str, str],
    is_complete: bool,
) -> tuple[Root, list[str]]:
    """What the file says of itself once these parts are in it, with notes on what it lacks."""
    recordings = dict(stored.recordings)
    for part in computed:
        recordings[part.description.name] = with_part(recordings.get(part.description.name), part)
    held = {label for each in recordings.values() for label in each.windows}
    unfinished = set(plan.remembered.unfinished) - (plan.asked if is_complete else set())
    settings = plan.settings.describe()
    for label in unfinished - held:
        del settings["estimators"][label]
    reasons = plan.failed_earlier | {
        name: f"{why}. {VALUES_KEPT}" if name in recordings else why for name, why in failed.items()
    }
    backends = {backend for each in recordings.values() for backend in each.backend.split(", ")}
    root = Root(
        settings=settings,
        remembered=replace(plan.remembered, unfinished=tuple(sorted(unfinished & held))),
        backend=", ".join(sorted(backends)),
        failed=dict(sorted(reasons.items())),
        is_complete=is_complete,
    )
    notes = [
        f"the results lack {', '.join(missing)} until you run that on it too"
        for each in recordings.values()
        if (missing := sorted(settings["estimators"].keys() - each.windows.keys()))
    ]
    return root, notes
