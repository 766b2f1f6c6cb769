"""Reads results files."""

import json
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import lru_cache, partial
from typing import TYPE_CHECKING, Any, TypeVar

import h5py
import numpy as np

from gpufd._estimators import ESTIMATORS
from gpufd._readers.labels.epoch_metadata import EpochMetadata
from gpufd._readers.labels.patients import digest
from gpufd._readers.labels.persons import find_person
from gpufd._readers.labels.recording_labels import RecordingLabels
from gpufd._results import FORMAT_VERSION, old_formats
from gpufd._results.parts import Parts
from gpufd._results.records import RememberedOptions
from gpufd._results.series import Series
from gpufd._specs.revisions import Circumstances, compute_revision, format_outdated_note
from gpufd._specs.series import SeriesPlace, locate_series, spec_matches, split_specs
from gpufd._utils.checks import import_optional
from gpufd._utils.errors import BadFile
from gpufd._utils.exporting import exported
from gpufd._utils.parsing import Spec
from gpufd._utils.system import check_path
from gpufd._utils.text import suggest

if TYPE_CHECKING:
    import xarray

UNFINISHED = "its run was stopped before the end: run the same command again to finish it"

Opened = TypeVar("Opened")


def read_texts(dataset: h5py.Dataset) -> list[str]:
    return dataset.asstr()[:].tolist()


def read_notes(recording: h5py.Group) -> list[str]:
    """Return what was odd in a recording's file, and what was skipped in measuring it."""
    return json.loads(recording.attrs["file_notes"]) + json.loads(recording.attrs["notes"])


def read_seizures(recording: h5py.Group) -> np.ndarray:
    """Return a recording's own seizures as (n_seizures, 2): each onset and end, in seconds."""
    onsets = recording.attrs["seizure_onset_s"]
    offsets = recording.attrs["seizure_offset_s"]
    return np.stack([onsets, offsets], axis=1)


def read_fields(recording: h5py.Group) -> dict[str, str]:
    """Return a recording's columns from a pattern, a BIDS name and a table of participants."""
    return json.loads(recording.attrs.get("fields", "{}"))


def read_labels(recording: h5py.Group) -> RecordingLabels | None:
    """Return a recording's labels, or None if it was last labelled by a release that stored none.

    Such a release leaves the attribute `labels` as it was, and changes only its fingerprint.
    """
    text = recording.attrs.get("labels", "")
    if digest(text) != recording.attrs["labels_fingerprint"]:
        return None
    return RecordingLabels.from_json(text, recording.attrs.get("label_sources", ""))


def read_or_infer_labels(recording: h5py.Group) -> RecordingLabels:
    """Return a recording's labels, or what its windows show of them if it has none stored."""
    return read_labels(recording) or old_formats.infer_labels(recording)


def read_metadata(recording: h5py.Group) -> EpochMetadata:
    """Return the metadata of the Epochs that a recording was made of, if any."""
    labels = read_labels(recording)
    return labels.metadata if labels else EpochMetadata()


def read_person(recording: h5py.Group) -> str:
    """Return the name of the person that a recording is of."""
    return find_person(read_or_infer_labels(recording))


def _open_dataset(
    recording: h5py.Group, label: str, dataset_name: str
) -> tuple[h5py.Group, h5py.Dataset]:
    """Return the HDF5 group of the estimator named `label`, and one of its datasets.

    This is a function so that `Results` can cache it, and open a dataset once for all its series.
    """
    group = recording[label]
    return group, group[dataset_name]


class Results:
    """A results file that is open for reading.

    An estimator's values are stored under its label. They form one series for each tau, quantity
    and point of a further axis, with names such as katz_tau3.
    """

    def __init__(self, file: h5py.File) -> None:
        self.file = file
        self.settings: dict[str, Any] = json.loads(file.attrs["settings"])
        self.is_complete = bool(file.attrs["complete"])
        # The series of one dataset are mostly asked for in a row.
        self._open_dataset = lru_cache(maxsize=1)(_open_dataset)
        self._places: dict[str, SeriesPlace] = {}
        for label, described in self.settings["estimators"].items():
            self._places |= locate_series(label, described)

    def recordings(self, folder: h5py.Group | None = None) -> Iterator[tuple[str, h5py.Group]]:
        """Yield each recording's name and group, in alphabetical order."""
        if folder is None:
            folder = self.file["recordings"]
        for child in folder.values():
            # A group with no source is a folder of recordings.
            if "source" in child.attrs:
                yield child.name.removeprefix("/recordings/"), child
            else:
                yield from self.recordings(child)

    def has_recording(self, name: str) -> bool:
        """Return whether a recording has this name. A folder of recordings does not count."""
        recordings = self.file["recordings"]
        return name in recordings and "source" in recordings[name].attrs

    def recording(self, name: str) -> tuple[str, h5py.Group]:
        """Return a recording's whole name and group, given that name or the last part of it."""
        groups = dict(self.recordings())
        if name in groups:
            return name, groups[name]
        matches = [whole_name for whole_name in groups if whole_name.endswith(f"/{name}")]
        if len(matches) != 1:
            choices = ", ".join(list(matches or groups)[:20])
            raise BadFile(
                self.file.filename,
                f"{name!r} does not match exactly one of its recordings: try {choices}",
            )
        return matches[0], groups[matches[0]]

    def failed(self) -> dict[str, str]:
        """Return why each failed recording failed, by name."""
        group = self.file["failed"]
        return dict(zip(read_texts(group["recording"]), read_texts(group["reason"]), strict=True))

    def remembered_options(self) -> RememberedOptions:
        """Return what the file remembers of the commands that made it, beside their settings."""
        if "memory" in self.file.attrs:
            return RememberedOptions.from_json(self.file.attrs["memory"])
        if self.is_complete:
            return RememberedOptions()
        groups = [group for _, group in self.recordings()]
        return old_formats.options_of_a_stopped_run(self.settings["estimators"], groups)

    def place(self, series_name: str) -> SeriesPlace:
        """Return where a series lies in a recording's group."""
        return self._places[series_name]

    def holds(self, recording: h5py.Group, series_name: str) -> bool:
        """Return whether a recording has a series. It may lack one that was added later."""
        return self._places[series_name].label in recording

    def holding(self, series_name: str) -> Iterator[tuple[str, h5py.Group]]:
        """Yield the name and group of each recording that has a series."""
        for name, group in self.recordings():
            if self.holds(group, series_name):
                yield name, group

    def series_names(self, wanted: str | None = None) -> list[str]:
        """Return the names of all series, or of those that a text such as a run's -e stands for."""
        if wanted is None:
            return list(self._places)
        estimators = self.settings["estimators"]
        names = []
        for spec in split_specs(wanted, known=[*ESTIMATORS, *estimators, *self._places]):
            matches = self.find_series(spec)
            if not matches:
                problem = f"it has no {spec!r}{suggest(spec, [*estimators, *self._places])}"
                problem += f": pick from {', '.join(estimators)}"
                hint = ", whose parameters gpufd info shows" if ":" in spec else ""
                raise BadFile(self.file.filename, problem + hint)
            names += matches
        return names

    def find_series(self, spec: Spec) -> list[str]:
        """Return the series that one name, one label or one -e of a run stands for, if any."""
        by_name = [name for name, place in self._places.items() if spec in (name, place.label)]
        if by_name:
            return by_name
        estimators = self.settings["estimators"]
        return [
            name
            for name, place in self._places.items()
            if spec_matches(spec, place.label, estimators[place.label])
        ]

    def series(self, recording: h5py.Group, series_name: str) -> Series:
        """Return one series of one recording."""
        place = self._places[series_name]
        if place.label not in recording:
            name = recording.name.removeprefix("/recordings/")
            raise BadFile(self.file.filename, f"{name} lacks {place.label}: run gpufd on it again")
        group, dataset = self._open_dataset(recording, place.label, place.dataset)
        return Series(group, dataset, place)

    def _is_outdated(self, recording: h5py.Group, label: str) -> bool:
        """Return whether a later release has corrected these stored values."""
        described = self.settings["estimators"][label]
        if label not in recording or described["estimator"] not in ESTIMATORS:
            return False
        has_pauses = False
        if described["window"] == "all":  # the only case in which they matter
            has_pauses = read_or_infer_labels(recording).has_pauses
        step_names = [step["name"] for step in self.settings["preprocess"]]
        circumstances = Circumstances(has_pauses, recording.attrs["rate"], step_names)
        group = recording[label]
        is_older = group.attrs.get("revision", 0) < compute_revision(described, circumstances)
        return bool(is_older and len(group["window"]))

    def revision_notes(
        self, series_names: Iterable[str], recordings: Mapping[str, h5py.Group]
    ) -> list[str]:
        """Return a note on each of these estimators that has values of an earlier revision."""
        notes = []
        for label in dict.fromkeys(self._places[name].label for name in series_names):
            names = [name for name, group in recordings.items() if self._is_outdated(group, label)]
            if names:
                notes.append(format_outdated_note(label, names))
        return notes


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
    """Open a results file, or say why the path is none."""
    path = check_path("the results", path)
    if not path.is_file():
        if Parts(path).unfinished_run():
            raise BadFile(path, "its run was stopped: run the same command again to finish it")
        raise BadFile(path, "there is no such file: make it with gpufd run")
    try:
        file = _open_with_any_lock(lambda locking: h5py.File(path, "r", locking=locking))
    except OSError as error:
        problem = f"it is not a readable results file ({error}): give another path"
        raise BadFile(path, problem) from error
    with file:
        if not {"format_version", "gpufd_version", "settings"} <= set(file.attrs):
            raise BadFile(path, "it is not a gpufd results file: give another path")
        if file.attrs["format_version"] > FORMAT_VERSION:
            version = file.attrs["gpufd_version"]
            raise BadFile(path, f"gpufd {version} wrote it in a newer format: upgrade gpufd")
        yield Results(file)


@exported
def open_results(path: str | os.PathLike[str]) -> "xarray.DataTree":
    """Open a results file as a tree of labelled arrays. This needs the `xarray` extra.

    Parameters
    ----------
    path : str or path-like
        The results file.

    Returns
    -------
    xarray.DataTree
        The file's groups, whose values are read when they are used. In each estimator's group,
        ``value`` is labelled by channel and window, with start_s, end_s and state as coordinates.

    Examples
    --------
    >>> np.save("rest.npy", gpufd.signals.fbm(4096, 0.5, size=3, seed=0))
    >>> summary = gpufd.run("rest.npy", "results.h5", estimators="higuchi", rate=256)
    >>> with gpufd.open_results("results.h5") as tree:
    ...     tree["recordings/rest/higuchi"].value.dims
    ('channel', 'window')
    """
    with open_for_reading(path):
        import_optional("h5netcdf", "xarray")
    xarray = import_optional("xarray", "xarray")
    open_tree = partial(xarray.open_datatree, path, engine="h5netcdf")
    with suppress(OSError):  # with HDF5's usual lock, so that h5py can open the file meanwhile
        return open_tree()
    return _open_with_any_lock(lambda locking: open_tree(driver_kwds={"locking": locking}))
