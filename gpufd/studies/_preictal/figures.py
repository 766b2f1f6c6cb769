"""The preictal study's figures, and the patients that they show."""

from typing import Any, NamedTuple

import numpy as np

from gpufd._plotting import drawing
from gpufd._plotting.drawing import BLUE, RED
from gpufd._plotting.pages import Row
from gpufd.studies._preictal import statistics as _preictal_tests

COLOURS = {"eigen": RED, "univariate": BLUE, "cross": "black"}


class Patient(NamedTuple):
    """The windows that are clear of seizures and their aftermath, in the order of time."""

    name: str
    values: dict[str, np.ndarray]  # by method, as (window, component)
    names: dict[str, list[str]]  # of each method's channels or components
    recording: np.ndarray  # of each window, as a number
    times: np.ndarray  # in seconds, or NaN
    is_preictal: np.ndarray
    is_interictal: np.ndarray

    def states(self, values: np.ndarray) -> tuple[_preictal_tests.Windows, _preictal_tests.Windows]:
        """The preictal and the interictal ones among these values of its windows."""
        return (
            _preictal_tests.Windows(values[self.is_preictal], self.recording[self.is_preictal]),
            _preictal_tests.Windows(values[self.is_interictal], self.recording[self.is_interictal]),
        )


def roc(curves: dict[str, Any], rows: list[Row], split: str) -> Any:
    figure, panels = drawing.new_panels(len(curves), 4, 2.7, 2.8, sharex=True, sharey=True)
    areas = {(row["patient"], row["method"]): row[f"auc_{split}"] for row in rows}
    for axes, (name, own) in zip(panels, curves.items(), strict=True):
        axes.plot([0, 1], [0, 1], ":", color=drawing.GREY)
        axes.set(title=drawing.escape_text(name), aspect=1)
        for method in (m for m in COLOURS if (split, m) in own):
            points = [0, *_preictal_tests.FALSE_ALARMS], [0, *own[split, method]]
            axes.plot(*points, color=COLOURS[method], label=f"{method} {areas[name, method]:.2f}")
            axes.legend(loc="lower right", fontsize=8, title="AUC", title_fontsize=8)
    figure.supxlabel("false alarms")
    figure.supylabel("detections")
    return figure


def sorted_p(patients: list[Patient], p_values: dict[tuple[str, str], np.ndarray]) -> Any:
    figure, panels = drawing.new_panels(len(patients), 4, 2.7, 2.6)
    for axes, patient in zip(panels, patients, strict=True):
        for method in ("eigen", "univariate"):
            p = np.sort(p_values[patient.name, method]).clip(1e-300)
            ranks = np.arange(1, len(p) + 1)
            axes.plot(ranks, np.log10(p), ".-", color=COLOURS[method], label=method)
            axes.plot(ranks, np.log10(_preictal_tests.thresholds(len(p))), "k--", linewidth=1)
        axes.set(title=drawing.escape_text(patient.name), xlabel="rank")
        axes.locator_params("x", integer=True)
    figure.supylabel("log10 p")
    drawing.legend_below(figure, panels[0])
    return figure


def distributions(patients: list[Patient]) -> Any:
    figure, grid = drawing.new_figure(10, 0.7 + 2.6 * len(patients), len(patients), 2)
    for pair, patient in zip(grid, patients, strict=True):
        for axes, method in zip(pair, ("univariate", "eigen"), strict=True):
            handles = []
            for shift, state, colour in (
                (-0.2, patient.is_interictal, BLUE),
                (0.2, patient.is_preictal, RED),
            ):
                boxes = drawing.finite_quantiles(
                    patient.values[method][state], drawing.PERCENTILES
                ).T
                placed = {i + shift: box for i, box in enumerate(boxes, 1)}
                handles.append(drawing.draw_boxes(axes, placed, colour, 0.35))
            axes.set(title=drawing.escape_text(f"{patient.name}, {method}"), ylabel="H")
            names = patient.names[method] if method == "univariate" else range(1, len(boxes) + 1)
            ticks = [drawing.escape_text(str(name)) for name in names]
            axes.set_xticks(
                range(1, len(ticks) + 1), ticks, fontsize=7, rotation=0 if method == "eigen" else 90
            )
    grid[-1, 0].set_xlabel("channel")
    grid[-1, 1].set_xlabel("component")
    figure.legend(
        handles, ["interictal", "preictal"], loc="outside lower center", ncols=2, frameon=False
    )
    return figure
