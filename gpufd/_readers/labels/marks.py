"""Seizures among a recording's marks: events with a duration, and onsets paired with ends."""

import math
import re
from collections.abc import Iterable, Sequence

from gpufd._readers.labels.annotations import Annotations, Span, SpanIndex, merge_spans
from gpufd._readers.labels.vocabulary import Meaning, meaning
from gpufd._readers.recording import Event
from gpufd._utils.text import format_list

INSTANT_S = 0.05  # some formats give every mark the length of one sample
SAME_MARK_S = 10  # the same text again, this soon, is for another channel or by another reader
SAME_SEIZURE_S = 300  # a different one, this soon after an onset with no end yet, describes it
SECOND_END_S = 120  # as when the clinical and electrographic ends are both marked

OPENING = Meaning.SEIZURE, Meaning.ONSET, Meaning.DURING
CLOSING = Meaning.END, Meaning.CLINICAL_END, Meaning.BARE_END


def name_of(text: str) -> str:
    """Without the cells that hold only a code, unless there is nothing else."""
    named = [cell for cell in text.split("; ") if re.search(r"[^\W\d_]", cell)]
    return ("; ".join(named) or re.sub(r"^\+\d+\.\d+.*", "(time stamp)", text) or "(no name)")[:60]


class _Pairing:
    """Takes marks in the order of time."""

    def __init__(self) -> None:
        self.seizures: list[Span] = []
        self.doubts: list[Span] = []
        self.open: Event | None = None
        self._latest = -math.inf  # the last mark of the open seizure
        self._reach = -math.inf  # the latest end so far
        self._ended_clinically = False

    def _is_within_one(self, event: Event) -> bool:
        return event.onset <= self._reach

    def _add(self, onset: float, end: float) -> None:
        self.seizures.append((onset, end))
        if end > self._reach:
            self._reach = end

    def close(self) -> None:
        """With no end marked, an onset's own duration serves, if it has one."""
        if event := self.open:
            lasts = event.duration > INSTANT_S
            self._add(event.onset, event.onset + event.duration if lasts else math.nan)
        self.open = None

    def lasting(self, event: Event) -> None:
        if (
            self.open
            and self.open.duration <= INSTANT_S
            and event.onset - self._latest < SAME_SEIZURE_S
        ):
            if event.onset > self.open.onset:
                self.doubts.append((self.open.onset, event.onset))
            self.open = None
        self.close()
        self._add(event.onset, event.onset + event.duration)

    def opening(self, event: Event, sense: Meaning) -> None:
        if self.open:
            since, lasted = event.onset - self._latest, event.onset - self.open.onset
            repeats = re.sub(r"\d", "", event.text) == re.sub(r"\d", "", self.open.text)
            limit = SAME_MARK_S if repeats or self.open.duration > INSTANT_S else SAME_SEIZURE_S
            if sense is Meaning.DURING or since < limit or lasted < self.open.duration:
                self._latest = event.onset
                return
            self.close()
        if not self._is_within_one(event):
            self.open, self._latest = event, event.onset
            if sense is Meaning.DURING:  # so it began earlier, at a mark that was not understood
                self.doubts.append((event.onset - SAME_SEIZURE_S, event.onset))

    def closing(self, event: Event, sense: Meaning) -> bool:
        """Whether it is the end of a seizure that has been seen."""
        if self.open:
            self._add(self.open.onset, event.onset)
            self.open = None
        elif not (self.seizures and event.onset - self.seizures[-1][1] < SECOND_END_S):
            return False
        elif self._ended_clinically and sense is not Meaning.CLINICAL_END:
            onset, _ = self.seizures.pop()
            self._add(onset, event.onset)
        self._ended_clinically = sense is Meaning.CLINICAL_END
        return True


def _in_context(event: Event, sense: Meaning, has_seizure: bool) -> Meaning:
    if sense is Meaning.IF_LASTING:
        return Meaning.SEIZURE if event.duration > INSTANT_S else Meaning.DOUBT
    if sense is Meaning.BARE_ONSET:
        return Meaning.ONSET if has_seizure else Meaning.DOUBT
    if sense is Meaning.LAST_WORD:
        return Meaning.BARE_END if has_seizure else Meaning.UNKNOWN
    return sense


def annotations_among(
    source: str, events: Iterable[Event], labels: Sequence[str] = (), has_seizure: bool = False
) -> Annotations:
    """`has_seizure` is for a recording that is known to have one. An onset may be NaN."""
    found, pairing, is_background = Annotations(source), _Pairing(), False
    unplaced: set[str] = set()
    for event in sorted(events, key=lambda each: (math.isnan(each.onset), each.onset)):
        sense = _in_context(event, meaning(event.text, tuple(labels)), has_seizure)
        span, taken = (event.onset, event.onset + event.duration), sense in OPENING + CLOSING
        if math.isnan(event.onset):
            if taken or sense is Meaning.DOUBT:
                unplaced.add(name_of(event.text))
                sense, taken = Meaning.OTHER, False
        elif sense is Meaning.SEIZURE and event.duration > INSTANT_S:
            pairing.lasting(event)
        elif sense in OPENING:
            pairing.opening(event, sense)
        elif sense in CLOSING and not (taken := pairing.closing(event, sense)):
            if sense is Meaning.END:  # so one began earlier, at a mark that was not understood
                pairing.doubts.append((event.onset - SAME_SEIZURE_S, event.onset))
            sense = Meaning.DOUBT if sense is Meaning.END else Meaning.UNKNOWN
        elif sense is Meaning.DOUBT:
            pairing.doubts.append(span)
        elif sense is Meaning.BAD and (event.duration > 0 or event.text[:3].lower() == "bad"):
            found.bad.append(span)
        is_background |= sense is Meaning.BACKGROUND and event.text.lower().startswith("bckg")
        (found.taken if taken else found.not_taken)[name_of(event.text)] += 1
        if sense in (Meaning.DOUBT, Meaning.UNKNOWN):
            found.unclear.add(name_of(event.text))
            if not math.isnan(event.onset):
                found.unclear_onsets.append(event.onset)
    pairing.close()

    found.seizures = merge_spans(pairing.seizures)
    seizures = SpanIndex(found.seizures)
    found.doubts = [
        (start, end)
        for start, end in pairing.doubts
        if start < end or not seizures.overlap((start, end))
    ]
    is_free = is_background and not found.doubts
    found.complete = not unplaced and (bool(found.seizures) or is_free)
    if unplaced:
        problem = f"marks of seizures in {source} have no onset, so its seizures are not all known"
        found.notes.append(
            f"{problem} (give each one in seconds): {format_list(sorted(unplaced), 12)}"
        )
        found.has_unplaced = True
    return found
