"""Which of the values that a study wants are stored in a results file, under whatever label."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from gpufd._pipeline.corpus.joining import FALLBACK_OPTIONS, Copy, ResultsFile
from gpufd._pipeline.options import AlignOptions, PreprocessOptions, ReadOptions, option_names
from gpufd._pipeline.settings import Settings, differences
from gpufd._readers.finding.catalogue import Entry
from gpufd._readers.finding.sources import TimeSpans, format_spans
from gpufd._specs.requests import Request
from gpufd._specs.series import locate_series


class StoredValues(NamedTuple):
    """Where one estimator's values for one recording are."""

    copy: Copy
    stored_names: dict[str, str]  # of its series in that file, by the study's name for each
    is_outdated: bool  # whether a later release has corrected them


ValuesByLabel = dict[str, StoredValues]


def _series_keys(request: Request) -> dict[str, str]:
    """Return a key for each series of a request, by the series' name.

    A key is a text of all the request's settings that decide the values. Two series with one key
    are the same measure, whatever names they are stored under.
    """
    described = request.describe()
    keys = {}
    for name, place in locate_series(request.label, described).items():
        tau = described["tau"][place.tau_index[0]] if place.tau_index else described["tau"]
        keys[name] = repr(
            (sorted((described | {"tau": tau}).items()), place.dataset, place.axis_index)
        )
    return keys


def _sample_differences(stored: Settings, wanted: Settings) -> list[str]:
    """Return the settings, apart from the estimators, by which stored values are of no use."""
    old = stored.describe()
    new = wanted.describe()
    lines: list[str] = []
    for name in option_names(AlignOptions, ReadOptions, PreprocessOptions):
        # Results that were made without --rate or --decimal agree with any.
        if name not in FALLBACK_OPTIONS or old[name] is not None:
            lines += differences(old.get(name), new.get(name), name)
    if stored.around_onsets:
        lines += differences(old["around_onsets"], new["around_onsets"], "seconds around onsets")
    return lines


def setting_differences(file: ResultsFile, settings: Settings) -> list[str]:
    """Return a line for each way in which these settings differ from a results file's.

    That covers how samples are read and preprocessed, and the estimators of the same name in both.
    """
    stored_estimators = file.settings.describe()["estimators"]
    lines = _sample_differences(file.settings, settings)
    for request in settings.requests:
        if request.label in stored_estimators:
            lines += differences(
                stored_estimators[request.label], request.describe(), request.label
            )
    return lines


class Lookup:
    """Finds the values of some settings in results files."""

    def __init__(self, files: Sequence[ResultsFile], settings: Settings) -> None:
        self._requests = settings.requests
        self._wanted_keys = {request.label: _series_keys(request) for request in settings.requests}
        self._stored_names = {file.path: self._names_by_key(file, settings) for file in files}

    @staticmethod
    def _names_by_key(file: ResultsFile, settings: Settings) -> dict[str, list[str]]:
        """Return the names of a file's series by their keys, or none if its samples differ."""
        names: dict[str, list[str]] = defaultdict(list)
        if not _sample_differences(file.settings, settings):
            for request in file.settings.requests:
                for name, key in _series_keys(request).items():
                    names[key].append(name)
        return names

    def _find_series(self, copy: Copy, request: Request) -> dict[str, str] | None:
        """Return what a file calls each of a request's series, if the recording has them all."""
        results = copy.file.results
        stored_names = {}
        for name, key in self._wanted_keys[request.label].items():
            for candidate in self._stored_names[copy.file.path][key]:
                if results.place(candidate).label in copy.stored.windows:
                    stored_names[name] = candidate
                    break
            else:
                return None
        return stored_names

    def find(self, copies: Sequence[Copy], spans: TimeSpans, entry: Entry | None) -> ValuesByLabel:
        """Return the estimators that are stored for one recording, in these spans of it.

        Given its `entry`, only values count that a rerun would keep.

        The first copy with up-to-date values serves. Without an `entry`, which is the recording as
        just opened, values that a later release has corrected serve if there are no others.
        """
        values_by_label: ValuesByLabel = {}
        for copy in copies:
            if not _is_usable(copy, spans, entry):
                continue
            outdated_labels = copy.stored.outdated_labels(copy.file.settings, entry)
            for request in self._requests:
                earlier = values_by_label.get(request.label)
                stored_names = self._find_series(copy, request)
                if stored_names is None or (earlier and not earlier.is_outdated):
                    continue
                labels = {copy.file.results.place(name).label for name in stored_names.values()}
                is_outdated = not labels.isdisjoint(outdated_labels)
                if not (is_outdated and entry):
                    values_by_label[request.label] = StoredValues(copy, stored_names, is_outdated)
        return values_by_label


def _is_usable(copy: Copy, spans: TimeSpans, entry: Entry | None) -> bool:
    """Return whether stored values cover these spans, and are of the recording as it is now."""
    stored = copy.stored
    # If only some spans were measured, their text ends the fingerprint. Empty means the whole.
    stored_spans = stored.fingerprint.removeprefix(stored.file_fingerprint)
    if stored_spans and spans and stored_spans != format_spans(spans):
        return False
    if entry is None:
        return True
    return stored.is_up_to_date(replace(entry, fingerprint=entry.fingerprint + stored_spans))
