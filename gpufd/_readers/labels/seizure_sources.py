"""One recording's seizures, from the best source that it has."""

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from copy import deepcopy
from functools import cache, lru_cache
from pathlib import Path
from typing import NamedTuple

from gpufd._readers.formats import edf
from gpufd._readers.labels import marks
from gpufd._readers.labels.annotations import (
    EVENTS_FILE,
    OWN_MARKS,
    Annotations,
    Span,
    SpanIndex,
    last_known_time,
)
from gpufd._readers.labels.corpora import PublicCorpus, every_corpus
from gpufd._readers.labels.events import Period, periods_of
from gpufd._readers.labels.recording_labels import SidecarLabels
from gpufd._readers.recording import Event, Recording
from gpufd._readers.sidecars import bids
from gpufd._readers.sidecars.folders import Folders
from gpufd._utils.errors import BadFile
from gpufd._utils.text import format_list

SLEEP_EDF = re.compile(r"(S[CT]\w{5})\w-PSG")  # whose hypnogram ends in its scorer's letter instead
NAME_THEM = "--seizure-label adds a name, and --seizures takes a table"


class Marked(NamedTuple):
    """All that a recording's own marks, its sidecars and the lists of seizures say of it."""

    annotations: Annotations
    corpus: PublicCorpus | None  # whose files listed its seizures
    events: tuple[Period, ...]
    sidecars: dict[str, SidecarLabels]


def note_of_unlisted_marks(source: str) -> str:
    return f"marks name seizures that {source} lacks: they are unlabelled"


def _on_the_clock(spans: list[Span], recording: Recording) -> list[Span]:
    """Convert spans from seconds of stored signal to seconds of the clock."""
    return [
        (recording.true_time(start), recording.true_time(end, end > start)) for start, end in spans
    ]


def _sidecar_labels(
    events: list[Event], marked: Annotations, recording: Recording
) -> SidecarLabels:
    return SidecarLabels(
        events=periods_of(events, recording),
        seizures=_on_the_clock(marked.seizures, recording),
        doubts=_on_the_clock(marked.doubts, recording),
        bad=_on_the_clock(marked.bad, recording),
    )


class Seizures:
    """`labels` are a lab's own words for a seizure."""

    def __init__(self, folders: Folders, labels: Sequence[str]) -> None:
        self.folders, self.labels = folders, labels
        self._marks_seizures = cache(self._search_data_set)
        self._named_after = lru_cache(maxsize=64)(self._index_by_stem)

    def _search_data_set(self, root: Path) -> bool:
        for path in bids.events_files(root):
            with suppress(BadFile, OSError):  # which its own recording reports
                events = bids.read_events(path, bids.sidecar(path, "events.json", self.folders))
                if self._among(EVENTS_FILE, events, path).seizures:
                    return True
        return False

    def _among(self, source: str, events: list[Event], path: Path) -> Annotations:
        return marks.annotations_among(
            source, events, self.labels, bids.says_it_has_a_seizure(path)
        )

    def _index_by_stem(self, folder: Path) -> dict[str, list[Path]]:
        """EDF files, under each start of their name that only words follow."""
        index = defaultdict(list)
        for file in self.folders.matching(folder, r".*[-_. ][a-z]+\.[eb]df"):
            for separator in re.finditer(r"[-_. ](?=[-_. ]*[a-z_ ]+$)", file.stem, re.I):
                index[file.stem[: separator.start()]].append(file)
        return index

    def _kept_apart(self, recording: Recording, notes: list[str]) -> dict[str, list[Event]]:
        """Return the events of EDF+ files of annotations, named like the recording and a word.

        Each file's go under that word, which stays the same when both files are renamed.
        """
        path = recording.path
        events: dict[str, list[Event]] = defaultdict(list)
        files = self._named_after(path.parent).get(path.stem, [])
        if night := SLEEP_EDF.fullmatch(path.stem):
            files = self.folders.matching(path.parent, rf"{night[1]}.-hypnogram\.edf")
        for file in files:
            if file != path and edf.holds_only_annotations(file):
                own = self.folders.read(edf.Edf, file, True)
                later = own.start and recording.start and own.start - recording.start
                if abs(shift := later.total_seconds() if later else 0) > 86400:
                    notes.append("ignored a file of annotations whose date is not the recording's")
                else:
                    word = "hypnogram" if night else file.stem[len(path.stem) :].lower()
                    events[word] += [
                        mark._replace(onset=mark.onset + shift) for mark in own.events()
                    ]
        return events

    def of(self, recording: Recording, given: Annotations | None, is_file: bool) -> Marked:
        """Read a recording's labels. `given` is from the user's table."""
        path = recording.path
        notes: list[str] = []
        sidecars = {}
        own_marks = list(recording.events())
        apart = self._kept_apart(recording, notes) if is_file else {}
        for word, marks_in_file in apart.items():
            own_marks += marks_in_file
            if marks_in_file:
                marked = self._among(OWN_MARKS, marks_in_file, path)
                sidecars[word] = _sidecar_labels(marks_in_file, marked, recording)
        sources = [self._among(OWN_MARKS, own_marks, path)]
        periods = periods_of(own_marks + recording.classes(), recording)
        corpus = None
        if is_file and (events := bids.events_of(path, self.folders)) is not None:
            sources.insert(0, table := self._among(EVENTS_FILE, events, path))
            if events:  # one that was cut off after its header counts as gone
                sidecars[EVENTS_FILE] = _sidecar_labels(events, table, recording)
                periods = sidecars[EVENTS_FILE].events or periods
            if not (table.seizures or table.complete or table.unclear or table.has_unplaced):
                table.complete = self._marks_seizures(bids.root_of(path))
        for each in every_corpus() if is_file and not given else ():
            if own := each.read(recording, self.folders):
                given, corpus = own, each
                break
        found = _combined(deepcopy(given), sources, bids.says_it_has_a_seizure(path))
        found.notes += notes
        found.seizures = _on_the_clock(found.seizures, recording)
        found.doubts = _on_the_clock(found.doubts, recording)
        found.bad = _on_the_clock(found.bad, recording)
        found.unclear_onsets = list(map(recording.true_time, found.unclear_onsets))
        return Marked(found, corpus, periods, sidecars)


def _combined(
    given: Annotations | None, marked: list[Annotations], has_seizure: bool
) -> Annotations:
    """A list of seizures comes first, then the first marks that name any."""
    found = given or next((each for each in marked if each.seizures), marked[0])
    if found.source == OWN_MARKS and found.seizures and len(marked) > 1:
        found.notes.append("the events file names no seizure, so took the recording's own marks")
    others: list[Span] = []
    seizures = SpanIndex(found.seizures)
    for each in (each for each in marked if each is not found):
        others += seizures.missing(each.seizures)
        found.bad += each.bad
        found.not_taken += each.not_taken
        if not given:
            found.doubts += seizures.missing(each.doubts)
            found.unclear |= each.unclear if each.doubts else set()
    if others:
        found.doubts += [(span[0], last_known_time(span)) for span in others]
        found.notes.append(note_of_unlisted_marks(found.source))
    if not (given or found.seizures):
        found.complete &= not (found.doubts or has_seizure)
        if has_seizure:
            found.notes.append(
                f"its name says that it has a seizure, and no mark does ({NAME_THEM})"
            )
    if any(math.isnan(end) for _, end in found.seizures):
        found.notes.append("a seizure has no end, so the windows after its onset are unlabelled")
    if found.unclear and (found.doubts or not found.complete):
        names = format_list(sorted(found.unclear), 12)
        found.notes.append(f"event names that were not understood ({NAME_THEM}): {names}")
    elif found.not_taken and not (found.complete or found.seizures or found.has_unplaced):
        names = format_list(sorted(found.not_taken), 12)
        found.notes.append(f"unlabelled, since no event speaks of seizures ({NAME_THEM}): {names}")
    return found
