"""Works out how a table of numbers was written, from its first lines, or says what is ambiguous."""

import csv
import re
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass
from functools import lru_cache
from itertools import filterfalse, islice, product
from pathlib import Path

from gpufd._readers.recording import MAX_CHANNELS
from gpufd._utils.errors import BadFile

MISSING = {"", "nan", "na", "n/a", "#n/a", "null"}
NUMBER = re.compile(r"[+-]?(?:[\d.,]*\d[\d.,]*(?:e[+-]?\d+)?|inf|infinity)", re.I)
CLOCK = re.compile(r"[\d/.T -]*\d:\d\d[\d:.,+Z -]*(?:[AP]M)?")
UNIT = re.compile(r"[(\[]?([uµμmn]?V|m?s|sec|a\.?u\.?|-|)[)\]]?", re.I)
COMMENT = re.compile(r"\s*(%|//|#(?!N/A|[A-Z/0]+[!?]))")  # and not a spreadsheet's error
SAMPLED_LINES = 300


def is_ignored(line: str) -> bool:
    """Blank, a comment, or a spreadsheet's empty row."""
    return not line.strip(' \t,;|"') or bool(COMMENT.match(line))


def split(line: str, delimiter: str | None) -> list[str]:
    if '"' not in line:
        return [cell.strip() for cell in line.split(delimiter)]
    text = line if delimiter else line.strip()
    try:
        cells = next(csv.reader([text], delimiter=delimiter or " ", skipinitialspace=True))
    except csv.Error:
        return [line]
    return [cell.strip() for cell in cells]


@lru_cache(maxsize=2**16)  # a wide table's first lines are gone through several times
def _is_number(cell: str) -> bool:
    return cell.lower() in MISSING or (len(cell) < 100 and NUMBER.fullmatch(cell) is not None)


def _is_data(cells: list[str], text: Collection[int] = ()) -> bool:
    """Numbers and gaps, but for the columns of text."""
    others = [cell for column, cell in enumerate(cells) if column not in text]
    return all(map(_is_number, others)) and (not text or any(others))


def _text_columns(rows: list[list[str]]) -> set[int]:
    """Those with words or clock times in most rows, if others have numbers."""
    words = Counter(c for cells in rows for c, cell in enumerate(cells) if not _is_number(cell))
    text = {column for column, count in words.items() if 2 * count > len(rows)}
    numbers = (any(cell and c not in text for c, cell in enumerate(cells)) for cells in rows)
    return text if 2 * sum(numbers) > len(rows) else set()


def _is_damaged_data(cells: list[str], text: set[int]) -> bool:
    """It must not pass for names or a title. Channels may be numbered, but only in a row."""
    if any(CLOCK.fullmatch(cells[column]) for column in text if column < len(cells)):
        return True
    cells = [cell for column, cell in enumerate(cells) if column not in text]
    numbers = [cell for cell in cells if NUMBER.fullmatch(cell[:100].strip("()-"))]
    in_a_row = ([str(first + i) for i in range(len(numbers))] for first in (0, 1))
    return numbers not in in_a_row or any(
        cell.startswith("#") and cell[-1] in "!?" for cell in cells
    )


@dataclass(frozen=True)
class Dialect:
    delimiter: str | None  # None for runs of blanks
    decimal: str
    grouping: str  # the mark between thousands, where the user has said which the decimal one is
    names: list[str]  # of every column; empty where the file gives none
    first_line: int  # of data, from 0
    skipped: list[str]  # titles
    text: set[int]  # the columns that hold no numbers


def _has_decimal_commas_and_spaces(line: str) -> bool:
    """As in "0, 61,36, 49,89", and not in "0, 61.36, 0.238,0,0", which only mixes its commas."""
    cells = [cell for cell in line.strip().split(", ") if not CLOCK.fullmatch(cell)]
    with_commas = [cell for cell in cells if re.search(r"\d,-?\d", cell)]
    are_numbers = all(re.fullmatch(r"[+-]?\d+,\d+(e[+-]?\d+)?", c, re.I) for c in with_commas)
    has_points = any(re.search(r"\d\.\d", cell) for cell in cells)
    return bool(with_commas and re.search(r"\d, [-\d]", line)) and are_numbers and not has_points


def _delimiter(lines: list[str], decimal: str | None) -> str | None:
    """The first that most lines have, and that leaves them as numbers, or else some columns."""
    if all(map(_has_decimal_commas_and_spaces, lines[-3:])):
        return ", "  # OpenBCI on a computer that writes decimal commas
    bare = [re.sub('"[^"]*"', "0", line).strip(" ") for line in lines]
    for with_text, mark in product((False, True), ("\t", ";", "|", " ", ",")):
        delimiter = None if mark == " " else mark
        if 2 * sum(mark in line for line in bare) <= len(lines) or (
            mark == decimal and lines == bare
        ):
            continue
        rows = [split(line, delimiter) for line in lines]
        # "1, 2" is separated by its comma, and "1,5 2,5" by its space.
        loose = mark == " " and any(" ," in line or ", " in line for line in bare)
        text = _text_columns(rows) if with_text else ()
        # A space within a date or a label separates nothing in a file of commas.
        loose |= mark == " " and any("," in row[c] for row in rows for c in text if c < len(row))
        if not loose and 2 * sum(_is_data(row, text) for row in rows) > len(rows):
            return delimiter
    return None


def looks_like_samples(lines: list[str]) -> bool:
    """Whether most lines are mostly numbers, so that a fault in the file is worth reporting."""

    def is_numeric(line: str) -> bool:
        cells = [cell for cell in re.split(r"[\s,;|\"]+", line[:1000]) if cell]
        numbers = [cell for cell in cells if NUMBER.fullmatch(cell) or CLOCK.fullmatch(cell)]
        return (
            bool(numbers)
            and 2 * len(numbers) >= len(cells)
            and (cells[0] in numbers or len(numbers) > 1)
        )

    lines = list(islice(filterfalse(is_ignored, lines), 200))
    numeric = sum(map(is_numeric, lines))
    return numeric >= 8 and 2 * numeric > len(lines)


def _ambiguous(path: Path, line: str, one: str, other: str) -> BadFile:
    return BadFile(
        path,
        f"{line!r} could be {one} or {other}: say which with --decimal comma or --decimal point",
    )


def _decimal_mark(path: Path, cells: list[str]) -> str:
    numbers = [cell for cell in dict.fromkeys(cells) if not CLOCK.fullmatch(cell)]
    marked = [cell for cell in numbers if "," in cell or "." in cell]
    marks = {mark for cell in marked for mark in ",." if mark in cell}
    if len(marks) > 1:
        example = next(cell for cell in marked if "," in cell)
        raise _ambiguous(path, example, "a decimal fraction", "a number with its thousands marked")
    # 1,234 beside 987 may well be a thousand. 1.234 is taken for that only beside whole numbers.
    grouped = marked and all(
        re.fullmatch(r"[+-]?[1-9]\d{0,2}([.,]\d{3})+", cell) for cell in marked
    )
    if grouped and (marks == {","} or any(re.fullmatch(r"-?[1-9]\d\d", cell) for cell in numbers)):
        raise _ambiguous(
            path, marked[0], "a decimal fraction", "a number with its thousands marked"
        )
    return marks.pop() if marks else "."


def _header(titles: list[str], delimiter: str | None, columns: int) -> tuple[list[str], list[str]]:
    """The columns' names, and the lines that are neither those nor units."""
    names: list[str] = []
    skipped = []
    for line in reversed(titles):
        cells = split(line.lstrip("#% ") if is_ignored(line) else line, delimiter)
        while len(cells) > columns and not cells[-1]:
            cells.pop()
        if all(UNIT.fullmatch(cell) for cell in cells) or line.lower().startswith("sep="):
            continue
        is_title = columns > 2 and cells[0] and not any(cells[1:])
        is_remark = columns == 1 and is_ignored(line)
        # Mind Monitor's last column is filled only in the rows of events.
        cells = cells[:columns] if cells[columns:] == ["Elements"] else cells
        if len(cells) == columns and not (names or is_title or is_remark):
            names = cells
        elif not is_ignored(line):
            skipped.append(line.strip())
    return names, skipped[::-1]


def _sample(lines: list[str]) -> list[tuple[int, str]]:
    """The first lines, and the first after them that could show how decimals are written."""
    numbered = enumerate(lines)
    first = list(islice((each for each in numbered if not is_ignored(each[1])), SAMPLED_LINES))
    marked = ((i, line) for i, line in numbered if "," in line or "." in line)
    return first + list(islice((each for each in marked if not is_ignored(each[1])), SAMPLED_LINES))


def sniff(path: Path, lines: list[str], decimal: str | None) -> Dialect:
    """`decimal` is "," or "." if the user has said which."""
    numbered = _sample(lines)
    delimiter = _delimiter([line for _, line in numbered[-100:]], decimal)
    every = [(i, split(line, delimiter)) for i, line in numbered]
    text = _text_columns([cells for _, cells in every[-100:]])
    rows = [(i, cells) for i, cells in every if _is_data(cells, text)]
    if not rows:
        cells = re.split(r"[\s;,|]+", numbered[-1][1]) if numbered else []
        word = next((f" (the last has {c[:40]!r})" for c in cells if not _is_data([c])), "")
        remedy = "keep only the columns of samples and time, with one sample per line"
        raise BadFile(path, f"no line is a row of numbers{word}: {remedy}")
    columns = Counter(len(cells) for _, cells in rows).most_common(1)[0][0]
    if columns > MAX_CHANNELS:
        problem = f"it has {columns:,} columns, and the limit is {MAX_CHANNELS}"
        raise BadFile(path, f"{problem}: save one sample per line, one channel per column")

    above = ((i, split(line, delimiter)) for i, line in numbered if i < rows[0][0])
    damaged = (row for row in above if len(row[1]) == columns and _is_damaged_data(row[1], text))
    first_line, first = next(damaged, rows[0])
    names, skipped = _header(lines[:first_line], delimiter, columns)
    # pandas names columns 0, 1, 2, ..., after an empty name for its index.
    counted = first[1:] if first[0] == "" else first
    by_pandas = len(counted) > 1 or first[0] == ""
    if not names and by_pandas and counted == [str(i) for i in range(len(counted))]:
        names, first_line, rows = first, first_line + 1, rows[1:]

    halves = (
        delimiter == ","
        and not names
        and all(
            re.fullmatch(r"[+-]?\d+(,\d+(e[+-]?\d+)?)?", lines[i].strip(), re.I) for i, _ in rows
        )
    )
    if halves and not decimal:
        example = next(lines[i].strip() for i, cells in rows if len(cells) > 1) if rows else ""
        raise _ambiguous(path, example, "one number with a decimal comma", "two channels")
    grouping = {",": ".", ".": ",", None: ""}[decimal]
    decimal = decimal or _decimal_mark(
        path, [cell for _, cells in rows for c, cell in enumerate(cells) if c not in text]
    )
    return Dialect(delimiter, decimal, grouping, names or [""] * columns, first_line, skipped, text)
