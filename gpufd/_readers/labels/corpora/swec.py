"""SWEC-ETHZ's long-term corpus (Burrello et al. 2019): IDxx_1h.mat and on, beside IDxx_info.mat.

That has the patient's seizures, in seconds from the start of the first hour.
"""

import re
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from gpufd._readers.formats.mat import HOURLY, info_beside, variables_of
from gpufd._readers.labels.annotations import Annotations, Span, merge_spans
from gpufd._readers.labels.corpora import PublicCorpus
from gpufd._readers.recording import Recording
from gpufd._readers.sidecars.folders import Folders
from gpufd._utils.errors import BadFile

HOUR = 3600


def _read_info(path: Path) -> list[Span] | None:
    with variables_of(path) as variables:
        times = {name: np.ravel(each).tolist() for name, each in variables if "seizure_" in name}
    if "seizure_begin" not in times:
        return None
    onsets, ends = times["seizure_begin"], times.get("seizure_end", [])
    if len(onsets) != len(ends) or not all(map(float.__le__, map(float, onsets), map(float, ends))):
        raise BadFile(path, "each seizure_begin needs a later seizure_end: mend the file")
    return merge_spans(zip(map(float, onsets), map(float, ends), strict=True))


def _seizures(path: Path, folders: Folders) -> list[Span] | None:
    return folders.read(_read_info, info) if (info := info_beside(path)) else None


def _seconds_before(path: Path) -> int:
    found = HOURLY.fullmatch(path.name)
    return HOUR * (int(found["hour"]) - 1) if found else 0


def _read(recording: Recording, folders: Folders) -> Annotations | None:
    if (seizures := _seizures(recording.path, folders)) is None:
        return None
    start = _seconds_before(recording.path)
    own = [(a - start, b - start) for a, b in seizures if b > start and a < start + HOUR]
    return Annotations("SWEC-ETHZ _info.mat", own)


def _start(recording: Recording) -> datetime:
    """The files have no dates, and any day will do for the first hour."""
    return datetime(2000, 1, 2) + timedelta(seconds=_seconds_before(recording.path))


def _files_with_seizures(path: Path, folders: Folders) -> list[str]:
    hours = {int(onset // HOUR) + 1 for onset, _ in _seizures(path, folders) or ()}
    return [re.sub(r"\d+(?=h\.mat$)", str(hour), path.name.lower()) for hour in sorted(hours)]


CORPUS = PublicCorpus(
    _read, r"ID\d+_info\.mat", r"(ID\d+)_\d+h\.mat$", _start, _files_with_seizures
)
