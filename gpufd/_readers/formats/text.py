"""Text and CSV files, and the sheets of workbooks, which are read as their lines."""

import re
from collections.abc import Generator, Sequence
from contextlib import closing
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpufd._readers.formats import headsets, text_dialect, text_orientation, workbooks
from gpufd._readers.formats.arrays import StoredArray
from gpufd._readers.formats.options import FormatOptions, NeedsArray
from gpufd._readers.formats.table import Table
from gpufd._readers.formats.text_encoding import read_line_blocks
from gpufd._readers.formats.text_rows import RowParser
from gpufd._readers.recording import MAX_CHANNELS, Signal
from gpufd._utils.errors import BadFile
from gpufd._utils.text import format_list

EVENTS_HEADER = re.compile(r"\bonset\b.*\bduration\b", re.I)
DECIMAL_MARKS = {"comma": ",", "point": ".", None: None}  # by the value of --decimal
MIN_SHEET_SAMPLES = 200  # a sheet with fewer rows and columns is taken for a list of facts

# An .eea file has a minute of each channel in turn, and these are the usual ones.
EEA_SAMPLES = 7680
EEA_CHANNELS = "F7 F3 F4 F8 T3 C3 Cz C4 T4 T5 P3 Pz P4 T6 O1 O2"


class TextPreview(NamedTuple):
    """What the start of a text file shows."""

    may_hold_samples: bool
    states_rate: bool


def _read_first_block(blocks: Generator[list[str], None, None]) -> list[str]:
    """Return the first block of lines, or an empty one, and close the reader."""
    with closing(blocks):
        return next(blocks, [])


def _may_hold_samples(lines: list[str]) -> bool:
    """Return whether a table's first lines look like a signal, and not a list of events."""
    if any(map(EVENTS_HEADER.search, lines[:3])):
        return False
    return text_dialect.looks_like_samples(lines) or text_orientation.has_long_rows(lines)


def _list_sheets_of_samples(path: Path) -> list[str]:
    """Return the names of a workbook's sheets that may hold a signal."""
    return [
        name
        for name, lines in workbooks.preview_sheets(path, MIN_SHEET_SAMPLES).items()
        if _may_hold_samples(lines)
        and (len(lines) >= MIN_SHEET_SAMPLES or text_orientation.has_long_rows(lines))
    ]


def _choose_sheet(path: Path, wanted: str | None) -> str | None:
    """Return the sheet that --array names, or the only one of samples, or None for the first."""
    sheets = [wanted] if wanted else _list_sheets_of_samples(path)
    if len(sheets) > 1:
        problem = f"its sheets {format_list(sheets, 10)} may each be the signal"
        raise NeedsArray(path, f"{problem}: name one with --array")
    return sheets[0] if sheets else None


def preview_text(path: Path) -> TextPreview:
    """Look at the start of a text file or a workbook, without parsing it."""
    try:
        if workbooks.is_workbook(path):
            sheets = _list_sheets_of_samples(path)
            lines = _read_first_block(read_line_blocks(path, sheets[0])) if sheets else []
        else:
            lines = _read_first_block(read_line_blocks(path))
    except (BadFile, OSError):  # opening it as a recording will report the fault
        return TextPreview(may_hold_samples=True, states_rate=False)
    return TextPreview(
        may_hold_samples=_may_hold_samples(lines),
        states_rate=bool(headsets.find_stated_rate(lines[:50])),
    )


class TextFile(Table):
    """A table of samples in lines of text. One whose rows are channels is turned as it is read."""

    def __init__(self, path: Path, options: FormatOptions) -> None:
        """Detect the dialect from the first lines, and parse the whole text or sheet as a table."""
        is_workbook = workbooks.is_workbook(path)
        sheet = _choose_sheet(path, options.array) if is_workbook else None
        decimal_mark = DECIMAL_MARKS[options.decimal]
        notes = []
        turned = text_orientation.turn_if_wide(path, sheet, decimal_mark, options.time_axis)
        if turned and options.time_axis is None:
            notes.append("took each row for a channel, and time to run along it")
        if turned:
            options = options._replace(time_axis=0)

        with closing(turned or read_line_blocks(path, sheet)) as blocks:
            first_block = next(blocks, [])
            if is_workbook and not decimal_mark:  # a workbook's numbers have no dialect
                dialect = text_dialect.detect_dialect(path, first_block, ".")
                dialect = replace(dialect, thousands_mark="")
            else:
                dialect = text_dialect.detect_dialect(path, first_block, decimal_mark)
            header = first_block[: dialect.first_data_line]
            dialect = headsets.correct_dialect(dialect, first_block)
            eeg_columns = headsets.find_named_eeg(header, dialect.names)
            eeg_columns = eeg_columns or headsets.find_brainflow_eeg(path, dialect.names)
            parser = RowParser(path, dialect, eeg_columns)
            rows = parser.parse_blocks(chain([first_block], blocks))
            super().__init__(path, options, parser.roles, rows, header, eeg_columns)

        for title in dialect.titles[:5]:
            if not headsets.find_stated_rate([title]):
                notes.append(f"skipped the title {title[:60]!r}")
        self.notes = parser.notes + notes + self.notes


class Eea(StoredArray):
    """An .eea file: one column, with the samples of one channel after those of another."""

    def __init__(self, path: Path, options: FormatOptions) -> None:
        """Read the column, and divide it into channels, named if there is the usual number."""
        self.path = path
        self._column = TextFile(path, options._replace(time_axis=0))
        self.notes = self._column.notes
        n_channels, n_left_over = divmod(self._column.n_times, EEA_SAMPLES)
        if n_left_over or len(self._column.signals) > 1 or n_channels > MAX_CHANNELS:
            problem = f"it is not one column with {EEA_SAMPLES:,} samples of each channel in turn"
            raise BadFile(path, f"{problem}: download it again, or save one channel per column")
        labels = EEA_CHANNELS.split()
        if n_channels != len(labels):
            labels = [""] * n_channels
        self.signals = [Signal(label, self._column.signals[0].rate) for label in labels]

    @property
    def n_times(self) -> int:
        """The number of samples in each signal."""
        return EEA_SAMPLES

    def read(self, signals: Sequence[int], start: int, stop: int) -> np.ndarray:
        """Read float64 samples as (n_signals, n_times)."""
        offsets = [signal * EEA_SAMPLES for signal in signals]
        return np.vstack([self._column.read([0], at + start, at + stop) for at in offsets])
