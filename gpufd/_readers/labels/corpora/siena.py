"""The Siena corpus (Detti et al. 2020): each patient's list of seizures, typed in clock times."""

import math
import re
from dataclasses import dataclass, field
from pathlib import Path

from gpufd._readers.formats.text_encoding import sidecar_lines
from gpufd._readers.labels.annotations import Annotations, merge_spans
from gpufd._readers.labels.corpora import PublicCorpus
from gpufd._readers.recording import Recording
from gpufd._readers.sidecars.folders import Folders
from gpufd._utils.errors import BadFile

LIST = r"seizures-list-.*\.txt"
DAY = 86400
CLOCKS_AGREE_S = 60
FILE = re.compile(r"file ?name ?: ?(.+)", re.I)
TIME = re.compile(r"(?P<of>registration|seizure)? ?(?P<edge>start|end) time ?:(?P<clocks>.*)", re.I)
CLOCK = re.compile(r"(?<![\d.:])([01]?\d|2[0-3])[.:]([0-5]\d)[.:]([0-5]\d)(?!\d)(\([^)]*\))?")


@dataclass
class _Listed:
    registration: dict[str, int] = field(default_factory=dict)  # its start and end
    starts: list[list[int]] = field(default_factory=list)  # some lines give two times
    ends: list[list[int]] = field(default_factory=list)


def _clocks(text: str) -> list[int]:
    """In seconds of the day. An electric onset beats a clinical one."""
    every, electric = [], []
    for hour, minute, second, remark in CLOCK.findall(text.replace(" ", "")):
        every.append(3600 * int(hour) + 60 * int(minute) + int(second))
        if "electr" in remark.lower():
            electric.append(every[-1])
    return electric or every


def _read_list(path: Path) -> dict[str, _Listed]:
    files: dict[str, _Listed] = {}
    own = None
    for number, line in enumerate(sidecar_lines(path), 1):
        line = " ".join(line.split()).strip('"')
        if found := FILE.fullmatch(line):
            own = files.setdefault(re.sub(r"^pno", "pn0", found[1].lower()), _Listed())
        elif own and (found := TIME.fullmatch(line)) and (clocks := _clocks(found["clocks"])):
            if (found["of"] or "").lower() == "registration":
                own.registration[found["edge"].lower()] = clocks[0]
            else:
                (own.starts if found["edge"].lower() == "start" else own.ends).append(clocks)
        elif re.search(r"\b(start|end)\b.*time", line, re.I):
            example = "'Seizure start time: 19.58.36', after a 'File name:' line"
            raise BadFile(path, f"line {number} reads {line[:60]!r}: write it like {example}")
    for name, each in files.items():
        if len(each.starts) != len(each.ends):
            raise BadFile(path, f"each seizure of {name} needs a start and an end: mend the list")
    return files


def _entry(path: Path, files: dict[str, _Listed], folders: Folders) -> _Listed | None:
    """A name with its number left off serves, if only one recording can be meant."""
    if path.name.lower() in files:
        return files[path.name.lower()]
    for name, listed in files.items():
        stem = re.escape(name.removesuffix(".edf").rstrip("-"))
        if folders.matching(path.parent, rf"{stem}(-\d+)?\.edf") == [path]:
            return listed
    return None


def _origin(recording: Recording, listed: _Listed, length: float, notes: list[str]) -> int | None:
    """The time of day of the first sample: the header's, unless the list shows it to be wrong."""
    start, stated = recording.start, listed.registration.get("start")
    header = 3600 * start.hour + 60 * start.minute + start.second if start else None
    if header is None or stated is None or header == stated:
        return stated if header is None else header

    def agree(one: float, other: float) -> bool:
        return abs((one - other + DAY / 2) % DAY - DAY / 2) <= CLOCKS_AGREE_S

    fits = agree(header, stated) or agree(header + length, listed.registration.get("end", math.nan))
    chosen = "header's" if fits else "list's"
    notes.append(f"the list and the header give different start times: took the {chosen}")
    return header if fits else stated


def _read(recording: Recording, folders: Folders) -> Annotations | None:
    lists = folders.matching(recording.path.parent, LIST)
    files = folders.read_all(_read_list, recording.path.parent, LIST)
    if not (listed := _entry(recording.path, files, folders)):
        return None
    found = Annotations("Siena list")
    length = recording.segments(0)[-1].samples.stop / recording.signals[0].rate
    if (origin := _origin(recording, listed, length, found.notes)) is None:
        raise BadFile(lists[0], f"nothing says when {recording.path.name} starts: add its time")
    for each in zip(listed.starts, listed.ends, strict=True):
        starts, ends = (sorted(float((clock - origin) % DAY) for clock in own) for own in each)
        if starts[-1] > length:
            found.complete = False
            found.notes.append("ignored a seizure that the list puts outside the recording")
        elif not starts[-1] <= ends[0] <= length:
            found.seizures.append((starts[-1], math.nan))
            found.notes.append("the list ends a seizure outside the recording: mend it, if you can")
        else:
            found.seizures.append((starts[-1], ends[0]))
        if between := [(own[0], own[-1]) for own in (starts, ends) if own[0] < own[-1] <= length]:
            found.doubts += between
            found.notes.append("the list gives two times for one: what lies between is unlabelled")
    found.seizures = merge_spans(found.seizures)
    return found


CORPUS = PublicCorpus(_read, LIST, r"(PN\d\d)[-.]")
