"""Reads samples of one recording for a figure, as a run would read them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from gpufd._backends import choose_backend
from gpufd._pipeline.settings import Settings, make_settings
from gpufd._preprocessing.chain import Chain, count_samples_after, list_rates
from gpufd._preprocessing.step import Step
from gpufd._readers.channels.selection import Selection
from gpufd._readers.finding import sources
from gpufd._readers.finding.signature import Signature, compute_signature
from gpufd._readers.formats.detection import ARRAY_READERS, detect_format
from gpufd._readers.recording import Segment
from gpufd._results.read import Results
from gpufd._specs.requests import Request, complete_parameters
from gpufd._utils.errors import BadFile

if TYPE_CHECKING:
    import h5py

MAX_TRACE_POINTS = 8000
SAMPLES_PER_READ = 2**18


class Trace(NamedTuple):
    """One channel over time, ready to be drawn. A NaN breaks the line at each pause."""

    label: str  # the channel's name, and its unit if that is known
    times: np.ndarray  # in seconds
    samples: np.ndarray


class ProcessedSamples(NamedTuple):
    """Samples after preprocessing."""

    samples: np.ndarray  # (n_channels, n_times), in the signal's unit
    names: list[str]
    independent_rows: list[int]  # the channels that a multivariate estimator takes


class Excerpt(NamedTuple):
    """One window of a recording, with the estimator that is to be shown on it."""

    samples: np.ndarray  # (n_channels, n_times), in the signal's unit
    names: list[str]
    request: Request
    title: str


def open_stored_recording(results: Results, recording: "h5py.Group") -> Selection:
    """Open the file that a stored recording was computed from, and refuse one that has changed."""
    path = Path(recording.attrs["source"])
    if not path.exists():
        raise BadFile(
            path,
            "the EEG trace needs this file, which is missing: if it was moved, run gpufd on it "
            "at its new path",
        )
    selection = Settings.from_results(results).reading.select(sources.Source("", path))
    stored = Signature.parse(recording.attrs.get("signature", ""))
    if stored.samples and stored.samples != compute_signature(selection).samples:
        raise BadFile(path, "it has changed since the results were made: run gpufd on it again")
    return selection


def _find_row(path: Path, selection: Selection, channel: str | None) -> int:
    """Return the index of the channel with this name, ignoring case, or 0 for no name."""
    if not channel:
        return 0
    names = [name.lower() for name in selection.names]
    if channel.lower() not in names:
        raise BadFile(path, f"it has no channel {channel!r}: try {', '.join(selection.names)}")
    return names.index(channel.lower())


def read_trace(
    results: Results, recording: "h5py.Group", channel: str | None, start_s: float, end_s: float
) -> Trace:
    """Read one channel of a stored recording between two times, without preprocessing.

    A long trace is cut down to the minimum and maximum of each bin of samples, which look the same.
    """
    path = Path(recording.attrs["source"])
    selection = open_stored_recording(results, recording)
    row = _find_row(path, selection, channel)
    rate = selection.rate
    bin_size = max(1, int(2 * (end_s - start_s) * rate / MAX_TRACE_POINTS))
    read_size = bin_size * max(1, SAMPLES_PER_READ // bin_size)

    times = []
    samples = []
    for segment in selection.segments:
        first = max(0, round((start_s - segment.start_s) * rate))
        last = max(0, round((end_s - segment.start_s) * rate))
        wanted = segment.samples[first:last]
        for start in wanted[::read_size]:
            block = selection.read_calibrated([row], start, min(start + read_size, wanted.stop))[0]
            bin_starts = np.arange(0, len(block), bin_size)
            minima = np.fmin.reduceat(block, bin_starts)
            maxima = np.fmax.reduceat(block, bin_starts)
            samples.append(np.column_stack([minima, maxima]).ravel())
            places = start - segment.samples.start + bin_starts.repeat(2)
            times.append(segment.start_s + places / rate)
        times.append(np.array([np.nan]))
        samples.append(np.array([np.nan]))

    unit = "" if detect_format(path) in ARRAY_READERS else " (µV)"
    return Trace(selection.names[row] + unit, np.concatenate(times), np.concatenate(samples))


def _find_segment(path: Path, selection: Selection, time_s: float) -> Segment:
    """Return the segment of a recording that holds this time."""
    for segment in selection.segments:
        last_sample_s = (len(segment.samples) - 1) / selection.rate
        if 0 <= time_s - segment.start_s < last_sample_s:
            return segment
    raise BadFile(path, f"it has no signal at {time_s:g} s: give another --start")


def read_excerpt(file: Path, estimator: str, start: float, **options: Any) -> Excerpt:
    """Return the window of a recording from `start` seconds, as a run would measure it."""
    settings = make_settings(estimators=estimator, **options)
    request, *others = settings.requests
    if others:
        raise ValueError("this picture shows one estimator: give exactly one")
    if request.tau != 1:
        raise ValueError("this picture shows the signal without coarse-graining: leave tau out")
    if file.is_dir() and not detect_format(file):
        raise BadFile(file, "it is a folder: give one recording")
    (source,), _ = sources.find_recordings([file], settings.reading.format_options)
    selection = settings.reading.select(source)
    segment = _find_segment(file, selection, start)

    steps = settings.preprocess
    rate = list_rates(steps, selection.rate)[-1]
    segment_length = count_samples_after(steps, selection.rate, len(segment.samples))
    remaining = range(segment_length)[round((start - segment.start_s) * rate) :]
    n_samples, _ = request.count_samples(rate, len(remaining))
    if "window" in settings.options and n_samples > len(remaining):
        problem = f"only {len(remaining) / rate:g} s follow {start:g} s"
        raise BadFile(file, f"{problem}: give a shorter --window or an earlier --start")
    processed = read_processed(selection, steps, segment.samples, remaining[:n_samples])

    rows = list(range(len(processed.names)))
    # Only a multivariate estimator has axes.
    if request.estimator.axes and not settings.reading.channels:
        rows = processed.independent_rows
    end = start + processed.samples.shape[1] / rate
    title = f"{file.name}, {start:g} to {end:g} s"
    if steps:
        title += f", after {', '.join(step.name for step in steps)}"
    return Excerpt(
        samples=processed.samples[rows],
        names=[processed.names[row] for row in rows],
        request=replace(request, parameters=complete_parameters(request.parameters, rate)),
        title=title,
    )


def read_processed(
    selection: Selection, steps: Sequence[Step], segment: range, wanted: range
) -> ProcessedSamples:
    """Read and preprocess some samples of a segment, as a run would.

    `segment` counts the file's samples, and `wanted` preprocessed ones from the segment's start.
    """
    return next(read_processed_pieces(selection, steps, [(segment, wanted)]))


def read_processed_pieces(
    selection: Selection, steps: Sequence[Step], pieces: Sequence[tuple[range, range]]
) -> Iterator[ProcessedSamples]:
    """Yield what `read_processed` gives for each segment and range. The steps learn only once."""
    backend = choose_backend("numpy")
    chain = Chain(steps, selection.read, selection.gains, selection.zeros, selection.rate)
    segments = [segment.samples for segment in selection.segments]
    independent_rows = chain.learn(backend, segments, selection.find_independent())
    rows = range(len(selection.names))
    for segment, wanted in pieces:
        to_read, first = chain.widen(wanted, segment)
        if not steps:
            samples = selection.read_calibrated(rows, to_read.start, to_read.stop)
            yield ProcessedSamples(samples, selection.names, independent_rows)
            continue

        samples = chain.apply(backend, selection.read(rows, to_read.start, to_read.stop))
        samples = samples[:, wanted.start - first : wanted.stop - first]
        yield ProcessedSamples(samples, chain.name_channels(selection.names), independent_rows)
