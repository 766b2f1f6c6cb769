"""Objects of xarray and pandas: finding their time axis, and labelling their results.

A result is labelled where time had to be found, or was named. Where the last axis or a numbered
one would do, it is a plain array, as programs written for arrays expect.
"""

import math
import re
import sys
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gpufd._inputs.mne_objects import get_microvolts, good_eeg_names, is_mne
from gpufd._utils.checks import check_positive
from gpufd._utils.errors import warn

Axis = int | str | None

TIME = re.compile(r"\s*(t|times?|time_?stamps?|seconds)\s*(_m?s|[(\[]m?s(ec)?[)\]])?\s*", re.I)
IN_MS = re.compile(r"ms(ec)?\W*$", re.I)
IN_SECONDS = re.compile(r"(_s|\Ws(ec)?\W|seconds)\s*$", re.I)
SAMPLES = re.compile(r"(n_)?samples?(_\w+)?", re.I)
SAMPLE_STEMS = re.compile(r"t|ms|times?|samples?")
CHANNELS = re.compile(
    r"(ch(an(nel)?)?|e(lectrode)?|sensor|eeg|lead|roi|source)s?[ _-]?(names?)?", re.I
)
MIN_IN_AN_EPOCH = 32


@dataclass
class AxisLabels:
    axes: dict[Any, Any]  # of the samples, in order, each with its labels or None
    time: Any  # the name of that axis
    is_frame: bool

    def _built(self, values: np.ndarray, axes: Mapping[Any, Any]) -> Any:
        if self.is_frame and values.ndim > 2:
            return values
        if self.is_frame:
            pandas = sys.modules["pandas"]
            indices = [
                own if isinstance(own, pandas.MultiIndex) else pandas.Index(own, name=name)
                for name, own in axes.items()
            ]
            return (pandas.Series, pandas.DataFrame)[values.ndim - 1](values, *indices)
        coordinates = {name: own for name, own in axes.items() if own is not None}
        return sys.modules["xarray"].DataArray(values, coordinates, list(axes))

    def on_values(
        self,
        values: np.ndarray,
        joint: Sequence[str] | None,
        own: dict[str, Any],
        starts: range | None,
        last: dict[str, Any],
    ) -> Any:
        """`joint` names the axes that replace the channels', and is None if nothing does."""
        axes = {name: labels for name, labels in self.axes.items() if name != self.time}
        if joint != ():
            name, channels = axes.popitem()
            for axis in joint or ():
                components = range(1, values.shape[len(axes)] + 1)
                is_component = axis == "component"
                axes[name if axis == "channel" else axis] = components if is_component else channels
        axes |= {name: list(labels) for name, labels in own.items()}
        if starts is not None:  # each window goes by the time of its first sample
            times = self.axes[self.time]
            axes[self.time] = starts if times is None else times[list(starts)]
        return self._built(values, axes | last)

    def on_samples(self, samples: np.ndarray) -> Any:
        times, n = self.axes[self.time], samples.shape[list(self.axes).index(self.time)]
        if times is not None and len(times) != n:  # the rate has changed
            step = (times[-1] - times[0]) / (len(times) - 1) * len(times) / n
            times = times[0] + step * np.arange(n)
        return self._built(samples, self.axes | {self.time: times})


def _is_time(name: Any, labels: Any, named: Axis) -> bool:
    if named is not None:
        return name == named
    return bool(TIME.fullmatch(str(name))) or getattr(labels, "dtype", np.dtype(int)).kind in "mM"


class _LastAxis(NamedTuple):
    name: Any
    labels: Any  # or None
    length: int

    def stems(self) -> Counter[str]:
        """Count the labels that are text, without their numbers: X1 and X2 are both x."""
        labels = [] if self.labels is None else self.labels
        texts = [label for label in labels if isinstance(label, str)]
        return Counter(re.sub(r"[\d\W_]+", "", text).lower() for text in texts)

    def holds_channels(self) -> bool:
        """Return whether its name or labels show that it holds channels."""
        if CHANNELS.fullmatch(str(self.name)):
            return True
        if not (stems := self.stems()):
            return False
        stem, count = stems.most_common(1)[0]
        # Channels come in banks of up to 32, as A1 to A32. An epoch's samples in longer runs.
        are_in_banks = len(stems) > 1 and count <= MIN_IN_AN_EPOCH
        is_short = self.length < MIN_IN_AN_EPOCH
        return bool(CHANNELS.fullmatch(stem)) or are_in_banks or is_short

    def may_hold_channels(self) -> bool:
        """Return whether it has a name or labels that are not those of samples."""
        is_named = self.name is not None and not re.fullmatch(r"dim_\d+", str(self.name))
        return is_named or any(stem and not SAMPLE_STEMS.fullmatch(stem) for stem in self.stems())


def _step_in_seconds(name: Any, times: np.ndarray) -> tuple[float, bool]:
    """Return the usual step between times, and whether their unit is known to be as taken."""
    if times.dtype.kind in "mM":
        seconds = np.diff(times) / np.timedelta64(1, "s")
        return float(np.median(abs(seconds))), True
    step = float(np.median(abs(np.diff(times.astype(float)))))
    if IN_MS.search(str(name)):
        return step / 1000, True
    return step, bool(IN_SECONDS.search(str(name)))


def _are_samples(name: Any, times: Any, last: _LastAxis, has_other_axes: bool) -> bool:
    """Return whether an axis of times holds samples, and not the starts of epochs.

    Epochs would lie along the last axis. A warning is given where either may be meant.
    """
    if SAMPLES.fullmatch(str(last.name)):
        return False
    if times is None or len(times) < 2:
        return True
    if getattr(times, "tz", None):
        times = times.tz_convert(None)
    times = np.asarray(times)
    if times.dtype.kind not in "mMiuf":
        return True
    step, knows_unit = _step_in_seconds(name, times)
    if step < 1 or last.holds_channels():
        return True

    axis = 0 if name is None else name
    if last.length < MIN_IN_AN_EPOCH:
        if knows_unit:  # bare numbers may well be milliseconds, or a count of samples
            warn(
                f"the times are {step:g} s apart, and were taken for those of samples, since the "
                f"last axis is too short for epochs: give axis={axis!r} if this is right, or else "
                "axis=-1"
            )
        return True
    is_tall = len(times) > last.length and not has_other_axes
    if is_tall or last.may_hold_channels() or not knows_unit:
        warn(
            f"the times have steps of {step:g}, which as seconds are too long for EEG, so the last "
            f"axis was taken for time: give axis={axis!r} if it holds samples, or axis=-1 if this "
            "is right"
        )
    return False


def _only(found: list[Any], named: Axis) -> Any:
    if len(found) > 1:
        exact = [name for name in found if str(name).lower() == "time"]
        if len(exact) != 1:
            raise ValueError(f"{found} could each be time: name one, as in axis={found[0]!r}")
        return exact[0]
    if named is not None and not found:
        raise ValueError(f"x has nothing named {named!r}: check the axis")
    return found[0] if found else None


def _of_xarray(x: Any, named: Axis) -> tuple[Any, int, AxisLabels | None]:
    if not hasattr(x, "dims") or hasattr(x, "data_vars"):
        raise ValueError("x holds several variables: pass one, or x.to_dataarray()")
    axes = {name: x[name].to_numpy() if name in x.coords else None for name in x.dims}
    clocks = {name: (name, times) for name, times in axes.items() if _is_time(name, times, named)}
    clocks = clocks or {  # a coordinate along a dimension of another name
        own.dims[0]: (name, own.to_numpy())
        for name, own in x.coords.items()
        if own.ndim == 1 and _is_time(name, own, named)
    }
    if named is None and x.dims:
        last = _LastAxis(x.dims[-1], axes[x.dims[-1]], x.shape[-1])
        clocks = {
            axis: (name, times)
            for axis, (name, times) in clocks.items()
            if axis == last.name or _are_samples(name, times, last, has_other_axes=x.ndim > 2)
        }
    time = _only(list(clocks), named)
    if named is None and time in (None, *x.dims[-1:]):
        return x.to_numpy(), -1, None
    return x.to_numpy(), x.dims.index(time), AxisLabels(axes, time, is_frame=False)


def _of_frame(x: Any, named: Axis) -> tuple[Any, int, AxisLabels | None]:
    time = _only([name for name, own in x.items() if _is_time(name, own, named)] or [None], None)
    if time is not None:
        x = x.set_index(time)
    levels = [x.index.get_level_values(i) for i in range(x.index.nlevels)]
    times = next((own for own in levels if _is_time(own.name, own, named)), None)
    if times is not None and named is None:
        starts = times.unique() if len(levels) > 1 else times  # an epoch has a row for each channel
        last = _LastAxis(x.columns.name, x.columns, x.shape[1])
        if not _are_samples(times.name, starts, last, has_other_axes=len(levels) > 1):
            return x.to_numpy(), -1, None
    if times is None:
        if _is_time(x.columns.name, x.columns, named):
            axes = {x.index.name or "channel": x.index, x.columns.name: x.columns}
            return x.to_numpy(), -1, AxisLabels(axes, named, is_frame=True) if named else None
        _only([], named)
        if x.shape[0] > x.shape[1] or x.columns.inferred_type == "string":
            problem = f"each row of this {x.shape} frame was taken for a series in time"
            remedy = "give axis=0 if each column is one, or axis=-1 if this is right"
            warn(f"{problem}: {remedy}")
        return x.to_numpy(), -1, None
    if not times.is_monotonic_increasing:
        raise ValueError(
            "the frame's times start again, as with several epochs or channels: pass one stretch, "
            "with a column for each channel, or the Epochs themselves"
        )
    if others := [name for name, own in x.items() if own.dtype.kind not in "biuf"]:
        raise ValueError(f"the columns {others} hold no samples: drop them")
    axes = {times.name or "time": times, x.columns.name or "channel": x.columns}
    samples = x.to_numpy()
    samples = x.to_numpy(float, na_value=np.nan) if samples.dtype == object else samples
    return samples, 0, AxisLabels(axes, times.name or "time", is_frame=True)


def unwrap_samples(x: Any, axis: Axis, only_eeg: bool) -> tuple[Any, int, AxisLabels | None]:
    """The samples, their time axis, and their labels if the result is to have them."""
    library = type(x).__module__.partition(".")[0]
    if is_mne(x):
        x = get_microvolts(x, good_eeg_names(x) if only_eeg else x.ch_names)
        axis = None if axis == "time" else axis
    elif axis is None or isinstance(axis, str):
        if library == "xarray":
            return _of_xarray(x, axis)
        if hasattr(x, "columns") and hasattr(x, "set_index"):
            return _of_frame(x, axis)
    if isinstance(axis, str):
        raise ValueError(f"x has no named axes: give axis as a number, not {axis!r}")
    return x, -1 if axis is None else axis, None


def _even_rate(name: Any, times: Any) -> float | None:
    times = np.asarray(times.tz_convert(None) if getattr(times, "tz", None) else times)
    if len(times) < 2 or times.dtype.kind not in "mMiuf":
        return None
    if times.dtype.kind in "mM":
        steps = np.diff(times) / np.timedelta64(1, "s")
    else:
        steps = np.diff(times.astype(float)) / (1000 if IN_MS.search(str(name)) else 1)
    step = steps.mean()
    return float(1 / step) if 0 < step < 1 and abs(steps - step).max() < step / 2 else None


def infer_rate(x: Any) -> float | None:
    """In Hz, if x is of MNE, or has evenly spaced times of samples whose unit is clear."""
    if is_mne(x):
        return float(x.info["sfreq"])
    labels = []
    if type(x).__module__.startswith("xarray"):
        labels = [(name, own.to_numpy()) for name, own in x.coords.items() if own.ndim == 1]
    elif type(x).__module__.startswith("pandas"):
        labels = [(own.name, own) for own in x.axes] + (list(x.items()) if x.ndim == 2 else [])
    rates = {_even_rate(name, own) for name, own in labels if _is_time(name, own, None)} - {None}
    return rates.pop() if len(rates) == 1 else None


def require_rate(x: Any, given: float | None) -> float:
    """The one given, or else that of x. An MNE object's own cannot be overruled."""
    own = infer_rate(x) if given is None or is_mne(x) else None
    if (
        own
        and given is not None
        and not math.isclose(check_positive("rate", given), own, rel_tol=1e-3)
    ):
        raise ValueError(f"x has a rate of {own:g} Hz, not {given:g}: leave rate out")
    if (rate := own if given is None else given) is None:
        raise TypeError("x does not know its sampling rate: give it in Hz, as in rate=256")
    return rate
