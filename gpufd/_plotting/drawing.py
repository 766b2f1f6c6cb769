"""What all figures share. None of them touches pyplot's global state."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gpufd._estimators import get_estimator
from gpufd._readers.labels.timeline import STATES
from gpufd._utils.checks import import_optional

# Okabe and Ito's colours, which stay distinct with colour blindness. Their red and orange look
# alike side by side, so ours are a darker red and a yellow.
RED, YELLOW, PURPLE, BLUE, GREEN, GREY = (
    "#B2182B",
    "#E6C200",
    "#CC79A7",
    "#0072B2",
    "#009E73",
    "#888888",
)
STATE_COLOURS = dict(zip(STATES, (RED, YELLOW, PURPLE, BLUE, GREEN, GREY), strict=True))
MAX_TICKS = 128
PERCENTILES = (0.05, 0.25, 0.5, 0.75, 0.95)  # of a box and its whiskers


def new_figure(width: float, height: float, *grid: int, **shared: Any) -> tuple[Any, Any]:
    """A figure and its axes. With a grid of rows and columns, they come as a 2-D array."""
    figure = import_optional("matplotlib.figure", "plot").Figure(
        (width, height), 110, layout="constrained"
    )
    return figure, figure.subplots(*grid, squeeze=not grid, **shared)


def own_or_new(ax: Any, width: float, height: float, *grid: int, **shared: Any) -> tuple[Any, Any]:
    """A figure and a list of axes: the user's, of which there may be fewer, or else new ones."""
    if ax is None:
        _, ax = new_figure(width, height, *grid, **shared)
    axes = list(np.ravel(ax))
    if len(axes) > (most := int(np.prod(grid))):
        raise ValueError(f"this picture draws on up to {most} axes, and ax has {len(axes)}")
    return axes[0].get_figure(root=True), axes


def nearest(places: np.ndarray) -> np.ndarray:
    """Halves always go up. Rounded to even, an evenly spaced series would fall in pairs."""
    return np.floor(places + 0.5 + 1e-6).astype(int)


def new_panels(
    count: int, columns: int, width: float, height: float, **shared: Any
) -> tuple[Any, Any]:
    """A figure and a list of axes, each of about this size."""
    columns = min(columns, count)
    rows = -(-count // columns)
    figure, axes = new_figure(
        max(width * columns, 5.5), height * rows + 0.7, rows, columns, **shared
    )
    for spare in axes.flat[count:]:
        spare.set_visible(False)
    return figure, list(axes.flat[:count])


def legend_below(figure: Any, axes: Any) -> None:
    handles, labels = axes.get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=len(labels), frameon=False)


def add_legend(owner: Any, patches: Mapping[str, Mapping[str, Any]], **place: Any) -> None:
    """Each label with the style of its patch, as the legend of a figure or of axes."""
    patch = import_optional("matplotlib.patches", "plot").Patch
    handles = [patch(label=label, **style) for label, style in patches.items()]
    owner.legend(handles=handles, ncols=len(handles), frameon=False, **place)


def escape_text(text: str) -> str:
    """matplotlib would take what lies between two dollar signs for mathematics."""
    return "".join(c if c.isprintable() else " " for c in text).replace("$", r"\$")


def quantity(label: str, estimator: str) -> str:
    return f"{get_estimator(estimator).symbol} ({label})"


def name_ticks(axis: Any, names: Sequence[str], **style: Any) -> None:
    every = -(-len(names) // MAX_TICKS)
    axis.set_ticks(
        range(0, len(names), every), map(escape_text, names[::every]), fontsize=8, **style
    )


def finite_quantiles(values: Any, shares: Any, axis: int | None = 0) -> np.ndarray:
    """Without NaN, or the warning when that leaves nothing."""
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        return np.nanquantile(values, shares, axis=axis)


def finite_mean(values: Any, axis: int | None = None) -> Any:
    finite = np.isfinite(values)
    with np.errstate(invalid="ignore"):
        return np.where(finite, values, 0).sum(axis, float) / finite.sum(axis)


def draw_courses(
    axes: Any, courses: Sequence[tuple[np.ndarray, np.ndarray]], colour: str, label: str
) -> tuple[np.ndarray, np.ndarray]:
    """The median and middle half of several seizures' (time from onset, value).

    Gives the times drawn, and how many seizures stand behind each.
    """
    courses = [(times, values) for times, values in courses if len(times)]
    if not courses:
        return np.empty(0), np.empty(0)
    first, last = min(t[0] for t, _ in courses), max(t[-1] for t, _ in courses)
    longest = max((times for times, _ in courses), key=len)
    step = np.median(np.diff(longest)) if len(longest) > 1 else 1
    grid = longest[0] + step * np.arange(
        (first - longest[0]) // step, (last - longest[0]) / step + 1
    )
    on_grid = np.full((len(courses), len(grid)), np.nan)
    for row, (times, values) in zip(on_grid, courses, strict=True):
        row[nearest((times - grid[0]) / step).clip(0, len(grid) - 1)] = values
    low, middle, high = finite_quantiles(on_grid, [0.25, 0.5, 0.75])
    axes.fill_between(grid, low, high, color=colour, alpha=0.2, linewidth=0)
    marker = "." if len(grid) < 30 else ""
    axes.plot(grid, middle, color=colour, label=label, marker=marker, linewidth=1.2)
    axes.axvline(0, color="black", linestyle="--", linewidth=1)
    axes.set_xlabel("time from onset (s)")
    return grid, np.isfinite(on_grid).sum(axis=0)


def shade_from_onset(grid: Any, seconds: float) -> None:
    for axes in grid.flat:
        axes.axvspan(0, seconds, color="0.9", zorder=0)


def draw_trace(axes: Any, name: str, times: np.ndarray, samples: np.ndarray) -> None:
    axes.plot(times, samples, color="black", linewidth=0.4)
    axes.set_ylabel(escape_text(name), fontsize=9)


def draw_boxes(axes: Any, boxes: Mapping[float, Sequence[float]], colour: str, width: float) -> Any:
    """The PERCENTILES at each position. Gives a handle for the legend."""
    keys = "whislo", "q1", "med", "q3", "whishi"
    drawn = axes.bxp(
        [dict(zip(keys, box, strict=True)) for box in boxes.values()],
        list(boxes),
        widths=width,
        showfliers=False,
        showcaps=False,
        manage_ticks=False,
        patch_artist=True,
        boxprops={"facecolor": colour, "linewidth": 0},
        medianprops={"color": "black"},
        whiskerprops={"color": colour},
    )
    return drawn["boxes"][0]
