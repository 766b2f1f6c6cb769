"""The start times and pauses that BrainVision, EEGLAB and ANT files hold, and MNE drops."""

import math
import re
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gpufd._readers.formats.text_encoding import sidecar_lines
from gpufd._utils.checks import import_optional
from gpufd._utils.errors import BadFile

NEW_SEGMENT = re.compile(r"Mk\d+=New Segment,[^,]*,(\d+),[^,]*,[^,]*,(\d{20})", re.I)


DISCONNECTED = re.compile(r"BAD_disconnection|Amplifier (dis|re)connected")
EXCEL_EPOCH = datetime(1899, 12, 30, tzinfo=UTC)


class Clock(NamedTuple):
    start: datetime | None  # where MNE's is missing
    pauses: dict[int, float]  # seconds, by the first sample after each


def brainvision_header(path: Path) -> dict[str, str]:
    pairs = (line.partition("=") for line in sidecar_lines(path))
    return {key.strip().lower(): value.strip() for key, equals, value in pairs if equals}


def _brainvision(path: Path) -> Clock:
    header, starts = brainvision_header(path), {}
    for name in filter(None, (header.get("datafile"), header.get("markerfile"))):
        if (file := path.parent / name).exists() and not file.is_file():
            raise BadFile(
                file, "it is a pipe, device or folder: put the recording's own file there"
            )
    markers = path.parent / header.get("markerfile", "")
    markers = markers if markers.is_file() else path.with_suffix(".vmrk")
    for found in filter(
        None, map(NEW_SEGMENT.match, sidecar_lines(markers) if markers.is_file() else ())
    ):
        with suppress(ValueError):  # anonymisers write zeros
            starts[int(found[1]) - 1] = datetime.strptime(found[2], "%Y%m%d%H%M%S%f")
    interval = float(header["samplinginterval"]) * 1e-6
    pauses = {
        second: (later - earlier).total_seconds() - (second - first) * interval
        for (first, earlier), (second, later) in pairwise(sorted(starts.items()))
    }
    return Clock(None, {at: max(s, 0) if s > -1 else math.nan for at, s in pauses.items()})


def _eeglab(path: Path) -> Clock:
    wanted = ["EEG", "event", "etc", "trials", "srate"]
    fields = import_optional("pymatreader", "mne").read_mat(path, variable_names=wanted)
    fields = fields.get("EEG", fields)
    if (trials := int(fields.get("trials", 1))) > 1:
        problem = f"it is epoched, into {trials} trials"
        remedy = (
            "give the continuous recording, or pass mne.read_epochs_eeglab(...) to the functions"
        )
        raise BadFile(path, f"{problem}: {remedy}")
    events, start, pauses = fields.get("event"), None, dict[int, float]()
    if isinstance(events, dict) and "type" in events:
        kinds = events["type"] if isinstance(events["type"], list) else [events["type"]]
        columns = (_listed(events.get(name), len(kinds)) for name in ("latency", "duration"))
        for kind, latency, duration in zip(kinds, *columns, strict=True):
            if isinstance(kind, str) and kind == "boundary":  # its duration is the samples cut out
                at, cut = math.ceil(float(latency) - 1.25), np.append(duration, np.nan)[0]
                pauses[at] = pauses.get(at, 0) + (cut / fields["srate"] if cut > 0 else math.nan)
    with suppress(KeyError, TypeError, ValueError, IndexError):
        *clock, seconds = np.ravel(fields["etc"]["T0"]).tolist()
        start = datetime(*map(int, clock)) + timedelta(seconds=seconds + pauses.get(0, 0))  # type: ignore[arg-type]
    return Clock(start, pauses)


def _listed(column: Any, count: int) -> list[Any]:
    """A structure with one entry comes unwrapped."""
    return [math.nan] * count if column is None else list(column) if count != 1 else [column]


def _ant(path: Path, raw: Any) -> Clock:
    """The .seg file has a line for each segment but the first: its start, and its samples."""
    rate, segments = raw.info["sfreq"], path.with_suffix(".seg")
    if not segments.is_file():
        marks = (each for each in raw.annotations if DISCONNECTED.fullmatch(each["description"]))
        ends = (round((each["onset"] + each["duration"]) * rate) for each in marks)
        return Clock(None, dict.fromkeys(ends, math.nan))
    rows = [list(map(float, line.split())) for line in sidecar_lines(segments)[1:] if line.strip()]
    began, first, pauses = raw.info["meas_date"], 0, {}
    at = raw.n_times - sum(int(samples) for _, _, samples in rows)
    for days, fraction, samples in rows:
        start = EXCEL_EPOCH + timedelta(seconds=round(days * 86400) + fraction)
        length = (start - began).total_seconds() - (at - first) / rate if began else math.nan
        pauses[int(at)] = max(length, 0) if length > -1 else math.nan
        began, first, at = start, at, at + int(samples)
    return Clock(None, pauses)


def before_opening(path: Path, reader: str) -> Clock | None:
    """These also find faults that MNE would report less clearly."""
    if reader == "brainvision":
        return _brainvision(path)
    return _eeglab(path) if reader == "eeglab" else None


def after_opening(path: Path, reader: str, raw: Any) -> Clock | None:
    return _ant(path, raw) if reader == "ant" else None
