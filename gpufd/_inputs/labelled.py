"""Objects of xarray, pandas and MNE: taking out their samples and rate, and labelling results.

A result is labelled where time had to be found, or was named. Where the last axis or a numbered
one would do, it is a plain array, as programs written for arrays expect.
"""

import math
import sys
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from gpufd._inputs.mne_objects import get_microvolts, is_mne, list_good_eeg
from gpufd._inputs.tensors import adopt_tensor
from gpufd._inputs.time_axes import (
    Axis,
    Labels,
    LastAxis,
    are_sample_times,
    choose_time,
    is_time,
    rate_from_times,
)
from gpufd._utils.checks import check_positive
from gpufd._utils.errors import warn

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


@dataclass
class AxisLabels:
    """The names and labels of an input's axes, to be put on its results."""

    axes: dict[Hashable, Labels]  # in the order of the samples' axes
    time: Hashable  # the name of the time axis
    is_frame: bool  # pandas, as against xarray

    def _wrap(self, values: np.ndarray, axes: Mapping[Hashable, Labels]) -> Any:
        """Return the values as an object of the input's library, if that can hold their axes."""
        if not self.is_frame:
            coordinates = {name: labels for name, labels in axes.items() if labels is not None}
            return sys.modules["xarray"].DataArray(values, coordinates, list(axes))
        if values.ndim > 2:
            return values
        pandas = sys.modules["pandas"]
        indexes = [
            labels if isinstance(labels, pandas.MultiIndex) else pandas.Index(labels, name=name)
            for name, labels in axes.items()
        ]
        container = pandas.Series if values.ndim == 1 else pandas.DataFrame
        return container(values, *indexes)

    def label_values(
        self,
        values: np.ndarray,
        *,
        is_multivariate: bool,
        multivariate_axes: Sequence[str],
        estimator_axes: Mapping[str, Labels],
        starts: range | None,
        trailing_axes: Mapping[str, Labels],
    ) -> Any:
        """Return an estimator's values as a labelled object of the input's library.

        Their axes are those of the input without time, then `estimator_axes`, then the windows if
        `starts` gives their first samples, and then `trailing_axes`. A multivariate estimator takes
        all channels together, so its values have `multivariate_axes` in place of the channels.
        """
        axes = {name: labels for name, labels in self.axes.items() if name != self.time}
        if is_multivariate:
            channel_axis, channels = axes.popitem()
            for name in multivariate_axes:
                if name == "component":
                    n_components = values.shape[len(axes)]
                    axes[name] = range(1, n_components + 1)
                elif name == "channel":
                    axes[channel_axis] = channels
                else:  # the second channel of a pair
                    axes[name] = channels
        for name, labels in estimator_axes.items():
            axes[name] = list(labels)
        if starts is not None:  # each window goes by the time of its first sample
            times = self.axes[self.time]
            axes[self.time] = starts if times is None else times[list(starts)]
        axes.update(trailing_axes.items())
        return self._wrap(values, axes)

    def label_samples(self, samples: np.ndarray) -> Any:
        """Label processed samples, which have the input's axes but perhaps another rate."""
        times = self.axes[self.time]
        n_times = samples.shape[list(self.axes).index(self.time)]
        if times is not None and len(times) != n_times:
            old_step = (times[-1] - times[0]) / (len(times) - 1)
            new_step = old_step * len(times) / n_times
            times = times[0] + new_step * np.arange(n_times)
        return self._wrap(samples, self.axes | {self.time: times})


class Unwrapped(NamedTuple):
    """An input without the object that held it."""

    samples: Any  # an array of NumPy or CuPy, or whatever can be converted to one
    time_axis: int
    labels: AxisLabels | None  # None if the results are to be plain arrays


def _unwrap_xarray(x: "xr.DataArray", requested: Axis) -> Unwrapped:
    """Return a DataArray's samples and time axis, with labels unless time is last by default.

    `requested` is the name that the user gave for time, or None to have it found. Times that seem
    to be the starts of epochs are then passed over.
    """
    if not hasattr(x, "dims") or hasattr(x, "data_vars"):
        raise ValueError("x holds several variables: pass one, or x.to_dataarray()")
    axes = {name: x[name].to_numpy() if name in x.coords else None for name in x.dims}

    # For each dimension that may be time, the name and the values of its times.
    candidates = {
        name: (name, times) for name, times in axes.items() if is_time(name, times, requested)
    }
    if not candidates:  # time may be a coordinate along a dimension of another name
        for name, coordinate in x.coords.items():
            if coordinate.ndim == 1 and is_time(name, coordinate, requested):
                candidates[coordinate.dims[0]] = (name, coordinate.to_numpy())
    if requested is None and x.dims:
        last = LastAxis(x.dims[-1], axes[x.dims[-1]], x.shape[-1])
        candidates = {
            dimension: (name, times)
            for dimension, (name, times) in candidates.items()
            if dimension == last.name
            or are_sample_times(name, times, last, has_other_axes=x.ndim > 2)
        }

    time = choose_time(list(candidates), requested)
    if requested is None and (time is None or time == x.dims[-1]):
        return Unwrapped(x.to_numpy(), time_axis=-1, labels=None)
    return Unwrapped(x.to_numpy(), x.dims.index(time), AxisLabels(axes, time, is_frame=False))


def _unwrap_frame(frame: "pd.DataFrame", requested: Axis) -> Unwrapped:
    """Find the time axis of a DataFrame, in a column, in its index, or along its columns.

    `requested` is the name that the user gave for time, or None to have it found. If the times then
    seem to be the starts of epochs, each row is taken for one epoch's samples.
    """
    time_columns = [name for name, column in frame.items() if is_time(name, column, requested)]
    time_column = choose_time(time_columns, requested=None)
    if time_column is not None:
        frame = frame.set_index(time_column)

    levels = [frame.index.get_level_values(i) for i in range(frame.index.nlevels)]
    times = next((level for level in levels if is_time(level.name, level, requested)), None)
    if times is None:
        return _unwrap_series_in_rows(frame, requested)
    if requested is None:
        has_other_levels = len(levels) > 1
        starts = times.unique() if has_other_levels else times  # an epoch has a row per channel
        last = LastAxis(frame.columns.name, frame.columns, frame.shape[1])
        if not are_sample_times(times.name, starts, last, has_other_axes=has_other_levels):
            return Unwrapped(frame.to_numpy(), time_axis=-1, labels=None)
    return _unwrap_series_in_columns(frame, times)


def _unwrap_series_in_rows(frame: "pd.DataFrame", requested: Axis) -> Unwrapped:
    """Unwrap a DataFrame that has no times down its rows, so that each row is a series.

    Warn if nothing names time, and the frame is tall or its columns have text for names, since its
    columns may well be channels.
    """
    columns = frame.columns
    if is_time(columns.name, columns, requested):
        axes = {frame.index.name or "channel": frame.index, columns.name: columns}
        labels = AxisLabels(axes, requested, is_frame=True) if requested else None
        return Unwrapped(frame.to_numpy(), time_axis=-1, labels=labels)
    if requested is not None:
        raise ValueError(f"x has nothing named {requested!r}: check the axis")
    if frame.shape[0] > frame.shape[1] or columns.inferred_type == "string":
        problem = f"each row of this {frame.shape} DataFrame was read as a time series"
        remedy = "give axis=0 if each column is one, or axis=-1 if this is right"
        warn(f"{problem}: {remedy}")
    return Unwrapped(frame.to_numpy(), time_axis=-1, labels=None)


def _unwrap_series_in_columns(frame: "pd.DataFrame", times: "pd.Index") -> Unwrapped:
    """Unwrap a DataFrame that has a row for each of these times, and a column for each channel."""
    if not times.is_monotonic_increasing:
        raise ValueError(
            "the DataFrame's times restart, as with several epochs or channels: pass one "
            "continuous segment, with a column for each channel, or the Epochs themselves"
        )
    not_numeric = [name for name, column in frame.items() if column.dtype.kind not in "biuf"]
    if not_numeric:
        raise ValueError(f"the columns {not_numeric} hold no samples: drop them")
    samples = frame.to_numpy()
    if samples.dtype == object:  # as pandas' nullable types give
        samples = frame.to_numpy(float, na_value=np.nan)
    time = times.name or "time"
    axes = {time: times, frame.columns.name or "channel": frame.columns}
    return Unwrapped(samples, time_axis=0, labels=AxisLabels(axes, time, is_frame=True))


def unwrap_samples(x: Any, axis: Axis, only_eeg: bool) -> Unwrapped:
    """Return the samples of any input, their time axis, and labels if the result is to have them.

    With `only_eeg`, an MNE object gives only its good EEG channels.
    """
    if is_mne(x):
        x = get_microvolts(x, list_good_eeg(x) if only_eeg else x.ch_names)
        if axis == "time":
            axis = None
    elif axis is None or isinstance(axis, str):
        library = type(x).__module__.partition(".")[0]
        if library == "xarray":
            return _unwrap_xarray(x, axis)
        if hasattr(x, "columns") and hasattr(x, "set_index"):
            return _unwrap_frame(x, axis)
    if isinstance(axis, str):
        raise ValueError(f"x has no named axes: give axis as a number, not {axis!r}")
    return Unwrapped(adopt_tensor(x), time_axis=-1 if axis is None else axis, labels=None)


def _named_vectors(x: Any) -> list[tuple[Hashable, Labels]]:
    """Return each coordinate, index or column of x that could hold times, with its name."""
    module = type(x).__module__
    if module.startswith("xarray"):
        return [(name, values.to_numpy()) for name, values in x.coords.items() if values.ndim == 1]
    if module.startswith("pandas"):
        indexes = [(index.name, index) for index in x.axes]
        columns = list(x.items()) if x.ndim == 2 else []
        return indexes + columns
    return []


def has_times(x: Any) -> bool:
    """Return whether a coordinate, index or column of x holds times."""
    return any(is_time(name, values, requested=None) for name, values in _named_vectors(x))


def infer_rate(x: Any) -> float | None:
    """Return the rate in Hz of an MNE object, or of evenly spaced times whose unit is clear.

    Return None if x has no such times, or has several that disagree.
    """
    if is_mne(x):
        return float(x.info["sfreq"])
    rates = {
        rate_from_times(name, values)
        for name, values in _named_vectors(x)
        if is_time(name, values, requested=None)
    }
    rates.discard(None)
    return rates.pop() if len(rates) == 1 else None


def require_rate(x: object, rate: float | None) -> float:
    """Return the user's rate in Hz, or else that of x. An MNE object's cannot be overruled."""
    if rate is None:
        inferred = infer_rate(x)
        if inferred is None:
            raise TypeError("x does not know its sampling rate: give it in Hz, as in rate=256")
        return inferred
    mne_rate = infer_rate(x) if is_mne(x) else None
    if mne_rate and not math.isclose(check_positive("rate", rate), mne_rate, rel_tol=1e-3):
        raise ValueError(f"x has a rate of {mne_rate:g} Hz, not {rate:g}: leave rate out")
    return rate
