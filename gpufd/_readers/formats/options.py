"""The options that settle what a file leaves open, and the errors that ask for them."""

from pathlib import Path
from typing import NamedTuple

from gpufd._utils.errors import BadFile


class FormatOptions(NamedTuple):
    """What the user has said of how files are to be read. None is for an option not given."""

    rate: float | None = None  # in Hz
    decimal: str | None = None  # "point" or "comma"
    array: str | None = None  # the name of a variable, or of a workbook's sheet
    time_axis: int | None = None  # 0 if time runs down the rows, and 1 if along them


class NeedsRate(BadFile):
    """Neither the file nor the user has given a sampling rate."""


class NeedsArray(BadFile):
    """A file holds several arrays or sheets, and nothing says which is the signal."""


def missing_rate_error(path: Path) -> NeedsRate:
    """Return the error that asks for a file's rate."""
    return NeedsRate(path, "it does not state its sampling rate: give it in Hz with --rate")


def choose_rate(path: Path, file_rate: float | None, user_rate: float | None) -> float:
    """Return the rate in Hz that the file states, or else the user's. They must not differ.

    A rate of None or 0 is one that was not given.
    """
    if file_rate and user_rate and abs(user_rate / file_rate - 1) > 1e-3:
        problem = f"it states a rate of {file_rate:g} Hz, not {user_rate:g}"
        raise BadFile(path, f"{problem}: leave --rate out")
    if file_rate and 0 < file_rate < 1e9:
        return file_rate
    if not user_rate:
        raise missing_rate_error(path)
    return user_rate
