"""Do the Hurst exponents change before a seizure? (Lucas et al. 2023)"""

from collections import Counter, defaultdict
from typing import Any, NamedTuple, Unpack

import numpy as np
from scipy import stats

from gpufd._checks import positive, whole
from gpufd._pictures import drawing
from gpufd._pictures.drawing import BLUE, RED
from gpufd._pictures.pages import Row
from gpufd._readers.timeline import Horizons
from gpufd.studies import _detection
from gpufd.studies._features import Features
from gpufd.studies._study import Folder, Options, Study, Summary, compared

LABELS = {"eigen": "eigen_wavelet", "univariate": "wavelet_hurst", "cross": "cross_wavelet"}
COLOURS = {"eigen": RED, "univariate": BLUE, "cross": "black"}
SPLITS = {"random": "split at random", "recording": "split by recording"}
FEWEST_PREICTAL = _detection.FEWEST_TEST_WINDOWS
FEWEST_INTERICTAL = _detection.NULL_WINDOWS + _detection.FEWEST_TEST_WINDOWS
DEFAULT = Horizons()


class Patient(NamedTuple):
    name: str
    preictal: dict[str, np.ndarray]  # by method, (window, component)
    interictal: dict[str, np.ndarray]
    recording: np.ndarray  # of each interictal window, as a number


def preictal(
    inputs: Any,
    output: Folder,
    *,
    window: float = 120,
    preictal: float = DEFAULT.preictal,
    postictal: float = DEFAULT.postictal,
    interictal: float = DEFAULT.interictal,
    repeats: int = 20,
    **options: Unpack[Options],
) -> Summary:
    """Lucas et al. (2023): tells preictal windows from interictal ones, for each patient.

    The horizons are gpufd.run's, in seconds. Each AUC is the mean over `repeats` draws of the null,
    split from the test windows both at random, as in the paper, and by recording.
    """
    horizons = Horizons(*map(positive, Horizons._fields, (preictal, postictal, interictal)))
    own = {"window": window, **horizons._asdict(), "repeats": whole("repeats", repeats, 1, 10_000)}
    with Study("preictal", inputs, output, own, **options) as study:
        patients = _patients(study, _features(study, window), horizons)
        if not patients:
            needs = f"{FEWEST_INTERICTAL} interictal and {FEWEST_PREICTAL} preictal windows"
            study.give_up(f"no patient has {needs}: try a shorter --window or --interictal")
        p_values = {
            (patient.name, m): _detection.rank_sum(patient.preictal[m], patient.interictal[m])
            for patient in patients
            for m in LABELS
        }
        rows, curves = [], {}
        for patient in patients:
            areas, curves[patient.name] = _detect(patient, own["repeats"], study.rng)
            rows += [_row(patient, m, p_values[patient.name, m]) | areas[m] for m in LABELS]

        for split, heading in SPLITS.items():
            study.figure(f"roc_{split}", f"ROC curves, {heading}", _roc(curves, rows, split))
        about = "Below the dashed line is significant at a false discovery rate of 0.05."
        study.figure("p_values", "Sorted p-values", _sorted_p(patients, p_values), about)
        study.figure("distributions", "The exponents", _distributions(patients))
        study.table(
            "patients", "By patient", rows, "A split by recording needs two interictal ones."
        )
        tests = [
            {"patient": name, "method": method, "component": i, "p": p, "adjusted_p": adjusted}
            for (name, method), own_p in p_values.items()
            for i, (p, adjusted) in enumerate(
                zip(own_p, stats.false_discovery_control(own_p), strict=True), 1
            )
        ]
        study.table("components", "Rank-sum tests by component", tests)

        protocol = (
            f"Wavelet Hurst exponents (db2, octaves 1 to 4) of {window} s windows. Preictal is "
            f"within {preictal:g} s of an onset and at least {postictal:g} s after the last "
            f"seizure; interictal is {interictal:g} s or more from every seizure. Those horizons "
            "are our choice."
        )
        title = "Preictal against interictal EEG (Lucas et al. 2023)"
        return study.finish(title, protocol, *_conclusions(rows))


def _features(study: Study, window: float) -> Features:
    corpus, wanted = study.corpus, {}
    for entry in corpus.entries:
        if entry.seizures is None:
            study.leave_out(entry.source.name, "not annotated")
        else:
            wanted[entry.source.name] = ()
    papers = study.settings("lucas2023", window=window)  # with the user's channels, if any
    as_read = study.settings(None, window=window, estimators=list(LABELS.values()))
    for settings in (papers, as_read) * corpus.has_results:
        if (stored := corpus.stored(settings, wanted)) is not None:
            return stored
    suits = any(not entry.problem for entry in corpus.opened(papers, wanted))
    return study.features("wavelets", papers if suits else as_read, wanted)


def _patients(study: Study, features: Features, horizons: Horizons) -> list[Patient]:
    recordings, patients = defaultdict(list), []
    for entry in study.corpus.entries:
        if entry.source.name in features:
            recordings[entry.patient].append(entry.source.name)
    for patient, names in recordings.items():
        layouts = {name: str([it.names() for it in features[name].values()]) for name in names}
        usual = Counter(layouts.values()).most_common(1)[0][0]
        chosen = {}
        for name in names:
            if layouts[name] != usual:
                study.leave_out(name, "its channels differ from most of the patient's recordings")
            else:
                chosen[name] = _windows(features[name], horizons)
        before, far = (
            {m: np.vstack([each[state][m] for each in chosen.values()]) for m in LABELS}
            for state in (0, 1)
        )
        counts = len(before["eigen"]), len(far["eigen"])
        if counts[0] < FEWEST_PREICTAL or counts[1] < FEWEST_INTERICTAL:
            for name in chosen:
                has = "{} preictal and {} interictal windows".format(*counts)
                study.leave_out(name, f"{patient} has only {has} that are not flat")
            continue
        sizes = [len(each[1]["eigen"]) for each in chosen.values()]
        patients.append(Patient(patient, before, far, np.repeat(range(len(sizes)), sizes)))
        for name, each in chosen.items():
            if not any(len(state["eigen"]) for state in each):
                study.leave_out(name, "it has no preictal or interictal window that is not flat")
    return patients


def _windows(series: dict[str, Any], horizons: Horizons) -> list[dict[str, np.ndarray]]:
    """The preictal and the interictal ones that have every value."""
    values = {method: series[label].trusted_values().T for method, label in LABELS.items()}
    eigen = series["eigen_wavelet"]
    usable = np.isfinite(np.hstack(list(values.values()))).all(axis=1) & (eigen.states() != "ictal")
    ahead, behind = eigen.group["to_onset_s"][:], eigen.group["from_offset_s"][:]
    before = (ahead < horizons.preictal) & (behind >= horizons.postictal)
    far = (np.minimum(ahead, behind) >= horizons.interictal) & (ahead >= horizons.preictal)
    return [{m: each[usable & state] for m, each in values.items()} for state in (before, far)]


def _detect(patient: Patient, repeats: int, rng: np.random.Generator) -> tuple[dict[str, Row], Row]:
    """Mean areas by method, and mean curves by split and method. All methods get the same draws."""
    areas: dict[str, Row] = defaultdict(dict)
    curves: dict[Any, np.ndarray] = {}
    groups = np.arange(len(patient.recording)), patient.recording
    for split, group in zip(SPLITS, groups, strict=True):
        draws = list(_detection.draws(group, len(patient.preictal["eigen"]), repeats, rng))
        for method in LABELS:
            states = patient.preictal[method], patient.interictal[method]
            found = [_detection.detection(*states, draw) for draw in draws]
            areas[method][f"auc_{split}"] = drawing.mean([area for area, _ in found])
            if found:
                curves[split, method] = np.mean([curve for _, curve in found], axis=0)
    return areas, curves


def _row(patient: Patient, method: str, p: np.ndarray) -> Row:
    return {
        "patient": patient.name,
        "method": method,
        "preictal_windows": len(patient.preictal[method]),
        "interictal_windows": len(patient.interictal[method]),
        "components": len(p),
        "significant": (stats.false_discovery_control(p) <= _detection.ALPHA).sum(),
        "score": _detection.score(p),
    }


def _conclusions(rows: list[Row]) -> tuple[list[Row], Row]:
    def column(method: str, key: str) -> np.ndarray:
        return np.array([row[key] for row in rows if row["method"] == method])

    count = len(rows) // len(LABELS)
    comparison = [
        compared("patients with enough windows", "8 of CHB-MIT's", f"{count} of those given")
    ]
    for finding, key, other, paper in (
        ("score", "score", "univariate", "for all 8"),
        ("AUC", "auc_random", "univariate", "for all 8"),
        ("AUC", "auc_random", "cross", "as good or better for 6 of 8"),
        ("AUC by recording", "auc_recording", "univariate", "not tried"),
    ):
        lead = column("eigen", key) - column(other, key)
        ahead, level = (lead > 0).sum(), (lead == 0).sum()
        ours = f"for {ahead} of {np.isfinite(lead).sum()}, and level for {level}"
        comparison.append(compared(f"eigen beats {other} in {finding}", paper, ours))
    auc = {
        split: {method: drawing.mean(column(method, f"auc_{split}")) for method in LABELS}
        for split in SPLITS
    }
    for split, means in auc.items():
        ours = ", ".join(f"{method} {mean:.2f}" for method, mean in means.items())
        comparison.append(compared(f"mean AUC, {SPLITS[split]}", "not stated", ours))
    return comparison, {"patients": count, "auc": auc, "by_patient": rows}


def _roc(curves: dict[str, Any], rows: list[Row], split: str) -> Any:
    figure, panels = drawing.panels(len(curves), 4, 2.7, 2.8, sharex=True, sharey=True)
    areas = {(row["patient"], row["method"]): row[f"auc_{split}"] for row in rows}
    for axes, (name, own) in zip(panels, curves.items(), strict=True):
        axes.plot([0, 1], [0, 1], ":", color=drawing.GREY)
        axes.set(title=drawing.plain(name), aspect=1)
        for method in (m for m in LABELS if (split, m) in own):
            points = [0, *_detection.FALSE_ALARMS], [0, *own[split, method]]
            axes.plot(*points, color=COLOURS[method], label=f"{method} {areas[name, method]:.2f}")
            axes.legend(loc="lower right", fontsize=8, title="AUC", title_fontsize=8)
    figure.supxlabel("false alarms")
    figure.supylabel("detections")
    return figure


def _sorted_p(patients: list[Patient], p_values: dict[tuple[str, str], np.ndarray]) -> Any:
    figure, panels = drawing.panels(len(patients), 4, 2.7, 2.6)
    for axes, patient in zip(panels, patients, strict=True):
        for method in ("eigen", "univariate"):
            p = np.sort(p_values[patient.name, method]).clip(1e-300)
            ranks = np.arange(1, len(p) + 1)
            axes.plot(ranks, np.log10(p), ".-", color=COLOURS[method], label=method)
            axes.plot(ranks, np.log10(_detection.thresholds(len(p))), "k--", linewidth=1)
        axes.set(title=drawing.plain(patient.name), xlabel="rank")
        axes.locator_params("x", integer=True)
    figure.supylabel("log10 p")
    drawing.legend_below(figure, panels[0])
    return figure


def _distributions(patients: list[Patient]) -> Any:
    figure, grid = drawing.new_figure(10, 0.7 + 2.2 * len(patients), len(patients), 2)
    for pair, patient in zip(grid, patients, strict=True):
        for axes, method in zip(pair, ("univariate", "eigen"), strict=True):
            handles = []
            for shift, state, colour in (
                (-0.2, patient.interictal, BLUE),
                (0.2, patient.preictal, RED),
            ):
                boxes = drawing.quantiles(state[method], drawing.PERCENTILES).T
                placed = {i + shift: box for i, box in enumerate(boxes, 1)}
                handles.append(drawing.draw_boxes(axes, placed, colour, 0.35))
            axes.set(title=drawing.plain(f"{patient.name}, {method}"), ylabel="H")
            axes.locator_params("x", integer=True)
    grid[-1, 0].set_xlabel("channel")
    grid[-1, 1].set_xlabel("component")
    figure.legend(
        handles, ["interictal", "preictal"], loc="outside lower center", ncols=2, frameon=False
    )
    return figure
