"""The whole job, as one function."""

import os
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from gpufd import _backends
from gpufd._checks import one_of
from gpufd._pipeline import cluster, local
from gpufd._pipeline.progress import reporting, say
from gpufd._pipeline.settings import Settings, make_settings
from gpufd._pipeline.specs import Spec
from gpufd._pipeline.store import Store, exclusive
from gpufd._readers import sources
from gpufd._readers.catalogue import Entry, catalogue
from gpufd._readers.recording import BadFile
from gpufd._results import OutputError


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
    preprocess: Spec | Sequence[Spec] | None = None,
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
        preset, estimators=estimators, window=window, step=step, channels=channels,
        preprocess=preprocess, rate=rate, decimal=decimal, preictal=preictal, postictal=postictal,
        interictal=interictal,
    )  # fmt: skip
    one_of("backend", backend, ("auto", *_backends.NAMES))
    began = time.perf_counter()
    entries, passed_over = survey(inputs, settings)
    summary = carry_out(entries, Path(output), settings, backend, scheduler, overwrite, progress)
    notes = dict(Counter(passed_over)) | summary.notes
    return replace(summary, notes=notes, seconds=time.perf_counter() - began)


def survey(inputs: Any, settings: Settings) -> tuple[list[Entry], list[str]]:
    """Every recording among the inputs, and notes on the files that were passed over."""
    found, notes = sources.find(sources.listed(inputs), settings.rate is not None)
    return catalogue(found, settings.rate, settings.decimal, settings.channels), notes


def carry_out(
    entries: Sequence[Entry],
    output: Path,
    settings: Settings,
    backend: str = "auto",
    scheduler: str | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> RunSummary:
    began, target = time.perf_counter(), output.expanduser().resolve()
    if scheduler is None:
        _backends.choose(backend)
    if target.is_dir() or sources.is_recording_name(target):
        raise BadFile(
            output, "that is a folder, or the name of a recording: give a name such as results.h5"
        )
    _refuse_the_impossible(entries, settings)

    failed = {entry.source.name: entry.problem for entry in entries if entry.problem}
    with exclusive(target):
        store = Store(target, settings, overwrite)
        lacking = store.lacking(entries)
        reused = len(entries) - len(failed) - len(lacking)
        if progress:
            for problem in failed.values():
                say(f"error: {problem}")
        try:
            _compute(lacking, store, backend, scheduler, failed, progress)
        except (KeyboardInterrupt, ConnectionError):
            with suppress(OutputError):
                store.update(entries, failed, complete=False)
            raise
        done = [entry for entry in lacking if entry.source.name not in failed]
        notes = Counter(note for entry in done for note in entry.notes)
        notes.update(note for about in store.parts.finished() for note in about["notes"])
        store.update(entries, failed, complete=True)
    hours = sum(entry.seconds for entry in done) / 3600
    return RunSummary(
        output, len(done), reused, failed, hours, time.perf_counter() - began, dict(notes)
    )


def _refuse_the_impossible(entries: Sequence[Entry], settings: Settings) -> None:
    """A window or filter that suits none of the recordings is a mistake in the command."""
    shapes = {(e.rate, round(e.seconds * e.rate)) for e in entries if not e.problem}
    checks = [lambda rate, n, r=r: r.plans(rate, n, 1) for r in settings.requests if settings.named]
    checks += [lambda rate, n, s=s: s.margin(rate) for s in settings.preprocess]
    for check in checks:
        errors = []
        for shape in shapes:
            try:
                check(*shape)
                break
            except ValueError as error:
                errors.append(error)
        if errors and len(errors) == len(shapes):
            raise errors[0]


def _compute(
    entries: list[Entry],
    store: Store,
    backend: str,
    scheduler: str | None,
    failed: dict[str, str],
    progress: bool,
) -> None:
    if not entries:
        return
    store.parts.begin(store.settings.describe())
    with (
        reporting(len(entries), sum(entry.seconds for entry in entries), progress) as advance,
        closing(_outcomes(entries, store, backend, scheduler, progress)) as outcomes,  # type: ignore[type-var]
    ):
        for entry, problem in outcomes:
            if problem:
                failed[entry.source.name] = problem
                if progress:
                    say(f"error: {problem}")
            advance(entry.seconds)


def _outcomes(
    entries: list[Entry], store: Store, name: str, scheduler: str | None, progress: bool
) -> Iterator[tuple[Entry, str]]:
    job = entries, store.settings, store.parts
    if scheduler is not None:
        yield from cluster.compute_all(*job, name, scheduler)
        return
    backend = _backends.choose(name)
    gpus = _backends.gpu_count() if backend.name == "cuda" and len(entries) > 1 else 1
    if gpus > 1 and find_spec("distributed"):
        with cluster.one_worker_per_gpu(gpus) as address:
            yield from cluster.compute_all(*job, "cuda", address)
        return
    if progress:
        hint = f"; the 'dask' extra would use all {gpus} GPUs" if gpus > 1 else ""
        say(f"backend: {backend.name} ({backend.describe()}){hint}")
    yield from local.compute_all(*job, backend)
