"""Tests each measure at each channel, and ranks the measures."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from gpufd._inference.contrast import ALPHA, Contrast
from gpufd._inference.medians import Medians
from gpufd._plotting.pages import Row


class ChannelTest(NamedTuple):
    """The test of one measure at one channel. The fields are the columns of tests.csv."""

    estimator: str
    channel: str
    effect: float  # Cohen's d
    effect_from: float  # the ends of its 95% interval
    effect_to: float
    p: float  # NaN if there were too few patients
    p_corrected: float
    difference: float  # NaN for a power
    ratio: float  # NaN for all but a power
    patients: int

    @property
    def is_significant(self) -> bool:
        """Whether it is significant after correction."""
        return bool(self.p_corrected <= ALPHA)


class RankedMeasure(NamedTuple):
    """One measure's tests at all channels, in brief."""

    clearest: ChannelTest
    n_significant: int
    n_channels: int

    def as_row(self) -> Row:
        """Return its row of measures.csv."""
        counts = {"channels_that_pass": self.n_significant, "channels": self.n_channels}
        return self.clearest._asdict() | counts


def run_tests(medians: Medians, contrast: Contrast, rng: np.random.Generator) -> list[ChannelTest]:
    """Test every measure at every channel."""
    effects = contrast.effects()
    p_values = contrast.p_values(rng)
    n_patients = contrast.counts
    return [
        ChannelTest(
            estimator=measure,
            channel=channel,
            effect=effects.cohens_d[i],
            effect_from=effects.cohens_d[i] - effects.margin[i],
            effect_to=effects.cohens_d[i] + effects.margin[i],
            p=p_values.uncorrected[i],
            p_corrected=p_values.corrected[i],
            difference=np.nan if medians.is_power[i] else effects.difference[i],
            ratio=np.exp(effects.difference[i]) if medians.is_power[i] else np.nan,
            patients=n_patients[i],
        )
        for i, (measure, channel) in enumerate(medians.tests)
    ]


def rank_measures(tests: list[ChannelTest]) -> list[RankedMeasure]:
    """Order the measures by their smallest corrected p-value, and then by the size of effect."""
    completed = [test for test in tests if not np.isnan(test.p)]
    completed.sort(key=lambda test: (test.p_corrected, -abs(np.nan_to_num(test.effect))))
    by_measure = defaultdict(list)
    for test in completed:
        by_measure[test.estimator].append(test)
    return [
        RankedMeasure(
            clearest=measure_tests[0],
            n_significant=sum(test.is_significant for test in measure_tests),
            n_channels=len(measure_tests),
        )
        for measure_tests in by_measure.values()
    ]
