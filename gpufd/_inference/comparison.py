"""Tests every measure at every channel under one design."""

from typing import NamedTuple

import numpy as np

from gpufd._inference.design import Design, UntestableDesign
from gpufd._inference.medians import Column, Medians
from gpufd._inference.permutation import ALPHA


class ChannelTest(NamedTuple):
    """The test of one measure at one channel. The fields are the columns of tests.csv."""

    estimator: str
    channel: str
    effect: float  # standardised
    effect_from: float  # the ends of its 95% interval
    effect_to: float
    p: float
    p_corrected: float
    difference: float  # NaN for a power
    ratio: float  # NaN for all but a power
    patients: int
    effect_size: str  # what `effect` is

    @property
    def is_significant(self) -> bool:
        """Whether it is significant after correction."""
        return bool(self.p_corrected <= ALPHA)


class PairTests(NamedTuple):
    """The tests of two levels among several."""

    design: Design
    tests: list[ChannelTest]


def split_by_testability(medians: Medians, design: Design) -> tuple[list[Column], list[Column]]:
    """Return the columns that most of each group has, and the others."""
    testable: list[Column] = []
    others: list[Column] = []
    for column in medians.columns:
        has_value = np.isfinite(column.comparable(len(medians.cells)))[:, None]
        (testable if design.model.can_test(has_value).item() else others).append(column)
    if not testable:
        raise UntestableDesign(
            "no channel has values in most of the participants at each level: if they have "
            "different channels, test each one's mean with --region all"
        )
    return testable, others


def run_tests(columns: list[Column], design: Design, rng: np.random.Generator) -> list[ChannelTest]:
    """Test these columns, and correct for all of them together."""
    values = np.column_stack([column.comparable(len(design.all_cells)) for column in columns])
    effects = design.model.effects(values)
    p_values = design.model.p_values(values, rng)
    counts = design.model.count(np.isfinite(values))
    return [
        ChannelTest(
            estimator=column.measure,
            channel=column.channel,
            effect=effects.size[i],
            effect_from=effects.low[i],
            effect_to=effects.high[i],
            p=p_values.uncorrected[i],
            p_corrected=p_values.corrected[i],
            difference=np.nan if column.is_power else effects.difference[i],
            ratio=np.exp(effects.difference[i]) if column.is_power else np.nan,
            patients=counts[i],
            effect_size=design.effect_size,
        )
        for i, column in enumerate(columns)
    ]


def add_untested(tests: list[ChannelTest], medians: Medians, design: Design) -> list[ChannelTest]:
    """Return a test for every column, in order. One that was not done has NaN for its results."""
    by_column = {(test.estimator, test.channel): test for test in tests}
    all_tests = []
    for column in medians.columns:
        test = by_column.get((column.measure, column.channel))
        if test is None:
            has_value = np.isfinite(column.comparable(len(medians.cells)))[:, None]
            test = ChannelTest(
                estimator=column.measure,
                channel=column.channel,
                patients=design.model.count(has_value).item(),
                effect_size=design.effect_size,
                effect=np.nan,
                effect_from=np.nan,
                effect_to=np.nan,
                p=np.nan,
                p_corrected=np.nan,
                difference=np.nan,
                ratio=np.nan,
            )
        all_tests.append(test)
    return all_tests


def run_pair_tests(
    columns: list[Column], design: Design, omnibus: list[ChannelTest], rng: np.random.Generator
) -> list[PairTests]:
    """Test each pair of a design's levels.

    The correction also allows for the number of pairs, by Bonferroni's rule. No pair is significant
    where the `omnibus` test of any difference is not.
    """
    pairs = design.list_pairs()
    results = []
    for pair in pairs:
        tests = []
        for test, overall in zip(run_tests(columns, pair, rng), omnibus, strict=True):
            corrected = np.clip(len(pairs) * test.p_corrected, overall.p_corrected, 1)
            tests.append(test._replace(p_corrected=corrected))
        results.append(PairTests(pair, tests))
    return results
