"""Windows that are worked on together, with what their statistics share."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gpufd._backends.base import Array, Device, real_type

Result = TypeVar("Result")

REPEATS, UNIT, SCALE, MEAN, RANGE, GAIN = range(6)  # as in kernels/survey.cu


class Windows(NamedTuple):
    samples: Array  # contiguous, on the backend; int16, float32 or float64
    starts: np.ndarray  # of each window, as an index into the flattened samples
    gains: np.ndarray  # of each window: what one count is worth
    n: int
    channels: int = 1  # consecutive windows that form one multivariate window


class Statistic(NamedTuple):
    """Both functions take a batch and the same arguments, and give (scale, window)."""

    reference: Callable[..., np.ndarray]
    launch: Callable[..., Array]


class _Sharing:
    _done: dict[Any, Any]

    def once(self, work: Callable[..., Result], *arguments: Any) -> Result:
        """work(self, *arguments), however many estimators ask for it."""
        key = work, arguments
        if key not in self._done:
            self._done[key] = work(self, *arguments)
        return self._done[key]


class HostBatch(_Sharing):
    """For the NumPy references. Windows are scaled as kernels/survey.cu describes."""

    def __init__(self, windows: Windows) -> None:
        self._done = {}
        self.windows = windows
        self.n, self.channels, self.count = windows.n, windows.channels, len(windows.starts)
        raw = sliding_window_view(windows.samples.reshape(-1), self.n)[windows.starts]
        self.raw = raw = raw.astype(real_type(raw.dtype), copy=False)

        extent = raw.max(axis=1).astype(float) - raw.min(axis=1)
        finite = np.isfinite(extent)
        size = np.where(finite & (extent > 0), np.ldexp(1.0, np.frexp(extent)[1]), np.nan)
        self.gains = np.where(finite, windows.gains, np.nan)
        self.scale = np.where(self.gains < 0, -1, 1) / size
        self.unit = self.gains / self.scale
        self.repeats = np.where(finite, (raw[:, 1:] == raw[:, :-1]).mean(axis=1), np.nan)

    @cached_property
    def scaled(self) -> np.ndarray:
        return self.raw * self.scale[:, None]

    def coarse(self, tau: int) -> "HostBatch":
        blocks = self.n // tau
        moved = self.raw[:, : blocks * tau].astype(float) - self.raw[:, :1]
        sums = moved.reshape(self.count, blocks, tau).sum(axis=2)
        return HostBatch(_of_block_sums(self.windows, sums.astype(self.raw.dtype), tau))


class DeviceBatch(_Sharing):
    """For the kernels. Making one surveys its windows."""

    def __init__(self, device: Device, windows: Windows) -> None:
        self._done = {}
        self.device, self.windows = device, windows
        self.n, self.channels, self.count = windows.n, windows.channels, len(windows.starts)
        self.sample = windows.samples.dtype
        self.real = real_type(self.sample)
        self.width, self.doubles = device.lanes(self.real.itemsize), device.lanes(8)
        self.tiles = -(-self.count // self.width)
        self.stride = self.tiles * self.width

        self.source = windows.samples, device.table(windows.starts)
        self.facts = self.rows(6)
        gains = device.table(windows.gains)
        self.launch_rows("survey", gains, self.facts, self.stride)

    def rows(self, count: int) -> Array:
        """Room for `count` results per window."""
        return self.device.empty((count, self.stride), np.float64)

    def new_tiles(self, length: int) -> Array:
        """Scratch memory: on a CPU it holds a tile only for as long as that tile has its turn."""
        return self.device.empty((self.device.slots(self.tiles), length, self.width), self.real)

    def launch(self, kernel: str, teams: int, *arguments: Any, covers: int = 0) -> None:
        self.device.launch(kernel, self.sample, teams, *arguments, covers=covers)

    def launch_items(self, kernel: str, items: int, *arguments: Any, covers: int = 0) -> None:
        """For a kernel that gives each part an item of its own."""
        parts = self.device.parts
        self.launch(kernel, -(-items // parts), *arguments, covers=covers * parts)

    def launch_rows(self, kernel: str, *arguments: Any) -> None:
        """For a kernel whose items are the windows, and that starts with where they lie."""
        where = *self.source, self.count, self.n
        self.launch_items(kernel, self.count, *where, *arguments, covers=1)

    def launch_tiles(self, kernel: str, *arguments: Any, in_double: bool = False) -> None:
        """For a tile kernel, which starts with the tiles and their length."""
        lanes, tiles = self.doubles if in_double else self.width, self.once(_pack)
        self.launch(kernel, self.stride // lanes, tiles, self.n, *arguments, covers=lanes)

    def coarse(self, tau: int) -> "DeviceBatch":
        sums = self.device.empty((self.count, self.n // tau), self.real)
        self.launch("coarsen", self.count, *self.source, self.n // tau, tau, 1, 1.0, sums, covers=1)
        return DeviceBatch(self.device, _of_block_sums(self.windows, sums, tau))

    def widened(self) -> "DeviceBatch":
        """For multivariate windows, which have no tiles, and so take their turns one by one."""
        slots = self.device.slots(self.count)
        rows = self.device.empty((slots, self.n), np.float64)
        self.launch("widen", self.count, *self.source, self.n, rows, covers=1)
        starts = np.arange(self.count) % slots * self.n
        return DeviceBatch(self.device, self.windows._replace(samples=rows, starts=starts))


def _pack(batch: DeviceBatch) -> Array:
    tiles = batch.new_tiles(batch.n)
    batch.launch(
        "pack", batch.tiles, *batch.source, batch.count, batch.n, batch.facts, batch.stride, tiles,
        covers=batch.width,
    )  # fmt: skip
    return tiles


def _of_block_sums(windows: Windows, sums: Array, tau: int) -> Windows:
    """The gain turns sums into means. Dividing the samples would round them, and break ties."""
    count, blocks = sums.shape
    return Windows(sums, np.arange(count) * blocks, windows.gains / tau, blocks, windows.channels)


def integers(*lists: Any) -> tuple[np.ndarray, ...]:
    """For Device.constants."""
    return tuple(np.array(values, np.int32) for values in lists)
