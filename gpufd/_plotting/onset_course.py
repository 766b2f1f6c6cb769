"""The course of a stored measure around the onsets of seizures."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import h5py
import numpy as np

from gpufd._inference.channels import find_rows
from gpufd._plotting import drawing
from gpufd._plotting.drawing import GREY, RED, escape_text
from gpufd._results import read
from gpufd._results.series import Series
from gpufd._results.text import write_table
from gpufd._utils.checks import check_positive
from gpufd._utils.errors import BadFile, warn
from gpufd._utils.system import check_path
from gpufd._utils.text import format_count, format_list

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from gpufd._plotting.drawing import UserAxes


class _Course(NamedTuple):
    """The channels' mean values around one onset. A window that is left out has NaN."""

    recording: str
    onset_s: float
    times: np.ndarray  # of the windows' middles, from the onset
    values: np.ndarray


def _read_courses(name: str, series: Series, channel: str | None, span_s: float) -> list[_Course]:
    """Return the course around each of a recording's onsets that has a value near it.

    `channel` picks one channel in place of all. Windows that overlap another seizure are left out.
    """
    rows = find_rows([channel], series.names()) if channel else list(range(len(series.names())))
    if not rows:
        return []
    seizures = read.read_seizures(series.group.parent)
    # A seizure with no end may last until the next begins.
    later_onsets = [
        seizures[seizures[:, 0] > onset, 0].min(initial=np.inf) for onset, _ in seizures
    ]
    seizures[:, 1] = np.where(np.isnan(seizures[:, 1]), later_onsets, seizures[:, 1])
    courses = []
    for number, (onset, _) in enumerate(seizures):
        windows = series.between(onset - span_s, onset + span_s)
        starts, ends = series.edges(windows)
        values = drawing.finite_mean(series.trusted_values(windows)[rows], axis=0)
        for other_onset, other_end in np.delete(seizures, number, axis=0):
            values[(ends > other_onset) & (starts < other_end)] = np.nan
        # This is a seizure that began in an earlier file.
        values[(ends <= onset) & (series.states(windows) == "ictal")] = np.nan
        if np.isfinite(values).any():
            courses.append(_Course(name, float(onset), (starts + ends) / 2 - onset, values))
    return courses


def _pick_recordings(
    results: read.Results, label: str, recording: str | None, patient: str | None
) -> dict[str, h5py.Group]:
    """Return the recording that is named, or those of a patient, or all that have the measure."""
    groups = dict([results.recording(recording)] if recording else results.holding(label))
    patients = sorted({group.attrs["patient"] for group in groups.values()})
    if patient is None:
        return groups
    if patient not in patients:
        problem = f"it has no patient {patient!r} with {label}"
        raise BadFile(results.file.filename, f"{problem}: pick from {format_list(patients, 30)}")
    return {name: group for name, group in groups.items() if group.attrs["patient"] == patient}


def _write_courses(path: Path, courses: list[_Course]) -> None:
    """Write a row for each point of each seizure's line, and for each of their median's."""
    rows = []
    for course in courses:
        for time_s, value in zip(course.times.tolist(), course.values.tolist(), strict=True):
            if np.isfinite(value):
                seizure = {"recording": course.recording, "onset_s": course.onset_s}
                rows.append({"line": "seizure"} | seizure | {"time_s": time_s, "value": value})
    summary = drawing.summarise_courses([(course.times, course.values) for course in courses])
    for time_s, low, median, high, count in zip(*(x.tolist() for x in summary), strict=True):
        if count:
            spread = {"lower_quartile": low, "upper_quartile": high, "seizures": count}
            rows.append({"line": "median", "time_s": time_s, "value": median} | spread)
    write_table(path, rows)


def onset_course(
    results: str | os.PathLike[str],
    recording: str | None = None,
    estimator: str | None = None,
    channel: str | None = None,
    span: float = 120,
    *,
    patient: str | None = None,
    table: str | os.PathLike[str] | None = None,
    ax: "UserAxes" = None,
) -> "Figure":
    r"""Draw a measure around the onset of every seizure, with their median.

    Windows that are mostly flat, marked bad, or in another seizure are left out. A second axes
    shows how many seizures stand behind each point.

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
    patient : str, optional
        The name of one patient. The default is all.
    table : path, optional
        A CSV file to write the numbers drawn to: each seizure's line, and their median.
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
    table_path = None if table is None else check_path("table", table)
    if table_path and table_path.exists() and table_path.samefile(results):
        raise BadFile(table_path, "it is the results file: give another name for the table")
    courses = []
    with read.open_for_reading(results) as source:
        label = source.series_names(estimator)[0]
        groups = _pick_recordings(source, label, recording, patient)
        for note in source.revision_notes([label], groups):
            warn(f"{results}: {note}")
        for name, group in groups.items():
            series = source.series(group, label)
            courses += _read_courses(name, series, channel, span)
            quantity = drawing.format_quantity(label, series)
    if not courses:
        in_channel = f" in {channel}" if channel else ""
        problem = f"it has no values of {label}{in_channel} near a seizure"
        raise BadFile(results, f"{problem}: check the names, or give a longer span")

    figure, panels = drawing.use_or_make_axes(ax, 8, 5.3, 2, 1, sharex=True, height_ratios=[5, 1])
    axes = panels[0]
    opacity = max(0.08, 0.6 / len(courses) ** 0.5)
    lines = [(course.times, course.values) for course in courses]
    for times, values in lines:
        axes.plot(times, values, color=GREY, alpha=opacity, linewidth=0.8)
    legend = f"median and IQR of {format_count(len(courses), 'seizure')}"
    times, n_seizures = drawing.draw_courses(axes, lines, RED, legend)
    if len(panels) == 2:
        below = panels[1]
        below.fill_between(times, n_seizures, step="mid", color=GREY)
        below.set(xlabel=axes.get_xlabel(), ylabel="seizures", ylim=(0, None))
        below.set_yticks([0, len(courses)])
        axes.set_xlabel("")

    subject = recording or patient or f"all recordings of {Path(results).name}"
    title = f"{subject}: {channel or 'mean over channels'}"
    axes.set(ylabel=quantity, title=escape_text(title))
    axes.legend()
    if table_path:
        _write_courses(table_path, courses)
    return figure
