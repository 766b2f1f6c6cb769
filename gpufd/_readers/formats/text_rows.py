"""Parsing the lines of a table of samples into rows of numbers."""

import math
import re
from collections.abc import Iterator
from functools import partial
from itertools import chain, pairwise
from pathlib import Path
from typing import Any

import numpy as np

from gpufd._readers.formats.table_columns import ColumnRoles
from gpufd._readers.formats.text_cells import MISSING, NUMBER, is_ignored, split_cells
from gpufd._readers.formats.text_dialect import Dialect
from gpufd._utils.errors import BadFile

TIME_OF_DAY = re.compile(r"(\d\d?):(\d\d):(\d\d(?:[.,]\d+)?) ?([AP]M)?")  # as in 1:05:30.5 PM
TOTALS = re.compile(r"\W*(total|sum|mean|average)\b", re.I)


def _parse_time_of_day(cell: str) -> float:
    """Return the seconds since midnight of the time in a cell, or NaN if it has none."""
    time = TIME_OF_DAY.search(cell)
    if not time:
        return math.nan
    hour, minute, second, half_day = time.groups()
    hours = int(hour) % 12 if half_day else int(hour)
    if half_day == "PM":
        hours += 12
    return 3600 * hours + 60 * int(minute) + float(second.replace(",", "."))


class RowParser:
    """Turns every cell of a table into a float.

    In the column of conditions, each name becomes the code that `roles` gives it. In the other
    columns of text, a time of day becomes seconds, and anything else NaN. `eeg_columns` are those
    that a headset is known to keep its EEG in, if any.
    """

    def __init__(self, path: Path, dialect: Dialect, eeg_columns: list[int]) -> None:
        self._path = path
        self._dialect = dialect
        self._eeg_columns = eeg_columns
        self._n_columns = len(dialect.names)
        self.roles = ColumnRoles(dialect.names, dialect.text_columns)
        self.notes: list[str] = []

    def parse_blocks(self, blocks: Iterator[list[str]]) -> Iterator[np.ndarray]:
        """Yield (n_rows, n_columns) for each block of the file's lines, from the first on."""
        n_lines_before = 0
        for block, next_block in pairwise(chain(blocks, [None])):
            assert block is not None
            if next_block is None:
                block = self._trim_end_of_file(block)
            n_header_lines = 0 if n_lines_before else self._dialect.first_data_line
            lines = block[n_header_lines:]
            rows = self._parse_with_numpy(lines)
            if rows is None:
                rows = self._parse_line_by_line(lines, n_lines_before + n_header_lines + 1)
            if self._eeg_columns:  # a headset's row for an event is no sample
                rows = rows[~np.isnan(rows[:, self._eeg_columns]).all(axis=1)]
            yield rows
            n_lines_before += len(block)

    def _trim_end_of_file(self, lines: list[str]) -> list[str]:
        """Drop blank lines and a cut-off one from the file's end, and refuse a row of totals."""
        while len(lines) > 1 and not lines[-1].strip():
            lines.pop()
        if self._is_cut_off(lines[-1]):
            lines = lines[:-1]
            self.notes.append("the last line is cut off, so read the whole ones")
        if lines and self.roles.text_columns and TOTALS.match(lines[-1]):
            raise BadFile(self._path, "its last line is a total, and not a sample: remove it")
        return lines

    def _is_cut_off(self, line: str) -> bool:
        """Return whether a line of a table of several columns lacks cells or ends in a sign."""
        cells = split_cells(line, self._dialect.delimiter)
        is_short = len(cells) < self._n_columns or cells[-1] in ("-", "+")
        return is_short and not is_ignored(line) and self._n_columns > 1

    def _parse_with_numpy(self, lines: list[str]) -> np.ndarray | None:
        """Parse clean lines quickly. Return None if they need the slower way."""
        if self._dialect.decimal_mark != "." or not any(map(str.strip, lines)):
            return None
        converters: Any = {
            column: partial(self._parse_text, column) for column in self.roles.text_columns
        }
        try:
            rows = np.loadtxt(
                lines,
                delimiter=self._dialect.delimiter,
                comments=None,
                ndmin=2,
                converters=converters or None,
            )
        except (ValueError, TypeError):
            return None
        return rows if rows.shape[1] == self._n_columns else None

    def _parse_line_by_line(self, lines: list[str], first_line_number: int) -> np.ndarray:
        """Parse lines that may have comments, gaps, quotes, decimal commas or faults."""
        rows = [
            self._parse_line(line_number, line)
            for line_number, line in enumerate(lines, first_line_number)
            if not is_ignored(line)
        ]
        return np.array(rows, float).reshape(-1, self._n_columns)

    def _parse_line(self, line_number: int, line: str) -> list[float]:
        """Parse one line. A headset's line that has no EEG is all NaN."""
        n_columns = self._n_columns
        cells = split_cells(line, self._dialect.delimiter)
        eeg_columns = self._eeg_columns
        if eeg_columns and not any(cells[column] for column in eeg_columns if column < len(cells)):
            return [math.nan] * n_columns
        if any(cells[n_columns:]) or len(cells) < n_columns:
            problem = f"line {line_number} has {len(cells)} values, and the others have {n_columns}"
            raise BadFile(self._path, f"{problem}: correct or remove it")
        return [
            self._parse_cell(line_number, column, cell)
            for column, cell in enumerate(cells[:n_columns])
        ]

    def _parse_cell(self, line_number: int, column: int, cell: str) -> float:
        """Parse one cell, and refuse it if it should be a number and is none."""
        if column in self.roles.text_columns:
            return self._parse_text(column, cell)
        if cell.lower() in MISSING:
            return math.nan
        dialect = self._dialect
        text = cell
        if dialect.thousands_mark:  # remove it where it has a digit before, and just three after
            text = re.sub(rf"(?<=\d)\{dialect.thousands_mark}(?=\d{{3}}(?!\d))", "", cell)
        has_stray_point = dialect.decimal_mark != "." and "." in text
        if NUMBER.fullmatch(text[:100]) and not has_stray_point:
            try:
                return float(text.replace(dialect.decimal_mark, "."))
            except ValueError:  # as for 1.2.3
                pass
        problem = f"line {line_number} has {cell[:40]!r} where a number should be"
        raise BadFile(self._path, f"{problem}: correct or remove it")

    def _parse_text(self, column: int, cell: str) -> float:
        """Return the number that stands for a cell in a column of text.

        In the column of conditions it is the name's code. In any other it is the seconds since
        midnight. With neither, it is NaN.
        """
        if column != self.roles.condition_column:
            return _parse_time_of_day(cell)
        return self.roles.encode_condition(cell)
