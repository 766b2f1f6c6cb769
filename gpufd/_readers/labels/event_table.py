"""A user's own events, from a table, a hypnogram, or a folder of hypnograms."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gpufd._readers.labels import event_files, hypnograms
from gpufd._readers.labels.event_files import Timetable, Timetables
from gpufd._readers.labels.events import USERS_EVENTS
from gpufd._readers.labels.span_rows import THE_ONLY_ONE, Clock
from gpufd._readers.labels.stages import INSTANT_S
from gpufd._readers.labels.user_table import UserTable
from gpufd._readers.recording import Event
from gpufd._utils.errors import BadFile


def _read_folder(folder: Path, event_column: str | None) -> Timetables:
    """Read the hypnograms at any depth of a folder, each for the recording of its name."""
    files_by_spelling: dict[str, Path] = {}
    for file in sorted(sorted(folder.rglob("[!.]*")), key=hypnograms.is_last_resort):
        is_candidate = file.suffix.lower() in hypnograms.SUFFIXES and file.is_file()
        if is_candidate and event_files.holds_stages(file):
            spelling = hypnograms.name_recording_of(file)
            is_second = files_by_spelling.setdefault(spelling, file) != file
            if is_second and not hypnograms.is_last_resort(file):
                problem = f"both it and {files_by_spelling[spelling]} are named after {spelling}"
                raise BadFile(file, f"{problem}: give --events a folder with one of them")
    return {
        spelling: event_files.read_timetables(file, event_column)[THE_ONLY_ONE]
        for spelling, file in files_by_spelling.items()
    }


def _compact(timetable: Timetable) -> Timetable:
    """Return a timetable with only what results store of it, and with like epochs joined."""
    events: list[Event] = []
    for event in timetable.events:
        last = events[-1] if events else None
        is_next = last and last.is_stage and last.onset + last.duration == event.onset
        if last and is_next and last.name == event.name:
            events[-1] = last._replace(duration=last.duration + event.duration)
        else:
            events.append(Event(event.onset, event.duration, event.name, is_stage=event.is_stage))
    return timetable._replace(events=events, is_in_doubt=False)  # the user has vouched for it


@dataclass(frozen=True)
class EventTable(UserTable[Timetable]):
    """What --events names. Each spelling has one timetable."""

    option = USERS_EVENTS
    item_name = "event"

    @classmethod
    def read(cls, path: Path, event_column: str | None = None) -> "EventTable":
        """Read the events. They are not yet assigned to recordings, so `owners` is empty."""
        if path.is_dir():
            timetables = _read_folder(path, event_column)
        else:
            timetables = event_files.read_timetables(path, event_column, needs_column=True)
        durations = [event.duration for table in timetables.values() for event in table.events]
        if max(durations, default=0) <= INSTANT_S:
            remedy = (
                "give each a duration or an end, or, if they are sleep stages, name their column "
                '"stage"'
            )
            raise BadFile(path, f"it has no event with a duration: {remedy}")
        return cls(str(path), {name: [_compact(table)] for name, table in timetables.items()})

    def as_json(self) -> dict[str, Any]:
        """Return what results files hold of it. The keys are fixed."""
        rows = {
            spelling: {
                "events": [
                    [event.onset, event.duration, event.text, event.is_stage]
                    for event in timetable.events
                ],
                "clock": timetable.clock.value,
                "assumed_epochs": timetable.assumed_epochs,
                "likely_epoch_s": timetable.likely_epoch_s,
            }
            for spelling, (timetable,) in self.rows.items()
        }
        return {"path": self.path, "rows": rows, "owners": self.owners}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "EventTable":
        """Parse what `as_json` returned."""
        rows = {}
        for spelling, timetable in stored["rows"].items():
            events = [
                Event(onset, duration, text, is_stage=is_stage)
                for onset, duration, text, is_stage in timetable["events"]
            ]
            clock = Clock(timetable["clock"])
            rows[spelling] = [
                Timetable(
                    events,
                    clock,
                    timetable["assumed_epochs"],
                    likely_epoch_s=timetable.get("likely_epoch_s", 0),
                )
            ]
        return cls(stored["path"], rows, stored["owners"])
