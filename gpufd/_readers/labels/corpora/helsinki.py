"""The Helsinki neonatal corpus (Stevenson et al. 2019): each expert's mark for every second.

A second is ictal where most experts marked it, and uncertain where fewer did.
"""

import re
from pathlib import Path

import numpy as np

from gpufd._readers.formats.text_cells import MISSING, split_cells
from gpufd._readers.labels.annotations import Annotations, Span
from gpufd._readers.labels.corpora import PublicCorpus
from gpufd._readers.recording import Recording
from gpufd._readers.sidecars import tsv
from gpufd._readers.sidecars.folders import SidecarCache
from gpufd._utils.errors import BadFile

EXPERT_PREFIX = "annotations_2017_"  # the expert's letter follows
EXPERT_FILE = EXPERT_PREFIX + r"[A-C](_\w+)?\.csv"
INFANT_NUMBER = re.compile(r"\D*(\d+)(\.0+)?")  # as in 7, 7.0 or eeg7
PAST_THE_END = -1
MARKS = {"0": 0, "0.0": 0, "1": 1, "1.0": 1} | dict.fromkeys(MISSING, PAST_THE_END)


def _read_expert(path: Path) -> dict[int, np.ndarray]:
    """Read one expert's marks by the infant's number: 1, 0 or PAST_THE_END for each second."""
    (_, header), *lines = tsv.read_lines(path) or [(1, "")]
    delimiter = next((mark for mark in ";\t" if mark in header), ",")
    names = split_cells(header.rstrip(delimiter), delimiter)
    infants = [int(match[1]) for match in map(INFANT_NUMBER.fullmatch, names) if match]
    if len(set(infants)) != len(names) or 0 in infants:
        raise BadFile(path, "its first line must number the infants, as in 1,2,3: correct it")

    table = np.full((len(lines), len(infants)), PAST_THE_END, np.int8)
    for row, (number, line) in zip(table, lines, strict=True):
        cells = [cell.lower() for cell in split_cells(line.rstrip(delimiter), delimiter)]
        if len(cells) > len(infants) or not MARKS.keys() >= set(cells):
            raise BadFile(path, f"line {number} is not a 0 or 1 for each infant: correct it")
        row[: len(cells)] = [MARKS[cell] for cell in cells]

    is_blank = table == PAST_THE_END
    has_gap = (is_blank[:-1] & ~is_blank[1:]).any(axis=1)  # a blank with a mark below it
    if has_gap.any():
        number, _ = lines[has_gap.argmax()]
        raise BadFile(path, f"line {number} lacks a mark: correct it")
    return dict(zip(infants, table.T, strict=True))


def _find_runs(is_marked: np.ndarray) -> list[Span]:
    """Return the spans of consecutive seconds that are true."""
    edges = np.flatnonzero(np.diff(is_marked, prepend=False, append=False)).astype(float).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def _read_annotations(recording: Recording, cache: SidecarCache) -> Annotations | None:
    """Return the experts' vote on a recording, from their files in its folder or the one above."""
    folder = recording.path.parent
    name = re.fullmatch(r"eeg(\d+)", recording.path.stem, re.I)
    if not name:
        return None
    infant = int(name[1])
    files = cache.find_all(folder, EXPERT_FILE) or cache.find_all(folder.parent, EXPERT_FILE)
    # A mended copy sorts after the original, and so replaces it.
    file_by_expert = {file.name[len(EXPERT_PREFIX)].upper(): file for file in files}
    tables = [cache.read(_read_expert, file) for file in file_by_expert.values()]
    marks_by_expert = [table[infant] for table in tables if infant in table]
    if not marks_by_expert:
        return None

    votes = np.zeros(max(map(len, marks_by_expert)), int)
    for marks in marks_by_expert:
        votes[: len(marks)] += marks == 1
    n_experts = len(marks_by_expert)
    majority = n_experts // 2 + 1
    rule = f"a second is ictal where at least {majority} of {n_experts} experts marked it"
    return Annotations(
        "Helsinki experts",
        seizures=_find_runs(votes >= majority),
        uncertain_seizures=_find_runs((votes > 0) & (votes < majority)),
        notes=[f"{rule}, and unlabelled where fewer did"],
    )


CORPUS = PublicCorpus(
    read=_read_annotations,
    sidecar_pattern=EXPERT_FILE + r"|annotations_2017\.mat",
    patient_pattern=r"(eeg\d+)\.edf$",
)
