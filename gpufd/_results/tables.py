"""A results file as a table, long or wide, a block of rows at a time."""

import os
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from gpufd._results import read
from gpufd._results.filters import Names, Where
from gpufd._results.window_selection import (
    CODE_DTYPE,
    Block,
    WindowSelection,
    assign_codes,
    encode,
)
from gpufd._utils.checks import import_optional
from gpufd._utils.errors import warn
from gpufd._utils.exporting import exported

if TYPE_CHECKING:
    import pandas

LONG_COLUMNS = (
    *("recording", "estimator", "channel", "start_s", "end_s", "state", "value"),
    *("patient", "repeats", "to_onset_s", "from_offset_s"),
)
WIDE_COLUMNS = (  # which the features follow
    *("recording", "patient", "start_s", "end_s", "state"),
    *("repeats", "to_onset_s", "from_offset_s"),
)
WIDE_BLOCK_VALUES = 2**20


def name_feature_column(series_name: str, row: str) -> str:
    """Return the name of a column of values, such as higuchi_FP1-F7."""
    return f"{series_name}_{row}"


def join_blocks(blocks: Sequence[Block], dtypes: Mapping[str, np.dtype]) -> Block:
    """Return these columns of several blocks as one. With no blocks, that has no row."""
    return {
        column: np.concatenate([np.empty(0, dtype), *(block[column] for block in blocks)])
        for column, dtype in dtypes.items()
    }


def make_frame(block: Block, codes: Mapping[str, Mapping[str, int]]) -> "pandas.DataFrame":
    """Return a block as a DataFrame, in which the columns that have codes are categorical."""
    pandas = import_optional("pandas", "tables")
    columns = dict(block)
    for column, texts in codes.items():
        categorical = pandas.Categorical.from_codes(columns[column], list(texts))
        columns[column] = categorical.remove_unused_categories()
    return pandas.DataFrame(columns, copy=False)


class Table:
    """The rows of a results file that pass some filters. No value is read until `blocks` is.

    `dtypes` has the type of every column, in order. `texts` has what the codes in each column of
    text stand for. `notes` has what the user should be warned of, and `content_notes` those of them
    that are not about the run.
    """

    def __init__(
        self,
        results: read.Results,
        wide: bool,
        estimators: Names = None,
        recordings: Names = None,
        states: Names = None,
        events: Names = None,
        where: Where = None,
    ) -> None:
        """Select the windows, and settle the table's columns and their types.

        A `wide` table has a column for each feature. A long one names the estimator and the channel
        in each row. Columns of text hold codes, which index the lists in `texts`.
        """
        selection = WindowSelection(results, estimators, recordings, states, events, where)
        self._selection = selection
        self._is_wide = wide
        self._codes = dict(selection.codes)
        self._features = []
        if wide:
            selection.keep_same_windows("wide table")
            self._features = self._list_feature_columns()
        else:
            rows = [row for name in selection.series_names for row in self._rows_of(name)]
            self._codes["estimator"] = assign_codes(selection.series_names)
            self._codes["channel"] = assign_codes(rows)
        selection.note_on_series()

        self.texts = {column: list(codes) for column, codes in self._codes.items()}
        self.dtypes = self._list_column_types()
        self.content_notes = selection.notes
        self.notes = selection.run_notes + selection.notes

    def _rows_of(self, series_name: str) -> list[str]:
        """Return the channels, components or pairs that a series has in any recording."""
        shapes = self._selection.shapes[series_name].values()
        return list(dict.fromkeys(row for shape in shapes for row in shape.rows))

    def _list_feature_columns(self) -> list[str]:
        """Return the columns of values in a wide table, and refuse two series that share one.

        Add a note if some recordings lack some of these columns.
        """
        owners: dict[str, tuple[str, str]] = {}
        for name in self._selection.series_names:
            for row in self._rows_of(name):
                column = name_feature_column(name, row)
                other_name, other_row = owners.setdefault(column, (name, row))
                if other_name != name:
                    raise self._selection.error(
                        f"{other_name} of {other_row} and {name} of {row} would share the column "
                        f"{column}: make a wide table of each with -e, or take the long table"
                    )
        n_filled = sum(
            len(shape.rows)
            for name in self._selection.series_names
            for shape in self._selection.shapes[name].values()
        )
        if n_filled < len(owners) * len(self._selection.recordings):
            self._selection.notes.append(
                "the recordings' channels or estimators differ, so some cells are empty: run "
                "gpufd with --channels to give all the same channels"
            )
        return list(owners)

    def _list_column_types(self) -> dict[str, np.dtype]:
        """Return the type of every column in order, and refuse two columns of one name."""
        selection = self._selection
        columns = [*(WIDE_COLUMNS if self._is_wide else LONG_COLUMNS), *selection.optional_columns]
        if clashes := set(self._features) & set(columns):
            raise selection.error(f"two columns would be named {min(clashes)}: take the long table")

        dtypes = dict.fromkeys(self.texts, CODE_DTYPE) | selection.dtypes
        dtypes["repeats"] = np.dtype(np.float32)
        return {
            column: dtypes.get(column, selection.value_dtype)
            for column in (*columns, *self._features)
        }

    def blocks(self) -> Iterator[Block]:
        """Yield the table's rows, in blocks that are small enough to hold."""
        make_blocks = self._wide_blocks if self._is_wide else self._long_blocks
        for recording in self._selection.recordings:
            for block in make_blocks(recording):
                if len(block["state"]):
                    yield {
                        column: block[column].astype(dtype, copy=False)
                        for column, dtype in self.dtypes.items()
                    }

    def _long_blocks(self, recording: str) -> Iterator[Block]:
        """Yield one recording's blocks with a row for each value, channel after channel."""
        selection = self._selection
        for name, series in selection.open_series(recording).items():
            channels = encode(self._codes["channel"], selection.shapes[name][recording].rows)
            for windows in series.blocks():
                labels, wanted = selection.label_windows(recording, series, windows)
                n_windows = len(labels["state"])
                block = {column: np.tile(cells, len(channels)) for column, cells in labels.items()}
                block["channel"] = np.repeat(channels, n_windows)
                block["estimator"] = np.full(len(block["state"]), self._codes["estimator"][name])
                block["value"] = series.values(windows)[:, wanted].ravel()
                block["repeats"] = series.repeats(windows)[:, wanted].ravel()
                yield block

    def _wide_blocks(self, recording: str) -> Iterator[Block]:
        """Yield one recording's blocks with a row for each window."""
        selection = self._selection
        series_by_name = selection.open_series(recording)
        with_windows = {name: series for name, series in series_by_name.items() if series.n_windows}
        if not with_windows:
            return
        first_series = next(iter(with_windows.values()))
        windows_per_block = max(1, WIDE_BLOCK_VALUES // len(self._features))
        for first in range(0, first_series.n_windows, windows_per_block):
            windows = slice(first, first + windows_per_block)
            block, wanted = selection.label_windows(recording, first_series, windows)
            block |= dict.fromkeys(self._features, np.full(len(block["state"]), np.nan))
            largest_repeats = []
            for name, series in with_windows.items():
                rows = selection.shapes[name][recording].rows
                for row, values in zip(rows, series.values(windows)[:, wanted], strict=True):
                    block[name_feature_column(name, row)] = values
                largest_repeats.append(series.repeats(windows)[:, wanted].max(axis=0))
            block["repeats"] = np.max(largest_repeats, axis=0)
            yield block

    def join_blocks(self, blocks: Sequence[Block]) -> Block:
        """Return several blocks as one. With none, that has every column and no row."""
        return join_blocks(blocks, self.dtypes)

    def to_frame(self) -> "pandas.DataFrame":
        """Read the whole table."""
        return make_frame(self.join_blocks(list(self.blocks())), self._codes)


@exported
def read_table(
    path: str | os.PathLike[str],
    wide: bool = False,
    *,
    estimator: Names = None,
    recording: Names = None,
    state: Names = None,
    event: Names = None,
    where: Where = None,
) -> "pandas.DataFrame":
    """Read a results file as a pandas DataFrame. This needs the `tables` extra.

    Parameters
    ----------
    path : str or path-like
        The results file.
    wide : bool
        If false, the table has a row for each value. If true, it has a row for each window, and a
        column for each estimator and channel.
    estimator : str or list of str, optional
        Only these estimators, by label or as `gpufd.run` takes them.
    recording : str or list of str, optional
        Only these recordings. Each may also be a patient, a folder, or a pattern with ``*``.
    state : str or list of str, optional
        Only the windows in these states, such as "ictal".
    event : str or list of str, optional
        Only the windows that these events cover, such as a task or a stage of sleep.
    where : dict or str or list of str, optional
        Only the recordings with these values in the columns from a pattern or a table of
        participants, as in ``{"group": "control"}`` or ``"group=control"``.

    Returns
    -------
    pandas.DataFrame
        The table, whose columns of text are categorical. docs/results.md lists the columns.

    See Also
    --------
    read_features : the values apart from their labels, for a model.

    Examples
    --------
    >>> np.save("rest.npy", gpufd.signals.fbm(4096, 0.5, size=3, seed=0))
    >>> summary = gpufd.run("rest.npy", "results.h5", estimators="higuchi", rate=256)
    >>> table = gpufd.read_table("results.h5", wide=True)
    >>> table["start_s"].tolist()
    [0.0, 4.0, 8.0]
    """
    import_optional("pandas", "tables")
    with read.open_for_reading(path) as results:
        table = Table(results, wide, estimator, recording, state, event, where)
        frame = table.to_frame()
    for note in table.notes:
        warn(f"{path}: {note}")
    return frame
