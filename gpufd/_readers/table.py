"""Text and CSV: one sample per line, one channel per column."""

import re
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from itertools import chain
from pathlib import Path

import numpy as np

from gpufd._errors import BadFile
from gpufd._readers import dialect
from gpufd._readers.decoding import line_blocks
from gpufd._readers.npy import StoredArray, scratch_file

TIME_NAME = re.compile(
    r"(t|times?|timestamps?|time[ _]?(m?s|sec|stamp)|seconds?|secs?|ms|samples?|index|idx|"
    r"date ?time|zeit|temps|tiempo|tempo|unnamed: 0)\s*([(\[/_].*)?",
    re.I,
)


class Table(StoredArray):
    """Parsed once into a temporary file, so that memory does not grow with the table."""

    def __init__(self, path: Path, rate: float, decimal: str | None) -> None:
        self.path, self.notes = path, []
        self._file, self._length = scratch_file(self), 0
        with closing(line_blocks(path)) as blocks:  # type: ignore[type-var]
            head = next(blocks, [])
            self._dialect = dialect.sniff(path, head, decimal)
            names = self._dialect.names
            filled = np.zeros(len(names), bool)
            for rows in self._rows(chain([head], blocks)):
                self._file.write(rows.tobytes())
                self._length += len(rows)
                filled |= ~np.isnan(rows).all(axis=0)
        self._file.flush()
        if self._length <= len(names):
            problem = (
                f"it has {self._length} lines of {len(names)} numbers, so channels may be its rows"
            )
            raise BadFile(path, f"{problem}: save one sample per line, one channel per column")

        self.notes += [f"skipped the title {title[:60]!r}" for title in self._dialect.skipped[:5]]
        times = [c for c in np.flatnonzero(filled).tolist() if self._is_time(c, rate)]
        self._columns = [c for c in np.flatnonzero(filled).tolist() if c not in times]
        if not self._columns:
            raise BadFile(path, "it has no column of samples: check that it is the right file")
        super().__init__(path, rate, [names[c] for c in self._columns])

    def _rows(self, blocks: Iterator[list[str]]) -> Iterator[np.ndarray]:
        form, done = self._dialect, 0
        for block in blocks:
            skip = 0 if done else form.first_line
            rows = None
            with suppress(ValueError):  # the quick way, for a clean table
                if form.decimal == "." and any(map(str.strip, block[skip:])):
                    rows = np.loadtxt(
                        block[skip:], delimiter=form.delimiter, comments=None, ndmin=2
                    )
            if rows is None or rows.shape[1] != len(form.names):
                lines = enumerate(block[skip:], done + skip + 1)
                parsed = [self._row(*each) for each in lines if not dialect.is_ignored(each[1])]
                rows = np.array(parsed, float).reshape(-1, len(form.names))
            yield rows
            done += len(block)

    def _row(self, number: int, line: str) -> list[float]:
        form = self._dialect
        cells = dialect.split(line, form.delimiter)
        if any(cells[len(form.names) :]) or len(cells) < len(form.names):
            problem = (
                f"line {number} has {len(cells)} values, and the others have {len(form.names)}"
            )
            raise BadFile(self.path, f"{problem}: mend or remove it")
        return [
            self._value(number, column, cell)
            for column, cell in enumerate(cells[: len(form.names)])
        ]

    def _value(self, number: int, column: int, cell: str) -> float:
        form = self._dialect
        if cell.lower() in dialect.MISSING or (column == 0 and dialect.CLOCK.fullmatch(cell)):
            return np.nan
        text = (
            re.sub(rf"(?<=\d)\{form.grouping}(?=\d{{3}}(?!\d))", "", cell)
            if form.grouping
            else cell
        )
        with suppress(ValueError):
            if dialect.NUMBER.fullmatch(text[:100]) and (form.decimal == "." or "." not in text):
                return float(text.replace(form.decimal, "."))
        problem = f"line {number} has {cell[:40]!r} where a number should be"
        raise BadFile(self.path, f"{problem}: mend or remove it")

    def _whole_table(self) -> np.ndarray:
        return np.memmap(self._file, float, "r", 0, (self._length, len(self._dialect.names)))

    def _is_time(self, column: int, rate: float) -> bool:
        """By its name, or as a first column that climbs evenly. It must agree with the rate."""
        name, blocks = self._dialect.names[column], range(0, self._length - 1, 2**14)
        if len(self._dialect.names) == 1 or not (column == 0 or TIME_NAME.fullmatch(name)):
            return False
        least, most = np.inf, -np.inf
        for at in blocks:
            steps = np.diff(self._whole_table()[at : at + blocks.step + 1, column])
            if not (steps >= 0).all():
                if TIME_NAME.fullmatch(name) and len(name) > 1:
                    raise BadFile(
                        self.path,
                        f"its column {name!r} runs backwards or has gaps: sort or mend it",
                    )
                return False
            least, most = min(least, steps[steps > 0].min(initial=np.inf)), max(most, steps.max())
        if most == 0:
            return False

        times = self._whole_table()[:, column]
        mean = (times[-1] - times[0]) / (self._length - 1)
        # Times are rounded, so steps can differ by one in their last digit.
        last_digit = 10 ** np.floor(np.log10(least) + 1e-6)
        if most > 1.5 * max(mean, least) and not (mean > 1.05 * least and most < mean + last_digit):
            problem = f"its time column jumps by {most:g}, and its usual step is {mean:g}"
            raise BadFile(self.path, f"{problem}: split the file at its gaps")
        in_some_unit = (abs(mean * rate / unit - 1) < 0.01 for unit in (1, 1e3, 1e6, 1e9, rate))
        if not any(in_some_unit):
            problem = f"its time column, if in seconds, gives {1 / mean:.6g} Hz, and not {rate:g}"
            raise BadFile(self.path, f"{problem}: correct --rate, or remove the column")
        self.notes.append(f"took column {column + 1} for time, and left it out")
        return True

    def mapped(self) -> np.ndarray:
        return self._whole_table().T

    def read(self, signals: Sequence[int], start: int, stop: int) -> np.ndarray:
        return super().read([self._columns[signal] for signal in signals], start, stop)
