"""Do the Hurst exponents change before a seizure? (Lucas et al. 2023)"""

from collections import defaultdict
from itertools import count, product
from typing import Any, Unpack

import numpy as np
from scipy import stats

from gpufd._pipeline.corpus.corpus import StudyProtocol
from gpufd._pipeline.corpus.values import Features
from gpufd._pipeline.options import LabelOptions, PreprocessOptions, ReadOptions, StateOptions
from gpufd._plotting import drawing
from gpufd._plotting.pages import Row
from gpufd._readers.finding.catalogue import Entry
from gpufd._readers.finding.sources import TimeSpans
from gpufd._readers.labels.timeline import StateLimits
from gpufd._results.series import Series
from gpufd._utils.checks import check_choice, check_int
from gpufd.studies._preictal import daily_rhythm as _timeline
from gpufd.studies._preictal import figures
from gpufd.studies._preictal import statistics as _preictal_tests
from gpufd.studies._preictal.figures import Patient
from gpufd.studies._study import Folder, Options, Study, Summary, compared

LABELS = {"eigen": "eigen_wavelet", "univariate": "wavelet_hurst", "cross": "cross_wavelet"}
ALARMS = {"auc": _preictal_tests.papers_alarm, "auc_distance": _preictal_tests.distance_alarm}
FEW_MINUTES = 360  # our reading of the paper's "a few minutes before the onset"
SPLITS = {"random": "split at random", "recording": "split by recording"}
MIN_PREICTAL = _preictal_tests.MIN_TEST_WINDOWS
MIN_INTERICTAL = _preictal_tests.NULL_WINDOWS + _preictal_tests.MIN_TEST_WINDOWS
PROTOCOL = StudyProtocol(
    takes=(ReadOptions, PreprocessOptions, LabelOptions, StateOptions), preset="lucas2023"
)


class PreictalOptions(Options, PreprocessOptions, StateOptions):
    """Those of gpufd.run mean the same here."""


def preictal(
    inputs: Any,
    output: Folder,
    *,
    window: float = 120,
    states: str = "timeline",
    repeats: int = 20,
    **options: Unpack[PreictalOptions],
) -> Summary:
    """Lucas et al. (2023): tells preictal windows from interictal ones, for each patient.

    The limits `preictal`, `postictal` and `interictal`, and `preprocess`, are as in gpufd.run, and
    default to those of the results files. With `states="paper"`, every window of a file with no
    seizure is interictal, and preictal defaults to the 6 minutes before an onset in its own file.
    Each AUC is the mean of `repeats` splits, at random as in the paper, and by recording.
    """
    by_file = check_choice("states", states, ("timeline", "paper")) == "paper"
    parameters: Row = {"window": window, "repeats": check_int("repeats", repeats, 1, 10_000)}
    if by_file:
        parameters["states"] = states
        if options.get("preictal") is None:
            options["preictal"] = FEW_MINUTES
    with Study("preictal", inputs, output, PROTOCOL, parameters, options) as study:
        horizons = study.corpus.state_limits
        patients = _patients(study, _features(study, window), horizons, by_file)
        if not patients:
            needs = f"{MIN_INTERICTAL} interictal and {MIN_PREICTAL} preictal windows"
            study.give_up(f"no patient has {needs}: try a shorter --window or --interictal")
        rows, tests, curves, p_values = [], [], {}, {}
        for patient in patients:
            areas, curves[patient.name] = _detect(patient, repeats, study.rng)
            for method in LABELS:
                row, components = _tests(patient, method, study.rng)
                p_values[patient.name, method] = np.array([each["p"] for each in components])
                rows.append(row | areas[method])
                tests += components

        about = "A split by recording needs two interictal ones."
        study.table("patients", "By patient", rows, about)
        for split, heading in SPLITS.items():
            study.figure(f"roc_{split}", f"ROC curves, {heading}", figures.roc(curves, rows, split))
        about = (
            "The paper's test. Below the dashed line is significant if windows were independent."
        )
        study.figure("p_values", "Sorted p-values", figures.sorted_p(patients, p_values), about)
        study.figure("distributions", "The exponents", figures.distributions(patients))
        study.table("components", "Tests by component", tests)

        limits = (
            f"at least {horizons.postictal:g} s after the last seizure; interictal is "
            f"{horizons.interictal:g} s or more from every seizure. Those limits are our choice."
        )
        limits = "in the same file; interictal is any file with no seizure." if by_file else limits
        protocol = (
            f"The paper's protocol: wavelet Hurst exponents (db2, octaves 1 to 4) of {window} s "
            f"windows. Preictal is within {horizons.preictal:g} s of an onset and {limits}"
        )
        title = "Preictal against interictal EEG (Lucas et al. 2023)"
        return study.finish(title, _verdict(rows), protocol, *_conclusions(rows))


def _features(study: Study, window: float) -> Features:
    corpus = study.corpus
    wanted: dict[str, TimeSpans] = {}
    for entry in corpus.entries:
        if entry.seizures is None:
            study.leave_out(entry.source.name, "not annotated")
        else:
            wanted[entry.source.name] = ()
    papers = corpus.settings(window=window)  # with the user's channels, if any
    all_channels = corpus.settings(window=window, channels=corpus.options.get("channels", []))
    values = study.values
    if values.are_stored(papers, wanted):
        return study.features("wavelets", papers, wanted)
    has_papers_channels = values.has_channels(papers, wanted)
    if has_papers_channels and not values.are_stored(all_channels, wanted):
        return study.features("wavelets", papers, wanted)
    if has_papers_channels:
        study.note(
            "the results hold the estimators for all EEG channels, and those were used in place of "
            "the paper's 19 (study the recordings alone for the paper's)"
        )
    return study.features("wavelets", all_channels, wanted)


def _patients(
    study: Study, features: Features, horizons: StateLimits, by_file: bool
) -> list[Patient]:
    recordings, patients = defaultdict(list), []
    for entry in study.corpus.entries:
        if entry.source.name in features:
            recordings[entry.labels.patient.person].append(entry)
    for name, entries in recordings.items():
        patient, used = _patient(study, name, entries, features, horizons, by_file)
        counts = patient.is_preictal.sum(), patient.is_interictal.sum()
        is_enough = counts[0] >= MIN_PREICTAL and counts[1] >= MIN_INTERICTAL
        if is_enough:
            patients.append(patient)
        for recording, has_windows in used.items():
            if not is_enough:
                has = "{} preictal and {} interictal windows".format(*counts)
                study.leave_out(recording, f"{name} has only {has} that are not flat")
            elif not has_windows:
                why = "it has no preictal or interictal window that is not flat"
                study.leave_out(recording, why)
    return patients


def _patient(
    study: Study,
    name: str,
    entries: list[Entry],
    features: Features,
    horizons: StateLimits,
    by_file: bool,
) -> tuple[Patient, dict[str, bool]]:
    """With the recordings that were used, and whether each has windows of either state."""
    entries, starts = _timeline.in_order(entries)
    every = [features[entry.source.name] for entry in entries]
    layouts = [{m: own[label].names() for m, label in LABELS.items()} for own in every]
    usual, number = max(layouts, key=layouts.count), 0
    columns, used = defaultdict(list), {}
    for entry, start, own, layout in zip(entries, starts, every, layouts, strict=True):
        if layout != usual:
            why = "its channels differ from most of the patient's recordings"
            study.leave_out(entry.source.name, why)
            continue
        series = own["eigen_wavelet"]
        values = {method: own[label].trusted_values().T for method, label in LABELS.items()}
        before, far, clear, runs_on = _states(entry, series, horizons, by_file)
        usable = np.isfinite(np.hstack(list(values.values()))).all(axis=1) & (before | far | clear)
        facts = {
            "recording": np.full(len(usable), number),
            "times": start + series.edges()[0],
            "is_preictal": before,
            "is_interictal": far,
        }
        for key, column in (values | facts).items():
            columns[key].append(column[usable])
        if not runs_on:
            number += 1
        used[entry.source.name] = (usable & (before | far)).any()
    joined = {key: np.concatenate(each) for key, each in columns.items()}
    return Patient(name, {m: joined.pop(m) for m in LABELS}, usual, **joined), used


def _states(
    entry: Entry, series: Series, horizons: StateLimits, by_file: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray, bool]:
    """Which windows are preictal, which interictal, and which clear of a seizure's aftermath.

    Last comes whether the preictal ones lead into the next file. The two files then count as one,
    since they share a seizure.
    """
    (ahead, behind), states = series.distances(), series.states()
    known, in_this_file = (
        ~np.isin(states, ("ictal", "unlabelled")),
        series.edges()[1] + ahead <= entry.labels.end_s,
    )
    before = known & (ahead < horizons.preictal)
    clear = known & (behind >= horizons.postictal)
    if by_file:
        return before & in_this_file, known & (entry.seizures == []), clear, False
    before &= clear
    far = (np.minimum(ahead, behind) >= horizons.interictal) & (ahead >= horizons.preictal)
    return before, known & far, clear, bool((before & ~in_this_file).any())


def _detect(patient: Patient, repeats: int, rng: np.random.Generator) -> tuple[dict[str, Row], Any]:
    """Areas by method, and curves by split and method. All methods get the same draws."""
    areas: dict[str, Row] = defaultdict(dict)
    curves, recording = {}, patient.recording[patient.is_interictal]
    for split, group in zip(SPLITS, (np.arange(len(recording)), recording), strict=True):
        draws = list(_preictal_tests.draws(group, patient.is_preictal.sum(), repeats, rng))
        for (prefix, alarm), method in product(ALARMS.items(), LABELS):
            states = patient.states(patient.values[method])
            found = _preictal_tests.detection(*states, draws, alarm) if draws else None
            keys = (f"{prefix}_{split}{end}" for end in ("", "_from", "_to"))
            areas[method].update(zip(keys, found or [np.nan] * 3, strict=False))
            if found and prefix == "auc":
                curves[split, method] = found.curve
    return areas, curves


def sound_p(patient: Patient, method: str, rng: np.random.Generator) -> tuple[np.ndarray, float]:
    """For each component, and the least that is possible. A change must pass both tests.

    Shuffling recordings is blind to their order, and shifting labels to where recordings end.
    """
    values = patient.values[method].astype(float)
    if _timeline.shows_a_day(patient.times):
        values = _timeline.without_daily_rhythm(values, patient.times)
    shuffled, least = _preictal_tests.p_by_recording(*patient.states(values), rng)
    shifted = _timeline.p_by_shift(values, patient.is_preictal, patient.is_interictal)
    return np.maximum(shuffled, shifted), least


def _tests(patient: Patient, method: str, rng: np.random.Generator) -> tuple[Row, list[Row]]:
    """The patient's row, and one for each component."""
    before, far = patient.states(patient.values[method])
    p = _preictal_tests.rank_sum(before.values, far.values)
    adjusted, (sound, least) = stats.false_discovery_control(p), sound_p(patient, method, rng)
    whose: Row = {"patient": patient.name, "method": method}
    row = whose | {
        "preictal_windows": len(before.values),
        "interictal_windows": len(far.values),
        "components": len(p),
        "significant": (adjusted <= _preictal_tests.ALPHA).sum(),
        "significant_by_recording": (sound <= _preictal_tests.ALPHA).sum(),
        "daily_rhythm_removed": _timeline.shows_a_day(patient.times),
        "least_p": least,
        "score": _preictal_tests.score(p),
    }
    columns = zip(count(1), patient.names[method], p, adjusted, sound, strict=False)
    keys = "component", "name", "p", "adjusted_p", "p_by_recording"
    return row, [whose | dict(zip(keys, each, strict=True)) for each in columns]


def _verdict(rows: list[Row]) -> str:
    """It rests on the paper's own method, eigen, and allows for the number of patients."""
    own = [row for row in rows if row["method"] == "eigen"]
    testable = [row for row in own if row["least_p"] <= _preictal_tests.ALPHA]
    found, papers = (
        sum(row[k] > 0 for row in own) for k in ("significant_by_recording", "significant")
    )
    beside = f"The paper's test, which takes windows as independent, finds {papers} of {len(own)}."
    if not testable:
        return f"No patient has enough recordings to show a change before seizures. {beside}"
    is_beyond_chance = (
        stats.binom.sf(found - 1, len(testable), _preictal_tests.ALPHA) <= 0.05 + 1e-9
    )
    return (
        f"These data show {'a' if is_beyond_chance else 'no'} change before seizures beyond what "
        f"differs between recordings and times of day anyway: there is one in {found} of "
        f"the {len(testable)} patients who have enough recordings, where chance gives one in "
        f"twenty. {beside}"
    )


def _conclusions(rows: list[Row]) -> tuple[list[Row], Row]:
    def column(method: str, key: str) -> np.ndarray:
        return np.array([row[key] for row in rows if row["method"] == method])

    patients = len(rows) // len(LABELS)
    comparison = [
        compared("patients with enough windows", "8 of CHB-MIT's", f"{patients} of those given")
    ]
    for finding, key, other, paper in (
        ("score", "score", "univariate", "for all 8"),
        ("AUC", "auc_random", "univariate", "for all 8"),
        ("AUC", "auc_random", "cross", "as good or better for 6 of 8"),
        ("AUC by distance", "auc_distance_recording", "cross", "not tried"),
        ("AUC by recording", "auc_recording", "univariate", "not tried"),
    ):
        lead = column("eigen", key) - column(other, key)
        ahead, level = (lead > 0).sum(), (lead == 0).sum()
        ours = f"for {ahead} of {np.isfinite(lead).sum()}, and level for {level}"
        comparison.append(compared(f"eigen beats {other} in {finding}", paper, ours))
    areas: dict[str, Row] = defaultdict(dict)
    for (prefix, alarm), split in product(
        zip(ALARMS, ("the paper's alarm", "distance"), strict=True), SPLITS
    ):
        means = areas[prefix][split] = {
            m: drawing.finite_mean(column(m, f"{prefix}_{split}")) for m in LABELS
        }
        ours = ", ".join(f"{method} {mean:.2f}" for method, mean in means.items())
        comparison.append(compared(f"mean AUC by {alarm}, {SPLITS[split]}", "not stated", ours))
    return comparison, {"patients": patients, **areas, "by_patient": rows}
