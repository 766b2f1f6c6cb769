"""The rows of a user's table of spans, whether of seizures, stages or other events."""

import math
import re
import unicodedata
from datetime import datetime
from enum import StrEnum
from pathlib import Path

from gpufd._readers.labels.annotations import Span
from gpufd._readers.sidecars import tsv

DAY_S = 86400
# Stands for the name, in a table with no such column. Results files hold it: never reword it.
THE_ONLY_ONE = "(the only recording)"
RECORDING_COLUMN = (
    r"((edf|eeg|recording)_)?(file_?(name|path)?|path)|record|edf|recording_(id|name)"
)

# As in 0:01:30.5, "2020-01-31 22:10:00", "10:10:00 PM" or 22.10.00.
CLOCK = re.compile(
    r"(?P<date>\d{1,4}[-/.]\d\d?[-/.]\d{1,4}[ T]+)?"
    r"(?P<hours>\d{1,4})(?P<mark>[:.])(?P<minutes>[0-5]?\d)(?P=mark)"
    r"(?P<seconds>[0-5]?\d(?:[.,]\d+)?) ?(?P<half>[AP]M)?",
    re.I,
)


class Clock(StrEnum):
    """What a time counts from. Results files hold the values."""

    SECONDS = ""  # from the recording's start
    EITHER = "h:m:s"  # from that or from midnight
    TIME_OF_DAY = "time of day"


def find_clock(cell: str) -> Clock:
    """Return what a time counts from, as far as the way in which it is written shows."""
    clock = CLOCK.fullmatch(cell)
    if not clock:
        return Clock.SECONDS
    # MNE saves the annotations of a recording with no date as times on this day.
    has_date = clock["date"] and not clock["date"].startswith("1970-01-01")
    is_time_of_day = has_date or clock["half"] or clock["mark"] == "."
    return Clock.TIME_OF_DAY if is_time_of_day else Clock.EITHER


def seconds_of_day(time: datetime) -> float:
    """Return the seconds since midnight."""
    return 3600 * time.hour + 60 * time.minute + time.second + time.microsecond / 1e6


def parse_time(row: tsv.Row, column: str) -> float:
    """Parse a cell of seconds, or of hours, minutes and seconds. Return NaN if it is empty."""
    cell = row.text(column)
    if clock := CLOCK.fullmatch(cell):
        hours = int(clock["hours"])
        if clock["half"]:
            hours = hours % 12 + (12 if clock["half"].upper() == "PM" else 0)
        return 3600 * hours + 60 * int(clock["minutes"]) + float(clock["seconds"].replace(",", "."))
    if re.fullmatch(r"\d+:\d\d", cell):
        raise row.error(f"has {cell!r}, which may be minutes or hours (write it like 0:01:30)")
    return row.seconds(column)


def parse_span(row: tsv.Row, may_pass_midnight: bool = False) -> Span | None:
    """Return a row's span, or None for a row that says that its recording has none.

    An end that is missing, or equal to the onset, becomes NaN, for not known.
    """
    onset = parse_time(row, "onset")
    duration = parse_time(row, "duration")
    end = parse_time(row, "offset")
    if may_pass_midnight and find_clock(row.text("offset")) and onset - end > DAY_S / 2:
        end += DAY_S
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


def parse_spelling(row: tsv.Row) -> str:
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
