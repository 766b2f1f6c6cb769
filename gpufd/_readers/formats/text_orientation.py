"""Turning a text table whose rows are channels, so that it is read like any other."""

import re
from collections.abc import Generator, Iterator
from contextlib import closing
from itertools import islice
from pathlib import Path

from gpufd._readers.formats import table_columns, text_dialect
from gpufd._readers.formats.text_cells import NUMBER, is_ignored, split_cells
from gpufd._readers.formats.text_encoding import SAVE_AS_COLUMNS, read_line_blocks
from gpufd._readers.recording import MAX_CHANNELS
from gpufd._utils.errors import BadFile

MIN_ROW_SAMPLES = 256  # of a row that is taken for a channel unasked
MIN_ELONGATION = 8  # and it has this many times as many samples as there are rows
MAX_ROWS_IF_ASKED = 256  # more short rows than this are segments, and no channels
MAX_CHARACTERS = 2**28  # all are held in memory
MAX_TITLES = 20  # lines
BLOCK_CELLS = 2**17
SEPARATORS = re.compile(r"[\s,;|\"]+")


def has_long_rows(lines: list[str]) -> bool:
    """Return whether the last of these lines starts with very many numbers."""
    line = next((line for line in reversed(lines) if not is_ignored(line)), "")
    words = SEPARATORS.split(line[: 32 * MIN_ROW_SAMPLES])
    return sum(bool(NUMBER.fullmatch(word[:100])) for word in words) >= MIN_ROW_SAMPLES


def _iterate_cells(line: str, delimiter: str | None) -> Iterator[str]:
    """Yield the cells of a line as they are written, without making a list of them all."""
    if delimiter is None:
        return (cell[0] for cell in re.finditer(r'"[^"]*"|\S+', line))
    mark = re.escape(delimiter[0])
    cells = re.finditer(rf'(?:^|(?<={mark})) *("[^"]*"|[^{mark}]*)', line.rstrip(delimiter + " "))
    return (cell[1] for cell in cells)


def _count_cells(line: str, delimiter: str | None) -> int:
    return sum(1 for _ in _iterate_cells(line, delimiter))


def _yield_turned(
    titles: list[str], rows: list[str], delimiter: str | None
) -> Generator[list[str], None, None]:
    """Yield the titles, and then each column of the rows as a line, a block at a time."""
    columns = zip(*(_iterate_cells(row, delimiter) for row in rows), strict=True)
    while block := list(map("\t".join, islice(columns, max(1000, BLOCK_CELLS // len(rows))))):
        yield titles + block
        titles = []


def turn_if_wide(
    path: Path, sheet: str | None, decimal_mark: str | None, time_axis: int | None
) -> Generator[list[str], None, None] | None:
    """Return the blocks of a table's lines with rows and columns exchanged, if rows are channels.

    They are if there are few of them, and they are far longer or the user says that time runs along
    them. A column of classes shows that they are segments of one channel.
    """
    if time_axis == 0:
        return None
    with closing(read_line_blocks(path, sheet)) as blocks:
        lines = next(blocks, [])
        filled = [line for line in lines[-100:] if not is_ignored(line)]
        if not filled or not (time_axis == 1 or has_long_rows(filled)):
            return None
        # The start of each line shows the delimiter. A cell that the cut may have split is dropped.
        starts = [re.sub(r"(?<=.{1000})[\t;| ,][^\t;| ,]*$", "", line[:2000]) for line in filled]
        delimiter = text_dialect.find_delimiter(starts[-3:], decimal_mark)
        n_cells = _count_cells(filled[-1], delimiter)
        if n_cells < MIN_ROW_SAMPLES and time_axis is None:
            return None
        max_rows = MAX_ROWS_IF_ASKED if time_axis == 1 else n_cells // MIN_ELONGATION
        if n_cells > MAX_CHANNELS:
            max_rows = MAX_CHANNELS
        for block in blocks:
            if len(lines) > 4 * max_rows + 100:  # which leaves room for titles and blank lines
                return None
            lines += block
            if sum(map(len, lines)) > MAX_CHARACTERS:
                problem = "its rows are channels, and it is over 256 MiB, the limit for that"
                raise BadFile(path, f"{problem}: {SAVE_AS_COLUMNS}")

    if sum(not is_ignored(line) for line in lines) > max_rows + MAX_TITLES:
        return None
    titles = []
    rows: list[str] = []
    for number, line in enumerate(lines, 1):
        count = 0 if is_ignored(line) else _count_cells(line, delimiter)
        if count == n_cells:
            rows.append(line)
        elif not rows and 2 * count < n_cells:
            titles.append(line.rstrip((delimiter or "") + " "))
        elif count:
            problem = f"line {number} has {count:,} values, and another has {n_cells:,}"
            raise BadFile(path, f"{problem}: correct or remove it")
        if len(rows) > max_rows:
            return None
    names = split_cells(rows[0], delimiter)
    if table_columns.CONDITION_NAME.fullmatch(names[-1]):
        return None
    return _yield_turned(titles, rows, delimiter)
