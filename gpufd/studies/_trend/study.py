"""The trend study: whether D rises in a seizure (Li et al. 2021)."""

from collections import defaultdict
from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple, Unpack

import numpy as np

from gpufd._pipeline.corpus.corpus import StudyProtocol
from gpufd._pipeline.corpus.values import Features
from gpufd._pipeline.options import LabelOptions, ReadOptions
from gpufd._pipeline.settings import Settings
from gpufd._plotting.pages import Row
from gpufd._readers.finding.sources import TimeSpans
from gpufd._utils.checks import check_choice
from gpufd.studies._glossary import BEYOND_THE_RANGE
from gpufd.studies._options import Folder, Options
from gpufd.studies._report import Conclusion, Summary
from gpufd.studies._seizures import After, AroundOnset, Seizure, check_span, find_seizures
from gpufd.studies._study import Study
from gpufd.studies._trend import figures, regions, statistics, text
from gpufd.studies._trend.amplitude_controls import measure_controls
from gpufd.studies._trend.arms import ESTIMATORS, SIGNALS, Arm, MeasuredSeizure
from gpufd.studies._trend.statistics import ArmResult, Change, ChangesByArm

PROTOCOL = StudyProtocol(takes=(ReadOptions, LabelOptions), preset="li2021")
PREPROCESSING = {"raw": "none", "denoised": None}  # None leaves it to the preset


class _MeasuredSignal(NamedTuple):
    """The values of all estimators on the raw or the denoised signal."""

    settings: Settings
    features: Features
    shares_with_region: dict[str, float]  # by estimator


class _Analysis(NamedTuple):
    """The statistics of all seizures."""

    changes: list[Change]
    by_arm: ChangesByArm
    results: list[ArmResult]
    rank_sum_rows: list[Row]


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
    r"""Compare the mean fractal dimension in and out of each seizure.

    As in Li et al. (2021), D is measured by Higuchi's method and four forms of RSE, on the raw and
    the denoised signal. After denoising, a higher amplitude alone raises D, so two controls are
    added: the seizure at the background's amplitude, and the background at the seizure's.

    Parameters
    ----------
    inputs : path, MNE object, or list of them
        Recordings or folders as for `gpufd.run`, results files, or both. The controls need the
        recordings.
    output : path
        The folder for the tables, figures, summary.json and index.html.
    span : float, default 400
        The seconds that are taken before each onset.
    after : float or "end", optional
        The seconds after each onset, or "end" for the whole seizure. The default is `span`.
    window : float, default 1
        The windows' length in seconds.
    region : {"auto", "batch"}, default "auto"
        Whether RSE seeks a scaling region in each window, or uses one for all of them.
    **options
        `channels`, `exclude`, `rate`, `decimal`, `seizures`, `seizure_labels`, `pattern` and
        `participants` as in `gpufd.run`, and the options that `gpufd.studies` lists.

    Returns
    -------
    dict
        The contents of summary.json. Beside the `verdict`, it has the numbers of `seizures` and
        `patients`, each signal's `share_rising`, and the statistics of all `estimators`.

    References
    ----------
    Li, Li, Xia, Feng and Feng (2021), Algorithms 14, 316. doi:10.3390/a14110316

    Examples
    --------
    One recording, which is rougher in its seizure:

    >>> import pathlib, tempfile
    >>> folder = pathlib.Path(tempfile.mkdtemp())
    >>> steps = gpufd.signals.fgn(30 * 256, 0.8, seed=0)
    >>> steps[15 * 256 : 20 * 256] = gpufd.signals.fgn(5 * 256, 0.3, seed=1)
    >>> np.save(folder / "eeg.npy", steps.cumsum())
    >>> _ = (folder / "seizures.csv").write_text("recording,onset,end\neeg,15,20\n")
    >>> summary = gpufd.studies.trend(
    ...     folder / "eeg.npy", folder / "study", span=10,
    ...     seizures=folder / "seizures.csv", rate=256,
    ... )
    >>> summary["seizures"], summary["share_rising"]["raw"]
    (1, 1.0)
    """
    around = check_span(span, after)
    parameters: Row = {"span": around.before, "after": around.after, "window": window}
    if check_choice("region", region, ("auto", "batch")) == "batch":
        parameters["region"] = region
    with Study("trend", inputs, output, PROTOCOL, parameters, options) as study:
        seizures = find_seizures(study, around)
        signals = {
            signal: _measure_signal(study, signal, seizures, around, window, region)
            for signal in SIGNALS
        }
        measured = _collect_courses(study, seizures, signals)
        if not measured:
            study.give_up("no seizure has usable windows both in it and outside it")

        analysis = _analyse(measured)
        region_rows = _tabulate_regions(signals)
        _fill_report(study, measured, analysis, region_rows, signals["denoised"].settings)
        n_patients = len({seizure.patient for seizure, _ in measured})
        shares_with_region = [row["share_with_region"] for row in region_rows]
        conclusion = Conclusion(
            title=text.TITLE,
            verdict=text.state_verdict(analysis.results, analysis.by_arm, n_patients),
            protocol=text.describe_protocol(window, around),
            comparison=text.compare_with_paper(len(measured), analysis.results, shares_with_region),
        )
        findings = {
            "seizures": len(measured),
            "patients": n_patients,
            "share_rising": statistics.average_shares_rising(analysis.results),
            "estimators": [result._asdict() for result in analysis.results],
            "rank_sum": analysis.rank_sum_rows,
            "regions": region_rows,
        }
        return study.finish(conclusion, findings)


def _measure_signal(
    study: Study,
    signal: str,
    seizures: list[Seizure],
    around: AroundOnset,
    window: float,
    region: str,
) -> _MeasuredSignal:
    """Read or compute the values around the seizures, on the raw or the denoised signal.

    With `region` "batch", RSE fits all windows on one range of lengths. With "auto", it seeks a
    range in each.
    """
    wanted: dict[str, TimeSpans] = defaultdict(tuple)
    for seizure in seizures:
        wanted[seizure.recording] += (seizure.span,)
    settings = study.corpus.settings(window=window, preprocess=PREPROCESSING[signal])
    if region == "batch":
        settings, shares = regions.fix_batch_regions(study, settings, seizures)
    only_near_onsets = replace(settings, around_onsets=(around.before, around.after))
    features = study.features(signal, only_near_onsets, wanted)
    if region == "auto":
        shares = regions.compute_shares_with_region(features, seizures)
    return _MeasuredSignal(settings, features, shares)


def _collect_courses(
    study: Study, seizures: list[Seizure], signals: dict[str, _MeasuredSignal]
) -> list[MeasuredSeizure]:
    """Return each seizure with D against time around it, for each estimator and form of the signal.

    The forms are raw, denoised, and the controls for amplitude where the samples can be read. A
    seizure counts only if every estimator has a value both raw and denoised, so that they compare.
    """
    usable = []
    for seizure in seizures:
        recording = seizure.recording
        if not all(recording in signal.features for signal in signals.values()):
            continue
        courses = {}
        for signal, estimator in product(SIGNALS, ESTIMATORS):
            series = signals[signal].features[recording][estimator]
            courses[Arm(signal, estimator)] = seizure.read_course(series)
        changes = statistics.compute_changes(MeasuredSeizure(seizure, courses))
        if not all(np.isfinite(change.difference) for change in changes):
            reason = "has no window with a value in it, or none outside it (is it flat?)"
            study.leave_out(recording, f"the seizure at {seizure.onset:g} s {reason}")
            continue

        if study.has_samples(recording):
            denoised = courses[Arm("denoised", "higuchi")]
            settings = signals["denoised"].settings
            courses |= measure_controls(seizure, settings, denoised, study.backend)
        else:
            study.leave_out(recording, "its file is gone, so it is not in the controls")
        usable.append(MeasuredSeizure(seizure, courses))
    return usable


def _analyse(measured: list[MeasuredSeizure]) -> _Analysis:
    """Compute each seizure's change of D, and the statistics of each estimator on each signal."""
    changes = [change for seizure in measured for change in statistics.compute_changes(seizure)]
    by_arm = statistics.group_by_arm(changes)
    results = [statistics.summarise_arm(arm, by_arm[arm]) for arm in by_arm]
    rank_sum_rows = [statistics.compare_denoised_with_raw(name, by_arm) for name in ESTIMATORS]
    return _Analysis(changes, by_arm, results, rank_sum_rows)


def _tabulate_regions(signals: dict[str, _MeasuredSignal]) -> list[Row]:
    """Return the rows of regions.csv."""
    rows = []
    for signal, measured in signals.items():
        for estimator, share in measured.shares_with_region.items():
            rows.append({"signal": signal, "estimator": estimator, "share_with_region": share})
    return rows


def _fill_report(
    study: Study,
    measured: list[MeasuredSeizure],
    analysis: _Analysis,
    region_rows: list[Row],
    denoised_settings: Settings,
) -> None:
    """Add the study's tables and figures."""
    report = study.report
    shares = figures.draw_shares_rising(analysis.results)
    report.add_figure("rising", "The share of seizures in which D rises", shares)
    result_rows = [result._asdict() for result in analysis.results]
    report.add_table("estimators", "By signal and estimator", result_rows, BEYOND_THE_RANGE)
    caption = "Where the paper's rule finds no scaling region, RSE is fitted on all lengths."
    report.add_table("regions", "Windows that have a scaling region", region_rows, caption)
    if study.has_samples(measured[0].seizure.recording):
        example = figures.draw_example(measured[0], denoised_settings)
        report.add_figure("example", "One seizure", example)
    courses = figures.draw_courses(measured)
    report.add_figure("courses", "D around the onset", courses, "Median and middle half.")
    means = figures.draw_means(analysis.by_arm)
    report.add_figure("means", "Mean D in and out of each seizure", means)
    report.add_table("rank_sum", "Denoised changes against raw ones", analysis.rank_sum_rows)
    report.add_table("seizures", "By seizure", [change.as_row() for change in analysis.changes])
