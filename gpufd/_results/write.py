"""Writes the results file: a new version beside the old one, which it then replaces in one step."""

import json
import os
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from h5py import h5g, h5o

from gpufd._readers.labels.events import Period, event_cells
from gpufd._readers.labels.patients import digest
from gpufd._readers.labels.recording_labels import RecordingLabels
from gpufd._readers.labels.timeline import STATES, StateLimits, Timeline, label_windows
from gpufd._results import FORMAT_VERSION
from gpufd._results.datasets import TEXT, Dataset, GroupLayout, add_attributes, move, new_group
from gpufd._results.guarded_file import GuardedFile
from gpufd._results.parts import Parts
from gpufd._results.read import read_labels
from gpufd._results.records import Description, Output, Part, Relabelled, Removed, Root
from gpufd._utils.text import hdf5_safe
from gpufd._version import __version__

VERSIONS = "v108", "v110"  # of HDF5 that must be able to read the file
IN_MEMORY = {"driver": "core", "backing_store": False, "libver": VERSIONS}
MAX_TEMPLATES = 256
FLUSH_EVERY_BYTES = 2**24  # so that little is left to wait for when the run ends

PER_WINDOW: dict[str, Any] = {
    "start_s": "f8",
    "end_s": "f8",
    "state": TEXT,
    "to_onset_s": "f8",
    "from_offset_s": "f8",
}
BAD = {"bad": "u1"}
EVENT = {"event": TEXT}  # only where the recording has any
STATE_NAMES = np.array([state.encode() for state in STATES], object)  # which h5py need not encode
ASIDE = "unfinished"  # the group in which a recording is made


@contextmanager
def new_version(path: Path, old: Path | None, horizons: StateLimits) -> Iterator["Writer"]:
    """If it ends without an error, every write has reached the disk."""
    if old:
        shutil.copy(old, path)
    with GuardedFile(path, "r+" if old else "w+") as raw:
        try:
            with (
                h5py.File(raw, "r+" if old else "w", libver=VERSIONS) as file,
                h5py.File(f"{path}.templates", "w", **IN_MEMORY) as templates,
            ):
                yield Writer(file, raw, templates, horizons)
            raw.sync()
        finally:
            raw.check()  # the true cause of whatever HDF5 raised after it


class Writer:
    """`unwritable` says why, for each recording whose own content could not be stored."""

    def __init__(
        self, file: h5py.File, raw: GuardedFile, templates: h5py.File, horizons: StateLimits
    ) -> None:
        self.file, self._raw, self._flushed, self._horizons = file, raw, 0, horizons
        self.unwritable: dict[str, str] = {}
        # Most groups of a corpus are alike, and copying one is quicker than making it.
        self._templates, self._names = templates, dict[str, bytes]()

    def _check(self) -> None:
        if (size := os.fstat(self._raw.fileno()).st_size) > self._flushed + FLUSH_EVERY_BYTES:
            self._raw.sync()
            self._flushed = size
        self._raw.check()

    def root(self, root: Root) -> None:
        file, failed = self.file, root.failed | self.unwritable
        file.attrs.update(
            format_version=FORMAT_VERSION,
            gpufd_version=__version__,
            settings=json.dumps(root.settings),
            memory=root.memory.as_json(),
            backend=root.backend,
            complete=int(root.is_complete),
        )
        file.require_group("recordings")
        file.pop("failed", None)
        layout = GroupLayout({"recording": list(failed)}, {"reason": (TEXT, ["recording"])})
        layout.create(group := file.create_group("failed"))
        layout.tie(group.id)["reason"].put(list(failed.values()))

    def add(self, parts: Parts, part: Part) -> None:
        """It is made aside, so that if that fails, the recording's stored values stand."""
        description, path = part.description, f"recordings/{part.description.name}"
        try:
            self._fill(new_group(self.file, ASIDE), parts, part)
        except Exception as error:
            self._check()
            if isinstance(error, MemoryError) or (isinstance(error, OSError) and error.errno):
                raise  # the machine's fault, and not the recording's
            problem = f"its results cannot be stored ({error}): check its names and annotations"
            self.unwritable[description.name] = hdf5_safe(f"{description.source}: {problem}")
            del self.file[ASIDE]
            return
        if part.extends and path in self.file:
            # The run that computed it may have been killed before it relabelled the rest.
            self.relabel(
                Relabelled(description.name, description.source, description.signature, part.labels)
            )
            self._extend(path, description)
        else:
            move(self.file, ASIDE, path)
        self._check()

    def _extend(self, path: str, description: Description) -> None:
        for output in description.outputs:
            move(self.file, f"{ASIDE}/{output.label}", f"{path}/{output.label}")
        del self.file[ASIDE]
        facts = self.file[path].attrs
        notes = dict.fromkeys(json.loads(facts["notes"]) + description.notes)
        backends = sorted({*facts["backend"].split(", "), description.backend})
        facts.update(notes=json.dumps(list(notes)), backend=", ".join(backends))

    def _fill(self, recording: h5py.Group, parts: Parts, part: Part) -> None:
        description, timeline = part.description, part.labels.timeline
        attributes = {
            "source": description.source,
            "fingerprint": description.fingerprint,
            "signature": description.signature,
            "selection": description.selection,
            "backend": description.backend,
            "rate": description.rate,
            "notes": json.dumps(description.notes),
        }
        add_attributes(recording, attributes)
        add_attributes(recording, _attributes(part.labels))
        events = part.labels.events
        groups = [self._lay_out(recording, each, bool(events)) for each in description.outputs]
        for number, place, records in parts.records(part):
            columns = {key: np.moveaxis(records[key], 0, -1) for key in records.dtype.names or ()}
            columns |= self._window_labels(records["start_s"], records["end_s"], timeline)
            if events:
                columns["event"] = event_cells(events, records["start_s"], records["end_s"])
            for name, values in columns.items():
                groups[number][name].put(values, place)
            self._raw.check()  # or a long recording would pile up in memory

    def _window_labels(self, start: Any, end: Any, timeline: Timeline) -> dict[str, np.ndarray]:
        labels = label_windows(start, end, timeline, self._horizons)
        return {
            "state": STATE_NAMES[labels.state],
            "to_onset_s": labels.to_onset_s,
            "from_offset_s": labels.from_offset_s,
            "bad": labels.bad,
        }

    def _lay_out(
        self, recording: h5py.Group, output: Output, has_events: bool
    ) -> dict[str, Dataset]:
        per_window = PER_WINDOW | BAD | (EVENT if has_events else {})
        datasets = {name: (dtype, ["window"]) for name, dtype in per_window.items()}
        for name in (*output.rows, "repeats"):
            own = ["channel"] if name == "repeats" else output.axes
            datasets[name] = output.record[name].base, [*own, "window"]
        axes = {"window": range(output.windows), "channel": output.channels, **output.axes}
        layout, group = GroupLayout(axes, datasets), output.label.encode()
        if (key := repr((output, has_events))) not in self._names:
            if len(self._names) == MAX_TEMPLATES:
                self._templates.clear()
                self._names.clear()
            self._names[key] = b"%d" % len(self._names)
            layout.create(template := new_group(self._templates, self._names[key].decode()))
            add_attributes(template, output.attributes)
            add_attributes(template["value"], {"coordinates": " ".join(PER_WINDOW)})
        h5o.copy(self._templates.id, self._names[key], recording.id, group)
        return layout.tie(h5g.open(recording.id, group))

    def remove(self, removed: Removed) -> None:
        path = f"recordings/{removed.name}"
        if removed.label:
            del self.file[path][removed.label]
            return
        del self.file[path]
        while (path := path.rpartition("/")[0]) != "recordings" and not len(self.file[path]):
            del self.file[path]

    def relabel(self, change: Relabelled) -> None:
        if (path := f"recordings/{change.name}") not in self.file:
            return  # its part, from a stopped run, was unwritable
        recording = self.file[path]
        stored = read_labels(recording)
        old = _attributes(stored) if stored else {}
        new = _attributes(change.labels)
        timeline = change.labels.timeline
        if not (
            stored and all(map(partial(np.array_equal, equal_nan=True), stored.timeline, timeline))
        ):
            self._relabel_windows(recording, timeline)
        if change.labels.events != (stored.events if stored else None):
            self._name_events(recording, change.labels.events)
        for key, value in (new | {"source": change.source, "signature": change.signature}).items():
            if not np.array_equal(value, old[key] if key in old else recording.attrs.get(key)):
                recording.attrs[key] = value
        self._check()

    def _relabel_windows(self, recording: h5py.Group, timeline: Timeline) -> None:
        for group in recording.values():
            _require_per_window(group, "bad", BAD["bad"])
            if len(start := group["start_s"][:]):
                for key, values in self._window_labels(start, group["end_s"][:], timeline).items():
                    group[key][:] = values

    def _name_events(self, recording: h5py.Group, events: Sequence[Period]) -> None:
        for group in (each for each in recording.values() if events or "event" in each):
            _require_per_window(group, "event", TEXT)
            if len(start := group["start_s"][:]):
                group["event"][:] = event_cells(events, start, group["end_s"][:])


def _require_per_window(group: h5py.Group, name: str, dtype: Any) -> None:
    """An earlier release, or a run that knew less, may have left it out."""
    if name not in group:
        group.create_dataset(name, group["window"].shape, dtype)
        group[name].dims[0].attach_scale(group["window"])


def _attributes(labels: RecordingLabels) -> dict[str, Any]:
    onsets, offsets = np.reshape(labels.seizures or [], (-1, 2)).T.astype(float, order="C")
    as_json = labels.as_json()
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
        "labels": as_json,
        "labels_fingerprint": digest(as_json),
        "label_sources": labels.sources_as_json(),
    }
