"""Placing a patient's recordings on one timeline, so that labels cross from file to file."""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import accumulate, pairwise
from typing import NamedTuple

from gpufd._readers.labels.annotations import Span, last_known_time
from gpufd._readers.labels.patients import CLOCKS
from gpufd._readers.labels.recording_labels import Nearby, RecordingLabels

CLOCK_SLACK_S = 5  # headers give whole seconds, and recorders are not exact

_Home = tuple[str, str]  # a patient's code, and one of their folders


def group_by_patient(recordings: Sequence[RecordingLabels]) -> list[list[int]]:
    """Return the indices of each patient's recordings. Those with no patient's code are left out.

    A patient is a code in a folder. A recording that was moved joins its folders into one.
    """
    parents: dict[_Home, _Home] = {}  # joined folders lead to one root

    def find_root(code: str, folder: str) -> _Home:
        """Return the code and folder that stand for all those joined to this pair."""
        home = (code, folder)
        while home in parents:
            home = parents[home]
        return home

    patients = {i: labels.patient for i, labels in enumerate(recordings) if labels.patient.code}
    for patient in patients.values():
        for folder, earlier_folder in pairwise(patient.folders):
            root = find_root(patient.code, folder)
            earlier_root = find_root(patient.code, earlier_folder)
            if root != earlier_root:
                parents[root] = earlier_root
    groups = defaultdict(list)
    for index, patient in patients.items():
        groups[find_root(patient.code, patient.folders[0])].append(index)
    return list(groups.values())


def _seconds_between(earlier: RecordingLabels, later: RecordingLabels) -> float:
    """Return the seconds from one recording's start to another's."""
    return (later.start.microseconds - earlier.start.microseconds) / 1e6


class TimelineOrder(NamedTuple):
    """Which of a patient's recordings share a timeline."""

    indices: list[int]  # in the order of their starts
    has_overlap: bool  # so that no start is believed, and there are no indices


def order_on_timeline(recordings: Sequence[RecordingLabels]) -> TimelineOrder:
    """Sort those of a patient's recordings whose starts are on the most trusted of their clocks.

    A clock is where a start came from: the header or scans.tsv. If any two of those recordings
    overlap, no start is believed, and none is returned.
    """
    clock = max((labels.start.clock for labels in recordings), key=CLOCKS.index)
    dated = [i for i, labels in enumerate(recordings) if clock and labels.start.clock == clock]
    dated.sort(key=lambda i: recordings[i].start)
    for earlier, later in pairwise(recordings[i] for i in dated):
        interval = _seconds_between(earlier, later)
        if interval == 0 or earlier.end_s > interval + CLOCK_SLACK_S:
            return TimelineOrder([], has_overlap=True)
    return TimelineOrder(dated, has_overlap=False)


class _SharedSpans:
    """The seizures, or else the uncertain seizures, of recordings on one timeline."""

    def __init__(self, recordings: Sequence[RecordingLabels], is_uncertain: bool) -> None:
        """Sort the spans on a timeline whose zero is the first recording's start."""
        self._origin = recordings[0]
        self._is_uncertain = is_uncertain
        self._spans: list[tuple[RecordingLabels, Span]] = []  # each in its own recording's time
        for labels in recordings:
            spans = labels.uncertain_seizures if is_uncertain else labels.annotations.seizures
            self._spans += [(labels, span) for span in spans]
        self._spans.sort(key=lambda item: self._to_timeline(*item)[0])

        placed = [self._to_timeline(labels, span) for labels, span in self._spans]
        self._starts = [start for start, _ in placed]
        ends = [(last_known_time(span), index) for index, span in enumerate(placed)]
        # For each span, the index of the one that ends last among it and those before it.
        self._last_to_end = [index for _, index in accumulate(ends, max)]

    def _to_timeline(self, recording: RecordingLabels, span: Span) -> Span:
        """Shift a recording's span to seconds from the start of the first recording."""
        shift = _seconds_between(self._origin, recording)
        return span[0] + shift, span[1] + shift

    def find_nearby(self, recording: RecordingLabels) -> Iterator[Nearby]:
        """Yield the other recordings' spans that bear on this one's labels.

        They are the last before it, any within it, and the first after it.
        """
        start, end = self._to_timeline(recording, (0, recording.end_s))
        n_before = bisect_left(self._starts, start)
        first_after = bisect_right(self._starts, end)
        spans = self._spans[n_before : first_after + 1]
        if n_before:
            spans.insert(0, self._spans[self._last_to_end[n_before - 1]])
        for owner, (onset, offset) in spans:
            if owner is not recording:
                shift = _seconds_between(recording, owner)
                yield Nearby(onset + shift, offset + shift, owner.file, self._is_uncertain)


def link_recordings(recordings: Sequence[RecordingLabels]) -> list[RecordingLabels]:
    """Return one patient's recordings, each with the seizures that lie near it in the others.

    Their `absent` files lose those that are among these recordings, and their `timeline_notes` say
    if some could not be placed in time.
    """
    order = order_on_timeline(recordings)
    notes: tuple[str, ...] = ()
    are_unlinked = len(recordings) > 1 and len(order.indices) < len(recordings)
    if are_unlinked and any(labels.seizures for labels in recordings):
        problem = "overlaps another's" if order.has_overlap else "is anonymised or unknown"
        note = f"a start time of this patient's {problem}, so labels do not cross into that file"
        notes = (note,)

    nearby: dict[int, list[Nearby]] = defaultdict(list)
    if order.indices:
        for is_uncertain in (False, True):
            shared = _SharedSpans([recordings[i] for i in order.indices], is_uncertain)
            for index in order.indices:
                nearby[index] += shared.find_nearby(recordings[index])

    present = {labels.file.lower() for labels in recordings}
    return [
        replace(
            labels,
            nearby=tuple(nearby[index]),
            absent=tuple(file for file in labels.absent if file not in present),
            timeline_notes=notes,
        )
        for index, labels in enumerate(recordings)
    ]
