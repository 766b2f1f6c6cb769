"""Windows that are worked on together, with what their statistics share."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple, Self, TypeVar
from weakref import proxy

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gpufd._backends.base import Array, Backend, Device, compute_dtype

Result = TypeVar("Result")

REPEATS, UNIT, SCALE, MEAN, RANGE, GAIN = range(6)  # as in kernels/survey.cu

MAX_UNSPLIT_SAMPLES = 2**17  # longer windows are split along time: see long_batch.py
MAX_LONG_WINDOWS = 32  # in a batch, since the host holds each one's stretches
LEAST_COST = 256  # results and tables make even the shortest window cost as much as this many
PIECE_SAMPLES = 8192  # samples of a row for each team, in kernels that work sample by sample


class Windows(NamedTuple):
    samples: Array  # contiguous, on the backend; int16, float32 or float64
    starts: np.ndarray  # of each window, as an index into the flattened samples
    gains: np.ndarray  # of each window: what one count is worth
    n: int
    channels: int = 1  # consecutive windows that form one multivariate window
    zeros: np.ndarray | None = None  # of each window: the count that stands for zero, unless 0
    as_read: "Windows | None" = None  # the same windows before any filter hid their flat runs

    @property
    def groups(self) -> range:
        return range(len(self.starts) // self.channels)

    def only(self, groups: range) -> "Windows":
        own = slice(groups.start * self.channels, groups.stop * self.channels)
        zeros = None if self.zeros is None else self.zeros[own]
        as_read = self.as_read and self.as_read.only(groups)
        return self._replace(
            starts=self.starts[own], gains=self.gains[own], zeros=zeros, as_read=as_read
        )


def windows_per_batch(backend: Backend, samples: int, n: int, channels: int, step: int = 0) -> int:
    """How many make about this many samples."""
    count = max(1, samples // (channels * max(n, step, LEAST_COST)))
    if n > MAX_UNSPLIT_SAMPLES:
        return min(count, MAX_LONG_WINDOWS)
    if channels > 1 or not isinstance(backend, Device):
        return count
    tile = backend.lanes(4)  # which costs the same however few of its lanes are used
    return max(tile, count - count % tile)


def count_piece_teams(rows: int, n: int, piece: int = PIECE_SAMPLES) -> int:
    return rows * -(-n // piece)


class Statistic(NamedTuple):
    """The functions take their kind of batch and the same arguments, and give (scale, window)."""

    reference: Callable[..., np.ndarray]  # of a HostBatch
    launch: Callable[..., Array]  # of a DeviceBatch
    in_stretches: Callable[..., np.ndarray] | None = None  # of a LongBatch, unless taken whole
    takes_every_pair: bool = False  # of a window's templates, so that its work grows as the square

    def is_serial(self, n: int) -> bool:
        """Whether a batch of such windows is a few long tasks, which cannot fill a GPU."""
        return n > MAX_UNSPLIT_SAMPLES and self.in_stretches is None


class Sharing:
    _done: dict[Any, Any]
    _whole: Any = None

    @property
    def whole(self) -> Self:
        """The batch before any coarse-graining."""
        return self._whole or self

    def shared(self, work: Callable[..., Result], *arguments: Any) -> Result:
        """work(self, *arguments), however many estimators ask for it."""
        key = work, arguments
        if key not in self._done:
            self._done[key] = work(self, *arguments)
        return self._done[key]


def scale_for(extent: np.ndarray, gains: np.ndarray) -> np.ndarray:
    """SCALE, from a window's range."""
    usable = np.isfinite(extent) & (extent > 0)
    return np.where(gains < 0, -1, 1) / np.where(usable, np.ldexp(1.0, np.frexp(extent)[1]), np.nan)


class HostBatch(Sharing):
    """For the NumPy references. Windows are scaled as kernels/survey.cu describes."""

    dropped: np.ndarray | None = None  # (window, time): the samples in dropouts, if any are known

    def __init__(self, windows: Windows, whole: "HostBatch | None" = None) -> None:
        self._done = {}
        self.windows, self._whole = windows, whole
        self.n, self.channels, self.count = windows.n, windows.channels, len(windows.starts)
        raw = sliding_window_view(windows.samples.reshape(-1), self.n)[windows.starts]
        self.raw = raw = raw.astype(compute_dtype(raw.dtype), copy=False)

        extent = raw.max(axis=1).astype(float) - raw.min(axis=1)
        finite = np.isfinite(extent)
        self.gains = np.where(finite, windows.gains, np.nan)
        self.scale = scale_for(extent, self.gains)
        self.unit = self.gains / self.scale
        self.repeats = np.where(finite, (raw[:, 1:] == raw[:, :-1]).mean(axis=1), np.nan)

    @cached_property
    def scaled(self) -> np.ndarray:
        return self.raw * self.scale[:, None]

    @property
    def calibrated(self) -> np.ndarray:
        """Scaled, with zero where the signal has it."""
        zeros = 0 if self.windows.zeros is None else self.windows.zeros[:, None]
        return (self.raw.astype(float) - zeros) * self.scale[:, None]

    def coarse(self, tau: int, keep_level: bool) -> "HostBatch":
        blocks = self.n // tau
        moved = self.raw[:, : blocks * tau].astype(float) - (0 if keep_level else self.raw[:, :1])
        sums = moved.reshape(self.count, blocks, tau).sum(axis=2).astype(self.raw.dtype)
        coarse = HostBatch(of_block_sums(self.windows, sums, tau), proxy(self))
        if self.dropped is not None:
            coarse.dropped = self.dropped[:, : blocks * tau].reshape(-1, blocks, tau).max(axis=2)
        return coarse


class DeviceBatch(Sharing):
    """For the kernels. Making one surveys its windows."""

    def __init__(
        self, device: Device, windows: Windows, whole: "DeviceBatch | None" = None
    ) -> None:
        self._done = {}
        self.device, self.windows, self._whole = device, windows, whole
        self.n, self.channels, self.count = windows.n, windows.channels, len(windows.starts)
        self.sample = windows.samples.dtype
        self.real = compute_dtype(self.sample)
        self.width, self.doubles = device.lanes(self.real.itemsize), device.lanes(8)
        self.tiles = -(-self.count // self.width)
        self.stride = self.tiles * self.width
        # A CPU takes a tile, or one multivariate window, through every kernel before the next.
        self.takes_turns = device.slots(2) == 1
        turn = self.channels if self.channels > 1 else self.width
        self.kept_rows = min(turn, self.count) if self.takes_turns else self.count

        self.source = windows.samples, device.table(windows.starts)
        self.facts = self.rows(6)
        gains = device.table(windows.gains)
        self.launch_rows("survey", gains, self.facts, self.stride)

    def rows(self, count: int) -> Array:
        """Room for `count` results per window."""
        return self.device.empty((count, self.stride), np.float64)

    @cached_property
    def zeros(self) -> Array:
        zeros = self.windows.zeros
        return self.device.table(np.zeros(self.count) if zeros is None else zeros)

    def scratch(self, size: int, dtype: Any) -> Array:
        """For a kernel whose teams are the windows."""
        return self.device.empty((self.device.slots(self.count), size), dtype)

    def new_tiles(self, length: int) -> Array:
        """Scratch memory: on a CPU it holds a tile only for as long as that tile has its turn."""
        return self.device.empty((self.device.slots(self.tiles), length, self.width), self.real)

    def launch(self, kernel: str, teams: int, *arguments: Any, windows_per_team: int = 0) -> None:
        self.device.launch(
            kernel, self.sample, teams, *arguments, windows_per_team=windows_per_team
        )

    def launch_each(self, kernel: str, *arguments: Any) -> None:
        """For a kernel whose teams are the windows, and that starts with where they lie."""
        self.launch(kernel, self.count, *self.source, self.n, *arguments, windows_per_team=1)

    def launch_items(
        self, kernel: str, items: int, *arguments: Any, windows_per_team: int = 0
    ) -> None:
        """For a kernel that gives each warp an item of its own."""
        warps = self.device.warps(kernel)
        self.launch(
            kernel, -(-items // warps), *arguments, windows_per_team=windows_per_team * warps
        )

    def launch_rows(self, kernel: str, *arguments: Any) -> None:
        """For a kernel whose items are the windows, and that starts with where they lie."""
        where = *self.source, self.count, self.n
        self.launch_items(kernel, self.count, *where, *arguments, windows_per_team=1)

    def launch_tiles(self, kernel: str, *arguments: Any, in_double: bool = False) -> None:
        """For a tile kernel, which starts with the tiles and their length."""
        lanes, tiles = self.doubles if in_double else self.width, self.shared(_pack)
        self.launch(kernel, self.stride // lanes, tiles, self.n, *arguments, windows_per_team=lanes)

    def coarse(self, tau: int, keep_level: bool) -> "DeviceBatch":
        sums = launch_block_sums(
            self.device, *self.source, self.n, tau, keep_level, in_pieces=False
        )
        return DeviceBatch(self.device, of_block_sums(self.windows, sums, tau), proxy(self))

    def widened(self) -> "DeviceBatch":
        rows = self.device.empty((self.kept_rows, self.n), np.float64)
        shape = self.n, self.kept_rows
        self.launch("widen", self.count, *self.source, *shape, rows, windows_per_team=1)
        starts = np.arange(self.count) % self.kept_rows * self.n
        return DeviceBatch(self.device, self.windows._replace(samples=rows, starts=starts))


def _pack(batch: DeviceBatch) -> Array:
    tiles = batch.new_tiles(batch.n)
    batch.launch(
        "pack",
        batch.tiles,
        *batch.source,
        batch.count,
        batch.n,
        batch.facts,
        batch.stride,
        tiles,
        windows_per_team=batch.width,
    )
    return tiles


def launch_block_sums(
    device: Device,
    samples: Array,
    starts: Array,
    n: int,
    tau: int,
    keep_level: bool = False,
    factor: float = 1.0,
    in_pieces: bool = True,
) -> Array:
    """Unless their level is kept, they leave out the window's first sample, and so any offset."""
    count, blocks = starts.shape[0], n // tau
    piece = max(PIECE_SAMPLES // tau, 256) if in_pieces and n > MAX_UNSPLIT_SAMPLES else blocks
    out = device.empty((count, blocks), compute_dtype(samples.dtype))
    shape = blocks, piece, tau, not keep_level, factor
    teams, whole = count_piece_teams(count, blocks, piece), int(piece == blocks)
    device.launch(
        "coarsen", samples.dtype, teams, samples, starts, *shape, out, windows_per_team=whole
    )
    return out


def of_block_sums(windows: Windows, sums: Array, tau: int) -> Windows:
    """The gain turns sums into means. Dividing the samples would round them, and break ties."""
    count, blocks = sums.shape
    starts, zeros = (
        np.arange(count) * blocks,
        None if windows.zeros is None else windows.zeros * tau,
    )
    return Windows(sums, starts, windows.gains / tau, blocks, windows.channels, zeros)


def int32_arrays(*lists: Any) -> tuple[np.ndarray, ...]:
    """For Device.constants."""
    return tuple(np.array(values, np.int32) for values in lists)
