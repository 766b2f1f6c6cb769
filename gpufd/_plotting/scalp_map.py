"""The scalp map of one stored measure, or of its effect in a comparison."""

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from gpufd._inference.levels import Grouping, Levels, RecordingSeries, WindowFilter, choose_grouping
from gpufd._inference.medians import compute_medians
from gpufd._pipeline.excerpt import open_stored_recording
from gpufd._pipeline.settings import Settings
from gpufd._plotting import drawing, scalp
from gpufd._readers.channels.selection import Selection
from gpufd._results import read
from gpufd._utils.errors import BadFile, warn
from gpufd._utils.text import format_count, format_list

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from gpufd._inference.design import Design
    from gpufd._pipeline.corpus.spectra import Spectra
    from gpufd._plotting.drawing import UserAxes

ColourLimits = tuple[float | None, float | None]  # the user's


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
    """Draw one measure on the head, or its difference between conditions or groups.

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
        the effect that `gpufd.studies.compare` finds in these results, with the same marks of
        significance, which are corrected for all their measures, and the same warnings.
    levels : str or sequence of str, optional
        The values of that column, as ``"A,B"`` or ``"1=rest,2=task"``. The effect is B minus A.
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
    if levels and not by:
        raise ValueError("levels need a column: give by as well")
    figure, (axes,) = drawing.use_or_make_axes(ax, 5.5, 4.8)
    with read.open_for_reading(results) as source:
        label = source.series_names(estimator)[0]
        notes = list(source.revision_notes([label], dict(source.holding(label))))
        if by:
            notes += _draw_effects(axes, source, label, by, levels, (vmin, vmax))
        else:
            _draw_medians(axes, source, label, (vmin, vmax))
    if ax is None:
        scalp.make_room_for_bars(figure, [axes], n_rows=1)
    for note in notes:
        warn(f"{results}: {note}")
    return figure


def _read_recordings(results: read.Results, measures: list[str]) -> list[RecordingSeries]:
    """Return the recordings that have any of these measures."""
    recordings = []
    for name, group in results.recordings():
        series = {x: results.series(group, x) for x in measures if results.holds(group, x)}
        if series:
            person = read.read_person(group)
            recordings.append(RecordingSeries(name, person, read.read_fields(group), series))
    return recordings


def _draw_medians(axes: "Axes", results: read.Results, label: str, limits: ColourLimits) -> None:
    """Draw each channel's median of the participants' medians."""
    recordings = _read_recordings(results, [label])
    columns = compute_medians(recordings, Grouping(), {}).columns
    if not columns:
        raise BadFile(results.file.filename, f"it has no values of {label}: see gpufd info for why")
    shown = scalp.ChannelValues(
        names=[column.channel for column in columns],
        values=np.array([np.median(column.medians) for column in columns]),
        n_participants=[len(column.cells) for column in columns],
        is_marked=[False] * len(columns),
    )
    positions = scalp.locate_channels(shown.names, shown.n_participants).positions
    on_map = shown.values[np.isin(shown.names, list(positions))] if positions else shown.values
    quantity = drawing.format_quantity(label, recordings[0].series[label])
    scalp.draw_scalp(
        axes, shown, quantity, drawing.choose_colour_limits(on_map, *limits), "viridis"
    )
    n_participants = len({index for column in columns for index in column.cells.tolist()})
    axes.set_title(drawing.escape_text(f"{label} ({format_count(n_participants, 'participant')})"))


def _draw_effects(
    axes: "Axes", results: read.Results, label: str, by: str, levels: Levels, limits: ColourLimits
) -> list[str]:
    """Draw one measure of the comparison of all that the results hold, and return its warnings."""
    # SciPy's statistics are slow to import.
    from gpufd._inference import comparison
    from gpufd._inference.design import UntestableDesign, choose_design
    from gpufd._pipeline.corpus.confounds import find_confounds
    from gpufd._pipeline.corpus.lookalikes import find_lookalikes
    from gpufd._pipeline.corpus.stopbands import find_removed_measures

    recordings = _read_recordings(results, results.series_names())
    grouping = choose_grouping(recordings, by, levels, WindowFilter())
    medians = compute_medians(recordings, grouping, {})
    try:
        design = choose_design(medians, grouping, allows_too_few=True)
        columns, untested = comparison.split_by_testability(medians, design)
    except UntestableDesign as error:
        raise BadFile(results.file.filename, str(error)) from None
    settings = Settings.from_results(results)
    spectra = _sample_stored_spectra(results, design, settings)
    why_removed = find_removed_measures(design, spectra, settings)
    if label in why_removed:
        problem = f"{label} is not tested, since {why_removed[label]}"
        raise BadFile(results.file.filename, f"{problem}: pick another measure")
    columns = [column for column in columns if column.measure not in why_removed]
    all_tests = comparison.run_tests(columns, design, np.random.default_rng(0)) if columns else []
    tests = [test for test in all_tests if test.estimator == label]
    if not tests:
        problem = f"too few participants have values of {label}"
        raise BadFile(results.file.filename, f"{problem}: pick another measure")

    is_signed = not design.is_omnibus
    span = np.repeat(scalp.span_effects(tests, is_signed), 2)
    scalp.draw_effects(axes, tests, drawing.choose_colour_limits(span, *limits), is_signed)
    counted = format_count(len(design.cells_by_patient), "participant")
    title = drawing.escape_text(f"{label}: {design.name_effect()}")
    axes.set_title(
        f"{title}\n{counted}\nmarked: p ≤ 0.05, corrected for {len(all_tests)} tests", size=10
    )

    drawn = [x for x in settings.requests if x.label == results.place(label).label]
    pools_channels = any(request.estimator.axes for request in drawn)
    notes = find_lookalikes(recordings) + find_confounds(design, spectra, pools_channels)
    if names := [column.channel for column in untested if column.measure == label]:
        notes.append(f"not drawn, since too few participants have them: {format_list(names)}")
    return notes


def _sample_stored_spectra(
    results: read.Results, design: "Design", settings: Settings
) -> "Spectra":
    """Return the spectra of those of the results' recordings whose files can still be read."""
    from gpufd._pipeline.corpus.spectra import SignalSource, sample_spectra

    def open_recording(name: str) -> Selection | None:
        """Open a stored recording's own file, or return None if it cannot be read."""
        try:
            return open_stored_recording(results, results.file["recordings"][name])
        except BadFile:
            return None

    return sample_spectra(design, SignalSource(open_recording, settings.preprocess))
