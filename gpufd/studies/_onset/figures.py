"""The onset study's figures, and the troughs that they show."""

from typing import Any, NamedTuple

import numpy as np

from gpufd._pipeline.settings import Settings
from gpufd._plotting import drawing
from gpufd._plotting.drawing import BLUE, GREEN, RED
from gpufd._plotting.pages import Row
from gpufd.studies._samples import Samples
from gpufd.studies._seizures import Seizure

COLOURS = {"ica": BLUE, "average_then_ica": RED, "ecg": GREEN}


class Trough(NamedTuple):
    seizure: Seizure
    row: Row
    component: int
    times: np.ndarray
    values: np.ndarray


def example(trough: Trough, settings: Settings) -> Any:
    """As the paper's: a channel, the component, and its D."""
    seizure = trough.seizure.apart()
    samples = Samples(seizure.entry.source, settings, seizure.onset)
    wanted = samples.between(*seizure.span)
    figure, grid = drawing.new_figure(9, 6, 3, 1, sharex=True)
    (top, middle, bottom), times = grid[:, 0], samples.times(wanted) - seizure.onset
    drawing.draw_trace(top, f"{samples.names[0]}, amplitude", times, samples.channel(0, wanted))
    component = samples.preprocessed(wanted)[trough.component]
    drawing.draw_trace(middle, f"component {trough.row['component']}", times, component)
    bottom.plot(trough.times, trough.values, ".-", color=RED)
    bottom.set(ylabel="D (higuchi)", xlabel="time from onset (s); the seizure is shaded")
    top.set_title(drawing.escape_text(f"{seizure.recording}, onset at {seizure.onset:g} s"))
    drawing.shade_from_onset(grid, seizure.seconds_in_span)
    return figure


def around_onsets(courses: dict[str, list[Trough]]) -> Any:
    figure, panels = drawing.new_panels(len(courses), 3, 3.8, 3, sharey=True)
    for axes, (method, own) in zip(panels, courses.items(), strict=True):
        lines = [(each.times, each.values - each.row["before"]) for each in own]
        drawing.draw_courses(axes, lines, COLOURS[method], method)
        axes.set_title(method)
    panels[0].set_ylabel("change in D")
    return figure


def troughs(by_method: dict[str, list[Row]], before: float, after: float) -> Any:
    figure, panels = drawing.new_panels(len(by_method), 3, 3.8, 2.4, sharey=True)
    for axes, (method, rows) in zip(panels, by_method.items(), strict=True):
        times = [row["trough_s"] for row in rows]
        axes.hist(times, bins=25, range=(-before, after), color=COLOURS[method])
        axes.axvline(0, color="black", linestyle="--", linewidth=1)
        axes.set(title=method, xlabel="trough's time from onset (s)")
        axes.locator_params("y", integer=True)
    panels[0].set_ylabel("seizures")
    return figure
