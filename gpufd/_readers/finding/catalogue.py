"""A first look at every recording: its length, its seizures, and its place on a timeline.

Only a few facts are kept of each, so that any number of files fits in memory.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import NamedTuple

from gpufd._readers.channels.selection import Selection
from gpufd._readers.finding import search
from gpufd._readers.finding.sources import Opened, Source
from gpufd._readers.labels import fields, linking, patients
from gpufd._readers.labels.annotations import Span
from gpufd._readers.labels.corpora import every_corpus
from gpufd._readers.labels.fields import Participants
from gpufd._readers.labels.recording_labels import RecordingLabels
from gpufd._readers.labels.seizure_sources import Seizures
from gpufd._readers.labels.seizure_table import CLOCK_TIMES, HOW_TO_SAY_NONE, SeizureTable
from gpufd._readers.labels.table_owners import assign_owners
from gpufd._readers.recording import Recording, name_as_text
from gpufd._readers.sidecars import bids
from gpufd._readers.sidecars.folders import Folders
from gpufd._utils.errors import BadFile
from gpufd._utils.text import format_list, hdf5_safe


class ReadSettings(NamedTuple):
    """The options that say how recordings are read."""

    rate: float | None = None
    decimal: str | None = None
    channels: Sequence[str] | None = None
    exclude: Sequence[str] = ()
    seizure_labels: Sequence[str] = ()
    seizures: Path | None = None
    remembered_table: SeizureTable | None = None  # from an earlier run
    pattern: str | None = None
    participants: Path | None = None
    remembered_participants: Participants | None = None

    @property
    def sample_options(self) -> tuple[object, ...]:
        """Those of the options that decide which samples are read."""
        return self.rate, self.decimal, self.channels, list(self.exclude)

    def select(self, source: Source) -> Selection:
        return Selection(source.reopen(self.rate, self.decimal), self.channels, self.exclude)

    def table(self) -> SeizureTable | None:
        """A remembered table is read again, for as long as its file is there."""
        earlier = self.remembered_table
        if self.seizures:
            return SeizureTable.read(self.seizures)
        if earlier and Path(earlier.path).is_file():
            return SeizureTable.read(Path(earlier.path))
        return earlier

    def participants_table(self) -> Participants | None:
        """As `table`."""
        earlier = self.remembered_participants
        if self.participants:
            return Participants.read(self.participants)
        if earlier and Path(earlier.path).is_file():
            return Participants.read(Path(earlier.path))
        return earlier


@dataclass
class Entry:
    source: Source
    problem: str = ""  # why it cannot be processed
    fingerprint: str = ""  # of the file
    selection: str = ""  # the fingerprint of its channels and pauses
    is_plain: bool = True  # as Selection has it
    has_pauses: bool = False
    rate: float = 0
    channels: Sequence[str] = ()
    dropped: dict[str, list[str]] = field(default_factory=dict)
    labels: RecordingLabels = field(default_factory=RecordingLabels)

    @property
    def seconds(self) -> float:
        return self.labels.seconds

    @property
    def seizures(self) -> list[Span] | None:
        return self.labels.seizures

    @property
    def notes(self) -> list[str]:
        return self.labels.notes


def explain_error(source: Source, error: Exception) -> str:
    """A message that names the file, whatever went wrong."""
    if isinstance(error, BadFile):
        message = str(error)
    elif isinstance(error, OSError) and error.strerror:
        message = f"{error.filename or source.path}: {error.strerror}: check that it can be read"
    else:
        kind = "" if isinstance(error, (ValueError, ImportError)) else f"{type(error).__name__}: "
        message = f"{source.path}: {kind}{error}"
    return hdf5_safe(message)


def with_fields(
    labels: RecordingLabels, path: Path, pattern: str | None, participants: Participants | None
) -> RecordingLabels:
    """Return the labels with the columns that a pattern, a BIDS name and a table give them."""
    pattern_path = Path(labels.pattern_path or path)
    named, notes = fields.match_pattern(pattern, pattern_path) if pattern else ({}, [])
    patient, state = labels.patient, named.pop("state", labels.state)
    if name := named.pop("patient", ""):
        patient = patient._replace(name=name, known_by=patients.BY_NAME)
    listed_as = participants.of(patient.name) if participants else {}
    if listed_as is None:
        notes.append(fields.NOT_LISTED)
    own = fields.in_bids_name(path) | labels.fields | (listed_as or {}) | named
    file_notes = *labels.file_notes, *notes
    return replace(labels, patient=patient, state=state, fields=own, file_notes=file_notes)


def check_participants(
    labels: Collection[RecordingLabels], reading: ReadSettings, participants: Participants | None
) -> None:
    """Refuse a --participants that lists none of these recordings' patients."""
    patients = sorted({recording.patient.name for recording in labels})
    if not (reading.participants and participants and patients):
        return
    if all(participants.of(patient) is None for patient in patients):
        remedy = 'name them so, or say who they are with --pattern, as in "{patient}_{task}"'
        problem = f"its first column has none of the patients, who are {format_list(patients, 8)}"
        raise BadFile(reading.participants, f"{problem}: {remedy}")


def _by_subject(folder: Path) -> dict[str, list[Path]]:
    subjects = defaultdict(list)
    for path in search.recordings_below(folder, False, {}):
        subjects[path.name.partition("_")[0]].append(path)
    return subjects


class Catalogue:
    """`notes` are about the inputs as a whole, and `folders.used` has the sidecars read.

    `neighbours` are the patients' files that were not asked for, and that bear on labels. `stored`
    has the paths of the recordings in the results, which a table may speak of too. With
    `asks_for_stored`, the command is as much about those as about the sources.
    """

    def __init__(
        self,
        sources: Sequence[Source],
        reading: ReadSettings,
        stored: Mapping[str, Path] | None = None,
        asks_for_stored: bool = False,
    ) -> None:
        self.reading, self.folders = reading, Folders()
        self.notes: list[str] = []
        self._seizures = Seizures(self.folders, reading.seizure_labels)
        self._excluding: set[str] = set()
        self._by_subject = cache(_by_subject)
        self.table, self.participants = reading.table(), reading.participants_table()
        if self.participants:
            self.folders.used.add(Path(self.participants.path))
            sources = [each for each in sources if str(each.path) != self.participants.path]
        if self.table:
            self.folders.used.add(table_path := Path(self.table.path))
            sources = [source for source in sources if source.path != table_path]
            stored = stored or {}
            asked = dict(stored) if asks_for_stored else {}
            asked |= {source.name: source.path for source in sources}
            self.table, notes = assign_owners(
                self.table, reading.remembered_table, asked, stored, bool(reading.seizures)
            )
            self.notes += notes
            self._check_table(self.table, [*asked, *stored])
        self.entries = [self._entry(source, is_alone=len(sources) == 1) for source in sources]
        self.neighbours: list[RecordingLabels] = []
        for places in linking.group_by_patient([entry.labels for entry in self.entries]):
            self._link([self.entries[place] for place in places])
        self._check_options()

    def _entry(self, source: Source, is_alone: bool = False) -> Entry:
        entry, reading = Entry(source), self.reading
        try:
            entry.fingerprint = source.fingerprint()
            recording = source.open(reading.rate, reading.decimal, self.folders)
            entry.labels = self._labels(source, recording)
            selection = Selection(recording, reading.channels, reading.exclude)
            entry.selection, entry.is_plain = selection.fingerprint(), selection.is_plain
            entry.has_pauses = len(selection.segments) > 1
        except Exception as error:  # one bad file must not stop the others
            entry.problem = explain_error(source, error)
            return entry
        entry.rate, entry.channels, entry.dropped = (
            selection.rate,
            selection.names,
            selection.dropped,
        )
        self._excluding |= selection.excluding
        if is_alone and source.raw is None:  # many files could not all stay open
            opened = Opened(recording, entry.fingerprint, reading.rate, reading.decimal)
            entry.source = replace(source, opened=opened)
        return entry

    def _labels(self, source: Source, recording: Recording) -> RecordingLabels:
        rate, segments = recording.signals[0].rate, recording.segments(0)
        unmeasured = (pause for pause in recording.pauses if math.isnan(pause.seconds))
        given = self.table.of(source.name, source.path) if self.table else None
        marked = self._seizures.of(recording, given, is_file=source.raw is None)
        pattern = self.reading.pattern
        pattern_path = source.pattern_path or source.path
        labels = RecordingLabels(
            file=name_as_text(source.path.name),
            seconds=sum(len(segment.samples) for segment in segments) / rate,
            end_s=segments[-1].start_s + len(segments[-1].samples) / rate,
            breaks=tuple(recording.true_time(pause.sample / rate) for pause in unmeasured),
            annotations=marked.annotations,
            file_notes=tuple(recording.notes),
            events=marked.events,
            sidecars=marked.sidecars,
            pattern_path=str(source.pattern_path or ""),
        )
        if given and self.table and self.table.has_clock_times:
            self.table.check_times(source.path, labels.seizures or [], labels.end_s)
        if source.raw is None:
            named = fields.match_pattern(pattern, pattern_path)[0] if pattern else {}
            patient, start = patients.patient_and_start(
                recording, marked.corpus, self.folders, named.get("patient", "")
            )
            labels = replace(labels, patient=patient, start=start)
        return with_fields(labels, source.path, pattern, self.participants_of(source.path))

    def participants_of(self, path: Path) -> Participants | None:
        """Return the user's table of participants, or else that of the path's BIDS data set."""
        is_bids_file = path.is_absolute() and path.name.startswith("sub-")
        if self.participants or not is_bids_file:
            return self.participants
        table = self.folders.named(bids.root_of(path), "participants.tsv")
        try:
            return self.folders.read(Participants.read, table) if table else None
        except BadFile as error:  # nobody asked for it, so it must not fail the recordings
            self.notes += [note] if (note := f"ignored {error}") not in self.notes else []
            return None

    def _files_that_matter(self, member: Entry) -> dict[str, Path | None]:
        """The patient's recordings that may have seizures, by name. Some may be absent."""
        path = member.source.path
        if path.name.startswith("sub-"):
            folder = bids.subject_folder(path) or path.parent
            own = self._by_subject(folder).get(path.name.partition("_")[0], ())
            return {each.name.lower(): each for each in own}
        with_seizures = []
        for corpus in every_corpus():
            with suppress(BadFile):  # already reported for each recording
                with_seizures += corpus.files_with_seizures(path, self.folders)
        return {name: self.folders.named(path.parent, name) for name in with_seizures}

    def _link(self, members: list[Entry]) -> None:
        asked, code = {member.source.path for member in members}, members[0].labels.patient.code
        neighbours, absent = [], []
        for name, path in self._files_that_matter(members[0]).items():
            if path in asked:
                continue
            labels = self._entry(Source("", path)).labels if path else RecordingLabels()
            if not labels.patient.code:
                absent.append(name)
            elif labels.patient.code == code and labels.annotations.seizures:
                neighbours.append(labels)
        self.neighbours += neighbours
        own = [replace(member.labels, absent=tuple(absent)) for member in members]
        for member, labels in zip(members, linking.link_recordings(own + neighbours), strict=False):
            member.labels = labels

    def _check_table(self, table: SeizureTable, names: list[str]) -> None:
        """A remembered table may well speak only of recordings that came before."""
        if not self.reading.seizures:
            return
        if names and set(names).isdisjoint(table.owners.values()):
            problem = f"it lists none of the recordings: name them like {names[0]}"
            raise BadFile(table.path, problem)
        if table.has_clock_times:
            self.notes.append(CLOCK_TIMES)
        here = set(names)
        if strangers := [each for each in table.seizures if table.owners.get(each) not in here]:
            self.notes.append(
                "--seizures lists recordings that are not here (for one that is only in the "
                f"results, give its folder too): {format_list(strangers, 20)}"
            )

    def _check_options(self) -> None:
        good = [entry for entry in self.entries if not entry.problem]
        strangers = [name for name in self.reading.exclude if name not in self._excluding]
        if strangers and good:
            self.notes.append(
                f"--exclude names channels that no recording has: {', '.join(strangers)}"
            )
        if self.reading.seizures and any(entry.seizures is None for entry in good):
            self.notes.append(f"some recordings are unlabelled: {HOW_TO_SAY_NONE}")
