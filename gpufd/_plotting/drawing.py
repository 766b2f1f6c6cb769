"""What all figures share: colours, layouts, and small parts. None touches pyplot's global state."""

import math
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gpufd._readers.formats.detection import ARRAY_READERS, detect_format
from gpufd._readers.labels.timeline import STATES
from gpufd._results.series import Series
from gpufd._specs.user_functions import get_stored_estimator
from gpufd._utils.arithmetic import ceil_div
from gpufd._utils.checks import check_finite, import_optional

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure

    # What a user may give as `ax`.
    UserAxes = Axes | Sequence[Axes] | np.ndarray | None

# Okabe and Ito's colours, which stay distinct with colour blindness. Their red and orange look
# alike side by side, so ours are a darker red and a yellow.
RED = "#B2182B"
YELLOW = "#E6C200"
PURPLE = "#CC79A7"
BLUE = "#0072B2"
GREEN = "#009E73"
GREY = "#888888"
PALETTE = (BLUE, RED, GREEN, YELLOW, PURPLE, "#56B4E9", "#444444", "#E69F00")
STATE_COLOURS = dict(zip(STATES, (RED, YELLOW, PURPLE, BLUE, GREEN, GREY), strict=True))
MAX_TICKS = 128
MIN_SHARE_IN_A_COURSE = 0.1  # of the seizures, so that one long one does not fill a study's figure
EXPONENTS_OF_THE_UNIT = {"band_power": "²", "line_length": ""}  # of estimators that have one
PERCENTILES = (0.05, 0.25, 0.5, 0.75, 0.95)  # of a box and its whiskers

TimesAndValues = tuple[np.ndarray, np.ndarray]  # of one seizure: times from its onset, and values


def new_figure(width: float, height: float, *grid: int, **layout: Any) -> tuple["Figure", Any]:
    """Return a figure of this size in inches, and its axes.

    Given a number of rows and of columns, the axes are a 2-D array. `layout` goes to subplots.
    """
    figure_class = import_optional("matplotlib.figure", "plot").Figure
    figure = figure_class(figsize=(width, height), dpi=110, layout="constrained")
    return figure, figure.subplots(*grid, squeeze=not grid, **layout)


def use_or_make_axes(
    ax: "UserAxes", width: float, height: float, *grid: int, **layout: Any
) -> tuple["Figure", list["Axes"]]:
    """Return the user's axes, of which there may be fewer than the grid has, or else new ones."""
    axes_array: Any = ax
    if ax is None:
        _, axes_array = new_figure(width, height, *grid, **layout)
    axes = list(np.ravel(axes_array))
    max_axes = math.prod(grid)
    if len(axes) > max_axes:
        raise ValueError(f"this picture draws on up to {max_axes} axes, and ax has {len(axes)}")
    return axes[0].get_figure(root=True), axes


def new_panels(
    count: int, columns: int, width: float, height: float, **layout: Any
) -> tuple["Figure", list["Axes"]]:
    """Return a figure with `count` axes in up to so many columns, each of about this size."""
    columns = min(columns, count)
    rows = ceil_div(count, columns)
    figure_width = max(width * columns, 5.5)
    figure_height = height * rows + 0.7
    figure, axes = new_figure(figure_width, figure_height, rows, columns, **layout)
    for spare in axes.flat[count:]:
        spare.set_visible(False)
    return figure, list(axes.flat[:count])


def add_legend_below(figure: "Figure", axes: "Axes") -> None:
    """Put the legend of one axes in a row under the whole figure."""
    handles, labels = axes.get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=len(labels), frameon=False)


def add_patch_legend(
    owner: "Figure | Axes", styles: Mapping[str, Mapping[str, Any]], **placement: Any
) -> None:
    """Add a legend of coloured patches in a row, given each label with its patch's style."""
    patch_class = import_optional("matplotlib.patches", "plot").Patch
    handles = [patch_class(label=label, **style) for label, style in styles.items()]
    owner.legend(handles=handles, ncols=len(handles), frameon=False, **placement)


def escape_text(text: str) -> str:
    """Make a user's text safe for matplotlib, which takes dollar signs to enclose mathematics."""
    printable = "".join(character if character.isprintable() else " " for character in text)
    return printable.replace("$", r"\$")


def pick_colour(number: int) -> str:
    """Return the colour of a level or an event, by its place among them."""
    return PALETTE[number % len(PALETTE)]


def find_signal_unit(series: Series) -> str:
    """Return the unit of the samples behind a series, where their format has one."""
    file_format = detect_format(Path(series.group.parent.attrs["source"]))
    return "signal unit" if file_format in ARRAY_READERS else "µV"


def find_unit(series: Series) -> str:
    """Return the unit of a series' values, or "" if they are pure numbers."""
    if series.estimator not in EXPONENTS_OF_THE_UNIT:
        return ""
    if series.group.attrs.get("relative") == "true":
        return "share of the total"
    return find_signal_unit(series) + EXPONENTS_OF_THE_UNIT[series.estimator]


def format_quantity(label: str, series: Series) -> str:
    """Return an axis's title for a series, as in "D (higuchi)" or "band_power_alpha (µV²)"."""
    if unit := find_unit(series):
        return f"{label} ({unit})"
    return f"{get_stored_estimator(series.estimator).symbol} ({label})"


def label_ticks(axis: "Axis", names: Sequence[str], **style: Any) -> None:
    """Label the positions 0, 1, 2... with names, and skip some if there are too many."""
    stride = ceil_div(len(names), MAX_TICKS)
    labels = [escape_text(name) for name in names[::stride]]
    axis.set_ticks(range(0, len(names), stride), labels, fontsize=8, **style)


def round_half_up(numbers: np.ndarray) -> np.ndarray:
    """Round to integers. Rounded half to even, an evenly spaced series would fall in pairs."""
    return np.floor(numbers + 0.5 + 1e-6).astype(int)


def nan_quantiles(values: ArrayLike, shares: ArrayLike, axis: int | None = 0) -> np.ndarray:
    """Return quantiles that skip NaN. Where that leaves nothing they are NaN, with no warning."""
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        return np.nanquantile(np.asarray(values), np.asarray(shares), axis=axis)


def finite_mean(values: ArrayLike, axis: int | None = None) -> Any:
    """Return the mean of the finite values in float64, or NaN where there are none."""
    is_finite = np.isfinite(values)
    with np.errstate(invalid="ignore"):
        return np.where(is_finite, values, 0).sum(axis, float) / is_finite.sum(axis)


def choose_colour_limits(
    values: np.ndarray, vmin: float | None, vmax: float | None
) -> tuple[float, float]:
    """Return the ends of a colour scale: the user's, or else percentiles 1 and 99 of the values."""
    low, high = np.nan_to_num(nan_quantiles(values, [0.01, 0.99], axis=None))
    if vmin is not None:
        low = check_finite("vmin", vmin)
    if vmax is not None:
        high = check_finite("vmax", vmax)
    if low >= high and (vmin is not None or vmax is not None):
        raise ValueError(f"the colours would run from {low:g} to {high:g}: vmin must be below vmax")
    return low, high


def _put_on_one_grid(courses: Sequence[TimesAndValues]) -> tuple[np.ndarray, np.ndarray]:
    """Return even times that span all courses, and (n_courses, n_times) of their nearest values.

    A course is one seizure's times from its onset, with a value at each. None may be empty.
    """
    first = min(times[0] for times, _ in courses)
    last = max(times[-1] for times, _ in courses)
    longest = max((times for times, _ in courses), key=len)
    step = np.median(np.diff(longest)) if len(longest) > 1 else 1
    origin = longest[0]
    grid = origin + step * np.arange((first - origin) // step, (last - origin) / step + 1)

    on_grid = np.full((len(courses), len(grid)), np.nan)
    for row, (times, values) in zip(on_grid, courses, strict=True):
        places = round_half_up((times - grid[0]) / step).clip(0, len(grid) - 1)
        row[places] = values
    return grid, on_grid


class CourseSummary(NamedTuple):
    """The quartiles of several seizures' values, on an even grid of times from the onset."""

    times: np.ndarray
    low: np.ndarray
    median: np.ndarray
    high: np.ndarray
    counts: np.ndarray  # of the seizures behind each


def summarise_courses(courses: Sequence[TimesAndValues]) -> CourseSummary:
    """Return the quartiles of courses, none of which may be empty."""
    grid, on_grid = _put_on_one_grid(courses)
    low, median, high = nan_quantiles(on_grid, [0.25, 0.5, 0.75])
    return CourseSummary(grid, low, median, high, np.isfinite(on_grid).sum(axis=0))


def draw_courses(
    axes: "Axes", courses: Sequence[TimesAndValues], colour: str, label: str, min_share: float = 0
) -> tuple[np.ndarray, np.ndarray]:
    """Draw the median and the middle half of several seizures' values against time from onset.

    A time is left out unless `min_share` of the seizures have a value there.

    Return the times that were drawn, and how many seizures stand behind each.
    """
    courses = [(times, values) for times, values in courses if len(times)]
    if not courses:
        return np.empty(0), np.empty(0)
    summary = summarise_courses(courses)
    is_drawn = summary.counts >= min_share * summary.counts.max()
    grid = summary.times
    low, median, high = np.where(is_drawn, [summary.low, summary.median, summary.high], np.nan)
    axes.fill_between(grid, low, high, color=colour, alpha=0.2, linewidth=0)
    marker = "." if len(grid) < 30 else ""
    axes.plot(grid, median, color=colour, label=label, marker=marker, linewidth=1.2)
    axes.axvline(0, color="black", linestyle="--", linewidth=1)
    axes.set_xlabel("time from onset (s)")
    return grid, summary.counts


def shade_from_onset(grid: np.ndarray, seconds: float) -> None:
    """Shade so many seconds from time 0, in each of an array of axes."""
    for axes in grid.flat:
        axes.axvspan(0, seconds, color="0.9", zorder=0)


def draw_trace(axes: "Axes", name: str, times: np.ndarray, samples: np.ndarray) -> None:
    """Draw one channel of EEG."""
    axes.plot(times, samples, color="black", linewidth=0.4)
    axes.set_ylabel(escape_text(name), fontsize=9)


def draw_boxes(
    axes: "Axes", boxes: Mapping[float, Sequence[float]], colour: str, width: float
) -> "Artist":
    """Draw box plots, given the PERCENTILES at each position. Return a handle for a legend."""
    keys = ("whislo", "q1", "med", "q3", "whishi")
    artists = axes.bxp(
        [dict(zip(keys, percentiles, strict=True)) for percentiles in boxes.values()],
        positions=list(boxes),
        widths=width,
        showfliers=False,
        showcaps=False,
        manage_ticks=False,
        patch_artist=True,
        boxprops={"facecolor": colour, "linewidth": 0},
        medianprops={"color": "black"},
        whiskerprops={"color": colour},
    )
    return artists["boxes"][0]
