"""The compare study's conclusion, in words."""

from gpufd._inference.contrast import Contrast
from gpufd._utils.text import format_count
from gpufd.studies._compare.statistics import RankedMeasure
from gpufd.studies._report import Conclusion

MAX_MEASURES_NAMED = 3  # in the verdict


def describe_design(contrast: Contrast, levels: list[str]) -> str:
    """Return a phrase that says how many were compared, such as 18 with both rest and task."""
    first, second = levels
    counted = format_count(len(contrast.first), "participant")
    if contrast.is_paired:
        return f"{counted} with both {first} and {second}"
    return f"{counted} with {first} and {len(contrast.second)} with {second}"


def conclude(
    column: str, levels: list[str], design: str, measures: list[RankedMeasure], rates_differ: bool
) -> Conclusion:
    """Return the text at the top of the page."""
    first, second = levels
    n_tests = sum(measure.n_channels for measure in measures)
    n_significant = sum(measure.n_significant for measure in measures)
    verdict = (
        f"These data show {'a' if n_significant else 'no'} difference by {column}, between "
        f"{first} and {second}: {n_significant} of {n_tests} tests are significant "
        f"after correction, in {design}."
    )
    differing = [measure for measure in measures if measure.n_significant]
    for measure in differing[:MAX_MEASURES_NAMED]:
        test = measure.clearest
        verdict += (
            f" {test.estimator} differs at {measure.n_significant} of {measure.n_channels} "
            f"channels, most clearly at {test.channel}, where it is "
            f"{'higher' if test.effect > 0 else 'lower'} in {second}."
        )
    if rates_differ:
        verdict += " The recordings' rates differ, and most measures change with the rate."
    protocol = (
        f"There are {design}. Each gives one median for each level, measure and channel, so no "
        "window is tested. The p-values come from permuting the participants' levels, and are "
        "corrected for all tests by max-T permutation (family-wise error). Powers are compared as "
        "logarithms."
    )
    return Conclusion(f"{second} against {first} ({column})", verdict, protocol)
