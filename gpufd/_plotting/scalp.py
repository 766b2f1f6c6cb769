"""A value for each channel, drawn on the head, or as bars where the channels have no place."""

from collections import defaultdict
from collections.abc import Sequence
from functools import cache
from importlib.util import find_spec
from typing import Any

import numpy as np

from gpufd._plotting import drawing
from gpufd._readers.channels import electrodes
from gpufd._utils.checks import import_optional
from gpufd._utils.text import format_list

MIN_PLACES = 4
OUTLINE = "FPZ", "OZ", "T7", "T8"
EARS = "A1", "A2", "M1", "M2"  # which would stretch the map far beyond the head
MARK = {"marker": "o", "markerfacecolor": "white", "markeredgecolor": "black", "markersize": 5}


@cache
def _electrodes() -> dict[str, np.ndarray]:
    """MNE's positions of the 10-05 system, in metres from the centre of the head's outline."""
    mne = import_optional("mne", "mne")
    name = next(each for each in mne.channels.get_builtin_montages() if each.endswith("27_1005"))
    montage = mne.channels.make_standard_montage(name)
    info = mne.create_info(montage.ch_names, 1, "eeg").set_montage(montage)
    places = {each["ch_name"].upper(): each["loc"][:3] for each in info["chs"]}
    centre = np.mean([places[name] for name in OUTLINE], axis=0)
    return {name: place - centre for name, place in places.items()}


def positions(names: Sequence[str]) -> dict[str, np.ndarray]:
    """Of the channels that have one. A bipolar channel lies between its electrodes."""
    labels = [name.partition("#")[0] for name in names]
    naming = electrodes.naming(labels, inside_the_skull=False)
    if not (naming.scalp and find_spec("mne")):
        return {}
    pairs, known, found = list(map(naming.pair, labels)), _electrodes(), {}
    is_bipolar = len({second for _, second in pairs}) > 2
    for name, (first, second) in zip(names, pairs, strict=True):
        if first in known and first not in EARS and " | " not in name:
            ends = np.array([known[first], known.get(second if is_bipolar else "", known[first])])
            middle = ends.mean(axis=0)
            found[name] = middle * np.linalg.norm(ends, axis=1).mean() / np.linalg.norm(middle)
    return found


def draw_scalp(
    axes: Any,
    names: Sequence[str],
    values: np.ndarray,
    unit: str,
    limits: tuple[float, float],
    colours: str,
    marked: Sequence[bool] | None = None,
) -> None:
    """The channels that are `marked` get a white dot, or a darker bar."""
    marks = np.zeros(len(names), bool) if marked is None else np.array(marked)
    placed, rows = positions(names), defaultdict(list)
    for row, name in enumerate(names):
        if name in placed and np.isfinite(values[row]):
            rows[tuple(placed[name].round(6))].append(row)  # T7-P7 and P7-T7 share a place
    if len(rows) < MIN_PLACES:
        axes.barh(range(len(names)), values, color=np.where(marks, drawing.RED, drawing.GREY))
        drawing.name_ticks(axes.yaxis, names)
        axes.set(xlabel=unit, ylim=(len(names) - 0.5, -0.5))
        return
    mne = import_optional("mne", "mne")
    info = mne.create_info(len(rows), 1, "eeg")
    for channel, place in zip(info["chs"], rows, strict=True):
        channel["loc"][:3] = place
    image, _ = mne.viz.plot_topomap(
        np.array([values[own].mean() for own in rows.values()]),
        info,
        mask=np.array([marks[own].any() for own in rows.values()]),
        mask_params=MARK,
        vlim=limits,
        cmap=colours,
        contours=0,
        res=128,
        axes=axes,
        show=False,
    )
    axes.figure.colorbar(image, ax=axes, label=unit, shrink=0.7)
    if absent := [name for name in names if name not in placed]:
        axes.set_xlabel(drawing.escape_text(f"no position: {format_list(absent, 4)}"), fontsize=8)
