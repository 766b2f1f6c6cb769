"""The onset study's figures."""

from typing import TYPE_CHECKING

from gpufd._pipeline.settings import Settings
from gpufd._plotting import drawing
from gpufd._plotting.drawing import BLUE, GREEN, RED
from gpufd.studies._onset.troughs import Trough
from gpufd.studies._samples import Samples

if TYPE_CHECKING:
    from matplotlib.figure import Figure

COLOURS = {"ica": BLUE, "average_then_ica": RED, "ecg": GREEN}


def draw_example(trough: Trough, settings: Settings) -> "Figure":
    """Draw one seizure as the paper does: a channel, the roughest component, and its D."""
    seizure = trough.seizure.trim_to_neighbours()
    samples = Samples(seizure.entry.source, settings, seizure.onset)
    span = samples.between(*seizure.span)
    times = samples.times(span) - seizure.onset
    channel = samples.read_channel(0, span)
    component = samples.read_preprocessed(span)[trough.component]

    figure, grid = drawing.new_figure(9, 6, 3, 1, sharex=True)
    top, middle, bottom = grid[:, 0]
    drawing.draw_trace(top, f"{samples.names[0]}, amplitude", times, channel)
    drawing.draw_trace(middle, f"component {trough.component_name}", times, component)
    bottom.plot(trough.times, trough.values, ".-", color=RED)
    bottom.set(ylabel="D (higuchi)", xlabel="time from onset (s); the seizure is shaded")
    top.set_title(drawing.escape_text(f"{seizure.recording}, onset at {seizure.onset:g} s"))
    drawing.shade_from_onset(grid, seizure.seconds_in_span)
    return figure


def draw_courses(by_method: dict[str, list[Trough]]) -> "Figure":
    """Draw the change in D around the onsets, in a panel for each method."""
    figure, panels = drawing.new_panels(len(by_method), 3, 3.8, 3, sharey=True)
    for axes, (method, troughs) in zip(panels, by_method.items(), strict=True):
        changes = [(trough.times, trough.values - trough.mean_before) for trough in troughs]
        drawing.draw_courses(axes, changes, COLOURS[method], method, drawing.MIN_SHARE_IN_A_COURSE)
        axes.set_title(method)
    panels[0].set_ylabel("change in D")
    return figure


def draw_trough_times(by_method: dict[str, list[Trough]], before_s: float) -> "Figure":
    """Draw a histogram of the troughs' times for each method, from `before_s` before the onset."""
    latest_s = max(trough.times[-1] for troughs in by_method.values() for trough in troughs)
    figure, panels = drawing.new_panels(len(by_method), 3, 3.8, 2.4, sharey=True)
    for axes, (method, troughs) in zip(panels, by_method.items(), strict=True):
        times = [trough.time_s for trough in troughs]
        axes.hist(times, bins=25, range=(-before_s, latest_s), color=COLOURS[method])
        axes.axvline(0, color="black", linestyle="--", linewidth=1)
        axes.set(title=method, xlabel="trough's time from onset (s)")
        axes.locator_params("y", integer=True)
    panels[0].set_ylabel("seizures")
    return figure
