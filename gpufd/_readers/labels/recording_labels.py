"""All that labels a recording's windows. Results keep it, so it outlasts the recording's files."""

import json
import math
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from gpufd._readers.labels.annotations import Annotations, Span
from gpufd._readers.labels.events import Period
from gpufd._readers.labels.patients import Patient, Start
from gpufd._readers.labels.timeline import STATES, Timeline

STORED_ANNOTATIONS = "source", "seizures", "complete", "doubts", "bad", "notes"


class Nearby(NamedTuple):
    """A seizure in another file of the patient, in seconds from this recording's start."""

    start: float
    end: float
    file: str  # its name
    is_doubt: bool = False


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
        annotations = {key: getattr(self.annotations, key) for key in STORED_ANNOTATIONS}
        return json.dumps(vars(self) | {"annotations": annotations})

    @classmethod
    def from_json(cls, text: str) -> "RecordingLabels":
        stored: dict[str, Any] = json.loads(text)
        annotations = stored.pop("annotations")
        for key in ("seizures", "doubts", "bad"):
            annotations[key] = list(map(tuple, annotations[key]))
        name, known_by, code, folders = stored.pop("patient")
        tuples: dict[str, Any] = {k: tuple(v) for k, v in stored.items() if isinstance(v, list)}
        tuples["patient"] = Patient(name, known_by, code, tuple(folders))
        tuples["start"] = Start(*stored["start"])
        tuples["nearby"] = tuple(Nearby(*each) for each in stored["nearby"])
        tuples["events"] = tuple(Period(*each) for each in stored.get("events", ()))
        return cls(**stored | tuples, annotations=Annotations(**annotations))
