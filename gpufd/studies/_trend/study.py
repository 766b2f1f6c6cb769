"""Does the dimension rise in a seizure? (Li et al. 2021)"""

from collections import defaultdict
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
from scipy import stats

from gpufd._api.functions import fit
from gpufd._inference.intervals import MIN_PATIENTS, mean_interval, patient_means, signed_rank_p
from gpufd._pipeline.corpus.corpus import StudyProtocol
from gpufd._pipeline.corpus.values import Features
from gpufd._pipeline.options import LabelOptions, ReadOptions
from gpufd._pipeline.settings import Settings
from gpufd._plotting import drawing
from gpufd._plotting.pages import Row
from gpufd._preprocessing.functions import bandpass, wavelet_denoise
from gpufd._readers.finding.sources import TimeSpans
from gpufd._utils.checks import check_choice
from gpufd.studies._glossary import BEYOND_THE_RANGE
from gpufd.studies._samples import Samples
from gpufd.studies._seizures import After, Course, Seizure, eligible, in_words, sides
from gpufd.studies._study import Folder, Options, Study, Summary, compared
from gpufd.studies._trend import amplitude_controls as _loudness
from gpufd.studies._trend import figures
from gpufd.studies._trend.amplitude_controls import CONTROLS
from gpufd.studies._trend.figures import ESTIMATORS, SIGNALS, Arm

PROTOCOL = StudyProtocol(takes=(ReadOptions, LabelOptions), preset="li2021")

# From the paper's Figure 6, Table 2 and Table 3. It gives four of the last only as below 2.2e-16.
PAPER_RISING = {"raw": 0.72, "denoised": 0.99}
PAPER_SHAPIRO_P = {
    "raw": (0.558, 0.518, 0.468, 0.452, 0.166),
    "denoised": (0.539, 0.00265, 0.00868, 0.00174, 0.0395),
}
PAPER_RANK_SUM_P = ("2.02e-09", *["under 2.2e-16"] * 4)

WINDOWS_FOR_A_REGION = 40  # of each channel of each seizure, evenly spaced

Courses = dict[Arm, Course]


def trend(
    inputs: Any,
    output: Folder,
    *,
    span: float = 400,
    after: After | None = None,
    window: float = 1,
    region: str = "auto",
    **options: Unpack[Options],
) -> Summary:
    """Li et al. (2021): mean D in and out of each seizure, with two controls for its loudness.

    It takes `span` seconds before each onset, and as many after it unless `after` is given, in
    seconds or as "end". RSE's scaling `region` is each window's own, or one for the whole "batch".
    """
    around = sides(span, after)
    own: Row = {"span": around[0], "after": around[1], "window": window}
    own |= (
        {"region": region} if check_choice("region", region, ("auto", "batch")) == "batch" else {}
    )
    with Study("trend", inputs, output, PROTOCOL, own, options) as study:
        seizures = eligible(study, *around)
        wanted: dict[str, TimeSpans] = defaultdict(tuple)
        for seizure in seizures:
            wanted[seizure.recording] += (seizure.span,)
        features, regions = {}, []
        for signal, chain in (("raw", "none"), ("denoised", None)):
            settings = study.corpus.settings(window=window, preprocess=chain)
            if region == "batch":
                settings, shares = _in_one_region(study, settings, seizures)
            features[signal] = study.features(
                signal, replace(settings, around_onsets=around), wanted
            )
            if region == "auto":
                shares = _shares_with_a_region(features[signal], seizures)
            regions += [
                {"signal": signal, "estimator": label, "share_with_region": share}
                for label, share in shares.items()
            ]
        found = [
            (each, its) for each in seizures if (its := _courses(study, each, features, settings))
        ]
        if not found:
            study.give_up("no seizure has usable windows both in it and outside it")

        by_arm: dict[Arm, list[Row]] = defaultdict(list)
        rows = [row for seizure, courses in found for row in _means(seizure, courses)]
        for row in (row for row in rows if np.isfinite(row["change"])):
            by_arm[row["signal"], row["estimator"]].append(row)
        results = [_statistics(arm, own_rows, study.rng) for arm, own_rows in by_arm.items()]
        tests = [_against_raw(estimator, by_arm) for estimator in ESTIMATORS]

        study.figure(
            "rising",
            "The share of seizures in which D rises",
            figures.rising(results, PAPER_RISING),
        )
        study.table("estimators", "By signal and estimator", results, BEYOND_THE_RANGE)
        about = "Where the paper's rule finds no scaling region, RSE is fitted on all lengths."
        study.table("regions", "Windows that have a scaling region", regions, about)
        if study.corpus.source_of(found[0][0].recording):
            study.figure("example", "One seizure", figures.example(*found[0], settings))
        every = figures.around_onsets([courses for _, courses in found])
        study.figure("courses", "D around the onset", every, "Median and middle half.")
        study.figure("means", "Mean D in and out of each seizure", figures.each_seizure(by_arm))
        study.table("rank_sum", "Denoised changes against raw ones", tests)
        study.table("seizures", "By seizure", rows)

        rising, comparison = _shares(results)
        comparison.insert(
            0, compared("seizures", "109 of CHB-MIT's 198", f"{len(found)} of those given")
        )
        with_region = drawing.finite_mean(np.array([row["share_with_region"] for row in regions]))
        ours = f"in {with_region:.0%} of windows, and the rest are fitted on all lengths"
        ours = ours if np.isfinite(with_region) else "not stored: run gpufd on the recordings again"
        comparison.append(compared("RSE finds a scaling region", "not stated", ours))
        protocol = (
            f"The paper's protocol: D in {window} s windows {in_words(*around)}, averaged over "
            "channels. Denoised means a 0.7–45 Hz band-pass, then five levels of wavelet "
            "thresholding. The windows, the thresholds and the two controls are ours."
        )
        findings = {
            "seizures": len(found),
            "patients": len({seizure.entry.labels.patient.person for seizure, _ in found}),
            "share_rising": rising,
            "estimators": results,
            "rank_sum": tests,
            "regions": regions,
        }
        title = "The trend of D in seizures (Li et al. 2021)"
        return study.finish(
            title, _verdict(findings, by_arm, study.rng), protocol, comparison, findings
        )


def _shares_with_a_region(features: Features, seizures: list[Seizure]) -> dict[str, float]:
    found = defaultdict(list)
    for seizure in (each for each in seizures if each.recording in features):
        for label, series in features[seizure.recording].items():
            if series.group.attrs.get("region") == "auto":
                found[label].append(series.has_region(series.between(*seizure.span)).ravel())
    return {
        label: drawing.finite_mean(np.concatenate(each)) for label, each in sorted(found.items())
    }


def _in_one_region(
    study: Study, settings: Settings, seizures: list[Seizure]
) -> tuple[Settings, dict[str, float]]:
    """With the scaling region of the mean curve of all the seizures, and whether that has one."""
    windows = []
    for seizure in seizures:
        if not study.corpus.source_of(seizure.recording):
            study.give_up("one region for the batch needs the recordings: give them too")
        samples = Samples(seizure.entry.source, settings, seizure.onset)
        n = settings.requests[0].lengths(samples.rate, 0)[0]
        for x in samples.channels():
            x = wavelet_denoise(bandpass(x, rate=samples.rate)) if settings.preprocess else x
            own = x[samples.between(*seizure.span)]
            own = own[: len(own) // n * n].reshape(-1, n)
            windows.append(own[:: max(1, len(own) // WINDOWS_FOR_A_REGION)].copy())
    if len({each.shape[1] for each in windows}) > 1:
        study.give_up("one region for the batch needs one rate: study each rate apart")
    requests, shares = [], {}
    for request in settings.requests:
        if request.parameters.get("region"):
            pooled: Row = request.parameters | {"region": "batch"}
            line = fit("rse", np.vstack(windows), **pooled)
            region, shares[request.label] = line.region[0].tolist(), float(line.has_region.any())
            request = replace(request, parameters=request.parameters | {"region": region})
        requests.append(request)
    return replace(settings, requests=requests), shares


def _courses(
    study: Study, seizure: Seizure, features: dict[str, Features], settings: Settings
) -> Courses:
    """A seizure counts only if all of the paper's arms have a value, so that they compare."""
    if not all(seizure.recording in each for each in features.values()):
        return {}
    courses = {
        (signal, estimator): seizure.course(features[signal][seizure.recording][estimator])
        for signal in SIGNALS
        for estimator in ESTIMATORS
    }
    if not np.isfinite([row["change"] for row in _means(seizure, courses)]).all():
        reason = "has no window with a value in it, or none outside it (is it flat?)"
        study.leave_out(seizure.recording, f"the seizure at {seizure.onset:g} s {reason}")
        return {}
    if not study.corpus.source_of(seizure.recording):
        study.leave_out(seizure.recording, "its file is gone, so it is not in the controls")
        return courses
    like = courses["denoised", "higuchi"]
    controls = _loudness.courses(seizure, settings, like, study.backend)
    return courses | dict(sorted(controls.items(), key=lambda each: each[0][0]))


def _means(seizure: Seizure, courses: Courses) -> list[Row]:
    rows = []
    for (signal, estimator), course in courses.items():
        normal, ictal = (
            drawing.finite_mean(course.values[:, w]) for w in (course.normal, course.ictal)
        )
        means = {"normal": normal, "seizure": ictal, "change": ictal - normal}
        rows.append(seizure.describe() | {"signal": signal, "estimator": estimator} | means)
    return rows


def _changes(rows: list[Row]) -> tuple[np.ndarray, list[str]]:
    return np.array([row["change"] for row in rows]), [row["patient"] for row in rows]


def _statistics(arm: Arm, rows: list[Row], rng: np.random.Generator) -> Row:
    (changes, patients), paper = _changes(rows), PAPER_SHAPIRO_P.get(arm[0])
    interval, varies = mean_interval(changes, patients, rng), len(rows) >= 3 and np.ptp(changes) > 0
    normality = stats.shapiro(changes) if varies else (np.nan, np.nan)
    return {
        "signal": arm[0],
        "estimator": arm[1],
        "normal": np.mean([row["normal"] for row in rows]),
        "seizure": np.mean([row["seizure"] for row in rows]),
        "change_from": interval.low,
        "change_to": interval.high,
        "share_rising": np.mean(changes > 0),
        "shapiro_w": normality[0],
        "shapiro_p": normality[1],
        "paper_shapiro_p": paper and paper[ESTIMATORS.index(arm[1])],
    }


def _against_raw(estimator: str, by_arm: dict[Arm, list[Row]]) -> Row:
    (raw, patients), (denoised, _) = (_changes(by_arm[each, estimator]) for each in SIGNALS)
    statistic, p = stats.mannwhitneyu(denoised, raw)
    return {
        "estimator": estimator,
        "w": statistic,
        "p": p,
        "paper_p": PAPER_RANK_SUM_P[ESTIMATORS.index(estimator)],
        "paired_p": signed_rank_p(denoised - raw),
        "paired_p_by_patient": signed_rank_p(patient_means(denoised - raw, patients)),
    }


def _shares(results: list[Row]) -> tuple[dict[str, float], list[Row]]:
    rising, comparison = dict.fromkeys((*SIGNALS, *CONTROLS), np.nan), []
    for signal in rising:
        if shares := [row["share_rising"] for row in results if row["signal"] == signal]:
            rising[signal] = np.mean(shares)
            ours = f"in {rising[signal]:.0%} ({min(shares):.0%} to {max(shares):.0%} by estimator)"
            paper = f"in {PAPER_RISING[signal]:.0%}" if signal in PAPER_RISING else "not tried"
            comparison.append(compared(f"D rises, {signal}", paper, ours))
    return rising, comparison


def _verdict(findings: Row, by_arm: dict[Arm, list[Row]], rng: np.random.Generator) -> str:
    """It rests on the mean change of all five estimators, so that it is one test and not five."""
    rising = findings["share_rising"]
    text = (
        f"D rises in {rising['raw']:.0%} of the seizures raw, and {rising['denoised']:.0%} denoised"
    )
    levelled = [row for (signal, _), rows in by_arm.items() if signal == "levelled" for row in rows]
    if not levelled:
        return f"{text}, but without the recordings that cannot be told from their loudness."
    interval = mean_interval(*_changes(levelled), rng)
    if np.isnan(interval.low):
        lead = f"Fewer than {MIN_PATIENTS} patients cannot show what D does in seizures"
    else:
        change = ("no change", "a rise", "a fall")[interval.sign]
        lead = (
            f"These data show {change} in denoised D beyond what a seizure's loudness gives (from "
            f"{interval.low:+.3f} to {interval.high:+.3f}, across {findings['patients']} patients)"
        )
    return (
        f"{lead}. {text}. It rises in {rising['levelled']:.0%} with the loudness taken away, and "
        f"in {rising['louder']:.0%} of seizure-free stretches made as loud."
    )
