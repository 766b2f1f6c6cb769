"""From seizures on a patient's timeline to the state of each window."""

from typing import NamedTuple

import numpy as np

# A window takes the first that fits. Results files hold indices into these.
STATES = ("ictal", "preictal", "postictal", "interictal", "between", "unlabelled")
NO_USER_STATE = -1
NO_SPANS = np.empty((0, 2))


class StateLimits(NamedTuple):
    """The distances from a seizure that decide a window's state, in seconds."""

    preictal: float = 1800  # less than this before an onset
    postictal: float = 1800  # less than this after an end
    interictal: float = 14400  # at least this from every seizure


class Timeline(NamedTuple):
    """What decides the states of one recording's windows, in seconds from its start.

    Spans are (n_spans, 2), and may lie in the patient's other files. Every field is numeric, so
    that two timelines can be compared field by field as arrays.
    """

    seizures: np.ndarray  # with NaN for an end that is not known
    complete: bool  # whether this recording is known to have no others
    uncertain_seizures: np.ndarray = NO_SPANS  # spans that may be seizures, or the rest of one
    breaks: np.ndarray = np.empty(0)  # the times of pauses of unknown length
    bad: np.ndarray = NO_SPANS
    # The index in STATES of all its windows that are not ictal, if the user has given one.
    user_state: int = NO_USER_STATE


class WindowLabels(NamedTuple):
    """The labels of windows, each as (n_windows,). A distance is NaN where it is not known."""

    state: np.ndarray  # indices into STATES
    to_onset_s: np.ndarray  # from the window's end to the next onset; inf if there is none
    from_offset_s: np.ndarray  # from the last offset to the window's start; inf if there is none
    bad: np.ndarray  # whether it overlaps a bad span, or lies within the filters' reach of one


class _Distances(NamedTuple):
    """Where windows lie among some spans, each as (n_windows,)."""

    overlaps: np.ndarray
    to_next: np.ndarray  # from the window's end, or inf
    from_last: np.ndarray  # to the window's start, or inf


def _measure_distances(start: np.ndarray, end: np.ndarray, spans: np.ndarray) -> _Distances:
    """Place windows among spans. A span whose end is NaN counts as an instant."""
    span_starts = np.append(np.sort(spans[:, 0]), np.inf)
    # An instant must still fall in the window that starts with it.
    span_ends = np.append(-np.inf, np.sort(np.fmax(spans[:, 1], spans[:, 0] + 1e-6)))
    n_begun = span_starts.searchsorted(end, "left")
    n_ended = span_ends.searchsorted(start, "right") - 1
    return _Distances(
        overlaps=n_begun > n_ended,
        to_next=span_starts[n_begun] - end,
        from_last=start - span_ends[n_ended],
    )


def label_windows(
    start: np.ndarray, end: np.ndarray, timeline: Timeline, limits: StateLimits, reach_s: float = 0
) -> WindowLabels:
    """Label the windows that start and end at these times, in seconds.

    `reach_s` is how far the filters have spread the artefact in a bad span, to either side.
    """
    n_windows = len(start)
    is_ictal, to_onset, from_offset = _measure_distances(start, end, timeline.seizures)
    is_far = np.minimum(to_onset, from_offset) >= limits.interictal
    is_clear = np.full(n_windows, timeline.complete)  # of anything that is not known

    may_be_ictal = np.zeros(n_windows, bool)
    if len(timeline.uncertain_seizures):
        may_be_ictal, to_next, from_last = _measure_distances(
            start, end, timeline.uncertain_seizures
        )
        is_clear &= ~may_be_ictal & (to_next >= limits.preictal) & (from_last >= limits.postictal)
        is_far &= np.minimum(to_next, from_last) >= limits.interictal

    # The time since a seizure that has no end is not known.
    for onset in timeline.seizures[np.isnan(timeline.seizures[:, 1]), 0]:
        follows_it = abs(start - from_offset - onset) < 1e-3
        from_offset[follows_it] = np.nan

    # Across a pause of unknown length, a distance is only known to be at least so long.
    if len(timeline.breaks):
        # Each pause becomes a span of no length. Windows shrink, so as not to touch one at an edge.
        instants = timeline.breaks.repeat(2).reshape(-1, 2)
        breaks = _measure_distances(start + 1e-5, end - 1e-5, instants)
        has_break_ahead = (breaks.to_next <= to_onset + 1e-4) & np.isfinite(to_onset)
        has_break_behind = (breaks.from_last <= from_offset + 1e-4) & np.isfinite(from_offset)
        is_clear &= is_far | ~(has_break_ahead | has_break_behind)
        to_onset[has_break_ahead] = np.nan
        from_offset[has_break_behind] = np.nan

    conditions = {
        "ictal": is_ictal,
        "preictal": ~may_be_ictal & (to_onset < limits.preictal),
        "postictal": ~may_be_ictal & (from_offset < limits.postictal),
        "interictal": is_clear & is_far,
        "between": is_clear,
    }
    codes = [STATES.index(state) for state in conditions]
    states = np.select(list(conditions.values()), codes, default=STATES.index("unlabelled"))
    if timeline.user_state != NO_USER_STATE:
        states[~is_ictal] = timeline.user_state

    if not timeline.complete:  # nothing is known of what lies beyond the seizures in sight
        to_onset[np.isinf(to_onset)] = np.nan
        from_offset[np.isinf(from_offset)] = np.nan
    is_bad = np.zeros(n_windows, bool)
    if len(timeline.bad):
        is_bad = _measure_distances(start - reach_s, end + reach_s, timeline.bad).overlaps
    return WindowLabels(states, to_onset, from_offset, is_bad)
