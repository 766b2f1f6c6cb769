"""Reduces windows to one median for each patient, measure, channel and level.

A level is one value of a column of labels, such as "ictal" of the column "state".
"""

import operator
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from gpufd._readers.labels.events import has_event
from gpufd._results.filters import find_column
from gpufd._results.series import Series
from gpufd._utils.checks import check_names
from gpufd._utils.text import format_list

Levels = str | Sequence[str] | None


class RecordingSeries(NamedTuple):
    """One recording's values, with the labels that it may be compared by."""

    patient: str
    fields: Mapping[str, str]  # from the file name's pattern and the table of participants
    series: Mapping[str, Series]  # by the measure's name

    def window_levels(self, column: str | None, series: Series) -> np.ndarray:
        """Return the level of each of a series' windows. With no column, that is "all"."""
        if column == "state":
            return series.states()
        if column == "event":
            return series.events()
        level = self.fields.get(column, "") if column else "all"
        return np.full(len(series.group["window"]), level, object)

    def windows_at(
        self, column: str | None, series: Series, levels: Sequence[str]
    ) -> dict[str, np.ndarray]:
        """Return a mask of the series' windows for each of these levels.

        A window that several events cover is at a level if only one of the levels is among them.
        """
        window_levels = self.window_levels(column, series)
        masks = {level: window_levels == level for level in levels}
        if column == "event":
            for events in set(window_levels).difference(levels):
                covering = [level for level in levels if has_event(events, level)]
                if len(covering) == 1:
                    masks[covering[0]] |= window_levels == events
        return masks


class MeasureAtChannel(NamedTuple):
    """What one statistical test is about."""

    measure: str
    channel: str


class Medians(NamedTuple):
    """The patients' medians, for each level and test."""

    patients: list[str]
    tests: list[MeasureAtChannel]
    values: np.ndarray  # (n_levels, n_patients, n_tests), with NaN where there is no window
    windows: np.ndarray  # the number of windows behind each value
    is_power: np.ndarray  # (n_tests,)

    def comparable(self) -> np.ndarray:
        """Return the values, with powers as logarithms, since powers differ by factors."""
        with np.errstate(all="ignore"):
            values = np.where(self.is_power, np.log(self.values), self.values)
        return np.where(np.isfinite(values), values, np.nan)


def _count_recordings_by_level(recordings: Sequence[RecordingSeries], column: str) -> Counter[str]:
    """Return how many recordings have a window at each level of a column."""
    counts = Counter[str]()
    for recording in recordings:
        # The series of one estimator share their windows, so one of them is enough.
        by_estimator = {series.place.label: series for series in recording.series.values()}
        levels: set[str] = set()
        for series in by_estimator.values():
            levels.update(recording.window_levels(column, series))
        counts.update(levels - {""})
    return counts


def check_column_and_levels(
    recordings: Sequence[RecordingSeries], by: str, levels: Levels
) -> tuple[str, list[str]]:
    """Return the column and the two levels to compare, as the results spell them.

    The levels may be left out where there are just two. A ValueError lists those that there are.
    """
    fields = dict.fromkeys(field for recording in recordings for field in recording.fields)
    column = find_column(str(by), ["state", "event", *fields])
    counts = _count_recordings_by_level(recordings, column)
    listed = format_list([f"{level} ({count})" for level, count in sorted(counts.items())], 30)
    hint = f"its levels, with the number of recordings, are {listed or 'none'}"
    if len(counts) < 2:
        raise ValueError(f"a comparison needs two levels of {column}, and {hint}")

    wanted = check_names("levels", levels)
    if not wanted:
        if len(counts) > 2:
            raise ValueError(f"pick two levels of {column} with --levels A,B: {hint}")
        return column, sorted(counts)
    matches = has_event if column == "event" else operator.eq
    are_present = all(any(matches(present, level) for present in counts) for level in wanted)
    if len(wanted) != 2 or wanted[0] == wanted[1] or not are_present:
        raise ValueError(f"levels must be two of {column}'s, not {','.join(wanted)}: {hint}")
    return column, wanted


def _pool_windows(
    recordings: Sequence[RecordingSeries], measure: str, column: str | None, levels: list[str]
) -> dict[tuple[str, str], list[np.ndarray]]:
    """Return the finite values of a measure in each recording, by level and channel."""
    pooled = defaultdict(list)
    for recording in recordings:
        if measure not in recording.series:
            continue
        series = recording.series[measure]
        values = series.trusted_values()
        for level, mask in recording.windows_at(column, series, levels).items():
            for channel, row in zip(series.names(), values[:, mask], strict=True):
                pooled[level, channel].append(row[np.isfinite(row)])
    return pooled


def compute_medians(
    recordings: Sequence[RecordingSeries], column: str | None, levels: list[str]
) -> Medians:
    """Return each patient's medians. Only one patient's windows of one measure are in memory.

    A level is one value of the column, such as "ictal" of "state". With no column, every window is
    at the level "all".
    """
    by_patient = defaultdict(list)
    measures: dict[str, None] = {}  # an ordered set
    powers = set()
    for recording in recordings:
        by_patient[recording.patient].append(recording)
        for measure, series in recording.series.items():
            measures[measure] = None
            if series.estimator == "band_power":
                powers.add(measure)

    medians_and_counts = {}
    for measure in measures:
        for patient, patient_recordings in by_patient.items():
            pooled = _pool_windows(patient_recordings, measure, column, levels)
            for (level, channel), pieces in pooled.items():
                row = np.concatenate(pieces)
                if row.size:
                    test = MeasureAtChannel(measure, channel)
                    medians_and_counts[level, patient, test] = np.median(row), row.size

    patients = sorted({patient for _, patient, _ in medians_and_counts})
    tests = list(dict.fromkeys(test for _, _, test in medians_and_counts))
    shape = len(levels), len(patients), len(tests)
    values = np.full(shape, np.nan)
    n_windows = np.zeros(shape, int)
    for i, j, k in np.ndindex(shape):
        key = levels[i], patients[j], tests[k]
        if key in medians_and_counts:
            values[i, j, k], n_windows[i, j, k] = medians_and_counts[key]
    is_power = np.array([test.measure in powers for test in tests], bool)
    return Medians(patients, tests, values, n_windows, is_power)
