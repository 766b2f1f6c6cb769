"""Writes the results file: a new version beside the old one, which it then replaces in one step."""

import hashlib
import io
import json
import shutil
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from gpufd._readers.catalogue import Entry
from gpufd._readers.timeline import STATES, Horizons, label
from gpufd._results import FORMAT_VERSION
from gpufd._results.datasets import TEXT, Dataset, add_attributes, axis, on_axes
from gpufd._results.parts import About, Parts, commit, record_type, writing
from gpufd._version import __version__

PER_WINDOW = {
    "start_s": "f8",
    "end_s": "f8",
    "state": TEXT,
    "to_onset_s": "f8",
    "from_offset_s": "f8",
}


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
def new_version(
    output: Path, parts: Parts, keep: bool
) -> Iterator[tuple[h5py.File, Callable[[], None]]]:
    """The open file, and a function to call now and then that raises if a write has failed."""
    temporary = parts.folder / "results.tmp"
    try:
        with writing(output):
            if keep:
                shutil.copy(output, temporary)
            with _Shield(temporary, "r+" if keep else "w+") as raw:
                try:
                    with h5py.File(raw, "r+" if keep else "w", libver=("v108", "v110")) as file:
                        yield file, raw.check
                finally:
                    raw.check()  # the true cause of whatever HDF5 raised after it
            commit(temporary, output)
    finally:
        temporary.unlink(missing_ok=True)


def write_root(
    file: h5py.File,
    settings: dict[str, Any],
    backend: str,
    failed: Mapping[str, str],
    complete: bool,
) -> None:
    file.attrs.update(
        format_version=FORMAT_VERSION, gpufd_version=__version__, settings=json.dumps(settings),
        backend=backend, complete=int(complete),
    )  # fmt: skip
    file.require_group("recordings")
    file.pop("failed", None)
    group = file.create_group("failed")
    names = axis(group, "recording", list(failed))
    on_axes(group, "reason", TEXT, [names]).put(list(failed.values()))


def labels_fingerprint(entry: Entry) -> str:
    """Changes when the recording's labels or notes may have."""
    facts = entry.timeline.round(6).tolist(), entry.seizures, entry.notes
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:16]


def write_recording(
    file: h5py.File, parts: Parts, about: About, entry: Entry, horizons: Horizons
) -> None:
    file.pop(f"recordings/{about['name']}", None)
    recording = file.create_group(f"recordings/{about['name']}")
    facts = {key: about[key] for key in ("source", "fingerprint", "backend", "rate")}
    facts |= {"duration_s": entry.seconds, "end_s": entry.end_s, "patient": entry.patient}
    add_attributes(recording, facts | {"notes": json.dumps(about["notes"])})
    outputs = about["outputs"]
    groups = [_lay_out(recording.create_group(output["label"]), output) for output in outputs]
    for number, place, records in parts.records(about):
        times, fields = groups[number]
        start = records["start_s"]
        end = start + outputs[number]["attributes"]["window_s"]
        labels = _labels(start, end, entry, horizons)
        for name, values in {"start_s": start, "end_s": end, **labels}.items():
            times[name].put(values, place)
        for name, dataset in fields.items():
            dataset.put(np.moveaxis(records[name], 0, -1), place)
    _annotate(recording, entry)


def _lay_out(group: h5py.Group, output: dict[str, Any]) -> tuple[dict[str, Dataset], ...]:
    """The datasets with one entry per window, and those with more."""
    add_attributes(group, output["attributes"])
    window = axis(group, "window", range(output["windows"]))
    labels = {"channel": output["channels"]} | output["axes"]
    axes = {name: axis(group, name, values) for name, values in labels.items()}
    times = {name: on_axes(group, name, dtype, [window]) for name, dtype in PER_WINDOW.items()}
    fields, dtype = {}, record_type(output)
    for name in (dtype.names or ())[1:]:
        own = [axes[each] for each in (["channel"] if name == "repeats" else output["axes"])]
        fields[name] = on_axes(group, name, dtype[name].base, [*own, window])
    add_attributes(fields["value"], {"coordinates": " ".join(PER_WINDOW)})
    return times, fields


def _labels(
    start: np.ndarray, end: np.ndarray, entry: Entry, horizons: Horizons
) -> dict[str, np.ndarray]:
    labels = label(start, end, entry.timeline, entry.seizures is not None, horizons)._asdict()
    return labels | {"state": np.array(STATES, TEXT)[labels["state"]]}


def _annotate(recording: h5py.Group, entry: Entry) -> None:
    onsets, offsets = np.reshape(entry.seizures or [], (-1, 2)).T
    recording.attrs.update(
        annotated=int(entry.seizures is not None), seizure_onset_s=onsets, seizure_offset_s=offsets,
        file_notes=json.dumps(entry.notes), labels_fingerprint=labels_fingerprint(entry),
    )  # fmt: skip


def relabel(file: h5py.File, entry: Entry, horizons: Horizons) -> None:
    """For a recording whose values stand, but whose seizures or neighbours have changed."""
    recording = file[f"recordings/{entry.source.name}"]
    for group in recording.values():
        if len(start := group["start_s"][:]):
            for name, values in _labels(start, group["end_s"][:], entry, horizons).items():
                group[name][:] = values
    _annotate(recording, entry)
