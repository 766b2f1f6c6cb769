"""The windows of a results file that pass some filters, and the columns that label them."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from gpufd._readers.labels.epoch_metadata import choose_column_type
from gpufd._readers.labels.events import has_event
from gpufd._readers.labels.fields import RESERVED_COLUMN
from gpufd._readers.labels.timeline import STATES
from gpufd._results import read
from gpufd._results.filters import Names, Where, select_by_columns, select_by_name
from gpufd._results.series import Series
from gpufd._utils.checks import check_choice, check_texts
from gpufd._utils.errors import BadFile
from gpufd._utils.text import format_count, format_list

if TYPE_CHECKING:
    import h5py

# Some rows of a table, by column. A column of text holds codes: each text's number among its texts.
Block = dict[str, np.ndarray]

TIME_COLUMNS = "start_s", "end_s", "to_onset_s", "from_offset_s"
CODE_DTYPE = np.dtype(np.int32)


class SeriesShape(NamedTuple):
    """The rows and windows of one series of one recording."""

    rows: list[str]  # channels, components or pairs
    window_and_step: tuple[float, float]  # in seconds
    n_windows: int  # with --window all, estimators may skip different segments


def assign_codes(texts: Iterable[str]) -> dict[str, int]:
    """Return a number for each distinct text, in the order in which they first come."""
    return {text: code for code, text in enumerate(dict.fromkeys(texts))}


def encode(codes: Mapping[str, int], texts: Iterable[str]) -> np.ndarray:
    """Return the code of each text."""
    return np.array([codes[text] for text in texts], CODE_DTYPE)


def _cells_with(names: Sequence[str], cells: Iterable[str]) -> list[str]:
    """Return those texts of the column of events that name any of these events."""
    return [cell for cell in cells if any(has_event(cell, name) for name in names)]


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

    shapes: dict[str, dict[str, SeriesShape]]  # by series, and then by recording
    value_dtype: np.dtype  # wide enough for all values
    has_bad_windows: bool
    event_cells: set[str]  # every text that the column of events has


def _survey_contents(
    results: read.Results, recordings: Mapping[str, "h5py.Group"], series_names: Sequence[str]
) -> _Contents:
    """Find each series' shape in each recording, and the types, events and bad marks of all."""
    shapes: dict[str, dict[str, SeriesShape]] = {name: {} for name in series_names}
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
            shapes[name][recording] = SeriesShape(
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


class WindowSelection:
    """The recordings, series and windows that pass some filters. No value is read.

    `shapes` has each series' shape in each recording. `codes` has the code of each text in each
    column of text. `dtypes` has the type of each column that labels a window, and
    `optional_columns` lists those that not every table has. The user is to be warned of
    `run_notes`, which are about the run, and of `notes`, which are about what is selected.
    """

    def __init__(
        self,
        results: read.Results,
        estimators: Names,
        recordings: Names,
        states: Names,
        events: Names,
        where: Where,
    ) -> None:
        """Apply the filters, and list the columns that describe a window, with their types.

        `codes` has, for each column of text, the number that stands for each of its texts.
        """
        self.results = results
        self._state_names = _parse_states(states)
        self.recordings = select_by_columns(select_by_name(results, recordings), where)
        named_series = _find_named_series(results, estimators)
        self.were_series_named = bool(named_series)
        self.series_names = named_series or results.series_names()
        self.run_notes = self._notes_on_the_run()
        self.notes: list[str] = []

        self._contents = _survey_contents(results, self.recordings, self.series_names)
        self.shapes = self._contents.shapes
        self.value_dtype = self._contents.value_dtype
        self._wanted_events = self._find_events(check_texts("event", events))

        self.codes = {
            "recording": assign_codes(self.recordings),
            "patient": assign_codes(group.attrs["patient"] for group in self.recordings.values()),
            "state": assign_codes(STATES),
        }
        self.dtypes: dict[str, np.dtype] = dict.fromkeys(self.codes, CODE_DTYPE)
        self.dtypes |= dict.fromkeys(TIME_COLUMNS, np.dtype(float))
        self.optional_columns: list[str] = []
        if self._contents.has_bad_windows:
            self._add_column("bad", np.dtype(bool))
        if self._contents.event_cells != {""}:
            self._add_text_column("event", sorted(self._contents.event_cells))
        self._add_fields()
        self._add_metadata()

    def _add_column(self, column: str, dtype: np.dtype) -> None:
        """Add a column that not every table has."""
        self.optional_columns.append(column)
        self.dtypes[column] = dtype

    def _add_text_column(self, column: str, texts: Iterable[str]) -> None:
        """Add an optional column that holds a code for each of these texts."""
        self._add_column(column, CODE_DTYPE)
        self.codes[column] = assign_codes(texts)

    def _add_fields(self) -> None:
        """Add the columns that a whole recording has one value in."""
        self._fields = {name: read.read_fields(group) for name, group in self.recordings.items()}
        all_fields = self._fields.values()
        self._field_columns = list(dict.fromkeys(key for fields in all_fields for key in fields))
        for column in self._field_columns:
            self._add_text_column(column, (fields.get(column, "") for fields in all_fields))

    def _add_metadata(self) -> None:
        """Add the columns of Epochs' metadata. One whose name is taken gets "metadata_" first."""
        self._metadata = {
            name: read.read_metadata(group) for name, group in self.recordings.items()
        }
        all_metadata = self._metadata.values()
        keys = dict.fromkeys(key for metadata in all_metadata for key in metadata.columns)
        self._metadata_keys = {}  # by the column in tables
        for key in keys:
            column = key
            while column in self.dtypes or RESERVED_COLUMN.fullmatch(column):
                column = f"metadata_{column}"
            self._metadata_keys[column] = key
            cells = [cell for metadata in all_metadata for cell in metadata.list_cells(key)]
            if dtype := choose_column_type(cells):
                self._add_column(column, dtype)
            else:
                self._add_text_column(column, map(_cell_as_text, cells))

    def error(self, problem: str) -> BadFile:
        """Return an error that names the results file."""
        return BadFile(self.results.file.filename, problem)

    def _notes_on_the_run(self) -> list[str]:
        """Return notes if the run was stopped, or failed on any recording."""
        notes = [] if self.results.is_complete else [read.UNFINISHED]
        failed = self.results.failed()
        if stale := [name for name in failed if name in self.recordings]:
            notes.append(
                f"the last run failed on {format_count(len(stale), 'recording')}, whose values "
                f"here are from an earlier one (see gpufd info): {format_list(stale, 10)}"
            )
        if absent := [name for name in failed if not self.results.has_recording(name)]:
            notes.append(f"{len(absent)} recordings failed, and are absent: see gpufd info")
        return notes

    def _find_events(self, names: list[str]) -> list[str]:
        """Return the cells that have any of these events, and refuse one that no window has."""
        for name in names:
            if not _cells_with([name], self._contents.event_cells):
                available = format_list(sorted(self._contents.event_cells - {""}), 30) or "none"
                raise self.error(f"no window has the event {name!r}: its events are {available}")
        return _cells_with(names, self._contents.event_cells)

    def _note_if_no_window_is(self, state_names: list[str]) -> None:
        """Add a note if the table will be empty, since no window has any of these states."""
        present: set[str] = set()
        for name in self.series_names:
            for recording in self.shapes[name]:
                present.update(self.results.series(self.recordings[recording], name).states())
                if present.intersection(state_names):
                    return
        available = ", ".join(state for state in STATES if state in present) or "none"
        wanted = " or ".join(state_names)
        self.notes.append(f"no window is {wanted}: the states that it has are {available}")

    def leave_out_series(self, others: Sequence[str], problem: str, what: str) -> None:
        """Drop some series with a note, or refuse if the user named them.

        `what` is the thing that they cannot share with the rest, such as "wide table".
        """
        if self.were_series_named:
            raise self.error(f"{problem}: make a separate {what} for each")
        self.notes.append(f"{problem}, so they are left out: make another {what} of them")
        self.series_names = [name for name in self.series_names if name not in others]

    def keep_same_windows(self, what: str) -> None:
        """Leave out the series whose windows are not those of the first.

        Windows are the same if their length, step and number agree in each recording, though a
        series may have none in one.
        """
        first_name = self.series_names[0]
        first_shapes = self.shapes[first_name]
        n_windows: dict[str, int] = {}  # by recording, of the first series that has any

        def has_other_windows(recording: str, shape: SeriesShape) -> bool:
            """Return whether a series' window, step or count differs from the first one's."""
            if shape.window_and_step != first_shapes.get(recording, shape).window_and_step:
                return True
            if shape.n_windows == 0:
                return False
            return shape.n_windows != n_windows.setdefault(recording, shape.n_windows)

        others = [
            name
            for name in self.series_names
            if any(has_other_windows(*item) for item in self.shapes[name].items())
        ]
        if others:
            problem = f"the windows of {', '.join(others)} are not those of {first_name}"
            self.leave_out_series(others, problem, what)

    def note_on_series(self) -> None:
        """Add notes if the series that remain are outdated, or have no window of the states."""
        self.notes += self.results.revision_notes(self.series_names, self.recordings)
        if self._state_names:
            self._note_if_no_window_is(self._state_names)

    def open_series(self, recording: str) -> dict[str, Series]:
        """Return those of the series that a recording has, by name."""
        return {
            name: self.results.series(self.recordings[recording], name)
            for name in self.series_names
            if recording in self.shapes[name]
        }

    def label_windows(
        self, recording: str, series: Series, windows: slice
    ) -> tuple[Block, np.ndarray | slice]:
        """Return the labels of those windows that pass the filters, and an index of which do."""
        block = {column: series.group[column][windows].round(6) for column in TIME_COLUMNS}
        block["state"] = encode(self.codes["state"], series.states(windows))
        block["bad"] = series.bad(windows)
        if "event" in self.codes:
            block["event"] = encode(self.codes["event"], series.events(windows))
        n_windows = len(block["state"])

        constants = {"recording": recording, "patient": self.recordings[recording].attrs["patient"]}
        for column in self._field_columns:
            constants[column] = self._fields[recording].get(column, "")
        for column, text in constants.items():
            block[column] = np.full(n_windows, self.codes[column][text], CODE_DTYPE)
        block |= self._look_up_metadata(recording, (block["start_s"] + block["end_s"]) / 2)

        is_wanted = np.ones(n_windows, bool)
        if self._state_names:
            is_wanted &= np.isin(block["state"], encode(self.codes["state"], self._state_names))
        if self._wanted_events and "event" in block:
            is_wanted &= np.isin(block["event"], encode(self.codes["event"], self._wanted_events))
        if is_wanted.all():
            return block, slice(None)  # which copies nothing
        return {column: values[is_wanted] for column, values in block.items()}, is_wanted

    def _look_up_metadata(self, recording: str, times_s: np.ndarray) -> Block:
        """Return the metadata of the epochs that hold these times of a recording."""
        metadata = self._metadata[recording]
        block = {}
        for column, key in self._metadata_keys.items():
            cells = metadata.list_cells(key)
            if column in self.codes:
                by_epoch = encode(self.codes[column], map(_cell_as_text, cells))
            else:
                by_epoch = np.array(cells, self.dtypes[column])  # in which None becomes NaN
            block[column] = by_epoch[metadata.find_epochs(times_s)]
        return block


def _cell_as_text(cell: object) -> str:
    return "" if cell is None else str(cell)
