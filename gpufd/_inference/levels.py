"""The levels that a comparison is of, and the windows that belong to each.

A level is one value of a column of labels, such as "ictal" of the column "state".
"""

import math
import operator
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from gpufd._readers.formats.text_cells import MISSING
from gpufd._readers.labels.events import SEPARATOR, has_event
from gpufd._results.filters import find_column
from gpufd._results.series import Series
from gpufd._utils.checks import check_names
from gpufd._utils.text import format_list

MAX_LEVELS = 8  # that are compared unless they are listed
WINDOW_COLUMNS = ("state", "event")  # whose value may change within a recording

Levels = str | Sequence[str] | None


class RecordingSeries(NamedTuple):
    """One recording's values, with the labels that it may be compared by."""

    name: str
    patient: str  # the person
    fields: Mapping[str, str]  # from the file name's pattern and the table of participants
    series: Mapping[str, Series]  # by the measure's name

    def read_field(self, column: str) -> str:
        """Return its value in a column, or "" if it has none, or a mark such as n/a."""
        value = self.fields.get(column, "")
        return "" if value.strip().lower() in MISSING else value

    def list_windowings(self) -> list[Series]:
        """Return one series of each estimator, since those of an estimator share their windows."""
        return list({series.place.label: series for series in self.series.values()}.values())

    def window_levels(self, column: str | None, series: Series) -> np.ndarray:
        """Return the level of each of a series' windows. With no column, that is "all"."""
        if column == "state":
            return series.states()
        if column == "event":
            return series.events()
        return np.full(series.n_windows, self.read_field(column) if column else "all", object)


class WindowFilter(NamedTuple):
    """The states and the events of the windows to keep. An empty list keeps all."""

    states: Sequence[str] = ()
    events: Sequence[str] = ()

    def apply(self, series: Series) -> np.ndarray:
        """Return a mask of the series' windows that are kept."""
        mask = np.ones(series.n_windows, bool)
        if self.states:
            mask &= np.isin(series.states(), self.states)
        if self.events:
            cells = series.events()
            named = [cell for cell in set(cells) if any(has_event(cell, x) for x in self.events)]
            mask &= np.isin(cells, named)
        return mask


class Grouping(NamedTuple):
    """How windows are sorted into levels. By default they are all at one."""

    column: str | None = None
    levels: Mapping[str, str] = {"all": "all"}  # the name of each, by its value in the column
    is_numeric: bool = False  # whether the levels are numbers to correlate with
    window_filter: WindowFilter = WindowFilter()

    def find_windows(self, recording: RecordingSeries, series: Series) -> dict[str, np.ndarray]:
        """Return a mask of the series' windows for each level that has any.

        A window that several events cover is at a level if only one of the levels is among them.
        """
        window_levels = recording.window_levels(self.column, series)
        is_kept = self.window_filter.apply(series)
        masks: dict[str, np.ndarray] = {}
        for value in sorted(set(window_levels[is_kept])):
            levels = [value] if value in self.levels else []
            if self.column == "event" and not levels:
                levels = [level for level in self.levels if has_event(value, level)]
            if len(levels) == 1:
                masks[levels[0]] = masks.get(levels[0], False) | (window_levels == value) & is_kept
        return masks

    def describe_level(self, level: str) -> str:
        """Return a level's name for a sentence, in which a bare number would be unclear."""
        name = self.levels[level]
        return name if math.isnan(parse_number(name)) else f"{self.column} {name}"


def parse_number(text: str) -> float:
    """Return the finite number that a cell holds, with either decimal mark, or else NaN."""
    try:
        number = float(text.replace(",", "."))
    except ValueError:
        return math.nan
    return number if math.isfinite(number) and "_" not in text else math.nan


def list_columns(recordings: Sequence[RecordingSeries]) -> list[str]:
    """Return the columns in which a whole recording has one value."""
    return list(dict.fromkeys(field for recording in recordings for field in recording.fields))


def count_recordings_by_level(
    recordings: Sequence[RecordingSeries], column: str, window_filter: WindowFilter
) -> Counter[str]:
    """Return how many recordings have a window at each level of a column."""
    counts = Counter[str]()
    for recording in recordings:
        levels: set[str] = set()
        for series in recording.list_windowings():
            levels.update(recording.window_levels(column, series)[window_filter.apply(series)])
        counts.update(levels - {""})
    return counts


def choose_grouping(
    recordings: Sequence[RecordingSeries], by: str, levels: Levels, window_filter: WindowFilter
) -> Grouping:
    """Return the column and the levels to compare, as the results spell them.

    The levels default to all that there are. A ValueError lists those.
    """
    column = find_column(str(by), [*WINDOW_COLUMNS, *list_columns(recordings)])
    counts = count_recordings_by_level(recordings, column, window_filter)
    listed = format_list([f"{level} ({count})" for level, count in sorted(counts.items())], 30)
    hint = f"its levels, with the number of recordings, are {listed or 'none'}"
    if len(counts) < 2:
        raise ValueError(f"a comparison needs two levels of {column}, and {hint}")

    if wanted := check_names("levels", levels):
        names = _name_levels(wanted, column, list(counts))
        if names is None:
            problem = f"levels must be two or more values of {column}, not {','.join(wanted)}"
            raise ValueError(f"{problem}: {hint}")
        return Grouping(column, names, window_filter=window_filter)

    present = sorted(counts)
    if column == "state" and len(present) > 2:
        present = [state for state in present if state != "unlabelled"]
    numbers = np.array([parse_number(level) for level in present])
    is_numeric = column not in WINDOW_COLUMNS and len(set(numbers[np.isfinite(numbers)])) > 2
    if is_numeric and np.isnan(numbers).any():
        texts = format_list([present[i] for i in np.flatnonzero(np.isnan(numbers))], 5)
        raise ValueError(
            f"{column} has numbers, and also {texts}: make those numbers or n/a for a "
            "correlation, or list the groups with --levels"
        )
    do_events_overlap = column == "event" and any(SEPARATOR in level for level in present)
    if not is_numeric and len(present) > (2 if do_events_overlap else MAX_LEVELS):
        raise ValueError(f"pick two levels of {column} or more, with --levels A,B: {hint}")
    return Grouping(column, {level: level for level in present}, is_numeric, window_filter)


def _name_levels(wanted: list[str], column: str, present: list[str]) -> dict[str, str] | None:
    """Parse items such as "1" or "1=rest". Return None unless they are distinct levels."""
    matches = has_event if column == "event" else operator.eq

    def is_present(level: str) -> bool:
        return any(matches(value, level) for value in present)

    names = {}
    for item in wanted:
        level, _, name = (item, "", item) if is_present(item) else item.rpartition("=")
        names[level.strip()] = name.strip()
    are_distinct = len(set(names.values()) - {""}) == len(wanted) >= 2
    return names if are_distinct and all(map(is_present, names)) else None
