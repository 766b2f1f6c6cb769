"""All that labels a recording's windows, and the JSON in which results files hold it."""

import json
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from gpufd._readers.labels.annotations import EVENTS_FILE, Annotations, Span
from gpufd._readers.labels.epoch_metadata import EpochMetadata
from gpufd._readers.labels.events import HYPNOGRAM, USERS_EVENTS, Period, join_periods
from gpufd._readers.labels.fields import FieldNote
from gpufd._readers.labels.patients import Patient, Start, digest
from gpufd._readers.labels.timeline import NO_USER_STATE, STATES, Timeline

# A stored note's kind is known by these texts, whatever users are shown: never reword them.
_STORED_NOTES = {
    FieldNote.MISFIT: "its name does not fit --pattern, so it has none of those fields",
    FieldNote.AMBIGUOUS: (
        "its name fits --pattern in more than one way, so the earlier fields took the least"
    ),
    FieldNote.NO_STATE: (
        "the {state} in its name is none of ictal, preictal, postictal, interictal, between, "
        "unlabelled, so it was ignored"
    ),
    FieldNote.NOT_LISTED: "its patient is not in the table of participants",
}
_NOTES_BY_STORED_TEXT = {text: note for note, text in _STORED_NOTES.items()}


class Nearby(NamedTuple):
    """A seizure in another file of the patient, in seconds from this recording's start."""

    start: float
    end: float
    file: str  # its name
    is_uncertain: bool = False


class SidecarLabels(NamedTuple):
    """What one file beside a recording says of it, kept apart so that it can outlast that file."""

    events: tuple[Period, ...]
    seizures: list[Span]
    uncertain_seizures: list[Span]  # spans that may be seizures
    bad: list[Span]

    def as_json(self) -> dict[str, Any]:
        """Return what results files hold of it. The keys are fixed."""
        return {
            "events": _periods_as_json(self.events),
            "seizures": self.seizures,
            "doubts": self.uncertain_seizures,
            "bad": self.bad,
        }

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "SidecarLabels":
        """Parse what `as_json` returned."""
        return cls(
            events=_periods_from_json(stored["events"]),
            seizures=_spans_from_json(stored["seizures"]),
            uncertain_seizures=_spans_from_json(stored["doubts"]),
            bad=_spans_from_json(stored["bad"]),
        )


def choose_events(
    marked: Iterable[Period], sidecars: Mapping[str, SidecarLabels]
) -> tuple[Period, ...]:
    """Return a recording's events, given those of its own marks and those of its sidecars.

    --events replaces all others. An events.tsv replaces the marks, if it has events that last. A
    hypnogram adds to either.
    """
    if USERS_EVENTS in sidecars:
        return sidecars[USERS_EVENTS].events
    if EVENTS_FILE in sidecars and sidecars[EVENTS_FILE].events:
        marked = sidecars[EVENTS_FILE].events
    scored = sidecars[HYPNOGRAM].events if HYPNOGRAM in sidecars else ()
    return join_periods([*marked, *scored])


@dataclass(frozen=True)
class RecordingLabels:
    """All that labels a recording's windows. Results keep it, so it outlasts the recording's files.

    Times are in seconds from the recording's start, and include pauses of known length.
    """

    file: str = ""  # its name
    seconds: float = 0  # of signal
    end_s: float = 0  # the end of the last sample
    breaks: tuple[float, ...] = ()  # the times of pauses of unknown length
    annotations: Annotations = field(default_factory=lambda: Annotations("", complete=False))
    patient: Patient = Patient()  # noqa: RUF009 (a tuple)
    start: Start = Start()  # noqa: RUF009
    nearby: tuple[Nearby, ...] = ()
    absent: tuple[str, ...] = ()  # the patient's files that have seizures, and were never seen
    file_notes: tuple[str | FieldNote, ...] = ()  # a reader's are only ever shown, so are text
    timeline_notes: tuple[str, ...] = ()
    events: tuple[Period, ...] = ()
    fields: dict[str, str] = field(default_factory=dict)  # the values of its columns in tables
    state: str = ""  # that its name gives it
    # By the sidecar's kind. None from a release that did not store them.
    sidecars: dict[str, SidecarLabels] | None = field(default_factory=dict)
    pattern_path: str = ""  # that --pattern is matched with, if the recording has moved from there
    metadata: EpochMetadata = field(default_factory=EpochMetadata)

    @property
    def has_gaps(self) -> bool:
        """Whether it has pauses of known length."""
        return self.end_s - self.seconds > 1e-6

    @property
    def has_pauses(self) -> bool:
        """Whether it has any pauses, of known length or not."""
        return bool(self.breaks) or self.has_gaps

    @property
    def seizures(self) -> list[Span] | None:
        """Its seizures, or None where nothing says whether there are any."""
        return self.annotations.seizures if self.annotations.is_known else None

    @property
    def uncertain_seizures(self) -> list[Span]:
        """The spans that may be seizures.

        They include what follows an onset with no end, up to the next onset or the recording's end.
        """
        spans = list(self.annotations.uncertain_seizures)
        end_of_file = (self.end_s, self.end_s)
        for (onset, end), (next_onset, _) in pairwise([*self.annotations.seizures, end_of_file]):
            if math.isnan(end):
                spans.append((onset, max(onset, next_onset)))
        return spans

    @property
    def notes(self) -> list[str]:
        """The text of each distinct note on its file and labels."""
        notes = [str(note) for note in self.file_notes] + self.annotations.notes
        if self.breaks and self.seizures:
            notes.append("a pause's length is unknown, so no label reaches across it")
        if any(onset > self.end_s for onset, _ in self.annotations.seizures):
            notes.append("a seizure is annotated after the recording's end")
        if self.absent:
            notes.append(
                f"labels ignore the seizures of {len(self.absent)} files of its patient that are "
                "absent"
            )
        return list(dict.fromkeys([*notes, *self.timeline_notes]))

    @property
    def timeline(self) -> Timeline:
        """Its spans, and those near it in the patient's other files, as arrays."""
        certain = [(span.start, span.end) for span in self.nearby if not span.is_uncertain]
        uncertain = [(span.start, span.end) for span in self.nearby if span.is_uncertain]
        return Timeline(
            seizures=_spans_as_array(self.annotations.seizures + certain),
            complete=self.annotations.complete,
            uncertain_seizures=_spans_as_array(self.uncertain_seizures + uncertain),
            breaks=np.array(self.breaks),
            bad=_spans_as_array(self.annotations.bad),
            user_state=STATES.index(self.state) if self.state else NO_USER_STATE,
        )

    def as_json(self) -> str:
        """Return the text that results files hold. Its keys, and each list's order, are fixed."""
        annotations = self.annotations
        patient = self.patient
        stored: dict[str, Any] = {
            "file": self.file,
            "seconds": self.seconds,
            "end_s": self.end_s,
            "breaks": self.breaks,
            "annotations": {
                "source": annotations.source,
                "seizures": annotations.seizures,
                "complete": annotations.complete,
                "doubts": annotations.uncertain_seizures,
                "bad": annotations.bad,
                "notes": annotations.notes,
            },
            "patient": [patient.name, patient.known_by, patient.code, patient.folders],
            "start": [self.start.microseconds, self.start.clock],
            "nearby": [
                [span.start, span.end, span.file, span.is_uncertain] for span in self.nearby
            ],
            "absent": self.absent,
            "file_notes": [_note_as_json(note) for note in self.file_notes],
            "timeline_notes": self.timeline_notes,
            "events": _periods_as_json(self.events),
            "fields": self.fields,
            "state": self.state,
        }
        return json.dumps(stored)

    def sources_as_json(self) -> str:
        """Return the text that says where the labels came from and has any metadata, or nothing.

        It is stored apart, since earlier releases refuse labels that have further keys. It names
        the labels that it goes with, since those releases may have replaced them.
        """
        stored: dict[str, Any] = {}
        if self.sidecars is not None:
            stored["sidecars"] = {name: labels.as_json() for name, labels in self.sidecars.items()}
        if self.pattern_path:
            stored["pattern_path"] = self.pattern_path
        if self.metadata.columns:
            stored["metadata"] = self.metadata.as_json()
        return json.dumps(stored | {"labels": digest(self.as_json())}) if stored else ""

    @classmethod
    def from_json(cls, text: str, sources_text: str) -> "RecordingLabels":
        """Parse what `as_json` and `sources_as_json` returned, in any release.

        The second text is ignored unless it has the digest of the first, since an earlier release
        may have replaced the labels and left it. `sidecars` is then None, for not known.
        """
        stored: dict[str, Any] = json.loads(text)
        annotations = stored["annotations"]
        name, known_by, code, folders = stored["patient"]
        microseconds, clock = stored["start"]
        sources = json.loads(sources_text or "{}")
        if sources.get("labels") != digest(text):
            sources = {}
        sidecars = sources.get("sidecars")
        if sidecars is not None:
            sidecars = {name: SidecarLabels.from_json(labels) for name, labels in sidecars.items()}
        return cls(
            file=stored["file"],
            seconds=stored["seconds"],
            end_s=stored["end_s"],
            breaks=tuple(stored["breaks"]),
            annotations=Annotations(
                source=annotations["source"],
                seizures=_spans_from_json(annotations["seizures"]),
                complete=annotations["complete"],
                uncertain_seizures=_spans_from_json(annotations["doubts"]),
                bad=_spans_from_json(annotations["bad"]),
                notes=annotations["notes"],
            ),
            patient=Patient(name=name, known_by=known_by, code=code, folders=tuple(folders)),
            start=Start(microseconds=microseconds, clock=clock),
            nearby=tuple(
                Nearby(start=start, end=end, file=file, is_uncertain=is_uncertain)
                for start, end, file, is_uncertain in stored["nearby"]
            ),
            absent=tuple(stored["absent"]),
            file_notes=tuple(map(_note_from_json, stored["file_notes"])),
            timeline_notes=tuple(stored["timeline_notes"]),
            events=_periods_from_json(stored.get("events", [])),
            fields=stored.get("fields", {}),
            state=stored.get("state", ""),
            sidecars=sidecars,
            pattern_path=sources.get("pattern_path", ""),
            metadata=EpochMetadata.from_json(sources.get("metadata")),
        )


def _spans_as_array(spans: list[Span]) -> np.ndarray:
    return np.array(spans, float).reshape(-1, 2)


def _note_as_json(note: str | FieldNote) -> str:
    """Return the text to store for a note. A FieldNote has a fixed one, whatever users see."""
    return _STORED_NOTES[note] if isinstance(note, FieldNote) else note


def _note_from_json(text: str) -> str | FieldNote:
    """Return the FieldNote that a stored text stands for, or else the text."""
    return _NOTES_BY_STORED_TEXT.get(text, text)


def _spans_from_json(stored: list[list[float]]) -> list[Span]:
    return [(start, end) for start, end in stored]


def _periods_as_json(periods: Sequence[Period]) -> list[tuple[float, float, str]]:
    return [(period.start, period.end, period.name) for period in periods]


def _periods_from_json(stored: list[tuple[float, float, str]]) -> tuple[Period, ...]:
    return tuple(Period(start=start, end=end, name=name) for start, end, name in stored)
