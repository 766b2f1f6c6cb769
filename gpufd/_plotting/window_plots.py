"""Figures of one window of samples."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from gpufd._api import estimators, functions
from gpufd._api.functions import Fit
from gpufd._backends.base import Array
from gpufd._estimators import get_estimator
from gpufd._inputs.labelled import unwrap_samples
from gpufd._plotting import drawing
from gpufd._plotting.drawing import BLUE, GREY, RED, escape_text
from gpufd._utils.arithmetic import ceil_div
from gpufd._utils.checks import check_int

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.lines import Line2D

    from gpufd._plotting.drawing import UserAxes

MAX_CURVES = 12
LEGEND_ROWS = 24
N_COLOURS = 10  # in matplotlib's cycle
DASHES = ("-", "--", ":", "-.")
MARKERS = ".x+1234"


def as_named_rows(x: Any, names: Sequence[str] | None) -> tuple[Array, list[str]]:
    """Return a window as (n_channels, n_times), and its channels' names, escaped for a figure."""
    samples, time_axis, labels = unwrap_samples(x, None, only_eeg=False)
    if not hasattr(samples, "ndim"):
        samples = np.asarray(samples)
    if time_axis == 0:
        samples = samples.T
    if not 1 <= samples.ndim <= 2:
        raise ValueError(
            f"x must be one window, as (time,) or (channel, time), not {samples.shape}"
        )
    rows = samples.reshape(-1, samples.shape[-1])
    n_channels = rows.shape[0]

    if names is None:
        names = list(labels.axes.values())[-1] if labels else getattr(x, "ch_names", None)
    if names is None:
        names = [f"channel {number + 1}" for number in range(n_channels)]
    escaped = [escape_text(str(name)) for name in names]
    if len(escaped) != n_channels:
        raise ValueError(f"give a name for each of the {n_channels} channels, not {len(escaped)}")
    return rows, escaped


def to_numpy(values: Array) -> np.ndarray:
    """Return an array, copied from the GPU if it is CuPy's."""
    return values.get() if hasattr(values, "get") else values


def _legend_label(text: str) -> str:
    """Return a label that matplotlib will show even if the text starts with an underscore."""
    return f" {text}"


def _draw_fit(axes: "Axes", fit: Fit, row: int, is_semilog: bool) -> "Line2D":
    """Draw one channel's line, its points inside the region filled, and the others hollow.

    `row` is the channel's index. The region is the range of scales that the line was fitted on.
    """
    curve = to_numpy(fit.curve)[row]
    region = to_numpy(fit.region)[row]
    slope = to_numpy(fit.slope)[row]
    intercept = to_numpy(fit.intercept)[row]
    log_ends = intercept + slope * (region if is_semilog else np.log(region))
    (line,) = axes.plot(region, np.exp(log_ends), linewidth=1)

    inside = (region[0] <= fit.scales) & (fit.scales <= region[1])
    colour = line.get_color()
    axes.plot(fit.scales[inside], curve[inside], "o", color=colour, markersize=4)
    axes.plot(fit.scales[~inside], curve[~inside], "o", color=colour, markersize=4, mfc="none")
    return line


def log_log(
    x: Any,
    estimator: str | Callable[..., Any] = "higuchi",
    *,
    names: Sequence[str] | None = None,
    title: str = "",
    ax: "UserAxes" = None,
    **parameters: Any,
) -> "Figure":
    """Draw the log-log curve behind an estimate, with its fitted line.

    Points outside the region that the line was fitted on are hollow.

    Parameters
    ----------
    x : array, or an object of MNE, xarray or pandas
        One window, as (n_times,) or (n_channels, n_times), with up to 12 channels.
    estimator : str or function, default "higuchi"
        An estimator that fits a line to each channel.
    names : list of str, optional
        The channels' names. The default is those that `x` has, or else numbers.
    title : str, optional
        A line above the figure.
    ax : matplotlib.axes.Axes, optional
        Where to draw.
    **parameters
        The estimator's parameters, and `backend`.

    Returns
    -------
    matplotlib.figure.Figure
        The figure that was drawn on.

    Examples
    --------
    >>> x = gpufd.signals.fbm(2048, 0.5, seed=0)
    >>> gpufd.plots.log_log(x, "higuchi", kmax=32).savefig("curve.png")
    """
    declared = get_estimator(estimator)
    if declared.axes:
        raise ValueError(f"{declared.name} has no curve per channel: plot its eigenvalues")
    rows, names = as_named_rows(x, names)
    if len(names) > MAX_CURVES:
        raise ValueError(f"there is room for {MAX_CURVES} channels, not {len(names)}: pick fewer")
    fit = functions.fit(estimator, rows, **parameters)
    if not np.isfinite(to_numpy(fit.curve)).any():
        raise ValueError(
            "the window has no curve, as when it is flat or not finite, or no pair lies within "
            "the radii: pick another"
        )

    figure, (axes,) = drawing.use_or_make_axes(ax, 7.5, 4.8)
    seeks_region = isinstance(parameters.get("region"), str)
    is_semilog = fit.scales[0] == 0  # lyapunov's steps
    lines = []
    labels = []
    for row, name in enumerate(names):
        lines.append(_draw_fit(axes, fit, row, is_semilog))
        has_region = to_numpy(fit.has_region)[row]
        if len(names) == 1 and has_region:
            axes.axvspan(*to_numpy(fit.region)[row], color=GREY, alpha=0.12, linewidth=0)
        value = to_numpy(fit.value)[row]
        stderr = to_numpy(fit.stderr)[row]
        label = f"{name}: {declared.symbol} = {value:.3f} ± {stderr:.3f}"
        if seeks_region and not has_region:
            label += ", no scaling region found"
        labels.append(_legend_label(label))

    axes.set(xscale="linear" if is_semilog else "log", yscale="log")
    axes.set(xlabel=declared.scale, ylabel=declared.curve)
    subtitle = f"{declared.name}: the line is fitted on the filled points"
    axes.set_title(f"{escape_text(title)}\n{subtitle}".strip())
    axes.legend(lines, labels, fontsize=9)
    return figure


def _draw_by_octave(axes: "Axes", fit: Fit, style: str, colour: str, label: str) -> None:
    """Draw log2 of each of a wavelet fit's curves, with one entry in the legend for all."""
    log_curves = np.log2(to_numpy(fit.curve)).T
    octaves = np.log2(fit.scales)
    lines = axes.plot(octaves, log_curves, style, color=colour, linewidth=0.8, markersize=4)
    lines[0].set_label(label)


def wavelet_eigenvalues(
    x: Any, *, title: str = "", ax: "UserAxes" = None, **parameters: Any
) -> "Figure":
    """Draw a window's wavelet log-eigenvalues by octave, beside its channels' variances.

    A redundant channel shows as a curve far below the rest.

    Parameters
    ----------
    x : array, or an object of MNE, xarray or pandas
        One window, as (n_channels, n_times).
    title : str, optional
        A line above the figure.
    ax : matplotlib.axes.Axes, optional
        Where to draw.
    **parameters
        Those of `gpufd.eigen_wavelet`.

    Returns
    -------
    matplotlib.figure.Figure
        The figure that was drawn on.

    Examples
    --------
    >>> x = gpufd.signals.fbm(8192, 0.5, size=3, seed=0)
    >>> gpufd.plots.wavelet_eigenvalues(x, j2=6).savefig("eigenvalues.png")
    """
    rows, _ = as_named_rows(x, None)
    eigenvalues = functions.fit("eigen_wavelet", rows, **parameters)
    parameters.pop("debias", None)
    variances = functions.fit("wavelet_hurst", rows, **parameters)

    figure, (axes,) = drawing.use_or_make_axes(ax, 6.5, 5.5)
    _draw_by_octave(axes, variances, "+-", BLUE, "variance of each channel")
    _draw_by_octave(axes, eigenvalues, "o-", RED, "eigenvalues")
    axes.set_xticks(np.log2(eigenvalues.scales))
    axes.set(xlabel="octave j (1 is the finest)", ylabel="log2 of the wavelet variance")
    axes.set_title(escape_text(title))
    axes.legend()
    return figure


def _distinct_style(number: int) -> dict[str, Any]:
    """Return a line's style. The colour changes fastest, then the dashes, and then the marker."""
    n_colour_cycles, colour = divmod(number, N_COLOURS)
    n_dash_cycles, dashes = divmod(n_colour_cycles, len(DASHES))
    marker = MARKERS[n_dash_cycles % len(MARKERS)]
    return {"color": f"C{colour}", "linestyle": DASHES[dashes], "marker": marker, "linewidth": 0.8}


def multifractal_spectrum(
    x: Any,
    *,
    names: Sequence[str] | None = None,
    title: str = "",
    ax: "UserAxes" = None,
    **parameters: Any,
) -> "Figure":
    """Draw each channel's generalised Hurst exponents h(q), and its spectrum f(α).

    Parameters
    ----------
    x : array, or an object of MNE, xarray or pandas
        One window, as (n_times,) or (n_channels, n_times).
    names : list of str, optional
        The channels' names. The default is those that `x` has, or else numbers.
    title : str, optional
        A line above the figure.
    ax : matplotlib.axes.Axes, or two of those, optional
        Where to draw. With one axes, only f(α) is drawn.
    **parameters
        Those of `gpufd.multifractal_spectrum`.

    Returns
    -------
    matplotlib.figure.Figure
        The figure that was drawn on.

    Examples
    --------
    >>> x = gpufd.signals.fgn(8192, 0.7, seed=0)
    >>> gpufd.plots.multifractal_spectrum(x).savefig("spectrum.png")
    """
    rows, names = as_named_rows(x, names)
    spectrum = estimators.multifractal_spectrum(rows, **parameters)
    hurst = to_numpy(spectrum.h)
    if not np.isfinite(hurst).any():
        raise ValueError("the window is flat or not finite, and has no spectrum: pick another")

    n_legend_columns = ceil_div(len(names), LEGEND_ROWS)
    figure, panels = drawing.use_or_make_axes(ax, 8.5 + 1.5 * n_legend_columns, 4.6, 1, 2)
    if len(panels) == 2:
        left = panels[0]
        for row in range(len(names)):
            left.plot(spectrum.q, hurst[row], **_distinct_style(row))
        left.set(xlabel="q (small fluctuations to large)", ylabel="generalised Hurst exponent h(q)")

    right = panels[-1]
    alphas = to_numpy(spectrum.alpha)
    dimensions = to_numpy(spectrum.f)
    widths = to_numpy(spectrum.width)
    for row, name in enumerate(names):
        label = _legend_label(f"{name}: width {widths[row]:.2f}")
        right.plot(alphas[row], dimensions[row], label=label, **_distinct_style(row))
    right.set(xlabel="singularity strength α", ylabel="dimension f(α)")
    right.legend(
        ncols=n_legend_columns,
        fontsize=7,
        handlelength=3.5,
        loc="upper left",
        bbox_to_anchor=(1, 1),
        frameon=False,
    )
    if ax is None:
        figure.suptitle(escape_text(title))
    else:
        right.set_title(escape_text(title))
    return figure


def _dimensions_by_kmax(fit: Fit) -> np.ndarray:
    """Return Higuchi's D for each kmax from 2 up, as (n_kmax, n_channels), from the longest fit."""
    log_lags = np.log(fit.scales)
    log_lengths = np.log(to_numpy(fit.curve))
    dimensions = []
    for kmax in fit.scales[1:]:
        centred = log_lags[:kmax] - log_lags[:kmax].mean()
        slopes = log_lengths[:, :kmax] @ centred / (centred @ centred)
        dimensions.append(-slopes)
    return np.array(dimensions)


def kmax_curve(
    x: Any,
    kmax: int = 64,
    *,
    names: Sequence[str] | None = None,
    title: str = "",
    backend: str = "auto",
    ax: "UserAxes" = None,
) -> "Figure":
    """Draw Higuchi's dimension against kmax, to help choose a kmax on the plateau.

    Parameters
    ----------
    x : array, or an object of MNE, xarray or pandas
        One window, as (n_times,) or (n_channels, n_times). More than 12 channels are drawn in grey,
        with their median.
    kmax : int, default 64
        The largest kmax to draw, in samples.
    names : list of str, optional
        The channels' names. The default is those that `x` has, or else numbers.
    title : str, optional
        A line above the figure.
    backend : {"auto", "cuda", "native", "numpy"}, default "auto"
        Where to compute.
    ax : matplotlib.axes.Axes, optional
        Where to draw.

    Returns
    -------
    matplotlib.figure.Figure
        The figure that was drawn on.

    Examples
    --------
    >>> x = gpufd.signals.fbm(2048, 0.5, size=2, seed=0)
    >>> gpufd.plots.kmax_curve(x, names=["O1", "O2"]).savefig("kmax.png")
    """
    rows, names = as_named_rows(x, names)
    fit = functions.fit("higuchi", rows, kmax=check_int("kmax", kmax, 3), backend=backend)
    kmax_values = fit.scales[1:]
    dimensions = _dimensions_by_kmax(fit)

    figure, (axes,) = drawing.use_or_make_axes(ax, 7.5, 4.5)
    if len(names) <= MAX_CURVES:
        lines = axes.plot(kmax_values, dimensions)
        axes.legend(lines, [_legend_label(name) for name in names])
    else:
        axes.plot(kmax_values, dimensions, color=GREY, linewidth=0.6)
        median = drawing.nan_quantiles(dimensions, 0.5, axis=1)
        axes.plot(kmax_values, median, color=RED, label=f"median of {len(names)} channels")
        axes.legend()
    axes.set(xlabel="kmax (samples)", ylabel="D (higuchi)", title=escape_text(title))
    return figure
