"""A table's columns that are no channels: time, classes, or the samples of one segment.

Tables of every format, and plain arrays, are sorted by these rules. A table is an array of
(n_rows, n_columns), which may be mapped from a file too large for memory.
"""

import math
import re
from collections.abc import Collection, Iterator, Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np

from gpufd._readers.channels import electrodes
from gpufd._readers.formats.text_cells import MISSING
from gpufd._readers.recording import Event, Pause
from gpufd._utils.errors import BadFile

# As in "Time (s)", "timestamp" or "sample_index".
TIME_NAME = re.compile(
    r"(t|times?|timestamps?|time[ _]?(m?s|sec|stamp)|seconds?|secs?|ms|samples?|index|idx|"
    r"date ?time|zeit|temps|tiempo|tempo|unnamed: 0)\s*([(\[/_].*)?",
    re.I,
)
# Anything that sorts or describes rows, as in "label", "subject_id" or "sleep stage".
CLASS_NAME = re.compile(
    r"y|id|(\w+[ _])?(class|label|target|state|event|marker|trigger|category|condition|stage|"
    r"seizure|subject|patient|epoch|trial|annotation|comment|note|element)(e?s|[ _]\w+)?"
    r"|eye_?detection",
    re.I,
)
# Those of them that say under which condition a row was recorded.
CONDITION_NAME = re.compile(
    r"y|(\w+[ _])?(class|label|target|state|event|category|condition|stage|seizure)|eye_?detection",
    re.I,
)
MAX_CLASSES = 16
MAX_NAMED_CLASSES = 256  # more are free text, or measurements
MIN_SEGMENT_SAMPLES = 32
JITTER_S = 1  # of times that are stamped as packets arrive
STEP_BACK_S = 0.1  # by which a column that is named as time may fall, when its clock is corrected
MIN_UNIX_TIME = 1e9  # a larger value is a computer's clock, and no sample
MIN_CLOCK_ROWS = 32
BLOCK_ROWS = 2**16


def is_class_name(name: str) -> bool:
    """Return whether a column is no channel, whatever it holds. A y may as well be an axis."""
    return CLASS_NAME.fullmatch(name) is not None and name.lower() != "y"


def find_condition_column(names: Sequence[str], candidates: Collection[int]) -> int | None:
    """Return the candidate whose name says that it is a row's condition, if just one's does."""
    columns = [column for column in candidates if CONDITION_NAME.fullmatch(names[column])]
    return columns[0] if len(columns) == 1 else None


class ColumnRoles:
    """Which of a table's columns hold no numbers, and which has the condition of each row.

    In that column, each name is stored as its index in `condition_codes`.
    """

    def __init__(self, names: Sequence[str], text_columns: Collection[int]) -> None:
        self.names = list(names)
        self.text_columns = set(text_columns)
        self.text_columns |= {column for column, name in enumerate(names) if is_class_name(name)}
        self.condition_column = find_condition_column(names, self.text_columns)
        self.condition_codes: dict[str, int] = {}

    def encode_condition(self, cell: str) -> float:
        """Return the code of a condition, which a new one is given, or NaN for an empty cell."""
        name = cell.strip().strip('"')
        if name.lower() in MISSING:
            return math.nan
        return self.condition_codes.setdefault(name, len(self.condition_codes))


def list_class_events(codes: np.ndarray, names: Sequence[str], row_seconds: float) -> list[Event]:
    """Return an event for each run of rows with one code. With no names, the code is the name."""
    comparable_codes = np.nan_to_num(codes, nan=0.5)  # which no class has
    changes = np.flatnonzero(np.diff(comparable_codes)) + 1
    events = []
    for start, stop in pairwise([0, *changes.tolist(), len(codes)]):
        code = codes[start]
        if not math.isnan(code):
            name = names[int(code)] if names else f"{code:g}"
            events.append(Event(start * row_seconds, (stop - start) * row_seconds, name))
    return events


def is_counter(values: np.ndarray) -> bool:
    """Return whether a column counts samples or packets, perhaps starting again now and then."""
    with np.errstate(invalid="ignore"):
        early_steps = np.diff(np.asarray(values[:200], float))
    if np.count_nonzero(early_steps < 0) > 40:  # a quick answer for a signal, in a wide table
        return False
    first_values = np.asarray(values[:BLOCK_ROWS], float)
    first_values = first_values[np.isfinite(first_values)]
    if len(first_values) < MIN_CLOCK_ROWS or (first_values != first_values.round()).any():
        return False
    steps = np.diff(first_values)
    small_steps = steps[(steps >= 0) & (steps <= 2)]
    return bool(len(small_steps) > 0.96 * len(steps) and small_steps.mean() > 0.4)


def is_clock(values: np.ndarray) -> bool:
    """Return whether a column holds times, whatever its name: a computer's, or evenly rising."""
    first_values = np.asarray(values[:BLOCK_ROWS], float)
    if len(first_values) < MIN_CLOCK_ROWS or not np.isfinite(first_values).all():
        return False
    if first_values[0] > MIN_UNIX_TIME:
        one_second = 1000 ** math.floor(math.log(first_values[0] / MIN_UNIX_TIME, 1000))
        return is_increasing(first_values, JITTER_S * one_second)
    if not is_increasing(first_values):
        return False
    steps = np.diff(first_values)
    usual_step = np.median(steps)
    return bool((abs(steps - usual_step) < 0.5 * usual_step).mean() > 0.9)


def find_class_columns(table: np.ndarray, columns: list[int], names: Sequence[str]) -> list[int]:
    """Return those of the columns that hold a few whole numbers, beside others with many values.

    A column named y always counts if it holds a few whole numbers. Another does not if it is
    constant or named as an electrode, since it may be a flat channel.
    """
    if len(columns) < 2:
        return []
    sampled = table[:: len(table) // 4096 + 1]
    distinct_values = {}
    for column in columns:
        values = sampled[:, column]
        distinct_values[column] = np.unique(values[~np.isnan(values)])
    has_signal = any(len(values) > 3 * MAX_CLASSES for values in distinct_values.values())

    class_columns = []
    for column, values in distinct_values.items():
        if len(values) > MAX_CLASSES or (values != values.round()).any():
            continue
        name = names[column]
        is_electrode = electrodes.SCALP_NAME.fullmatch(electrodes.SCALP_NAMING.pair(name)[0])
        if name.lower() == "y" or (has_signal and len(values) > 1 and not is_electrode):
            class_columns.append(column)
    return class_columns


def _are_consecutive(names: list[str]) -> bool:
    """Return whether names share a stem and are numbered in a row, as X1 to X178 are."""
    stems_and_origins = set()
    for index, name in enumerate(names):
        numbered = re.fullmatch(r"(\D*)(\d+)", name)
        if not numbered:
            return False
        stems_and_origins.add((numbered[1], int(numbered[2]) - index))
    return len(stems_and_origins) == 1


def rows_are_segments(table: np.ndarray, columns: list[int], names: Sequence[str]) -> bool:
    """Return whether each row is a short series.

    Its columns are then numbered or unnamed, and values move more smoothly along rows than down.
    """
    if len(columns) < MIN_SEGMENT_SAMPLES or len(table) < 2:
        return False
    if any(names) and not _are_consecutive([names[column] for column in columns]):
        return False
    values = np.nan_to_num(table[:1000][:, columns])
    step_along_rows = np.median(abs(np.diff(values, axis=1)))
    step_down_columns = np.median(abs(np.diff(values, axis=0)))
    return bool(2 * step_along_rows < step_down_columns)


def _steps_by_block(times: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """Yield the steps between times a block at a time, each with the row that it starts at."""
    for start in range(0, len(times) - 1, BLOCK_ROWS):
        yield start, np.diff(times[start : start + BLOCK_ROWS + 1])


def is_increasing(times: np.ndarray, slack: float = 0) -> bool:
    """Return whether times end later than they start, and never fall by more than `slack`."""
    if not times[-1] > times[0]:
        return False
    return all((steps >= -slack).all() for _, steps in _steps_by_block(times))


def find_pauses(
    path: Path, times: np.ndarray, rate: float, is_rate_stated: bool, are_rough: bool = False
) -> list[Pause]:
    """Return the pauses that jumps in a column of times show.

    The times may be in any unit. They must agree with the rate, unless the file itself states that.
    With `are_rough`, they are known to be too inexact to show a pause of under a second.
    """
    first_times = times[:BLOCK_ROWS]
    steps = np.diff(first_times)
    smallest_step = steps[steps > 0].min(initial=np.inf)
    # Times are rounded, or shared by a packet of samples. Either way most runs of 50 hold no pause.
    run = min(50, len(steps) // 4 + 1)
    usual_step = float(np.median(first_times[run:] - first_times[:-run])) / run or steps.mean()
    # The unit is a second, its thousandth, millionth or billionth, or else a sample.
    units_per_second = min(
        (1, 1e3, 1e6, 1e9, rate), key=lambda unit: abs(np.log(max(usual_step, 1e-30) * rate / unit))
    )

    # A file that states its rate is taken for a headset's, whose times are those of packets.
    has_jitter = is_rate_stated or are_rough or (steps <= 0).mean() > 0.01 or (steps < 0).any()
    if has_jitter:
        max_step = JITTER_S * units_per_second + usual_step
    else:
        # Rounding makes steps differ by one in their last digit, which is no pause.
        is_rounded = usual_step > 1.05 * smallest_step
        last_digit = 10 ** np.floor(np.log10(smallest_step) + 1e-6) if is_rounded else 0
        max_step = max(1.5 * usual_step, usual_step + last_digit)

    jumps = {}  # the size of each, by the row after it
    for start, block_steps in _steps_by_block(times):
        for index in np.flatnonzero(block_steps > max_step).tolist():
            jumps[start + index + 1] = block_steps[index]

    n_ordinary_steps = max(1, len(times) - 1 - len(jumps))
    mean_step = (times[-1] - times[0] - sum(jumps.values())) / n_ordinary_steps
    tolerance = 0.05 if has_jitter else 0.01
    if abs(mean_step * rate / units_per_second - 1) > tolerance and not is_rate_stated:
        implied_rate = 1 / max(mean_step, 1e-30)
        problem = f"its time column, if in seconds, gives {implied_rate:.6g} Hz, and not {rate:g}"
        raise BadFile(path, f"{problem}: correct --rate, or remove the column")
    return [Pause(row, float(size / units_per_second - 1 / rate)) for row, size in jumps.items()]
