"""The errors that say whose fault a failure is: a file's, the output's or the machine's."""

import sys
import warnings
from os import PathLike

from gpufd._utils.exporting import exported


def warn(message: str) -> None:
    """Issue a RuntimeWarning that points at the user's own line, from any depth in gpufd."""
    frame = sys._getframe()
    level = 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == "gpufd":
        frame = frame.f_back
        level += 1
    warnings.warn(message, RuntimeWarning, stacklevel=level)


class BadFile(ValueError):
    """A file cannot be read as it is. The problem says why, and what to do."""

    def __init__(self, path: str | PathLike[str], problem: str) -> None:
        super().__init__(path, problem)

    @property
    def problem(self) -> str:
        """The message without the path."""
        return self.args[1]

    def __str__(self) -> str:
        return "{}: {}".format(*self.args)


class OutputError(OSError):
    """The results cannot be written. Finished recordings are kept."""


@exported
class BackendUnavailable(RuntimeError):
    """The backend cannot run here. The message says why."""


class BackendFailed(BackendUnavailable):
    """The backend stopped working in the middle of a job, through no fault of the input."""


class GpuFull(MemoryError):
    """The memory that ran out is a GPU's, so the CPU may still do the work."""
