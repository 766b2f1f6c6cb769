"""A table's columns that are no channels: time, classes, or the samples of one segment.

A table is an array of (n_rows, n_columns), which may be mapped from a file too large for memory.
"""

import re
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path

import numpy as np

from gpufd._readers.channels import electrodes
from gpufd._readers.recording import Pause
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
BLOCK_ROWS = 2**16


def is_class_name(name: str) -> bool:
    """Return whether a column is no channel, whatever it holds. A y may as well be an axis."""
    return CLASS_NAME.fullmatch(name) is not None and name.lower() != "y"


def find_condition_column(names: Sequence[str], candidates: Collection[int]) -> int | None:
    """Return the candidate whose name says that it is a row's condition, if just one's does."""
    columns = [column for column in candidates if CONDITION_NAME.fullmatch(names[column])]
    return columns[0] if len(columns) == 1 else None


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


def find_pauses(path: Path, times: np.ndarray, rate: float, is_rate_stated: bool) -> list[Pause]:
    """Return the pauses that jumps in a column of times show.

    The times may be in any unit. They must agree with the rate, unless the file itself states that.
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
    has_jitter = is_rate_stated or (steps <= 0).mean() > 0.01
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
