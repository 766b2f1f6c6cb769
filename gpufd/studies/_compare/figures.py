"""The compare study's figures."""

from typing import TYPE_CHECKING

import numpy as np

from gpufd._inference.contrast import Contrast
from gpufd._inference.medians import MeasureAtChannel, Medians
from gpufd._plotting import drawing, scalp
from gpufd._plotting.drawing import BLUE, GREY, RED
from gpufd.studies._compare.statistics import ChannelTest

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def draw_scalp_maps(tests: list[ChannelTest], measures: list[str]) -> "Figure":
    """Draw each measure's effect sizes on the head, with one colour scale for all."""
    figure, panels = drawing.new_panels(len(measures), 3, 3.6, 3)
    all_effects = np.array([test.effect for test in tests])
    limit = abs(all_effects[np.isfinite(all_effects)]).max(initial=0.1)
    for axes, measure in zip(panels, measures, strict=True):
        measure_tests = [test for test in tests if test.estimator == measure]
        channels = [test.channel for test in measure_tests]
        effects = np.array([test.effect for test in measure_tests])
        marked = [test.is_significant for test in measure_tests]
        scalp.draw_scalp(axes, channels, effects, "effect (SD)", (-limit, limit), "RdBu_r", marked)
        axes.set_title(drawing.escape_text(measure))
    return figure


def draw_medians(
    medians: Medians, contrast: Contrast, tests: list[ChannelTest], levels: list[str]
) -> "Figure":
    """Draw the participants' medians at the two levels, in a panel for each of these tests."""
    figure, panels = drawing.new_panels(len(tests), 3, 3.2, 3)
    offsets = np.linspace(-0.12, 0.12, contrast.used.sum())  # so that no point hides another
    for axes, test in zip(panels, tests, strict=True):
        index = medians.tests.index(MeasureAtChannel(test.estimator, test.channel))
        values = medians.values[:, contrast.used, index]
        if contrast.is_paired:
            axes.plot([offsets, offsets + 1], values, color=GREY, linewidth=0.6)
        for level, colour in enumerate((BLUE, RED)):
            axes.plot(offsets + level, values[level], "o", color=colour, ms=4)
        axes.set_xticks([0, 1], map(drawing.escape_text, levels))
        axes.set(xlim=(-0.5, 1.5), yscale="log" if medians.is_power[index] else "linear")
        axes.set_title(drawing.escape_text(f"{test.estimator} at {test.channel}"), fontsize=10)
    figure.supylabel("the participant's median")
    return figure
