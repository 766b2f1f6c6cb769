"""Turns a recording's values into the labelled feature vectors that a detector takes."""

import warnings
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from gpufd._readers.finding.catalogue import Entry
from gpufd._results.series import Series
from gpufd._utils.arithmetic import ceil_div

# A window's true class. The first two are also the columns of a classifier's probabilities.
BACKGROUND = 0
SEIZURE = 1
UNKNOWN = -1

POOLINGS = (np.nanmean, np.nanmax, np.nanmin)  # over channels, so that montages may differ
BACKGROUND_WINDOWS = 1800  # that share one background, which is an hour of the default ones
CLIP_SHARE = 0.8  # of a recording's windows that are seizure, from which it has no background
MAX_SHARE_OF_CLIPS = 0.25  # among the recordings that have seizures
SMOOTHING_S = 10
UNBROKEN_SHARE = 0.9  # of a recording's time that its windows must cover


class RecordingWindows(NamedTuple):
    """One recording's windows, in the order of time."""

    entry: Entry
    starts: np.ndarray  # in seconds
    ends: np.ndarray
    truth: np.ndarray  # SEIZURE, BACKGROUND or UNKNOWN
    features: np.ndarray  # (n_windows, n_features), with the baseline's first
    is_unbroken: bool  # whether they cover enough of it for events to be detected

    @property
    def name(self) -> str:
        """The recording's name."""
        return self.entry.source.name

    def smooth(self, scores: np.ndarray) -> np.ndarray:
        """Return the mean score over the SMOOTHING_S seconds around each window."""
        half_width = SMOOTHING_S / 2 + 1e-6
        first = self.starts.searchsorted(self.starts - half_width)
        stop = self.starts.searchsorted(self.starts + half_width)
        sums = np.append(0, np.cumsum(scores))
        return (sums[stop] - sums[first]) / (stop - first)


Patients = Mapping[str, list[RecordingWindows]]


def _read_on_additive_scale(series: Series) -> np.ndarray:
    """Return a series' values, as logarithms if they scale with the amplitude."""
    values = series.trusted_values()
    if series.estimator not in ("line_length", "band_power"):
        return values
    return np.log(np.where(values > 0, values, np.nan))


def _subtract_background(values: np.ndarray, amplitude: np.ndarray) -> np.ndarray:
    """Subtract each channel's median over the half of the windows with the lower amplitude.

    That takes no label. The values are (n_channels, n_windows).

    A long recording is taken in blocks of up to BACKGROUND_WINDOWS, each with its own medians.
    """
    changes = np.empty_like(values)
    n_blocks = ceil_div(len(amplitude), BACKGROUND_WINDOWS)
    for block in np.array_split(np.arange(len(amplitude)), n_blocks):
        quiet = block[amplitude[block] <= np.nanmedian(amplitude[block])]
        changes[:, block] = values[:, block] - np.nanmedian(values[:, quiet], axis=1, keepdims=True)
    return changes


def is_seizure_clip(series: Series) -> bool:
    """Return whether a recording is nearly all seizure."""
    return bool(np.mean(series.states() == "ictal") >= CLIP_SHARE)


def are_in_clips(series_by_recording: Sequence[Series]) -> bool:
    """Return whether many seizures are recordings of their own, which have no background.

    Set against itself, a short clip would show less change than a long one, and so give its length
    away. The answer holds for all recordings alike, so that it tells nothing of any one.
    """
    with_seizures = [series for series in series_by_recording if "ictal" in series.states()]
    return sum(map(is_seizure_clip, with_seizures)) > MAX_SHARE_OF_CLIPS * len(with_seizures)


def make_windows(
    entry: Entry, all_series: Sequence[Series], uses_background: bool
) -> RecordingWindows:
    """Return a recording's windows. The first series is the line length, which each must have."""
    line_length = all_series[0]
    pooled = []
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # of all-NaN windows
        amplitude = np.nanmean(_read_on_additive_scale(line_length), axis=0)
        for series in all_series:
            values = _read_on_additive_scale(series)
            if uses_background:
                values = _subtract_background(values, amplitude)
            pooled += [pool(values, axis=0) for pool in POOLINGS]
        features = np.array(pooled, np.float32).T

    states = line_length.states()
    truth = np.select([states == "ictal", states == "unlabelled"], [SEIZURE, UNKNOWN], BACKGROUND)
    starts, ends = line_length.edges()
    next_starts = np.append(starts[1:], np.inf)
    covered_s = (np.minimum(ends, next_starts) - starts).sum()
    is_unbroken = not entry.labels.breaks and covered_s >= UNBROKEN_SHARE * (ends[-1] - starts[0])
    has_value = np.isfinite(amplitude)
    return RecordingWindows(
        entry=entry,
        starts=starts[has_value],
        ends=ends[has_value],
        truth=truth[has_value].astype(np.int8),
        features=features[has_value],
        is_unbroken=bool(is_unbroken),
    )


def join_truth(recordings: Sequence[RecordingWindows]) -> np.ndarray:
    """Return the true classes of these recordings' windows, end to end."""
    return np.concatenate([recording.truth for recording in recordings])


def shuffle_truth(patients: Patients, rng: np.random.Generator) -> None:
    """Shuffle the true classes among each patient's windows, in place."""
    for recordings in patients.values():
        shuffled = rng.permutation(join_truth(recordings))
        boundaries = np.cumsum([len(recording.truth) for recording in recordings])[:-1]
        for recording, truth in zip(recordings, np.split(shuffled, boundaries), strict=True):
            recording.truth[:] = truth
