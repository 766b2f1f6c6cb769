"""A recording's own samples, for the controls and figures that results files cannot give."""

from collections.abc import Iterator

import numpy as np

from gpufd._pipeline.excerpt import read_processed
from gpufd._pipeline.settings import Settings
from gpufd._readers.finding.sources import Source


class Samples:
    """The unbroken stretch that holds the time `at`, or else the longest."""

    def __init__(self, source: Source, settings: Settings, at: float | None = None) -> None:
        self._selection = selection = settings.reading.select(source)
        self._steps, self.rate, self.names = settings.preprocess, selection.rate, selection.names
        self._longest = max(selection.segments, key=lambda segment: len(segment.samples))
        begun = [each for each in selection.segments if at is not None and each.start_s <= at]
        self._segment = begun[-1] if begun else self._longest

    def between(self, start_s: float, end_s: float) -> slice:
        """Within the stretch."""
        places = np.rint((np.array([start_s, end_s]) - self._segment.start_s) * self.rate)
        return slice(*places.clip(0, len(self._segment.samples)).astype(int).tolist())

    def times(self, wanted: slice) -> np.ndarray:
        return self._segment.start_s + np.arange(wanted.start, wanted.stop) / self.rate

    def channel(self, row: int, wanted: slice = slice(None)) -> np.ndarray:
        own = self._segment.samples[wanted]
        return self._selection.calibrated([row], own.start, own.stop)[0]

    def channels(self) -> Iterator[np.ndarray]:
        """One at a time, since a recording may be hours long."""
        return map(self.channel, range(len(self.names)))

    def preprocessed(self, wanted: slice) -> np.ndarray:
        """(channel or component, time), as a run computes them."""
        own = range(wanted.start, wanted.stop)
        return read_processed(self._selection, self._steps, self._segment.samples, own)[0]
