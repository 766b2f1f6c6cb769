"""SeizeIT1 (Vandecasteele et al. 2020): start, end and type in NAME_a1.tsv. SeizeIT2 is BIDS."""

import math
from collections import Counter
from pathlib import Path

from gpufd._readers.formats.text_cells import split_cells
from gpufd._readers.labels.annotations import Annotations, merge_spans
from gpufd._readers.labels.corpora import PublicCorpus
from gpufd._readers.recording import Recording
from gpufd._readers.sidecars import tsv
from gpufd._readers.sidecars.folders import SidecarCache
from gpufd._utils.errors import BadFile


def _read_file(path: Path) -> Annotations:
    """Read a file that has a line for each seizure, and no header."""
    seizures = []
    seizure_types: Counter[str] = Counter()
    for number, line in tsv.read_lines(path):
        delimiter = next((mark for mark in "\t;," if mark in line), None)
        cells = split_cells(line, delimiter)
        start = tsv.parse_seconds(path, number, cells[0] if cells else "?")
        end = tsv.parse_seconds(path, number, cells[1] if len(cells) > 1 else "?")  # "?" is refused
        if math.isnan(start) or end < start:
            raise BadFile(path, f"line {number} needs a start and then a later end: correct it")
        seizures.append((start, end))
        if len(cells) > 2:
            seizure_types[cells[2]] += 1
    return Annotations("SeizeIT1 _a1.tsv", merge_spans(seizures), taken=seizure_types)


def _read_annotations(recording: Recording, cache: SidecarCache) -> Annotations | None:
    """Return the seizures in the file beside a recording, if it has one."""
    file = cache.find(recording.path.parent, f"{recording.path.stem}_a1.tsv")
    return cache.read(_read_file, file) if file else None


CORPUS = PublicCorpus(
    read=_read_annotations,
    sidecar_pattern=r"P_ID\d+_r\d+_a\d\.tsv",
    patient_pattern=r"(P_ID\d+)_r\d+",
)
