"""Results as CSV that a spreadsheet reads as it was meant."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from gpufd._results import read
from gpufd._results.parts import replacing

COLUMNS = "recording", "estimator", "channel", "start_s", "end_s", "state", "value"

# What a spreadsheet would take for a formula, a number, a date or a truth value.
_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}"
NOT_TEXT = re.compile(
    rf"\s*[=+\-@'].*|[\t\r].*|[\s$€£(]*[\d.,][\d\s.,:/%)-]*(e[+-]?\d+|[ap]m)?|true|false|#[a-z/0]+[!?]?"
    rf"|\d+[ /-]?{_MONTH}[ /\d-]*|{_MONTH}[ /-]?\d[ /\d-]*",
    re.I | re.S,
)


def as_text(name: str) -> str:
    return f"'{name}" if NOT_TEXT.fullmatch(name) else name


@contextmanager
def _csv_writer(path: Path, is_ascii: bool) -> Iterator[Any]:
    """Excel needs a byte-order mark to read UTF-8."""
    encoding = "utf-8" if is_ascii else "utf-8-sig"
    with (
        replacing(path) as temporary,
        temporary.open("w", encoding=encoding, errors="backslashreplace", newline="") as file,
    ):
        yield csv.writer(file)


def write_table(path: Path, rows: Sequence[dict[str, Any]], columns: Iterable[str] = ()) -> None:
    columns = list(columns or dict.fromkeys(key for row in rows for key in row))
    cells = [[row.get(column) for column in columns] for row in rows]
    with _csv_writer(path, all(str(row).isascii() for row in cells)) as writer:
        writer.writerow(columns)
        writer.writerows(
            [as_text(c) if isinstance(c, str) else None if c != c else c for c in row]
            for row in cells
        )


def export(results: Path, path: Path, labels: Sequence[str] = ()) -> int:
    """Writes one row per value, and gives their number. A value that is NaN is left empty."""
    count = 0
    with read.reading(results) as source:
        names = [name for label in labels for name in source.labels(label)] or source.labels()
        plain = all(
            (name + "".join(read.texts(output["channel"]))).isascii()
            for name, recording in source.recordings()
            for output in recording.values()
        )
        with _csv_writer(path, plain) as writer:
            writer.writerow(COLUMNS)
            for name, recording in source.recordings():
                for label in dict.fromkeys(names):
                    series = source.series(recording, label)
                    count += _write_series(writer, as_text(name), as_text(label), series)
    return count


def _write_series(writer: Any, name: str, label: str, series: read.Series) -> int:
    channels, count = [as_text(channel) for channel in series.names()], 0
    for block in series.blocks():
        times = (map(str, edge.round(6).tolist()) for edge in series.edges(block))
        windows = list(zip(*times, series.states(block), strict=True))
        values = series.values(block)
        form = "%.9g" if values.itemsize == 4 else "%r"  # enough digits to read back exactly
        for channel, row in zip(channels, values.tolist(), strict=True):
            writer.writerows(
                (name, label, channel, *window, form % value if value == value else "")
                for window, value in zip(windows, row, strict=True)
            )
        count += values.size
    return count
