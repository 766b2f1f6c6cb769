"""Small tables with named columns, such as events, channels and lists of seizures."""

import math
import re
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

from gpufd._readers.formats.text_dialect import COMMENT, MISSING, is_ignored, split
from gpufd._readers.formats.text_encoding import sidecar_lines
from gpufd._utils.errors import BadFile

DELIMITERS = "\t", ";", ",", "|", None


def column_name(text: str) -> str:
    """So that "Trial Type" and "trialType" are trial_type, and "Onset (s)" is onset."""
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", text)
    text = re.sub(
        r"[ _]*[(\[](s|secs?|seconds)[)\]]$|_(s|secs?|seconds)$", "", text.strip().lower()
    )
    return re.sub(r"[\W_]+", "_", text).strip("_")


def seconds(path: Path, number: int, cell: str) -> float:
    """NaN for a cell that says that it is not known."""
    if cell.lower() in (*MISSING, "none"):
        return math.nan
    if re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", cell):
        problem = f"line {number} has {cell!r}, whose comma may mark thousands or decimals"
        raise BadFile(path, f"{problem}: write seconds with a decimal point alone")
    try:
        value = float(cell.replace(",", "."))
    except ValueError:
        value = math.nan
    if not abs(value) < 1e10:
        raise BadFile(path, f"line {number} has {cell[:40]!r} where seconds should be: mend it")
    return value


class Row(NamedTuple):
    path: Path
    number: int  # of its line
    cells: dict[str, str]

    def text(self, column: str) -> str:
        cell = self.cells.get(column, "")
        return "" if cell.lower() in MISSING else cell

    def seconds(self, column: str) -> float:
        return seconds(self.path, self.number, self.cells.get(column, ""))

    def fault(self, problem: str) -> BadFile:
        return BadFile(self.path, f"line {self.number} {problem}: mend it")


def lines_of(path: Path) -> list[tuple[int, str]]:
    """Return the lines with their numbers, less comments and blank ones."""
    return [(number, line) for number, line in _numbered_lines(path) if not _is_skipped(line)]


def comments_of(path: Path) -> list[tuple[int, str]]:
    """Return the comments with their lines' numbers, and without their marks.

    One of them may be the header, as NumPy's savetxt writes it.
    """
    return [
        (number, re.sub(r'^("?)\s*(#+|%+|//) *', r"\1", line))
        for number, line in _numbered_lines(path)
        if COMMENT.match(line.lstrip('"'))
    ]


def _numbered_lines(path: Path) -> list[tuple[int, str]]:
    lines = sidecar_lines(path)
    if not any(map(str.strip, lines)):  # which is no evidence that there is nothing to list
        raise BadFile(path, "it is empty: download it again, or remove it")
    return list(enumerate(lines, 1))


def _is_skipped(line: str) -> bool:
    return is_ignored(line.lstrip('"'))


def _find_header(
    lines: list[tuple[int, str]], choices: list[list[str]], synonyms: Mapping[str, str]
) -> tuple[int, str | None, list[str]] | None:
    """Return the place, delimiter and names of the first line that has one of each choice."""
    for place, (_, line) in enumerate(lines[:20]):
        for delimiter in DELIMITERS:
            names = _names(split(line, delimiter), synonyms)
            if all(set(choice) & set(names) for choice in choices):
                return place, delimiter, names
    return None


def _names(cells: list[str], synonyms: Mapping[str, str]) -> list[str]:
    names = list(map(column_name, cells))
    for wanted, pattern in synonyms.items():
        if wanted not in names:
            names = [wanted if re.fullmatch(pattern, name) else name for name in names]
    return names


def rows(path: Path, needed: Collection[str], synonyms: Mapping[str, str] = {}) -> Iterator[Row]:
    """The header is the first line that has the columns needed, of which one may be "a or b".

    `synonyms` has a pattern of other names for some columns.
    """
    lines = lines_of(path)
    choices = [each.split(" or ") for each in needed]
    header = _find_header(lines, choices, synonyms)
    if not header:
        for comment in comments_of(path)[:20]:
            if header := _find_header([comment], choices, synonyms):
                lines = [comment, *(line for line in lines if line[0] > comment[0])]
                break
    if not header:
        raise BadFile(path, f"it lacks a header with the columns {', '.join(needed)}: add them")
    at, delimiter, names = header
    if twice := [name for name in synonyms if names.count(name) > 1]:
        raise BadFile(path, f"two of its columns could each be the {twice[0]}: rename one")
    cells = [cell for _, line in lines[at + 1 :] for cell in split(line, delimiter)]
    grouped = next((cell for cell in cells if re.fullmatch(r"[1-9]\d{0,2}\.\d{3}", cell)), None)
    if grouped and delimiter != "\t" and any(re.fullmatch(r"\d+,\d+", cell) for cell in cells):
        problem = f"it has decimal commas, so the point in {grouped!r} may mark thousands"
        raise BadFile(path, f"{problem}: write seconds with a decimal point alone")
    least = 1 + max(names.index(name) for choice in choices for name in choice if name in names)
    for number, line in lines[at + 1 :]:
        cells = split(line, delimiter)
        row = Row(path, number, dict(zip(names, cells, strict=False)))
        if len(cells) < least or any(cells[len(names) :]):
            raise row.fault(f"has {len(cells)} values, and the header {len(names)}")
        if error := next((cell for cell in cells if re.fullmatch(r"#[A-Z/0]+[!?]", cell)), None):
            raise row.fault(f"has {error!r}, a spreadsheet's error")
        yield row
