"""Reads results files."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from gpufd._checks import optional
from gpufd._readers.recording import BadFile
from gpufd._results import FORMAT_VERSION
from gpufd._results.parts import Parts


class Results:
    def __init__(self, file: h5py.File) -> None:
        self.file = file
        self.settings: dict[str, Any] = json.loads(file.attrs["settings"])

    def recordings(self, group: h5py.Group | None = None) -> Iterator[tuple[str, h5py.Group]]:
        """Each recording's name and group, in alphabetical order."""
        for child in (self.file["recordings"] if group is None else group).values():
            if "source" in child.attrs:
                yield child.name.removeprefix("/recordings/"), child
            else:
                yield from self.recordings(child)

    def failed(self) -> dict[str, str]:
        group = self.file["failed"]
        return dict(zip(texts(group["recording"]), texts(group["reason"]), strict=True))

    def label(self, label: str | None) -> str:
        """Checks an estimator's label, or gives the first."""
        labels = list(self.settings["estimators"])
        if label is not None and label not in labels:
            raise BadFile(self.file.filename, f"it has no {label!r}: pick from {', '.join(labels)}")
        return label or labels[0]


def texts(dataset: h5py.Dataset) -> list[str]:
    return dataset.asstr()[:].tolist()


def notes(recording: h5py.Group) -> list[str]:
    return json.loads(recording.attrs["file_notes"]) + json.loads(recording.attrs["notes"])


def seizures(recording: h5py.Group) -> np.ndarray:
    return np.stack(
        [recording.attrs["seizure_onset_s"], recording.attrs["seizure_offset_s"]], axis=1
    )


def row_names(output: h5py.Group) -> list[str]:
    """What each row of `rows` is: a channel, a component, or two channels."""
    if "component" in output:
        return [f"component {number}" for number in output["component"][:]]
    names = texts(output["channel"])
    if "other_channel" in output:
        return [
            f"{names[i]} | {names[j]}" for i, j in zip(*np.triu_indices(len(names)), strict=True)
        ]
    return names


def rows(output: h5py.Group, windows: slice = slice(None)) -> np.ndarray:
    """The values as (row, window). A symmetric matrix gives its upper triangle."""
    values = output["value"][..., windows]
    return values[np.triu_indices(len(values))] if values.ndim == 3 else values


def window_blocks(output: h5py.Group) -> Iterator[slice]:
    """Runs of windows that are small enough to read at once."""
    *lead, windows = output["value"].shape
    size = max(1, 2**18 // int(np.prod(lead)))
    return (slice(at, at + size) for at in range(0, windows, size))


@contextmanager
def reading(path: str | os.PathLike[str]) -> Iterator[Results]:
    path = Path(path)
    if not path.is_file():
        if Parts(path).settings():
            raise BadFile(path, "its run was stopped: run the same command again to finish it")
        raise BadFile(path, "there is no such file: make it with gpufd run")
    try:
        file = h5py.File(path, "r", locking=False)  # gpufd only ever replaces the file whole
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
    with reading(path):
        optional("h5netcdf", "xarray")
    return optional("xarray", "xarray").open_datatree(path, engine="h5netcdf")
