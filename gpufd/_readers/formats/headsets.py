"""What the text files of OpenBCI, Muse and Emotiv headsets say of themselves.

A `header` is the lines above a file's data, and `names` are those of its columns.
"""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from gpufd._readers.channels import electrodes
from gpufd._readers.formats.table_columns import MIN_UNIX_TIME
from gpufd._readers.formats.text_dialect import Dialect

# As in "%Sample Rate = 250.0 Hz".
RATE = re.compile(
    r"\W*sampl(?:e|ing)[ _]?(?:rate|freq(?:uency)?)\W{1,9}?(\d+(?:[.,]\d+)?) ?(k?Hz)?\W*", re.I
)
N_CHANNELS = re.compile(r"\W*number of channels\W+(\d+)", re.I)
# Emotiv's programs write one line such as "title:a, sampling:128, labels:COUNTER AF3 F7", in which
# only the older ones name the columns.
EMOTIV_RATE = re.compile(r"\W*title:.*\bsampling(?: rate)?: ?(?:eeg_)?(\d+)\b.*", re.I)
EMOTIV_NAMES = re.compile(r"\W*title:.*\blabels:([^,]+)", re.I)
# OpenBCI's GUI, and Mind Monitor. Their other columns are motion, band powers and the like.
EEG_COLUMN = re.compile(r"EXG Channel \d+|RAW[ _](TP9|AF7|AF8|TP10)", re.I)

OPENBCI_CHANNEL_COUNTS = (16, 8, 4)
BRAINFLOW_CHANNEL_COUNTS = {32: 16, 24: 8, 15: 4}  # by the number of columns, for OpenBCI's boards
N_MOTION_COLUMNS = 3
MAX_ACCELERATION_G = 16  # that an accelerometer reads


def find_stated_rate(header: Sequence[str]) -> float | None:
    """Return the rate in Hz that a header states, if it does."""
    for line in header:
        if match := RATE.fullmatch(line):
            number, unit = match.groups("")
            return float(number.replace(",", ".")) * (1000 if unit.lower() == "khz" else 1)
        if match := EMOTIV_RATE.fullmatch(line):
            return float(match[1])
    return None


def is_openbci(header: Sequence[str]) -> bool:
    """Return whether a header starts as OpenBCI's do."""
    return any(re.match(r"\W*%(OpenBCI|OBCI)", line) for line in header[:5])


def correct_dialect(dialect: Dialect, lines: Sequence[str]) -> Dialect:
    """Take the names from Emotiv's title, or skip the row of zeros that OpenBCI starts with."""
    first_line = dialect.first_data_line
    header = lines[:first_line]
    for line in header:
        match = EMOTIV_NAMES.match(line)
        if match and len(match[1].split()) == len(dialect.names):
            return replace(dialect, names=match[1].split())
    starts_with_zeros = first_line < len(lines) and re.fullmatch(r"[0., \t]+", lines[first_line])
    if starts_with_zeros and (is_openbci(header) or find_named_eeg(header, dialect.names)):
        return replace(dialect, first_data_line=first_line + 1)
    return dialect


def strip_eeg_prefix(name: str) -> str:
    """Return the AF3 of EmotivPRO's EEG.AF3, and any other name as it is."""
    electrode = re.sub(r"^EEG\.", "", name, flags=re.I)
    return electrode if electrodes.is_on_the_scalp(electrode) else name


def find_named_eeg(header: Sequence[str], names: Sequence[str]) -> list[int]:
    """Return the columns that are named as a headset names its EEG."""
    is_emotiv = any(map(EMOTIV_RATE.fullmatch, header))
    return [
        column
        for column, name in enumerate(names)
        if EEG_COLUMN.fullmatch(name)
        or strip_eeg_prefix(name) != name
        or (is_emotiv and electrodes.is_on_the_scalp(name))
    ]


def find_brainflow_eeg(path: Path, names: Sequence[str]) -> list[int]:
    """Return the columns of EEG in the second file of OpenBCI's GUI, which has no header."""
    if not path.name.lower().startswith("brainflow-raw") or any(names):
        return []
    n_channels = BRAINFLOW_CHANNEL_COUNTS.get(len(names), 0)
    return list(range(1, 1 + n_channels))


def find_unnamed_eeg(
    header: Sequence[str], columns: list[int], first_rows: np.ndarray
) -> list[int]:
    """Return the EEG among OpenBCI's unnamed columns: after the index, before motion and time.

    The header's number of channels decides. Without one, the count must be that of an OpenBCI
    board, or the last three columns small enough to be an accelerometer's. Failing that, the
    largest board that fits is assumed.
    """
    peaks = np.nan_to_num(abs(first_rows)).max(axis=0)
    candidates = [column for column in columns[1:] if peaks[column] < MIN_UNIX_TIME]
    for line in header:
        if match := N_CHANNELS.match(line):
            return candidates[: int(match[1])]
    if len(candidates) in OPENBCI_CHANNEL_COUNTS:
        return candidates

    eeg = candidates[:-N_MOTION_COLUMNS]
    motion = candidates[-N_MOTION_COLUMNS:]
    if len(eeg) in OPENBCI_CHANNEL_COUNTS or (eeg and peaks[motion].max() <= MAX_ACCELERATION_G):
        return eeg
    for n_channels in OPENBCI_CHANNEL_COUNTS:
        if n_channels < len(candidates):
            return candidates[:n_channels]
    return candidates
