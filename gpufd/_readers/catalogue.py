"""A first look at every recording: its length, its seizures, and its place on a timeline.

Only a few numbers are kept of each, so that any number of files fits in memory.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from functools import lru_cache
from itertools import pairwise
from pathlib import Path

import numpy as np

from gpufd._errors import BadFile
from gpufd._readers import chbmit, events
from gpufd._readers.channels import Selection
from gpufd._readers.chbmit import Seizures
from gpufd._readers.recording import Recording
from gpufd._readers.sources import Source

CLOCK_SLACK_S = 5  # headers give whole seconds, and recorders are not exact


@dataclass
class Entry:
    source: Source
    problem: str = ""  # why it cannot be processed
    fingerprint: str = ""
    rate: float = 0
    channels: int = 0
    seconds: float = 0  # of signal
    end_s: float = 0  # gaps included
    start: datetime | None = None
    patient: str = ""
    case: tuple[Path, str] | None = None  # recordings of one case share a timeline
    seizures: Seizures | None = None  # None where nothing says whether there are any
    notes: list[str] = field(default_factory=list)
    _case_seizures: np.ndarray | None = None
    _case_start_s: float = 0

    @property
    def timeline(self) -> np.ndarray:
        """(seizure, 2): every seizure of the case, in seconds from this recording's start."""
        if self._case_seizures is None:
            return np.reshape(self.seizures or [], (-1, 2))
        return self._case_seizures - self._case_start_s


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


def _summary_of(folder: Path) -> dict[str, Seizures]:
    files = (
        f for f in sorted(folder.iterdir()) if re.fullmatch(r"[^.].*-summary\.txt", f.name, re.I)
    )
    return {name: each for file in files for name, each in chbmit.read_summary(file).items()}


def _seizures(
    recording: Recording, summary: dict[str, Seizures], notes: list[str]
) -> Seizures | None:
    path = recording.path
    wfdb = path.with_name(path.name + ".seizures")
    marked = chbmit.read_wfdb(wfdb, recording.signals[0].rate) if wfdb.is_file() else None
    if (listed := summary.get(path.name.lower())) is not None:
        if marked is not None and marked != listed:
            both = f"the summary gives the seizures {listed} and {wfdb.name} {marked}"
            notes.append(f"{both}: took the summary's")
        return listed
    if marked is not None:
        return marked
    if table := events.events_file(path):
        return events.seizures_among(events.read_events(table), notes)
    if annotated := events.seizures_among(recording.events(), notes):
        return annotated
    # chb24's summary lists only the files that have seizures.
    case = re.fullmatch(r"(chb\d\d)_\d+\.edf", path.name.lower())
    if (
        case
        and summary
        and all(each and name.startswith(case[1]) for name, each in summary.items())
    ):
        return []
    return None


def _case(recording: Recording, in_summary: bool) -> tuple[tuple[Path, str] | None, str]:
    """The key of the timeline, if anything shows whose recording it is, and the patient's name."""
    path = recording.path
    if found := re.match(r"chb\d\d", path.name, re.I):
        return (path.parent, found[0].lower()), found[0].lower()
    if found := re.match(r"sub-[a-zA-Z0-9]+", path.name):
        root = next((up for up in path.parents if up.name == found[0]), path.parent)
        return (root, found[0]), found[0]
    if in_summary:
        return (path.parent, ""), path.parent.name
    # The header's patient code joins files, but is not copied into results that may be shared.
    code = recording.patient.split(" ")[0].lower()
    known = any(digit in code for digit in "123456789")
    return ((path.parent, recording.patient) if known else None), path.parent.name


class _Reader:
    def __init__(
        self, rate: float | None, decimal: str | None, channels: Sequence[str] | None
    ) -> None:
        self.rate, self.decimal, self.channels = rate, decimal, channels
        self.summary_of: Callable[[Path], dict[str, Seizures]] = lru_cache(maxsize=8)(_summary_of)

    def entry(self, source: Source) -> Entry:
        entry = Entry(source)
        try:
            entry.fingerprint = source.fingerprint()
            recording = source.open(self.rate, self.decimal)
            self._annotate(entry, recording)
            selection = Selection(recording, self.channels)
            entry.rate, entry.channels = selection.rate, len(selection.names)
        except Exception as error:  # one bad file must not stop the others
            entry.problem = explain(source, error)
        return entry

    def _annotate(self, entry: Entry, recording: Recording) -> None:
        rate, segments = recording.signals[0].rate, recording.segments(0)
        entry.seconds = sum(len(segment.samples) for segment in segments) / rate
        entry.end_s = segments[-1].start_s + len(segments[-1].samples) / rate
        entry.start = recording.start
        entry.notes += recording.notes
        if entry.source.raw is not None:
            entry.seizures = events.seizures_among(recording.events(), entry.notes) or None
            return
        summary = self.summary_of(recording.path.parent)
        entry.case, entry.patient = _case(recording, recording.path.name.lower() in summary)
        entry.patient = entry.patient.encode(errors="backslashreplace").decode()
        entry.seizures = _seizures(recording, summary, entry.notes)
        if any(onset > entry.end_s for onset, _ in entry.seizures or []):
            entry.notes.append("a seizure is annotated after the recording's end")

    def neighbours(self, members: list[Entry]) -> list[Entry]:
        """The case's files with seizures that were not asked for, which still bear on labels."""
        folder = members[0].source.path.parent
        try:
            wanted = {name for name, each in self.summary_of(folder).items() if each}
        except BadFile:
            return []  # already reported for each recording
        wanted -= {member.source.path.name.lower() for member in members}
        files = [file for file in folder.iterdir() if file.name.lower() in wanted] if wanted else []
        found = [entry for file in files if (entry := self.entry(Source("", file))).start]
        if absent := len(wanted) - len(found):
            for member in members:
                member.notes.append(
                    f"labels ignore the seizures of {absent} files in the summary that are absent"
                )
        return [entry for entry in found if entry.case == members[0].case]


def _share_timeline(entries: list[Entry]) -> None:
    origin = min((entry.start for entry in entries if entry.start), default=None)
    placed = sorted(
        (((e.start - origin).total_seconds(), e) for e in entries if e.start and origin),
        key=lambda pair: pair[0],
    )
    if any(
        at + e.end_s > later + CLOCK_SLACK_S or at == later
        for (at, e), (later, _) in pairwise(placed)
    ):
        if any(entry.seizures for entry in entries):
            for entry in entries:
                entry.notes.append(
                    "the case's start times overlap, so each file has its own timeline"
                )
        return
    times = [np.add(seizure, at) for at, entry in placed for seizure in entry.seizures or []]
    shared = np.reshape(times, (-1, 2))
    for at, entry in placed:
        entry._case_seizures, entry._case_start_s = shared, at


def catalogue(
    sources: Sequence[Source],
    rate: float | None = None,
    decimal: str | None = None,
    channels: Sequence[str] | None = None,
) -> list[Entry]:
    reader = _Reader(rate, decimal, channels)
    entries = [reader.entry(source) for source in sources]
    cases = defaultdict(list)
    for entry in entries:
        if entry.case:
            cases[entry.case].append(entry)
    for members in cases.values():
        _share_timeline(members + reader.neighbours(members))
    return entries
