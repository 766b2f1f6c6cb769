"""Working out how a text table of stages or other events is laid out, with a header or none."""

import re
from collections import Counter
from itertools import pairwise
from pathlib import Path

from gpufd._readers.formats.text_cells import MISSING, NUMBER, split_cells, tidy_code
from gpufd._readers.labels import stages
from gpufd._readers.labels.span_rows import CLOCK, RECORDING_COLUMN
from gpufd._readers.sidecars import tsv
from gpufd._readers.sidecars.bids_events import STAGE_COLUMN
from gpufd._utils.errors import BadFile
from gpufd._utils.text import format_list

_OF_EVENT = r"((event|stage|epoch|recording)_?)?"
_IN_SECONDS = r"(_?(s|secs?|seconds|hh_mm_ss))?"
# The names that each column may have. Of several columns, the one that fits the first is taken.
COLUMN_NAMES = {
    "recording": ["recording", RECORDING_COLUMN, r"(subject|participant|patient)(_?id)?"],
    "onset": [
        "onset",
        rf"{_OF_EVENT}(onset|start|begin)(_?time)?{_IN_SECONDS}",
        rf"(elapsed_?)?(time|t|seconds?|secs?){_IN_SECONDS}",
        rf"(clock_?time|time_?stamp|date_?time){_IN_SECONDS}",
    ],
    "duration": ["duration", rf"{_OF_EVENT}(dur(ation)?|length){_IN_SECONDS}"],
    "offset": [rf"{_OF_EVENT}(end|stop)(_?time)?{_IN_SECONDS}", "offset"],
    "epoch": [r"epochs?(_?(n[or]?|num(ber)?|id|index))?"],
}
EVENT_COLUMNS = [
    r"(sleep_?)?(stages?|staging|scoring)",
    STAGE_COLUMN.pattern,
    r"trial_type",
    r"event(_?(type|name|label))?",
    r"labels?|annotations?|description|name|class|condition|task|state|type|value|scores?",
]
# The column that names the event, in a header that this module returns. There, the name of a column
# that is not used is in brackets.
EVENT = "event"
ANY_BUT_A_COUNTER = r"(?!(n[or]?|num(ber)?|id|idx|index|unnamed_0)$).+"
PLAIN_NUMBER = re.compile(r"\d+([.,]\d+)?")
PANDAS_HEADER = ["", "0"]  # of a series that has no name
N_SAMPLED_LINES = 40


class NoEvents(BadFile):
    """A file is no table of events at all, as opposed to one with a fault."""


def _is_time(cell: str) -> bool:
    """Return whether a cell could be a time: a number, or a reading of a clock."""
    return bool(NUMBER.fullmatch(cell[:100]) or CLOCK.fullmatch(cell))


def _is_stage(cell: str) -> bool:
    """Return whether a cell could name a stage of sleep, by a word or a code."""
    return stages.may_be_stage(tidy_code(cell))


def _is_most(flags: list[bool]) -> bool:
    """Return whether over half of the flags are true."""
    return 2 * sum(flags) > len(flags)


def _find_delimiter(lines: list[str]) -> str | None:
    """Return the mark between the cells of a table's last lines. None is for runs of blanks."""
    unquoted = [re.sub('"[^"]*"', "0", line).strip(" ") for line in lines]
    for mark in tsv.DELIMITERS:
        if _is_most([mark in line for line in unquoted]):
            return mark
    is_one_column = _is_most([_is_stage(line) or " " not in line for line in unquoted])
    return "\t" if is_one_column else None


def _split(line: str, delimiter: str | None) -> list[str]:
    """Split a line into cells, without the empty ones at its end."""
    cells = split_cells(line, delimiter)
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _count_known_names(names: list[str], event_column: str | None) -> int:
    """Return how many of a line's cells, as names of columns, are known ones."""
    patterns = [pattern for group in COLUMN_NAMES.values() for pattern in group] + EVENT_COLUMNS
    known = re.compile("|".join(f"(?:{pattern})" for pattern in patterns))
    wanted = tsv.normalise_column_name(event_column or "")
    return sum(bool(known.fullmatch(name)) or (bool(name) and name == wanted) for name in names)


def _find_named_header(
    lines: list[tsv.NumberedLine], delimiter: str | None, n_columns: int, event_column: str | None
) -> tsv.Header | None:
    """Return the line that has the most known names of columns, and no time or stage."""
    best = None
    best_count = 0
    for number, line in lines[: tsv.MAX_HEADER_SEARCH]:
        cells = split_cells(line, delimiter)
        if len(_split(line, delimiter)) < n_columns or any(map(_is_time, cells)):
            continue
        names = tsv.name_columns(cells, {})
        count = _count_known_names(names, event_column)
        if count > best_count and not any(map(stages.PLAIN_STAGE.fullmatch, cells)):
            best = tsv.Header(number, delimiter, names)
            best_count = count
    return best


def _find_column(path: Path, names: list[str], patterns: list[str], role: str) -> int | None:
    """Return the column that fits the earliest pattern, and refuse a table in which several do."""
    for pattern in patterns:
        columns = [column for column, name in enumerate(names) if re.fullmatch(pattern, name)]
        if len(columns) > 1:
            listed = format_list([names[column] for column in columns])
            remedy = "name one with --event-column" if role == "event" else "rename all but one"
            raise BadFile(path, f"its columns {listed} could each be the {role}: {remedy}")
        if columns:
            return columns[0]
    return None


def _assign_roles(path: Path, names: list[str], event_column: str | None) -> list[str]:
    """Return a header's names, with EVENT and those of COLUMN_NAMES for the columns in use."""
    names = list(names)
    roles = {}
    if event_column and tsv.normalise_column_name(event_column) in names:
        roles[names.index(tsv.normalise_column_name(event_column))] = EVENT
    for role, patterns in COLUMN_NAMES.items():
        free = ["" if column in roles else name for column, name in enumerate(names)]
        if (column := _find_column(path, free, patterns, role)) is not None:
            roles[column] = role
    if EVENT not in roles.values():
        free = ["" if column in roles else name for column, name in enumerate(names)]
        column = _find_column(path, free, EVENT_COLUMNS, "event")
        if column is None:
            column = _find_column(path, free, [ANY_BUT_A_COUNTER], "event")
        if column is None:
            raise NoEvents(path, "no column names its events: add one named event")
        roles[column] = EVENT
    if "onset" in names and "duration" in names:  # as in BIDS, whose offset may be anything
        roles = {column: role for column, role in roles.items() if names[column] != "offset"}
    return [roles.get(column, f"({name})") for column, name in enumerate(names)]


def _infer_roles(path: Path, rows: list[list[str]], lists_ends: bool) -> list[str]:
    """Return the roles of the columns of a table with no header, by what they hold.

    With `lists_ends`, a lone column of times has the end of each stage, as Visbrain writes it.
    """
    columns = [list(cells) for cells in zip(*rows, strict=False)]
    timed = [index for index, cells in enumerate(columns) if all(map(_is_time, cells))]
    worded = [index for index in range(len(columns)) if index not in timed]
    coded = [index for index in timed if all(map(_is_stage, columns[index]))]
    staged = [index for index in worded if _is_most(list(map(_is_stage, columns[index])))]
    # The events are named by a column of stages, or else of any text, or else the last of codes.
    candidates = staged or worded or coded[-1:]
    if len(candidates) != 1 or (len(columns) == 1 and not (staged or coded)):
        problem = "it has neither a header nor one stage on each line"
        raise NoEvents(path, f"{problem}: name its columns onset, duration and event")

    # A first column that mostly repeats itself cannot hold onsets or the numbers of epochs.
    if len(coded) == len(columns) > 1 and len(set(columns[0])) < len(rows) / 2:
        problem = "it has several columns of codes, and no times"
        raise BadFile(path, f"{problem}: add a header that names one of them stage")

    roles = [f"({index})" for index in range(len(columns))]
    roles[candidates[0]] = EVENT
    timed = [index for index in timed if index != candidates[0]]
    if timed and _counts_up(columns[timed[0]]):
        roles[timed.pop(0)] = "epoch"
    if len(timed) == 1 and lists_ends:
        roles[timed[0]] = "offset"
    elif timed:
        roles[timed[0]] = "onset"
    if len(timed) > 1:
        onsets, others = (columns[index] for index in timed[:2])
        if len(rows) > 2 and onsets[1:] == others[:-1]:
            roles[timed[1]] = "offset"
        elif any(map(_can_only_be_duration, others, onsets)):
            roles[timed[1]] = "duration"
        else:
            problem = f"its column {timed[1] + 1} may hold durations or ends"
            raise BadFile(path, f"{problem}: add a header, such as onset,duration,event")
    return roles


def _can_only_be_duration(cell: str, onset: str) -> bool:
    """Return whether a cell is a number that is less than its row's onset, or is unlike it."""
    if not PLAIN_NUMBER.fullmatch(cell):
        return False
    if not PLAIN_NUMBER.fullmatch(onset):
        return True
    return float(cell.replace(",", ".")) < float(onset.replace(",", "."))


def _counts_up(cells: list[str]) -> bool:
    """Return whether the cells are consecutive whole numbers, as the numbers of epochs are."""
    codes = list(map(tidy_code, cells))
    if len(codes) < 2 or not all(code.isdecimal() and len(code) < 10 for code in codes):
        return False
    return all(int(later) - int(earlier) == 1 for earlier, later in pairwise(codes))


def _is_data(cells: list[str], n_columns: int) -> bool:
    """Return whether a line is a row of stages or events, and not a title or a header."""
    if n_columns == 1:
        return len(cells) == 1 and (_is_stage(cells[0]) or cells[0].lower() in MISSING)
    if cells == PANDAS_HEADER:
        return False
    return len(cells) >= n_columns and any(map(_is_time, cells))


def find_layout(
    path: Path,
    lines: list[tsv.NumberedLine],
    comments: list[tsv.NumberedLine],
    event_column: str | None,
) -> tuple[tsv.Header, list[str]]:
    """Return a header that has each column's role for its name, and the names as the file has them.

    A table with no header gets one just above its first row, and no names.
    """
    last_lines = [line for _, line in lines[-N_SAMPLED_LINES:]]
    n_titles = next((i for i, line in enumerate(last_lines) if re.search(r"\d", line)), 0)
    last_lines = last_lines[max(n_titles, len(last_lines) // 2) :]
    delimiter = _find_delimiter(last_lines)
    widths = Counter(len(_split(line, delimiter)) for line in last_lines)
    n_columns = min(widths, key=lambda width: (-widths[width], width), default=1)

    header = _find_named_header(lines, delimiter, n_columns, event_column)
    if not header and n_columns > 1:
        header = _find_named_header(comments, delimiter, n_columns, event_column)
    if header and n_columns > 1:
        return header._replace(names=_assign_roles(path, header.names, event_column)), header.names

    rows = [(number, _split(line, delimiter)) for number, line in lines]
    start = next((i for i, (_, cells) in enumerate(rows) if _is_data(cells, n_columns)), None)
    if start is None:
        raise NoEvents(path, "it lists no stages or events: check that it is the right file")
    titles = [line for _, line in lines[:start]]
    body = [cells for _, cells in rows[start:]]
    # Visbrain starts with lines such as "*Duration_sec 28800", and then lists each stage's end.
    lists_ends = any(cells[0].startswith("*Duration") for cells in body[:1] if cells)
    while body and body[0][:1] and body[0][0].startswith("*"):
        body.pop(0)
        start += 1
    if not body or len(titles) > tsv.MAX_HEADER_SEARCH:
        raise NoEvents(path, "it lists no stages or events: check that it is the right file")
    roles = _infer_roles(path, [cells for cells in body if len(cells) >= n_columns], lists_ends)
    return tsv.Header(rows[start][0] - 1, delimiter, roles), header.names if header else []
