"""Text and CSV: one sample per line, one channel per column."""

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from functools import partial
from itertools import chain, pairwise
from pathlib import Path
from typing import Any

import numpy as np

from gpufd._readers.formats import headsets, text_columns, text_dialect
from gpufd._readers.formats.arrays import StoredArray, scratch_file, settled_rate
from gpufd._readers.formats.text_encoding import line_blocks
from gpufd._readers.recording import SCALP, Event, Pause
from gpufd._utils.errors import BadFile

TIME_OF_DAY = re.compile(r"(\d\d?):(\d\d):(\d\d(?:[.,]\d+)?) ?([AP]M)?")
DAY = 86400
TOTALS = re.compile(r"\W*(total|sum|mean|average)\b", re.I)


def _time_of_day(cell: str) -> float:
    if not (found := TIME_OF_DAY.search(cell)):
        return math.nan
    hour, minute, second, half_day = found.groups()
    hours = int(hour) % 12 if half_day else int(hour)
    if half_day == "PM":
        hours += 12
    return 3600 * hours + 60 * int(minute) + float(second.replace(",", "."))


class TextFile(StoredArray):
    """Parsed once into a temporary file, so that memory does not grow with the table."""

    def __init__(self, path: Path, rate: float | None, decimal: str | None) -> None:
        self.path, self.notes = path, []
        self._file, self._length = scratch_file(self), 0
        with closing(line_blocks(path)) as blocks:  # type: ignore[type-var]
            head = next(blocks, [])
            form = text_dialect.sniff(path, head, decimal)
            header = head[: form.first_line]
            self._dialect = form = headsets.corrected(form, head)
            names = form.names
            rate = settled_rate(path, stated := headsets.stated_rate(header), rate)
            self._eeg = headsets.named_eeg(header, names) or headsets.brainflow_eeg(path, names)
            self._is_device = bool(self._eeg) or headsets.is_openbci(header)
            self._unread = form.text | {
                c for c, n in enumerate(names) if text_columns.is_named_class(n)
            }
            self._class_column = text_columns.column_of_classes(names, self._unread)
            self._class_names: dict[str, int] = {}  # each with the number that stands for it
            filled = np.zeros(len(names), bool)
            for rows in self._rows(chain([head], blocks)):
                self._file.write(rows.tobytes())
                self._length += len(rows)
                filled |= ~np.isnan(rows).all(axis=0)
        self._file.flush()
        if not self._length:
            raise BadFile(path, "it has no line of samples: check that it is the right file")

        titles = (title for title in form.skipped[:5] if not headsets.stated_rate([title]))
        self.notes += [f"skipped the title {title[:60]!r}" for title in titles]
        numbers = [c for c in np.flatnonzero(filled).tolist() if c not in self._unread]
        self._by_row = False
        if self._is_device:
            self._columns = self._eeg or headsets.unnamed_eeg(header, numbers, self._table()[:4096])
            self.notes.append("took the headset's columns of EEG, and left out the rest")
        else:
            self._columns = self._channels(numbers)
        if not self._columns:
            raise BadFile(path, "it has no column of samples: check that it is the right file")
        if self._by_row:
            size = len(self._columns)
            self.pauses = [Pause(at, math.nan) for at in range(size, size * self._length, size)]
        elif (times := self._times(numbers, np.flatnonzero(filled).tolist())) is not None:
            self.pauses = text_columns.pauses_in(path, times, rate, bool(stated))
            if self.pauses:
                self.notes.append("its times show pauses, which no window spans")
        labels = [headsets.electrode_in(names[column]) for column in self._columns]
        super().__init__(path, rate, [""] if self._by_row else labels)
        if self._is_device:
            self.signals = [signal._replace(kind=SCALP) for signal in self.signals]
        else:
            self.doubt_its_axes()

    def _channels(self, numbers: list[int]) -> list[int]:
        table, names = self._table(), self._dialect.names
        times = [column for column in numbers if self._is_time(column)]
        classes = text_columns.class_columns(table, [c for c in numbers if c not in times], names)
        if self._class_column is None and len(classes) == 1:
            (self._class_column,) = classes
        own = [column for column in numbers if column not in times + classes]
        self.notes += [f"took column {column + 1} for time, and left it out" for column in times]
        if others := sorted({*classes, *self._unread}):
            each = ", ".join(names[column] or f"column {column + 1}" for column in others[:20])
            self.notes.append(f"left out columns of text or classes: {each}")
        if text_columns.rows_are_segments(table, own, names):
            self._by_row = True
            self.notes.append(f"took each row for a segment of {len(own)} samples of one channel")
        elif self._length <= len(names):
            problem = (
                f"it has {self._length} lines of {len(names)} numbers, so channels may be its rows"
            )
            raise BadFile(self.path, f"{problem}: save one sample per line, one channel per column")
        return own

    def _is_time(self, column: int) -> bool:
        """By its name, or as a first column that climbs."""
        name, values = self._dialect.names[column], self._table()[:, column]
        is_named = text_columns.TIME_NAME.fullmatch(name)
        if len(self._dialect.names) == 1 or not (column == 0 or is_named):
            return False
        slack = (
            text_columns.JITTER_S if values[0] > 1e9 else 0
        )  # a computer's clock, as packets arrive
        if (
            not (climbs := text_columns.climbs(values, slack))
            and is_named
            and len(name) > 1
            and np.ptp(values) != 0
        ):
            raise BadFile(
                self.path, f"its column {name!r} runs backwards or has gaps: sort or mend it"
            )
        return climbs

    def _times(self, numbers: list[int], filled: list[int]) -> np.ndarray | None:
        """The last column of numbers that are times, or else of clock times."""
        table, names = self._table(), self._dialect.names
        if self._is_device:
            stamps = [c for c in numbers if table[-1, c] > 1e9 and c not in self._columns]
        else:
            stamps = [c for c in numbers if c not in self._columns and self._is_time(c)]
        # An index counts samples, and so shows no pause.
        for column in sorted(stamps, key=lambda c: "time" not in names[c].lower())[:1]:
            return table[:, column] if np.isfinite(table[:, column]).all() else None
        for column in (c for c in filled if c in self._unread - {self._class_column}):
            times = np.unwrap(table[:, column], period=DAY)
            if np.isfinite(times).all() and text_columns.climbs(times, text_columns.JITTER_S):
                return times
        return None

    def _rows(self, blocks: Iterator[list[str]]) -> Iterator[np.ndarray]:
        form, done = self._dialect, 0
        for block, following in pairwise(chain(blocks, [None])):
            assert block is not None
            skip = 0 if done else form.first_line
            while following is None and len(block) > 1 and not block[-1].strip():
                block.pop()
            if following is None and self._is_cut_off(block[-1]):
                block = block[:-1]
                self.notes.append("the last line is cut off, so read the whole ones")
            if following is None and self._unread and TOTALS.match(block[-1]):
                raise BadFile(self.path, "its last line is a total, and no sample: remove it")
            rows = None
            with suppress(ValueError, TypeError):  # the quick way, for a clean table
                if form.decimal == "." and any(map(str.strip, block[skip:])):
                    others: Any = {
                        column: partial(self._unread_value, column) for column in self._unread
                    }
                    rows = np.loadtxt(
                        block[skip:],
                        delimiter=form.delimiter,
                        comments=None,
                        ndmin=2,
                        converters=others or None,
                    )
            if rows is None or rows.shape[1] != len(form.names):
                lines = enumerate(block[skip:], done + skip + 1)
                parsed = [
                    self._row(*each) for each in lines if not text_dialect.is_ignored(each[1])
                ]
                rows = np.array(parsed, float).reshape(-1, len(form.names))
            if self._eeg:  # an event's row is no sample
                rows = rows[~np.isnan(rows[:, self._eeg]).all(axis=1)]
            yield rows
            done += len(block)

    def _is_cut_off(self, line: str) -> bool:
        cells = text_dialect.split(line, self._dialect.delimiter)
        is_short = len(cells) < len(self._dialect.names) or cells[-1] in ("-", "+")
        return is_short and not text_dialect.is_ignored(line) and len(self._dialect.names) > 1

    def _row(self, number: int, line: str) -> list[float]:
        count = len(self._dialect.names)
        cells = text_dialect.split(line, self._dialect.delimiter)
        if self._eeg and not any(cells[column] for column in self._eeg if column < len(cells)):
            return [math.nan] * count
        if any(cells[count:]) or len(cells) < count:
            problem = f"line {number} has {len(cells)} values, and the others have {count}"
            raise BadFile(self.path, f"{problem}: mend or remove it")
        return [self._value(number, column, cell) for column, cell in enumerate(cells[:count])]

    def _value(self, number: int, column: int, cell: str) -> float:
        form = self._dialect
        if column in self._unread:
            return self._unread_value(column, cell)
        if cell.lower() in text_dialect.MISSING:
            return math.nan
        text = (
            re.sub(rf"(?<=\d)\{form.grouping}(?=\d{{3}}(?!\d))", "", cell)
            if form.grouping
            else cell
        )
        with suppress(ValueError):
            if text_dialect.NUMBER.fullmatch(text[:100]) and (
                form.decimal == "." or "." not in text
            ):
                return float(text.replace(form.decimal, "."))
        problem = f"line {number} has {cell[:40]!r} where a number should be"
        raise BadFile(self.path, f"{problem}: mend or remove it")

    def _unread_value(self, column: int, cell: str) -> float:
        if column != self._class_column:
            return _time_of_day(cell)
        if (name := cell.strip().strip('"')).lower() in text_dialect.MISSING:
            return math.nan
        return self._class_names.setdefault(name, len(self._class_names))

    def classes(self) -> list[Event]:
        if self._class_column is None or len(self._class_names) > text_columns.MAX_NAMED_CLASSES:
            return []
        codes, names = self._table()[:, self._class_column], list(self._class_names)
        seconds = (len(self._columns) if self._by_row else 1) / self.signals[0].rate
        edges = [
            0,
            *(np.flatnonzero(np.diff(np.nan_to_num(codes, nan=0.5))) + 1).tolist(),
            len(codes),
        ]
        return [
            Event(
                first * seconds, (end - first) * seconds, names[int(code)] if names else f"{code:g}"
            )
            for first, end in pairwise(edges)
            if not math.isnan(code := codes[first])
        ]

    def _table(self) -> np.ndarray:
        return np.memmap(self._file, float, "r", 0, (self._length, len(self._dialect.names)))

    @property
    def length(self) -> int:
        return self._length * (len(self._columns) if self._by_row else 1)

    def read(self, signals: Sequence[int], start: int, stop: int) -> np.ndarray:
        if self._by_row:
            first, skip = divmod(start, size := len(self._columns))
            rows = self._table()[first : -(-stop // size), self._columns]
            return np.tile(rows.ravel()[skip : skip + stop - start], (len(signals), 1))
        own = [self._columns[signal] for signal in signals]
        return np.ascontiguousarray(self._table()[start:stop, own].T)
