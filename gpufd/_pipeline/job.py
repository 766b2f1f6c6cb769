"""A run from start to end: `gpufd.run`, and the steps that it shares with the studies."""

import os
import time
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

from gpufd import _backends
from gpufd._inputs.mne_objects import is_epochs
from gpufd._pipeline import suitability
from gpufd._pipeline.dispatch import Dispatch
from gpufd._pipeline.options import (
    Estimators,
    Options,
    RunOptions,
    merge_with_preset,
    select_options,
)
from gpufd._pipeline.rejection import describe_rejected
from gpufd._pipeline.reruns import identity
from gpufd._pipeline.reruns.apply import apply_plan
from gpufd._pipeline.reruns.plan import RunPlan, make_plan
from gpufd._pipeline.reruns.stored import START_AGAIN, OutputClash, Stored, has_values, read_stored
from gpufd._pipeline.reruns.survey import take_survey
from gpufd._pipeline.settings import Settings
from gpufd._readers.finding import sources
from gpufd._readers.formats import detection
from gpufd._readers.formats.in_memory import ArrayInput
from gpufd._readers.labels.recording_labels import RecordingLabels
from gpufd._results import holds_results
from gpufd._results.locking import lock_output
from gpufd._results.parts import Parts
from gpufd._utils.checks import check_choice
from gpufd._utils.console import print_message
from gpufd._utils.errors import BadFile, warn
from gpufd._utils.exporting import exported
from gpufd._utils.parsing import Spec
from gpufd._utils.system import check_path

# An output with one of these suffixes is a slip, even if no such file exists.
RECORDING_SUFFIXES = {
    ".edf",
    ".bdf",
    ".vhdr",
    ".fif",
    ".set",
    ".npy",
    ".npz",
    ".txt",
    ".csv",
    ".tsv",
}


@exported
@dataclass(frozen=True)
class RunSummary:
    """What one call of `run` did.

    Attributes
    ----------
    output : pathlib.Path
        The results file.
    computed : int
        The number of recordings that were computed.
    reused : int
        The number of recordings whose values the file already held.
    failed : dict of str to str
        The reason for each recording that failed, by the recording's name.
    hours : float
        The length of the recordings that were computed.
    seconds : float
        The time that the call took.
    notes : dict of str to int
        What you should know of the run, each with the number of recordings that it is about.

    Examples
    --------
    >>> np.save("rest.npy", gpufd.signals.fbm(4096, 0.5, size=3, seed=0))
    >>> summary = gpufd.run("rest.npy", "results.h5", estimators="higuchi", rate=256)
    >>> summary.computed, summary.reused, summary.failed
    (1, 0, {})
    """

    output: Path
    computed: int
    reused: int
    failed: dict[str, str]
    hours: float
    seconds: float
    notes: dict[str, int]


class Execution(NamedTuple):
    """Where and how a run is computed. None of it changes a value."""

    backend: str = "auto"
    scheduler: str | None = None
    progress: bool = False


class FinishedRun(NamedTuple):
    """A run's summary, with the names that its recordings have in the results."""

    summary: RunSummary
    names: dict[str, str]  # by the name that each recording was found under
    option_notes: list[str]  # those of the summary's notes that are about the run's options


class _Prepared(NamedTuple):
    """All that is known before a run writes anything."""

    stored: Stored
    plan: RunPlan
    names: dict[str, str]  # as in FinishedRun
    option_notes: list[str]


@exported
def run(
    inputs: Any,
    output: str | os.PathLike[str],
    *,
    estimators: Estimators = None,
    window: float | str | None = None,
    step: float | str | None = None,
    align: str | None = None,
    channels: str | Sequence[str] | None = None,
    exclude: str | Sequence[str] | None = None,
    seizure_labels: str | Sequence[str] | None = None,
    seizures: str | os.PathLike[str] | None = None,
    events: str | os.PathLike[str] | None = None,
    event_column: str | None = None,
    pattern: str | None = None,
    participants: str | os.PathLike[str] | None = None,
    preprocess: Spec | Sequence[Spec] | None = None,
    reject: float | None = None,
    bands: str | Sequence[str] | Mapping[str, tuple[float, float]] | None = None,
    preset: str | os.PathLike[str] | None = None,
    rate: float | None = None,
    decimal: str | None = None,
    array: str | None = None,
    time_axis: int | None = None,
    preictal: float | None = None,
    postictal: float | None = None,
    interictal: float | None = None,
    backend: str = "auto",
    scheduler: str | None = None,
    overwrite: bool = False,
    relabel: bool = False,
    progress: bool = False,
) -> RunSummary:
    """Measure recordings window by window, and store the values in an HDF5 file.

    This is what the command ``gpufd run`` does. A recording that fails does not raise: look at the
    summary's `failed`. If `output` exists, only what it lacks is computed.

    Parameters
    ----------
    inputs : path, mne.io.Raw, mne.Epochs, or a list of those
        The recordings. A folder stands for all the recordings in it.
    output : path
        The results file.
    estimators : str, dict, tuple, or a list of those, optional
        What to measure, each as ``"higuchi:kmax=42"`` or ``{"name": "higuchi", "kmax": 42}``. The
        default is higuchi, rse and eigen_wavelet. A measure of your own is ``("name", function)``.
        The function gets a window as float64 in the recording's unit, and returns a number. If it
        has a parameter `axis`, it gets many windows at once, with ``axis=-1``.
    window : float or str, optional
        The length of a window, in seconds, or as ``"2min"`` or ``"2048samples"``. ``"all"`` gives
        one value for each part of a recording between pauses. The default is 8 s for most
        estimators, and ``"all"`` if the inputs are all Epochs.
    step : float or str, optional
        The time from one window's start to the next. The default is the window, or 4 s with the
        default window of 8 s.
    align : {"start", "events"}, default "start"
        With "events", windows start afresh at each event's onset, and so follow a scoring grid.
    channels : str or list of str, optional
        The channels to take, or the montage ``"double_banana"`` or ``"10_20"``. The default is all
        EEG channels.
    exclude : str or list of str, optional
        Channels to leave out. ``"LA*"`` is a pattern.
    seizure_labels : str or list of str, optional
        Event names of your own that mean a seizure.
    seizures : path, optional
        A table with the columns recording, onset, and duration or end, in seconds.
    events : path, optional
        Lasting events, such as sleep stages or tasks: a table, a hypnogram, or a folder of
        hypnograms. They replace the other events of the recordings that they are for.
    event_column : str, optional
        The column that names the event, in that table or in BIDS's events.tsv.
    pattern : str, optional
        What each recording's path says, as in ``"{group}/{patient}_{task}"``.
    participants : path, optional
        A table with a row for each participant, whose name is in the first column.
    preprocess : str, dict, or a list of those, optional
        Steps to apply first, in order, such as ``["notch:50", "bandpass:low=1,high=40"]``.
    reject : float, optional
        Give NaN for a channel's window whose peak-to-peak amplitude, after preprocessing, exceeds
        this many µV. A note gives the share that was rejected in each state and event.
    bands : str, list of str, or dict, optional
        Filter the signal into these bands, and measure each. Give names such as ``"alpha"``, or
        edges in Hz as in ``{"mu": (8, 12)}``.
    preset : str or path, optional
        The name of a paper's settings, or a file of your own. Other arguments override it.
    rate : float, optional
        The sampling rate in Hz, for files that do not state it.
    decimal : {"point", "comma"}, optional
        The decimal mark, where a text file leaves it open.
    array : str, optional
        The variable to read from a .mat or .npz file, or the sheet of a workbook.
    time_axis : {0, 1}, optional
        Whether time runs down the rows (0) of a table or array, or along them (1).
    preictal : float, default 1800
        Windows up to this many seconds before a seizure are labelled preictal.
    postictal : float, default 1800
        Windows up to this many seconds after a seizure are labelled postictal.
    interictal : float, default 14400
        Windows at least this many seconds from any seizure are labelled interictal.
    backend : {"auto", "cuda", "native", "numpy"}, default "auto"
        Where to compute. "auto" takes the first that works.
    scheduler : str, optional
        The address of a Dask scheduler, whose workers then do the computing.
    overwrite : bool, default False
        Replace what `output` holds, in place of adding to it.
    relabel : bool, default False
        Label the inputs from their files and this call alone, and forget their stored labels.
    progress : bool, default False
        Show progress and notes on standard error.

    Returns
    -------
    RunSummary
        What was computed, reused and refused.

    See Also
    --------
    read_table, read_features, open_results, extract_features

    Examples
    --------
    >>> np.save("rest.npy", gpufd.signals.fbm(4096, 0.5, size=3, seed=0))
    >>> gpufd.run("rest.npy", "results.h5", estimators="higuchi", rate=256).computed
    1
    >>> gpufd.run("rest.npy", "results.h5", estimators="higuchi", rate=256).reused
    1
    """
    options = select_options(locals(), RunOptions)
    execution = Execution(backend, scheduler, progress)
    return check_and_run(inputs, output, options, preset, execution, overwrite, relabel).summary


def check_and_run(
    inputs: Any,
    output: str | os.PathLike[str],
    options: Mapping[str, Any],
    preset: str | os.PathLike[str] | None,
    execution: Execution,
    overwrite: bool = False,
    relabel: bool = False,
) -> FinishedRun:
    """Check the inputs and options as a user gave them, and carry the run out."""
    user_options = merge_with_preset(preset, options)
    inputs = sources.list_inputs(inputs)
    defaults = {} if preset else default_options(inputs)
    settings = Settings.from_options(defaults | user_options)
    check_choice("backend", execution.backend, _backends.BACKEND_CHOICES)

    began = time.perf_counter()
    recordings = sources.find_recordings(inputs, settings.reading.format_options)
    finished = update_results(
        recordings, output, settings, execution, overwrite=overwrite, relabel=relabel
    )
    return finished._replace(summary=replace(finished.summary, seconds=time.perf_counter() - began))


def default_options(inputs: Sequence[object]) -> Options:
    """Return the defaults that depend on the inputs: with Epochs alone, each is one window."""
    return {"window": "all"} if inputs and all(map(_has_epochs, inputs)) else {}


def _has_epochs(item: object) -> bool:
    return is_epochs(item) or (isinstance(item, ArrayInput) and item.n_epochs is not None)


def _check_output(output: Path, resolved: Path) -> None:
    """Refuse an output that is a folder or a recording. `resolved` has its links followed."""
    suffix = detection.suffix_of(resolved)
    may_be_recording = suffix in detection.BY_SUFFIX and resolved.exists()
    if (
        resolved.is_dir()
        or suffix in RECORDING_SUFFIXES
        or (may_be_recording and not holds_results(resolved))
    ):
        raise BadFile(
            output,
            "the output is a folder, or is named like a recording: give a name such as results.h5",
        )


def _check_namesakes(output: Path, stored: Stored, identified: identity.Identified) -> list[str]:
    """Return a note on each new recording whose name a stored one has taken.

    It is refused if the stored one's file is still there and is not among the inputs, since the new
    one is then most often a processed copy.
    """
    paths = {source.name: source.path for source in identified.sources}
    for name, namesake in identified.namesakes.items():
        old = stored.recordings[namesake]
        if namesake not in paths and identity.is_unchanged(old):
            raise OutputClash(
                output,
                f"its {namesake} is from {old.source}, so the name of {paths[name]} clashes with "
                f"one that it holds: give a folder that holds both, or {START_AGAIN}",
            )
    note = "stored under a longer name, since another recording has the same name"
    return [f"{note}: {name}" for name in identified.namesakes]


def _prepare(
    inputs: sources.FoundInputs,
    output: Path,
    settings: Settings,
    overwrite: bool,
    forget_labels: bool,
    known_labels: Mapping[str, RecordingLabels],
) -> _Prepared:
    """Read all that the plan rests on, and make it. This writes nothing."""
    locations = {source.location for source in inputs.sources}
    stored = read_stored(output, settings, overwrite, locations)
    survey = take_survey(stored, inputs, settings.reading, forget_labels)
    inventory = survey.inventory

    notes = _check_namesakes(output, stored, survey.identified)
    option_notes = list(inventory.option_notes)
    option_notes += suitability.check_settings_suit(
        inventory.entries, settings, would_replace_values=lambda: overwrite and has_values(output)
    )
    notes += inventory.passed_over_notes + option_notes

    pairs = zip(inputs.sources, survey.identified.sources, strict=True)
    names = {source.name: renamed.name for source, renamed in pairs}
    known_labels = {names[name]: labels for name, labels in known_labels.items()}
    plan = make_plan(stored, survey, settings, known_labels)
    return _Prepared(stored, replace(plan, notes=notes + plan.notes), names, option_notes)


def _has_been_started(output: Path) -> bool:
    """Return whether any run has left a results file, or parts of one, at this path."""
    return output.exists() or Parts(output).folder.exists()


def update_results(
    inputs: sources.FoundInputs,
    output: str | os.PathLike[str],
    settings: Settings,
    execution: Execution,
    *,
    overwrite: bool = False,
    relabel: bool = False,
    known_labels: Mapping[str, RecordingLabels] | None = None,
) -> FinishedRun:
    """Bring a results file up to date with these recordings.

    `known_labels` stand in for the labels that the recordings' files give, by name.
    """
    began = time.perf_counter()
    resolved = check_path("output", output).resolve()
    output = Path(output)
    if execution.scheduler is None:
        _backends.require_backend(execution.backend)
    _check_output(output, resolved)
    say = print_message if execution.progress else lambda _: None
    dispatch = Dispatch(execution.backend, execution.scheduler, say, warn)

    # The results may lie in a folder of recordings, and are not one of them.
    output_paths = (resolved, output.absolute())
    recordings = [source for source in inputs.sources if source.path not in output_paths]
    inputs = inputs._replace(sources=recordings)

    def prepare() -> _Prepared:
        forget_labels = relabel or overwrite
        return _prepare(inputs, resolved, settings, overwrite, forget_labels, known_labels or {})

    # A first run is planned before the lock is taken, so that bad usage leaves no file at all.
    prepared = None if _has_been_started(resolved) else prepare()
    with lock_output(resolved) as lock_notes:
        if prepared is None or _has_been_started(resolved):
            prepared = prepare()
        plan = prepared.plan
        applied = apply_plan(
            resolved, prepared.stored, plan, dispatch, overwrite, execution.progress
        )
        rejection_notes = []
        if settings.reject and (applied.computed or plan.n_reused):
            rejection_notes = describe_rejected(resolved, settings.reject)

    seconds_of = {work.entry.source.name: work.entry.seconds for work in plan.work}
    summary = RunSummary(
        output=output,
        computed=len(applied.computed),
        reused=plan.n_reused,
        failed=applied.failed,
        hours=sum(seconds_of[name] for name in applied.computed) / 3600,
        seconds=time.perf_counter() - began,
        notes=dict(Counter(rejection_notes + applied.notes + lock_notes)),
    )
    return FinishedRun(summary, prepared.names, prepared.option_notes + rejection_notes)
