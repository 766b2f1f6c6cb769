"""BIDS's events.tsv, with the codes that its events.json files explain."""

import json
import math
import re
from collections.abc import Iterator, Sequence
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from gpufd._readers.formats.text_cells import tidy_code
from gpufd._readers.formats.text_encoding import read_sidecar_lines
from gpufd._readers.recording import Event, Recording, find_breaks, marks_a_break
from gpufd._readers.sidecars import bids, tsv
from gpufd._readers.sidecars.folders import SidecarCache
from gpufd._utils.text import format_list

Levels = dict[str, dict[str, str]]  # the meaning of each code, by its column

# Columns that say where or how sure, and not what.
DETAIL_COLUMN = re.compile(
    r"onset|duration|offset|sample.*|.*samples?|.*_time|confidence|channels?|electrodes?.*|"
    r"stim_file|recording_duration|localization|lateralization|vigilance|latency|"
    r"epoch(_?(n[or]?|num(ber)?|id))?|(.*_)?(index|idx)"
)
STAGE_COLUMN = re.compile(r"(.*_)?(sleep_?)?(stages?|staging|hypno(gram)?|scoring)\d*(_.*)?")
SEIZURE_FLAG_COLUMN = re.compile(r"(is_|has_)?(seizure|sz|ictal)")
NAMING_COLUMNS = ("trial_type", "event_type")
YES = ("1", "1.0", "true", "yes", "y")
NO = ("0", "0.0", "false", "no", "n")
MIN_SAMPLE_NUMBER = 1000  # a column that rises past this counts samples, and holds no codes


class EventsFile(NamedTuple):
    """The events of an events.tsv, and notes on which of its columns names them."""

    events: list[Event]
    notes: list[str]


def _read_levels(path: Path) -> Levels:
    """Read what events.json says that the codes mean. A malformed file says nothing."""
    levels: Levels = {}
    try:
        for column, description in json.loads("\n".join(read_sidecar_lines(path))).items():
            if not isinstance(description, dict):
                continue
            levels[tsv.normalise_column_name(column)] = {
                code: str(level.get("Description", "") if isinstance(level, dict) else level)
                for code, level in description.get("Levels", {}).items()
            }
    except (ValueError, AttributeError):
        return {}
    return levels


def _counts_samples(column: str, rows: list[tsv.Row]) -> bool:
    """Return whether a column's cells are large whole numbers that rise from row to row."""
    cells = [row.text(column) for row in rows]
    if len(cells) < 3 or not all(cell.isdecimal() and len(cell) < 20 for cell in cells):
        return False
    numbers = list(map(int, cells))
    return numbers[-1] >= MIN_SAMPLE_NUMBER and all(a < b for a, b in pairwise(numbers))


def _describe_event(row: tsv.Row, columns: list[str], levels: Levels) -> tuple[str, str]:
    """Return all that these columns of a row say, and what events.json says of their words.

    The meaning of a number goes into the first text, since a number says nothing itself.
    """
    texts = []
    explanations = []
    for column in columns:
        cell = row.text(column)
        meanings = levels.get(column, {})
        meaning = meanings.get(cell) or meanings.get(tidy_code(cell), "")
        if SEIZURE_FLAG_COLUMN.fullmatch(column) and cell.lower() in YES + NO:
            texts.append("seizure" if cell.lower() in YES else "no seizure")
        elif tidy_code(cell).lstrip("-").isdigit():
            texts += [cell, meaning]
        else:
            texts.append(cell)
            explanations.append(meaning)
    return _join_distinct(texts), _join_distinct(explanations)


def _join_distinct(texts: list[str]) -> str:
    """Join the texts with semicolons, without empty or repeated ones."""
    return "; ".join(dict.fromkeys(filter(None, texts)))


def _choose_naming_columns(
    columns: list[str], rows: list[tsv.Row], event_column: str | None
) -> tuple[list[str], list[str]]:
    """Return the columns whose first filled cell names an event, and notes on that choice.

    With no such column, an event is named by all that its row says.
    """
    notes = []
    if event_column:
        for column in (event_column, tsv.normalise_column_name(event_column)):
            if any(column in row.cells for row in rows):
                return [column], []
        if rows:
            notes.append(
                f"its events.tsv lacks the --event-column, and has: {format_list(columns)}"
            )
    naming = [column for column in NAMING_COLUMNS if any(row.text(column) for row in rows)]
    stage_columns = list(filter(STAGE_COLUMN.fullmatch, columns))
    if not naming and len(stage_columns) == 1:
        return stage_columns, notes
    if stage_columns and not event_column:
        note = "its events.tsv has columns of stages (--event-column names events by one of them)"
        notes.append(f"{note}: {format_list(stage_columns)}")
    return naming, notes


def read_events_file(
    path: Path, levels_files: Sequence[Path] = (), event_column: str | None = None
) -> EventsFile:
    """Read an events.tsv. An onset may be NaN.

    `levels_files` are its events.json files, the nearest first. Each column is described by the
    nearest that speaks of it.
    """
    levels: Levels = {}
    for file in reversed(levels_files):
        levels |= _read_levels(file)
    rows = list(tsv.read_rows(path, ("onset", "duration")))
    columns = [
        column
        for column in dict.fromkeys(column for row in rows for column in row.cells)
        if not DETAIL_COLUMN.fullmatch(tsv.normalise_column_name(column))
    ]
    columns = [
        column for column in columns if column in levels or not _counts_samples(column, rows)
    ]
    naming, notes = _choose_naming_columns(columns, rows, event_column)
    is_column_chosen = bool(naming) and naming[0] not in NAMING_COLUMNS
    are_stages = all(map(STAGE_COLUMN.fullmatch, naming or columns or [""]))

    events = []
    for row in rows:
        duration = row.seconds("duration")
        if duration < 0:
            raise row.error("has a negative duration")
        text, explanation = _describe_event(row, columns, levels)
        kind = next(filter(None, map(row.text, naming)), "")
        channels = row.text("channel") or row.text("channels") or row.text("ch_names")
        event = Event(
            onset=row.seconds("onset"),
            duration=0 if math.isnan(duration) else duration,
            text=text,
            kind=tidy_code(kind) if is_column_chosen else kind,
            channels=(channels,) if channels.lower() not in ("", "all") else (),
            explanation=explanation,
            # A row whose column of stages is empty is some other event.
            is_stage=are_stages and bool(kind or not naming),
            names_windows=bool(kind) or not is_column_chosen,
        )
        events.append(event)
    return EventsFile(events, notes)


def find_events(
    path: Path, cache: SidecarCache, event_column: str | None = None
) -> EventsFile | None:
    """Read a recording's events.tsv, or return None if it has no such file."""
    table = bids.find_sidecar(path, "events.tsv", cache)
    if not table:
        return None
    levels_files = tuple(bids.list_sidecars(path, "events.json", cache))
    cache.used.update(levels_files)
    return cache.read(read_events_file, table, levels_files, event_column)


def apply_joins(recording: Recording, cache: SidecarCache) -> None:
    """Give a recording that shows no pause itself the joins that MNE wrote into its events.tsv."""
    table = None if recording.pauses else bids.find_sidecar(recording.path, "events.tsv", cache)
    if table and any("boundary" in line for line in read_sidecar_lines(table)):
        events = cache.read(read_events_file, table).events
        recording.pauses = find_breaks(events, recording.signals[0].rate)


def without_breaks(events: list[Event]) -> list[Event]:
    """Return the events that do not merely mark a join."""
    return [event for event in events if not marks_a_break(event)]


def list_events_files(root: Path) -> Iterator[Path]:
    """Yield each events.tsv of a whole data set."""
    for pattern in ("*events.tsv", "sub-*/**/*events.tsv"):
        yield from filter(Path.is_file, root.glob(pattern))
