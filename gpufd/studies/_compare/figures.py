"""The compare study's figures."""

from typing import TYPE_CHECKING

import numpy as np

from gpufd._inference.comparison import ChannelTest
from gpufd._inference.design import Design
from gpufd._inference.levels import parse_number
from gpufd._inference.medians import Column
from gpufd._pipeline.corpus.spectra import FREQUENCIES, Spectra
from gpufd._plotting import drawing, scalp
from gpufd._plotting.drawing import BLUE, GREY, escape_text, pick_colour
from gpufd._utils.arithmetic import ceil_div

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def draw_scalp_maps(
    tests_by_title: dict[str, list[ChannelTest]], is_signed: bool
) -> tuple["Figure", list[str]]:
    """Draw each set of effects on the head, on one colour scale. Also return the maps' notes."""
    figure, panels = drawing.new_panels(len(tests_by_title), 3, 3.6, 3.2)
    all_tests = [test for tests in tests_by_title.values() for test in tests]
    notes = []
    for axes, (title, tests) in zip(panels, tests_by_title.items(), strict=True):
        notes += scalp.draw_effects(
            axes, tests, scalp.span_effects(all_tests, is_signed), is_signed
        )
        axes.set_title(escape_text(title), fontsize=10)
    scalp.make_room_for_bars(figure, panels, ceil_div(len(panels), 3))
    return figure, list(dict.fromkeys(notes))


def _place_cells(design: Design) -> np.ndarray:
    """Return each cell's place along the x axis: its number, or its level's with a small offset."""
    cells = design.all_cells
    if design.grouping.is_numeric:
        return np.array([parse_number(cell.level) for cell in cells])
    places = np.zeros(len(cells))
    for number, level in enumerate(design.grouping.levels):
        indices = design.cells_at(level)
        places[indices] = number + np.linspace(-0.12, 0.12, len(indices))  # so that none is hidden
    return places


def _draw_points(axes: "Axes", design: Design, medians: np.ndarray) -> None:
    """Draw a point for each tested cell, and join those of one participant."""
    grouping = design.grouping
    places = _place_cells(design)
    if design.is_within:
        for cells in design.cells_by_patient.values():
            in_order = sorted(cells, key=lambda index: places[index])
            axes.plot(places[in_order], medians[in_order], color=GREY, linewidth=0.6)
    axes.set_xlabel(escape_text(str(grouping.column)))
    if grouping.is_numeric:
        axes.plot(places[design.used_cells], medians[design.used_cells], "o", color=BLUE, ms=4)
        return
    for number, level in enumerate(grouping.levels):
        cells = design.cells_at(level)
        axes.plot(places[cells], medians[cells], "o", color=pick_colour(number), ms=4)
    names = [escape_text(name) for name in grouping.levels.values()]
    axes.set_xticks(range(len(names)), names, rotation=30 if len("".join(names)) > 24 else 0)
    axes.set_xlim(-0.5, len(names) - 0.5)


def draw_medians(design: Design, columns: list[Column]) -> "Figure":
    """Draw the participants' medians, in a panel for each of these columns."""
    figure, panels = drawing.new_panels(len(columns), 3, 3.4, 3)
    for axes, column in zip(panels, columns, strict=True):
        _draw_points(axes, design, column.spread(len(design.all_cells)))
        recordings = design.all_cells[column.cells[0]].recordings
        series = next(x.series[column.measure] for x in recordings if column.measure in x.series)
        axes.set_yscale("log" if column.is_power else "linear")
        axes.set_ylabel(drawing.format_quantity(column.measure, series), fontsize=9)
        axes.set_title(escape_text(column.channel), fontsize=10)
    return figure


def _split_cells(design: Design) -> dict[str, list[int]]:
    """Return the tested cells of each level, or of the lower and the upper half of a number."""
    grouping = design.grouping
    if not grouping.is_numeric:
        return {grouping.describe_level(x): design.cells_at(x) for x in grouping.levels}
    places = _place_cells(design)
    cells = sorted(design.used_cells, key=lambda index: places[index])
    half = len(cells) // 2
    return {f"lower {grouping.column}": cells[:half], f"higher {grouping.column}": cells[half:]}


def draw_spectra(design: Design, spectra: Spectra, unit: str) -> "Figure":
    """Draw each level's mean spectrum, with the middle half of its participants."""
    figure, axes = drawing.new_figure(8, 4)
    for number, (name, cells) in enumerate(_split_cells(design).items()):
        power = spectra.power[cells]
        colour = pick_colour(number)
        low, high = drawing.nan_quantiles(power, [0.25, 0.75])
        axes.fill_between(FREQUENCIES, low, high, color=colour, alpha=0.2, linewidth=0)
        # Without the space, a legend would skip a name that starts with an underscore.
        label = f" {escape_text(name)}"
        axes.plot(FREQUENCIES, drawing.finite_mean(power, axis=0), color=colour, label=label)
    ticks = [1, 2, 5, 10, 20, 50, 100, 200]
    axes.set(xscale="log", xlabel="frequency (Hz)", ylabel=f"power density (dB of {unit}²/Hz)")
    axes.set_xticks(ticks, map(str, ticks))
    axes.set_xlim(FREQUENCIES[0], FREQUENCIES[np.isfinite(spectra.power).any(axis=0)].max())
    axes.legend(frameon=False)
    return figure
