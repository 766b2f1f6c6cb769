"""A user's own table of seizures: recording, onset, and duration or end."""

import math
import re
import unicodedata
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
# Other names for each column, such as file_name or seizure_start_time.
SYNONYMS = {
    "recording": r"((edf|eeg|recording)_)?(file_?(name|path)?|name|path)|record|edf|recording_id",
    "onset": r"((seizure|sz)_?)?(onset|start|begin)(_?time)?",
    "offset": r"((seizure|sz)_?)?(offset|end|stop)(_?time)?",
    "duration": r"((seizure|sz)_?)?(duration|length)",
}
CLOCK = re.compile(r"(\d{1,4}):([0-5]?\d):([0-5]?\d(?:[.,]\d+)?)")  # as in 0:01:30.5
# Stands for the name, in a table with no such column. Results files hold it: never reword it.
THE_ONLY_ONE = "(the only recording)"


def _parse_time(row: tsv.Row, column: str) -> float:
    """Parse a cell of seconds, or of hours, minutes and seconds. Return NaN if it is empty."""
    cell = row.text(column)
    if clock := CLOCK.fullmatch(cell):
        hours, minutes, seconds = (float(part.replace(",", ".")) for part in clock.groups())
        return 3600 * hours + 60 * minutes + seconds
    if re.fullmatch(r"\d+:\d\d", cell):
        raise row.error(f"has {cell!r}, which may be minutes or hours, unlike 0:01:30")
    return row.seconds(column)


def _parse_seizure(row: tsv.Row) -> Span | None:
    """Return a row's seizure, or None for a row that says that its recording has none.

    An end that is missing, or equal to the onset, becomes NaN, for not known.
    """
    onset = _parse_time(row, "onset")
    duration = _parse_time(row, "duration")
    end = _parse_time(row, "offset")
    if abs(onset + duration - end) > 1:  # false if any of them is NaN
        raise row.error("has a duration and an end that do not agree")
    if math.isnan(end):
        end = onset + duration
    lacks_onset = math.isnan(onset)
    if end < onset or (lacks_onset and (duration > 0 or end > 0)):
        raise row.error("needs an onset, and an end that is not before it")
    if lacks_onset:
        return None
    return (onset, end if end > onset else math.nan)


def _parse_spelling(row: tsv.Row) -> str:
    """Return the text by which a row names its recording."""
    if "recording" not in row.cells:
        return THE_ONLY_ONE
    if not row.text("recording"):
        raise row.error("needs a recording")
    spelling = row.cells["recording"].removeprefix("'")  # which marks text in a spreadsheet
    return spelling.replace("\\", "/").removeprefix("./")


def list_spellings(name: str, path: Path) -> set[str]:
    """Return the ways in which a table may name a recording.

    They are its name in the results, and each tail of its path, with and without the suffix. Each
    comes with its accents composed and decomposed, since systems differ in that.
    """
    spellings = {name}
    for start in range(len(path.parts)):
        tail = Path(*path.parts[start:])
        spellings |= {tail.as_posix(), tail.with_suffix("").as_posix()}
    composed = {unicodedata.normalize("NFC", spelling) for spelling in spellings}
    decomposed = {unicodedata.normalize("NFD", spelling) for spelling in spellings}
    return spellings | composed | decomposed


@dataclass(frozen=True)
class SeizureTable:
    """The table that --seizures names."""

    path: str
    seizures: dict[str, list[Span]]  # by the recording, as the table spells it
    # The recording that each spelling was first taken for. A later namesake cannot take its rows.
    owners: dict[str, str] = field(default_factory=dict)
    has_clock_times: bool = False  # whether any onset is written like 0:01:30

    @classmethod
    def read(cls, path: Path) -> "SeizureTable":
        """Read a table. Its rows are not yet assigned to recordings, so `owners` is empty."""
        rows = list(tsv.read_rows(path, ("onset", "duration or offset"), SYNONYMS))
        seizures: dict[str, list[Span]] = {_parse_spelling(row): [] for row in rows}
        for row in rows:
            if seizure := _parse_seizure(row):
                seizures[_parse_spelling(row)].append(seizure)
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
        """Parse what `as_json` returned."""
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
        """Return whether two tables give the same seizures under the same spellings."""
        return self.seizures.keys() == other.seizures.keys() and all(
            same_spans(spans, other.seizures[spelling]) for spelling, spans in self.seizures.items()
        )

    def check_times(self, recording: Path, seizures: list[Span], end_s: float) -> None:
        """Refuse seizures past a recording's end, where times of day would mostly put them."""
        if any(onset > end_s for onset, _ in seizures):
            problem = f"it puts a seizure after the end of {recording.name}, as a time of day would"
            raise BadFile(self.path, f"{problem}: give times from the recording's start")

    @cached_property
    def _spellings_by_owner(self) -> dict[str, list[str]]:
        """The names by which the table's rows refer to each recording, by the recording's name."""
        spellings = defaultdict(list)
        for spelling, name in self.owners.items():
            spellings[name].append(spelling)
        return dict(spellings)

    def look_up(self, name: str, path: Path) -> Annotations | None:
        """Return the seizures that the table gives a recording, or None if it does not list it.

        A patient's other file, which is read only for its seizures, has no name. It takes the rows
        that fit its path and have no owner.
        """
        if name:
            spellings = self._spellings_by_owner.get(name, [])
        else:
            spellings = [
                spelling
                for spelling in list_spellings(name, path)
                if spelling in self.seizures and spelling not in self.owners
            ]
        if not spellings:
            return None
        seizures = [span for spelling in spellings for span in self.seizures[spelling]]
        return Annotations(USERS_TABLE, merge_spans(seizures))
