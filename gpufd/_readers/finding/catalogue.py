"""A first look at every recording: its length, its seizures, and its place on a timeline.

Only a few facts are kept of each, so that any number of files fits in memory.
"""

import hashlib
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpufd._errors import BadFile
from gpufd._readers.channels.selection import Selection
from gpufd._readers.finding.sources import Source
from gpufd._readers.labels import patients, seizure_table
from gpufd._readers.labels.annotations import Annotations, Span
from gpufd._readers.labels.seizure_sources import Seizures
from gpufd._readers.labels.timeline import Timeline
from gpufd._readers.recording import Recording
from gpufd._readers.sidecars.folders import Folders

CLOCK_SLACK_S = 5  # headers give whole seconds, and recorders are not exact


class Reading(NamedTuple):
    """The options that say how recordings are read."""

    rate: float | None = None
    decimal: str | None = None
    channels: Sequence[str] | None = None
    exclude: Sequence[str] = ()
    seizure_labels: Sequence[str] = ()
    seizures: Path | None = None

    def select(self, source: Source) -> Selection:
        return Selection(source.open(self.rate, self.decimal), self.channels, self.exclude)


@dataclass
class Entry:
    source: Source
    problem: str = ""  # why it cannot be processed
    fingerprint: str = ""  # of the file
    selection: str = ""  # the fingerprint of its channels and pauses
    is_plain: bool = True  # as Selection has it
    rate: float = 0
    channels: Sequence[str] = ()
    dropped: dict[str, list[str]] = field(default_factory=dict)
    seconds: float = 0  # of signal
    end_s: float = 0  # gaps included
    start: datetime | None = None  # where it can be believed
    clock: str = ""  # where that comes from, since two clocks cannot be compared
    patient: str = ""
    case: patients.Case | None = None  # recordings of one case share a timeline
    annotations: Annotations = field(default_factory=lambda: Annotations("", complete=False))
    breaks: Sequence[float] = ()
    notes: list[str] = field(default_factory=list)
    _shared: tuple[np.ndarray, np.ndarray] | None = None  # the case's seizures and doubts
    _case_start_s: float = 0

    @property
    def seizures(self) -> list[Span] | None:
        """None where nothing says whether there are any."""
        own = self.annotations
        return own.seizures if own.seizures or own.complete else None

    @property
    def person(self) -> str:
        """Tells patients apart where they share a folder, without giving away a header's code."""
        if self.case and self.case.code and self.case.code != self.patient:
            return f"{self.patient} {hashlib.sha256(self.case.code.encode()).hexdigest()[:4]}"
        return self.patient

    def _spans(self) -> tuple[np.ndarray, np.ndarray]:
        """A seizure with no end may last until the next one, or until the recording ends."""
        seizures = self.annotations.seizures
        limits = [*(onset for onset, _ in seizures[1:]), self.end_s]
        rests = [
            (s[0], max(s[0], at))
            for s, at in zip(seizures, limits, strict=False)
            if math.isnan(s[1])
        ]
        return np.reshape(seizures, (-1, 2)), np.reshape(self.annotations.doubts + rests, (-1, 2))

    @property
    def timeline(self) -> Timeline:
        seizures, doubts = (each - self._case_start_s for each in self._shared or self._spans())
        bad = np.reshape(self.annotations.bad, (-1, 2))
        return Timeline(seizures, self.annotations.complete, doubts, np.array(self.breaks), bad)


def explain(source: Source, error: Exception) -> str:
    """A message that names the file, whatever went wrong."""
    if isinstance(error, BadFile):
        message = str(error)
    elif isinstance(error, OSError) and error.strerror:
        message = f"{error.filename or source.path}: {error.strerror}: check that it can be read"
    else:
        kind = "" if isinstance(error, (ValueError, ImportError)) else f"{type(error).__name__}: "
        message = f"{source.path}: {kind}{error}"
    return message.encode(errors="backslashreplace").decode().replace("\0", " ")


class Catalogue:
    """`notes` are about the inputs as a whole, and `folders.used` has the sidecars read."""

    def __init__(self, sources: Sequence[Source], reading: Reading) -> None:
        self.reading, self.folders = reading, Folders()
        self.notes: list[str] = []
        self._seizures = Seizures(self.folders, reading.seizure_labels)
        self._excluding: set[str] = set()
        self._table = seizure_table.SeizureTable(reading.seizures, sources)
        self.folders.used |= {reading.seizures} if reading.seizures else set()
        self.entries = [self._entry(source) for source in sources]

        by_case = defaultdict(list)
        for entry in self.entries:
            if entry.case:
                by_case[entry.case].append(entry)
        for case, members in by_case.items():
            _share_timeline(members + self._neighbours(case, members))
        self._check_options()

    def _entry(self, source: Source) -> Entry:
        entry, reading = Entry(source), self.reading
        try:
            entry.fingerprint = source.fingerprint()
            recording = source.open(reading.rate, reading.decimal, self.folders)
            self._annotate(entry, recording)
            selection = Selection(recording, reading.channels, reading.exclude)
        except Exception as error:  # one bad file must not stop the others
            entry.problem = explain(source, error)
            return entry
        entry.rate, entry.channels = selection.rate, selection.names
        entry.selection, entry.is_plain = selection.fingerprint(), selection.is_plain
        entry.dropped = selection.dropped
        self._excluding |= selection.excluding
        return entry

    def _annotate(self, entry: Entry, recording: Recording) -> None:
        rate, segments = recording.signals[0].rate, recording.segments(0)
        entry.seconds = sum(len(segment.samples) for segment in segments) / rate
        entry.end_s = segments[-1].start_s + len(segments[-1].samples) / rate
        entry.breaks = [recording.true_time(at / rate) for at, s in recording.pauses if s != s]
        is_file = entry.source.raw is None
        given = self._table.of(entry.source)
        entry.annotations, corpus = self._seizures.of(recording, given, is_file)
        entry.notes += dict.fromkeys(recording.notes + entry.annotations.notes)
        if entry.breaks and entry.seizures:
            entry.notes.append("a pause's length is unknown, so no label reaches across it")
        if any(onset > entry.end_s for onset, _ in entry.seizures or []):
            entry.notes.append("a seizure is annotated after the recording's end")
        if is_file:
            entry.case, entry.patient = patients.case_of(recording, corpus)
            entry.start, entry.clock = patients.start_of(recording, corpus, self.folders)

    def _neighbours(self, case: patients.Case, members: list[Entry]) -> list[Entry]:
        """The case's files that were not asked for, whose seizures still bear on labels."""
        asked = {member.source.path for member in members}
        files, absent = patients.files_that_matter(case, asked, self.folders)
        found = [self._entry(Source("", file)) for file in files]
        if absent := absent + sum(entry.case is None for entry in found):
            for member in members:
                member.notes.append(
                    f"labels ignore the seizures of {absent} files of its patient that are absent"
                )
        return [entry for entry in found if entry.case == case and entry.annotations.seizures]

    def _check_options(self) -> None:
        good = [entry for entry in self.entries if not entry.problem]
        strangers = [name for name in self.reading.exclude if name not in self._excluding]
        if strangers and good:
            self.notes.append(
                f"--exclude names channels that no recording has: {', '.join(strangers)}"
            )
        self.notes += self._table.notes
        if self.reading.seizures and any(entry.seizures is None for entry in good):
            self.notes.append(f"some recordings are unlabelled: {seizure_table.HOW_TO_SAY_NONE}")
        if len(rates := sorted({entry.rate for entry in good})) > 1:
            each = ", ".join(f"{rate:g}" for rate in rates)
            problem = f"the recordings have different rates ({each} Hz), and D depends on the rate"
            self.notes.append(
                f"{problem}: compare them after --preprocess resample:rate={rates[0]:g}"
            )


def _share_timeline(entries: list[Entry]) -> None:
    """Among those whose starts are known on one clock, unless they cannot all be true."""
    clock = max((entry.clock for entry in entries if entry.start), default="")
    dated = [(e.start, e) for e in entries if e.start and e.clock == clock]
    origin = min((start for start, _ in dated), default=datetime.min)
    placed = sorted(
        (((start - origin).total_seconds(), e) for start, e in dated), key=lambda p: p[0]
    )
    problem = "is anonymised or unknown"
    if any(
        at + e.end_s > later + CLOCK_SLACK_S or at == later
        for (at, e), (later, _) in pairwise(placed)
    ):
        placed, problem = [], "overlaps another's"
    if len(placed) < len(entries) > 1 and any(entry.seizures for entry in entries):
        for entry in entries:
            entry.notes.append(
                f"a start time of this patient's {problem}, so labels do not cross into that file"
            )
    if placed:
        spans = ([each + at for each in entry._spans()] for at, entry in placed)
        seizures, doubts = map(np.vstack, zip(*spans, strict=True))
        for at, entry in placed:
            entry._shared, entry._case_start_s = (seizures, doubts), at
