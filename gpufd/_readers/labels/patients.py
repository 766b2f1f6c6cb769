"""Whose recording it is, and when it began."""

import hashlib
import re
from datetime import datetime, time, timedelta
from pathlib import Path
from typing import NamedTuple

from gpufd._readers.labels.corpora import PublicCorpus, every_corpus
from gpufd._readers.recording import Recording, name_as_text
from gpufd._readers.sidecars import bids
from gpufd._readers.sidecars.folders import Folders

# Results files hold these texts: never reword them.
HEADER, SCANS = "header", "scans.tsv"
CLOCKS = "", HEADER, SCANS  # from the least trusted
BY_NAME, BY_HEADER, BY_FOLDER = "file name", "header", "folder"


class Patient(NamedTuple):
    """Recordings that have the same code, and lie in the same folder, share a timeline."""

    name: str = ""
    known_by: str = BY_FOLDER
    code: str = ""  # a digest, or nothing if nothing shows whose recording it is
    folders: tuple[str, ...] = ()  # the present one first, then any that it was moved from

    @property
    def person(self) -> str:
        """Tells patients apart where they share a folder."""
        return f"{self.name} {self.code[:4]}" if self.known_by == BY_HEADER else self.name


class Start(NamedTuple):
    """Only the difference between two, of one patient and on one clock, means anything."""

    microseconds: int = 0
    clock: str = ""  # nothing where the start is unknown, or cannot be believed


def digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()[:16]


def _corpus_by_name(path: Path) -> PublicCorpus | None:
    """A name like eeg1.edf is too common to go by."""
    own = (each for each in every_corpus() if each.patient_of(path))
    return None if re.match(r"eeg\d", path.name, re.I) else next(own, None)


def code_in_header(recording: Recording) -> str:
    is_known = any(digit in recording.patient.split(" ")[0] for digit in "123456789")
    return recording.patient if is_known else ""


def start_in_header(recording: Recording) -> datetime | None:
    """Midnight on any 1 January is a date that was left blank."""
    start = recording.dated_start()
    return None if start and (start.month, start.day, start.time()) == (1, 1, time()) else start


def _start(recording: Recording, corpus: PublicCorpus | None, folders: Folders, code: str) -> Start:
    start, clock = bids.acquisition_time(recording.path, folders), SCANS
    if not start:
        start, clock = corpus.start(recording) if corpus else start_in_header(recording), HEADER
    if not (start and code):
        return Start()
    shift = int(digest(f"clock of {code}"), 16) % 2**56
    return Start((start - datetime.min) // timedelta(microseconds=1) + shift, clock)


def patient_and_start(
    recording: Recording, corpus: PublicCorpus | None, folders: Folders, given: str = ""
) -> tuple[Patient, Start]:
    """Results may be shared, so neither holds the header's patient code or date as it is.

    `given` is the patient by the user's own word.
    """
    path, folder = recording.path, recording.path.parent
    name = name_as_text(folder.name)
    by_name = _corpus_by_name(path)
    if (named := by_name or corpus) and (code := named.patient_of(path)):
        name = code = code.lower() if code.lower().startswith("chb") else code
        known_by = BY_NAME
    elif found := re.match(r"sub-[a-zA-Z0-9]+", path.name):
        name = code = found[0]
        known_by, folder = BY_NAME, bids.subject_folder(path) or folder
    elif corpus:
        code, known_by = name, BY_FOLDER
    else:
        code = code_in_header(recording)
        known_by = BY_HEADER if code and code != name else BY_FOLDER
    if given and not (known_by == BY_NAME and given in name):  # or only its spelling would differ
        code, known_by = given, BY_NAME
    name = given or name
    patient = Patient(name, known_by, digest(code) if code else "", (name_as_text(str(folder)),))
    return patient, _start(recording, corpus or by_name, folders, code)
