"""CHB-MIT (Shoeb 2009): each case's summary, and the WFDB annotations beside the recordings."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpufd._readers.formats.text_encoding import MAX_SIDECAR_BYTES, read_sidecar_lines
from gpufd._readers.labels.annotations import Annotations, Span
from gpufd._readers.labels.corpora import PublicCorpus
from gpufd._readers.recording import Recording
from gpufd._readers.sidecars.folders import SidecarCache
from gpufd._utils.errors import BadFile

Summary = dict[str, list[Span]]  # seizures, by the recording's file name in lower case

SUMMARY_NAME = r".*-summary\.txt"
FILE_LINE = re.compile(r"file\s+name\s*:\s*(.+)", re.I)
COUNT_LINE = re.compile(r"number\s+of\s+seizures\s+in\s+file\s*:\s*(\d{1,6})", re.I)
# As in "Seizure 2 Start Time: 2996 seconds".
TIME_LINE = re.compile(
    r"seizure\s+(?:\d+\s+)?(start|end)\s+time\s*:\s*"
    r"(\d{1,9}(?:\.\d{1,9}|,\d\d?)?)\s*(?:seconds?|secs?|s)?",
    re.I,
)
TIME_RESOLUTION = re.compile(rb"## time resolution: ([1-9]\d{0,8}(?:\.\d{1,9})?)")  # in Hz

# WFDB's annotation codes.
ONSET = 32
OFFSET = 33
SKIP = 59  # a signed 32-bit number of samples follows
NUM = 60  # this and the later codes carry no time
AUX = 63  # so many bytes of text follow


class _Edge(NamedTuple):
    """The start or the end of a seizure."""

    is_onset: bool
    seconds: float


def _pair_edges(path: Path, edges: list[_Edge], context: str = "") -> list[Span]:
    """Pair starts with ends by their order, since one summary misnumbers an end."""
    times = [edge.seconds for edge in edges]
    seizures = list(zip(times[::2], times[1::2], strict=False))
    do_alternate = [edge.is_onset for edge in edges] == [True, False] * len(seizures)
    if not do_alternate or any(end < onset for onset, end in seizures):
        problem = f"{context}each seizure needs a start and then a later end"
        raise BadFile(path, f"{problem}: correct the file")
    return seizures


def read_summary(path: Path) -> Summary:
    """Read a case's summary. It comes out empty if this is some other kind of summary."""
    edges: dict[str, list[_Edge]] = {}
    counts = {}
    name = None
    for number, line in enumerate(read_sidecar_lines(path), 1):
        line = " ".join(line.split()).strip('"')
        if match := FILE_LINE.fullmatch(line):
            name = match[1].lower()
            if name in edges:
                raise BadFile(path, f"line {number} lists {name} a second time: remove one entry")
            edges[name] = []
        elif name and (match := COUNT_LINE.fullmatch(line)):
            counts[name] = int(match[1])
        elif name and (match := TIME_LINE.fullmatch(line)):
            seconds = float(match[2].replace(",", "."))
            edges[name].append(_Edge(is_onset=match[1].lower() == "start", seconds=seconds))
        elif re.match(r"(number of )?seizure.*:", line, re.I):
            example = "'Seizure Start Time: 2996 seconds', after a 'File Name:' line"
            raise BadFile(path, f"line {number} reads {line[:60]!r}: write it like {example}")

    summary = {name: _pair_edges(path, edges[name], f"for {name}, ") for name in edges}
    for name, seizures in summary.items():
        # An entry may lack its count, but only a count of 0 shows that it has no seizure.
        is_consistent = counts[name] == len(seizures) if name in counts else bool(seizures)
        if not is_consistent:
            count = counts.get(name, "none")
            problem = f"it lists {len(seizures)} seizures for {name}, and counts {count}"
            raise BadFile(path, f"{problem}: correct the entry")
    return summary


def read_wfdb(path: Path, rate: float) -> list[Span]:
    """Read the seizures in a WFDB annotation file, which counts at `rate` unless it says otherwise.

    Each 16-bit word has a code in its top six bits, and the samples since the last in the rest. A
    word of zero ends the file.
    """
    damaged = BadFile(path, "it is not a complete WFDB annotation file: download it again")
    if path.stat().st_size > MAX_SIDECAR_BYTES:
        raise damaged
    raw = path.read_bytes()
    if resolution := TIME_RESOLUTION.search(raw[:256]):
        rate = float(resolution[1])
    words = iter(np.frombuffer(raw, "<u2", len(raw) // 2).tolist())
    sample = 0
    edges: list[_Edge] = []
    for word in words:
        if word == 0:
            return _pair_edges(path, edges)
        code, value = divmod(word, 1024)
        if code == SKIP:
            high = next(words, 0)
            low = next(words, 0)
            unsigned = high << 16 | low
            sample += unsigned - 2**32 if unsigned >= 2**31 else unsigned
        elif code == AUX:
            for _ in range((value + 1) // 2):
                next(words, 0)
        elif code < NUM:
            sample += value
            if code in (ONSET, OFFSET):
                edges.append(_Edge(is_onset=code == ONSET, seconds=sample / rate))
    raise damaged


def _read_summaries(folder: Path, cache: SidecarCache) -> Summary:
    return cache.read_all(read_summary, folder, SUMMARY_NAME)


def _lists_only_seizures(summary: Summary, path: Path) -> bool:
    """Return whether this recording's case lists only its files with seizures, as chb24 does."""
    case = re.fullmatch(r"(chb\d\d)_\d+\.edf", path.name.lower())
    if not (case and summary):
        return False
    return all(seizures and name.startswith(case[1]) for name, seizures in summary.items())


def _read_annotations(recording: Recording, cache: SidecarCache) -> Annotations | None:
    """Return a recording's seizures by the summary, or else by its .seizures file."""
    path = recording.path
    wfdb_file = cache.find(path.parent, path.name + ".seizures")
    marked = cache.read(read_wfdb, wfdb_file, recording.signals[0].rate) if wfdb_file else None
    summary = _read_summaries(path.parent, cache)
    listed = summary.get(path.name.lower())
    if listed is not None:
        annotations = Annotations("CHB-MIT summary", listed)
        if wfdb_file and marked != listed:
            conflict = f"the summary gives the seizures {listed} and {wfdb_file.name} {marked}"
            annotations.notes.append(f"{conflict}: took the summary's")
        return annotations
    if marked is not None:
        return Annotations("WFDB .seizures file", marked)
    if _lists_only_seizures(summary, path):
        return Annotations("CHB-MIT summary", seizures=[])
    return None


def _list_files_with_seizures(path: Path, cache: SidecarCache) -> list[str]:
    """Return the files that have seizures, by the summaries in this recording's folder."""
    summary = _read_summaries(path.parent, cache)
    return sorted(name for name, seizures in summary.items() if seizures)


CORPUS = PublicCorpus(
    read=_read_annotations,
    sidecar_pattern=SUMMARY_NAME,
    patient_pattern=r"(chb\d\d)",
    find_start=Recording.dated_start,
    list_files_with_seizures=_list_files_with_seizures,
)
