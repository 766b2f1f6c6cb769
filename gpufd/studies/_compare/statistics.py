"""Ranks the measures by their tests."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from gpufd._inference.comparison import ChannelTest
from gpufd._plotting.pages import Row


class RankedMeasure(NamedTuple):
    """One measure's tests at all channels, in brief."""

    clearest: ChannelTest
    n_significant: int
    n_channels: int

    def as_row(self) -> Row:
        """Return its row of measures.csv."""
        row = self.clearest._asdict()
        row |= {"channels_that_pass": self.n_significant, "channels": self.n_channels}
        row["effect_size"] = row.pop("effect_size")  # last, so that older columns keep their places
        return row


def rank_tests(tests: list[ChannelTest]) -> list[ChannelTest]:
    """Order the tests that were done by their corrected p-value, and then by the size of effect."""
    completed = [test for test in tests if not np.isnan(test.p)]
    return sorted(completed, key=lambda test: (test.p_corrected, -abs(np.nan_to_num(test.effect))))


def rank_measures(tests: list[ChannelTest]) -> list[RankedMeasure]:
    """Order the measures by their clearest tests."""
    by_measure = defaultdict(list)
    for test in rank_tests(tests):
        by_measure[test.estimator].append(test)
    return [
        RankedMeasure(
            clearest=measure_tests[0],
            n_significant=sum(test.is_significant for test in measure_tests),
            n_channels=len(measure_tests),
        )
        for measure_tests in by_measure.values()
    ]
