"""Detected events, which are written and scored by SzCORE's rules (Dan et al. 2024)."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpufd._plotting.drawing import finite_mean
from gpufd._plotting.pages import Row
from gpufd._readers.labels.recording_labels import RecordingLabels
from gpufd._utils.checks import import_optional
from gpufd.studies._detect.chance import ShiftedCounts, compare_with_chance, count_with_shifts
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

    patient: str
    hours: float
    flagged_hours: float
    n_seizures: int
    n_found: int
    n_false_alarms: int
    latencies: list[float]  # the seconds from each onset to the first detection of that seizure
    by_chance: ShiftedCounts

    def as_row(self) -> Row:
        """Return its columns of events.csv."""
        return {
            "hours": self.hours,
            "seizures": self.n_seizures,
            "found": self.n_found,
            "false_alarms": self.n_false_alarms,
            "share_flagged": self.flagged_hours / self.hours,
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
    share_flagged: float  # of the time
    chance_sensitivity: float  # of the same detections at random times
    chance_p: float  # how often those reach the F1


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


def make_file_names(recordings: Sequence[str]) -> dict[str, str]:
    """Return the path of each recording's events.tsv in the study's folder, named as in BIDS.

    That drops _eeg and _ieeg, unless two would then share a file, as on a disk that ignores case.
    """
    stems = {name: re.sub(r"_i?eeg$", "", name) for name in recordings}
    n_sharing = Counter(stem.casefold() for stem in stems.values())
    paths = {}
    taken = set()
    for name, stem in stems.items():
        unique = stem if n_sharing[stem.casefold()] == 1 else name
        while unique.casefold() in taken:
            unique += "_"
        taken.add(unique.casefold())
        paths[name] = f"detections/{unique}_events.tsv"
    return paths


def format_events(detections: list[Detection], end_s: float) -> str:
    """Return the text of an events.tsv. A recording with none has one row of background."""

    def format_row(onset: float, end: float, kind: str, confidence: str) -> str:
        """Return one event's line, with its duration in place of its end, and `end_s` last."""
        return f"{onset:.3f}\t{end - onset:.3f}\t{kind}\t{confidence}\tn/a\tn/a\t{end_s:.3f}\n"

    if not detections:
        return HEADER + format_row(0, end_s, "bckg", "n/a")
    rows = [format_row(onset, end, "sz", f"{score:.3f}") for onset, end, score in detections]
    return HEADER + "".join(rows)


def can_be_scored(labels: RecordingLabels) -> bool:
    """Return whether every seizure of a recording is known, with its end."""
    return labels.annotations.complete and not labels.uncertain_seizures


def score_detections(
    patient: str, labels: RecordingLabels, detections: list[Detection], rng: np.random.Generator
) -> EventScore:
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
    # The scoring has joined near events and split long ones, and chance must take them so too.
    targets = [(a - rules.toleranceStart, b + rules.toleranceEnd) for a, b in counts.ref.events]
    return EventScore(
        patient=patient,
        hours=labels.end_s / 3600,
        flagged_hours=sum(end - onset for onset, end in detected) / 3600,
        n_seizures=counts.refTrue,
        n_found=counts.tp,
        n_false_alarms=counts.fp,
        latencies=latencies,
        by_chance=count_with_shifts(targets, counts.hyp.events, labels.end_s, rng),
    )


def add_up(scores: list[EventScore]) -> EventTotals:
    """Return the totals over recordings. A ratio with nothing to divide by is NaN."""
    hours = sum(score.hours for score in scores)
    n_seizures = sum(score.n_seizures for score in scores)
    n_found = sum(score.n_found for score in scores)
    n_false = sum(score.n_false_alarms for score in scores)
    latencies = [latency for score in scores for latency in score.latencies]
    chance_sensitivity, chance_p = compare_with_chance([x.by_chance for x in scores], n_seizures)
    return EventTotals(
        hours=hours,
        seizures=n_seizures,
        sensitivity=n_found / n_seizures if n_seizures else np.nan,
        false_alarms=n_false,
        false_alarms_per_day=24 * n_false / hours if hours else np.nan,
        f1=2 * n_found / (n_found + n_seizures + n_false) if n_seizures + n_false else np.nan,
        latency_s=float(np.median(latencies)) if latencies else np.nan,
        share_flagged=sum(score.flagged_hours for score in scores) / hours if hours else np.nan,
        chance_sensitivity=chance_sensitivity,
        chance_p=chance_p,
    )


def average_over_subjects(scores: list[EventScore]) -> Row:
    """Return the means of the patients' own scores, as SzCORE's evaluator reports them."""
    by_patient = defaultdict(list)
    for score in scores:
        by_patient[score.patient].append(score)
    totals = [add_up(patient_scores)._asdict() for patient_scores in by_patient.values()]
    return {
        name: finite_mean(np.array([total[name] for total in totals], float))
        for name in ("sensitivity", "false_alarms_per_day", "f1")
    }
