"""Where a recording's windows and chunks lie."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from gpufd._backends.base import Array
from gpufd._engine.batch import Windows
from gpufd._preprocessing.filters import Bandpass
from gpufd._utils.caching import cached_arrays


class ProcessedSegment(NamedTuple):
    """An unbroken stretch of the recording."""

    start_s: float
    samples: range  # from 0, at the rate that preprocessing leaves
    stored: range  # in the file


Stretch = tuple[ProcessedSegment, range]  # some of a segment's samples, among which windows start


class Cut(NamedTuple):
    """A way of cutting the recording into windows. Estimators that share one share its tiles."""

    n: int
    step: int
    rows: tuple[int, ...]
    joint: bool
    band: Bandpass | None
    is_whole: bool = False  # whether it takes only the segments of its own length

    def starts(self, segment: ProcessedSegment, among: range) -> range:
        """Of the segment's whole windows that start among these samples."""
        if self.is_whole and len(segment.samples) != self.n:
            return range(0)
        first = among.start + -among.start % self.step
        return range(first, min(among.stop, segment.samples.stop - self.n + 1), self.step)

    def windows(
        self, samples: Array, scales: np.ndarray, starts: range, segments: int = 1
    ) -> Windows:
        """In the order (segment, window, row). `scales` has every row's gain, and every row's zero.

        The samples are those of this many segments of one length, and `starts` those in the first.
        """
        pitch = samples.shape[1]
        flat, gains, zeros = _layout(self.rows, scales.tobytes(), pitch, starts, segments)
        return Windows(samples, flat, gains, self.n, len(self.rows) if self.joint else 1, zeros)


@cached_arrays  # most chunks of a corpus are alike
def _layout(
    rows: tuple[int, ...], scales: bytes, pitch: int, starts: range, segments: int
) -> tuple[Any, ...]:
    in_each = np.arange(starts.start, starts.stop, starts.step)
    every = np.add.outer(np.arange(segments) * (pitch // segments), in_each).ravel()
    flat = every[:, None] + np.multiply(rows, pitch)
    return flat.ravel(), *np.tile(np.frombuffer(scales).reshape(2, -1).take(rows, 1), len(every))


class Chunk(NamedTuple):
    """Some of one segment's samples, or all those of several short ones that are read at once."""

    segments: list[ProcessedSegment]
    among: range


def chunks(stretches: Iterable[Stretch], step: int, most: int, may_join: bool) -> Iterator[Chunk]:
    """Of up to `most` steps. Segments of one length share a chunk, as a table's rows may."""
    open_chunk = None
    for segment, among in stretches:
        if open_chunk and _follows(open_chunk, segment, among, step * most):
            open_chunk.segments.append(segment)
            continue
        if open_chunk:
            yield open_chunk
        own = [Chunk([segment], some) for some in evenly(among, step, most)]
        open_chunk = own.pop() if may_join and len(own) == 1 and among == segment.samples else None
        yield from own
    if open_chunk:
        yield open_chunk


def _follows(chunk: Chunk, segment: ProcessedSegment, among: range, most_samples: int) -> bool:
    is_next = chunk.segments[-1].stored.stop == segment.stored.start
    has_room = (len(chunk.segments) + 1) * len(among) <= most_samples
    return is_next and has_room and among == segment.samples == chunk.among


def evenly(samples: range, step: int, most: int) -> Iterator[range]:
    """In chunks of up to `most` steps, and of one size, so that threads finish together."""
    steps = -(-len(samples) // step)
    size = -(-steps // -(-steps // most)) * step if steps else 1
    return (samples[at : at + size] for at in range(0, len(samples), size))


def within_spans(
    segments: Sequence[ProcessedSegment], spans: Sequence[tuple[float, float]], rate: float
) -> Iterator[Stretch]:
    """Every segment whole, or its parts within the spans, each sample once."""
    for segment in segments:
        done = 0
        for span in sorted(spans):
            start, stop = (max(done, int((time - segment.start_s) * rate)) for time in span)
            yield segment, segment.samples[start:stop]
            done = stop
        if not spans:
            yield segment, segment.samples
