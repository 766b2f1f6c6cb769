"""Public corpora that list their seizures in files of their own.

Each module here defines `CORPUS = PublicCorpus(...)`, and is found without any other change.
"""

import re
from collections.abc import Callable
from datetime import datetime
from functools import cache
from importlib import import_module
from pathlib import Path
from pkgutil import iter_modules
from typing import NamedTuple

from gpufd._readers.labels.annotations import Annotations
from gpufd._readers.recording import Recording
from gpufd._readers.sidecars.folders import SidecarCache


class PublicCorpus(NamedTuple):
    """How to read one corpus. Its regular expressions are matched in any letter case."""

    # Returns a recording's seizures, or None if the corpus says nothing of that recording.
    read: Callable[[Recording, SidecarCache], Annotations | None]
    # Matches the whole names of the corpus's files that are no recordings.
    sidecar_pattern: str
    # Matches the start of a recording's name, with the patient as its first group.
    patient_pattern: str
    # Returns when a recording began, where that places a patient's files in time.
    find_start: Callable[[Recording], datetime | None] = lambda _: None
    # Returns the names, in lower case, of the files with seizures of a recording's patient.
    list_files_with_seizures: Callable[[Path, SidecarCache], list[str]] = lambda *_: []

    def find_patient(self, path: Path) -> str:
        """Return the patient in a recording's name, or "" if it is not named as in this corpus."""
        match = re.match(self.patient_pattern, path.name, re.I)
        return match[1] if match else ""


@cache
def list_corpora() -> list[PublicCorpus]:
    """Import each module of this package, and return its corpus."""
    return [import_module(f"{__name__}.{module.name}").CORPUS for module in iter_modules(__path__)]
