"""Seizures among free-text events: EDF+ annotations, and BIDS or SzCORE events.tsv."""

import math
import re
from collections.abc import Iterable
from pathlib import Path

from gpufd._errors import BadFile
from gpufd._readers.chbmit import Seizures
from gpufd._readers.decoding import sidecar_lines
from gpufd._readers.dialect import MISSING, is_ignored, split
from gpufd._readers.recording import Event

TEXT_COLUMNS = ("eventtype", "trial_type", "event_type", "value", "description", "label")

# With the codes of SzCORE (sz_foc_a, ...) and of the Temple University corpus (fnsz, ...).
SEIZURE = re.compile(r"\b(seizures?|seiz|ictal|sz|(fn|gn|sp|cp|ab|tn|cn|tc|at|my)sz)\b")
NO_SEIZURE = re.compile(r"\b(no|non|not|without|free|pre|post|inter|peri|before|after|detector)\b")
END = re.compile(r"\b(ends?|ended|offset|off|stops?|stopped|over)\b")


def seizures_among(events: Iterable[Event], notes: list[str]) -> Seizures:
    """Events with a duration, and pairs such as "seizure onset" and "seizure end"."""
    seizures: Seizures = []
    onset, loose = None, []
    for event in sorted(events):
        words = re.sub(r"[\W_\d]+", " ", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", event.text)).lower()
        if not SEIZURE.search(words) or NO_SEIZURE.search(words):
            continue
        if END.search(words):
            if onset is not None:
                seizures.append((onset, event.onset))
            elif not any(start <= event.onset <= end + 1 for start, end in seizures):
                loose.append(event.onset)
            onset = None
        elif event.duration > 0:
            seizures.append((event.onset, event.onset + event.duration))
        else:
            loose += [] if onset is None else [onset]
            onset = event.onset
    loose += [] if onset is None else [onset]
    if loose := [at for at in loose if not any(start <= at <= end for start, end in seizures)]:
        notes.append(
            f"{len(loose)} seizure marks have no duration, and each was taken as an instant"
        )
    return sorted({*seizures, *((at, at) for at in loose)})


def events_file(recording: Path) -> Path | None:
    stem = re.sub(r"_i?eeg$", "", recording.stem)
    for name in (f"{stem}_events.tsv", f"{recording.stem}_events.tsv", f"{stem}.events.tsv"):
        if recording.with_name(name).is_file():
            return recording.with_name(name)
    plain = recording.with_name("events.tsv")
    alone = plain.is_file() and len(list(recording.parent.glob(f"*{recording.suffix}"))) == 1
    return plain if alone else None


def _seconds(path: Path, number: int, cell: str) -> float:
    if re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", cell):
        problem = f"line {number} has {cell!r}, whose comma may mark thousands or decimals"
        raise BadFile(path, f"{problem}: write seconds with a decimal point alone")
    try:
        value = float(cell.replace(",", "."))
    except ValueError:
        value = math.nan
    if not abs(value) < 1e10:
        raise BadFile(path, f"line {number} has {cell[:40]!r} where seconds should be: mend it")
    return value


def read_events(path: Path) -> list[Event]:
    lines = [(i, line) for i, line in enumerate(sidecar_lines(path), 1) if not is_ignored(line)]
    headers = (
        (at, delimiter, names)
        for at, (_, line) in enumerate(lines[:20])
        for delimiter in ("\t", ";", ",", "|", None)
        if {"onset", "duration"} <= set(names := [name.lower() for name in split(line, delimiter)])
    )
    at, delimiter, names = next(headers, (0, None, []))
    texts = [names.index(name) for name in TEXT_COLUMNS if name in names]
    if not texts:
        wanted = "onset, duration, and trial_type or eventType"
        raise BadFile(path, f"it lacks a header with the columns {wanted}: add them")

    events, onset, duration = [], names.index("onset"), names.index("duration")
    for number, line in lines[at + 1 :]:
        cells = split(line, delimiter)
        if len(cells) <= max(onset, duration, texts[0]) or any(cells[len(names) :]):
            problem = f"line {number} has {len(cells)} values, and the header {len(names)}"
            raise BadFile(path, f"{problem}: mend it")
        seconds = (
            0 if cells[duration].lower() in MISSING else _seconds(path, number, cells[duration])
        )
        if seconds < 0:
            raise BadFile(path, f"line {number} has a negative duration: mend it")
        start = _seconds(path, number, cells[onset])
        events += [Event(start, seconds, cells[column]) for column in texts if column < len(cells)]
    return events
