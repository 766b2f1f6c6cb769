"""Excel's workbooks, whose sheets become lines of text with tabs between the cells."""

import warnings
import zipfile
from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager
from datetime import timedelta
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING

from gpufd._utils.checks import import_optional
from gpufd._utils.errors import BadFile
from gpufd._utils.text import format_list

if TYPE_CHECKING:
    from openpyxl import Workbook
    from openpyxl.worksheet.worksheet import Worksheet

MAX_UNPACKED_BYTES = 2**31
MAX_CELLS = 2**26  # in a sheet, empty ones included
BLOCK_ROWS = 2000


def is_workbook(path: Path) -> bool:
    """Return whether a file is named as one of Excel's."""
    return path.suffix.lower() == ".xlsx"


@contextmanager
def _open_workbook(path: Path) -> Iterator["Workbook"]:
    """Open a workbook for its values, and turn any failure to read it into BadFile."""
    try:
        openpyxl = import_optional("openpyxl", "tables")
        with zipfile.ZipFile(path) as archive:
            n_bytes = sum(member.file_size for member in archive.infolist())
        if n_bytes > MAX_UNPACKED_BYTES:
            raise BadFile(path, "it unpacks to over 2 GiB, the limit for Excel: save it as CSV")
        with warnings.catch_warnings(action="ignore"):  # they are about styles
            workbook = openpyxl.load_workbook(path, read_only=True, data_only=True)
        with closing(workbook):
            yield workbook
    except BadFile:
        raise
    except ImportError as error:
        raise BadFile(path, str(error)) from error
    except Exception as error:  # on damage, zipfile and openpyxl raise every kind
        problem = f"it is not a readable workbook ({error})"
        raise BadFile(path, f"{problem}: save it again, or as CSV") from error


def _format_cell(value: object) -> str:
    """Return a cell's value as a table in text would have it."""
    if value is None:
        return ""
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    text = " ".join(str(value).split())
    return '"' + text.replace('"', '""') + '"' if '"' in text else text


def _yield_blocks(path: Path, sheet: "Worksheet", n_rows: int) -> Iterator[list[str]]:
    """Yield a sheet's lines so many at a time, each padded to the most cells seen so far."""
    sheet.reset_dimensions()  # which many programs state wrongly
    rows = sheet.iter_rows(values_only=True)
    width = 1
    n_cells = 0
    while block := list(islice(rows, n_rows)):
        lines = ["\t".join(map(_format_cell, row)).rstrip("\t") for row in block]
        width = max(width, *(line.count("\t") + 1 for line in lines))
        n_cells += max(width, *map(len, block)) * len(block)
        if n_cells > MAX_CELLS:
            problem = f"a sheet has over {MAX_CELLS:,} cells, the limit for Excel"
            raise BadFile(path, f"{problem}: save it as CSV")
        yield [line + "\t" * (width - 1 - line.count("\t")) for line in lines]


def _is_table(lines: list[str]) -> bool:
    """Return whether a sheet's first lines are more than a title or a few sentences."""
    rows = [line.strip() for line in lines if line.strip()]
    return sum("\t" in row or len(row.split()) == 1 for row in rows) > 1


def preview_sheets(path: Path, n_rows: int) -> dict[str, list[str]]:
    """Return the first lines of each sheet, by its name."""
    with _open_workbook(path) as workbook:
        return {
            sheet.title: next(_yield_blocks(path, sheet, n_rows), [])
            for sheet in workbook.worksheets
        }


def read_line_blocks(path: Path, sheet_name: str | None) -> Generator[list[str], None, None]:
    """Yield the lines of the sheet with this name, or else of the first that is a table."""
    with _open_workbook(path) as workbook:
        sheets = [sheet for sheet in workbook.worksheets if sheet_name in (None, sheet.title)]
        if not sheets:
            problem = f"it has no sheet {sheet_name}"
            raise BadFile(
                path, f"{problem}: give --array one of {format_list(workbook.sheetnames)}"
            )
        tables = (sheet for sheet in sheets if _is_table(next(_yield_blocks(path, sheet, 50), [])))
        yield from _yield_blocks(path, next(tables, sheets[0]), BLOCK_ROWS)
