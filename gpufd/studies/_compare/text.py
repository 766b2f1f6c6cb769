"""The compare study's conclusion, in words."""

from typing import NamedTuple

from gpufd._inference.comparison import PairTests
from gpufd._inference.design import Design
from gpufd._utils.text import format_count, format_list
from gpufd.studies._compare.statistics import RankedMeasure
from gpufd.studies._report import Conclusion

MAX_MEASURES_NAMED = 3  # in the verdict
MAX_CODES = 5  # so few numbers may only stand for groups


class Caveats(NamedTuple):
    """What qualifies a finding."""

    has_warnings: bool
    is_signal_checked: bool  # for hum, filters, reference and unit
    other_explanations: list[str]  # what else goes with the levels, of which there are notes


def _describe_measure(design: Design, measure: RankedMeasure, has_regions: bool) -> str:
    """Say where a measure differs, and in which direction."""
    grouping = design.grouping
    test = measure.clearest
    places = format_count(measure.n_channels, "region" if has_regions else "channel")
    extent = f"at {measure.n_significant} of {places}, most clearly at {test.channel}"
    if grouping.is_numeric:
        verb = "rises" if test.effect > 0 else "falls"
        return (
            f"{test.estimator} correlates with {grouping.column} {extent}, where it {verb} with it."
        )
    if design.is_omnibus:
        return f"{test.estimator} differs {extent}."
    _, second = map(grouping.describe_level, grouping.levels)
    direction = "higher" if test.effect > 0 else "lower"
    return f"{test.estimator} differs {extent}, where it is {direction} in {second}."


def _describe_pairs(pairs: list[PairTests]) -> str:
    """Say which pairs of levels differ."""
    differing = []
    for design, tests in pairs:
        if count := sum(test.is_significant for test in tests):
            first, second = map(design.grouping.describe_level, design.grouping.levels)
            differing.append(f"{first} and {second} ({format_count(count, 'test')})")
    if not differing:
        return "No single pair of levels is significant after correction."
    return f"Among the pairs, these differ: {format_list(differing, 10)}."


def _describe_protocol(design: Design) -> str:
    """Say what was done."""
    if design.grouping.is_numeric:
        test = "a t-test of the participants' slopes" if design.is_within else "that of Pearson's r"
    elif design.is_omnibus:
        test = "a repeated-measures F" if design.is_within else "Brown and Forsythe's F"
    else:
        test = "a paired t" if design.is_within else "Welch's t"
    adjustment = ""
    if design.covariates:
        adjustment = f" Freedman–Lane permutation allows for {', '.join(design.covariates)}."
    return (
        f"There are {design.describe()}. Each gives one median for each level, measure and "
        f"channel, so windows are not treated as independent samples. The statistic is {test}. "
        "The p-values come from permuting the participants' levels, and are corrected for all "
        f"tests by min-P permutation (family-wise error).{adjustment} Powers are compared as "
        "logarithms."
    )


def conclude(
    design: Design,
    measures: list[RankedMeasure],
    pairs: list[PairTests],
    has_regions: bool,
    caveats: Caveats,
) -> Conclusion:
    """Return the text at the top of the page."""
    grouping = design.grouping
    *names, last = grouping.levels.values()
    if grouping.is_numeric:
        title = f"Correlation with {grouping.column}"
        subject = f"correlation with {grouping.column}"
    elif design.is_omnibus:
        title = f"{', '.join(names)} and {last} ({grouping.column})"
        subject = f"difference by {grouping.column}, among {', '.join(names)} and {last}"
    else:
        title = f"{last} against {names[0]} ({grouping.column})"
        subject = f"difference by {grouping.column}, between {names[0]} and {last}"
    if design.covariates:
        subject += f", adjusted for {', '.join(design.covariates)}"

    n_tests = sum(measure.n_channels for measure in measures)
    n_significant = sum(measure.n_significant for measure in measures)
    if n_significant and caveats.has_warnings:
        subject += ", which may be an artefact (see the warning)"
    sentences = [
        f"These data show {'a' if n_significant else 'no'} {subject}: {n_significant} of "
        f"{n_tests} tests are significant after correction, in {design.describe()}."
    ]
    differing = [measure for measure in measures if measure.n_significant]
    for measure in differing[:MAX_MEASURES_NAMED]:
        sentences.append(_describe_measure(design, measure, has_regions))
    if pairs and n_significant:
        sentences.append(_describe_pairs(pairs))
    if grouping.is_numeric and len(grouping.levels) <= MAX_CODES:
        listed = ",".join(grouping.levels)
        sentences.append(f"If its numbers only name groups, give --levels {listed}.")
    if caveats.other_explanations:
        sentences.append(
            f"The levels also differ in {format_list(caveats.other_explanations)}, which may "
            "explain this (see the notes)."
        )
    if n_significant and not caveats.is_signal_checked:
        sentences.append(
            "The recordings could not be read, so nothing shows that the levels are alike in hum, "
            "filters, reference and unit."
        )
    return Conclusion(title, " ".join(sentences), _describe_protocol(design))
