"""Fields: the columns that a whole recording has a value in, such as its task or its group.

They come from --pattern, from a BIDS name, and from a table of participants.
"""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

from gpufd._readers.formats.text_cells import split_cells
from gpufd._readers.labels.timeline import STATES
from gpufd._readers.recording import name_as_text
from gpufd._readers.sidecars import bids, tsv
from gpufd._utils.errors import BadFile
from gpufd._utils.text import hdf5_safe

Fields = dict[str, str]  # each value by its column

# The columns that every table of results has.
RESERVED_COLUMN = re.compile(
    r"recording|estimator|channel|value|repeats|bad|event|level|(start|end|to_onset|from_offset)_s"
)
PLACEHOLDER = re.compile(r"\{([^{}]*)\}|\*")  # in a pattern: {name} or *
# As in participant_id, subject or id, but not empty.
PATIENT_COLUMN = re.compile(
    r"(participant|patient|subject|subj?|person|case|record)?_?(id|name|code)?(?<=.)"
)
BIDS_ENTITIES = ("task", "ses", "run")

# What a field of a pattern may match.
_SHORTEST_TEXT = "[^/]+?"
_LONGEST_TEXT = "[^/]+"
_KNOWN_STATE = f"(?i:{'|'.join(STATES)})"


class FieldNote(StrEnum):
    """A note on a recording's fields. Code tests the member, and users see its value.

    A rerun takes such a note back when it no longer holds. RecordingLabels stores it in a fixed
    text of its own, so these may be reworded.
    """

    MISFIT = "its name does not fit --pattern, so the pattern's columns are empty for it"
    AMBIGUOUS = (
        "its name fits --pattern in more than one way, so the earlier fields got the shortest match"
    )
    NO_STATE = f"the {{state}} in its name is none of {', '.join(STATES)}, so it was ignored"
    NOT_LISTED = "its patient is not in the table of participants"


MISFIT = FieldNote.MISFIT
AMBIGUOUS = FieldNote.AMBIGUOUS
NO_STATE = FieldNote.NO_STATE
NOT_LISTED = FieldNote.NOT_LISTED
PATTERN_NOTES = (MISFIT, AMBIGUOUS, NO_STATE)


class PatternMatch(NamedTuple):
    """What a pattern makes of a path."""

    fields: Fields
    notes: list[FieldNote]


def check_pattern(pattern: str) -> str:
    """Check the value of --pattern, and return it with forward slashes."""
    names = [match[1] for match in PLACEHOLDER.finditer(pattern) if match[1]]
    has_stray_brace = re.search("[{}]", PLACEHOLDER.sub("", pattern))
    are_valid = all(map(str.isidentifier, names)) and len(set(names)) == len(names)
    if not names or has_stray_brace or not are_valid:
        raise ValueError(
            f'pattern must name each field once, as in "{{patient}}_{{task}}", not {pattern!r}'
        )
    for name in names:
        if RESERVED_COLUMN.fullmatch(name):
            raise ValueError(
                f"gpufd's tables already have a column {name}: rename that field of the pattern"
            )
    return pattern.replace("\\", "/")


def _match_tail(pattern: str, tail: str, field_regex: str, state_regex: str) -> Fields | None:
    """Match the tail of a path, with or without its suffix, and return the fields if it fits.

    The two regular expressions say what an ordinary field and {state} may be.
    """
    parts = PLACEHOLDER.split(pattern)  # literal texts, with a name or None for * between each two
    regex = re.escape(parts[0])
    for name, literal in zip(parts[1::2], parts[2::2], strict=True):
        if name:
            regex += f"(?P<{name}>{state_regex if name == 'state' else field_regex})"
        else:
            regex += "[^/]*?"
        regex += re.escape(literal)
    stem = re.sub(r"\.\w+(\.gz)?$", "", tail)
    match = re.fullmatch(regex, stem) or re.fullmatch(regex, tail)
    return match.groupdict() if match else None


def match_pattern(pattern: str | None, path: Path) -> PatternMatch:
    """Return the fields that a pattern, if there is one, gives a path.

    Only the path's end is matched, so the folder that a run was given does not matter. A match is
    unambiguous if it is the same whether the earlier fields take the least or the most.
    """
    if not pattern:
        return PatternMatch({}, [])
    n_parts = pattern.count("/") + 1
    tail = name_as_text("/".join(path.parts[-n_parts:]))

    fields = _match_tail(pattern, tail, _SHORTEST_TEXT, _KNOWN_STATE)
    if fields is not None:
        is_ambiguous = fields != _match_tail(pattern, tail, _LONGEST_TEXT, _KNOWN_STATE)
        if "state" in fields:
            fields["state"] = fields["state"].lower()
        return PatternMatch(fields, [AMBIGUOUS] if is_ambiguous else [])

    # The other fields may fit around a state that is none of those known.
    fields = _match_tail(pattern, tail, _SHORTEST_TEXT, _SHORTEST_TEXT)
    if fields is None or fields != _match_tail(pattern, tail, _LONGEST_TEXT, _LONGEST_TEXT):
        return PatternMatch({}, [MISFIT])
    del fields["state"]
    return PatternMatch(fields, [NO_STATE])


def parse_bids_fields(path: Path) -> Fields:
    """Return the task, session and run that a BIDS name has."""
    entities = bids.parse_entities(path) if bids.is_bids_name(path) else {}
    return {key: name_as_text(entities[key]) for key in BIDS_ENTITIES if key in entities}


def count_levels(recordings: Iterable[Fields]) -> dict[str, dict[str, int]]:
    """Count, for each column, how many recordings have each of its values."""
    counts: dict[str, Counter[str]] = defaultdict(Counter)
    for fields in recordings:
        for column, value in fields.items():
            counts[column][value or "(empty)"] += 1
    return {column: dict(sorted(levels.items())) for column, levels in counts.items()}


class _TableLine(NamedTuple):
    number: int
    cells: list[str]


def _patient_key(name: str) -> str:
    """Normalise a patient's name. A spreadsheet may have put ' before it, to mark it as text."""
    composed = unicodedata.normalize("NFC", name)  # macOS decomposes the accents in files' names
    return composed.removeprefix("'").casefold().removeprefix("sub-")


@dataclass(frozen=True)
class Participants:
    """A table whose first column names patients, and whose other columns are their fields."""

    path: str
    rows: dict[str, Fields]  # by the patient's normalised name

    @classmethod
    def read(cls, path: Path) -> "Participants":
        """Read a table. A column that results have too gets "participant_" before its name."""
        header, *body = _read_header_and_rows(path)
        columns = [
            f"participant_{name}" if _is_reserved(name) else name for name in header.cells[1:]
        ]
        named_columns = [column for column in columns if column]
        if len(set(named_columns)) < len(named_columns):
            raise BadFile(path, "two of its columns have the same name: rename one")
        rows: dict[str, Fields] = {}
        for line in body:
            patient = line.cells[0]
            fields = _parse_fields(path, line, columns)
            if rows.setdefault(_patient_key(patient), fields) != fields:
                remedy = "keep one, and name the patients in the first column"
                raise BadFile(path, f"it has two different rows for {patient}: {remedy}")
        return cls(str(path), rows)

    def as_json(self) -> dict[str, Any]:
        """Return what results files hold of it. The keys are fixed."""
        return {"path": self.path, "rows": self.rows}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Participants":
        """Parse what `as_json` returned."""
        return cls(path=stored["path"], rows=stored["rows"])

    def look_up(self, patient: str) -> Fields | None:
        """Return a patient's fields, or None if the table does not list them."""
        return self.rows.get(_patient_key(patient))


def _is_reserved(column: str) -> bool:
    """Return whether gpufd's own tables use this name for a column."""
    return column in ("patient", "state") or RESERVED_COLUMN.fullmatch(column) is not None


def _parse_fields(path: Path, line: _TableLine, columns: list[str]) -> Fields:
    """Return the fields in a patient's line. `columns` names the cells after the first."""
    cells = line.cells[1:]
    if len(cells) < len(columns) or any(cells[len(columns) :]):
        counts = f"{len(line.cells)} values, and the header {len(columns) + 1}"
        raise BadFile(path, f"line {line.number} has {counts}: correct it")
    fields = {}
    for column, cell in zip(columns, cells, strict=False):
        if column:
            fields[column] = "" if tsv.is_missing(path, cell) else cell
        elif cell:
            raise BadFile(path, f"line {line.number} has a value in a column with no name: name it")
    return fields


def _split_lines(lines: Iterable[tsv.NumberedLine], delimiter: str) -> list[_TableLine]:
    return [
        _TableLine(number, [hdf5_safe(cell).strip() for cell in split_cells(line, delimiter)])
        for number, line in lines
    ]


def _read_header_and_rows(path: Path) -> list[_TableLine]:
    """Read a table of participants from its header on."""
    lines = [
        (number, line)
        for number, line in tsv.read_lines(path)
        if not re.fullmatch("sep=.", line, re.I)  # a hint for Excel
    ]

    def count_columns(delimiter: str) -> float:
        """Return the median number of cells that this delimiter splits a line into."""
        return median(len(split_cells(line, delimiter)) for _, line in lines) if lines else 0

    delimiter = max(tsv.DELIMITERS, key=count_columns)
    rows = _split_lines(lines, delimiter)
    n_filled = [sum(map(bool, row.cells)) for row in rows]
    if not any(n_filled):
        raise BadFile(path, "it has no header: name the columns, with the participant's ID first")
    # A title above the header leaves most columns empty.
    n_titles = next(i for i, count in enumerate(n_filled) if 2 * count > max(n_filled))
    rows = rows[n_titles:]

    comments = _split_lines(tsv.read_comments(path), delimiter)
    comments_above = [comment for comment in comments if comment.number < rows[0].number]
    header = _find_header_in_comments(path, comments_above, rows)
    return [header, *rows] if header else rows


def _starts_like_header(line: _TableLine) -> bool:
    """Return whether a line's first cell is a usual name for the column of participants."""
    return PATIENT_COLUMN.fullmatch(tsv.normalise_column_name(line.cells[0])) is not None


def _starts_with_numbered_name(line: _TableLine) -> bool:
    """Return whether a line's first cell has a digit, as an ID such as sub-01 does."""
    return re.search(r"\d", line.cells[0]) is not None


def _find_header_in_comments(
    path: Path, comments: list[_TableLine], rows: list[_TableLine]
) -> _TableLine | None:
    """Return the comment that is the header, or None if the first row is. Refuse if unclear."""
    first_row, *later_rows = rows
    candidates = [
        comment
        for comment in comments
        if len(comment.cells) >= len(first_row.cells) and any(comment.cells[1:])
    ]
    if not candidates or _starts_like_header(first_row):
        return None
    for candidate in candidates:
        if _starts_like_header(candidate):
            return candidate

    # No line has a usual name for the patients' column, so see if the first row is like the rest.
    is_numbered = _starts_with_numbered_name(first_row)
    if later_rows and all(map(_starts_with_numbered_name, later_rows)) and not is_numbered:
        return None
    later_values = {
        (column, cell) for row in later_rows for column, cell in enumerate(row.cells) if cell
    }
    shares_a_value = not later_values.isdisjoint(enumerate(first_row.cells))
    if (is_numbered or shares_a_value) and len(candidates) == 1:
        return candidates[0]
    raise BadFile(
        path,
        f"its header may be line {candidates[0].number}, which is a comment, or line "
        f"{first_row.number}: name the header's first column participant_id",
    )
