"""All that labels a recording's windows. Results keep it, so it outlasts the recording's files."""

import json
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from gpufd._readers.labels.annotations import Annotations, Span
from gpufd._readers.labels.events import Period
from gpufd._readers.labels.patients import Patient, Start, digest
from gpufd._readers.labels.timeline import STATES, Timeline


class Nearby(NamedTuple):
    """A seizure in another file of the patient, in seconds from this recording's start."""

    start: float
    end: float
    file: str  # its name
    is_doubt: bool = False


class SidecarLabels(NamedTuple):
    """What one file beside a recording says of it, kept apart so that it can outlast that file."""

    events: tuple[Period, ...]
    seizures: list[Span]
    doubts: list[Span]
    bad: list[Span]

    def as_json(self) -> dict[str, Any]:
        return {
            "events": _periods_as_json(self.events),
            "seizures": self.seizures,
            "doubts": self.doubts,
            "bad": self.bad,
        }

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "SidecarLabels":
        return cls(
            events=_periods_from_json(stored["events"]),
            seizures=_spans_from_json(stored["seizures"]),
            doubts=_spans_from_json(stored["doubts"]),
            bad=_spans_from_json(stored["bad"]),
        )


@dataclass(frozen=True)
class RecordingLabels:
    file: str = ""  # its name
    seconds: float = 0  # of signal
    end_s: float = 0  # gaps included
    breaks: tuple[float, ...] = ()  # pauses of unknown length
    annotations: Annotations = field(default_factory=lambda: Annotations("", complete=False))
    patient: Patient = Patient()  # noqa: RUF009 (a tuple)
    start: Start = Start()  # noqa: RUF009
    nearby: tuple[Nearby, ...] = ()
    absent: tuple[str, ...] = ()  # the patient's files that have seizures, and were never seen
    file_notes: tuple[str, ...] = ()
    timeline_notes: tuple[str, ...] = ()
    events: tuple[Period, ...] = ()
    fields: dict[str, str] = field(default_factory=dict)  # its own columns in tables
    state: str = ""  # that its name gives it
    # None from a release that did not store them.
    sidecars: dict[str, SidecarLabels] | None = field(default_factory=dict)
    pattern_path: str = ""  # that --pattern is matched with, if the recording has moved from there

    @property
    def has_gaps(self) -> bool:
        """Whether it has pauses of known length."""
        return self.end_s - self.seconds > 1e-6

    @property
    def has_pauses(self) -> bool:
        """Whether it has any, of known length or not."""
        return bool(self.breaks) or self.has_gaps

    @property
    def seizures(self) -> list[Span] | None:
        """None where nothing says whether there are any."""
        return self.annotations.seizures if self.annotations.is_known else None

    @property
    def doubts(self) -> list[Span]:
        """A seizure with no end may last until the next one, or until the recording ends."""
        seizures = pairwise([*self.annotations.seizures, (self.end_s, self.end_s)])
        rests = [
            (onset, max(onset, following))
            for (onset, end), (following, _) in seizures
            if math.isnan(end)
        ]
        return self.annotations.doubts + rests

    @property
    def notes(self) -> list[str]:
        notes = [*self.file_notes, *self.annotations.notes]
        if self.breaks and self.seizures:
            notes.append("a pause's length is unknown, so no label reaches across it")
        if any(onset > self.end_s for onset, _ in self.annotations.seizures):
            notes.append("a seizure is annotated after the recording's end")
        if absent := len(self.absent):
            notes.append(
                f"labels ignore the seizures of {absent} files of its patient that are absent"
            )
        return list(dict.fromkeys([*notes, *self.timeline_notes]))

    @property
    def timeline(self) -> Timeline:
        seizures = [(each.start, each.end) for each in self.nearby if not each.is_doubt]
        doubts = [(each.start, each.end) for each in self.nearby if each.is_doubt]
        return Timeline(
            seizures=np.array(self.annotations.seizures + seizures, float).reshape(-1, 2),
            complete=self.annotations.complete,
            doubts=np.array(self.doubts + doubts, float).reshape(-1, 2),
            breaks=np.array(self.breaks),
            bad=np.array(self.annotations.bad, float).reshape(-1, 2),
            state=STATES.index(self.state) if self.state else -1,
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
                "doubts": annotations.doubts,
                "bad": annotations.bad,
                "notes": annotations.notes,
            },
            "patient": [patient.name, patient.known_by, patient.code, patient.folders],
            "start": [self.start.microseconds, self.start.clock],
            "nearby": [[span.start, span.end, span.file, span.is_doubt] for span in self.nearby],
            "absent": self.absent,
            "file_notes": self.file_notes,
            "timeline_notes": self.timeline_notes,
            "events": _periods_as_json(self.events),
            "fields": self.fields,
            "state": self.state,
        }
        return json.dumps(stored)

    def sources_as_json(self) -> str:
        """Return the text that says where the labels came from, or nothing if that is not known.

        It is stored apart, since earlier releases refuse labels that have further keys. It names
        the labels that it goes with, since those releases may have replaced them.
        """
        stored: dict[str, Any] = {}
        if self.sidecars is not None:
            stored["sidecars"] = {name: labels.as_json() for name, labels in self.sidecars.items()}
        if self.pattern_path:
            stored["pattern_path"] = self.pattern_path
        return json.dumps(stored | {"labels": digest(self.as_json())}) if stored else ""

    @classmethod
    def from_json(cls, text: str, sources_text: str) -> "RecordingLabels":
        """Parse what `as_json` and `sources_as_json` returned, in any release."""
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
                doubts=_spans_from_json(annotations["doubts"]),
                bad=_spans_from_json(annotations["bad"]),
                notes=annotations["notes"],
            ),
            patient=Patient(name=name, known_by=known_by, code=code, folders=tuple(folders)),
            start=Start(microseconds=microseconds, clock=clock),
            nearby=tuple(
                Nearby(start=start, end=end, file=file, is_doubt=is_doubt)
                for start, end, file, is_doubt in stored["nearby"]
            ),
            absent=tuple(stored["absent"]),
            file_notes=tuple(stored["file_notes"]),
            timeline_notes=tuple(stored["timeline_notes"]),
            events=_periods_from_json(stored.get("events", [])),
            fields=stored.get("fields", {}),
            state=stored.get("state", ""),
            sidecars=sidecars,
            pattern_path=sources.get("pattern_path", ""),
        )


def _spans_from_json(stored: list[list[float]]) -> list[Span]:
    return [(start, end) for start, end in stored]


def _periods_as_json(periods: Sequence[Period]) -> list[tuple[float, float, str]]:
    return [(period.start, period.end, period.name) for period in periods]


def _periods_from_json(stored: list[tuple[float, float, str]]) -> tuple[Period, ...]:
    return tuple(Period(start=start, end=end, name=name) for start, end, name in stored)
