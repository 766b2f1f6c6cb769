"""Does the dimension rise in a seizure? (Li et al. 2021)"""

import warnings
from collections import defaultdict
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
from scipy import stats

from gpufd._pictures import drawing
from gpufd._pictures.drawing import BLUE, GREY, RED
from gpufd._pictures.pages import Row
from gpufd.studies._features import Features, Spans
from gpufd.studies._seizures import Seizure, eligible, sides
from gpufd.studies._study import Folder, Options, Study, Summary, compared

SIGNALS = {"raw": BLUE, "denoised": RED}
ESTIMATORS = ("higuchi", "rse_f1", "rse_f1sc", "rse_f2", "rse_f2sc")

# From the paper's Figure 6, Table 2 and Table 3. It gives four of the last only as below 2.2e-16.
PAPER_RISING = {"raw": 0.72, "denoised": 0.99}
PAPER_SHAPIRO_P = {
    "raw": (0.558, 0.518, 0.468, 0.452, 0.166),
    "denoised": (0.539, 0.00265, 0.00868, 0.00174, 0.0395),
}
PAPER_RANK_SUM_P = ("2.02e-09", *["under 2.2e-16"] * 4)

Arm = tuple[str, str]  # a signal and an estimator
ARMS = [(signal, estimator) for signal in SIGNALS for estimator in ESTIMATORS]


def trend(
    inputs: Any,
    output: Folder,
    *,
    span: float = 400,
    after: float | None = None,
    window: float = 1,
    **options: Unpack[Options],
) -> Summary:
    """Li et al. (2021): mean D in and out of each seizure, by Higuchi and RSE, raw and denoised.

    It takes `span` seconds before each onset, and as many after it unless `after` is given.
    """
    around = sides(span, after)
    own = {"span": around[0], "after": around[1], "window": window}
    with Study("trend", inputs, output, own, **options) as study:
        seizures = eligible(study, *around)
        wanted: dict[str, Spans] = defaultdict(tuple)
        for seizure in seizures:
            wanted[seizure.recording] += (seizure.span,)
        features = {}
        for signal, chain in (("raw", "none"), ("denoised", None)):
            settings = study.settings("li2021", window=window, preprocess=chain)
            features[signal] = study.features(
                signal, replace(settings, around_onsets=around), wanted
            )

        rows, courses = _means(study, seizures, features)
        if not rows:
            study.give_up("no seizure has usable windows both in it and outside it")
        by_arm = {arm: [r for r in rows if (r["signal"], r["estimator"]) == arm] for arm in ARMS}
        changes = {arm: np.array([row["change"] for row in own]) for arm, own in by_arm.items()}
        results = [_statistics(arm, by_arm[arm], changes[arm], study.rng) for arm in ARMS]
        tests = [_rank_sum(estimator, changes) for estimator in ESTIMATORS]

        study.figure("rising", "The share of seizures in which D rises", _rising(results))
        study.figure("courses", "D around the onset", _courses(courses), "Median and middle half.")
        study.figure("means", "Mean D in and out of each seizure", _each_seizure(by_arm))
        about = "The interval is a 95% bootstrap one. Shapiro–Wilk tests the changes for normality."
        study.table("estimators", "By signal and estimator", results, about)
        study.table("rank_sum", "Denoised changes against raw ones", tests)
        study.table("seizures", "By seizure", rows)

        count, rising = len(changes[ARMS[0]]), {}
        comparison = [compared("seizures", "109 of CHB-MIT's 198", f"{count} of those given")]
        for signal, paper in PAPER_RISING.items():
            shares = [row["share_rising"] for row in results if row["signal"] == signal]
            rising[signal] = np.mean(shares)
            ours = f"{rising[signal]:.0%} ({min(shares):.0%} to {max(shares):.0%} by estimator)"
            comparison.append(compared(f"D rises, {signal}", f"in {paper:.0%}", f"in {ours}"))
        protocol = (
            f"D in {window} s windows from {around[0]:g} s before each onset to {around[1]:g} s "
            "after, averaged over channels. Denoised means a 0.7–45 Hz band-pass, then five levels "
            "of wavelet thresholding. The windows and the thresholds are our choice."
        )
        findings = {
            "seizures": count,
            "share_rising": rising,
            "estimators": results,
            "rank_sum": tests,
        }
        return study.finish(
            "The trend of D in seizures (Li et al. 2021)", protocol, comparison, findings
        )


def _means(
    study: Study, seizures: list[Seizure], features: dict[str, Features]
) -> tuple[list[Row], dict[Arm, list[Any]]]:
    """A seizure counts only if every arm has a value, so that all are compared on the same ones."""
    rows, courses = [], defaultdict(list)
    for seizure in seizures:
        if not all(seizure.recording in each for each in features.values()):
            continue
        own: list[Row] = []
        lines = []
        for signal, estimator in ARMS:
            course = seizure.course(features[signal][seizure.recording][estimator])
            normal, ictal = (
                drawing.mean(course.values[:, w]) for w in (course.normal, course.ictal)
            )
            means = {"normal": normal, "seizure": ictal, "change": ictal - normal}
            own.append(seizure.describe() | {"signal": signal, "estimator": estimator} | means)
            lines.append((course.times, drawing.mean(course.values, axis=0)))
        if not np.isfinite([row["change"] for row in own]).all():
            reason = "has no window with a value in it, or none outside it (is it flat?)"
            study.leave_out(seizure.recording, f"the seizure at {seizure.onset:g} s {reason}")
            continue
        rows += own
        for arm, line in zip(ARMS, lines, strict=True):
            courses[arm].append(line)
    return rows, courses


def _statistics(arm: Arm, rows: list[Row], changes: np.ndarray, rng: np.random.Generator) -> Row:
    interval, normality = (np.nan, np.nan), (np.nan, np.nan)
    if len(changes) >= 3 and np.ptp(changes) > 0:
        with warnings.catch_warnings(action="ignore"):  # of a resample with one value repeated
            resampled = stats.bootstrap((changes,), np.mean, method="percentile", random_state=rng)
        interval, normality = resampled.confidence_interval, stats.shapiro(changes)
    return {
        "signal": arm[0],
        "estimator": arm[1],
        "normal": np.mean([row["normal"] for row in rows]),
        "seizure": np.mean([row["seizure"] for row in rows]),
        "change_from": interval[0],
        "change_to": interval[1],
        "share_rising": np.mean(changes > 0),
        "shapiro_w": normality[0],
        "shapiro_p": normality[1],
        "paper_shapiro_p": PAPER_SHAPIRO_P[arm[0]][ESTIMATORS.index(arm[1])],
    }


def _rank_sum(estimator: str, changes: dict[Arm, np.ndarray]) -> Row:
    statistic, p = stats.mannwhitneyu(changes["denoised", estimator], changes["raw", estimator])
    paper = PAPER_RANK_SUM_P[ESTIMATORS.index(estimator)]
    return {"estimator": estimator, "w": statistic, "p": p, "paper_p": paper}


def _rising(results: list[Row]) -> Any:
    figure, axes = drawing.new_figure(8, 3.8)
    places = np.arange(len(ESTIMATORS))
    for shift, (signal, colour) in zip((-0.2, 0.2), SIGNALS.items(), strict=True):
        shares = [100 * row["share_rising"] for row in results if row["signal"] == signal]
        bars = axes.bar(
            places + shift, shares, 0.38, color=colour, alpha=0.6, label=f"ours, {signal}"
        )
        axes.bar_label(bars, fmt="%.0f", padding=2)
        axes.axhline(100 * PAPER_RISING[signal], color=colour, ls="--", label=f"paper, {signal}")
    axes.set(ylabel="seizures in which D rises (%)", ylim=(0, 110))
    axes.set_xticks(places, ESTIMATORS)
    drawing.legend_below(figure, axes)
    return figure


def _courses(courses: dict[Arm, list[Any]]) -> Any:
    figure, axes = drawing.panels(len(ESTIMATORS), 3, 3.4, 2.6, sharey=True)
    for panel, estimator in zip(axes, ESTIMATORS, strict=True):
        for signal, colour in SIGNALS.items():
            drawing.draw_courses(panel, courses[signal, estimator], colour, signal)
        panel.set_title(estimator)
    figure.supylabel("D")
    drawing.legend_below(figure, axes[0])
    return figure


def _each_seizure(by_arm: dict[Arm, list[Row]]) -> Any:
    figure, grid = drawing.new_figure(10, 9, len(ESTIMATORS), len(SIGNALS), sharex=True)
    for axes, (arm, rows) in zip(grid.T.flat, by_arm.items(), strict=True):
        numbers = np.arange(1, len(rows) + 1)
        normal, seizure = ([row[key] for row in rows] for key in ("normal", "seizure"))
        axes.vlines(numbers, normal, seizure, color=GREY, linewidth=0.5)
        axes.plot(numbers, normal, ".", color="black", label="outside the seizure")
        axes.plot(numbers, seizure, ".", color=RED, label="in the seizure")
        axes.set_title("{1}, {0}".format(*arm), fontsize=10)
        axes.locator_params("x", integer=True)
    for axes in grid[-1]:
        axes.set_xlabel("seizure")
    figure.supylabel("mean D")
    drawing.legend_below(figure, grid[0, 0])
    return figure
