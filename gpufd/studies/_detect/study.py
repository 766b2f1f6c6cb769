"""The detect study: how well the features find seizures in new patients, beside a baseline."""

from collections import defaultdict
from dataclasses import replace
from typing import Any, NamedTuple, Unpack

import numpy as np
from threadpoolctl import threadpool_limits

from gpufd._inference.intervals import MIN_PATIENTS
from gpufd._inference.permutation import ALPHA
from gpufd._pipeline.corpus.values import Features
from gpufd._pipeline.settings import Settings
from gpufd._plotting.pages import Row
from gpufd._readers.labels.persons import find_person
from gpufd._specs.requests import parse_requests
from gpufd._utils.parsing import BANDS
from gpufd._utils.text import format_count, format_list
from gpufd.studies._class_confounds import find_class_confounds
from gpufd.studies._detect import events, figures, statistics, text, windows
from gpufd.studies._detect.detector import Detector, Predictions
from gpufd.studies._detect.events import EventScore
from gpufd.studies._detect.statistics import PatientAuc
from gpufd.studies._detect.windows import BACKGROUND, POOLINGS, SEIZURE, Patients
from gpufd.studies._options import OPEN_PROTOCOL, Folder, OpenOptions
from gpufd.studies._report import Conclusion, Report, Summary
from gpufd.studies._study import WHOLE_RECORDING, Study

DEFAULTS = {"estimators": ["higuchi", "rse", "katz", "petrosian"], "window": 2}
EVENT_SCORES = ("sensitivity", "false_alarms", "false_alarms_per_day", "f1", "latency_s")
BASELINE_ESTIMATORS = ("line_length", "band_power")


class _Dataset(NamedTuple):
    """The patients' windows, and the names of the series behind their features."""

    patients: Patients
    baseline_names: list[str]
    feature_names: list[str]
    uses_background: bool  # whether values are set against their recording's


def detect(
    inputs: Any,
    output: Folder,
    *,
    shuffle_labels: bool = False,
    **options: Unpack[OpenOptions],
) -> Summary:
    r"""Train seizure detectors on some patients, test them on the others, and write detections.

    One detector has the line length and band powers, and the other has the `estimators` too. It
    takes three patients with seizures. Each unbroken recording's detections are written as an
    events.tsv in the folder detections, and scored by SzCORE's rules.

    Parameters
    ----------
    inputs : path, MNE object, or list of them
        Recordings or folders as for `gpufd.run`, results files, or both.
    output : path
        The folder for the tables, figures, summary.json and index.html.
    shuffle_labels : bool, default False
        Whether to shuffle the labels of each patient's windows, to show what chance gives.
    **options
        The options of `gpufd.run`, such as `estimators`, `window` and `preprocess`, and those
        that `gpufd.studies` lists. Any that is not given is as the results files have it. For
        recordings alone, the default is four fractal dimensions in windows of 2 s.

    Returns
    -------
    dict
        The contents of summary.json. Beside the `verdict`, it has the two detectors' mean `auc`
        over windows, and the `sensitivity`, `false_alarms_per_day`, `f1` and `latency_s` of events.
        Quote those only if `events_beat_chance`. `by_subject` has their means over the patients.

    References
    ----------
    Dan et al. (2024), SzCORE, for the scoring of events.

    Examples
    --------
    Three patients, each with a rhythm of high amplitude for 30 s:

    >>> import pathlib, tempfile
    >>> folder = pathlib.Path(tempfile.mkdtemp())
    >>> table = "recording,onset,end\n"
    >>> for i in range(3):
    ...     eeg = gpufd.signals.fgn(200 * 100, 0.8, seed=i)
    ...     eeg[5000:8000] += 5 * np.sin(np.arange(3000))
    ...     np.save(folder / f"p{i}.npy", eeg)
    ...     table += f"p{i},50,80\n"
    >>> _ = (folder / "seizures.csv").write_text(table)
    >>> summary = gpufd.studies.detect(
    ...     sorted(folder.glob("*.npy")), folder / "study", estimators="katz",
    ...     seizures=folder / "seizures.csv", pattern="{patient}", rate=100,
    ... )
    >>> summary["patients"], summary["sensitivity"]
    (3, 1.0)
    """
    parameters = {"shuffle_labels": bool(shuffle_labels)}
    with Study("detect", inputs, output, OPEN_PROTOCOL, parameters, options) as study:
        entries = study.corpus.entries
        if not any(entry.seizures or entry.labels.state == "ictal" for entry in entries):
            count = format_count(len(entries), "recording")
            study.give_up(f"none of the {count} has a seizure: see gpufd info, or give --seizures")
        patients, baseline_names, feature_names, uses_background = _make_dataset(study)
        if shuffle_labels:
            windows.shuffle_truth(patients, study.rng)
        testable = _list_testable_patients(study, patients)

        detector = Detector(patients, study.seed)
        with threadpool_limits(1):  # on a busy machine, small trees' threads mostly wait
            predictions = detector.predict(len(baseline_names) * len(POOLINGS))
        aucs = [
            statistics.compute_auc(name, patients[name], predictions)
            for name in testable
            if patients[name][0].name in predictions.baseline  # its model had seizures to learn
        ]
        if not aucs:
            study.give_up("too few patients have seizures to train on some and test on the others")
        window_scores = _score_windows(aucs, patients, predictions)
        event_rows, event_scores = _detect_events(study, patients, predictions)
        totals = events.add_up(event_scores)
        by_subject = events.average_over_subjects(event_scores)

        _fill_report(study.report, aucs, event_rows)
        conclusion = Conclusion(
            title=text.TITLE,
            verdict=text.state_verdict(window_scores, totals, by_subject, uses_background),
            protocol=text.describe_protocol(
                baseline_names, feature_names, uses_background, shuffle_labels
            ),
        )
        findings = totals._asdict() | {
            "by_subject": by_subject,
            "events_beat_chance": bool(totals.chance_p <= ALPHA),
            "auc": window_scores.auc._asdict(),
            "auc_within_recordings": window_scores.auc_within_recordings,
            "beats_chance": window_scores.beats_chance,
            "patients": len(aucs),
            "baseline": baseline_names,
            "features": feature_names,
        }
        if totals.chance_p > ALPHA and not window_scores.beats_chance:
            findings |= dict.fromkeys(EVENT_SCORES) | {"by_subject": dict.fromkeys(by_subject)}
        return study.finish(conclusion, findings)


def _score_windows(
    aucs: list[PatientAuc], patients: Patients, predictions: Predictions
) -> text.WindowScores:
    """Average the patients' AUCs, and set them against chance, also within single recordings."""
    within = []
    for name in [auc.patient for auc in aucs]:
        if auc := statistics.compute_auc_within_recordings(name, patients[name], predictions):
            within.append(auc)
    can_check = len(within) >= max(MIN_PATIENTS, len(aucs) / 2)
    return text.WindowScores(
        auc=statistics.average_aucs(aucs),
        n_patients=len(aucs),
        is_above_chance=statistics.is_above_chance(aucs),
        auc_within_recordings=statistics.average_aucs(within).with_features
        if can_check
        else np.nan,
        fails_within_recordings=can_check and not statistics.is_above_chance(within),
        auc_of_time=statistics.compute_auc_of_time(
            [x for auc in aucs for x in patients[auc.patient]]
        ),
    )


def _choose_feature_labels(study: Study, settings: Settings) -> set[str]:
    """Return the names of the estimators whose values are added to the baseline's.

    Line length and band power are the baseline's own, unless they are of a filtered band. An
    estimator whose windows differ from the first's is listed as left out.
    """
    first = settings.requests[0]
    added = {
        request.label: request
        for request in settings.requests
        if request.name not in BASELINE_ESTIMATORS or request.band
    }
    if not added:
        study.give_up("there are no features beside the baseline's: add some, as with -e higuchi")
    labels = set()
    for label in sorted(added):
        if added[label].window == first.window and added[label].step == first.step:
            labels.add(label)
        else:
            study.leave_out("(all)", f"{label} has different windows from {first.label}")
    return labels


def _measure_baseline(study: Study, settings: Settings, features: Features) -> Features:
    """Return the line length and band powers, on the windows of the first feature.

    It has the bands that every recording's rate holds.
    """
    if not features:
        return {}
    first = settings.requests[0]
    lowest_rate = min(next(iter(series.values())).rate for series in features.values())
    bands = [name for name, (_, high) in BANDS.items() if high <= lowest_rate / 2]
    powers = {"name": "band_power", "bands": None if len(bands) == len(BANDS) else bands}
    requests = parse_requests(["line_length", powers], first.window, first.step)
    wanted = dict.fromkeys(features, WHOLE_RECORDING)
    return study.features("baseline", replace(settings, requests=requests), wanted)


def _make_dataset(study: Study) -> _Dataset:
    """Read or compute the features and the baseline, and join them window by window."""
    settings, features = study.chosen_features(DEFAULTS)
    estimator_names = _choose_feature_labels(study, settings)
    baseline = _measure_baseline(study, settings, features)
    line_lengths = {name: series["line_length"] for name, series in baseline.items()}
    uses_background = not windows.are_in_clips(list(line_lengths.values()))
    patients = defaultdict(list)
    baseline_names: list[str] = []
    feature_names: list[str] = []
    for entry in study.corpus.entries:
        name = entry.source.name
        if name not in features or name not in baseline:
            continue
        added = {
            key: series
            for key, series in features[name].items()
            if series.place.label in estimator_names
        }
        all_series = [*baseline[name].values(), *added.values()]
        window_counts = {len(series.group["window"]) for series in all_series}
        can_be_joined = len(window_counts) == 1 and 0 not in window_counts
        recording = (
            windows.make_windows(entry, all_series, uses_background) if can_be_joined else None
        )
        if recording is None or not len(recording.starts):
            study.leave_out(name, "it lacks windows with values (is it flat, or too short?)")
            continue
        patients[find_person(entry.labels)].append(recording)
        baseline_names = list(baseline[name])
        feature_names = list(added)
    if not uses_background:
        person_of = {x.name: person for person in patients for x in patients[person]}
        class_of = {
            name: "seizure clips" if windows.is_seizure_clip(line_lengths[name]) else "the others"
            for name in person_of
        }
        study.warnings += find_class_confounds(baseline, class_of, person_of, source=None)
    return _Dataset(patients, baseline_names, feature_names, uses_background)


def _list_testable_patients(study: Study, patients: Patients) -> list[str]:
    """Return the patients who have windows of both classes. Give up if they are too few."""
    testable = [
        name
        for name, recordings in patients.items()
        if {SEIZURE, BACKGROUND} <= set(windows.join_truth(recordings))
    ]
    if len(testable) < MIN_PATIENTS:
        study.give_up(
            f"the study needs {MIN_PATIENTS} patients with windows both in and out of seizures, "
            f"and of {format_list(list(patients), 8) or 'none'} there are {len(testable)}: if the "
            'patients are wrong, say who they are with --pattern, as in "{patient}_{run}"'
        )
    return testable


def _detect_events(
    study: Study, patients: Patients, predictions: Predictions
) -> tuple[list[Row], list[EventScore]]:
    """Add each recording's events.tsv to the report. Return events.csv's rows, and the scores."""
    rows = []
    event_scores = []
    file_names = events.make_file_names([x.name for name in patients for x in patients[name]])
    for patient, recordings in patients.items():
        for recording in recordings:
            name = recording.name
            if not recording.is_unbroken or name not in predictions.with_features:
                study.leave_out(
                    name,
                    "no events were detected in it, since it is not continuous or no model could "
                    "be trained for it",
                )
                continue
            detections = events.find_detections(
                recording, predictions.with_features[name], predictions.thresholds[patient]
            )
            labels = recording.entry.labels
            table = events.format_events(detections, labels.end_s)
            study.report.add_text_file(file_names[name], table)
            row: Row = {"recording": name, "patient": patient, "detections": len(detections)}
            if events.can_be_scored(labels):
                score = events.score_detections(patient, labels, detections, study.rng)
                event_scores.append(score)
                row |= score.as_row()
            rows.append(row)
    return rows, event_scores


def _fill_report(report: Report, aucs: list[PatientAuc], event_rows: list[Row]) -> None:
    """Add the study's tables and figure."""
    caption = "Each point is a patient. Above the dotted line, the features helped."
    report.add_figure("auc", "The two detectors", figures.draw_aucs(aucs), caption)
    report.add_table("patients", "By patient", [auc._asdict() for auc in aucs])
    if event_rows:
        caption = (
            "By SzCORE's rules, for the detector with the features. The folder detections "
            "has each recording's as an events.tsv. For MNE, read one with pandas, and give "
            "its onset, duration and eventType to mne.Annotations."
        )
        report.add_table("events", "Detected events", event_rows, caption)
