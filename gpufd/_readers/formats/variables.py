"""The variables of a .mat or .npz file: finding the signal, its rate, its times and its labels."""

import math
import re
from collections.abc import Sequence
from fnmatch import fnmatchcase
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from gpufd._readers.formats import table_columns
from gpufd._readers.formats.options import NeedsArray
from gpufd._utils.errors import BadFile
from gpufd._utils.text import format_list

if TYPE_CHECKING:
    import h5py

# The names of variables. The rate is as in fs or sampling_rate.
RATE = re.compile(
    r"fs|sf|s_?rate|s_?freq|freq|f_?samp(le)?|hz|rate|samp(le|ling)?_?(rate|freq(uency)?)", re.I
)
# As in iEEGsamplingRate or eeg_fs, but not the rate that the signal once had.
LONG_RATE = re.compile(
    r"(?!.*(orig|old|native|resampl))(\w*sampl(e|ing)_?(rate|freq(uency)?)|(\w+_)?(fs|srate|sfreq))"
    r"(_?hz)?",
    re.I,
)
LABELS = re.compile(
    r"((ch(an(nel)?)?|elec(trode)?)_?)?(labels?|names)|ch(an(nel)?)?s?|electrodes|clab", re.I
)
SIGNAL = re.compile(r"data|i?eeg|ecog|signals?|val|x|trial", re.I)
TIMES = re.compile(r"t|tt|(t_?|time_?)(vec(tor)?|axis|m?s|sec|points|stamps?)|time", re.I)

MIN_SAMPLES = 64  # smaller arrays describe the signal
PASS_EPOCHS = (
    "load it in Python, arrange it as (epoch, channel, time), and call gpufd.higuchi(x), or give "
    'gpufd.run an mne.EpochsArray(x, mne.create_info(names, rate, "eeg")) in volts'
)


class NumericVariable(NamedTuple):
    """An array of numbers in a file."""

    name: str  # with those of the structures that hold it, as in EEG.data or runs{2}.x
    array: "np.ndarray | h5py.Dataset"

    @property
    def shape(self) -> tuple[int, ...]:
        """Its shape as users see it. A v7.3 file stores the axes in the opposite order."""
        shape = self.array.shape
        return shape if isinstance(self.array, np.ndarray) else shape[::-1]


class TextVariable(NamedTuple):
    """A list of texts in a file."""

    name: str
    texts: list[str]


Variable = NumericVariable | TextVariable


def is_named(variable: Variable, pattern: re.Pattern[str]) -> bool:
    """Return whether a variable's name, without the structures that hold it, fits a pattern."""
    return pattern.fullmatch(variable.name.rpartition(".")[2]) is not None


def _only_numeric(variables: Sequence[Variable]) -> list[NumericVariable]:
    return [variable for variable in variables if isinstance(variable, NumericVariable)]


def _list_with_shapes(variables: Sequence[NumericVariable]) -> str:
    """Return the variables for a message, as in "eeg (19 x 5000)", or else "none"."""
    texts = [f"{item.name} ({' x '.join(map(str, item.shape))})" for item in variables]
    return format_list(texts, 10) or "none"


def find_signal(
    path: Path, variables: Sequence[Variable], wanted: str | None, notes: list[str]
) -> NumericVariable:
    """Return the array that --array names, the only large one, or the only one named as a signal.

    `wanted` may have wildcards, and may leave out the structures that hold the array.
    """
    numeric = _only_numeric(variables)
    large = [
        variable
        for variable in numeric
        if max(variable.shape, default=0) >= MIN_SAMPLES and not is_named(variable, TIMES)
    ]
    if wanted:
        candidates = [variable for variable in numeric if variable.name == wanted] or [
            variable
            for variable in large
            if fnmatchcase(variable.name, wanted) or fnmatchcase(variable.name, f"*.{wanted}")
        ]
        if not candidates or not candidates[0].array.size:
            problem = f"it has no array {wanted}"
            raise NeedsArray(path, f"{problem}: give --array one of {_list_with_shapes(large)}")
    else:
        candidates = [variable for variable in large if "{" not in variable.name] or large
        if len(candidates) > 1:
            candidates = [item for item in candidates if is_named(item, SIGNAL)] or candidates
    if not candidates:
        remedy = "save one array of channels by time, named data"
        raise BadFile(path, f"it holds no array that may be the signal: {remedy}")

    largest = max(candidates, key=lambda variable: math.prod(variable.shape))
    if len(largest.shape) > 2:
        problem = f"its {largest.name} has {len(largest.shape)} axes, as epochs do"
        raise BadFile(path, f"{problem}, among {_list_with_shapes(large)}: {PASS_EPOCHS}")
    if len(candidates) > 1:
        problem = f"it holds the arrays {_list_with_shapes(candidates)} that may be the signal"
        raise NeedsArray(path, f"{problem}: name one with --array")
    if len(large) > 1 and not wanted:
        notes.append(f"took its array {largest.name} for the signal")
    return largest


def find_rate(variables: Sequence[Variable], notes: list[str]) -> float | None:
    """Return the rate that the variables state, or None if they state none or several."""
    scalars = [variable for variable in _only_numeric(variables) if variable.array.size == 1]
    for pattern in (RATE, LONG_RATE):
        rates = {float(np.ravel(item.array)[0]) for item in scalars if is_named(item, pattern)}
        if len(rates) == 1:
            return rates.pop()
        if rates:
            notes.append("it has several variables that may be the rate, so took --rate")
            return None
    return None


def find_times(variables: Sequence[Variable], lengths: Sequence[int]) -> np.ndarray | None:
    """Return the rising vector that is named as time, and has one of these lengths, if any."""
    for variable in _only_numeric(variables):
        size = variable.array.size
        is_vector = size > 2 and size in variable.shape  # one axis holds all its values
        if is_named(variable, TIMES) and is_vector and size in lengths:
            times = np.ravel(variable.array)
            if table_columns.is_increasing(times.astype(float)):
                return times
    return None


def find_labels(variables: Sequence[Variable], n_channels: int) -> list[str] | None:
    """Return the channels' labels, if a variable has so many."""
    for variable in variables:
        is_text = isinstance(variable, TextVariable)
        if is_text and is_named(variable, LABELS) and len(variable[1]) == n_channels:
            return list(variable[1])
    return None
