"""SWEC-ETHZ's long-term corpus (Burrello et al. 2019): IDxx_1h.mat and on, beside IDxx_info.mat.

That file has the patient's seizures, in seconds from the start of the first hour.
"""

import re
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from gpufd._readers.formats.mat import SWEC_HOUR, find_swec_info, open_variables
from gpufd._readers.labels.annotations import Annotations, Span, merge_spans
from gpufd._readers.labels.corpora import PublicCorpus
from gpufd._readers.recording import Recording
from gpufd._readers.sidecars.folders import SidecarCache
from gpufd._utils.errors import BadFile

HOUR_S = 3600


def _read_info(path: Path) -> list[Span] | None:
    """Read the seizures in an info file, or return None if it has no variable for them."""
    with open_variables(path) as variables:
        times = {
            name.rpartition(".")[2]: np.ravel(value).tolist()
            for name, value in variables
            if "seizure_" in name
        }
    if "seizure_begin" not in times:
        return None
    onsets = times["seizure_begin"]
    ends = times.get("seizure_end", [])
    if len(onsets) == len(ends):
        seizures = [(float(onset), float(end)) for onset, end in zip(onsets, ends, strict=True)]
        if all(onset <= end for onset, end in seizures):
            return merge_spans(seizures)
    raise BadFile(path, "each seizure_begin needs a later seizure_end: correct the file")


def _find_patient_seizures(path: Path, cache: SidecarCache) -> list[Span] | None:
    """Return the seizures in the patient's info file, or None if there is no such file."""
    info = find_swec_info(path)
    return cache.read(_read_info, info) if info else None


def _seconds_before(path: Path) -> int:
    """Return the seconds from the start of the first hour to the start of this file."""
    name = SWEC_HOUR.fullmatch(path.name)
    return HOUR_S * (int(name["hour"]) - 1) if name else 0


def _read_annotations(recording: Recording, cache: SidecarCache) -> Annotations | None:
    """Return the patient's seizures that overlap this hour, in seconds from its start."""
    seizures = _find_patient_seizures(recording.path, cache)
    if seizures is None:
        return None
    start = _seconds_before(recording.path)
    in_this_hour = [
        (onset - start, end - start)
        for onset, end in seizures
        if end > start and onset < start + HOUR_S
    ]
    return Annotations("SWEC-ETHZ _info.mat", in_this_hour)


def _find_start(recording: Recording) -> datetime:
    """Return a start for a file. They have no dates, and any day will do for the first hour."""
    return datetime(2000, 1, 2) + timedelta(seconds=_seconds_before(recording.path))


def _list_files_with_seizures(path: Path, cache: SidecarCache) -> list[str]:
    """Return the names of the patient's files in which a seizure begins."""
    hours = {int(onset // HOUR_S) + 1 for onset, _ in _find_patient_seizures(path, cache) or ()}
    return [re.sub(r"\d+(?=h\.mat$)", str(hour), path.name.lower()) for hour in sorted(hours)]


CORPUS = PublicCorpus(
    read=_read_annotations,
    sidecar_pattern=r"ID\d+_info\.mat",
    patient_pattern=r"(ID\d+)_\d+h\.mat$",
    find_start=_find_start,
    list_files_with_seizures=_list_files_with_seizures,
)
