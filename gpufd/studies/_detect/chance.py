"""What detections would score by chance: the same ones, at random times in their recordings."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

SHIFTS = 999
Spans = Sequence[tuple[float, float]]  # in seconds


class ShiftedCounts(NamedTuple):
    """Counts for the detections as they are, and then for each of SHIFTS shifts in time."""

    n_found: np.ndarray
    n_false_alarms: np.ndarray


def count_with_shifts(
    targets: Spans, detections: Spans, duration_s: float, rng: np.random.Generator
) -> ShiftedCounts:
    """Count the targets that a detection overlaps, and the detections that overlap none.

    There is a count for each random shift of the detections in time. The first shift is 0, and so
    gives the real counts. What a shift moves past the end comes round to the start. A target is a
    seizure, widened by the tolerance before and after it.
    """
    shifts = np.append(0, rng.uniform(0, duration_s, SHIFTS))
    onsets, ends = np.reshape(detections, (-1, 2)).T
    starts = (onsets + shifts[:, None]) % duration_s
    stops = starts + (ends - onsets)
    n_found = np.zeros(len(shifts), int)
    is_true = np.zeros(starts.shape, bool)
    for first, last in np.clip(targets, 0, duration_s):
        overlaps = ((starts < last) & (stops > first)) | (stops - duration_s > first)
        n_found += overlaps.any(axis=1)
        is_true |= overlaps
    return ShiftedCounts(n_found, (~is_true).sum(axis=1))


def compare_with_chance(counts: Sequence[ShiftedCounts], n_seizures: int) -> tuple[float, float]:
    """Return the mean sensitivity of shifted detections, and the p-value of the true ones' F1."""
    if not n_seizures:
        return np.nan, np.nan
    n_found, n_false = np.sum(counts, axis=0)
    f1 = 2 * n_found / (n_found + n_seizures + n_false)
    return n_found[1:].mean() / n_seizures, np.mean(f1 >= f1[0])
