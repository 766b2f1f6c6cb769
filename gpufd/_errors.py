"""The errors that say whose fault a failure is: a file's, the output's or the machine's."""

from os import PathLike


class BadFile(ValueError):
    """A file cannot be read as it is. The problem says why, and what to do."""

    def __init__(self, path: str | PathLike[str], problem: str) -> None:
        super().__init__(path, problem)

    def __str__(self) -> str:
        return "{}: {}".format(*self.args)


class OutputError(OSError):
    """The results cannot be written. Finished recordings are kept."""


class BackendUnavailable(RuntimeError):
    """The backend cannot run here. The message says why."""


class BackendFailed(BackendUnavailable):
    """It stopped working in the middle of a job, through no fault of the input."""
