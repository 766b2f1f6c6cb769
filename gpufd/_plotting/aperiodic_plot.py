"""The figure of one window's power spectrum, with its aperiodic line and its peaks."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from gpufd._engine.batch import HostBatch, Windows
from gpufd._estimators import get_estimator
from gpufd._estimators.aperiodic import to_log_density
from gpufd._inputs.labelled import require_rate
from gpufd._ops.aperiodic_fit import SpectrumFit, fit_spectra
from gpufd._ops.welch import compute_spectra
from gpufd._plotting import drawing
from gpufd._plotting.drawing import BLUE, GREY, RED, escape_text
from gpufd._plotting.window_plots import as_named_rows, to_numpy
from gpufd._utils.arithmetic import ceil_div

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from gpufd._plotting.drawing import UserAxes

MAX_PANELS = 64


def _fit_rows(rows: np.ndarray, parameters: dict[str, Any]) -> tuple[np.ndarray, SpectrumFit]:
    """Return the frequencies, and each row's fit with its curves as log10 of a density."""
    n_rows, n = rows.shape
    segments, settings = get_estimator("aperiodic").plan(n, 1, (), parameters).arguments
    samples = np.ascontiguousarray(rows, float)
    with np.errstate(all="ignore"):
        batch = HostBatch(Windows(samples, np.arange(n_rows) * n, np.ones(n_rows), n))
        fit = fit_spectra(compute_spectra(batch, segments), settings)
        shift = to_log_density(batch.unit, n, parameters["rate"], segments)[:, None]
    return settings.frequencies, fit._replace(
        log_power=fit.log_power + shift, line=fit.line + shift, model=fit.model + shift
    )


def _draw_channel(axes: "Axes", frequencies: np.ndarray, fit: SpectrumFit, row: int) -> str:
    """Draw one channel's spectrum and model, and return a text of its parameters."""
    exponent, _, peak_frequency, _, r_squared = fit.parameters[:, row]
    line = 10 ** fit.line[row]
    model = 10 ** fit.model[row]
    axes.plot(frequencies, 10 ** fit.log_power[row], color=GREY, linewidth=1, label="spectrum")
    axes.plot(frequencies, line, "--", color=BLUE, linewidth=1.2, label="aperiodic line")
    axes.plot(frequencies, model, color=RED, linewidth=1.2, label="with its peaks")
    axes.fill_between(frequencies, line, model, color=RED, alpha=0.15, linewidth=0)
    if np.isnan(exponent):
        return "flat, or not finite"
    peak = "no peak" if np.isnan(peak_frequency) else f"peak at {peak_frequency:.1f} Hz"
    return f"exponent {exponent:.2f}, {peak}, R² {r_squared:.2f}"


def _use_log_axes(axes: "Axes", frequencies: np.ndarray) -> None:
    """Make both axes logarithmic, with the frequencies written as plain numbers."""
    from matplotlib import ticker

    axes.set(xscale="log", yscale="log", xlim=frequencies[[0, -1]])
    axes.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_locator(ticker.NullLocator())
    axes.yaxis.set_minor_locator(ticker.NullLocator())


def aperiodic_spectrum(
    x: Any,
    rate: float | None = None,
    *,
    names: Sequence[str] | None = None,
    title: str = "",
    ax: "UserAxes" = None,
    **parameters: Any,
) -> "Figure":
    """Draw each channel's power spectrum, with the line and the peaks that `aperiodic` fits.

    Parameters
    ----------
    x : array, or an object of MNE, xarray or pandas
        One window, as (n_times,) or (n_channels, n_times), with up to 64 channels.
    rate : float, optional
        The sampling rate in Hz, unless `x` knows it.
    names : list of str, optional
        The channels' names. The default is those that `x` has, or else numbers.
    title : str, optional
        A line above the figure.
    ax : matplotlib.axes.Axes, or one of those for each channel, optional
        Where to draw.
    **parameters
        Those of `gpufd.aperiodic`. One window is always fitted in NumPy, whatever the `backend`.

    Returns
    -------
    matplotlib.figure.Figure
        The figure that was drawn on.

    Examples
    --------
    >>> x = gpufd.signals.fbm(2048, 0.5, seed=0)
    >>> gpufd.plots.aperiodic_spectrum(x, rate=256, high=30).savefig("aperiodic.png")
    """
    rows, names = as_named_rows(x, names)
    if len(names) > MAX_PANELS:
        raise ValueError(f"there is room for {MAX_PANELS} channels, not {len(names)}: pick fewer")
    parameters.pop("backend", None)
    frequencies, fit = _fit_rows(to_numpy(rows), parameters | {"rate": require_rate(x, rate)})
    if not np.isfinite(fit.line).any():
        raise ValueError("the window is flat or not finite, and has no spectrum: pick another")

    n_columns = int(np.ceil(np.sqrt(len(names))))
    n_rows = ceil_div(len(names), n_columns)
    if ax is None:
        size = (2.9 * n_columns + 3, 2.1 * n_rows + 2)
        figure, grid = drawing.new_figure(*size, n_rows, n_columns, sharex=True, sharey=True)
        panels = list(np.ravel(grid))
        for unused in panels[len(names) :]:
            unused.remove()
        figure.suptitle(escape_text(title))
    else:
        panels = list(np.ravel(np.array(ax, object)))
        if len(panels) != len(names):
            raise ValueError(f"give an axes for each of the {len(names)} channels, or pick one")
        figure = panels[0].get_figure(root=True)

    for row, (axes, name) in enumerate(zip(panels, names, strict=False)):
        heading = name if ax is None else f"{escape_text(title)} {name}".strip()
        axes.set_title(f"{heading}\n{_draw_channel(axes, frequencies, fit, row)}", fontsize=9)
        _use_log_axes(axes, frequencies)
        if ax is not None or row + n_columns >= len(names):
            axes.set_xlabel("frequency (Hz)")
            axes.tick_params(labelbottom=True)
        if ax is not None or row % n_columns == 0:
            axes.set_ylabel("power (unit²/Hz)")
    panels[0].legend(fontsize=8, frameon=False)
    return figure
