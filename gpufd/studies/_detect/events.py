"""Detected events, which are written and scored by SzCORE's rules (Dan et al. 2024)."""

import re
from typing import NamedTuple

import numpy as np

from gpufd._plotting.pages import Row
from gpufd._readers.labels.recording_labels import RecordingLabels
from gpufd._utils.checks import import_optional
from gpufd.studies._detect.windows import RecordingWindows

SCORING_RATE = 10  # in Hz, at which timescoring compares events
HEADER = "onset\tduration\teventType\tconfidence\tchannels\tdateTime\trecordingDuration\n"


class Detection(NamedTuple):
    """A run of windows that the detector takes for a seizure. Its times are in seconds."""

    onset: float
    end: float
    confidence: float  # its highest smoothed score


class EventScore(NamedTuple):
    """How one recording's detections match its seizures."""

    hours: float
    n_seizures: int
    n_found: int
    n_false_alarms: int
    latencies: list[float]  # the seconds from each onset to the first detection of that seizure

    def as_row(self) -> Row:
        """Return its columns of events.csv."""
        return {
            "hours": self.hours,
            "seizures": self.n_seizures,
            "found": self.n_found,
            "false_alarms": self.n_false_alarms,
        }


class EventTotals(NamedTuple):
    """The scores of all recordings together. The fields are keys of summary.json."""

    hours: float
    seizures: int
    sensitivity: float
    false_alarms: int
    false_alarms_per_day: float
    f1: float
    latency_s: float  # the median


def find_detections(
    windows: RecordingWindows, scores: np.ndarray, threshold: float
) -> list[Detection]:
    """Return the windows whose smoothed score reaches the threshold, joined where they touch."""
    detections: list[Detection] = []
    smoothed = windows.smooth(scores)
    for i in np.flatnonzero(smoothed >= threshold):
        new = Detection(round(windows.starts[i], 3), round(windows.ends[i], 3), smoothed[i])
        if detections and new.onset <= detections[-1].end:
            last = detections.pop()
            new = Detection(last.onset, new.end, max(last.confidence, new.confidence))
        detections.append(new)
    return detections


def make_file_name(recording: str) -> str:
    """Return the path of a recording's events.tsv in the study's folder, named as in BIDS."""
    stem = re.sub(r"_i?eeg$", "", recording)
    return f"detections/{stem}_events.tsv"


def format_events(detections: list[Detection], end_s: float) -> str:
    """Return the text of an events.tsv. A recording with none has one row of background."""

    def format_row(onset: float, end: float, kind: str, confidence: str) -> str:
        return f"{onset:.3f}\t{end - onset:.3f}\t{kind}\t{confidence}\tn/a\tn/a\t{end_s:.3f}\n"

    if not detections:
        return HEADER + format_row(0, end_s, "bckg", "n/a")
    rows = [format_row(onset, end, "sz", f"{score:.3f}") for onset, end, score in detections]
    return HEADER + "".join(rows)


def can_be_scored(labels: RecordingLabels) -> bool:
    """Return whether every seizure of a recording is known, with its end."""
    return labels.annotations.complete and not labels.uncertain_seizures


def score_detections(labels: RecordingLabels, detections: list[Detection]) -> EventScore:
    """Score one recording's detections against its seizures."""
    annotations = import_optional("timescoring.annotations", "studies")
    scoring = import_optional("timescoring.scoring", "studies")
    clipped = [(max(onset, 0), min(end, labels.end_s)) for onset, end in labels.seizures or []]
    seizures = [(onset, end) for onset, end in clipped if onset < end]
    detected = [(detection.onset, detection.end) for detection in detections]
    n_samples = round(labels.end_s * SCORING_RATE)
    rules = scoring.EventScoring.Parameters()
    counts = scoring.EventScoring(
        annotations.Annotation(seizures, SCORING_RATE, n_samples),
        annotations.Annotation(detected, SCORING_RATE, n_samples),
        rules,
    )

    latencies = []
    for onset, end in seizures:
        earliest = onset - rules.toleranceStart
        latest = end + rules.toleranceEnd
        for detection in detections:
            if detection.end > earliest and detection.onset < latest:
                latencies.append(detection.onset - onset)
                break
    return EventScore(labels.end_s / 3600, counts.refTrue, counts.tp, counts.fp, latencies)


def add_up(scores: list[EventScore]) -> EventTotals:
    """Return the totals over recordings. A ratio with nothing to divide by is NaN."""
    hours = sum(score.hours for score in scores)
    n_seizures = sum(score.n_seizures for score in scores)
    n_found = sum(score.n_found for score in scores)
    n_false = sum(score.n_false_alarms for score in scores)
    latencies = [latency for score in scores for latency in score.latencies]
    return EventTotals(
        hours=hours,
        seizures=n_seizures,
        sensitivity=n_found / n_seizures if n_seizures else np.nan,
        false_alarms=n_false,
        false_alarms_per_day=24 * n_false / hours if hours else np.nan,
        f1=2 * n_found / (n_found + n_seizures + n_false) if n_seizures + n_false else np.nan,
        latency_s=float(np.median(latencies)) if latencies else np.nan,
    )
