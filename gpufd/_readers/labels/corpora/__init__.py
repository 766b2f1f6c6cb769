"""Corpora that list their seizures in files of their own. Each module here is found by itself.

A module has `CORPUS = Corpus(...)`, and needs no other change.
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
from gpufd._readers.sidecars.folders import Folders


class PublicCorpus(NamedTuple):
    read: Callable[[Recording, Folders], Annotations | None]  # None if it says nothing of this one
    sidecars: str  # a pattern of the names of its own files, which are no recordings
    patient: str  # a pattern whose first group, at the start of a recording's name, is the patient
    # When a recording began, where that places a patient's files in time.
    start: Callable[[Recording], datetime | None] = lambda _: None
    # The names, in lower case, of the files with seizures that this one's patient is known to have.
    files_with_seizures: Callable[[Path, Folders], list[str]] = lambda *_: []

    def patient_of(self, path: Path) -> str:
        return found[1] if (found := re.match(self.patient, path.name, re.I)) else ""


@cache
def every_corpus() -> list[PublicCorpus]:
    return [import_module(f"{__name__}.{each.name}").CORPUS for each in iter_modules(__path__)]
