"""Reads a recording's samples, for the controls and figures that results files cannot give."""

from collections.abc import Iterator

import numpy as np

from gpufd._pipeline.excerpt import read_processed
from gpufd._pipeline.settings import Settings
from gpufd._readers.finding.sources import Source


class Samples:
    """One unbroken segment of a recording: that which holds the time `at_s`, or else the longest.

    Slices count samples from the segment's start, and times are seconds from the recording's.
    """

    def __init__(self, source: Source, settings: Settings, at_s: float | None = None) -> None:
        self._selection = settings.reading.select(source)
        self._steps = settings.preprocess
        self.rate = self._selection.rate
        self.names = self._selection.names
        segments = self._selection.segments
        self._segment = max(segments, key=lambda segment: len(segment.samples))
        for segment in segments:
            if at_s is not None and segment.start_s <= at_s:
                self._segment = segment

    def between(self, start_s: float, end_s: float) -> slice:
        """Return the slice of samples between two times, clipped to the segment."""
        ends = np.rint((np.array([start_s, end_s]) - self._segment.start_s) * self.rate)
        start, stop = ends.clip(0, len(self._segment.samples)).astype(int).tolist()
        return slice(start, stop)

    def times(self, wanted: slice) -> np.ndarray:
        """Return the time of each of these samples."""
        return self._segment.start_s + np.arange(wanted.start, wanted.stop) / self.rate

    def read_channel(self, row: int, wanted: slice = slice(None)) -> np.ndarray:
        """Return one channel in its physical unit, without preprocessing."""
        in_file = self._segment.samples[wanted]
        return self._selection.read_calibrated([row], in_file.start, in_file.stop)[0]

    def read_channels(self) -> Iterator[np.ndarray]:
        """Read the channels one at a time, since a recording may be hours long."""
        return map(self.read_channel, range(len(self.names)))

    def read_preprocessed(self, wanted: slice) -> np.ndarray:
        """Return samples as a run preprocesses them, as (n_channels or n_components, n_times)."""
        places = range(wanted.start, wanted.stop)
        return read_processed(self._selection, self._steps, self._segment.samples, places).samples
