"""What one source says of a recording's seizures, and operations on spans of time."""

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

_RANKS = {"": 0, OWN_MARKS: 0, EVENTS_FILE: 1, USERS_TABLE: 3}
_CORPUS_RANK = 2


@dataclass
class Annotations:
    """A recording's seizures and bad spans, according to one source."""

    source: str
    seizures: list[Span] = field(default_factory=list)
    complete: bool = True  # whether there is no seizure but these and the uncertain ones
    uncertain_seizures: list[Span] = field(default_factory=list)  # spans that may be seizures
    bad: list[Span] = field(default_factory=list)  # spans marked as artefacts
    bad_channels: set[str] = field(default_factory=set)  # that some of those are only about
    taken: Counter[str] = field(default_factory=Counter)  # the event names taken for seizures
    not_taken: Counter[str] = field(default_factory=Counter)  # all other event names
    unclear_names: set[str] = field(default_factory=set)  # those of them not understood
    unclear_onsets: list[float] = field(default_factory=list)  # of the events with those names
    has_marks_without_onset: bool = False  # that may be seizures
    notes: list[str] = field(default_factory=list)

    @property
    def is_known(self) -> bool:
        """Whether anything says if the recording has seizures."""
        return bool(self.seizures or self.complete)

    @property
    def rank(self) -> int:
        """The rank of where the seizures are listed. Of two such sources, the higher is believed.

        From the lowest: the recording's own marks, events.tsv, a corpus's list, and --seizures.
        """
        return _RANKS.get(self.source, _CORPUS_RANK)


def merge_spans(spans: Iterable[Span]) -> list[Span]:
    """Sort spans, and join those that overlap or touch. A known end beats an unknown one.

    An unknown end is NaN. Such a span is dropped if it starts within another.
    """
    merged: list[Span] = []
    for start, end in sorted(spans, key=lambda span: (span[0], math.isnan(span[1]))):
        if merged:
            last_start, last_end = merged[-1]
            if start <= last_end or start == last_start:
                if end > last_end:
                    merged[-1] = (last_start, end)
                continue
        merged.append((start, end))
    return merged


def same_spans(spans: Sequence[Span] | None, others: Sequence[Span] | None) -> bool:
    """Return whether two lists of spans are equal, where an unknown end equals another."""
    if spans is None or others is None:
        return spans is others
    return np.array_equal(spans, others, equal_nan=True)


def last_known_time(span: Span) -> float:
    """Return a span's end, or its start if its end is not known."""
    start, end = span
    return start if math.isnan(end) else end


def known_parts(spans: Iterable[Span]) -> list[Span]:
    """Return the spans, with each whose end is not known cut to the instant of its start."""
    return [(span[0], last_known_time(span)) for span in spans]


class SpanIndex:
    """Spans that are sorted once, so that each search for an overlap is quick.

    A span whose end is not known counts as an instant.
    """

    def __init__(self, spans: Iterable[Span]) -> None:
        """Keep the sorted starts, and for each the latest end of any span up to that one."""
        in_order = sorted(spans)
        self._starts = [start for start, _ in in_order]
        self._latest_ends = list(accumulate(map(last_known_time, in_order), max))

    def overlaps(self, span: Span) -> bool:
        """Return whether any of these spans overlaps or touches this one."""
        n_begun = bisect_right(self._starts, last_known_time(span))
        return n_begun > 0 and self._latest_ends[n_begun - 1] >= span[0]

    def find_missing(self, others: Iterable[Span]) -> list[Span]:
        """Return those of the other spans that none of these overlaps."""
        return [span for span in others if not self.overlaps(span)]
