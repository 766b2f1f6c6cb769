"""Where a recording's windows lie, and the chunks in which its samples are read.

A segment is a part of a recording with no pause in it. A chunk is the work of one task: the windows
that start in a range of one segment, or all those of several short segments.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gpufd._backends.base import Array
from gpufd._engine.batch import Windows
from gpufd._preprocessing.filters import Bandpass
from gpufd._readers.labels.events import MAX_OVERRUN
from gpufd._utils.arithmetic import ceil_div, round_up
from gpufd._utils.caching import cached_arrays


class ProcessedSegment(NamedTuple):
    """A segment of the recording as preprocessing leaves it, or a piece of one.

    Windows start afresh at the first of its `samples`. Filters reach as far as the whole segment.
    """

    start_s: float
    samples: range  # counted from the segment's start, at the rate that preprocessing leaves
    stored: range  # the whole segment's samples in the file
    is_piece: bool = False
    overrun: int = 0  # how many samples a piece's last window may take from beyond it


class SegmentRange(NamedTuple):
    """The samples of a segment at which windows may start."""

    segment: ProcessedSegment
    among: range


class Chunk(NamedTuple):
    """The windows of one task: those that start among these samples of each of the segments."""

    segments: list[ProcessedSegment]
    among: range


class WindowGrid(NamedTuple):
    """A way of cutting a recording into windows. Estimators on one grid are measured together."""

    n_samples: int  # in a window
    step: int
    rows: tuple[int, ...]  # of the recording's channels
    is_multivariate: bool  # whether a window holds all of those channels, and not one
    band: Bandpass | None
    is_whole_segment: bool = False  # whether it takes only the segments that are one window long

    def starts(self, segment: ProcessedSegment, among: range) -> range:
        """Return the first samples of the segment's whole windows that start among these."""
        if self.is_whole_segment and len(segment.samples) != self.n_samples:
            return range(0)
        origin = segment.samples.start
        first = origin + round_up(among.start - origin, self.step)
        overrun = min(segment.overrun, int(MAX_OVERRUN * self.n_samples))
        last_that_fits = segment.samples.stop + overrun - self.n_samples
        return range(first, min(among.stop, last_that_fits + 1), self.step)

    def windows(
        self, samples: Array, calibration: np.ndarray, starts: range, n_segments: int = 1
    ) -> Windows:
        """Return the windows of a chunk, in the order (segment, window, row).

        `samples` is (n_channels, n_times), and holds `n_segments` segments of one length, one
        after another. `starts` are those in the first. `calibration` is (2, n_channels): the
        gain of each channel, and its zero.
        """
        n_times = samples.shape[1]
        offsets, gains, zeros = _layout(
            self.rows, calibration.tobytes(), n_times, starts, n_segments
        )
        n_channels = len(self.rows) if self.is_multivariate else 1
        return Windows(samples, offsets, gains, self.n_samples, n_channels, zeros)


@cached_arrays  # most chunks of a corpus are alike
def _layout(
    rows: tuple[int, ...], calibration: bytes, n_times: int, starts: range, n_segments: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each window's offset into the flattened samples, its gain, and its zero."""
    segment_starts = np.arange(n_segments) * (n_times // n_segments)
    starts_in_segment = np.arange(starts.start, starts.stop, starts.step)
    starts_in_row = np.add.outer(segment_starts, starts_in_segment).ravel()
    offsets = starts_in_row[:, None] + np.multiply(rows, n_times)

    calibration_of_rows = np.frombuffer(calibration).reshape(2, -1).take(rows, axis=1)
    gains, zeros = np.tile(calibration_of_rows, len(starts_in_row))
    return offsets.ravel(), gains, zeros


def split_into_chunks(ranges: Iterable[SegmentRange], step: int, max_steps: int) -> Iterator[Chunk]:
    """Yield chunks of up to `max_steps` steps.

    Short segments of one length share a chunk, as the epochs of a table do.
    """
    growing = None
    for segment, among in ranges:
        if (
            growing
            and not segment.is_piece
            and _can_append(growing, segment, among, step * max_steps)
        ):
            growing.segments.append(segment)
            continue
        if growing:
            yield growing
            growing = None
        chunks = [Chunk([segment], part) for part in _split_evenly(among, step, max_steps)]
        if len(chunks) == 1 and among == segment.samples and not segment.is_piece:
            growing = chunks[0]
        else:
            yield from chunks
    if growing:
        yield growing


def _can_append(chunk: Chunk, segment: ProcessedSegment, among: range, max_samples: int) -> bool:
    """Return whether a segment follows a chunk's in the file, is as long as they are, and fits."""
    is_next = chunk.segments[-1].stored.stop == segment.stored.start
    has_room = (len(chunk.segments) + 1) * len(among) <= max_samples
    is_as_long = len(segment.stored) == len(chunk.segments[0].stored)
    return is_next and has_room and is_as_long and among == segment.samples == chunk.among


def _split_evenly(samples: range, step: int, max_steps: int) -> list[range]:
    """Split into ranges of up to `max_steps` steps, of one size so that threads finish together."""
    if not samples:
        return []
    n_steps = ceil_div(len(samples), step)
    n_ranges = ceil_div(n_steps, max_steps)
    size = ceil_div(n_steps, n_ranges) * step
    return [samples[first : first + size] for first in range(0, len(samples), size)]


def ranges_within_spans(
    segments: Sequence[ProcessedSegment], spans: Sequence[tuple[float, float]], rate: float
) -> Iterator[SegmentRange]:
    """Yield the parts of the segments within these spans of seconds, with no sample twice.

    With no spans, yield each segment whole.
    """
    for segment in segments:
        if not spans:
            yield SegmentRange(segment, segment.samples)
        origin = segment.samples.start
        previous_stop = 0
        for start_s, end_s in sorted(spans):
            start = max(previous_stop, int((start_s - segment.start_s) * rate) - origin)
            stop = max(previous_stop, int((end_s - segment.start_s) * rate) - origin)
            yield SegmentRange(segment, segment.samples[start:stop])
            previous_stop = stop
