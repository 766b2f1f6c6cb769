"""The map of one stored recording's values by channel and time."""

import math
import os
from collections import defaultdict
from typing import TYPE_CHECKING, Any, NamedTuple

import h5py
import numpy as np

from gpufd._pipeline.excerpt import Trace, read_trace
from gpufd._plotting import drawing
from gpufd._plotting.drawing import RED, escape_text, round_half_up
from gpufd._readers.labels.events import Period
from gpufd._results import read
from gpufd._results.series import MOSTLY_FLAT, Series
from gpufd._utils.checks import check_finite
from gpufd._utils.errors import BadFile

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from gpufd._plotting.drawing import UserAxes

MAX_COLUMNS = 2000
MAX_SECONDS = 1e12
MAX_EVENT_ROWS = 10
# From the top of a hypnogram to its bottom. Other events come below these.
SLEEP_STAGES = ("w", "wake", "r", "rem", "n1", "1", "n2", "2", "n3", "3", "n4", "4")
SAME_LENGTH_S = 1e-6  # windows whose lengths differ by less have one length


class _Image(NamedTuple):
    """A recording's values on an even grid of times."""

    start_s: float
    end_s: float
    values: np.ndarray  # (n_channels, n_columns)
    has_window: np.ndarray  # (n_columns,)


class _Map(NamedTuple):
    """All that a map shows."""

    title: str
    unit: str  # or the estimator's symbol
    is_power: bool  # which spans decades
    channel_names: list[str]
    image: _Image
    seizures: np.ndarray  # (n_seizures, 2): onset and end, which is the onset if it is not known
    time_limits: tuple[float, float]
    trace: Trace | None
    events: list[Period]  # within those times


def channel_map(
    results: str | os.PathLike[str],
    recording: str | None = None,
    estimator: str | None = None,
    *,
    start: float | None = None,
    end: float | None = None,
    trace: bool | str = False,
    vmin: float | None = None,
    vmax: float | None = None,
    ax: "UserAxes" = None,
) -> "Figure":
    """Draw one recording's values by channel and time, with its seizures marked.

    Events such as stages of sleep are shown above the map.

    Parameters
    ----------
    results : path
        A results file.
    recording : str, optional
        The recording's name. The default is the first that has a seizure.
    estimator : str, optional
        The label of the measure to draw. The default is the first.
    start, end : float, optional
        The times to zoom in on, in seconds from the recording's start.
    trace : bool or str, default False
        Draw the EEG of this channel above the map, or with True that of the first. This reads the
        recording's own file.
    vmin, vmax : float, optional
        The ends of the colour scale. By default it spans 98% of the values.
    ax : matplotlib.axes.Axes, or two of those, optional
        Where to draw. With `trace`, give the axes above and the axes below.

    Returns
    -------
    matplotlib.figure.Figure
        The figure that was drawn on.

    Examples
    --------
    >>> np.save("rest.npy", gpufd.signals.fbm(8192, 0.5, size=3, seed=0))
    >>> summary = gpufd.run("rest.npy", "results.h5", estimators="higuchi", rate=256)
    >>> gpufd.plots.channel_map("results.h5", trace=True).savefig("map.png")
    """
    if trace and ax is not None and np.size(np.asarray(ax)) != 2:
        raise ValueError("a map with a trace draws on two axes: give ax=(above, below)")
    start = -math.inf if start in (None, -math.inf) else check_finite("start", start, MAX_SECONDS)
    end = math.inf if end in (None, math.inf) else check_finite("end", end, MAX_SECONDS)
    content = _read_map(results, recording, estimator, start, end, trace)

    map_height = 0.8 + 0.16 * min(len(content.channel_names), drawing.MAX_TICKS)
    event_names = _order_events(content.events)
    events_height = 0.17 * len(event_names)
    heights = [1.3, map_height] if content.trace else [map_height]
    if event_names and ax is None:
        heights.insert(-1, events_height + 0.1)
    figure, panels = drawing.use_or_make_axes(
        ax, 10, 1.5 + sum(heights), len(heights), 1, sharex=True, height_ratios=heights
    )
    map_axes = panels[-1]
    _draw_image(map_axes, content, vmin, vmax)
    if event_names and ax is None:
        _draw_events(panels[-2], content.events, event_names)
    elif event_names:  # the user's axes get a strip, which takes no room from the others
        strip = map_axes.inset_axes((0, 1.01, 1, 0.05 * len(event_names)), sharex=map_axes)
        _draw_events(strip, content.events, event_names)
    if content.trace:
        drawing.draw_trace(panels[0], *content.trace)
    for panel in panels:
        panel.set_xlim(*content.time_limits)
        for onset_s, end_s in content.seizures:
            panel.axvspan(onset_s, end_s, fill=False, edgecolor=RED, linewidth=2)
    panels[0].set_title(content.title)

    legend = _list_legend_entries(content)
    if legend and ax is None:
        drawing.add_patch_legend(figure, legend, loc="outside lower center")
    elif legend:
        drawing.add_patch_legend(map_axes, legend, loc="upper center", bbox_to_anchor=(0.5, -0.2))
    return figure


def _read_map(
    path: str | os.PathLike[str],
    recording: str | None,
    estimator: str | None,
    start_s: float,
    end_s: float,
    trace: bool | str,
) -> _Map:
    """Read what a map shows. An infinite time stands for the recording's own start or end."""
    with read.open_for_reading(path) as results:
        label = results.series_names(estimator)[0]
        name, group = results.recording(recording) if recording else _pick_recording(results, label)
        series = results.series(group, label)
        windows = series.between(start_s, end_s)
        if windows.start == windows.stop:
            when = "" if math.isinf(start_s) and math.isinf(end_s) else " at those times"
            problem = f"{name} has no windows of {label}{when}"
            raise BadFile(path, f"{problem}: pick other times, or another recording or estimator")
        image = _make_image(series, windows)

        seizures = read.read_seizures(group)
        # An end that is not known is NaN, and becomes the onset.
        seizures[:, 1] = np.fmax(seizures[:, 0], seizures[:, 1])
        if math.isinf(start_s):
            start_s = min([image.start_s, *seizures[:, 0]])
        if math.isinf(end_s):
            end_s = max([image.end_s, *seizures[:, 1]])
        eeg = None
        if trace:
            channel = trace if isinstance(trace, str) else None
            eeg = read_trace(results, group, channel, start_s, end_s)

        quantity = drawing.format_quantity(label, series)
        lengths = np.diff(series.edges(), axis=0)
        up_to = "up to " if np.ptp(lengths) > SAME_LENGTH_S else ""
        return _Map(
            title=f"{escape_text(name)}: {quantity} in windows of {up_to}{lengths.max():g} s",
            unit=drawing.find_unit(series) or quantity.removesuffix(f" ({label})"),
            is_power=series.estimator == "band_power",
            channel_names=series.names(),
            image=image,
            seizures=seizures,
            time_limits=(start_s, end_s),
            trace=eeg,
            events=_read_events(group, start_s, end_s),
        )


def _read_events(recording: h5py.Group, start_s: float, end_s: float) -> list[Period]:
    """Return a recording's events between two times, apart from its seizures."""
    labels = read.read_labels(recording)
    if labels is None:
        return []
    seizures = np.reshape(labels.annotations.seizures, (-1, 2))
    return [
        event
        for event in labels.events
        if event.end > start_s
        and event.start < end_s
        and not np.isclose(seizures, (event.start, event.end), atol=0.01).all(axis=1).any()
    ]


def _order_events(events: list[Period]) -> list[str]:
    """Return the names of the longest events, with stages of sleep in a hypnogram's order."""
    seconds: dict[str, float] = defaultdict(float)
    for start, end, name in events:
        seconds[name] += end - start
    longest = sorted(seconds, key=lambda name: -seconds[name])[:MAX_EVENT_ROWS]

    def rank(name: str) -> tuple[int, str]:
        """Return a key that sorts stages of sleep first, and then other events by name."""
        stage = name.lower().removeprefix("sleep stage ")
        return (*SLEEP_STAGES, stage).index(stage), name

    return sorted(longest, key=rank)


def _draw_events(axes: "Axes", events: list[Period], names: list[str]) -> None:
    """Draw a row of bars for each of these names."""
    for row, name in enumerate(names):
        spans = [(event.start, event.end - event.start) for event in events if event.name == name]
        axes.broken_barh(spans, (row - 0.45, 0.9), color=drawing.pick_colour(row), linewidth=0)
    drawing.label_ticks(axes.yaxis, [name[:30] for name in names])
    axes.set_ylim(len(names) - 0.5, -0.5)
    axes.tick_params(labelbottom=False)


def _pick_recording(results: read.Results, label: str) -> tuple[str, h5py.Group]:
    """Return the name and HDF5 group of the recording to draw if the user names none.

    It is the first with both windows of the series `label` and a seizure, or else the first with
    windows, or with a seizure, or with neither.
    """

    def merit(named_group: tuple[str, h5py.Group]) -> tuple[bool, bool]:
        """Rank a recording by whether it has windows, and then by whether it has a seizure."""
        _, group = named_group
        has_windows = len(results.series(group, label).group["window"]) > 0
        return has_windows, len(read.read_seizures(group)) > 0

    best = max(results.holding(label), key=merit, default=None)
    if best is None:
        raise BadFile(results.file.filename, "it holds no recordings: see gpufd info for why")
    return best


def _make_image(series: Series, windows: slice) -> _Image:
    """Put windows on an even grid of times, and average them where they outnumber the columns."""
    # A window shows for one step about its middle. Windows of whole segments show in full.
    starts, ends = series.edges(windows)
    widths = ends - starts
    if np.ptp(widths) <= SAME_LENGTH_S:
        widths = np.full(len(ends), series.group.attrs["step_s"])
    lefts = (starts + ends - widths) / 2
    span_s = lefts[-1] + widths[-1] - lefts[0]

    # Windows are placed to the nearest tick, and a column is a whole number of ticks wide.
    tick_s = widths.min() if np.ptp(widths) == 0 else span_s / MAX_COLUMNS
    column_s = tick_s * np.ceil(span_s / tick_s / MAX_COLUMNS - 1e-9)
    left_ticks = round_half_up((lefts - lefts[0]) / tick_s)
    first_columns = (left_ticks * tick_s / column_s + 1e-9).astype(int)
    n_covered = np.maximum(1, round_half_up(widths / column_s))

    n_columns = (first_columns + n_covered).max()
    sums = np.zeros((n_columns, len(series.names())))
    counts = np.zeros_like(sums)
    has_window = np.zeros(n_columns, bool)
    for block in series.blocks(windows):
        # `repeats` is the share of a window's samples that equal the one before.
        values = np.where(series.repeats(block) > MOSTLY_FLAT, np.nan, series.values(block)).T
        in_block = slice(block.start - windows.start, block.stop - windows.start)
        for offset in range(n_covered[in_block].max()):
            reaches = n_covered[in_block] > offset
            columns = first_columns[in_block][reaches] + offset
            np.add.at(sums, columns, np.nan_to_num(values[reaches]))
            np.add.at(counts, columns, np.isfinite(values[reaches]))
            has_window[columns] = True

    means = np.divide(sums, counts, out=np.full_like(sums, np.nan), where=counts > 0)
    return _Image(lefts[0], lefts[0] + n_columns * column_s, means.T, has_window)


def _draw_image(axes: "Axes", content: _Map, vmin: float | None, vmax: float | None) -> None:
    """Draw the values with their colour bar, over grey wherever there is a window."""
    image = content.image
    placement: dict[str, Any] = {
        "aspect": "auto",
        "interpolation": "nearest",
        "extent": (image.start_s, image.end_s, len(content.channel_names) - 0.5, -0.5),
    }
    low, high = drawing.choose_colour_limits(image.values, vmin, vmax)
    scale = "log" if content.is_power and low > 0 else "linear"
    colours = axes.imshow(image.values, norm=scale, vmin=low, vmax=high, **placement)
    background = np.where(image.has_window, 0.7, np.nan)[None]
    axes.imshow(background, cmap="gray", vmin=0, vmax=1, zorder=-1, **placement)
    axes.figure.colorbar(colours, ax=axes, label=content.unit, pad=0.01)
    drawing.label_ticks(axes.yaxis, content.channel_names)
    axes.set_xlabel("time from the recording's start (s)")


def _list_legend_entries(content: _Map) -> dict[str, dict[str, Any]]:
    """Return the label and patch style of each kind of marking that this map has."""
    image = content.image
    first_s, last_s = content.time_limits
    entries: dict[str, dict[str, Any]] = {}
    if np.isnan(image.values[:, image.has_window]).any():
        entries["grey: mostly flat, or no value"] = {"color": "0.7"}
    if first_s < image.start_s or image.end_s < last_s or not image.has_window.all():
        entries["white: no window is centred here"] = {"fc": "white", "ec": "black", "lw": 0.5}
    if len(content.seizures):
        entries["seizure"] = {"fc": "none", "ec": RED}
    return entries
