"""The Siena corpus (Detti et al. 2020): each patient's list of seizures, typed in clock times."""

import math
import re
from dataclasses import dataclass, field
from pathlib import Path

from gpufd._readers.formats.text_encoding import read_sidecar_lines
from gpufd._readers.labels.annotations import Annotations, merge_spans
from gpufd._readers.labels.corpora import PublicCorpus
from gpufd._readers.recording import Recording
from gpufd._readers.sidecars.folders import SidecarCache
from gpufd._utils.errors import BadFile

LIST_NAME = r"seizures-list-.*\.txt"
DAY_S = 86400
CLOCKS_AGREE_S = 60
FILE_LINE = re.compile(r"file ?name ?: ?(.+)", re.I)
# As in "Seizure start time: 19.58.36" or "Registration end time: 20.22.58".
TIME_LINE = re.compile(
    r"(?P<subject>registration|seizure)? ?(?P<edge>start|end) time ?:(?P<times>.*)", re.I
)
# A time and perhaps a remark, once spaces are removed, as in "19.58.36(ELECTRICONSET)".
CLOCK = re.compile(r"(?<![\d.:])([01]?\d|2[0-3])[.:]([0-5]\d)[.:]([0-5]\d)(?!\d)(\([^)]*\))?")


@dataclass
class _ListEntry:
    """What the list says of one recording, in seconds since midnight."""

    registration: dict[str, int] = field(default_factory=dict)  # its "start" and "end"
    # For each seizure. Some lines give two times.
    starts: list[list[int]] = field(default_factory=list)
    ends: list[list[int]] = field(default_factory=list)


def _parse_times(text: str) -> list[int]:
    """Return the times in a text, as seconds since midnight. An electric onset beats any other."""
    times = []
    electric_times = []
    for hour, minute, second, remark in CLOCK.findall(text.replace(" ", "")):
        time = 3600 * int(hour) + 60 * int(minute) + int(second)
        times.append(time)
        if "electr" in remark.lower():
            electric_times.append(time)
    return electric_times or times


def _read_list(path: Path) -> dict[str, _ListEntry]:
    """Read a patient's list, by the recording's file name in lower case."""
    entries: dict[str, _ListEntry] = {}
    entry = None
    for number, line in enumerate(read_sidecar_lines(path), 1):
        line = " ".join(line.split()).strip('"')
        if match := FILE_LINE.fullmatch(line):
            name = re.sub(r"^pno", "pn0", match[1].lower())  # the letter is a slip for the digit
            entry = entries.setdefault(name, _ListEntry())
            continue
        match = TIME_LINE.fullmatch(line)
        times = _parse_times(match["times"]) if match else []
        if entry and match and times:
            edge = match["edge"].lower()
            if (match["subject"] or "").lower() == "registration":
                entry.registration[edge] = times[0]
            elif edge == "start":
                entry.starts.append(times)
            else:
                entry.ends.append(times)
        elif re.search(r"\b(start|end)\b.*time", line, re.I):
            example = "'Seizure start time: 19.58.36', after a 'File name:' line"
            raise BadFile(path, f"line {number} reads {line[:60]!r}: write it like {example}")
    for name, entry in entries.items():
        if len(entry.starts) != len(entry.ends):
            raise BadFile(
                path, f"each seizure of {name} needs a start and an end: correct the list"
            )
    return entries


def _find_entry(
    path: Path, entries: dict[str, _ListEntry], cache: SidecarCache
) -> _ListEntry | None:
    """Return a recording's entry. A name without its number serves, if it fits no other file."""
    if path.name.lower() in entries:
        return entries[path.name.lower()]
    for name, entry in entries.items():
        stem = re.escape(name.removesuffix(".edf").rstrip("-"))
        if cache.find_all(path.parent, rf"{stem}(-\d+)?\.edf") == [path]:
            return entry
    return None


def _clocks_agree(time: float, other: float) -> bool:
    """Return whether two times of day are close, even across midnight."""
    return abs((time - other + DAY_S / 2) % DAY_S - DAY_S / 2) <= CLOCKS_AGREE_S


def _find_origin(
    recording: Recording, entry: _ListEntry, duration: float, notes: list[str]
) -> int | None:
    """Return the first sample's time of day: the header's, unless the list shows it to be wrong.

    It is in seconds since midnight, or None if neither gives it. The header is wrong if neither its
    start nor its end is close to the list's. Any difference is added to `notes`.
    """
    by_list = entry.registration.get("start")
    start = recording.start
    if not start:
        return by_list
    by_header = 3600 * start.hour + 60 * start.minute + start.second
    if by_list is None or by_list == by_header:
        return by_header

    end_by_list = entry.registration.get("end", math.nan)
    ends_agree = _clocks_agree(by_header + duration, end_by_list)
    trusts_header = _clocks_agree(by_header, by_list) or ends_agree
    chosen = "header's" if trusts_header else "list's"
    notes.append(f"the list and the header give different start times: took the {chosen}")
    return by_header if trusts_header else by_list


def _seconds_since(origin: int, times: list[int]) -> list[float]:
    """Convert times of day to sorted seconds after the time of day `origin`, across midnight."""
    return sorted(float((time - origin) % DAY_S) for time in times)


def _add_seizure(
    annotations: Annotations, starts: list[float], ends: list[float], duration: float
) -> None:
    """Add the seizure from the last of its listed starts to the first of its listed ends.

    The times are sorted, and in seconds from the recording's start. What lies between two starts,
    or two ends, is an uncertain seizure. An end outside the recording becomes NaN.
    """
    onset = starts[-1]
    end = ends[0]
    notes = annotations.notes
    if onset > duration:
        annotations.complete = False
        notes.append("ignored a seizure that the list puts outside the recording")
    elif onset <= end <= duration:
        annotations.seizures.append((onset, end))
    else:
        annotations.seizures.append((onset, math.nan))
        notes.append("the list ends a seizure outside the recording: mend it, if you can")
    between = [
        (times[0], times[-1]) for times in (starts, ends) if times[0] < times[-1] <= duration
    ]
    if between:
        annotations.uncertain_seizures += between
        notes.append("the list gives two times for one: what lies between is unlabelled")


def _read_annotations(recording: Recording, cache: SidecarCache) -> Annotations | None:
    """Return the seizures that a list in a recording's folder gives it, if any list has it."""
    path = recording.path
    entry = _find_entry(path, cache.read_all(_read_list, path.parent, LIST_NAME), cache)
    if not entry:
        return None
    annotations = Annotations("Siena list")
    duration = recording.segments(0)[-1].samples.stop / recording.signals[0].rate
    origin = _find_origin(recording, entry, duration, annotations.notes)
    if origin is None:
        list_file = cache.find_all(path.parent, LIST_NAME)[0]
        raise BadFile(list_file, f"nothing says when {path.name} starts: add its time")
    for starts, ends in zip(entry.starts, entry.ends, strict=True):
        _add_seizure(
            annotations, _seconds_since(origin, starts), _seconds_since(origin, ends), duration
        )
    annotations.seizures = merge_spans(annotations.seizures)
    return annotations


CORPUS = PublicCorpus(
    read=_read_annotations,
    sidecar_pattern=LIST_NAME,
    patient_pattern=r"(PN\d\d)[-.]",
)
