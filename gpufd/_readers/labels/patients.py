"""Whose recording it is, and when it began.

Results may be shared, so they hold neither a header's patient code nor its date as it is.
"""

import hashlib
import re
from datetime import datetime, time, timedelta
from pathlib import Path
from typing import NamedTuple

from gpufd._readers.labels.corpora import PublicCorpus, list_corpora
from gpufd._readers.recording import Recording, name_as_text
from gpufd._readers.sidecars import bids
from gpufd._readers.sidecars.folders import SidecarCache

# Results files hold the following texts: never reword them.
# Where a start came from.
HEADER_CLOCK = "header"
SCANS_CLOCK = "scans.tsv"
CLOCKS = ("", HEADER_CLOCK, SCANS_CLOCK)  # from the least trusted
# What shows who the patient is.
BY_NAME = "file name"
BY_HEADER = "header"
BY_FOLDER = "folder"


class Patient(NamedTuple):
    """Whose a recording is. Those with the same code, in the same folder, share a timeline."""

    name: str = ""  # as tables show it
    known_by: str = BY_FOLDER
    code: str = ""  # a digest, or empty if nothing shows whose recording it is
    folders: tuple[str, ...] = ()  # the present one first, then any that it was moved from

    @property
    def person(self) -> str:
        """A name that tells patients apart even where they share a folder."""
        return f"{self.name} {self.code[:4]}" if self.known_by == BY_HEADER else self.name


class Start(NamedTuple):
    """When a recording began, shifted by an amount that depends on the patient.

    Only the difference between two, of one patient and on one clock, means anything.
    """

    microseconds: int = 0
    clock: str = ""  # empty where the start is unknown, or cannot be believed


class _Identity(NamedTuple):
    """A patient, before the code is replaced by its digest."""

    name: str
    known_by: str
    code: str
    folder: Path


def digest(text: str) -> str:
    """Return a hash of a text, as 16 hexadecimal digits."""
    return hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()[:16]


def code_in_header(recording: Recording) -> str:
    """Return the header's patient field if it seems to identify someone, and else "".

    Its first word must have a digit from 1 to 9. Placeholders such as "X", "anonymous" and "0000"
    have none, and would make one patient of all the people whose files carry them.
    """
    first_word = recording.patient.split(" ")[0]
    return recording.patient if re.search("[1-9]", first_word) else ""


def start_in_header(recording: Recording) -> datetime | None:
    """Return the header's start, unless it is a placeholder or midnight on any 1 January."""
    start = recording.dated_start()
    was_left_blank = start and (start.month, start.day, start.time()) == (1, 1, time())
    return None if was_left_blank else start


def _find_corpus_by_name(path: Path) -> PublicCorpus | None:
    """Return the corpus whose recordings are named like this one, if there is one."""
    if re.match(r"eeg\d", path.name, re.I):  # Helsinki's names are too common to go by
        return None
    return next((corpus for corpus in list_corpora() if corpus.find_patient(path)), None)


def _identify(recording: Recording, corpus: PublicCorpus | None) -> _Identity:
    """Identify the patient by a corpus's or BIDS's names, or else by the header or the folder."""
    path = recording.path
    folder = path.parent
    if corpus and (code := corpus.find_patient(path)):
        if code.lower().startswith("chb"):
            code = code.lower()
        return _Identity(code, BY_NAME, code, folder)
    if subject := re.match(r"sub-[a-zA-Z0-9+]+", path.name):
        return _Identity(subject[0], BY_NAME, subject[0], bids.find_subject_folder(path) or folder)
    name = name_as_text(folder.name)
    if corpus:  # which keeps a folder for each patient
        return _Identity(name, BY_FOLDER, name, folder)
    code = code_in_header(recording)
    return _Identity(name, BY_HEADER if code and code != name else BY_FOLDER, code, folder)


def _find_start(
    recording: Recording, corpus: PublicCorpus | None, cache: SidecarCache, code: str
) -> Start:
    """Return the start by scans.tsv, or else by the corpus's rule or the header.

    It is shifted by an amount that depends on the patient's `code`, so that results do not hold the
    date. Without a code or a date, it is the empty Start, which stands for not known.
    """
    start = bids.find_acquisition_time(recording.path, cache)
    clock = SCANS_CLOCK
    if not start:
        start = corpus.find_start(recording) if corpus else start_in_header(recording)
        clock = HEADER_CLOCK
    if not (start and code):
        return Start()
    shift = int(digest(f"clock of {code}"), 16) % 2**56  # stored starts have it: never reword it
    return Start((start - datetime.min) // timedelta(microseconds=1) + shift, clock)


def find_patient_and_start(
    recording: Recording, corpus: PublicCorpus | None, cache: SidecarCache, user_name: str = ""
) -> tuple[Patient, Start]:
    """Return a recording's patient and start.

    `corpus` is the one whose files listed its seizures, and `user_name` is the patient's name by
    --pattern, if there are such.
    """
    corpus_by_name = _find_corpus_by_name(recording.path)
    name, known_by, code, folder = _identify(recording, corpus_by_name or corpus)
    if user_name:
        differs_only_in_spelling = known_by == BY_NAME and user_name in name
        if not differs_only_in_spelling:
            code = user_name
            known_by = BY_NAME
        name = user_name
    patient = Patient(name, known_by, digest(code) if code else "", (name_as_text(str(folder)),))
    return patient, _find_start(recording, corpus or corpus_by_name, cache, code)
