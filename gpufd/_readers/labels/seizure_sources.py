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
from gpufd._readers.labels.annotations import (
    EVENTS_FILE,
    OWN_MARKS,
    Annotations,
    Span,
    SpanIndex,
    known_parts,
)
from gpufd._readers.labels.corpora import PublicCorpus, list_corpora
from gpufd._readers.labels.events import Period, find_periods
from gpufd._readers.labels.marks import interpret_events
from gpufd._readers.labels.recording_labels import SidecarLabels
from gpufd._readers.recording import Event, Recording
from gpufd._readers.sidecars import bids, bids_events
from gpufd._readers.sidecars.folders import SidecarCache
from gpufd._utils.errors import BadFile
from gpufd._utils.text import format_list

# Sleep-EDF keeps the stages of SC4001E0-PSG.edf in SC4001EC-Hypnogram.edf, where C is the scorer.
SLEEP_EDF = re.compile(r"(S[CT]\w{5})\w-PSG")
# A separator that only words follow, as before "annotations" in rec1_annotations.
BEFORE_WORDS = re.compile(r"[-_. ](?=[-_. ]*[a-z_ ]+$)", re.I)
DAY_S = 86400
HOW_TO_NAME = "--seizure-label adds a name, and --seizures takes a table"


class RecordingMarks(NamedTuple):
    """All that a recording's own marks, its sidecars and the lists of seizures say of it."""

    annotations: Annotations
    corpus: PublicCorpus | None  # whose files listed its seizures
    events: tuple[Period, ...]
    sidecars: dict[str, SidecarLabels]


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

    def __init__(self, cache: SidecarCache, user_labels: Sequence[str]) -> None:
        self._cache = cache
        self._user_labels = user_labels
        self._data_set_marks_seizures = functools.cache(self._search_data_set)
        self._edf_files_by_prefix = functools.lru_cache(maxsize=64)(self._index_by_prefix)

    def _interpret(self, source: str, events: list[Event], path: Path) -> Annotations:
        return interpret_events(source, events, self._user_labels, bids.is_seizure_task(path))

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
        if night:
            files = self._cache.find_all(path.parent, rf"{night[1]}.-hypnogram\.edf")
        else:
            files = self._edf_files_by_prefix(path.parent).get(path.stem, [])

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
            word = "hypnogram" if night else file.stem[len(path.stem) :].lower()
            events[word] += [mark._replace(onset=mark.onset + shift) for mark in sidecar.events()]
        return events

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
        self, recording: Recording, listed: Annotations | None, is_file: bool
    ) -> RecordingMarks:
        """Read a recording's marks, with times that include its pauses.

        `listed` is what the user's table says of it. An MNE object is no file, and has no sidecars.
        """
        path = recording.path
        notes: list[str] = []
        sidecars = {}
        marks = list(recording.events())
        if is_file:
            for word, file_marks in self._read_annotation_files(recording, notes).items():
                if file_marks:
                    marks += file_marks
                    in_file = self._interpret(OWN_MARKS, file_marks, path)
                    sidecars[word] = _make_sidecar_labels(file_marks, in_file, recording)
        marked = [self._interpret(OWN_MARKS, marks, path)]
        periods = find_periods(marks + recording.classes(), recording)

        if is_file and (events_file := bids_events.find_events(path, self._cache)):
            events = bids_events.without_breaks(events_file.events)
            notes += events_file.notes
            in_file = self._interpret_events_file(events, path)
            marked.insert(0, in_file)
            if events:  # a file that was cut off after its header counts as gone
                sidecars[EVENTS_FILE] = _make_sidecar_labels(events, in_file, recording)
                # Its events that last, if it has any, replace the recording's own.
                periods = sidecars[EVENTS_FILE].events or periods

        notes += _note_bad_channels(marked)
        corpus = None
        if is_file and not listed:
            listed, corpus = self._read_corpus_list(recording)
        annotations = _combine_sources(deepcopy(listed), marked, bids.is_seizure_task(path))
        annotations.notes += _note_unlabelled_windows(annotations) + notes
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
