"""Pictures of one window of samples."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from gpufd._api import estimators as public
from gpufd._api import functions
from gpufd._estimators import get_estimator
from gpufd._inputs.labelled import unwrap_samples
from gpufd._plotting import drawing
from gpufd._plotting.drawing import BLUE, GREY, RED, escape_text
from gpufd._utils.checks import check_int

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_CURVES = 12
LEGEND_ROWS = 24
DASHES = "-", "--", ":", "-."


def _named_rows(x: Any, names: Sequence[str] | None) -> tuple[Any, list[str]]:
    own = getattr(x, "ch_names", None)
    x, axis, labels = unwrap_samples(x, None, only_eeg=False)
    x = x if hasattr(x, "ndim") else np.asarray(x)
    x, own = x.T if axis == 0 else x, list(labels.axes.values())[-1] if labels else own
    names = own if names is None else names
    if not 1 <= x.ndim <= 2:
        raise ValueError(f"x must be one window, as (time,) or (channel, time), not {x.shape}")
    rows = x.reshape(-1, x.shape[-1])
    names = [f"channel {i + 1}" for i in range(rows.shape[0])] if names is None else list(names)
    if len(names) != rows.shape[0]:
        raise ValueError(f"give a name for each of the {rows.shape[0]} channels, not {len(names)}")
    return rows, [escape_text(str(name)) for name in names]


def _on_host(values: Any) -> np.ndarray:
    return values.get() if hasattr(values, "get") else values


def log_log(
    x: Any,
    estimator: str | Callable[..., Any] = "higuchi",
    *,
    names: Sequence[str] | None = None,
    title: str = "",
    ax: Any = None,
    **parameters: Any,
) -> "Figure":
    """Each channel's curve in one window, with its line. Points outside the region are hollow."""
    known = get_estimator(estimator)
    if known.axes:
        raise ValueError(f"{known.name} has no curve per channel: plot its eigenvalues")
    rows, names = _named_rows(x, names)
    if len(names) > MAX_CURVES:
        raise ValueError(f"there is room for {MAX_CURVES} channels, not {len(names)}: pick some")
    fit = functions.fit(estimator, rows, **parameters)
    figure, (axes,) = drawing.own_or_new(ax, 7.5, 4.8)
    fields = fit.curve, fit.region, fit.slope, fit.intercept, fit.value, fit.stderr
    seeks_region = isinstance(parameters.get("region"), str)
    is_semilog = fit.scales[0] == 0  # lyapunov's steps
    lines, labels = [], []
    for name, curve, region, slope, intercept, value, error, has_region in zip(
        names, *map(_on_host, (*fields, fit.has_region)), strict=True
    ):
        inside = (region[0] <= fit.scales) & (fit.scales <= region[1])
        ends = intercept + slope * (region if is_semilog else np.log(region))
        (line,) = axes.plot(region, np.exp(ends), linewidth=1)
        axes.plot(fit.scales[inside], curve[inside], "o", color=line.get_color(), ms=4)
        axes.plot(
            fit.scales[~inside], curve[~inside], "o", color=line.get_color(), ms=4, mfc="none"
        )
        if len(names) == 1 and has_region:
            axes.axvspan(*region, color=GREY, alpha=0.12, linewidth=0)
        lines.append(line)
        doubt = ", no scaling region found" if seeks_region and not has_region else ""
        labels.append(f" {name}: {known.symbol} = {value:.3f} ± {error:.3f}{doubt}")
    if not np.isfinite(_on_host(fit.curve)).any():
        raise ValueError(
            "the window has no curve, as when it is flat or not finite, or no pair lies within "
            "the radii: pick another"
        )
    axes.set(xscale="linear" if is_semilog else "log", yscale="log")
    axes.set(xlabel=known.scale, ylabel=known.curve)
    axes.set_title(
        f"{escape_text(title)}\n{known.name}: the line is fitted on the filled points".strip()
    )
    axes.legend(lines, labels, fontsize=9)
    return figure


def wavelet_eigenvalues(x: Any, *, title: str = "", ax: Any = None, **parameters: Any) -> "Figure":
    """The log-eigenvalues of one (channel, time) window by octave, beside the channels' variances.

    The parameters are eigen_wavelet's. A redundant channel shows as a curve far below the rest.
    """
    rows, _ = _named_rows(x, None)
    eigen = functions.fit("eigen_wavelet", rows, **parameters)
    parameters.pop("debias", None)
    variances = functions.fit("wavelet_hurst", rows, **parameters)
    figure, (axes,) = drawing.own_or_new(ax, 6.5, 5.5)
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
    axes.set_title(escape_text(title))
    axes.legend()
    return figure


def multifractal_spectrum(
    x: Any,
    *,
    names: Sequence[str] | None = None,
    title: str = "",
    ax: Any = None,
    **parameters: Any,
) -> "Figure":
    """Each channel's h(q) and f(α) in one window. The parameters are mfdfa's.

    Given one axes and not two, it draws f(α) alone.
    """
    rows, names = _named_rows(x, names)
    found = public.multifractal_spectrum(rows, **parameters)
    h, alpha, f, widths = map(_on_host, (found.h, found.alpha, found.f, found.width))
    if not np.isfinite(h).any():
        raise ValueError("the window is flat or not finite, and has no spectrum: pick another")
    columns = -(-len(names) // LEGEND_ROWS)
    figure, (*rest, right) = drawing.own_or_new(ax, 8.5 + 1.5 * columns, 4.6, 1, 2)
    # Ten colours in four styles of line, and then with other markers, so that no two are alike.
    styles = [
        {"color": f"C{i % 10}", "ls": DASHES[i // 10 % 4], "marker": ".x+1234"[i // 40 % 7]}
        for i in range(len(names))
    ]
    for left in rest:
        for own, style in zip(h, styles, strict=True):
            left.plot(found.q, own, linewidth=0.8, **style)
        left.set(xlabel="q (small fluctuations to large)", ylabel="generalised Hurst exponent h(q)")
    for *curve, name, width, style in zip(alpha, f, names, widths, styles, strict=True):
        right.plot(*curve, linewidth=0.8, label=f" {name}: width {width:.2f}", **style)
    right.set(xlabel="singularity strength α", ylabel="dimension f(α)")
    beside = {"loc": "upper left", "bbox_to_anchor": (1, 1), "frameon": False}
    right.legend(ncols=columns, fontsize=7, handlelength=3.5, **beside)
    (figure.suptitle if ax is None else right.set_title)(escape_text(title))
    return figure


def kmax_curve(
    x: Any,
    kmax: int = 64,
    *,
    names: Sequence[str] | None = None,
    title: str = "",
    backend: str = "auto",
    ax: Any = None,
) -> "Figure":
    """Each channel's Higuchi D in one window, for every kmax up to this. Look for a plateau."""
    rows, names = _named_rows(x, names)
    fit = functions.fit("higuchi", rows, kmax=check_int("kmax", kmax, 3), backend=backend)
    lags, logs = np.log(fit.scales), np.log(_on_host(fit.curve))
    centred = (lags[:k] - lags[:k].mean() for k in fit.scales[1:])
    dimensions = np.array([-logs[:, : len(each)] @ each / (each @ each) for each in centred])

    figure, (axes,) = drawing.own_or_new(ax, 7.5, 4.5)
    if len(names) <= MAX_CURVES:
        axes.legend(axes.plot(fit.scales[1:], dimensions), [f" {name}" for name in names])
    else:
        axes.plot(fit.scales[1:], dimensions, color=GREY, linewidth=0.6)
        median = drawing.finite_quantiles(dimensions, 0.5, axis=1)
        axes.plot(fit.scales[1:], median, color=RED, label=f"median of {len(names)} channels")
        axes.legend()
    axes.set(xlabel="kmax (samples)", ylabel="D (higuchi)", title=escape_text(title))
    return figure
