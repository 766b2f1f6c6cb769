"""What the text files of OpenBCI and Muse headsets say of themselves."""

import re
from collections.abc import Sequence

import numpy as np

RATE = re.compile(
    r"\W*sampl(?:e|ing)[ _]?(?:rate|freq(?:uency)?)\W{1,9}?(\d+(?:[.,]\d+)?) ?(k?Hz)?\W*", re.I
)
COUNT = re.compile(r"\W*number of channels\W+(\d+)", re.I)
# OpenBCI's GUI, and Mind Monitor. Their other columns are motion, band powers and the like.
EEG_COLUMN = re.compile(r"EXG Channel \d+|RAW[ _](TP9|AF7|AF8|TP10)", re.I)
BOARD_CHANNELS = 16, 8, 4
MOST_G = 16  # that an accelerometer reads


def stated_rate(header: Sequence[str]) -> float | None:
    for found in filter(None, map(RATE.fullmatch, header)):
        return float(found[1].replace(",", ".")) * (
            1000 if (found[2] or "").lower() == "khz" else 1
        )
    return None


def is_openbci(header: Sequence[str]) -> bool:
    return any(re.match(r"\W*%(OpenBCI|OBCI)", line) for line in header[:5])


def named_eeg(names: Sequence[str]) -> list[int]:
    return [column for column, name in enumerate(names) if EEG_COLUMN.fullmatch(name)]


def unnamed_eeg(header: Sequence[str], columns: list[int], first_rows: np.ndarray) -> list[int]:
    """Of an OpenBCI file with no names: after the index, and before motion and time."""
    sizes = np.nan_to_num(abs(first_rows)).max(axis=0)
    own = [column for column in columns[1:] if sizes[column] < 1e9]
    for found in filter(None, map(COUNT.match, header)):
        return own[: int(found[1])]
    if len(own) in BOARD_CHANNELS:
        return own
    if len(own) - 3 in BOARD_CHANNELS or (len(own) > 3 and sizes[own[-3:]].max() <= MOST_G):
        return own[:-3]
    return own[: next((count for count in BOARD_CHANNELS if count < len(own)), len(own))]
