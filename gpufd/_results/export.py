"""Writes a table into the kind of file that its name asks for."""

import csv
import gzip
import io
import math
import sys
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, TextIO

import numpy as np

from gpufd._results.tables import Table
from gpufd._results.text import as_cell, as_text, choose_encoding
from gpufd._results.window_selection import Block
from gpufd._utils.checks import import_optional
from gpufd._utils.errors import BadFile
from gpufd._utils.safe_writing import atomic_write

if TYPE_CHECKING:
    import pyarrow

ROW_GROUP_BYTES = 2**25  # in Parquet, before they are packed
# With enough digits to read back exactly, by the type's character. Any other is a whole number.
NUMBER_FORMATS = {"f": "%.9g", "d": "%r"}

TableWriter = Callable[[Table, Path], int]  # which returns the number of rows


def _quote(text: str, delimiter: str) -> str:
    """Return one cell as CSV has it, in quotes if it needs them."""
    line = io.StringIO()
    csv.writer(line, delimiter=delimiter).writerow([text])
    return line.getvalue().removesuffix("\r\n")


def _format_numbers(numbers: np.ndarray) -> np.ndarray:
    """Return the cells of a column of numbers, with NaN left empty.

    Most columns repeat a few values, so each distinct one is formatted once.
    """
    distinct, indices = np.unique(numbers, return_inverse=True)
    number_format = NUMBER_FORMATS.get(numbers.dtype.char, "%d")
    cells = ["" if math.isnan(number) else number_format % number for number in distinct.tolist()]
    return np.array(cells, object)[indices]


def _write_lines(table: Table, file: TextIO, delimiter: str) -> int:
    """Write a table as delimited text, and return the number of rows."""
    cells_by_code = {
        column: np.array([_quote(as_cell(text, column), delimiter) for text in texts], object)
        for column, texts in table.texts.items()
    }
    header = [_quote(as_text(column), delimiter) for column in table.dtypes]
    file.write(delimiter.join(header) + "\r\n")
    n_rows = 0
    for block in table.blocks():
        columns = [
            cells_by_code[column][values] if column in cells_by_code else _format_numbers(values)
            for column, values in block.items()
        ]
        lines = map(delimiter.join, zip(*columns, strict=True))
        file.write("\r\n".join(lines) + "\r\n")
        n_rows += len(columns[0])
    return n_rows


def _write_text(table: Table, path: Path, delimiter: str = ",", is_gzipped: bool = False) -> int:
    """Write a table as a CSV or TSV file, and return the number of rows."""
    all_texts = [*table.dtypes, *(text for texts in table.texts.values() for text in texts)]
    open_file: Callable[..., TextIO] = open
    if is_gzipped:
        open_file = partial(gzip.open, compresslevel=3)  # type: ignore[assignment]
    encoding = choose_encoding(all_texts)
    with open_file(path, "wt", encoding=encoding, errors="backslashreplace", newline="") as file:
        return _write_lines(table, file, delimiter)


def _row_groups(table: Table) -> Iterator[Block]:
    """Yield the table's blocks, joined into ones large enough for Parquet."""
    waiting = []
    n_bytes = 0
    for block in table.blocks():
        waiting.append(block)
        n_bytes += sum(column.nbytes for column in block.values())
        if n_bytes > ROW_GROUP_BYTES:
            yield table.join_blocks(waiting)
            waiting = []
            n_bytes = 0
    if waiting:
        yield table.join_blocks(waiting)


def _write_parquet(table: Table, path: Path) -> int:
    """Write a table as a Parquet file, and return the number of rows."""
    arrow = import_optional("pyarrow", "tables")
    parquet = import_optional("pyarrow.parquet", "tables")
    dictionaries = {
        column: arrow.array(texts, arrow.string()) for column, texts in table.texts.items()
    }

    def to_arrow(block: Block) -> "pyarrow.Table":
        """Return a block of rows as an Arrow table, with its text columns dictionary-encoded."""
        text_columns = {
            column: arrow.DictionaryArray.from_arrays(block[column], dictionary)
            for column, dictionary in dictionaries.items()
        }
        return arrow.table(block | text_columns)

    schema = to_arrow(table.join_blocks([])).schema
    repeating = [*dictionaries, "repeats"]  # seeking repeats among the values would only take time
    n_rows = 0
    with parquet.ParquetWriter(path, schema, compression="zstd", use_dictionary=repeating) as file:
        for block in _row_groups(table):
            file.write_table(to_arrow(block))
            n_rows += len(block["state"])
    return n_rows


WRITERS: dict[str, TableWriter] = {
    ".csv": _write_text,
    ".tsv": partial(_write_text, delimiter="\t"),
    ".csv.gz": partial(_write_text, is_gzipped=True),
    ".tsv.gz": partial(_write_text, delimiter="\t", is_gzipped=True),
    ".parquet": _write_parquet,
}
# The programs that go by these names could not open CSV under them.
OTHER_FORMATS = ".xlsx .ods .mat .h5 .hdf5 .nc .npy .npz .json .feather .pkl .sav .rds .zip .gz"


def writer_for(path: Path) -> TableWriter:
    """Return the writer for a file's suffix. Any unknown one, as in table.txt, gets CSV."""
    for suffix, writer in WRITERS.items():
        if path.name.lower().endswith(suffix):
            return writer
    if path.suffix.lower() in OTHER_FORMATS.split():
        remedy = f"end the name with {', '.join(WRITERS)}, or give - to print it"
        raise BadFile(path, f"no {path.suffix} table can be written: {remedy}")
    return _write_text


def export_table(table: Table, path: Path | None) -> int:
    """Write a table to a file, or for None to standard output, and return the number of rows."""
    if path is None:
        if isinstance(sys.stdout, io.TextIOWrapper):  # so that every system prints the same bytes
            sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace", newline="")
        return _write_lines(table, sys.stdout, ",")
    with atomic_write(path) as temporary:
        return writer_for(path)(table, temporary)
