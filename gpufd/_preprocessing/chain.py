"""Steps applied in order to a recording that is read in chunks.

Each chunk is read with a margin, and steps that depend on the whole recording learn from it first,
so that the result does not depend on where chunks are cut.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

import numpy as np

from gpufd._backends import choose_backend
from gpufd._backends.base import Array, Backend, compute_dtype
from gpufd._preprocessing.denoise import Noise, WaveletDenoise
from gpufd._preprocessing.envelope import Envelope
from gpufd._preprocessing.filters import Bandpass, Highpass, Lowpass, Notch
from gpufd._preprocessing.ica import Ica, Unmixing, fitting_stride
from gpufd._preprocessing.linear import AverageReference, MovingAverage, Resample
from gpufd._preprocessing.step import Step, calibrated, copy_rows, new_rows
from gpufd._utils.checks import MAX_SAMPLES, check_int

MARGINS_IN_A_CHUNK = 4

STEPS: dict[str, type[Step]] = {
    step.name: step
    for step in (
        *(Bandpass, Highpass, Lowpass, Notch, Envelope),
        *(Resample, AverageReference, WaveletDenoise, MovingAverage, Ica),
    )
}


def rates_through(steps: Sequence[Step], rate: float) -> list[float]:
    """Before each step, and after the last. It refuses a step that does not suit its rate."""
    found = [rate]
    for step in steps:
        step.margin(found[-1])
        found.append(float(Fraction(found[-1]) * step.ratio(found[-1])))
    return found


def length_after(steps: Sequence[Step], rate: float, n: int) -> int:
    """What the steps make of n samples."""
    for step, own in zip(steps, rates_through(steps, rate), strict=False):
        n = math.ceil(n * step.ratio(own))
    return n


@dataclass
class Chain:
    steps: Sequence[Step]
    read: Callable[[Sequence[int], int, int], np.ndarray]  # some channels, from start to stop
    gains: np.ndarray
    zeros: np.ndarray
    rate: float
    learned: list[Any] = field(default_factory=list)  # for each step so far

    @property
    def unmixing(self) -> Unmixing | None:
        return next((it for it in self.learned[::-1] if isinstance(it, Unmixing)), None)

    @property
    def channels(self) -> int:
        return len(self.unmixing.matrix if self.unmixing else self.gains)

    def _so_far(self) -> Iterator[tuple[Step, float, Any]]:
        return zip(self.steps, rates_through(self.steps, self.rate), self.learned, strict=False)

    def length(self, n: int) -> int:
        """What the steps so far make of n samples."""
        return length_after(self.steps[: len(self.learned)], self.rate, n)

    def fewest_in_a_chunk(self, band_margin: int = 0) -> int:
        """Processed samples. Margins are worked on twice, so a chunk must be longer than they."""
        own_rates = rates_through(self.steps, self.rate)
        seconds = sum(step.margin(rate) / rate for step, rate, _ in self._so_far())
        return MARGINS_IN_A_CHUNK * (
            math.ceil(seconds * own_rates[len(self.learned)]) + band_margin
        )

    def widen(self, wanted: range, segment: range) -> tuple[range, int]:
        """The samples to read of an unbroken segment, for the processed ones wanted to be right.

        Those count from the segment's start, and so does the first processed sample, given too.
        """
        ratio, margin, alignment = Fraction(1), 0, 1
        for step, rate, _ in self._so_far():
            margin += math.ceil(step.margin(rate) / ratio)
            multiple = step.alignment() * step.ratio(rate).denominator
            alignment = math.lcm(alignment, (multiple / ratio).numerator)
            ratio *= step.ratio(rate)
        start = max(math.floor(wanted.start / ratio) - margin, 0) // alignment * alignment
        return segment[start : math.ceil(wanted.stop / ratio) + margin], int(start * ratio)

    def apply(self, backend: Backend, samples: Array, channels: Any = slice(None)) -> Array:
        """The steps so far, on samples of some channels. A step that mixes them needs them all."""
        x = calibrated(backend, samples, self.gains[channels], self.zeros[channels])
        for step, rate, learned in self._so_far():
            if isinstance(learned, Noise):
                learned = learned._replace(medians=learned.medians[channels])
            x = step.apply(backend, x, rate, learned)
        return x

    def learn(self, backend: Backend, segment: range, independent: Sequence[int]) -> list[int]:
        """Gives the processed channels that are independent, of which none is a sum of others."""
        independent = list(independent)
        for i, step in enumerate(self.steps):
            # ICA can turn a change in the last digit into other components, so all that leads up
            # to it is learned on one backend.
            where = (
                choose_backend("numpy")
                if any(isinstance(s, Ica) for s in self.steps[i:])
                else backend
            )
            learned: Any = None
            if isinstance(step, Ica):
                learned = step.learn(self._sample(where, segment), independent)
                independent = list(range(len(learned.matrix)))
            if isinstance(step, AverageReference):
                if self.channels < 2:
                    raise ValueError("average_reference needs two channels or more: leave it out")
                independent = independent[:-1] or independent  # they now add up to zero
            if isinstance(step, WaveletDenoise):
                learned = self._noise(where, step, segment)
            self.learned.append(learned)
        return independent

    def _chunks(
        self, backend: Backend, segment: range, channels: range
    ) -> Iterator[tuple[Array, Sequence[int], range, int]]:
        """Processed samples, the rows and columns wanted of them, and where in the segment."""
        mixed = any(step.mixes_channels for step, _, _ in self._so_far())
        needed = range(len(self.gains)) if mixed else channels
        every = range(self.length(len(segment)))
        size = backend.chunk_samples // len(self.gains) * len(every) // len(segment)
        size = max(1, size, self.fewest_in_a_chunk())
        for at in every[::size]:
            wanted = every[at : at + size]
            read, first = self.widen(wanted, segment)
            with backend.scope():
                samples = backend.upload(self.read(needed, read.start, read.stop))
                x = self.apply(backend, samples, slice(None) if mixed else list(needed))
                columns = range(wanted.start - first, wanted.stop - first)
                yield x, channels if mixed else range(len(channels)), columns, at

    def _sample(self, backend: Backend, segment: range) -> np.ndarray:
        stride = fitting_stride(self.length(len(segment)))
        chunks = self._chunks(backend, segment, range(self.channels))
        return np.hstack(
            [x[:, own.start + -at % stride : own.stop : stride].copy() for x, _, own, at in chunks]
        )

    def _noise(self, backend: Backend, step: WaveletDenoise, segment: range) -> Noise:
        n = check_int("the number of samples to denoise", self.length(len(segment)), 1, MAX_SAMPLES)
        real = compute_dtype(self.read([0], segment.start, segment.start + 1).dtype)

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
