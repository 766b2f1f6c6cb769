"""The recordings of a study, with their options and labels. Nothing here writes."""

import os
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from gpufd._pipeline.alignment import with_cuts
from gpufd._pipeline.corpus.joining import ResultsFile, disagreement, join, joined_options
from gpufd._pipeline.options import (
    AlignOptions,
    LabelOptions,
    Options,
    PreprocessOptions,
    ReadOptions,
    StateOptions,
    check_options,
    option_names,
    over_preset,
    read_preset,
    select_options,
)
from gpufd._pipeline.reruns import tables
from gpufd._pipeline.reruns.labels import plan_labels
from gpufd._pipeline.reruns.plan import earlier_failures
from gpufd._pipeline.reruns.survey import Survey, take_survey
from gpufd._pipeline.settings import Settings, differences
from gpufd._readers.finding import sources
from gpufd._readers.finding.catalogue import Catalogue, Entry, ReadSettings, check_participants
from gpufd._readers.finding.sources import FoundInputs, Source
from gpufd._readers.labels.annotations import same_spans
from gpufd._readers.labels.recording_labels import RecordingLabels
from gpufd._results import is_results, read
from gpufd._specs import bands
from gpufd._specs.requests import Request
from gpufd._utils.errors import BadFile
from gpufd._utils.system import check_path
from gpufd._utils.text import format_count

NOT_GIVEN = "it is in the results, and not among the recordings that were given"


@dataclass(frozen=True)
class StudyProtocol:
    """Which options a study takes from its user and its results files, and which it sets itself."""

    takes: tuple[type, ...]  # groups of options
    preset: str | None = None  # a paper's, which has the rest
    defaults: Options = field(default_factory=dict)  # for recordings, in place of a run's
    # Options that it sets for one of its measures only, and that a file may have for that reason.
    variants: Options = field(default_factory=dict)


def _open_results(paths: Iterable[Any], stack: ExitStack) -> list[ResultsFile]:
    """Open each results file once, however often it was given."""
    by_place: dict[str, Any] = {}
    for path in paths:
        by_place.setdefault(os.path.realpath(check_path("an input", path)), path)
    return [
        ResultsFile.read(stack.enter_context(read.open_for_reading(p))) for p in by_place.values()
    ]


class Corpus:
    """Recordings, results files, or both.

    An option that was typed overrides a stored one, which overrides the default. The labels are
    those that a run with the same options would store.

    `entries` has the usable recordings in the order of their names. `failed` and `left_out` say
    why the others are not, by name. `input_names` has those that were given as recordings.
    """

    def __init__(
        self,
        inputs: Sequence[Any],
        user_options: Options,
        protocol: StudyProtocol,
        stack: ExitStack,
    ) -> None:
        """Open and join the results files, and find and label the recordings.

        The results files stay open until `stack` closes.
        """
        self.user_options = user_options
        self.protocol = protocol
        self.files = _open_results(filter(is_results, inputs), stack)
        self.recording_inputs = [item for item in inputs if not is_results(item)]
        self.notes: list[str] = []
        self.options = self._resolve_options()
        self.joined = join(self.files)
        self.notes += self.joined.notes
        for file in self.files:
            if not file.stored.is_complete:
                self.notes.append(f"{file.path}: {read.UNFINISHED}")

        settings = Settings.from_options(self.options | select_options(user_options, LabelOptions))
        self.state_limits = settings.state_limits
        self._survey, self.input_names = self._take_survey(settings.reading)
        inventory = self._survey.inventory
        self._opened = {entry.source.name: entry for entry in inventory.entries}
        self.failed = {name: entry.problem for name, entry in self._opened.items() if entry.problem}
        self.left_out: dict[str, str] = {}
        self.entries = self._label_recordings()
        self.notes += inventory.option_notes
        self.notes += [note for entry in self.entries for note in entry.notes]

    def _resolve_options(self) -> Options:
        """Return the options that all of the study's measures share."""
        shared = option_names(AlignOptions, ReadOptions, PreprocessOptions, StateOptions)
        taken = [name for name in option_names(*self.protocol.takes) if name in shared]
        untyped = [name for name in taken if name not in self.user_options]
        stored = joined_options(self.files, untyped, skip=self.protocol.variants)
        defaults = self.protocol.defaults if self.recording_inputs else {}
        if self.user_options.get("channels") and stored.get("exclude"):
            self.notes.append(
                f"the results' --exclude {','.join(stored['exclude'])} applies to --channels too "
                '(--exclude "" drops it)'
            )
        options = defaults | stored | self.user_options
        return {name: options[name] for name in taken if name in options}

    def _take_survey(self, reading: ReadSettings) -> tuple[Survey, set[str]]:
        """Open the recordings. Return the survey, and the names of those given as recordings.

        Stored ones are opened only if an option was typed that needs their files. If recordings
        were given and the results hold them all, only those are studied, so no other is opened.
        """
        stored = self.joined.stored
        inputs = FoundInputs(sources=[], passed_over={})
        if self.recording_inputs or not self.files:
            inputs = sources.find_recordings(self.recording_inputs, reading.format_options)
        survey = take_survey(stored, inputs, reading, asks_for_stored=True)
        input_names = {source.name for source in survey.identified.sources}
        for name, namesake in survey.identified.namesakes.items():
            reason = f"since the results hold another recording named {namesake}"
            self.notes.append(f"studied under a longer name, {reason}: {name}")

        options_needing_files = set(option_names(ReadOptions, LabelOptions)) - {"participants"}
        if options_needing_files.isdisjoint(self.user_options) or self._are_all_stored(input_names):
            return survey, input_names
        unopened = [name for name in stored.recordings if name not in input_names]
        reopened = [source for name in unopened if (source := self._source_of_stored(name))]
        if len(reopened) < len(unopened):
            self._refuse_new_seizure_labels(reading, n_gone=len(unopened) - len(reopened))
        if reopened:
            inputs = inputs._replace(sources=survey.identified.sources + reopened)
            survey = take_survey(stored, inputs, reading, asks_for_stored=True)
        return survey, input_names

    def _are_all_stored(self, input_names: set[str]) -> bool:
        """Return whether recordings were given, and the results hold every one of them."""
        return bool(input_names) and input_names <= self.joined.stored.recordings.keys()

    def _refuse_new_seizure_labels(self, reading: ReadSettings, n_gone: int) -> None:
        """Refuse a new --seizure-label, since `n_gone` recordings' marks can no longer be read."""
        for file in self.files:
            if set(reading.seizure_labels) - set(file.stored.remembered.seizure_labels):
                raise BadFile(
                    file.path,
                    "--seizure-label needs each recording's marks, and the files of "
                    f"{format_count(n_gone, 'recording')} are gone or have changed: give the "
                    "recordings as well, or a table with --seizures",
                )

    def _label_recordings(self) -> list[Entry]:
        """Return the usable recordings, with the labels that the run's planner gives them.

        This also adds to `notes`. If recordings were given and all are stored, the other stored
        ones go into `left_out`. Otherwise the results' earlier failures go into `failed`.
        """
        stored = self.joined.stored
        survey = self._survey
        readable = {name: entry for name, entry in self._opened.items() if not entry.problem}
        recordings = dict(stored.recordings)
        if pattern := self.user_options.get("pattern"):
            for name in recordings.keys() - readable.keys():
                old = recordings[name]
                labels = tables.with_pattern(old.labels, Path(old.source), pattern)
                recordings[name] = replace(old, labels=labels)
        labels_by_name, notes = plan_labels(recordings, readable, survey)
        self.notes += notes

        if self._are_all_stored(self.input_names):
            self.left_out = {name: NOT_GIVEN for name in recordings if name not in self.input_names}
        else:
            self.failed = earlier_failures(stored, survey.inventory) | self.failed
        entries = []
        for name in sorted(labels_by_name, key=lambda name: name.split("/")):
            if name not in self.failed and name not in self.left_out:
                entries.append(self._entry(name, labels_by_name[name]))
        all_labels = [entry.labels for entry in entries]
        check_participants(all_labels, survey.reading, survey.inventory.participants)
        return entries

    def _has_unasked_changes(self, old: RecordingLabels, new: RecordingLabels) -> bool:
        """Return whether labels differ from the stored ones, and no user's option says why."""
        has_event_option = not self.user_options.keys().isdisjoint({"events", "event_column"})
        has_seizure_option = not self.user_options.keys().isdisjoint({"seizures", "seizure_labels"})
        has_column_option = not self.user_options.keys().isdisjoint({"pattern", "participants"})
        has_other_seizures = not same_spans(old.seizures, new.seizures)
        has_other_columns = (old.fields, old.patient.name) != (new.fields, new.patient.name)
        return (
            (old.events != new.events and not has_event_option)
            or (has_other_seizures and not has_seizure_option)
            or (has_other_columns and not has_column_option)
        )

    def _entry(self, name: str, labels: RecordingLabels) -> Entry:
        """Return a recording with these labels, and note it if they are not the stored ones."""
        old = self.joined.stored.recordings.get(name)
        if old and not old.has_old_labels and self._has_unasked_changes(old.labels, labels):
            self.notes.append(
                "its labels differ from those stored, since a table or sidecar has been edited: "
                f"{name}"
            )
        if name in self._opened:
            return replace(self._opened[name], labels=labels)
        assert old is not None
        return Entry(Source(name, Path(old.source)), fingerprint=old.fingerprint, labels=labels)

    def _source_of_stored(self, name: str) -> Source | None:
        """Return where a stored recording can still be read, if its file has not changed."""
        for copy in self.joined.copies[name]:
            if copy.is_still_there():
                return Source(name, Path(copy.stored.source))
        return None

    def source_of(self, name: str) -> Source | None:
        """Return where a recording's samples can be read, or None if its file is gone."""
        if name in self._opened:
            return self._opened[name].source
        return self._source_of_stored(name)

    def settings(self, **chosen: Any) -> Settings:
        """Return the settings of one of the study's measures.

        The options that the study has `chosen` come first, then the user's and the stored ones, and
        last those of its paper's preset.
        """
        preset = read_preset(self.protocol.preset) if self.protocol.preset else {}
        preset = {name: preset[name] for name in preset if name not in self.protocol.defaults}
        options = over_preset(preset, self.options | check_options(chosen))
        settings = Settings.from_options(options)
        # As remembered ones, the tables need not list any of the recordings that are computed.
        inventory = self._survey.inventory
        reading = settings.reading._replace(
            seizure_labels=self._survey.reading.seizure_labels,
            remembered_table=inventory.table,
            remembered_events=inventory.event_table,
            event_column=self._survey.reading.event_column,
            pattern=self._survey.reading.pattern,
            remembered_participants=inventory.participants,
        )
        return replace(settings, reading=reading)

    def input_files(self) -> list[Path]:
        """Return the results files and the tables that the study reads."""
        inventory = self._survey.inventory
        paths = [file.path for file in self.files]
        for table in (inventory.table, inventory.event_table, *inventory.participants_of.values()):
            if table:
                paths.append(table.path)
        return [Path(path) for path in dict.fromkeys(paths)]

    def with_requests(self, requests: list[Request]) -> Settings:
        """Return the settings of measures that were chosen among the stored ones.

        Refuse bands that the preprocessing removes, and results files that cover different times
        around onsets.
        """
        settings = self.settings()
        band_filters = {request.label: request.band for request in requests if request.band}
        bands.check_filters_overlap(settings.preprocess, band_filters)
        first, *others = self.files
        for other in others:
            spans = first.settings.around_onsets, other.settings.around_onsets
            if conflicts := list(differences(*spans, where="seconds around onsets")):
                raise disagreement(first, other, conflicts)
        return replace(settings, requests=requests, around_onsets=first.settings.around_onsets)

    def open(self, wanted: Sequence[Source], reading: ReadSettings) -> dict[str, Entry]:
        """Open recordings with a measure's channels. One that lacks them gets a problem.

        With --align events, each has the times at which its windows are to start afresh.
        """
        opened = {}
        if reading.sample_options == self._survey.reading.sample_options:
            names = [source.name for source in wanted]
            opened = {name: self._opened[name] for name in names if name in self._opened}
        if others := [source for source in wanted if source.name not in opened]:
            opened |= {entry.source.name: entry for entry in Catalogue(others, reading).entries}
        if self.options.get("align") == "events":
            for entry in self.entries:
                if entry.source.name in opened:
                    opened[entry.source.name] = with_cuts(opened[entry.source.name], entry.labels)
        return opened
