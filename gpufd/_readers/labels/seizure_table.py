"""A user's own table of seizures: recording, onset, and duration or end."""

import math
import re
from collections import defaultdict
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from gpufd._readers.labels.annotations import (
    USERS_TABLE,
    Annotations,
    Span,
    merge_spans,
    same_spans,
)
from gpufd._readers.sidecars import tsv
from gpufd._utils.errors import BadFile

HOW_TO_SAY_NONE = "give each a row in --seizures, with no onset if it has no seizure"
CLOCK_TIMES = "--seizures has times such as 00:00:20, which count from each recording's start"
SYNONYMS = {
    "recording": r"((edf|eeg|recording)_)?(file_?(name|path)?|name|path)|record|edf|recording_id",
    "onset": r"((seizure|sz)_?)?(onset|start|begin)(_?time)?",
    "offset": r"((seizure|sz)_?)?(offset|end|stop)(_?time)?",
    "duration": r"((seizure|sz)_?)?(duration|length)",
}
CLOCK = re.compile(r"(\d{1,4}):([0-5]?\d):([0-5]?\d(?:[.,]\d+)?)")
# Stands for the name, in a table with no such column. Results files hold it: never reword it.
THE_ONLY_ONE = "(the only recording)"


def _seconds(row: tsv.Row, column: str) -> float:
    if found := CLOCK.fullmatch(cell := row.text(column)):
        hours, minutes, seconds = (float(part.replace(",", ".")) for part in found.groups())
        return 3600 * hours + 60 * minutes + seconds
    if re.fullmatch(r"\d+:\d\d", cell):
        raise row.fault(f"has {cell!r}, which may be minutes or hours, unlike 0:01:30")
    return row.seconds(column)


def _seizure(row: tsv.Row) -> Span | None:
    onset, duration, end = (_seconds(row, each) for each in ("onset", "duration", "offset"))
    if abs(onset + duration - end) > 1:
        raise row.fault("has a duration and an end that do not agree")
    end = onset + duration if math.isnan(end) else end
    if end < onset or (math.isnan(onset) and (duration > 0 or end > 0)):
        raise row.fault("needs an onset, and an end that is not before it")
    return None if math.isnan(onset) else (onset, end if end > onset else math.nan)


def _recording(row: tsv.Row) -> str:
    if "recording" not in row.cells:
        return THE_ONLY_ONE
    if not row.text("recording"):
        raise row.fault("needs a recording")
    return row.cells["recording"].removeprefix("'").replace("\\", "/").removeprefix("./")


def spellings_of(name: str, path: Path) -> set[str]:
    """A recording's name in the results, and each tail of its path, with and without the suffix."""
    tails = (Path(*path.parts[at:]) for at in range(len(path.parts)))
    return {name} | {form.as_posix() for tail in tails for form in (tail, tail.with_suffix(""))}


@dataclass(frozen=True)
class SeizureTable:
    path: str
    seizures: dict[str, list[Span]]  # by the recording, as the table spells it
    # The recording that each spelling was first taken for. A later namesake cannot take its rows.
    owners: dict[str, str] = field(default_factory=dict)
    has_clock_times: bool = False

    @classmethod
    def read(cls, path: Path) -> "SeizureTable":
        rows = list(tsv.rows(path, ("onset", "duration or offset"), SYNONYMS))
        seizures: dict[str, list[Span]] = {_recording(row): [] for row in rows}
        for row in rows:
            if seizure := _seizure(row):
                seizures[_recording(row)].append(seizure)
        has_clock_times = any(CLOCK.fullmatch(row.text("onset")) for row in rows)
        return cls(str(path), seizures, has_clock_times=has_clock_times)

    def as_json(self) -> dict[str, Any]:
        """Return what results files hold of it. The keys are fixed."""
        return {
            "path": self.path,
            "seizures": self.seizures,
            "owners": self.owners,
            "has_clock_times": self.has_clock_times,
        }

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "SeizureTable":
        seizures = {
            spelling: [(onset, end) for onset, end in spans]
            for spelling, spans in stored["seizures"].items()
        }
        return cls(
            path=stored["path"],
            seizures=seizures,
            owners=stored["owners"],
            has_clock_times=stored["has_clock_times"],
        )

    def has_same_rows(self, other: "SeizureTable") -> bool:
        return self.seizures.keys() == other.seizures.keys() and all(
            same_spans(spans, other.seizures[spelling]) for spelling, spans in self.seizures.items()
        )

    def check_times(self, recording: Path, seizures: list[Span], end_s: float) -> None:
        """A time of day would be read as the time since the start, and mostly lie past the end."""
        if any(onset > end_s for onset, _ in seizures):
            problem = f"it puts a seizure after the end of {recording.name}, as a time of day would"
            raise BadFile(self.path, f"{problem}: give times from the recording's start")

    @cached_property
    def _owned(self) -> dict[str, list[str]]:
        spellings = defaultdict(list)
        for spelling, name in self.owners.items():
            spellings[name].append(spelling)
        return dict(spellings)

    def of(self, name: str, path: Path) -> Annotations | None:
        """A patient's other file, which is read only for its seizures, has no name."""
        spellings = self._owned.get(name, [])
        if not name:
            free = (each for each in spellings_of(name, path) if each not in self.owners)
            spellings = [each for each in free if each in self.seizures]
        if not spellings:
            return None
        seizures = (onset_and_end for each in spellings for onset_and_end in self.seizures[each])
        return Annotations(USERS_TABLE, merge_spans((onset, end) for onset, end in seizures))
