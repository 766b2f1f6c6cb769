"""Tables whose columns have types: Parquet, through pyarrow, and Weka's ARFF, through SciPy."""

import io
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from gpufd._readers.formats import headsets
from gpufd._readers.formats.options import FormatOptions
from gpufd._readers.formats.table import Table
from gpufd._readers.formats.table_columns import ColumnRoles
from gpufd._readers.formats.text_encoding import read_line_blocks
from gpufd._readers.recording import MAX_CHANNELS
from gpufd._utils.checks import import_optional
from gpufd._utils.errors import BadFile

if TYPE_CHECKING:
    import pyarrow

MAX_PARQUET_VALUES = 2**32
MAX_ARFF_BYTES = 2**28  # SciPy holds it all in memory
BLOCK_VALUES = 2**20
PANDAS_INDEX = "__index_level_"  # starts the name of an index that has none


def _format_class(value: object) -> str:
    """Return the name of a class that is stored as text, bytes or a number."""
    if isinstance(value, bytes):
        return "" if value == b"?" else value.decode(errors="replace")
    if isinstance(value, float):
        return f"{value:g}"
    return "" if value is None else str(value)


def _to_rows(columns: Sequence[np.ndarray], roles: ColumnRoles) -> np.ndarray:
    """Join columns into float64 rows, with times in seconds, codes for conditions, and no text."""
    rows = np.full((len(columns[0]), len(columns)), np.nan)
    for index, values in enumerate(columns):
        if index == roles.condition_column:
            rows[:, index] = [roles.encode_condition(_format_class(v)) for v in values.tolist()]
        elif values.dtype.kind == "M":
            rows[:, index] = (values - np.datetime64(0, "s")) / np.timedelta64(1, "s")
        elif values.dtype.kind == "m":
            rows[:, index] = values / np.timedelta64(1, "s")
        elif index not in roles.text_columns:
            rows[:, index] = values
    return rows


def _make_table(
    path: Path, options: FormatOptions, roles: ColumnRoles, blocks: Iterable[Sequence[np.ndarray]]
) -> Table:
    """Make a table of blocks of columns."""
    if len(roles.names) > MAX_CHANNELS:
        problem = f"it has {len(roles.names):,} columns, and the limit is {MAX_CHANNELS}"
        raise BadFile(path, f"{problem}: save one channel per column")
    rows = (_to_rows(columns, roles) for columns in blocks)
    return Table(path, options, roles, rows, eeg_columns=headsets.find_named_eeg([], roles.names))


def _holds_numbers(field: "pyarrow.Field") -> bool:
    """Return whether a column of a Parquet file has numbers or times, and is no index of rows."""
    types = import_optional("pyarrow.types", "tables")
    if types.is_timestamp(field.type) or types.is_duration(field.type):
        return True
    is_number = types.is_integer(field.type) or types.is_floating(field.type)
    return is_number and not field.name.startswith(PANDAS_INDEX)


def is_exported_table(path: Path) -> bool:
    """Return whether a Parquet file has the columns of one that `gpufd export` wrote."""
    with suppress(Exception):  # opening it as a recording will report the fault
        names = import_optional("pyarrow.parquet", "tables").read_schema(path).names
        return {"recording", "start_s", "end_s"} <= set(names)
    return False


def read_parquet(path: Path, options: FormatOptions) -> Table:
    """Read a Parquet file."""
    with import_optional("pyarrow.parquet", "tables").ParquetFile(path) as file:
        fields = list(file.schema_arrow)
        if not 0 < file.metadata.num_rows * len(fields) <= MAX_PARQUET_VALUES:
            problem = f"it must have from 1 to {MAX_PARQUET_VALUES:,} values"
            raise BadFile(path, f"{problem}: check that it is the right file, or split it")
        text_columns = [index for index, field in enumerate(fields) if not _holds_numbers(field)]
        roles = ColumnRoles([field.name for field in fields], text_columns)

        def read_blocks() -> Iterator[list[np.ndarray]]:
            """Yield some rows at a time, as an array for each column."""
            for batch in file.iter_batches(max(1, BLOCK_VALUES // len(fields))):
                yield [column.to_numpy(zero_copy_only=False) for column in batch.columns]

        return _make_table(path, options, roles, read_blocks())


def read_arff(path: Path, options: FormatOptions) -> Table:
    """Read an ARFF file. Its class is its last nominal attribute, unless another is named so."""
    from scipy.io import arff

    if path.stat().st_size > MAX_ARFF_BYTES:
        raise BadFile(path, "it is over 256 MiB, the limit for ARFF: save it as CSV")
    lines = (line.strip() for block in read_line_blocks(path) for line in block)
    text = "".join(f"{line}\n" for line in lines if line and not line.startswith("%"))
    try:
        records, description = arff.loadarff(io.StringIO(text))
    except Exception as error:  # on damage, its parser raises every kind
        problem = f"it is not a readable ARFF file ({str(error)[:200] or 'it has no @DATA line'})"
        raise BadFile(path, f"{problem}: correct it, or save it as CSV") from error
    names = description.names()
    nominal = [index for index, kind in enumerate(description.types()) if kind == "nominal"]
    roles = ColumnRoles([name.strip("'\"") for name in names], nominal)
    if roles.condition_column is None and nominal:
        roles.condition_column = nominal[-1]
    return _make_table(path, options, roles, [[records[name] for name in names]])
