"""CSV that a spreadsheet reads as it was meant."""

import csv
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from gpufd._results.parts import replacing

# What a spreadsheet would take for a formula, a number, a date or a truth value.
_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}"
NOT_TEXT = re.compile(
    rf"\s*[=+\-@'].*|[\t\r].*|[\s$€£(]*[\d.,][\d\s.,:/%)-]*(e[+-]?\d+|[ap]m)?|true|false|#[a-z/0]+[!?]?"
    rf"|\d+[ /-]?{_MONTH}[ /\d-]*|{_MONTH}[ /-]?\d[ /\d-]*",
    re.I | re.S,
)


def as_text(name: str) -> str:
    return f"'{name}" if NOT_TEXT.fullmatch(name) else name


def encoding(texts: Iterable[str]) -> str:
    """Excel needs a byte-order mark to read UTF-8."""
    return "utf-8" if all(text.isascii() for text in texts) else "utf-8-sig"


def write_table(path: Path, rows: Sequence[dict[str, Any]], columns: Iterable[str] = ()) -> None:
    columns = list(columns or dict.fromkeys(key for row in rows for key in row))
    cells: list[list[Any]] = [[row.get(column) for column in columns] for row in rows]
    with (
        replacing(path) as temporary,
        temporary.open("w", -1, encoding(map(str, cells)), "backslashreplace", newline="") as file,
    ):
        csv.writer(file).writerows(
            [as_text(c) if isinstance(c, str) else None if c != c else c for c in row]
            for row in [list(columns), *cells]
        )
