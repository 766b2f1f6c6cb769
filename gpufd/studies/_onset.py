"""Does the dimension fall to a trough at the onset? (Khoa et al. 2012)"""

from collections import defaultdict
from typing import Any, Unpack

import numpy as np

from gpufd._pictures import drawing
from gpufd._pictures.drawing import BLUE, GREEN, RED
from gpufd._pictures.pages import Row
from gpufd._results.read import Series
from gpufd.studies._seizures import Seizure, eligible, sides
from gpufd.studies._study import Folder, Options, Study, Summary, compared

COLOURS = {"ica": BLUE, "average_then_ica": RED, "ecg": GREEN}


def onset(
    inputs: Any,
    output: Folder,
    *,
    span: float = 400,
    after: float | None = None,
    window: int = 2048,
    **options: Unpack[Options],
) -> Summary:
    """Khoa et al. (2012): when Higuchi's D of the roughest independent component is lowest.

    The trough is sought from `span` seconds before each onset to as many after it, unless `after`
    is given. Windows have `window` samples and overlap by half.
    """
    before, after = sides(span, after)
    own = {"span": before, "after": after, "window": window}
    with Study("onset", inputs, output, own, **options) as study:
        seizures = eligible(study, before, after)
        wanted = {seizure.recording: () for seizure in seizures}
        cut = {"window": f"{window}samples", "step": f"{window // 2}samples"}
        ica = {"name": "ica", "seed": study.seed}
        methods: dict[str, Row] = {
            "ica": {"preprocess": [ica]},
            "average_then_ica": {"preprocess": ["moving_average", ica]},
            "ecg": {"preprocess": "none", "channels": "ECG"},
        }
        rows, courses = [], defaultdict(list)
        for method, chosen in methods.items():
            settings = study.settings("khoa2012", **cut, **chosen)
            features = study.features(method, settings, wanted, quiet=method == "ecg")
            for seizure in (each for each in seizures if each.recording in features):
                if found := _trough(seizure, features[seizure.recording]["higuchi"]):
                    rows.append(seizure.describe() | {"method": method} | found[0])
                    courses[method].append(found[1])
                else:
                    reason = (
                        "lacks values on one side of its onset (is it flat, or the span short?)"
                    )
                    study.leave_out(
                        seizure.recording, f"the seizure at {seizure.onset:g} s {reason}"
                    )
        if not rows:
            study.give_up("no seizure has windows either side of its onset: lengthen --span")

        by_method = {method: [row for row in rows if row["method"] == method] for method in courses}
        results = [_statistics(method, own) for method, own in by_method.items()]
        about = "Less its mean before the onset; the median and middle half of the seizures."
        study.figure("courses", "D around the onset", _courses(courses), about)
        study.figure("troughs", "When D is lowest", _troughs(by_method, before, after))
        about = "A trough is at the onset if it is within one window's length of it."
        study.table("methods", "By method", results, about)
        study.table("seizures", "By seizure", rows)

        comparison = [
            compared(
                f"the trough of D, {row['method']}",
                "at the onset, in the recording shown",
                f"at the onset in {row['share_at_onset']:.0%} of {row['seizures']} seizures "
                f"(chance: {row['share_by_chance']:.0%}); median {row['median_trough_s']:+.0f} s",
            )
            for row in results
        ]
        for row in results:
            ours = f"{row['mean_change']:+.2f} on average; a fall in {row['share_falling']:.0%}"
            comparison.append(compared(f"D in the seizure, {row['method']}", "a fall", ours))
        if "ecg" not in by_method:
            comparison.append(compared("the trough of D, ecg", "at the onset", "no ECG channel"))
        protocol = (
            f"Higuchi's D (kmax 10, our choice) in windows of {window} samples, from {before:g} s "
            f"before each onset to {after:g} s after. ICA is fitted on the whole recording, with "
            "and without a 7-sample moving average first. The component of highest mean D is used."
        )
        count = len({(row["recording"], row["onset_s"]) for row in rows})
        findings = {"seizures": count, "methods": results}
        return study.finish("D at seizure onset (Khoa et al. 2012)", protocol, comparison, findings)


def _trough(seizure: Seizure, series: Series) -> tuple[Row, tuple[np.ndarray, np.ndarray]] | None:
    course = seizure.course(series)
    roughest = np.nan_to_num(drawing.mean(course.values, axis=1), nan=-np.inf).argmax()
    usable = np.isfinite(course.values[roughest])
    times, values = course.times[usable], course.values[roughest, usable]
    if not ((times < 0).any() and (times >= 0).any()):
        return None
    near, baseline = abs(times) <= series.group.attrs["window_s"], values[times < 0].mean()
    row = {
        "component": series.names()[roughest],
        "before": baseline,
        "in_seizure": drawing.mean(course.values[roughest, course.ictal]),
        "trough": values.min(),
        "trough_s": times[values.argmin()],
        "at_onset": near[values.argmin()],
        "chance": near.mean(),
    }
    return row, (times, values - baseline)


def _statistics(method: str, rows: list[Row]) -> Row:
    column = {key: np.array([row[key] for row in rows]) for key in rows[0]}
    change = column["in_seizure"] - column["before"]
    return {
        "method": method,
        "seizures": len(rows),
        "median_trough_s": np.median(column["trough_s"]),
        "share_at_onset": column["at_onset"].mean(),
        "share_by_chance": column["chance"].mean(),
        "mean_change": drawing.mean(change),
        "share_falling": drawing.mean(np.where(np.isnan(change), np.nan, change < 0)),
    }


def _courses(courses: dict[str, list[Any]]) -> Any:
    figure, panels = drawing.panels(len(courses), 3, 3.8, 3, sharey=True)
    for axes, (method, own) in zip(panels, courses.items(), strict=True):
        drawing.draw_courses(axes, own, COLOURS[method], method)
        axes.set_title(method)
    panels[0].set_ylabel("change in D")
    return figure


def _troughs(by_method: dict[str, list[Row]], before: float, after: float) -> Any:
    figure, panels = drawing.panels(len(by_method), 3, 3.8, 2.4, sharey=True)
    for axes, (method, rows) in zip(panels, by_method.items(), strict=True):
        times = [row["trough_s"] for row in rows]
        axes.hist(times, bins=25, range=(-before, after), color=COLOURS[method])
        axes.axvline(0, color="black", linestyle="--", linewidth=1)
        axes.set(title=method, xlabel="trough's time from onset (s)")
        axes.locator_params("y", integer=True)
    panels[0].set_ylabel("seizures")
    return figure
