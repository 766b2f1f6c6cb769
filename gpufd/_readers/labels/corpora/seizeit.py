"""SeizeIT1 (Vandecasteele et al. 2020): start, end and type in NAME_a1.tsv. SeizeIT2 is BIDS."""

import math
from pathlib import Path

from gpufd._readers.formats.text_dialect import split
from gpufd._readers.labels.annotations import Annotations, merge_spans
from gpufd._readers.labels.corpora import PublicCorpus
from gpufd._readers.recording import Recording
from gpufd._readers.sidecars import tsv
from gpufd._readers.sidecars.folders import Folders
from gpufd._utils.errors import BadFile


def _read_file(path: Path) -> Annotations:
    found = Annotations("SeizeIT1 _a1.tsv")
    for number, line in tsv.lines_of(path):
        cells = split(line, next((mark for mark in "\t;," if mark in line), None))
        start, end = (tsv.seconds(path, number, cell) for cell in [*cells, "?"][:2])
        if math.isnan(start) or end < start:
            raise BadFile(path, f"line {number} needs a start and then a later end: mend it")
        found.seizures.append((start, end))
        found.taken.update(cells[2:3])
    found.seizures = merge_spans(found.seizures)
    return found


def _read(recording: Recording, folders: Folders) -> Annotations | None:
    table = folders.named(recording.path.parent, f"{recording.path.stem}_a1.tsv")
    return folders.read(_read_file, table) if table else None


CORPUS = PublicCorpus(_read, r"P_ID\d+_r\d+_a\d\.tsv", r"(P_ID\d+)_r\d+")
