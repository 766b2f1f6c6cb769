"""From seizures on a patient's timeline to the state of each window."""

from typing import NamedTuple

import numpy as np

STATES = ("ictal", "preictal", "postictal", "interictal", "between", "unlabelled")
NO_SPANS = np.empty((0, 2))


class StateLimits(NamedTuple):
    """In seconds."""

    preictal: float = 1800
    postictal: float = 1800
    interictal: float = 14400


class Timeline(NamedTuple):
    """In seconds from one recording's start. Spans are (span, 2), and may lie in other files."""

    seizures: np.ndarray  # with NaN for an end that is not known
    complete: bool  # whether this recording is known to have no others
    doubts: np.ndarray = NO_SPANS  # that may be seizures, or the rest of one
    breaks: np.ndarray = np.empty(0)  # pauses of unknown length
    bad: np.ndarray = NO_SPANS
    state: int = -1  # of all its windows that are not ictal, if the user has given one


class WindowLabels(NamedTuple):
    state: np.ndarray  # indices into STATES
    to_onset_s: np.ndarray  # from the window's end to the next onset; inf if there is none
    from_offset_s: np.ndarray  # from the last offset to the window's start; inf if there is none
    bad: np.ndarray


def _distances(start: np.ndarray, end: np.ndarray, spans: np.ndarray) -> tuple[np.ndarray, ...]:
    """Whether each window overlaps a span, how long until the next, and how long since the last."""
    firsts = np.append(np.sort(spans[:, 0]), np.inf)
    # An instant must still fall in the window that starts with it.
    lasts = np.append(-np.inf, np.sort(np.fmax(spans[:, 1], spans[:, 0] + 1e-6)))
    begun, over = firsts.searchsorted(end, "left"), lasts.searchsorted(start, "right") - 1
    return begun > over, firsts[begun] - end, start - lasts[over]


def label_windows(
    start: np.ndarray, end: np.ndarray, timeline: Timeline, horizons: StateLimits
) -> WindowLabels:
    ictal, to_onset, from_offset = _distances(start, end, timeline.seizures)
    is_far = np.minimum(to_onset, from_offset) >= horizons.interictal
    is_clear = np.full(len(start), timeline.complete)  # of anything that is not known
    in_doubt = bad = np.zeros(len(start), bool)

    if len(timeline.doubts):
        in_doubt, to_doubt, from_doubt = _distances(start, end, timeline.doubts)
        is_clear &= ~in_doubt & (to_doubt >= horizons.preictal) & (from_doubt >= horizons.postictal)
        is_far &= np.minimum(to_doubt, from_doubt) >= horizons.interictal
    for onset in timeline.seizures[np.isnan(timeline.seizures[:, 1]), 0]:
        from_offset[abs(start - from_offset - onset) < 1e-3] = np.nan
    if len(timeline.breaks):  # across one, a distance is only known to be at least so long
        instants = timeline.breaks.repeat(2).reshape(-1, 2)
        _, to_break, from_break = _distances(start + 1e-5, end - 1e-5, instants)
        ahead = (to_break <= to_onset + 1e-4) & np.isfinite(to_onset)
        behind = (from_break <= from_offset + 1e-4) & np.isfinite(from_offset)
        is_clear &= is_far | ~(ahead | behind)
        to_onset[ahead], from_offset[behind] = np.nan, np.nan
    if len(timeline.bad):
        bad = _distances(start, end, timeline.bad)[0]

    conditions = [
        ictal,
        ~in_doubt & (to_onset < horizons.preictal),
        ~in_doubt & (from_offset < horizons.postictal),
        is_clear & is_far,
        is_clear,
    ]
    if not timeline.complete:  # nothing is known of what lies beyond the seizures in sight
        to_onset, from_offset = (np.where(np.isinf(t), np.nan, t) for t in (to_onset, from_offset))
    states = np.select(conditions, range(5), 5)
    if timeline.state >= 0:
        states[~ictal] = timeline.state
    return WindowLabels(states, to_onset, from_offset, bad)
