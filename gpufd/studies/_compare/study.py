"""The compare study: which measures differ between conditions or groups, and where."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, Unpack

import numpy as np

from gpufd._inference import comparison
from gpufd._inference.channels import Regions, RegionsOption, find_rows, parse_regions
from gpufd._inference.design import Design, UntestableDesign, choose_design
from gpufd._inference.levels import (
    Levels,
    RecordingSeries,
    WindowFilter,
    choose_grouping,
    count_recordings_by_level,
    list_columns,
)
from gpufd._inference.medians import Column, Medians, compute_medians
from gpufd._inference.permutation import ALPHA
from gpufd._pipeline.corpus.confounds import find_confounds, find_other_explanations
from gpufd._pipeline.corpus.spectra import sample_spectra
from gpufd._pipeline.corpus.stopbands import find_removed_measures
from gpufd._pipeline.settings import Settings
from gpufd._readers.labels.events import has_event
from gpufd._readers.labels.timeline import STATES
from gpufd._results.filters import Names, Where, find_column, match_columns
from gpufd._specs.series import locate_series
from gpufd._utils.checks import check_choice, check_names, check_texts
from gpufd._utils.text import format_list
from gpufd.studies._compare import page, text
from gpufd.studies._compare.statistics import RankedMeasure, rank_measures
from gpufd.studies._options import OPEN_PROTOCOL, Folder, OpenOptions
from gpufd.studies._report import Summary
from gpufd.studies._study import Study

DEFAULTS = {"estimators": ["higuchi", "band_power"]}


def compare(
    inputs: Any,
    output: Folder,
    *,
    by: str,
    levels: Levels = None,
    adjust: Names = None,
    where: Where = None,
    event: Names = None,
    state: Names = None,
    region: RegionsOption = None,
    **options: Unpack[OpenOptions],
) -> Summary:
    """Test every measure and channel for a difference between conditions or groups.

    Each participant gives one median for each level. The p-values come from permuting the levels,
    and are corrected for all tests together by min-P permutation (family-wise error). The design
    is paired where the participants have every level. The verdict warns if the levels were not
    recorded or measured alike.

    Parameters
    ----------
    inputs : path, MNE object, or list of them
        Recordings or folders as for `gpufd.run`, results files, or both.
    output : path
        The folder for the tables, figures, summary.json and index.html.
    by : str
        The column to compare by: "state", "event", or one of `pattern` or `participants`. One with
        more than two numbers gives a correlation, unless there are `levels`.
    levels : str or sequence of str, optional
        Values of that column, by default all. With two, A and B, effects are B minus A. More get
        one test of any difference, and then one of each pair. "1=rest,2=task" also names them.
    adjust : str or sequence of str, optional
        Columns of the participants to allow for, as in "Age,Sex".
    where : dict, str or sequence of str, optional
        Keep only the recordings with these values, as in ``{"site": "A"}`` or "site=A".
    event, state : str or sequence of str, optional
        Keep only the windows of these events, or of these states.
    region : str, sequence of str, or dict, optional
        Test means over channels in place of single ones: "all", or as in "frontal=F3,Fz,F4".
    **options
        The options of `gpufd.run`, such as `estimators`, `window` and `preprocess`, and those
        that `gpufd.studies` lists. Any that is not given is as the results files have it. For
        recordings alone, the estimators default to higuchi and band_power.

    Returns
    -------
    dict
        The contents of summary.json. Beside the `verdict`, it has the numbers of `tests` and of
        `significant` ones, the `design`, whether it was `paired`, the clearest channel of all
        `measures`, and for three or more levels the counts of their `pairs`.

    References
    ----------
    Westfall and Young (1993), Resampling-Based Multiple Testing.

    Winkler et al. (2014), Permutation inference for the general linear model.

    Examples
    --------
    Eight participants, whose signal is rougher in a task than at rest:

    >>> import pathlib, tempfile
    >>> folder = pathlib.Path(tempfile.mkdtemp())
    >>> for i in range(8):
    ...     np.save(folder / f"p{i}_rest.npy", gpufd.signals.fbm(2048, 0.7, seed=i))
    ...     np.save(folder / f"p{i}_task.npy", gpufd.signals.fbm(2048, 0.4, seed=8 + i))
    >>> summary = gpufd.studies.compare(
    ...     sorted(folder.glob("*.npy")), folder / "study", by="condition",
    ...     pattern="{patient}_{condition}", estimators="higuchi", window=4, rate=128,
    ... )
    >>> summary["paired"], summary["significant"]
    (True, 1)
    """
    check_names("levels", levels)  # before anything is computed
    regions = parse_regions(region)
    covariates = _split_names("adjust", adjust)
    states = [check_choice("state", name, STATES) for name in _split_names("state", state)]
    window_filter = WindowFilter(states, check_texts("event", event))
    # Unset ones are left out, so that the folders of earlier releases are known as this study's.
    design_options = {"adjust": covariates, "where": where, "region": regions}
    design_options |= {"event": window_filter.events, "state": states}
    parameters: dict[str, object] = {"by": str(by), "levels": levels}
    parameters |= {name: value for name, value in design_options.items() if value}

    with Study("compare", inputs, output, OPEN_PROTOCOL, parameters, options) as study:
        settings, features = study.chosen_features(DEFAULTS)
        try:
            recordings = _select_recordings(study, study.label_recordings(features), where)
            _check_events(recordings, window_filter.events)
            _check_regions(recordings, regions)
            grouping = choose_grouping(recordings, by, levels, window_filter)
            covariates = [find_column(name, list_columns(recordings)) for name in covariates]
        except ValueError as error:
            study.give_up(str(error))
        medians = compute_medians(recordings, grouping, regions)
        try:
            design = choose_design(medians, grouping, covariates)
            _list_unused_recordings(study, recordings, design)
            columns, untested = comparison.split_by_testability(medians, design)
        except UntestableDesign as error:
            study.give_up(str(error))
        if covariates and design.is_within:
            study.note(
                "--adjust changes nothing, since each participant is compared with themselves"
            )
        _list_untested(study, recordings, medians, untested)
        return _test_and_report(study, settings, medians, design, columns, bool(regions))


def _split_names(option: str, value: Names) -> list[str]:
    """Return the names in one or more texts, each of which may be a list with commas."""
    return [name for item in check_texts(option, value) for name in check_names(option, item)]


def _select_recordings(
    study: Study, recordings: list[RecordingSeries], where: Where
) -> list[RecordingSeries]:
    """Return the recordings that --where keeps, and list the others as left out."""
    patients = {entry.source.name: entry.labels.patient.name for entry in study.corpus.entries}
    rows = {x.name: {"patient": patients[x.name], **x.fields} for x in recordings}
    selected = set(match_columns(rows, where))
    for name in rows:
        if name not in selected:
            study.leave_out(name, "--where excludes it")
    return [recording for recording in recordings if recording.name in selected]


def _check_events(recordings: list[RecordingSeries], events: Sequence[str]) -> None:
    """Refuse an event that covers no window."""
    if not events:
        return
    present = sorted(count_recordings_by_level(recordings, "event", WindowFilter()))
    for event in events:
        if not any(has_event(cell, event) for cell in present):
            listed = format_list(present, 30) or "none"
            raise ValueError(f"no window has the event {event!r}, and there are {listed}")


def _check_regions(recordings: list[RecordingSeries], regions: Regions) -> None:
    """Refuse a region with a channel that no recording has."""
    if not any(regions.values()):
        return
    montages = {tuple(series.names()) for x in recordings for series in x.list_windowings()}
    for region, channels in regions.items():
        for channel in channels:
            if not any(find_rows([channel], names) for names in montages):
                listed = format_list(sorted({name for names in montages for name in names}))
                raise ValueError(f"no recording has {channel}, of {region}: pick from {listed}")


def _list_unused_recordings(
    study: Study, recordings: list[RecordingSeries], design: Design
) -> None:
    """List as left out the recordings that give the design no value."""
    used = {x.name for index in design.used_cells for x in design.all_cells[index].recordings}
    for recording in recordings:
        if recording.patient in design.why_unused:
            study.leave_out(
                recording.name, f"its participant {design.why_unused[recording.patient]}"
            )
        elif recording.name not in used:
            study.leave_out(recording.name, "it has no values at the levels that are compared")


def _list_untested(
    study: Study, recordings: list[RecordingSeries], medians: Medians, untested: list[Column]
) -> None:
    """List as left out the channels that too few participants have, and measures with no values."""
    measures_by_channel = defaultdict(list)
    for column in untested:
        measures_by_channel[column.channel].append(column.measure)
    with_values = {column.measure for column in medians.columns}
    for channel, measures in measures_by_channel.items():
        scope = "" if len(measures) == len(with_values) else f" for {format_list(measures, 5)}"
        reason = f"a channel is not tested{scope} unless most participants at each level have it"
        study.leave_out(f"(channel {channel})", reason)
    if untested:
        study.note(f"not tested, since too few have them: {format_list(list(measures_by_channel))}")
    for measure in sorted({name for x in recordings for name in x.series} - with_values):
        study.leave_out("(all)", f"{measure} has no values at these levels and channels")


def _drop_removed_bands(
    study: Study, columns: list[Column], reasons: dict[str, str]
) -> list[Column]:
    """Return the columns whose measures are not in `reasons`, and list the others as left out."""
    for measure in dict.fromkeys(column.measure for column in columns):
        if measure in reasons:
            reason = f"{measure} is not tested, since {reasons[measure]}"
            study.leave_out("(all)", reason)
            study.note(reason)
    remaining = [column for column in columns if column.measure not in reasons]
    if not remaining:
        study.give_up("filters removed the band of every measure: pick one that they keep")
    return remaining


def _rests_on_amplitude(settings: Settings, measures: list[RankedMeasure]) -> bool:
    """Return whether any significant measure changes with the signal's unit."""
    significant = {measure.clearest.estimator for measure in measures if measure.n_significant}
    return any(
        significant.intersection(locate_series(request.label, request.describe()))
        for request in settings.requests
        if "unit" in request.depends_on
    )


def _test_and_report(
    study: Study,
    settings: Settings,
    medians: Medians,
    design: Design,
    columns: list[Column],
    has_regions: bool,
) -> Summary:
    """Run the tests, look for what else could explain them, and write the study's folder."""
    spectra = sample_spectra(design, study.signal_source(settings))
    columns = _drop_removed_bands(study, columns, find_removed_measures(design, spectra, settings))
    tests = comparison.run_tests(columns, design, study.rng)
    measures = rank_measures(tests)
    if not measures:
        study.give_up("too few participants have values for any test: adjust for fewer columns")
    pairs = []
    if design.is_omnibus:
        pairs = comparison.run_pair_tests(columns, design, tests, study.rng)
        if any(len(pairs) * pair.design.model.smallest_possible_p > ALPHA for pair in pairs):
            study.note("some pairs have too few participants to be significant among so many pairs")
    n_significant = sum(measure.n_significant for measure in measures)

    pools_channels = has_regions or any(request.estimator.axes for request in settings.requests)
    study.warnings += find_confounds(design, spectra, pools_channels)
    is_checked = design.model.can_test(np.isfinite(spectra.power).any(axis=1, keepdims=True)).item()
    explanations = {}
    if n_significant:
        follows_amplitude = _rests_on_amplitude(settings, measures)
        explanations = find_other_explanations(design, spectra if follows_amplitude else None)
    for note in explanations.values():
        study.note(note)

    page.add_findings(study, design, columns, tests, pairs)
    if is_checked:
        page.add_spectra(study.report, design, spectra)
    page.add_long_tables(study.report, design, medians, tests)
    findings = {
        "by": design.grouping.column,
        "levels": list(design.grouping.levels.values()),
        "design": design.kind,
        "paired": design.is_within,
        "adjusted_for": design.covariates,
        "effect_size": design.effect_size,
        "patients": len(design.cells_by_patient),
        "tests": sum(measure.n_channels for measure in measures),
        "significant": n_significant,
        "measures": [measure.as_row() for measure in measures],
        "pairs": [page.count_pair(pair) for pair in pairs],
    }
    caveats = text.Caveats(
        has_warnings=bool(study.warnings),
        is_signal_checked=is_checked,
        other_explanations=list(explanations),
    )
    return study.finish(text.conclude(design, measures, pairs, has_regions, caveats), findings)
