"""Arrays that users pass in place of files."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from gpufd._inputs.arrays import is_cupy, move_time_last, sample_dtype, time_runs_across_rows
from gpufd._inputs.labelled import AxisLabels, has_times, require_rate, unwrap_samples
from gpufd._readers.formats.arrays import MappedArray
from gpufd._readers.recording import MAX_CHANNELS, Pause, Signal
from gpufd._utils.errors import warn


@dataclass(frozen=True, eq=False)
class ArrayInput:
    """A user's array, with its epochs joined end to end if it has any."""

    samples: np.ndarray  # (n_channels, n_times)
    rate: float
    labels: list[str]  # of the channels. They are empty where the array names none
    n_epochs: int | None  # None unless it had an axis of epochs

    @property
    def n_times(self) -> int:
        return self.samples.shape[1]

    @classmethod
    def of(cls, x: Any, rate: float | None, time_axis: int | None) -> "ArrayInput":
        """Take (n_times,), (n_channels, n_times) or (n_epochs, n_channels, n_times).

        An object of pandas or xarray may have time along another axis, and may know its rate.
        `time_axis` is the run's option, for a 2-D array that has no times.
        """
        rate = require_rate(x, rate)
        is_timed = has_times(x)
        if time_axis is not None and not is_timed:
            x = _put_time_along_rows(x, time_axis)
        is_plain_frame = hasattr(x, "columns") and not is_timed
        samples, axis, axis_labels = unwrap_samples(
            x, -1 if is_plain_frame else None, only_eeg=False
        )
        samples = move_time_last(samples.get() if is_cupy(samples) else samples, axis)
        sample_dtype(samples.dtype)  # refuses all but real numbers
        samples = np.atleast_2d(samples)
        n_channels = samples.shape[-2]
        if samples.ndim > 3 or not samples.size or n_channels > MAX_CHANNELS:
            raise ValueError(
                "an array must be (channels, time) or (epochs, channels, time), with up to "
                f"{MAX_CHANNELS} channels, and not {samples.shape}"
            )
        is_tall = samples.ndim == 2 and n_channels > samples.shape[1]
        seems_transposed = is_tall and time_runs_across_rows(samples[:1024, :256])
        if is_plain_frame:
            seems_transposed = is_tall or x.columns.inferred_type == "string"
        if seems_transposed and time_axis is None:
            problem = f"the last axis of this {samples.shape} array was used as time"
            warn(f"{problem}, but time seems to run along the first: if so, give time_axis=0")

        labels = _find_channel_names(x, axis_labels) or [""] * n_channels
        if samples.ndim == 3:
            return cls(np.hstack(list(samples)), rate, labels, len(samples))
        return cls(samples, rate, labels, n_epochs=None)


def _put_time_along_rows(x: Any, time_axis: int) -> Any:
    """Return a matrix as (n_channels, n_times), or refuse an array with more axes."""
    if not hasattr(x, "ndim"):
        x = np.asarray(x)
    if x.ndim > 2:
        raise ValueError(
            f"time_axis is for arrays with two axes, and this one is {tuple(x.shape)}: leave it "
            "out, and pass (epochs, channels, time)"
        )
    return x.T if x.ndim == 2 and time_axis == 0 else x


def _find_channel_names(x: Any, axis_labels: AxisLabels | None) -> list[str]:
    """Return the texts along the channels of an object of pandas or xarray, if it has any."""
    if axis_labels:
        candidates = [names for axis, names in axis_labels.axes.items() if axis != axis_labels.time]
    elif hasattr(x, "dims"):
        candidates = [x[dimension].to_numpy() for dimension in x.dims[:-1]]
    else:
        candidates = [x.index] if hasattr(x, "columns") else []
    names = list(candidates[-1]) if candidates and candidates[-1] is not None else []
    if names and all(isinstance(name, str) for name in names):
        return [str(name) for name in names]
    return []


class ArrayRecording(MappedArray):
    """A user's array as a recording, with a pause of unknown length between each two epochs."""

    def __init__(self, array: ArrayInput, path: Path) -> None:
        self.path = path
        self.notes = []
        self.signals = [Signal(label, array.rate) for label in array.labels]
        self._samples = array.samples
        epoch_length = self.n_times // (array.n_epochs or 1)
        starts = range(epoch_length, self.n_times, epoch_length)
        self.pauses = [Pause(start, math.nan) for start in starts]

    def map_samples(self) -> np.ndarray:
        """Return the samples, as (n_channels, n_times)."""
        return self._samples
