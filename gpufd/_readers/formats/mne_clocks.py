"""The start times and pauses that BrainVision, EEGLAB and ANT files hold, and MNE drops."""

import math
import re
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from gpufd._readers.formats.text_encoding import read_sidecar_lines
from gpufd._utils.checks import import_optional
from gpufd._utils.errors import BadFile

if TYPE_CHECKING:
    from mne.io import BaseRaw

# BrainVision's marker with its sample and date: "Mk1=New Segment,,1,1,0,20200131120000000000".
NEW_SEGMENT = re.compile(r"Mk\d+=New Segment,[^,]*,(\d+),[^,]*,[^,]*,(\d{20})", re.I)
ANT_DISCONNECTION = re.compile(r"BAD_disconnection|Amplifier (dis|re)connected")
EXCEL_EPOCH = datetime(1899, 12, 30, tzinfo=UTC)  # from which ANT counts days


class Timing(NamedTuple):
    """What a file says about time that MNE's Raw lacks."""

    start: datetime | None
    pauses: dict[int, float]  # in seconds or NaN, by the first sample after each


def _believable_pause(seconds: float) -> float:
    """Return a pause's length in seconds, as worked out from two dates, if it can be true.

    Less than a second below zero counts as 0. Anything lower gives NaN, for a length not known.
    """
    return max(seconds, 0) if seconds > -1 else math.nan


def _read_brainvision_header(path: Path) -> dict[str, str]:
    """Return the settings of a .vhdr file, with their keys in lower case."""
    settings = (line.partition("=") for line in read_sidecar_lines(path))
    return {key.strip().lower(): value.strip() for key, equals, value in settings if equals}


def _read_segment_dates(markers: Path) -> dict[int, datetime]:
    """Return the date of each segment in a BrainVision marker file, by its first sample."""
    dates = {}
    for line in read_sidecar_lines(markers):
        if marker := NEW_SEGMENT.match(line):
            with suppress(ValueError):  # anonymisers write zeros
                dates[int(marker[1]) - 1] = datetime.strptime(marker[2], "%Y%m%d%H%M%S%f")
    return dates


def _read_brainvision(path: Path) -> Timing:
    """Work out the pauses from the dates of the New Segment markers."""
    header = _read_brainvision_header(path)
    for name in filter(None, (header.get("datafile"), header.get("markerfile"))):
        file = path.parent / name
        if file.exists() and not file.is_file():
            problem = "it is a pipe, device or folder"
            raise BadFile(file, f"{problem}: put the recording's own file there")
    markers = path.parent / header.get("markerfile", "")
    if not markers.is_file():
        markers = path.with_suffix(".vmrk")
    dates = _read_segment_dates(markers) if markers.is_file() else {}

    sample_seconds = float(header["samplinginterval"]) * 1e-6
    pauses = {}
    for previous, sample in pairwise(sorted(dates)):
        elapsed = (dates[sample] - dates[previous]).total_seconds()
        pauses[sample] = _believable_pause(elapsed - (sample - previous) * sample_seconds)
    return Timing(start=None, pauses=pauses)


def _as_column(field: Any, n_events: int) -> list[Any]:
    """Return a field of EEGLAB's events as a list. With one event, it comes unwrapped."""
    if field is None:
        return [math.nan] * n_events
    return [field] if n_events == 1 else list(field)


def _find_eeglab_pauses(dataset: dict[str, Any]) -> dict[int, float]:
    """Return a pause for each boundary event, whose duration is the number of samples cut out.

    Each is in seconds, or NaN if its length is not known, by the first sample after it.
    """
    events = dataset.get("event")
    if not (isinstance(events, dict) and "type" in events):
        return {}
    types = events["type"] if isinstance(events["type"], list) else [events["type"]]
    latencies = _as_column(events.get("latency"), len(types))
    durations = _as_column(events.get("duration"), len(types))
    pauses: dict[int, float] = {}
    for event_type, latency, duration in zip(types, latencies, durations, strict=True):
        if isinstance(event_type, str) and event_type == "boundary":
            sample = math.ceil(float(latency) - 1.25)  # it counts from 1, and lies between samples
            n_cut = np.append(duration, np.nan)[0]  # the duration may be an empty array
            seconds = n_cut / dataset["srate"] if n_cut > 0 else math.nan
            pauses[sample] = pauses.get(sample, 0) + seconds
    return pauses


def _read_eeglab(path: Path) -> Timing:
    """Read the start and the pauses of a .set file, and refuse one that is epoched."""
    wanted = ["EEG", "event", "etc", "trials", "srate"]
    variables = import_optional("pymatreader", "mne").read_mat(path, variable_names=wanted)
    dataset = variables.get("EEG", variables)
    n_trials = int(dataset.get("trials", 1))
    if n_trials > 1:
        raise BadFile(
            path,
            f"it is epoched, into {n_trials} trials: give the continuous recording, or pass "
            "mne.read_epochs_eeglab(...) to the functions",
        )
    pauses = _find_eeglab_pauses(dataset)
    start = None
    with suppress(KeyError, TypeError, ValueError, IndexError):
        *year_to_minute, seconds = np.ravel(dataset["etc"]["T0"]).tolist()
        minute = datetime(*map(int, year_to_minute))  # type: ignore[arg-type]
        start = minute + timedelta(seconds=seconds + pauses.get(0, 0))
    return Timing(start, pauses)


def _read_ant(path: Path, raw: "BaseRaw") -> Timing:
    """Work out the pauses from the .seg file, or else from the marks of disconnections.

    That file has a line for each segment but the first: its start as days and a fraction of a
    second, and its number of samples.
    """
    rate = raw.info["sfreq"]
    segment_file = path.with_suffix(".seg")
    pauses = {}
    if not segment_file.is_file():
        for mark in raw.annotations:
            if ANT_DISCONNECTION.fullmatch(mark["description"]):
                pauses[round((mark["onset"] + mark["duration"]) * rate)] = math.nan
        return Timing(start=None, pauses=pauses)

    lines = [line for line in read_sidecar_lines(segment_file)[1:] if line.strip()]
    segments = [list(map(float, line.split())) for line in lines]
    previous_date = raw.info["meas_date"]
    previous_sample = 0
    sample = raw.n_times - sum(int(n_samples) for _, _, n_samples in segments)
    for days, fraction, n_samples in segments:
        date = EXCEL_EPOCH + timedelta(seconds=round(days * 86400) + fraction)
        elapsed = (date - previous_date).total_seconds() if previous_date else math.nan
        pauses[int(sample)] = _believable_pause(elapsed - (sample - previous_sample) / rate)
        previous_date = date
        previous_sample = sample
        sample = sample + int(n_samples)
    return Timing(start=None, pauses=pauses)


def read_before_opening(path: Path, file_format: str) -> Timing | None:
    """Read the timing that needs no Raw. This finds faults that MNE would report less clearly."""
    if file_format == "brainvision":
        return _read_brainvision(path)
    if file_format == "eeglab":
        return _read_eeglab(path)
    return None


def read_after_opening(path: Path, file_format: str, raw: "BaseRaw") -> Timing | None:
    """Read the timing that needs MNE's Raw."""
    return _read_ant(path, raw) if file_format == "ant" else None
