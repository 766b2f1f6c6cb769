"""Figures that sum up many stored recordings: the course around onsets, and the scalp map."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from gpufd._inference.medians import RecordingSeries, check_column_and_levels, compute_medians
from gpufd._plotting import drawing, scalp
from gpufd._plotting.drawing import GREY, RED, TimesAndValues, escape_text
from gpufd._results import read
from gpufd._results.series import Series
from gpufd._utils.checks import check_positive
from gpufd._utils.errors import BadFile, warn
from gpufd._utils.text import format_count

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from gpufd._plotting.drawing import UserAxes


def _read_courses(
    series: Series, onsets: np.ndarray, channel: str | None, span_s: float
) -> list[TimesAndValues]:
    """Return the times from the onset and the channels' mean values, around each onset.

    `channel` picks one channel in place of all. An onset with no value near it is left out.
    """
    is_wanted = [not channel or name.lower() == channel.lower() for name in series.names()]
    if not any(is_wanted):
        return []
    courses = []
    for onset in onsets:
        windows = series.between(onset - span_s, onset + span_s)
        values = drawing.finite_mean(series.trusted_values(windows)[is_wanted], axis=0)
        if np.isfinite(values).any():
            middles = np.mean(series.edges(windows), axis=0)
            courses.append((middles - onset, values))
    return courses


def onset_course(
    results: str | os.PathLike[str],
    recording: str | None = None,
    estimator: str | None = None,
    channel: str | None = None,
    span: float = 120,
    *,
    ax: "UserAxes" = None,
) -> "Figure":
    r"""Draw a measure around the onset of every seizure, with their median.

    Windows that are mostly flat or marked bad are left out. A second axes shows how many seizures
    stand behind each point.

    Parameters
    ----------
    results : path
        A results file.
    recording : str, optional
        The name of one recording. The default is all.
    estimator : str, optional
        The label of the measure to draw. The default is the first.
    channel : str, optional
        The name of one channel. The default is the mean over all.
    span : float, default 120
        The seconds to show on each side of an onset.
    ax : matplotlib.axes.Axes, or two of those, optional
        Where to draw. With one axes, the count of seizures is not shown.

    Returns
    -------
    matplotlib.figure.Figure
        The figure that was drawn on.

    Examples
    --------
    >>> np.save("night.npy", gpufd.signals.fbm(256 * 120, 0.5, size=3, seed=0))
    >>> with open("seizures.csv", "w") as table:
    ...     print("recording,onset,duration", "night,60,10", sep="\n", file=table)
    >>> options = {"estimators": "higuchi", "rate": 256, "seizures": "seizures.csv"}
    >>> summary = gpufd.run("night.npy", "results.h5", **options)
    >>> gpufd.plots.onset_course("results.h5", span=30).savefig("onset.png")
    """
    span = check_positive("span", span)
    courses = []
    with read.open_for_reading(results) as source:
        label = source.series_names(estimator)[0]
        groups = dict([source.recording(recording)] if recording else source.holding(label))
        for note in source.revision_notes([label], groups):
            warn(f"{results}: {note}")
        for group in groups.values():
            series = source.series(group, label)
            courses += _read_courses(series, read.read_seizures(group)[:, 0], channel, span)
            quantity = drawing.format_quantity(label, series.estimator)
    if not courses:
        in_channel = f" in {channel}" if channel else ""
        problem = f"it has no values of {label}{in_channel} near a seizure"
        raise BadFile(results, f"{problem}: check the names, or give a longer span")

    figure, panels = drawing.use_or_make_axes(ax, 8, 5.3, 2, 1, sharex=True, height_ratios=[5, 1])
    axes = panels[0]
    opacity = max(0.08, 0.6 / len(courses) ** 0.5)
    for times, values in courses:
        axes.plot(times, values, color=GREY, alpha=opacity, linewidth=0.8)
    legend = f"median and middle half of {format_count(len(courses), 'seizure')}"
    times, n_seizures = drawing.draw_courses(axes, courses, RED, legend)
    if len(panels) == 2:
        below = panels[1]
        below.fill_between(times, n_seizures, step="mid", color=GREY)
        below.set(xlabel=axes.get_xlabel(), ylabel="seizures", ylim=(0, None))
        below.set_yticks([0, len(courses)])
        axes.set_xlabel("")

    subject = recording or f"all recordings of {Path(results).name}"
    title = f"{subject}: {channel or 'mean over channels'}"
    axes.set(ylabel=quantity, title=escape_text(title))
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
    ax: "UserAxes" = None,
) -> "Figure":
    """Draw one measure on the head, or its difference between two conditions or groups.

    Each channel shows the median of the participants' medians. Channels that have no standard
    positions are drawn as bars, and so are all channels without the `mne` extra.

    Parameters
    ----------
    results : path
        A results file.
    estimator : str, optional
        The label of the measure to draw. The default is the first.
    by : str, optional
        ``"state"``, ``"event"``, or a column from `pattern` or `participants`. The map then shows
        the standardised difference between two of its values, as in `gpufd.studies.compare`.
    levels : str or two str, optional
        The two values of that column, as ``"A,B"``. The difference is B minus A.
    vmin, vmax : float, optional
        The ends of the colour scale.
    ax : matplotlib.axes.Axes, optional
        Where to draw.

    Returns
    -------
    matplotlib.figure.Figure
        The figure that was drawn on.

    Examples
    --------
    >>> eeg = gpufd.signals.fbm(4096, 0.5, size=5, seed=0)
    >>> np.savetxt("rest.csv", eeg.T, delimiter=",", header="Fz,Cz,Pz,C3,C4", comments="")
    >>> summary = gpufd.run("rest.csv", "results.h5", estimators="higuchi", rate=256)
    >>> gpufd.plots.scalp_map("results.h5").savefig("scalp.png")
    """
    from gpufd._inference.contrast import Contrast  # SciPy's statistics are slow to import

    if levels and not by:
        raise ValueError("levels need a column: give by as well")
    with read.open_for_reading(results) as source:
        label = source.series_names(estimator)[0]
        groups = dict(source.holding(label))
        for note in source.revision_notes([label], groups):
            warn(f"{results}: {note}")
        recordings = []
        for group in groups.values():
            series = {label: source.series(group, label)}
            recordings.append(
                RecordingSeries(read.read_person(group), read.read_fields(group), series)
            )
        column, chosen = check_column_and_levels(recordings, by, levels) if by else (None, ["all"])
        medians = compute_medians(recordings, column, chosen)
        if not medians.tests:
            raise BadFile(results, f"it has no values of {label}: see gpufd info for why")
        quantity = drawing.format_quantity(label, recordings[0].series[label].estimator)

    if by:
        contrast = Contrast.between(medians.comparable())
        values = contrast.effects().cohens_d
        n_patients = int(contrast.used.sum())
        if not np.isfinite(values).any():
            problem = f"too few patients have {' and '.join(chosen)}, for it has {n_patients}"
            raise BadFile(results, f"{problem}: say who the patients are with --pattern")
        largest = np.nanmax(abs(values))
        limits = drawing.choose_colour_limits(np.repeat([-largest, largest], 2), vmin, vmax)
        title = f"{label}: {chosen[1]} minus {chosen[0]}"
        quantity = "difference, in standard deviations"
        colour_map = "RdBu_r"
    else:
        values = drawing.nan_quantiles(medians.values[0], 0.5)
        n_patients = len(medians.patients)
        limits = drawing.choose_colour_limits(values, vmin, vmax)
        title = label
        colour_map = "viridis"

    figure, (axes,) = drawing.use_or_make_axes(ax, 5.5, 4.5)
    names = [channel for _, channel in medians.tests]
    scalp.draw_scalp(axes, names, values, quantity, limits, colour_map)
    axes.set_title(escape_text(f"{title} ({format_count(n_patients, 'patient')})"))
    return figure
