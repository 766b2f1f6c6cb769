"""A user's own table of seizures: recording, onset, and duration or end."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gpufd._readers.labels.annotations import USERS_TABLE, Annotations, Span, merge_spans
from gpufd._readers.labels.span_rows import (
    RECORDING_COLUMN,
    Clock,
    find_clock,
    parse_span,
    parse_spelling,
)
from gpufd._readers.labels.user_table import UserTable
from gpufd._readers.sidecars import tsv
from gpufd._utils.errors import BadFile

HOW_TO_SAY_NONE = "give each a row in --seizures, with no onset if it has no seizure"
CLOCK_TIMES = "--seizures has times such as 00:00:20, which count from each recording's start"
# Other names for each column, such as file_name or seizure_start_time.
SYNONYMS = {
    "recording": RECORDING_COLUMN + r"|((edf|eeg)_)?name",
    "onset": r"((seizure|sz)_?)?(onset|start|begin)(_?time)?",
    "offset": r"((seizure|sz)_?)?(offset|end|stop)(_?time)?",
    "duration": r"((seizure|sz)_?)?(duration|length)",
}


@dataclass(frozen=True)
class SeizureTable(UserTable[Span]):
    """The table that --seizures names."""

    option = USERS_TABLE
    item_name = "seizure"

    has_clock_times: bool = False  # whether any onset is written like 0:01:30

    @classmethod
    def read(cls, path: Path) -> "SeizureTable":
        """Read a table. Its rows are not yet assigned to recordings, so `owners` is empty."""
        rows = list(tsv.read_rows(path, ("onset", "duration or offset"), SYNONYMS))
        seizures: dict[str, list[Span]] = {parse_spelling(row): [] for row in rows}
        for row in rows:
            for cell in map(row.text, ("onset", "offset", "duration")):
                if find_clock(cell) is Clock.TIME_OF_DAY:
                    raise row.error(f"has {cell!r} where seconds from the start should be")
            if seizure := parse_span(row):
                seizures[parse_spelling(row)].append(seizure)
        has_clock_times = any(find_clock(row.text("onset")) for row in rows)
        return cls(str(path), seizures, has_clock_times=has_clock_times)

    def as_json(self) -> dict[str, Any]:
        """Return what results files hold of it. The keys are fixed."""
        return {
            "path": self.path,
            "seizures": self.rows,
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
            rows=seizures,
            owners=stored["owners"],
            has_clock_times=stored["has_clock_times"],
        )

    def check_times(self, recording: Path, seizures: list[Span], end_s: float) -> None:
        """Refuse seizures past a recording's end, where times of day would mostly put them."""
        if any(onset > end_s for onset, _ in seizures):
            problem = f"it puts a seizure after the end of {recording.name}, as a time of day would"
            raise BadFile(self.path, f"{problem}: give times from the recording's start")

    def look_up(self, name: str, path: Path) -> Annotations | None:
        """Return the seizures that the table gives a recording, or None if it does not list it."""
        seizures = self.find_rows(name, path)
        return None if seizures is None else Annotations(USERS_TABLE, merge_spans(seizures))
