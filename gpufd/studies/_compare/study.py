"""The compare study: which measures differ between two conditions or groups, and where."""

from itertools import compress
from typing import Any, Unpack

import numpy as np

from gpufd._inference.contrast import ALPHA, MIN_IN_A_TEST, Contrast
from gpufd._inference.medians import (
    Levels,
    Medians,
    RecordingSeries,
    check_column_and_levels,
    compute_medians,
)
from gpufd._pipeline.corpus.values import Features
from gpufd._plotting.pages import Row
from gpufd._utils.checks import check_names
from gpufd._utils.text import format_list
from gpufd.studies._compare import figures, text
from gpufd.studies._compare.statistics import ChannelTest, RankedMeasure, rank_measures, run_tests
from gpufd.studies._options import OPEN_PROTOCOL, Folder, OpenOptions
from gpufd.studies._report import Report, Summary
from gpufd.studies._study import Study

DEFAULTS = {"estimators": ["higuchi", "band_power"]}
MAX_MEASURES_DRAWN = 8


def compare(
    inputs: Any,
    output: Folder,
    *,
    by: str,
    levels: Levels = None,
    **options: Unpack[OpenOptions],
) -> Summary:
    """Test every measure and channel for a difference between two conditions or groups.

    Each participant gives one median for each level. The p-values come from permuting the levels,
    and are corrected for all tests together by max-T permutation (family-wise error). The design
    is paired where the participants have both levels.

    Parameters
    ----------
    inputs : path, MNE object, or list of them
        Recordings or folders as for `gpufd.run`, results files, or both.
    output : path
        The folder for the tables, figures, summary.json and index.html.
    by : str
        The column to compare by: "state", "event", or one of `pattern` or `participants`.
    levels : str or sequence of str, optional
        Two values of that column, A and B. Effects are B minus A. They may be left out where the
        column has only two.
    **options
        The options of `gpufd.run`, such as `estimators`, `window` and `preprocess`, and those
        that `gpufd.studies` lists. Any that is not given is as the results files have it. For
        recordings alone, the estimators default to higuchi and band_power.

    Returns
    -------
    dict
        The contents of summary.json. Beside the `verdict`, it has the numbers of `tests` and of
        `significant` ones, whether they were `paired`, and the clearest channel of all `measures`.

    References
    ----------
    Westfall and Young (1993), Resampling-Based Multiple Testing.

    Examples
    --------
    Eight participants, whose signal is rougher in a task than at rest:

    >>> import pathlib, tempfile
    >>> folder = pathlib.Path(tempfile.mkdtemp())
    >>> for i in range(8):
    ...     np.save(folder / f"p{i}_rest.npy", gpufd.signals.fbm(2048, 0.7, seed=i))
    ...     np.save(folder / f"p{i}_task.npy", gpufd.signals.fbm(2048, 0.4, seed=8 + i))
    >>> summary = gpufd.studies.compare(
    ...     sorted(folder.glob("*.npy")), folder / "study", by="condition",
    ...     pattern="{patient}_{condition}", estimators="higuchi", window=4, rate=128,
    ... )
    >>> summary["paired"], summary["significant"]
    (True, 1)
    """
    check_names("levels", levels)  # before anything is computed
    parameters = {"by": str(by), "levels": levels}
    with Study("compare", inputs, output, OPEN_PROTOCOL, parameters, options) as study:
        _, features = study.chosen_features(DEFAULTS)
        recordings = _label_recordings(study, features)
        try:
            column, levels = check_column_and_levels(list(recordings.values()), by, levels)
        except ValueError as error:
            study.give_up(str(error))
        medians = compute_medians(list(recordings.values()), column, levels)
        contrast = Contrast.between(medians.comparable())
        _list_unused_recordings(study, recordings, medians, contrast)
        design = text.describe_design(contrast, levels)
        if not (contrast.counts >= MIN_IN_A_TEST).any() or contrast.smallest_possible_p > ALPHA:
            study.give_up(
                f"there are {design}, and no test of so few could be significant at 5%. "
                f"The participants are {format_list(medians.patients, 8) or 'none'}: if that is "
                'wrong, say who they are with --pattern, as in "{group}/{patient}" or '
                '"{patient}_{task}"'
            )

        tests = run_tests(medians, contrast, study.rng)
        measures = rank_measures(tests)
        _fill_report(study.report, medians, contrast, levels, tests, measures)
        findings = {
            "by": column,
            "levels": levels,
            "paired": contrast.is_paired,
            "patients": contrast.used.sum(),
            "tests": sum(measure.n_channels for measure in measures),
            "significant": sum(measure.n_significant for measure in measures),
            "measures": [measure.as_row() for measure in measures],
        }
        rates = {round(next(iter(series.values())).rate, 2) for series in features.values()}
        conclusion = text.conclude(column, levels, design, measures, rates_differ=len(rates) > 1)
        return study.finish(conclusion, findings)


def _label_recordings(study: Study, features: Features) -> dict[str, RecordingSeries]:
    """Return each recording's values with its patient and fields, by the recording's name."""
    recordings = {}
    for entry in study.corpus.entries:
        name = entry.source.name
        if name in features:
            labels = entry.labels
            recordings[name] = RecordingSeries(labels.patient.person, labels.fields, features[name])
    return recordings


def _list_unused_recordings(
    study: Study, recordings: dict[str, RecordingSeries], medians: Medians, contrast: Contrast
) -> None:
    """List as left out the recordings of patients who do not fit the design."""
    used_patients = set(compress(medians.patients, contrast.used))
    reason = "lacks values at one level" if contrast.is_paired else "is not at just one level"
    for name, recording in recordings.items():
        if recording.patient not in used_patients:
            study.leave_out(name, f"its participant {reason}")


def _fill_report(
    report: Report,
    medians: Medians,
    contrast: Contrast,
    levels: list[str],
    tests: list[ChannelTest],
    measures: list[RankedMeasure],
) -> None:
    """Add the study's tables and figures."""
    first, second = levels
    drawn = [measure.clearest for measure in measures[:MAX_MEASURES_DRAWN]]
    report.add_table(
        "measures",
        "The measures",
        [measure.as_row() for measure in measures],
        "Each measure at the channel where it differs most, with the clearest first.",
    )
    report.add_figure(
        "scalp",
        "Where on the head",
        figures.draw_scalp_maps(tests, [test.estimator for test in drawn]),
        f"{second} minus {first}. A white dot, or a red bar, is significant after correction.",
    )
    report.add_figure(
        "points",
        "Each participant",
        figures.draw_medians(medians, contrast, drawn, levels),
        "At the channel that differs most, which flatters. A line joins one participant's points.",
    )
    report.add_table("tests", "Every test", [test._asdict() for test in tests])
    report.add_table("patients", "The participants' medians", _tabulate_medians(medians, levels))


def _tabulate_medians(medians: Medians, levels: list[str]) -> list[Row]:
    """Return a row for each median that has windows behind it."""
    return [
        {
            "patient": medians.patients[patient],
            "level": levels[level],
            "estimator": medians.tests[test].measure,
            "channel": medians.tests[test].channel,
            "median": medians.values[level, patient, test],
            "windows": medians.windows[level, patient, test],
        }
        for level, patient, test in np.argwhere(medians.windows).tolist()
    ]
