"""Samples of one recording, for a picture."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gpufd._backends import choose_backend
from gpufd._pipeline.settings import Settings, make_settings
from gpufd._preprocessing.chain import Chain, length_after, rates_through
from gpufd._preprocessing.step import Step
from gpufd._readers.channels.selection import Selection
from gpufd._readers.finding import sources
from gpufd._readers.finding.signature import Signature, signature_of
from gpufd._readers.formats.detection import format_of
from gpufd._results.read import Results
from gpufd._specs.requests import Request, parameters_at_rate
from gpufd._utils.errors import BadFile

MAX_POINTS = 8000  # of a trace


class Excerpt(NamedTuple):
    samples: np.ndarray  # (channel, time), in the signal's unit
    names: list[str]
    request: Request
    title: str


def read_trace(
    results: Results, recording: Any, channel: str | None, start: float, end: float
) -> tuple[str, np.ndarray, np.ndarray]:
    """A channel of a stored recording as it was read: its name and unit, times, and samples.

    A long one is cut down to the least and greatest of each run, which look the same.
    """
    if not (path := Path(recording.attrs["source"])).exists():
        raise BadFile(path, "the trace needs it, and it is gone: run gpufd on its new place")
    selection = Settings.from_results(results).reading.select(sources.Source("", path))
    stored = Signature.parse(recording.attrs.get("signature", ""))
    if stored.samples and stored.samples != signature_of(selection).samples:
        raise BadFile(path, "it has changed since the results were made: run gpufd on it again")
    names, rate = [name.lower() for name in selection.names], selection.rate
    if channel and channel.lower() not in names:
        raise BadFile(path, f"it has no channel {channel!r}: try {', '.join(selection.names)}")
    row = names.index(channel.lower()) if channel else 0
    run, times, samples = max(1, int(2 * (end - start) * rate / MAX_POINTS)), [], []
    for segment in selection.segments:
        first, last = (max(0, round((at - segment.start_s) * rate)) for at in (start, end))
        wanted, size = segment.samples[first:last], run * max(1, 2**18 // run)
        for at in wanted[::size]:
            x = selection.calibrated([row], at, min(at + size, wanted.stop))[0]
            edges = np.arange(0, len(x), run)
            samples.append(np.c_[np.fmin.reduceat(x, edges), np.fmax.reduceat(x, edges)].ravel())
            times.append(segment.start_s + (at - segment.samples.start + edges.repeat(2)) / rate)
        times.append(np.array([np.nan]))  # a pause breaks the line
        samples.append(times[-1])
    unit = "" if format_of(path) in ("numpy", "matlab", "text") else " (µV)"
    return selection.names[row] + unit, np.concatenate(times), np.concatenate(samples)


def read_excerpt(file: Path, estimator: str, start: float, **options: Any) -> Excerpt:
    """Return one window of a recording, as a run with these options would measure it."""
    settings = make_settings(estimators=estimator, **options)
    request, *others = settings.requests
    if others:
        raise ValueError("this picture is of one estimator: give one")
    if request.tau != 1:
        raise ValueError("this picture is of the signal as it is: leave tau out")
    if file.is_dir() and not format_of(file):
        raise BadFile(file, "it is a folder: give one recording")
    (source,), _ = sources.find_recordings([file], settings.reading.rate is not None)
    selection = settings.reading.select(source)
    rate = selection.rate
    holding = (
        s for s in selection.segments if 0 <= start - s.start_s < (len(s.samples) - 1) / rate
    )
    if (segment := next(holding, None)) is None:
        raise BadFile(file, f"it has no signal at {start:g} s: give another --start")

    steps, (*_, rate) = settings.preprocess, rates_through(settings.preprocess, rate)
    processed = range(length_after(steps, selection.rate, len(segment.samples)))
    rest = processed[round((start - segment.start_s) * rate) :]
    n, _ = request.lengths(rate, len(rest))
    if "window" in settings.options and n > len(rest):
        problem = f"only {len(rest) / rate:g} s follow {start:g} s"
        raise BadFile(file, f"{problem}: give a shorter --window or an earlier --start")
    x, names, independent = read_processed(selection, steps, segment.samples, rest[:n])
    by_default = request.estimator.axes and not settings.reading.channels
    rows = independent if by_default else list(range(len(names)))
    title = f"{file.name}, {start:g} to {start + x.shape[1] / rate:g} s"
    title += f", after {', '.join(step.name for step in steps)}" if steps else ""
    request = replace(request, parameters=parameters_at_rate(request.parameters, rate))
    return Excerpt(x[rows], [names[row] for row in rows], request, title)


def read_processed(
    selection: Selection, steps: Sequence[Step], segment: range, wanted: range
) -> tuple[np.ndarray, list[str], list[int]]:
    """Some samples of a segment as a run computes them, their names, and the independent rows."""
    backend, rows = choose_backend("numpy"), range(len(selection.names))
    chain = Chain(steps, selection.read, selection.gains, selection.zeros, selection.rate)
    longest = max((each.samples for each in selection.segments), key=len)
    independent = chain.learn(backend, longest, selection.independent())
    read, first = chain.widen(wanted, segment)
    if not steps:
        return selection.calibrated(rows, read.start, read.stop), selection.names, independent
    x = chain.apply(backend, selection.read(rows, read.start, read.stop))
    names = [f"IC{i + 1}" for i in range(len(x))] if chain.unmixing else selection.names
    return x[:, wanted.start - first : wanted.stop - first], names, independent
