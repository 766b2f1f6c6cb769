"""A table's columns that are no channels: time, classes, or the samples of one segment."""

import re
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path

import numpy as np

from gpufd._readers.channels import electrodes
from gpufd._readers.recording import Pause
from gpufd._utils.errors import BadFile

TIME_NAME = re.compile(
    r"(t|times?|timestamps?|time[ _]?(m?s|sec|stamp)|seconds?|secs?|ms|samples?|index|idx|"
    r"date ?time|zeit|temps|tiempo|tempo|unnamed: 0)\s*([(\[/_].*)?",
    re.I,
)
CLASS_NAME = re.compile(
    r"y|id|(\w+[ _])?(class|label|target|state|event|marker|trigger|category|condition|stage|"
    r"seizure|subject|patient|epoch|trial|annotation|comment|note|element)(e?s|[ _]\w+)?"
    r"|eye_?detection",
    re.I,
)
CONDITION_NAME = re.compile(
    r"y|(\w+[ _])?(class|label|target|state|event|category|condition|stage|seizure)|eye_?detection",
    re.I,
)
MAX_CLASSES = 16
MAX_NAMED_CLASSES = 256  # more are free text, or measurements
MIN_IN_A_SEGMENT = 32
JITTER_S = 1  # of times that are stamped as packets arrive
BLOCK = 2**16


def blocks(values: np.ndarray, overlap: int = 0) -> Iterator[np.ndarray]:
    return (values[at : at + BLOCK + overlap] for at in range(0, len(values) - overlap, BLOCK))


def is_named_class(name: str) -> bool:
    """Whatever it holds. A y may as well be an axis."""
    return CLASS_NAME.fullmatch(name) is not None and name.lower() != "y"


def column_of_classes(names: Sequence[str], unread: Collection[int]) -> int | None:
    """Among those that are no channels, the one whose name says that it is a row's condition."""
    found = [column for column in unread if CONDITION_NAME.fullmatch(names[column])]
    return found[0] if len(found) == 1 else None


def class_columns(table: np.ndarray, columns: list[int], names: Sequence[str]) -> list[int]:
    """A few whole numbers, beside columns that have many values."""
    rows = table[:: len(table) // 4096 + 1]
    kinds = {c: np.unique(rows[~np.isnan(rows[:, c]), c]) for c in columns}
    has_signal = any(len(own) > 3 * MAX_CLASSES for own in kinds.values())

    def is_class(name: str, values: np.ndarray) -> bool:
        if len(values) > MAX_CLASSES or (values != values.round()).any():
            return False
        is_electrode = electrodes.SCALP_NAME.fullmatch(electrodes.SCALP_NAMING.pair(name)[0])
        return name.lower() == "y" or (has_signal and len(values) > 1 and not is_electrode)

    return [c for c in columns if len(columns) > 1 and is_class(names[c], kinds[c])]


def rows_are_segments(table: np.ndarray, columns: list[int], names: Sequence[str]) -> bool:
    """Columns numbered in a row, as X1 to X178, along which the values move more smoothly."""
    numbered = [re.fullmatch(r"(\D*)(\d+)", names[column]) for column in columns]
    in_a_row = {
        (found[1], int(found[2]) - i) if found else None for i, found in enumerate(numbered)
    }
    is_numbered = (len(in_a_row) == 1 and None not in in_a_row) or not any(names)
    if len(columns) < MIN_IN_A_SEGMENT or len(table) < 2 or not is_numbered:
        return False
    x = np.nan_to_num(table[:1000][:, columns])
    return bool(2 * np.median(abs(np.diff(x, axis=1))) < np.median(abs(np.diff(x, axis=0))))


def climbs(times: np.ndarray, slack: float = 0) -> bool:
    return times[-1] > times[0] and all((np.diff(own) >= -slack).all() for own in blocks(times, 1))


def pauses_in(path: Path, times: np.ndarray, rate: float, is_stated: bool) -> list[Pause]:
    """The times, in any unit, must agree with the rate, unless the file itself has stated that."""
    steps = np.diff(times[:BLOCK])
    least = steps[steps > 0].min(initial=np.inf)
    # Times are rounded, or shared by a packet of samples. Either way most runs of 50 hold no pause.
    reach = min(50, len(steps) // 4 + 1)
    usual = float(np.median(times[reach:BLOCK] - times[:BLOCK][:-reach])) / reach or steps.mean()
    is_coarse = is_stated or (steps <= 0).mean() > 0.01
    second = min(
        (1, 1e3, 1e6, 1e9, rate), key=lambda unit: abs(np.log(max(usual, 1e-30) * rate / unit))
    )
    last_digit = 10 ** np.floor(np.log10(least) + 1e-6) if usual > 1.05 * least else 0
    limit = JITTER_S * second + usual if is_coarse else max(1.5 * usual, usual + last_digit)

    jumps = [
        (i * BLOCK + at + 1, own[at + 1] - own[at])
        for i, own in enumerate(blocks(times, 1))
        for at in np.flatnonzero(np.diff(own) > limit).tolist()
    ]
    mean = (times[-1] - times[0] - sum(size for _, size in jumps)) / max(
        1, len(times) - 1 - len(jumps)
    )
    if abs(mean * rate / second - 1) > (0.05 if is_coarse else 0.01) and not is_stated:
        problem = (
            f"its time column, if in seconds, gives {1 / max(mean, 1e-30):.6g} Hz, and not {rate:g}"
        )
        raise BadFile(path, f"{problem}: correct --rate, or remove the column")
    return [Pause(at, float(size / second - 1 / rate)) for at, size in jumps]
