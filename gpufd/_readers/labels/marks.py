"""Finding seizures among a recording's marks: events that last, and onsets paired with ends."""

import math
import re
from collections.abc import Iterable, Sequence

from gpufd._readers.labels.annotations import Annotations, Span, SpanIndex, merge_spans
from gpufd._readers.labels.stages import INSTANT_S
from gpufd._readers.labels.vocabulary import Meaning, interpret_mark, is_named_bad
from gpufd._readers.recording import Event
from gpufd._utils.text import format_list

SAME_MARK_S = 10  # the same text again, this soon, is for another channel or by another reader
SAME_SEIZURE_S = 300  # a different one, this soon after an onset with no end yet, describes it
SECOND_END_S = 120  # as when the clinical and electrographic ends are both marked
MAX_CODE_LENGTH = 3

OPENING = (Meaning.SEIZURE, Meaning.ONSET, Meaning.DURING)
CLOSING = (Meaning.END, Meaning.CLINICAL_END, Meaning.BARE_END)


def _display_name(text: str) -> str:
    """Shorten a mark's text for lists. Cells that hold only a code go, unless they are all."""
    with_letters = [cell for cell in text.split("; ") if re.search(r"[^\W\d_]", cell)]
    name = "; ".join(with_letters) or re.sub(r"^\+\d+\.\d+.*", "(time stamp)", text)
    return name[:60] or "(no name)"


def _lasts(event: Event) -> bool:
    """Return whether an event has a duration, as opposed to marking an instant."""
    return event.duration > INSTANT_S


def _without_digits(text: str) -> str:
    return re.sub(r"\d", "", text)


class _SeizureBuilder:
    """Pairs onsets with ends. It must be given the marks in the order of time."""

    def __init__(self) -> None:
        self.seizures: list[Span] = []
        self.uncertain_seizures: list[Span] = []
        self._open_onset: Event | None = None  # of a seizure whose end is still to come
        self._last_mark_time = -math.inf  # of the marks that belong to that seizure
        self._latest_end = -math.inf  # of all seizures so far
        self._ended_clinically = False  # whether the last end was a clinical one

    def _add_seizure(self, onset: float, end: float) -> None:
        """Add a seizure, and keep track of the latest end. An end of NaN, not known, is ignored."""
        self.seizures.append((onset, end))
        if end > self._latest_end:
            self._latest_end = end

    def close_without_end(self) -> None:
        """Finish the open seizure, if any. Its onset's duration serves, if that has one."""
        if event := self._open_onset:
            end = event.onset + event.duration if _lasts(event) else math.nan
            self._add_seizure(event.onset, end)
        self._open_onset = None

    def add_whole_seizure(self, event: Event) -> None:
        """Add a seizure that has a duration. An onset shortly before it is taken to be its own.

        The time between the two is then an uncertain seizure. Any other open seizure is closed.
        """
        earlier = self._open_onset
        is_recent = event.onset - self._last_mark_time < SAME_SEIZURE_S
        if earlier and earlier.duration <= INSTANT_S and is_recent:
            if event.onset > earlier.onset:
                self.uncertain_seizures.append((earlier.onset, event.onset))
            self._open_onset = None
        self.close_without_end()
        self._add_seizure(event.onset, event.onset + event.duration)

    def add_missed_onset(self, event: Event) -> None:
        """Record that a seizure began some time before this mark, at one not understood."""
        self.uncertain_seizures.append((event.onset - SAME_SEIZURE_S, event.onset))

    def _belongs_to(self, onset: Event, event: Event) -> bool:
        """Return whether a mark describes the open seizure, and does not start another.

        It does if it lies within the onset's duration, or soon after the seizure's last mark. It
        must be sooner if it repeats the onset's text, or if the onset has a duration.
        """
        is_repeat = _without_digits(event.text) == _without_digits(onset.text)
        limit = SAME_MARK_S if is_repeat or _lasts(onset) else SAME_SEIZURE_S
        is_soon = event.onset - self._last_mark_time < limit
        return is_soon or event.onset - onset.onset < onset.duration

    def add_opening(self, event: Event, meaning: Meaning) -> None:
        """Open a seizure at this mark, unless it belongs to one that is already known."""
        if self._open_onset:
            if meaning is Meaning.DURING or self._belongs_to(self._open_onset, event):
                self._last_mark_time = event.onset
                return
            self.close_without_end()
        if event.onset <= self._latest_end:
            return
        self._open_onset = event
        self._last_mark_time = event.onset
        if meaning is Meaning.DURING:
            self.add_missed_onset(event)

    def add_closing(self, event: Event, meaning: Meaning) -> bool:
        """End a seizure at this mark. Return whether there is one for it to belong to.

        With no seizure open, a mark soon after the last one's end is a second end of that seizure.
        It replaces the first end only if that was clinical and this one is not.
        """
        is_clinical = meaning is Meaning.CLINICAL_END
        if self._open_onset:
            self._add_seizure(self._open_onset.onset, event.onset)
            self._open_onset = None
        else:
            is_second_end = self.seizures and event.onset - self.seizures[-1][1] < SECOND_END_S
            if not is_second_end:
                return False
            if self._ended_clinically and not is_clinical:
                onset, _ = self.seizures.pop()
                self._add_seizure(onset, event.onset)
        self._ended_clinically = is_clinical
        return True

    def add_mark(self, event: Event, meaning: Meaning) -> Meaning:
        """Add any mark that has an onset. Return its meaning, which changes for a stray end.

        A stray end has no seizure to close. If it names a seizure, the time before it becomes an
        uncertain one. Otherwise it counts as not understood.
        """
        if meaning is Meaning.SEIZURE and _lasts(event):
            self.add_whole_seizure(event)
        elif meaning in OPENING:
            self.add_opening(event, meaning)
        elif meaning in CLOSING and not self.add_closing(event, meaning):
            if meaning is not Meaning.END:
                return Meaning.UNKNOWN
            self.add_missed_onset(event)
            return Meaning.UNCERTAIN
        elif meaning is Meaning.UNCERTAIN:
            self.uncertain_seizures.append((event.onset, event.onset + event.duration))
        return meaning


def _interpret_in_context(event: Event, user_labels: tuple[str, ...], has_seizure: bool) -> Meaning:
    """Return a mark's meaning, settled where it depends on its duration or on the recording."""
    meaning = interpret_mark(event.text, user_labels)
    # A word that is understood needs no explanation, but a code such as EC may mean anything.
    is_code = meaning is Meaning.OTHER and len(event.name) <= MAX_CODE_LENGTH
    if event.explanation and (meaning is Meaning.UNKNOWN or is_code):
        meaning = interpret_mark(f"{event.text}; {event.explanation}", user_labels)
    if meaning is Meaning.UNKNOWN and event.is_stage:
        return Meaning.OTHER
    if meaning is Meaning.IF_LASTING:
        return Meaning.SEIZURE if _lasts(event) else Meaning.UNCERTAIN
    if meaning is Meaning.BARE_ONSET:
        return Meaning.ONSET if has_seizure else Meaning.UNCERTAIN
    if meaning is Meaning.LONE_END:
        return Meaning.BARE_END if has_seizure else Meaning.UNKNOWN
    return meaning


def interpret_events(
    source: str, events: Iterable[Event], user_labels: Sequence[str] = (), has_seizure: bool = False
) -> Annotations:
    """Return the seizures and bad spans that events mark. An event's onset may be NaN.

    `user_labels` are a lab's own words for a seizure, and `has_seizure` is for a recording that is
    known to have one.
    """
    annotations = Annotations(source)
    builder = _SeizureBuilder()
    names_without_onset = set()
    bad_channels: set[str] = set()
    says_seizure_free = False
    for event in sorted(events, key=lambda event: (math.isnan(event.onset), event.onset)):
        name = _display_name(event.text)
        meaning = _interpret_in_context(event, tuple(user_labels), has_seizure)
        has_onset = not math.isnan(event.onset)
        if has_onset:
            meaning = builder.add_mark(event, meaning)
        elif meaning in (*OPENING, *CLOSING, Meaning.UNCERTAIN):
            names_without_onset.add(name)
            meaning = Meaning.OTHER

        if meaning in OPENING + CLOSING:
            annotations.taken[name] += 1
            continue
        annotations.not_taken[name] += 1
        # An instant counts only if it is named as MNE names bad spans, with "bad" first.
        is_bad = is_named_bad(event.name) or (meaning is Meaning.BAD and event.duration > 0)
        if is_bad and has_onset:
            annotations.bad.append((event.onset, event.onset + event.duration))
            bad_channels.update(event.channels)
        if meaning is Meaning.BACKGROUND:
            says_seizure_free |= event.text.lower().startswith("bckg")
        elif meaning in (Meaning.UNCERTAIN, Meaning.UNKNOWN):
            annotations.unclear_names.add(name)
            if has_onset:
                annotations.unclear_onsets.append(event.onset)
    builder.close_without_end()

    annotations.seizures = merge_spans(builder.seizures)
    seizures = SpanIndex(annotations.seizures)
    annotations.uncertain_seizures = [
        (start, end)
        for start, end in builder.uncertain_seizures
        if start < end
        or not seizures.overlaps((start, end))  # an instant in a seizure adds nothing
    ]
    is_seizure_free = says_seizure_free and not annotations.uncertain_seizures
    annotations.complete = bool(annotations.seizures) or is_seizure_free
    if bad_channels:
        annotations.bad = merge_spans(annotations.bad)  # EDF+ repeats a span for each channel
        annotations.bad_channels = bad_channels
    if names_without_onset:
        annotations.complete = False
        annotations.has_marks_without_onset = True
        annotations.notes.append(
            f"marks of seizures in {source} have no onset, so its seizures are not all known "
            f"(give each one in seconds): {format_list(sorted(names_without_onset), 12)}"
        )
    return annotations
