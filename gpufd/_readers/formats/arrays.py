"""What the readers of plain arrays share: which axis is time, and which series are channels."""

import tempfile
import weakref
from abc import abstractmethod
from collections.abc import Sequence
from typing import IO

import numpy as np

from gpufd._inputs.arrays import sample_dtype, time_runs_across_rows
from gpufd._readers.channels import electrodes
from gpufd._readers.formats import table_columns
from gpufd._readers.formats.options import FormatOptions, choose_rate
from gpufd._readers.formats.variables import Variable, find_labels, find_times
from gpufd._readers.recording import (
    MAX_CHANNELS,
    Event,
    Recording,
    Segment,
    Signal,
    split_at_pauses,
)
from gpufd._utils.errors import BadFile

N_PROBED_SAMPLES = 4096
# A vector of times gives the rate if, in seconds, that is in this range. It could else be in ms.
BELIEVABLE_RATES_HZ = (20, 50_000)
MAX_CLASS_CODE = 255
TRANSPOSED_NOTE = (
    "its values run on across what was taken for channels, and far less along what was taken for "
    "time, so its rows may be segments or one wrapped series: if so, save one sample per line and "
    "one channel per column, or say with --time-axis which way time runs"
)


def open_scratch_file(owner: object) -> IO[bytes]:
    """Open a temporary file that lasts as long as its owner."""
    file = tempfile.TemporaryFile()  # noqa: SIM115
    weakref.finalize(owner, file.close)
    return file


class StoredArray(Recording):
    """Samples that lie in a file as a table or an array, all at one rate."""

    @property
    @abstractmethod
    def n_times(self) -> int:
        """The number of samples in each signal."""

    def segments(self, signal: int) -> list[Segment]:
        """Return the runs of samples between pauses, which all signals share."""
        return split_at_pauses(self.pauses, self.n_times, self.signals[0].rate)

    def note_if_transposed(self) -> None:
        """Add a note if time seems to run across the channels.

        Nothing in such a file says which axis is time, unless its channels are named as electrodes.
        """
        if any(electrodes.is_on_the_scalp(signal.label) for signal in self.signals):
            return
        signals = range(min(len(self.signals), 256))
        if time_runs_across_rows(self.read(signals, 0, min(self.n_times, 1024))):
            self.notes.append(TRANSPOSED_NOTE)


class MappedArray(StoredArray):
    """Samples whose layout is known, and that are mapped only while they are being read."""

    @abstractmethod
    def map_samples(self) -> np.ndarray:
        """Map the samples into memory, as (n_channels, n_times)."""

    @property
    def n_times(self) -> int:
        """The number of samples in each signal."""
        return self.map_samples().shape[1]

    def read(self, signals: Sequence[int], start: int, stop: int) -> np.ndarray:
        """Read samples as (n_signals, n_times)."""
        array = self.map_samples()
        return np.ascontiguousarray(array[list(signals), start:stop], sample_dtype(array.dtype))


def _infer_rate(times: np.ndarray) -> float | None:
    """Return the rate of a vector of times, if it can hardly be in another unit than seconds."""
    first_times = times[: table_columns.BLOCK_ROWS].astype(float)
    steps = np.diff(first_times)
    ordinary_steps = steps[steps <= 2 * np.median(steps)]
    if not ordinary_steps.any():
        return None
    rate = float(f"{1 / ordinary_steps.mean():.6g}")
    lowest, highest = BELIEVABLE_RATES_HZ
    return rate if lowest <= rate <= highest else None


class PlainArray(StoredArray):
    """One series or a matrix of them. A subclass has `read_series`, and calls `arrange` once."""

    time_axis: int  # of the matrix, as users see it

    @abstractmethod
    def read_series(self, series: list[int], start: int, stop: int) -> np.ndarray:
        """Read part of some of the matrix's series along `time_axis`, as (n_series, n_times)."""

    def arrange(
        self,
        shape: tuple[int, ...],
        variables: Sequence[Variable],
        options: FormatOptions,
        file_rate: float | None,
    ) -> None:
        """Work out the axis of time, the rate, the signals and the pauses of an array."""
        n_rows, n_columns = shape if len(shape) == 2 else (1, int(np.prod(shape)))
        times = find_times(variables, (n_rows, n_columns))
        self.time_axis = self._choose_time_axis(n_rows, n_columns, times, options.time_axis)
        self._n_times, n_series = (n_columns, n_rows) if self.time_axis else (n_rows, n_columns)
        if n_series > MAX_CHANNELS:
            problem = f"it has {n_series} channels, and the limit is {MAX_CHANNELS}"
            raise BadFile(self.path, f"{problem}: split it, or check --time-axis")
        if times is not None and len(times) != self._n_times:
            times = None

        rate = options.rate
        if not (rate or file_rate) and times is not None and (rate := _infer_rate(times)):
            self.notes.append(f"took its vector of times to be in seconds, which gives {rate:g} Hz")
        rate = choose_rate(self.path, file_rate, rate)

        labels = find_labels(variables, n_series) or [""] * n_series
        self._series = list(range(n_series))  # those that are signals
        self._class_series: int | None = None
        clock = self._leave_out_other_series(labels)
        self.signals = [Signal(labels[series], rate) for series in self._series]
        if times is None and clock is not None:
            times = self.read_series([clock], 0, self._n_times)[0]
        if times is not None and np.isfinite(times).all():
            # Single precision and a computer's clock both give times that jitter.
            are_rough = times.dtype.itemsize < 8 or times[0] > table_columns.MIN_UNIX_TIME
            self.pauses = table_columns.find_pauses(
                self.path, times.astype(float), rate, bool(file_rate), are_rough
            )
            if self.pauses:
                self.notes.append("its times show pauses, which no window spans")
        elif options.time_axis is None:
            self.note_if_transposed()

    def _choose_time_axis(
        self, n_rows: int, n_columns: int, times: np.ndarray | None, user_axis: int | None
    ) -> int:
        """Return the axis that the user names, or that a vector of times fits, or the longer."""
        longer_axis = 0 if n_rows > n_columns else 1
        if min(n_rows, n_columns) == 1:
            return longer_axis
        if user_axis is not None:
            return user_axis
        if times is not None and len(times) < max(n_rows, n_columns):
            self.notes.append(
                "took the array's shorter axis for time, as its vector of times shows, and each "
                "series along it for a channel"
            )
            return 1 - longer_axis
        return longer_axis

    def _leave_out_other_series(self, labels: list[str]) -> int | None:
        """Drop clocks, counters and classes from `_series`, and return the best clock, if any.

        People add those at either edge of a matrix, so the series between are left alone.
        """
        edges = sorted({*self._series[:2], *self._series[-2:]})
        edges = [series for series in edges if not electrodes.is_on_the_scalp(labels[series])]
        if len(self._series) < 2 or not edges:
            return None
        probes = self.read_series(edges, 0, min(self._n_times, N_PROBED_SAMPLES))
        counters = []
        clocks = []
        classes = []
        for series, values in zip(edges, probes, strict=True):
            if table_columns.is_counter(values):
                counters.append(series)
            elif table_columns.is_clock(values):
                clocks.append(series)
            elif _may_be_classes(values) and self._holds_classes(series):
                classes.append(series)
        others = {*counters, *clocks, *classes}
        if len(others) == len(self._series):  # they are test signals
            return None

        self._series = [series for series in self._series if series not in others]
        what = "row" if self.time_axis else "column"
        for series in sorted(others):
            role = "classes" if series in classes else "time"
            self.notes.append(f"took {what} {series + 1} for {role}, and left it out")
        if len(classes) == 1:
            self._class_series = classes[0]
        return clocks[0] if clocks else None

    def _holds_classes(self, series: int) -> bool:
        """Return whether all of a series is like classes, and it is not merely flat."""
        values = self.read_series([series], 0, self._n_times)[0]
        return _may_be_classes(values) and 1 < len(np.unique(values)) <= table_columns.MAX_CLASSES

    @property
    def n_times(self) -> int:
        """The number of samples in each signal."""
        return self._n_times

    def read(self, signals: Sequence[int], start: int, stop: int) -> np.ndarray:
        """Read samples as (n_signals, n_times)."""
        samples = self.read_series([self._series[signal] for signal in signals], start, stop)
        return np.ascontiguousarray(samples, sample_dtype(samples.dtype))

    def classes(self) -> list[Event]:
        """Return an event for each run of samples that share a value in the series of classes."""
        if self._class_series is None:
            return []
        codes = self.read_series([self._class_series], 0, self._n_times)[0].astype(float)
        return table_columns.list_class_events(codes, [], 1 / self.signals[0].rate)


def _may_be_classes(values: np.ndarray) -> bool:
    """Return whether values are small whole numbers that seldom change."""
    values = values.astype(float)
    are_codes = (values == values.round()).all() and abs(values).max() <= MAX_CLASS_CODE
    return bool(are_codes and np.count_nonzero(np.diff(values)) < 0.02 * len(values))
