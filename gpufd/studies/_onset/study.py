"""The onset study: whether D falls to a trough at a seizure's onset (Khoa et al. 2012)."""

from typing import Any, NamedTuple, Unpack

from gpufd._pipeline.corpus.corpus import StudyProtocol
from gpufd._pipeline.options import LabelOptions, ReadOptions
from gpufd._pipeline.settings import Settings
from gpufd._plotting.pages import Row
from gpufd._utils.checks import check_int
from gpufd.studies._glossary import BEYOND_THE_RANGE
from gpufd.studies._onset import figures, text
from gpufd.studies._onset.troughs import MethodResult, Trough, find_trough, summarise_method
from gpufd.studies._options import Folder, Options
from gpufd.studies._report import Conclusion, Report, Summary
from gpufd.studies._seizures import After, Seizure, check_span, find_seizures
from gpufd.studies._study import WHOLE_RECORDING, Study

ECG_OPTIONS = {"channels": ["ECG"]}  # which also finds EKG1 and the like
PROTOCOL = StudyProtocol(takes=(ReadOptions, LabelOptions), preset="khoa2012", variants=ECG_OPTIONS)
SHORT_SPAN_S = 20  # in a shorter span, none of the paper's windows would fit before the onset
MAIN_METHOD = "average_then_ica"  # which the example and the verdict use


class _Windowing(NamedTuple):
    """The windows' length and step as gpufd.run takes them, and the length as the page says it."""

    window: int | str
    step: int | str
    in_words: str


def onset(
    inputs: Any,
    output: Folder,
    *,
    span: float = 400,
    after: After | None = None,
    window: int | None = None,
    **options: Unpack[Options],
) -> Summary:
    r"""Test whether Higuchi's D falls to a trough at the onset of seizures.

    As in Khoa et al. (2012), D is followed in the roughest independent component, with and without
    a moving average first, and in the ECG. A trough within one window's length of the onset counts
    as at the onset. The verdict sets the share of those against chance.

    Parameters
    ----------
    inputs : path, MNE object, or list of them
        Recordings or folders as for `gpufd.run`, results files, or both.
    output : path
        The folder for the tables, figures, summary.json and index.html.
    span : float, default 400
        The seconds before each onset in which the trough is sought.
    after : float or "end", optional
        The seconds after each onset, or "end" for the whole seizure. The default is `span`.
    window : int, optional
        The windows' length in samples. By default they last the paper's 16 s, or 8 s if the span
        is under 20 s. They overlap by half.
    **options
        `channels`, `exclude`, `rate`, `decimal`, `seizures`, `seizure_labels`, `pattern` and
        `participants` as in `gpufd.run`, and the options that `gpufd.studies` lists.

    Returns
    -------
    dict
        The contents of summary.json. Beside the `verdict`, it has the number of `seizures`, and
        for each of the `methods` the share of troughs at the onset and the share by chance.

    References
    ----------
    Khoa, Ha and Toi (2012), Higuchi fractal properties of onset epilepsy electroencephalogram.

    Examples
    --------
    One recording, which turns smooth for 4 s at the onset:

    >>> import pathlib, tempfile
    >>> folder = pathlib.Path(tempfile.mkdtemp())
    >>> steps = np.random.default_rng(0).laplace(size=(2, 40 * 256))
    >>> steps[:, 20 * 256 : 24 * 256] = gpufd.signals.fgn(4 * 256, 0.95, size=2, seed=0)
    >>> np.save(folder / "eeg.npy", steps.cumsum(axis=1))
    >>> _ = (folder / "seizures.csv").write_text("recording,onset,end\neeg,20,24\n")
    >>> summary = gpufd.studies.onset(
    ...     folder / "eeg.npy", folder / "study", span=15, window=1024,
    ...     seizures=folder / "seizures.csv", rate=256,
    ... )
    >>> summary["methods"][0]["share_at_onset"]
    1.0
    """
    around = check_span(span, after)
    windowing = _choose_windowing(span, window)
    parameters = {"span": around.before, "after": around.after, "window": window}
    with Study("onset", inputs, output, PROTOCOL, parameters, options) as study:
        seizures = find_seizures(study, around)
        by_method = {}
        for method, settings_options in _list_methods(study.seed).items():
            settings = study.corpus.settings(
                window=windowing.window, step=windowing.step, **settings_options
            )
            troughs = _find_troughs(study, seizures, method, settings)
            if not troughs:
                continue
            by_method[method] = troughs
            if method == MAIN_METHOD and study.has_samples(troughs[0].seizure.recording):
                example = figures.draw_example(troughs[0], settings)
                study.report.add_figure("example", "One seizure", example)
        if not by_method:
            study.give_up("no seizure has windows either side of its onset: lengthen --span")

        results = [summarise_method(method, troughs) for method, troughs in by_method.items()]
        all_troughs = [trough for troughs in by_method.values() for trough in troughs]
        _fill_report(study.report, by_method, results, span)
        judged = by_method.get(MAIN_METHOD, all_troughs)
        conclusion = Conclusion(
            title=text.TITLE,
            verdict=text.state_verdict(judged, all_troughs[0].window_s),
            protocol=text.describe_protocol(windowing.in_words, around),
            comparison=text.compare_with_paper(results),
        )
        onsets = {(trough.seizure.recording, trough.seizure.onset) for trough in all_troughs}
        findings = {"seizures": len(onsets), "methods": [result._asdict() for result in results]}
        return study.finish(conclusion, findings)


def _choose_windowing(span: float, n_samples: int | None) -> _Windowing:
    """Return windows that overlap by half, of this many samples or else of the default length."""
    if n_samples is None:
        seconds = text.PAPER_WINDOW_S // 2 if span < SHORT_SPAN_S else text.PAPER_WINDOW_S
        return _Windowing(seconds, seconds // 2, f"{seconds} s")
    length = check_int("window", n_samples, 2)
    return _Windowing(f"{length}samples", f"{length // 2}samples", f"{length} samples")


def _list_methods(seed: int) -> dict[str, Row]:
    """Return the options of gpufd.run that make each of the paper's three signals."""
    ica = {"name": "ica", "seed": seed}
    return {
        "ica": {"preprocess": [ica]},
        "average_then_ica": {"preprocess": ["moving_average", ica]},
        "ecg": {"preprocess": "none", **ECG_OPTIONS},
    }


def _find_troughs(
    study: Study, seizures: list[Seizure], method: str, settings: Settings
) -> list[Trough]:
    """Return the seizures' troughs by one method, and list those that have none as left out."""
    wanted = {seizure.recording: WHOLE_RECORDING for seizure in seizures}
    features = study.features(method, settings, wanted, is_optional=method == "ecg")
    troughs = []
    for seizure in seizures:
        if seizure.recording not in features:
            continue
        trough = find_trough(seizure, method, features[seizure.recording]["higuchi"])
        if trough is None:
            reason = "lacks values on one side of its onset (is it flat, or the span short?)"
            study.leave_out(seizure.recording, f"the seizure at {seizure.onset:g} s {reason}")
        else:
            troughs.append(trough)
    return troughs


def _fill_report(
    report: Report, by_method: dict[str, list[Trough]], results: list[MethodResult], span: float
) -> None:
    """Add the tables and figures that cover all seizures."""
    report.add_figure(
        "courses",
        "D around the onset",
        figures.draw_courses(by_method),
        "D minus its mean before the onset; the median and interquartile range of the seizures.",
    )
    report.add_figure("troughs", "When D is lowest", figures.draw_trough_times(by_method, span))
    report.add_table(
        "methods",
        "By method",
        [result._asdict() for result in results],
        "A trough is at the onset if it is within one window's length of it.",
    )
    rows = [trough.as_row() for troughs in by_method.values() for trough in troughs]
    report.add_table("seizures", "By seizure", rows, BEYOND_THE_RANGE)
