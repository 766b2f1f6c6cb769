"""The whole job, as one function."""

import os
import time
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from gpufd import _backends
from gpufd._inputs.mne_objects import is_epochs
from gpufd._pipeline import suitability
from gpufd._pipeline.dispatch import Dispatch
from gpufd._pipeline.options import Options, RunOptions, select_options, typed_options
from gpufd._pipeline.reruns import identity
from gpufd._pipeline.reruns.apply import apply_plan
from gpufd._pipeline.reruns.plan import RunPlan, make_plan
from gpufd._pipeline.reruns.stored import START_AGAIN, OutputClash, Stored, has_values, read_stored
from gpufd._pipeline.reruns.survey import take_survey
from gpufd._pipeline.settings import Settings
from gpufd._readers.finding import sources
from gpufd._readers.formats import detection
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

# An output under one of these is a slip even where no such file exists.
NEVER_RESULTS = ".edf .bdf .vhdr .fif .set .npy .npz .txt .csv .tsv".split()  # noqa: SIM905


@exported
@dataclass(frozen=True)
class RunSummary:
    """What one call of gpufd.run did."""

    output: Path
    computed: int  # recordings
    reused: int  # recordings that the output already held
    failed: dict[str, str]  # why, by recording
    hours: float  # of signal computed
    seconds: float  # taken
    notes: dict[str, int]  # how many recordings each is about


class Execution(NamedTuple):
    """Where and how a job is computed. None of it changes a value."""

    backend: str = "auto"
    scheduler: str | None = None
    progress: bool = False


class FinishedRun(NamedTuple):
    summary: RunSummary
    names: dict[str, str]  # in the results, by the name that each recording was found under


class _Prepared(NamedTuple):
    stored: Stored
    plan: RunPlan
    names: dict[str, str]  # as in FinishedRun


def run(
    inputs: Any,
    output: str | os.PathLike[str],
    *,
    estimators: Spec | Sequence[Spec] | None = None,
    window: float | str | None = None,
    step: float | str | None = None,
    channels: str | Sequence[str] | None = None,
    exclude: str | Sequence[str] | None = None,
    seizure_labels: str | Sequence[str] | None = None,
    seizures: str | os.PathLike[str] | None = None,
    pattern: str | None = None,
    participants: str | os.PathLike[str] | None = None,
    preprocess: Spec | Sequence[Spec] | None = None,
    bands: str | Sequence[str] | Mapping[str, tuple[float, float]] | None = None,
    preset: str | os.PathLike[str] | None = None,
    rate: float | None = None,
    decimal: str | None = None,
    preictal: float | None = None,
    postictal: float | None = None,
    interictal: float | None = None,
    backend: str = "auto",
    scheduler: str | None = None,
    overwrite: bool = False,
    relabel: bool = False,
    progress: bool = False,
) -> RunSummary:
    """What `gpufd run` does, for a file, a folder, MNE's Raw or Epochs, or a list of those.

    The options are the command's, with times in seconds. An estimator or step is written as there,
    "higuchi:kmax=42", or as {"name": "higuchi", "kmax": 42}. A recording that fails does not raise:
    see the summary's `failed`. Calling again carries on from what `output` holds.
    With Epochs alone, each epoch is one window unless `window` is given.
    """
    typed = typed_options(preset, select_options(locals(), RunOptions))
    inputs = sources.input_list(inputs)
    defaults = {} if preset else default_options(inputs)
    settings = Settings.from_options(defaults | typed)
    execution = Execution(
        check_choice("backend", backend, ("auto", *_backends.BACKEND_NAMES)), scheduler, progress
    )
    began = time.perf_counter()
    found = sources.find_recordings(inputs, has_rate=settings.reading.rate is not None)
    done = carry_out(found, output, settings, execution, overwrite=overwrite, relabel=relabel)
    return replace(done.summary, seconds=time.perf_counter() - began)


def default_options(inputs: Sequence[Any]) -> Options:
    """Return the defaults that depend on the inputs: with Epochs alone, each is one window."""
    return {"window": "all"} if inputs and all(map(is_epochs, inputs)) else {}


def _check_output(output: Path, target: Path) -> None:
    suffix = detection.suffix_of(target)
    may_be_recording = suffix in detection.BY_SUFFIX and target.exists()
    if (
        target.is_dir()
        or suffix in NEVER_RESULTS
        or (may_be_recording and not holds_results(target))
    ):
        raise BadFile(
            output, "that is a folder, or the name of a recording: give a name such as results.h5"
        )


def _namesake_notes(output: Path, stored: Stored, found: identity.Identified) -> list[str]:
    """A namesake of a file that is still there is refused: it is most often a processed copy."""
    paths = {source.name: source.path for source in found.sources}
    for name, namesake in found.namesakes.items():
        old = stored.recordings[namesake]
        if namesake not in paths and identity.is_unchanged(old):
            raise OutputClash(
                output,
                f"its {namesake} is from {old.source}, so the name of {paths[name]} clashes with "
                f"one that it holds: give a folder that holds both, or {START_AGAIN}",
            )
    note = "stored under a longer name, since another recording has its own"
    return [f"{note}: {name}" for name in found.namesakes]


def _prepare(
    found: sources.FoundInputs,
    output: Path,
    settings: Settings,
    overwrite: bool,
    forget_labels: bool,
    known_labels: Mapping[str, RecordingLabels],
) -> _Prepared:
    """Read all that the plan rests on, and make it. This writes nothing."""
    stored = read_stored(output, settings, overwrite, {source.location for source in found.sources})
    survey = take_survey(stored, found, settings.reading, forget_labels)
    inventory = survey.inventory
    notes = _namesake_notes(output, stored, survey.identified)
    notes += inventory.passed_over_notes + inventory.option_notes
    notes += suitability.check(
        inventory.entries, settings, lambda: overwrite and has_values(output)
    )
    pairs = zip(found.sources, survey.identified.sources, strict=True)
    names = {source.name: renamed.name for source, renamed in pairs}
    known_labels = {names[name]: labels for name, labels in known_labels.items()}
    plan = make_plan(stored, survey, settings, known_labels)
    return _Prepared(stored, replace(plan, notes=notes + plan.notes), names)


def carry_out(
    found: sources.FoundInputs,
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
    target = check_path("output", output).resolve()
    output = Path(output)
    backend, scheduler, progress = execution
    if scheduler is None:
        _backends.require_backend(backend)
    _check_output(output, target)
    dispatch = Dispatch(backend, scheduler, print_message if progress else lambda _: None, warn)
    own_paths = target, output.absolute()
    found = found._replace(sources=[each for each in found.sources if each.path not in own_paths])
    forget_labels = relabel or overwrite
    prepare = partial(
        _prepare, found, target, settings, overwrite, forget_labels, known_labels or {}
    )

    def is_untouched() -> bool:
        return not (target.exists() or Parts(target).folder.exists())

    first = prepare() if is_untouched() else None  # so that bad usage leaves not even a lock
    with lock_output(target) as lock_notes:
        stored, plan, names = first if first and is_untouched() else prepare()
        applied = apply_plan(target, stored, plan, dispatch, overwrite, progress)
    seconds = {work.entry.source.name: work.entry.seconds for work in plan.work}
    summary = RunSummary(
        output=output,
        computed=len(applied.computed),
        reused=plan.reused,
        failed=applied.failed,
        hours=sum(seconds[name] for name in applied.computed) / 3600,
        seconds=time.perf_counter() - began,
        notes=dict(Counter(applied.notes + lock_notes)),
    )
    return FinishedRun(summary, names)
