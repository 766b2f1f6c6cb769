"""The Helsinki neonatal corpus (Stevenson et al. 2019): each expert's mark for every second.

A second is ictal where most experts marked it, and in doubt where fewer did.
"""

import re
from pathlib import Path

import numpy as np

from gpufd._readers.formats.text_dialect import MISSING, split
from gpufd._readers.labels.annotations import Annotations, Span
from gpufd._readers.labels.corpora import PublicCorpus
from gpufd._readers.recording import Recording
from gpufd._readers.sidecars import tsv
from gpufd._readers.sidecars.folders import Folders
from gpufd._utils.errors import BadFile

EXPERT = r"annotations_2017_[A-C](_\w+)?\.csv"
MARKS = {"0": 0, "0.0": 0, "1": 1, "1.0": 1} | dict.fromkeys(MISSING, -1)


def _read_expert(path: Path) -> dict[int, np.ndarray]:
    """By infant, 1 or 0 for each second, and -1 beyond the recording's end."""
    (_, first), *lines = tsv.lines_of(path) or [(1, "")]
    delimiter = next((mark for mark in ";\t" if mark in first), ",")
    head = split(first.rstrip(delimiter), delimiter)
    numbers = [int(found[1]) for c in head if (found := re.fullmatch(r"\D*(\d+)(\.0+)?", c))]
    if len(set(numbers)) != len(head) or not all(numbers):
        raise BadFile(path, "its first line must number the infants, as in 1,2,3: mend it")
    table = np.full((len(lines), len(head)), -1, np.int8)
    for row, (number, line) in zip(table, lines, strict=True):
        cells = [MARKS.get(cell.lower(), 2) for cell in split(line.rstrip(delimiter), delimiter)]
        if 2 in cells or len(cells) > len(head):
            raise BadFile(path, f"line {number} is not a 0 or 1 for each infant: mend it")
        row[: len(cells)] = cells
    if (gaps := (np.diff((table < 0).astype(int), axis=0) < 0).any(axis=1)).any():
        raise BadFile(path, f"line {lines[gaps.argmax()][0]} lacks a mark: mend it")
    return dict(zip(numbers, table.T, strict=True))


def _runs(marked: np.ndarray) -> list[Span]:
    edges = np.flatnonzero(np.diff(marked, prepend=False, append=False)).astype(float)
    return list(zip(edges[::2].tolist(), edges[1::2].tolist(), strict=True))


def _read(recording: Recording, folders: Folders) -> Annotations | None:
    path = recording.path
    if not (infant := re.fullmatch(r"eeg(\d+)", path.stem, re.I)):
        return None
    files = folders.matching(path.parent, EXPERT) or folders.matching(path.parent.parent, EXPERT)
    by_expert = {file.name[17].upper(): file for file in files}  # a mended copy sorts last
    tables = [folders.read(_read_expert, file) for file in by_expert.values()]
    if not (marks := [table[int(infant[1])] for table in tables if int(infant[1]) in table]):
        return None
    longest = max(map(len, marks))
    votes = np.sum([np.pad(each == 1, (0, longest - len(each))) for each in marks], axis=0)
    needed = len(marks) // 2 + 1
    found = Annotations("Helsinki experts", _runs(votes >= needed))
    found.doubts = _runs((votes > 0) & (votes < needed))
    rule = f"a second is ictal where at least {needed} of {len(marks)} experts marked it"
    found.notes.append(f"{rule}, and unlabelled where fewer did")
    return found


CORPUS = PublicCorpus(_read, EXPERT + r"|annotations_2017\.mat", r"(eeg\d+)\.edf$")
