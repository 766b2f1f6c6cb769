"""The preictal study's guard against whatever changes slowly, such as sleep and the time of day.

Values are (n_windows, n_components), and times are in seconds.
"""

from collections.abc import Sequence

import numpy as np

from gpufd._readers.finding.catalogue import Entry
from gpufd._readers.labels.linking import order_on_timeline
from gpufd.studies._preictal.statistics import p_by_largest_difference, standardise

HOUR = 3600
DAY = 86400
HARMONICS = 3  # of the daily rhythm, which is no sine
MIN_HOURS = 16  # with signal. In fewer, the rhythm's fit would take a true change with it


def order_in_time(entries: Sequence[Entry]) -> tuple[list[Entry], np.ndarray]:
    """Return one patient's recordings in the order of time, and their starts from the first's.

    If there are several and any start is not known, the order stays and all starts are NaN.
    """
    order, _ = order_on_timeline([entry.labels for entry in entries])
    if len(order) < len(entries):
        return list(entries), np.full(len(entries), np.nan if len(entries) > 1 else 0)
    starts = np.array([entries[i].labels.start.microseconds for i in order]) / 1e6
    return [entries[i] for i in order], starts - starts[0]


def can_fit_daily_rhythm(times: np.ndarray) -> bool:
    """Return whether the windows' times are known, and come from enough different hours."""
    return bool(np.isfinite(times).all()) and len(np.unique(times // HOUR)) >= MIN_HOURS


def remove_slow_changes(values: np.ndarray, times: np.ndarray, has_drift: bool) -> np.ndarray:
    """Return the values minus the harmonics of a day, if those can be fit, and any steady drift.

    The fit is blind to the labels, so that no shuffle or shift of them is favoured.
    """
    terms = [np.ones(len(times))]
    if has_drift:
        order = times if np.isfinite(times).all() else np.arange(len(times))
        terms.append((order - order.mean()) / (order.std() or 1))
    if can_fit_daily_rhythm(times):
        phases = 2 * np.pi / DAY * np.outer(np.arange(1, HARMONICS + 1), times)
        terms += [*np.cos(phases), *np.sin(phases)]
    model = np.column_stack(terms)
    return values - model @ np.linalg.lstsq(model, values)[0]


def p_by_shift(
    values: np.ndarray, is_preictal: np.ndarray, is_interictal: np.ndarray
) -> np.ndarray:
    """Return each component's corrected p-value, from every circular shift of the labels.

    Shifted labels are as clustered as the true ones, so a drift gives them differences as large.
    """
    weights = is_preictal / is_preictal.sum() - is_interictal / is_interictal.sum()
    # A circular cross-correlation gives the difference of means at every shift, starting with none.
    spectrum = np.fft.rfft(standardise(values), axis=0) * np.fft.rfft(weights).conj()[:, None]
    return p_by_largest_difference(abs(np.fft.irfft(spectrum, len(values), axis=0)))
