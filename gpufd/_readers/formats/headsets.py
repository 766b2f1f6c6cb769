"""What the text files of OpenBCI, Muse and Emotiv headsets say of themselves."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from gpufd._readers.channels import electrodes
from gpufd._readers.formats.text_dialect import Dialect

RATE = re.compile(
    r"\W*sampl(?:e|ing)[ _]?(?:rate|freq(?:uency)?)\W{1,9}?(\d+(?:[.,]\d+)?) ?(k?Hz)?\W*", re.I
)
COUNT = re.compile(r"\W*number of channels\W+(\d+)", re.I)
# Emotiv's programs write one line of facts, which in the older ones names the columns too.
EMOTIV_RATE = re.compile(r"\W*title:.*\bsampling(?: rate)?: ?(?:eeg_)?(\d+)()\b.*", re.I)
EMOTIV_NAMES = re.compile(r"\W*title:.*\blabels:([^,]+)", re.I)
# OpenBCI's GUI, and Mind Monitor. Their other columns are motion, band powers and the like.
EEG_COLUMN = re.compile(r"EXG Channel \d+|RAW[ _](TP9|AF7|AF8|TP10)", re.I)
BOARD_CHANNELS = 16, 8, 4
BRAINFLOW_CHANNELS = {32: 16, 24: 8, 15: 4}  # by the number of columns, for OpenBCI's boards
MAX_G = 16  # that an accelerometer reads


def stated_rate(header: Sequence[str]) -> float | None:
    for line in header:
        if found := RATE.fullmatch(line) or EMOTIV_RATE.fullmatch(line):
            number, unit = found.groups("")
            return float(number.replace(",", ".")) * (1000 if unit.lower() == "khz" else 1)
    return None


def corrected(form: Dialect, lines: Sequence[str]) -> Dialect:
    """With the names in Emotiv's title, and without the row of zeros that OpenBCI's starts with."""
    header = lines[: form.first_line]
    for found in filter(None, map(EMOTIV_NAMES.match, header)):
        if len(names := found[1].split()) == len(form.names):
            return replace(form, names=names)
    starts_with_zeros = re.fullmatch(r"[0., \t]+", "".join(lines[form.first_line :][:1]))
    if starts_with_zeros and (is_openbci(header) or named_eeg(header, form.names)):
        return replace(form, first_line=form.first_line + 1)
    return form


def is_openbci(header: Sequence[str]) -> bool:
    return any(re.match(r"\W*%(OpenBCI|OBCI)", line) for line in header[:5])


def electrode_in(name: str) -> str:
    """The AF3 of EmotivPRO's EEG.AF3. Any other name stays as it is."""
    bare = re.sub(r"^EEG\.", "", name, flags=re.I)
    return bare if electrodes.is_on_the_scalp(bare) else name


def named_eeg(header: Sequence[str], names: Sequence[str]) -> list[int]:
    is_emotiv = any(map(EMOTIV_RATE.fullmatch, header))
    return [
        column
        for column, name in enumerate(names)
        if EEG_COLUMN.fullmatch(name)
        or electrode_in(name) != name
        or (is_emotiv and electrodes.is_on_the_scalp(name))
    ]


def brainflow_eeg(path: Path, names: Sequence[str]) -> list[int]:
    """OpenBCI's GUI saves a second file, with no header at all."""
    is_brainflow = path.name.lower().startswith("brainflow-raw") and not any(names)
    return list(range(1, 1 + BRAINFLOW_CHANNELS.get(len(names), 0))) if is_brainflow else []


def unnamed_eeg(header: Sequence[str], columns: list[int], first_rows: np.ndarray) -> list[int]:
    """Of an OpenBCI file with no names: after the index, and before motion and time."""
    sizes = np.nan_to_num(abs(first_rows)).max(axis=0)
    own = [column for column in columns[1:] if sizes[column] < 1e9]
    for found in filter(None, map(COUNT.match, header)):
        return own[: int(found[1])]
    if len(own) in BOARD_CHANNELS:
        return own
    if len(own) - 3 in BOARD_CHANNELS or (len(own) > 3 and sizes[own[-3:]].max() <= MAX_G):
        return own[:-3]
    return own[: next((count for count in BOARD_CHANNELS if count < len(own)), len(own))]
