"""Reduces windows to one median for each participant, level, measure and channel."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gpufd._inference.channels import Regions, find_rows, identify_channels
from gpufd._inference.levels import Grouping, RecordingSeries
from gpufd._results.series import Series


class Cell(NamedTuple):
    """One participant at one level."""

    patient: str
    level: str
    recordings: list[RecordingSeries]  # that have its windows


class Column(NamedTuple):
    """The medians of one measure at one channel or region, in those cells that have one."""

    measure: str
    channel: str  # as most recordings spell it
    is_power: bool
    cells: np.ndarray  # their indices
    medians: np.ndarray
    n_windows: np.ndarray

    def spread(self, n_cells: int) -> np.ndarray:
        """Return a median for every cell, with NaN where there is none."""
        medians = np.full(n_cells, np.nan)
        medians[self.cells] = self.medians
        return medians

    def comparable(self, n_cells: int) -> np.ndarray:
        """Return the same with powers as logarithms, since powers differ by factors."""
        medians = self.spread(n_cells)
        return np.log(np.where(medians > 0, medians, np.nan)) if self.is_power else medians


class Medians(NamedTuple):
    """All medians. They are not one array, since every participant may have other channels."""

    cells: list[Cell]
    columns: list[Column]


class _Row(NamedTuple):
    """One recording's values at one channel or region."""

    key: str  # which is the same in any spelling
    name: str
    values: np.ndarray


def _read_rows(series: Series, regions: Regions) -> Iterator[_Row]:
    """Yield a series' channels, or else its mean over each region that it has most of."""
    values = series.trusted_values()
    names = series.names()
    if not regions:
        yield from map(_Row, identify_channels(tuple(names)), names, values)
    for region, channels in regions.items():
        rows = find_rows(channels, names) if channels else list(range(len(names)))
        if 2 * len(rows) > len(channels):
            is_finite = np.isfinite(values[rows])
            sums = np.where(is_finite, values[rows], 0).sum(axis=0, dtype=float)
            with np.errstate(invalid="ignore"):
                means = sums / is_finite.sum(axis=0)
            yield _Row(region, region, means)


def _find_cells(recordings: Sequence[RecordingSeries], grouping: Grouping) -> list[Cell]:
    """Return each participant at each level at which they have windows, level by level."""
    recordings_by_cell = defaultdict(list)
    for recording in recordings:
        levels: set[str] = set()
        for series in recording.list_windowings():
            levels.update(grouping.find_windows(recording, series))
        for level in levels:
            recordings_by_cell[recording.patient, level].append(recording)
    cells = [Cell(*key, members) for key, members in recordings_by_cell.items()]
    place_of = {level: place for place, level in enumerate(grouping.levels)}
    return sorted(cells, key=lambda cell: (place_of[cell.level], cell.patient))


def _compute_columns(
    cells: list[Cell], measure: str, is_power: bool, grouping: Grouping, regions: Regions
) -> Iterator[Column]:
    """Yield one measure's medians at each channel. Only one cell's windows are in memory."""
    entries_by_key = defaultdict(list)
    spellings_by_key: dict[str, Counter[str]] = defaultdict(Counter)
    for index, cell in enumerate(cells):
        pieces_by_key = defaultdict(list)
        for recording in cell.recordings:
            series = recording.series.get(measure)
            mask = grouping.find_windows(recording, series).get(cell.level) if series else None
            if series is None or mask is None:
                continue
            for key, name, values in _read_rows(series, regions):
                pieces_by_key[key].append(values[mask & np.isfinite(values)])
                spellings_by_key[key][name] += 1
        for key, pieces in pieces_by_key.items():
            values = np.concatenate(pieces)
            if values.size:
                entries_by_key[key].append((index, float(np.median(values)), values.size))

    used_names = set()
    for key, entries in entries_by_key.items():
        name, _ = spellings_by_key[key].most_common(1)[0]
        name = f"{name} ({key})" if name in used_names else name
        used_names.add(name)
        yield Column(measure, name, is_power, *map(np.array, zip(*entries, strict=True)))


def compute_medians(
    recordings: Sequence[RecordingSeries], grouping: Grouping, regions: Regions
) -> Medians:
    """Return the participants' medians at each channel, or at each region if there are any."""
    cells = _find_cells(recordings, grouping)
    is_power = {
        measure: series.estimator == "band_power"
        for recording in recordings
        for measure, series in recording.series.items()
    }
    columns: list[Column] = []
    for measure in is_power:
        columns += _compute_columns(cells, measure, is_power[measure], grouping, regions)
    return Medians(cells, columns)
