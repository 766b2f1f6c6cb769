"""The preictal study's figures."""

from typing import TYPE_CHECKING

import numpy as np

from gpufd._plotting import drawing
from gpufd._plotting.drawing import BLUE, RED
from gpufd.studies._preictal.analysis import PatientAnalysis
from gpufd.studies._preictal.patients import PatientWindows
from gpufd.studies._preictal.statistics import FALSE_ALARM_RATES, fdr_thresholds

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

COLOURS = {"eigen": RED, "univariate": BLUE, "cross": "black"}


def draw_rocs(analyses: list[PatientAnalysis], split: str) -> "Figure":
    """Draw each method's ROC curve with the paper's alarm, in a panel for each patient."""
    figure, panels = drawing.new_panels(len(analyses), 4, 2.7, 2.8, sharex=True, sharey=True)
    for axes, analysis in zip(panels, analyses, strict=True):
        axes.plot([0, 1], [0, 1], ":", color=drawing.GREY)
        axes.set(title=drawing.escape_text(analysis["eigen"].patient.name), aspect=1)
        for method, colour in COLOURS.items():
            roc = analysis[method].rocs.get(("auc", split))
            if roc is None:
                continue
            label = f"{method} {roc.area:.2f}"
            axes.plot([0, *FALSE_ALARM_RATES], [0, *roc.curve], color=colour, label=label)
            axes.legend(loc="lower right", fontsize=8, title="AUC", title_fontsize=8)
    figure.supxlabel("false alarms")
    figure.supylabel("detections")
    return figure


def draw_sorted_p(analyses: list[PatientAnalysis]) -> "Figure":
    """Draw the paper's p-values in order with their thresholds, in a panel for each patient."""
    figure, panels = drawing.new_panels(len(analyses), 4, 2.7, 2.6)
    for axes, analysis in zip(panels, analyses, strict=True):
        for method in ("eigen", "univariate"):
            p = np.sort(analysis[method].p).clip(1e-300)
            ranks = np.arange(1, len(p) + 1)
            axes.plot(ranks, np.log10(p), ".-", color=COLOURS[method], label=method)
            axes.plot(ranks, np.log10(fdr_thresholds(len(p))), "k--", linewidth=1)
        axes.set(title=drawing.escape_text(analysis["eigen"].patient.name), xlabel="rank")
        axes.locator_params("x", integer=True)
    figure.supylabel("log10 p")
    drawing.add_legend_below(figure, panels[0])
    return figure


def draw_distributions(patients: list[PatientWindows]) -> "Figure":
    """Draw box plots of the exponents in both states, in a row for each patient."""
    figure, grid = drawing.new_figure(10, 0.7 + 2.6 * len(patients), len(patients), 2)
    for row, patient in zip(grid, patients, strict=True):
        for axes, method in zip(row, ("univariate", "eigen"), strict=True):
            values = patient.values[method]
            handles = [
                _draw_boxes(axes, values[patient.is_interictal], -0.2, BLUE),
                _draw_boxes(axes, values[patient.is_preictal], 0.2, RED),
            ]
            axes.set(title=drawing.escape_text(f"{patient.name}, {method}"), ylabel="H")
            places = range(1, values.shape[1] + 1)
            names = places if method == "eigen" else patient.component_names[method]
            ticks = [drawing.escape_text(str(name)) for name in names]
            axes.set_xticks(places, ticks, fontsize=7, rotation=0 if method == "eigen" else 90)
    grid[-1, 0].set_xlabel("channel")
    grid[-1, 1].set_xlabel("component")
    figure.legend(
        handles, ["interictal", "preictal"], loc="outside lower center", ncols=2, frameon=False
    )
    return figure


def _draw_boxes(axes: "Axes", values: np.ndarray, offset: float, colour: str) -> "Artist":
    """Draw a box for each component, `offset` from its tick, and return a handle for the legend."""
    quantiles = drawing.nan_quantiles(values, drawing.PERCENTILES).T
    boxes = {place + offset: box for place, box in enumerate(quantiles, 1)}
    return drawing.draw_boxes(axes, boxes, colour, 0.35)
