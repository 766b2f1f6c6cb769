"""The one reader of hypnograms and tables of events, in any of their forms."""

import math
import re
from collections import defaultdict
from contextlib import closing, suppress
from itertools import pairwise
from pathlib import Path
from statistics import median
from typing import NamedTuple

from gpufd._readers.channels.electrodes import is_on_the_scalp
from gpufd._readers.formats import detection
from gpufd._readers.formats.edf import Edf
from gpufd._readers.formats.edf_header import PART_BYTES
from gpufd._readers.formats.options import FormatOptions
from gpufd._readers.formats.text_cells import COMMENT, is_ignored, tidy_code
from gpufd._readers.formats.text_encoding import MAX_SIDECAR_BYTES, read_line_blocks
from gpufd._readers.labels import scoring_xml, stages, wfdb_stages
from gpufd._readers.labels.event_layout import EVENT, NoEvents, find_layout
from gpufd._readers.labels.span_rows import (
    DAY_S,
    THE_ONLY_ONE,
    Clock,
    find_clock,
    parse_span,
    parse_spelling,
    parse_time,
    seconds_of_day,
)
from gpufd._readers.recording import Event
from gpufd._readers.sidecars import tsv
from gpufd._readers.sidecars.bids_events import STAGE_COLUMN
from gpufd._utils.errors import BadFile
from gpufd._utils.text import format_list

NAMED_AS_HYPNOGRAM = re.compile(
    r"hypno|stag(e|ing)|scor(e|ing)|sleep.?profile|\.stg\.|\.(hyp|eannot)$", re.I
)
ARRAY_SUFFIXES = (".npy", ".npz", ".mat")
EDF_START = b"0       "
MAX_ROWS = 2**18
N_SNIFFED_LINES = 400
MIN_STAGE_S = 1  # a table whose rows are closer is one of samples

# The DREAMS databases head their hypnograms so, and score every 5 s.
DREAMS_TITLE = re.compile(r"\s*\[hypnogram[\w&]*\]\s*", re.I)
DREAMS_EPOCH_S = 5

_SECONDS = r"(\d{1,3}(?:[.,]\d+)?)"
_UNIT = r"[ -]?s(?:ec(?:ond)?s?)?(?![a-z])"
# As in "Epoch length: 20", "one stage for each 20 s", "Rate: 20 s" or "20-s epochs".
STATED_EPOCH = re.compile(
    rf"(?:epoch[ _]?(?:length|duration|size)|time_base)\W*(?:s|sec|seconds)?\W*{_SECONDS}"
    rf"|(?:epochs?(?: of)?|each|every|per|rate)\W+{_SECONDS}{_UNIT}|{_SECONDS}{_UNIT}[ -]epoch",
    re.I,
)
EPOCH_IN_NAME = re.compile(rf"[_ -]{_SECONDS}s(?:ec)?(?![a-z\d])|[_ -](1)hz", re.I)


class Timetable(NamedTuple):
    """The events that a file gives one recording, before they are placed on its clock."""

    events: list[Event]
    clock: Clock = Clock.SECONDS
    assumed_epochs: int = 0  # their number, if the file does not say how long each is
    is_in_doubt: bool = False  # whether only its length can show that its numbers are stages
    likely_epoch_s: float = 0  # that its title suggests, if its length bears that out


Timetables = dict[str, Timetable]  # by the text that names each recording


def _find_stated_epoch(path: Path, header_lines: list[str]) -> float | None:
    """Return the seconds in an epoch, as the lines above a table or else the file's name say."""
    word = NAMED_AS_HYPNOGRAM.search(path.stem)  # what comes before it is about the recording
    in_name = EPOCH_IN_NAME.search(path.stem, word.end()) if word else None
    matches = [*map(STATED_EPOCH.search, header_lines), in_name]
    for match in filter(None, matches):
        if seconds := float(next(filter(None, match.groups())).replace(",", ".")):
            return seconds
    return None


def _names_eeg(column: str) -> bool:
    """Return whether a column's name is that of an EEG channel."""
    return column.lower().startswith("eeg") or is_on_the_scalp(column.replace("_", "-"))


def _parse_name(row: tsv.Row) -> str:
    """Return the name of a row's event, with a code such as 2.0 written as 2."""
    return tidy_code(row.text(EVENT))


def _parse_timed_rows(rows: list[tsv.Row]) -> list[Event]:
    """Parse rows that have onsets. Clock times that pass midnight count on into the next day."""
    events = []
    previous_onset = -math.inf
    for row in rows:
        if span := parse_span(row, may_pass_midnight=True):
            onset, end = span
            duration = 0 if math.isnan(end) else end - onset
            while find_clock(row.text("onset")) and previous_onset - onset > DAY_S / 2:
                onset += DAY_S
            events.append(Event(onset, duration, _parse_name(row)))
            previous_onset = onset
        elif _parse_name(row):
            raise row.error("needs an onset")
    return events


def _parse_consecutive_rows(rows: list[tsv.Row], epoch_s: float) -> list[Event]:
    """Parse rows that have no onsets, but ends, durations, epochs' numbers or only their order."""
    events = []
    onset = 0.0
    first_number = min(rows[0].seconds("epoch"), 1)
    for row in rows:
        duration = epoch_s
        if "offset" in row.cells:
            duration = parse_time(row, "offset") - onset
        elif "duration" in row.cells:
            duration = parse_time(row, "duration")
        elif "epoch" in row.cells:
            onset = (row.seconds("epoch") - first_number) * epoch_s
        if not (duration >= 0 and onset >= 0):
            raise row.error("does not follow from the line before")
        events.append(Event(onset, duration, _parse_name(row)))
        onset += duration
    return events


def _refuse_other_times(path: Path, rows: list[tsv.Row]) -> None:
    """Refuse a table with no onsets that has times in another unit, such as minutes or samples."""
    for column in rows[0].cells:
        if re.search("time|onset|start|sample|minute|hour", column) and column != EVENT:
            problem = f"its column {column.strip('()')} is not known to be in seconds"
            raise BadFile(path, f"{problem}: give seconds in a column named onset")


def _end_at_next(in_order: list[Event]) -> list[Event]:
    """Cut each stage short where another begins. A row for an arousal may repeat its stage."""
    cut = []
    next_onset = math.inf  # of a stage with another name
    for stage, later in reversed(list(pairwise([*in_order, None]))):
        assert stage is not None
        if later and later.text != stage.text:
            next_onset = later.onset
        is_too_long = 0 < next_onset - stage.onset < stage.duration
        cut.append(stage._replace(duration=next_onset - stage.onset) if is_too_long else stage)
    return cut[::-1]


def _make_timetable(
    path: Path, rows: list[tsv.Row], says_stages: bool, stated_epoch_s: float | None
) -> Timetable:
    """Parse one recording's rows. `says_stages` is for a column that is named as one of stages."""
    columns = rows[0].cells.keys()
    if "onset" in columns:
        events = _parse_timed_rows(rows)
    else:
        _refuse_other_times(path, rows)
        events = _parse_consecutive_rows(rows, stated_epoch_s or stages.EPOCH_S)
    onsets = sorted(event.onset for event in events)
    names = {event.text for event in events} - {""}
    is_named = NAMED_AS_HYPNOGRAM.search(path.name) is not None
    are_codes = all(map(stages.may_be_stage, names))
    are_all_stages = says_stages or (are_codes and (is_named or stages.are_on_scoring_grid(onsets)))
    has_words = stages.has_stage_words(names)
    is_listed = columns.isdisjoint({"onset", "offset", "duration"})
    if is_listed and (has_words or is_named):
        are_all_stages = True

    staged = []
    others = []
    for event in events:
        if are_all_stages or (has_words and stages.is_stage_word(event.text)):
            staged.append(event._replace(is_stage=True))
        else:
            others.append(event)
    if is_listed and others:
        raise NoEvents(path, "it has no onsets, and is not a hypnogram: add a column named onset")
    clocks = {find_clock(row.text("onset")) for row in rows}
    return Timetable(
        events=[
            event for event in _end_at_next(stages.extend_stages(staged)) + others if event.text
        ],
        clock=next((clock for clock in reversed(Clock) if clock in clocks), Clock.SECONDS),
        assumed_epochs=len(rows) if is_listed and not stated_epoch_s else 0,
        is_in_doubt=not (says_stages or has_words or is_named),
    )


def _split_single_row(lines: list[tsv.NumberedLine]) -> list[tsv.NumberedLine]:
    """Return a line for each stage of a hypnogram that is all on its last line, or else `lines`."""
    number, line = lines[-1]
    cells = [cell for cell in re.split(r'[\s,;|"]+', line) if cell]
    are_stages = len(cells) > 3 and all(stages.may_be_stage(tidy_code(cell)) for cell in cells)
    return [(number, cell) for cell in cells] if are_stages and len(lines) == 1 else lines


def _keep_unscored_epochs(lines: list[tsv.NumberedLine]) -> list[tsv.NumberedLine]:
    """Spell out the empty cells of a lone column, which pandas writes as "", so that they count."""
    cells = [line for _, line in lines if not is_ignored(line)]
    if any(mark in cell for cell in cells for mark in tsv.DELIMITERS):
        return lines
    return [(number, "n/a" if line.strip() == '""' else line) for number, line in lines]


def _parse_table(
    path: Path, all_lines: list[tsv.NumberedLine], event_column: str | None, needs_column: bool
) -> Timetables:
    """Parse the lines of a table. With `needs_column`, it must have `event_column`, if any."""
    all_lines = _keep_unscored_epochs(all_lines)
    lines = [(number, line) for number, line in all_lines if not is_ignored(line.lstrip('"'))]
    if not lines:
        raise NoEvents(path, "it lists no stages or events: check that it is the right file")
    comments = [
        (number, tsv.COMMENT_MARK.sub(r"\1", line))
        for number, line in all_lines[: tsv.MAX_HEADER_SEARCH]
        if COMMENT.match(line.lstrip('"'))
    ]
    lines = _split_single_row(lines)
    header, names = find_layout(path, lines, comments, event_column)
    if needs_column and event_column and tsv.normalise_column_name(event_column) not in names:
        problem = f"it has no column {event_column}"
        raise BadFile(path, f"{problem}: give --event-column one of {format_list(names) or 'none'}")
    if any(map(_names_eeg, names)) and "duration" not in header.names:
        raise NoEvents(path, "it has columns of EEG: give it as a recording")

    rows_by_spelling = defaultdict(list)
    required = {"onset", EVENT}.intersection(header.names)
    for row in tsv.split_rows(path, lines, header, required):
        rows_by_spelling[parse_spelling(row)].append(row)
    if not rows_by_spelling:
        raise NoEvents(path, "it lists no stages or events: check that it is the right file")
    column = names[header.names.index(EVENT)] if len(names) == len(header.names) else ""
    says_stages = STAGE_COLUMN.fullmatch(column) is not None
    above = [line for number, line in all_lines if number <= header.line_number]
    epoch_s = _find_stated_epoch(path, above)
    likely_epoch_s = DREAMS_EPOCH_S if any(map(DREAMS_TITLE.fullmatch, above)) else 0
    return {
        spelling: _make_timetable(path, rows, says_stages, epoch_s)._replace(
            likely_epoch_s=likely_epoch_s
        )
        for spelling, rows in rows_by_spelling.items()
    }


def _read_array_as_lines(path: Path, max_lines: int) -> list[tsv.NumberedLine]:
    """Return a line for each of the first numbers of a file that holds one series."""
    recording = detection.open_file(path, FormatOptions(rate=1))
    if len(recording.signals) > 1:
        raise NoEvents(path, "it is not a series of sleep stages: check that it is the right file")
    n_epochs = recording.segments(0)[-1].samples.stop
    codes = recording.read([0], 0, min(n_epochs, max_lines))[0].tolist()
    return list(enumerate((f"{code:g}" for code in codes), 1))


def _is_hypnogram_in_edf(path: Path) -> bool:
    """Return whether a .hyp file is EDF, as in the first release of Sleep-EDF."""
    if path.suffix.lower() != ".hyp" or not path.is_file():
        return False
    with path.open("rb") as file:
        header = file.read(PART_BYTES)
    return header.startswith(EDF_START) and b"\n" not in header


def _read_signal_of_stages(file: Edf) -> list[Event]:
    """Return a stage for each sample of a file's only signal."""
    signal = file.signals[0]
    n_epochs = file.segments(0)[-1].samples.stop
    if len(file.signals) > 1 or signal.rate > 1 / MIN_STAGE_S or n_epochs > MAX_ROWS:
        raise BadFile(
            file.path, "it is not a series of sleep stages: check that it is the right file"
        )
    epoch_s = round(1 / signal.rate, 6)
    counts = file.read([0], 0, n_epochs)[0].tolist()
    return [
        Event(
            index * epoch_s, epoch_s, str(round((count - signal.zero) * signal.gain)), is_stage=True
        )
        for index, count in enumerate(counts)
    ]


def _read_edf(path: Path) -> Timetable:
    """Read an EDF+ file's annotations, or a .hyp file's signal. Times count from its own start."""
    file = Edf(path, for_annotations=True)
    if file.signals and path.suffix.lower() == ".hyp":
        events = _read_signal_of_stages(file)
    else:
        events = stages.mark_stages(file.events())
    if not file.start:
        return Timetable(events)
    start_s = seconds_of_day(file.start)
    shifted = [event._replace(onset=event.onset + start_s) for event in events]
    return Timetable(shifted, Clock.EITHER)


def read_timetables(
    path: Path, event_column: str | None = None, needs_column: bool = False
) -> Timetables:
    """Read a file of events. With `needs_column`, a table must have `event_column`, if any."""
    suffix = path.suffix.lower()
    if suffix == ".xml":
        return {THE_ONLY_ONE: Timetable(scoring_xml.read_scoring(path))}
    if (suffix in (".edf", ".bdf") and path.is_file()) or _is_hypnogram_in_edf(path):
        return {THE_ONLY_ONE: _read_edf(path)}
    if suffix in wfdb_stages.STAGE_SECONDS and path.is_file():
        return {THE_ONLY_ONE: Timetable(wfdb_stages.read_stages(path))}
    is_array = suffix in ARRAY_SUFFIXES and path.is_file()
    lines = _read_array_as_lines(path, MAX_ROWS + 1) if is_array else tsv.read_numbered_lines(path)
    if len(lines) > MAX_ROWS:
        problem = f"it has over {MAX_ROWS:,} rows, the limit for events"
        raise BadFile(path, f"{problem}: give a row for each epoch or event, and not each sample")
    return _parse_table(path, lines, event_column, needs_column)


def _has_long_stages(timetable: Timetable) -> bool:
    """Return whether there are stages, usually MIN_STAGE_S or more apart, unlike samples."""
    onsets = sorted(event.onset for event in timetable.events if event.is_stage)
    steps = [later - earlier for earlier, later in pairwise(onsets)]
    return bool(onsets) and median(steps or [math.inf]) >= MIN_STAGE_S


def holds_stages(path: Path) -> bool:
    """Return whether a file's start shows it to be a hypnogram, though it may have a fault."""
    with suppress(BadFile, OSError):
        if path.suffix.lower() in wfdb_stages.STAGE_SECONDS or _is_hypnogram_in_edf(path):
            return True
        is_named = NAMED_AS_HYPNOGRAM.search(path.name) is not None
        if path.suffix.lower() in ARRAY_SUFFIXES:
            if not is_named or path.stat().st_size > MAX_SIDECAR_BYTES:
                return False
            lines = [line for _, line in _read_array_as_lines(path, N_SNIFFED_LINES)]
        else:
            with closing(read_line_blocks(path)) as blocks:
                lines = next(blocks, [])[:N_SNIFFED_LINES]
        if path.suffix.lower() == ".xml":
            return any(map(scoring_xml.ROOT_TAG.search, lines))
        try:
            timetables = _parse_table(path, list(enumerate(lines, 1)), None, needs_column=False)
        except NoEvents:
            return False
        except BadFile:
            return _has_stage_like_cells(lines, is_named)
        return THE_ONLY_ONE in timetables and _has_long_stages(timetables[THE_ONLY_ONE])
    return False


def _has_stage_like_cells(lines: list[str], is_named: bool) -> bool:
    """Return whether most lines of a faulty table have a word for a stage, or else a code."""
    is_stage = stages.may_be_stage if is_named else stages.is_stage_word
    rows = [re.split(r'\s*[\t,;|"]\s*', line.strip()) for line in lines if line.strip()]
    has_eeg = any(_names_eeg(cell) for cells in rows[:1] for cell in cells)
    return not has_eeg and 2 * sum(any(map(is_stage, cells)) for cells in rows) > len(rows)
