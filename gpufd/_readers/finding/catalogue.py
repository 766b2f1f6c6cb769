"""A first look at every recording: its length, its seizures, and its place on a timeline.

Only a summary of each is held, so that any number of files fits in memory.
"""

import functools
import math
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple, TypeVar

from gpufd._readers.channels.amplitude import note_implausible_amplitude
from gpufd._readers.channels.selection import Selection
from gpufd._readers.finding import search
from gpufd._readers.finding.sources import OpenedRecording, Source
from gpufd._readers.formats.options import FormatOptions
from gpufd._readers.labels import fields, linking, patients
from gpufd._readers.labels.annotations import Span
from gpufd._readers.labels.corpora import list_corpora
from gpufd._readers.labels.event_table import EventTable
from gpufd._readers.labels.fields import Participants, PatternMatch
from gpufd._readers.labels.recording_labels import RecordingLabels
from gpufd._readers.labels.seizure_sources import HOW_TO_NAME, MarkReader, UserEvents
from gpufd._readers.labels.seizure_table import CLOCK_TIMES, HOW_TO_SAY_NONE, SeizureTable
from gpufd._readers.labels.table_owners import Table, assign_owners, check_owners
from gpufd._readers.recording import Recording, name_as_text
from gpufd._readers.sidecars import bids
from gpufd._readers.sidecars.folders import SidecarCache
from gpufd._utils.errors import BadFile
from gpufd._utils.text import format_list, hdf5_safe

Loaded = TypeVar("Loaded", SeizureTable, EventTable, Participants)


class ReadSettings(NamedTuple):
    """The options that say how recordings are read."""

    rate: float | None = None
    decimal: str | None = None
    channels: Sequence[str] | None = None
    exclude: Sequence[str] = ()
    seizure_labels: Sequence[str] = ()
    seizures: Path | None = None
    remembered_table: SeizureTable | None = None  # of seizures, from an earlier run
    pattern: str | None = None
    participants: Path | None = None
    remembered_participants: Participants | None = None
    array: str | None = None
    time_axis: int | None = None
    events: Path | None = None
    remembered_events: EventTable | None = None
    event_column: str | None = None

    @property
    def format_options(self) -> FormatOptions:
        """Those of the options that settle what a file leaves open."""
        return FormatOptions(self.rate, self.decimal, self.array, self.time_axis)

    @property
    def sample_options(self) -> tuple[object, ...]:
        """Those of the options that decide which samples are read."""
        return self.format_options, self.channels, list(self.exclude)

    def select(self, source: Source) -> Selection:
        """Open a source, and choose its channels."""
        return Selection(source.reopen(self.format_options), self.channels, self.exclude)


def _load_user_table(
    read: Callable[[Path], Loaded], path: Path | None, remembered: Loaded | None
) -> Loaded | None:
    """Return the table that an option names, or else the one from an earlier run.

    A remembered table is read again, for as long as its file is there.
    """
    if path:
        return read(path)
    if remembered and Path(remembered.path).exists():
        return read(Path(remembered.path))
    return remembered


@dataclass
class Entry:
    """What a first look shows of one recording."""

    source: Source
    problem: str = ""  # why it cannot be processed
    fingerprint: str = ""  # of the file
    selection: str = ""  # the fingerprint of its channels and pauses
    is_plain: bool = True  # as Selection has it
    has_pauses: bool = False
    rate: float = 0  # in Hz
    stated_filters: str = ""  # of its first channel, as its header has them
    channels: Sequence[str] = ()
    dropped: dict[str, list[str]] = field(default_factory=dict)  # as Selection has it
    labels: RecordingLabels = field(default_factory=RecordingLabels)

    @property
    def seconds(self) -> float:
        """The length of its signal, without pauses."""
        return self.labels.seconds

    @property
    def seizures(self) -> list[Span] | None:
        """Its seizures, or None where nothing says whether there are any."""
        return self.labels.seizures

    @property
    def notes(self) -> list[str]:
        """The notes on its file and labels."""
        return self.labels.notes


def explain_error(source: Source, error: Exception) -> str:
    """Return a message that names the file, whatever went wrong."""
    if isinstance(error, BadFile):
        message = str(error)
    elif isinstance(error, OSError) and error.strerror:
        message = f"{error.filename or source.path}: {error.strerror}: check that it can be read"
    elif isinstance(error, (ValueError, ImportError)):
        message = f"{source.path}: {error}"
    else:
        message = f"{source.path}: {type(error).__name__}: {error}"
    return hdf5_safe(message)


def with_fields(
    labels: RecordingLabels, path: Path, match: PatternMatch, participants: Participants | None
) -> RecordingLabels:
    """Return the labels with the fields that a BIDS name, a table and --pattern give them.

    Each of those overrules the one before. The pattern may give the patient and the state too.

    A field is a column in which a whole recording has one value, such as its task or group.
    """
    from_pattern = dict(match.fields)
    state = from_pattern.pop("state", labels.state)
    patient = labels.patient
    if name := from_pattern.pop("patient", ""):
        patient = patient._replace(name=name, known_by=patients.BY_NAME)

    notes = [*labels.file_notes, *match.notes]
    from_table = participants.look_up(patient.name) if participants else {}
    if from_table is None:
        notes.append(fields.NOT_LISTED)
    merged = fields.parse_bids_fields(path) | labels.fields | (from_table or {}) | from_pattern
    return replace(labels, patient=patient, state=state, fields=merged, file_notes=tuple(notes))


def check_participants(
    labels: Collection[RecordingLabels], reading: ReadSettings, participants: Participants | None
) -> None:
    """Refuse a --participants that lists none of these recordings' patients."""
    names = sorted({recording.patient.name for recording in labels})
    if not (reading.participants and participants and names):
        return
    if all(participants.look_up(name) is None for name in names):
        problem = (
            f"its first column matches none of the participants, who are {format_list(names, 8)}"
        )
        remedy = 'use those names, or say who they are with --pattern, as in "{patient}_{task}"'
        raise BadFile(reading.participants, f"{problem}: {remedy}")


def _subject_of(path: Path) -> str:
    """Return the start of a BIDS file's name, such as "sub-01"."""
    return path.name.partition("_")[0]


def _group_by_subject(folder: Path) -> dict[str, list[Path]]:
    """Return the recordings below a folder, by the BIDS subject that starts their names."""
    subjects = defaultdict(list)
    for path in search.search_folder(folder, FormatOptions()).recordings:
        subjects[_subject_of(path)].append(path)
    return subjects


class Catalogue:
    """Opens and labels each of the sources, and links those of one patient.

    `stored` has the paths of the recordings in the results, by name, since a table of seizures may
    speak of them too. With `asks_for_stored`, the command is as much about those as about the
    sources.
    """

    entries: list[Entry]
    neighbours: list[RecordingLabels]  # the patients' files with seizures that were not asked for
    table: SeizureTable | None
    event_table: EventTable | None
    participants: Participants | None  # the user's table
    notes: list[str]  # about the inputs as a whole
    cache: SidecarCache  # which knows the sidecars that were used

    def __init__(
        self,
        sources: Sequence[Source],
        reading: ReadSettings,
        stored: Mapping[str, Path] | None = None,
        asks_for_stored: bool = False,
    ) -> None:
        """Read the user's tables, open and label each source, and link those of one patient."""
        self.reading = reading
        self.cache = SidecarCache()
        self.notes = []
        self.neighbours = []
        self._mark_reader = MarkReader(self.cache, reading.seizure_labels, reading.event_column)
        self._matched_exclusions: set[str] = set()
        self._group_by_subject = functools.cache(_group_by_subject)

        self.table = _load_user_table(SeizureTable.read, reading.seizures, reading.remembered_table)
        self.participants = _load_user_table(
            Participants.read, reading.participants, reading.remembered_participants
        )
        read_events = functools.partial(EventTable.read, event_column=reading.event_column)
        self.event_table = _load_user_table(read_events, reading.events, reading.remembered_events)
        # A table that lies among the recordings is not one of them.
        tables = (self.table, self.event_table, self.participants)
        table_paths = {Path(table.path) for table in tables if table}
        self.cache.used |= table_paths
        sources = [source for source in sources if source.path not in table_paths]
        stored = stored or {}
        asked = dict(stored) if asks_for_stored else {}
        asked |= {source.name: source.path for source in sources}
        if self.table:
            self.table = self._assign_rows(
                self.table, reading.remembered_table, bool(reading.seizures), asked, stored
            )
            if reading.seizures and self.table.has_clock_times:
                self.notes.append(CLOCK_TIMES)
        if self.event_table:
            self.event_table = self._assign_rows(
                self.event_table, reading.remembered_events, bool(reading.events), asked, stored
            )

        # Many files could not all stay open.
        self.entries = [self._make_entry(source, keep_open=len(sources) == 1) for source in sources]
        for indices in linking.group_by_patient([entry.labels for entry in self.entries]):
            self._link_patient([self.entries[index] for index in indices])
        self._note_unused_options()

    def _assign_rows(
        self,
        table: Table,
        remembered: Table | None,
        is_named_by_user: bool,
        asked: Mapping[str, Path],
        stored: Mapping[str, Path],
    ) -> Table:
        """Return a table of seizures or events with each row assigned to its recording.

        `asked` and `stored` have the paths of this command's recordings and of those in the
        results, by name. This also adds to `notes`, and refuses a table that the user has just
        named if it lists none of the recordings.
        """
        table, notes = assign_owners(table, remembered, asked, stored, is_named_by_user)
        self.notes += notes
        if is_named_by_user:  # a remembered one may well speak only of recordings that came before
            self.notes += check_owners(table, [*asked, *stored])
        return table

    def _find_user_events(self, source: Source) -> UserEvents | None:
        """Return what --events gives a recording, or None if it does not list it."""
        if not (self.event_table and source.name):
            return None
        timetables = self.event_table.find_rows(source.name, source.path)
        return UserEvents(Path(self.event_table.path), timetables) if timetables else None

    def _make_entry(self, source: Source, keep_open: bool = False) -> Entry:
        """Open and label a source. On failure, its entry has the problem and what came before.

        With `keep_open`, the entry's source holds the open recording, so that it is not parsed
        again. The items of --exclude that fit a channel are recorded too.
        """
        reading = self.reading
        entry = Entry(source)
        try:
            entry.fingerprint = source.fingerprint()
            recording = source.open(reading.format_options, self.cache)
            entry.labels = self._read_labels(source, recording)
            selection = Selection(recording, reading.channels, reading.exclude)
            entry.selection = selection.fingerprint()
            notes = (*entry.labels.file_notes, *note_implausible_amplitude(selection))
            entry.labels = replace(entry.labels, file_notes=notes)
        except Exception as error:  # one bad file must not stop the others
            entry.problem = explain_error(source, error)
            return entry
        entry.is_plain = selection.is_plain
        entry.has_pauses = len(selection.segments) > 1
        entry.rate = selection.rate
        entry.stated_filters = recording.stated_filters(selection.channels[0].first_signal)
        entry.channels = selection.names
        entry.dropped = selection.dropped
        self._matched_exclusions |= selection.matched_exclusions
        if keep_open and source.raw is None:
            opened = OpenedRecording(recording, entry.fingerprint, reading.format_options)
            entry.source = replace(source, opened=opened)
        return entry

    def _read_labels(self, source: Source, recording: Recording) -> RecordingLabels:
        """Return a recording's labels, apart from those that the patient's other files give."""
        is_file = source.raw is None
        rate = recording.signals[0].rate
        segments = recording.segments(0)
        listed = self.table.look_up(source.name, source.path) if self.table else None
        marks = self._mark_reader.read(recording, listed, is_file, self._find_user_events(source))
        unmeasured_pauses = [pause for pause in recording.pauses if math.isnan(pause.seconds)]
        labels = RecordingLabels(
            file=name_as_text(source.path.name),
            seconds=sum(len(segment.samples) for segment in segments) / rate,
            end_s=recording.end_s,
            breaks=tuple(
                recording.to_clock_time(pause.sample / rate) for pause in unmeasured_pauses
            ),
            annotations=marks.annotations,
            file_notes=tuple(recording.notes),
            events=marks.events,
            sidecars=marks.sidecars,
            pattern_path=str(source.pattern_path or ""),
            metadata=source.metadata,
        )
        if listed and self.table and self.table.has_clock_times:
            self.table.check_times(source.path, labels.seizures or [], labels.end_s)

        match = fields.match_pattern(self.reading.pattern, source.pattern_path or source.path)
        if is_file:
            patient, start = patients.find_patient_and_start(
                recording, marks.corpus, self.cache, user_name=match.fields.get("patient", "")
            )
            labels = replace(labels, patient=patient, start=start)
        return with_fields(labels, source.path, match, self.find_participants(source.path))

    def find_participants(self, path: Path) -> Participants | None:
        """Return the user's table of participants, or else that of the path's BIDS data set.

        A data set's table that cannot be read gives None, and a note.
        """
        is_bids_file = path.is_absolute() and bids.is_bids_name(path)
        if self.participants or not is_bids_file:
            return self.participants
        table = self.cache.find(bids.find_root(path), "participants.tsv")
        if not table:
            return None
        try:
            return self.cache.read(Participants.read, table)
        except BadFile as error:  # nobody asked for it, so it must not fail the recordings
            note = f"ignored {error}"
            if note not in self.notes:
                self.notes.append(note)
            return None

    def _find_patient_files(self, path: Path) -> dict[str, Path | None]:
        """Return the files of this recording's patient that may have seizures.

        Each goes by its name in lower case, and is None if it is listed but absent.
        """
        if bids.is_bids_name(path):
            folder = bids.find_subject_folder(path) or path.parent
            files = self._group_by_subject(folder).get(_subject_of(path), [])
            return {file.name.lower(): file for file in files}
        names = []
        for corpus in list_corpora():
            with suppress(BadFile):  # which has been reported for each recording
                names += corpus.list_files_with_seizures(path, self.cache)
        return {name: self.cache.find(path.parent, name) for name in names}

    def _link_patient(self, entries: list[Entry]) -> None:
        """Add to one patient's entries the seizures in all that patient's other files.

        Each entry's labels are replaced. Files with seizures that were not asked for are opened
        too, and their labels added to `neighbours`.
        """
        asked = {entry.source.path for entry in entries}
        code = entries[0].labels.patient.code
        neighbours = []
        absent = []
        for name, path in self._find_patient_files(entries[0].source.path).items():
            if path in asked:
                continue
            labels = self._make_entry(Source("", path)).labels if path else RecordingLabels()
            if not labels.patient.code:  # it is not there, or cannot be read
                absent.append(name)
            elif labels.patient.code == code and labels.annotations.seizures:
                neighbours.append(labels)
        self.neighbours += neighbours

        unlinked = [replace(entry.labels, absent=tuple(absent)) for entry in entries]
        linked = linking.link_recordings(unlinked + neighbours)
        for entry, labels in zip(entries, linked, strict=False):
            entry.labels = labels

    def _note_unused_options(self) -> None:
        """Note the items of --exclude that fit nothing, and recordings that the tables omit."""
        readable = [entry for entry in self.entries if not entry.problem]
        unmatched = [name for name in self.reading.exclude if name not in self._matched_exclusions]
        if unmatched and readable:
            self.notes.append(
                f"--exclude names channels that no recording has: {', '.join(unmatched)}"
            )
        if self.reading.seizures and any(entry.seizures is None for entry in readable):
            self.notes.append(f"some recordings are unlabelled: {HOW_TO_SAY_NONE}")
        elif any(entry.seizures for entry in readable) and any(
            entry.seizures is None and entry.labels.annotations.not_taken for entry in readable
        ):
            note = "some recordings are unlabelled, since none of their events mentions seizures"
            self.notes.append(f"{note} ({HOW_TO_NAME})")
        if self.reading.events:
            self.notes += [
                f"--events does not list it, so it keeps its other events: {entry.source.name}"
                for entry in readable
                if not self._find_user_events(entry.source)
            ]
