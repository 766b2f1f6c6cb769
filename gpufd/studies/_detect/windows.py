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


def make_windows(entry: Entry, all_series: Sequence[Series]) -> RecordingWindows:
    """Return a recording's windows. The first series is the line length, which each must have."""
    line_length = all_series[0]
    pooled = []
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # of all-NaN windows
        amplitude = np.nanmean(_read_on_additive_scale(line_length), axis=0)
        for series in all_series:
            changes = _subtract_background(_read_on_additive_scale(series), amplitude)
            pooled += [pool(changes, axis=0) for pool in POOLINGS]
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
