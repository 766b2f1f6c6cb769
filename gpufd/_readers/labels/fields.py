"""What a whole recording belongs to, by --pattern, by its BIDS name and by --participants."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from statistics import median
from typing import Any

from gpufd._readers.formats.text_dialect import MISSING, split
from gpufd._readers.labels.timeline import STATES
from gpufd._readers.recording import name_as_text
from gpufd._readers.sidecars import bids, tsv
from gpufd._utils.errors import BadFile
from gpufd._utils.text import hdf5_safe

Fields = dict[str, str]
Line = tuple[int, list[str]]  # of a table: its number, and its cells

# The tables' own columns.
TAKEN = re.compile(
    r"recording|estimator|channel|value|repeats|bad|event|level|(start|end|to_onset|from_offset)_s"
)
FIELD = re.compile(r"\{([^{}]*)\}|\*")
PATIENT_COLUMN = re.compile(
    r"(participant|patient|subject|subj?|person|case|record)?_?(id|name|code)?(?<=.)"
)
BIDS_ENTITIES = "task", "ses", "run"
MISFIT = "its name does not fit --pattern, so it has none of those fields"
AMBIGUOUS = "its name fits --pattern in more than one way, so the earlier fields took the least"
NO_STATE = f"the {{state}} in its name is none of {', '.join(STATES)}, so it was ignored"
PATTERN_NOTES = MISFIT, AMBIGUOUS, NO_STATE
NOT_LISTED = "its patient is not in the table of participants"


def check_pattern(pattern: str) -> str:
    names = [found[1] for found in FIELD.finditer(pattern) if found[1]]
    is_whole = names and not set("{}") & set(FIELD.sub("", pattern))
    if not (is_whole and all(map(str.isidentifier, names)) and len(set(names)) == len(names)):
        raise ValueError(
            f'pattern must name each field once, as in "{{patient}}_{{task}}", not {pattern!r}'
        )
    if taken := next(filter(TAKEN.fullmatch, names), None):
        raise ValueError(f"tables have a column {taken} of their own: rename that field of pattern")
    return pattern.replace("\\", "/")


def _match(pattern: str, tail: str, text: str, state: str) -> Fields | None:
    """`text` and `state` are what a field and {state} may be. The name's suffix may be left out."""
    parts = FIELD.split(pattern)
    regex = re.escape(parts[0])
    for name, following in zip(parts[1::2], parts[2::2], strict=True):
        regex += f"(?P<{name}>{state if name == 'state' else text})" if name else "[^/]*?"
        regex += re.escape(following)
    stem = re.sub(r"\.\w+(\.gz)?$", "", tail)
    found = re.fullmatch(regex, stem) or re.fullmatch(regex, tail)
    return found.groupdict() if found else None


def match_pattern(pattern: str, path: Path) -> tuple[Fields, list[str]]:
    """With notes. The path's end is matched, so the folder that a run was given does not matter."""
    tail = name_as_text("/".join(path.parts[-1 - pattern.count("/") :]))
    known_state = f"(?i:{'|'.join(STATES)})"
    if (fields := _match(pattern, tail, "[^/]+?", known_state)) is not None:
        is_clear = fields == _match(pattern, tail, "[^/]+", known_state)
        if "state" in fields:
            fields["state"] = fields["state"].lower()
        return fields, [] if is_clear else [AMBIGUOUS]
    fields = _match(pattern, tail, "[^/]+?", "[^/]+?")
    if fields is None or fields != _match(pattern, tail, "[^/]+", "[^/]+"):
        return {}, [MISFIT]
    del fields["state"]
    return fields, [NO_STATE]


def in_bids_name(path: Path) -> Fields:
    entities = bids.entities(path) if path.name.startswith("sub-") else {}
    return {key: name_as_text(entities[key]) for key in BIDS_ENTITIES if key in entities}


def _patient_key(name: str) -> str:
    return name.removeprefix("'").casefold().removeprefix("sub-")


@dataclass(frozen=True)
class Participants:
    path: str
    rows: dict[str, Fields]

    @classmethod
    def read(cls, path: Path) -> "Participants":
        (_, (_, *header)), *body = _rows_from_header(path)
        names = [f"participant_{n}" if _is_taken(n) else n for n in header]
        if len(set(filter(None, names))) < len(list(filter(None, names))):
            raise BadFile(path, "two of its columns have one name: rename one")
        patients: dict[str, Fields] = {}
        for number, (patient, *cells) in body:
            if len(cells) < len(names) or any(cells[len(names) :]):
                problem = (
                    f"line {number} has {len(cells) + 1} values, and the header {len(names) + 1}"
                )
                raise BadFile(path, f"{problem}: mend it")
            if any(cell for name, cell in zip(names, cells, strict=False) if not name):
                raise BadFile(path, f"line {number} has a value in a column with no name: name it")
            own = {
                n: "" if c.lower() in MISSING else c
                for n, c in zip(names, cells, strict=False)
                if n
            }
            if patients.setdefault(_patient_key(patient), own) != own:
                remedy = "keep one, and name the patients in the first column"
                raise BadFile(path, f"it has two different rows for {patient}: {remedy}")
        return cls(str(path), patients)

    def as_json(self) -> dict[str, Any]:
        """Return what results files hold of it. The keys are fixed."""
        return {"path": self.path, "rows": self.rows}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Participants":
        return cls(path=stored["path"], rows=stored["rows"])

    def of(self, patient: str) -> Fields | None:
        return self.rows.get(_patient_key(patient))


def _rows_from_header(path: Path) -> list[Line]:
    """With their lines' numbers. A title above the header leaves most columns empty."""
    lines = [each for each in tsv.lines_of(path) if not re.fullmatch("sep=.", each[1], re.I)]

    def width(delimiter: str | None) -> float:
        return median(len(split(line, delimiter)) for _, line in lines) if lines else 0

    delimiter = max(tsv.DELIMITERS[:-1], key=width)
    rows = [(n, [hdf5_safe(cell).strip() for cell in split(line, delimiter)]) for n, line in lines]
    filled = [sum(map(bool, cells)) for _, cells in rows]
    if not any(filled):
        raise BadFile(path, "it has no header: name the columns, with the patient's first")
    rows = rows[next(i for i, count in enumerate(filled) if 2 * count > max(filled)) :]
    comments = [
        (number, [hdf5_safe(cell).strip() for cell in split(line, delimiter)])
        for number, line in tsv.comments_of(path)
        if number < rows[0][0]
    ]
    header = _header_among_comments(path, comments, rows)
    return [header, *rows] if header else rows


def _names_patients(cells: list[str]) -> bool:
    return PATIENT_COLUMN.fullmatch(tsv.column_name(cells[0])) is not None


def _header_among_comments(path: Path, comments: list[Line], rows: list[Line]) -> Line | None:
    """Return the comment above the rows that is their header, if any. Refuse any doubt."""
    (row_number, first_row), *later_rows = rows
    candidates = [
        (number, cells)
        for number, cells in comments
        if len(cells) >= len(first_row) and any(cells[1:])
    ]
    if not candidates or _names_patients(first_row):
        return None
    for number, cells in candidates:
        if _names_patients(cells):
            return number, cells

    is_numbered = re.search(r"\d", first_row[0]) is not None
    later_are_numbered = [re.search(r"\d", cells[0]) is not None for _, cells in later_rows]
    if later_rows and all(later_are_numbered) and not is_numbered:
        return None
    later_cells = {pair for _, cells in later_rows for pair in enumerate(cells) if pair[1]}
    is_data = is_numbered or not later_cells.isdisjoint(enumerate(first_row))
    if is_data and len(candidates) == 1:
        return candidates[0]
    problem = f"its header may be line {candidates[0][0]}, which is a comment, or line {row_number}"
    raise BadFile(path, f"{problem}: name the header's first column participant_id")


def _is_taken(name: str) -> bool:
    return name in ("patient", "state") or TAKEN.fullmatch(name) is not None


def count_levels(every: Iterable[Fields]) -> dict[str, dict[str, int]]:
    """For each column, how many recordings have each of its values."""
    counts: dict[str, Counter[str]] = defaultdict(Counter)
    for column, value in (pair for fields in every for pair in fields.items()):
        counts[column][value or "(empty)"] += 1
    return {column: dict(sorted(own.items())) for column, own in counts.items()}
