"""Works out, for each recording, the seizures in its patient's other recordings.

Those decide which windows are preictal or interictal. An earlier run may have seen files that this
one does not, so a stored seizure stays until its own file says otherwise.
"""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from gpufd._pipeline.reruns.merging import merge_annotations
from gpufd._pipeline.reruns.stored import StoredRecording
from gpufd._readers.labels import linking
from gpufd._readers.labels.recording_labels import Nearby, RecordingLabels


class _Linked(NamedTuple):
    """A recording's labels, with the seizures of all others on its patient's timeline."""

    labels: RecordingLabels
    timeline: set[str]  # the names of those files, or none if it has no place among them


def _add_neighbours(
    recordings: list[RecordingLabels], neighbours: Sequence[RecordingLabels]
) -> list[RecordingLabels]:
    """Return the recordings in order, and then the neighbours that are not among them.

    A neighbour is a file that is read for its seizures alone. If it is among the recordings, it
    brings their seizures up to date.
    """
    members = list(recordings)
    places = {}
    for place, labels in enumerate(recordings):
        places[labels.patient.code, labels.file, labels.start] = place
    for neighbour in neighbours:
        key = (neighbour.patient.code, neighbour.file, neighbour.start)
        if key not in places:
            members.append(neighbour)
            continue
        old = members[places[key]]
        cut_off = (neighbour.end_s, old.end_s)
        annotations = merge_annotations(old.annotations, neighbour.annotations, cut_off)
        members[places[key]] = replace(old, annotations=annotations)
    return members


def _link_by_patient(members: list[RecordingLabels]) -> list[_Linked]:
    """Give each recording the seizures of the others on its patient's timeline, and no more."""
    linked = [_Linked(replace(labels, nearby=()), set()) for labels in members]
    for places in linking.group_by_patient(members):
        group = [members[place] for place in places]
        in_order, _ = linking.order_on_timeline(group)
        on_timeline = set(in_order)
        files = {group[number].file for number in on_timeline}
        for number, labels in enumerate(linking.link_recordings(group)):
            linked[places[number]] = _Linked(labels, files if number in on_timeline else set())
    return linked


class NearbySeizures:
    """The seizures near each recording, from all files that are stored or that this run read."""

    def __init__(
        self,
        stored: Mapping[str, StoredRecording],
        read_names: Collection[str],
        labels: Mapping[str, RecordingLabels],
        neighbours: Sequence[RecordingLabels],
    ) -> None:
        """Link each patient's recordings, and note which stored ones this run read again."""
        members = _add_neighbours(list(labels.values()), neighbours)
        self._linked = dict(zip(labels, _link_by_patient(members), strict=False))
        # The patient's code and earlier file name of each stored recording that was read again.
        self._read_again: set[tuple[str, str]] = set()
        # By patient: the files with seizures that an earlier release stored, and were not read.
        self._unread_old_files: dict[str, set[str]] = defaultdict(set)
        for name, recording in stored.items():
            old = recording.labels
            if name in read_names:
                self._read_again.add((old.patient.code, old.file))
            elif recording.has_old_labels and old.seizures:
                self._unread_old_files[old.patient.name].add(old.file)

    def linked_labels(self, name: str) -> RecordingLabels:
        """Return a recording's labels, with the nearby seizures that the files at hand give."""
        return self._linked[name].labels

    def known_only_to(self, old: RecordingLabels, name: str) -> list[Nearby]:
        """Return the nearby seizures in a recording's old labels whose files are not at hand."""
        linked = self._linked[name]
        if old.start.clock and old.start != linked.labels.start:
            return []  # their times counted from a start that has changed
        return [nearby for nearby in old.nearby if not self._has_file_at_hand(nearby, linked)]

    def _has_file_at_hand(self, nearby: Nearby, linked: _Linked) -> bool:
        """Return whether a stored nearby seizure can be dropped, as its own file has been seen.

        `linked.timeline` has the names of the patient's files whose seizures were just linked.
        """
        labels, timeline = linked
        if not nearby.file:  # an earlier release did not name it, so it may be any unread file
            return not labels.absent and self._unread_old_files[labels.patient.name] <= timeline
        was_read_again = (labels.patient.code, nearby.file) in self._read_again
        return nearby.file in timeline or (bool(timeline) and was_read_again)
