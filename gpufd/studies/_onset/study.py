"""Does the dimension fall to a trough at the onset? (Khoa et al. 2012)"""

from collections import defaultdict
from typing import Any, Unpack

import numpy as np

from gpufd._inference.intervals import MIN_PATIENTS, mean_interval
from gpufd._pipeline.corpus.corpus import StudyProtocol
from gpufd._pipeline.options import LabelOptions, ReadOptions
from gpufd._plotting import drawing
from gpufd._plotting.pages import Row
from gpufd._results.series import Series
from gpufd._utils.checks import check_int
from gpufd.studies._glossary import BEYOND_THE_RANGE
from gpufd.studies._onset import figures
from gpufd.studies._onset.figures import Trough
from gpufd.studies._seizures import After, Seizure, eligible, in_words, sides
from gpufd.studies._study import Folder, Options, Study, Summary, compared

HEART = {"channels": ["ECG"]}  # which also finds EKG1 and the like
PROTOCOL = StudyProtocol(takes=(ReadOptions, LabelOptions), preset="khoa2012", variants=HEART)
PAPER_SECONDS = 16  # its 2,048 samples, at 128 Hz
SHORT_SPAN = 20  # below which those would leave no window before the onset
MAX_CHANCE = 0.6  # above this, most of the span counts as "at the onset"


def onset(
    inputs: Any,
    output: Folder,
    *,
    span: float = 400,
    after: After | None = None,
    window: int | None = None,
    **options: Unpack[Options],
) -> Summary:
    """Khoa et al. (2012): when Higuchi's D of the roughest independent component is lowest.

    The trough is sought from `span` seconds before each onset to as many after it, unless `after`
    is given, in seconds or as "end". Windows overlap by half. They last the paper's 16 s, or 8 s if
    the span is under 20 s, unless `window` gives their samples.
    """
    around = sides(span, after)
    own = {"span": around[0], "after": around[1], "window": window}
    seconds = PAPER_SECONDS // (2 if span < SHORT_SPAN else 1)
    cut: Row = {"window": seconds, "step": seconds // 2}
    if window is not None:
        cut = {
            "window": f"{check_int('window', window, 2)}samples",
            "step": f"{window // 2}samples",
        }
    with Study("onset", inputs, output, PROTOCOL, own, options) as study:
        found: dict[str, list[Trough]] = defaultdict(list)
        window_lengths = []  # in seconds
        seizures, ica = eligible(study, *around), {"name": "ica", "seed": study.seed}
        methods: dict[str, Row] = {
            "ica": {"preprocess": [ica]},
            "average_then_ica": {"preprocess": ["moving_average", ica]},
            "ecg": {"preprocess": "none", **HEART},
        }
        wanted = {seizure.recording: () for seizure in seizures}
        for method, chosen in methods.items():
            settings = study.corpus.settings(**cut, **chosen)
            features = study.features(method, settings, wanted, is_optional=method == "ecg")
            for seizure in (each for each in seizures if each.recording in features):
                series = features[seizure.recording]["higuchi"]
                if not (trough := _trough(seizure, method, series)):
                    why = "lacks values on one side of its onset (is it flat, or the span short?)"
                    study.leave_out(seizure.recording, f"the seizure at {seizure.onset:g} s {why}")
                    continue
                found[method].append(trough)
                window_lengths.append(series.group.attrs["window_s"])
                is_first = method == "average_then_ica" and len(found[method]) == 1
                if is_first and study.corpus.source_of(seizure.recording):
                    study.figure("example", "One seizure", figures.example(trough, settings))
        if not found:
            study.give_up("no seizure has windows either side of its onset: lengthen --span")

        by_method = {method: [each.row for each in troughs] for method, troughs in found.items()}
        results = [_statistics(method, rows) for method, rows in by_method.items()]
        rows = [row for each in by_method.values() for row in each]
        about = "Less its mean before the onset; the median and middle half of the seizures."
        study.figure("courses", "D around the onset", figures.around_onsets(found), about)
        latest = max(each.times[-1] for troughs in found.values() for each in troughs)
        study.figure("troughs", "When D is lowest", figures.troughs(by_method, span, latest))
        about = "A trough is at the onset if it is within one window's length of it."
        study.table("methods", "By method", results, about)
        study.table("seizures", "By seizure", rows, BEYOND_THE_RANGE)

        length = f"{seconds} s" if window is None else f"{window} samples"
        protocol = (
            f"The paper's protocol: Higuchi's D (kmax 10, our choice) in windows of {length} (the "
            f"paper's last {PAPER_SECONDS} s), {in_words(*around)}, "
            "or half-way to another seizure. ICA "
            "is fitted on the whole recording, with and without a 7-sample moving average first. "
            "The component of highest mean D is used."
        )
        count = len({(row["recording"], row["onset_s"]) for row in rows})
        findings = {"seizures": count, "methods": results}
        verdict = _verdict(by_method.get("average_then_ica") or rows, window_lengths[0], study.rng)
        title = "D at seizure onset (Khoa et al. 2012)"
        return study.finish(title, verdict, protocol, _comparison(results), findings)


def _trough(seizure: Seizure, method: str, series: Series) -> Trough | None:
    course = seizure.apart().course(series)
    roughest = int(np.nan_to_num(drawing.finite_mean(course.values, axis=1), nan=-np.inf).argmax())
    usable = np.isfinite(course.values[roughest])
    times, values = course.times[usable], course.values[roughest, usable]
    if not ((times < 0).any() and (times >= 0).any()):
        return None
    near = abs(times) <= series.group.attrs["window_s"]
    before = (times < 0) & course.normal[usable]
    # If D is evenly low in the seizure, its lowest window is any of those there, and never another.
    inside = (times >= 0) & (course.edges[1, usable] <= seizure.offset + 1e-6)
    row = seizure.describe() | {
        "method": method,
        "component": series.names()[roughest],
        "before": values[before if before.any() else times < 0].mean(),
        "in_seizure": drawing.finite_mean(course.values[roughest, course.ictal]),
        "trough": values.min(),
        "trough_s": times[values.argmin()],
        "at_onset": near[values.argmin()],
        "chance": near.mean(),
        "chance_by_a_step": near[inside == inside[values.argmin()]].mean(),
        "neighbour": bool(seizure.apart().span != seizure.span),
    }
    return Trough(seizure, row, roughest, times, values)


def _verdict(rows: list[Row], window_s: float, rng: np.random.Generator) -> str:
    """A trough must beat chance, and also a step, which puts the lowest D anywhere in a seizure."""
    keys = "at_onset", "chance", "chance_by_a_step"
    hits, chance, by_a_step = (np.array([row[key] for row in rows], float) for key in keys)
    patients = [row["patient"] for row in rows]
    beyond_chance, beyond_a_step = (
        mean_interval(hits - each, patients, rng) for each in (chance, by_a_step)
    )
    if chance.mean() > MAX_CHANCE:
        lead = "The span is too short to tell whether D is lowest at the onset: lengthen --span"
    elif np.isnan(beyond_chance.low):
        lead = f"Fewer than {MIN_PATIENTS} patients cannot show whether D is lowest at the onset"
    elif beyond_chance.sign <= 0:
        lead = "These data show no trough of D at the onset beyond chance"
    elif beyond_a_step.sign > 0:
        lead = "These data show a trough of D at the onset beyond chance"
    elif max(row["offset_s"] - row["onset_s"] for row in rows) <= window_s:
        lead = "These data show a trough of D at the onset, and no seizure outlasts its one window"
    else:
        lead = "These data show no trough of D at the onset beyond what a step gives, in which D "
        lead += "stays low throughout the seizure"
        if by_a_step.mean() > MAX_CHANCE:
            lead += ". A shorter --window or a longer --after may tell the two apart"
    return (
        f"{lead}. It is lowest there in {hits.mean():.0%} of {len(rows)} seizures, where chance "
        f"gives {chance.mean():.0%}, and a step {by_a_step.mean():.0%}."
    )


def _comparison(results: list[Row]) -> list[Row]:
    comparison = [
        compared(
            f"the trough of D, {row['method']}",
            "at the onset, in the recording shown",
            f"at the onset in {row['share_at_onset']:.0%} of {row['seizures']} seizures "
            f"(chance: {row['share_by_chance']:.0%}); median {row['median_trough_s']:+.0f} s",
        )
        for row in results
    ]
    for row in (row for row in results if np.isfinite(row["mean_change"])):
        ours = f"{row['mean_change']:+.2f} on average; a fall in {row['share_falling']:.0%}"
        comparison.append(compared(f"D in the seizure, {row['method']}", "a fall", ours))
    if all(row["method"] != "ecg" for row in results):
        comparison.append(compared("the trough of D, ecg", "at the onset", "no ECG channel"))
    return comparison


def _statistics(method: str, rows: list[Row]) -> Row:
    column = {key: np.array([row[key] for row in rows]) for key in rows[0]}
    change = column["in_seizure"] - column["before"]
    return {
        "method": method,
        "seizures": len(rows),
        "median_trough_s": np.median(column["trough_s"]),
        "share_at_onset": column["at_onset"].mean(),
        "share_by_chance": column["chance"].mean(),
        "share_by_a_step": column["chance_by_a_step"].mean(),
        "mean_change": drawing.finite_mean(change),
        "share_falling": drawing.finite_mean(np.where(np.isnan(change), np.nan, change < 0)),
    }
