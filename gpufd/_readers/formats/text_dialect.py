"""Working out from its first lines how a table of numbers was written, or what is ambiguous."""

import re
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass
from functools import lru_cache
from itertools import filterfalse, islice, product
from pathlib import Path
from typing import NamedTuple

from gpufd._readers.formats.text_cells import CLOCK, MISSING, NUMBER, is_ignored, split_cells
from gpufd._readers.formats.text_encoding import SAVE_AS_COLUMNS
from gpufd._readers.recording import MAX_CHANNELS
from gpufd._utils.errors import BadFile

# A cell in a line of units, as in "uV", "[ms]" or "-".
UNIT = re.compile(r"[(\[]?([uµμmn]?V|m?s|sec|a\.?u\.?|-|)[)\]]?", re.I)
WITH_DECIMAL_COMMA = re.compile(r"[+-]?\d+,\d+(e[+-]?\d+)?", re.I)  # as in -1,5
ONE_OR_TWO_NUMBERS = re.compile(r"[+-]?\d+(,\d+(e[+-]?\d+)?)?", re.I)  # as in 12 or 12,5
WITH_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}([.,]\d{3})+")  # as in 1,234 or 12.345.678
HUNDREDS = re.compile(r"-?[1-9]\d\d")
N_SAMPLED_LINES = 300


@dataclass(frozen=True)
class Dialect:
    """How a table is written."""

    delimiter: str | None  # None for runs of blanks
    decimal_mark: str
    thousands_mark: str  # empty unless the user has said which the decimal mark is
    names: list[str]  # of all columns; empty where the file gives none
    first_data_line: int  # counted from 0
    titles: list[str]  # the lines above the data that are neither names, units nor comments
    text_columns: set[int]  # those that hold no numbers


class _SampledRow(NamedTuple):
    line_index: int
    cells: list[str]


@lru_cache(maxsize=2**16)  # a wide table's first lines are gone through several times
def _is_number_or_missing(cell: str) -> bool:
    return cell.lower() in MISSING or (len(cell) < 100 and NUMBER.fullmatch(cell) is not None)


def _is_data(cells: list[str], text_columns: Collection[int]) -> bool:
    """Return whether a row has only numbers and gaps, apart from the columns of text."""
    others = [cell for column, cell in enumerate(cells) if column not in text_columns]
    return all(map(_is_number_or_missing, others)) and (not text_columns or any(others))


def _find_text_columns(rows: list[list[str]]) -> set[int]:
    """Return the columns with words or clock times in most rows.

    Return none unless most rows also have a filled cell in some other column.
    """
    n_words = Counter(
        column
        for cells in rows
        for column, cell in enumerate(cells)
        if not _is_number_or_missing(cell)
    )
    text_columns = {column for column, count in n_words.items() if 2 * count > len(rows)}
    n_rows_with_others = 0
    for cells in rows:
        if any(cell and column not in text_columns for column, cell in enumerate(cells)):
            n_rows_with_others += 1
    return text_columns if 2 * n_rows_with_others > len(rows) else set()


def _counts_from(first: int, cells: list[str]) -> bool:
    """Return whether the cells are the whole numbers from `first` on."""
    return cells == [str(first + i) for i in range(len(cells))]


def _is_damaged_data(cells: list[str], text_columns: set[int]) -> bool:
    """Return whether a row with words in it is data, which must not pass for names or a title.

    It is if it has a clock time, a spreadsheet's error, or numbers. Channels may be named by
    numbers, but only by consecutive ones.
    """
    if any(CLOCK.fullmatch(cells[column]) for column in text_columns if column < len(cells)):
        return True
    cells = [cell for column, cell in enumerate(cells) if column not in text_columns]
    numbers = [cell for cell in cells if NUMBER.fullmatch(cell[:100].strip("()-"))]
    if not (_counts_from(0, numbers) or _counts_from(1, numbers)):
        return True
    return any(cell.startswith("#") and cell[-1] in "!?" for cell in cells)


def _has_decimal_commas_and_spaces(line: str) -> bool:
    """Return whether a line is like "0, 61,36, 49,89".

    It is not so for "0, 61.36, 0.238,0,0", which only mixes two ways to separate its cells.
    """
    cells = [cell for cell in line.strip().split(", ") if not CLOCK.fullmatch(cell)]
    with_commas = [cell for cell in cells if re.search(r"\d,-?\d", cell)]
    if not (with_commas and re.search(r"\d, [-\d]", line)):
        return False
    has_points = any(re.search(r"\d\.\d", cell) for cell in cells)
    return all(map(WITH_DECIMAL_COMMA.fullmatch, with_commas)) and not has_points


def _text_has_commas(rows: list[list[str]], text_columns: set[int]) -> bool:
    return any("," in row[column] for row in rows for column in text_columns if column < len(row))


def find_delimiter(lines: list[str], decimal_mark: str | None) -> str | None:
    """Return the first mark that most lines have, and that splits most of them into numbers.

    Failing that, some columns may be text. None stands for runs of blanks, or a single column.
    """
    if all(map(_has_decimal_commas_and_spaces, lines[-3:])):
        return ", "  # OpenBCI on a computer that writes decimal commas
    unquoted = [re.sub('"[^"]*"', "0", line).strip(" ") for line in lines]
    for allows_text, mark in product((False, True), ("\t", ";", "|", " ", ",")):
        is_in_most_lines = 2 * sum(mark in line for line in unquoted) > len(lines)
        # The user's decimal mark can separate cells only in a table that has quotes.
        if not is_in_most_lines or (mark == decimal_mark and lines == unquoted):
            continue
        # "1, 2" is separated by its comma, and "1,5 2,5" by its space.
        if mark == " " and any(" ," in line or ", " in line for line in unquoted):
            continue
        delimiter = None if mark == " " else mark
        rows = [split_cells(line, delimiter) for line in lines]
        text_columns = _find_text_columns(rows) if allows_text else set()
        # A space within a date or a label separates nothing in a file of commas.
        if mark == " " and _text_has_commas(rows, text_columns):
            continue
        if 2 * sum(_is_data(row, text_columns) for row in rows) > len(rows):
            return delimiter
    return None


def _is_mostly_numbers(line: str) -> bool:
    """Return whether half a line's words are numbers or times, whatever separates them."""
    words = [word for word in re.split(r"[\s,;|\"]+", line[:1000]) if word]
    numbers = [word for word in words if NUMBER.fullmatch(word) or CLOCK.fullmatch(word)]
    if not numbers or 2 * len(numbers) < len(words):
        return False
    return words[0] in numbers or len(numbers) > 1


def looks_like_samples(lines: list[str]) -> bool:
    """Return whether most lines are mostly numbers, so that a fault is worth reporting."""
    lines = list(islice(filterfalse(is_ignored, lines), 200))
    n_numeric = sum(map(_is_mostly_numbers, lines))
    return n_numeric >= 8 and 2 * n_numeric > len(lines)


def _ambiguity_error(path: Path, example: str, meanings: str) -> BadFile:
    """Return the error for a number whose decimal mark could be read in two ways."""
    remedy = "say which with --decimal comma or --decimal point"
    return BadFile(path, f"{example!r} could be {meanings}: {remedy}")


def _find_decimal_mark(path: Path, rows: list[_SampledRow], text_columns: set[int]) -> str:
    """Return "." or ",", and refuse a table in which that may as well mark thousands."""
    distinct_cells = dict.fromkeys(
        cell for row in rows for column, cell in enumerate(row.cells) if column not in text_columns
    )
    numbers = [cell for cell in distinct_cells if not CLOCK.fullmatch(cell)]
    marked = [cell for cell in numbers if "," in cell or "." in cell]
    marks = {mark for cell in marked for mark in ",." if mark in cell}
    meanings = "a decimal fraction or a number with a thousands separator"
    if len(marks) > 1:
        raise _ambiguity_error(path, next(cell for cell in marked if "," in cell), meanings)
    # 1,234 may well be over a thousand. 1.234 is taken for that only beside a number such as 987.
    may_be_thousands = marked and all(map(WITH_THOUSANDS.fullmatch, marked))
    if may_be_thousands and (marks == {","} or any(map(HUNDREDS.fullmatch, numbers))):
        raise _ambiguity_error(path, marked[0], meanings)
    return marks.pop() if marks else "."


def _refuse_ambiguous_commas(path: Path, lines: list[str], rows: list[_SampledRow]) -> None:
    """Refuse a table whose lines, split at commas, are all like 12,5."""
    if all(ONE_OR_TWO_NUMBERS.fullmatch(lines[row.line_index].strip()) for row in rows):
        examples = (lines[row.line_index].strip() for row in rows if len(row.cells) > 1)
        example = next(examples) if rows else ""
        raise _ambiguity_error(path, example, "one number with a decimal comma or two channels")


def _parse_header(
    header: list[str], delimiter: str | None, n_columns: int
) -> tuple[list[str], list[str]]:
    """Return the columns' names, from the last line that could be those, and the titles."""
    names: list[str] = []
    titles = []
    for line in reversed(header):
        is_comment = is_ignored(line)
        cells = split_cells(line.lstrip("#% ") if is_comment else line, delimiter)
        while len(cells) > n_columns and not cells[-1]:
            cells.pop()
        if all(map(UNIT.fullmatch, cells)) or line.lower().startswith("sep="):
            continue
        is_padded_title = n_columns > 2 and cells[0] and not any(cells[1:])
        is_remark = n_columns == 1 and is_comment
        # Mind Monitor's last column is filled only in the rows of events.
        if cells[n_columns:] == ["Elements"]:
            cells.pop()
        if len(cells) == n_columns and not (names or is_padded_title or is_remark):
            names = cells
        elif not is_comment:
            titles.append(line.strip())
    return names, titles[::-1]


def _are_default_pandas_names(cells: list[str]) -> bool:
    """Return whether a row is 0, 1, 2, ..., perhaps after an empty name for the index."""
    if cells[0] == "":
        return _counts_from(0, cells[1:])
    return len(cells) > 1 and _counts_from(0, cells)


def _sample_lines(lines: list[str]) -> list[int]:
    """Return the indices of the first lines, and of the next ones that could show a decimal.

    Blank lines and comments are skipped.
    """
    indices = iter(range(len(lines)))
    first = list(islice((i for i in indices if not is_ignored(lines[i])), N_SAMPLED_LINES))
    marked = (i for i in indices if "," in lines[i] or "." in lines[i])  # carries on from there
    return first + list(islice((i for i in marked if not is_ignored(lines[i])), N_SAMPLED_LINES))


def _no_data_error(path: Path, last_line: str) -> BadFile:
    """Return the error for a file with no row of numbers, with an example of what it has."""
    words = [word for word in re.split(r"[\s;,|]+", last_line) if not _is_number_or_missing(word)]
    example = f" (the last has {words[0][:40]!r})" if words else ""
    remedy = "keep only the columns of samples and time, with one sample per line"
    return BadFile(path, f"no line is a row of numbers{example}: {remedy}")


def detect_dialect(path: Path, lines: list[str], decimal_mark: str | None) -> Dialect:
    """Work out a table's dialect. `decimal_mark` is "," or "." if the user has said which."""
    indices = _sample_lines(lines)
    delimiter = find_delimiter([lines[i] for i in indices[-100:]], decimal_mark)
    sampled = [_SampledRow(i, split_cells(lines[i], delimiter)) for i in indices]
    text_columns = _find_text_columns([row.cells for row in sampled[-100:]])
    data_rows = [row for row in sampled if _is_data(row.cells, text_columns)]
    if not data_rows:
        raise _no_data_error(path, lines[indices[-1]] if indices else "")
    n_columns, _ = Counter(len(row.cells) for row in data_rows).most_common(1)[0]
    if n_columns > MAX_CHANNELS:
        problem = f"it has {n_columns:,} columns, and the limit is {MAX_CHANNELS}"
        raise BadFile(path, f"{problem}: {SAVE_AS_COLUMNS}")

    first_row = data_rows[0]
    for row in sampled[: sampled.index(first_row)]:
        if len(row.cells) == n_columns and _is_damaged_data(row.cells, text_columns):
            first_row = row
            break
    first_data_line = first_row.line_index
    names, titles = _parse_header(lines[:first_data_line], delimiter, n_columns)
    if not names and _are_default_pandas_names(first_row.cells):
        names = first_row.cells
        first_data_line += 1
        data_rows = data_rows[1:]

    if decimal_mark:
        thousands_mark = "." if decimal_mark == "," else ","
    else:
        if delimiter == "," and not names:
            _refuse_ambiguous_commas(path, lines, data_rows)
        decimal_mark = _find_decimal_mark(path, data_rows, text_columns)
        thousands_mark = ""
    return Dialect(
        delimiter=delimiter,
        decimal_mark=decimal_mark,
        thousands_mark=thousands_mark,
        names=names or [""] * n_columns,
        first_data_line=first_data_line,
        titles=titles,
        text_columns=text_columns,
    )
