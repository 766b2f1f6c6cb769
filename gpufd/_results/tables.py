"""A results file as a table, long or wide, a block of rows at a time."""

import os
from collections.abc import Iterable, Iterator, Sequence
from itertools import starmap
from typing import Any, NamedTuple

import numpy as np

from gpufd._readers.labels.events import has_event
from gpufd._readers.labels.timeline import STATES
from gpufd._results import read
from gpufd._results.filters import Names, Where, select_by_columns, select_by_name
from gpufd._utils.checks import check_choice, check_texts, import_optional
from gpufd._utils.errors import BadFile, warn
from gpufd._utils.text import format_count, format_list

Block = dict[str, np.ndarray]  # by column, with a text's number among the column's texts

LONG = "recording", "estimator", "channel", "start_s", "end_s", "state", "value"
LONG_EXTRAS = "patient", "repeats", "to_onset_s", "from_offset_s"
WIDE = "recording", "patient", "start_s", "end_s", "state", "repeats", "to_onset_s", "from_offset_s"
TIMES = "start_s", "end_s", "to_onset_s", "from_offset_s"
WIDE_BLOCK_VALUES = 2**20


class _Held(NamedTuple):
    """One series of one recording."""

    rows: list[str]
    windows: tuple[float, float]  # their length and step
    size: int  # how many. With --window all, estimators may skip different stretches


def _numbers(texts: Sequence[str]) -> dict[str, int]:
    return {text: number for number, text in enumerate(dict.fromkeys(texts))}


def _cells_with(names: Sequence[str], cells: Iterable[str]) -> list[str]:
    """Return the cells of the column of events that have any of these names."""
    return [cell for cell in cells if any(has_event(cell, name) for name in names)]


class Table:
    """`types` has every column, `texts` the values of those of text, and `notes` the doubts."""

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
        self._results, self._wide = results, wide
        states = [
            each.strip() for several in check_texts("state", states) for each in several.split(",")
        ]
        self._states = [STATES.index(check_choice("state", each, STATES)) for each in states]
        self._groups = select_by_columns(select_by_name(results, recordings), where)
        asked = [
            name for label in check_texts("estimator", estimators) for name in results.labels(label)
        ]
        self._series = list(dict.fromkeys(asked or results.labels()))
        self.notes = [] if results.is_complete else [read.UNFINISHED]
        failed = results.failed()
        if kept := [name for name in failed if name in self._groups]:
            self.notes.append(
                f"the last run failed on {format_count(len(kept), 'recording')}, whose values "
                f"here are from an earlier one (see gpufd info): {format_list(kept, 10)}"
            )
        if absent := [name for name in failed if not results.has_recording(name)]:
            self.notes.append(f"{len(absent)} recordings failed, and are absent: see gpufd info")
        self._held: dict[str, dict[str, _Held]] = {name: {} for name in self._series}
        self._real, has_bad = np.dtype(np.float32), False
        self._fields = {name: read.read_fields(group) for name, group in self._groups.items()}
        events = check_texts("event", events)
        present = {""}
        for recording, group in self._groups.items():
            labels = set()  # whose events have been read
            for name in (name for name in self._series if results.holds(group, name)):
                series = results.series(group, name)
                windows = series.group.attrs["window_s"], series.group.attrs["step_s"]
                self._held[name][recording] = _Held(
                    series.names(), windows, len(series.group["window"])
                )
                self._real = np.promote_types(self._real, series.dtype)
                has_bad = has_bad or bool(series.bad().any())
                if "event" in series.group and series.place.label not in labels:
                    present.update(series.events())
                labels.add(series.place.label)
        if absent := [name for name in events if not _cells_with([name], present)]:
            there = format_list(sorted(present - {""}), 30) or "none"
            problem = f"no window has the event {absent[0]!r}: its events are {there}"
            raise BadFile(results.file.filename, problem)
        self._events = _cells_with(events, present)
        if wide:
            self._keep_one_kind_of_window(bool(asked))
        self.notes += results.revision_notes(self._series, self._groups)
        self._lay_out(has_bad, sorted(present))
        if states:
            self._note_absent(states)

    def _note_absent(self, states: list[str]) -> None:
        present: set[str] = set()
        for name in self._series:
            for recording in self._held[name]:
                present.update(self._results.series(self._groups[recording], name).states())
                if present.intersection(states):
                    return
        there = ", ".join(state for state in STATES if state in present) or "none"
        self.notes.append(f"no window is {' or '.join(states)}: the states that it has are {there}")

    def _keep_one_kind_of_window(self, were_asked_for: bool) -> None:
        first = self._held[self._series[0]]
        counts: dict[str, int] = {}  # by recording, of the first series that has any windows

        def differs(recording: str, own: _Held) -> bool:
            if own.windows != first.get(recording, own).windows:
                return True
            return own.size > 0 and own.size != counts.setdefault(recording, own.size)

        others = [name for name, held in self._held.items() if any(starmap(differs, held.items()))]
        problem = f"the windows of {', '.join(others)} are not those of {self._series[0]}"
        if others and were_asked_for:
            raise BadFile(self._results.file.filename, f"{problem}: make a wide table of each")
        if others:
            self.notes.append(f"{problem}, so they are left out: make another table of them")
        self._series = [name for name in self._series if name not in others]

    def _lay_out(self, has_bad: bool, events: list[str]) -> None:
        held = [(name, own) for name in self._series for own in self._held[name].values()]
        self._codes = {
            "recording": _numbers(list(self._groups)),
            "patient": _numbers([group.attrs["patient"] for group in self._groups.values()]),
            "state": _numbers(STATES),
            "event": _numbers(events),
        }
        self._own_columns = list({key: None for own in self._fields.values() for key in own})
        for column in self._own_columns:
            self._codes[column] = _numbers([own.get(column, "") for own in self._fields.values()])
        if events == [""]:
            del self._codes["event"]
        features = _numbers([f"{name}_{row}" for name, own in held for row in own.rows])
        if not self._wide:
            self._codes["estimator"] = _numbers(self._series)
            self._codes["channel"] = _numbers([row for _, own in held for row in own.rows])
        elif sum(len(own.rows) for _, own in held) < len(features) * len(self._groups):
            self.notes.append(
                "the recordings' channels or estimators differ, so some cells are empty: "
                "run with --channels to give all the same"
            )
        self._features = features if self._wide else {}
        if self._wide:
            self._check_one_series_in_each_column()
        self.texts = {column: list(codes) for column, codes in self._codes.items()}
        kinds: dict[str, Any] = dict.fromkeys(self.texts, np.int32) | dict.fromkeys(TIMES, float)
        kinds |= {"repeats": np.float32, "bad": bool}
        columns = list(WIDE if self._wide else LONG + LONG_EXTRAS)
        if has_bad:
            columns.append("bad")
        columns += [column for column in ("event", *self._own_columns) if column in self._codes]
        if clashes := self._features.keys() & set(columns):
            problem = f"two columns would be named {min(clashes)}: take the long table"
            raise BadFile(self._results.file.filename, problem)
        self.types = {c: np.dtype(kinds.get(c, self._real)) for c in (*columns, *self._features)}

    def _check_one_series_in_each_column(self) -> None:
        """Refuse a wide table in which a label and a channel join to another pair's name."""
        owners: dict[str, tuple[str, str]] = {}
        for name in self._series:
            rows = {row: None for held in self._held[name].values() for row in held.rows}
            for row in rows:
                other_name, other_row = owners.setdefault(f"{name}_{row}", (name, row))
                if other_name != name:
                    raise BadFile(
                        self._results.file.filename,
                        f"{other_name} of {other_row} and {name} of {row} would share the column "
                        f"{name}_{row}: make a wide table of each with -e, or take the long table",
                    )

    def blocks(self) -> Iterator[Block]:
        for recording, group in self._groups.items():
            series = {
                name: self._results.series(group, name)
                for name in self._series
                if recording in self._held[name]
            }
            same = {"recording": recording, "patient": group.attrs["patient"]}
            same |= {key: self._fields[recording].get(key, "") for key in self._own_columns}
            for block in (self._wide_blocks if self._wide else self._long_blocks)(
                recording, series
            ):
                count = len(block["state"])
                block |= {key: np.full(count, self._codes[key][text]) for key, text in same.items()}
                if count:
                    yield {
                        key: block[key].astype(own, copy=False) for key, own in self.types.items()
                    }

    def _of_windows(self, series: read.Series, windows: slice) -> tuple[Block, Any]:
        """The columns of the windows that are wanted, and which of them those are."""
        codes = self._codes["state"]
        state = np.array([codes[each] for each in series.states(windows)], np.int32)
        wanted = np.isin(state, self._states) if self._states else np.ones(len(state), bool)
        block = {key: series.group[key][windows].round(6) for key in TIMES}
        block |= {"state": state, "bad": series.bad(windows)}
        if codes := self._codes.get("event", {}):
            block["event"] = np.array([codes[each] for each in series.events(windows)], np.int32)
            if self._events:
                wanted &= np.isin(block["event"], [codes[each] for each in self._events])
        if wanted.all():
            return block, slice(None)
        return {key: column[wanted] for key, column in block.items()}, wanted

    def _long_blocks(self, recording: str, every: dict[str, read.Series]) -> Iterator[Block]:
        for name, series in every.items():
            channels = [self._codes["channel"][row] for row in self._held[name][recording].rows]
            for windows in series.blocks():
                own, wanted = self._of_windows(series, windows)
                block = {key: np.tile(column, len(channels)) for key, column in own.items()}
                block["channel"] = np.repeat(np.array(channels, np.int32), len(own["state"]))
                block["estimator"] = np.full(len(block["state"]), self._codes["estimator"][name])
                block["value"] = series.values(windows)[:, wanted].ravel()
                yield block | {"repeats": series.repeats(windows)[:, wanted].ravel()}

    def _wide_blocks(self, recording: str, every: dict[str, read.Series]) -> Iterator[Block]:
        every = {name: series for name, series in every.items() if len(series.group["window"])}
        for first in list(every.values())[:1]:
            size = max(1, WIDE_BLOCK_VALUES // len(self._features))
            for at in range(0, len(first.group["window"]), size):
                block, wanted = self._of_windows(first, windows := slice(at, at + size))
                block |= dict.fromkeys(self._features, np.full(len(block["state"]), np.nan))
                repeats = []
                for name, series in every.items():
                    columns = (f"{name}_{row}" for row in self._held[name][recording].rows)
                    block.update(zip(columns, series.values(windows)[:, wanted], strict=True))
                    repeats.append(series.repeats(windows)[:, wanted].max(axis=0))
                yield block | {"repeats": np.max(repeats, axis=0)}

    def joined(self, blocks: Sequence[Block]) -> Block:
        return {
            key: np.concatenate([np.empty(0, own), *(block[key] for block in blocks)])
            for key, own in self.types.items()
        }


def read_table(
    path: str | os.PathLike[str],
    wide: bool = False,
    *,
    estimator: Names = None,
    recording: Names = None,
    state: Names = None,
    event: Names = None,
    where: Where = None,
) -> Any:
    """A results file as a pandas DataFrame, with a row for each value. Needs the `tables` extra.

    With `wide`, it has a row for each window and a column for each estimator and channel. Each
    filter takes a name or a list. `recording` also takes a patient, a folder or a pattern with *.
    `where` picks by the columns of a pattern or of participants, as in {"group": "control"}.
    """
    pandas = import_optional("pandas", "tables")
    with read.open_for_reading(path) as results:
        table = Table(results, wide, estimator, recording, state, event, where)
        columns: dict[str, Any] = table.joined(list(table.blocks()))
    for note in table.notes:
        warn(f"{path}: {note}")
    for key, texts in table.texts.items():
        columns[key] = pandas.Categorical.from_codes(columns[key], texts).remove_unused_categories()
    return pandas.DataFrame(columns, copy=False)
