"""--reject: finding the windows whose amplitude is too large, and telling what that cost."""

from collections import Counter, defaultdict
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from gpufd._backends.base import Array, Backend
from gpufd._engine import measuring
from gpufd._engine.batch import RANGE, DeviceBatch, HostBatch, Statistic, Windows
from gpufd._engine.plan import Detail, EstimatorPlan
from gpufd._readers.labels.timeline import STATES
from gpufd._utils.text import format_list

if TYPE_CHECKING:
    from gpufd._results.series import Series

MIN_PLAUSIBLE_LIMIT = 0.01  # µV. A smaller --reject was probably meant as volts.


def _compute_ranges(batch: HostBatch) -> np.ndarray:
    """Return the peak-to-peak amplitude of each scaled window, as (1, n_windows)."""
    return np.ptp(batch.scaled, axis=1)[None]


def _get_surveyed_ranges(batch: DeviceBatch) -> Array:
    """Return what `_compute_ranges` does, from the statistics that a device has already."""
    return batch.window_stats[RANGE : RANGE + 1]


def _to_signal_unit(ranges: np.ndarray, unit: np.ndarray) -> np.ndarray:
    """Convert the ranges of scaled windows to the signal's unit, as (n_windows,)."""
    return ranges[0] * abs(unit)


_PEAK_TO_PEAK = EstimatorPlan(Statistic(_compute_ranges, _get_surveyed_ranges), (), _to_signal_unit)


def find_rejected(backend: Backend, windows: Windows, limit: float) -> np.ndarray:
    """Return for each window whether its peak-to-peak amplitude exceeds the limit."""
    (table,) = measuring.measure(backend, windows, [_PEAK_TO_PEAK], Detail.VALUES).tables
    return table[0] > limit


class _Tally:
    """How many of one estimator's values were rejected, in each state and each event."""

    def __init__(self) -> None:
        self._rejected: Counter[tuple[str, str]] = Counter()  # by the column and its value
        self._total: Counter[tuple[str, str]] = Counter()

    def add(self, series: "Series") -> None:
        """Count one recording's windows."""
        for windows in series.blocks():
            is_rejected = series.rejected(windows)
            columns = {"state": series.states(windows), "event": series.events(windows)}
            for column, cells in columns.items():
                for cell in set(cells):
                    of_cell = is_rejected[:, cells == cell]
                    self._rejected[column, cell] += int(of_cell.sum())
                    self._total[column, cell] += of_cell.size

    def is_mostly_rejected(self) -> bool:
        """Return whether over half of the values were rejected."""
        n_rejected = sum(self._rejected["state", state] for state in STATES)
        return 2 * n_rejected > sum(self._total["state", state] for state in STATES)

    def describe(self) -> str:
        """Return the share for each state and event, or nothing if there are no windows."""
        states = [("state", state) for state in STATES if self._total["state", state]]
        events = sorted(key for key in self._total if key[0] == "event" and key[1])
        shares = [
            f"{key[1]} {_format_share(self._rejected[key], self._total[key])}"
            for key in states + events
        ]
        return format_list(shares)


def _format_share(part: int, whole: int) -> str:
    """Return a percentage, which reads 0% or 100% only if it is exactly that."""
    if part in (0, whole):
        return f"{part / whole:.0%}"
    return f"{min(max(part / whole, 0.001), 0.999):.1%}"


def describe_rejected(path: Path, limit: float) -> list[str]:
    """Return notes on the share of a results file's values that were rejected.

    Seizures are large, so rejection can remove a class. Estimators with like shares share a note.
    """
    from gpufd._results import read  # h5py is slow to import

    tallies: dict[str, _Tally] = defaultdict(_Tally)
    with read.open_for_reading(path) as results:
        series_by_label = {results.place(name).label: name for name in results.series_names()}
        for _, recording in results.recordings():
            for label, name in series_by_label.items():
                if results.holds(recording, name):
                    tallies[label].add(results.series(recording, name))

    labels_by_shares = defaultdict(list)
    for label, tally in tallies.items():
        if shares := tally.describe():
            labels_by_shares[shares].append(label)
    notes = [
        f"--reject {limit:g} gave NaN for these percentages of {format_list(labels, 8)}: {shares}"
        for shares, labels in labels_by_shares.items()
    ]
    # A tiny limit can be right for a file that states no unit. Then it rejects few windows.
    if limit < MIN_PLAUSIBLE_LIMIT and any(map(_Tally.is_mostly_rejected, tallies.values())):
        notes.append(
            f"--reject is in µV, and {limit:g} seems to be in volts: run again with "
            f"--reject {limit * 1e6:g} --overwrite"
        )
    return notes
