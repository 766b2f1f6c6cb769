"""Reads, preprocesses and measures a recording's windows, a chunk at a time."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gpufd._backends.base import Array, Backend, retry_in_halves
from gpufd._engine import measuring
from gpufd._engine.batch import Windows
from gpufd._engine.measuring import Measurements
from gpufd._engine.plan import Detail, EstimatorPlan
from gpufd._pipeline.loading import load_samples
from gpufd._pipeline.rejection import find_rejected
from gpufd._pipeline.windowing import Chunk, SegmentRange, WindowGrid, split_into_chunks
from gpufd._preprocessing.chain import Chain
from gpufd._readers.channels.selection import Selection
from gpufd._results.records import Output
from gpufd._specs.user_functions import MAX_BATCH_SAMPLES, UserFunction


@dataclass
class PlannedOutput:
    """An output that has windows on some grid, with what to compute in them."""

    number: int  # its place among the recording's outputs
    plans: list[EstimatorPlan]  # one for each tau
    output: Output
    function: UserFunction | None = None  # of a user's own measure, which has no plans


OutputsByGrid = Mapping[WindowGrid, list[PlannedOutput]]


class MeasuredWindows(NamedTuple):
    """The results of one grid in one chunk. There is a table for each plan of each output."""

    grid: WindowGrid
    start_s: np.ndarray  # (n_windows,)
    measured: Measurements
    is_rejected: np.ndarray | None  # for each channel's window, with --reject
    on_host: Windows | None  # the samples, if a user's function needs them

    def apply_function(self, function: UserFunction) -> np.ndarray:
        """Return a user's measure of each channel's window, with NaN if it is flat or rejected.

        This is not for the backend's threads, since the function may need those itself.
        """
        windows = self.on_host
        assert windows is not None
        assert windows.zeros is not None
        is_wanted = self.measured.repeats < 1  # which is of the samples before any filter
        if self.is_rejected is not None:
            is_wanted &= ~self.is_rejected
        wanted = np.flatnonzero(is_wanted)

        values = np.full(len(is_wanted), np.nan)
        by_start = sliding_window_view(windows.samples.reshape(-1), windows.n)
        batch_size = max(1, MAX_BATCH_SAMPLES // windows.n)
        for first in range(0, len(wanted), batch_size):
            batch = wanted[first : first + batch_size]
            counts = by_start[windows.starts[batch]] - windows.zeros[batch, None]
            values[batch] = function.measure(counts * windows.gains[batch, None])
        return values


class _CutWindows(NamedTuple):
    """One grid's windows in one chunk."""

    to_measure: Windows
    before_band: Windows  # which decide what is rejected, so that all bands lose the same windows


@dataclass(frozen=True)
class ChunkMeasurer:
    """Measures the windows of one recording."""

    backend: Backend
    selection: Selection
    chain: Chain
    rate: float  # after preprocessing
    ranges: list[SegmentRange]  # in which windows start
    reject: float | None  # the largest peak-to-peak amplitude that a window may have

    def measure(self, grids: OutputsByGrid, detail: Detail) -> Iterator[MeasuredWindows]:
        """Yield the results of all windows in order of time, from the backend's threads."""
        if not grids:
            return
        step = max(grid.step for grid in grids)
        is_filtered = bool(self.chain.steps) or any(grid.band for grid in grids)
        max_steps = self._chunk_length(grids, is_filtered) // step
        chunks = split_into_chunks(self.ranges, step, max_steps)
        for results in self.backend.map(partial(self._measure_to_fit, grids, detail), chunks):
            yield from results

    def _chunk_length(self, grids: OutputsByGrid, is_filtered: bool) -> int:
        """Return how many samples of each channel a chunk may have, after preprocessing."""
        n_samples = self.backend.chunk_samples
        if not is_filtered:  # samples keep their stored type, so more fit in the same memory
            n_samples *= 8 // self.selection.sample_type.itemsize
        # Downsampling leaves fewer samples than are read, and those that are read must fit.
        n_samples = int(n_samples * min(self.rate / self.selection.rate, 1))
        for grid, outputs in grids.items():
            plans = _all_plans(outputs)
            max_windows = measuring.max_windows_per_task(self.backend, plans, grid.n_samples)
            n_samples = min(n_samples, grid.n_samples * max_windows)

        # A chunk has at least a window and a step, and enough that little is read twice.
        return max(
            n_samples // len(self.selection.names),
            max(grid.n_samples for grid in grids),
            max(grid.step for grid in grids),
            self.chain.min_chunk_samples(self._band_margin(grids)),
        )

    def _band_margin(self, grids: Iterable[WindowGrid]) -> int:
        """Return how many samples the band filters need on each side of a chunk."""
        return max((grid.band.margin(self.rate) for grid in grids if grid.band), default=0)

    def _measure_to_fit(
        self, grids: OutputsByGrid, detail: Detail, chunk: Chunk
    ) -> list[MeasuredWindows]:
        """Measure a chunk, in smaller parts if the GPU has no room for it whole."""

        def measure_samples(among: range) -> list[MeasuredWindows]:
            """Measure only those of the chunk's windows that start among these samples."""
            return self._measure_chunk(grids, detail, Chunk(chunk.segments, among))

        def measure_segments(numbers: range) -> list[MeasuredWindows]:
            """Measure only the chunk's segments that have these indices."""
            segments = chunk.segments[numbers.start : numbers.stop]
            return self._measure_chunk(grids, detail, Chunk(segments, chunk.among))

        if len(chunk.segments) == 1:
            parts = retry_in_halves(measure_samples, chunk.among)
        else:
            parts = retry_in_halves(measure_segments, range(len(chunk.segments)))
        return [result for part in parts for result in part]

    def _samples_to_read(
        self, chunk: Chunk, starts: Mapping[WindowGrid, range]
    ) -> tuple[range, int]:
        """Return the file's samples that a chunk needs, and the first one's place in its segment.

        That place counts samples after preprocessing.
        """
        if len(chunk.segments) > 1:
            return range(chunk.segments[0].stored.start, chunk.segments[-1].stored.stop), 0
        first = min(grid_starts[0] for grid_starts in starts.values())
        last = max(grid_starts[-1] + grid.n_samples for grid, grid_starts in starts.items())
        margin = self._band_margin(starts)
        return self.chain.widen(range(first - margin, last + margin), chunk.segments[0].stored)

    def _measure_chunk(
        self, grids: OutputsByGrid, detail: Detail, chunk: Chunk
    ) -> list[MeasuredWindows]:
        """Read a chunk once, and measure the windows that each grid has in it."""
        starts = {}
        for grid in grids:
            if grid_starts := grid.starts(chunk.segments[0], chunk.among):
                starts[grid] = grid_starts
        if not starts:
            return []
        to_read, first = self._samples_to_read(chunk, starts)
        segment_times = [segment.start_s for segment in chunk.segments]

        backend = self.backend
        results = []
        with backend.scope():
            raw = load_samples(backend, self.selection, to_read)
            processed = None
            if self.chain.steps or self._band_margin(starts):
                processed = self.chain.process_chunk(backend, raw, first, len(chunk.segments))
            for grid, grid_starts in starts.items():
                in_chunk = range(grid_starts.start - first, grid_starts.stop - first, grid.step)
                offsets_s = np.arange(grid_starts.start, grid_starts.stop, grid.step) / self.rate
                start_s = np.add.outer(segment_times, offsets_s).ravel()
                with backend.scope():
                    cut = self._cut_windows(grid, raw, processed, in_chunk, len(chunk.segments))
                    results.append(self._measure_windows(grid, grids[grid], cut, start_s, detail))
        return results

    def _cut_windows(
        self, grid: WindowGrid, raw: Array, processed: Array, starts: range, n_segments: int
    ) -> _CutWindows:
        """Return a grid's windows in a chunk, after preprocessing and any band filter."""
        if not (self.chain.steps or grid.band):
            calibration = np.array([self.selection.gains, self.selection.zeros])
            windows = grid.windows(raw, calibration, starts, n_segments)
            return _CutWindows(to_measure=windows, before_band=windows)

        n_channels = processed.shape[0]
        no_calibration = np.array([np.ones(n_channels), np.zeros(n_channels)])
        before_band = grid.windows(processed, no_calibration, starts, n_segments)
        windows = before_band
        if grid.band:
            in_band = grid.band.apply_to_segments(self.backend, processed, n_segments, self.rate)
            windows = grid.windows(in_band, no_calibration, starts, n_segments)
        if not self.chain.unmixing:  # a component has no raw samples of its own
            as_read = self._same_windows_in_raw(grid, windows, raw, starts, n_segments)
            windows = windows._replace(as_read=as_read)
        return _CutWindows(to_measure=windows, before_band=before_band)

    def _measure_windows(
        self,
        grid: WindowGrid,
        outputs: list[PlannedOutput],
        cut: _CutWindows,
        start_s: np.ndarray,
        detail: Detail,
    ) -> MeasuredWindows:
        """Measure one grid's windows, and void those that are flat or rejected."""
        backend = self.backend
        windows = cut.to_measure
        measured = measuring.measure(backend, windows, _all_plans(outputs), detail)
        if windows.as_read is not None:
            measured = _void_flat_windows(backend, windows.as_read, outputs, measured)

        is_rejected = None
        if self.reject is not None:
            is_rejected = find_rejected(backend, cut.before_band, self.reject)
            by_group = is_rejected.reshape(-1, windows.channels)
            # Every component has all channels behind it.
            n_void_components = np.where(by_group.any(axis=1), windows.channels, 0)
            _void_values(outputs, measured, by_group, n_void_components)

        on_host = None
        if any(planned.function for planned in outputs):
            on_host = windows._replace(samples=backend.download(windows.samples), as_read=None)
        return MeasuredWindows(grid, start_s, measured, is_rejected, on_host)

    def _same_windows_in_raw(
        self, grid: WindowGrid, windows: Windows, raw: Array, starts: range, n_segments: int
    ) -> Windows:
        """Return windows over the same times in the raw samples, which may have another rate."""
        rate_ratio = self.selection.rate / self.rate
        n_times = raw.shape[1]
        segment_length = n_times // n_segments
        n_samples = min(max(int(grid.n_samples * rate_ratio), 2), segment_length)
        starts_in_segment = np.ceil(np.multiply(starts, rate_ratio)).astype(int)
        starts_in_segment = starts_in_segment.clip(max=segment_length - n_samples)
        starts_in_row = np.add.outer(np.arange(n_segments) * segment_length, starts_in_segment)
        rows = np.take(self.chain.list_stand_ins(), grid.rows)
        offsets = starts_in_row.reshape(-1, 1) + rows * n_times
        return windows._replace(samples=raw, starts=offsets.reshape(-1), n=n_samples)


def _all_plans(outputs: list[PlannedOutput]) -> list[EstimatorPlan]:
    return [plan for output in outputs for plan in output.plans]


def _void_flat_windows(
    backend: Backend, raw: Windows, outputs: list[PlannedOutput], measured: Measurements
) -> Measurements:
    """Set to NaN the values of windows whose raw samples are flat, and take `repeats` from those.

    A filter rings into a flat part of a recording, which would then pass for signal. `repeats` is
    the share of samples equal to the one before, so 1 means flat. The tables are changed in place.
    """
    repeats = measuring.measure(backend, raw, [], Detail.EVERYTHING).repeats
    is_flat = (repeats == 1).reshape(-1, raw.channels)
    # Each flat channel costs the smallest component that is left.
    _void_values(outputs, measured, is_flat, n_void_components=is_flat.sum(axis=1))
    return measured._replace(repeats=repeats)


def _void_values(
    outputs: list[PlannedOutput],
    measured: Measurements,
    is_void_channel: np.ndarray,
    n_void_components: np.ndarray,
) -> None:
    """Set to NaN the values of some channels, of their pairs, and of the smallest components.

    `is_void_channel` is (n_groups, n_channels), and `n_void_components` is (n_groups,).
    """
    output_of_table = [planned.output for planned in outputs for _ in planned.plans]
    for output, table in zip(output_of_table, measured.tables, strict=True):
        if "component" in output.axes:
            is_void = np.arange(is_void_channel.shape[1]) < n_void_components[:, None]
        else:  # one channel, or each pair of channels
            is_void = is_void_channel[:, :, None] | is_void_channel[:, None, :]
        values_per_item = table.shape[1] // is_void.size
        table[:, is_void.repeat(values_per_item)] = np.nan
