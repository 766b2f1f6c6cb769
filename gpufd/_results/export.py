"""A table into the kind of file that its name asks for."""

import csv
import gzip
import io
import sys
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from gpufd._results.tables import Block, Table
from gpufd._results.text import as_cell, as_text, encoding
from gpufd._utils.checks import import_optional
from gpufd._utils.errors import BadFile
from gpufd._utils.safe_writing import atomic_write

GROUP_BYTES = 2**25  # of Parquet's row groups, before they are packed


def _quoted(text: str, delimiter: str) -> str:
    csv.writer(line := io.StringIO(), delimiter=delimiter).writerow([text])
    return line.getvalue().removesuffix("\r\n")


def _cells(numbers: np.ndarray) -> np.ndarray:
    """With enough digits to read back exactly. Most columns repeat a few values."""
    distinct, places = np.unique(numbers, return_inverse=True)
    form = {"f": "%.9g", "d": "%r"}.get(numbers.dtype.char, "%d")
    return np.array([form % x if x == x else "" for x in distinct.tolist()], object)[places]


def _write_lines(table: Table, file: TextIO, delimiter: str) -> int:
    texts = {
        key: np.array([_quoted(as_cell(text, key), delimiter) for text in own], object)
        for key, own in table.texts.items()
    }
    header = [_quoted(as_text(column), delimiter) for column in table.types]
    file.write(delimiter.join(header) + "\r\n")
    rows = 0
    for block in table.blocks():
        columns = [texts[key][own] if key in texts else _cells(own) for key, own in block.items()]
        file.write("\r\n".join(map(delimiter.join, zip(*columns, strict=True))) + "\r\n")
        rows += len(columns[0])
    return rows


def _text(table: Table, path: Path, delimiter: str = ",", opened: Any = open) -> int:
    names = (name for names in (table.types, *table.texts.values()) for name in names)
    with opened(
        path, "wt", encoding=encoding(names), errors="backslashreplace", newline=""
    ) as file:
        return _write_lines(table, file, delimiter)


def _row_groups(table: Table) -> Iterator[Block]:
    waiting, size = [], 0
    for block in table.blocks():
        waiting.append(block)
        if (size := size + sum(column.nbytes for column in block.values())) > GROUP_BYTES:
            yield table.joined(waiting)
            waiting, size = [], 0
    if waiting:
        yield table.joined(waiting)


def _parquet(table: Table, path: Path) -> int:
    arrow, parquet = (
        import_optional("pyarrow", "tables"),
        import_optional("pyarrow.parquet", "tables"),
    )
    texts = {key: arrow.array(own, arrow.string()) for key, own in table.texts.items()}

    def converted(block: Block) -> Any:
        coded = {k: arrow.DictionaryArray.from_arrays(block[k], own) for k, own in texts.items()}
        return arrow.table(block | coded)

    rows, schema = 0, converted(table.joined([])).schema
    repeating = [*texts, "repeats"]  # looking for repeats among the values would only take time
    with parquet.ParquetWriter(path, schema, compression="zstd", use_dictionary=repeating) as file:
        for block in _row_groups(table):
            file.write_table(converted(block))
            rows += len(block["state"])
    return rows


_gzipped = partial(gzip.open, compresslevel=3)
WRITERS: dict[str, Callable[[Table, Path], int]] = {
    ".csv": _text,
    ".tsv": partial(_text, delimiter="\t"),
    ".csv.gz": partial(_text, opened=_gzipped),
    ".tsv.gz": partial(_text, delimiter="\t", opened=_gzipped),
    ".parquet": _parquet,
}
# The programs that go by these names could not open CSV under them.
OTHER_FORMATS = ".xlsx .ods .mat .h5 .hdf5 .nc .npy .npz .json .feather .pkl .sav .rds .zip .gz"


def writer_for(path: Path) -> Callable[[Table, Path], int]:
    """Any other name, such as table.txt, gets CSV."""
    for suffix, writer in WRITERS.items():
        if path.name.lower().endswith(suffix):
            return writer
    if path.suffix.lower() in OTHER_FORMATS.split():
        remedy = f"end the name with {', '.join(WRITERS)}, or give - to print it"
        raise BadFile(path, f"no {path.suffix} table can be written: {remedy}")
    return _text


def export_table(table: Table, path: Path | None) -> int:
    """To standard output if there is no path. Gives the number of rows."""
    if path is None:
        if isinstance(sys.stdout, io.TextIOWrapper):  # so that every system prints the same bytes
            sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace", newline="")
        return _write_lines(table, sys.stdout, ",")
    with atomic_write(path) as temporary:
        return writer_for(path)(table, temporary)
