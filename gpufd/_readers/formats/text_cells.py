"""Splitting the lines of any table into cells, and telling what a cell holds."""

import csv
import re

MISSING = {"", "nan", "na", "n/a", "#n/a", "null"}  # in lower case
# With any marks for decimals and thousands, as in -1.5e3, 1,5 or 1.234,5.
NUMBER = re.compile(r"[+-]?(?:[\d.,]*\d[\d.,]*(?:e[+-]?\d+)?|inf|infinity)", re.I)
# A time of day, perhaps after a date, as in "2020-01-31T12:00:00.5Z" or "1:05 PM".
CLOCK = re.compile(r"[\d/.T -]*\d:\d\d[\d:.,+Z -]*(?:[AP]M)?")
# The start of a comment, but not of a spreadsheet's error such as #N/A or #DIV/0!.
COMMENT = re.compile(r"\s*(%|//|#(?!N/A|[A-Z/0]+[!?]))")


def is_ignored(line: str) -> bool:
    """Return whether a line is blank, a comment, Markdown's fence, or a sheet's empty row."""
    return not line.strip(' \t,;|"') or line.startswith("```") or bool(COMMENT.match(line))


def tidy_code(cell: str) -> str:
    """Return a whole number as such, though it be written like 2.0, and any other cell as it is."""
    if re.fullmatch(r"-?\d+\.\d*(e[+-]\d\d)?", cell, re.I) and float(cell).is_integer():
        return str(int(float(cell)))
    return cell


def split_cells(line: str, delimiter: str | None) -> list[str]:
    """Split a line into cells, without quotes or padding. None stands for runs of blanks."""
    if '"' not in line:
        return [cell.strip() for cell in line.split(delimiter)]
    text = line if delimiter else line.strip()
    try:
        cells = next(csv.reader([text], delimiter=delimiter or " ", skipinitialspace=True))
    except csv.Error:
        return [line]
    return [cell.strip() for cell in cells]
