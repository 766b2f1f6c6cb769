"""A study's values: from a results file that holds them, or else computed into its folder."""

import os
from collections.abc import Collection, Mapping
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

from gpufd._errors import BadFile
from gpufd._pipeline import job
from gpufd._pipeline.settings import Settings, make_settings
from gpufd._readers import sources
from gpufd._readers.annotations import Annotations
from gpufd._readers.catalogue import Catalogue, Entry
from gpufd._readers.inventory import take_inventory
from gpufd._results import read, series_names
from gpufd._results.parts import Parts

Spans = tuple[tuple[float, float], ...]
Features = dict[str, dict[str, read.Series]]  # by recording, and by the study's own labels


class Corpus:
    """Recordings, results files, or both. `entries` has the readable recordings."""

    def __init__(self, inputs: Any, reading: dict[str, Any], stack: ExitStack) -> None:
        """`reading` holds the options that say how recordings are read."""
        given = sources.listed(inputs)
        recordings = [each for each in given if not _is_results(each)]
        self._stack = stack
        self._files = [stack.enter_context(read.reading(x)) for x in given if _is_results(x)]
        self.has_results = bool(self._files)
        self._only_results = self.has_results and not recordings
        self.reused: list[str] = []
        self.reading = reading
        if self._only_results:
            first = self._files[0]
            self.reading = {key: value or first.settings.get(key) for key, value in reading.items()}
            self.failed = first.failed()
            entries = [_as_stored(*recording) for recording in first.recordings()]
        else:
            entries = take_inventory(recordings, make_settings(**reading).reading).entries
            self.failed = {e.source.name: e.problem for e in entries if e.problem}
        self.entries = [entry for entry in entries if not entry.problem]

    def stored(self, settings: Settings, wanted: Collection[str]) -> Features | None:
        entries = [entry for entry in self.entries if entry.source.name in wanted]
        for results in self._files:
            if (labels := _labels_for(results, settings)) and _covers(results, entries):
                self.reused.append(results.file.filename)
                return self._collect(results, labels, wanted)
        return None

    def opened(self, settings: Settings, wanted: Mapping[str, Spans]) -> list[Entry]:
        """The recordings wanted, each with its spans. One that lacks the channels has a problem."""
        found = [
            replace(entry.source, spans=wanted[entry.source.name])
            for entry in self.entries
            if entry.source.name in wanted
        ]
        if self._only_results and (gone := [s.path for s in found if not s.path.exists()]):
            labels = ", ".join(request.label for request in settings.requests)
            problem = f"it lacks {labels} with this study's settings, and {gone[0]} is gone"
            raise BadFile(self._files[0].file.filename, f"{problem}: give the recordings as well")
        return Catalogue(found, settings.reading).entries

    def computed(
        self, settings: Settings, entries: list[Entry], cache: Path, backend: str, progress: bool
    ) -> Features:
        cache.parent.mkdir(parents=True, exist_ok=True)
        stale = _is_stale(cache, settings, entries)
        if not job.carry_out(entries, cache, settings, backend, None, stale, progress).computed:
            self.reused.append(str(cache))
        results = self._stack.enter_context(read.reading(cache))
        names = [entry.source.name for entry in entries]
        return self._collect(results, _labels_for(results, settings), names)

    def _collect(
        self, results: read.Results, labels: dict[str, str], names: Collection[str]
    ) -> Features:
        failed = {name: why for name, why in results.failed().items() if name in names}
        self.failed |= failed
        groups = {name: results.file["recordings"][name] for name in names if name not in failed}
        return {
            name: {ours: results.series(group, theirs) for ours, theirs in labels.items()}
            for name, group in groups.items()
        }


def _is_results(given: Any) -> bool:
    is_path = isinstance(given, (str, os.PathLike))
    return is_path and Path(given).suffix.lower() in (".h5", ".hdf5") and not Path(given).is_dir()


def _as_stored(name: str, group: Any) -> Entry:
    facts = group.attrs
    return Entry(
        sources.Source(name, Path(facts["source"])),
        fingerprint=facts["fingerprint"],
        rate=float(facts["rate"]),
        end_s=float(facts["end_s"]),
        patient=facts["patient"],
        annotations=Annotations(
            "", list(map(tuple, read.seizures(group).tolist())), bool(facts["annotated"])
        ),
    )


def _by_request(estimators: dict[str, Any]) -> dict[str, str]:
    """Each series' name, under all that decides its values."""
    names = {}
    for label, request in estimators.items():
        taus = request["tau"] if isinstance(request["tau"], list) else [request["tau"]]
        for tau, name in zip(taus, series_names(label, request["tau"]), strict=True):
            names[repr(sorted((request | {"tau": tau}).items()))] = name
    return names


def _labels_for(results: read.Results, settings: Settings) -> dict[str, str]:
    """The file's name for each series that the settings ask for. Empty if it lacks one."""
    held, needed = results.settings, settings.describe()
    ours, theirs = _by_request(needed["estimators"]), _by_request(held["estimators"])
    suits = (
        ours.keys() <= theirs.keys()
        and all(held.get(key) == needed.get(key) for key in ("channels", "exclude", "preprocess"))
        and held["around_onsets"] in (None, needed["around_onsets"])
    )
    return {ours[key]: theirs[key] for key in ours} if suits else {}


def _covers(results: read.Results, entries: list[Entry]) -> bool:
    held = {
        name: (it.attrs["fingerprint"], it.attrs["rate"])
        for name, it in results.recordings()
        if len(it) == len(results.settings["estimators"])
    }
    return all(held.get(e.source.name) == (e.fingerprint, e.rate) for e in entries)


def _is_stale(cache: Path, settings: Settings, entries: list[Entry]) -> bool:
    """Whether an earlier study left it there, with other settings or from other recordings."""
    if Parts(cache).settings() not in (None, settings.describe()):
        return True
    if not cache.exists():
        return False
    locations = {entry.source.name: entry.source.location for entry in entries}
    with read.reading(cache) as results:
        held = {name: group.attrs["source"] for name, group in results.recordings()}
        moved = any(locations.get(name, source) != source for name, source in held.items())
        return moved or results.settings != settings.describe()
