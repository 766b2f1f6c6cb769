"""Tables of samples in any format: one sample per row, one channel per column."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from gpufd._readers.channels import electrodes
from gpufd._readers.formats import headsets, table_columns
from gpufd._readers.formats.arrays import StoredArray, open_scratch_file
from gpufd._readers.formats.options import FormatOptions, choose_rate
from gpufd._readers.formats.table_columns import MIN_UNIX_TIME, ColumnRoles
from gpufd._readers.recording import Event, Pause, Placement, Signal
from gpufd._utils.arithmetic import ceil_div
from gpufd._utils.errors import BadFile

DAY_S = 86400


class Table(StoredArray):
    """A table of samples, parsed once into a temporary file so that memory does not grow with it.

    If each row turns out to be a short segment, the rows are joined into one signal with pauses.

    `blocks` yields the rows as float64, a block at a time. `header` has any lines above them, and
    `eeg_columns` are those that a headset is known to keep its EEG in.
    """

    def __init__(
        self,
        path: Path,
        options: FormatOptions,
        roles: ColumnRoles,
        blocks: Iterator[np.ndarray],
        header: Sequence[str] = (),
        eeg_columns: Sequence[int] = (),
    ) -> None:
        """Store the rows of `blocks`, choose the columns of samples, and find the pauses.

        `header` is the lines above the data. `eeg_columns` is empty unless the table is a headset's
        whose columns of EEG are known.
        """
        self.path = path
        self.notes = []
        file_rate = headsets.find_stated_rate(header)
        self._rate = choose_rate(path, file_rate, options.rate)
        self._file = open_scratch_file(self)
        self._n_rows = 0
        self._names = roles.names
        filled_columns = self._store_rows(blocks)
        self._text_columns = roles.text_columns
        self._condition_column = roles.condition_column
        self._condition_names = list(roles.condition_codes)

        numeric_columns = [column for column in filled_columns if column not in self._text_columns]
        self._is_headset = bool(eeg_columns) or headsets.is_openbci(header)
        self._rows_are_segments = False
        if self._is_headset:
            self._sample_columns = list(eeg_columns) or headsets.find_unnamed_eeg(
                header, numeric_columns, self._map_table()[:4096]
            )
            self.notes.append("took the headset's columns of EEG, and left out the rest")
        else:
            self._sample_columns = self._choose_sample_columns(numeric_columns)
            self._settle_orientation(options.time_axis)
        if not self._sample_columns:
            raise BadFile(path, "it has no column of samples: check that it is the right file")

        self.pauses = self._find_pauses(filled_columns, self._rate, is_rate_stated=bool(file_rate))
        self.signals = self._make_signals(self._rate)
        if not self._is_headset and options.time_axis is None:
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
        times = [
            column
            for column in numeric_columns
            if self._is_counter(column) or self._is_time(column)
        ]
        if len(times) == len(numeric_columns) and not any(self._names):  # they are test signals
            times = times[:1] if len(times) > 1 else []
        candidates = [column for column in numeric_columns if column not in times]
        classes = table_columns.find_class_columns(self._map_table(), candidates, self._names)
        if self._condition_column is None and len(classes) == 1:
            self._condition_column = classes[0]

        self.notes += [f"took column {column + 1} for time, and left it out" for column in times]
        left_out = sorted({*classes, *self._text_columns})
        if left_out:
            names = [self._names[column] or f"column {column + 1}" for column in left_out[:20]]
            self.notes.append(f"left out columns of text or classes: {', '.join(names)}")
        return [column for column in candidates if column not in classes]

    def _settle_orientation(self, time_axis: int | None) -> None:
        """Set `_rows_are_segments`, with a note, if each row is a short series of one channel.

        Otherwise each row is taken for one time. A table with no more rows than columns is then
        refused, unless the user has said so. `_sample_columns` must be set already.
        """
        if time_axis == 0:
            return
        columns = self._sample_columns
        n_columns = len(self._names)
        table = self._map_table()
        if time_axis == 1 or table_columns.rows_are_segments(table, columns, self._names):
            self._rows_are_segments = True
            self.notes.append(
                f"took each row for a segment of {len(columns)} samples of one channel"
            )
        elif self._n_rows <= n_columns:
            shape = f"{self._n_rows} lines of {n_columns} numbers"
            problem = f"it has {shape}, so channels may be its rows"
            remedy = "give --time-axis 1 if time runs along them, or 0 if it runs down"
            raise BadFile(self.path, f"{problem}: {remedy}")

    def _may_be_clock(self, column: int) -> bool:
        """Return whether a column has others beside it, and is not named as an electrode."""
        return len(self._names) > 1 and not electrodes.is_on_the_scalp(self._names[column])

    def _is_counter(self, column: int) -> bool:
        """Return whether a column numbers the samples or packets, and so is no signal."""
        return self._may_be_clock(column) and table_columns.is_counter(self._map_table()[:, column])

    def _is_time(self, column: int) -> bool:
        """Return whether a column runs like a clock, or increases and is first or named as time.

        A column that is named as time, and varies without increasing or counting, is refused. The
        name "t" alone is too little for that.
        """
        name = self._names[column]
        is_named = table_columns.TIME_NAME.fullmatch(name)
        values = self._map_table()[:, column]
        if len(self._names) == 1:
            return False
        if not (column == 0 or is_named):
            return self._may_be_clock(column) and table_columns.is_clock(values)

        # Python's floats give no warning if a damaged cell is infinite.
        units_per_second = (float(values[-1]) - float(values[0])) / len(values) * self._rate
        slack = 0.0
        if values[0] > MIN_UNIX_TIME:  # a computer's clock, which is read as packets arrive
            slack = table_columns.JITTER_S * max(1, units_per_second)
        elif is_named and len(name) > 1:
            slack = table_columns.STEP_BACK_S * units_per_second
        if table_columns.is_increasing(values, slack):
            return True
        if is_named and len(name) > 1 and np.ptp(values) != 0 and not self._is_counter(column):
            problem = f"its column {name!r} runs backwards or has gaps"
            raise BadFile(self.path, f"{problem}: sort or correct it")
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
            candidates = [column for column in others if table[-1, column] > MIN_UNIX_TIME]
        else:
            candidates = [column for column in others if self._is_time(column)]
            # A counter in the midst of a table may count anything, so it says nothing of the rate.
            candidates = [
                column
                for column in candidates
                if column == 0
                or table_columns.TIME_NAME.fullmatch(self._names[column])
                or not self._is_counter(column)
            ]
        if candidates:
            # An index counts samples and shows no pause, so a column named time is preferred.
            named = [column for column in candidates if "time" in self._names[column].lower()]
            clocks = [column for column in candidates if table[0, column] > MIN_UNIX_TIME]
            times = table[:, (named or clocks or candidates)[0]]
            return times if np.isfinite(times).all() else None

        for column in filled_columns:
            if column not in self._text_columns or column == self._condition_column:
                continue
            # A column of text holds seconds since midnight, or NaN where it has no time of day.
            times = np.unwrap(table[:, column], period=DAY_S)
            if np.isfinite(times).all() and table_columns.is_increasing(
                times, table_columns.JITTER_S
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
        are_rough = times[0] > MIN_UNIX_TIME and not any(self._names)  # as a headset logs them
        pauses = table_columns.find_pauses(self.path, times, rate, is_rate_stated, are_rough)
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
        """Return how many samples of a channel one row holds: 1, unless rows are segments."""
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
        if self._condition_column is None or len(names) > table_columns.MAX_NAMED_CLASSES:
            return []
        codes = self._map_table()[:, self._condition_column]
        return table_columns.list_class_events(codes, names, self._samples_per_row / self._rate)
