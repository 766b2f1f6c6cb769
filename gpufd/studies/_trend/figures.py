"""The trend study's figures."""

from typing import Any

import numpy as np

from gpufd._pipeline.settings import Settings
from gpufd._plotting import drawing
from gpufd._plotting.drawing import BLUE, GREEN, GREY, RED, YELLOW
from gpufd._plotting.pages import Row
from gpufd.studies._samples import Samples
from gpufd.studies._seizures import Course, Seizure

COLOURS = {"raw": BLUE, "denoised": RED, "levelled": GREEN, "louder": YELLOW}
SIGNALS = "raw", "denoised"
ESTIMATORS = ("higuchi", "rse_f1", "rse_f1sc", "rse_f2", "rse_f2sc")

Arm = tuple[str, str]  # a signal and an estimator


def rising(results: list[Row], paper: dict[str, float]) -> Any:
    figure, axes = drawing.new_figure(9, 4)
    places = np.arange(len(ESTIMATORS))
    for i, (signal, colour) in enumerate(COLOURS.items()):
        if shares := [100 * row["share_rising"] for row in results if row["signal"] == signal]:
            bars = axes.bar(places + 0.21 * (i - 1.5), shares, 0.2, color=colour, label=signal)
            axes.bar_label(bars, fmt="%.0f", padding=2, fontsize=8)
    for signal, share in paper.items():
        axes.axhline(100 * share, color=COLOURS[signal], ls="--", lw=1, label=f"paper, {signal}")
    axes.set(ylabel="seizures in which D rises (%)", ylim=(0, 110))
    axes.set_xticks(places, ESTIMATORS)
    drawing.legend_below(figure, axes)
    return figure


def around_onsets(every: list[dict[Arm, Course]]) -> Any:
    figure, axes = drawing.new_panels(len(ESTIMATORS), 3, 3.4, 2.6, sharey=True)
    for panel, estimator in zip(axes, ESTIMATORS, strict=True):
        for signal in SIGNALS:
            own = (each[signal, estimator] for each in every)
            lines = [(course.times, drawing.finite_mean(course.values, axis=0)) for course in own]
            drawing.draw_courses(panel, lines, COLOURS[signal], signal)
        panel.set_title(estimator)
    figure.supylabel("D")
    drawing.legend_below(figure, axes[0])
    return figure


def example(seizure: Seizure, courses: dict[Arm, Course], settings: Settings) -> Any:
    """As the paper's: one channel's trace above its five courses, raw and denoised."""
    samples = Samples(seizure.entry.source, settings, seizure.onset)
    wanted = samples.between(*seizure.span)
    traces = samples.channel(0, wanted), samples.preprocessed(wanted)[0]
    figure, grid = drawing.new_figure(10, 9, 1 + len(ESTIMATORS), 2, sharex=True, sharey="row")
    for (top, *below), signal, trace in zip(grid.T, SIGNALS, traces, strict=True):
        name = f"{samples.names[0]}, amplitude"
        drawing.draw_trace(top, name, samples.times(wanted) - seizure.onset, trace)
        top.set_title(drawing.escape_text(f"{seizure.recording}, {signal}"))
        for axes, estimator in zip(below, ESTIMATORS, strict=True):
            course = courses[signal, estimator]
            axes.plot(course.times, course.values[0], color=COLOURS[signal], linewidth=0.8)
            axes.set_ylabel(f"D ({estimator})", fontsize=9)
    drawing.shade_from_onset(grid, seizure.seconds_in_span)
    figure.supxlabel(f"time from the onset at {seizure.onset:g} s; the seizure is shaded")
    return figure


def each_seizure(by_arm: dict[Arm, list[Row]]) -> Any:
    figure, grid = drawing.new_figure(10, 9, len(ESTIMATORS), len(SIGNALS), sharex=True)
    for axes, (arm, rows) in zip(grid.T.flat, by_arm.items(), strict=False):
        numbers = np.arange(1, len(rows) + 1)
        normal, seizure = ([row[key] for row in rows] for key in ("normal", "seizure"))
        axes.vlines(numbers, normal, seizure, color=GREY, linewidth=0.5)
        axes.plot(numbers, normal, ".", color="black", label="outside the seizure")
        axes.plot(numbers, seizure, ".", color=RED, label="in the seizure")
        axes.set_title("{1}, {0}".format(*arm), fontsize=10)
        axes.locator_params("x", integer=True)
    for axes in grid[-1]:
        axes.set_xlabel("seizure")
    figure.supylabel("mean D")
    drawing.legend_below(figure, grid[0, 0])
    return figure
