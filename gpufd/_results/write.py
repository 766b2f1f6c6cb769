"""Writes the results file: a new version beside the old one, which it then replaces in one step."""

import io
import json
import os
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from h5py import h5g, h5o

from gpufd._results import FORMAT_VERSION
from gpufd._results.datasets import TEXT, Dataset, Layout, add_attributes, new_group
from gpufd._results.parts import Parts
from gpufd._results.records import Description, Labels, Output
from gpufd._version import __version__

VERSIONS = "v108", "v110"  # of HDF5 that must be able to read the file
IN_MEMORY = {"driver": "core", "backing_store": False, "libver": VERSIONS}
MOST_TEMPLATES = 256
FLUSH_EVERY_BYTES = 2**24  # so that little is left to wait for when the run ends

PER_WINDOW: dict[str, Any] = {
    "start_s": "f8",
    "end_s": "f8",
    "state": TEXT,
    "to_onset_s": "f8",
    "from_offset_s": "f8",
}
BAD = {"bad": "u1"}


class _Shield(io.FileIO):
    """Keeps a full disk from HDF5, which can crash on a failed write, and raises it afterwards."""

    error: OSError | None = None

    def write(self, data: Any) -> int:
        rest = memoryview(data).cast("B")
        size = len(rest)
        try:
            while rest and not self.error:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.error = error
        return size

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.error = self.error or error
            return 0

    def check(self) -> None:
        if self.error:
            raise self.error


@contextmanager
def new_version(path: Path, old: Path | None, may_crash: bool) -> Iterator["Writer"]:
    """A process that may crash does without the shield, which costs a tenth of the time."""
    if old:
        shutil.copy(old, path)
    with _Shield(path, "r+" if old else "w+") as raw:
        target, options = (path, {"locking": False}) if may_crash else (raw, {})
        try:
            with (
                h5py.File(target, "r+" if old else "w", libver=VERSIONS, **options) as file,
                h5py.File(f"{path}.templates", "w", **IN_MEMORY) as templates,
            ):
                yield Writer(file, raw, templates)
        finally:
            raw.check()  # the true cause of whatever HDF5 raised after it


class Writer:
    def __init__(self, file: h5py.File, raw: _Shield, templates: h5py.File) -> None:
        self.file, self._raw, self._flushed = file, raw, 0
        # Most groups of a corpus are alike, and copying one is quicker than making it.
        self._templates, self._names = templates, dict[str, bytes]()

    def _check(self) -> None:
        self._raw.check()
        if (size := os.fstat(self._raw.fileno()).st_size) > self._flushed + FLUSH_EVERY_BYTES:
            os.fsync(self._raw.fileno())
            self._flushed = size

    def root(
        self, settings: dict[str, Any], backend: str, failed: Mapping[str, str], complete: bool
    ) -> None:
        file = self.file
        file.attrs.update(format_version=FORMAT_VERSION, gpufd_version=__version__)
        file.attrs.update(settings=json.dumps(settings), backend=backend, complete=int(complete))
        file.require_group("recordings")
        file.pop("failed", None)
        layout = Layout({"recording": list(failed)}, {"reason": (TEXT, ["recording"])})
        layout.create(group := file.create_group("failed"))
        layout.tie(group.id)["reason"].put(list(failed.values()))

    def _recording(self, description: Description, labels: Labels, extends: bool) -> h5py.Group:
        path = f"recordings/{description.name}"
        if extends:
            recording = self.file[path]
            for output in description.outputs:
                recording.pop(output.label, None)
            notes = dict.fromkeys(json.loads(recording.attrs["notes"]) + description.notes)
            backends = sorted({*recording.attrs["backend"].split(", "), description.backend})
            recording.attrs.update(notes=json.dumps(list(notes)), backend=", ".join(backends))
            return recording
        if path in self.file:
            del self.file[path]
        facts = {k: getattr(description, k) for k in ("source", "fingerprint", "backend", "rate")}
        facts |= {"notes": json.dumps(description.notes), "selection": description.selection}
        add_attributes(recording := new_group(self.file, path), facts | _of(labels))
        return recording

    def recording(
        self, parts: Parts, description: Description, labels: Labels, extends: bool
    ) -> None:
        recording, outputs = self._recording(description, labels, extends), description.outputs
        groups = [self._lay_out(recording, output) for output in outputs]
        for number, place, records in parts.records(description):
            start = records["start_s"]
            end = start + outputs[number].attributes["window_s"]
            columns = {key: np.moveaxis(records[key], 0, -1) for key in records.dtype.names or ()}
            columns |= {"end_s": end} | labels.of_windows(start, end)._asdict()
            for name, values in columns.items():
                groups[number][name].put(values, place)
        self._check()

    def _lay_out(self, recording: h5py.Group, output: Output) -> dict[str, Dataset]:
        datasets = {name: (dtype, ["window"]) for name, dtype in (PER_WINDOW | BAD).items()}
        for name in (output.record.names or ())[1:]:
            own = ["channel"] if name == "repeats" else output.axes
            datasets[name] = output.record[name].base, [*own, "window"]
        axes = {"window": range(output.windows), "channel": output.channels, **output.axes}
        layout, label = Layout(axes, datasets), output.label.encode()
        if (key := repr(output)) not in self._names:
            if len(self._names) == MOST_TEMPLATES:
                self._templates.clear()
                self._names.clear()
            self._names[key] = b"%d" % len(self._names)
            layout.create(template := new_group(self._templates, self._names[key].decode()))
            add_attributes(template, output.attributes)
            add_attributes(template["value"], {"coordinates": " ".join(PER_WINDOW)})
        h5o.copy(self._templates.id, self._names[key], recording.id, label)
        return layout.tie(h5g.open(recording.id, label))

    def remove(self, name: str) -> None:
        path = f"recordings/{name}"
        del self.file[path]
        while (path := path.rpartition("/")[0]) != "recordings" and not len(self.file[path]):
            del self.file[path]

    def relabel(self, name: str, labels: Labels, source: str) -> None:
        """Its values stand, but its seizures, neighbours or path have changed."""
        recording = self.file[f"recordings/{name}"]
        for group in recording.values():
            if "bad" not in group:  # an earlier release wrote it
                group.create_dataset("bad", group["window"].shape, BAD["bad"])
                group["bad"].dims[0].attach_scale(group["window"])
            if len(start := group["start_s"][:]):
                for key, values in labels.of_windows(start, group["end_s"][:])._asdict().items():
                    group[key][:] = values
        recording.attrs.update(_of(labels), source=source)
        self._check()


def _of(labels: Labels) -> dict[str, Any]:
    onsets, offsets = np.reshape(labels.seizures or [], (-1, 2)).T.astype(float, order="C")
    return {
        "duration_s": labels.duration_s,
        "end_s": labels.end_s,
        "patient": labels.patient,
        "annotated": int(labels.seizures is not None),
        "seizure_onset_s": onsets,
        "seizure_offset_s": offsets,
        "seizure_source": labels.seizure_source,
        "file_notes": json.dumps(labels.notes),
        "labels_fingerprint": labels.fingerprint,
    }
