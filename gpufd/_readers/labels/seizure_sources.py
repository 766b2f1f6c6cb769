"""Reading all that marks a recording's seizures, and choosing the best source among it."""

import functools
import math
import re
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from copy import deepcopy
from pathlib import Path
from typing import NamedTuple

from gpufd._readers.formats.edf import Edf
from gpufd._readers.formats.edf_header import holds_only_annotations
from gpufd._readers.labels import event_files, stages
from gpufd._readers.labels.annotations import (
    EVENTS_FILE,
    OWN_MARKS,
    Annotations,
    Span,
    SpanIndex,
    known_parts,
)
from gpufd._readers.labels.corpora import PublicCorpus, list_corpora
from gpufd._readers.labels.event_files import Timetable
from gpufd._readers.labels.events import HYPNOGRAM, USERS_EVENTS, Period, find_periods
from gpufd._readers.labels.hypnograms import HypnogramFinder, check_length, place_events
from gpufd._readers.labels.marks import interpret_events
from gpufd._readers.labels.recording_labels import SidecarLabels, choose_events
from gpufd._readers.labels.span_rows import DAY_S, THE_ONLY_ONE
from gpufd._readers.labels.vocabulary import Meaning, interpret_mark, is_named_bad
from gpufd._readers.recording import Event, Recording, name_as_text
from gpufd._readers.sidecars import bids, bids_events
from gpufd._readers.sidecars.folders import SidecarCache
from gpufd._utils.errors import BadFile
from gpufd._utils.text import format_list

# Sleep-EDF keeps the stages of SC4001E0-PSG.edf in SC4001EC-Hypnogram.edf, where C is the scorer.
SLEEP_EDF = re.compile(r"(S[CT]\w{5})\w-PSG")
# A separator that only words follow, as before "annotations" in rec1_annotations.
BEFORE_WORDS = re.compile(r"[-_. ](?=[-_. ]*[a-z_ ]+$)", re.I)
# The end of a recording's name that its files of annotations lack, as in "01-03 PSG".
SIGNALS_WORD = re.compile(r"[-_. ]+(psg|eeg|signals?)$", re.I)
# Of the events in a scoring, only those with these meanings bear on states and bad spans.
SCORED_MEANINGS = (Meaning.SEIZURE, Meaning.ONSET, Meaning.END, Meaning.BAD)
HOW_TO_NAME = "--seizure-label adds a name, and --seizures takes a table"


class RecordingMarks(NamedTuple):
    """All that a recording's own marks, its sidecars and the lists of seizures say of it."""

    annotations: Annotations
    corpus: PublicCorpus | None  # whose files listed its seizures
    events: tuple[Period, ...]
    sidecars: dict[str, SidecarLabels]


class UserEvents(NamedTuple):
    """What --events gives one recording."""

    path: Path
    timetables: list[Timetable]


def note_of_unlisted_marks(source: str) -> str:
    """Return the note that marks name seizures which a better source lacks."""
    return f"marks name seizures that {source} lacks: they are unlabelled"


def _to_clock_spans(spans: list[Span], recording: Recording) -> list[Span]:
    """Convert spans from seconds of stored signal to seconds that include pauses."""
    return [
        (recording.to_clock_time(start), recording.to_clock_time(end, is_end=end > start))
        for start, end in spans
    ]


def _make_sidecar_labels(
    events: list[Event], annotations: Annotations, recording: Recording
) -> SidecarLabels:
    """Return what one sidecar says, given its events and what they were taken to mean."""
    return SidecarLabels(
        events=find_periods(events, recording),
        seizures=_to_clock_spans(annotations.seizures, recording),
        uncertain_seizures=_to_clock_spans(annotations.uncertain_seizures, recording),
        bad=_to_clock_spans(annotations.bad, recording),
    )


class MarkReader:
    """Reads the marks of recordings. `user_labels` are a lab's own words for a seizure."""

    def __init__(
        self, cache: SidecarCache, user_labels: Sequence[str], event_column: str | None = None
    ) -> None:
        self._event_column = event_column
        self._hypnograms = HypnogramFinder(cache)
        self._cache = cache
        self._user_labels = user_labels
        self._data_set_marks_seizures = functools.cache(self._search_data_set)
        self._edf_files_by_prefix = functools.lru_cache(maxsize=64)(self._index_by_prefix)

    def _interpret(self, source: str, events: list[Event], path: Path) -> Annotations:
        """Return the seizures and the bad spans that these events mark.

        `path` is that of the recording or its events file. If its BIDS task says that it has a
        seizure, that counts in reading the events' names.
        """
        has_seizure = bids.is_seizure_task(path)
        return interpret_events(source, events, self._user_labels, has_seizure=has_seizure)

    def _search_data_set(self, root: Path) -> bool:
        """Return whether any events file of a BIDS data set names a seizure."""
        for path in bids_events.list_events_files(root):
            with suppress(BadFile, OSError):  # which that file's recording reports
                levels_files = bids.list_sidecars(path, "events.json", self._cache)
                events = bids_events.read_events_file(path, levels_files).events
                if self._interpret(EVENTS_FILE, events, path).seizures:
                    return True
        return False

    def _index_by_prefix(self, folder: Path) -> dict[str, list[Path]]:
        """Return a folder's EDF files, under each start of their names that only words follow."""
        index = defaultdict(list)
        for file in self._cache.find_all(folder, r".*[-_. ][a-z]+\.[eb]df"):
            for separator in BEFORE_WORDS.finditer(file.stem):
                index[file.stem[: separator.start()]].append(file)
        return index

    def _read_annotation_files(
        self, recording: Recording, notes: list[str]
    ) -> dict[str, list[Event]]:
        """Return the events of EDF+ files of annotations, named like the recording and a word.

        Each file's go under that word, which stays the same when both files are renamed.
        """
        path = recording.path
        night = SLEEP_EDF.fullmatch(path.stem)
        prefix = path.stem
        if night:
            files = self._cache.find_all(path.parent, rf"{night[1]}.-hypnogram\.edf")
        else:
            index = self._edf_files_by_prefix(path.parent)
            if prefix not in index:
                prefix = SIGNALS_WORD.sub("", prefix)
            files = index.get(prefix, [])

        events: dict[str, list[Event]] = defaultdict(list)
        for file in files:
            if file == path or not holds_only_annotations(file):
                continue
            sidecar = self._cache.read(_open_annotation_file, file)
            shift = 0.0
            if sidecar.start and recording.start:
                shift = (sidecar.start - recording.start).total_seconds()
            if abs(shift) > DAY_S:
                notes.append("ignored a file of annotations whose date is not the recording's")
                continue
            word = "hypnogram" if night else file.stem[len(prefix) :].lower()
            marks = stages.mark_stages(sidecar.events())
            marks = [mark._replace(onset=mark.onset + shift) for mark in marks]
            if stages.has_lasting_stages(marks):
                notes += check_length(file, Timetable(marks), marks, recording)
            events[word] += marks
        return events

    def _read_hypnogram(
        self, recording: Recording, has_stages: bool, notes: list[str]
    ) -> list[Event]:
        """Return the events of the first sound hypnogram beside a recording that lacks stages.

        Nobody asked for that file, so a fault in it gives a note, and no failure.
        """
        path = recording.path
        events_file = bids.find_sidecar(path, "events.tsv", self._cache)
        files = [file for file in self._hypnograms.find(path) if file != events_file]
        events: list[Event] = []
        unused = []
        ignored = defaultdict(list)  # the files' names, by their fault
        for file in files:
            name = name_as_text(file.name)
            if has_stages or events:
                unused.append(name)
                continue
            try:
                timetables = event_files.read_timetables(file, self._event_column)
                events, length_notes = place_events(file, timetables[THE_ONLY_ONE], recording)
                notes += length_notes
            except BadFile as error:
                ignored[error.problem].append(name)
        for problem, names in ignored.items():  # notes that are alike up to a colon are merged
            notes.append(
                f"ignored a hypnogram, as {problem.replace(': ', '; ')}: {format_list(names)}"
            )
        if unused:
            note = "it has several scorings, and these were not used (--events takes one)"
            notes.append(f"{note}: {format_list(unused)}")
        return events

    def _read_scoring(
        self,
        recording: Recording,
        user_events: UserEvents | None,
        has_stages: bool,
        notes: list[str],
    ) -> dict[str, list[Event]]:
        """Return the events of --events, or else of a hypnogram, under the name of that source."""
        if user_events is None:
            events = self._read_hypnogram(recording, has_stages, notes)
            return {HYPNOGRAM: events} if events else {}
        events = []
        for timetable in user_events.timetables:
            placed, length_notes = place_events(user_events.path, timetable, recording)
            events += placed
            notes += length_notes
        return {USERS_EVENTS: events}

    def _bears_on_states(self, event: Event) -> bool:
        """Return whether a scored event plainly marks a seizure or a bad span."""
        meaning = interpret_mark(event.text, tuple(self._user_labels))
        return meaning in SCORED_MEANINGS or is_named_bad(event.text)

    def _expects_seizures(self, path: Path, has_events_file: bool) -> bool:
        """Return whether the user, a recording's name or its data set speaks of seizures."""
        if self._user_labels or bids.is_seizure_task(path):
            return True
        return has_events_file and self._data_set_marks_seizures(bids.find_root(path))

    def _interpret_events_file(self, events: list[Event], path: Path) -> Annotations:
        """Interpret a recording's events.tsv.

        If all its events are understood and none is a seizure, it shows the recording to be free
        of seizures, provided that the data set marks seizures at all.
        """
        annotations = self._interpret(EVENTS_FILE, events, path)
        is_unclear = annotations.unclear_names or annotations.has_marks_without_onset
        if not (annotations.is_known or is_unclear):
            annotations.complete = self._data_set_marks_seizures(bids.find_root(path))
        return annotations

    def _read_corpus_list(
        self, recording: Recording
    ) -> tuple[Annotations | None, PublicCorpus | None]:
        """Return the seizures that a public corpus's files list for a recording, and the corpus."""
        for corpus in list_corpora():
            if listed := corpus.read(recording, self._cache):
                return listed, corpus
        return None, None

    def read(
        self,
        recording: Recording,
        listed: Annotations | None,
        is_file: bool,
        user_events: UserEvents | None = None,
    ) -> RecordingMarks:
        """Read a recording's marks, with times that include its pauses.

        `listed` and `user_events` are what the user's tables say of it. An MNE object is no file,
        and has no sidecars.
        """
        path = recording.path
        notes: list[str] = []
        sidecars = {}
        marks = stages.mark_stages(recording.events())
        events_file = None
        if is_file:
            for word, file_marks in self._read_annotation_files(recording, notes).items():
                if file_marks:
                    marks += file_marks
                    in_file = self._interpret(OWN_MARKS, file_marks, path)
                    sidecars[word] = _make_sidecar_labels(file_marks, in_file, recording)
            events_file = bids_events.find_events(path, self._cache, self._event_column)
            self._cache.used.update(self._hypnograms.find(path))
        periods = find_periods(marks + recording.classes(), recording)
        has_stages = stages.has_lasting_stages(marks)

        marked = []
        if events_file:
            events = stages.mark_stages(bids_events.without_breaks(events_file.events))
            notes += [] if user_events else events_file.notes
            marked.append(self._interpret_events_file(events, path))
            if events_file.events:  # a file that was cut off after its header counts as gone
                sidecars[EVENTS_FILE] = _make_sidecar_labels(events, marked[0], recording)
                if sidecars[EVENTS_FILE].events:  # which replace the recording's own
                    has_stages = stages.has_lasting_stages(events)
        if is_file or user_events:
            for source, scored in self._read_scoring(
                recording, user_events, has_stages, notes
            ).items():
                state_marks = list(filter(self._bears_on_states, scored))
                marks += state_marks
                in_file = self._interpret(OWN_MARKS, state_marks, path)
                sidecars[source] = _make_sidecar_labels(scored, in_file, recording)
                has_stages |= stages.has_lasting_stages(scored)
        marked.append(self._interpret(OWN_MARKS, marks, path))
        periods = choose_events(periods, sidecars)

        notes += _note_bad_channels(marked)
        corpus = None
        if is_file and not listed:
            listed, corpus = self._read_corpus_list(recording)
        annotations = _combine_sources(deepcopy(listed), marked, bids.is_seizure_task(path))
        if _speaks_of_seizures(annotations) or self._expects_seizures(path, bool(events_file)):
            annotations.notes += _note_unlabelled_windows(annotations)
        elif annotations.unclear_names and not has_stages:
            names = format_list(sorted(annotations.unclear_names), 12)
            annotations.notes.append(f"kept these events by name, with no state for them: {names}")
        annotations.notes += notes
        annotations.seizures = _to_clock_spans(annotations.seizures, recording)
        annotations.uncertain_seizures = _to_clock_spans(annotations.uncertain_seizures, recording)
        annotations.bad = _to_clock_spans(annotations.bad, recording)
        annotations.unclear_onsets = list(map(recording.to_clock_time, annotations.unclear_onsets))
        return RecordingMarks(annotations, corpus, periods, sidecars)


def _open_annotation_file(path: Path) -> Edf:
    return Edf(path, for_annotations=True)


def _combine_sources(
    listed: Annotations | None, marked: list[Annotations], has_seizure: bool
) -> Annotations:
    """Choose the best source, add to it what the others say, and return it.

    A list of seizures is best, and then the first of the sources of marks that names any. A seizure
    that only another source has becomes an uncertain one. `has_seizure` is for a recording whose
    name says that it has one.

    The chosen one is changed in place. `marked` has the events file's marks, if there is one, and
    then the recording's own.
    """
    best = listed or next((source for source in marked if source.seizures), marked[0])
    if best.source == OWN_MARKS and best.seizures and len(marked) > 1:
        best.notes.append("the events file names no seizure, so took the recording's own marks")

    seizures = SpanIndex(best.seizures)
    unlisted: list[Span] = []
    for other in marked:
        if other is best:
            continue
        unlisted += seizures.find_missing(other.seizures)
        best.bad += other.bad
        best.not_taken += other.not_taken
        if other.uncertain_seizures and not listed:
            best.uncertain_seizures += seizures.find_missing(other.uncertain_seizures)
            best.unclear_names |= other.unclear_names
    if unlisted:
        best.uncertain_seizures += known_parts(unlisted)
        best.notes.append(note_of_unlisted_marks(best.source))

    if not (listed or best.seizures):
        if best.uncertain_seizures or has_seizure:
            best.complete = False
        if has_seizure:
            best.notes.append(
                f"its name says that it has a seizure, and no mark does ({HOW_TO_NAME})"
            )
    return best


def _note_bad_channels(marked: list[Annotations]) -> list[str]:
    """Return a note if bad spans are about some channels alone, since a window is bad in all."""
    channels = sorted({channel for source in marked for channel in source.bad_channels})
    note = "bad spans that are marked in some channels alone make their windows bad in all"
    return [f"{note}: {format_list(channels)}"] if channels else []


def _speaks_of_seizures(annotations: Annotations) -> bool:
    """Return whether a recording has a list of seizures, or any mark that is or may be one."""
    return bool(
        annotations.is_known
        or annotations.uncertain_seizures
        or annotations.has_marks_without_onset
        or annotations.rank > Annotations(EVENTS_FILE).rank
    )


def _note_unlabelled_windows(annotations: Annotations) -> list[str]:
    """Return notes on why some or all of a recording's windows will be unlabelled."""
    notes = []
    if any(math.isnan(end) for _, end in annotations.seizures):
        notes.append("a seizure has no end, so the windows after its onset are unlabelled")
    if annotations.unclear_names and (annotations.uncertain_seizures or not annotations.complete):
        names = format_list(sorted(annotations.unclear_names), 12)
        notes.append(f"event names that were not understood ({HOW_TO_NAME}): {names}")
    elif annotations.not_taken and not (
        annotations.is_known or annotations.has_marks_without_onset
    ):
        names = format_list(sorted(annotations.not_taken), 12)
        notes.append(f"unlabelled, since no event speaks of seizures ({HOW_TO_NAME}): {names}")
    return notes
