"""Pictures, as matplotlib figures. They need the `plot` extra."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from gpufd._checks import positive, whole
from gpufd._errors import BadFile
from gpufd._estimators import functions, look_up, public
from gpufd._labelled import unwrap
from gpufd._pictures import drawing
from gpufd._pictures.drawing import BLUE, GREY, RED, new_figure, plain
from gpufd._pipeline.excerpt import read_trace
from gpufd._results import read
from gpufd._wording import counted

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = [
    "channel_map",
    "kmax_curve",
    "log_log",
    "multifractal_spectrum",
    "onset_course",
    "wavelet_eigenvalues",
]

_MOST_COLUMNS = 2000
_MOST_CURVES = 12
_ALL_TIME = -np.inf, np.inf


def channel_map(
    results: str | os.PathLike[str],
    recording: str | None = None,
    estimator: str | None = None,
    *,
    start: float | None = None,
    end: float | None = None,
    trace: bool | str = False,
) -> "Figure":
    """One recording's values by channel and time, with its seizures marked.

    The defaults are the first recording that has a seizure, and the first estimator's label.
    `start` and `end` zoom in, in seconds. `trace` adds the EEG of a channel, or of the first.
    """
    with read.reading(results) as source:
        label = source.labels(estimator)[0]
        name, group = source.recording(recording) if recording else _showpiece(source, label)
        series, seizures = source.series(group, label), read.seizures(group)
        seizures[:, 1] = np.fmax(*seizures.T)  # an onset with no end is a line
        span = -np.inf if start is None else start, np.inf if end is None else end
        if (windows := series.between(*span)).start == windows.stop:
            when = "" if span == _ALL_TIME else " at those times"
            problem = f"{name} has no windows of {label}{when}"
            raise BadFile(results, f"{problem}: pick other times, or another of either")
        names, (times, image) = series.names(), _columns(series, windows)
        unit, seconds = drawing.quantity(label, series.estimator), series.group.attrs["window_s"]
        first = min(times[0], *seizures[:, 0], np.inf) if start is None else start
        last = max(times[1], *seizures[:, 1], -np.inf) if end is None else end
        channel = trace if isinstance(trace, str) else None
        eeg = read_trace(group, source.settings, channel, first, last) if trace else None

    map_height = 0.6 + 0.16 * min(len(names), drawing.MOST_TICKS)
    heights = [1.3, map_height] if eeg else [map_height]
    figure, grid = new_figure(
        10, 1.5 + sum(heights), len(heights), 1, sharex=True, height_ratios=heights
    )
    axes = grid[-1, 0]
    low, high = np.nan_to_num(drawing.quantiles(image, [0.01, 0.99], axis=None))
    axes.set_facecolor("0.85")
    extent = *times, len(names) - 0.5, -0.5
    drawn = axes.imshow(
        image, aspect="auto", interpolation="nearest", extent=extent, vmin=low, vmax=high
    )
    figure.colorbar(drawn, ax=axes, label=unit, pad=0.01)
    if eeg:
        drawing.draw_trace(grid[0, 0], *eeg)
    for onset, offset in seizures:
        for each in grid[:, 0]:
            each.axvspan(onset, offset, fill=False, edgecolor=RED, linewidth=2)
    drawing.name_ticks(axes.yaxis, names)
    axes.set(xlim=(first, last), xlabel="time from the recording's start (s)")
    grid[0, 0].set_title(f"{plain(name)}: {unit} in windows of {seconds:g} s")
    keys = {"grey: no signal, or mostly flat": {"color": "0.85"}}
    drawing.key_below(
        figure, keys | ({"seizure": {"fc": "none", "ec": RED}} if len(seizures) else {})
    )
    return figure


def _showpiece(source: read.Results, label: str) -> tuple[str, Any]:
    def merit(recording: tuple[str, Any]) -> tuple[bool, bool]:
        windows = source.series(recording[1], label).group["window"]
        return len(windows) > 0, len(read.seizures(recording[1])) > 0

    if (best := max(source.holding(label), key=merit, default=None)) is None:
        raise BadFile(source.file.filename, "it holds no recordings: see gpufd info for why")
    return best


def _columns(series: read.Series, windows: slice) -> tuple[tuple[float, float], np.ndarray]:
    """The values on an even grid of times, averaged where windows outnumber pixels."""
    middles, step = np.mean(series.edges(windows), axis=0), series.group.attrs["step_s"]
    places = np.rint((middles - middles[0]) / step).astype(int)
    together = places[-1] // _MOST_COLUMNS + 1
    places //= together
    sums, counts = np.zeros((2, places[-1] + 1, len(series.names())))
    for block in series.blocks(windows):
        values = np.where(series.repeats(block) > read.MOSTLY_FLAT, np.nan, series.values(block)).T
        own = places[block.start - windows.start : block.stop - windows.start]
        np.add.at(sums, own, np.nan_to_num(values))
        np.add.at(counts, own, np.isfinite(values))
    start = middles[0] - step / 2
    image = np.divide(sums, counts, out=np.full_like(sums, np.nan), where=counts > 0)
    return (start, start + len(image) * together * step), image.T


def onset_course(
    results: str | os.PathLike[str],
    recording: str | None = None,
    estimator: str | None = None,
    channel: str | None = None,
    span: float = 120,
) -> "Figure":
    """An estimator within `span` seconds of each onset: every seizure, and their median.

    It is the mean over channels unless one is named. Mostly flat windows are left out.
    """
    span, courses = positive("span", span), []
    with read.reading(results) as source:
        label = source.labels(estimator)[0]
        for _, group in [source.recording(recording)] if recording else source.holding(label):
            series = source.series(group, label)
            rows = [not channel or name.lower() == channel.lower() for name in series.names()]
            for onset in read.seizures(group)[:, 0] if any(rows) else []:
                windows = series.between(onset - span, onset + span)
                values = drawing.mean(series.trusted_values(windows)[rows], axis=0)
                if np.isfinite(values).any():
                    courses.append((np.mean(series.edges(windows), axis=0) - onset, values))
                    unit = drawing.quantity(label, series.estimator)
    if not courses:
        problem = f"it has no values of {label}{f' in {channel}' if channel else ''} near a seizure"
        raise BadFile(results, f"{problem}: check the names, or give a longer span")

    figure, ((axes,), (below,)) = new_figure(8, 5.3, 2, 1, sharex=True, height_ratios=[5, 1])
    for times, values in courses:
        axes.plot(times, values, color=GREY, alpha=max(0.08, 0.6 / len(courses) ** 0.5), lw=0.8)
    about = f"median and middle half of {counted(len(courses), 'seizure')}"
    below.fill_between(*drawing.draw_courses(axes, courses, RED, about), step="mid", color=GREY)
    below.set(xlabel=axes.get_xlabel(), ylabel="seizures", ylim=(0, None), yticks=[0, len(courses)])
    where = recording or f"all recordings of {Path(results).name}"
    title = f"{where}: {channel or 'mean over channels'}"
    axes.set(xlabel="", ylabel=unit, title=plain(title))
    axes.legend()
    return figure


def _named_rows(x: Any, names: Sequence[str] | None) -> tuple[Any, list[str]]:
    own = getattr(x, "ch_names", None)
    x, axis, labels = unwrap(x, None, only_eeg=False)
    x = x if hasattr(x, "ndim") else np.asarray(x)
    x, own = x.T if axis == 0 else x, list(labels.axes.values())[-1] if labels else own
    names = own if names is None else names
    if not 1 <= x.ndim <= 2:
        raise ValueError(f"x must be one window, as (time,) or (channel, time), not {x.shape}")
    rows = x.reshape(-1, x.shape[-1])
    names = [f"channel {i + 1}" for i in range(rows.shape[0])] if names is None else list(names)
    if len(names) != rows.shape[0]:
        raise ValueError(f"give a name for each of the {rows.shape[0]} channels, not {len(names)}")
    return rows, [plain(str(name)) for name in names]


def _on_host(values: Any) -> np.ndarray:
    return values.get() if hasattr(values, "get") else values


def log_log(
    x: Any,
    estimator: str | Callable[..., Any] = "higuchi",
    *,
    names: Sequence[str] | None = None,
    title: str = "",
    **parameters: Any,
) -> "Figure":
    """Each channel's curve in one window, with its line. Points outside the region are hollow."""
    known = look_up(estimator)
    if known.axes:
        raise ValueError(f"{known.name} has no curve per channel: plot its eigenvalues")
    rows, names = _named_rows(x, names)
    if len(names) > _MOST_CURVES:
        raise ValueError(f"there is room for {_MOST_CURVES} channels, not {len(names)}: pick some")
    fit = functions.fit(estimator, rows, **parameters)
    figure, axes = new_figure(7.5, 4.8)
    fields = fit.curve, fit.region, fit.slope, fit.intercept, fit.value, fit.stderr
    lines, labels = [], []
    for name, curve, region, slope, intercept, value, error in zip(
        names, *map(_on_host, fields), strict=True
    ):
        inside = (region[0] <= fit.scales) & (fit.scales <= region[1])
        (line,) = axes.plot(region, np.exp(intercept + slope * np.log(region)), linewidth=1)
        axes.plot(fit.scales[inside], curve[inside], "o", color=line.get_color(), ms=4)
        axes.plot(
            fit.scales[~inside], curve[~inside], "o", color=line.get_color(), ms=4, mfc="none"
        )
        if len(names) == 1:
            axes.axvspan(*region, color=GREY, alpha=0.12, linewidth=0)
        lines.append(line)
        labels.append(f" {name}: {known.symbol} = {value:.3f} ± {error:.3f}")
    if not np.isfinite(_on_host(fit.curve)).any():
        raise ValueError("the window is flat or not finite, and has no curve: pick another")
    axes.set(xscale="log", yscale="log", xlabel="scale (samples)", ylabel=known.curve)
    axes.set_title(f"{known.name}: the line is fitted on the filled points")
    axes.legend(lines, labels, fontsize=9)
    figure.suptitle(plain(title))
    return figure


def wavelet_eigenvalues(x: Any, *, title: str = "", **parameters: Any) -> "Figure":
    """The log-eigenvalues of one (channel, time) window by octave, beside the channels' variances.

    The parameters are eigen_wavelet's. A redundant channel shows as a curve far below the rest.
    """
    rows, _ = _named_rows(x, None)
    eigen = functions.fit("eigen_wavelet", rows, **parameters)
    parameters.pop("debias", None)
    variances = functions.fit("wavelet_hurst", rows, **parameters)
    figure, axes = new_figure(6.5, 5.5)
    octaves = np.log2(eigen.scales)
    for fit, style, colour, label in (
        (variances, "+-", BLUE, "variance of each channel"),
        (eigen, "o-", RED, "eigenvalues"),
    ):
        logs = np.log2(_on_host(fit.curve)).T
        axes.plot(octaves, logs, style, color=colour, linewidth=0.8, ms=4)[0].set_label(label)
    axes.set(
        xticks=octaves, xlabel="octave j (1 is the finest)", ylabel="log2 of the wavelet variance"
    )
    axes.set_title(plain(title))
    axes.legend()
    return figure


def multifractal_spectrum(
    x: Any, *, names: Sequence[str] | None = None, title: str = "", **parameters: Any
) -> "Figure":
    """Each channel's h(q) and f(α) in one window. The parameters are mfdfa's."""
    rows, names = _named_rows(x, names)
    found = public.multifractal_spectrum(rows, **parameters)
    h, alpha, f, widths = map(_on_host, (found.h, found.alpha, found.f, found.width))
    if not np.isfinite(h).any():
        raise ValueError("the window is flat or not finite, and has no spectrum: pick another")
    figure, ((left, right),) = new_figure(10, 4.3, 1, 2)
    left.plot(found.q, h.T, ".-", linewidth=0.8)
    lines = right.plot(alpha.T, f.T, ".-", linewidth=0.8)
    left.set(xlabel="q (small fluctuations to large)", ylabel="generalised Hurst exponent h(q)")
    right.set(xlabel="singularity strength α", ylabel="dimension f(α)")
    if len(names) <= _MOST_CURVES:
        right.legend(lines, [f" {n}: width {w:.2f}" for n, w in zip(names, widths, strict=True)])
    figure.suptitle(plain(title))
    return figure


def kmax_curve(
    x: Any,
    kmax: int = 64,
    *,
    names: Sequence[str] | None = None,
    title: str = "",
    backend: str = "auto",
) -> "Figure":
    """Each channel's Higuchi D in one window, for every kmax up to this. Look for a plateau."""
    rows, names = _named_rows(x, names)
    fit = functions.fit("higuchi", rows, kmax=whole("kmax", kmax, 3), backend=backend)
    lags, logs = np.log(fit.scales), np.log(_on_host(fit.curve))
    centred = (lags[:k] - lags[:k].mean() for k in fit.scales[1:])
    dimensions = np.array([-logs[:, : len(each)] @ each / (each @ each) for each in centred])

    figure, axes = new_figure(7.5, 4.5)
    if len(names) <= _MOST_CURVES:
        axes.legend(axes.plot(fit.scales[1:], dimensions), [f" {name}" for name in names])
    else:
        axes.plot(fit.scales[1:], dimensions, color=GREY, linewidth=0.6)
        median = drawing.quantiles(dimensions, 0.5, axis=1)
        axes.plot(fit.scales[1:], median, color=RED, label=f"median of {len(names)} channels")
        axes.legend()
    axes.set(xlabel="kmax (samples)", ylabel="D (higuchi)", title=plain(title))
    return figure
