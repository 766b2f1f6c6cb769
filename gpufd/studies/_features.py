"""A study's values: from a results file that holds them, or else computed into its folder."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from gpufd._errors import BadFile
from gpufd._pipeline import job
from gpufd._pipeline.reruns.identity import identify
from gpufd._pipeline.reruns.stored import stored_recording
from gpufd._pipeline.settings import Settings, make_settings
from gpufd._pipeline.specs import described
from gpufd._readers.finding import sources
from gpufd._readers.finding.catalogue import Catalogue, Entry, check_participants, with_fields
from gpufd._readers.finding.inventory import take_inventory
from gpufd._readers.labels.events import covering
from gpufd._readers.labels.timeline import STATES, Horizons, WindowLabels, label
from gpufd._results import is_results, read
from gpufd._results.parts import Parts
from gpufd._results.series import places

Spans = tuple[tuple[float, float], ...]
Features = dict[str, dict[str, read.Series]]  # by recording, and by the study's own labels


class _AsAnnotatedNow(read.Series):
    """Stored values with the recording's own labels, which may have been edited since."""

    def __init__(self, stored: read.Series, entry: Entry) -> None:
        super().__init__(stored.group, stored.dataset, stored.place)
        self.entry = entry

    @property
    def _labels(self) -> WindowLabels:
        return label(*self.edges(), self.entry.labels.timeline, Horizons())

    def states(self, windows: slice = slice(None)) -> np.ndarray:
        return np.array(STATES)[self._labels.state[windows]]

    def bad(self, windows: slice = slice(None)) -> np.ndarray:
        return self._labels.bad[windows]

    def events(self, windows: slice = slice(None)) -> np.ndarray:
        return covering(self.entry.labels.events, *self.edges(windows))

    def distances(self) -> tuple[np.ndarray, np.ndarray]:
        labels = self._labels
        return labels.to_onset_s, labels.from_offset_s


class Corpus:
    """Recordings, results files, or both. `entries` has the readable recordings."""

    def __init__(self, inputs: Any, reading: dict[str, Any], stack: ExitStack) -> None:
        """`reading` holds the options that say how recordings are read."""
        given = sources.as_list(inputs)
        recordings = [each for each in given if not is_results(each)]
        self._stack = stack
        self._files = [stack.enter_context(read.reading(x)) for x in given if is_results(x)]
        self._only_results = bool(self._files) and not recordings
        self.reused: list[str] = []
        self.reading = reading
        if self._only_results:
            first = self._files[0]
            self.reading = {key: value or first.settings.get(key) for key, value in reading.items()}
            self.failed = first.failed()
            entries = [_as_stored(*recording) for recording in first.recordings()]
            given_now = make_settings(**reading).reading
            pattern, participants = given_now.pattern, given_now.participants_table()
            for entry in entries:
                entry.labels = with_fields(entry.labels, entry.source.path, pattern, participants)
            check_participants(entries, given_now)
        else:
            entries = take_inventory(recordings, make_settings(**reading).reading).entries
            self.failed = {e.source.name: e.problem for e in entries if e.problem}
        self.entries = [entry for entry in entries if not entry.problem]

    def held(self, estimators: Sequence[str]) -> Settings | None:
        """The settings of results that came alone, if they hold these estimators, or with all."""
        if not self._only_results:
            return None
        results = self._files[0]
        stored = results.settings
        try:
            names = [name for each in estimators for name in results.labels(each)]
        except BadFile:
            if not all(entry.source.path.exists() for entry in self.entries):
                raise
            return None
        labels = {results.place(name).label: None for name in names or results.labels()}
        return replace(
            make_settings(**self.reading, preprocess=stored["preprocess"]),
            requests=[described(label, stored["estimators"][label]) for label in labels],
            around_onsets=stored["around_onsets"] and tuple(stored["around_onsets"]),
        )

    def series_meant(self, estimators: Sequence[str]) -> set[str]:
        """Of those that `held` gives, the ones that were named."""
        return {name for each in estimators for name in self._files[0].labels(each)}

    def stored(self, settings: Settings, wanted: Mapping[str, Spans]) -> Features | None:
        for results in self._files:
            labels = _labels_for(results, settings)
            if labels and (names := self._names_in(results, labels, settings, wanted)) is not None:
                self.reused.append(results.file.filename)
                relabel = not self._only_results or bool(self.reading.get("pattern"))
                return self._collect(results, labels, names, relabel)
        return None

    def _names_in(
        self,
        results: read.Results,
        labels: dict[str, str],
        settings: Settings,
        wanted: Mapping[str, Spans],
    ) -> dict[str, str] | None:
        """What the file calls each recording, if it holds them all as they are now."""
        entries = [entry for entry in self.entries if entry.source.name in wanted]
        held = {
            name: stored_recording(group)
            for name, group in results.recordings()
            if all(results.holds(group, series) for series in labels.values())
        }
        if self._only_results:
            suits = all(
                entry.source.name in held
                and held[entry.source.name].fingerprint == entry.fingerprint
                for entry in entries
            )
            return {name: name for name in wanted} if suits else None
        entries, names = self.opened(settings, dict.fromkeys(wanted, ())), {}
        identified = identify([entry.source for entry in entries], held, settings.reading)
        for ours, theirs in zip(entries, identified.sources, strict=True):
            name = names[ours.source.name] = theirs.name
            if not (name in held and held[name].is_of(ours)):
                return None
            if results.file["recordings"][name].attrs["rate"] != ours.rate:
                return None
        return names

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
        found = sources.Found([entry.source for entry in entries], {})
        done = job.carry_out(
            found,
            cache,
            settings,
            backend=backend,
            overwrite=stale,
            relabel=True,
            progress=progress,
        )
        if not (done.computed or done.reused):
            self.failed |= done.failed
            return {}
        if not done.computed:
            self.reused.append(str(cache))
        results = self._stack.enter_context(read.reading(cache))
        known = {name: stored_recording(group) for name, group in results.recordings()}
        pairs = zip(
            found.sources, identify(found.sources, known, settings.reading).sources, strict=True
        )
        names = {ours.name: theirs.name for ours, theirs in pairs}
        return self._collect(results, _labels_for(results, settings), names, relabel=True)

    def _collect(
        self, results: read.Results, labels: dict[str, str], names: Mapping[str, str], relabel: bool
    ) -> Features:
        """With `relabel`, the windows' labels are the study's own, and not the file's."""
        failed, found = results.failed(), {}
        for entry in (entry for entry in self.entries if entry.source.name in names):
            if (name := names[entry.source.name]) in failed:
                self.failed[entry.source.name] = failed[name]
                continue
            group = results.file["recordings"][name]
            own = {ours: results.series(group, theirs) for ours, theirs in labels.items()}
            if relabel:
                own = {key: _AsAnnotatedNow(each, entry) for key, each in own.items()}
            found[entry.source.name] = own
        return found


def _as_stored(name: str, group: Any) -> Entry:
    stored = stored_recording(group)
    source = sources.Source(name, Path(stored.source))
    return Entry(
        source,
        fingerprint=stored.fingerprint,
        rate=float(group.attrs["rate"]),
        labels=stored.labels,
    )


def _by_request(estimators: dict[str, Any]) -> dict[str, str]:
    """Each series' name, under all that decides its values."""
    names = {}
    for own, request in estimators.items():
        for name, place in places(own, request).items():
            tau = request["tau"][place.before[0]] if place.before else request["tau"]
            key = sorted((request | {"tau": tau}).items()), place.dataset, place.after
            names[repr(key)] = name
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


def _is_stale(cache: Path, settings: Settings, entries: list[Entry]) -> bool:
    """Whether an earlier study left it there, with other settings or from other recordings."""
    unfinished = Parts(cache).unfinished_run()
    if unfinished and unfinished.settings != settings.describe():
        return True
    if not cache.exists():
        return False
    locations = {entry.source.name: entry.source.location for entry in entries}
    with read.reading(cache) as results:
        held = {name: group.attrs["source"] for name, group in results.recordings()}
        moved = any(locations.get(name, source) != source for name, source in held.items())
        return moved or results.settings != settings.describe()
