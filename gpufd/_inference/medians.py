"""Each patient's median of each measure and channel, at each level of a column."""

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
    """One recording."""

    patient: str
    fields: Mapping[str, str]
    series: Mapping[str, Series]  # by the measure's name

    def levels(self, column: str | None, series: Series) -> np.ndarray:
        """Of each of the series' windows. With no column, they are all at one level."""
        if column in ("state", "event"):
            return series.states() if column == "state" else series.events()
        level = self.fields.get(column, "") if column else "all"
        return np.full(len(series.group["window"]), level, object)

    def windows_at(
        self, column: str | None, series: Series, levels: Sequence[str]
    ) -> dict[str, np.ndarray]:
        """Return a mask of the series' windows for each of these levels.

        A window that several events cover is at a level if only one of the levels is among them.
        """
        cells = self.levels(column, series)
        masks = {level: cells == level for level in levels}
        if column == "event":
            for cell in set(cells).difference(levels):
                covering = [level for level in levels if has_event(cell, level)]
                if len(covering) == 1:
                    masks[covering[0]] |= cells == cell
        return masks


class Medians(NamedTuple):
    patients: list[str]
    tests: list[tuple[str, str]]  # the measure and channel of each
    values: np.ndarray  # (level, patient, test), with NaN where a patient has no window
    windows: np.ndarray  # how many stand behind each value
    is_power: np.ndarray  # (test,): such values differ by factors, so their logarithms are compared

    def comparable(self) -> np.ndarray:
        with np.errstate(all="ignore"):
            values = np.where(self.is_power, np.log(self.values), self.values)
        return np.where(np.isfinite(values), values, np.nan)


def check_column_and_levels(
    recordings: Sequence[RecordingSeries], by: str, levels: Levels
) -> tuple[str, list[str]]:
    """As the results spell them. The levels may be left out where there are just two."""
    own = {column: None for each in recordings for column in each.fields}
    column, counts = find_column(str(by), ["state", "event", *own]), Counter[str]()
    for each in recordings:
        by_label = {series.place.label: series for series in each.series.values()}
        counts.update({level for s in by_label.values() for level in each.levels(column, s)} - {""})
    there = (
        format_list([f"{level} ({count})" for level, count in sorted(counts.items())], 30) or "none"
    )
    there = f"its levels, with the number of recordings, are {there}"
    if len(counts) < 2:
        raise ValueError(f"a comparison needs two levels of {column}, and {there}")
    wanted = check_names("levels", levels)
    if not wanted:
        if len(counts) > 2:
            raise ValueError(f"pick two levels of {column} with --levels A,B: {there}")
        return column, sorted(counts)
    is_in_cell = has_event if column == "event" else operator.eq
    are_present = all(any(is_in_cell(cell, level) for cell in counts) for level in wanted)
    if len(wanted) != 2 or wanted[0] == wanted[1] or not are_present:
        raise ValueError(f"levels must be two of {column}'s, not {','.join(wanted)}: {there}")
    return column, wanted


def compute_medians(
    recordings: Sequence[RecordingSeries], column: str | None, levels: list[str]
) -> Medians:
    """One patient's windows of one measure are held at a time."""
    by_patient, powers, found = defaultdict(list), set(), {}
    for each in recordings:
        by_patient[each.patient].append(each)
    measures = list({name: None for each in recordings for name in each.series})
    for measure in measures:
        for patient, own in by_patient.items():
            windows = defaultdict(list)
            for each in (each for each in own if measure in each.series):
                series = each.series[measure]
                values = series.trusted_values()
                if series.estimator == "band_power":
                    powers.add(measure)
                for level, mask in each.windows_at(column, series, levels).items():
                    for channel, row in zip(series.names(), values[:, mask], strict=True):
                        windows[level, channel].append(row[np.isfinite(row)])
            for (level, channel), rows in windows.items():
                if (row := np.concatenate(rows)).size:
                    found[level, patient, (measure, channel)] = np.median(row), row.size
    patients = sorted({patient for _, patient, _ in found})
    tests = list({test: None for *_, test in found})
    table = np.reshape(
        [found.get((v, p, t), (np.nan, 0)) for v in levels for p in patients for t in tests],
        (len(levels), len(patients), len(tests), 2),
    )
    is_power = np.array([measure in powers for measure, _ in tests], bool)
    return Medians(patients, tests, table[..., 0], table[..., 1].astype(int), is_power)
