"""What one source says of a recording's seizures."""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field

Span = tuple[float, float]  # in seconds. A seizure's end is NaN where it is not known.


@dataclass
class Annotations:
    source: str  # as `gpufd info` names it
    seizures: list[Span] = field(default_factory=list)
    complete: bool = True  # whether there is no seizure but these, and those in doubt
    doubts: list[Span] = field(default_factory=list)  # that may be seizures
    bad: list[Span] = field(default_factory=list)
    taken: Counter[str] = field(default_factory=Counter)  # event names, for seizures
    not_taken: Counter[str] = field(default_factory=Counter)
    unclear: set[str] = field(default_factory=set)  # among those, the ones not understood
    notes: list[str] = field(default_factory=list)


def merged(spans: Iterable[Span]) -> list[Span]:
    """In order, with those that overlap or touch as one."""
    out: list[Span] = []
    for start, end in sorted(spans, key=lambda span: (span[0], math.isnan(span[1]))):
        if not out or not (start <= out[-1][1] or start == out[-1][0]):
            out.append((start, end))
        elif end > out[-1][1]:
            out[-1] = out[-1][0], end
    return out


def overlaps(span: Span, others: Iterable[Span], slack: float = 0) -> bool:
    def end(each: Span) -> float:
        return each[0] if math.isnan(each[1]) else each[1]

    return any(span[0] <= end(other) + slack and other[0] <= end(span) + slack for other in others)
