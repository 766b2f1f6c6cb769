"""CHB-MIT's annotations: the summaries, and the WFDB files beside the recordings."""

import re
from pathlib import Path

import numpy as np

from gpufd._readers.formats.text_encoding import MAX_SIDECAR_BYTES, sidecar_lines
from gpufd._readers.labels.annotations import Annotations, Span
from gpufd._readers.labels.corpora import PublicCorpus
from gpufd._readers.recording import Recording
from gpufd._readers.sidecars.folders import Folders
from gpufd._utils.errors import BadFile

Seizures = list[Span]

SUMMARY = r".*-summary\.txt"
FILE = re.compile(r"file\s+name\s*:\s*(.+)", re.I)
COUNT = re.compile(r"number\s+of\s+seizures\s+in\s+file\s*:\s*(\d{1,6})", re.I)
TIME = re.compile(
    r"seizure\s+(?:\d+\s+)?(start|end)\s+time\s*:\s*(\d{1,9}(?:\.\d{1,9}|,\d\d?)?)\s*(?:seconds?|secs?|s)?",
    re.I,
)

# WFDB's annotation codes. Those from NUM on carry no time.
ONSET, OFFSET, SKIP, NUM, AUX = 32, 33, 59, 60, 63


def _paired(path: Path, times: list[tuple[bool, float]], where: str = "") -> Seizures:
    """By position, since one summary misnumbers an end. Each time says whether it is an onset."""
    seizures = list(zip([t for _, t in times[::2]], [t for _, t in times[1::2]], strict=False))
    alternating = [is_onset for is_onset, _ in times] == [True, False] * len(seizures)
    if not alternating or any(offset < onset for onset, offset in seizures):
        raise BadFile(
            path, f"{where}each seizure needs a start and then a later end: mend the file"
        )
    return seizures


def read_summary(path: Path) -> dict[str, Seizures]:
    """By the recording's file name, in lower case. Empty if this is some other kind of summary."""
    times: dict[str, list[tuple[bool, float]]] = {}
    counts, name = {}, None
    for number, line in enumerate(sidecar_lines(path), 1):
        line = " ".join(line.split()).strip('"')
        if found := FILE.fullmatch(line):
            if (name := found[1].lower()) in times:
                raise BadFile(path, f"line {number} lists {name} a second time: remove one entry")
            times[name] = []
        elif name and (found := COUNT.fullmatch(line)):
            counts[name] = int(found[1])
        elif name and (found := TIME.fullmatch(line)):
            times[name].append((found[1].lower() == "start", float(found[2].replace(",", "."))))
        elif re.match(r"(number of )?seizure.*:", line, re.I):
            example = "'Seizure Start Time: 2996 seconds', after a 'File Name:' line"
            raise BadFile(path, f"line {number} reads {line[:60]!r}: write it like {example}")

    summary = {name: _paired(path, each, f"for {name}, ") for name, each in times.items()}
    for name, seizures in summary.items():
        if counts.get(name, len(seizures) or None) != len(seizures):
            counted = counts.get(name, "none")
            problem = f"it lists {len(seizures)} seizures for {name}, and counts {counted}"
            raise BadFile(path, f"{problem}: mend the entry")
    return summary


def read_wfdb(path: Path, rate: float) -> Seizures:
    """Each 16-bit word has a code in its top six bits, and samples since the last in the rest."""
    damaged = BadFile(path, "it is no whole WFDB annotation file: download it again")
    if path.stat().st_size > MAX_SIDECAR_BYTES:
        raise damaged
    raw = path.read_bytes()
    if found := re.search(rb"## time resolution: ([1-9]\d{0,8}(?:\.\d{1,9})?)", raw[:256]):
        rate = float(found[1])
    words = iter(np.frombuffer(raw, "<u2", len(raw) // 2).tolist())
    sample = 0
    times: list[tuple[bool, float]] = []
    for word in words:
        code, value = divmod(word, 1024)
        if word == 0:
            return _paired(path, times)
        if code == SKIP:
            sample += ((next(words, 0) << 16 | next(words, 0)) ^ 2**31) - 2**31
        elif code == AUX:
            for _ in range((value + 1) // 2):
                next(words, 0)
        elif code < NUM:
            sample += value
            if code in (ONSET, OFFSET):
                times.append((code == ONSET, sample / rate))
    raise damaged


def _summary_of(folder: Path, folders: Folders) -> dict[str, Seizures]:
    return folders.read_all(read_summary, folder, SUMMARY)


def _read(recording: Recording, folders: Folders) -> Annotations | None:
    path, marked = recording.path, None
    if wfdb := folders.named(path.parent, path.name + ".seizures"):
        marked = folders.read(read_wfdb, wfdb, recording.signals[0].rate)
    summary = _summary_of(path.parent, folders)
    if (listed := summary.get(path.name.lower())) is not None:
        found = Annotations("CHB-MIT summary", listed)
        if wfdb and marked != listed:
            both = f"the summary gives the seizures {listed} and {wfdb.name} {marked}"
            found.notes.append(f"{both}: took the summary's")
        return found
    if marked is not None:
        return Annotations("WFDB .seizures file", marked)
    # chb24's summary lists only the files that have seizures.
    case = re.fullmatch(r"(chb\d\d)_\d+\.edf", path.name.lower())
    if (
        case
        and summary
        and all(each and name.startswith(case[1]) for name, each in summary.items())
    ):
        return Annotations("CHB-MIT summary")
    return None


def _files_with_seizures(path: Path, folders: Folders) -> list[str]:
    return sorted(name for name, seizures in _summary_of(path.parent, folders).items() if seizures)


CORPUS = PublicCorpus(_read, SUMMARY, r"(chb\d\d)", Recording.dated_start, _files_with_seizures)
