"""Reads results files."""

import json
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import lru_cache, partial
from typing import Any, TypeVar

import h5py
import numpy as np

from gpufd._estimators import ESTIMATORS
from gpufd._readers.labels.patients import digest
from gpufd._readers.labels.recording_labels import RecordingLabels
from gpufd._results import FORMAT_VERSION
from gpufd._results.parts import Parts
from gpufd._results.records import RememberedOptions
from gpufd._specs.revisions import current_revision, outdated_note
from gpufd._specs.series import SeriesPlace, series_places, spec_matches, split_specs
from gpufd._utils.checks import import_optional
from gpufd._utils.errors import BadFile
from gpufd._utils.parsing import Spec
from gpufd._utils.system import check_path

UNFINISHED = "its run was stopped before the end: run the same command again to finish it"
MOSTLY_FLAT = 0.5  # the share of repeated samples above which a value means little

Opened = TypeVar("Opened")


def read_texts(dataset: h5py.Dataset) -> list[str]:
    return dataset.asstr()[:].tolist()


def read_notes(recording: h5py.Group) -> list[str]:
    return json.loads(recording.attrs["file_notes"]) + json.loads(recording.attrs["notes"])


def read_seizures(recording: h5py.Group) -> np.ndarray:
    edges = recording.attrs["seizure_onset_s"], recording.attrs["seizure_offset_s"]
    return np.stack(edges, axis=1)


def read_fields(recording: h5py.Group) -> dict[str, str]:
    return json.loads(recording.attrs.get("fields", "{}"))


def read_person(recording: h5py.Group) -> str:
    """Tells patients apart even where they share a folder."""
    return (
        labels.patient.person if (labels := read_labels(recording)) else recording.attrs["patient"]
    )


def read_labels(recording: h5py.Group) -> RecordingLabels | None:
    """None if an earlier release was the last to label it. That leaves `labels` as they were."""
    text = recording.attrs.get("labels", "")
    is_current = digest(text) == recording.attrs["labels_fingerprint"]
    sources_text = recording.attrs.get("label_sources", "")
    return RecordingLabels.from_json(text, sources_text) if is_current else None


def _has_pauses(recording: h5py.Group) -> bool:
    attributes = recording.attrs
    lengths = RecordingLabels(seconds=attributes["duration_s"], end_s=attributes["end_s"])
    return (read_labels(recording) or lengths).has_pauses


class Series:
    """One estimator's values for one recording, at one place on its axes, as rows by windows."""

    def __init__(self, group: h5py.Group, dataset: h5py.Dataset, place: SeriesPlace) -> None:
        self.group, self.dataset, self.place = group, dataset, place
        self.dtype = dataset.dtype

    @property
    def estimator(self) -> str:
        return self.group.attrs["estimator"]

    @property
    def rate(self) -> float:
        """Of the samples that were measured, in Hz, after any resampling."""
        return float(self.group.parent.attrs["rate"])

    def names(self) -> list[str]:
        """What each row is: a channel, a component, or two channels."""
        if "component" in self.group:
            return [f"component {number}" for number in self.group["component"][:]]
        names = read_texts(self.group["channel"])
        if "other_channel" not in self.group:
            return names
        pairs = zip(*np.triu_indices(len(names)), strict=True)
        return [f"{names[i]} | {names[j]}" for i, j in pairs]

    def values(self, windows: slice = slice(None)) -> np.ndarray:
        """A symmetric matrix gives its upper triangle."""
        values = self.dataset[(*self.place.before, ..., *self.place.after, windows)]
        return values[np.triu_indices(len(values))] if values.ndim == 3 else values

    def repeats(self, windows: slice = slice(None)) -> np.ndarray:
        """For each value, the largest share of repeated samples in a channel behind it."""
        repeats = self.group["repeats"][:, windows]
        if "component" in self.group:
            return np.broadcast_to(repeats.max(axis=0), repeats.shape)
        if "other_channel" in self.group:
            return np.maximum(*repeats[np.array(np.triu_indices(len(repeats)))])
        return repeats

    def mostly_flat(self, windows: slice = slice(None)) -> np.ndarray:
        """As (channel, window)."""
        return self.group["repeats"][:, windows] > MOSTLY_FLAT

    def trusted_values(self, windows: slice = slice(None)) -> np.ndarray:
        """With NaN where a span is marked bad, or a channel behind the value is mostly flat."""
        flat = self.mostly_flat(windows)
        joint = "component" in self.group or "other_channel" in self.group
        unusable = (flat.any(axis=0) if joint else flat) | self.bad(windows)
        return np.where(unusable, np.nan, self.values(windows))

    def has_region(self, windows: slice = slice(None)) -> np.ndarray:
        """As the values: 1 where a scaling region was found, 0 where not, and NaN if not known."""
        if "has_region" not in self.group:
            return np.full_like(self.values(windows), np.nan)
        return self.group["has_region"][(*self.place.before, ..., windows)]

    def bad(self, windows: slice = slice(None)) -> np.ndarray:
        """Whether each window overlaps a span that is marked bad."""
        if "bad" not in self.group:  # an earlier release wrote it
            return np.zeros(len(self.group["window"]), bool)[windows]
        return self.group["bad"][windows] > 0

    def states(self, windows: slice = slice(None)) -> np.ndarray:
        return self.group["state"].asstr()[windows]

    def events(self, windows: slice = slice(None)) -> np.ndarray:
        if "event" not in self.group:
            return np.full(len(self.group["window"]), "", object)[windows]
        return self.group["event"].asstr()[windows]

    def distances(self) -> tuple[np.ndarray, np.ndarray]:
        """From each window to the next onset, and from the last offset."""
        return self.group["to_onset_s"][:], self.group["from_offset_s"][:]

    def edges(self, windows: slice = slice(None)) -> tuple[np.ndarray, np.ndarray]:
        return self.group["start_s"][windows], self.group["end_s"][windows]

    def between(self, start_s: float, end_s: float) -> slice:
        """The windows that lie wholly within these times."""
        starts, ends = self.edges()
        first = int(starts.searchsorted(start_s - 1e-6))
        return slice(first, max(first, int(ends.searchsorted(end_s + 1e-6))))

    def blocks(self, among: slice = slice(None)) -> Iterator[slice]:
        """Runs of windows that are small enough to read at once."""
        *lead, windows = self.dataset.shape[len(self.place.before) :]
        size = max(1, 2**18 // int(np.prod(lead)))
        start, stop, _ = among.indices(windows)
        return (slice(at, min(at + size, stop)) for at in range(start, stop, size))


class Results:
    def __init__(self, file: h5py.File) -> None:
        self.file = file
        self.settings: dict[str, Any] = json.loads(file.attrs["settings"])
        self.is_complete = bool(file.attrs["complete"])
        self._opened = lru_cache(maxsize=1)(_open)  # a profile's taus are asked for in a row
        self._places = {
            name: place
            for label, request in self.settings["estimators"].items()
            for name, place in series_places(label, request).items()
        }

    def recordings(self, group: h5py.Group | None = None) -> Iterator[tuple[str, h5py.Group]]:
        """Each recording's name and group, in alphabetical order."""
        for child in (self.file["recordings"] if group is None else group).values():
            if "source" in child.attrs:
                yield child.name.removeprefix("/recordings/"), child
            else:
                yield from self.recordings(child)

    def has_recording(self, name: str) -> bool:
        return name in self.file["recordings"] and "source" in self.file["recordings"][name].attrs

    def place(self, name: str) -> SeriesPlace:
        return self._places[name]

    def holds(self, recording: h5py.Group, name: str) -> bool:
        """An estimator that was added later may not have been run on every recording."""
        return self._places[name].label in recording

    def holding(self, name: str) -> Iterator[tuple[str, h5py.Group]]:
        return (each for each in self.recordings() if self.holds(each[1], name))

    def recording(self, name: str) -> tuple[str, h5py.Group]:
        """By its whole name, or by the last part of it."""
        every = dict(self.recordings())
        found = [name] if name in every else [n for n in every if n.endswith(f"/{name}")]
        if len(found) != 1:
            choices = ", ".join(list(found or every)[:20])
            raise BadFile(self.file.filename, f"it has no one recording {name!r}: try {choices}")
        return found[0], every[found[0]]

    def failed(self) -> dict[str, str]:
        group = self.file["failed"]
        return dict(zip(read_texts(group["recording"]), read_texts(group["reason"]), strict=True))

    def outdated(self, recording: h5py.Group, label: str) -> bool:
        """Return whether a later release has corrected these stored values."""
        described = self.settings["estimators"][label]
        if label not in recording or described["estimator"] not in ESTIMATORS:
            return False
        group = recording[label]
        is_paused = described["window"] == "all" and _has_pauses(recording)
        is_older = group.attrs.get("revision", 0) < current_revision(described, is_paused)
        return bool(is_older and len(group["window"]))

    def revision_notes(
        self, series_names: Iterable[str], recordings: Mapping[str, h5py.Group]
    ) -> list[str]:
        """Return a note on each of these estimators that has values of an earlier revision."""
        notes = []
        for label in dict.fromkeys(self._places[name].label for name in series_names):
            names = [name for name, group in recordings.items() if self.outdated(group, label)]
            if names:
                notes.append(outdated_note(label, names))
        return notes

    def memory(self) -> RememberedOptions:
        if "memory" in self.file.attrs:
            return RememberedOptions.from_json(self.file.attrs["memory"])
        # An earlier release wrote it. If it was stopped, it was at the estimators that some lack.
        groups = [] if self.is_complete else [group for _, group in self.recordings()]
        labels = self.settings["estimators"]
        return RememberedOptions(
            unfinished=tuple(k for k in labels if not all(k in g for g in groups))
        )

    def labels(self, wanted: str | None = None) -> list[str]:
        """The names of all series, or of those that are wanted as labels or as a run's -e."""
        if wanted is None:
            return list(self._places)
        known = [*ESTIMATORS, *self.settings["estimators"], *self._places]
        names = []
        for spec in split_specs(wanted, known):
            if not (meant := self.meant_by(spec)):
                problem = f"it has no {spec!r}: pick from {', '.join(self.settings['estimators'])}"
                hint = ", whose parameters gpufd info shows" if ":" in spec else ""
                raise BadFile(self.file.filename, problem + hint)
            names += meant
        return names

    def meant_by(self, spec: Spec) -> list[str]:
        """Return the series that one name or one -e of a run stands for, if any."""
        places = self._places.items()
        estimators = self.settings["estimators"]
        return [name for name, place in places if spec in (name, place.label)] or [
            name
            for name, place in places
            if spec_matches(spec, place.label, estimators[place.label])
        ]

    def series(self, recording: h5py.Group, name: str) -> Series:
        label = (place := self._places[name]).label
        if label not in recording:
            own = recording.name.removeprefix("/recordings/")
            raise BadFile(self.file.filename, f"{own} lacks {label}: run gpufd on it again")
        return Series(*self._opened(recording, label, place.dataset), place)


def _open(recording: h5py.Group, label: str, dataset: str) -> tuple[h5py.Group, h5py.Dataset]:
    group = recording[label]
    return group, group[dataset]


def _open_with_any_lock(open_file: Callable[[bool | str | None], Opened]) -> Opened:
    """Call a function that opens HDF5 with each kind of `locking`, until one works.

    gpufd only ever replaces a file whole, so it needs no lock, which some disks refuse. But HDF5
    opens a file that this process has open already only with the same kind of lock.
    """
    for locking in (False, None, True):
        with suppress(OSError):
            return open_file(locking)
    return open_file("best-effort")


@contextmanager
def open_for_reading(path: str | os.PathLike[str]) -> Iterator[Results]:
    path = check_path("the results", path)
    if not path.is_file():
        if Parts(path).unfinished_run():
            raise BadFile(path, "its run was stopped: run the same command again to finish it")
        raise BadFile(path, "there is no such file: make it with gpufd run")
    try:
        file = _open_with_any_lock(lambda locking: h5py.File(path, "r", locking=locking))
    except OSError as error:
        raise BadFile(
            path, f"it is no readable results file ({error}): give another path"
        ) from error
    with file:
        if not {"format_version", "gpufd_version", "settings"} <= set(file.attrs):
            raise BadFile(path, "it is no results file of gpufd: give another path")
        if file.attrs["format_version"] > FORMAT_VERSION:
            raise BadFile(
                path, f"gpufd {file.attrs['gpufd_version']} wrote it in a newer format: upgrade"
            )
        yield Results(file)


def open_results(path: str | os.PathLike[str]) -> Any:
    """A results file as a lazily loaded xarray.DataTree. Needs the `xarray` extra.

    tree["recordings/chb01/chb01_03/higuchi"].value is labelled by channel and window, with
    start_s, end_s and state as coordinates.
    """
    with open_for_reading(path):
        import_optional("h5netcdf", "xarray")
    open_tree = partial(import_optional("xarray", "xarray").open_datatree, path, engine="h5netcdf")
    with suppress(OSError):  # with HDF5's usual lock, so that h5py can open the file meanwhile
        return open_tree()
    return _open_with_any_lock(lambda locking: open_tree(driver_kwds={"locking": locking}))
