"""The annotation that covers each window, such as a task or a stage of sleep."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from gpufd._readers.labels.marks import INSTANT_S
from gpufd._readers.recording import Event, Recording
from gpufd._wording import storable

SLACK_S = 1e-3  # tables round their times
SEPARATOR = "; "  # between the names of the events that cover one window


class Period(NamedTuple):
    start: float
    end: float
    name: str


def periods_of(events: Iterable[Event], recording: Recording) -> tuple[Period, ...]:
    """The events that last. Those of one name are joined where they touch, as a hypnogram's do."""
    by_name: dict[str, list[list[float]]] = defaultdict(list)
    lasting = (each for each in events if each.duration > INSTANT_S and not math.isnan(each.onset))
    for onset, duration, text, kind in sorted(lasting):
        if not (name := storable(kind or text).strip()) or name.upper().startswith("BAD"):
            continue
        start, end = recording.true_time(onset), recording.true_time(onset + duration, is_end=True)
        if (own := by_name[name]) and start <= own[-1][1] + SLACK_S:
            own[-1][1] = max(own[-1][1], end)
        else:
            own.append([start, end])
    joined = ((span, name) for name, spans in by_name.items() for span in spans)
    return tuple(sorted(Period(round(a, 6), round(b, 6), name) for (a, b), name in joined))


def has_event(cell: str, name: str) -> bool:
    """Return whether a window's cell in the column of events has this name, alone or not."""
    return SEPARATOR + name + SEPARATOR in SEPARATOR + cell + SEPARATOR


def covering(periods: Sequence[Period], starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """The name of the period that covers each whole window, or nothing. Several share the cell."""
    names = np.full(len(starts), "", object)
    for start, end, name in sorted(periods, key=lambda period: period.name):
        own = names[
            starts.searchsorted(start - SLACK_S) : ends.searchsorted(end + SLACK_S, "right")
        ]
        own[:] = [earlier + SEPARATOR + name if earlier else name for earlier in own]
    return names
