"""The annotation that covers each window, such as a task or a stage of sleep."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from gpufd._readers.labels.stages import INSTANT_S
from gpufd._readers.labels.vocabulary import is_named_bad
from gpufd._readers.recording import Event, Recording
from gpufd._utils.text import hdf5_safe

SLACK_S = 1e-3  # tables round their times
# Windows that start at an onset may overrun its event by this share of it, and of a window, since
# their length is rounded to whole samples.
MAX_DRIFT = 2e-4
MAX_OVERRUN = 0.01
# Sources of events, beside the recording's own. Results files hold these texts: never reword them.
USERS_EVENTS = "--events"
HYPNOGRAM = "hypnogram file"
SEPARATOR = "; "  # between the names of the events that cover one window


class Period(NamedTuple):
    """An event that lasts, in seconds from the recording's start, pauses included."""

    start: float
    end: float
    name: str


def join_periods(periods: Iterable[Period]) -> tuple[Period, ...]:
    """Return the periods in order, with those of one name joined where they touch."""
    by_name: dict[str, list[Period]] = defaultdict(list)
    for period in sorted(periods):
        earlier = by_name[period.name]
        if earlier and period.start <= earlier[-1].end + SLACK_S:
            earlier[-1] = earlier[-1]._replace(end=max(earlier[-1].end, period.end))
        else:
            earlier.append(period)
    return tuple(sorted(period for joined in by_name.values() for period in joined))


def find_periods(events: Iterable[Event], recording: Recording) -> tuple[Period, ...]:
    """Return a recording's events that last, at times that include its pauses."""
    return make_periods(events, recording.end_s, recording.to_clock_time)


def make_periods(
    events: Iterable[Event],
    end_s: float,
    to_clock_time: Callable[..., float] = lambda seconds, is_end: seconds,
) -> tuple[Period, ...]:
    """Return the events that have a duration. Those of one name are joined, as epochs need.

    Those named BAD... are left out, since they mark artefacts. One with no end lasts until `end_s`.
    `to_clock_time` adds the pauses to a time, as `Recording.to_clock_time` does.
    """
    periods = []
    for event in events:
        if not (event.duration > INSTANT_S and event.names_windows) or math.isnan(event.onset):
            continue
        name = hdf5_safe(event.name).strip()
        if name and not is_named_bad(name):
            start = to_clock_time(event.onset, is_end=False)
            end = to_clock_time(event.onset + event.duration, is_end=True)
            end = end_s if math.isinf(end) else end
            if end > start:
                periods.append(Period(round(start, 6), round(end, 6), name))
    return join_periods(periods)


def has_event(cell: str, name: str) -> bool:
    """Return whether a window's cell in the column of events has this name, alone or not."""
    return SEPARATOR + name + SEPARATOR in SEPARATOR + cell + SEPARATOR


def make_event_cells(periods: Sequence[Period], starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """Return for each window the names of the periods that cover all of it, joined, or "".

    The windows' starts and ends are in seconds, and in order.
    """
    cells = np.full(len(starts), "", object)
    for start, end, name in sorted(periods, key=lambda period: period.name):
        first = starts.searchsorted(start - SLACK_S)
        slack = SLACK_S
        if first < len(starts) and starts[first] < start + SLACK_S:
            overrun = min(MAX_DRIFT * (end - start), MAX_OVERRUN * (ends[first] - starts[first]))
            slack = max(slack, overrun)
        stop = ends.searchsorted(end + slack, "right")
        cells[first:stop] = [
            cell + SEPARATOR + name if cell else name for cell in cells[first:stop]
        ]
    return cells
