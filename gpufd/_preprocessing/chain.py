"""Applies steps in order to a recording that is read in chunks.

Each chunk is read with a margin, and steps that depend on the whole recording learn from it first.
So the result does not depend on where chunks are cut.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from gpufd._backends import choose_backend
from gpufd._backends.base import Array, Backend, compute_dtype
from gpufd._preprocessing.average import (
    Averaged,
    AverageReference,
    describe_left_out,
    learn_from_chunks,
)
from gpufd._preprocessing.denoise import Noise, WaveletDenoise
from gpufd._preprocessing.envelope import Envelope
from gpufd._preprocessing.filters import Bandpass, Highpass, Lowpass, Notch
from gpufd._preprocessing.ica import NOT_CONVERGED, Ica, Unmixing, choose_fitting_stride
from gpufd._preprocessing.linear import MovingAverage, Resample
from gpufd._preprocessing.step import Step, calibrate, copy_rows, new_rows
from gpufd._utils.checks import MAX_SAMPLES, check_int

MIN_MARGINS_IN_A_CHUNK = 4  # margins are worked on twice, so a chunk must be longer than they are
MAX_KEPT_SAMPLES = 2**25  # of a denoised recording that is held whole: 90 minutes of CHB-MIT

LearnedByStep = Noise | Unmixing | Averaged | None  # from a whole recording

STEPS: dict[str, type[Step]] = {
    step.name: step
    for step in (
        Bandpass,
        Highpass,
        Lowpass,
        Notch,
        Envelope,
        Resample,
        AverageReference,
        WaveletDenoise,
        MovingAverage,
        Ica,
    )
}


def list_rates(steps: Sequence[Step], rate: float) -> list[float]:
    """Return the rate before each step and after the last, refusing any that is unsuitable."""
    rates = [rate]
    for step in steps:
        step.margin(rates[-1])  # raises ValueError if the rate is unsuitable
        rates.append(float(Fraction(rates[-1]) * step.ratio(rates[-1])))
    return rates


def count_samples_after(steps: Sequence[Step], rate: float, n: int) -> int:
    """Return how many samples the steps make of `n` at this rate."""
    for step, step_rate in zip(steps, list_rates(steps, rate), strict=False):
        n = math.ceil(n * step.ratio(step_rate))
    return n


def compute_reach_seconds(steps: Sequence[Step], rate: float) -> float:
    """Return how far the steps spread a large artefact to either side: the slowest decides."""
    steps_with_rates = zip(steps, list_rates(steps, rate), strict=False)
    reaches = [step.reach(step_rate) / step_rate for step, step_rate in steps_with_rates]
    return max(reaches, default=0)


class _ReadyStep(NamedTuple):
    """A step that has learned what it needs."""

    step: Step
    rate: float  # of its input
    learned: LearnedByStep


class _ProcessedChunk(NamedTuple):
    """Processed samples, and which of them are wanted."""

    x: Array
    rows: Sequence[int]
    columns: range  # without the margins
    start: int  # where the first of those columns lies in the processed segment


@dataclass
class Chain:
    """The steps for one recording. A step takes effect only once `learn` has reached it."""

    steps: Sequence[Step]
    read: Callable[[Sequence[int], int, int], np.ndarray]  # takes channels, a start and a stop
    gains: np.ndarray  # of each channel
    zeros: np.ndarray  # of each channel
    rate: float  # of the recording, in Hz
    learned: list[LearnedByStep] = field(default_factory=list)  # by each step so far
    # Whether `learn` may hold a short recording whole, once denoised. It has then read and filtered
    # all of it for the noise level anyway. Only `process_chunk` can be used after that.
    may_keep: bool = False
    _denoised: np.ndarray | None = None

    @property
    def unmixing(self) -> Unmixing | None:
        """What the last ICA has learned, if there is one."""
        for learned in reversed(self.learned):
            if isinstance(learned, Unmixing):
                return learned
        return None

    @property
    def channels(self) -> int:
        """The number of processed channels, which after ICA are its components."""
        return len(self.unmixing.matrix if self.unmixing else self.gains)

    @property
    def _averaged(self) -> Averaged | None:
        """What an average reference has learned of the channels as they are read, if any has."""
        for learned in self.learned:
            if isinstance(learned, Averaged):
                return learned
            if isinstance(learned, Unmixing):
                break  # any later average is one of components
        return None

    def name_channels(self, names_as_read: Sequence[str]) -> list[str]:
        """Return the names of the processed channels."""
        if self.unmixing:
            return [f"IC{number + 1}" for number in range(self.channels)]
        return list(names_as_read)

    def list_stand_ins(self) -> list[int]:
        """Return, for each processed channel, the raw channel that shows where it is flat.

        That is usually the same channel. A reference electrode is all zeros until the average
        reference gives it a signal, so another channel stands in for it.
        """
        stand_ins = list(range(len(self.gains)))
        averaged = self._averaged
        if averaged and averaged.reference_electrode is not None and averaged.stand_in is not None:
            stand_ins[averaged.reference_electrode] = averaged.stand_in
        return stand_ins

    def list_notes(self, names_as_read: Sequence[str]) -> list[str]:
        """Return what a user should know of what the steps have learned."""
        notes = []
        if averaged := self._averaged:
            left_out = [name for i, name in enumerate(names_as_read) if i not in averaged.channels]
            if left_out:
                notes.append(describe_left_out(left_out))
            if averaged.reference_electrode is not None:
                name = names_as_read[averaged.reference_electrode]
                notes.append(f"treated a channel of zeros as the reference electrode: {name}")
        if self.unmixing and not self.unmixing.converged:
            notes.append(NOT_CONVERGED)
        return notes

    def _list_ready_steps(self) -> list[_ReadyStep]:
        """Return the steps that `learn` has reached, each with its rate and what it learned."""
        rates = list_rates(self.steps, self.rate)
        return list(map(_ReadyStep, self.steps, rates, self.learned))

    def _count_processed(self, n: int) -> int:
        """Return how many samples the steps that are ready make of `n`."""
        return count_samples_after(self.steps[: len(self.learned)], self.rate, n)

    def min_chunk_samples(self, band_margin: int = 0) -> int:
        """Return the fewest processed samples in a chunk, given a later filter's margin."""
        margin_seconds = sum(step.margin(rate) / rate for step, rate, _ in self._list_ready_steps())
        processed_rate = list_rates(self.steps, self.rate)[len(self.learned)]
        margin = math.ceil(margin_seconds * processed_rate) + band_margin
        return MIN_MARGINS_IN_A_CHUNK * margin

    def widen(self, wanted: range, segment: range) -> tuple[range, int]:
        """Return the samples to read of an unbroken segment, for some processed ones to be right.

        Also return the index of the first processed sample that those give. Like `wanted`, it
        counts from the start of the processed segment.
        """
        ratio = Fraction(1)  # of processed samples to those that are read
        margin = 0  # this and the alignment are in samples as they are read
        alignment = 1
        for step, rate, _ in self._list_ready_steps():
            margin += math.ceil(step.margin(rate) / ratio)
            step_alignment = step.alignment() * step.ratio(rate).denominator
            # The start must fall on a whole sample of each step's output, and suit its alignment.
            alignment = math.lcm(alignment, (step_alignment / ratio).numerator)
            ratio *= step.ratio(rate)
        start = max(math.floor(wanted.start / ratio) - margin, 0)
        start -= start % alignment
        stop = math.ceil(wanted.stop / ratio) + margin
        return segment[start:stop], int(start * ratio)

    def apply(
        self,
        backend: Backend,
        samples: Array,
        channels: list[int] | slice = slice(None),
        n_segments: int = 1,
    ) -> Array:
        """Calibrate and process samples of some channels. A step that mixes them needs them all.

        Each row holds `n_segments` segments of one length, which are processed separately.
        """
        x = calibrate(backend, samples, self.gains[channels], self.zeros[channels])
        for step, rate, learned in self._list_ready_steps():
            if isinstance(learned, Noise):
                # It was learned for all channels, and only these are here.
                medians = learned.medians[channels].repeat(n_segments, axis=0)
                learned = learned._replace(medians=medians)
            x = step.apply_to_segments(backend, x, n_segments, rate, learned)
        return x

    def process_chunk(self, backend: Backend, samples: Array, first: int, n_segments: int) -> Array:
        """Return a chunk after the steps, copied from the denoised recording if that is held.

        `samples` are those that `widen` said to read, and `first` is the index that it gave.
        """
        if self._denoised is None:
            return self.apply(backend, samples, n_segments=n_segments)
        columns = range(first, first + self._count_processed(samples.shape[1]))
        out = new_rows(backend, (self.channels, len(columns)), self._denoised.dtype)
        out[:] = self._denoised[:, columns.start : columns.stop]
        return out

    def learn(
        self, backend: Backend, segments: Sequence[range], independent: Sequence[int]
    ) -> list[int]:
        """Let each step in turn learn from the recording, or from its longest unbroken segment.

        `independent` lists channels of which none is a sum of others. Return such a list of the
        processed channels. What each step learns is appended to `learned`, so call this once.
        """
        segment = max(segments, key=len)
        independent = list(independent)
        for i, step in enumerate(self.steps):
            # ICA can turn a change in the last digit into other components, so all that leads up
            # to it is learned on one backend.
            leads_to_ica = any(isinstance(later, Ica) for later in self.steps[i:])
            learner = choose_backend("numpy") if leads_to_ica else backend
            learned: LearnedByStep = None
            if isinstance(step, Ica):
                learned = step.learn(self._subsample(learner, segment), independent)
                independent = list(range(len(learned.matrix)))
            elif isinstance(step, AverageReference):
                all_samples = range(segments[0].start, segments[-1].stop)
                learned = self._choose_averaged(backend, all_samples)
                # The averaged channels add up to zero, so the last is a sum of the others.
                last = [row for row in independent if row in learned.channels][-1:]
                independent = [row for row in independent if row not in last] or independent
            elif isinstance(step, WaveletDenoise):
                n_samples = self.channels * self._count_processed(len(segment))
                is_last = i == len(self.steps) - 1
                fits = len(segments) == 1 and n_samples <= MAX_KEPT_SAMPLES
                if self.may_keep and is_last and fits and backend.name != "cuda":
                    self._denoised = self._denoise_whole(backend, step, segment)
                else:
                    learned = self._measure_noise(learner, step, segment)
            self.learned.append(learned)
        return independent

    def _choose_averaged(self, backend: Backend, samples: range) -> Averaged:
        """Let the average reference learn from some samples as they are read."""
        if self.channels < 2:
            raise ValueError("average_reference needs two channels or more: leave it out")
        if self.unmixing:  # which has left out the channels that are missing or flat
            return Averaged(list(range(self.channels)))
        size = max(1, backend.chunk_samples // self.channels)
        chunks = (
            self.read(range(self.channels), start, min(start + size, samples.stop))
            for start in samples[::size]
        )
        return learn_from_chunks(chunks, self.zeros)

    def _split_segment(self, backend: Backend, segment: range, n_channels: int) -> list[range]:
        """Split a segment's processed samples into chunks, for reading this many channels."""
        processed = range(self._count_processed(len(segment)))
        size = backend.chunk_samples // n_channels * len(processed) // len(segment)
        size = max(1, size, self.min_chunk_samples())
        return [processed[start : start + size] for start in processed[::size]]

    def _find_dtype(self, segment: range) -> np.dtype:
        """Return the type of the processed samples."""
        return compute_dtype(self.read([0], segment.start, segment.start + 1).dtype)

    def _denoise_whole(self, backend: Backend, step: WaveletDenoise, segment: range) -> np.ndarray:
        """Return a segment after the steps that are ready and then denoising, on a CPU."""
        shape = (self.channels, self._count_processed(len(segment)))
        whole = np.empty(shape, self._find_dtype(segment))
        any_rate = 1

        def process(wanted: range) -> None:
            to_read, first = self.widen(wanted, segment)
            with backend.scope():
                samples = self.read(range(len(self.gains)), to_read.start, to_read.stop)
                x = self.apply(backend, backend.upload(samples))
                without_margins = slice(wanted.start - first, wanted.stop - first)
                whole[:, wanted.start : wanted.stop] = x[:, without_margins]

        def denoise(row: np.ndarray) -> None:
            with backend.scope():
                row[:] = step.apply(backend, row[None], any_rate)[0]

        list(backend.map(process, self._split_segment(backend, segment, len(self.gains))))
        list(backend.map(denoise, whole))
        return whole

    def _process_chunks(
        self, backend: Backend, segment: range, channels: range
    ) -> Iterator[_ProcessedChunk]:
        """Yield some processed channels of a segment. Each chunk is valid until the next."""
        is_mixed = any(ready.step.mixes_channels for ready in self._list_ready_steps())
        read_channels = range(len(self.gains)) if is_mixed else channels
        wanted_rows = channels if is_mixed else range(len(channels))
        for wanted in self._split_segment(backend, segment, len(read_channels)):
            to_read, first = self.widen(wanted, segment)
            with backend.scope():
                samples = backend.upload(self.read(read_channels, to_read.start, to_read.stop))
                x = self.apply(backend, samples, slice(None) if is_mixed else list(channels))
                columns = range(wanted.start - first, wanted.stop - first)
                yield _ProcessedChunk(x, wanted_rows, columns, wanted.start)

    def _subsample(self, backend: Backend, segment: range) -> np.ndarray:
        """Return the evenly spaced processed samples that ICA is fitted to."""
        stride = choose_fitting_stride(self._count_processed(len(segment)))
        parts = []
        for chunk in self._process_chunks(backend, segment, range(self.channels)):
            # The chunk's first sample whose place in the segment is a multiple of the stride.
            first = chunk.columns.start + -chunk.start % stride
            parts.append(chunk.x[:, first : chunk.columns.stop : stride].copy())
        return np.hstack(parts)

    def _measure_noise(self, backend: Backend, step: WaveletDenoise, segment: range) -> Noise:
        """Let denoising learn from whole channels. The segment is read anew for every few."""
        n = self._count_processed(len(segment))
        check_int("the number of samples to denoise", n, 1, MAX_SAMPLES)
        dtype = self._find_dtype(segment)

        def measure_medians(channels: range) -> np.ndarray:
            """Gather some whole processed channels, and return their medians."""
            with backend.scope():
                whole_rows = new_rows(backend, (len(channels), n), dtype)
                for chunk in self._process_chunks(backend, segment, channels):
                    copy_rows(
                        backend,
                        chunk.x,
                        rows=chunk.rows,
                        columns=chunk.columns,
                        out=whole_rows,
                        first_column=chunk.start,
                    )
                return step.learn(backend, whole_rows).medians

        all_channels = range(self.channels)
        group_size = max(1, 2 * backend.chunk_samples // n)
        groups = [all_channels[first : first + group_size] for first in all_channels[::group_size]]
        return Noise(np.vstack(list(backend.map(measure_medians, groups))), n)
