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
from gpufd._results.parts import About, Parts, commit, record_type, writing
from gpufd._version import __version__

TEXT = h5py.string_dtype()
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
    _on_axes(group, "reason", TEXT, [_axis(group, "recording", list(failed))])[...] = _texts(
        failed.values()
    )


def _texts(values: Any) -> np.ndarray:
    return np.array(list(values), TEXT)


def _axis(group: h5py.Group, name: str, values: Any) -> h5py.Dataset:
    """A dimension scale, which is how netCDF and xarray learn an axis's name."""
    numbers = (len(values) and not isinstance(values[0], str)) or isinstance(values, range)
    axis = group.create_dataset(
        name, data=np.array(values, np.int32) if numbers else _texts(values)
    )
    axis.make_scale(name)
    return axis


def _on_axes(group: h5py.Group, name: str, dtype: Any, axes: list[h5py.Dataset]) -> h5py.Dataset:
    dataset = group.create_dataset(name, tuple(axis.shape[0] for axis in axes), dtype)
    for dimension, axis in enumerate(axes):
        h5py.h5ds.attach_scale(dataset.id, axis.id, dimension)
    return dataset


def labels_fingerprint(entry: Entry) -> str:
    """Changes when the recording's labels or notes may have."""
    facts = entry.timeline.round(6).tolist(), entry.seizures, entry.notes
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:16]


def write_recording(
    file: h5py.File, parts: Parts, about: About, entry: Entry, horizons: Horizons
) -> None:
    file.pop(f"recordings/{about['name']}", None)
    recording = file.create_group(f"recordings/{about['name']}")
    recording.attrs.update(
        {key: about[key] for key in ("source", "fingerprint", "backend", "rate")}
    )
    recording.attrs.update(
        duration_s=entry.seconds,
        end_s=entry.end_s,
        patient=entry.patient,
        notes=json.dumps(about["notes"]),
    )
    for number, output in enumerate(about["outputs"]):
        group = recording.create_group(output["label"])
        group.attrs.update(output["attributes"])
        window = _axis(group, "window", range(output["windows"]))
        labels = {"channel": output["channels"]} | output["axes"]
        axes = {name: _axis(group, name, values) for name, values in labels.items()}
        times = {name: _on_axes(group, name, dtype, [window]) for name, dtype in PER_WINDOW.items()}
        fields, dtype = {}, record_type(output)
        for name in (dtype.names or ())[1:]:
            own = ["channel"] if name == "repeats" else output["axes"]
            fields[name] = _on_axes(
                group, name, dtype[name].base, [*map(axes.__getitem__, own), window]
            )
        fields["value"].attrs["coordinates"] = " ".join(PER_WINDOW)

        for place, records in parts.records(about, number):
            start = np.ascontiguousarray(records["start_s"])
            end = start + output["attributes"]["window_s"]
            _put(
                times,
                place,
                {"start_s": start, "end_s": end, **_labels(start, end, entry, horizons)},
            )
            _put(fields, place, {name: np.moveaxis(records[name], 0, -1) for name in fields})
    _annotate(recording, entry)


def _put(datasets: Mapping[str, h5py.Dataset], place: slice, values: dict[str, np.ndarray]) -> None:
    for name, array in values.items():
        if array.shape == datasets[name].shape:  # the usual case, at a third of the cost
            datasets[name].id.write(h5py.h5s.ALL, h5py.h5s.ALL, np.ascontiguousarray(array))
        else:
            datasets[name][..., place] = array


def _labels(
    start: np.ndarray, end: np.ndarray, entry: Entry, horizons: Horizons
) -> dict[str, np.ndarray]:
    labels = label(start, end, entry.timeline, entry.seizures is not None, horizons)._asdict()
    return labels | {"state": _texts(STATES)[labels["state"]]}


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
            _put(group, slice(None), _labels(start, group["end_s"][:], entry, horizons))
    _annotate(recording, entry)
