"""Small tables with named columns, such as events, channels and lists of seizures."""

import math
import re
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

from gpufd._readers.formats.text_cells import COMMENT, MISSING, is_ignored, split_cells
from gpufd._readers.formats.text_encoding import read_sidecar_lines
from gpufd._utils.errors import BadFile

NumberedLine = tuple[int, str]  # counted from 1

DELIMITERS = ("\t", ";", ",", "|")
MAX_HEADER_SEARCH = 60  # lines
MAX_CELL_LINES = 50  # of one quoted cell
WRITE_A_POINT = "write seconds with a decimal point alone"

SECONDS_SUFFIX = re.compile(
    r"[ _]*[(\[](s|secs?|seconds)[)\]]$|_(s|secs?|seconds)$"
)  # " (s)", "_s"
AMBIGUOUS_COMMA = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")  # as in 1,234
AMBIGUOUS_POINT = re.compile(r"[1-9]\d{0,2}\.\d{3}")  # as in 1.234
DECIMAL_COMMA = re.compile(r"\d+,\d+")
SPREADSHEET_ERROR = re.compile(r"#[A-Z/0]+[!?]")  # as in #DIV/0! or #NAME?
COMMENT_MARK = re.compile(r'^("?)\s*(#+|%+|//) *')  # perhaps inside a quote
UNIT_OF_TIME = re.compile(r"[(\[]?(s|secs?|seconds|-|)[)\]]?")  # a cell in a row of units
QUOTED_CELL = re.compile(r'(?:^|(?<=[\t;,|])) *"(?:[^"]|"")*+" *(?=$|[\t;,|])')
UNCLOSED_CELL = re.compile(r'(?:^|[\t;,|]) *"(?:[^"]|"")*+$')
# The tables of BIDS in which NA and null are values like any other.
BIDS_TABLE = re.compile(r"participants\.tsv|(.*_)?events\.tsv")


def is_missing(path: Path, cell: str) -> bool:
    """Return whether a cell of text in this table says that its value is missing."""
    return cell.lower() in (("", "n/a") if BIDS_TABLE.fullmatch(path.name) else MISSING)


def normalise_column_name(text: str) -> str:
    """Normalise a column's name: "Trial Type" and "trialType" to trial_type, "End (s)" to end."""
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", text)
    text = SECONDS_SUFFIX.sub("", text.strip().lower())
    return re.sub(r"[\W_]+", "_", text).strip("_")


def parse_seconds(path: Path, line_number: int, cell: str) -> float:
    """Parse a cell of seconds, with a decimal point or comma. Return NaN if it says "not known"."""
    if cell.lower() in MISSING or cell.lower() == "none":
        return math.nan
    if AMBIGUOUS_COMMA.fullmatch(cell):
        problem = f"line {line_number} has {cell!r}, whose comma may mark thousands or decimals"
        raise BadFile(path, f"{problem}: {WRITE_A_POINT}")
    try:
        value = float(cell.replace(",", "."))
    except ValueError:
        value = math.nan
    if not abs(value) < 1e10:
        problem = f"line {line_number} has {cell[:40]!r} where seconds should be"
        raise BadFile(path, f"{problem}: correct it")
    return value


class Row(NamedTuple):
    """One line of a table."""

    path: Path
    line_number: int
    cells: dict[str, str]  # by the normalised name of their column

    def text(self, column: str) -> str:
        """Return a cell, or "" if it is absent or says that it is missing."""
        cell = self.cells.get(column, "")
        return "" if is_missing(self.path, cell) else cell

    def seconds(self, column: str) -> float:
        """Return a cell as seconds, or NaN if it is absent or says that it is missing."""
        return parse_seconds(self.path, self.line_number, self.cells.get(column, ""))

    def error(self, problem: str) -> BadFile:
        """Return an error about this line. The problem starts with a verb, as in "has no end"."""
        return BadFile(self.path, f"line {self.line_number} {problem}: correct it")


def _ends_inside_quotes(line: str) -> bool:
    """Return whether a line opens a quoted cell that it does not close."""
    return '"' in line and UNCLOSED_CELL.search(QUOTED_CELL.sub("", line)) is not None


def _join_quoted_lines(lines: list[str]) -> Iterator[NumberedLine]:
    """Yield the lines with their numbers, joined with a space where a quoted cell is broken.

    A quote that no later line closes at the end of a cell is taken for an ordinary character.
    """
    index = 0
    while index < len(lines):
        line = lines[index]
        n_lines = 1
        while _ends_inside_quotes(line) and n_lines < min(MAX_CELL_LINES, len(lines) - index):
            line += " " + lines[index + n_lines]
            n_lines += 1
        if n_lines > 1 and '"' in QUOTED_CELL.sub("", line):
            line = lines[index]
            n_lines = 1
        yield index + 1, line
        index += n_lines


def read_numbered_lines(path: Path) -> list[NumberedLine]:
    """Read all lines. An empty file is refused, being no evidence that there is nothing to list."""
    lines = read_sidecar_lines(path)
    if not any(map(str.strip, lines)):
        raise BadFile(path, "it is empty: download it again, or remove it")
    return list(_join_quoted_lines(lines))


def read_lines(path: Path) -> list[NumberedLine]:
    """Read the lines that are neither blank nor comments."""
    lines = read_numbered_lines(path)
    return [(number, line) for number, line in lines if not is_ignored(line.lstrip('"'))]


def read_comments(path: Path) -> list[NumberedLine]:
    """Read the comments, without their marks. NumPy's savetxt writes the header as one."""
    return [
        (number, COMMENT_MARK.sub(r"\1", line))
        for number, line in read_numbered_lines(path)
        if COMMENT.match(line.lstrip('"'))
    ]


class Header(NamedTuple):
    """The line of a table that names its columns."""

    line_number: int
    delimiter: str | None  # None for runs of blanks
    names: list[str]


def name_columns(cells: list[str], synonyms: Mapping[str, str]) -> list[str]:
    """Normalise a header's cells, and replace the synonyms of any name that it lacks.

    Beside a column named exactly duration, one named Duration stays as it is written.
    """
    names = []
    for cell in cells:
        name = normalise_column_name(cell)
        names.append(cell if name in cells else name)
    for wanted, pattern in synonyms.items():
        if wanted not in names:
            names = [wanted if re.fullmatch(pattern, name) else name for name in names]
    return names


def _find_header(
    lines: list[NumberedLine], required: list[set[str]], synonyms: Mapping[str, str]
) -> Header | None:
    """Return the first line that has a name from each of the required sets."""
    for number, line in lines[:MAX_HEADER_SEARCH]:
        for delimiter in (*DELIMITERS, None):
            names = name_columns(split_cells(line, delimiter), synonyms)
            if all(alternatives.intersection(names) for alternatives in required):
                return Header(number, delimiter, names)
    return None


def _refuse_ambiguous_points(path: Path, cells: list[str]) -> None:
    """Refuse a table that has both decimal commas and a number such as 1.234."""
    example = next(filter(AMBIGUOUS_POINT.fullmatch, cells), None)
    if example and any(map(DECIMAL_COMMA.fullmatch, cells)):
        problem = f"it has decimal commas, so the point in {example!r} may mark thousands"
        raise BadFile(path, f"{problem}: {WRITE_A_POINT}")


def read_rows(
    path: Path, required: Collection[str], synonyms: Mapping[str, str] = {}
) -> Iterator[Row]:
    """Return the rows below the first line, or else comment, that has the required columns.

    One of those may be written "a or b". `synonyms` has a regular expression of other names for
    some columns.
    """
    lines = read_lines(path)
    alternatives = [set(column.split(" or ")) for column in required]
    header = _find_header(lines, alternatives, synonyms)
    header = header or _find_header(read_comments(path), alternatives, synonyms)
    if not header:
        raise BadFile(path, f"it lacks a header with the columns {', '.join(required)}: add them")
    required_names = set(header.names).intersection(set().union(*alternatives))
    for name in (*synonyms, *sorted(required_names)):
        if header.names.count(name) > 1:
            raise BadFile(path, f"two of its columns could each be the {name}: rename one")
    return split_rows(path, lines, header, required_names)


def split_rows(
    path: Path, lines: list[NumberedLine], header: Header, required_names: Collection[str]
) -> Iterator[Row]:
    """Yield the rows below a header. Each must reach as far as the required columns."""
    names = header.names
    body = [
        (number, split_cells(line, header.delimiter))
        for number, line in lines
        if number > header.line_number
    ]
    if body and all(map(UNIT_OF_TIME.fullmatch, body[0][1])):
        del body[0]
    if header.delimiter != "\t":
        _refuse_ambiguous_points(path, [cell for _, cells in body for cell in cells])
    min_cells = 1 + max(map(names.index, required_names))
    for number, cells in body:
        row = Row(path, number, dict(zip(names, cells, strict=False)))
        if len(cells) < min_cells or any(cells[len(names) :]):
            raise row.error(f"has {len(cells)} values, and the header {len(names)}")
        for cell in cells:
            if SPREADSHEET_ERROR.fullmatch(cell):
                raise row.error(f"has {cell!r}, a spreadsheet's error")
        yield row
