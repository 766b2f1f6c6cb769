"""The preictal study: whether Hurst exponents change before a seizure (Lucas et al. 2023)."""

from typing import Any, Unpack

from gpufd._pipeline.corpus.corpus import StudyProtocol
from gpufd._pipeline.corpus.values import Features
from gpufd._pipeline.options import LabelOptions, PreprocessOptions, ReadOptions, StateOptions
from gpufd._plotting.pages import Row
from gpufd._utils.checks import check_choice, check_int
from gpufd.studies._options import Folder, Options
from gpufd.studies._preictal import figures, text
from gpufd.studies._preictal.analysis import (
    ALARMS,
    SPLITS,
    PatientAnalysis,
    analyse_patient,
    average_areas,
)
from gpufd.studies._preictal.patients import (
    MIN_INTERICTAL,
    MIN_PREICTAL,
    PatientWindows,
    collect_patients,
)
from gpufd.studies._report import Conclusion, Report, Summary
from gpufd.studies._study import WHOLE_RECORDING, Study

PAPER_PREICTAL_S = 360  # our reading of the paper's "a few minutes before the onset"
PROTOCOL = StudyProtocol(
    takes=(ReadOptions, PreprocessOptions, LabelOptions, StateOptions), preset="lucas2023"
)


class PreictalOptions(Options, PreprocessOptions, StateOptions):
    """What the preictal study takes. Those of gpufd.run mean the same here."""


def preictal(
    inputs: Any,
    output: Folder,
    *,
    window: float = 120,
    states: str = "timeline",
    repeats: int = 20,
    **options: Unpack[PreictalOptions],
) -> Summary:
    r"""Test whether wavelet Hurst exponents tell preictal windows from interictal ones.

    As in Lucas et al. (2023), each patient is tested apart, with exponents of single channels, of
    pairs, and of all channels together. The paper's test takes windows as independent, so the
    verdict rests on tests that count recordings. A patient needs 110 interictal and 10 preictal
    windows.

    Parameters
    ----------
    inputs : path, MNE object, or list of them
        Recordings or folders as for `gpufd.run`, results files, or both.
    output : path
        The folder for the tables, figures, summary.json and index.html.
    window : float, default 120
        The windows' length in seconds.
    states : {"timeline", "paper"}, default "timeline"
        With "timeline", the states are those of `gpufd.run`. With "paper", every window of a file
        with no seizure is interictal, and preictal defaults to the 6 minutes before an onset in
        the same file.
    repeats : int, default 20
        The number of splits that each AUC is the mean of. They are made at random as in the
        paper, and again by recording.
    **options
        The limits `preictal`, `postictal` and `interictal`, and `preprocess`, which default to
        those of the results files. Also `channels`, `exclude`, `rate`, `decimal`, `seizures`,
        `seizure_labels`, `pattern` and `participants`. All are as in `gpufd.run`.
        `gpufd.studies` lists the rest.

    Returns
    -------
    dict
        The contents of summary.json. Beside the `verdict`, it has the mean `auc` and
        `auc_distance` by split and method, and each patient's results in `by_patient`.

    References
    ----------
    Lucas, Abry, Wendt and Didier (2023), EUSIPCO. HAL emse-04216653

    Examples
    --------
    One recording, which turns smoother for 80 s before its seizure:

    >>> import pathlib, tempfile
    >>> folder = pathlib.Path(tempfile.mkdtemp())
    >>> steps = gpufd.signals.fgn(700 * 256, 0.4, size=2, seed=0)
    >>> steps[:, 600 * 256 : 680 * 256] = gpufd.signals.fgn(80 * 256, 0.8, size=2, seed=1)
    >>> np.save(folder / "eeg.npy", steps.cumsum(axis=1))
    >>> _ = (folder / "seizures.csv").write_text("recording,onset,end\neeg,680,700\n")
    >>> summary = gpufd.studies.preictal(
    ...     folder / "eeg.npy", folder / "study", window=4, repeats=2,
    ...     preictal=80, interictal=80, seizures=folder / "seizures.csv", rate=256,
    ... )
    >>> summary["auc"]["random"]["eigen"] > 0.9
    True
    """
    by_file = check_choice("states", states, ("timeline", "paper")) == "paper"
    repeats = check_int("repeats", repeats, 1, 10_000)
    parameters: Row = {"window": window, "repeats": repeats}
    if by_file:
        parameters["states"] = states
        if options.get("preictal") is None:
            options["preictal"] = PAPER_PREICTAL_S
    with Study("preictal", inputs, output, PROTOCOL, parameters, options) as study:
        limits = study.corpus.state_limits
        patients = collect_patients(study, _measure_exponents(study, window), by_file)
        if not patients:
            needed = f"{MIN_INTERICTAL} interictal and {MIN_PREICTAL} preictal windows"
            study.give_up(f"no patient has {needed}: try a shorter --window or --interictal")
        analyses = [analyse_patient(patient, repeats, study.rng) for patient in patients]

        _fill_report(study.report, patients, analyses)
        conclusion = Conclusion(
            title=text.TITLE,
            verdict=text.state_verdict(analyses),
            protocol=text.describe_protocol(window, limits, by_file),
            comparison=text.compare_with_paper(analyses),
        )
        findings: Row = {"patients": len(patients)}
        for alarm in ALARMS:
            findings[alarm] = {split: average_areas(analyses, alarm, split) for split in SPLITS}
        findings["by_patient"] = _tabulate_patients(analyses)
        return study.finish(conclusion, findings)


def _measure_exponents(study: Study, window: float) -> Features:
    """Read or compute the exponents of the annotated recordings.

    They are of the paper's channels, unless the recordings lack those, or the results files hold
    the exponents only for all channels. Channels that the user names take the place of both.
    """
    corpus = study.corpus
    wanted = {}
    for entry in corpus.entries:
        if entry.seizures is None:
            study.leave_out(entry.source.name, "not annotated")
        else:
            wanted[entry.source.name] = WHOLE_RECORDING
    papers_channels = corpus.settings(window=window)
    all_channels = corpus.settings(window=window, channels=corpus.options.get("channels", []))

    if study.values.are_stored(papers_channels, wanted):
        settings = papers_channels
    elif not study.values.has_channels(papers_channels, wanted):
        settings = all_channels
    elif study.values.are_stored(all_channels, wanted):
        settings = all_channels
        study.note(
            "the results hold the estimators for all EEG channels, and those were used in place of "
            "the paper's 19 (study the recordings alone for the paper's)"
        )
    else:
        settings = papers_channels
    return study.features("wavelets", settings, wanted)


def _tabulate_patients(analyses: list[PatientAnalysis]) -> list[Row]:
    """Return a row for each patient and method."""
    return [result.as_row() for analysis in analyses for result in analysis.values()]


def _fill_report(
    report: Report, patients: list[PatientWindows], analyses: list[PatientAnalysis]
) -> None:
    """Add the study's tables and figures."""
    caption = "A split by recording needs two interictal recordings."
    report.add_table("patients", "By patient", _tabulate_patients(analyses), caption)
    for split, description in SPLITS.items():
        rocs = figures.draw_rocs(analyses, split)
        report.add_figure(f"roc_{split}", f"ROC curves, {description}", rocs)
    caption = "The paper's test. Below the dashed line is significant if windows were independent."
    report.add_figure("p_values", "Sorted p-values", figures.draw_sorted_p(analyses), caption)
    report.add_figure("distributions", "The exponents", figures.draw_distributions(patients))
    component_rows = []
    for analysis in analyses:
        for result in analysis.values():
            component_rows += result.component_rows()
    report.add_table("components", "Tests by component", component_rows)
