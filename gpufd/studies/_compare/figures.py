"""The comparison's figures."""

from typing import Any

import numpy as np

from gpufd._inference.contrast import ALPHA, Contrast
from gpufd._inference.medians import Medians
from gpufd._plotting import drawing, scalp
from gpufd._plotting.drawing import BLUE, GREY, RED
from gpufd._plotting.pages import Row


def on_the_scalp(tests: list[Row], measures: list[str]) -> Any:
    figure, panels = drawing.new_panels(len(measures), 3, 3.6, 3)
    effects = np.array([row["effect"] for row in tests])
    reach = abs(effects[np.isfinite(effects)]).max(initial=0.1)
    for axes, measure in zip(panels, measures, strict=True):
        own = [row for row in tests if row["estimator"] == measure]
        names, values = [row["channel"] for row in own], np.array([row["effect"] for row in own])
        passes = [row["p_corrected"] <= ALPHA for row in own]
        scalp.draw_scalp(axes, names, values, "effect (SD)", (-reach, reach), "RdBu_r", passes)
        axes.set_title(drawing.escape_text(measure))
    return figure


def patients(medians: Medians, contrast: Contrast, best: list[Row], levels: list[str]) -> Any:
    figure, panels = drawing.new_panels(len(best), 3, 3.2, 3)
    beside = np.linspace(-0.12, 0.12, contrast.used.sum())  # so that no point hides another
    for axes, row in zip(panels, best, strict=True):
        test = medians.tests.index((row["estimator"], row["channel"]))
        values = medians.values[:, contrast.used, test]
        if contrast.is_paired:
            axes.plot([beside, beside + 1], values, color=GREY, linewidth=0.6)
        for level, colour in enumerate((BLUE, RED)):
            axes.plot(beside + level, values[level], "o", color=colour, ms=4)
        axes.set_xticks([0, 1], map(drawing.escape_text, levels))
        axes.set(xlim=(-0.5, 1.5), yscale="log" if medians.is_power[test] else "linear")
        axes.set_title(drawing.escape_text(f"{row['estimator']} at {row['channel']}"), fontsize=10)
    figure.supylabel("the patient's median")
    return figure
