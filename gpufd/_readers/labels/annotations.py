"""What one source says of a recording's seizures."""

import math
from bisect import bisect_right
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import accumulate

import numpy as np

Span = tuple[float, float]  # in seconds. A seizure's end is NaN where it is not known.

# Sources, as `gpufd info` names them. Any other is a corpus's own list of seizures.
# Results files hold these texts, and a stored source is ranked by its text: never reword them.
USERS_TABLE = "--seizures"
EVENTS_FILE = "events.tsv"
OWN_MARKS = "the recording's own annotations"


@dataclass
class Annotations:
    source: str
    seizures: list[Span] = field(default_factory=list)
    complete: bool = True  # whether there is no seizure but these, and those in doubt
    doubts: list[Span] = field(default_factory=list)  # that may be seizures
    bad: list[Span] = field(default_factory=list)
    taken: Counter[str] = field(default_factory=Counter)  # event names, for seizures
    not_taken: Counter[str] = field(default_factory=Counter)
    unclear: set[str] = field(default_factory=set)  # among those, the ones not understood
    unclear_onsets: list[float] = field(default_factory=list)
    has_unplaced: bool = False  # marks that may be seizures, and have no onset
    notes: list[str] = field(default_factory=list)

    @property
    def is_known(self) -> bool:
        """Whether anything says if the recording has seizures."""
        return bool(self.seizures or self.complete)

    @property
    def rank(self) -> int:
        """Of two sources, the one of higher rank is believed."""
        return {"": 0, OWN_MARKS: 0, EVENTS_FILE: 1, USERS_TABLE: 3}.get(self.source, 2)


def merge_spans(spans: Iterable[Span]) -> list[Span]:
    """In order, with those that overlap or touch as one."""
    out: list[Span] = []
    for start, end in sorted(spans, key=lambda span: (span[0], math.isnan(span[1]))):
        if not out or not (start <= out[-1][1] or start == out[-1][0]):
            out.append((start, end))
        elif end > out[-1][1]:
            out[-1] = out[-1][0], end
    return out


def same_spans(spans: Sequence[Span] | None, others: Sequence[Span] | None) -> bool:
    """Return whether two lists of spans are equal, where an unknown end equals another."""
    if spans is None or others is None:
        return spans is others
    return np.array_equal(spans, others, equal_nan=True)


def last_known_time(span: Span) -> float:
    """Its end, or its start if it has none."""
    start, end = span
    return start if math.isnan(end) else end


class SpanIndex:
    """Sorted once, so that each look-up among them is quick."""

    def __init__(self, spans: Iterable[Span]) -> None:
        in_order = sorted(spans)
        self._starts = [start for start, _ in in_order]
        self._reaches = list(accumulate(map(last_known_time, in_order), max))

    def overlap(self, span: Span) -> bool:
        begun = bisect_right(self._starts, last_known_time(span))
        return begun > 0 and self._reaches[begun - 1] >= span[0]

    def missing(self, others: Iterable[Span]) -> list[Span]:
        """Those of the others that none of these overlaps."""
        return [span for span in others if not self.overlap(span)]
