"""Which measures differ between two conditions or groups, and where on the head?"""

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
from gpufd._plotting.pages import Row
from gpufd._utils.checks import check_names
from gpufd._utils.text import format_count, format_list
from gpufd.studies._compare import figures
from gpufd.studies._study import OPEN_PROTOCOL, Folder, OpenOptions, Study, Summary

DEFAULTS = {"estimators": ["higuchi", "band_power"]}
MAX_DRAWN = 8  # measures


def compare(
    inputs: Any,
    output: Folder,
    *,
    by: str,
    levels: Levels = None,
    **options: Unpack[OpenOptions],
) -> Summary:
    """Tests every measure and channel for a difference between two `levels` of the column `by`.

    That is "state", "event", or a column of `pattern` or `participants`. Each patient gives one
    median for each level, and the p-values are corrected for all tests together.

    It takes the options of gpufd.run, such as `estimators`, `window` and `preprocess`. Any that is
    not given is as the results files have it. For recordings alone, the estimators default to
    higuchi and band_power.
    """
    check_names("levels", levels)  # before anything is computed
    parameters = {"by": str(by), "levels": levels}
    with Study("compare", inputs, output, OPEN_PROTOCOL, parameters, options) as study:
        _, features = study.chosen_features(DEFAULTS)
        entries = [entry for entry in study.corpus.entries if entry.source.name in features]
        recordings = [
            RecordingSeries(
                each.labels.patient.person, each.labels.fields, features[each.source.name]
            )
            for each in entries
        ]
        try:
            column, (first, second) = check_column_and_levels(recordings, by, levels)
        except ValueError as error:
            study.give_up(str(error))
        medians = compute_medians(recordings, column, [first, second])
        contrast = Contrast.between(medians.comparable())
        used = {
            name for name, is_used in zip(medians.patients, contrast.used, strict=True) if is_used
        }
        why = "lacks values at one level" if contrast.is_paired else "is not at just one level"
        for entry in (each for each in entries if each.labels.patient.person not in used):
            study.leave_out(entry.source.name, f"its patient {why}")
        design = _design(contrast, first, second)
        if not (contrast.counts >= MIN_IN_A_TEST).any() or contrast.least_p > ALPHA:
            study.give_up(
                f"there are {design}, and no test of so few could pass at 5%. The patients are "
                f"{format_list(medians.patients, 8) or 'none'}: if that is wrong, say who they "
                'are with --pattern, as in "{group}/{patient}" or "{patient}_{task}"'
            )

        tests = _tests(medians, contrast, study.rng)
        ranked = _ranked(tests)
        shown = [row["estimator"] for row in ranked[:MAX_DRAWN]]
        about = "Each measure at the channel where it differs most, with the clearest first."
        study.table("measures", "The measures", ranked, about)
        about = f"{second} less {first}. A white dot, or a red bar, passes after correction."
        study.figure("scalp", "Where on the head", figures.on_the_scalp(tests, shown), about)
        points = figures.patients(medians, contrast, ranked[:MAX_DRAWN], [first, second])
        about = (
            "At the channel that differs most, which flatters. A line joins one patient's points."
        )
        study.figure("points", "Each patient", points, about)
        study.table("tests", "Every test", tests)
        study.table("patients", "The patients' medians", _long(medians, [first, second]))

        findings = {
            "by": column,
            "levels": [first, second],
            "paired": contrast.is_paired,
            "patients": len(used),
            "tests": sum(row["p"] == row["p"] for row in tests),
            "significant": sum(row["p_corrected"] <= ALPHA for row in tests),
            "measures": ranked,
        }
        protocol = (
            f"There are {design}. Each gives one median for each level, measure and channel, so no "
            "window is tested. The p-values come from permuting the patients' levels, and the "
            "corrected ones from the largest t of all tests. Powers are compared as logarithms."
        )
        rates = {round(next(iter(series.values())).rate, 2) for series in features.values()}
        verdict = _verdict(findings, design, rates)
        return study.finish(f"{second} against {first} ({column})", verdict, protocol, [], findings)


def _design(contrast: Contrast, first: str, second: str) -> str:
    if contrast.is_paired:
        return f"{format_count(len(contrast.first), 'patient')} with both {first} and {second}"
    some = format_count(len(contrast.first), "patient")
    return f"{some} with {first} and {len(contrast.second)} with {second}"


def _tests(medians: Medians, contrast: Contrast, rng: np.random.Generator) -> list[Row]:
    (differences, effects, reaches), (p, corrected) = contrast.effects(), contrast.p_values(rng)
    counts = contrast.counts
    return [
        {
            "estimator": measure,
            "channel": channel,
            "effect": effects[i],
            "effect_from": effects[i] - reaches[i],
            "effect_to": effects[i] + reaches[i],
            "p": p[i],
            "p_corrected": corrected[i],
            "difference": np.nan if medians.is_power[i] else differences[i],
            "ratio": np.exp(differences[i]) if medians.is_power[i] else np.nan,
            "patients": counts[i],
        }
        for i, (measure, channel) in enumerate(medians.tests)
    ]


def _ranked(tests: list[Row]) -> list[Row]:
    def clarity(row: Row) -> tuple[float, float]:
        return row["p_corrected"], -abs(np.nan_to_num(row["effect"]))

    ranked: dict[str, Row] = {}
    for row in sorted((row for row in tests if row["p"] == row["p"]), key=clarity):
        own = ranked.setdefault(row["estimator"], row | {"channels_that_pass": 0, "channels": 0})
        own["channels_that_pass"] += int(row["p_corrected"] <= ALPHA)
        own["channels"] += 1
    return list(ranked.values())


def _long(medians: Medians, levels: list[str]) -> list[Row]:
    return [
        {
            "patient": medians.patients[patient],
            "level": levels[level],
            "estimator": medians.tests[test][0],
            "channel": medians.tests[test][1],
            "median": medians.values[level, patient, test],
            "windows": medians.windows[level, patient, test],
        }
        for level, patient, test in np.argwhere(medians.windows).tolist()
    ]


def _verdict(findings: Row, design: str, rates: set[float]) -> str:
    first, second = findings["levels"]
    passing = [row for row in findings["measures"] if row["channels_that_pass"]]
    text = (
        f"These data show {'a' if passing else 'no'} difference by {findings['by']}, between "
        f"{first} and {second}: {findings['significant']} of {findings['tests']} tests pass after "
        f"correction, in {design}."
    )
    for row in passing[:3]:
        text += (
            f" {row['estimator']} differs at {row['channels_that_pass']} of {row['channels']} "
            f"channels, most clearly at {row['channel']}, where it is "
            f"{'higher' if row['effect'] > 0 else 'lower'} in {second}."
        )
    if len(rates) > 1:
        text += " The recordings' rates differ, and most measures change with the rate."
    return text
