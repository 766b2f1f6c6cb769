"""A study's values: from a results file that holds them, or else computed into its own folder."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpufd._pipeline.corpus.corpus import Corpus
from gpufd._pipeline.corpus.features_folder import FeaturesFolder
from gpufd._pipeline.corpus.joining import Copy, ResultsFile
from gpufd._pipeline.corpus.lookup import Lookup, ValuesByLabel, setting_differences
from gpufd._pipeline.rejection import describe_rejected
from gpufd._pipeline.settings import Settings
from gpufd._readers.finding.catalogue import Entry
from gpufd._readers.finding.sources import TimeSpans
from gpufd._readers.labels.annotations import same_spans
from gpufd._readers.labels.events import make_event_cells
from gpufd._readers.labels.recording_labels import RecordingLabels
from gpufd._readers.labels.timeline import STATES, StateLimits, WindowLabels, label_windows
from gpufd._results import read
from gpufd._results.series import Series
from gpufd._specs.revisions import format_outdated_note
from gpufd._utils.errors import BadFile

SeriesByName = dict[str, Series]
Features = dict[str, SeriesByName]  # by recording


class FetchedValues(NamedTuple):
    features: Features
    unreadable: dict[str, str]  # why, for each recording that lacks the channels asked for


class _RelabelledSeries(Series):
    """Stored values, with their windows labelled from other labels than the stored ones."""

    def __init__(self, stored: Series, labels: RecordingLabels, state_limits: StateLimits) -> None:
        super().__init__(stored.group, stored.dataset, stored.place)
        self._labels = labels
        self._state_limits = state_limits

    def _window_labels(self) -> WindowLabels:
        """Label the windows by the study's timeline and limits, ignoring the stored labels."""
        starts, ends = self.edges()
        reach_s = self.group.attrs.get("reach_s", 0)
        return label_windows(starts, ends, self._labels.timeline, self._state_limits, reach_s)

    def states(self, windows: slice = slice(None)) -> np.ndarray:
        return np.array(STATES, object)[self._window_labels().state[windows]]

    def bad(self, windows: slice = slice(None)) -> np.ndarray:
        """Return whether the new labels mark each of these windows as bad."""
        return self._window_labels().bad[windows]

    def events(self, windows: slice = slice(None)) -> np.ndarray:
        """Return the text of the event column for each of these windows, by the new labels."""
        return make_event_cells(self._labels.events, *self.edges(windows))

    def distances(self) -> tuple[np.ndarray, np.ndarray]:
        """Return each window's seconds to the next seizure's onset, and from the last one's end."""
        labels = self._window_labels()
        return labels.to_onset_s, labels.from_offset_s


@dataclass
class _Search:
    """The state of one request for values. Each mapping is by recording."""

    settings: Settings
    wanted: Mapping[str, TimeSpans]
    lookup: Lookup
    opened: dict[str, Entry]  # the recordings whose files have been looked at
    values: dict[str, ValuesByLabel]  # that have been found so far

    def lacking(self, name: str) -> list[str]:
        """Return the labels of the estimators that have not been found for a recording."""
        labels = [request.label for request in self.settings.requests]
        return [label for label in labels if label not in self.values[name]]


class Values:
    """Gets a corpus's values, and keeps account of where they came from.

    `reused` has the files whose values served. Recordings that fail go into the corpus's `failed`.
    The files that it opens stay open for as long as `stack` does.
    """

    def __init__(self, corpus: Corpus, folder: FeaturesFolder, stack: ExitStack) -> None:
        self.reused: list[str] = []
        self._corpus = corpus
        self._folder = folder
        self._stack = stack
        self._labels = {entry.source.name: entry.labels for entry in corpus.entries}
        self._notes: list[str] = []
        self._why_unused: dict[str, str] = {}  # by the file's path

    @property
    def notes(self) -> list[str]:
        """What the user should know of the values that were fetched."""
        unused = [note for path, note in self._why_unused.items() if path not in self.reused]
        return list(dict.fromkeys(unused + self._notes))

    def are_stored(self, settings: Settings, wanted: Mapping[str, TimeSpans]) -> bool:
        """Return whether the results files hold every one of these values."""
        search = self._search_results(settings, wanted)
        return not any(search.lacking(name) for name in wanted)

    def has_channels(self, settings: Settings, wanted: Mapping[str, TimeSpans]) -> bool:
        """Return whether any of these recordings can be read with the settings' channels."""
        sources = [source for name in wanted if (source := self._corpus.source_of(name))]
        opened = self._corpus.open(sources, settings.reading)
        return any(not entry.problem for entry in opened.values())

    def read_or_compute(
        self,
        file_name: str,
        settings: Settings,
        wanted: Mapping[str, TimeSpans],
        is_optional: bool = False,
    ) -> FetchedValues:
        """Return the values of these recordings, in these spans of each or else in the whole.

        What no results file holds is computed into a file of this name. If that takes a recording
        that is gone, it is an error, unless the measure is optional.
        """
        search = self._search_results(settings, wanted)
        self._open_recordings_with_work_left(search, is_optional)
        self._note_stored_values(search)

        unreadable = {name: entry.problem for name, entry in search.opened.items() if entry.problem}
        to_compute = [
            name for name in search.opened if name not in unreadable and search.lacking(name)
        ]
        if to_compute:
            self._compute(file_name, search, to_compute)
        features = {
            name: self._open_series(name, search)
            for name in self._labels
            if name in wanted and not search.lacking(name)
        }
        return FetchedValues(features, unreadable)

    def _search_results(self, settings: Settings, wanted: Mapping[str, TimeSpans]) -> _Search:
        """Find what the results files hold. Recordings that were given must match their values."""
        corpus = self._corpus
        inputs = [corpus.source_of(name) for name in wanted if name in corpus.input_names]
        opened = corpus.open([source for source in inputs if source], settings.reading)
        lookup = Lookup(corpus.files, settings)
        values = {
            name: lookup.find(corpus.joined.copies.get(name, []), spans, opened.get(name))
            for name, spans in wanted.items()
        }
        return _Search(settings, wanted, lookup, opened, values)

    def _open_recordings_with_work_left(self, search: _Search, is_optional: bool) -> None:
        """Open the stored recordings whose values are lacking or outdated, if they are there.

        They go into `search.opened`, and their values are looked up again, now checked against
        their files. One that lacks values and is gone raises BadFile, or with `is_optional` gets a
        note.
        """
        corpus = self._corpus
        sources = []
        for name, values_by_label in search.values.items():
            lacking = search.lacking(name)
            is_outdated = any(values.is_outdated for values in values_by_label.values())
            if name in search.opened or not (lacking or is_outdated):
                continue
            if source := corpus.source_of(name):
                sources.append(source)
            elif lacking and is_optional:
                self._notes.append(f"its file is gone, so some measures leave it out: {name}")
            elif lacking:
                raise _cannot_compute(corpus.joined.copies[name][0], lacking, search.settings)

        for name, entry in corpus.open(sources, search.settings.reading).items():
            search.opened[name] = entry
            copies = corpus.joined.copies[name]
            search.values[name] = search.lookup.find(copies, search.wanted[name], entry)
            if not entry.problem and _contradicts(entry.labels, self._labels[name]):
                self._notes.append(
                    "its files now give other events or seizures than the stored ones, which were "
                    f"used (give the recordings too, to use theirs): {name}"
                )

    def _note_stored_values(self, search: _Search) -> None:
        """Keep account of the files that serve, those that do not, and any outdated values."""
        outdated = defaultdict(list)
        for name, values_by_label in search.values.items():
            for label, values in values_by_label.items():
                if values.copy.file.path not in self.reused:
                    self.reused.append(values.copy.file.path)
                    self._note_rejected(values.copy.file)
                if values.is_outdated:
                    outdated[label].append(name)
        self._notes += [format_outdated_note(label, names) for label, names in outdated.items()]

        who = "the paper's protocol" if self._corpus.protocol.preset else "this command"
        for file in self._corpus.files:
            overridden = "; ".join(setting_differences(file, search.settings))
            note = f"{who} overrides the settings of {file.path}, so its values were not used"
            earlier = self._why_unused.get(file.path)
            # Of a study's several measures, the one nearest to the file's settings explains most.
            if overridden and (earlier is None or len(f"{note} ({overridden})") < len(earlier)):
                self._why_unused[file.path] = f"{note} ({overridden})"

    def _note_rejected(self, file: ResultsFile) -> None:
        """Add notes on the shares of a file's values that --reject took out, if it was given."""
        if file.settings.reject:
            self._notes += describe_rejected(Path(file.path), file.settings.reject)

    def _compute(self, file_name: str, search: _Search, names: Sequence[str]) -> None:
        """Compute what these recordings lack, and add it to the search's values.

        Any that fails or is too short goes into the corpus's `failed` or `left_out` instead.
        """
        settings = search.settings
        # A recording with no spans is wanted whole.
        if settings.around_onsets and not all(search.wanted[name] for name in names):
            raise BadFile(
                self._corpus.files[0].path,
                "it has only the windows around seizure onsets, so no measure can be added to "
                "it: give the study the recordings without this file",
            )
        lacking = {label for name in names for label in search.lacking(name)}
        requests = [request for request in settings.requests if request.label in lacking]
        sources = [
            replace(search.opened[name].source, spans=search.wanted[name], opened=None)
            for name in names
        ]
        run_settings = replace(settings, requests=requests, named=True)
        finished = self._folder.compute(file_name, sources, run_settings, self._labels)
        summary = finished.summary
        stored_names = finished.names

        for name in names:
            if stored_names[name] in summary.failed:
                self._corpus.failed[name] = summary.failed[stored_names[name]]
        if not (summary.computed or summary.reused):
            return  # and there may be no file
        file = ResultsFile.read(self._stack.enter_context(read.open_for_reading(summary.output)))
        if not summary.computed:
            self.reused.append(file.path)
        self._note_rejected(file)
        lookup = Lookup([file], settings)
        for name in names:
            if stored_names[name] in summary.failed:
                continue
            copy = Copy(file, stored_names[name])
            computed = lookup.find([copy], search.wanted[name], search.opened[name])
            search.values[name] = computed | search.values[name]
            if search.lacking(name):  # the file has kept the values of a longer version
                self._corpus.left_out[name] = "it is too short for a window"

    def _open_series(self, name: str, search: _Search) -> SeriesByName:
        """Open a recording's stored values, as a series for each name that the study uses.

        Their windows get the recording's present seizures and events, if those have changed.
        """
        recording_labels = self._labels[name]
        state_limits = self._corpus.state_limits
        series_by_name = {}
        for request in search.settings.requests:
            stored_values = search.values[name][request.label]
            copy = stored_values.copy
            is_labelled_alike = (
                copy.stored.labels == recording_labels
                and copy.file.settings.state_limits == state_limits
            )
            n_windows = 0  # which all the series of one estimator share
            for series_name, stored_name in stored_values.stored_names.items():
                series = copy.file.results.series(copy.group, stored_name)
                # The file may know this estimator by another name than the study does.
                series.place = series.place._replace(label=request.label)
                n_windows = series.n_windows
                if not is_labelled_alike:
                    series = _RelabelledSeries(series, recording_labels, state_limits)
                series_by_name[series_name] = series
            if n_windows == 0:
                self._notes.append(f"it is too short for a window of {request.label}: {name}")
        return series_by_name


def _contradicts(fresh: RecordingLabels, used: RecordingLabels) -> bool:
    """Return whether a recording's files give events that a study lacks, or other seizures."""
    has_other_events = not set(fresh.events) <= set(used.events)
    has_other_seizures = bool(fresh.seizures) and not same_spans(fresh.seizures, used.seizures)
    return has_other_events or has_other_seizures


def _cannot_compute(copy: Copy, lacking: Sequence[str], settings: Settings) -> BadFile:
    """Return the error for values that a file lacks, of a recording that cannot be read."""
    source = copy.stored.source
    why = "is gone or has changed" if Path(source).is_absolute() else "was an MNE object"
    reasons = "".join(f"\n  {line}" for line in setting_differences(copy.file, settings))
    return BadFile(
        copy.file.path,
        f"it lacks {', '.join(lacking)} for {copy.name} with the settings that this study needs, "
        f"and {source} {why}: give the recordings as well{reasons}",
    )
