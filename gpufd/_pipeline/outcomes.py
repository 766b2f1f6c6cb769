"""What can come of computing one recording, here or on a worker."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

from gpufd._readers.finding.catalogue import Entry
from gpufd._results.records import Description, Piece

CARRY_ON = "Finished recordings are kept: fix the cause, and run the same command again"


class Saved(NamedTuple):
    """A recording whose values were computed and written to its part."""

    entry: Entry
    description: Description
    fallback_note: str = ""  # why the CPU took over from a GPU, if it did


class Failed(NamedTuple):
    """A recording that could not be computed."""

    entry: Entry
    reason: str  # "PATH: what is wrong with it"


Outcome = Saved | Failed

# Writes a recording's part. Any thread may call it.
SavePart = Callable[[Description, Iterable[Piece]], None]
