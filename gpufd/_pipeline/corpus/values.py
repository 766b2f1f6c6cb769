"""A study's values: from a results file that holds them, or else computed into its own folder."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gpufd._pipeline import job
from gpufd._pipeline.corpus.corpus import Corpus
from gpufd._pipeline.corpus.joining import FALLBACK_OPTIONS, Copy, ResultsFile
from gpufd._pipeline.options import PreprocessOptions, ReadOptions, option_names
from gpufd._pipeline.reruns.stored import OutputClash
from gpufd._pipeline.settings import Settings, differences
from gpufd._readers.finding.catalogue import Entry
from gpufd._readers.finding.sources import FoundInputs, TimeSpans, spans_text
from gpufd._readers.labels.events import event_cells
from gpufd._readers.labels.recording_labels import RecordingLabels
from gpufd._readers.labels.timeline import STATES, StateLimits, WindowLabels, label_windows
from gpufd._results import read
from gpufd._results.series import Series
from gpufd._specs.requests import Request
from gpufd._specs.revisions import outdated_note
from gpufd._specs.series import series_places
from gpufd._utils.errors import BadFile

SeriesByName = dict[str, Series]
Features = dict[str, SeriesByName]  # by recording


class FetchedValues(NamedTuple):
    features: Features
    unreadable: dict[str, str]  # why, for each recording that lacks the channels asked for


class _RelabelledSeries(Series):
    """Stored values with other labels than the stored ones."""

    def __init__(self, stored: Series, labels: RecordingLabels, state_limits: StateLimits) -> None:
        super().__init__(stored.group, stored.dataset, stored.place)
        self._labels = labels
        self._horizons = state_limits

    def _window_labels(self) -> WindowLabels:
        starts, ends = self.edges()
        return label_windows(starts, ends, self._labels.timeline, self._horizons)

    def states(self, windows: slice = slice(None)) -> np.ndarray:
        return np.array(STATES, object)[self._window_labels().state[windows]]

    def bad(self, windows: slice = slice(None)) -> np.ndarray:
        return self._window_labels().bad[windows]

    def events(self, windows: slice = slice(None)) -> np.ndarray:
        return event_cells(self._labels.events, *self.edges(windows))

    def distances(self) -> tuple[np.ndarray, np.ndarray]:
        labels = self._window_labels()
        return labels.to_onset_s, labels.from_offset_s


def _series_keys(request: Request) -> dict[str, str]:
    """Return a key for each of a request's series, of all that decides its values but its label."""
    described = request.describe()
    keys = {}
    for name, place in series_places(request.label, described).items():
        tau = described["tau"][place.before[0]] if place.before else described["tau"]
        keys[name] = repr((sorted((described | {"tau": tau}).items()), place.dataset, place.after))
    return keys


def _sample_differences(stored: Settings, wanted: Settings) -> list[str]:
    """Return the settings, apart from the estimators, by which stored values are of no use."""
    old, new = stored.describe(), wanted.describe()
    names = option_names(ReadOptions, PreprocessOptions)
    names = [name for name in names if name not in FALLBACK_OPTIONS or old[name] is not None]
    if stored.around_onsets:
        names.append("around_onsets")
    return [line for name in names for line in differences(old.get(name), new.get(name), name)]


class _Lookup:
    """Finds the series of some settings in one results file."""

    def __init__(self, file: ResultsFile, settings: Settings) -> None:
        self.differences = _sample_differences(file.settings, settings)
        stored_names: dict[str, list[str]] = defaultdict(list)
        for request in [] if self.differences else file.settings.requests:
            for name, key in _series_keys(request).items():
                stored_names[key].append(name)
        # For each request, the stored series that could serve as each of its own.
        self._candidates = {
            request.label: {name: stored_names[key] for name, key in _series_keys(request).items()}
            for request in settings.requests
        }

    def stored_names(self, copy: Copy, request: Request) -> dict[str, str] | None:
        """Return what the file calls each of the request's series, if the recording has all."""
        names = {}
        for name, candidates in self._candidates[request.label].items():
            results = copy.file.results
            held = [
                other for other in candidates if results.place(other).label in copy.stored.windows
            ]
            if not held:
                return None
            names[name] = held[0]
        return names


class _StoredValues(NamedTuple):
    """One request's stored values for one recording."""

    copy: Copy
    stored_names: dict[str, str]  # by the study's name for each series
    is_outdated: bool


class Values:
    """Gets a corpus's values, and keeps account of where they came from.

    `reused` has the files whose values served. Recordings that fail go into the corpus's `failed`.
    """

    def __init__(
        self,
        corpus: Corpus,
        folder: Path,
        execution: job.Execution,
        overwrite: bool,
        stack: ExitStack,
    ) -> None:
        self._corpus = corpus
        self._folder = folder
        self._execution = execution
        self._overwrite = overwrite
        self._stack = stack
        self._labels = {entry.source.name: entry.labels for entry in corpus.entries}
        self._notes: list[str] = []
        self._why_unused: dict[str, str] = {}  # by path
        self.reused: list[str] = []

    @property
    def notes(self) -> list[str]:
        unused = [note for path, note in self._why_unused.items() if path not in self.reused]
        return unused + self._notes

    def are_stored(self, settings: Settings, wanted: Mapping[str, TimeSpans]) -> bool:
        """Return whether the results files hold every one of these values."""
        held, _ = self._find_stored(settings, wanted)
        return all(len(held[name]) == len(settings.requests) for name in wanted)

    def has_channels(self, settings: Settings, wanted: Mapping[str, TimeSpans]) -> bool:
        """Return whether any of these recordings can be read with the settings' channels."""
        readable = [source for name in wanted if (source := self._corpus.source_of(name))]
        opened = self._corpus.open(readable, settings.reading)
        return any(not entry.problem for entry in opened.values())

    def get(
        self,
        name: str,
        settings: Settings,
        wanted: Mapping[str, TimeSpans],
        is_optional: bool = False,
    ) -> FetchedValues:
        """Return the values of these recordings, in these spans of each or else in the whole.

        What no results file holds is computed into a file of this name. If that takes a recording
        that is gone, it is an error, unless the measure is optional.
        """
        held, opened = self._find_stored(settings, wanted)
        self._open_incomplete(settings, wanted, held, opened, is_optional)
        unreadable = {name: entry.problem for name, entry in opened.items() if entry.problem}
        for by_label in held.values():
            self._note_reuse(by_label)
        self._note_unused(settings)
        self._note_outdated(held)

        to_compute = [
            entry
            for name, entry in opened.items()
            if not entry.problem and len(held[name]) < len(settings.requests)
        ]
        if to_compute:
            self._compute(name, settings, wanted, to_compute, held)
        features = {
            recording: self._read(recording, settings.requests, held[recording])
            for recording in self._labels
            if len(held.get(recording, ())) == len(settings.requests)
        }
        return FetchedValues(features, unreadable)

    def _find_stored(
        self, settings: Settings, wanted: Mapping[str, TimeSpans]
    ) -> tuple[dict[str, dict[str, _StoredValues]], dict[str, Entry]]:
        """Return what the files hold of each recording, and the recordings opened to check that."""
        corpus = self._corpus
        given = [corpus.source_of(name) for name in wanted if name in corpus.given]
        opened = corpus.open([source for source in given if source], settings.reading)
        lookups = {file.path: _Lookup(file, settings) for file in corpus.files}
        held = {}
        for name, spans in wanted.items():
            copies = corpus.joined.copies.get(name, [])
            held[name] = _held_of(copies, lookups, settings, spans, opened.get(name))
        return held, opened

    def _open_incomplete(
        self,
        settings: Settings,
        wanted: Mapping[str, TimeSpans],
        held: dict[str, dict[str, _StoredValues]],
        opened: dict[str, Entry],
        is_optional: bool,
    ) -> None:
        """Open the stored recordings that have work left, and add them to `opened`."""
        corpus = self._corpus
        sources = []
        for name in (name for name in wanted if name not in opened):
            lacking = [
                request.label for request in settings.requests if request.label not in held[name]
            ]
            if not (lacking or any(values.is_outdated for values in held[name].values())):
                continue
            if source := corpus.source_of(name):
                sources.append(source)
            elif lacking and not is_optional:
                raise self._gone(name, lacking, settings)
            elif lacking:
                self._notes.append(f"its file is gone, so some measures leave it out: {name}")
        lookups = {file.path: _Lookup(file, settings) for file in corpus.files}
        for name, entry in corpus.open(sources, settings.reading).items():
            opened[name] = entry
            held[name] = _held_of(
                corpus.joined.copies[name], lookups, settings, wanted[name], entry
            )

    def _gone(self, name: str, lacking: Sequence[str], settings: Settings) -> BadFile:
        copy = self._corpus.joined.copies[name][0]
        reasons = "".join(f"\n  {line}" for line in _differences(copy.file, settings))
        return BadFile(
            copy.file.path,
            f"it lacks {', '.join(lacking)} with this study's settings, and {copy.stored.source} "
            f"is gone or has changed: give the recordings as well, or pick from what it holds "
            f"({', '.join(request.label for request in copy.file.settings.requests)}){reasons}",
        )

    def _note_reuse(self, held: Mapping[str, _StoredValues]) -> None:
        for values in held.values():
            if values.copy.file.path not in self.reused:
                self.reused.append(values.copy.file.path)

    def _note_unused(self, settings: Settings) -> None:
        """Say what overrides the settings of each file, in case it never serves."""
        who = "the paper's protocol" if self._corpus.protocol.preset else "this command"
        for file in self._corpus.files:
            if overridden := _differences(file, settings):
                note = f"{who} overrides the settings of {file.path}, so its values were not used"
                self._why_unused.setdefault(file.path, f"{note} ({'; '.join(overridden)})")

    def _note_outdated(self, held: Mapping[str, Mapping[str, _StoredValues]]) -> None:
        names_by_label = defaultdict(list)
        for name, by_label in held.items():
            for request_label, values in by_label.items():
                if values.is_outdated:
                    names_by_label[request_label].append(name)
        self._notes += [outdated_note(*pair) for pair in names_by_label.items()]

    def _compute(
        self,
        file_name: str,
        settings: Settings,
        wanted: Mapping[str, TimeSpans],
        entries: Sequence[Entry],
        held: dict[str, dict[str, _StoredValues]],
    ) -> None:
        """Compute what these recordings lack, and add it to `held`."""
        names = [entry.source.name for entry in entries]
        if settings.around_onsets and not all(wanted[name] for name in names):
            raise BadFile(
                self._corpus.files[0].path,
                "it has only the windows around onsets, so no measure can be added to its own: "
                "study the recordings alone",
            )
        requests = [
            request
            for request in settings.requests
            if any(request.label not in held[name] for name in names)
        ]
        sources = [replace(e.source, spans=wanted[e.source.name], opened=None) for e in entries]
        lacking = replace(settings, requests=requests, named=True)
        done = self._carry_out(file_name, FoundInputs(sources, {}), lacking)

        summary = done.summary
        for name in names:
            if done.names[name] in summary.failed:
                self._corpus.failed[name] = summary.failed[done.names[name]]
        if not (summary.computed or summary.reused):
            return
        file = ResultsFile.read(self._stack.enter_context(read.open_for_reading(summary.output)))
        if not summary.computed:
            self.reused.append(file.path)
        lookups = {file.path: _Lookup(file, settings)}
        for entry in entries:
            name = entry.source.name
            if done.names[name] not in summary.failed:
                copies = [Copy(file, done.names[name])]
                held[name] = _held_of(copies, lookups, settings, wanted[name], entry) | held[name]
                if len(held[name]) < len(settings.requests):
                    self._corpus.left_out[name] = "it is too short for a window"

    def _paths_to_try(self, file_name: str) -> Iterator[Path]:
        """Yield names for a file of the study's own, none of which is an input."""
        for number in count(1):
            path = self._folder / f"{file_name}{f'_{number}' if number > 1 else ''}.h5"
            if not (
                path.exists() and any(map(path.samefile, (f.path for f in self._corpus.files)))
            ):
                yield path

    def _carry_out(self, file_name: str, found: FoundInputs, settings: Settings) -> job.Done:
        """Run the job into the study's folder.

        A file there that holds something else is replaced only with --overwrite. Otherwise the
        values go into another beside it.
        """
        how: dict[str, Any] = {
            "execution": self._execution,
            "relabel": True,
            "known_labels": {source.name: self._labels[source.name] for source in found.sources},
        }
        for path in self._paths_to_try(file_name):
            with suppress(OutputClash):
                return job.carry_out(found, path, _with_stored_limits(settings, path), **how)
            if self._overwrite:
                return job.carry_out(found, path, settings, overwrite=True, **how)
        raise AssertionError("there is always another name")

    def _read(
        self, name: str, requests: Sequence[Request], held: Mapping[str, _StoredValues]
    ) -> SeriesByName:
        """Return a recording's series, under the study's names and with its labels."""
        labels = self._labels[name]
        state_limits = self._corpus.state_limits
        series_by_name = {}
        for request in requests:
            copy, stored_names, _ = held[request.label]
            results = copy.file.results
            group = copy.group
            is_as_stored = (
                copy.stored.labels == labels and copy.file.settings.state_limits == state_limits
            )
            for series_name, stored_name in stored_names.items():
                series = results.series(group, stored_name)
                series.place = series.place._replace(label=request.label)
                if not is_as_stored:
                    series = _RelabelledSeries(series, labels, state_limits)
                series_by_name[series_name] = series
        return series_by_name


def _held_of(
    copies: Sequence[Copy],
    lookups: Mapping[str, _Lookup],
    settings: Settings,
    spans: TimeSpans,
    entry: Entry | None,
) -> dict[str, _StoredValues]:
    """Return the requests that are stored for one recording, by label.

    Given its `entry`, only values count that a rerun would keep.
    """
    held: dict[str, _StoredValues] = {}
    for copy in copies:
        old = copy.stored
        stored_spans = old.fingerprint.removeprefix(old.file_fingerprint)
        if stored_spans and spans and stored_spans != spans_text(spans):
            continue
        if entry and not old.is_of(replace(entry, fingerprint=entry.fingerprint + stored_spans)):
            continue
        has_pauses = entry.has_pauses if entry else old.labels.has_pauses
        outdated = old.outdated(copy.file.settings.requests, has_pauses)
        for request in settings.requests:
            names = lookups[copy.file.path].stored_names(copy, request)
            if names is None or (request.label in held and not held[request.label].is_outdated):
                continue
            is_outdated = any(copy.file.results.place(n).label in outdated for n in names.values())
            if not (is_outdated and entry):
                held[request.label] = _StoredValues(copy, names, is_outdated)
    return held


def _differences(file: ResultsFile, settings: Settings) -> list[str]:
    """Return how some settings differ from a file's, in its samples and in the labels it shares."""
    stored = file.settings.describe()["estimators"]
    lines = _sample_differences(file.settings, settings)
    for request in settings.requests:
        if request.label in stored:
            lines += differences(stored[request.label], request.describe(), request.label)
    return lines


def _with_stored_limits(settings: Settings, path: Path) -> Settings:
    """Return the settings with the limits of states that a file has, since they change no value."""
    with suppress(BadFile), read.open_for_reading(path) as results:
        return replace(settings, state_limits=Settings.from_results(results).state_limits)
    return settings
