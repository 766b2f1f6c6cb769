"""CSV that a spreadsheet reads as it was meant."""

import csv
import math
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from gpufd._utils.safe_writing import atomic_write

# What a spreadsheet would take for a formula, a number, a date or a truth value.
_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}"
NOT_TEXT = re.compile(
    rf"\s*[=+\-@'].*|[\t\r].*|[\s$€£(]*[\d.,][\d\s.,:/%)-]*(e[+-]?\d+|[ap]m)?|true|false|#[a-z/0]+[!?]?"
    rf"|\d+[ /-]?{_MONTH}[ /\d-]*|{_MONTH}[ /-]?\d[ /\d-]*",
    re.I | re.S,
)

# A number as people and programs write one. Padded with zeros or signed with +, it is a code.
PLAIN_NUMBER = re.compile(r"-?(0|[1-9]\d*)(\.\d+)?([eE][+-]\d{1,2})?", re.A)
MAX_INTEGER_DIGITS = 15  # that a spreadsheet keeps

# Their cells name something, so that 1.10 is not the same as 1.1.
NAME_COLUMNS = "recording", "patient", "estimator", "channel"


def _is_number(text: str, column: str) -> bool:
    """Return whether a cell loses nothing when it is read as a number.

    In a column of names it must also read back as the same text, which 1.10 does not.
    """
    match = PLAIN_NUMBER.fullmatch(text)
    if not match or len(match[1]) > MAX_INTEGER_DIGITS:
        return False
    return column not in NAME_COLUMNS or f"{float(text):.{MAX_INTEGER_DIGITS}g}" == text


def as_text(text: str) -> str:
    """Return text with a leading apostrophe if a spreadsheet would take it for something else."""
    return f"'{text}" if NOT_TEXT.fullmatch(text) else text


def as_cell(text: str, column: str) -> str:
    """Return a user's value for a cell of this column: a number as it is, and all else as text."""
    return text if _is_number(text, column) else as_text(text)


def choose_encoding(texts: Iterable[str]) -> str:
    """Return UTF-8, with a byte-order mark if any text needs Excel to know that."""
    return "utf-8" if all(text.isascii() for text in texts) else "utf-8-sig"


def _csv_value(value: Any, column: str) -> Any:
    """Return a value for a CSV file: text made safe for spreadsheets, and NaN as an empty cell."""
    if isinstance(value, str):
        return as_cell(value, column)
    is_missing = isinstance(value, float) and math.isnan(value)
    return None if is_missing else value


def write_table(path: Path, rows: Sequence[dict[str, Any]], columns: Iterable[str] = ()) -> None:
    """Write rows as CSV. The columns default to all that any row has."""
    columns = list(columns or dict.fromkeys(key for row in rows for key in row))
    lines = [[as_text(column) for column in columns]]
    lines += [[_csv_value(row.get(column), column) for column in columns] for row in rows]
    encoding = choose_encoding(map(str, lines))
    with (
        atomic_write(path) as temporary,
        temporary.open("w", encoding=encoding, errors="backslashreplace", newline="") as file,
    ):
        csv.writer(file).writerows(lines)
