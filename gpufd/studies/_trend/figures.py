"""The trend study's figures."""

from typing import TYPE_CHECKING

import numpy as np

from gpufd._pipeline.settings import Settings
from gpufd._plotting import drawing
from gpufd._plotting.drawing import BLUE, GREEN, GREY, RED, YELLOW
from gpufd.studies._samples import Samples
from gpufd.studies._trend.arms import ESTIMATORS, SIGNALS, Arm, MeasuredSeizure
from gpufd.studies._trend.statistics import (
    PAPER_RISING,
    ArmResult,
    ChangesByArm,
    list_shares_rising,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

COLOURS = {"raw": BLUE, "denoised": RED, "levelled": GREEN, "louder": YELLOW}


def draw_shares_rising(results: list[ArmResult]) -> "Figure":
    """Draw the share of seizures in which D rises, with a bar for each estimator and signal.

    The paper's shares are dashed lines.
    """
    figure, axes = drawing.new_figure(9, 4)
    places = np.arange(len(ESTIMATORS))
    for i, (signal, colour) in enumerate(COLOURS.items()):
        heights = [100 * share for share in list_shares_rising(results, signal)]
        if heights:
            bars = axes.bar(places + 0.21 * (i - 1.5), heights, 0.2, color=colour, label=signal)
            axes.bar_label(bars, fmt="%.0f", padding=2, fontsize=8)
    for signal, share in PAPER_RISING.items():
        axes.axhline(100 * share, color=COLOURS[signal], ls="--", lw=1, label=f"paper, {signal}")
    axes.set(ylabel="seizures in which D rises (%)", ylim=(0, 110))
    axes.set_xticks(places, ESTIMATORS)
    drawing.add_legend_below(figure, axes)
    return figure


def draw_courses(seizures: list[MeasuredSeizure]) -> "Figure":
    """Draw the channels' mean D around the onsets, in a panel for each estimator."""
    figure, panels = drawing.new_panels(len(ESTIMATORS), 3, 3.4, 2.6, sharey=True)
    for axes, estimator in zip(panels, ESTIMATORS, strict=True):
        for signal in SIGNALS:
            lines = []
            for seizure in seizures:
                course = seizure.courses[Arm(signal, estimator)]
                lines.append((course.times, drawing.finite_mean(course.values, axis=0)))
            drawing.draw_courses(
                axes, lines, COLOURS[signal], signal, drawing.MIN_SHARE_IN_A_COURSE
            )
        axes.set_title(estimator)
    figure.supylabel("D")
    drawing.add_legend_below(figure, panels[0])
    return figure


def draw_example(measured: MeasuredSeizure, denoised_settings: Settings) -> "Figure":
    """Draw one seizure as the paper does: a channel above its five D's, raw and denoised."""
    seizure = measured.seizure
    samples = Samples(seizure.entry.source, denoised_settings, seizure.onset)
    span = samples.between(*seizure.span)
    times = samples.times(span) - seizure.onset
    traces = samples.read_channel(0, span), samples.read_preprocessed(span)[0]

    figure, grid = drawing.new_figure(10, 9, 1 + len(ESTIMATORS), 2, sharex=True, sharey="row")
    for (top, *below), signal, trace in zip(grid.T, SIGNALS, traces, strict=True):
        drawing.draw_trace(top, f"{samples.names[0]}, amplitude", times, trace)
        top.set_title(drawing.escape_text(f"{seizure.recording}, {signal}"))
        for axes, estimator in zip(below, ESTIMATORS, strict=True):
            course = measured.courses[Arm(signal, estimator)]
            axes.plot(course.times, course.values[0], color=COLOURS[signal], linewidth=0.8)
            axes.set_ylabel(f"D ({estimator})", fontsize=9)
    drawing.shade_from_onset(grid, seizure.seconds_in_span)
    figure.supxlabel(f"time from the onset at {seizure.onset:g} s; the seizure is shaded")
    return figure


def draw_means(by_arm: ChangesByArm) -> "Figure":
    """Draw the mean D in and out of each seizure, by estimator, raw and denoised."""
    figure, grid = drawing.new_figure(10, 9, len(ESTIMATORS), len(SIGNALS), sharex=True)
    for column, signal in zip(grid.T, SIGNALS, strict=True):
        for axes, estimator in zip(column, ESTIMATORS, strict=True):
            changes = by_arm[Arm(signal, estimator)]
            numbers = np.arange(1, len(changes) + 1)
            normal = [change.normal for change in changes]
            ictal = [change.ictal for change in changes]
            axes.vlines(numbers, normal, ictal, color=GREY, linewidth=0.5)
            axes.plot(numbers, normal, ".", color="black", label="outside the seizure")
            axes.plot(numbers, ictal, ".", color=RED, label="in the seizure")
            axes.set_title(f"{estimator}, {signal}", fontsize=10)
            axes.locator_params("x", integer=True)
    for axes in grid[-1]:
        axes.set_xlabel("seizure")
    figure.supylabel("mean D")
    drawing.add_legend_below(figure, grid[0, 0])
    return figure
