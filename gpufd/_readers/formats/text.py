"""Text and CSV files: one sample per line, one channel per column."""

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import closing
from itertools import chain, pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpufd._readers.formats import headsets, text_columns, text_dialect
from gpufd._readers.formats.arrays import StoredArray, choose_rate, open_scratch_file
from gpufd._readers.formats.text_encoding import SAVE_AS_COLUMNS, read_line_blocks
from gpufd._readers.formats.text_rows import RowParser
from gpufd._readers.recording import Event, Pause, Placement, Signal
from gpufd._utils.arithmetic import ceil_div
from gpufd._utils.errors import BadFile

DAY_S = 86400
EVENTS_HEADER = re.compile(r"\bonset\b.*\bduration\b", re.I)


class TextPreview(NamedTuple):
    """What the start of a text file shows."""

    may_hold_samples: bool
    states_rate: bool


def preview_text(path: Path) -> TextPreview:
    """Look at the start of a text file, without parsing it."""
    try:
        with closing(read_line_blocks(path)) as blocks:
            lines = next(blocks, [])
    except (BadFile, OSError):  # opening it as a recording will report the fault
        return TextPreview(may_hold_samples=True, states_rate=False)
    holds_events = any(map(EVENTS_HEADER.search, lines[:3]))
    return TextPreview(
        may_hold_samples=text_dialect.looks_like_samples(lines) and not holds_events,
        states_rate=bool(headsets.find_stated_rate(lines[:50])),
    )


class TextFile(StoredArray):
    """A table of samples, parsed once into a temporary file so that memory does not grow with it.

    If each row turns out to be a short segment, the rows are joined into one signal with pauses.
    """

    def __init__(self, path: Path, rate: float | None, decimal_mark: str | None) -> None:
        self.path = path
        self._file = open_scratch_file(self)
        self._n_rows = 0
        with closing(read_line_blocks(path)) as blocks:
            first_block = next(blocks, [])
            dialect = text_dialect.detect_dialect(path, first_block, decimal_mark)
            header = first_block[: dialect.first_data_line]
            dialect = headsets.correct_dialect(dialect, first_block)
            self._names = dialect.names
            file_rate = headsets.find_stated_rate(header)
            rate = choose_rate(path, file_rate, rate)
            eeg_columns = headsets.find_named_eeg(header, self._names)
            eeg_columns = eeg_columns or headsets.find_brainflow_eeg(path, self._names)
            parser = RowParser(path, dialect, eeg_columns)
            filled_columns = self._store_rows(parser.parse_blocks(chain([first_block], blocks)))
        self._text_columns = parser.text_columns
        self._condition_column = parser.condition_column
        self._condition_names = list(parser.condition_codes)
        self.notes = parser.notes
        for title in dialect.titles[:5]:
            if not headsets.find_stated_rate([title]):
                self.notes.append(f"skipped the title {title[:60]!r}")

        numeric_columns = [column for column in filled_columns if column not in self._text_columns]
        self._is_headset = bool(eeg_columns) or headsets.is_openbci(header)
        self._rows_are_segments = False
        if self._is_headset:
            self._sample_columns = eeg_columns or headsets.find_unnamed_eeg(
                header, numeric_columns, self._map_table()[:4096]
            )
            self.notes.append("took the headset's columns of EEG, and left out the rest")
        else:
            self._sample_columns = self._choose_sample_columns(numeric_columns)
            self._settle_orientation()
        if not self._sample_columns:
            raise BadFile(path, "it has no column of samples: check that it is the right file")

        self.pauses = self._find_pauses(filled_columns, rate, is_rate_stated=bool(file_rate))
        self.signals = self._make_signals(rate)
        if not self._is_headset:
            self.note_if_transposed()

    def _store_rows(self, blocks: Iterator[np.ndarray]) -> list[int]:
        """Write the rows to the temporary file, and return the columns that are not all NaN.

        The rows are counted in `_n_rows`, and a file with none is refused.
        """
        is_filled = np.zeros(len(self._names), bool)
        for rows in blocks:
            self._file.write(rows.tobytes())
            self._n_rows += len(rows)
            is_filled |= ~np.isnan(rows).all(axis=0)
        self._file.flush()
        if not self._n_rows:
            raise BadFile(self.path, "it has no line of samples: check that it is the right file")
        return np.flatnonzero(is_filled).tolist()

    def _map_table(self) -> np.ndarray:
        """Map the parsed table into memory, as (n_rows, n_columns)."""
        return np.memmap(self._file, float, "r", 0, (self._n_rows, len(self._names)))

    def _choose_sample_columns(self, numeric_columns: list[int]) -> list[int]:
        """Return the columns that hold neither times nor classes, with notes on the others.

        A lone column of classes also becomes `_condition_column`, if there is none yet.
        """
        times = [column for column in numeric_columns if self._is_time(column)]
        candidates = [column for column in numeric_columns if column not in times]
        classes = text_columns.find_class_columns(self._map_table(), candidates, self._names)
        if self._condition_column is None and len(classes) == 1:
            self._condition_column = classes[0]

        self.notes += [f"took column {column + 1} for time, and left it out" for column in times]
        left_out = sorted({*classes, *self._text_columns})
        if left_out:
            names = [self._names[column] or f"column {column + 1}" for column in left_out[:20]]
            self.notes.append(f"left out columns of text or classes: {', '.join(names)}")
        return [column for column in candidates if column not in classes]

    def _settle_orientation(self) -> None:
        """Set `_rows_are_segments`, with a note, if each row is a short series of one channel.

        Otherwise each row is taken for one time. A table with no more rows than columns is then
        refused, since its rows may be channels. `_sample_columns` must be set already.
        """
        columns = self._sample_columns
        n_columns = len(self._names)
        if text_columns.rows_are_segments(self._map_table(), columns, self._names):
            self._rows_are_segments = True
            self.notes.append(
                f"took each row for a segment of {len(columns)} samples of one channel"
            )
        elif self._n_rows <= n_columns:
            shape = f"{self._n_rows} lines of {n_columns} numbers"
            problem = f"it has {shape}, so channels may be its rows"
            raise BadFile(self.path, f"{problem}: {SAVE_AS_COLUMNS}")

    def _is_time(self, column: int) -> bool:
        """Return whether a column increases, and is the first or is named as time.

        A column that is named as time, and varies without increasing, is refused. The name "t"
        alone is too little for that.
        """
        name = self._names[column]
        is_named = text_columns.TIME_NAME.fullmatch(name)
        if len(self._names) == 1 or not (column == 0 or is_named):
            return False
        values = self._map_table()[:, column]
        is_computer_clock = values[0] > headsets.MIN_UNIX_TIME  # which is read as packets arrive
        if text_columns.is_increasing(values, text_columns.JITTER_S if is_computer_clock else 0):
            return True
        if is_named and len(name) > 1 and np.ptp(values) != 0:
            problem = f"its column {name!r} runs backwards or has gaps"
            raise BadFile(self.path, f"{problem}: sort or mend it")
        return False

    def _find_times(self, filled_columns: list[int]) -> np.ndarray | None:
        """Return the time of each row, from a column of numbers or else of clock times.

        The unit is the column's own. There are none if no column has a time in every row.
        """
        table = self._map_table()
        others = [
            column
            for column in filled_columns
            if column not in self._text_columns and column not in self._sample_columns
        ]
        if self._is_headset:
            candidates = [column for column in others if table[-1, column] > headsets.MIN_UNIX_TIME]
        else:
            candidates = [column for column in others if self._is_time(column)]
        if candidates:
            # An index counts samples and shows no pause, so a column named time is preferred.
            named = [column for column in candidates if "time" in self._names[column].lower()]
            times = table[:, (named or candidates)[0]]
            return times if np.isfinite(times).all() else None

        for column in filled_columns:
            if column not in self._text_columns or column == self._condition_column:
                continue
            # A column of text holds seconds since midnight, or NaN where it has no time of day.
            times = np.unwrap(table[:, column], period=DAY_S)
            if np.isfinite(times).all() and text_columns.is_increasing(
                times, text_columns.JITTER_S
            ):
                return times
        return None

    def _find_pauses(
        self, filled_columns: list[int], rate: float, is_rate_stated: bool
    ) -> list[Pause]:
        """Return the pauses between rows that are segments, or those that the times show."""
        if self._rows_are_segments:
            return [Pause(row * self._samples_per_row, math.nan) for row in range(1, self._n_rows)]
        times = self._find_times(filled_columns)
        if times is None:
            return []
        pauses = text_columns.find_pauses(self.path, times, rate, is_rate_stated)
        if pauses:
            self.notes.append("its times show pauses, which no window spans")
        return pauses

    def _make_signals(self, rate: float) -> list[Signal]:
        """Return a signal for each column of samples, or a single one if rows are segments."""
        if self._rows_are_segments:
            return [Signal("", rate)]
        placement = Placement.SCALP if self._is_headset else None
        return [
            Signal(headsets.strip_eeg_prefix(self._names[column]), rate, placement=placement)
            for column in self._sample_columns
        ]

    @property
    def _samples_per_row(self) -> int:
        return len(self._sample_columns) if self._rows_are_segments else 1

    @property
    def n_times(self) -> int:
        """The number of samples in each signal."""
        return self._n_rows * self._samples_per_row

    def read(self, signals: Sequence[int], start: int, stop: int) -> np.ndarray:
        """Read float64 samples as (n_signals, n_times)."""
        table = self._map_table()
        if self._rows_are_segments:
            first_row, skip = divmod(start, self._samples_per_row)
            stop_row = ceil_div(stop, self._samples_per_row)
            samples = table[first_row:stop_row, self._sample_columns].ravel()
            return np.tile(samples[skip : skip + stop - start], (len(signals), 1))
        columns = [self._sample_columns[signal] for signal in signals]
        return np.ascontiguousarray(table[start:stop, columns].T)

    def classes(self) -> list[Event]:
        """Return an event for each run of rows that share a value in the column of conditions."""
        names = self._condition_names  # none if the column holds numbers
        if self._condition_column is None or len(names) > text_columns.MAX_NAMED_CLASSES:
            return []
        codes = self._map_table()[:, self._condition_column]
        comparable_codes = np.nan_to_num(codes, nan=0.5)  # which no class has
        changes = np.flatnonzero(np.diff(comparable_codes)) + 1
        row_seconds = self._samples_per_row / self.signals[0].rate
        events = []
        for start, stop in pairwise([0, *changes.tolist(), len(codes)]):
            code = codes[start]
            if not math.isnan(code):
                name = names[int(code)] if names else f"{code:g}"
                events.append(Event(start * row_seconds, (stop - start) * row_seconds, name))
        return events
