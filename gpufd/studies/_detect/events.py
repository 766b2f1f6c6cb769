"""Detected events, which are written and scored by SzCORE's rules (Dan et al. 2024)."""

import re
from typing import NamedTuple

import numpy as np

from gpufd._plotting.pages import Row
from gpufd._readers.labels.recording_labels import RecordingLabels
from gpufd._utils.checks import import_optional
from gpufd.studies._detect.detector import Windows

RATE = 10  # at which timescoring compares events
COLUMNS = "onset duration eventType confidence channels dateTime recordingDuration"


class Detection(NamedTuple):
    onset: float
    end: float
    confidence: float


def detections_in(windows: Windows, scores: np.ndarray, threshold: float) -> list[Detection]:
    found: list[Detection] = []
    smoothed = windows.smoothed(scores)
    for i in np.flatnonzero(smoothed >= threshold):
        new = Detection(round(windows.starts[i], 3), round(windows.ends[i], 3), smoothed[i])
        if found and new.onset <= found[-1].end:
            last = found.pop()
            new = Detection(last.onset, new.end, max(last.confidence, new.confidence))
        found.append(new)
    return found


def file_name(recording: str) -> str:
    return f"detections/{re.sub(r'_i?eeg$', '', recording)}_events.tsv"


def as_table(detections: list[Detection], end_s: float) -> str:
    """Return the text of an events.tsv. A recording with none has one row of background."""
    rows = [(a, b - a, "sz", f"{confidence:.3f}") for a, b, confidence in detections]
    lines = [
        f"{onset:.3f}\t{duration:.3f}\t{kind}\t{confidence}\tn/a\tn/a\t{end_s:.3f}"
        for onset, duration, kind, confidence in rows or [(0, end_s, "bckg", "n/a")]
    ]
    return "\n".join(["\t".join(COLUMNS.split()), *lines, ""])


def can_be_scored(labels: RecordingLabels) -> bool:
    """Only where every seizure is known, with its end."""
    return labels.annotations.complete and not labels.doubts


def scored(labels: RecordingLabels, detections: list[Detection]) -> tuple[Row, list[float]]:
    """One recording's counts, and how long after each onset the first detection began."""
    annotation = import_optional("timescoring.annotations", "studies").Annotation
    scoring = import_optional("timescoring.scoring", "studies").EventScoring
    seizures = [(max(a, 0), min(b, labels.end_s)) for a, b in labels.seizures or []]
    seizures = [(onset, end) for onset, end in seizures if onset < end]
    both = seizures, [(each.onset, each.end) for each in detections]
    rules = scoring.Parameters()
    found = scoring(*(annotation(each, RATE, round(labels.end_s * RATE)) for each in both), rules)
    latencies = []
    for onset, end in seizures:
        first, last = onset - rules.toleranceStart, end + rules.toleranceEnd
        latencies += [
            each.onset - onset for each in detections if each.end > first and each.onset < last
        ][:1]
    counts = {"seizures": found.refTrue, "found": found.tp, "false_alarms": found.fp}
    return {"hours": labels.end_s / 3600} | counts, latencies


def totals(rows: list[Row], latencies: list[float]) -> Row:
    keys = "hours", "seizures", "found", "false_alarms"
    hours, seizures, found, false_alarms = (sum(row[key] for row in rows) for key in keys)
    return {
        "hours": hours,
        "seizures": seizures,
        "sensitivity": found / seizures if seizures else np.nan,
        "false_alarms": false_alarms,
        "false_alarms_per_day": 24 * false_alarms / hours if hours else np.nan,
        "f1": 2 * found / (found + seizures + false_alarms) if seizures + false_alarms else np.nan,
        "latency_s": np.median(latencies) if latencies else np.nan,
    }
