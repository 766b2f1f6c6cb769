"""Writes the results file: a new version beside the old one, which it then replaces in one step."""

import json
import os
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import h5py
import numpy as np
from h5py import h5g, h5o
from numpy.typing import ArrayLike, DTypeLike

from gpufd._readers.labels.events import Period, make_event_cells
from gpufd._readers.labels.patients import digest
from gpufd._readers.labels.recording_labels import RecordingLabels
from gpufd._readers.labels.timeline import STATES, StateLimits, Timeline, label_windows
from gpufd._results import FORMAT_VERSION
from gpufd._results.datasets import (
    TEXT,
    Dataset,
    DatasetLayout,
    GroupLayout,
    add_attributes,
    create_group,
    move_group,
)
from gpufd._results.guarded_file import GuardedFile
from gpufd._results.parts import Parts
from gpufd._results.read import read_labels
from gpufd._results.records import Description, Output, Part, Relabelled, Removed, Root
from gpufd._utils.text import hdf5_safe
from gpufd._version import __version__

HDF5_VERSIONS = "v108", "v110"  # that must be able to read the file
MAX_TEMPLATES = 256
SYNC_EVERY_BYTES = 2**24  # so that little is left to wait for when the run ends

# The datasets with one value for each window that xarray takes as coordinates, and their types.
WINDOW_COORDINATES: dict[str, DTypeLike] = {
    "start_s": "f8",
    "end_s": "f8",
    "state": TEXT,
    "to_onset_s": "f8",
    "from_offset_s": "f8",
}
BAD_DTYPE = "u1"
ENCODED_STATES = np.array([state.encode() for state in STATES], object)  # which spares h5py that
STAGING_GROUP = "unfinished"  # in which a recording is made


@contextmanager
def new_version(path: Path, old: Path | None, state_limits: StateLimits) -> Iterator["Writer"]:
    """Yield a writer of a new results file, which starts as a copy of the old one if that is given.

    If the block ends without an error, every write has reached the disk.
    """
    if old:
        shutil.copy(old, path)
    with GuardedFile(path, "r+" if old else "w+") as disk_file:
        try:
            with (
                h5py.File(disk_file, "r+" if old else "w", libver=HDF5_VERSIONS) as file,
                _file_in_memory(f"{path}.templates") as templates,
            ):
                yield Writer(file, disk_file, _GroupTemplates(templates), state_limits)
            disk_file.sync()
        finally:
            disk_file.check()  # the true cause of whatever HDF5 raised after it


def _file_in_memory(name: str) -> h5py.File:
    return h5py.File(name, "w", driver="core", backing_store=False, libver=HDF5_VERSIONS)


def _layout_of(output: Output, has_events: bool) -> GroupLayout:
    """Return the datasets and axes of one estimator's group."""
    window_dtypes = WINDOW_COORDINATES | {"bad": BAD_DTYPE}
    if has_events:
        window_dtypes["event"] = TEXT
    datasets = {name: DatasetLayout(dtype, ["window"]) for name, dtype in window_dtypes.items()}
    for name in output.dataset_names:
        datasets[name] = DatasetLayout(output.record[name].base, [*output.axes, "window"])
    for name in output.by_channel:
        datasets[name] = DatasetLayout(output.record[name].base, ["channel", "window"])
    axes = {"window": range(output.windows), "channel": output.channels, **output.axes}
    return GroupLayout(axes, datasets)


class _GroupTemplates:
    """Empty groups of estimators, kept in memory.

    Most groups of a corpus are alike, and copying one is quicker than making it.
    """

    def __init__(self, file: h5py.File) -> None:
        self._file = file
        self._names: dict[str, bytes] = {}  # of the templates, by all that they depend on

    def add_group(
        self, recording: h5py.Group, output: Output, has_events: bool
    ) -> dict[str, Dataset]:
        """Add an estimator's group to a recording, and return its empty datasets."""
        layout = _layout_of(output, has_events)
        key = repr((output, has_events))
        if key not in self._names:
            if len(self._names) == MAX_TEMPLATES:
                self._file.clear()
                self._names.clear()
            name = str(len(self._file))  # which also counts templates that failed half-way
            template = create_group(self._file, name)
            layout.create(template)
            add_attributes(template, output.attributes)
            add_attributes(template["value"], {"coordinates": " ".join(WINDOW_COORDINATES)})
            self._names[key] = name.encode()
        label = output.label.encode()
        h5o.copy(self._file.id, self._names[key], recording.id, label)
        return layout.attach_axes(h5g.open(recording.id, label))


class Writer:
    """Applies changes to a results file.

    `unwritable` says why, for each recording whose own content could not be stored.
    """

    def __init__(
        self,
        file: h5py.File,
        disk_file: GuardedFile,
        templates: _GroupTemplates,
        state_limits: StateLimits,
    ) -> None:
        self.file = file
        self.unwritable: dict[str, str] = {}
        self._disk_file = disk_file
        self._templates = templates
        self._state_limits = state_limits
        self._synced_bytes = 0

    def _check_disk(self) -> None:
        """Raise any error of the disk's, and now and then wait for it to catch up."""
        size = os.fstat(self._disk_file.fileno()).st_size
        if size > self._synced_bytes + SYNC_EVERY_BYTES:
            self._disk_file.sync()
            self._synced_bytes = size
        self._disk_file.check()

    def write_root(self, root: Root) -> None:
        """Write the file's own attributes, and its list of failed recordings."""
        self.file.attrs.update(
            format_version=FORMAT_VERSION,
            gpufd_version=__version__,
            settings=json.dumps(root.settings),
            memory=root.remembered.as_json(),
            backend=root.backend,
            complete=int(root.is_complete),
        )
        self.file.require_group("recordings")

        failed = root.failed | self.unwritable
        layout = GroupLayout(
            axes={"recording": list(failed)},
            datasets={"reason": DatasetLayout(TEXT, ["recording"])},
        )
        self.file.pop("failed", None)
        group = self.file.create_group("failed")
        layout.create(group)
        layout.attach_axes(group.id)["reason"].write(list(failed.values()))

    def add(self, parts: Parts, part: Part) -> None:
        """Store a recording's new values.

        They are written to a group aside first, so that if that fails, the stored ones stand.

        If the recording's own content is at fault, the reason goes into `unwritable`. The new
        values replace the stored ones, or join them if the part `extends` them.
        """
        description = part.description
        try:
            self._fill(create_group(self.file, STAGING_GROUP), parts, part)
        except Exception as error:
            self._check_disk()
            if isinstance(error, MemoryError) or (isinstance(error, OSError) and error.errno):
                raise  # the machine's fault, and not the recording's
            problem = f"its results cannot be stored ({error}): check its names and annotations"
            self.unwritable[description.name] = hdf5_safe(f"{description.source}: {problem}")
            del self.file[STAGING_GROUP]
            return

        path = f"recordings/{description.name}"
        if part.extends and path in self.file:
            # The run that computed it may have been killed before it relabelled the rest.
            self.relabel(
                Relabelled(description.name, description.source, description.signature, part.labels)
            )
            self._extend(path, description)
        else:
            move_group(self.file, STAGING_GROUP, path)
        self._check_disk()

    def _extend(self, path: str, description: Description) -> None:
        """Move the staged estimators in beside those that a recording already has."""
        for output in description.outputs:
            move_group(self.file, f"{STAGING_GROUP}/{output.label}", f"{path}/{output.label}")
        del self.file[STAGING_GROUP]
        attributes = self.file[path].attrs
        notes = list(dict.fromkeys(json.loads(attributes["notes"]) + description.notes))
        backends = sorted({*attributes["backend"].split(", "), description.backend})
        attributes.update(notes=json.dumps(notes), backend=", ".join(backends))

    def _fill(self, recording: h5py.Group, parts: Parts, part: Part) -> None:
        """Write all of a part into an empty group."""
        description = part.description
        attributes: dict[str, ArrayLike] = {
            "source": description.source,
            "fingerprint": description.fingerprint,
            "signature": description.signature,
            "selection": description.selection,
            "backend": description.backend,
            "rate": description.rate,
            "notes": json.dumps(description.notes),
        }
        add_attributes(recording, attributes | _label_attributes(part.labels))

        timeline = part.labels.timeline
        events = part.labels.events
        datasets_of_output = [
            self._templates.add_group(recording, output, has_events=bool(events))
            for output in description.outputs
        ]
        for output_number, windows, records in parts.read_records(part):
            # A part has the windows on the first axis, and the file has them on the last.
            columns = {key: np.moveaxis(records[key], 0, -1) for key in records.dtype.names or ()}
            reach_s = description.outputs[output_number].attributes.get("reach_s", 0)
            columns |= self._label_columns(records["start_s"], records["end_s"], timeline, reach_s)
            if events:
                columns["event"] = make_event_cells(events, records["start_s"], records["end_s"])
            for name, values in columns.items():
                datasets_of_output[output_number][name].write(values, windows)
            self._disk_file.check()  # or after an error, a long recording would pile up in memory

    def _label_columns(
        self, starts: np.ndarray, ends: np.ndarray, timeline: Timeline, reach_s: float
    ) -> dict[str, np.ndarray]:
        """Return the values of the datasets that label these windows, by name."""
        labels = label_windows(starts, ends, timeline, self._state_limits, reach_s)
        return {
            "state": ENCODED_STATES[labels.state],
            "to_onset_s": labels.to_onset_s,
            "from_offset_s": labels.from_offset_s,
            "bad": labels.bad,
        }

    def remove(self, removed: Removed) -> None:
        """Remove one estimator of a recording, or the recording and any folder left empty."""
        path = f"recordings/{removed.name}"
        if removed.label:
            del self.file[path][removed.label]
            return
        del self.file[path]
        folder, _, _ = path.rpartition("/")
        while folder != "recordings" and len(self.file[folder]) == 0:
            del self.file[folder]
            folder, _, _ = folder.rpartition("/")

    def relabel(self, change: Relabelled) -> None:
        """Give a stored recording new labels. Only what differs is written."""
        path = f"recordings/{change.name}"
        if path not in self.file:
            return  # its part, from a stopped run, was unwritable
        recording = self.file[path]
        old_labels = read_labels(recording)
        timeline = change.labels.timeline
        for label, reach_s in (change.reaches or {}).items():
            if label in recording:  # unless this run has removed it
                recording[label].attrs["reach_s"] = reach_s
        is_unchanged = old_labels is not None and _is_same_timeline(old_labels.timeline, timeline)
        if change.reaches or not is_unchanged:
            self._relabel_windows(recording, timeline)
        if old_labels is None or old_labels.events != change.labels.events:
            _write_events(recording, change.labels.events)

        old_attributes = _label_attributes(old_labels) if old_labels else {}
        new_attributes = _label_attributes(change.labels)
        new_attributes |= {"source": change.source, "signature": change.signature}
        for name, value in new_attributes.items():
            old_value = (
                old_attributes[name] if name in old_attributes else recording.attrs.get(name)
            )
            if not np.array_equal(value, old_value):
                recording.attrs[name] = value
        self._check_disk()

    def _relabel_windows(self, recording: h5py.Group, timeline: Timeline) -> None:
        """Write the states, distances and bad windows of each of a recording's estimators."""
        for group in recording.values():
            _require_window_dataset(group, "bad", BAD_DTYPE)
            starts = group["start_s"][:]
            if len(starts):
                reach_s = group.attrs.get("reach_s", 0)
                columns = self._label_columns(starts, group["end_s"][:], timeline, reach_s)
                for name, values in columns.items():
                    group[name][:] = values


def _is_same_timeline(timeline: Timeline, other: Timeline) -> bool:
    """Return whether all fields are equal. NaN, an end that is not known, equals NaN."""
    return all(
        np.array_equal(field, other_field, equal_nan=True)  # type: ignore[arg-type]
        for field, other_field in zip(timeline, other, strict=True)
    )


def _write_events(recording: h5py.Group, events: Sequence[Period]) -> None:
    """Write the event of each window of each of a recording's estimators."""
    for group in recording.values():
        if not events and "event" not in group:
            continue
        _require_window_dataset(group, "event", TEXT)
        starts = group["start_s"][:]
        if len(starts):
            group["event"][:] = make_event_cells(events, starts, group["end_s"][:])


def _require_window_dataset(group: h5py.Group, name: str, dtype: DTypeLike) -> None:
    """Create a dataset with a value for each window, if the group was written without it."""
    if name not in group:
        group.create_dataset(name, group["window"].shape, dtype)
        group[name].dims[0].attach_scale(group["window"])


def _label_attributes(labels: RecordingLabels) -> dict[str, ArrayLike]:
    """Return the attributes of a recording that come from its labels."""
    onsets, offsets = np.reshape(labels.seizures or [], (-1, 2)).T.astype(float, order="C")
    labels_text = labels.as_json()
    return {
        "duration_s": labels.seconds,
        "end_s": labels.end_s,
        "patient": labels.patient.name,
        "annotated": int(labels.seizures is not None),
        "seizure_onset_s": onsets,
        "seizure_offset_s": offsets,
        "seizure_source": "" if labels.seizures is None else labels.annotations.source,
        "file_notes": json.dumps(labels.notes),
        "fields": json.dumps(labels.fields),
        "labels": labels_text,
        "labels_fingerprint": digest(labels_text),
        "label_sources": labels.sources_as_json(),
    }
