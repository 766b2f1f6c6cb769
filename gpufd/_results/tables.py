"""A results file as a table, long or wide, a block of rows at a time."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from gpufd._readers.labels.events import has_event
from gpufd._readers.labels.timeline import STATES
from gpufd._results import read
from gpufd._results.filters import Names, Where, select_by_columns, select_by_name
from gpufd._results.series import Series
from gpufd._utils.checks import check_choice, check_texts, import_optional
from gpufd._utils.errors import BadFile, warn
from gpufd._utils.exporting import exported
from gpufd._utils.text import format_count, format_list

if TYPE_CHECKING:
    import h5py
    import pandas

# Some rows of a table, by column. A column of text holds codes: each text's number among its texts.
Block = dict[str, np.ndarray]

LONG_COLUMNS = (
    *("recording", "estimator", "channel", "start_s", "end_s", "state", "value"),
    *("patient", "repeats", "to_onset_s", "from_offset_s"),
)
WIDE_COLUMNS = (  # which the features follow
    *("recording", "patient", "start_s", "end_s", "state"),
    *("repeats", "to_onset_s", "from_offset_s"),
)
TIME_COLUMNS = "start_s", "end_s", "to_onset_s", "from_offset_s"
WIDE_BLOCK_VALUES = 2**20


class _SeriesShape(NamedTuple):
    """The rows and windows of one series of one recording."""

    rows: list[str]  # channels, components or pairs
    window_and_step: tuple[float, float]  # in seconds
    n_windows: int  # with --window all, estimators may skip different segments


def _assign_codes(texts: Iterable[str]) -> dict[str, int]:
    """Return a number for each distinct text, in the order in which they first come."""
    return {text: code for code, text in enumerate(dict.fromkeys(texts))}


def _cells_with(names: Sequence[str], cells: Iterable[str]) -> list[str]:
    """Return those texts of the column of events that name any of these events."""
    return [cell for cell in cells if any(has_event(cell, name) for name in names)]


def _feature_column(series_name: str, row: str) -> str:
    return f"{series_name}_{row}"


def _parse_states(states: Names) -> list[str]:
    """Return the checked names of states, each of which may be a list with commas."""
    names = [name.strip() for text in check_texts("state", states) for name in text.split(",")]
    return [check_choice("state", name, STATES) for name in names]


def _find_named_series(results: read.Results, estimators: Names) -> list[str]:
    """Return the distinct series that these estimators stand for, or none if none is given."""
    names = []
    for spec in check_texts("estimator", estimators):
        names += results.series_names(spec)
    return list(dict.fromkeys(names))


class _Contents(NamedTuple):
    """What must be known of all recordings before the first row of a table is made."""

    shapes: dict[str, dict[str, _SeriesShape]]  # by series, and then by recording
    value_dtype: np.dtype  # wide enough for all values
    has_bad_windows: bool
    event_cells: set[str]  # every text that the column of events has


def _survey_contents(
    results: read.Results, recordings: Mapping[str, "h5py.Group"], series_names: Sequence[str]
) -> _Contents:
    """Find each series' shape in each recording, and the types, events and bad marks of all."""
    shapes: dict[str, dict[str, _SeriesShape]] = {name: {} for name in series_names}
    value_dtype: np.dtype = np.dtype(np.float32)
    has_bad_windows = False
    event_cells = {""}
    for recording, group in recordings.items():
        estimators_seen = set()  # the series of one estimator share their events
        for name in series_names:
            if not results.holds(group, name):
                continue
            series = results.series(group, name)
            attributes = series.group.attrs
            shapes[name][recording] = _SeriesShape(
                rows=series.names(),
                window_and_step=(attributes["window_s"], attributes["step_s"]),
                n_windows=series.n_windows,
            )
            value_dtype = np.promote_types(value_dtype, series.dtype)
            has_bad_windows = has_bad_windows or bool(series.bad().any())
            if "event" in series.group and series.place.label not in estimators_seen:
                event_cells.update(series.events())
            estimators_seen.add(series.place.label)
    return _Contents(shapes, value_dtype, has_bad_windows, event_cells)


class Table:
    """The rows of a results file that pass some filters. No value is read until `blocks` is.

    `dtypes` has the type of every column, in order. `texts` has what the codes in each column of
    text stand for. `notes` has what the user should be warned of.
    """

    def __init__(
        self,
        results: read.Results,
        wide: bool,
        estimators: Names,
        recordings: Names,
        states: Names,
        events: Names = None,
        where: Where = None,
    ) -> None:
        self._results = results
        self._is_wide = wide
        state_names = _parse_states(states)
        self._wanted_states = [STATES.index(state) for state in state_names]
        self._recordings = select_by_columns(select_by_name(results, recordings), where)
        self._fields = {name: read.read_fields(group) for name, group in self._recordings.items()}
        named_series = _find_named_series(results, estimators)
        series_names = named_series or results.series_names()
        self.notes = self._notes_on_the_run()

        self._contents = _survey_contents(results, self._recordings, series_names)
        self._wanted_events = self._find_events(check_texts("event", events))
        if wide:
            series_names = self._select_same_windows(series_names, were_named=bool(named_series))
        self._series_names = series_names
        self.notes += results.revision_notes(series_names, self._recordings)

        # The columns, with their order, types and texts.
        field_names = (column for fields in self._fields.values() for column in fields)
        self._field_columns = list(dict.fromkeys(field_names))
        self._codes = self._assign_text_codes()
        self.texts = {column: list(codes) for column, codes in self._codes.items()}
        self._features = self._feature_columns() if wide else []
        self.dtypes = self._list_column_types()
        if state_names:
            self._note_if_no_window_is(state_names)

    def _error(self, problem: str) -> BadFile:
        return BadFile(self._results.file.filename, problem)

    def _notes_on_the_run(self) -> list[str]:
        """Return notes if the run was stopped, or failed on any recording."""
        notes = [] if self._results.is_complete else [read.UNFINISHED]
        failed = self._results.failed()
        if stale := [name for name in failed if name in self._recordings]:
            notes.append(
                f"the last run failed on {format_count(len(stale), 'recording')}, whose values "
                f"here are from an earlier one (see gpufd info): {format_list(stale, 10)}"
            )
        if absent := [name for name in failed if not self._results.has_recording(name)]:
            notes.append(f"{len(absent)} recordings failed, and are absent: see gpufd info")
        return notes

    def _find_events(self, names: list[str]) -> list[str]:
        """Return the cells that have any of these events, and refuse one that no window has."""
        for name in names:
            if not _cells_with([name], self._contents.event_cells):
                available = format_list(sorted(self._contents.event_cells - {""}), 30) or "none"
                raise self._error(f"no window has the event {name!r}: its events are {available}")
        return _cells_with(names, self._contents.event_cells)

    def _note_if_no_window_is(self, state_names: list[str]) -> None:
        """Add a note if the table will be empty, since no window has any of these states."""
        present: set[str] = set()
        for name in self._series_names:
            for recording in self._contents.shapes[name]:
                present.update(self._results.series(self._recordings[recording], name).states())
                if present.intersection(state_names):
                    return
        available = ", ".join(state for state in STATES if state in present) or "none"
        wanted = " or ".join(state_names)
        self.notes.append(f"no window is {wanted}: the states that it has are {available}")

    def _select_same_windows(self, series_names: list[str], were_named: bool) -> list[str]:
        """Return the series that have the first one's windows. Note others, or refuse if named.

        `were_named` says that the user asked for these series. Windows are the same if their
        length, step and number agree in each recording, though a series may have none in one.
        """
        first_name = series_names[0]
        first_shapes = self._contents.shapes[first_name]
        n_windows: dict[str, int] = {}  # by recording, of the first series that has any

        def has_other_windows(recording: str, shape: _SeriesShape) -> bool:
            """Return whether a series' window, step or count differs from the first one's."""
            if shape.window_and_step != first_shapes.get(recording, shape).window_and_step:
                return True
            if shape.n_windows == 0:
                return False
            return shape.n_windows != n_windows.setdefault(recording, shape.n_windows)

        others = [
            name
            for name, shapes in self._contents.shapes.items()
            if any(has_other_windows(recording, shape) for recording, shape in shapes.items())
        ]
        if not others:
            return series_names
        problem = f"the windows of {', '.join(others)} are not those of {first_name}"
        if were_named:
            raise self._error(f"{problem}: make a wide table of each")
        self.notes.append(f"{problem}, so they are left out: make another table of them")
        return [name for name in series_names if name not in others]

    def _rows_of(self, series_name: str) -> list[str]:
        """Return the channels, components or pairs that a series has in any recording."""
        shapes = self._contents.shapes[series_name].values()
        return list(dict.fromkeys(row for shape in shapes for row in shape.rows))

    def _feature_columns(self) -> list[str]:
        """Return the columns of values in a wide table, and refuse two series that share one.

        Add a note if some recordings lack some of these columns.
        """
        owners: dict[str, tuple[str, str]] = {}
        for name in self._series_names:
            for row in self._rows_of(name):
                column = _feature_column(name, row)
                other_name, other_row = owners.setdefault(column, (name, row))
                if other_name != name:
                    raise self._error(
                        f"{other_name} of {other_row} and {name} of {row} would share the column "
                        f"{column}: make a wide table of each with -e, or take the long table"
                    )
        n_filled = sum(
            len(shape.rows)
            for name in self._series_names
            for shape in self._contents.shapes[name].values()
        )
        if n_filled < len(owners) * len(self._recordings):
            self.notes.append(
                "the recordings' channels or estimators differ, so some cells are empty: "
                "run with --channels to give all the same"
            )
        return list(owners)

    def _assign_text_codes(self) -> dict[str, dict[str, int]]:
        """Return the code of each text, for every column of text that the table has."""
        patients = [group.attrs["patient"] for group in self._recordings.values()]
        codes = {
            "recording": _assign_codes(self._recordings),
            "patient": _assign_codes(patients),
            "state": _assign_codes(STATES),
        }
        if self._contents.event_cells != {""}:
            codes["event"] = _assign_codes(sorted(self._contents.event_cells))
        for column in self._field_columns:
            codes[column] = _assign_codes(row.get(column, "") for row in self._fields.values())
        if not self._is_wide:
            rows = [row for name in self._series_names for row in self._rows_of(name)]
            codes["estimator"] = _assign_codes(self._series_names)
            codes["channel"] = _assign_codes(rows)
        return codes

    def _list_column_types(self) -> dict[str, np.dtype]:
        """Return the type of every column in order, and refuse two columns of one name."""
        columns = list(WIDE_COLUMNS if self._is_wide else LONG_COLUMNS)
        if self._contents.has_bad_windows:
            columns.append("bad")
        if "event" in self._codes:
            columns.append("event")
        columns += self._field_columns
        if clashes := set(self._features) & set(columns):
            raise self._error(f"two columns would be named {min(clashes)}: take the long table")

        dtypes = dict.fromkeys(self.texts, "i4") | dict.fromkeys(TIME_COLUMNS, "f8")
        dtypes |= {"repeats": "f4", "bad": "bool"}
        return {
            column: np.dtype(dtypes.get(column, self._contents.value_dtype))
            for column in (*columns, *self._features)
        }

    def blocks(self) -> Iterator[Block]:
        """Yield the table's rows, in blocks that are small enough to hold."""
        make_blocks = self._wide_blocks if self._is_wide else self._long_blocks
        for recording, group in self._recordings.items():
            series_by_name = {
                name: self._results.series(group, name)
                for name in self._series_names
                if recording in self._contents.shapes[name]
            }
            constants = {"recording": recording, "patient": group.attrs["patient"]}
            for column in self._field_columns:
                constants[column] = self._fields[recording].get(column, "")

            for block in make_blocks(recording, series_by_name):
                n_rows = len(block["state"])
                if n_rows == 0:
                    continue
                for column, text in constants.items():
                    block[column] = np.full(n_rows, self._codes[column][text])
                yield {
                    column: block[column].astype(dtype, copy=False)
                    for column, dtype in self.dtypes.items()
                }

    def _encode(self, column: str, texts: Iterable[str]) -> np.ndarray:
        """Return the code of each text in a column."""
        codes = self._codes[column]
        return np.array([codes[text] for text in texts], np.int32)

    def _window_columns(self, series: Series, windows: slice) -> tuple[Block, np.ndarray | slice]:
        """Return the columns of those windows that pass the filters, and an index of which do."""
        block = {column: series.group[column][windows].round(6) for column in TIME_COLUMNS}
        block["state"] = self._encode("state", series.states(windows))
        block["bad"] = series.bad(windows)
        if "event" in self._codes:
            block["event"] = self._encode("event", series.events(windows))

        is_wanted = np.ones(len(block["state"]), bool)
        if self._wanted_states:
            is_wanted &= np.isin(block["state"], self._wanted_states)
        if self._wanted_events and "event" in block:
            is_wanted &= np.isin(block["event"], self._encode("event", self._wanted_events))
        if is_wanted.all():
            return block, slice(None)  # which copies nothing
        return {column: values[is_wanted] for column, values in block.items()}, is_wanted

    def _long_blocks(self, recording: str, series_by_name: dict[str, Series]) -> Iterator[Block]:
        """Yield one recording's blocks with a row for each value, channel after channel."""
        for name, series in series_by_name.items():
            channels = self._encode("channel", self._contents.shapes[name][recording].rows)
            for windows in series.blocks():
                window_columns, wanted = self._window_columns(series, windows)
                n_windows = len(window_columns["state"])
                block = {
                    column: np.tile(values, len(channels))
                    for column, values in window_columns.items()
                }
                block["channel"] = np.repeat(channels, n_windows)
                block["estimator"] = np.full(len(block["state"]), self._codes["estimator"][name])
                block["value"] = series.values(windows)[:, wanted].ravel()
                block["repeats"] = series.repeats(windows)[:, wanted].ravel()
                yield block

    def _wide_blocks(self, recording: str, series_by_name: dict[str, Series]) -> Iterator[Block]:
        """Yield one recording's blocks with a row for each window."""
        with_windows = {name: series for name, series in series_by_name.items() if series.n_windows}
        if not with_windows:
            return
        first_series = next(iter(with_windows.values()))
        windows_per_block = max(1, WIDE_BLOCK_VALUES // len(self._features))
        for first in range(0, first_series.n_windows, windows_per_block):
            windows = slice(first, first + windows_per_block)
            block, wanted = self._window_columns(first_series, windows)
            block |= dict.fromkeys(self._features, np.full(len(block["state"]), np.nan))
            largest_repeats = []
            for name, series in with_windows.items():
                rows = self._contents.shapes[name][recording].rows
                for row, values in zip(rows, series.values(windows)[:, wanted], strict=True):
                    block[_feature_column(name, row)] = values
                largest_repeats.append(series.repeats(windows)[:, wanted].max(axis=0))
            block["repeats"] = np.max(largest_repeats, axis=0)
            yield block

    def join_blocks(self, blocks: Sequence[Block]) -> Block:
        """Return several blocks as one. With none, that has every column and no row."""
        return {
            column: np.concatenate([np.empty(0, dtype), *(block[column] for block in blocks)])
            for column, dtype in self.dtypes.items()
        }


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

    Examples
    --------
    >>> np.save("rest.npy", gpufd.signals.fbm(4096, 0.5, size=3, seed=0))
    >>> summary = gpufd.run("rest.npy", "results.h5", estimators="higuchi", rate=256)
    >>> table = gpufd.read_table("results.h5", wide=True)
    >>> table["start_s"].tolist()
    [0.0, 4.0, 8.0]
    """
    pandas = import_optional("pandas", "tables")
    with read.open_for_reading(path) as results:
        table = Table(results, wide, estimator, recording, state, event, where)
        columns = table.join_blocks(list(table.blocks()))
    for note in table.notes:
        warn(f"{path}: {note}")
    for column, texts in table.texts.items():
        categorical = pandas.Categorical.from_codes(columns[column], texts)
        columns[column] = categorical.remove_unused_categories()
    return pandas.DataFrame(columns, copy=False)
