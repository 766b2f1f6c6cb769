"""Draws a value for each channel on the head, or as bars where the channels have no place."""

from collections import defaultdict
from collections.abc import Sequence
from functools import cache
from importlib.util import find_spec
from typing import TYPE_CHECKING

import numpy as np

from gpufd._plotting import drawing
from gpufd._readers.channels import electrodes
from gpufd._utils.checks import import_optional
from gpufd._utils.text import format_list

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MIN_POSITIONS = 4
HEAD_OUTLINE = ("FPZ", "OZ", "T7", "T8")
EARS = ("A1", "A2", "M1", "M2")  # which would stretch the map far beyond the head
WHITE_DOT = {"marker": "o", "markerfacecolor": "white", "markeredgecolor": "black", "markersize": 5}


@cache
def _load_electrode_positions() -> dict[str, np.ndarray]:
    """Return MNE's positions of the 10-05 system, in metres from the centre of the head."""
    mne = import_optional("mne", "mne")
    montage_names = mne.channels.get_builtin_montages()
    montage_name = next(name for name in montage_names if name.endswith("27_1005"))
    montage = mne.channels.make_standard_montage(montage_name)
    info = mne.create_info(montage.ch_names, 1, "eeg").set_montage(montage)
    by_name = {channel["ch_name"].upper(): channel["loc"][:3] for channel in info["chs"]}
    centre = np.mean([by_name[name] for name in HEAD_OUTLINE], axis=0)
    return {name: position - centre for name, position in by_name.items()}


def _midpoint_on_scalp(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return the point between two electrodes, moved out to their distance from the centre."""
    ends = np.array([first, second])
    middle = ends.mean(axis=0)
    return middle * np.linalg.norm(ends, axis=1).mean() / np.linalg.norm(middle)


def locate_channels(names: Sequence[str]) -> dict[str, np.ndarray]:
    """Return the position of each channel that has one. A bipolar one is between its electrodes.

    None has one if the names are not those of scalp electrodes, or if MNE is not installed.
    """
    labels = [name.partition("#")[0] for name in names]  # without the number of a repeated name
    naming = electrodes.detect_naming(labels, inside_the_skull=False)
    if not (naming.scalp and find_spec("mne")):
        return {}
    of_electrode = _load_electrode_positions()
    pairs = [naming.pair(label) for label in labels]
    is_bipolar = len({second for _, second in pairs}) > 2  # and not against one or two references

    of_channel = {}
    for name, (first, second) in zip(names, pairs, strict=True):
        is_pair_of_channels = " | " in name  # as a cross-channel estimator gives
        if first not in of_electrode or first in EARS or is_pair_of_channels:
            continue
        other = second if is_bipolar and second in of_electrode else first
        of_channel[name] = _midpoint_on_scalp(of_electrode[first], of_electrode[other])
    return of_channel


def _draw_bars(
    axes: "Axes", names: Sequence[str], values: np.ndarray, unit: str, is_marked: np.ndarray
) -> None:
    """Draw a bar for each channel, the first at the top."""
    axes.barh(range(len(names)), values, color=np.where(is_marked, drawing.RED, drawing.GREY))
    drawing.label_ticks(axes.yaxis, names)
    axes.set(xlabel=unit, ylim=(len(names) - 0.5, -0.5))


def draw_scalp(
    axes: "Axes",
    names: Sequence[str],
    values: np.ndarray,
    unit: str,
    limits: tuple[float, float],
    colour_map: str,
    marked: Sequence[bool] | None = None,
) -> None:
    """Draw a value for each named channel. Those that are `marked` get a white dot or a red bar."""
    is_marked = np.zeros(len(names), bool) if marked is None else np.array(marked)
    position_of = locate_channels(names)
    rows_by_position = defaultdict(list)  # T7-P7 and P7-T7 share one
    for row, name in enumerate(names):
        if name in position_of and np.isfinite(values[row]):
            rows_by_position[tuple(position_of[name].round(6))].append(row)
    if len(rows_by_position) < MIN_POSITIONS:
        _draw_bars(axes, names, values, unit, is_marked)
        return

    mne = import_optional("mne", "mne")
    info = mne.create_info(len(rows_by_position), 1, "eeg")
    for channel, position in zip(info["chs"], rows_by_position, strict=True):
        channel["loc"][:3] = position
    image, _ = mne.viz.plot_topomap(
        np.array([values[rows].mean() for rows in rows_by_position.values()]),
        info,
        mask=np.array([is_marked[rows].any() for rows in rows_by_position.values()]),
        mask_params=WHITE_DOT,
        vlim=limits,
        cmap=colour_map,
        contours=0,
        res=128,
        axes=axes,
        show=False,
    )
    axes.figure.colorbar(image, ax=axes, label=unit, shrink=0.7)
    if unplaced := [name for name in names if name not in position_of]:
        caption = f"no position: {format_list(unplaced, 4)}"
        axes.set_xlabel(drawing.escape_text(caption), fontsize=8)
