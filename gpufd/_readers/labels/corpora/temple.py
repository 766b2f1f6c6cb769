"""The Temple University seizure corpus (Shah et al. 2018): events beside each recording."""

import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from gpufd._readers.labels.annotations import Annotations, merge_spans
from gpufd._readers.labels.corpora import PublicCorpus
from gpufd._readers.recording import Recording
from gpufd._readers.sidecars import tsv
from gpufd._readers.sidecars.folders import Folders
from gpufd._utils.errors import BadFile

SUFFIXES = ".csv_bi", ".tse_bi", ".tse", ".csv"  # those for the whole head come first
NAME = r"([a-z]{8}|\d{8})_s\d+_t\d+"


class Term(NamedTuple):
    start: float
    stop: float
    label: str


def _terms_of_tse(path: Path) -> Iterator[Term]:
    for number, line in tsv.lines_of(path):
        if line.strip().lower().startswith("version"):
            continue
        if len(cells := line.split()) < 3:
            raise BadFile(path, f"line {number} is not a start, a stop and a label: mend it")
        start, stop, label, *_ = cells
        yield Term(tsv.seconds(path, number, start), tsv.seconds(path, number, stop), label)


def _terms_of_csv(path: Path) -> Iterator[Term]:
    for row in tsv.rows(path, ("start_time", "stop_time", "label")):
        yield Term(row.seconds("start_time"), row.seconds("stop_time"), row.text("label"))


def _is_annotation(path: Path) -> bool:
    with path.open("rb") as file:
        return b"start_time" in file.read(2**12).replace(b"\0", b"").lower().replace(b" ", b"_")


def _read_file(path: Path) -> Annotations:
    terms = list((_terms_of_tse if path.suffix.lower().startswith(".tse") else _terms_of_csv)(path))
    if not all(start <= stop for start, stop, _ in terms):
        raise BadFile(path, "each event needs a start and then a later stop: mend the file")
    ictal = [term for term in terms if re.fullmatch(r"seiz|\w+sz", term.label, re.I)]
    taken, every = (Counter(term.label for term in each) for each in (ictal, terms))
    found = Annotations(
        f"Temple {path.suffix.lower()}", merge_spans((term.start, term.stop) for term in ictal)
    )
    found.taken, found.not_taken = taken, every - taken
    # Temple's corpora of artefacts and of other events have the same form, and ignore seizures.
    found.unclear = {label for label in found.not_taken if label.lower() != "bckg"}
    found.complete = bool(taken) or not found.unclear
    return found


def _read(recording: Recording, folders: Folders) -> Annotations | None:
    path = recording.path
    beside = (folders.named(path.parent, path.stem + suffix) for suffix in SUFFIXES)
    files = [file for file in beside if file and file != path]
    files = [file for file in files if file.suffix.lower() != ".csv" or _is_annotation(file)]
    folders.used.update(files)
    return folders.read(_read_file, files[0]) if files else None


CORPUS = PublicCorpus(_read, NAME + r"(_seiz)?\.(csv|txt)", NAME)
