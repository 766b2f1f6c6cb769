"""Pictures of a results file."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from gpufd._inference.medians import RecordingSeries, check_column_and_levels, compute_medians
from gpufd._pipeline.excerpt import read_trace
from gpufd._plotting import drawing, scalp
from gpufd._plotting.drawing import GREY, RED, escape_text
from gpufd._results import read
from gpufd._results.series import MOSTLY_FLAT, Series
from gpufd._utils.checks import check_finite, check_positive
from gpufd._utils.errors import BadFile, warn
from gpufd._utils.text import format_count

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_COLUMNS = 2000
MAX_SECONDS = 1e12
ALL_TIME = -np.inf, np.inf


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
    ax: Any = None,
) -> "Figure":
    """One recording's values by channel and time, with its seizures marked.

    The defaults are the first recording that has a seizure, and the first estimator's label.
    `start` and `end` zoom in, in seconds. `trace` adds the EEG of a channel, or of the first,
    and `ax` is then two axes. The colours run from `vmin` to `vmax`, or over 98% of the values.
    """
    if trace and ax is not None and np.size(ax) != 2:
        raise ValueError("a map with a trace draws on two axes: give ax=(above, below)")
    start = None if start in (None, -np.inf) else check_finite("start", start, MAX_SECONDS)
    end = None if end in (None, np.inf) else check_finite("end", end, MAX_SECONDS)
    with read.open_for_reading(results) as source:
        label = source.labels(estimator)[0]
        name, group = source.recording(recording) if recording else _showpiece(source, label)
        series, seizures = source.series(group, label), read.read_seizures(group)
        seizures[:, 1] = np.fmax(*seizures.T)  # an onset with no end is a line
        span = -np.inf if start is None else start, np.inf if end is None else end
        if (windows := series.between(*span)).start == windows.stop:
            when = "" if span == ALL_TIME else " at those times"
            problem = f"{name} has no windows of {label}{when}"
            raise BadFile(results, f"{problem}: pick other times, or another of either")
        names, (times, image, has_window) = series.names(), _columns(series, windows)
        unit, lengths = drawing.quantity(label, series.estimator), np.diff(series.edges(), axis=0)
        first = min(times[0], *seizures[:, 0], np.inf) if start is None else start
        last = max(times[1], *seizures[:, 1], -np.inf) if end is None else end
        channel = trace if isinstance(trace, str) else None
        eeg = read_trace(source, group, channel, first, last) if trace else None

    map_height = 0.6 + 0.16 * min(len(names), drawing.MAX_TICKS)
    heights = [1.3, map_height] if eeg else [map_height]
    figure, panels = drawing.own_or_new(
        ax, 10, 1.5 + sum(heights), len(heights), 1, sharex=True, height_ratios=heights
    )
    axes = panels[-1]
    extent = *times, len(names) - 0.5, -0.5
    place = {"aspect": "auto", "interpolation": "nearest", "extent": extent}
    low, high = _colour_limits(image, vmin, vmax)
    drawn = axes.imshow(image, vmin=low, vmax=high, **place)
    behind = np.where(has_window, 0.7, np.nan)[None]
    axes.imshow(behind, cmap="gray", vmin=0, vmax=1, zorder=-1, **place)
    axes.figure.colorbar(drawn, ax=axes, label=unit, pad=0.01)
    if eeg:
        drawing.draw_trace(panels[0], *eeg)
    for each in panels:
        each.set_xlim(first, last)
        for onset, offset in seizures:
            each.axvspan(onset, offset, fill=False, edgecolor=RED, linewidth=2)
    drawing.name_ticks(axes.yaxis, names)
    axes.set_xlabel("time from the recording's start (s)")
    longest = f"{'up to ' if np.ptp(lengths) > 1e-6 else ''}{lengths.max():g} s"
    panels[0].set_title(f"{escape_text(name)}: {unit} in windows of {longest}")

    keys: dict[str, dict[str, Any]] = {}
    if np.isnan(image[:, has_window]).any():
        keys["grey: mostly flat, or no value"] = {"color": "0.7"}
    if first < times[0] or times[1] < last or not has_window.all():
        keys["white: no window is centred here"] = {"fc": "white", "ec": "black", "lw": 0.5}
    if len(seizures):
        keys["seizure"] = {"fc": "none", "ec": RED}
    if keys and ax is None:
        drawing.add_legend(figure, keys, loc="outside lower center")
    elif keys:
        drawing.add_legend(axes, keys, loc="upper center", bbox_to_anchor=(0.5, -0.2))
    return figure


def _colour_limits(
    image: np.ndarray, vmin: float | None, vmax: float | None
) -> tuple[float, float]:
    low, high = np.nan_to_num(drawing.finite_quantiles(image, [0.01, 0.99], axis=None))
    low = low if vmin is None else check_finite("vmin", vmin)
    high = high if vmax is None else check_finite("vmax", vmax)
    if low >= high and (vmin, vmax) != (None, None):
        raise ValueError(f"the colours would run from {low:g} to {high:g}: put vmin below vmax")
    return low, high


def _showpiece(source: read.Results, label: str) -> tuple[str, Any]:
    def merit(recording: tuple[str, Any]) -> tuple[bool, bool]:
        windows = source.series(recording[1], label).group["window"]
        return len(windows) > 0, len(read.read_seizures(recording[1])) > 0

    if (best := max(source.holding(label), key=merit, default=None)) is None:
        raise BadFile(source.file.filename, "it holds no recordings: see gpufd info for why")
    return best


def _columns(series: Series, windows: slice) -> tuple[tuple[float, float], np.ndarray, Any]:
    """The values on an even grid of times, averaged where windows outnumber pixels.

    It gives the grid's ends, the values, and whether each column has a window at all.
    """
    (starts, ends), facts = series.edges(windows), series.group.attrs
    # Each window shows for one step about its middle. Those of whole stretches differ in length.
    widths = ends - starts if np.ptp(ends - starts) > 1e-6 else np.full(len(ends), facts["step_s"])
    lefts = (starts + ends - widths) / 2
    span = lefts[-1] + widths[-1] - lefts[0]
    fine = widths.min() if np.ptp(widths) == 0 else span / MAX_COLUMNS
    width = fine * np.ceil(span / fine / MAX_COLUMNS - 1e-9)
    firsts = (drawing.nearest((lefts - lefts[0]) / fine) * fine / width + 1e-9).astype(int)
    covered = np.maximum(1, drawing.nearest(widths / width))
    sums, counts = np.zeros((2, (firsts + covered).max(), len(series.names())))
    has_window = np.zeros(len(sums), bool)
    for block in series.blocks(windows):
        values = np.where(series.repeats(block) > MOSTLY_FLAT, np.nan, series.values(block)).T
        own = slice(block.start - windows.start, block.stop - windows.start)
        for i in range(covered[own].max()):
            reaching = covered[own] > i
            columns = firsts[own][reaching] + i
            np.add.at(sums, columns, np.nan_to_num(values[reaching]))
            np.add.at(counts, columns, np.isfinite(values[reaching]))
            has_window[columns] = True
    image = np.divide(sums, counts, out=np.full_like(sums, np.nan), where=counts > 0)
    return (lefts[0], lefts[0] + len(image) * width), image.T, has_window


def onset_course(
    results: str | os.PathLike[str],
    recording: str | None = None,
    estimator: str | None = None,
    channel: str | None = None,
    span: float = 120,
    *,
    ax: Any = None,
) -> "Figure":
    """An estimator within `span` seconds of each onset: every seizure, and their median.

    It is the mean over channels unless one is named. Mostly flat windows are left out. A second
    axes shows how many seizures stand behind each point.
    """
    span, courses = check_positive("span", span), []
    with read.open_for_reading(results) as source:
        label = source.labels(estimator)[0]
        groups = dict([source.recording(recording)] if recording else source.holding(label))
        for note in source.revision_notes([label], groups):
            warn(f"{results}: {note}")
        for group in groups.values():
            series = source.series(group, label)
            rows = [not channel or name.lower() == channel.lower() for name in series.names()]
            for onset in read.read_seizures(group)[:, 0] if any(rows) else []:
                windows = series.between(onset - span, onset + span)
                values = drawing.finite_mean(series.trusted_values(windows)[rows], axis=0)
                if np.isfinite(values).any():
                    courses.append((np.mean(series.edges(windows), axis=0) - onset, values))
                    unit = drawing.quantity(label, series.estimator)
    if not courses:
        problem = f"it has no values of {label}{f' in {channel}' if channel else ''} near a seizure"
        raise BadFile(results, f"{problem}: check the names, or give a longer span")

    figure, (axes, *rest) = drawing.own_or_new(ax, 8, 5.3, 2, 1, sharex=True, height_ratios=[5, 1])
    for times, values in courses:
        axes.plot(times, values, color=GREY, alpha=max(0.08, 0.6 / len(courses) ** 0.5), lw=0.8)
    about = f"median and middle half of {format_count(len(courses), 'seizure')}"
    counts = drawing.draw_courses(axes, courses, RED, about)
    for below in rest:
        below.fill_between(*counts, step="mid", color=GREY)
        below.set(xlabel=axes.get_xlabel(), ylabel="seizures", ylim=(0, None))
        below.set_yticks([0, len(courses)])
        axes.set_xlabel("")
    where = recording or f"all recordings of {Path(results).name}"
    title = f"{where}: {channel or 'mean over channels'}"
    axes.set(ylabel=unit, title=escape_text(title))
    axes.legend()
    return figure


def scalp_map(
    results: str | os.PathLike[str],
    estimator: str | None = None,
    *,
    by: str | None = None,
    levels: str | Sequence[str] | None = None,
    vmin: float | None = None,
    vmax: float | None = None,
    ax: Any = None,
) -> "Figure":
    """One measure on the head, as the median of the patients' medians.

    With `by`, it is the standardised difference between two `levels` of that column, as in
    gpufd.studies.compare. Channels that have no positions, or no `mne` extra, give bars.
    """
    from gpufd._inference.contrast import Contrast  # SciPy's statistics are slow to import

    if levels and not by:
        raise ValueError("levels need a column: give by as well")
    with read.open_for_reading(results) as source:
        label = source.labels(estimator)[0]
        groups = dict(source.holding(label))
        for note in source.revision_notes([label], groups):
            warn(f"{results}: {note}")
        recordings = [
            RecordingSeries(
                read.read_person(group),
                read.read_fields(group),
                {label: source.series(group, label)},
            )
            for group in groups.values()
        ]
        column, chosen = check_column_and_levels(recordings, by, levels) if by else (None, ["all"])
        medians = compute_medians(recordings, column, chosen)
        if not medians.tests:
            raise BadFile(results, f"it has no values of {label}: see gpufd info for why")
        unit = drawing.quantity(label, recordings[0].series[label].estimator)
    if by:
        contrast = Contrast.between(medians.comparable())
        values, count = contrast.effects()[1], int(contrast.used.sum())
        if not np.isfinite(values).any():
            problem = f"too few patients have {' and '.join(chosen)}, for it has {count}"
            raise BadFile(results, f"{problem}: say who the patients are with --pattern")
        reach = np.nanmax(abs(values))
        limits = _colour_limits(np.repeat([-reach, reach], 2), vmin, vmax)
        title, unit = f"{label}: {chosen[1]} less {chosen[0]}", "difference, in standard deviations"
    else:
        values, count = drawing.finite_quantiles(medians.values[0], 0.5), len(medians.patients)
        limits, title = _colour_limits(values, vmin, vmax), label
    figure, (axes,) = drawing.own_or_new(ax, 5.5, 4.5)
    names = [channel for _, channel in medians.tests]
    scalp.draw_scalp(axes, names, values, unit, limits, "RdBu_r" if by else "viridis")
    axes.set_title(escape_text(f"{title} ({format_count(count, 'patient')})"))
    return figure
