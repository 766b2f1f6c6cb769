"""Where a recording's windows and chunks lie."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from gpufd._backends.base import Array
from gpufd._caching import cached_arrays
from gpufd._preprocessing.filters import Bandpass
from gpufd._statistics.batch import Windows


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

    def starts(self, segment: ProcessedSegment, among: range) -> range:
        """Of the segment's whole windows that start among these samples."""
        first = among.start + -among.start % self.step
        return range(first, min(among.stop, segment.samples.stop - self.n + 1), self.step)

    def windows(self, samples: Array, scales: np.ndarray, starts: range) -> Windows:
        """In the order (window, row). `scales` has every row's gain, and every row's zero."""
        flat, gains, zeros = _layout(self.rows, scales.tobytes(), samples.shape[1], starts)
        return Windows(samples, flat, gains, self.n, len(self.rows) if self.joint else 1, zeros)


@cached_arrays  # most chunks of a corpus are alike
def _layout(rows: tuple[int, ...], scales: bytes, pitch: int, starts: range) -> tuple[Any, ...]:
    flat = np.arange(starts.start, starts.stop, starts.step)[:, None] + np.multiply(rows, pitch)
    return flat.ravel(), *np.tile(np.frombuffer(scales).reshape(2, -1).take(rows, 1), len(starts))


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
