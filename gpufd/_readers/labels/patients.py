"""Whose recording it is, and when it began."""

import re
from collections.abc import Collection
from datetime import date, datetime, time
from pathlib import Path
from typing import NamedTuple

from gpufd._errors import BadFile
from gpufd._readers.finding import search, sources
from gpufd._readers.labels.corpora import Corpus, chbmit, every_corpus
from gpufd._readers.recording import Recording
from gpufd._readers.sidecars import bids
from gpufd._readers.sidecars.folders import Folders

# What anonymisers and converters write in place of a date.
PLACEHOLDERS = date(1985, 1, 1), date(1970, 1, 1), date(1900, 1, 1)
HEADER, SCANS = "header", "scans.tsv"  # in the order of trust


class Case(NamedTuple):
    folder: Path
    code: str


def _corpus_by_name(path: Path) -> Corpus | None:
    """A name like eeg1.edf is too common to go by."""
    own = (each for each in every_corpus() if each.patient_of(path))
    return None if re.match(r"eeg\d", path.name, re.I) else next(own, None)


def case_of(recording: Recording, corpus: Corpus | None) -> tuple[Case | None, str]:
    """The key of the timeline, if anything shows whose recording it is, and the patient's name."""
    path = recording.path
    folder = sources.as_text(path.parent.name)
    if (named := _corpus_by_name(path) or corpus) and (patient := named.patient_of(path)):
        patient = patient.lower() if patient.lower().startswith("chb") else patient
        return Case(path.parent, patient), patient
    if found := re.match(r"sub-[a-zA-Z0-9]+", path.name):
        return Case(bids.subject_folder(path) or path.parent, found[0]), found[0]
    if corpus:
        return Case(path.parent, ""), folder
    # The header's patient code joins files, but is not copied into results that may be shared.
    is_known = any(digit in recording.patient.split(" ")[0] for digit in "123456789")
    return Case(path.parent, recording.patient) if is_known else None, folder


def start_of(
    recording: Recording, corpus: Corpus | None, folders: Folders
) -> tuple[datetime | None, str]:
    if start := bids.acquisition_time(recording.path, folders):
        return start, SCANS
    start, corpus = recording.start, corpus or _corpus_by_name(recording.path)
    is_made_up = start and (start.date() in PLACEHOLDERS or (_is_blank(start) and not corpus))
    return None if is_made_up or (corpus and not corpus.true_dates) else start, HEADER


def _is_blank(start: datetime) -> bool:
    return (start.month, start.day, start.time()) == (1, 1, time())


def files_that_matter(
    case: Case, asked: Collection[Path], folders: Folders
) -> tuple[list[Path], int]:
    """The case's other recordings that may have seizures, and how many more are known of."""
    if case.code.startswith("sub-"):
        own = (
            p
            for p in search.recordings_below(case.folder, False, {})
            if p.name.startswith(f"{case.code}_")
        )
        return [path for path in own if path not in asked], 0
    try:
        summary = chbmit.summary_of(case.folder, folders)
    except BadFile:
        return [], 0  # already reported for each recording
    wanted = {name for name, each in summary.items() if each} - {p.name.lower() for p in asked}
    files = [file for name in sorted(wanted) if (file := folders.named(case.folder, name))]
    return files, len(wanted) - len(files)
