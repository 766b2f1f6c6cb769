"""Telling from the names and labels of axes which one holds the times of samples."""

import re
from collections import Counter
from collections.abc import Hashable
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from gpufd._utils.errors import warn

# An axis's number or name, or None to have it found.
Axis = int | str | None
# The labels along one axis: a pandas Index or Series, a NumPy array, a list or range, or None.
Labels: TypeAlias = Any

# As in "t", "Time (ms)" or "timestamp_s".
TIME = re.compile(r"\s*(t|times?|time_?stamps?|seconds)\s*(_m?s|[(\[]m?s(ec)?[)\]])?\s*", re.I)
IN_MS = re.compile(r"ms(ec)?\W*$", re.I)  # as in "time_ms" or "t [msec]"
IN_SECONDS = re.compile(r"(_s|\Ws(ec)?\W|seconds)\s*$", re.I)  # as in "time_s" or "t (sec)"
SAMPLES = re.compile(r"(n_)?samples?(_\w+)?", re.I)  # as in "sample" or "n_samples"
SAMPLE_STEMS = re.compile(r"t|ms|times?|samples?")  # of labels such as "t0" or "4ms"
# As in "ch", "channels" or "electrode_name".
CHANNELS = re.compile(
    r"(ch(an(nel)?)?|e(lectrode)?|sensor|eeg|lead|roi|source)s?[ _-]?(names?)?", re.I
)
MIN_EPOCH_SAMPLES = 32

# NumPy's kinds of dtype.
_DATE_KINDS = "mM"
_TIME_KINDS = "mMiuf"


def is_time(name: Hashable, labels: Labels, requested: Axis) -> bool:
    """Return whether this is the axis that the user named, or else whether it looks like time."""
    if requested is not None:
        return name == requested
    if TIME.fullmatch(str(name)):
        return True
    return hasattr(labels, "dtype") and labels.dtype.kind in _DATE_KINDS


def choose_time(candidates: list[Hashable], requested: Axis) -> Hashable | None:
    """Return the one candidate for time, or None if there is none and the user named none.

    Of several, the one called "time" wins. Any other doubt, or a `requested` name that matched
    nothing, raises ValueError.
    """
    if len(candidates) > 1:
        exact = [name for name in candidates if str(name).lower() == "time"]
        if len(exact) != 1:
            raise ValueError(
                f"{candidates} could each be time: name one, as in axis={candidates[0]!r}"
            )
        return exact[0]
    if candidates:
        return candidates[0]
    if requested is not None:
        raise ValueError(f"x has nothing named {requested!r}: check the axis")
    return None


class LastAxis(NamedTuple):
    """The last axis of an object whose times lie along another. It holds channels or samples."""

    name: Hashable
    labels: Labels
    length: int

    def count_stems(self) -> Counter[str]:
        """Count the labels that are text, without their numbers: X1 and X2 are both x."""
        labels = [] if self.labels is None else self.labels
        texts = [label for label in labels if isinstance(label, str)]
        return Counter(re.sub(r"[\d\W_]+", "", text).lower() for text in texts)

    def holds_channels(self) -> bool:
        """Return whether its name or labels show that it holds channels."""
        if CHANNELS.fullmatch(str(self.name)):
            return True
        stems = self.count_stems()
        if not stems:
            return False
        stem, count = stems.most_common(1)[0]
        # Channels come in banks of up to 32, as A1 to A32. An epoch's samples come in longer runs.
        are_in_banks = len(stems) > 1 and count <= MIN_EPOCH_SAMPLES
        is_short = self.length < MIN_EPOCH_SAMPLES
        return bool(CHANNELS.fullmatch(stem)) or are_in_banks or is_short

    def may_hold_channels(self) -> bool:
        """Return whether it has a name or labels that are not those of samples."""
        has_name = self.name is not None and not re.fullmatch(r"dim_\d+", str(self.name))
        if has_name:
            return True
        return any(stem and not SAMPLE_STEMS.fullmatch(stem) for stem in self.count_stems())


def _as_array(times: Labels) -> np.ndarray:
    """Convert times to an array. Dates lose their time zone, which NumPy cannot hold."""
    if getattr(times, "tz", None):
        times = times.tz_convert(None)
    return np.asarray(times)


def _median_step(name: Hashable, times: np.ndarray) -> tuple[float, bool]:
    """Return the median step between times in seconds, and whether their unit is known.

    Numbers of an unknown unit are taken for seconds.
    """
    if times.dtype.kind in _DATE_KINDS:
        seconds = np.diff(times) / np.timedelta64(1, "s")
        return float(np.median(abs(seconds))), True
    step = float(np.median(abs(np.diff(times.astype(float)))))
    if IN_MS.search(str(name)):
        return step / 1000, True
    return step, bool(IN_SECONDS.search(str(name)))


def are_sample_times(name: Hashable, times: Labels, last: LastAxis, has_other_axes: bool) -> bool:
    """Return whether an axis of times holds samples, and not the starts of epochs.

    The samples of epochs would lie along the last axis. Warns where either may be meant.
    Unless that axis is named for samples, the times are taken for those of samples if they cannot
    be judged or are under a second apart, or if it holds channels or is too short for an epoch.
    """
    if SAMPLES.fullmatch(str(last.name)):
        return False
    if times is None or len(times) < 2:
        return True
    times = _as_array(times)
    if times.dtype.kind not in _TIME_KINDS:
        return True
    step, knows_unit = _median_step(name, times)
    if step < 1 or last.holds_channels():
        return True

    axis = 0 if name is None else name
    if last.length < MIN_EPOCH_SAMPLES:
        if knows_unit:  # bare numbers may well be milliseconds, or a count of samples
            warn(
                f"the times are {step:g} s apart, and were read as sample times, since the last "
                f"axis is too short for epochs: give axis={axis!r} if this is right, or else "
                "axis=-1"
            )
        return True
    is_tall = len(times) > last.length and not has_other_axes
    if is_tall or last.may_hold_channels() or not knows_unit:
        warn(
            f"the times have steps of {step:g}, which as seconds are too long for EEG, so the "
            f"last axis was used as time: give axis={axis!r} if it holds samples, or axis=-1 if "
            "this is right"
        )
    return False


def rate_from_times(name: Hashable, times: Labels) -> float | None:
    """Return the rate in Hz, if the times are evenly spaced and less than a second apart."""
    times = _as_array(times)
    if len(times) < 2 or times.dtype.kind not in _TIME_KINDS:
        return None
    if times.dtype.kind in _DATE_KINDS:
        steps = np.diff(times) / np.timedelta64(1, "s")
    else:
        units_per_second = 1000 if IN_MS.search(str(name)) else 1
        steps = np.diff(times.astype(float)) / units_per_second
    mean_step = steps.mean()
    if 0 < mean_step < 1 and abs(steps - mean_step).max() < mean_step / 2:
        return float(1 / mean_step)
    return None
