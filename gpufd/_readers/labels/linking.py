"""Placing a patient's recordings on one timeline, so that labels cross from file to file."""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import accumulate, pairwise

from gpufd._readers.labels.annotations import Span, last_known_time
from gpufd._readers.labels.patients import CLOCKS
from gpufd._readers.labels.recording_labels import Nearby, RecordingLabels

CLOCK_SLACK_S = 5  # headers give whole seconds, and recorders are not exact


def group_by_patient(recordings: Sequence[RecordingLabels]) -> list[list[int]]:
    """The places of each patient's recordings. One that was moved joins its folders into one."""
    joined: dict[tuple[str, str], tuple[str, str]] = {}

    def root(code: str, folder: str) -> tuple[str, str]:
        key = code, folder
        while key in joined:
            key = joined[key]
        return key

    patients = {i: each.patient for i, each in enumerate(recordings) if each.patient.code}
    for patient in patients.values():
        for folder, earlier in pairwise(patient.folders):
            if root(patient.code, folder) != root(patient.code, earlier):
                joined[root(patient.code, folder)] = root(patient.code, earlier)
    groups = defaultdict(list)
    for i, patient in patients.items():
        groups[root(patient.code, patient.folders[0])].append(i)
    return list(groups.values())


def _seconds_between(earlier: RecordingLabels, later: RecordingLabels) -> float:
    return (later.start.microseconds - earlier.start.microseconds) / 1e6


def order_on_timeline(members: Sequence[RecordingLabels]) -> tuple[list[int], str]:
    """Those whose starts are known on one clock, in order, and what is wrong with the rest."""
    clock = max((each.start.clock for each in members), key=CLOCKS.index)
    dated = [i for i, each in enumerate(members) if clock and each.start.clock == clock]
    dated.sort(key=lambda i: members[i].start)
    for earlier, later in pairwise(members[i] for i in dated):
        gap = _seconds_between(earlier, later)
        if gap == 0 or earlier.end_s > gap + CLOCK_SLACK_S:
            return [], "overlaps another's"
    return dated, "is anonymised or unknown"


class _SharedSpans:
    """The seizures, or the doubts, of recordings on one timeline."""

    def __init__(self, members: Sequence[RecordingLabels], is_doubt: bool) -> None:
        self._first, self._is_doubt = members[0], is_doubt
        self._owned = [
            (owner, span)
            for owner in members
            for span in (owner.doubts if is_doubt else owner.annotations.seizures)
        ]
        self._owned.sort(key=lambda owned: self._on_timeline(*owned)[0])
        times = [self._on_timeline(*owned) for owned in self._owned]
        self._starts = [start for start, _ in times]
        self._last_to_end = list(
            accumulate(((last_known_time(t), i) for i, t in enumerate(times)), max)
        )

    def _on_timeline(self, owner: RecordingLabels, span: Span) -> Span:
        shift = _seconds_between(self._first, owner)
        return span[0] + shift, span[1] + shift

    def near(self, recording: RecordingLabels) -> Iterable[Nearby]:
        """Only the last before it, the first after it, and any within it bear on its labels."""
        start, end = self._on_timeline(recording, (0, recording.end_s))
        first, after = bisect_left(self._starts, start), bisect_right(self._starts, end)
        owned = self._owned[first : after + 1]
        if first:
            _, before = self._last_to_end[first - 1]
            owned.insert(0, self._owned[before])
        for owner, (onset, offset) in owned:
            if owner is not recording:
                shift = _seconds_between(recording, owner)
                yield Nearby(onset + shift, offset + shift, owner.file, self._is_doubt)


def link_recordings(members: Sequence[RecordingLabels]) -> list[RecordingLabels]:
    """One patient's recordings, each with what lies near it in the others."""
    in_order, problem = order_on_timeline(members)
    notes: tuple[str, ...] = ()
    if len(in_order) < len(members) > 1 and any(each.seizures for each in members):
        notes = (
            f"a start time of this patient's {problem}, so labels do not cross into that file",
        )
    nearby: dict[int, list[Nearby]] = defaultdict(list)
    if in_order:
        for is_doubt in (False, True):
            shared = _SharedSpans([members[i] for i in in_order], is_doubt)
            for i in in_order:
                nearby[i] += shared.near(members[i])
    seen = {each.file.lower() for each in members}
    return [
        replace(
            each,
            nearby=tuple(nearby[i]),
            absent=tuple(file for file in each.absent if file not in seen),
            timeline_notes=notes,
        )
        for i, each in enumerate(members)
    ]
