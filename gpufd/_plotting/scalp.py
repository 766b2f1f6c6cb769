"""Draws a value for each channel on the head, or as bars where the channels have no place."""

import textwrap
from collections import defaultdict
from collections.abc import Sequence
from functools import cache
from importlib.util import find_spec
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from gpufd._inference.channels import Derivation, parse_derivations
from gpufd._plotting import drawing
from gpufd._readers.channels import electrodes
from gpufd._results.series import PAIR_SEPARATOR
from gpufd._utils.checks import import_optional
from gpufd._utils.text import format_list

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.image import AxesImage

    from gpufd._inference.comparison import ChannelTest

MIN_POSITIONS = 4
MAX_PAIR_DISTANCE = 0.1  # in metres. Neighbours of the 10-20 system are about 0.06 apart
HEAD_RADIUS = 0.095  # in metres
EARS = ("A1", "A2", "M1", "M2")  # and mastoids
WHITE_DOT = {"marker": "o", "markerfacecolor": "white", "markeredgecolor": "black", "markersize": 6}
BAR_HEIGHT = 0.13  # in inches
CAPTION_WIDTH = 48  # in characters
MAX_NAMED = 6  # channels, for each reason to leave some out

NO_POSITION = "no position"
FAR_APART = "electrodes far apart"


class Layout(NamedTuple):
    """Where channels are drawn."""

    positions: dict[str, np.ndarray]  # in metres from the centre of the head
    left_out: dict[str, list[str]]  # the other channels, by the reason


class ChannelValues(NamedTuple):
    """What a map shows. Each field has an item for every channel."""

    names: Sequence[str]
    values: np.ndarray
    n_participants: Sequence[int]
    is_marked: Sequence[bool]  # with a white dot, or a red bar


@cache
def _load_electrode_positions() -> dict[str, np.ndarray]:
    """Return MNE's positions of the 10-05 system on a sphere, all within the head's outline."""
    mne = import_optional("mne", "mne")
    montage = mne.channels.make_standard_montage("spherical_1005", HEAD_RADIUS)
    return {name.upper(): place for name, place in montage.get_positions()["ch_pos"].items()}


def _list_scalp_electrodes(derivation: Derivation) -> list[str]:
    """Return the one electrode that a channel sits at, or the two that it lies between."""
    first, second, is_referential = derivation
    sites = [first] if is_referential else [first, second]
    return [name for name in sites if name not in EARS]


def locate_channels(names: Sequence[str], n_participants: Sequence[int] | None = None) -> Layout:
    """Place each channel at its electrode, or a bipolar one between its two.

    Bipolar and referential values do not compare, so only the kind with more participants is
    placed. None is if the names are not those of scalp electrodes, or if MNE is not installed.
    """
    labels = [name.partition("#")[0] for name in names]  # without the number of a repeated name
    if not (electrodes.detect_naming(labels, inside_the_skull=False).scalp and find_spec("mne")):
        return Layout({}, {NO_POSITION: list(names)})
    of_electrode = _load_electrode_positions()
    left_out = defaultdict(list)
    by_kind: dict[str, dict[str, np.ndarray]] = {"referential": {}, "bipolar": {}}
    for name, derivation in zip(names, parse_derivations(tuple(names)), strict=True):
        sites = _list_scalp_electrodes(derivation)
        if not sites or PAIR_SEPARATOR in name or not of_electrode.keys() >= set(sites):
            left_out[NO_POSITION].append(name)
            continue
        ends = np.array([of_electrode[site] for site in sites])
        if np.linalg.norm(ends[0] - ends[-1]) > MAX_PAIR_DISTANCE:
            left_out[FAR_APART].append(name)
            continue
        middle = ends.mean(axis=0)
        kind = "bipolar" if len(sites) == 2 else "referential"
        by_kind[kind][name] = middle * HEAD_RADIUS / np.linalg.norm(middle)

    weight_of = dict(zip(names, n_participants or [1] * len(names), strict=True))
    shown, other = sorted(by_kind, key=lambda kind: -sum(weight_of[x] for x in by_kind[kind]))
    if by_kind[other]:
        left_out[f"{other}, in a {shown} map"] = list(by_kind[other])
    return Layout(by_kind[shown], dict(left_out))


def _draw_bars(axes: "Axes", shown: ChannelValues, unit: str) -> None:
    """Draw a bar for each channel, the first at the top."""
    colours = np.where(shown.is_marked, drawing.RED, drawing.GREY)
    axes.barh(range(len(shown.names)), shown.values, color=colours)
    drawing.label_ticks(axes.yaxis, shown.names)
    margin = max(0.5, (4 - len(shown.names)) / 2 + 0.5)  # so that a lone bar is no block
    axes.set(xlabel=unit, ylim=(len(shown.names) - 1 + margin, -margin))


def make_room_for_bars(figure: "Figure", panels: Sequence["Axes"], n_rows: int) -> None:
    """Make a figure tall enough that the names of its panels' bars do not overlap."""
    n_bars = max((len(bars) for axes in panels for bars in axes.containers), default=0)
    needed = n_rows * (1 + BAR_HEIGHT * min(n_bars, drawing.MAX_TICKS))
    figure.set_figheight(max(figure.get_figheight(), needed))


def draw_scalp(
    axes: "Axes", shown: ChannelValues, unit: str, limits: tuple[float, float], colour_map: str
) -> list[str]:
    """Draw a value for each channel. Return a note for each reason that some are not on the map."""
    layout = locate_channels(shown.names, shown.n_participants)
    rows_by_position = defaultdict(list)  # T7-P7 and P7-T7 share one
    for row, name in enumerate(shown.names):
        if name in layout.positions and np.isfinite(shown.values[row]):
            rows_by_position[tuple(layout.positions[name].round(6))].append(row)
    if len(rows_by_position) < MIN_POSITIONS:
        _draw_bars(axes, shown, unit)
        if limits[0] == -limits[1] != 0:  # effects, which compare from panel to panel
            axes.set_xlim(1.05 * limits[0], 1.05 * limits[1])
        return []

    mne = import_optional("mne", "mne")
    info = mne.create_info(len(rows_by_position), 1, "eeg")
    for channel, position in zip(info["chs"], rows_by_position, strict=True):
        channel["loc"][:3] = position
    image, _ = mne.viz.plot_topomap(
        np.array([shown.values[rows].mean() for rows in rows_by_position.values()]),
        info,
        mask=np.array([np.take(shown.is_marked, rows).any() for rows in rows_by_position.values()]),
        mask_params=WHITE_DOT,
        vlim=limits,
        cmap=colour_map,
        contours=0,
        extrapolate="local",
        sphere=HEAD_RADIUS,
        res=256,
        axes=axes,
        show=False,
    )
    _clip_to_head(image)
    axes.figure.colorbar(image, ax=axes, label=unit, shrink=0.7)

    lines = []
    for reason, names in layout.left_out.items():
        lines += textwrap.wrap(
            f"not shown ({reason}): {format_list(names, MAX_NAMED)}",
            CAPTION_WIDTH,
            break_on_hyphens=False,
        )
    axes.set_xlabel("\n".join(map(drawing.escape_text, lines)), fontsize=7)
    return [f"not on the map ({why}): {format_list(x)}" for why, x in layout.left_out.items()]


def span_effects(tests: Sequence["ChannelTest"], is_signed: bool) -> tuple[float, float]:
    """Return the ends of a colour scale for these tests. One for signed effects is centred on 0."""
    effects = np.array([test.effect for test in tests])
    largest = abs(effects[np.isfinite(effects)]).max(initial=0.1)
    return (-largest if is_signed else 0), largest


def draw_effects(
    axes: "Axes", tests: Sequence["ChannelTest"], limits: tuple[float, float], is_signed: bool
) -> list[str]:
    """Draw one measure's effects as `draw_scalp` does, and mark the significant ones."""
    effects = np.array([test.effect for test in tests])
    shown = ChannelValues(
        names=[test.channel for test in tests],
        values=np.where(np.isinf(effects), effects.clip(*limits), effects),
        n_participants=[test.patients for test in tests],
        is_marked=[test.is_significant for test in tests],
    )
    unit = f"effect ({tests[0].effect_size})"
    return draw_scalp(axes, shown, unit, limits, "RdBu_r" if is_signed else "Reds")


def _clip_to_head(image: "AxesImage") -> None:
    """Clear the colour beyond the head's outline."""
    pixels = np.asarray(image.get_array())
    left, right, bottom, top = image.get_extent()
    n_rows, n_columns = pixels.shape
    x, y = np.meshgrid(np.linspace(left, right, n_columns), np.linspace(bottom, top, n_rows))
    image.set_data(np.where(np.hypot(x, y) <= HEAD_RADIUS, pixels, np.nan))
