"""Steps applied in order to a recording that is read in chunks.

Each chunk is read with a margin, and steps that depend on the whole recording learn from it first,
so that the result does not depend on where chunks are cut.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gpufd._backends import choose
from gpufd._backends.base import Array, Backend, real_type
from gpufd._checks import MOST_SAMPLES, whole
from gpufd._preprocessing.denoise import Noise, WaveletDenoise
from gpufd._preprocessing.filters import Bandpass, MovingAverage, Notch
from gpufd._preprocessing.ica import Ica, Unmixing, fitting_stride
from gpufd._preprocessing.step import Step, calibrated, copy_rows, new_rows

STEPS: dict[str, type[Step]] = {
    step.name: step for step in (Bandpass, Notch, WaveletDenoise, MovingAverage, Ica)
}


@dataclass
class Chain:
    steps: Sequence[Step]
    read: Callable[[Sequence[int], int, int], np.ndarray]  # some channels, from start to stop
    gains: np.ndarray
    rate: float
    learned: list[Any] = field(default_factory=list)  # for each step so far

    @property
    def unmixing(self) -> Unmixing | None:
        return next((it for it in self.learned[::-1] if isinstance(it, Unmixing)), None)

    @property
    def channels(self) -> int:
        return len(self.unmixing.matrix if self.unmixing else self.gains)

    def widen(self, wanted: range, segment: range) -> range:
        """The samples to read, within one unbroken segment, for those wanted to come out right."""
        steps = self.steps[: len(self.learned)]
        margin = sum(step.margin(self.rate) for step in steps)
        start = max(wanted.start - margin - segment.start, 0)
        start -= start % max((step.alignment() for step in steps), default=1)
        return range(segment.start + start, min(wanted.stop + margin, segment.stop))

    def apply(self, backend: Backend, samples: Array, channels: Any = slice(None)) -> Array:
        """The steps so far, on samples of some channels. ICA needs them all."""
        x = calibrated(backend, samples, self.gains[channels])
        for step, learned in zip(self.steps, self.learned, strict=False):
            if isinstance(learned, Noise):
                learned = learned._replace(medians=learned.medians[channels])
            x = step.apply(backend, x, self.rate, learned)
        return x

    def learn(self, backend: Backend, segment: range, independent: Sequence[int]) -> None:
        for i, step in enumerate(self.steps):
            step.margin(self.rate)  # refuses a filter that does not suit the rate
            # ICA can turn a change in the last digit into other components, so all that leads up
            # to it is learned on one backend.
            where = choose("numpy") if any(isinstance(s, Ica) for s in self.steps[i:]) else backend
            learned: Any = None
            if isinstance(step, Ica):
                candidates = range(self.channels) if self.unmixing else independent
                learned = step.learn(self._sample(where, segment), candidates)
            if isinstance(step, WaveletDenoise):
                learned = self._noise(where, step, segment)
            self.learned.append(learned)

    def _chunks(
        self, backend: Backend, segment: range, channels: range
    ) -> Iterator[tuple[Array, Sequence[int], range, int]]:
        """Processed samples, the rows and columns wanted of them, and where in the segment."""
        needed = range(len(self.gains)) if self.unmixing else channels
        size = max(1, backend.chunk_samples // len(self.gains))
        for at in range(0, len(segment), size):
            wanted = segment[at : at + size]
            read = self.widen(wanted, segment)
            with backend.scope():
                samples = backend.upload(self.read(needed, read.start, read.stop))
                x = self.apply(backend, samples, slice(None) if self.unmixing else list(needed))
                columns = range(wanted.start - read.start, wanted.stop - read.start)
                yield x, channels if self.unmixing else range(len(channels)), columns, at

    def _sample(self, backend: Backend, segment: range) -> np.ndarray:
        stride = fitting_stride(len(segment))
        chunks = self._chunks(backend, segment, range(self.channels))
        return np.hstack(
            [x[:, own.start + -at % stride : own.stop : stride].copy() for x, _, own, at in chunks]
        )

    def _noise(self, backend: Backend, step: WaveletDenoise, segment: range) -> Noise:
        n = whole("the number of samples to denoise", len(segment), 1, MOST_SAMPLES)
        real = real_type(self.read([0], segment.start, segment.start + 1).dtype)

        def medians_of(channels: range) -> np.ndarray:
            with backend.scope():
                gathered = new_rows(backend, (len(channels), n), real)
                for x, rows, columns, at in self._chunks(backend, segment, channels):
                    copy_rows(backend, x, rows, np.ones(len(rows)), columns, gathered, at)
                return step.learn(backend, gathered).medians

        # Whole channels, a few at a time. Each group reads the file again.
        every, few = range(self.channels), max(1, 2 * backend.chunk_samples // n)
        groups = [every[c : c + few] for c in every[::few]]
        return Noise(np.vstack(list(backend.map(medians_of, groups))), n)
