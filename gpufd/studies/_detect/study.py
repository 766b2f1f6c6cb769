"""How well do the features find seizures in a new patient, and do they add to a baseline?"""

from collections import defaultdict
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
from sklearn.metrics import roc_auc_score
from threadpoolctl import threadpool_limits

from gpufd._inference.intervals import MIN_PATIENTS, cross_validated_interval
from gpufd._pipeline.corpus.values import Features
from gpufd._pipeline.settings import Settings
from gpufd._plotting import drawing
from gpufd._plotting.pages import Row
from gpufd._specs import requests as specs
from gpufd._utils.parsing import BANDS
from gpufd._utils.text import format_count, format_list
from gpufd.studies._detect import events
from gpufd.studies._detect.detector import (
    BACKGROUND,
    POOLED,
    SEIZURE,
    UNKNOWN,
    Detector,
    Patients,
    Windows,
    truth_of,
    windows_of,
)
from gpufd.studies._study import OPEN_PROTOCOL, Folder, OpenOptions, Study, Summary

DEFAULTS = {"estimators": ["higuchi", "rse", "katz", "petrosian"], "window": 2}
BASELINE = "line_length", "band_power"
MODELS = "baseline", "with_features"
MIN_HOURS = 24  # for a rate of false alarms a day to mean anything

Scores = dict[str, np.ndarray]  # by recording


def detect(
    inputs: Any,
    output: Folder,
    *,
    shuffle_labels: bool = False,
    **options: Unpack[OpenOptions],
) -> Summary:
    """Trains seizure detectors on some patients, tests them on the others, and writes detections.

    One detector has the line length and band powers, and the other has the `estimators` too.
    `shuffle_labels` shows what chance gives.

    It takes the options of gpufd.run, such as `estimators`, `window` and `preprocess`. Any that is
    not given is as the results files have it. For recordings alone, the default is four fractal
    dimensions in windows of 2 s.
    """
    parameters = {"shuffle_labels": bool(shuffle_labels)}
    with Study("detect", inputs, output, OPEN_PROTOCOL, parameters, options) as study:
        if not any(each.seizures or each.labels.state == "ictal" for each in study.corpus.entries):
            count = format_count(len(study.corpus.entries), "recording")
            study.give_up(f"none of the {count} has a seizure: see gpufd info, or give --seizures")
        patients, baseline, features = _patients(study, *study.chosen_features(DEFAULTS))
        if shuffle_labels:
            _shuffle(patients, study.rng)
        testable = [n for n, own in patients.items() if {SEIZURE, BACKGROUND} <= set(truth_of(own))]
        if len(testable) < MIN_PATIENTS:
            study.give_up(
                f"it takes {MIN_PATIENTS} patients with windows both in and out of seizures, "
                f"and of {format_list(list(patients), 8) or 'none'} there are {len(testable)}: "
                "if the patients are wrong, say who they are with --pattern, as in "
                '"{patient}_{run}"'
            )

        detector = Detector(patients, study.seed)
        with threadpool_limits(1):  # on a busy machine, small trees' threads mostly wait
            scores, thresholds = _out_of_sample(detector, patients, len(baseline))
        rows = [_areas(name, patients[name], scores) for name in testable]
        if not (rows := [row for row in rows if row]):
            study.give_up("too few patients have seizures to train on some and test on the others")
        gains = np.array([row["auc_with_features"] - row["auc_baseline"] for row in rows])
        interval = cross_validated_interval(gains, [row["patient"] for row in rows], study.rng)
        auc = {model: np.mean([row[f"auc_{model}"] for row in rows]) for model in MODELS}
        by_recording, totals = _events(study, patients, scores["with_features"], thresholds)
        findings = totals | {
            "auc": auc | {"difference": gains.mean(), "difference_interval": interval},
            "beats_chance": _beats_chance(rows, study.rng),
            "patients": len(rows),
            "baseline": baseline,
            "features": features,
        }

        about = "Each point is a patient. Above the dotted line, the features helped."
        study.figure("auc", "The two detectors", _figure(rows), about)
        study.table("patients", "By patient", rows)
        if by_recording:
            about = (
                "By SzCORE's rules, for the detector with the features. The folder detections "
                "has each recording's as an events.tsv. For MNE, read one with pandas, and give "
                "its onset, duration and eventType to mne.Annotations."
            )
            study.table("events", "Detected events", by_recording, about)
        protocol = (
            f"The baseline has {', '.join(baseline)}. The features are {', '.join(features)}. Each "
            "is set against the quieter half of its own recording and pooled over channels, and "
            "boosted trees score each window alone. No patient's labels reach its own model, "
            f"background or threshold.{' The labels were shuffled.' if shuffle_labels else ''}"
        )
        return study.finish("Detecting seizures", _verdict(findings), protocol, [], findings)


def _baseline(study: Study, settings: Settings, features: Features) -> Features:
    """On the windows of the first feature. It has the bands that every recording's rate holds."""
    if not features:
        return {}
    like = settings.requests[0]
    rate = min(next(iter(series.values())).rate for series in features.values())
    bands = [name for name, (_, high) in BANDS.items() if high <= rate / 2]
    powers = {"name": "band_power", "bands": None if len(bands) == len(BANDS) else bands}
    requests = specs.parse_requests(["line_length", powers], like.window, like.step)
    every = dict.fromkeys(features, ())
    return study.features("baseline", replace(settings, requests=requests), every)


def _patients(
    study: Study, settings: Settings, features: Features
) -> tuple[Patients, list[str], list[str]]:
    """With the names of the baseline's series, and of the features."""
    first = settings.requests[0]
    alike = {r.label for r in settings.requests if (r.window, r.step) == (first.window, first.step)}
    added = {r.label for r in settings.requests if r.name not in BASELINE or r.band}
    if not added:
        study.give_up("there are no features beside the baseline's: add some, as with -e higuchi")
    for label in sorted(added - alike):
        study.leave_out("(all)", f"{label} has other windows than {first.label}")
    baseline, patients = _baseline(study, settings, features), defaultdict(list)
    names: tuple[list[str], list[str]] = [], []
    for entry in study.corpus.entries:
        if (name := entry.source.name) not in features or name not in baseline:
            continue
        own = {k: each for k, each in features[name].items() if each.place.label in alike & added}
        every = [*baseline[name].values(), *own.values()]
        counts = {len(each.group["window"]) for each in every}
        if len(counts) > 1 or 0 in counts or not len((found := windows_of(entry, every)).starts):
            study.leave_out(name, "it lacks windows with values (is it flat, or too short?)")
            continue
        patients[entry.labels.patient.person].append(found)
        names = list(baseline[name]), list(own)
    return patients, *names


def _shuffle(patients: Patients, rng: np.random.Generator) -> None:
    for own in patients.values():
        ends = np.cumsum([len(each.truth) for each in own])
        for each, truth in zip(own, np.split(rng.permutation(truth_of(own)), ends), strict=False):
            each.truth[:] = truth


def _out_of_sample(
    detector: Detector, patients: Patients, baseline_series: int
) -> tuple[dict[str, Scores], dict[str, float]]:
    """Each model's scores, and each patient's threshold if it has an unbroken recording."""
    scores: dict[str, Scores] = {model: {} for model in MODELS}
    thresholds: dict[str, float] = {}
    for trained, tested in detector.folds():
        for model, count in zip(MODELS, (baseline_series * len(POOLED), None), strict=True):
            for each, own in detector.scores(trained, tested, count):
                scores[model][each.entry.source.name] = own
        if any(each.is_unbroken for name in tested for each in patients[name]):
            thresholds |= dict.fromkeys(tested, detector.threshold(trained))
    return scores, thresholds


def _areas(patient: str, recordings: list[Windows], scores: dict[str, Scores]) -> Row:
    """Nothing, if its model had no seizure to learn from."""
    names, truth = [each.entry.source.name for each in recordings], truth_of(recordings)
    if names[0] not in scores["baseline"]:
        return {}
    row: Row = {"patient": patient}
    for model, own in scores.items():
        joined = np.concatenate([own[name] for name in names])
        row[f"auc_{model}"] = roc_auc_score(truth[truth != UNKNOWN], joined[truth != UNKNOWN])
    counts = {"ictal_windows": SEIZURE, "other_windows": BACKGROUND}
    return row | {key: (truth == each).sum() for key, each in counts.items()}


def _beats_chance(rows: list[Row], rng: np.random.Generator) -> bool:
    """A few patients can agree by chance, so it must pass the spread of random scores too."""
    keys = "auc_with_features", "ictal_windows", "other_windows"
    areas, ictal, other = (np.array([row[key] for row in rows], float) for key in keys)
    variance = np.mean((ictal + other + 1) / (12 * ictal * other)) / len(rows)  # Mann and Whitney's
    interval = cross_validated_interval(areas - 0.5, [row["patient"] for row in rows], rng)
    return bool(interval.sign > 0 and areas.mean() - 0.5 > 1.96 * np.sqrt(2 * variance))


def _events(
    study: Study, patients: Patients, scores: Scores, thresholds: dict[str, float]
) -> tuple[list[Row], Row]:
    rows, latencies = [], []
    for patient, each in ((name, each) for name, own in patients.items() for each in own):
        name, labels = each.entry.source.name, each.entry.labels
        if not (each.is_unbroken and name in scores):
            study.leave_out(name, "it has no events, since it is in pieces or has no model")
            continue
        found = events.detections_in(each, scores[name], thresholds[patient])
        study.text_file(events.file_name(name), events.as_table(found, labels.end_s))
        rows.append({"recording": name, "patient": patient, "detections": len(found)})
        if events.can_be_scored(labels):
            counts, own = events.scored(labels, found)
            rows[-1] |= counts
            latencies += own
    return rows, events.totals([row for row in rows if "hours" in row], latencies)


def _figure(rows: list[Row]) -> Any:
    figure, axes = drawing.new_figure(5, 5)
    baseline, with_features = ([row[f"auc_{model}"] for row in rows] for model in MODELS)
    ends = min(0.5, *baseline, *with_features) - 0.02, 1.02
    axes.plot(ends, ends, ":", color=drawing.GREY)
    axes.plot(baseline, with_features, "o", color=drawing.BLUE, alpha=0.7)
    axes.set(xlabel="AUC of line length and band powers", ylabel="AUC with the features too")
    axes.set(xlim=ends, ylim=ends, aspect=1)
    return figure


def _verdict(findings: Row) -> str:
    auc = findings["auc"]
    interval = auc["difference_interval"]
    gain = ("add nothing that can be shown", "add to that", "make it worse")[interval.sign]
    text = (
        f"In {findings['patients']} patients that the model had not seen, the mean AUC is "
        f"{auc['with_features']:.2f}. Line length and band powers alone give "
        f"{auc['baseline']:.2f}, and the features {gain} ({auc['difference']:+.3f}, from "
        f"{interval.low:+.3f} to {interval.high:+.3f})."
    )
    if not findings["beats_chance"]:
        text = f"In {findings['patients']} new patients, the detector cannot be told from chance: "
        text += f"its mean AUC is {auc['with_features']:.2f}."
    if not findings["seizures"]:
        return f"{text} No unbroken recording has known seizures, so no events were scored."
    seizures = format_count(findings["seizures"], "seizure")
    alarms = format_count(findings["false_alarms"], "false alarm")
    text += f" It finds {findings['sensitivity']:.0%} of {seizures}, with {alarms} in "
    text += f"{findings['hours']:.1f} hours"
    if findings["hours"] < MIN_HOURS:
        return f"{text}, which is too little signal to give a rate for a day."
    return f"{text}, which is {findings['false_alarms_per_day']:.1f} a day."
