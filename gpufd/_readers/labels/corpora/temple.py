"""The Temple University seizure corpus (Shah et al. 2018): events beside each recording."""

import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from gpufd._readers.labels.annotations import Annotations, merge_spans
from gpufd._readers.labels.corpora import PublicCorpus
from gpufd._readers.labels.event_files import holds_stages
from gpufd._readers.recording import Recording
from gpufd._readers.sidecars import tsv
from gpufd._readers.sidecars.folders import SidecarCache
from gpufd._utils.errors import BadFile

SUFFIXES = (".csv_bi", ".tse_bi", ".tse", ".csv")  # those for the whole head come first
RECORDING_NAME = r"([a-z]{8}|\d{8})_s\d+_t\d+"  # as in aaaaaaac_s001_t000
SEIZURE_LABEL = re.compile(r"seiz|\w+sz", re.I)


class _LabelledSpan(NamedTuple):
    start: float
    stop: float
    label: str


def _read_tse(path: Path) -> Iterator[_LabelledSpan]:
    """Yield the events of a .tse file, whose lines are like "0.0000 36.8868 bckg 1.0000"."""
    for number, line in tsv.read_lines(path):
        if line.strip().lower().startswith("version"):
            continue
        cells = line.split()
        if len(cells) < 3:
            raise BadFile(path, f"line {number} is not a start, a stop and a label: correct it")
        start = tsv.parse_seconds(path, number, cells[0])
        stop = tsv.parse_seconds(path, number, cells[1])
        yield _LabelledSpan(start, stop, label=cells[2])


def _read_csv(path: Path) -> Iterator[_LabelledSpan]:
    for row in tsv.read_rows(path, ("start_time", "stop_time", "label")):
        yield _LabelledSpan(row.seconds("start_time"), row.seconds("stop_time"), row.text("label"))


def _has_events_header(path: Path) -> bool:
    """Return whether a .csv file, in any encoding, holds Temple's events and not something else."""
    with path.open("rb") as file:
        head = file.read(2**12)
    words = head.replace(b"\0", b"").lower().replace(b" ", b"_")
    has_columns = all(column in words for column in (b"start_time", b"stop_time"))
    return has_columns and not holds_stages(path)


def _read_file(path: Path) -> Annotations:
    """Read a file of events, and merge the seizures of all its channels."""
    suffix = path.suffix.lower()
    events = list(_read_tse(path) if suffix.startswith(".tse") else _read_csv(path))
    if not all(event.start <= event.stop for event in events):
        raise BadFile(path, "each event needs a start and then a later stop: correct the file")
    seizures = [event for event in events if SEIZURE_LABEL.fullmatch(event.label)]
    taken = Counter(event.label for event in seizures)
    not_taken = Counter(event.label for event in events) - taken
    # Temple's corpora of artefacts and of other events have the same form, and ignore seizures.
    unclear_names = {label for label in not_taken if label.lower() != "bckg"}
    return Annotations(
        f"Temple {suffix}",
        seizures=merge_spans((event.start, event.stop) for event in seizures),
        complete=bool(seizures) or not unclear_names,
        taken=taken,
        not_taken=not_taken,
        unclear_names=unclear_names,
    )


def _read_annotations(recording: Recording, cache: SidecarCache) -> Annotations | None:
    """Return the seizures in the best of the files of events beside a recording, if it has any."""
    path = recording.path
    files = []
    for suffix in SUFFIXES:
        file = cache.find(path.parent, path.stem + suffix)
        if file and file != path and (suffix != ".csv" or _has_events_header(file)):
            files.append(file)
    cache.used.update(files)
    return cache.read(_read_file, files[0]) if files else None


CORPUS = PublicCorpus(
    read=_read_annotations,
    sidecar_pattern=RECORDING_NAME + r"(_seiz)?\.(csv|txt)",
    patient_pattern=RECORDING_NAME,
)
