"""The whole job, as one function."""

import os
import time
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from gpufd import _backends
from gpufd._checks import one_of
from gpufd._errors import BackendFailed, BadFile, OutputError, warn
from gpufd._pipeline import suitability
from gpufd._pipeline.cluster import CARRY_ON
from gpufd._pipeline.dispatch import Dispatch
from gpufd._pipeline.progress import reporting, say
from gpufd._pipeline.settings import Settings, make_settings
from gpufd._pipeline.specs import Spec
from gpufd._pipeline.store import Store, exclusive
from gpufd._readers.finding.catalogue import Entry
from gpufd._readers.finding.inventory import take_inventory
from gpufd._readers.formats import detection


@dataclass(frozen=True)
class RunSummary:
    output: Path
    computed: int  # recordings
    reused: int  # recordings that the output already held
    failed: dict[str, str]  # why, by recording
    hours: float  # of signal computed
    seconds: float  # taken
    notes: dict[str, int]  # how many recordings each is about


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
    progress: bool = False,
) -> RunSummary:
    """What `gpufd run` does, for a file, a folder, an MNE Raw, or a list of those.

    The options are the command's, with times in seconds. An estimator or step is written as there,
    "higuchi:kmax=42", or as {"name": "higuchi", "kmax": 42}. A recording that fails does not raise:
    see the summary's `failed`. Calling again carries on from what `output` holds.
    """
    settings = make_settings(
        preset,
        estimators=estimators,
        window=window,
        step=step,
        channels=channels,
        exclude=exclude,
        seizure_labels=seizure_labels,
        seizures=seizures,
        preprocess=preprocess,
        bands=bands,
        rate=rate,
        decimal=decimal,
        preictal=preictal,
        postictal=postictal,
        interictal=interictal,
    )
    one_of("backend", backend, ("auto", *_backends.NAMES))
    began = time.perf_counter()
    found = take_inventory(inputs, settings.reading)
    how = backend, scheduler, overwrite, progress, found.no_recordings
    summary = carry_out(found.entries, Path(output), settings, *how)
    notes = dict(Counter(found.notes)) | summary.notes
    return replace(summary, notes=notes, seconds=time.perf_counter() - began)


def carry_out(
    entries: Sequence[Entry],
    output: Path,
    settings: Settings,
    backend: str = "auto",
    scheduler: str | None = None,
    overwrite: bool = False,
    progress: bool = False,
    no_recordings: Collection[str] = (),
) -> RunSummary:
    began, target = time.perf_counter(), output.expanduser().resolve()
    if scheduler is None:
        _backends.require(backend)
    if target.is_dir() or detection.suffix_of(target) in detection.BY_SUFFIX:
        raise BadFile(
            output, "that is a folder, or the name of a recording: give a name such as results.h5"
        )
    is_at_stake = overwrite and target.exists()
    doubts = suitability.check(entries, settings, is_at_stake)

    dispatch = Dispatch(backend, scheduler, say if progress else lambda _: None, warn)
    with exclusive(target), closing(Store(target, settings, overwrite)) as store:
        entries = store.recognise(entries, no_recordings)
        failed = {entry.source.name: entry.problem for entry in entries if entry.problem}
        lacking = store.lacking(entries)
        reused = len(entries) - len(failed) - len(lacking)
        for problem in failed.values():
            dispatch.say(f"error: {problem}")
        try:
            if lacking:
                _compute(lacking, store, dispatch, failed, progress)
        except (KeyboardInterrupt, ConnectionError, BackendFailed) as error:
            with suppress(OutputError):
                store.update(entries, failed, complete=False)
            if type(error) is BackendFailed:
                raise BackendFailed(f"{error}. {CARRY_ON}") from error
            raise
        done = [entry for entry in lacking if entry.source.name not in failed]
        notes = Counter(note for entry in entries if not entry.problem for note in entry.notes)
        notes.update([*doubts, *store.notes()])
        if not store.update(entries, failed, complete=True):
            notes["nothing was computed, so nothing was written"] = 1
        notes.update(store.changes)
    hours = sum(entry.seconds for entry in done) / 3600
    return RunSummary(
        output, len(done), reused, failed, hours, time.perf_counter() - began, dict(notes)
    )


def _compute(
    entries: list[Entry], store: Store, dispatch: Dispatch, failed: dict[str, str], progress: bool
) -> None:
    with (
        reporting(len(entries), sum(entry.seconds for entry in entries), progress) as advance,
        closing(dispatch.outcomes(entries, store)) as outcomes,  # type: ignore[type-var]
    ):
        for entry, outcome in outcomes:
            if isinstance(outcome, str):
                failed[entry.source.name] = outcome
                dispatch.say(f"error: {outcome}")
            else:
                store.add(entry, outcome)
            advance(entry.seconds)
