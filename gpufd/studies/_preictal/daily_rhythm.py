"""The preictal study's guard against whatever changes slowly, such as sleep and the time of day."""

from collections.abc import Sequence

import numpy as np

from gpufd._readers.finding.catalogue import Entry
from gpufd._readers.labels.linking import order_on_timeline

HOUR, DAY = 3600, 86400
HARMONICS = 3  # of the daily rhythm, which is no sine
MIN_HOURS = 16  # with signal. In fewer, the rhythm's fit would take a true change with it


def in_order(entries: Sequence[Entry]) -> tuple[list[Entry], np.ndarray]:
    """One patient's recordings in time, and their starts. Those are NaN if any is not known."""
    order, _ = order_on_timeline([entry.labels for entry in entries])
    if len(order) < len(entries):
        return list(entries), np.full(len(entries), np.nan if len(entries) > 1 else 0)
    starts = np.array([entries[i].labels.start.microseconds for i in order]) / 1e6
    return [entries[i] for i in order], starts - starts[0]


def shows_a_day(times: np.ndarray) -> bool:
    return bool(np.isfinite(times).all()) and len(np.unique(times // HOUR)) >= MIN_HOURS


def without_daily_rhythm(values: np.ndarray, times: np.ndarray) -> np.ndarray:
    """The fit is blind to the labels, so that no shuffle or shift of them is favoured."""
    phases = 2 * np.pi / DAY * np.outer(times, np.arange(HARMONICS + 1))
    waves = np.hstack([np.cos(phases), np.sin(phases[:, 1:])])
    return values - waves @ np.linalg.lstsq(waves, values)[0]


def p_by_shift(
    values: np.ndarray, is_preictal: np.ndarray, is_interictal: np.ndarray
) -> np.ndarray:
    """For each component of (window, component), from every shift of the labels round the windows.

    Shifted labels are as clustered as the true ones, so a drift gives them differences as large.
    Each is set against the largest difference of any component (Westfall and Young 1993).
    """
    values = (values - values.mean(axis=0)) / values.std(axis=0).clip(1e-12)
    contrast = is_preictal / is_preictal.sum() - is_interictal / is_interictal.sum()
    spectrum = np.fft.rfft(values, axis=0) * np.fft.rfft(contrast).conj()[:, None]
    differences = abs(np.fft.irfft(spectrum, len(values), axis=0))  # the true labels come first
    return (differences.max(axis=1, keepdims=True) >= differences[0] - 1e-9).mean(axis=0)
